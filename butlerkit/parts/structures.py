"""Parts made of lines. A structure is one list of segments between nodes, on any medium.

Its S-parameters and its table of dimensions both come from that list. Impedances are relative to
the system's, lengths are electrical at the centre frequency, and all values broadcast.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np

from butlerkit._arrays import Complex, Real, cascade, from_entries
from butlerkit.media.coupled import Style
from butlerkit.media.junctions import Tee
from butlerkit.media.stackup import Board, Line, Lines, Stackup

CROSSOVER_DELAY_DEG = 270.0
CROSSOVER_SLOPE_DEG = 180 * (1 + 2**0.5)  # the length of a line with the same group delay
# A lossless half-wave line has no admittance matrix. One that is off by this much has.
_LEAST_SINH = 1e-8
_SIDE_ARM = 2  # its place among a junction's arms


class Segment(NamedTuple):
    """A line between two nodes. Segments of one name are alike."""

    name: str
    nodes: tuple[int, int]
    impedance: Real | float
    length_deg: Real | float
    keys: tuple[str, str] = ("", "")  # of its length and its width in `dimensions_mm`
    even_ratio: Real | float = 1.0  # of coupled lines: Z_even/Z, and Z/Z_odd
    style: Style | None = None  # makes it coupled lines
    ohm_factor: Real | float = 1.0  # on an arm's impedance as it is made

    def modes(self, lines: Lines) -> tuple[Line, Line]:
        assert self.style is not None
        even, odd = lines.coupled(self.impedance, self.even_ratio, self.length_deg, self.style)
        return (even[0] * self.ohm_factor, even[1]), (odd[0] * self.ohm_factor, odd[1])

    def row(self, stackup: Stackup) -> dict[str, float]:
        """Return one instance's dimensions."""
        values = (self.impedance, self.length_deg, self.even_ratio)
        impedance, length_deg, ratio = (np.ravel(value).item() for value in values)
        return stackup.dimensions(impedance, length_deg, ratio, self.style or "pair")


FEED = Segment("feed", (0, 0), 1.0, 0.0, ("", "feed_width"))


class _End(NamedTuple):
    """An end is where an arm meets a junction. The default is an ideal point."""

    shift_deg: Real | float = 0.0
    turns: Real | float = 1.0
    resistance: Real | float = 0.0  # in series


