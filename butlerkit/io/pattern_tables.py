"""Read the tables in a pattern's file, and tell from their titles what each column holds."""

import re
from array import array
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit._wording import quoted
from butlerkit.io.networks.traces import Collector
from butlerkit.io.text.cells import (
    BLANK,
    REPAIRS,
    SKIP,
    SPREADSHEET_ERROR,
    STARTS_WITH_NUMBER,
    cells,
    count_numbers,
    delimiter_of,
    is_number,
    split_titles,
    with_variations,
)
from butlerkit.io.text.dialects import Header
from butlerkit.io.text.files import Source
from butlerkit.io.text.titles import assignments, frequency_unit_hz

GIVE_TITLES = (
    "Title the columns angle_deg, gain_db and optionally phase_deg, or name them so in "
    "antennas.columns. Other titles are angle_rad, theta_deg, phi_deg, gain_ratio, attenuation_db, "
    "field_v, frequency_ghz and skip."
)
ANGLES = ("theta", "phi", "azimuth", "elevation", "angle")
# From the best to the worst measure of what an element receives.
LEVELS = ("realized gain", "gain", "directivity", "attenuation", "field", "level")
Unit = Literal["db", "dbd", "ratio", "rad", "re", "im", ""]

_UNIT_WORDS = r"(?:deg|degrees?|grad|rad|radians?|°|db[id]?|[kmg]?hz|ratio|linear)"
# The first that fits a title's words gives its role. Others are left out.
_ROLES = {
    "": r"\bax|\bar\b|tilt|polari[sz]ation|\bxpd|\brcs|uncert|\bstd|error|\btime\b|temp"
    r"|\b(?:[mcu]m|mil|meter|ohm|pf|nh) $|\bdb20\w* \w*(?:gain|dir)|\bdb10\w* re(?!al)",
    "phase": r"\bphase|\bc?ang (?:deg|rad) \w+ |\barg\b",
    "realized gain": r"reali[sz]ed|grlz",
    "attenuation": r"\batt|\bloss",
    "gain": r"gain|gewinn",
    "directivity": r"\bdir",
    "field": r"\b(?:db)?[mu]?v\b|\bre(?:total|theta|phi|[lr]hcp|l3[xy]|[xyz])\b|field",
    "level": r"\bdb|\bmag|\bamp|level|power|\babs\b|\bs21",
    "theta": r"\btheta\b|θ",
    "phi": r"\bphi\b|φ|ϕ",
    "azimuth": r"\baz",
    "elevation": r"\bel(?:ev\w*)?\b",
    "angle": r"\bang|angle|winkel|\bdeg|\bgrad\b",
}
_UNITS: dict[Unit, str] = {
    "re": r"^re(?:al)? r?e",
    "im": r"^im(?:ag)? r?e",
    "dbd": r"\bdbd\b",
    "db": r"\bdb|db[im]?\b",
    "ratio": r"\b(?:ratio|lin|linear)\b",
    "rad": r"\brad(?:ians?)?\b(?!.*\bdeg)(?! ang)",
}
_COMPONENT = (
    r"theta|phi|[lr]hcp|left|right|l3[xy]|cross|xpol|copol|\b(?:co\b|hor|ver)|(?<=gain)[xyz]\b"
)
_COMMENT = re.compile(r"""[\s"']*(?:[#!%*]|//|sep=)+""")


@dataclass(frozen=True)
class Column:
    title: str
    role: str  # one of ANGLES or LEVELS, "phase" or "frequency"; empty if it is none of them
    unit: Unit
    component: str  # the polarisation; empty for the total
    variables: dict[str, str]  # as HFSS appends them, with their names in lower case


@dataclass
class Table:
    columns: list[Column]
    header: dict[str, str]  # the values of the file's header keys at its first row
    delimiter: str | None
    is_titled: bool = True
    has_commas: bool = False  # as decimal marks
    values: "array[float]" = field(default_factory=lambda: array("d"))
    lines: list[int] = field(default_factory=list)
    faults: dict[int, tuple[int, str]] = field(default_factory=dict)  # by column: line and text

    def column(self, place: int, source: Source, *, may_be_empty: bool = False) -> Real:
        """Return a column's numbers, and refuse a cell that holds none."""
        values = np.asarray(self.values)[place :: len(self.columns)]
        line, text = self.faults.get(place, (0, ""))
        if not line and not may_be_empty and np.isnan(values).any():
            line = self.lines[np.isnan(values).argmax()]
        if line:
            cell = quoted(text) if text else "an empty cell"
            title = quoted(self.columns[place].title)
            raise source.error(line, f"{cell} under {title} is not a number. Correct that cell.")
        return values


