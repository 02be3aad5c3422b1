"""Tables of titled columns, as analysers, field solvers and circuit simulators export them."""

import re
from array import array
from dataclasses import dataclass, field

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._checks import named
from butlerkit._errors import InputError
from butlerkit._wording import GIVE_COLUMNS, listed, quoted
from butlerkit.io.networks.touchstone import is_touchstone
from butlerkit.io.networks.touchstone_header import OptionLine
from butlerkit.io.networks.traces import Axis, Collector, NoNetworkError, Trace
from butlerkit.io.text.cells import (
    BLANK,
    REPAIRS,
    SKIP,
    SPREADSHEET_ERROR,
    STARTS_WITH_NUMBER,
    Heading,
    as_complex,
    cells,
    count_numbers,
    delimiter_of,
    heading,
    is_number,
    split_titles,
    stops_inside_number,
    title_list,
    with_variations,
)
from butlerkit.io.text.dialects import OTHER_SWEEP, Header
from butlerkit.io.text.files import MAX_STATES, Source
from butlerkit.io.text.titles import (
    PAIRS,
    UNITS_HZ,
    Variables,
    assignments,
    frequency_unit_hz,
    is_unit,
    parse_title,
)

_OPTION_LINE = re.compile(
    r'[ \t"]*#\s*(?:[kmgt]?hz\s+[syzhg]|[syzhg]\s+[kmgt]?hz)\s', re.IGNORECASE
)
_REFERENCE_TITLES = ("reference_re", "reference_im")
# How many numbers a header line has for each port: R, then X, then L and C.
_TERMINATIONS = {"": 1, "term": 2, "fterm": 4}
_AGAIN = "The file is cut short or damaged: export it again."
# The titles of a 64-port fit.
_MAX_TEXT_CHARS = 500_000  # beyond a share of what the numbers take


@dataclass
class Block:
    line: int
    heading: Heading
    variables: Variables
    name: str
    reference_ohm: tuple[complex, ...] = ()  # as its header states it
    values: "array[float]" = field(default_factory=lambda: array("d"))
    lines: "array[int]" = field(default_factory=lambda: array("i"))
    imaginary: dict[int, float] = field(default_factory=dict)  # by place in `values`
    words: dict[int, str] = field(default_factory=dict)  # cells of text, likewise
    units_hz: dict[int, float] = field(default_factory=dict)  # of cells such as "2 GHz", likewise


def continued(blocks: list[Block]) -> list[Block]:
    """Join the blocks that continue one sweep.

    Titles that come again, as on each page of a listing, continue a sweep that still rises.
    """
    result = blocks[:1]
    for block in blocks[1:]:
        last, titles = result[-1], block.heading.titles
        units = [frequency_unit_hz(text) for text in titles]
        place = next((k for k, unit in enumerate(units) if unit is not None), 0)
        shared = ("heading", "variables", "name", "reference_ohm")
        alike = all(getattr(block, name) == getattr(last, name) for name in shared)
        if not (alike and (place or block.values[0] > last.values[-len(titles)])):
            result.append(block)
            continue
        for name in ("imaginary", "words", "units_hz"):
            moved = {k + len(last.values): v for k, v in getattr(block, name).items()}
            getattr(last, name).update(moved)
        last.values.extend(block.values)
        last.lines.extend(block.lines)
    return result


