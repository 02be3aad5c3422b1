"""Phase shifters and plain lines, with the ports [in, out]. Their instances give the lag."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from butlerkit._arrays import Complex, Real, cascade
from butlerkit.measured.identify.parts import as_two_port
from butlerkit.parts import structures
from butlerkit.parts.imperfections import two_port_errors
from butlerkit.parts.part import TWO_PORT_ERRORS, Conditions, Part, Role, Symbol, mean_phase_deg
from butlerkit.parts.structures import Structure

# A printed line must reach from one part to the next even where it shifts no phase.
SHORTEST_LINE_DEG = 90.0


@dataclass(frozen=True, eq=False, kw_only=True)
class PhaseShifter(Part):
    name, plural, listed_as = "shifter", "Phase shifters", "phase shifter"
    section = entry_type = "phase_shifter"
    role, prefixes, placed_by = Role.SHIFTER, "P", "lag_deg"
    ports, errors = 2, TWO_PORT_ERRORS
    keys, variants = ("kind", "routing_deg", "equal_ripple"), ("delay-line", "schiffman")
    found_as: ClassVar[tuple[str, ...]] = ("two-port",)
    symbol = Symbol(1.5, "#fdebd0")
    recognise = staticmethod(as_two_port)

    kind: str = "delay-line"
    routing_deg: float | None = None  # line beyond the lag; None is the model's usual one
    reach: float = 0.0  # of the band over which a Schiffman shifter's phase ripples evenly
    # For an instance's own file or length: the lag at which it stands as it is. Trims add to that.
    untrimmed_lag_deg: float | None = None

    def flat(self, at: Conditions) -> Complex:
        return _shift(at.lag_deg + self._routing_deg)

    def structure(self, at: Conditions) -> Structure:
        length_deg, longest_deg = at.lag_deg + self._routing_deg, at.longest_lag_deg
        if self.kind == "delay-line":
            return structures.delay_line(length_deg)
        return structures.schiffman(length_deg, longest_deg - at.lag_deg, longest_deg, self.reach)

    def as_drawn(self, at: Conditions) -> Structure:
        """Add an instance's trim to the length that the user drew."""
        structure = super().as_drawn(at)
        if "length" not in dict(self.dimensions_mm) or self.untrimmed_lag_deg is None:
            return structure
        line, *others = structure.segments
        line = line._replace(length_deg=line.length_deg + at.lag_deg - self.untrimmed_lag_deg)
        return structure._replace(segments=(line, *others))

    def from_lines(self, at: Conditions) -> Complex:
        """Solve Schiffman shifters that are alike only once, since C-sections take long."""
        is_own = any(np.shape(value)[-1:] > (1,) for value in at.drawn.values())
        if self.kind != "schiffman" or is_own or len(at.lag_deg) > 1:
            return super().from_lines(at)
        places = np.ravel(at.lag_deg + 1j * at.longest_lag_deg)
        _, first, alike = np.unique(places.round(10), return_index=True, return_inverse=True)
        distinct = places[None, None, first]
        at = replace(at, lag_deg=distinct.real, longest_lag_deg=distinct.imag)
        return super().from_lines(at)[:, :, alike]

    def file_slope_at(self, at: Conditions) -> Real:
        held_deg = self.file_line_deg if self.untrimmed_lag_deg is None else self.untrimmed_lag_deg
        return self.file_slope_deg + at.lag_deg - held_deg

    def from_file(self, at: Conditions) -> Complex:
        """Lengthen the file's line to each instance's lag, or turn any other part's phase."""
        line_deg, held_deg = self.file_line_deg, self.untrimmed_lag_deg
        added_deg = at.lag_deg - ((line_deg or self.file_lag_deg) if held_deg is None else held_deg)
        if line_deg:
            dispersion = self.file_slope_deg / line_deg
            added_deg = added_deg * (1 + dispersion * (self.frequency_ratio(at) - 1))
        return cascade(super().from_file(at), _shift(added_deg))

    def error_network(self, at: Conditions, errors: dict[str, Real]) -> Complex:
        return two_port_errors(**errors)

    @property
    def behaviour(self) -> str:
        if self.model == "lines" and self.stackup and self.kind == "schiffman":
            return f"{self.stackup.name} and C-sections, without the bends at their ends"
        return super().behaviour

    @property
    def file_lag_deg(self) -> float:
        assert self.units is not None
        return -mean_phase_deg(self.units.at_center[:, 1, 0])

    @property
    def file_slope_deg(self) -> float:
        assert self.units is not None
        return float(self.units.slope_deg[1, 0])

    @property
    def file_line_deg(self) -> float:
        """Return the file's length with whole turns, or 0 if its group delay is not a line's."""
        lag_deg, slope_deg = self.file_lag_deg, self.file_slope_deg
        length_deg = lag_deg + 360 * round((slope_deg - lag_deg) / 360)
        is_line = length_deg > 1 and abs(slope_deg - length_deg) <= min(0.2 * length_deg, 60)
        return length_deg if is_line else 0.0

    @property
    def file_rule(self) -> str:
        """Say how one file stands for every shifter, in words that follow the file's name."""
        if line_deg := self.file_line_deg:
            how = (
                f"is a line, so each shifter is that line cut from {line_deg:.1f}° to the lag that "
                "its place needs. All keep its loss and match, whatever their length."
            )
        else:
            how = (
                f"is not a line: it has the group delay of one that is {self.file_slope_deg:z.1f}° "
                "long. So each shifter takes its loss, match and group delay, and their "
                "phase differences hold at every frequency, which flatters the band."
            )
        return f"{how} A wrong phase in it does not show."

    @property
    def _routing_deg(self) -> float:
        usual_deg = SHORTEST_LINE_DEG if self.stackup else 0.0
        return usual_deg if self.routing_deg is None else self.routing_deg


class Line(PhaseShifter):
    """A plain line stands beside crossovers, or evens out their delay at the antennas."""

    name = entry_type = "line"
    plural, listed_as, role, prefixes = "Lines", "equalising line", Role.ROUTING, "LD"
    symbol = Symbol(1.5, "#eeeeee")


class Rotation(PhaseShifter):
    """A rotation is a shifter on the antenna side that turns a cluster's beams."""

    name, entry_type, prefixes, found_as = "rotation", "", "", ()

    def structure(self, at: Conditions) -> Structure:
        """Take printed C-sections from a set, since each coupling needs its own field solution."""
        structure = super().structure(at)
        if self.stackup is None:
            return structure
        return structure.changed(lambda s: s._replace(even_ratio=np.round(s.even_ratio, 2)))


class Feed(PhaseShifter):
    """A feed carries the errors that are given beside a measured matrix."""

    name, section, entry_type = "feed", "matrix", ""
    role, prefixes, found_as = Role.MEASURED, "F", ()

    @classmethod
    def entry_keys(cls) -> set[str]:
        return {"loss_db", "phase_error_deg"}


class Connector(PhaseShifter):
    """A connector holds the loss and the lag of one of a matrix's own ports."""

    name = listed_as = "connector"
    plural, role, symbol, found_as = "Connectors", Role.PORT, Line.symbol, ()
    section = entry_type = prefixes = placed_by = ""


def _shift(lag_deg: Real) -> Complex:
    return structures.symmetric_two_port(0.0, np.exp(-1j * np.radians(lag_deg)))