def parse_column(title: str) -> Column:
    name = re.split(r" - (?=[\w$]+\s*[=:])|\s(?=[\w$]+=')", title[:1000])[0]
    words = " ".join(re.findall(r"[^\W_]+", name.lower().replace("°", " deg "))) + " "
    role = next((role for role, marks in _ROLES.items() if re.search(marks, words)), "")
    if frequency_unit_hz(name) is not None:
        role = "frequency"
    if re.search(r"[\^*]|\) ?/ ?\d", name):  # a formula may have any unit
        role = ""
    unit: Unit = next((unit for unit, marks in _UNITS.items() if re.search(marks, words)), "")
    component = re.search(_COMPONENT, words) if role in (*LEVELS, "phase") else None
    variables = {key.lower(): value for key, value in assignments(title[:1000])}
    return Column(title, role, unit, component[0] if component else "", variables)


def names_pattern(titles: tuple[str, ...]) -> bool:
    """Tell whether titles are those of a pattern, and not of a network."""
    return any(
        parse_column(title).role in ANGLES and not re.match(r"(?i)s\d", title) for title in titles
    )


def read_tables(text: str, source: Source, columns: tuple[str, ...]) -> list[Table]:
    """Return a table for each run of rows. `columns` replace the titles of all of them."""
    for title in columns:
        if title != SKIP and not parse_column(title).role:
            raise InputError(
                f"antennas.columns has the unknown title {quoted(title)}. {GIVE_TITLES}"
            )
    header, tables = Header("pattern", text), list[Table]()
    fixed = next((dialect for dialect in header.dialects if dialect.columns), None)
    if fixed and columns:
        source.note(None, "antennas.columns has no effect, since this format fixes its columns.")
    above: list[tuple[int, str]] = []  # the text since the last row
    table, grid, counter = None, list[str](), Collector(source, None)
    for number, line in counter.lines(text):
        if not line.strip(BLANK) or line.lstrip().startswith("sep="):
            continue
        delimiter = table.delimiter if table and not above else delimiter_of(line)
        row = cells(re.split(r"\s[#!%] ", line)[0].rstrip(" ,;\t"), delimiter)
        if fixed and not tables and len(grid) < 2 and "grid" in (given := header.read(line)):
            header.values["grid"] = " ".join(grid := [*grid, given["grid"]])
            continue
        if not _is_row(line, row, is_next=bool(table and not above and not fixed)):
            header.read(line)
            above = [*above[-50:], (number, line)]
            continue
        if fixed and (above or not tables):
            begins = any(re.search(fixed.begin, each, re.IGNORECASE) for _, each in above)
            if begins or not fixed.begin:
                values = header.values | fixed.listed_for(len(tables), text)
                table = Table([*map(parse_column, fixed.columns)], values, delimiter)
                tables.append(table)
            elif table and not all(_COMMENT.match(text) for _, text in above):
                _check_end(table, above[0], source)
                table = None
        elif not fixed and (above or not table):
            found = _new_table(above, len(row), delimiter, header, columns, table, source)
            tables += [found] * (found is not table)
            table = found
        above = []
        if table:
            counter.count(len(row), number)
            _add_row(table, row[: len(table.columns)] if fixed else row, number, source)
    if fixed and table and above:
        _check_end(table, above[0], source)
    if any(table.has_commas for table in tables):
        source.note(None, REPAIRS["commas"])
    return tables


def _is_row(line: str, row: list[str], *, is_next: bool) -> bool:
    """Tell whether a line is a row of the table.

    Right after a row, a line with any number in it is a row too, however damaged.
    """
    if SPREADSHEET_ERROR.search(line):
        return True
    if _COMMENT.match(line):
        return False
    if is_next:
        return bool(STARTS_WITH_NUMBER.match(line) or count_numbers(row))
    return bool(STARTS_WITH_NUMBER.match(line)) and count_numbers(row) > 1


def _check_end(table: Table, text: tuple[int, str], source: Source) -> None:
    """Refuse a damaged row where a table of fixed columns seems to end."""
    number, line = text
    is_key = re.match(r'[\s"]*(?:[a-zA-Z]{4}|[-*/])', line)
    if not is_key and count_numbers(cells(line, table.delimiter)):
        raise source.error(number, f"{quoted(line)} lacks a number. Correct that row.")