def add_traces(block: Block, options: OptionLine | None, found: Collector) -> None:
    source, titles = found.source, block.heading.titles
    units = [frequency_unit_hz(text) for text in titles]
    places = [index for index, unit in enumerate(units) if unit is not None]
    if not places:
        raise NoNetworkError(
            f"{source.name} is a sweep over {quoted(titles[0])}, not over frequency. Export a "
            f"frequency sweep. If this is one, give {GIVE_COLUMNS}."
        )
    parsed, is_over_frequency = [], True
    for text, unit in zip(titles, units, strict=True):
        is_over_frequency = unit is not None or (is_over_frequency and text != OTHER_SWEEP)
        parsed.append(parse_title(text) if is_over_frequency else None)
    table, lines = np.array(block.values).reshape(-1, len(titles)), np.array(block.lines)
    _refuse_words(block, [*places, *(k for k, title in enumerate(parsed) if title)], source)
    imaginary, scale = np.zeros_like(table), np.zeros_like(table)
    imaginary.flat[list(block.imaginary)] = list(block.imaginary.values())
    scale.flat[list(block.units_hz)] = list(block.units_hz.values())
    for variables, rows in _states(block, table, places[0], source):
        axes = {}
        for place in places:
            unit_hz = units[place] or (options.unit_hz if options else 0)
            frequency_hz = _frequencies(
                table[:, place], scale[:, place], unit_hz, rows, lines, found
            )
            axes[place] = Axis(frequency_hz, block.variables + variables, block.name)
        axis = axes[places[0]]
        for index, title in enumerate(parsed):
            axis = axes.get(index, axis)
            column: Complex = table[rows, index]
            is_whole = bool(imaginary[:, index].any())
            if title and (title.form is None) == is_whole:
                column = column + 1j * imaginary[rows, index] if is_whole else column
                found.add(title, axis, column, lines[rows])
            elif title and title.quantity == "ohm" and not is_whole:
                found.add(title, axis, column + 0j, lines[rows])
            elif index > places[0] and index not in places and titles[index] != SKIP:
                found.unused[titles[index]] = None
        if not any(title and title.quantity == "ohm" for title in parsed):
            stated_ohm = (options.reference_ohm if options else ()) or block.reference_ohm
            found.add_reference(stated_ohm, axis, lines[rows])


def _refuse_words(block: Block, columns: list[int], source: Source) -> None:
    titles = block.heading.titles
    for place, word in block.words.items():
        row, index = divmod(place, len(titles))
        if index in columns:
            raise source.error(
                block.lines[row],
                f"{quoted(word)} under {quoted(titles[index])} is not a number. Export plain "
                "numbers, with a column for each half of a complex one.",
            )


def _frequencies(
    column: Real,
    cell_units_hz: Real,
    unit_hz: float,
    rows: Integers,
    lines: Integers,
    found: Collector,
) -> Real:
    """Convert some rows of a column to hertz. Units in its cells overrule the column's."""
    values = column[rows]
    if cell_units_hz.all():
        values, unit_hz = values * cell_units_hz[rows], 1
    elif cell_units_hz.any():
        raise found.source.error(lines[cell_units_hz.argmin()], "this frequency lacks its unit.")
    frequency_hz = found.frequencies(values, unit_hz, lines[rows], GIVE_COLUMNS)
    # In kilohertz, higher values would pass 1 THz.
    if not unit_hz and values.max() < 1e9:
        found.source.note(
            None,
            "the frequencies have no unit, and were read as Hz. For another, add it to their "
            "title, as in Freq(kHz).",
        )
    return frequency_hz


def _states(
    block: Block, table: Complex, place: int, source: Source
) -> list[tuple[Variables, Integers]]:
    """Return each state's variables and its rows in the table.

    Columns before the frequency are swept variables, unless they change on nearly every row.
    """
    titles, columns = block.heading.titles, {}
    for index in range(place):
        cells_of = [
            block.words.get(row * len(titles) + index) or f"{value:.12g}"
            for row, value in enumerate(table[:, index])
        ]
        is_named = titles[index] != SKIP and not parse_title(titles[index])
        if is_named and 2 * len(set(cells_of)) <= len(cells_of):
            columns[re.sub(r" ?\[.*", "", titles[index])] = cells_of
    rows: dict[tuple[str, ...], list[int]] = {}
    for row in range(len(table)):
        rows.setdefault(tuple(column[row] for column in columns.values()), []).append(row)
    if len(rows) > MAX_STATES:
        raise source.error(
            block.line,
            f"{listed(columns)} make more than {MAX_STATES:,} states, the limit. Export fewer.",
        )
    return [(tuple(zip(columns, key, strict=True)), np.array(own)) for key, own in rows.items()]


def is_table(name: str, head: str) -> bool:
    """Tell whether a file is a titled table, from its name and its first lines.

    A Touchstone file may have a row of titles too, but its option line then rules.
    """
    lines = head.split("\n")[:1000]
    has_options = any(_OPTION_LINE.match(line + " ") for line in lines)
    if has_options and is_touchstone(name):
        return False
    found, header = None, Header("network", head)
    for line in lines:
        if "titles" in header.read(line):
            return not has_options
        if found and STARTS_WITH_NUMBER.match(line):
            row = [cell for cell in cells(line, found.delimiter) if cell.strip()]
            if has_options or is_touchstone(name):
                named = any((t := parse_title(x)) and t.entry and t.form for x in found.titles)
                return named and len(row) == len(found.titles)
            if len(row) > 1:
                return True
        found = heading(line, header.respelt) or found
    return bool(found) and not has_options and not is_touchstone(name)


