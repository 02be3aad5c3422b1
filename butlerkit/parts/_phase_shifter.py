"""Phase shifters and plain lines, with the ports [in, out]. Their instances give the lag."""

from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.circuit.solver import cascade
from butlerkit.measured import as_two_port
from butlerkit.parts import lines
from butlerkit.parts.imperfections import two_port_errors
from butlerkit.parts.part import TWO_PORT_ERRORS, Arm, Conditions, Part, Symbol, mean_phase_deg

SHIFTER_KINDS = ("delay-line", "schiffman")
# A microstrip line must reach from one part to the next even where it shifts no phase.
SHORTEST_LINE_DEG = 90.0


@dataclass(frozen=True, eq=False, kw_only=True)
class PhaseShifter(Part):
    plural = "Phase shifters"
    ports = 2
    errors = TWO_PORT_ERRORS
    symbol = Symbol(1.5, "#fdebd0")
    recognise = staticmethod(as_two_port)

    kind: str = "delay-line"
    routing_deg: float | None = None  # line beyond the lag; None is the model's usual one
    # For an instance's own file: the lag at which it stands as it is. Trims add to that.
    untrimmed_lag_deg: float | None = None

    def flat(self, at: Conditions) -> Complex:
        return _shift(at.value + self._routing_deg)

    def from_lines(self, medium: lines.Medium, at: Conditions) -> Complex:
        length_deg = at.value + self._routing_deg
        if self.kind == "delay-line":
            return lines.delay_line(medium, length_deg=length_deg)
        sections, ratio = lines.schiffman_sections(at.value, at.longest)
        return lines.schiffman(medium, length_deg=length_deg, sections=sections, even_ratio=ratio)

    def from_file(self, at: Conditions) -> Complex:
        """A file for all instances gives loss, match and dispersion, and each gets its own lag."""
        held_deg = self.file_lag_deg if self.untrimmed_lag_deg is None else self.untrimmed_lag_deg
        return cascade(super().from_file(at), _shift(at.value - held_deg))

    def error_network(self, at: Conditions, errors: dict[str, Real]) -> Complex:
        return two_port_errors(**errors)

    def arms(self, value: float, longest: float) -> list[Arm]:
        arms = [Arm("line", 1.0, value + self._routing_deg)]
        if self.kind == "schiffman" and self.laminate:
            sections, ratio = lines.schiffman_sections(np.array(value), np.array(longest))
            ohm = self.laminate.reference_ohm
            modes = f"{ohm * ratio:.1f} even, {ohm / ratio:.1f} odd"
            arms.append(Arm(f"{sections:.0f} x C-section ({modes})", 1.0, 90.0, float(ratio)))
        return arms

    def listing(self, value: float) -> dict[str, str | float]:
        return {"part": "phase shifter", "lag_deg": value}

    @property
    def file_lag_deg(self) -> float:
        assert self.units is not None
        return -mean_phase_deg(self.units.at_center[:, 1, 0])

    @property
    def _routing_deg(self) -> float:
        return usual_routing_deg(self.model) if self.routing_deg is None else self.routing_deg


class Line(PhaseShifter):
    """It stands beside crossovers, or evens out their delay at the antennas."""

    plural = "Lines"
    symbol = Symbol(1.5, "#eeeeee")

    def listing(self, value: float) -> dict[str, str | float]:
        return {"part": "equalising line", "lag_deg": value}


def usual_routing_deg(model: str) -> float:
    return SHORTEST_LINE_DEG if model == "microstrip" else 0.0


def _shift(lag_deg: Real) -> Complex:
    return lines.symmetric_two_port(0.0, np.exp(-1j * np.radians(lag_deg)))
