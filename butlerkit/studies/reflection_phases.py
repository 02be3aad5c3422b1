"""Tell when a result rests on the phases of reflections and leaks, which no datasheet gives."""

import numpy as np

from butlerkit._arrays import Real
from butlerkit.circuit import datasheet
from butlerkit.circuit.sampling import Sample, Varied, draw
from butlerkit.design import Distribution
from butlerkit.studies.band import Matrix
from butlerkit.studies.production import Lot
from butlerkit.studies.runner import batches

_ANY_PHASE = Distribution(tolerance=180)
_TRIALS = 100
# A figure that the phases move by less, in dB or degrees, is not worth a warning.
_NOTABLE = 1.0
_REMEDY = (
    "To see the spread, run tolerance with reflection_phase_deg = { tolerance = 180 } for each "
    "such part, or give the parts' files."
)


def datasheet_warnings(matrix: Matrix) -> list[str]:
    """For the nominal matrix, whose phases are ours even where the design gives them a spread."""
    if not (unknown := _unknown(matrix)):
        return []
    figures, margins = _worst(Lot(matrix, 0), unknown, with_tolerances=False)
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


def yield_warnings(lot: Lot) -> list[str]:
    """The first trials are judged again, with the phases that the design leaves fixed drawn too."""
    fixed = [item for item in _unknown(lot.matrix) if not _is_drawn(lot.matrix, item)]
    if not fixed or not lot.matrix.hardware.design.spec.limits:
        return []
    given, drawn = (
        np.min(list(_worst(lot, items, with_tolerances=True)[1].values()), axis=0) >= 0
        for items in ([], fixed)
    )
    if np.mean(given != drawn) < 0.03:
        return []
    return [
        "The yield rests on the phases of reflections and leaks, which nobody gave. With those "
        f"drawn at random, {np.sum(given != drawn)} of the first {len(given)} verdicts change, and "
        f"{drawn.sum()} matrices pass in place of {given.sum()}. {_REMEDY}"
    ]


def _unknown(matrix: Matrix) -> list[Varied]:
    hardware = matrix.hardware
    return [
        Varied(
            hardware.settings(role)["reflection_phase_deg"][0], role, "part", len(at), _ANY_PHASE
        )
        for role, at in matrix.netlist.roles.items()
        if hardware.reflects(role)
    ]


def _is_drawn(matrix: Matrix, item: Varied) -> bool:
    _, value = matrix.hardware.settings(item.role)["reflection_phase_deg"]
    return isinstance(value, Distribution) and value.spread >= 90 and value.per in (None, "part")


def _worst(
    lot: Lot, phases: list[Varied], *, with_tolerances: bool
) -> tuple[dict[str, Real], dict[str, Real]]:
    """Each trial's worst figures and least margins over the band."""
    parts = []
    for trials in batches(min(_TRIALS, 20 * lot.trials_per_job), lot.trials_per_job):
        sample: Sample = lot.sample(trials) if with_tolerances else {}
        sample |= draw(phases, lot.seed, trials, stream="phases")
        parts.append(lot.matrix.figures(lot.solve(sample, len(trials))))
    figures = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    margins = {name: value.min(axis=-1) for name, value in lot.matrix.margins(figures).items()}
    return datasheet.worst_over_band(figures), margins
