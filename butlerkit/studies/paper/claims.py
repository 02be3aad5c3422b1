"""The paper's claims, each with the quantity that tests it and the range in which it holds.

The text says "at high SNR" without a number. That is read as 25 dB throughout, and as 30 dB where
it speaks of a floor or of any SNR. "About" allows 5 points, or 2 points around 2 %, or 1 dB; "the
same" allows 2 points, or half a dB.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit.link.slicer import TRANSFORMS
from butlerkit.studies.paper.result import SIZES, Setting
from butlerkit.studies.shared.drops import BER, SERVED

HIGH_DB, FLOOR_DB = 25.0, 30.0
CROSSING_GRID_DB = (5.0, 10.0, 15.0, 20.0, 25.0, 30.0)
_SHARE, _GAIN = "share served", "gain in share served"


@dataclass(frozen=True)
class Curves:
    """This holds one channel's mean curves [SERVED or BER, snr]. Keywords are as in `Setting`."""

    means: Mapping[Setting, Real]
    snr_db: tuple[float, ...]

    def served(self, snr_db: float = HIGH_DB, **setting: Any) -> float:
        return float(self.means[Setting(**setting)][SERVED, self.snr_db.index(snr_db)])

    def ber(self, snr_db: float = HIGH_DB, **setting: Any) -> float:
        return float(self.means[Setting(**setting)][BER, self.snr_db.index(snr_db)])

    def snr_for_one_percent(self, **setting: Any) -> float:
        """Return the SNR at which the BER falls through 1 %, interpolated in log(BER)."""
        levels = np.log10(np.maximum(self.means[Setting(**setting)][BER], 1e-12)) + 2
        below = int(np.argmax(levels < 0))
        if below == 0:
            return math.nan
        around = [below, below - 1]
        return float(np.interp(0, levels[around], np.array(self.snr_db)[around]))


@dataclass(frozen=True)
class Claim:
    figure: str
    channel: str
    claim: str
    paper: str
    quantity: str
    measure: Callable[[Curves], float]
    low: float = -math.inf
    high: float = math.inf
    snr_db: float | None = HIGH_DB  # None: read at a BER of 1 %

    def allows(self, value: float) -> bool:
        """Tell whether the claim holds for this value.

        A range includes its ends; "above" and "below" do not.
        """
        if math.isinf(self.high - self.low):
            return self.low < value < self.high
        return self.low <= value <= self.high

    @property
    def rule(self) -> str:
        if math.isinf(self.high):
            return f"above {self.low:g}"
        return f"below {self.high:g}" if math.isinf(self.low) else f"{self.low:g} to {self.high:g}"


def _others(curves: Curves, left_out: str) -> list[float]:
    return [curves.served(transform=name) for name in TRANSFORMS if name != left_out]


def _genies(measure: Callable[..., float], **setting: Any) -> list[float]:
    return [measure(size=1, detector=detector, **setting) for detector in ("pos", "ian")]


def _unquantised_penalty_db(curves: Curves) -> float:
    jammed = np.max(_genies(curves.snr_for_one_percent, adc_bits=math.inf))
    return float(jammed) - curves.snr_for_one_percent(
        size=1, detector="unmitigated", adc_bits=math.inf, jammer_db=-math.inf
    )


def _least_gain_from_rotations(curves: Curves) -> float:
    pairs = [(curves.ber(size=s, rotations="none"), curves.ber(size=s)) for s in SIZES[1:-1]]
    return float(np.min([plain / rotated if rotated else math.nan for plain, rotated in pairs]))


# fmt: off
CLAIMS = (
    Claim("sizes", "los", "Almost nobody is served without slicing", "about 2 %", _SHARE,
          lambda c: c.served(size=1), 0.0, 0.04),
    Claim("sizes", "los", "Size 8 serves most users", "about 65 %", _SHARE,
          lambda c: c.served(), 0.60, 0.70),
    Claim("sizes", "los", "Size 4 already serves many", "over 40 %", _SHARE,
          lambda c: c.served(size=4), 0.40),
    Claim("sizes", "nlos", "Size 4 already serves many", "over 40 %", _SHARE,
          lambda c: c.served(size=4), 0.40),
    Claim("sizes", "los", "Sizes 32 and 64 serve more still", "over 80 %", "lower share served",
          lambda c: min(c.served(size=32), c.served(size=64)), 0.80),
    Claim("sizes", "nlos", "Sizes 32 and 64 serve more still", "over 65 %", "lower share served",
          lambda c: min(c.served(size=32), c.served(size=64)), 0.65),
    Claim("sizes", "nlos", "Few are served without slicing", "under 20 %", _SHARE,
          lambda c: c.served(FLOOR_DB, size=1), high=0.20, snr_db=FLOOR_DB),
    Claim("sizes", "los", "Size 64 beats 256", "yes", _GAIN,
          lambda c: c.served(size=64) - c.served(size=256), 0.0),
    Claim("sizes", "nlos", "Size 256 beats 64", "yes", _GAIN,
          lambda c: c.served(size=256) - c.served(size=64), 0.0),
    Claim("sizes", "nlos", "Size 8 saves SNR", "4 dB", "dB saved",
          lambda c: c.snr_for_one_percent(size=1) - c.snr_for_one_percent(), 3.0, 5.0, None),
    Claim("sizes", "los", "CHOPS equals SNIPS at size 8", "the same", _GAIN,
          lambda c: c.served(detector="chops") - c.served(), -0.02, 0.02),
    Claim("bits", "los", "Slicing gains nothing at 8 bits", "the same", _GAIN,
          lambda c: c.served(adc_bits=8) - c.served(size=1, adc_bits=8), -0.02, 0.02),
    Claim("jammer", "los", "Slicing gains nothing with a 0 dB jammer", "the same", _GAIN,
          lambda c: c.served(jammer_db=0) - c.served(size=1, jammer_db=0), -0.02, 0.02),
    Claim("digital", "los", "POS and IAN have an error floor at 4 bits", "2 %", "mean BER",
          lambda c: float(np.mean(_genies(c.ber, snr_db=FLOOR_DB))), 0.01, 0.03, FLOOR_DB),
    Claim("digital", "los", "Unquantised, POS and IAN remove the jammer", "the same", "dB lost",
          _unquantised_penalty_db, -0.5, 0.5, None),
    Claim("transforms", "los", "The DFT is the best transform", "yes", "lead in share served",
          lambda c: c.served() - max(_others(c, "dft")), 0.0),
    Claim("transforms", "los", "Haar is the worst transform", "yes", "lag in share served",
          lambda c: min(_others(c, "haar")) - c.served(transform="haar"), 0.0),
    Claim("rotations", "los", "Rotations help at sizes 2 to 64", "yes", "least BER ratio",
          _least_gain_from_rotations, 1.0),
    Claim("learned", "los", "Learned rotations add almost nothing", "the same", _GAIN,
          lambda c: c.served(rotations="learned", drops="test") - c.served(drops="test"),
          -0.02, 0.02),
)
# fmt: on
