"""Crossovers, with the ports [a in, b in, a out, b out], and the lines that stand beside them."""

from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit.measured.identify.parts import as_crossover
from butlerkit.parts import structures
from butlerkit.parts.imperfections import crossover_errors
from butlerkit.parts.part import TWO_PORT_ERRORS, Conditions, Part, Role, Symbol, mean_phase_deg
from butlerkit.parts.structures import Structure

COMPENSATIONS = ("line", "group-delay", "phase")


@dataclass(frozen=True)
class CrossoverDelay:
    """A crossover at the centre frequency. Its slope is that of a line `slope_deg` long."""

    delay_deg: float = 0.0
    slope_deg: float = 0.0
    compensation: str = "line"

    @property
    def line_deg(self) -> float:
        """Return the length of the line that matches the crossover's delay, or 0 for no line.

        A phase tells no turns, but a part's slope is seldom much less than its delay.
        """
        if self.compensation == "phase" or self.slope_deg <= self.delay_deg % 360 / 10:
            return 0.0
        turns = (self.slope_deg - self.delay_deg + 90) // 360
        return max(self.delay_deg + 360 * turns, 0.0)

    def added_turns(self, crossed: Integers, skipped: Integers) -> Integers:
        """Return the whole turns that bring the slopes of a sub-matrix's tracks closest together.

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


@dataclass(frozen=True, eq=False, kw_only=True)
class Crossover(Part):
    name = section = entry_type = listed_as = "crossover"
    plural, role, prefixes, found_as = "Crossovers", Role.ROUTING, "X", ("crossover",)
    ports, errors, keys = 4, (*TWO_PORT_ERRORS, "isolation_db"), ("delay_deg",)
    symbol = Symbol(1.0, None)
    recognise = staticmethod(as_crossover)

    delay_deg: float = 0.0  # of the flat model

    def flat(self, at: Conditions) -> Complex:
        ratio = self.frequency_ratio(at) if self.delay_deg else np.ones((1, 1, 1))
        delay = np.exp(-1j * np.radians(self.delay_deg) * ratio)
        return structures.matched(delay[..., None, None] * np.eye(2))

    @property
    def changes_sides(self) -> bool:
        """Tell whether the tracks pass each other on the two faces of a stripline's core."""
        return bool(self.stackup and self.stackup.core_mm)

    def structure(self, at: Conditions) -> Structure:
        if self.changes_sides:
            return structures.layer_crossing()
        has_junctions = self.stackup is not None and self.stackup.junctions
        is_given = "middle_width" in dict(self.dimensions_mm)
        return structures.crossover(has_middle_arm=has_junctions or is_given)

    def error_network(self, at: Conditions, errors: dict[str, Real]) -> Complex:
        return crossover_errors(**errors)

    def crossing(self, compensation: str) -> CrossoverDelay:
        """Return the crossover's delay and phase slope, which a layout must compensate for."""
        if self.units is not None:
            delay_deg = -mean_phase_deg(self.units.at_center[:, [2, 3], [0, 1]])
            slope_deg = float(self.units.slope_deg[[2, 3], [0, 1]].mean())
        elif self.model == "flat":
            delay_deg = slope_deg = self.delay_deg
        elif self.stackup and (self.stackup.junctions or self.dimensions_mm or self.changes_sides):
            step, at = 1e-4, Conditions.at_center(self.center_hz)
            board = self.stackup.as_drawn(self.center_hz * np.array([1, 1 + step]))
            center, above = self.as_drawn(at).scattering(board)[:, 2, 0]
            delay_deg = -float(np.angle(center, deg=True)) % 360
            slope_deg = -float(np.angle(above / center, deg=True)) / step
        else:
            delay_deg, slope_deg = structures.CROSSOVER_DELAY_DEG, structures.CROSSOVER_SLOPE_DEG
        return CrossoverDelay(delay_deg, slope_deg, compensation)

    @property
    def behaviour(self) -> str:
        if self.model == "flat" and self.delay_deg:
            return "pure delays, whose phase grows with frequency"
        if self.model == "lines" and self.changes_sides:
            return "two plain lines on opposite sides of the core"
        return super().behaviour

    @property
    def stray_power(self) -> float:
        """Return the share of power reflected or leaked, to both ends of the other path."""
        return super().stray_power + self.share("isolation_db")
