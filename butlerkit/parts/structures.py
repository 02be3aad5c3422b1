"""Parts made of lines. A structure is one list of segments between nodes, on any medium.

Its S-parameters and its table of dimensions both come from that list. Impedances are relative to
the system's, lengths are electrical at the centre frequency, and all values broadcast.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from butlerkit._arrays import Complex, Real, cascade, from_entries
from butlerkit.media.junctions import Tee
from butlerkit.media.stackup import Board, Line, Lines, Stackup

BRANCH_LINE_DELAY_DEG = 90.0
CROSSOVER_DELAY_DEG = 270.0
CROSSOVER_SLOPE_DEG = 180 * (1 + 2**0.5)  # the length of a line with the same group delay
# A lossless half-wave line has no admittance matrix. One that is off by this much has.
_LEAST_SINH = 1e-8


class Segment(NamedTuple):
    """A line between two nodes. Segments of one name are alike."""

    name: str
    nodes: tuple[int, int]
    impedance: Real | float
    length_deg: Real | float
    keys: tuple[str, str] = ("", "")  # of its length and its width in `dimensions_mm`
    even_ratio: Real | float | None = None  # makes it a C-section: Z_even/Z, and Z/Z_odd
    ohm_factor: Real | float = 1.0  # on an arm's impedance as it is made


FEED = Segment("feed", (0, 0), 1.0, 0.0, ("", "feed_width"))


class Structure(NamedTuple):
    """Its ports are the nodes from 0 on. A two-port lists its segments in a row."""

    ports: int
    segments: tuple[Segment, ...]
    # By node, the names of the two main arms and the side arm that meet there.
    junctions: tuple[tuple[str, str, str], ...] = ()
    feed: Segment = FEED  # from each junction's centre to its port

    @property
    def by_name(self) -> dict[str, Segment]:
        feeds = [self.feed] if self.junctions else []
        return {segment.name: segment for segment in (*self.segments, *feeds)}

    def changed(self, change: Callable[[Segment], Segment]) -> "Structure":
        return self._replace(segments=tuple(map(change, self.segments)), feed=change(self.feed))

    def scattering(self, lines: Lines) -> Complex:
        if self.ports == 2:
            chain = [
                _two_port(lines(s.impedance, s.length_deg), s.even_ratio) for s in self.segments
            ]
            return cascade(*chain) if chain[1:] else chain[0]
        ends, shunts = self._ends(lines)
        made = []
        for segment in self.segments:
            (near_deg, near), (far_deg, far) = (ends(node, segment.name) for node in segment.nodes)
            z, propagation = lines(segment.impedance, segment.length_deg - near_deg - far_deg)
            y = _admittances((z * segment.ohm_factor, propagation))
            made.append(y / from_entries([[near * near, near * far], [near * far, far * far]]))
        # All ports of a structure meet their junctions alike.
        shift_deg, turns = ends(0, FEED.name)
        count, ports = len(self.junctions), self.ports
        batch = np.broadcast_shapes(*(y.shape[:-2] for y in made))
        nodal = np.zeros((*batch, count, count), complex)
        for segment, y in zip(self.segments, made, strict=True):
            nodal[..., np.array(segment.nodes)[:, None], segment.nodes] += y
        for node, shunt in enumerate(shunts):
            nodal[..., node, node] += shunt + (1 / turns**2 if node < ports else 0)
        voltages = np.linalg.solve(nodal, np.eye(count, ports))[..., :ports, :]
        s = 2 * voltages / np.asarray(turns)[..., None, None] ** 2 - np.eye(ports)
        if not np.any(length_deg := self.feed.length_deg - shift_deg):
            return np.asarray(s)
        feeds = np.kron(_two_port(lines(self.feed.impedance, length_deg), None), np.eye(2))
        return cascade(feeds, s, feeds)

    def tees(self, board: Board) -> dict[tuple[str, ...], tuple[Tee, list[Real]]]:
        """Return each distinct junction, with its arms' shifts in degrees."""
        segments = self.by_name
        return {
            arms: board.tee([segments[name].impedance for name in arms])
            for arms in set(self.junctions)
        }

    def _ends(self, lines: Lines) -> tuple[Callable[[int, str], tuple[Any, Any]], list[Any]]:
        """Return an arm's shift and turns ratio by node and name, and each node's admittance."""
        if not (isinstance(lines, Board) and lines.stackup.junctions):
            return lambda node, name: (0.0, 1.0), [0.0] * len(self.junctions)
        tees = self.tees(lines)

        def end(node: int, name: str) -> tuple[Real, Real]:
            (tee, shifts_deg), arm = tees[self.junctions[node]], self.junctions[node].index(name)
            return shifts_deg[arm], tee.turns[arm]

        ohm = lines.stackup.reference_ohm
        return end, [1j * ohm * tees[arms][0].susceptance_s for arms in self.junctions]

    def dimensions(self, stackup: Stackup) -> Iterator[dict[str, str | float]]:
        """Give a row for each distinct segment of one instance."""
        counts = Counter(segment.name for segment in self.segments) + Counter({FEED.name: 4})
        for name, segment in self.by_name.items():
            ratio = 1.0 if segment.even_ratio is None else np.ravel(segment.even_ratio).item()
            impedance, length_deg = (np.ravel(value).item() for value in segment[2:4])
            label = name if name == "line" else f"{counts[name]} x {name}"
            if segment.even_ratio is not None:
                ohm = impedance * stackup.reference_ohm
                label += f" ({ohm * ratio:.1f} even, {ohm / ratio:.1f} odd)"
            if name != FEED.name or (impedance, length_deg) != FEED[2:4]:
                yield {"line": label, **stackup.dimensions(impedance, length_deg, ratio)}