def may_be_touchstone(text: str) -> bool:
    """Tell whether the titles allow Touchstone's order: one frequency first, and no entry named."""
    header = Header("network", text)
    found = (heading(line, header.respelt) for line in text[:100_000].split("\n")[:1000])
    return not any(dialect.mark for dialect in header.dialects) and not any(
        re.search(r"(?i)(?<![a-z])[syz][dcst]{0,2}(?:[\[(]\w|\d,?\d)", title)
        or (place > 0 and frequency_unit_hz(title) is not None)
        for item in found
        if item
        for place, title in enumerate(item.titles)
    )


def checked_columns(columns: object) -> tuple[str, ...]:
    """Return a user's titles for a table, which must name a frequency and known quantities."""
    titles = named("columns", title_list, columns)
    frequencies = [title for title in titles if frequency_unit_hz(title) is not None]
    unknown = [t for t in titles if t not in (SKIP, *frequencies) and not parse_title(t)]
    if unknown or not frequencies:
        fault = f"holds the unknown title {quoted(unknown[0])}" if unknown else "has no frequency"
        raise InputError(
            f"columns {fault}. Name each column as in frequency_ghz, S21_db, S21_deg, S21_linear, "
            "S21_rad, S21_re, S21_im, reference_re or reference_im, or as skip."
        )
    return titles


def read(
    text: str, source: Source, option_line: str | None, columns: tuple[str, ...] = ()
) -> list[Trace]:
    """Read a table's traces. `columns` replace the titles of all its blocks."""
    reader = _Reader(Collector(source, option_line), Header("network", text), columns)
    for number, line in reader.found.lines(text):
        reader.read(number, line)
    return reader.finished(text[-300:])


