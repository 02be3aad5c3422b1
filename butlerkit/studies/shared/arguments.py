"""Checks of a study's own arguments, which are also the command's flags."""

import itertools
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from butlerkit._checks import checked_number, checked_whole, named
from butlerkit._errors import InputError
from butlerkit.antennas.shapes import Shape

MAX_TRIALS = 10_000_000
MAX_VALUES = 500
MAX_KEYS = 64
SNR_RANGE_DB = (-30.0, 100.0)
LINK_SECTIONS = ("link", "front_end", "power", "learning")  # which a matrix's figures do not follow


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
    """Return one value or many as a list, and refuse a list that is too short or too long."""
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


def ends(name: str, values: Any, example: str) -> tuple[float, float]:
    found = [number(name, end, -1e9, 1e9) for end in listed(name, values)]
    if len(found) != 2 or found[0] == found[1]:
        raise InputError(f"{name} must be two different values, such as {example}.")
    return found[0], found[1]


def varied(vary: Any) -> dict[str, tuple[float, float] | None]:
    """Return each key with its range, from a mapping or from texts such as `KEY=LOW:HIGH`."""
    from butlerkit.design.edits import check_independent, key_path

    given = vary.items() if isinstance(vary, Mapping) else map(_with_range, listed("vary", vary))
    ranges: dict[str, tuple[float, float] | None] = {}
    for text, span in given:
        if (key := ".".join(key_path(text))) in ranges:
            raise InputError(f"vary names {key:.80} twice. Name each key once.")
        ranges[key] = None if span is None else ends(f"The range of {key:.80}", span, "0:3")
    if not 1 <= len(ranges) <= MAX_KEYS:
        raise InputError(f"vary must name from 1 to {MAX_KEYS} keys. Change the list.")
    check_independent(dict.fromkeys(ranges, 0))
    return ranges


def _with_range(item: Any) -> tuple[Any, list[float] | None]:
    if not isinstance(item, str) or "=" not in item:
        return item, None
    key, _, span = item.partition("=")
    with suppress(ValueError):
        low, high = span.split(":")
        return key, [float(low), float(high)]
    raise InputError(f"vary is {item!r:.80}. Write KEY or KEY=LOW:HIGH, as in hybrid.loss_db=0:3.")
