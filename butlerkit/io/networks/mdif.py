"""MDIF: blocks of titled columns, each after the variables that name its state."""

import re
from array import array
from dataclasses import dataclass, field, replace

import numpy as np

from butlerkit._wording import GIVE_OPTION_LINE, quoted
from butlerkit.io.networks.touchstone_header import OptionLine
from butlerkit.io.networks.traces import Axis, Collector, Trace
from butlerkit.io.text.files import Source
from butlerkit.io.text.titles import PAIRS, Title, Variables, frequency_unit_hz, parse_title

_TYPED = re.compile(r"(.*?)\((int|integer|real|string|complex|[0-3])\)", re.IGNORECASE)
_VARIABLE = re.compile(r"VAR\s+([^=]{1,200})=(.*)", re.IGNORECASE)
# An ACDATA block's n21x and n21y are the two numbers of S21, in the option line's format.
_HALF = re.compile(r"[ns](?:(\d)(\d)|(\d{1,4})_(\d{1,4}))([xyri])", re.IGNORECASE)
_AGAIN = "The file is cut short or damaged: export it again."


@dataclass
class _Block:
    line: int
    variables: Variables
    option_line: tuple[str, int] | None = None
    titles: list[str] = field(default_factory=list)
    continues: bool = False  # the last line of titles ended in a backslash
    rows: list[tuple[int, str]] = field(default_factory=list)


def is_mdif(name: str, head: str) -> bool:
    flags = re.MULTILINE | re.IGNORECASE
    begin = re.search(r'^[ \t"]*BEGIN\b[ \t]*(\w*)', head, flags)
    if begin is None:
        return False
    titled = re.search(r'^[ \t"]*%', head[begin.end() :], flags)
    return bool(titled) or begin[1].upper() == "ACDATA"


def read(text: str, source: Source, option_line: str | None) -> list[Trace]:
    found = Collector(source, option_line)
    variables: dict[str, str] = {}
    block, count = None, 0
    for number, line in found.lines(text):
        line = line.partition("!")[0].strip(" \t,;")
        keyword = "".join(line.split(maxsplit=1)[:1]).upper()
        if keyword in ("", "REM"):
            continue
        if variable := _VARIABLE.fullmatch(line):
            variables[_untyped(variable[1].strip())[0]] = variable[2].strip().strip('"')
            if block:
                block.variables = tuple(variables.items())
        elif keyword == "BEGIN" and not block:
            block, count = _Block(number, tuple(variables.items())), count + 1
        elif keyword == "BEGIN" and block:
            break
        elif block and keyword == "END":
            _add_traces(block, str(count), found)
            block = None
        elif block:
            _extend(block, number, line, source)
        elif count and line[0] != "#" and (keyword == "END" or re.match(r"%|VAR|[-+.]?\d", line)):
            raise source.error(number, f"{quoted(line)} stands outside a block. {_AGAIN}")
        elif line[0] != "#" or re.search(r"\b[kmg]?hz\b", line, re.IGNORECASE):
            source.note(number, f"text outside the blocks was skipped ({quoted(line)}).")
    if block:
        raise source.error(block.line, f"this block has no END. {_AGAIN}")
    return found.finished()


def _extend(block: _Block, number: int, line: str, source: Source) -> None:
    # scikit-rf wraps its titles with neither a backslash nor a second %.
    is_wrapped = block.continues and not re.match(r"[-+.#\d]", line)
    if is_wrapped or (block.titles and not block.rows and _HALF.match(line)):
        line = f"%{line.lstrip('%')}"
    block.continues = line[0] == "%" and line.endswith("\\")
    if line[0] not in "#%":
        block.rows.append((number, line))
    elif line[0] == "#" and not re.search(r"\b([kmgt]?hz|ri|ma|db)\b", line, re.IGNORECASE):
        return
    elif block.rows or (line[0] == "#" and block.option_line):
        raise source.error(number, "a second header starts inside a block. Put END before it.")
    elif line[0] == "%":
        block.titles += line[1:].replace("\\", " ").split()
    else:
        block.option_line = (line, number)


def _untyped(text: str) -> tuple[str, str]:
    typed = len(text) < 200 and _TYPED.fullmatch(text)
    return (typed[1], typed[2].lower()) if typed else (text, "")


