"""The design with the means and the spreads that a lot's sound boards have."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from butlerkit._arrays import Real
from butlerkit._errors import Notes
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.design import Design
from butlerkit.diagnosis.faults import IMBALANCE, PHASE, Fault, board_value, sizes
from butlerkit.execution.statistics import TAIL, half_width
from butlerkit.hardware.loader import Loader
from butlerkit.metrics import phase_errors_deg
from butlerkit.parts.shifters import Line
from butlerkit.parts.tolerances import draw, nominal
from butlerkit.report.tables import Row
from butlerkit.studies.shared.fitted_design import can_hold, fitted_values
from butlerkit.studies.shared.pairing import Pairing

LEAST_BOARDS = 3
_TRIALS = 1000
_MOST = 0.9
_SLIGHT = 0.25  # of a notable error. A smaller mean or spread of a part is left out
_CUTS = ("truncate_sigmas", "min", "max")


def learned_design(pairing: Pairing, units: Sequence[Row]) -> tuple[Design, list[Row], list[str]]:
    """Return it, with a row for each spread that was learned, and notes."""
    design, matrix = pairing.design, pairing.model(np.array([pairing.design.center_ghz * 1e9]))
    found: dict[Fault, list[list[float]]] = {}
    for key, scope, parts, *numbers in (each for unit in units for each in unit["estimates"]):
        found.setdefault(Fault(key, scope, (*parts,)), []).append(numbers)
    # A value that only some boards give would be that of the boards nearest to the model.
    estimates = {
        f: np.array(each).T for f, each in found.items() if len(each) >= _MOST * len(units)
    }
    means = {
        f: float(each[0].mean())
        for f, each in estimates.items()
        if _has_mean(pairing, matrix, f, *each)
    }
    shared_db = float(np.mean([unit["shared_loss_db"] for unit in units]))
    values, notes = fitted_values(design, matrix, means, units[0]["ports"], shared_db, pairing.part)
    groups, sigmas, counts = dict(_spread_keys(matrix, estimates, means)), {}, {}
    for key, faults in groups.items():
        each, seen = np.concatenate([estimates[fault][None] for fault in faults]).swapaxes(0, 1)
        # An estimate falls short of the truth by the share that the data did not decide.
        counts[key] = seen.mean(axis=1).sum()
        sigmas[key] = float(np.sqrt(each.var(axis=1, ddof=1).sum() / counts[key]))
    with_means, rows = design.with_values(values), list[Row]()
    sigmas = _with_the_lots_phases(replace(pairing, design=with_means), sigmas, units)
    for key, (first, *others) in groups.items():
        own = matrix.parts[first.parts[0]].values.get(first.key, 0.0) if first.parts else None
        if isinstance(own, float) and sigmas[key] <= _SLIGHT * sizes(matrix, first).notable:
            del sigmas[key]
            continue
        mean = board_value(matrix, first.key) if own is None else nominal(own)
        mean += float(np.mean([means.get(fault, 0.0) for fault in (first, *others)]))
        freedom = max(counts[key], 1) * (len(units) - 1)
        ends = sigmas[key] * np.sqrt(freedom / scipy.special.chdtri(freedom, [TAIL, 1 - TAIL]))
        rows.append({"key": key, "mean": mean, "sigma": sigmas[key], "sigma_ci": ends})
    return _with_sigmas(with_means, sigmas), rows, notes


def _has_mean(pairing: Pairing, matrix: Beamformer, fault: Fault, values: Real, seen: Real) -> bool:
    """Tell whether the lot shows this error's mean: of the board, or as a fault of the artwork."""
    if fault.scope == "board":
        return bool(seen.mean() > 0.5)
    reach = half_width(values.var(ddof=1), len(values), TAIL / 10)
    is_clear = abs(values.mean()) > max(reach, _SLIGHT * sizes(matrix, fault).notable)
    return bool(is_clear and can_hold(matrix, fault, pairing.part))


def _with_sigmas(design: Design, sigmas: dict[str, float]) -> Design:
    values: dict[str, Any] = {
        f"{key}.sigma": float(f"{sigma:.3g}") for key, sigma in sigmas.items()
    }
    return design.with_values(values | {f"{key}.{cut}": None for key in sigmas for cut in _CUTS})


def _with_the_lots_phases(
    pairing: Pairing, sigmas: dict[str, float], units: Sequence[Row]
) -> dict[str, float]:
    """Scale the parts' phase spreads, so that the paths' phases vary as much as the lot's do.

    Many parts can make the same phase error, so their single estimates do not add up to it.
    """
    phases = [key for key in sigmas if key.endswith(PHASE)]
    paths = np.array([unit["phase_errors_deg"] for unit in units if unit["phase_errors_deg"]])
    if pairing.part or not phases or len(paths) < LEAST_BOARDS:
        return sigmas

    def variance(tried: dict[str, float]) -> float:
        design, loader = _with_sigmas(pairing.design, tried), Loader(Notes(), pairing.loader.files)
        matrix = replace(pairing, design=design, loader=loader).model(
            np.array([design.center_ghz * 1e9])
        )
        s = matrix.solve(draw(matrix.random_parameters, 0, range(_TRIALS)))[:, 0]
        return float(phase_errors_deg(matrix.paths(s), matrix.topology.ideal).var(axis=0).mean())

    without, with_all = variance(sigmas | dict.fromkeys(phases, 0.0)), variance(sigmas)
    # What the board's own spreads leave may be mere chance, if they make most of it.
    if with_all < 2 * without or with_all < 1e-6:
        return sigmas
    scale = np.sqrt(max(paths.var(axis=0, ddof=1).mean() - without, 0) / (with_all - without))
    return sigmas | {key: float(sigmas[key] * scale) for key in phases}


def _spread_keys(
    matrix: Beamformer, estimates: dict[Fault, Real], means: dict[Fault, float]
) -> Iterator[tuple[str, list[Fault]]]:
    """Give each design key that can hold a spread, with the errors that it stands for."""
    kinds, keys = {i.name: i.kind for i in matrix.netlist.instances}, dict[str, list[Fault]]()
    for fault in estimates:
        if fault.scope == "board" and fault in means:
            yield f"stackup.{fault.key}", [fault]
        elif fault.scope == "part" and fault.key in (PHASE, IMBALANCE):
            name, kind = fault.parts[0], kinds[fault.parts[0]]
            # An instance's own value would hide its section's spread.
            is_own = kind is Line or any(f.key == fault.key and name in f.parts for f in means)
            home = f"parts.{name}" if is_own else kind.section
            if kind.errors and home and can_hold(matrix, fault, None):
                keys.setdefault(f"{home}.{fault.key}", []).append(fault)
    for key, faults in keys.items():
        if sum(estimates[fault][1].mean() for fault in faults) > 0.1:
            yield key, faults


def capability(values: Real, row: Row) -> dict[str, Any]:
    """Return a figure's Cpk against a row of the spec, with Bissell's interval."""
    count, mean = len(values), float(values.mean())
    sigma = float(values.std(ddof=1)) if count > 1 else None
    sides = [
        sign * (mean - row[key]) for key, sign in (("min", 1), ("max", -1)) if row[key] is not None
    ]
    cpk = min(sides) / (3 * sigma) if sigma else None
    reach = cpk is not None and 1.96 * np.sqrt(1 / (9 * count) + cpk**2 / (2 * (count - 1)))
    return {key: row[key] for key in ("figure", "min", "max")} | {
        "mean": mean,
        "sigma": sigma,
        "cpk": cpk,
        "cpk_ci": None if cpk is None else [cpk - reach, cpk + reach],
    }
