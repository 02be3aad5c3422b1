"""Square QAM with Gray mapping on each axis."""

import math
from dataclasses import dataclass

from butlerkit._arrays import Complex, Integers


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


# The EVM limits are those of 3GPP for 5G NR base stations, which the paper uses for 16-QAM.
MODULATIONS = {
    "qpsk": Modulation(1, 17.5),
    "16qam": Modulation(2, 12.5),
    "64qam": Modulation(3, 8.0),
    "256qam": Modulation(4, 3.5),
}
