"""Judge many variants of a design against its spec, for the studies that search among them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit.antennas.shapes import Shape
from butlerkit.design import Design
from butlerkit.design.receiver import Limit
from butlerkit.execution.checkpoint import Arrays
from butlerkit.metrics import FIGURES
from butlerkit.studies.shared.matrix import Production, nominal_matrix
from butlerkit.studies.shared.reflection_phases import yield_warnings
from butlerkit.studies.shared.study import Study

_MOST_PER_JOB = 100  # trials of each variant, so that a short run still has jobs for several cores
_NEPERS_PER_DB = math.log(10) / 20


def require_spec(design: Design) -> None:
    if not design.spec.limits:
        raise InputError(
            "The design has no [spec], so it has no yield. Add one, with lines such as "
            "rms_phase_error_deg = { max = 5 }."
        )


def production_of(design: Design, size: Shape | None, points: int, study: Study) -> Production:
    """Return a design's trials, which compute only the figures that its spec limits."""
    matrix = nominal_matrix(study, design, size and size.as_option, points)[1]
    return Production(replace(matrix, only_figures=(*design.spec.limits,)), design.spec, study.seed)


def warn_of_yield(production: Production, study: Study) -> None:
    """Say what this production's yield takes for granted."""
    study.notes.warn(*yield_warnings(production))
    for key, names in production.matrix.lots.items():
        study.notes.warn(
            f"Trials draw from only the {len(names)} units of {key}. Every interval takes them to "
            "be all of production."
        )


def spec_margins(
    productions: Sequence[Production], trials: range, study: Study, label: str
) -> list[Real]:
    """Return each production's margins [trial, line of the spec], as shares of the limits."""
    per_job = min(_MOST_PER_JOB, *(each.trials_per_job for each in productions))
    batches = study.runner.evaluate(
        _margins, productions, len(trials), per_job, label, first=trials.start
    )
    return [np.concatenate([part["margins"] for part in own]) for own in zip(*batches, strict=True)]


def _margins(productions: list[Production], trials: range) -> list[Arrays]:
    found = []
    for production in productions:
        sample, limits = production.sample(trials), production.spec.limits
        margins = production.judged(sample, production.solve(sample, len(trials) if sample else 1))
        shares = [_relative(n, limits[n], each.min(axis=-1)) for n, each in margins[1].items()]
        found.append({"margins": np.resize(np.stack(shares, axis=1), (len(trials), len(limits)))})
    return found


def _relative(name: str, limit: Limit, margin: Real) -> Real:
    """Return a margin as a share of its limit. Levels count as waves, since those add up."""
    if FIGURES[name].higher_is_better or FIGURES[name].span[1] == 0:
        nepers = _NEPERS_PER_DB * margin
        return np.where(nepers > 0, -np.expm1(-abs(nepers)), nepers)
    return margin / (max(abs(limit.min or 0), abs(limit.max or 0)) or 1.0)
