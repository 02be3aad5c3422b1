"""The designs that a sweep of keys stands for."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

from butlerkit._errors import InputError
from butlerkit.design import Design, as_json
from butlerkit.design.edits import check_independent
from butlerkit.studies.arguments import MAX_VALUES, listed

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
