"""Interpolate in magnitude and phase. A straight line between two phasors would invent loss."""

import numpy as np

from butlerkit._arrays import Complex, Mask, Real

# Frequencies this close are the same one, written with other units or fewer digits.
ROUNDING = 1e-9
COARSE_DEG = 135.0
_STRONG = 0.1


def interpolate(grid_hz: Real, s: Complex, frequency_hz: Real) -> tuple[Complex, Mask]:
    """S at frequencies inside the grid, and for each whether the grid is too coarse there.

    It is too coarse where a strong path turns so far in one step that its direction is in doubt.
    """
    upper = np.minimum(np.searchsorted(grid_hz, frequency_hz), len(grid_hz) - 1)
    lower = np.maximum(upper - 1, 0)
    nearest = np.where(grid_hz[upper] - frequency_hz < frequency_hz - grid_hz[lower], upper, lower)
    result = s[nearest].astype(complex, copy=False)
    coarse = np.zeros(len(frequency_hz), dtype=bool)
    between = (np.abs(grid_hz[nearest] - frequency_hz) > ROUNDING * frequency_hz) & (lower < upper)
    lower, upper = lower[between], upper[between]
    share = (frequency_hz[between] - grid_hz[lower]) / (grid_hz[upper] - grid_hz[lower])
    share = share[:, None, None]

    start, end = s[lower], s[upper]
    start_size, end_size = np.abs(start), np.abs(end)
    turn = np.angle(end * start.conj())
    polar = (start_size + share * (end_size - start_size)) * np.exp(
        1j * (np.angle(start) + share * turn)
    )
    # At a null the phase jumps because the trace passes the origin, not because it circles it.
    smaller = np.minimum(start_size, end_size)
    falls = (np.abs(s[np.maximum(lower - 1, 0)]) > 1.3 * start_size) | (lower == 0)[:, None, None]
    last = len(s) - 1
    rises = (np.abs(s[np.minimum(upper + 1, last)]) > 1.3 * end_size) | (upper == last)[
        :, None, None
    ]
    null = (smaller < 1e-9) | ((np.abs(turn) > np.pi / 2) & falls & rises & (last > 1))
    result[between] = np.where(null, start + share * (end - start), polar)

    paths = ~np.eye(s.shape[-1], dtype=bool)
    doubtful = (np.abs(turn) > np.deg2rad(COARSE_DEG)) & (smaller > _STRONG) & ~null & paths
    coarse[between] = doubtful.any(axis=(1, 2))
    return result, coarse
