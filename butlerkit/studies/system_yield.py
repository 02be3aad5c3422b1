"""Tolerances judged by the users that a manufactured base station serves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit._options import ToleranceOptions
from butlerkit.circuit.tolerances import Sample, draw
from butlerkit.design import Design, nominal, value_at
from butlerkit.design.hardware import Hardware
from butlerkit.design.station import Station
from butlerkit.execution.statistics import share_interval
from butlerkit.execution.yield_statistics import StationMeans, hardware_std_interval, split_variance
from butlerkit.hardware.clusters import BuiltClusters
from butlerkit.studies import arguments
from butlerkit.studies.drops import SERVED, Case, all_drops
from butlerkit.studies.levels import UserPowers
from butlerkit.studies.rotations import trained
from butlerkit.studies.study import Study

_MEAN_DROPS_FACTOR, _FURTHER_DROPS_FACTOR = 10, 20
_SURVEYED_STATIONS, _SURVEY_DROPS = 300, 40
_SIGMAS_DEG = (0.0, 2.0, 4.0, 7.0, 10.0, 15.0, 20.0)
_LOSSES_DB = (0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0)


@dataclass(frozen=True)
class Plan:
    """A checked request for the system yield."""

    station: Station
    size: int
    target: float
    snr_db: float
    user_dbm: float | None
    stations: int
    drops: int

    @classmethod
    def checked(
        cls, options: ToleranceOptions, design: Design, size: int, study: Study
    ) -> "Plan | None":
        given = {name: getattr(options, name) for name in ("snr_db", "stations", "drops")}
        if options.served is None:
            if any(value is not None for value in (*given.values(), options.user_dbm)):
                raise InputError(
                    "snr_db, user_dbm, stations and drops are for the system yield. Add --served."
                )
            return None
        snr_db, stations, drops = (options.usual(n) if v is None else v for n, v in given.items())
        station, drops = (
            Station(design, study.loader),
            arguments.whole("drops", drops, 2, 10_000),
        )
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

    @property
    def case(self) -> Case:
        return Case.of(self.station, self.station.built_clusters(self.size), (self.snr_db,))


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
    """`units` is the number of measured matrices that stand for production, if any do."""
    case = trained(plan.case, plan.station, study)
    summary, served = estimate_yield(plan, case, units, study)
    study.notes.assume("The base stations' matrices are not screened against [spec].")
    return {
        "target": plan.target,
        "snr_db": plan.snr_db,
        "user_dbm": plan.user_dbm,
        "stations": plan.stations,
        "drops": plan.drops,
        **summary,
        "station_rows": [
            {"station": index, "served": share}
            | _mean_figures(plan, plan.station.hardware, range(index, index + 1), study)
            for index, share in enumerate(served)
        ],
        "curves": _curves(plan, case, study),
    }


def swept_yield(plan: Plan, units: int | None, study: Study) -> dict[str, Any]:
    """What a sweep's row holds of the system yield."""
    found, _ = estimate_yield(plan, trained(plan.case, plan.station, study), units, study)
    return {
        "system_yield": found["yield"],
        "system_yield_ci": found["yield_ci"],
        "served": found["served"],
        "served_ci": found["served_ci"],
    }


def estimate_yield(
    plan: Plan, case: Case, units: int | None, study: Study
) -> tuple[dict[str, Any], Real]:
    """The yield, mean and spread of production, and the share that each station serves."""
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
    """Many more stations on two drops each, to meet the rare lots that a few stations miss."""
    pairs = plan.station.trials(None, _SURVEY_DROPS) // 2
    firsts = range(plan.stations, plan.stations + _SURVEYED_STATIONS, pairs)
    variants = [_Rota(**vars(case.clusters), stations=range(f, f + pairs), stay=2) for f in firsts]
    cases = [replace(case, clusters=clusters) for clusters in variants]
    return np.array(_served(cases, 2 * pairs, study, "Spread over production"))


def _curves(plan: Plan, case: Case, study: Study) -> list[dict[str, Any]]:
    """Users served as the phase error, or the loss, of the design's parts is moved."""
    design, clusters = plan.station.design, case.clusters
    assert isinstance(clusters, BuiltClusters)
    roles = {each.kind for each in plan.station.hardware.beamformer(plan.size).netlist.instances}
    four_port = "matrix" if "feed" in roles else "hybrid" if "hybrid" in roles else "coupler"
    if not roles & {"feed", "hybrid", "coupler"}:
        study.notes.warn("No part has the type hybrid or coupler, so there are no curves.")
        return []
    phase_key = f"{'phase_shifter' if 'shifter' in roles else four_port}.phase_error_deg"
    center = nominal(value_at(design, phase_key))
    changes: list[tuple[str, str, float, Any]] = [
        (
            "rms_phase_error_deg",
            f"{phase_key}.sigma",
            sigma,
            {phase_key: {"nominal": center, "sigma": sigma}},
        )
        for sigma in _SIGMAS_DEG
    ]
    loss_key = f"{four_port}.loss_db"
    changes += [("excess_loss_db", loss_key, loss, {loss_key: loss}) for loss in _LOSSES_DB]
    variants = [plan.station.hardware_of(design.with_values(values)) for *_, values in changes]
    is_rotated = bool(clusters.beamformer and clusters.beamformer.netlist.of("rotation"))
    cases = [
        replace(
            case,
            clusters=replace(
                clusters, beamformer=each.cluster(plan.size, with_rotation=is_rotated)
            ),
        )
        for each in variants
    ]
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
    return {
        "served": mean,
        "served_ci": share_interval(mean, variance, len(served), users),
    }


def _mean_figures(plan: Plan, hardware: Hardware, arrays: range, study: Study) -> dict[str, float]:
    """Over the matrices of these arrays, on the link's subcarriers."""
    matrix, count = hardware.beamformer(plan.size), hardware.design.link.antennas // plan.size
    figures = matrix.figures(
        matrix.solve(draw(matrix.random_parameters, study.seed, arrays, count))
    )
    return {name: float(figures[name].mean()) for name in ("rms_phase_error_deg", "excess_loss_db")}
