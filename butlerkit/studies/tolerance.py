"""What yield, and which tolerance limits it?"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit.circuit import datasheet
from butlerkit.circuit.export import as_network
from butlerkit.design import Design
from butlerkit.studies import centering, options
from butlerkit.studies.band import Matrix, band_hz
from butlerkit.studies.inputs import Inputs, Record
from butlerkit.studies.production import Lot, Production, beam_patterns, produce
from butlerkit.studies.reflection_phases import yield_warnings
from butlerkit.studies.runner import Runner
from butlerkit.studies.sensitivity import STEADY, rankings
from butlerkit.studies.statistics import yield_interval
from butlerkit.studies.system_yield import Plan, system_yield

DEFAULT_TRIALS = 2000
_DRAWN_PATTERNS = 40


def run(
    design: Design,
    runner: Runner,
    *,
    size: int | None,
    trials: int | None,
    precision: float | None,
    points: int,
    trim: str | None,
    export: Sequence[int | str],
    served: float | None,
    snr_db: float | None,
    stations: int | None,
    drops: int | None,
    seed: int,
    sweep: options.Sweep,
) -> Record:
    inputs = Inputs("tolerance", design, options.seed(seed))
    points = options.whole("points", points, 2, 401)
    lot = _lot(design, size, points, inputs)
    matrix, count = lot.matrix, _trial_count(design, trials, precision)
    goal = trim and centering.checked_goal(trim, matrix, inputs)
    plan = None
    if served is not None:
        plan = Plan.checked(
            design,
            matrix.size,
            inputs,
            served=served,
            snr_db=snr_db,
            stations=stations,
            drops=drops,
        )
    elif (snr_db, stations, drops) != (None, None, None):
        raise InputError("snr_db, stations and drops are for the system yield. Add --served.")
    variants = [
        (p, _lot(d, matrix.size, points, inputs)) for p, d in options.swept(design, sweep) if p
    ]
    inputs.note_varied(variants[0][0] if variants else ())
    inputs.options = {
        "size": matrix.size,
        "trials": count,
        "precision": precision,
        "points": points,
        "trim": goal,
        "export": [_exported(trial, count) for trial in options.listed("export", export, least=0)],
        "system": plan and {k: getattr(plan, k) for k in ("target", "snr_db", "stations", "drops")},
        "sweep": [point for point, _ in variants],
    }
    if not lot.varied:
        inputs.warn("No part varies, so all trials are alike. Add a spread, such as { sigma = 3 }.")
    if design.antennas:
        inputs.warn("The figures are those of the matrix alone, without [antennas].")
    made = produce(lot, count, runner, inputs, "Building matrices", precision)
    for trial in inputs.options["export"]:
        _exported(trial, len(made.table))
    by_key, by_stage = rankings(lot, made, runner, inputs)
    nominal = matrix.over_grid(lot.solve({}, 1))
    curves = {name: value[0] for name, value in matrix.figures(nominal).items()}
    headline, summary = _headline(made), _yield(made, lot)
    inputs.warn(*_caveats(made, lot), *yield_warnings(lot))
    if precision and np.ptp(summary["yield_ci"]) > 2 * precision:
        inputs.warn(
            f"After {len(made.table)} trials the interval is still wider than asked. Allow more "
            "trials, or with matrix.file, list more units."
        )
    results = {
        "size": matrix.size,
        "band_ghz": design.band_ghz,
        **summary,
        "spec": [
            {"figure": name, **dict(design.spec.limits[name]), **_share(margins >= 0, lot)}
            for name, margins in zip(made.spec_names, made.margins.T, strict=True)
        ],
        "figures": {
            name: {"nominal": value, **_distribution(made.figure(name))}
            for name, value in datasheet.worst_over_band(curves).items()
        },
        "sensitivity_figure": headline,
        "sensitivity": by_key[headline],
        "sensitivity_by_figure": by_key,
        "stages_by_figure": by_stage,
        **_extremes(made, headline),
        "sweep": [_swept(point, each, count, runner, inputs) for point, each in variants],
        "centering": goal and centering.center(design, lot, goal, len(made.table), runner, inputs),
        "system": plan and system_yield(plan, _measured_units(lot), runner, inputs),
    }
    drawn = range(min(len(made.table), _DRAWN_PATTERNS, lot.trials_per_job))
    margins = [f"margin.{name}" for name in made.spec_names]
    arrays = {
        "table": made.table,
        "columns": np.array([*made.figure_names, *margins, *made.value_names]),
        "frequency_hz": matrix.hardware.frequency_hz,
        "nominal.pattern": beam_patterns(matrix, nominal)[0],
        "drawn.pattern": beam_patterns(matrix, lot.solve(lot.sample(drawn), len(drawn))),
        **{f"nominal.{name}": curve for name, curve in curves.items()},
        **made.envelopes,
    }
    return inputs.record(results, arrays)


def trial_network(design: Design, record: Record, trial: int | str) -> Any:
    """Make one trial of a finished study again, as a `skrf.Network` on an even grid."""
    data = record.data
    inputs = Inputs("tolerance", design, data["seed"])
    lot = _lot(design, data["size"], data["options"]["points"], inputs)
    hashes = {entry["sha256"] for entry in data["inputs"]}
    for entry in inputs.header()["inputs"]:
        if entry["sha256"] not in hashes:
            raise InputError(f"{entry['file']} has changed since the study ran. Run it again.")
    number = int(data.get(f"{trial}_trial", _exported(trial, data["trials"])))
    hardware = lot.matrix.hardware
    hardware.phases_by_place = data["version"].startswith("0.1.")
    s = lot.matrix.over_grid(lot.solve(lot.sample(range(number, number + 1)), 1))[0]
    figures = datasheet.worst_over_band(lot.matrix.figures(s))
    saved = dict(
        zip(record.arrays["columns"].tolist(), record.arrays["table"][number], strict=True)
    )
    # Nulls below 100 dB are rounding.
    if any(np.ptp(np.minimum([v, saved.get(k, v)], 100)) > 1e-4 for k, v in figures.items()):
        raise InputError(
            f"Trial {number} comes out otherwise than in butlerkit {data['version']}, which ran "
            "this study, since a model was corrected. Run the study again."
        )
    # The centre is solved too, but is left out where it would make the grid uneven.
    is_extra = len(s) > data["options"]["points"]
    even = np.arange(len(s)) != (lot.matrix.center if is_extra else -1)
    return as_network(
        hardware.frequency_hz[even], s[even], f"trial-{number}", hardware.reference_ohm
    )


def _lot(design: Design, size: int | None, points: int, inputs: Inputs) -> Lot:
    hardware = inputs.hardware(design, band_hz(design, points), "band_ghz")
    return Lot(Matrix.checked(hardware, size, inputs), inputs.seed or 0)


def _trial_count(design: Design, trials: int | None, precision: float | None) -> int:
    if precision is not None:
        options.number("precision", precision, 4e-4, 0.5)
        if not design.spec.limits:
            raise InputError(
                "precision is for the yield, and without [spec] there is none. Add one."
            )
    if trials is not None:
        return options.trials(trials)
    # The interval is widest at a yield of one half.
    return math.ceil((0.98 / precision) ** 2 + 2 / precision) if precision else DEFAULT_TRIALS


def _exported(trial: int | str, trials: int) -> int | str:
    if trial in ("worst", "best"):
        return trial
    if not str(trial).isdecimal() or int(trial) >= trials:
        raise InputError(
            f"There is no trial {trial!r:.40}. Give worst, best, or a trial from 0 to {trials - 1}."
        )
    return int(trial)


def _measured_units(lot: Lot) -> int | None:
    """How many measured matrices stand for production. One with a spread on top is a model."""
    listed = [i.law for i in lot.varied if i.key == "matrix.file" and isinstance(i.law, int)]
    return listed[0] if listed else 1 if lot.matrix.netlist.measured and not lot.varied else None


def _share(passed: Real, lot: Lot) -> dict[str, Any]:
    """Drawing the same few measured matrices again and again adds no evidence."""
    count = min(len(passed), _measured_units(lot) or len(passed))
    interval = yield_interval(passed.sum() * count / len(passed), count)
    return {"yield": passed.mean(), "yield_ci": interval}


def _few_units(lot: Lot) -> Iterator[str]:
    for item in lot.varied:
        if item.name == "file":
            yield f"Trials draw from only the {item.law} units of {item.key}. " + (
                "The yield's interval is that of so few units."
                if item.key == "matrix.file"
                else "Every interval takes them to be all of production."
            )


def _caveats(made: Production, lot: Lot) -> Iterator[str]:
    yield from _few_units(lot)
    if made.spec_names and (hidden := int(np.sum(made.passed & made.has_failed_part))):
        yield (
            f"{hidden} matrices with a failed part pass [spec], and count towards the yield. Add a "
            "limit that catches them, such as insertion_loss_db."
        )


def _yield(made: Production, lot: Lot) -> dict[str, Any]:
    verdict = _share(made.passed, lot) if made.spec_names else {"yield": None, "yield_ci": None}
    return {"trials": len(made.table), **verdict}


def _distribution(values: Real) -> dict[str, float]:
    ranks = np.percentile(values, [0, 5, 50, 95, 100])
    std = float(values.std(ddof=1)) if len(values) > 1 else 0.0
    named = dict(zip(("min", "p05", "median", "p95", "max"), ranks, strict=True))
    return {"mean": float(values.mean()), "std": std if std > STEADY else 0.0, **named}


def _headline(made: Production) -> str:
    """The figure that costs the most yield; on a tie, the one with the fewest sigmas of margin."""
    if made.spec_names:
        costs = [
            (np.mean(margins >= 0), margins.mean() / max(margins.std(), STEADY))
            for margins in made.margins.T
        ]
        return made.spec_names[costs.index(min(costs))]
    names = ["rms_phase_error_deg", *made.figure_names]
    return next((name for name in names if made.figure(name).std() > STEADY), names[0])


def _extremes(made: Production, headline: str) -> dict[str, int]:
    """The trials with the least and the most margin, in sigmas; without a spec, by the headline."""
    if made.spec_names:
        spread = made.margins.std(axis=0)
        moving = spread > STEADY
        merit = np.min(made.margins[:, moving] / spread[moving], axis=1, initial=np.inf)
    else:
        merit = made.figure(headline) * (1 if headline in datasheet.HIGHER_IS_BETTER else -1)
    return {"worst_trial": int(merit.argmin()), "best_trial": int(merit.argmax())}


def _swept(
    point: dict[str, Any], lot: Lot, trials: int, runner: Runner, inputs: Inputs
) -> dict[str, Any]:
    made = produce(lot, trials, runner, inputs, "Sweeping", inputs.options["precision"])
    inputs.warn(*_few_units(lot))
    return (
        point | _yield(made, lot) | {name: made.figure(name).mean() for name in made.figure_names}
    )
