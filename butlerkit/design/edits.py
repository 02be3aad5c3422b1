"""Set dotted keys in a design's tables, with the same result in whatever order they come."""

import numbers
from collections.abc import Mapping
from itertools import combinations
from typing import Any

from butlerkit._errors import InputError
from butlerkit.design.fields import DEFAULT_CENTER_GHZ, MAX_DEPTH, SPREADS

KeyPath = tuple[str, ...]

# Two ways to give one number. Setting one of them replaces the other.
_ALTERNATIVES: tuple[set[KeyPath], ...] = (
    {("link", "jammer_db"), ("link", "jammer_dbm")},
    {("front_end", "lna_p1db_dbm"), ("front_end", "lna_iip3_dbm")},
    {("front_end", "backend_p1db_dbm"), ("front_end", "backend_iip3_dbm")},
)


def key_path(key: Any) -> KeyPath:
    if not isinstance(key, str) or key.count(".") >= MAX_DEPTH:
        raise InputError(f"{key!r:.60} is not a design key. Write it as in hybrid.loss_db.")
    return tuple(name.strip() for name in key.split("."))


def changed(data: dict[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """Set dotted keys in a design's tables, and return the tables.

    A whole table or number is set first, so that a key inside it is never erased.
    """
    changes = {key_path(key): value for key, value in values.items()}
    spreads = [path for path, value in changes.items() if path[-1] in SPREADS and value is not None]
    for first, second in combinations(sorted(spreads), 2):
        if first[:-1] == second[:-1]:
            raise InputError(
                f"{'.'.join(first)} and {'.'.join(second)} are both set, but a number has one "
                "spread. Keep one."
            )
    for pair in _ALTERNATIVES:
        given = {path for path in pair if changes.get(path) is not None}
        if given == pair:
            names = " and ".join(".".join(path) for path in sorted(pair))
            raise InputError(f"{names} are both set, but give the same number. Keep one.")
        for path in pair - given if given else ():
            _remove(data, path)
    # A coupler starts from the hybrid as it is after the changes.
    for path in sorted(changes, key=lambda path: (path[0] == "coupler", path)):
        if changes[path] is None:
            _remove(data, path)
            continue
        if path == ("center_ghz",) and ("band_ghz",) not in changes:
            _carry_band(data, changes[path])
        _set(data, path, changes[path])
    return data


def check_independent(values: Mapping[str, Any]) -> None:
    """Refuse swept or varied keys of which one would overwrite another."""
    changes = {key_path(key): value for key, value in values.items()}
    for outer, inner in combinations(sorted(changes), 2):
        if inner[: len(outer)] == outer and _gives(changes[outer], inner[len(outer) :]):
            raise InputError(
                f"{'.'.join(outer)} and {'.'.join(inner)} set the same number. Keep one."
            )


def _gives(value: Any, path: KeyPath) -> bool:
    if not path:
        return True
    if not isinstance(value, Mapping):
        return path == ("nominal",)
    rivals = SPREADS if path[0] in SPREADS else path[:1]
    return any(name in value and _gives(value[name], path[1:]) for name in rivals)


def _set(data: dict[str, Any], path: KeyPath, value: Any) -> None:
    *parents, name = path
    if len(parents) == 2 and parents[0] == "coupler":
        _inherit(data, parents[1])
    table = data
    for parent in parents:
        inner = table.get(parent, {})
        # A plain number grows into a distribution about itself.
        table[parent] = dict(inner) if isinstance(inner, dict) else {"nominal": inner}
        table = table[parent]
    for spread in SPREADS if name in SPREADS else ():
        table.pop(spread, None)
    table[name] = value


def _remove(data: dict[str, Any], path: KeyPath) -> None:
    """Remove a key without adding its section: an empty [crossover] would change the layout."""
    table = data
    for parent in path[:-1]:
        if not isinstance(table.get(parent), dict):
            return
        table[parent] = dict(table[parent])
        table = table[parent]
    table.pop(path[-1], None)


def _inherit(data: dict[str, Any], name: str) -> None:
    """Start a coupler's distribution from the hybrid's, so that one part of it can be changed."""
    hybrid, coupler = data.get("hybrid", {}), data.get("coupler", {})
    are_tables = isinstance(hybrid, dict) and isinstance(coupler, dict)
    if are_tables and name in hybrid and "file" not in hybrid:
        data["coupler"] = {name: hybrid[name]} | coupler


def _carry_band(data: dict[str, Any], center_ghz: Any) -> None:
    """Move the band along with a centre that leaves it, keeping its fractional width."""
    band = data.get("band_ghz")
    if band and isinstance(center_ghz, numbers.Real) and not band[0] <= center_ghz <= band[1]:
        ratio = center_ghz / data.get("center_ghz", DEFAULT_CENTER_GHZ)
        data["band_ghz"] = [float(f"{edge * ratio:.12g}") for edge in band]
