"""The beams of one matrix at one frequency, as a datasheet lists them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.antennas.elements import Array
from butlerkit.antennas.lobes import find_lobes
from butlerkit.metrics import beam_losses_db, level_db, loss_db

PATTERN_ANGLES_DEG = np.linspace(-90, 90, 181)  # of the patterns that a tolerance study keeps
_SINES = np.linspace(-1, 1, 20_001)


def phase_steps_deg(paths: Complex, near_deg: float | None) -> Real:
    """One beam's phase from each antenna to the next, within half a turn of `near_deg`."""
    # Without an ideal step, the tilt keeps an exact half turn at +180°.
    middle_deg = 1e-6 if near_deg is None else near_deg
    steps = paths[1:] * paths[:-1].conj() * np.exp(-1j * np.radians(middle_deg))
    return np.asarray(middle_deg + np.angle(steps, deg=True))


def beam_labels(steps_deg: Sequence[float]) -> list[str]:
    """The datasheet's names: 1L is the first beam from broadside towards the first antenna."""
    steps = np.round(steps_deg, 1)
    labels = []
    for step in steps:
        count = np.sum((steps * step > 0) & (abs(steps) <= abs(step)))
        side = "L/R" if abs(step) == 180 else "L" if step > 0 else "R"
        labels.append(f"{count}{side}" if count else "0")
    return labels


def beam_rows(
    paths: Complex,
    steps_deg: Sequence[float] | None,
    array: Array = Array(),
    frequency_ratio: float = 1.0,
) -> list[dict[str, Any]]:
    """All that a result lists of each beam. `steps_deg` are the ideal steps, if there are any."""
    steps: Sequence[float | None] = steps_deg or [None] * len(paths)
    labels: Sequence[str | None] = beam_labels(steps_deg) if steps_deg else [None] * len(paths)
    lobes = find_lobes(paths[None], np.array([frequency_ratio]), steps_deg, array)
    gains_db = -loss_db(array.gain(paths, _SINES, frequency_ratio))
    clear = 1 / (paths.shape[-1] * array.spacing * frequency_ratio)
    rows = []
    for beam, (sine, gain_db, side_db, crossover_db) in enumerate(np.array(lobes)[:, 0].T):
        highest_db = _highest_db(gains_db[beam], abs(_SINES - sine) > clear) - gain_db
        rows.append(
            {
                "port": beam + 1,
                "step_deg": steps[beam],
                "excess_loss_db": beam_losses_db(paths[beam]),
                "angle_deg": np.degrees(np.arcsin(_SINES[abs(_SINES - sine).argmin()])),
                "gain_db": gain_db,
                "first_side_lobe_db": None if np.isnan(side_db) else side_db,
                "side_lobe_db": None if np.isnan(side_db) else max(highest_db, side_db),
                "crossover_db": None if np.isnan(crossover_db) else crossover_db,
                "label": labels[beam],
                "steps_deg": phase_steps_deg(paths[beam], steps[beam]).tolist(),
                "amplitudes_db": level_db(paths[beam]).tolist(),
                "phases_deg": np.angle(paths[beam], deg=True).tolist(),
            }
        )
    return rows


def _highest_db(gain_db: Real, outside: Real) -> float:
    """The highest side lobe, a grating lobe's skirt included."""
    padded = np.pad(gain_db, 1, constant_values=-np.inf)
    tops = (gain_db > padded[:-2]) & (gain_db >= padded[2:])
    return float(gain_db[np.logical_and(tops, outside)].max(initial=-np.inf))