def _options(block: _Block, found: Collector) -> OptionLine | None:
    if found.given or not block.option_line:
        if found.given and block.option_line:
            found.source.note(None, "the given option line replaced the file's own.")
        return found.given
    text, number = block.option_line
    # As in "# AC ( GHz S DB R 50 FC 1 0 )", where FC 1 0 says that no frequency is converted.
    text = re.sub(r"(?i)\bAC\b|\bFC\s+1\.?0*\s+0\.?0*(?![\d.])|[()]", " ", text)
    return found.options(text, number)


def _columns(block: _Block, options: OptionLine | None, source: Source) -> list[Title | str]:
    """Return the title of each number in a record, as plain text if it is not network data."""
    columns: list[Title | str] = []
    for text in block.titles:
        name, kind = _untyped(text)
        half, title = _HALF.fullmatch(name), parse_title(name)
        is_pair = kind in ("complex", "3") or bool(title and not title.form and not kind)
        if not options and ((half and half[5] in "xyXY") or (is_pair and not kind)):
            raise source.error(
                block.line,
                "this block has no option line, so the unit and format of its numbers are unknown. "
                f"Add the line to the file, or give {GIVE_OPTION_LINE}.",
            )
        pair = PAIRS[options.format if options else "ri"]
        if half and all(ports := [int(number) for number in half.groups()[:4] if number]):
            form = dict(zip("xyri", pair + PAIRS["ri"], strict=True))[half[5].lower()]
            columns.append(Title("s", (ports[0] - 1, ports[1] - 1), form))
        elif is_pair:
            usable = title and not title.form
            columns += [replace(title, form=f) if title and usable else name for f in pair]
        elif title and title.quantity == "ohm":
            columns.append(replace(title, form=title.form or "re"))
        else:
            columns.append(title if title and title.form and title.entry else name)
    return columns


def _add_traces(block: _Block, name: str, found: Collector) -> None:
    source = found.source
    if not block.titles and block.rows:
        raise source.error(
            block.line,
            "this block has no titles, so the order of its columns is unknown. Add them, as in "
            "% F n11x n11y n21x n21y n12x n12y n22x n22y.",
        )
    names = [_untyped(text)[0] for text in block.titles]
    has_network = any(_HALF.fullmatch(n) or ((t := parse_title(n)) and t.entry) for n in names)
    if not has_network or all(frequency_unit_hz(text) is None for text in names):
        found.unused[" ".join(names)] = None
        return
    options = _options(block, found)
    columns = _columns(block, options, source)
    units = [frequency_unit_hz(c) if isinstance(c, str) else None for c in columns]
    place = next(index for index, unit in enumerate(units) if unit is not None)
    values, starts = array("d"), array("i")
    for number, line in block.rows:
        row = found.numbers(re.sub(r"[;,](?=\s)|;", " ", line).split(), number)
        found.count(len(row), number)
        filled = len(values) % len(columns)
        if filled + len(row) > len(columns):
            raise source.error(
                number, f"the rows do not make up the {len(columns)} titled numbers. {_AGAIN}"
            )
        starts.extend([] if filled else [number])
        values.extend(row)
    if not values or len(values) % len(columns):
        raise source.error(block.line, f"this block stops inside a frequency. {_AGAIN}")
    table, lines = np.array(values).reshape(-1, len(columns)), np.array(starts)
    _check_wrapping(block, len(lines), source)
    unit_hz = units[place] or (options.unit_hz if options else 0)
    axis = Axis(found.frequencies(table[:, place], unit_hz, lines), block.variables, name)
    for index, column in enumerate(columns):
        if isinstance(column, Title):
            found.add(column, axis, table[:, index], lines)
        elif index != place:
            found.unused[column] = None
    if options and not any(isinstance(c, Title) and c.quantity == "ohm" for c in columns):
        found.add_reference(options.reference_ohm, axis, lines)


def _check_wrapping(block: _Block, records: int, source: Source) -> None:
    """Refuse a block whose rows are all too short for its titles.

    Rows that are too short for their titles could add up to whole records by chance.
    """
    sizes = np.array([len(line.split()) for _, line in block.rows])
    if len(sizes) > records and not np.ptp(sizes) and sizes[0] % 2 and sizes[0] > 1:
        raise source.error(
            block.rows[0][0], f"each row has {sizes[0]} numbers, fewer than its titles. {_AGAIN}"
        )
