"""Which cluster size serves the most users with this hardware?"""

import math
from dataclasses import replace
from typing import Any

from butlerkit._errors import InputError
from butlerkit._options import TradeOptions
from butlerkit.design.doubts import side_effects
from butlerkit.design.station import Station
from butlerkit.execution.statistics import paired_difference
from butlerkit.report.tables import Row
from butlerkit.report.trade import TradeResult
from butlerkit.report.trade_view import headline_place
from butlerkit.studies import arguments
from butlerkit.studies.causes import cause_rows
from butlerkit.studies.comparison import Comparison
from butlerkit.studies.drops import run_cases
from butlerkit.studies.levels import UserPowers, level_rows
from butlerkit.studies.rotations import trained
from butlerkit.studies.study import Study, public
from butlerkit.studies.sweeps import swept


@public(TradeOptions)
def trade(options: TradeOptions, study: Study) -> TradeResult:
    """Which cluster size serves the most users with this hardware?

    Every size runs on the same drops, as the ideal slicer and as the design's hardware. The best
    size then runs again with each cause of its shortfall made ideal.

    Returns
    -------
    TradeResult

    Examples
    --------
    >>> butlerkit.trade(sizes=[2, 8], snr_db=25, trials=10).best[0]["size"]
    8
    """
    powers = UserPowers.asked(options.snr_db, options.user_dbm, TradeOptions.snr_db)
    points = swept(study.design, options.sweep)
    sizes, trials = arguments.sizes(options.sizes), arguments.trials(options.trials)
    study.notes.warn(*side_effects(study.design, points[0][0], in_dbm=powers.in_dbm))
    stations = [Station(design, study.loader) for _, design in points]
    headline = headline_place(powers.snr_db(stations[0]))
    comparisons = [
        Comparison(point, station, sizes, powers, headline)
        for (point, _), station in zip(points, stations, strict=True)
    ]
    count = min(station.trials(trials, options.usual("trials")) for station in stations)
    if len(powers.values) * sum(len(each.cases) ** 2 for each in comparisons) > 5_000_000:
        raise InputError("The study has too many points. Use fewer SNRs, sizes or swept values.")
    if count < 10:
        study.notes.warn(
            f"With only {count} drops the intervals are rough. Use more trials to decide."
        )
    study.provenance.options = {
        "sizes": sizes,
        "snr_db": None if powers.in_dbm else powers.values,
        "user_dbm": powers.values if powers.in_dbm else None,
        "trials": count,
        "sweep": [point for point, _ in points if point],
    }
    for each in comparisons:
        each.cases = {name: trained(case, each.station, study) for name, case in each.cases.items()}
    cases = [case for each in comparisons for case in each.cases.values()]
    for batch in run_cases(cases, count, study, "Simulating drops"):
        scores = iter(batch)
        for each in comparisons:
            each.add([next(scores) for _ in each.cases])
    rows: list[list[Row]] = [list(each.rows()) for each in comparisons]
    front = _front(comparisons, rows)
    chosen = next((each for each, row in front if row["within_error"]), comparisons[0])
    results = {
        "sweep_keys": list(points[0][0]),
        "rows": [row for own in rows for row in own],
        "best": [row for each in comparisons for row in each.best()],
        "learned_rotations": [row for each in comparisons for row in each.learned()],
        "spectrum": [row for each in comparisons for row in each.spectrum()],
        "front": [row for _, row in front],
        **_explanation(chosen, study),
    }
    return TradeResult(study.record(results))


def _explanation(comparison: Comparison, study: Study) -> dict[str, Any]:
    """The causes and the levels of one size at the headline."""
    label, at = comparison.explained, comparison.headline
    case = replace(comparison.cases[label], snr_db=(comparison.snr_db[at],))
    served = comparison.served(label)
    where = {"size": label[0], "snr_db": case.snr_db[0], "user_dbm": comparison.user_dbm[at]}
    found = {
        "causes": cause_rows(case, served, study) if label[1] == "design" else [],
        "levels": level_rows(case, comparison.station, len(served), study),
    }
    return {name: [row | where | comparison.point for row in rows] for name, rows in found.items()}


def _front(comparisons: list[Comparison], rows: list[list[Row]]) -> list[tuple[Comparison, Row]]:
    """The rows at the headline that no cheaper one matches, from the cheapest on."""
    options = []
    for each, own in zip(comparisons, rows, strict=True):
        # A matrix is passive, so all sizes of one design take the same power.
        best = each.ranked(each.headline)[0]
        if each.power_w is not None and math.isfinite(each.power_w):
            options.append((each, own[each.headline * len(each.cases) + each.rivals[best]]))
    options = [option for option in options if option[1]["hardware"] == "design"] or options
    options.sort(key=lambda option: _cost_order(option[1]))
    front = options[:1]
    for each, row in options:
        if row["served"] > front[-1][1]["served"] + 1e-12:
            front.append((each, row))
    served = [each.served((row["size"], row["hardware"])) for each, row in front]
    marked: list[tuple[Comparison, Row]] = []
    for (each, row), shares in zip(front, served, strict=True):
        _, (low, _) = paired_difference(served[-1], shares, each.station.design.link.users)
        marked.append((each, {**row, "within_error": low <= 0}))
    return marked


def _cost_order(row: Row) -> tuple[float, float, int]:
    return round(row["power_w"], 9), -round(row["served"], 12), row["size"]
