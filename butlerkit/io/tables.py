"""Tables of titled columns, as analysers, field solvers and circuit simulators export them."""

import re

import numpy as np

from butlerkit._wording import quoted
from butlerkit.io.cells import STARTS_WITH_NUMBER, Heading, cells, heading
from butlerkit.io.columns import Collector
from butlerkit.io.source import Source
from butlerkit.io.table_blocks import Block, add_traces, continued
from butlerkit.io.titles import (
    PAIRS,
    Variables,
    assignments,
    frequency_unit_hz,
    is_unit,
    parse_title,
)
from butlerkit.io.touchstone.options import UNITS_HZ, Options
from butlerkit.io.touchstone.reader import is_touchstone
from butlerkit.io.touchstone.spelling import REPAIRS, is_number, stops_inside_number
from butlerkit.io.traces import Trace

_OPTION_LINE = re.compile(
    r'[ \t"]*#\s*(?:[kmgt]?hz\s+[syzhg]|[syzhg]\s+[kmgt]?hz)\s', re.IGNORECASE
)
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z][A-Z/0]{1,8}[!?]|N/A|NV\b|#{3,}[,;\t])")
_BLANK = " \t,;\"'-=|\f"
_AGAIN = "The file is cut short or damaged: export it again."
# The titles of a 64-port fit.
_MAX_TEXT_CHARS = 500_000  # beyond a share of what the numbers take


def is_table(name: str, head: str) -> bool:
    """A Touchstone file may have a row of titles too, but its option line then rules."""
    lines = head.split("\n")[:1000]
    has_options = any(_OPTION_LINE.match(line + " ") for line in lines)
    if has_options and is_touchstone(name):
        return False
    found = None
    for line in lines:
        if found and STARTS_WITH_NUMBER.match(line):
            row = [cell for cell in cells(line, found.delimiter) if cell.strip()]
            if has_options or is_touchstone(name):
                named = any((t := parse_title(x)) and t.entry and t.form for x in found.titles)
                return named and len(row) == len(found.titles)
            if len(row) > 1:
                return True
        found = heading(line) or found
    return bool(found) and not has_options and not is_touchstone(name)


def names_entries(text: str) -> bool:
    """Whether a title names an entry of any matrix, usable or not."""
    found = (heading(line) for line in text[:100_000].split("\n")[:1000])
    titles = (title for item in found if item for title in item.titles)
    return any(re.search(r"(?i)(?<![a-z])[syz][dcst]{0,2}(?:[\[(]\w|\d,?\d)", t) for t in titles)


def read(text: str, source: Source, option_line: str | None) -> list[Trace]:
    reader = _Reader(Collector(source, option_line))
    for number, line in reader.found.lines(text):
        reader.read(number, line)
    return reader.finished(text[-300:])


class _Reader:
    def __init__(self, found: Collector) -> None:
        self.found, self.source = found, found.source
        self.options: Options | None = found.given
        self.blocks: list[Block] = []
        self.variables: Variables = ()
        self.begun: tuple[int, str] | None = None  # Keysight's BEGIN CH1_DATA
        self.stop: tuple[int, str] | None = None  # the text that ended the last block
        self.marks: dict[str, int] = {}  # the first line with each decimal mark
        self.spare_chars = _MAX_TEXT_CHARS

    def read(self, number: int, line: str) -> None:
        bare = line.strip(_BLANK)
        if not bare or bare[0] == "!":
            return
        block = self.blocks[-1] if self.blocks else None
        if block and _SPREADSHEET_ERROR.search(line) and not self.stop:
            raise self.source.error(number, "a cell holds a spreadsheet's error. Correct it.")
        if block and bare[0] not in "#%":
            row = cells(line.partition("!")[0], block.heading.delimiter)
            if self._is_row(line, row, block):
                self._add_row(block, row, number)
                self.spare_chars += 4 * len(line)
                return
        if bare.strip("#%" + _BLANK):
            self._text(number, line, bare, block)

    def _is_row(self, line: str, row: list[str], block: Block) -> bool:
        if STARTS_WITH_NUMBER.match(line) and (block.lines or len(row) > 1) and not self.stop:
            return True
        numeric = sum(is_number(cell.replace(",", ".")) for cell in row)
        return 2 * numeric >= len(block.heading.titles) and (numeric > 1 or not self.stop)

    def _text(self, number: int, line: str, bare: str, block: Block | None) -> None:
        self.spare_chars -= len(line) + 20
        if self.spare_chars < 0:
            raise self.source.error(number, "this is mostly text, and no table. Check the path.")
        if block and not block.lines and _units_added(block, line):
            return
        if _OPTION_LINE.match(line + " "):
            self.options = self.found.given or self.found.options(bare, number)
        elif re.match(r"#\s*Parameters\s*=", bare):
            self.variables = assignments(bare.partition("=")[2])
        elif found := heading(line):
            name = self.begun[1] if self.begun else ""
            if bare[0] not in "#%" or not block or _names_network(found):
                self.blocks.append(Block(number, found, self.variables, name))
                self.stop = None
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
                f"this row has {len(row)} cells, but line {block.line} has {width} titles. Give "
                "each column one title and each row one number for it, or export the file again.",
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
        """A cell that is not a plain number. Text stays NaN until its column proves to matter."""
        place, text = len(block.values) + column, cell.strip().strip("'").lower()
        if unit := re.search(r" ?([kmgt]?hz)$", text[-5:]):
            block.units_hz[place], text = UNITS_HZ[unit[1]], text.removesuffix(unit[0])
        has_comma = "," in text
        text = text.replace(",", ".").replace("d", "e")
        try:
            value = complex(text if is_number(text) else _as_complex(text))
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
        if self.found.given:
            source.note(
                None,
                "its columns were read by their titles. The given option line served only for what "
                "they leave open, such as the reference.",
            )
        return self.found.finished()


def _in_pairs(found: Heading, number_format: str) -> Heading:
    """Titles such as S21 may each stand over two numbers, whose format an option line gives."""
    first, *others = found.titles
    if not all((title := parse_title(text)) and not title.form for text in others):
        return found
    halves = (f"{text} {form}" for text in others for form in PAIRS[number_format])
    return Heading((first, *halves), found.delimiter)


def _as_complex(text: str) -> str:
    """As in 0.1 - 0.2i, (0.1-0.2j) or 0.1 - j0.2."""
    if len(text) > 100 or "_" in text or not re.search("[ij]", text):
        return "?"  # brackets alone may be a spreadsheet's minus sign
    text = re.sub(r" ?([-+]) ?", r"\1", text)
    return re.sub(r"[ij](\d[\d.]*(?:e[-+]?\d+)?)$", r"\1j", re.sub(r"i(?=\)?$)", "j", text))


def _names_network(found: Heading) -> bool:
    """Whether a comment is a row of titles, and not a remark that mentions a frequency."""
    has_unit = any(frequency_unit_hz(text) for text in found.titles)
    return has_unit or any((t := parse_title(text)) and t.form for text in found.titles)


def _units_added(block: Block, line: str) -> bool:
    titles, delimiter = block.heading.titles, block.heading.delimiter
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