class _Reader:
    def __init__(self, found: Collector, header: Header, columns: tuple[str, ...]) -> None:
        self.found, self.source, self.header, self.columns = found, found.source, header, columns
        self.awaits_rows = bool(columns)  # with titles from the user, or from a header key
        self.reference_ohm: tuple[complex, ...] = ()
        self.options: OptionLine | None = found.given
        self.blocks: list[Block] = []
        self.variables: Variables = ()
        self.begun: tuple[int, str] | None = None  # Keysight's BEGIN CH1_DATA
        self.stop: tuple[int, str] | None = None  # the text that ended the last block
        self.marks: dict[str, int] = {}  # the first line with each decimal mark
        self.spare_chars = _MAX_TEXT_CHARS

    def read(self, number: int, line: str) -> None:
        bare = line.strip(BLANK)
        if not bare:
            return
        if bare[0] == "!":
            self._key(number, line)
            return
        if self.awaits_rows:
            self._start_block(number, line)
        block = self.blocks[-1] if self.blocks else None
        if SPREADSHEET_ERROR.search(line) and (self.awaits_rows or (block and not self.stop)):
            raise self.source.error(number, "a cell holds a spreadsheet's error. Correct it.")
        if block and bare[0] not in "#%":
            row = cells(line.partition("!")[0], block.heading.delimiter)
            if self._is_row(line, row, block):
                self._add_row(block, row, number)
                self.spare_chars += 4 * len(line)
                return
        if bare.strip("#%" + BLANK):
            self._text(number, line, bare, block)

    def _key(self, number: int, line: str) -> bool:
        """Act on a header line. Return whether it holds for the rows that follow."""
        given = self.header.read(line)
        self.awaits_rows |= "titles" in given
        if "reference" in given:
            self.reference_ohm = self._reference(number, given)
        if "variables" in given:
            self.variables = tuple(dict(self.variables + assignments(given["variables"])).items())
        if self.blocks and not (block := self.blocks[-1]).lines:
            block.variables, block.reference_ohm = self.variables, self.reference_ohm
        return bool(given.keys() & {"reference", "variables"})

    def _reference(self, number: int, given: dict[str, str]) -> tuple[complex, ...]:
        text, step = given["reference"], _TERMINATIONS[given.get("termination", "").lower()]
        if "." not in text:
            text = re.sub(r"(?<=\d),(?=0\d*\b|\d\b|\d{3})", ".", text)
        values = self.found.numbers(re.split(r"[\s,;|]+", text), number)
        ports = [[*values[k : k + step], 0] for k in range(0, len(values), step)]
        if len(values) % step or any(any(port[2:]) for port in ports):
            raise self.source.error(
                number, "these terminations are no fixed impedances. Export the data for 50 ohm."
            )
        ohms = tuple(complex(*port[:2]) for port in ports)
        return ohms[:1] if len(set(ohms)) == 1 else ohms

    def _start_block(self, number: int, line: str) -> None:
        """Start a block if the line is the first row under titles that stand elsewhere."""
        delimiter = delimiter_of(line)
        row = [cell for cell in cells(line.partition("!")[0], delimiter) if cell.strip()]
        # A damaged first row must start the block too, or it would pass as a header line.
        numbers = count_numbers(row)
        is_row = numbers > 1 or (numbers and (self.begun or STARTS_WITH_NUMBER.match(line)))
        if not is_row or len(row) < 2 or line.lstrip(BLANK)[0] in "#%":
            return
        if not self.columns:
            text = self.header.values["titles"]
            own = next(t for mark in (*";\t,|", None) if (t := split_titles(text, mark)))
            self._add_block(number, Heading(self.header.respelt(own), delimiter))
        elif 2 * numbers >= len(row) or len(row) == len(self.columns):
            self._add_block(number, Heading(self._given_titles(len(row), number), delimiter))

    def _given_titles(self, width: int, number: int) -> tuple[str, ...]:
        """Fit the user's titles to a row. CST adds the reference to a reflection's rows only."""
        parsed = [parse_title(text) for text in self.columns]
        entries = {title.entry for title in parsed if title and title.quantity == "s"}
        has_reference = [bool(title and title.quantity == "ohm") for title in parsed]
        is_reflection = len(entries) == 1 and len(set(entries.pop() or (0,))) == 1
        if (len(parsed), width) == (3, 5) and is_reflection and not any(has_reference):
            self.source.note(
                None, "the two columns after the named ones were read as the reference impedance."
            )
            return self.columns + _REFERENCE_TITLES
        if width != len(parsed) and not (width < len(parsed) and all(has_reference[width:])):
            raise self.source.error(
                number,
                f"this row has {width} cells, but columns names {len(parsed)}. Name each column, "
                "with skip for those to leave out. For a folder of traces, leave out the entry, as "
                'in ["frequency_ghz", "re", "im"].',
            )
        return self.columns[:width]

    def _add_block(self, number: int, found: Heading) -> None:
        name = self.begun[1] if self.begun else ""
        self.blocks.append(Block(number, found, self.variables, name, self.reference_ohm))
        self.stop, self.awaits_rows = None, False

    def _is_row(self, line: str, row: list[str], block: Block) -> bool:
        if STARTS_WITH_NUMBER.match(line) and (block.lines or len(row) > 1) and not self.stop:
            return True
        numeric = count_numbers(row)
        return 2 * numeric >= len(block.heading.titles) and (numeric > 1 or not self.stop)

    def _text(self, number: int, line: str, bare: str, block: Block | None) -> None:
        self.spare_chars -= len(line) + 20
        if self.spare_chars < 0:
            raise self.source.error(number, "this is mostly text, and no table. Check the path.")
        if block and not block.lines and _units_added(block, line):
            return
        if _OPTION_LINE.match(line + " "):
            self.options = self.found.given or self.found.options(bare, number)
        elif self._key(number, line):
            self.awaits_rows |= bool(self.columns)
            if block and block.lines and bare[0] not in "#%":
                self.stop = self.stop or (number, bare)
        elif found := heading(line, self.header.respelt):
            if self.columns:
                self.awaits_rows = True
                if any((title := parse_title(text)) and title.entry for text in found.titles):
                    self.source.note(None, "the given columns replaced the file's own titles.")
            elif bare[0] not in "#%" or not block or _names_network(found):
                self._add_block(number, found)
        elif bare[0] not in "#%":
            keyword, _, name = re.split(r"[,;]", bare)[0].replace("\t", " ").partition(" ")
            if keyword.upper() == "BEGIN" and self.begun:
                raise self.source.error(self.begun[0], f"this block has no END. {_AGAIN}")
            if keyword.upper() in ("BEGIN", "END"):
                self.begun = (number, name.strip()) if keyword.upper() == "BEGIN" else None
            self.stop = self.stop or (number, bare)

    def _add_row(self, block: Block, row: list[str], number: int) -> None:
        if self.stop:
            raise self.source.error(
                self.stop[0],
                f"{quoted(self.stop[1])} interrupts the table, and numbers follow without titles. "
                "Remove it, or start the line with ! if it is a comment.",
            )
        if self.options and not block.lines and len(row) == 2 * len(block.heading.titles) - 1:
            block.heading = _in_pairs(block.heading, self.options.format)
        width = len(block.heading.titles)
        if len(row) < width or any(cell.strip() for cell in row[width:]):
            raise self.source.error(
                number,
                f"this row has {len(row)} cells, but the table from line {block.line} has {width} "
                "titles. Give each column one title and each row one number for it, or export the "
                "file again.",
            )
        self.found.count(width, number)
        joined = "".join(row)
        if "." in joined:
            self.marks.setdefault(".", number)
        try:
            values = list(map(float, row[:width] if "_" not in joined else "?"))
        except ValueError:
            values = [self._cell(block, row[k], k, number) for k in range(width)]
        block.values.extend(values)
        block.lines.append(number)

    def _cell(self, block: Block, cell: str, column: int, number: int) -> float:
        """Read a cell that is not a plain number.

        Text stays NaN until its column proves to matter.
        """
        place, text = len(block.values) + column, cell.strip().strip("'").lower()
        if unit := re.search(r" ?([kmgt]?hz)$", text[-5:]):
            block.units_hz[place], text = UNITS_HZ[unit[1]], text.removesuffix(unit[0])
        has_comma = "," in text
        text = text.replace(",", ".").replace("d", "e")
        try:
            value = as_complex(text)
        except ValueError:
            if cell.strip():
                block.words[place] = cell.strip()
            return np.nan
        if has_comma:
            self.marks.setdefault(",", number)
        if not is_number(text):
            block.imaginary[place] = value.imag
        return value.real

    def finished(self, tail: str) -> list[Trace]:
        source = self.source
        if self.begun:
            raise source.error(self.begun[0], f"this block has no END. {_AGAIN}")
        if len(self.marks) == 2:
            raise source.error(
                self.marks[","],
                f"numbers here hold commas and those on line {self.marks['.']} hold points, so "
                "one of the two may group thousands. Export the file with decimal points only.",
            )
        if "," in self.marks:
            source.note(self.marks[","], REPAIRS["commas"])
        if stops_inside_number(re.sub("[;,]" if "." in tail else ";", " ", tail)):
            raise source.error(None, "the file stops inside its last number. Copy it again.")
        for block in continued([block for block in self.blocks if block.lines]):
            add_traces(block, self.options, self.found)
        for dialect in self.header.dialects:
            if dialect.guess and not self.columns:
                source.note(None, dialect.guess)
        if self.found.given:
            source.note(
                None,
                "its columns were read by their titles. The given option line served only for what "
                "they leave open, such as the reference.",
            )
        return self.found.finished()


