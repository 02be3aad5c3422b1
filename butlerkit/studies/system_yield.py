"""Tolerances judged by the users that a manufactured base station serves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit.circuit.sampling import Sample, draw
from butlerkit.design import Design, nominal, value_at
from butlerkit.studies import options
from butlerkit.studies.band import Matrix
from butlerkit.studies.drops import SERVED, Case, all_drops
from butlerkit.studies.inputs import Inputs
from butlerkit.studies.runner import Runner
from butlerkit.studies.slicers import RealBank
from butlerkit.studies.station import Station
from butlerkit.studies.statistics import share_interval
from butlerkit.studies.yield_statistics import StationMeans, hardware_std_interval, split_variance

_SNR_DB, _STATIONS, _DROPS = 25.0, 100, 40
_MEAN_DROPS_FACTOR, _FURTHER_DROPS_FACTOR = 10, 20
_SURVEYED_STATIONS = 300
_SIGMAS_DEG = (0.0, 2.0, 4.0, 7.0, 10.0, 15.0, 20.0)
_LOSSES_DB = (0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0)


@dataclass(frozen=True)
class Plan:
    """A checked request for the system yield."""

    station: Station
    size: int
    target: float
    snr_db: float
    stations: int
    drops: int

    @classmethod
    def checked(
        cls,
        design: Design,
        size: int,
        inputs: Inputs,
        *,
        served: float,
        snr_db: float | None,
        stations: int | None,
        drops: int | None,
    ) -> "Plan":
        station = Station(design, inputs)
        station.sizes([size])
        count = station.trials(drops and options.whole("drops", drops, 2, 10_000), _DROPS)
        if count < 2:
            raise InputError("System yield needs at least 2 drops. Give more.")
        return cls(
            station,
            size,
            options.share("served", served),
            _SNR_DB if snr_db is None else options.number("snr_db", snr_db, *options.SNR_RANGE_DB),
            _STATIONS if stations is None else options.whole("stations", stations, 2, 2000),
            count,
        )


@dataclass(frozen=True)
class _Rota(RealBank):
    """`stations` take turns: each has `stay` drops in a row, the first from drop `start`."""

    stations: range = range(1)
    start: int = 0
    stay: int = 1

    def sample(self, seed: int, arrays: range, stream: str = "") -> Sample:
        turns = [(drop - self.start) // self.stay % len(self.stations) for drop in arrays]
        drawn = [RealBank.sample(self, seed, self.stations[t : t + 1], stream) for t in turns]
        return {item: np.concatenate([each[item] for each in drawn]) for item in drawn[0]}


def system_yield(plan: Plan, units: int | None, runner: Runner, inputs: Inputs) -> dict[str, Any]:
    """`units` is the number of measured matrices that stand for production, if any do."""
    case = plan.station.trained(plan.station.case(plan.size, (plan.snr_db,), real=True), runner)
    assert isinstance(case.bank, RealBank)
    summary, served = estimate_yield(plan, case, units, runner, inputs)
    inputs.assume("The base stations' matrices are not screened against [spec].")
    return {
        "target": plan.target,
        "snr_db": plan.snr_db,
        "stations": plan.stations,
        "drops": plan.drops,
        **summary,
        "station_rows": [
            {"station": index, "served": share}
            | _mean_figures(case.bank, range(index, index + 1), inputs)
            for index, share in enumerate(served)
        ],
        "curves": _curves(plan, case.bank, runner, inputs),
    }


def estimate_yield(
    plan: Plan, case: Case, units: int | None, runner: Runner, inputs: Inputs
) -> tuple[dict[str, Any], Real]:
    """The yield, mean and spread of production, and the share that each station serves."""
    bank = case.bank
    assert isinstance(bank, RealBank)
    cases = [replace(case, bank=replace(bank, station=index)) for index in range(plan.stations)]
    common = np.array(_served(cases, plan.drops, runner, inputs, "Base stations"))
    # The common drops tell stations apart well, but their level poorly. It must come from the same
    # stations, since others hold another number of bad lots.
    in_turn = replace(
        case, bank=_Rota(**vars(bank), stations=range(plan.stations), start=plan.drops)
    )
    count = plan.station.trials(None, _FURTHER_DROPS_FACTOR * plan.drops)
    further = _served([in_turn], count, runner, inputs, "Further drops")[0][plan.drops :]
    means = StationMeans(common, further, plan.station.design.link.users, plan.target)
    if means.undecided > 0.5:
        inputs.warn(
            f"Most base stations serve so nearly the target that {count} drops cannot tell whether "
            "they meet it. Go by the system yield's interval, or use more drops."
        )
    survey = _survey(plan, case, runner, inputs)
    many = plan.station.trials(None, _MEAN_DROPS_FACTOR * plan.drops)
    production = _served([case], many, runner, inputs, "Mean over production")[0]
    return {
        "yield": float(np.mean(means.served >= plan.target)),
        "yield_ci": means.yield_interval(min(plan.stations, units or plan.stations)),
        **_estimate(production, plan, least_variance=float(survey.var(axis=0, ddof=1).mean())),
        **split_variance(common)[0],
        "hardware_std_ci": hardware_std_interval(common, survey),
    }, means.served


def _survey(plan: Plan, case: Case, runner: Runner, inputs: Inputs) -> Real:
    """Many more stations on two drops each, to meet the rare lots that a few stations miss."""
    pairs = plan.station.trials(None, _DROPS) // 2
    firsts = range(plan.stations, plan.stations + _SURVEYED_STATIONS, pairs)
    banks = [_Rota(**vars(case.bank), stations=range(f, f + pairs), stay=2) for f in firsts]
    cases = [replace(case, bank=bank) for bank in banks]
    return np.array(_served(cases, 2 * pairs, runner, inputs, "Spread over production"))


def _curves(plan: Plan, bank: RealBank, runner: Runner, inputs: Inputs) -> list[dict[str, Any]]:
    """Users served as the phase error, or the loss, of the design's parts is moved."""
    design, roles = plan.station.design, bank.hardware.netlist(plan.size).roles
    four_port = "matrix" if "feed" in roles else "hybrid" if "hybrid" in roles else "coupler"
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
    frequency_hz = bank.hardware.frequency_hz
    banks = [
        replace(
            bank,
            hardware=inputs.hardware(
                design.with_values(values), frequency_hz, "link.frequency_ghz"
            ),
        )
        for *_, values in changes
    ]
    base = plan.station.case(plan.size, (plan.snr_db,), real=True)
    drops = plan.station.trials(None, 3 * plan.drops)
    served = _served([replace(base, bank=each) for each in banks], drops, runner, inputs, "Curves")
    return [
        {"against": figure, "key": key, "value": value}
        | _mean_figures(each, range(4), inputs)
        | _estimate(scores, plan)
        for (figure, key, value, _), each, scores in zip(changes, banks, served, strict=True)
    ]


def _served(
    cases: list[Case], drops: int, runner: Runner, inputs: Inputs, label: str
) -> list[Real]:
    return [scores[:, SERVED, 0, 0] for scores in all_drops(cases, drops, runner, inputs, label)]


def _estimate(served: Real, plan: Plan, least_variance: float = 0.0) -> dict[str, Any]:
    mean, users = float(served.mean()), plan.station.design.link.users
    variance = max(served.var(ddof=1), least_variance)
    return {
        "served": mean,
        "served_ci": share_interval(mean, variance, len(served), users),
    }


def _mean_figures(bank: RealBank, arrays: range, inputs: Inputs) -> dict[str, float]:
    """Over the matrices of these arrays, at the link's frequency."""
    matrix = Matrix(bank.hardware, bank.size)
    sample = draw(
        bank.hardware.varied(matrix.netlist), inputs.seed or 0, arrays, len(bank.rotations_rad)
    )
    figures = matrix.figures(bank.hardware.solve(matrix.netlist, sample))
    return {name: float(figures[name].mean()) for name in ("rms_phase_error_deg", "excess_loss_db")}