class Structure(NamedTuple):
    """A structure is a part's network of lines, whose ports are the nodes from 0 on.

    Without junctions, it lists its segments in a row.
    """

    ports: int
    segments: tuple[Segment, ...]
    # By node, the names of the two main arms and the side arm that meet there.
    junctions: tuple[tuple[str, str, str], ...] = ()
    feed: Segment = FEED  # from each junction's centre to its port
    reach: float = 0.0  # the share of the centre, to each side, over which its lengths are fitted

    @property
    def fitted_at(self) -> Real:
        """Return the ratios f/f0 at which its lengths are fitted.

        Several sections change so little about their centre that it alone does not fix them.
        """
        return np.unique(1 + self.reach * np.linspace(-1, 1, 5))

    @property
    def is_coupled(self) -> bool:
        """Tell whether the structure is a four-port of coupled lines."""
        return self.ports == 4 and self.segments[0].style is not None

    @property
    def by_name(self) -> dict[str, Segment]:
        feeds = [self.feed] if self.junctions else []
        return {segment.name: segment for segment in (*self.segments, *feeds)}

    def changed(self, change: Callable[[Segment], Segment]) -> "Structure":
        return self._replace(segments=tuple(map(change, self.segments)), feed=change(self.feed))

    def scattering(self, lines: Lines) -> Complex:
        if self.ports == 2:
            return _in_a_row(
                [
                    _c_section(*s.modes(lines))
                    if s.style
                    else _two_port(lines(s.impedance, s.length_deg))
                    for s in self.segments
                ]
            )
        if self.is_coupled:
            return self._coupled(lines)
        if not self.junctions:
            line = self.segments[0]
            z, propagation = lines(line.impedance, line.length_deg)
            return np.kron(_two_port((z * line.ohm_factor, propagation)), np.eye(2))
        ends, shunts = self._ends(lines)
        made = []
        for segment in self.segments:
            near, far = (ends(node, segment.name) for node in segment.nodes)
            length_deg = segment.length_deg - near.shift_deg - far.shift_deg
            z, propagation = lines(segment.impedance, length_deg)
            made.append(_admittances((z * segment.ohm_factor, propagation), near, far))
        # All ports of a structure meet their junctions alike.
        shift_deg, turns, resistance = ends(0, FEED.name)
        source = np.asarray(1 + resistance)
        count, ports = len(self.junctions), self.ports
        batch = np.broadcast_shapes(*(y.shape[:-2] for y in made))
        nodal = np.zeros((*batch, count, count), complex)
        for segment, y in zip(self.segments, made, strict=True):
            nodal[..., np.array(segment.nodes)[:, None], segment.nodes] += y
        for node, shunt in enumerate(shunts):
            nodal[..., node, node] += shunt + (1 / (source * turns**2) if node < ports else 0)
        voltages = np.linalg.solve(nodal, np.eye(count, ports))[..., :ports, :]
        s = voltages * (2 / (source * turns) ** 2)[..., None, None]
        s += (1 - 2 / source)[..., None, None] * np.eye(ports)
        if not np.any(length_deg := self.feed.length_deg - shift_deg):
            return np.asarray(s)
        feeds = np.kron(_two_port(lines(self.feed.impedance, length_deg)), np.eye(2))
        return cascade(feeds, s, feeds)

    def _coupled(self, lines: Lines) -> Complex:
        """Solve each mode as a two-port, which is symmetric as the structure is."""
        modes = {name: [*map(_two_port, s.modes(lines))] for name, s in self.by_name.items()}
        even, odd = (_in_a_row([modes[s.name][mode] for s in self.segments]) for mode in (0, 1))
        (back, direct), (coupled, isolated) = (
            np.moveaxis(even[..., 0] + sign * odd[..., 0], -1, 0) / 2 for sign in (1, -1)
        )
        return from_entries(
            [
                [back, isolated, coupled, direct],
                [isolated, back, direct, coupled],
                [coupled, direct, back, isolated],
                [direct, coupled, isolated, back],
            ]
        )

    def tees(self, board: Board) -> dict[tuple[str, ...], tuple[Tee, list[Real]]]:
        """Return each distinct junction, with its arms' shifts in degrees."""
        segments = self.by_name
        return {
            arms: board.tee([segments[name].impedance for name in arms])
            for arms in set(self.junctions)
        }

    def _ends(self, lines: Lines) -> tuple[Callable[[int, str], _End], list[Any]]:
        """Return an arm's end by its node and its name, and each node's admittance."""
        if not (isinstance(lines, Board) and lines.stackup.junctions):
            return lambda node, name: _End(), [0.0] * len(self.junctions)
        tees, ohm = self.tees(lines), lines.stackup.reference_ohm

        def end(node: int, name: str) -> _End:
            (tee, shifts_deg), arm = tees[self.junctions[node]], self.junctions[node].index(name)
            resistance = tee.radiation_ohm / ohm if arm == _SIDE_ARM else 0.0
            return _End(shifts_deg[arm], tee.turns[arm], resistance)

        return end, [1j * ohm * tees[arms][0].susceptance_s for arms in self.junctions]

    def dimensions(self, stackup: Stackup) -> Iterator[dict[str, str | float]]:
        """Give a row for each distinct segment of one instance."""
        counts = Counter(segment.name for segment in self.segments) + Counter({FEED.name: 4})
        for name, segment in self.by_name.items():
            label = name if name == "line" else f"{counts[name]} x {name}"
            row = segment.row(stackup)
            if name != FEED.name or row["length_mm"] or np.any(segment.impedance != 1):
                yield {"line": label, **row}


_SERIES, _SHUNT = ("series_length", "series_width"), ("shunt_length", "shunt_width")
_MIDDLE = (_SHUNT[0], "middle_width")
_LINE = ("length", "width")
_CORNER = (FEED.name, "series arm", "shunt arm")


