"""The lines that a planar layout puts beside its crossovers."""

from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Integers

COMPENSATIONS = ("line", "group-delay", "phase")


@dataclass(frozen=True)
class Crossing:
    """A crossover at the centre frequency. Its slope is that of a line `slope_deg` long."""

    delay_deg: float = 0.0
    slope_deg: float = 0.0
    compensation: str = "line"

    @property
    def line_deg(self) -> float:
        """The line with the crossover's phase and whole turns, or 0 where there is none.

        A phase tells no turns, but a part's slope is seldom much less than its delay.
        """
        if self.compensation == "phase" or self.slope_deg <= self.delay_deg % 360 / 10:
            return 0.0
        turns = (self.slope_deg - self.delay_deg + 90) // 360
        return max(self.delay_deg + 360 * turns, 0.0)

    def added_turns(self, crossed: Integers, skipped: Integers) -> Integers:
        """The turns that bring the slopes of a sub-matrix's tracks closest to each other.

        Each track passes `crossed` crossovers and `skipped` lines, and only lines can grow.
        """
        if self.compensation != "group-delay":
            return np.zeros_like(crossed)
        slopes = crossed * self.slope_deg + skipped * self.line_deg
        targets = slopes.max() + np.arange(-180, 181, 5)[:, None]
        turns: Integers = np.maximum(np.round((targets - slopes) / 360), 0).astype(int)
        turns *= skipped > 0
        best: Integers = turns[(slopes + 360 * turns).var(axis=1).round(6).argmin()]
        return best
