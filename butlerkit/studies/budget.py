"""How bad may this part be? Every value is tried on the same drops and the same draws."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit._options import BudgetOptions
from butlerkit.design import Design
from butlerkit.design.doubts import side_effects
from butlerkit.design.station import Station
from butlerkit.execution.statistics import half_width, share_interval
from butlerkit.report.budget import BudgetResult
from butlerkit.studies import arguments
from butlerkit.studies.budget_ranges import Range, search_range
from butlerkit.studies.drops import SERVED, Case, all_drops
from butlerkit.studies.levels import UserPowers
from butlerkit.studies.rotations import trained
from butlerkit.studies.search import Crossing, Curve, around_peak, first_crossing
from butlerkit.studies.study import Study, public

_MAX_ROUNDS = 8
# In share served: how closely samples must enclose an estimate, and the ends of its interval.
_RESOLUTIONS = (0.03, 0.08, 0.08)

# The crossing of the mean, then those of the interval's lower and upper edges.
Crossings = list[Crossing | None]


class _Search:
    def __init__(
        self,
        design: Design,
        key: str,
        span: Range,
        target: float,
        power: UserPowers,
        study: Study,
    ) -> None:
        self.design, self.key, self.span, self.target = design, key, span, target
        self.power, self.study = power, study
        self.served: dict[int, dict[float, Real]] = {}  # by size and value, for each drop
        self._stations: dict[float, Station] = {}

    def station(self, value: float) -> Station:
        if value not in self._stations:
            self._stations[value] = Station(
                self.design.with_values({self.key: value}), self.study.loader
            )
        return self._stations[value]

    def sample(self, points: Iterable[tuple[int, float]], trials: int) -> bool:
        """Simulate the (size, value) points that are new. Returns whether there were any."""
        new = sorted({(s, v) for s, v in points if v not in self.served.setdefault(s, {})})
        cases = [self._case(size, self.station(value)) for size, value in new]
        if new:
            scores = all_drops(cases, trials, self.study, f"Searching {self.key}")
            for (size, value), each in zip(new, scores, strict=True):
                self.served[size][value] = each[:, SERVED, 0, 0]
        return bool(new)

    def _case(self, size: int, station: Station) -> Case:
        case = Case.of(station, station.built_clusters(size), self.power.snr_db(station))
        return trained(case, station, self.study)

    def curve(self, size: int) -> list[tuple[float, float, float, float]]:
        """(value, served, low, high) from the best value on."""
        rows = []
        for value in self._in_order(self.served[size]):
            served, users = self.served[size][value], self.station(value).design.link.users
            low, high = share_interval(served.mean(), served.var(ddof=1), len(served), users)
            rows.append((value, float(served.mean()), low, high))
        return rows

    def limit(self, size: int, falling: bool = True) -> Crossings:
        rows = self.curve(size)
        curves = [[(r[0], r[k] - self.target) for r in rows] for k in (1, 2, 3)]
        return self._crossings(curves, falling)

    def other_limit(self, size: int) -> Crossing | None:
        """Where the target is first met, if the best end of the range misses it."""
        return self.limit(size, falling=False)[0] if self.curve(size)[0][1] < self.target else None

    def limit_probes(self, size: int) -> list[float]:
        gaps = [(value, served - self.target) for value, served, *_ in self.curve(size)]
        return [
            *_probes(self.limit(size)),
            *_probes([self.other_limit(size), None, None]),
            *around_peak(gaps, _RESOLUTIONS[0], whole=self.span.whole),
        ]

    def break_even(self, size: int, smaller: int) -> tuple[bool | None, Crossings]:
        """Whether `size` is ahead where the two first differ clearly, and where that turns."""
        rows: list[tuple[float, ...]] = []
        for value in self._in_order(self.served[size].keys() & self.served[smaller].keys()):
            own, other = self.served[size][value], self.served[smaller][value]
            lead, reach = (
                float((own - other).mean()),
                half_width((own - other).var(ddof=1), len(own)),
            )
            # Where neither size serves anyone, they tie without either having overtaken.
            if max(own.mean(), other.mean()) > 0.005 and (rows or abs(lead) > reach):
                rows.append((value, lead, lead - reach, lead + reach))
        if not rows:
            return None, [None] * 3
        ahead = rows[0][1] > 0
        return ahead, self._crossings([[(r[0], r[k]) for r in rows] for k in (1, 2, 3)], ahead)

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
    >>> result = butlerkit.budget(vary="hybrid.loss_db", sizes=8, between=[0, 2], trials=4)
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
    chosen, count = (
        stations[0].sizes(arguments.sizes(options.sizes)),
        stations[0].trials(arguments.trials(options.trials), options.usual("trials")),
    )
    if count < 2:
        raise InputError("A budget needs at least 2 trials for its uncertainty. Give more.")
    study.provenance.options = {
        "vary": vary,
        "served": target,
        "snr_db": None if power.in_dbm else power.values[0],
        "user_dbm": power.values[0] if power.in_dbm else None,
        "sizes": chosen,
        "between": [span.best, span.worst],
        "trials": count,
    }
    search.sample(((size, value) for size in chosen for value in span.grid()), count)
    if between is not None:
        first, last = (sum(search.curve(size)[end][1] for size in chosen) for end in (0, -1))
        search.span = replace(span, best=span.worst, worst=span.best) if last > first else span
    smaller = {size: below for below, size in pairwise(chosen)}
    for _ in range(_MAX_ROUNDS):
        probes = [(size, value) for size in chosen for value in search.limit_probes(size)]
        for pair in smaller.items():
            probes += [(size, v) for v in _probes(search.break_even(*pair)[1]) for size in pair]
        if not search.sample(probes, count):
            break
    record = study.record(
        {
            "key": vary,
            "target": target,
            **levels,
            "trials": count,
            "best_value": search.span.best,
            "worst_value": search.span.worst,
            "rows": [
                {"size": size} | _limit(search, size) | _break_even(search, size, smaller.get(size))
                for size in chosen
            ],
            "curves": [
                {"size": size, "value": value, "served": mean, "served_ci": interval}
                for size in chosen
                for value, mean, *interval in search.curve(size)
            ],
        }
    )
    return BudgetResult(record)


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


def _limit(search: _Search, size: int) -> dict[str, Any]:
    crossings, curve = search.limit(size), search.curve(size)
    _, means, lows, highs = zip(*curve, strict=True)
    other = search.other_limit(size)
    limit, status, within_error = None, "none", max(highs) >= search.target
    if crossings[0] or other:
        limit = crossings[0].value if crossings[0] else search.span.worst
        status, within_error = "limited", False
    elif means[0] >= search.target:
        limit, status, within_error = search.span.worst, "all", min(lows) < search.target
    if size > 1 and 0 < min(means) == max(means) < 1:
        search.study.notes.warn(
            f"{search.key} has no effect on the link at size {size}. Check the key."
        )
    interval = _interval(crossings, search.span.best < search.span.worst) if crossings[0] else None
    return {
        "limit": limit,
        "limit_ci": interval,
        "other_limit": other and other.value,
        "status": status,
        "within_error": within_error,
        "most_served": max(means),
    }


def _break_even(search: _Search, size: int, smaller: int | None) -> dict[str, Any]:
    result: dict[str, Any] = {"against": smaller, "break_even": None, "break_even_ci": None}
    if smaller is None:
        return result | {"beats": None}
    ahead, crossings = search.break_even(size, smaller)
    if not crossings[0]:
        return result | {"beats": {None: "tie", True: "always", False: "never"}[ahead]}
    below = ahead == (search.span.best < search.span.worst)
    return result | {
        "break_even": crossings[0].value,
        "break_even_ci": _interval(crossings, below),
        "beats": "below" if below else "above",
    }
