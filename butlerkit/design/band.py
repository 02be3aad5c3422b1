"""The frequencies at which a design is solved."""

import numpy as np

from butlerkit._arrays import Real
from butlerkit.design.schema import Design


def grid_hz(design: Design, *sweeps_hz: Real) -> Real:
    """The centre and these frequencies in rising order, with none twice."""
    center_hz = design.center_ghz * 1e9
    others = np.sort(np.concatenate([[], *sweeps_hz]))
    others = others[np.diff(others, prepend=-np.inf) > 1e-9 * center_hz]
    return np.sort([center_hz, *others[abs(others - center_hz) > 1e-9 * center_hz]])


def even_grid_hz(center_hz: float, low_hz: float, high_hz: float, points: int) -> Real:
    """The widest `points` evenly spaced frequencies within the range, one of them the centre."""
    if high_hz - low_hz <= 1e-9 * center_hz:
        return np.array([center_hz])
    below = round((center_hz - low_hz) / (high_hz - low_hz) * (points - 1))
    sides = ((center_hz - low_hz, below), (high_hz - center_hz, points - 1 - below))
    step_hz = min(reach / count for reach, count in sides if count)
    return np.asarray(center_hz + step_hz * (np.arange(points) - below))


def band_hz(design: Design, points: int) -> Real:
    """The frequencies at which the spec must hold."""
    if design.band_ghz is None:
        return grid_hz(design)
    return grid_hz(design, np.linspace(*design.band_ghz, points) * 1e9)
