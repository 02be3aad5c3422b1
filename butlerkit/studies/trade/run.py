"""Which cluster size serves the most users with this hardware?"""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit.antennas.shapes import Shape
from butlerkit.design.cautions import side_effects
from butlerkit.design.schema import is_condition
from butlerkit.execution.statistics import is_ahead
from butlerkit.hardware.station import Station
from butlerkit.report.tables import Row
from butlerkit.studies.shared import arguments
from butlerkit.studies.shared.differences import differences, for_link
from butlerkit.studies.shared.drops import SolvedHardware, run_cases
from butlerkit.studies.shared.levels import UserPowers
from butlerkit.studies.shared.pads import tuned
from butlerkit.studies.shared.study import Study, blamed, public
from butlerkit.studies.shared.sweeps import Sweep, swept
from butlerkit.studies.trade.candidates import CANDIDATE, ranking
from butlerkit.studies.trade.comparison import Label, SizeTrade, explanation, in_released_order
from butlerkit.studies.trade.options import TradeOptions
from butlerkit.studies.trade.pad_advice import pad_advice
from butlerkit.studies.trade.result import TradeResult
from butlerkit.studies.trade.view import reference_snr_index


@public(TradeOptions)
def trade(options: TradeOptions, study: Study) -> TradeResult:
    """Which cluster size serves the most users with this hardware?

    Every size runs on the same drops, as the ideal slicer and as the design's hardware. The best
    size then runs again with each cause of its shortfall made ideal. Several designs meet the same
    drops too, and are ranked.

    Returns
    -------
    TradeResult

    Examples
    --------
    >>> butlerkit.trade(sizes=[2, 8], snr_db=25, trials=10).best[0]["size"]
    8
    """
    powers = UserPowers.asked(options.snr_db, options.user_dbm, TradeOptions.snr_db)
    sizes, trials = arguments.sizes(options.sizes), arguments.trials(options.trials)
    # Each candidate reads the swept values, so they must outlast one reading.
    sweep = {
        key: arguments.listed(f"The sweep of {key}", v) for key, v in (options.sweep or {}).items()
    }
    comparisons = _comparisons(sweep, sizes, powers, study)
    count = min(each.station.trials(trials, options.usual("trials")) for each in comparisons)
    if len(powers.values) * sum(len(each.cases) ** 2 for each in comparisons) > 5_000_000:
        raise InputError("The study has too many points. Use fewer SNRs, sizes or swept values.")
    if count < 10:
        study.notes.warn(
            f"With only {count} drops the intervals are rough. Use more trials to decide."
        )
    study.provenance.options = {
        "sizes": sizes and [shape.as_option for shape in sizes],
        "snr_db": None if powers.in_dbm else powers.values,
        "user_dbm": powers.values if powers.in_dbm else None,
        "trials": count,
        "sweep": [point for point, _ in swept(study.design, sweep) if point],
    }
    differing = (
        differences(study, partial(for_link, in_dbm=powers.in_dbm)) if study.candidates else []
    )
    # The advice on pads is tested behind the rows' own matrices.
    compresses = any(each.station.design.front_end.compresses for each in comparisons)
    solved = SolvedHardware() if compresses else SolvedHardware(0)
    _simulate(comparisons, count, solved, study)
    rows: list[Row] = [row for each in comparisons for row in each.rows()]
    is_fair = not any(row["is_unfair"] for row in differing)
    front = [option for rivals in _comparable(comparisons) if is_fair for option in _front(rivals)]
    ranked = [*ranking(comparisons)] if study.candidates else []
    chosen = next((option for option in front if option.is_tied), None)
    leader = next((row for row in ranked if not row["behind"]), comparisons[0].point)
    explained = next(each for each in comparisons if each.point.items() <= leader.items())
    explained = chosen.comparison if chosen else explained
    label = chosen.label if chosen and chosen.served.any() else explained.explained
    results = {
        "sweep_keys": list(sweep),
        "rows": rows,
        "best": [row for each in comparisons for row in each.best()],
        "learned_rotations": [row for each in comparisons for row in each.learned()],
        "spectrum": [row for each in comparisons for row in each.spectrum()],
        "front": [option.row for option in front],
        **explanation(explained, label, study),
        "pad_advice": pad_advice(comparisons, count, solved, study),
        "ranking": ranked,
        "differences": differing,
    }
    return TradeResult(study.record(results if study.candidates else results | {"candidates": []}))