def branch_line(coupling: Real | float = 0.5) -> Structure:
    """Return a branch-line of four quarter-wave arms that couples this share of the power.

    in 1 ──┬────┬── out 1
    in 2 ──┴────┴── out 2
    """
    return Structure(4, _ring(coupling, (0, 1), (2, 3)), (_CORNER,) * 4)


def two_section_branch_line(coupling: Real | float = 0.5) -> Structure:
    """Return a two-section branch-line, which has three times the band of one section.

    in 1 ──┬────┬────┬── out 1
    in 2 ──┴────┴────┴── out 2
    """
    coupled, through = np.sqrt(coupling), np.sqrt(1 - np.asarray(coupling))
    series = Segment("series arm", (0, 0), through, 90.0, _SERIES)
    return _ladder([series] * 2, (1 + through) / coupled, through**2 / coupled, reach=0.2)


def three_section_branch_line(shunt_scale: Real | float) -> Structure:
    """Return a three-section branch-line with this factor on its shunt arms' admittances.

    in 1 ──┬────┬────┬────┬── out 1
    in 2 ──┴────┴────┴────┴── out 2

    One that is perfect at the centre needs outer arms of four times the system's impedance, and
    holds 34 %. These arms' ratio comes from a search for the widest band with about three times.
    """
    series = Segment("series arm", (0, 0), 1.0, 90.0, _SERIES)
    inner = Segment("inner series arm", (0, 0), 1.0, 90.0, ("inner_length", "inner_width"))
    return _ladder([series, inner, series], 3.1 / shunt_scale, 2.28 / shunt_scale, reach=0.25)


def coupled_line(ratios: Sequence[Real | float], is_lange: bool = False) -> Structure:
    """Return coupled quarter waves with these Z_even, from the outer ones to the middle one.

    in 1  ──════════── out 2      The coupled port leads the direct one by 90°, and so is out 1.
    out 1 ──════════── in 2
    """
    places = [[""], ["outer", "middle"], ["outer", "inner", "middle"]][len(ratios) - 1]
    name, style = ("Lange coupler", "lange") if is_lange else ("coupled section", "pair")
    half = [
        Segment(
            f"{place} {name}".strip(), (0, 0), 1.0, 90.0,
            (f"{place}_length".strip("_"), f"{place}_width".strip("_")), ratio, cast(Style, style),
        )
        for place, ratio in zip(places, ratios, strict=True)
    ]  # fmt: skip
    return Structure(4, (*half, *half[-2::-1]))


def layer_crossing() -> Structure:
    """Return two quarter waves that pass each other on the two faces of a core.

    a in ──╲ ╱── b out
    b in ──╱ ╲── a out
    """
    lines = (Segment("crossing line", nodes, 1.0, 90.0, _LINE) for nodes in ((0, 2), (1, 3)))
    return Structure(4, (*lines,))


def crossover(*, has_middle_arm: bool) -> Structure:
    """Return two branch-lines in a row. On a board, their middle arms are one of half the ohms.

    a in ──┬────┬────┬── b out
    b in ──┴────┴────┴── a out
    """
    arms = _ring(0.5, (0, 1), (4, 5)) + _ring(0.5, (4, 5), (3, 2))
    if has_middle_arm:
        middle = Segment("middle arm", (4, 5), 0.5, 90.0, _MIDDLE)
        arms = (*(arm for arm in arms if arm.nodes != middle.nodes), middle)
    junctions = (_CORNER,) * 4 + (("series arm", "series arm", "middle arm"),) * 2
    return Structure(4, arms, junctions)


