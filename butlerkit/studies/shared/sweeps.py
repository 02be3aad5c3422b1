"""The designs that a sweep of keys stands for."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

from butlerkit._errors import InputError
from butlerkit.design import Design, as_json
from butlerkit.design.edits import check_independent
from butlerkit.design.schema import owner
from butlerkit.studies.shared.arguments import MAX_VALUES, listed

Sweep = Mapping[str, Iterable[Any]] | None


def _distinct(key: str, values: Any) -> list[Any]:
    """Return a sweep's values as a list, and refuse any that is given twice.

    Rows are told apart by the value as JSON shows it, which for a network is its name.
    """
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
    """List each combination of the swept values as JSON, with its design. No sweep gives one."""
    axes = {key: _distinct(key, values) for key, values in (sweep or {}).items()}
    count = math.prod(map(len, axes.values()))
    if count > MAX_VALUES:
        raise InputError(f"The sweep has {count} combinations. Keep it to {MAX_VALUES}.")
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    for point in points:
        check_independent(point)
    return [(as_json(point), design.with_values(point) if point else design) for point in points]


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
