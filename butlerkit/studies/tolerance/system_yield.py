"""Tolerances judged by the users that a manufactured base station serves."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import fdtri, ndtr, ndtri, stdtrit

from butlerkit._arrays import Mask, Real
from butlerkit._errors import InputError
from butlerkit.antennas.shapes import Shape
from butlerkit.design import Design, nominal, value_at
from butlerkit.execution.statistics import TAIL, half_width, share_interval, yield_interval
from butlerkit.hardware.clusters import BuiltClusters
from butlerkit.hardware.matrices import Hardware
from butlerkit.hardware.station import Station
from butlerkit.parts.hybrids import Hybrid
from butlerkit.parts.shifters import Feed, PhaseShifter, Rotation
from butlerkit.parts.tolerances import Sample, draw
from butlerkit.studies.shared import arguments
from butlerkit.studies.shared.drops import SERVED, Case, all_drops
from butlerkit.studies.shared.levels import UserPowers
from butlerkit.studies.shared.pads import tuned
from butlerkit.studies.shared.study import Study
from butlerkit.studies.tolerance.options import ToleranceOptions

_DROPS_FOR_A_SLOPE = 5
_NEAR_ERRORS = 5  # in standard errors, so that it takes in all of a group of like stations
_LARGEST_VARIANCE = 0.25  # of any share
_MEAN_DROPS_FACTOR, _FURTHER_DROPS_FACTOR = 10, 20
_SURVEYED_STATIONS, _SURVEY_DROPS = 300, 40
_SIGMAS_DEG = (0.0, 2.0, 4.0, 7.0, 10.0, 15.0, 20.0)
_LOSSES_DB = (0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0)


class StationMeans:
    """Each station's share served over all channels, by regression on two-phase samples.

    `common[station, drop]` tells the stations apart. On the `further` drops the same stations take
    turns, from station 0, which shows how much better or worse than usual the common drops are.
    Each station is corrected by its own slope against the drops' means, since one that serves
    hardly anyone gains little from a good drop.
    """

    def __init__(self, common: Real, further: Real, users: int, target: float) -> None:
        self._target, (stations, drops) = target, common.shape
        own, quality = common.mean(axis=1), common.mean(axis=0) - common.mean()
        changes = np.concatenate([quality, further - own[np.arange(len(further)) % stations]])
        shift, scatter = float(changes.mean()), float(quality @ quality)
        level = float(np.clip(own.mean() + shift, 0, 1))
        ends = share_interval(level, changes.var(ddof=1), len(changes), users)
        # A slope is not carried beyond the range of the drops that it was fitted on.
        fitted = drops >= _DROPS_FOR_A_SLOPE and scatter > drops * shift**2 / 4 + 1e-12
        slopes = common @ quality / scatter if fitted else np.ones(stations)
        self._means = own + slopes * shift
        # Scaled so that a row's norm is the standard error of that station's mean.
        leverage = 1 / drops + (shift**2 / scatter if fitted else 0)
        freedom = drops - 1 - fitted
        rest = (common - own[:, None] - np.outer(slopes, quality)) * np.sqrt(leverage / freedom)
        self._errors, student = np.linalg.norm(rest, axis=1), float(stdtrit(freedom, 1 - TAIL))
        moves = np.outer(np.subtract(ends, level), slopes)
        self._near = self._near_target(np.hypot(abs(moves).max(axis=0), student * self._errors))
        self._factors, shared = [1.0, 1.0, 1.0], 0.0
        if self._near.any():
            spread, seen = split_variance(common[self._near])
            stds = [spread["hardware_std"], *spread["hardware_std_ci"]]
            self._factors = [min(std / seen, 1.0) if seen else 0.0 for std in stds]
            shared = student * float(np.linalg.norm(rest[self._near].mean(axis=0)))
        self._below, self._above = np.hypot(moves, shared * self._near)

    @property
    def served(self) -> Real:
        return np.clip(self._shrunk(self._factors[0]), 0, 1)

    @property
    def undecided(self) -> float:
        """The share of stations that the error of their common level could move past the target."""
        gaps = self._target - self.served
        return float(np.mean((-self._below < gaps) & (gaps <= self._above)))

    def yield_interval(self, units: int) -> list[float]:
        """Return the interval of the share that meets the target, as so many `units` tell it.

        The error of the stations' means and that of drawing so few stations are independent. So the
        ends are the extremes over a circle, on which the two share the 95 % margin between them.
        A station's own noise mostly averages out in the count, and adds just one standard error.
        """
        ends = []
        for factor, angle in product(self._factors, np.linspace(0, np.pi / 2, 16)):
            tail, noise = ndtr(ndtri(TAIL) * np.sin(angle)), factor * self._errors
            for moved in (-np.hypot(self._below, noise), np.hypot(self._above, noise)):
                passed = np.mean(self._shrunk(factor) + np.cos(angle) * moved >= self._target)
                ends += yield_interval(float(passed * units), units, tail)
        return [min(ends), max(ends)]

    def _near_target(self, reach: Real) -> Mask:
        """Mark the stations that could be on either side of the target, and their like."""
        unsure = abs(self._means - self._target) <= reach
        if not unsure.any():
            return np.asarray(unsure)
        window = _NEAR_ERRORS * np.sqrt(np.mean(self._errors[unsure] ** 2))
        near = abs(self._means - np.median(self._means[unsure])) <= window
        return np.asarray(near & (near.sum() > 2))

    def _shrunk(self, factor: float) -> Real:
        """Shrink the stations' shares towards those of their like.

        Noise spreads like stations apart, and so some of them across the target.
        """
        center = self._means[self._near].mean() if self._near.any() else 0.0
        return np.asarray(self._means - self._near * (1 - factor) * (self._means - center))


def split_variance(served: Real) -> tuple[dict[str, Any], float]:
    """Return the spread of served[station, drop] by cause, and that of the stations' means.

    A station's mean over few drops is noisy, and the hardware's variance is what is left of it
    without that noise. Its interval is that of normally distributed stations.
    """
    stations, drops = served.shape
    by_station, by_drop = served.mean(axis=1), served.mean(axis=0)
    rest = served - by_station[:, None] - by_drop + served.mean()
    residual = (rest**2).sum() / ((stations - 1) * (drops - 1))
    seen = by_station.var(ddof=1)
    hardware = max(seen - residual / drops, 0.0)
    ratios = fdtri(stations - 1, (stations - 1) * (drops - 1), [1 - TAIL, TAIL])
    spread = {
        "hardware_std": float(np.sqrt(hardware)),
        "hardware_std_ci": np.sqrt(np.maximum(seen / ratios - residual / drops, 0.0)).tolist(),
        "channel_std": float(np.sqrt(max(by_drop.var(ddof=1) - residual / stations, 0.0))),
        "residual_std": float(np.sqrt(residual)),
    }
    return spread, float(np.sqrt(seen))


def hardware_std_interval(common: Real, survey: Real) -> list[float]:
    """Return the interval of `split_variance`, widened for lots that are not normally distributed.

    In `survey[row, drop]` each row has a new station for every two drops. Two drops share only the
    station, so their covariance is the hardware's variance, and every pair estimates it anew.
    """
    low, high = split_variance(common)[0]["hardware_std_ci"]
    centered = survey - survey.mean(axis=0)
    estimates = (centered[:, ::2] * centered[:, 1::2]).sum(axis=0) / (len(survey) - 1)
    count = len(estimates)
    reach = half_width(float(estimates.var(ddof=1)) if count > 1 else 0.0, count)
    ends = np.sqrt(np.clip(estimates.mean() + np.array([-reach, reach]), 0, _LARGEST_VARIANCE))
    # Any sample may miss rare lots. One that holds too many shows it by its kurtosis, or
    # by a spread that the survey does not find.
    squares = (common.mean(axis=1) - common.mean()) ** 2
    if np.mean(squares**2) > 3 * np.mean(squares) ** 2 or estimates.mean() < low**2:
        low = min(low, float(ends[0]))
    return [low, max(high, float(ends[1]))]


@dataclass(frozen=True)
class Plan:
    """A checked request for the system yield."""

    station: Station
    size: Shape
    target: float
    snr_db: float
    user_dbm: float | None
    stations: int
    drops: int

    @classmethod
    def checked(
        cls, options: ToleranceOptions, design: Design, size: Shape, study: Study
    ) -> "Plan | None":
        given = {name: getattr(options, name) for name in ("snr_db", "stations", "drops")}
        if options.served is None:
            if any(value is not None for value in (*given.values(), options.user_dbm)):
                raise InputError(
                    "snr_db, user_dbm, stations and drops are for the system yield. Add --served."
                )
            return None
        snr_db, stations, drops = (options.usual(n) if v is None else v for n, v in given.items())
        station, drops = Station(design, study.loader), arguments.whole("drops", drops, 2, 10_000)
        station.sizes([size])
        power = UserPowers.one(
            snr_db, options.user_dbm, None if options.snr_db is not None else snr_db
        )
        drops = station.trials(options.drops and drops, drops)
        if drops < 2:
            raise InputError("System yield needs at least 2 drops. Give more.")
        return cls(
            station,
            size,
            arguments.share("served", options.served),
            power.snr_db(station)[0],
            power.user_dbm(station)[0],
            arguments.whole("stations", stations, 2, 2000),
            drops,
        )

    def case(self, study: Study) -> Case:
        """Return a case with the rotations and the pad that suit the design.

        All stations share them.
        """
        case = Case.of(self.station, self.station.built_clusters(self.size), (self.snr_db,))
        return tuned([(case, self.station)], self.drops, study)[0]


@dataclass(frozen=True)
class _Rota(BuiltClusters):
    """`stations` take turns: each has `stay` drops in a row, the first from drop `start`."""

    stations: range = range(1)
    start: int = 0
    stay: int = 1

    def sample(self, seed: int, arrays: range, stream: str = "") -> Sample:
        turns = (np.array(arrays) - self.start) // self.stay % len(self.stations)
        first, clusters = int(turns.min()), len(self.rotations_rad)
        drawn = BuiltClusters.sample(self, seed, self.stations[first : turns.max() + 1], stream)
        rows = np.ravel((turns[:, None] - first) * clusters + np.arange(clusters))
        return {item: values[rows] for item, values in drawn.items()}


def system_yield(plan: Plan, units: int | None, study: Study) -> dict[str, Any]:
    """Return the system yield.

    `units` is the number of measured matrices that stand for production, if any do.
    """
    case = plan.case(study)
    summary, served = estimate_yield(plan, case, units, study)
    study.notes.assume("The base stations' matrices are not screened against [spec].")
    return {
        "target": plan.target,
        "snr_db": plan.snr_db,
        "user_dbm": plan.user_dbm,
        "stations": plan.stations,
        "drops": plan.drops,
        "pad_db": case.pad_db(0),
        **summary,
        "station_rows": [
            {"station": index, "served": share}
            | _mean_figures(plan, plan.station.hardware, range(index, index + 1), study)
            for index, share in enumerate(served)
        ],
        "curves": _curves(plan, case, study),
    }


def swept_yield(plan: Plan, units: int | None, study: Study) -> dict[str, Any]:
    """Return what a sweep's row holds of the system yield."""
    found, _ = estimate_yield(plan, plan.case(study), units, study)
    row = {"system_yield": found["yield"], "system_yield_ci": found["yield_ci"]}
    return row | {"served": found["served"], "served_ci": found["served_ci"]}


