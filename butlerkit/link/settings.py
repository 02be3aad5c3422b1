"""What is sent, and how it is received. The values are checked where a user gives them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from butlerkit._arrays import Complex, Integers
from butlerkit.link.detectors import DETECTORS, Detector
from butlerkit.link.quantiser import Quantiser, optimal_quantiser

MAX_JAMMER_DB, MAX_JAMMERS = 100, 64
# On Rapp's curve with p = 1, Psat = P1dB / (10^0.1 − 1) and IIP3 = 2·Psat.
SATURATION_OVER_P1DB_DB = -10 * math.log10(10**0.1 - 1)
IIP3_OVER_P1DB_DB = SATURATION_OVER_P1DB_DB + 10 * math.log10(2)


@dataclass(frozen=True)
class Modulation:
    """Square QAM: a symbol is two levels, 0 to 2^bits_per_axis − 1, each with its Gray code."""

    bits_per_axis: int
    evm_limit_percent: float

    @property
    def spacing(self) -> float:
        """The distance between neighbouring levels at unit symbol energy."""
        return math.sqrt(6 / (4**self.bits_per_axis - 1))

    def modulate(self, levels: Integers) -> Complex:
        """Map levels [users, 2·slots], in-phase and quadrature in turn, to symbols."""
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


@dataclass(frozen=True)
class Scenario:
    """`jammer_db` is the paper's ρ, of each jammer over the mean user; −inf means no jammer."""

    modulation: str = "16qam"
    jammer_db: float = 25.0
    jammer_slots: int = 32
    data_symbols: int = 128
    power_control_db: float = 3.0
    evm_limit_percent: float | None = None

    @property
    def rmsse_limit(self) -> float:
        """The RMSSE below which a user is served."""
        return (self.evm_limit_percent or MODULATIONS[self.modulation].evm_limit_percent) / 100


@dataclass(frozen=True)
class Receiver:
    """All behind the back end: the chains' phase noise and gain control, ADCs and detector.

    `detector` names a row of `DETECTORS`. An `own_detector` runs in its place.
    """

    detector: str = "snips"
    adc_bits: float = 4
    jammers: int = 1  # how many directions a projection removes
    phase_noise_deg: float = 0.0
    agc_range_db: float = math.inf
    own_detector: Callable[..., object] | None = None

    @property
    def phase_variance(self) -> float:
        """σ² in rad², which is also the phase noise's power over that of its beam."""
        return math.radians(self.phase_noise_deg) ** 2

    @property
    def method(self) -> Detector:
        return DETECTORS[self.detector]

    @property
    def quantiser(self) -> Quantiser:
        return optimal_quantiser(self.adc_bits)
