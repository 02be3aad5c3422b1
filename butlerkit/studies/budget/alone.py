"""One key's limit, with all others as designed. Every value is tried on the same draws."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise, product, takewhile
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import Notes
from butlerkit.antennas.shapes import Shape
from butlerkit.design import Design
from butlerkit.design.schema import key_facts
from butlerkit.execution.statistics import (
    FALSE_WINS,
    TAIL,
    half_width,
    is_ahead,
    leaders,
    share_interval,
)
from butlerkit.studies.budget.search import Crossing, Curve, Range, around_peak, first_crossing
from butlerkit.studies.budget.targets import Target, UsersServed, shares

# A few drops cannot show any fall clearly, so a plateau must also be level, and more than a step.
_FLAT_SHARE, _FLAT_POINTS = 0.05, 3
# In the target's heights: how closely samples must enclose an estimate, and its interval's ends.
_RESOLUTIONS = (0.03, 0.08, 0.08)

# The crossing of the mean, then those of the interval's lower and upper edges.
Crossings = list[Crossing | None]


@dataclass(frozen=True)
class _Point:
    """A point holds the share at one value of the key, and what the trials prove of it."""

    value: float
    share: float
    share_ci: list[float]
    sure_ci: list[float]  # wide enough that noise hardly ever puts it all on one side of a target
    is_top: bool  # no other value clearly has more


class Search:
    """A search samples each size's curve of the share against one key, over `span`."""

    def __init__(self, design: Design, key: str, span: Range, target: Target) -> None:
        self.design, self.key, self.span, self.target = design, key, span, target
        self.shares: dict[Shape, dict[float, Real]] = {}  # by size and value, for each trial
        self._units: dict[float, int] = {}  # in a trial, by value
        self._designs: dict[float, Design] = {}

    def at(self, value: float) -> Design:
        if value not in self._designs:
            self._designs[value] = self.design.with_values({self.key: value})
        return self._designs[value]

    def run(self, sizes: list[Shape], trials: int) -> None:
        """Sample the range, then around the limits and break-evens until they are enclosed."""
        self._sample(product(sizes, self.span.grid()), trials)
        if self.span.is_given:
            self._orient(sizes)
        for _ in range(self.target.rounds):
            probes = [(size, value) for size in sizes for value in self.limit_probes(size)]
            for below, size in pairwise(sizes) if self.has_rivals else ():
                probes += product((below, size), _probes(self.break_even(size, below)[1]))
            if not self._sample(probes, trials):
                break

    @property
    def has_rivals(self) -> bool:
        """Tell whether sizes are compared, as they are for users served but not for a yield."""
        return isinstance(self.target, UsersServed)

    def _sample(self, points: Iterable[tuple[Shape, float]], trials: int) -> bool:
        """Simulate the (size, value) points that are new. Returns whether there were any."""
        new = sorted({(s, v) for s, v in points if v not in self.shares.setdefault(s, {})})
        if new:
            variants = [(self.at(value), size) for size, value in new]
            found = self.target.margins(variants, range(trials), f"Searching {self.key}")
            for (size, value), margins in zip(new, found, strict=True):
                self.shares[size][value], self._units[value] = shares(margins), margins.shape[1]
        return bool(new)

    def _orient(self, sizes: list[Shape]) -> None:
        """Start a user's range at its better end: by the curves, or on a tie by the key's kind."""
        span = self.span
        first, last = (sum(self.curve(size)[end].share for size in sizes) for end in (0, -1))
        is_reversed = last > first
        if last == first:
            is_reversed = {
                "lower": span.best > span.worst,
                "higher": span.best < span.worst,
                "nearer 0": abs(span.best) > abs(span.worst),
                None: False,
            }[key_facts(self.key).better]
        if is_reversed:
            self.span = replace(span, best=span.worst, worst=span.best)

    def best_value(self, size: Shape) -> float:
        """Return the value at which the key costs nothing: the good end, or the top of a hump."""
        span, curve = self.span, self.curve(size)
        is_signed = key_facts(self.key).better == "nearer 0" or self.key.endswith(".offset")
        if is_signed and span.best * span.worst < 0:
            return 0.0
        if curve[0].is_top:
            return span.best
        most = max(point.share for point in curve)
        tops = [point.value for point in curve if point.share == most]
        return tops[(len(tops) - 1) // 2]

    def curve(self, size: Shape) -> list[_Point]:
        """Return a size's sampled points, ordered from the key's best value to its worst."""
        values = self._in_order(self.shares[size])
        table = np.array([self.shares[size][value] for value in values])
        tops, points = leaders(table, 1 / min(self._units[value] for value in values)), []
        for value, own, is_top in zip(values, table, tops, strict=True):
            seen = float(own.mean()), own.var(ddof=1), len(own), self._units[value]
            usual, sure = (share_interval(*seen, tail) for tail in (TAIL, FALSE_WINS / 2))
            points.append(_Point(value, seen[0], usual, sure, bool(is_top)))
        return points

    def sides(self, size: Shape) -> tuple[list[_Point], list[_Point]] | None:
        """Return the curve's two sides, from the first point that clearly meets the target.

        One side runs to the key's worst value, and the other back to its best.
        """
        curve = self.curve(size)
        first = next(
            (k for k, point in enumerate(curve) if point.sure_ci[0] >= self.target.share), None
        )
        return None if first is None else (curve[first:], curve[first::-1])

    def crossings(self, points: list[_Point]) -> Crossings:
        """Return where the mean and the edges of its interval first fall below the target."""
        rows = [(point.value, point.share, *point.share_ci) for point in points]
        return self._crossings(
            [[(r[0], self.target.height(r[k])) for r in rows] for k in (1, 2, 3)], True
        )

    def limit(self, side: list[_Point]) -> tuple[float | None, bool]:
        """Return a side's last value that meets the target, and whether any clearly misses it.

        If none does, the crossing of the mean is a matter of chance. Where the curve clearly falls
        that far, the limit is then the last value that is safe.
        """
        mean, safe, missed = self.crossings(side)
        falls = any(point.share < self.target.share and not point.is_top for point in side)
        if mean and ((missed and falls) or any(p.sure_ci[1] < self.target.share for p in side)):
            return mean.value, True
        return safe.value if safe and falls else None, False

    def limit_probes(self, size: Shape) -> list[float]:
        if sides := self.sides(size):
            onward, back = map(self.crossings, sides)
            return [*_probes(onward), *_probes([back[0], None, None])]
        curve = self.curve(size)
        heights = [(point.value, point.share) for point in curve]
        return [
            *_probes([None, None, self.crossings(curve)[2]]),
            *around_peak(heights, _RESOLUTIONS[0], whole=self.span.whole),
        ]

    def break_even(self, size: Shape, smaller: Shape) -> tuple[list[bool], Crossings]:
        """Return whether `size` leads at each value where the two differ clearly, and the turn."""
        rows: list[tuple[float, ...]] = []
        ahead: list[bool] = []
        values = self._in_order(self.shares[size].keys() & self.shares[smaller].keys())
        for value in values:
            own, other = self.shares[size][value], self.shares[smaller][value]
            lead = float((own - other).mean())
            reach = half_width((own - other).var(ddof=1), len(own))
            pair = (own, other) if lead > 0 else (other, own)
            if is_ahead(*pair, 1 / self._units[value], candidates=2):
                ahead.append(lead > 0)
            # Where neither size serves anyone, they tie without either having overtaken.
            if ahead and max(own.mean(), other.mean()) > 0.005:
                rows.append((value, lead, lead - reach, lead + reach))
        curves = [[(r[0], r[k]) for r in rows] for k in (1, 2, 3)]
        return ahead, self._crossings(curves, ahead[:1] == [True])

    def _crossings(self, curves: list[Curve], falling: bool) -> Crossings:
        return [first_crossing(curve, whole=self.span.whole, falling=falling) for curve in curves]

    def _in_order(self, values: Iterable[float]) -> list[float]:
        return sorted(values, reverse=self.span.best > self.span.worst)


def findings(search: Search, sizes: list[Shape], notes: Notes) -> dict[str, list[dict[str, Any]]]:
    """Return a result's `rows` and `curves` for this key."""
    measure, span = search.target.measure, search.span
    smaller = [None, *sizes[:-1]] if search.has_rivals else [None] * len(sizes)
    rows = [
        {"size": size.size}
        | _limit(search, size, notes)
        | _break_even(search, size, below)
        | _plateau(search, size)
        | {"shape": size.text, "against_shape": below and below.text, "key": search.key}
        | {"best_value": span.best, "worst_value": span.worst}
        for below, size in zip(smaller, sizes, strict=True)
    ]
    curves = [
        {"size": size.size, "value": each.value, measure: each.share}
        | {f"{measure}_ci": each.share_ci, "shape": size.text, "key": search.key}
        for size in sizes
        for each in search.curve(size)
    ]
    return {"rows": rows, "curves": curves}


def _probes(crossings: Crossings) -> list[float]:
    probes = (c.next_probe(step) for c, step in zip(crossings, _RESOLUTIONS, strict=True) if c)
    return [probe for probe in probes if probe is not None]


def _interval(crossings: Crossings, lower_edge_first: bool) -> list[float | None]:
    """Return a crossing's interval in rising order, with None for an end beyond the range."""
    ends = [crossing.value if crossing else None for crossing in crossings[1:]]
    return ends if lower_edge_first else ends[::-1]


def _limit(search: Search, size: Shape, notes: Notes) -> dict[str, Any]:
    curve, sides = search.curve(size), search.sides(size)
    means = [point.share for point in curve]
    limit = other = interval = None
    status, within_error = "none", any(point.sure_ci[1] >= search.target.share for point in curve)
    if sides:
        (limit, is_missed), (other, is_other_missed) = map(search.limit, sides)
        if limit is None and other is None:
            status, within_error = "all", any(p.share_ci[0] < search.target.share for p in curve)
        else:
            status = "limited"
            within_error = not ((limit is None or is_missed) and (other is None or is_other_missed))
        if limit is None:
            limit = search.span.worst
        else:
            interval = _interval(search.crossings(sides[0]), search.span.best < search.span.worst)
    if size.size > 1 and 0 < min(means) == max(means) < 1:
        what = "link" if search.has_rivals else "yield"
        notes.warn(f"{search.key} has no effect on the {what} at size {size}. Check the key.")
    return {
        "limit": limit,
        "limit_ci": interval,
        "other_limit": other,
        "status": status,
        "within_error": within_error,
        f"most_{search.target.measure}": max(means),
    }


def _plateau(search: Search, size: Shape) -> dict[str, Any]:
    """Return the flat range at the curve's top, and the first later value that clearly misses."""
    curve = search.curve(size)
    top = max(range(len(curve)), key=lambda place: curve[place].share)
    least = curve[top].share - _FLAT_SHARE
    flat = {
        point.value
        for side in (curve[top:], curve[top::-1])
        for point in takewhile(lambda point: point.is_top and point.share > least, side)
    }
    missed = (p.value for p in curve[top:] if p.sure_ci[1] < search.target.share and not p.is_top)
    is_flat = least > 0 and len(flat) >= min(_FLAT_POINTS, len(curve))
    return {"flat": [min(flat), max(flat)] if is_flat else None, "missed_at": next(missed, None)}


def _break_even(search: Search, size: Shape, smaller: Shape | None) -> dict[str, Any]:
    result: dict[str, Any] = {"against": smaller and smaller.size}
    result |= {"break_even": None, "break_even_ci": None}
    if smaller is None:
        return result | {"beats": None}
    ahead, crossings = search.break_even(size, smaller)
    if len(set(ahead)) < 2 or not crossings[0]:
        return result | {"beats": "tie" if not ahead else "always" if ahead[0] else "never"}
    below = ahead[0] == (search.span.best < search.span.worst)
    return result | {
        "break_even": crossings[0].value,
        "break_even_ci": _interval(crossings, below),
        "beats": "below" if below else "above",
    }
