"""Compare symbol estimates with what was sent, in one pass."""

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._jit import fast_kernel
from butlerkit.link.modulation import Modulation


def symbol_errors(
    modulation: Modulation, estimates: Complex, levels: Integers
) -> tuple[Real, Real, float]:
    """Each user's squared symbol errors and symbol energies, in one unit, and the bit error rate.

    The root of their ratio is the paper's RMSSE.
    """
    parts = np.ascontiguousarray(estimates).view(estimates.real.dtype)
    sums, bit_errors = _compare(parts, levels, modulation.spacing, 2**modulation.bits_per_axis)
    return sums[0], sums[1], bit_errors / (levels.size * modulation.bits_per_axis)


@fast_kernel
def _gray_distance(first: int, second: int) -> int:
    """The number of bits in which the Gray codes of two levels below 16 differ."""
    differing = (first ^ (first >> 1)) ^ (second ^ (second >> 1))
    return (differing & 1) + (differing >> 1 & 1) + (differing >> 2 & 1) + (differing >> 3 & 1)


@fast_kernel
def _compare(parts: Real, levels: Integers, spacing: float, count: int) -> tuple[Real, int]:
    sums = np.empty((2, len(levels)))
    bit_errors = 0
    middle = (count - 1) / 2
    per_spacing = 1 / spacing
    for user in range(len(levels)):
        error = energy = 0.0
        for index in range(levels.shape[1]):
            sent = levels[user, index]
            position = parts[user, index] * per_spacing + middle
            error += (position - sent) ** 2
            energy += (sent - middle) ** 2
            decided = int(min(max(position + 0.5, 0.0), count - 1.0))
            bit_errors += _gray_distance(decided, sent)
        sums[0, user], sums[1, user] = error, energy
    return sums, bit_errors
