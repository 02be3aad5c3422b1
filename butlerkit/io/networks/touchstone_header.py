"""What the option line, the keywords and the file's name say about the numbers."""

import cmath
import re
from dataclasses import dataclass

from butlerkit._wording import GIVE_COLUMNS, GIVE_OPTION_LINE, GIVE_PORT_COUNT, quoted
from butlerkit.io.networks.touchstone_scan import Keyword, Scan, too_many_ports
from butlerkit.io.text.files import MAX_PORTS, Source
from butlerkit.io.text.titles import UNITS_HZ

_FIELDS = {
    **dict.fromkeys(UNITS_HZ, "frequency unit"),
    **dict.fromkeys("syzhg", "parameter"),
    **dict.fromkeys(("ri", "ma", "db"), "format"),
}
_OTHER_UNITS = {
    **dict.fromkeys(("sec", "ms", "us", "µs", "μs", "ns", "ps"), "time"),
    **dict.fromkeys(("dbm", "mw", "w"), "power"),
}
# Mail programs and browsers add to a name: "a.s2p.txt", "a.s2p (1)".
EXTENSION = re.compile(r"\.[syzhg](\d{1,6})p(?![a-z0-9])", re.IGNORECASE)
_KEYWORDS = {
    "version",
    "numberofports",
    "twoportdataorder",
    "numberoffrequencies",
    "numberofnoisefrequencies",
    "reference",
    "matrixformat",
    "mixedmodeorder",
    "networkdata",
    "noisedata",
    "end",
}


class SweepTypeError(ValueError):
    """The option line is sound, but the first column is not a frequency."""


@dataclass(frozen=True)
class OptionLine:
    unit_hz: float
    parameter: str
    format: str
    reference_ohm: tuple[complex, ...]  # empty where the line gives none


def parse_options(line: str, *, has_impedances: bool = False) -> OptionLine:
    """Parse an option line, or raise ValueError with a cause to which the caller adds the place.

    A bare R is sound in a file that `has_impedances` for its ports in comments.
    """
    text = line.partition("!")[0].strip().lstrip("#").lower()
    if "." not in text:
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    text = re.sub(r"\br(?=[\d(=])", "r ", text)
    found: dict[str, str] = {}
    reference: list[complex] | None = None
    words = re.sub(r"""[,;="']|ohms?\b|ω""", " ", text).split()
    _check_sweep_unit(words)
    for word in words:
        if word in _FIELDS:
            if found.setdefault(_FIELDS[word], word) != word:
                raise ValueError(f"names more than one {_FIELDS[word]}")
        elif word == "r" and reference is None:
            reference = []
        elif reference is None:
            raise ValueError(f"holds the unknown word {quoted(word)}")
        else:
            reference.append(parse_impedance(word))
    if reference == [] and not has_impedances:
        raise ValueError("has no resistance after R")
    return OptionLine(
        unit_hz=UNITS_HZ[found.get("frequency unit", "ghz")],
        parameter=found.get("parameter", "s"),
        format=found.get("format", "ma"),
        reference_ohm=tuple(reference or ()),
    )


def _check_sweep_unit(words: list[str]) -> None:
    """Refuse an option line whose unit is not that of a frequency.

    Seconds are spelt as the parameter S is, so they show as a second parameter.
    """
    parameters = [word for word in words if _FIELDS.get(word) == "parameter"]
    if not parameters or any(word in UNITS_HZ for word in words):
        return
    if words[0] == "s" and len(parameters) > 1:
        raise SweepTypeError("has seconds as its unit, so this is a CW time sweep")
    if words[0] in _OTHER_UNITS:
        raise SweepTypeError(
            f"has {quoted(words[0])} as its unit, so this is a {_OTHER_UNITS[words[0]]} sweep"
        )


