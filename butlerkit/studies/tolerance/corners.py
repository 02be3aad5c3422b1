"""The corners of the values that a whole board shares, with every other value nominal."""

import itertools
from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._errors import InputError
from butlerkit.design import DistributionSection
from butlerkit.execution.runner import batches
from butlerkit.parts.tolerances import DiscreteUniform, Shifted, Tolerance
from butlerkit.studies.shared.matrix import Production
from butlerkit.studies.shared.study import Study

_MAX_VALUES = 10


def corners(production: Production, study: Study) -> list[dict[str, Any]]:
    """A row for each corner, the worst first, with the figure that is worst against its limit."""
    matrix, spec = production.matrix, production.spec
    shared = [item for item in matrix.random_parameters if not item.is_per_part]
    # Parts with their own files take only the spread of a key, so its label comes from the others.
    given = {i.key: i.tolerance for i in sorted(shared, key=lambda i: abs(i.tolerance.nominal))}
    ends = {key: _ends(tolerance) for key, tolerance in given.items()}
    if not ends and len(matrix.temperatures_c) == 1:
        raise InputError(
            "corners needs a value that a whole board shares. Give a spread in [stackup], a range "
            'of temperature_c on microstrip, or a distribution with per = "matrix".'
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
    lots = matrix.lots
    table, rows = np.array(list(itertools.product(*ends.values())), float), []
    for batch in batches(len(table), production.trials_per_job):
        drawn = dict(zip(ends, table[batch].T[..., None], strict=True))
        sample = {i: drawn[i.key] + (i.tolerance.nominal - given[i.key].nominal) for i in shared}
        figures = matrix.figures_over_temperature(sample, production.solve(sample, len(batch)))
        worst = metrics.worst_over_band(figures)
        margins = {name: margin.min(axis=-1) for name, margin in spec.margins(figures).items()}
        for at in np.ndindex(len(matrix.temperatures_c), len(batch)):
            row = {key: values[at[1], 0] for key, values in drawn.items()}
            row |= {key: names[int(row[key])] for key, names in lots.items() if key in row}
            row["temperature_c"] = matrix.temperatures_c[at[0]]
            shares = {
                name: margins[name][at] / _scale(limit) for name, limit in spec.limits.items()
            }
            name = min(shares, key=shares.__getitem__, default="rms_phase_error_deg")
            row |= {"figure": name, "value": worst[name][at]}
            row |= {
                "margin": margins[name][at] if shares else None,
                "holds": shares[name] >= 0 if shares else None,
            }
            row |= {each: values[at] for each, values in worst.items()}
            rows.append((shares.get(name, -worst[name][at]), row))
    return [row for _, row in sorted(rows, key=lambda ranked: ranked[0])]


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


def _scale(limit: Any) -> float:
    return max(abs(limit.min or 0), abs(limit.max or 0), 1e-9)
