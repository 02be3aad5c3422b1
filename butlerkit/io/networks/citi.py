"""CITIfile, as Keysight's analysers and simulators write it: declarations, then their arrays."""

import math
import re
from array import array
from dataclasses import dataclass, field, replace

import numpy as np

from butlerkit._arrays import Real
from butlerkit._wording import listed, quoted
from butlerkit.io.networks.traces import Axis, Collector, NoNetworkError, Trace
from butlerkit.io.text.files import MAX_STATES, Source
from butlerkit.io.text.titles import PAIRS, Form, Title, frequency_unit_hz, parse_title

_FORMS: dict[str, tuple[Form, ...]] = {
    "RI": PAIRS["ri"],
    "MAGANGLE": PAIRS["ma"],
    "MA": PAIRS["ma"],
    "DBANGLE": PAIRS["db"],
    "MAG": ("level",),
    "DB": ("db",),
}
_ENDS = {"BEGIN": "END", "VAR_LIST_BEGIN": "VAR_LIST_END", "SEG_LIST_BEGIN": "SEG_LIST_END"}
_AGAIN = "The file is cut short or damaged: export it again."


@dataclass
class _Array:
    line: int
    values: "array[float]" = field(default_factory=lambda: array("d"))
    lines: "array[int]" = field(default_factory=lambda: array("i"))


@dataclass
class _Package:
    line: int
    name: str = ""
    variables: list[tuple[str, int]] = field(default_factory=list)  # name and length
    declared: list[tuple[str, str]] = field(default_factory=list)  # name and format
    lists: list[_Array] = field(default_factory=list)
    arrays: list[_Array] = field(default_factory=list)


def is_citi(name: str, head: str) -> bool:
    return bool(re.search(r"^[ \t\"]*CITIFILE\s+A\.\d", head, re.MULTILINE | re.IGNORECASE))


def read(text: str, source: Source, option_line: str | None) -> list[Trace]:
    found = Collector(source, option_line)
    packages = _packages(text, found)
    names = [package.name for package in packages]
    is_named = all(names) and len(set(names)) == len(names)
    for index, package in enumerate(packages, start=1):
        _add_traces(package, package.name if is_named else str(index), found)
    return found.finished()


def _packages(text: str, found: Collector) -> list[_Package]:
    packages: list[_Package] = []
    end, current = "", _Array(0)
    for number, line in found.lines(text):
        words = re.sub(r'[,;"]', " ", line.partition("!")[0]).split()
        if not words or words[0].startswith("#"):
            continue
        keyword = words[0].upper()
        if end:
            if keyword == end:
                end = ""
            else:
                _add_row(words, number, end, current, packages[-1], found, len(text))
        elif keyword == "CITIFILE":
            packages.append(_Package(number))
        elif packages and keyword in _ENDS:
            end, current = _ENDS[keyword], _Array(number)
            (packages[-1].arrays if end == "END" else packages[-1].lists).append(current)
        elif packages:
            _declare(line.partition("!")[0].strip(' \t,;"'), number, packages[-1], found.source)
    if end:
        raise found.source.error(current.line, f"this array has no {end}. {_AGAIN}")
    return packages


def _declare(line: str, number: int, package: _Package, source: Source) -> None:
    keyword, *words = line.split() or [""]
    keyword = keyword.upper()
    if keyword == "NAME":
        package.name = " ".join(words)
    elif keyword == "VAR" and len(words) > 2 and re.fullmatch("[1-9][0-9]{0,8}", words[-1]):
        package.variables.append((" ".join(words[:-2]), int(words[-1])))
    elif keyword == "DATA" and len(words) > 1:
        package.declared.append((" ".join(words[:-1]), words[-1].upper()))
    elif keyword not in ("CONSTANT", "COMMENT"):
        raise source.error(
            number,
            f"{quoted(line)} is not a CITI declaration. Correct it, or start the line with ! if "
            "it is a comment.",
        )


