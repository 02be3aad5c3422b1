"""Tell when a result rests on the phases of reflections and leaks, which no datasheet gives."""

from dataclasses import replace

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Real
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.design import DistributionSection
from butlerkit.design.receiver import Spec
from butlerkit.execution.runner import batches
from butlerkit.parts.tolerances import RandomParameter, Sample, Tolerance, draw
from butlerkit.studies.shared.matrix import Production

_ANY_PHASE = DistributionSection(tolerance=180)
_PHASE = "reflection_phase_deg"
PHASE_TRIALS = 100
# A figure that the phases move by less, in dB or degrees, is not worth a warning.
_NOTABLE = 1.0
_REMEDY = (
    "To see the spread, run tolerance with reflection_phase_deg = { tolerance = 180 } for each "
    "such part, or give the parts' files."
)


def datasheet_warnings(matrix: Beamformer, spec: Spec) -> list[str]:
    """Warn of the nominal matrix's reflection phases.

    They are ours even where the design gives them a spread.
    """
    if not (unknown := _unknown(matrix)):
        return []
    if not any(metrics.FIGURES[name].needs_aim for name in spec.limits):
        # The beams take the longest to judge, and move only as the phases do.
        matrix = replace(matrix, topology=replace(matrix.topology, steps_deg=None))
    figures, margins = _worst(Production(matrix, spec, 0), unknown, with_tolerances=False)
    turning = [name for name, margin in margins.items() if margin.min() < 0 <= margin.max()]
    is_known_to_user = all(_is_drawn(matrix, item) for item in unknown)
    moving = [] if is_known_to_user else [n for n, v in figures.items() if np.ptp(v) > _NOTABLE]
    if not (names := turning or moving):
        return []
    ranges = (f"{n} runs from {figures[n].min():.3g} to {figures[n].max():.3g}" for n in names)
    return [
        f"{'The verdict on [spec] rests' if turning else 'Some figures rest'} on the phases of "
        f"reflections and leaks, which nobody gave. Over other phases, {' and '.join(ranges)}. "
        f"{_REMEDY}"
    ]


def yield_warnings(production: Production) -> list[str]:
    """Judge the first trials again, with the phases that the design leaves fixed drawn too."""
    fixed = [item for item in _unknown(production.matrix) if not _is_drawn(production.matrix, item)]
    if not fixed or not production.spec.limits:
        return []
    given, drawn = (
        np.min(list(_worst(production, items, with_tolerances=True)[1].values()), axis=0) >= 0
        for items in ([], fixed)
    )
    if np.mean(given != drawn) < 0.03:
        return []
    return [
        "The yield rests on the phases of reflections and leaks, which nobody gave. With those "
        f"drawn at random, {np.sum(given != drawn)} of the first {len(given)} verdicts change, and "
        f"{drawn.sum()} matrices pass in place of {given.sum()}. {_REMEDY}"
    ]


def _unknown(matrix: Beamformer) -> list[RandomParameter]:
    phases = {
        each.name: {
            _PHASE: Tolerance(f"{each.kind.section or each.kind.name}.{_PHASE}", 0, _ANY_PHASE)
        }
        for each in matrix.netlist.instances
        if matrix.parts[each.name].reflects
    }
    return matrix.parameters(phases)


def _is_drawn(matrix: Beamformer, item: RandomParameter) -> bool:
    """Return whether the design spreads these phases between parts over half a turn or more."""
    values = (matrix.parts[name].values.get(item.name) for name in item.instances)
    return all(
        isinstance(value, Tolerance)
        and value.scope == "part"
        and np.ptp(value.distribution.quantile(np.array([0.16, 0.84]))) >= 120
        for value in values
    )


def _worst(
    production: Production, phases: list[RandomParameter], *, with_tolerances: bool
) -> tuple[dict[str, Real], dict[str, Real]]:
    """Return each trial's worst figures and least margins over the band."""
    parts, per_job = [], production.trials_per_job
    for trials in batches(min(PHASE_TRIALS, 20 * per_job), per_job):
        sample: Sample = production.sample(trials) if with_tolerances else {}
        sample |= draw(phases, production.seed, trials, stream="phases")
        parts.append(production.judged(sample, production.solve(sample, len(trials))))
    figures, margins = (
        {name: np.concatenate([part[name] for part in each]) for name in each[0]}
        for each in zip(*parts, strict=True)
    )
    return metrics.worst_over_band(figures), {n: m.min(axis=-1) for n, m in margins.items()}