def estimate_yield(
    plan: Plan, case: Case, units: int | None, study: Study
) -> tuple[dict[str, Any], Real]:
    """Return the yield, mean and spread of production, and the share that each station serves."""
    clusters = case.clusters
    assert isinstance(clusters, BuiltClusters)
    cases = [
        replace(case, clusters=replace(clusters, station=index)) for index in range(plan.stations)
    ]
    common = np.array(_served(cases, plan.drops, study, "Base stations"))
    # The common drops tell stations apart well, but their level poorly. It must come from the same
    # stations, since others hold another number of bad lots.
    in_turn = replace(
        case, clusters=_Rota(**vars(clusters), stations=range(plan.stations), start=plan.drops)
    )
    count = plan.station.trials(None, _FURTHER_DROPS_FACTOR * plan.drops)
    further = _served([in_turn], count, study, "Further drops")[0][plan.drops :]
    means = StationMeans(common, further, plan.station.design.link.users, plan.target)
    if means.undecided > 0.5:
        study.notes.warn(
            f"Most base stations serve so nearly the target that {count} drops cannot tell whether "
            "they meet it. Go by the system yield's interval, or use more drops."
        )
    survey = _survey(plan, case, study)
    many = plan.station.trials(None, _MEAN_DROPS_FACTOR * plan.drops)
    production = _served([case], many, study, "Mean over production")[0]
    return {
        "yield": float(np.mean(means.served >= plan.target)),
        "yield_ci": means.yield_interval(min(plan.stations, units or plan.stations)),
        **_estimate(production, plan, least_variance=float(survey.var(axis=0, ddof=1).mean())),
        **split_variance(common)[0],
        "hardware_std_ci": hardware_std_interval(common, survey),
    }, means.served


