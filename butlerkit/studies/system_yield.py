"""Tolerances judged by the users that a manufactured base station serves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import fdtri

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit.circuit.sampling import draw
from butlerkit.design import Design, nominal, value_at
from butlerkit.studies import options
from butlerkit.studies.band import Matrix
from butlerkit.studies.drops import SERVED, Case, all_drops
from butlerkit.studies.inputs import Inputs
from butlerkit.studies.runner import Runner
from butlerkit.studies.slicers import RealBank
from butlerkit.studies.station import Station
from butlerkit.studies.statistics import share_interval, yield_interval

_SNR_DB, _STATIONS, _DROPS = 25.0, 100, 40
_MEAN_DROPS_FACTOR = 10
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


def system_yield(plan: Plan, runner: Runner, inputs: Inputs) -> dict[str, Any]:
    """All stations meet the same drops, so a two-way ANOVA separates hardware and channels."""
    case = plan.station.trained(plan.station.case(plan.size, (plan.snr_db,), real=True), runner)
    assert isinstance(case.bank, RealBank)
    banks = [replace(case.bank, station=index) for index in range(plan.stations)]
    cases = [replace(case, bank=bank) for bank in banks]
    served = np.array(_served(cases, plan.drops, runner, inputs, "Base stations"))
    spread, ranks = split_variance(served)
    offsets = spread["hardware_std"] * ranks
    # The common drops tell stations apart well, but their mean poorly. More drops, each with new
    # hardware, fix that.
    many = plan.station.trials(None, _MEAN_DROPS_FACTOR * plan.drops)
    mean = _estimate(_served([case], many, runner, inputs, "Mean over production")[0], plan)
    counts = [
        int(np.sum(level + std * ranks >= plan.target))
        for level in mean["served_ci"]
        for std in spread["hardware_std_ci"]
    ]
    inputs.assume("The base stations' matrices are not screened against [spec].")
    return {
        "target": plan.target,
        "snr_db": plan.snr_db,
        "stations": plan.stations,
        "drops": plan.drops,
        "yield": np.mean(mean["served"] + offsets >= plan.target),
        "yield_ci": [
            yield_interval(min(counts), plan.stations)[0],
            yield_interval(max(counts), plan.stations)[1],
        ],
        **mean,
        **spread,
        "station_rows": [
            {"station": index, "served": np.clip(mean["served"] + offset, 0, 1)}
            | _mean_figures(bank, range(index, index + 1), inputs)
            for index, (bank, offset) in enumerate(zip(banks, offsets, strict=True))
        ],
        "curves": _curves(plan, case.bank, runner, inputs),
    }


def split_variance(served: Real) -> tuple[dict[str, Any], Real]:
    """From served[station, drop]: the spread by cause, and each station's standard score.

    A station's mean over few drops is noisy, and the hardware's variance is what is left of it
    without that noise.
    """
    stations, drops = served.shape
    by_station, by_drop = served.mean(axis=1), served.mean(axis=0)
    rest = served - by_station[:, None] - by_drop + served.mean()
    residual = (rest**2).sum() / ((stations - 1) * (drops - 1))
    seen = by_station.var(ddof=1)
    hardware = max(seen - residual / drops, 0.0)
    ratios = fdtri(stations - 1, (stations - 1) * (drops - 1), [0.975, 0.025])
    spread = {
        "hardware_std": float(np.sqrt(hardware)),
        "hardware_std_ci": np.sqrt(np.maximum(seen / ratios - residual / drops, 0.0)).tolist(),
        "channel_std": float(np.sqrt(max(by_drop.var(ddof=1) - residual / stations, 0.0))),
        "residual_std": float(np.sqrt(residual)),
    }
    return spread, (by_station - served.mean()) / (np.sqrt(seen) or 1.0)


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


def _estimate(served: Real, plan: Plan) -> dict[str, Any]:
    mean, users = float(served.mean()), plan.station.design.link.users
    return {
        "served": mean,
        "served_ci": share_interval(mean, served.var(ddof=1), len(served), users),
    }


def _mean_figures(bank: RealBank, arrays: range, inputs: Inputs) -> dict[str, float]:
    """Over the matrices of these arrays, at the link's frequency."""
    matrix = Matrix(bank.hardware, bank.size)
    sample = draw(
        bank.hardware.varied(matrix.netlist), inputs.seed or 0, arrays, len(bank.rotations_rad)
    )
    figures = matrix.figures(bank.hardware.solve(matrix.netlist, sample))
    return {name: float(figures[name].mean()) for name in ("rms_phase_error_deg", "excess_loss_db")}
