"""Square QAM with Gray mapping on each axis, and the two figures of merit."""

import math
from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._jit import fast_kernel


@dataclass(frozen=True)
class Modulation:
    """A symbol is a pair of levels, 0 to 2^bits_per_axis − 1, each labelled by its Gray code."""

    bits_per_axis: int
    evm_limit_percent: float

    @property
    def spacing(self) -> float:
        """The distance between neighbouring levels at unit symbol energy."""
        return math.sqrt(6 / (4**self.bits_per_axis - 1))

    def modulate(self, levels: Integers) -> Complex:
        """Symbols [users, slots] from levels [users, 2·slots], in-phase and quadrature in turn."""
        middle = (2**self.bits_per_axis - 1) / 2
        symbols: Complex = ((levels - middle) * self.spacing).view(complex)
        return symbols

    def score(self, estimates: Complex, levels: Integers) -> tuple[Real, float]:
        """Each user's root mean-square symbol error (the paper's RMSSE), and the bit error rate."""
        parts = np.ascontiguousarray(estimates).view(estimates.real.dtype)
        rmsse, bit_errors = _compare(parts, levels, self.spacing, 2**self.bits_per_axis)
        return rmsse, bit_errors / (levels.size * self.bits_per_axis)


# The EVM limits are those of 3GPP for 5G NR base stations, which the paper uses for 16-QAM.
MODULATIONS = {
    "qpsk": Modulation(1, 17.5),
    "16qam": Modulation(2, 12.5),
    "64qam": Modulation(3, 8.0),
    "256qam": Modulation(4, 3.5),
}


@fast_kernel
def _gray_distance(first: int, second: int) -> int:
    """The number of bits in which the Gray codes of two levels below 16 differ."""
    differing = (first ^ (first >> 1)) ^ (second ^ (second >> 1))
    return (differing & 1) + (differing >> 1 & 1) + (differing >> 2 & 1) + (differing >> 3 & 1)


@fast_kernel
def _compare(parts: Real, levels: Integers, spacing: float, count: int) -> tuple[Real, int]:
    rmsse = np.empty(len(levels))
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
        rmsse[user] = math.sqrt(error / energy)
    return rmsse, bit_errors