def _add_row(
    words: list[str],
    number: int,
    end: str,
    current: _Array,
    package: _Package,
    found: Collector,
    file_chars: int,
) -> None:
    if end == "SEG_LIST_END":
        values = found.numbers(words[1:], number)
        # Each point of a segment has a line in the arrays, which bounds their number.
        if len(values) != 3 or not 1 <= values[2] <= file_chars / 2 or values[2] % 1:
            raise found.source.error(number, f"this is not SEG START STOP POINTS. {_AGAIN}")
        found.count(int(values[2]), number)
        with np.errstate(all="ignore"):
            current.values.frombytes(np.linspace(values[0], values[1], int(values[2])).tobytes())
        current.lines.extend([number] * int(values[2]))
        return
    width = 1
    if end == "END":
        if len(package.arrays) > len(package.declared):
            raise found.source.error(current.line, f"no DATA line declares this array. {_AGAIN}")
        forms = _FORMS.get(package.declared[len(package.arrays) - 1][1])
        width = len(forms) if forms else len(words)
    values = found.numbers(words, number)
    if len(values) != width:
        raise found.source.error(
            number,
            f"this row has {len(values)} numbers where {width} belong. Export the file again, "
            "with decimal points.",
        )
    found.count(width, number)
    current.values.extend(values)
    current.lines.append(number)


def _add_traces(package: _Package, block: str, found: Collector) -> None:
    source = found.source
    if len(package.arrays) != len(package.declared):
        raise source.error(
            package.line,
            f"{len(package.declared)} arrays are declared, but {len(package.arrays)} follow. "
            + _AGAIN,
        )
    titled = []
    for (name, kind), data in zip(package.declared, package.arrays, strict=True):
        title = Title("s", None, None) if name.upper() == "S" else parse_title(name)
        if title and title.form is None and kind in _FORMS:
            titled.append((title, _FORMS[kind], data))
        else:
            found.unused[name if kind in _FORMS else f"{name} {kind}"] = None
    if not titled:
        return
    axes, place = _axes(package, block, found)
    shape = [length for _, length in package.variables]
    for title, forms, data in titled:
        if len(data.lines) != math.prod(shape):
            raise source.error(
                data.line,
                f"this array has {len(data.lines)} rows where {math.prod(shape)} belong. {_AGAIN}",
            )
        lines = _by_state(np.array(data.lines), shape, place)
        for offset, form in enumerate(forms):
            rows = _by_state(np.array(data.values)[offset :: len(forms)], shape, place)
            for axis, values, own_lines in zip(axes, rows, lines, strict=True):
                found.add(replace(title, form=form), axis, values, own_lines)
    if found.given and all(title.quantity == "s" for title, _, _ in titled):
        for axis, own_lines in zip(axes, lines, strict=True):
            found.add_reference(found.given.reference_ohm, axis, own_lines)


def _by_state(values: Real, shape: list[int], place: int) -> Real:
    """Return the values as [state, frequency]. In the file, the last variable runs fastest."""
    return np.moveaxis(values.reshape(shape), place, -1).reshape(-1, shape[place])


def _axes(package: _Package, block: str, found: Collector) -> tuple[list[Axis], int]:
    """Return an axis for each state, and the place of the frequency among the variables."""
    source, names = found.source, [name for name, _ in package.variables]
    units = [frequency_unit_hz(name) for name in names]
    places = [index for index, unit in enumerate(units) if unit is not None]
    if len(places) != 1:
        raise NoNetworkError(
            f"{source.name} is a sweep over {listed(map(quoted, names), 4) or 'nothing'}, not "
            "over one frequency. Export a frequency sweep."
        )
    lengths = [length for _, length in package.variables]
    if [len(item.values) for item in package.lists] != lengths:
        raise source.error(
            package.line,
            f"the values of {listed(map(quoted, names), 4)} are not all listed. Export it again, "
            "as data and not as a memory trace, or save a Touchstone file.",
        )
    (place,) = places
    if len(lengths) > 16 or math.prod(lengths) // lengths[place] > MAX_STATES:
        raise source.error(
            package.line, f"it is past the limit of {MAX_STATES:,} states. Export fewer."
        )
    sweep = package.lists[place]
    # CITI's frequencies are in Hz, whatever an option line says.
    frequency_hz = found.frequencies(
        np.array(sweep.values), units[place] or 1, np.array(sweep.lines)
    )
    others = [index for index in range(len(names)) if index != place]
    axes = []
    for state in np.ndindex(*(lengths[index] for index in others)):
        values = (package.lists[index].values[k] for index, k in zip(others, state, strict=True))
        variables = tuple((names[i], f"{v:.12g}") for i, v in zip(others, values, strict=True))
        axes.append(Axis(frequency_hz, variables, block))
    return axes, place
