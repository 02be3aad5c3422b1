"""The beams of one matrix at one frequency, as a datasheet lists them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._wording import ghz, listed
from butlerkit.antennas.elements import Array
from butlerkit.antennas.lobes import find_lobes
from butlerkit.metrics import beam_losses_db, level_db

PATTERN_ANGLES_DEG = np.linspace(-90, 90, 181)  # of the patterns that a tolerance study keeps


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
    rows = []
    for beam, found in enumerate(np.array(lobes)[:, 0].T):
        sine, gain_db, side_db, crossover_db, highest_db = found
        rows.append(
            {
                "port": beam + 1,
                "step_deg": steps[beam],
                "excess_loss_db": beam_losses_db(paths[beam]),
                "angle_deg": np.degrees(np.arcsin(round(sine, 4) + 0.0)),
                "gain_db": gain_db,
                "first_side_lobe_db": None if np.isnan(side_db) else side_db,
                "side_lobe_db": None if np.isnan(side_db) else highest_db,
                "crossover_db": None if np.isnan(crossover_db) else crossover_db,
                "label": labels[beam],
                "steps_deg": phase_steps_deg(paths[beam], steps[beam]).tolist(),
                "amplitudes_db": level_db(paths[beam]).tolist(),
                "phases_deg": np.angle(paths[beam], deg=True).tolist(),
            }
        )
    return rows


def lobe_warnings(
    steps_deg: Sequence[float], array: Array, frequency_hz: Real, center_hz: float
) -> Iterator[str]:
    """Name the beams that the elements' pitch hides, or gives a grating lobe."""
    steps, pitch = np.abs(steps_deg), f"With elements {array.spacing / 2:.3g} wavelengths apart"
    # The phase step of a wave along the row, at both ends of the band.
    low, high = 180 * array.spacing * frequency_hz[[0, -1]] / center_hz
    # A step of half a turn lies on the horizon by design, with a lobe at each end.
    is_aimed = (steps < 180 - 1e-6) | (abs(array.spacing - 1) > 0.01)
    if hidden := (np.flatnonzero(is_aimed & (steps > low + 1e-6)) + 1).tolist():
        yield (
            f"{pitch}, the beams of ports {listed(hidden)} lie outside visible space at "
            f"{ghz(frequency_hz[0])}. Their angles, gains and pointing errors are those of a "
            "skirt, not of a beam. Widen antennas.spacing_mm, or leave those ports unused."
        )
    if doubled := (np.flatnonzero(is_aimed & (360 - steps < high - 1e-6)) + 1).tolist():
        yield (
            f"{pitch}, the beams of ports {listed(doubled)} have grating lobes at "
            f"{ghz(frequency_hz[-1])}. side_lobe_db leaves those out, and peak_side_lobe_db "
            "counts them. A smaller antennas.spacing_mm removes them."
        )