def _comparisons(
    sweep: Sweep, sizes: list[Shape] | None, powers: UserPowers, study: Study
) -> list[SizeTrade]:
    """Return one for each swept value of each candidate, whose name is then part of its point."""
    found: list[SizeTrade] = []
    for name, own in study.candidates.items() or [("", study)]:
        with blamed(name):
            own.notes.warn(*side_effects(own.design, [*(sweep or ())], in_dbm=powers.in_dbm))
            for point, design in swept(own.design, sweep):
                station = Station(design, own.loader)
                reference = reference_snr_index(
                    powers.snr_db(found[0].station if found else station)
                )
                named = {CANDIDATE: name} if name else {}
                found.append(SizeTrade(named | point, station, sizes, powers, reference))
    return found


def _simulate(
    comparisons: list[SizeTrade], trials: int, solved: SolvedHardware, study: Study
) -> None:
    candidates = [(case, each.station) for each in comparisons for case in each.cases.values()]
    cases = tuned(candidates, trials, study)
    in_turn = iter(cases)
    for each in comparisons:
        each.cases = {label: next(in_turn) for label in each.cases}
    for batch in run_cases(cases, trials, study, "Simulating drops", solved.score):
        scores = iter(batch)
        for each in comparisons:
            each.add([next(scores) for _ in each.cases])


def _comparable(comparisons: list[SizeTrade]) -> list[list[SizeTrade]]:
    """Group the swept designs that share their conditions, and so differ only in hardware."""
    keys = list(comparisons[0].point)
    lacks_power = CANDIDATE in keys and any(each.power_w is None for each in comparisons)
    if lacks_power or (keys and all(map(is_condition, keys))):
        return []
    groups: dict[str, list[SizeTrade]] = {}
    for each in comparisons:
        conditions = [each.point[key] for key in keys if is_condition(key)]
        groups.setdefault(str(conditions), []).append(each)
    return list(groups.values())


@dataclass(frozen=True)
class _Option:
    """One size of one design. It `is_tied` if the one that serves most is not clearly ahead."""

    comparison: SizeTrade
    label: Label
    served: Real  # on each drop, at the reference SNR
    is_tied: bool = False
    equals: int = 0  # how many other options of the same power tie with it

    @property
    def watts(self) -> float:
        return round(self.comparison.power_w or 0.0, 9)

    @property
    def simplicity(self) -> tuple[Label, float]:
        """A key that sorts the smallest size first, and then the fewest kinds of board."""
        return self.label, self.comparison.station.design.link.board_variants or math.inf

    @property
    def row(self) -> Row:
        ties = {"within_error": self.is_tied, "equals": self.equals}
        return in_released_order(self.comparison.reference_row(self.label) | ties)


def _front(comparisons: list[SizeTrade]) -> list[_Option]:
    """Return the options at the reference SNR that no cheaper one matches, from the cheapest on."""
    options = [
        _Option(each, label, each.served(label))
        for each in comparisons
        if each.power_w is not None and math.isfinite(each.power_w)
        for label in each.tied(each.reference_snr)
    ]
    options = [option for option in options if option.label[1] == "design"] or options
    if not options:
        return []
    most = max(options, key=lambda option: option.served.mean()).served
    step = 1 / comparisons[0].station.design.link.users
    count = sum(len(each.rivals) for each in comparisons)
    options = [replace(o, is_tied=not is_ahead(most, o.served, step, count)) for o in options]
    front: list[_Option] = []
    # A matrix is passive, so all sizes of one design take the same power.
    for _, alike in groupby(sorted(options, key=lambda o: o.watts), lambda o: o.watts):
        best = _simplest([*alike], step, count)
        if (
            not front
            or best.served.mean() > front[-1].served.mean() + 1e-12
            or (best.is_tied and not any(option.is_tied for option in front))
        ):
            front.append(best)
    return front


def _simplest(options: list[_Option], step: float, candidates: int) -> _Option:
    """Return the simplest, and then first, of equally costly options that tie with their best."""
    most = max(options, key=lambda option: option.served.mean()).served
    close = [option for option in options if option.is_tied] or [
        option for option in options if not is_ahead(most, option.served, step, candidates)
    ]
    return replace(min(close, key=lambda option: option.simplicity), equals=len(close) - 1)
