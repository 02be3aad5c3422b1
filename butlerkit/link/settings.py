"""What is sent, and how it is received. The values are checked where a user gives them."""

import math
from dataclasses import dataclass

from butlerkit.link.modulation import MODULATIONS
from butlerkit.link.quantiser import Quantiser, optimal_quantiser

DETECTORS = ("snips", "chops", "pos", "ian", "unmitigated")
MAX_JAMMER_DB = 100
# On Rapp's curve with p = 1, Psat = P1dB / (10^0.1 − 1) and IIP3 = 2·Psat.
SATURATION_OVER_P1DB_DB = -10 * math.log10(10**0.1 - 1)
IIP3_OVER_P1DB_DB = SATURATION_OVER_P1DB_DB + 10 * math.log10(2)


@dataclass(frozen=True)
class Scenario:
    """`jammer_db` is the paper's ρ, over the mean user; −inf means no jammer."""

    modulation: str = "16qam"
    jammer_db: float = 25.0
    jammer_slots: int = 32
    data_symbols: int = 128
    power_control_db: float = 3.0
    evm_limit_percent: float | None = None

    @property
    def rmsse_limit(self) -> float:
        """A user whose RMSSE stays below this ratio is served."""
        return (self.evm_limit_percent or MODULATIONS[self.modulation].evm_limit_percent) / 100


@dataclass(frozen=True)
class Receiver:
    """The digital side. POS and IAN are told the true sliced jammer channel; the rest is learnt."""

    detector: str = "snips"
    adc_bits: float = 4

    @property
    def projects(self) -> bool:
        return self.detector in ("chops", "pos")

    @property
    def estimates_jammer(self) -> bool:
        return self.detector in ("snips", "chops")

    @property
    def quantiser(self) -> Quantiser:
        return optimal_quantiser(self.adc_bits)