def _new_table(
    above: list[tuple[int, str]],
    width: int,
    delimiter: str | None,
    header: Header,
    columns: tuple[str, ...],
    last: Table | None,
    source: Source,
) -> Table:
    """Return the table that starts under this text, or the last one if it is only comments."""
    own = _titles(above, width, delimiter, header)
    texts = [(number, line) for number, line in above if not _COMMENT.match(line)]
    for number, line in texts[-1:]:
        row = cells(line, delimiter)
        if len(row) == width and count_numbers(row) > 0 and not own:
            raise source.error(number, f"{quoted(line)} lacks a number. Correct that row.")
    if last and not own:
        if not texts:
            return last
        raise source.error(
            texts[0][0],
            f"{quoted(texts[0][1])} interrupts the table, and numbers follow without titles. "
            "Remove it, or start the line with # if it is a comment.",
        )
    if texts and not (own or columns):
        raise source.error(None, f"it has the columns {quoted(texts[-1][1])}. {GIVE_TITLES}")
    if len(columns) not in (0, max(len(own), width)):
        raise source.error(
            None,
            f"it has {max(len(own), width)} columns, but antennas.columns names {len(columns)}. "
            "Name each column, with skip for those to leave out.",
        )
    if not (own or columns) and width > 3:
        raise source.error(None, f"its {width} columns have no titles. {GIVE_TITLES}")
    titles = columns or own or ("angle_deg", "gain_db", "phase_deg")[:width]
    found = [*map(parse_column, titles)]
    return Table(found, dict(header.values), delimiter, bool(own or columns))


def _titles(
    above: list[tuple[int, str]], width: int, delimiter: str | None, header: Header
) -> tuple[str, ...]:
    """Find the last line that titles the rows, and join it with its units or variations."""
    lines = [_COMMENT.sub("", line, 1) if _COMMENT.match(line) else line for _, line in above]
    for index in reversed(range(len(lines))):
        for titles in _splits(lines[index], delimiter):
            if not width <= len(titles) <= (width if delimiter is None else 10**6):
                continue
            for line, (_, written) in zip(lines[index + 1 :], above[index + 1 :], strict=True):
                if joined := with_variations(titles, line) or _with_units(titles, line, delimiter):
                    titles = joined
                elif line.strip(BLANK) and not _COMMENT.match(written):
                    return ()
            roles = {parse_column(title).role for title in titles}
            if roles & {*ANGLES} and not all(map(_is_unit, titles)):
                return header.respelt(titles)
    return ()


def _splits(line: str, delimiter: str | None) -> list[tuple[str, ...]]:
    """Return the ways to cut a line into titles. Between spaces, a unit may stand alone."""
    bracketed = re.sub(rf"(?i)(?<=\w) +(?:/ *|in )?({_UNIT_WORDS})(?=\s|$)", r" (\1)", line)
    ways = [(line, delimiter), (line, "\t"), (line, ","), (line, "  "), (bracketed, None)]
    return [split_titles(text, mark) for text, mark in ways]


def _is_unit(text: str) -> bool:
    return bool(re.fullmatch(rf"(?i)[\s(\[]*(?:{_UNIT_WORDS}|-)?[\s.)\]]*", text))


def _with_units(titles: tuple[str, ...], line: str, delimiter: str | None) -> tuple[str, ...]:
    units = cells(line, delimiter)
    if not all(map(_is_unit, units)) or (len(units) != len(titles) and delimiter is None):
        return ()
    units += [""] * len(titles)
    return tuple(f"{title} {unit}".strip() for title, unit in zip(titles, units, strict=False))


def _add_row(table: Table, row: list[str], number: int, source: Source) -> None:
    width = len(table.columns)
    if len(row) > width:
        raise source.error(
            number,
            f"this row has {len(row)} cells, but the table has {width} columns. Give each column "
            "one title and each row one number for it.",
        )
    for place, cell in enumerate(row + [""] * (width - len(row))):
        if "," in cell and is_number(cell.replace(",", ".")):
            cell, table.has_commas = cell.replace(",", "."), True
        if is_number(cell) and cell.isascii() and (value := float(cell)) < np.inf:
            table.values.append(value)
            continue
        table.values.append(np.nan)
        if cell.strip():
            table.faults.setdefault(place, (number, cell))
    table.lines.append(number)