def parse_impedance(word: str) -> complex:
    try:
        value = complex(word.lower().replace("d", "e").replace(",", "."))
    except ValueError:
        raise ValueError(f"holds {quoted(word)} where an impedance belongs") from None
    if not (cmath.isfinite(value) and 1e-9 < value.real < 1e12 and abs(value.imag) < 1e12):
        raise ValueError(f"gives {quoted(word)} as reference, which is not a positive resistance")
    return value


@dataclass(frozen=True)
class TouchstoneHeader:
    options: OptionLine
    version_2: bool
    ports: int | None
    points: int | None
    matrix_format: str
    two_port_order: str | None
    reference_ohm: tuple[complex, ...]
    reference_line: int | None


def ports_in_name(name: str) -> int | None:
    matches = EXTENSION.findall(name)
    return int(matches[-1]) if matches else None


def read_header(
    found: Scan, source: Source, *, port_count: int | None, option_line: str | None
) -> TouchstoneHeader:
    keywords = found.keywords
    for key, keyword in keywords.items():
        if key not in _KEYWORDS:
            raise source.error(
                keyword.line,
                f"{quoted(keyword.spelling)} is not a keyword of Touchstone 2.1. Correct it, or "
                "export the file as version 2.1 or older.",
            )
    if (start := keywords.get("networkdata")) and found.row_lines[0] < start.line:
        raise source.error(
            found.row_lines[0], "numbers come before [Network Data]. Move or remove them."
        )
    version = _choice(keywords.get("version"), ("2.0", "2.1", "2", "1.0", "1.1"), source)
    version_2 = version.startswith("2") if version else bool(keywords.keys() - {"end"})
    if version_2 and not version:
        source.note(None, "there are keywords but no [Version], so it was read as version 2.")
    options, line = _options(found, source, option_line)
    reference_ohm = options.reference_ohm
    stated = option_line or dict(found.option_lines).get(line or 0, "")
    if reference := keywords.get("reference"):
        line, stated = reference.line, reference.argument
        try:
            words = re.sub(r",\s", " ", reference.argument).split() or [""]
            reference_ohm = tuple(map(parse_impedance, words))
        except ValueError as error:
            raise source.error(line, f"[Reference] {error}. Correct it.") from None
    _check_commas(stated.partition("!")[0], reference_ohm, found, source, line)
    matrix_format = _choice(keywords.get("matrixformat"), ("full", "lower", "upper"), source)
    return TouchstoneHeader(
        options=options,
        version_2=version_2,
        ports=_ports(keywords.get("numberofports"), source, port_count),
        points=_count(keywords.get("numberoffrequencies"), source),
        matrix_format=matrix_format or "full",
        two_port_order=_choice(keywords.get("twoportdataorder"), ("12_21", "21_12"), source),
        reference_ohm=reference_ohm,
        reference_line=line,
    )


def _check_commas(
    stated: str, reference_ohm: tuple[complex, ...], found: Scan, source: Source, line: int | None
) -> None:
    """Refuse a reference impedance whose comma is ambiguous.

    A comma in a reference is a decimal point only where the data show the same habit.
    """
    if found.decimal_commas:
        return
    for whole, rest in re.findall(r"(?<![\d.])(\d+),(0*[1-9]\d*)(?![\d.])", stated):
        if float(f"{whole}.{rest}") in reference_ohm:
            raise source.error(
                line,
                f"the reference {quoted(f'{whole},{rest}')} may be one impedance or two, since the "
                f"data have no decimal commas. Write {whole}.{rest} for one, or {whole} {rest} for "
                "two.",
            )


