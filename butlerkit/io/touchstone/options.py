"""The option line: frequency unit, parameter, number format and reference, in any order."""

import cmath
import re
from dataclasses import dataclass

from butlerkit._wording import quoted

UNITS_HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_FIELDS = {
    **dict.fromkeys(UNITS_HZ, "frequency unit"),
    **dict.fromkeys("syzhg", "parameter"),
    **dict.fromkeys(("ri", "ma", "db"), "format"),
}
_OTHER_UNITS = {
    **dict.fromkeys(("sec", "ms", "us", "µs", "μs", "ns", "ps"), "time"),
    **dict.fromkeys(("dbm", "mw", "w"), "power"),
}


class SweepTypeError(ValueError):
    """The option line is sound, but the first column is not a frequency."""


@dataclass(frozen=True)
class Options:
    unit_hz: float
    parameter: str
    format: str
    reference_ohm: tuple[complex, ...]  # empty where the line gives none


def parse_options(line: str, *, has_impedances: bool = False) -> Options:
    """Raises ValueError with the cause, for the caller to add the place.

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
    return Options(
        unit_hz=UNITS_HZ[found.get("frequency unit", "ghz")],
        parameter=found.get("parameter", "s"),
        format=found.get("format", "ma"),
        reference_ohm=tuple(reference or ()),
    )


def _check_sweep_unit(words: list[str]) -> None:
    """Seconds are spelt as the parameter S is, so they show as a second parameter."""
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