def _in_pairs(found: Heading, number_format: str) -> Heading:
    """Return the heading with each bare title split into its two columns.

    Titles such as S21 may each stand over two numbers, whose format an option line gives.
    """
    first, *others = found.titles
    if not all((title := parse_title(text)) and not title.form for text in others):
        return found
    halves = (f"{text} {form}" for text in others for form in PAIRS[number_format])
    return Heading((first, *halves), found.delimiter)


def _names_network(found: Heading) -> bool:
    """Tell whether a comment is a row of titles, and not a remark that mentions a frequency."""
    has_unit = any(frequency_unit_hz(text) for text in found.titles)
    return has_unit or any((t := parse_title(text)) and t.form for text in found.titles)


def _units_added(block: Block, line: str) -> bool:
    titles, delimiter = block.heading.titles, block.heading.delimiter
    if varied := with_variations(titles, line):
        block.heading = Heading(varied, delimiter)
        return True
    units = [cell.strip(" -") for cell in cells(line.lstrip("#%"), delimiter)]
    units += [""] * (len(titles) - len(units)) * (delimiter in ("\t", ";", ","))
    if len(units) < len(titles) or not all(map(is_unit, units)):
        return False
    joined = (
        title if re.search(rf"(?i)\b{re.escape(unit)}\b", title) else f"{title} {unit}".strip()
        for title, unit in zip(titles, units, strict=False)
    )
    block.heading = Heading(tuple(joined), delimiter)
    return True