def _option_lines(
    found: Scan, source: Source, given: str | None
) -> tuple[list[tuple[int, OptionLine]], list[tuple[int, str]]]:
    """Sort the file's option lines into valid ones and broken ones, each with its number."""
    valid: list[tuple[int, OptionLine]] = []
    broken: list[tuple[int, str]] = []
    for number, text in found.option_lines:
        try:
            valid.append((number, parse_options(text, has_impedances=bool(found.impedances))))
        except ValueError as error:
            if isinstance(error, SweepTypeError) and given is None:
                raise source.error(
                    number,
                    f"the option line {error}, not one over frequency. Export a frequency sweep.",
                ) from None
            # A remark in the style of a script is harmless; a misspelt option line is not.
            if valid or re.search(r"\b([kmg]?hz|ri|ma|db)\b", text, re.IGNORECASE) is None:
                source.note(number, f"{quoted(text)} is not an option line and was skipped.")
            else:
                broken.append((number, str(error)))
    for number, options in valid[1:]:
        if options != valid[0][1] and number > found.row_lines[0]:
            raise source.error(
                number,
                "a different option line starts inside the data, as when two files are joined. "
                "Keep one sweep in a file.",
            )
    return valid, broken


def _options(found: Scan, source: Source, given: str | None) -> tuple[OptionLine, int | None]:
    valid, broken = _option_lines(found, source, given)
    if given is not None:
        try:
            options = parse_options(given)
        except ValueError as error:
            raise source.error(
                None, f'the given option line {error}. Write it as in "# GHz S RI R 50".'
            ) from None
        if broken or (valid and valid[0][1] != options):
            source.note(None, f"the given option line {quoted(given)} replaced the file's own.")
        return options, None
    if broken:
        raise source.error(
            broken[0][0], f"the option line {broken[0][1]}. Correct it, or give {GIVE_OPTION_LINE}."
        )
    if not valid or valid[0][0] > found.row_lines[0]:
        remedy = f"Add the line to the file, or give {GIVE_OPTION_LINE}."
        # An option line would put any other table's columns in Touchstone's order.
        if not (found.keywords or ports_in_name(source.name)):
            remedy = (
                f"Give {GIVE_COLUMNS}. Only if the columns are in Touchstone's order will "
                "--option-line and --port-count do."
            )
        raise source.error(
            found.row_lines[0],
            "numbers start with no option line before them, so their unit and format are "
            f"unknown. {remedy}",
        )
    first_line, first = valid[0]
    if other := next((number for number, options in valid if options != first), None):
        if not dict(found.option_lines)[first_line].strip("# \t"):
            raise source.error(
                first_line,
                f"an empty option line comes before the one on line {other}, and they differ. "
                f"Remove one, or give {GIVE_OPTION_LINE}.",
            )
        source.note(other, "this option line differs from the first, which is the one that counts.")
    return first, first_line


def _ports(keyword: Keyword | None, source: Source, port_count: int | None) -> int | None:
    declared = _count(keyword, source)
    if keyword and port_count is not None and declared != port_count:
        raise source.error(
            keyword.line,
            f"[Number of Ports] is {declared}, but the given port count is {port_count}. "
            "Leave the port count out.",
        )
    ports = declared or port_count or ports_in_name(source.name)
    if ports == 0:
        raise source.error(None, f"the name says 0 ports. Rename it, or give {GIVE_PORT_COUNT}.")
    if ports and ports > MAX_PORTS:
        raise too_many_ports(source, keyword.line if keyword else None, ports)
    return ports


def _count(keyword: Keyword | None, source: Source) -> int | None:
    if keyword is None:
        return None
    if not re.fullmatch(r"0*[1-9][0-9]{0,11}", keyword.argument):
        raise source.error(
            keyword.line,
            f"{keyword.spelling} is {quoted(keyword.argument)}. Make it a positive whole number.",
        )
    return int(keyword.argument)


def _choice(keyword: Keyword | None, choices: tuple[str, ...], source: Source) -> str | None:
    if keyword is None:
        return None
    value = keyword.argument.lower().replace(",", ".")
    if value not in choices:
        raise source.error(
            keyword.line,
            f"{keyword.spelling} is {quoted(keyword.argument)}. Use one of {', '.join(choices)}.",
        )
    return value
