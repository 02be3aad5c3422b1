"""The entries of a device whose ports are ordered side by side: inputs, then outputs."""

import numpy as np

from butlerkit._arrays import Complex, Mask
from butlerkit.metrics import transmission


def reflections(covered: Mask) -> Mask:
    return np.asarray(covered & np.eye(len(covered), dtype=bool))


def leaks(covered: Mask) -> Mask:
    """The paths between two ports of the same side."""
    side = np.arange(len(covered)) < len(covered) // 2
    return np.asarray(covered & (side[:, None] == side) & ~reflections(covered))


def forward(s: Complex) -> Complex:
    """The block [out, in] from the inputs to the outputs."""
    half = s.shape[-1] // 2
    return s[..., half:, :half]


def driven_paths(s: Complex) -> Complex:
    """T[input, output] as the figures take it, for a device that is driven at its inputs."""
    return transmission(s.mT)


def by_symmetry(s: Complex, covered: Mask) -> tuple[Complex, Mask]:
    """Fill a 4-port [in1, in2, out1, out2] from its mirror images. Also says what is filled."""
    result, filled = s.copy(), covered.copy()
    for mirror in ([1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]):
        rows, columns = np.ix_(mirror, mirror)
        take = ~filled & covered[rows, columns]
        result[:, take] = s[:, rows, columns][:, take]
        filled |= take
    return result, filled
