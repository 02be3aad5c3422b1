"""How bad may this part be? Every value is tried on the same drops and the same draws."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise, product, takewhile
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit.antennas.shapes import Shape
from butlerkit.design import Design
from butlerkit.design.cautions import side_effects
from butlerkit.execution.statistics import (
    FALSE_WINS,
    TAIL,
    half_width,
    is_ahead,
    leaders,
    share_interval,
)
from butlerkit.hardware.station import Station
from butlerkit.studies.budget.options import BudgetOptions
from butlerkit.studies.budget.result import BudgetResult
from butlerkit.studies.budget.search import (
    Crossing,
    Curve,
    Range,
    around_peak,
    first_crossing,
    search_range,
)
from butlerkit.studies.shared import arguments
from butlerkit.studies.shared.drops import SERVED, Case, all_drops
from butlerkit.studies.shared.levels import UserPowers
from butlerkit.studies.shared.pads import tuned
from butlerkit.studies.shared.study import Study, public

_MAX_ROUNDS = 8
# A few drops cannot show any fall clearly, so a plateau must also be level, and more than a step.
_FLAT_SHARE, _FLAT_POINTS = 0.05, 3
# In share served: how closely samples must enclose an estimate, and the ends of its interval.
_RESOLUTIONS = (0.03, 0.08, 0.08)

# The crossing of the mean, then those of the interval's lower and upper edges.
Crossings = list[Crossing | None]


@dataclass(frozen=True)
class _Point:
    """The share served at one value, and what the drops prove of it."""

    value: float
    served: float
    served_ci: list[float]
    sure_ci: list[float]  # wide enough that noise hardly ever puts it all on one side of a target
    is_top: bool  # no other value clearly serves more


class _Search:
    def __init__(
        self, design: Design, key: str, span: Range, target: float, power: UserPowers, study: Study
    ) -> None:
        self.design, self.key, self.span, self.target = design, key, span, target
        self.power, self.study = power, study
        self.served: dict[Shape, dict[float, Real]] = {}  # by size and value, for each drop
        self._stations: dict[float, Station] = {}

    def station(self, value: float) -> Station:
        if value not in self._stations:
            self._stations[value] = Station(
                self.design.with_values({self.key: value}), self.study.loader
            )
        return self._stations[value]

    def sample(self, points: Iterable[tuple[Shape, float]], trials: int) -> bool:
        """Simulate the (size, value) points that are new. Returns whether there were any."""
        new = sorted({(s, v) for s, v in points if v not in self.served.setdefault(s, {})})
        cases = tuned(
            [self._case(size, self.station(value)) for size, value in new], trials, self.study
        )
        if new:
            scores = all_drops(cases, trials, self.study, f"Searching {self.key}")
            for (size, value), each in zip(new, scores, strict=True):
                self.served[size][value] = each[:, SERVED, 0, 0]
        return bool(new)

    def refine(self, sizes: list[Shape], trials: int) -> None:
        """Sample around the limits and the break-even points until they are enclosed."""
        for _ in range(_MAX_ROUNDS):
            probes = [(size, value) for size in sizes for value in self.limit_probes(size)]
            for below, size in pairwise(sizes):
                probes += product((below, size), _probes(self.break_even(size, below)[1]))
            if not self.sample(probes, trials):
                break

    def _case(self, size: Shape, station: Station) -> tuple[Case, Station]:
        return Case.of(station, station.built_clusters(size), self.power.snr_db(station)), station

    def curve(self, size: Shape) -> list[_Point]:
        """The points from the best value on."""
        values = self._in_order(self.served[size])
        shares = np.array([self.served[size][value] for value in values])
        tops, points = leaders(shares, 1 / min(map(self._users, values))), []
        for value, served, is_top in zip(values, shares, tops, strict=True):
            seen = float(served.mean()), served.var(ddof=1), len(served), self._users(value)
            usual, sure = (share_interval(*seen, tail) for tail in (TAIL, FALSE_WINS / 2))
            points.append(_Point(value, seen[0], usual, sure, bool(is_top)))
        return points

    def sides(self, size: Shape) -> tuple[list[_Point], list[_Point]] | None:
        """The points from the first that clearly meets the target, to the worst and to the best."""
        curve = self.curve(size)
        first = next((k for k, point in enumerate(curve) if point.sure_ci[0] >= self.target), None)
        return None if first is None else (curve[first:], curve[first::-1])

    def crossings(self, points: list[_Point]) -> Crossings:
        """Where the mean and the edges of its interval first fall below the target."""
        rows = [(point.value, point.served, *point.served_ci) for point in points]
        return self._crossings(
            [[(r[0], r[k] - self.target) for r in rows] for k in (1, 2, 3)], True
        )

    def limit(self, side: list[_Point]) -> tuple[float | None, bool]:
        """The last value on this side that meets the target, and whether any clearly misses it.

        If none does, the crossing of the mean is a matter of chance. Where the curve clearly falls
        that far, the limit is then the last value that is safe.
        """
        mean, safe, missed = self.crossings(side)
        falls = any(point.served < self.target and not point.is_top for point in side)
        if mean and ((missed and falls) or any(p.sure_ci[1] < self.target for p in side)):
            return mean.value, True
        return safe.value if safe and falls else None, False

    def limit_probes(self, size: Shape) -> list[float]:
        if sides := self.sides(size):
            onward, back = map(self.crossings, sides)
            return [*_probes(onward), *_probes([back[0], None, None])]
        curve = self.curve(size)
        shares = [(point.value, point.served) for point in curve]
        return [
            *_probes([None, None, self.crossings(curve)[2]]),
            *around_peak(shares, _RESOLUTIONS[0], whole=self.span.whole),
        ]

    def break_even(self, size: Shape, smaller: Shape) -> tuple[list[bool], Crossings]:
        """Whether `size` is ahead at each value where the two clearly differ, and the turn."""
        rows: list[tuple[float, ...]] = []
        ahead: list[bool] = []
        values = self._in_order(self.served[size].keys() & self.served[smaller].keys())
        for value in values:
            own, other = self.served[size][value], self.served[smaller][value]
            lead = float((own - other).mean())
            reach = half_width((own - other).var(ddof=1), len(own))
            pair = (own, other) if lead > 0 else (other, own)
            if is_ahead(*pair, 1 / self._users(value), candidates=2):
                ahead.append(lead > 0)
            # Where neither size serves anyone, they tie without either having overtaken.
            if ahead and max(own.mean(), other.mean()) > 0.005:
                rows.append((value, lead, lead - reach, lead + reach))
        curves = [[(r[0], r[k]) for r in rows] for k in (1, 2, 3)]
        return ahead, self._crossings(curves, ahead[:1] == [True])

    def _users(self, value: float) -> int:
        return self.station(value).design.link.users

    def _crossings(self, curves: list[Curve], falling: bool) -> Crossings:
        return [first_crossing(curve, whole=self.span.whole, falling=falling) for curve in curves]

    def _in_order(self, values: Iterable[float]) -> list[float]:
        return sorted(values, reverse=self.span.best > self.span.worst)


@public(BudgetOptions)
def budget(options: BudgetOptions, study: Study) -> BudgetResult:
    """For each size, the worst value of a design key that still serves a share of the users.

    Returns
    -------
    BudgetResult

    Examples
    --------
    >>> result = butlerkit.budget(vary="hybrid.loss_db", sizes=8, between=[0, 2], trials=10)
    >>> result.rows[0]["status"]
    'limited'
    """
    design, vary, between = study.design, options.vary, options.between
    power = UserPowers.one(options.snr_db, options.user_dbm, BudgetOptions.snr_db)
    target = arguments.share("served", options.served)
    span = search_range(design, vary, between, power, study.loader)
    search = _Search(design, vary, span, target, power, study)
    study.notes.warn(*side_effects(design, [vary], in_dbm=power.in_dbm))
    stations = [search.station(value) for value in span.grid()]
    # The key may move the noise, and with it whichever of the two was not given.
    levels = {"snr_db": _common(map(power.snr_db, stations))}
    levels["user_dbm"] = _common(map(power.user_dbm, stations))
    chosen = stations[0].sizes(arguments.sizes(options.sizes))
    count = stations[0].trials(arguments.trials(options.trials), options.usual("trials"))
    if count < 2:
        raise InputError("A budget needs at least 2 trials for its uncertainty. Give more.")
    study.provenance.options = {
        "vary": vary,
        "served": target,
        "snr_db": None if power.in_dbm else power.values[0],
        "user_dbm": power.values[0] if power.in_dbm else None,
        "sizes": [shape.as_option for shape in chosen],
        "between": [span.best, span.worst],
        "trials": count,
    }
    search.sample(((size, value) for size in chosen for value in span.grid()), count)
    if between is not None:
        first, last = (sum(search.curve(size)[end].served for size in chosen) for end in (0, -1))
        search.span = replace(span, best=span.worst, worst=span.best) if last > first else span
    search.refine(chosen, count)
    results = {"key": vary, "target": target, **levels, "trials": count}
    return BudgetResult(study.record(results | _findings(search, chosen)))


def _findings(search: _Search, sizes: list[Shape]) -> dict[str, Any]:
    rows = [
        {"size": size.size}
        | _limit(search, size)
        | _break_even(search, size, below)
        | _plateau(search, size)
        | {"shape": size.text, "against_shape": below and below.text}
        for below, size in zip([None, *sizes], sizes, strict=False)
    ]
    curves = [
        {"size": size.size, "value": each.value, "served": each.served, "served_ci": each.served_ci}
        | {"shape": size.text}
        for size in sizes
        for each in search.curve(size)
    ]
    ends = {"best_value": search.span.best, "worst_value": search.span.worst}
    return ends | {"rows": rows, "curves": curves}


def _common(values: Iterable[tuple[float | None, ...]]) -> float | None:
    (first,), *others = set(values)
    return None if others else first


def _probes(crossings: Crossings) -> list[float]:
    probes = (c.next_probe(step) for c, step in zip(crossings, _RESOLUTIONS, strict=True) if c)
    return [probe for probe in probes if probe is not None]


def _interval(crossings: Crossings, lower_edge_first: bool) -> list[float | None]:
    """In rising order. An end that lies beyond the range searched is `None`."""
    ends = [crossing.value if crossing else None for crossing in crossings[1:]]
    return ends if lower_edge_first else ends[::-1]


def _limit(search: _Search, size: Shape) -> dict[str, Any]:
    curve, sides = search.curve(size), search.sides(size)
    means = [point.served for point in curve]
    limit = other = interval = None
    status, within_error = "none", any(point.sure_ci[1] >= search.target for point in curve)
    if sides:
        (limit, is_missed), (other, is_other_missed) = map(search.limit, sides)
        if limit is None and other is None:
            status, within_error = "all", any(p.served_ci[0] < search.target for p in curve)
        else:
            status = "limited"
            within_error = not ((limit is None or is_missed) and (other is None or is_other_missed))
        if limit is None:
            limit = search.span.worst
        else:
            interval = _interval(search.crossings(sides[0]), search.span.best < search.span.worst)
    if size.size > 1 and 0 < min(means) == max(means) < 1:
        search.study.notes.warn(
            f"{search.key} has no effect on the link at size {size}. Check the key."
        )
    return {
        "limit": limit,
        "limit_ci": interval,
        "other_limit": other,
        "status": status,
        "within_error": within_error,
        "most_served": max(means),
    }


def _plateau(search: _Search, size: Shape) -> dict[str, Any]:
    """Where the curve is flat about its top, and the first value past it that clearly misses."""
    curve = search.curve(size)
    top = max(range(len(curve)), key=lambda place: curve[place].served)
    least = curve[top].served - _FLAT_SHARE
    flat = {
        point.value
        for side in (curve[top:], curve[top::-1])
        for point in takewhile(lambda point: point.is_top and point.served > least, side)
    }
    missed = (p.value for p in curve[top:] if p.sure_ci[1] < search.target and not p.is_top)
    is_flat = least > 0 and len(flat) >= min(_FLAT_POINTS, len(curve))
    return {"flat": [min(flat), max(flat)] if is_flat else None, "missed_at": next(missed, None)}


def _break_even(search: _Search, size: Shape, smaller: Shape | None) -> dict[str, Any]:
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
