"""Checks of a study's own arguments, which are also the command's flags."""

import itertools
from collections.abc import Iterable
from typing import Any

from butlerkit._checks import checked_number, checked_whole, named
from butlerkit._errors import InputError
from butlerkit.antennas.shapes import Shape

MAX_TRIALS = 10_000_000
MAX_VALUES = 500
SNR_RANGE_DB = (-30.0, 100.0)


def whole(name: str, value: Any, low: int, high: int) -> int:
    return named(name, checked_whole, value, low, high)


def number(name: str, value: Any, low: float, high: float) -> float:
    return named(name, checked_number, value, low, high)


def trials(value: Any) -> int | None:
    return None if value is None else whole("trials", value, 1, MAX_TRIALS)


def share(name: str, value: Any) -> float:
    if isinstance(value, int | float) and 1 < value <= 100:
        raise InputError(f"{name} is {value:g}, but it is a share. Write {value / 100:g}.")
    return number(name, value, 1e-6, 1)


def listed(name: str, values: Any, least: int = 1) -> list[Any]:
    """One value or many, as a list of bounded length."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        return [values]
    result = list(itertools.islice(values, MAX_VALUES + 1))
    if not least <= len(result) <= MAX_VALUES:
        raise InputError(f"{name} must hold from {least} to {MAX_VALUES} values. Change the list.")
    return [value.item() if hasattr(value, "item") else value for value in result]


def snrs(values: Any) -> tuple[float, ...]:
    return tuple(sorted({number("snr_db", v, *SNR_RANGE_DB) for v in listed("snr_db", values)}))


def sizes(values: Any) -> list[Shape] | None:
    if values is None:
        return None
    return sorted({named("size", Shape.of, value) for value in listed("sizes", values)})
