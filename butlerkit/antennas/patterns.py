"""Beam patterns of a line of isotropic elements, half a wavelength apart at the centre frequency.

Angles are from broadside, positive towards the first antenna.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.metrics import beam_losses_db, loss_db, power

PATTERN_ANGLES_DEG = np.linspace(-90, 90, 181)  # of the patterns that a tolerance study keeps


@dataclass(frozen=True)
class Beam:
    angle_deg: float
    gain_db: float  # over one element
    first_side_lobe_db: float | None  # the higher neighbour of the main lobe, against its peak
    side_lobe_db: float | None  # the highest of all, a grating lobe's skirt included
    crossover_db: float | None  # where it meets the next beam towards +90°


def pattern(paths: Complex, sines: Real, frequency_ratio: float = 1.0) -> Real:
    """Power gain [..., beam, direction] of T[..., beam, antenna]."""
    delays = np.outer(np.arange(paths.shape[-1]), sines) * frequency_ratio
    return power(paths @ np.exp(-1j * np.pi * delays))


def phase_steps_deg(paths: Complex, near_deg: float | None) -> Real:
    """One beam's phase from each antenna to the next, within half a turn of `near_deg`."""
    # Without an ideal step, the tilt keeps an exact half turn at +180°.
    middle_deg = 1e-6 if near_deg is None else near_deg
    steps = paths[1:] * paths[:-1].conj() * np.exp(-1j * np.radians(middle_deg))
    return np.asarray(middle_deg + np.angle(steps, deg=True))


def beam_label(step_deg: float | None, size: int) -> str | None:
    """The datasheet's name: 1L is the first beam from broadside towards the first antenna."""
    if step_deg is None:
        return None
    count = (round(abs(step_deg) * size / 180) + 1) // 2
    side = "L/R" if abs(step_deg) > 180 - 1e-6 else "L" if step_deg > 0 else "R"
    return f"{count}{side}" if count else "0"


def beams(paths: Complex) -> list[Beam]:
    sines = np.linspace(-1, 1, 20_001)
    gains = -loss_db(pattern(paths, sines))
    # Equal lobes, as at both ends of an end-fire beam, resolve to the positive side.
    peaks = sines.size - 1 - gains.round(9)[:, ::-1].argmax(axis=-1)
    by_angle = [int(beam) for beam in np.argsort(peaks, kind="stable")]
    neighbours = dict(pairwise(by_angle))
    result = []
    for beam, (gain, peak) in enumerate(zip(gains, peaks, strict=True)):
        crossover = None
        if beam in neighbours and peaks[neighbours[beam]] > peak:
            other = neighbours[beam]
            between = slice(peak, peaks[other] + 1)
            level = np.minimum(gain[between], gains[other, between]).max()
            crossover = float(level - (gain[peak] + gains[other, peaks[other]]) / 2)
        angle = float(np.degrees(np.arcsin(sines[peak])))
        result.append(Beam(angle, float(gain[peak]), *_side_lobes(gain, peak), crossover))
    return result


def _side_lobes(gain_db: Real, peak: int) -> tuple[float | None, float | None]:
    padded = np.pad(gain_db, 1, constant_values=-np.inf)
    tops = np.flatnonzero((gain_db > padded[:-2]) & (gain_db >= padded[2:]))
    left, right = tops[tops < peak - 2], tops[tops > peak + 2]
    if left.size + right.size == 0:
        return None, None
    first, highest = gain_db[[*left[-1:], *right[:1]]].max(), gain_db[[*left, *right]].max()
    return float(first - gain_db[peak]), float(highest - gain_db[peak])


def beam_rows(paths: Complex, steps_deg: Sequence[float] | None) -> list[dict[str, Any]]:
    """All that a result lists of each beam. `steps_deg` are the ideal steps, if there are any."""
    steps: Sequence[float | None] = steps_deg or [None] * len(paths)
    losses = beam_losses_db(paths)
    return [
        {"port": index + 1, "step_deg": steps[index], "excess_loss_db": losses[index]}
        | asdict(beam)
        | {"label": beam_label(steps[index], paths.shape[-1])}
        | {"steps_deg": phase_steps_deg(paths[index], steps[index]).tolist()}
        for index, beam in enumerate(beams(paths))
    ]
