"""What yield, and which tolerance limits it?"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit.antennas.shapes import Shape
from butlerkit.design import Design
from butlerkit.design.cautions import side_effects
from butlerkit.execution.checkpoint import Arrays
from butlerkit.execution.statistics import leaders, yield_interval
from butlerkit.parts.fixed import Matrix
from butlerkit.parts.tolerances import DiscreteUniform
from butlerkit.studies.shared import arguments
from butlerkit.studies.shared.matrix import (
    EachUnit,
    Production,
    TrialTable,
    beam_patterns,
    nominal_matrix,
    run_trials,
)
from butlerkit.studies.shared.reflection_phases import yield_warnings
from butlerkit.studies.shared.study import Study, public_for_candidates
from butlerkit.studies.shared.sweeps import swept
from butlerkit.studies.tolerance import centering
from butlerkit.studies.tolerance.candidates import side_by_side
from butlerkit.studies.tolerance.corners import corners
from butlerkit.studies.tolerance.options import ToleranceOptions
from butlerkit.studies.tolerance.result import ToleranceResult, checked_trial
from butlerkit.studies.tolerance.sensitivity import STEADY, rankings
from butlerkit.studies.tolerance.system_yield import Plan, swept_yield, system_yield

_DRAWN_PATTERNS = 40


@public_for_candidates(ToleranceOptions, side_by_side)
def tolerance(options: ToleranceOptions, study: Study) -> ToleranceResult:
    """What yield, and which tolerance limits it?

    Each trial is one manufactured matrix, judged against the design's spec over its band. The
    system yield is the share of base stations that serve enough of their users.

    Returns
    -------
    ToleranceResult
        For a list of designs, a `CandidatesResult`.

    Examples
    --------
    >>> design = {"phase_shifter": {"phase_error_deg": {"sigma": 3}}}
    >>> butlerkit.tolerance(design, size=4, trials=100).sensitivity[0]["key"]
    'phase_shifter.phase_error_deg'
    """
    design, points = study.design, arguments.whole("points", options.points, 2, 401)
    production = _production(design, options.size, points, study)
    size, count = production.matrix.shape, _trial_count(design, options)
    goal = options.trim and centering.checked_goal(options.trim, production, study)
    plan = Plan.checked(options, design, size, study)
    variants = [
        (point, _production(each, size, points, study), Plan.checked(options, each, size, study))
        for point, each in swept(design, options.sweep)
        if point
    ]
    keys = variants[0][0] if variants else ()
    study.notes.warn(*side_effects(design, keys, in_dbm=options.user_dbm is not None))
    export = [checked_trial(t, count) for t in arguments.listed("export", options.export, least=0)]
    study.provenance.options = {
        "size": size.as_option,
        "trials": count,
        "precision": options.precision,
        "points": points,
        "trim": goal,
        "corners": bool(options.corners),
        "export": export,
        "system": plan
        and {k: getattr(plan, k) for k in ("target", "snr_db", "stations", "drops")}
        | {"user_dbm": options.user_dbm},
        "sweep": [point for point, *_ in variants],
    }
    if not production.random_parameters and not options.corners:
        study.notes.warn(
            "No part varies, so all trials are alike. Add a spread, such as { sigma = 3 }."
        )
    worst_corners = corners(production, study) if options.corners else None
    made = run_trials(production, count, study, "Building matrices", options.precision)
    for trial in export:
        checked_trial(trial, len(made.table))
    counted, arrays = _counted(production, study), _arrays(production, made)
    results = {"size": size.size, "band_ghz": design.band_ghz, "trials": len(made.table)} | {
        "shape": size.text,
        **_verdict(production, counted or made, len(made.table), options.precision, study),
        **_spreads(production, made, counted or made, arrays, study),
        "sweep": [_swept(*variant, count, study) for variant in variants],
        "corners": worst_corners,
        "temperatures_c": production.matrix.temperatures_c,
        "lots": production.matrix.lots,
        "centering": goal and centering.center(design, production, goal, len(made.table), study),
        "system": plan and system_yield(plan, _measured_units(production), study),
        "counted_units": counted and len(counted.table),
    }
    return ToleranceResult(study.record(results, arrays), design)


def _verdict(
    production: Production, judged: TrialTable, trials: int, precision: float | None, study: Study
) -> dict[str, Any]:
    """Return the yield of the whole spec and of each line, and warn of what it hides."""
    summary, margins = _yield(judged, production), judged.margins.T
    study.notes.warn(*_caveats(judged, production), *yield_warnings(production))
    if precision and np.ptp(summary["yield_ci"]) > 2 * precision:
        study.notes.warn(
            f"After {trials} trials the interval is still wider than asked. Allow more trials, or "
            "with matrix.file, list more units."
        )
    lines = zip(
        production.spec.limits.items(), margins, leaders(1.0 * (margins < 0), 1), strict=True
    )
    spec = [
        {"figure": name, **dict(limit), **_share(margin >= 0, production), "leads": leads}
        for (name, limit), margin, leads in lines
    ]
    return summary | {"spec": spec}


def _spreads(
    production: Production, made: TrialTable, judged: TrialTable, arrays: Arrays, study: Study
) -> dict[str, Any]:
    """Return how each figure spreads, what causes that, and the extreme trials."""
    (by_key, by_stage), main = rankings(production, made, study), _main_figure(judged)
    nominal = metrics.worst_over_band({n: arrays[f"nominal.{n}"] for n in made.figure_names})
    return {
        "figures": {
            n: {"nominal": v, **_distribution(judged.figure(n))} for n, v in nominal.items()
        },
        "sensitivity_figure": main,
        "sensitivity": by_key[main],
        "sensitivity_by_figure": by_key,
        "stages_by_figure": by_stage,
        **_extremes(made, main),
    }


def _arrays(production: Production, made: TrialTable) -> Arrays:
    matrix, nominal = production.matrix, production.matrix.over_grid(production.solve({}, 1))
    drawn = range(min(len(made.table), _DRAWN_PATTERNS, production.trials_per_job))
    s = production.solve(production.sample(drawn), len(drawn))
    margins = [f"margin.{name}" for name in made.spec_names]
    return {
        "table": made.table,
        "columns": np.array([*made.figure_names, *margins, *made.value_names]),
        "frequency_hz": matrix.frequency_hz,
        "nominal.pattern": beam_patterns(matrix, nominal)[0],
        "drawn.pattern": beam_patterns(matrix, s),
        **{f"nominal.{n}": curve[0] for n, curve in production.judged({}, nominal)[0].items()},
        **made.envelopes,
    }


def _production(
    design: Design, size: Shape | int | str | None, points: int, study: Study
) -> Production:
    return Production(nominal_matrix(study, design, size, points)[1], design.spec, study.seed)


def _trial_count(design: Design, options: ToleranceOptions) -> int:
    count = options.usual("trials")
    if options.precision is not None:
        precision = arguments.number("precision", options.precision, 4e-4, 0.5)
        if not design.spec.limits:
            raise InputError(
                "precision is for the yield, and without [spec] there is none. Add one."
            )
        # The interval is widest at a yield of one half.
        count = math.ceil((0.98 / precision) ** 2 + 2 / precision)
    return arguments.trials(options.trials) or count


def _measured_units(production: Production) -> int | None:
    """Return how many measured matrices stand for production.

    One with a spread on top is a model.
    """
    matrix = production.matrix
    lots = (matrix.parts[each.name].units for each in matrix.netlist.of(Matrix))
    count = min((len(units.s) for units in lots if units), default=0)
    return count if count > 1 or (count and not matrix.random_parameters) else None


def _counted(production: Production, study: Study) -> TrialTable | None:
    """Return each measured matrix once, if they are all that varies.

    Drawing them would only add noise.
    """
    units = _measured_units(production)
    # Stacks mix the units of a lot, so they must be drawn.
    if not units or production.matrix.shape.tall > 1:
        return None
    if any(item.key != "matrix.file" for item in production.random_parameters):
        return None
    return run_trials(EachUnit(**vars(production)), units, study, "Judging each unit")


def _share(passed: Real, production: Production) -> dict[str, Any]:
    """Return the yield and its interval.

    Drawing the same few measured matrices again adds no evidence.
    """
    count = min(len(passed), _measured_units(production) or len(passed))
    interval = yield_interval(passed.sum() * count / len(passed), count)
    return {"yield": passed.mean(), "yield_ci": interval}


def _few_units(production: Production) -> Iterator[str]:
    for item in production.random_parameters:
        if isinstance(distribution := item.tolerance.distribution, DiscreteUniform):
            yield f"Trials draw from only the {distribution.count} units of {item.key}. " + (
                "The yield's interval is that of so few units."
                if item.key == "matrix.file"
                else "Every interval takes them to be all of production."
            )


def _caveats(made: TrialTable, production: Production) -> Iterator[str]:
    yield from _few_units(production)
    if made.spec_names and (hidden := int(np.sum(made.passed & made.has_failed_part))):
        yield (
            f"{hidden} matrices with a failed part pass [spec], and count towards the yield. Add a "
            "limit that catches them, such as insertion_loss_db."
        )


def _yield(made: TrialTable, production: Production) -> dict[str, Any]:
    return _share(made.passed, production) if made.spec_names else {"yield": None, "yield_ci": None}


def _distribution(values: Real) -> dict[str, float]:
    ranks = np.percentile(values, [0, 5, 50, 95, 100])
    std = float(values.std(ddof=1)) if len(values) > 1 else 0.0
    named = dict(zip(("min", "p05", "median", "p95", "max"), ranks, strict=True))
    return {"mean": float(values.mean()), "std": std if std > STEADY else 0.0, **named}


def _main_figure(made: TrialTable) -> str:
    """Return the figure that costs most yield, or on a tie has the fewest sigmas of margin."""
    if made.spec_names:
        costs = [
            (np.mean(margins >= 0), margins.mean() / max(margins.std(), STEADY))
            for margins in made.margins.T
        ]
        return made.spec_names[costs.index(min(costs))]
    names = ["rms_phase_error_deg", *made.figure_names]
    return next((name for name in names if made.figure(name).std() > STEADY), names[0])


def _extremes(made: TrialTable, main: str) -> dict[str, int]:
    """Return the trials with the least and most margin in sigmas, or without a spec by `main`."""
    if made.spec_names:
        spread = made.margins.std(axis=0)
        moving = spread > STEADY
        merit = np.min(made.margins[:, moving] / spread[moving], axis=1, initial=np.inf)
    else:
        merit = made.figure(main) * (1 if metrics.FIGURES[main].higher_is_better else -1)
    return {"worst_trial": int(merit.argmin()), "best_trial": int(merit.argmax())}


def _swept(
    point: dict[str, Any], production: Production, plan: Plan | None, trials: int, study: Study
) -> dict[str, Any]:
    made = _counted(production, study) or run_trials(
        production, trials, study, "Sweeping", study.provenance.options["precision"]
    )
    study.notes.warn(*_few_units(production))
    return (
        point
        | {"trials": len(made.table), **_yield(made, production)}
        | {name: made.figure(name).mean() for name in made.figure_names}
        | (swept_yield(plan, _measured_units(production), study) if plan else {})
    )
