"""The corners of the values that a whole board shares, with every other value nominal."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._errors import InputError
from butlerkit.design import DistributionSection
from butlerkit.design.receiver import Limit, Spec
from butlerkit.execution.checkpoint import Arrays
from butlerkit.parts.tolerances import DiscreteUniform, Sample, Shifted, Tolerance
from butlerkit.studies.shared.matrix import Production
from butlerkit.studies.shared.study import Study

_MAX_VALUES = 10


def corners(production: Production, study: Study) -> list[dict[str, Any]]:
    """Return a row for each corner, worst first, with its worst figure against a limit."""
    matrix = production.matrix
    shared = [item for item in matrix.random_parameters if not item.is_per_part]
    # Parts with their own files take only the spread of a key, so its label comes from the others.
    given = {i.key: i.tolerance for i in sorted(shared, key=lambda i: abs(i.tolerance.nominal))}
    ends = {key: _ends(tolerance) for key, tolerance in given.items()}
    if not ends and len(matrix.temperatures_c) == 1:
        raise InputError(
            "corners needs a value that a whole board shares. Give a spread in [stackup], a range "
            'of temperature_c on a stack-up, or a distribution with per = "matrix".'
        )
    if np.prod([len(values) for values in ends.values()], dtype=float) > 2**_MAX_VALUES:
        raise InputError(
            f"The {len(ends)} board-wide values have more than {2**_MAX_VALUES} corners. Make some "
            "of them plain numbers."
        )
    study.notes.assume(
        "A corner takes each board-wide value at an end of its range, a normal one at 3 sigma "
        "or its truncate_sigmas, and every other value as nominal."
    )
    table = np.array(list(itertools.product(*ends.values())), float)
    columns = dict(zip(ends, table.T, strict=True))
    values = {
        i: columns[i.key][:, None] + (i.tolerance.nominal - given[i.key].nominal) for i in shared
    }
    found = study.runner.evaluate(
        partial(_judge, values), [production], len(table), production.trials_per_job, ""
    )
    rows, first = [], 0
    for (batch,) in found:
        for heat, corner in np.ndindex(batch["rms_phase_error_deg"].shape):
            row = {key: column[first + corner] for key, column in columns.items()}
            row |= {key: names[int(row[key])] for key, names in matrix.lots.items() if key in row}
            row["temperature_c"] = matrix.temperatures_c[heat]
            rank, verdict = _verdict(
                {n: v[heat, corner] for n, v in batch.items()}, production.spec
            )
            rows.append((rank, row | verdict))
        first += production.trials_per_job
    return [row for _, row in sorted(rows, key=lambda ranked: ranked[0])]


def _judge(values: Sample, productions: list[Production], corners: range) -> list[Arrays]:
    """Return the worst figures and the least margins over the band, as [temperature, corner]."""
    (production,), sample = productions, {item: each[corners] for item, each in values.items()}
    s = production.solve(sample, len(corners))
    figures = production.matrix.figures_over_temperature(sample, s)
    margins = {f"margin.{n}": m.min(axis=-1) for n, m in production.spec.margins(figures).items()}
    return [metrics.worst_over_band(figures) | margins]


def _verdict(found: dict[str, Any], spec: Spec) -> tuple[float, dict[str, Any]]:
    """Return a corner's rank, lowest for the worst, and its figures with the deciding one first."""
    margins = {name: found.pop(f"margin.{name}") for name in spec.limits}
    shares = {name: margins[name] / _scale(limit) for name, limit in spec.limits.items()}
    name = min(shares, key=shares.__getitem__, default="rms_phase_error_deg")
    row = {"figure": name, "value": found[name], "margin": margins.get(name)}
    row["holds"] = shares[name] >= 0 if shares else None
    return shares.get(name, -found[name]), row | found


def _ends(tolerance: Tolerance) -> list[float]:
    distribution = tolerance.distribution
    if isinstance(distribution, DiscreteUniform):
        return list(range(distribution.count))
    ends = distribution.quantile(np.array([0.0, 1.0]))
    distribution = distribution.distribution if isinstance(distribution, Shifted) else distribution
    if (
        isinstance(distribution, DistributionSection)
        and distribution.is_normal
        and distribution.truncate_sigmas is None
    ):
        ends = np.clip(tolerance.nominal + np.array([-3, 3]) * distribution.spread, *ends)
    return [float(f"{end:.12g}") for end in ends]


def _scale(limit: Limit) -> float:
    return max(abs(limit.min or 0), abs(limit.max or 0), 1e-9)
