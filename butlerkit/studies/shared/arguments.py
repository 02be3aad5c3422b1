"""Checks of a study's own arguments, and the designs that a sweep of keys stands for."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

from butlerkit._checks import checked_number, checked_whole, named
from butlerkit._errors import InputError
from butlerkit.design import Design, as_json
from butlerkit.design.edits import check_independent
from butlerkit.design.schema import owner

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


def sizes(values: Any) -> list[int] | None:
    if values is None:
        return None
    return sorted({whole("size", value, 1, 4096) for value in listed("sizes", values)})


Sweep = Mapping[str, Iterable[Any]] | None


def _distinct(key: str, values: Any) -> list[Any]:
    """Rows are told apart by the value as JSON shows it, which for a network is its name."""
    given = listed(f"The sweep of {key}", values)
    shown = [as_json(value) for value in given]
    for place, value in enumerate(shown):
        if value in shown[:place]:
            raise InputError(
                f"The sweep of {key} holds {value!s:.60} twice. Give each value once, and each "
                "network its own name."
            )
    return given


def swept(design: Design, sweep: Sweep) -> list[tuple[dict[str, Any], Design]]:
    """Every combination of the swept values, with its design. No sweep is one combination."""
    axes = {key: _distinct(key, values) for key, values in (sweep or {}).items()}
    count = math.prod(map(len, axes.values()))
    if count > MAX_VALUES:
        raise InputError(f"The sweep has {count} combinations. Keep it to {MAX_VALUES}.")
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    for point in points:
        check_independent(point)
    return [(point, design.with_values(point) if point else design) for point in points]


def idle_sweeps(
    keys: Iterable[str], rows: list[dict[str, Any]], verdicts: Mapping[str, str]
) -> dict[str, str]:
    """Find the swept keys whose values all give the same rows, unless a verdict says why."""
    idle = {}
    for key in keys:
        by_value: dict[str, list[Any]] = {}
        for row in rows:
            by_value.setdefault(str(row[key]), []).append([v for k, v in row.items() if k != key])
        first, *others = by_value.values()
        if others and all(_alike(first, each) for each in others) and not verdicts.get(owner(key)):
            idle[key] = "all of its swept values give the same rows"
    return idle


def _alike(one: Any, other: Any) -> bool:
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_alike, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, abs_tol=1e-9)
    return bool(one == other)