def rat_race() -> Structure:
    """Return a ring of 1.5 wavelengths, with the ports [sum, difference, out 1, out 2].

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
    """Return a plain line of this length.

    in ────── out
    """
    return Structure(2, (Segment("line", (0, 1), 1.0, length_deg, _LINE),))


def schiffman(
    length_deg: Real, lacking_deg: Real, longest_lag_deg: Real, reach: float = 0.0
) -> Structure:
    """Return a plain line followed by C-sections: coupled lines joined at their far end.

    in ──────┐ ┌── out
             └─┘

    A quarter-wave C-section always delays by 180°, but its phase slope grows with its coupling.
    The short lines of a column get the slope that they lack against the longest. Each section makes
    up 90° at most, since tighter coupling is hard to etch. For a band with this `reach` from the
    centre, the coupling is a little tighter, so that the phase ripples evenly.
    """
    sections = np.maximum(np.ceil(longest_lag_deg / 90 - 1e-9), 1)
    ratio, nodes = 1 + lacking_deg / (180 * sections), [0, *range(2, int(sections.max()) + 2), 1]
    if reach:
        # The error is nearly a cubic, whose ripple is even if it is 0 at √3/2 of the reach.
        exact_rad = np.pi / 2 * min(reach, 0.6) * 3**0.5 / 2
        ratio = np.tan(ratio * exact_rad) / np.tan(exact_rad)
    coupled = [
        Segment("C-section", ends, 1.0, 90.0 * (sections > index), ("", ""), ratio, "folded")
        for index, ends in enumerate(pairwise(nodes[1:]))
    ]
    return Structure(2, (Segment("line", (0, 2), 1.0, length_deg, _LINE), *coupled))


def coupler_matrix(angle: Real | float) -> Complex:
    """Return the transmission of a lossless coupler whose coupled path, sin(angle), lags by 90°."""
    through, coupled = np.cos(angle) + 0j, -1j * np.sin(angle)
    return from_entries([[through, coupled], [coupled, through]])


def hybrid_matrix(kind: str, angle: Real | float = np.pi / 4) -> Complex:
    """Return a hybrid's transmission [out, in]. A 180° hybrid's inputs are sum and difference."""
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


def _ladder(
    series: Sequence[Segment], outer: Real | float, middle: Real | float, reach: float
) -> Structure:
    """Join these series arms by shunt arms with one impedance at the ends, and another between."""
    rungs = [(0, 1), *((node, node + 1) for node in range(4, 2 * len(series) + 2, 2)), (2, 3)]
    arms = [
        arm._replace(nodes=nodes)
        for arm, (left, right) in zip(series, pairwise(rungs), strict=True)
        for nodes in zip(left, right, strict=True)
    ]
    arms += [Segment("shunt arm", nodes, outer, 90.0, _SHUNT) for nodes in (rungs[0], rungs[-1])]
    arms += [Segment("middle arm", nodes, middle, 90.0, _MIDDLE) for nodes in rungs[1:-1]]
    between = ((series[0].name, series[1].name, "middle arm"),) * (2 * len(series) - 2)
    return Structure(4, (*arms,), (_CORNER,) * 4 + between, reach=reach)


def _admittances(line: Line, near: _End, far: _End) -> Complex:
    """Return the admittance matrix of a line between two junctions, from its ABCD matrix."""
    z, propagation = line
    sinh, cosh = np.sinh(propagation), np.cosh(propagation)
    sinh = np.where(abs(sinh) < _LEAST_SINH, 1j * _LEAST_SINH, sinh)
    a, d = (cosh + end.resistance / z * sinh for end in (near, far))
    over_b = 1 / (z * sinh + near.resistance * d + far.resistance * cosh)
    mutual = -over_b / (near.turns * far.turns)
    return from_entries([[d * over_b / near.turns**2, mutual], [mutual, a * over_b / far.turns**2]])


def _in_a_row(chain: Sequence[Complex]) -> Complex:
    return cascade(*chain) if chain[1:] else chain[0]


def _two_port(line: Line) -> Complex:
    z, propagation = line
    sinh, cosh = np.sinh(propagation), np.cosh(propagation)
    denominator = 2 * z * cosh + (z**2 + 1) * sinh
    return symmetric_two_port((z**2 - 1) * sinh / denominator, 2 * z / denominator)


def _c_section(even: Line, odd: Line) -> Complex:
    """Solve a C-section, whose far end is open for the even mode and shorted for the odd one."""
    opened, shorted = (
        ((z - 1) + (z + 1) * end) / ((z + 1) + (z - 1) * end)
        for z, end in ((even[0], np.exp(-2 * even[1])), (odd[0], -np.exp(-2 * odd[1])))
    )
    return symmetric_two_port((opened + shorted) / 2, (opened - shorted) / 2)
