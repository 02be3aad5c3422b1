"""Crossovers, with the ports [a in, b in, a out, b out]."""

from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.circuit.compensation import Crossing
from butlerkit.measured import as_crossover
from butlerkit.parts import lines
from butlerkit.parts._hybrid import branch_line_arms
from butlerkit.parts.imperfections import crossover_errors
from butlerkit.parts.part import TWO_PORT_ERRORS, Arm, Conditions, Part, Symbol, mean_phase_deg


@dataclass(frozen=True, eq=False, kw_only=True)
class Crossover(Part):
    plural = "Crossovers"
    ports = 4
    errors = (*TWO_PORT_ERRORS, "isolation_db")
    symbol = Symbol(1.0, None)
    recognise = staticmethod(as_crossover)

    flat_delay_deg: float = 0.0

    def flat(self, at: Conditions) -> Complex:
        ratio = self.frequency_ratio(at) if self.flat_delay_deg else np.ones((1, 1, 1))
        delay = np.exp(-1j * np.radians(self.flat_delay_deg) * ratio)
        return lines.matched(delay[..., None, None] * np.eye(2))

    def from_lines(self, medium: lines.Medium, at: Conditions) -> Complex:
        return lines.two_hybrid_crossover(medium)

    def error_network(self, at: Conditions, errors: dict[str, Real]) -> Complex:
        return crossover_errors(**errors)

    def arms(self, value: float, longest: float) -> list[Arm]:
        return branch_line_arms(0.5, count=4)

    def listing(self, value: float) -> dict[str, str | float]:
        return {"part": "crossover"}

    def crossing(self, compensation: str) -> Crossing:
        """What a layout must know of it."""
        if self.units is not None:
            delay_deg = -mean_phase_deg(self.units.at_center[:, [2, 3], [0, 1]])
            slope_deg = float(self.units.slope_deg[[2, 3], [0, 1]].mean())
        elif self.model == "flat":
            delay_deg = slope_deg = self.flat_delay_deg
        else:
            delay_deg, slope_deg = lines.CROSSOVER_DELAY_DEG, lines.CROSSOVER_SLOPE_DEG
        return Crossing(delay_deg, slope_deg, compensation)

    @property
    def behaviour(self) -> str:
        if self.model == "flat" and self.flat_delay_deg:
            return "pure delays, whose phase grows with frequency"
        return super().behaviour

    @property
    def stray_power(self) -> float:
        """Each path leaks into both ends of the other."""
        return super().stray_power + self.share("isolation_db")