def _survey(plan: Plan, case: Case, study: Study) -> Real:
    """Run many more stations on two drops each, to meet the rare lots that a few stations miss."""
    pairs = plan.station.trials(None, _SURVEY_DROPS) // 2
    firsts = range(plan.stations, plan.stations + _SURVEYED_STATIONS, pairs)
    variants = [_Rota(**vars(case.clusters), stations=range(f, f + pairs), stay=2) for f in firsts]
    cases = [replace(case, clusters=clusters) for clusters in variants]
    return np.array(_served(cases, 2 * pairs, study, "Spread over production"))


def _curves(plan: Plan, case: Case, study: Study) -> list[dict[str, Any]]:
    """Return the users served as the phase error, or the loss, of the design's parts is moved."""
    design, clusters = plan.station.design, case.clusters
    assert isinstance(clusters, BuiltClusters)
    kinds = {each.kind for each in plan.station.hardware.shaped(plan.size).netlist.instances}
    four_port = "matrix" if Feed in kinds else "hybrid" if Hybrid in kinds else "coupler"
    if not any(kind.splits for kind in kinds):
        study.notes.warn("No part has the type hybrid or coupler, so there are no curves.")
        return []
    phase_key = f"{'phase_shifter' if PhaseShifter in kinds else four_port}.phase_error_deg"
    center = nominal(value_at(design, phase_key))
    changes: list[tuple[str, str, float, Any]] = []
    for sigma in _SIGMAS_DEG:
        values = {phase_key: {"nominal": center, "sigma": sigma}}
        changes.append(("rms_phase_error_deg", f"{phase_key}.sigma", sigma, values))
    loss_key = f"{four_port}.loss_db"
    changes += [("excess_loss_db", loss_key, loss, {loss_key: loss}) for loss in _LOSSES_DB]
    variants = [plan.station.hardware_of(design.with_values(values)) for *_, values in changes]
    is_rotated = bool(clusters.beamformer and clusters.beamformer.netlist.of(Rotation))
    matrices = (each.cluster(plan.size, with_rotation=is_rotated) for each in variants)
    cases = [replace(case, clusters=replace(clusters, beamformer=each)) for each in matrices]
    drops = plan.station.trials(None, 3 * plan.drops)
    served = _served(cases, drops, study, "Curves")
    return [
        {"against": figure, "key": key, "value": value}
        | _mean_figures(plan, each, range(4), study)
        | _estimate(scores, plan)
        for (figure, key, value, _), each, scores in zip(changes, variants, served, strict=True)
    ]


def _served(cases: list[Case], drops: int, study: Study, label: str) -> list[Real]:
    return [scores[:, SERVED, 0, 0] for scores in all_drops(cases, drops, study, label)]


def _estimate(served: Real, plan: Plan, least_variance: float = 0.0) -> dict[str, Any]:
    mean, users = float(served.mean()), plan.station.design.link.users
    variance = max(served.var(ddof=1), least_variance)
    return {"served": mean, "served_ci": share_interval(mean, variance, len(served), users)}


def _mean_figures(plan: Plan, hardware: Hardware, arrays: range, study: Study) -> dict[str, float]:
    """Return the mean figures of these arrays' matrices, on the link's subcarriers."""
    matrix, count = hardware.shaped(plan.size), hardware.design.link.antennas // plan.size.size
    sample = draw(matrix.random_parameters, study.seed, arrays, count)
    figures = matrix.figures(matrix.solve(sample))
    return {name: float(figures[name].mean()) for name in ("rms_phase_error_deg", "excess_loss_db")}
