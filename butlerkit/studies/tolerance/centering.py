"""Design centring: trim the phase shifters' nominal values.

A trim moves the paths' phase errors almost linearly. So the search runs on a linear model around
exactly solved trials, and is repeated around its own result. The gain is then measured with the
exact solver on trials that the search never saw.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit._wording import listed
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.circuit.topology import trimmed
from butlerkit.design import Design, design_text
from butlerkit.design.receiver import Spec
from butlerkit.execution.checkpoint import Arrays
from butlerkit.execution.statistics import half_width, yield_interval
from butlerkit.parts.shifters import PhaseShifter
from butlerkit.studies.shared.matrix import Production, run_trials, with_antennas
from butlerkit.studies.shared.study import Study

_TRAINING_TRIALS = 500
_ROUNDS = 3
# Degrees of a path's error for each degree of trim. Reflections alone give less.
_LEAST_SLOPE = 0.1
_PHASE_FIGURES = ("rms_phase_error_deg", "peak_phase_error_deg")
_MOVED = (
    *_PHASE_FIGURES,
    "phase_step_error_deg",
    "pointing_error_deg",
    "side_lobe_db",
    "peak_side_lobe_db",
)


def checked_goal(goal: str, production: Production, study: Study) -> str:
    if goal not in ("yield", "phase"):
        raise InputError(f"trim is {goal!r}. Choose yield or phase.")
    if (shape := production.matrix.shape).tall > 1:
        raise InputError(
            f"trim centres one board, but size {shape} is a cluster of a panel. Trim size "
            f"{listed(shape.board_sizes)} alone, and then run this size on the trimmed design."
        )
    if not production.matrix.netlist.of(PhaseShifter):
        raise InputError(
            "This matrix has no phase shifters to trim. Centre a matrix of size 3 or more that is "
            "built from parts."
        )
    if abs(_slopes(production.matrix)).max() < _LEAST_SLOPE:
        raise InputError(
            "These shifters cannot trim any error: each only turns whole beams. Add shifters "
            "between the hybrids or at the antennas, or leave trim out."
        )
    if goal == "yield" and not _phase_limits(production.spec):
        study.notes.warn(
            "[spec] limits no RMS or peak phase error, so the phase error is minimised."
        )
        return "phase"
    return goal


def center(
    design: Design, production: Production, goal: str, trials: int, study: Study
) -> dict[str, Any]:
    size = production.matrix.size
    given = design.phase_shifter.trim_deg or {}
    trims = np.array(given.get(size) or np.zeros(len(production.matrix.netlist.of(PhaseShifter))))
    best = production.matrix
    for _ in range(_ROUNDS):
        training = replace(production, matrix=best, stream="centring")
        trims = np.round(trims + _step(training, goal, study), 3) + 0.0
        centered = design.with_values({"phase_shifter.trim_deg": given | {size: trims.tolist()}})
        best = with_antennas(
            study.loader.hardware(centered, best.frequency_hz, "band_ghz"), best.shape
        )
    shifters = zip(best.netlist.of(PhaseShifter), trims, strict=True)
    return {
        "goal": goal,
        "trims": [
            {"name": shifter.name, "trim_deg": trim, "lag_deg": shifter.lag_deg}
            for shifter, trim in shifters
        ],
        **_confirm(replace(production, stream="fresh"), best, goal, trials, study),
        "design_file": design_text(centered),
    }


def _confirm(
    fresh: Production, best: Beamformer, goal: str, trials: int, study: Study
) -> dict[str, Any]:
    """Judge both designs on the same fresh draws."""
    result: dict[str, Any] = {"trials": trials}
    scores = []
    for name, production in (("before", fresh), ("after", replace(fresh, matrix=best))):
        made = run_trials(production, trials, study, f"Fresh draws, {name} trimming")
        passed, errors = made.passed, made.figure("rms_phase_error_deg").copy()
        result[name] = {
            "yield": passed.mean() if made.spec_names else None,
            "yield_ci": yield_interval(int(passed.sum()), trials) if made.spec_names else None,
            "rms_phase_error_deg": errors.mean(),
        }
        scores.append(passed.astype(float) if goal == "yield" else -errors)
    gains = scores[1] - scores[0]
    reach = half_width(float(gains.var(ddof=1)) if trials > 1 else 0.0, trials)
    interval = [gains.mean() - reach, gains.mean() + reach]
    return result | {"gain": gains.mean(), "gain_ci": interval, "improved": interval[0] > 1e-9}


def _step(training: Production, goal: str, study: Study) -> Real:
    """Return the change of trims that the linear model finds best."""
    from scipy.optimize import minimize

    entries = training.matrix.size**2 * len(training.matrix.frequency_hz)
    count = min(_TRAINING_TRIALS, max(5_000_000 // entries, 10))
    found = study.runner.evaluate(
        _phase_errors, [training], count, training.trials_per_job, "Centring"
    )
    parts = [part for (part,) in found]
    errors, usable = (np.concatenate([part[k] for part in parts]) for k in ("errors", "usable"))
    slopes = _slopes(training.matrix)
    # Many trims only add a phase to a whole beam. Leaving those directions out keeps trims small.
    _, strengths, directions = np.linalg.svd(
        slopes.reshape(-1, slopes.shape[-1]), full_matrices=False
    )
    directions = directions[strengths > 0.1 * strengths[0]].T
    slopes = slopes @ directions
    flat = slopes.reshape(-1, slopes.shape[-1])
    step = np.linalg.lstsq(flat, -errors.mean(axis=0).ravel())[0]
    if goal == "yield" and usable.any():
        arguments = (errors[usable], slopes, _phase_limits(training.spec))
        step = minimize(
            _soft_failures, step, arguments, "L-BFGS-B", jac=True, options={"maxiter": 40}
        ).x
    return np.asarray(directions @ step)


def _soft_failures(
    step: Real, errors: Real, slopes: Real, limits: dict[str, float]
) -> tuple[float, Real]:
    """Return failures per hundred, with each limit blurred by a few percent, and their gradient."""
    moved = errors + slopes @ step  # [trial, frequency, path]
    trial = np.arange(len(moved))
    worst, pull = np.full(len(moved), -np.inf), np.zeros_like(moved)
    for name, limit in limits.items():
        slope = np.zeros_like(moved)
        if name == "rms_phase_error_deg":
            rms = np.sqrt((moved**2).mean(axis=-1)) + 1e-12
            point = rms.argmax(axis=1)
            value = rms[trial, point]
            slope[trial, point] = moved[trial, point] / (moved.shape[-1] * value[:, None])
        else:
            point, path = np.divmod(
                abs(moved).reshape(len(moved), -1).argmax(axis=1), moved.shape[-1]
            )
            value = abs(moved[trial, point, path])
            slope[trial, point, path] = np.sign(moved[trial, point, path])
        decides = value / limit > worst
        worst[decides], pull[decides] = value[decides] / limit, slope[decides] / limit
    edge = np.tanh((worst - 1) / 0.06)
    weights = 50 * (1 - edge**2) / 0.06 / len(moved)
    return float(50 * (1 + edge.mean())), np.tensordot(np.tensordot(weights, pull, 1), slopes, 2)


def _phase_limits(spec: Spec) -> dict[str, float]:
    limits = spec.limits
    return {name: top for name in _PHASE_FIGURES if name in limits and (top := limits[name].max)}


def _errors_deg(matrix: Beamformer, s: Real) -> Real:
    """Return the phase errors [trial, frequency, path]."""
    errors = metrics.phase_errors_deg(matrix.paths(matrix.over_grid(s)), matrix.topology.ideal)
    return np.asarray(errors.reshape(*errors.shape[:2], -1))


def _slopes(matrix: Beamformer) -> Real:
    """Return the nominal phase errors per degree of each trim, [frequency, path, shifter]."""
    count, nudge = len(matrix.netlist.of(PhaseShifter)), 0.01
    netlists = [trimmed(matrix.netlist, nudge * row) for row in np.eye(count + 1, count, -1)]
    errors = np.array([_errors_deg(matrix, matrix.rewired(n).solve())[0] for n in netlists])
    return np.asarray(np.moveaxis((errors[1:] - errors[0]) / nudge, 0, -1))


def _phase_errors(productions: list[Production], trials: range) -> list[Arrays]:
    """Return the trials' phase errors, and which trials are `usable`.

    Those pass the lines of the spec that trims do not move.
    """
    (production,) = productions
    sample = production.sample(trials)
    s = production.solve(sample, len(trials))
    usable = np.ones(len(trials), bool)
    for name, margin in production.judged(sample, s)[1].items():
        usable &= (name in _MOVED) | (margin.min(axis=-1) >= 0)
    return [{"errors": _errors_deg(production.matrix, s), "usable": usable}]