_SERIES, _SHUNT = ("series_length", "series_width"), ("shunt_length", "shunt_width")
_LINE = ("length", "width")
_CORNER = (FEED.name, "series arm", "shunt arm")


def branch_line(coupling: Real | float = 0.5) -> Structure:
    """Four quarter-wave arms that couple this share of the power.

    in 1 ──┬────┬── out 1
    in 2 ──┴────┴── out 2
    """
    return Structure(4, _ring(coupling, (0, 1), (2, 3)), (_CORNER,) * 4)


def crossover(*, has_middle_arm: bool) -> Structure:
    """Two branch-lines in a row. On a board, the two arms in the middle are one of half the ohms.

    a in ──┬────┬────┬── b out
    b in ──┴────┴────┴── a out
    """
    arms = _ring(0.5, (0, 1), (4, 5)) + _ring(0.5, (4, 5), (3, 2))
    if has_middle_arm:
        middle = Segment("middle arm", (4, 5), 0.5, 90.0, (_SHUNT[0], "middle_width"))
        arms = (*(arm for arm in arms if arm.nodes != middle.nodes), middle)
    junctions = (_CORNER,) * 4 + (("series arm", "series arm", "middle arm"),) * 2
    return Structure(4, arms, junctions)


def rat_race() -> Structure:
    """A ring of 1.5 wavelengths; the ports are [sum, difference, out 1, out 2].

    sum   ──┬── λ/4 ──┬── out 1
    out 2 ──┴─ 3λ/4 ──┴── difference
    """
    short = [
        Segment("short arc", nodes, 2**0.5, 90.0, ("arc_length", "ring_width"))
        for nodes in ((3, 0), (0, 2), (2, 1))
    ]
    long = Segment("long arc", (1, 3), 2**0.5, 270.0, ("long_arc_length", "ring_width"))
    inner, outer = (("short arc", name, FEED.name) for name in ("short arc", "long arc"))
    return Structure(4, (*short, long), (inner, outer, inner, outer))


def delay_line(length_deg: Real | float) -> Structure:
    """in ────── out"""
    return Structure(2, (Segment("line", (0, 1), 1.0, length_deg, _LINE),))


def schiffman(length_deg: Real, lacking_deg: Real, longest_lag_deg: Real) -> Structure:
    """A plain line, then C-sections whose two modes travel at the plain line's speed.

    in ──────┐ ┌── out
             └─┘

    A quarter-wave C-section always delays by 180°, but its phase slope grows with its coupling.
    The short lines of a column get the slope that they lack against the longest. Each section makes
    up 90° at most, since tighter coupling is hard to etch.
    """
    sections = np.maximum(np.ceil(longest_lag_deg / 90 - 1e-9), 1)
    ratio, nodes = 1 + lacking_deg / (180 * sections), [0, *range(2, int(sections.max()) + 2), 1]
    coupled = [
        Segment("C-section", (start, end), 1.0, 90.0 * (sections > index), even_ratio=ratio)
        for index, (start, end) in enumerate(pairwise(nodes[1:]))
    ]
    return Structure(2, (Segment("line", (0, 2), 1.0, length_deg, _LINE), *coupled))


def coupler_matrix(angle: Real | float) -> Complex:
    """The transmission of a lossless coupler whose coupled path, sin(angle), lags by 90°."""
    through, coupled = np.cos(angle) + 0j, -1j * np.sin(angle)
    return from_entries([[through, coupled], [coupled, through]])


def hybrid_matrix(kind: str, angle: Real | float = np.pi / 4) -> Complex:
    """A hybrid's transmission [out, in]. A 180° hybrid's inputs are the sum and the difference."""
    turn = np.array([1, 1j if kind == "180" else 1])
    matrix: Complex = turn[:, None] * coupler_matrix(angle) * turn
    return matrix


def symmetric_two_port(reflection: Complex | float, transmission: Complex | float) -> Complex:
    return from_entries([[reflection, transmission], [transmission, reflection]])


def matched(transmission: Complex) -> Complex:
    """Return the reciprocal, matched network with this transmission [out, in]."""
    lines = transmission.shape[-1]
    s = np.zeros((*transmission.shape[:-2], 2 * lines, 2 * lines), complex)
    s[..., lines:, :lines], s[..., :lines, lines:] = transmission, transmission.swapaxes(-1, -2)
    return s


def _ring(
    coupling: Real | float, left: tuple[int, int], right: tuple[int, int]
) -> tuple[Segment, ...]:
    series = np.sqrt(1 - np.asarray(coupling))
    return (
        *(
            Segment("series arm", nodes, series, 90.0, _SERIES)
            for nodes in zip(left, right, strict=True)
        ),
        *(
            Segment("shunt arm", nodes, series / np.sqrt(coupling), 90.0, _SHUNT)
            for nodes in (left, right)
        ),
    )


def _admittances(line: Line) -> Complex:
    z, propagation = line
    sinh = np.sinh(propagation)
    mutual = -1 / (z * np.where(abs(sinh) < _LEAST_SINH, 1j * _LEAST_SINH, sinh))
    return symmetric_two_port(-mutual * np.cosh(propagation), mutual)


def _two_port(line: Line, even_ratio: Real | float | None) -> Complex:
    z, propagation = line
    sinh, cosh = np.sinh(propagation), np.cosh(propagation)
    if even_ratio is None:
        denominator = 2 * z * cosh + (z**2 + 1) * sinh
        return symmetric_two_port((z**2 - 1) * sinh / denominator, 2 * z / denominator)
    even = (z * even_ratio * cosh - sinh) / (z * even_ratio * cosh + sinh)
    odd = (z * sinh - even_ratio * cosh) / (z * sinh + even_ratio * cosh)
    return symmetric_two_port((even + odd) / 2, (even - odd) / 2)
