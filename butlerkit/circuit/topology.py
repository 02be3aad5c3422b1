"""Generate the netlist of a Butler matrix or a Hadamard network.

A Butler matrix is a mixed-radix FFT read from the beam side: each stage joins `radix` finished
sub-matrices through twiddle phases and a row of blocks. A block of two is a hybrid, and an odd
prime's is a mesh of couplers. Odd primes come first, so that their output phases merge into the
next stage's phase shifters.
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit.circuit.mesh import dft_mesh
from butlerkit.circuit.netlist import Instance, Netlist, along_tracks
from butlerkit.circuit.tracks import Groups
from butlerkit.media.stackup import Stackup
from butlerkit.metrics import steered
from butlerkit.parts.crossovers import Crossover, CrossoverDelay
from butlerkit.parts.fixed import Matrix
from butlerkit.parts.hybrids import Coupler, Hybrid
from butlerkit.parts.part import Kind, Role
from butlerkit.parts.shifters import Feed, Line, PhaseShifter
from butlerkit.parts.sizing import added_delay_deg, sized
from butlerkit.parts.structures import coupler_matrix, hybrid_matrix
from butlerkit.parts.synthesis import HybridForm

BUTLER_SIZES = tuple(range(2, 17))
HADAMARD_SIZES = tuple(2**power for power in range(1, 8))
_Parts = list[tuple[list[int], float, Complex]]  # tracks, lag or coupling, and ideal transmission


@dataclass(frozen=True, eq=False)
class Topology:
    """A netlist, the beams that it is meant to form, and how it lies on a board."""

    netlist: Netlist
    ideal: Complex  # the intended transmission [beam, antenna], up to a phase per beam
    steps_deg: tuple[float, ...] | None  # each beam's phase step; a Hadamard network has none
    name: str = "butler"  # or "hadamard", or "other"
    orders: tuple[tuple[int, ...], ...] = ()  # the tracks from top to bottom, in each column


@dataclass(frozen=True)
class Layout:
    """What the wiring must know of the parts. Delays are nominal, at the centre frequency."""

    topology: str = "butler"
    hybrid_kind: str = "quadrature"
    crossing: CrossoverDelay | None = None  # without it, lines pass each other freely
    coupler_delay_deg: float = 0.0
    coupler_stackup: Stackup | None = None  # whose junctions add to each coupler's delay
    coupler_form: HybridForm = HybridForm()
    passes_couplers: bool = False  # whether a track that skips a coupler gets a line of its slope

    def coupler_delay_rad(self, coupling: float) -> float:
        delay_deg, textbook = self.coupler_delay_deg, self.coupler_form.lines(coupling)
        if stackup := self.coupler_stackup:
            delay_deg += added_delay_deg(textbook, sized(textbook, stackup), stackup)
        return float(np.radians(delay_deg))

    @property
    def sizes(self) -> tuple[int, ...]:
        return BUTLER_SIZES if self.topology == "butler" else HADAMARD_SIZES


@lru_cache(maxsize=64)
def generate(size: int, layout: Layout) -> Topology:
    if size not in layout.sizes:
        rule = "2 to 16" if layout.topology == "butler" else "the powers of two from 2 to 128"
        raise InputError(
            f"There is no {layout.topology.title()} matrix of size {size}. Choose from {rule}."
        )
    board = _Board(size, layout)
    done, offset = 1, 0.0
    for radix in _radices(size):
        offset = _add_stage(board, done, radix, offset)
        done *= radix
    if layout.topology == "hadamard":
        # Its antenna order is free up to a permutation of the beams, so no crossings restore it.
        return board.finished(board.forward[board.order].T, None)
    board.arrange(list(range(size)))
    if size % 2:
        board.add_lines(PhaseShifter)
    elif np.any(abs(np.exp(1j * board.pending_rad) - np.exp(1j * board.pending_rad[0])) > 1e-9):
        board.add_lines(Line)
    half_steps = np.round(np.angle(board.forward[1] / board.forward[0]) * size / np.pi)
    steps = tuple(float(180 - (180 - count * 180 / size) % 360) for count in half_steps)
    return board.finished(steered(steps), steps)


def around_matrix(ideal: Complex, steps_deg: tuple[float, ...] | None, name: str) -> Topology:
    """Return a whole matrix M, with a feed line to each antenna."""
    beams, antennas = ideal.shape
    feeds = [Instance(f"F{n + 1}", Feed, 2, stage=1, serial=n) for n in range(antennas)]
    netlist = Netlist(
        (Instance("M", Matrix, beams + antennas), *feeds),
        tuple((("M", beams + n), (feed.name, 1)) for n, feed in enumerate(feeds, 1)),
        tuple(("M", port) for port in range(1, beams + 1)),
        tuple((feed.name, 2) for feed in feeds),
    )
    return Topology(netlist, ideal, steps_deg, name, (tuple(range(antennas)),))


def trimmed(netlist: Netlist, trims_deg: Real) -> Netlist:
    """Change each phase shifter's lag. A column across all tracks grows to keep lags ≥ 0."""
    shifters = netlist.of(PhaseShifter)
    lags = np.array([shifter.lag_deg for shifter in shifters]) + trims_deg
    columns = np.array([shifter.column for shifter in shifters])
    for column in (columns == number for number in set(columns.tolist())):
        lags[column] -= min(*lags[column], 0.0) if column.sum() == netlist.size else 0.0
    changed = {s: replace(s, lag_deg=float(lag)) for s, lag in zip(shifters, lags, strict=True)}
    return replace(netlist, instances=tuple(changed.get(i, i) for i in netlist.instances))


def _radices(size: int) -> list[int]:
    for prime in (13, 11, 7, 5, 3, 2):
        if size % prime == 0:
            return [prime, *_radices(size // prime)]
    return []


def _add_stage(board: "_Board", done: int, radix: int, offset: float) -> float:
    """Join sub-matrices of size `done`, whose beams step by (2πk + offset)/done.

    Returns the same offset for the joined matrices.
    """
    board.stage += 1
    layout, joined = board.layout, done * radix
    new_offset = -np.pi if radix == 2 and layout.hybrid_kind == "quadrature" else 0.0
    if layout.topology == "butler":
        part, line = np.divmod(np.arange(board.size) % joined, done)
        step = (2 * np.pi * part + new_offset) / joined - offset / done
        # Whole multiples of 2π/done only renumber the beams, so take the smallest step.
        board.pending_rad += line * np.angle(np.exp(1j * step * done)) / done
    firsts = [track for track in board.order if track % joined < done]
    blocks = [[first + done * part for part in range(radix)] for first in firsts]
    board.arrange([track for block in blocks for track in block])
    if radix == 2:
        board.add_lines(PhaseShifter)
        matrix = hybrid_matrix(layout.hybrid_kind)
        board.add_column(Hybrid, [(block, 0.5, matrix) for block in blocks])
        return new_offset
    for column in dft_mesh(radix):
        cells = [(block[cell.line : cell.line + 2], cell) for block in blocks for cell in column]
        for pair, cell in cells:
            board.pending_rad[pair] += cell.before
        board.add_lines(PhaseShifter)
        delays = {cell.line: layout.coupler_delay_rad(cell.coupled) for cell in column}
        parts = [
            (
                pair,
                cell.coupled,
                coupler_matrix(np.arcsin(cell.coupled**0.5)) * np.exp(-1j * delays[cell.line]),
            )
            for pair, cell in cells
        ]
        if layout.passes_couplers:
            slope_deg = np.mean([layout.coupler_form.slope_deg(cell.coupled) for cell in column])
            board.pass_by([track for pair, _ in cells for track in pair], float(slope_deg))
        board.add_column(Coupler, parts)
        for pair, cell in cells:
            board.pending_rad[pair] += cell.after + delays[cell.line]
    return new_offset


class _Board:
    """A netlist under construction, with its ideal transmission so far."""

    def __init__(self, size: int, layout: Layout) -> None:
        self.size, self.layout, self.stage = size, layout, 0
        self.placed: list[tuple[Instance, list[int]]] = []
        self.counts: Counter[Kind] = Counter()
        self.orders: list[tuple[int, ...]] = []
        self.order = list(range(size))
        self.pending_rad = np.zeros(size)  # the phase advance that each track still needs
        self.forward = np.eye(size, dtype=complex)  # [track, beam]
        self.groups = Groups(size)

    def finished(self, ideal: Complex, steps_deg: tuple[float, ...] | None) -> Topology:
        netlist = along_tracks(self.placed, self.order)
        return Topology(netlist, ideal, steps_deg, self.layout.topology, (*self.orders,))

    def add_column(self, kind: Kind, parts: _Parts) -> None:
        self.add_parts(kind, parts, kind.prefixes[0])
        self.orders.append((*self.order,))

    def add_parts(self, kind: Kind, parts: _Parts, prefix: str) -> None:
        for tracks, value, matrix in parts:
            self.counts[kind] += 1
            name = f"{prefix}{self.counts[kind]}"
            # Crossovers count apart, so that a planar layout leaves all other serials alone.
            serial = sum(n for each, n in self.counts.items() if each.role is not Role.ROUTING) - 1
            serial = -self.counts[kind] if kind.role is Role.ROUTING else serial
            lag_deg, coupling = (0.0, value) if kind.splits else (value, 0.0)
            instance = Instance(name, kind, 2 * len(tracks), lag_deg=lag_deg, coupling=coupling)
            placed = replace(instance, stage=self.stage, column=len(self.orders), serial=serial)
            self.placed.append((placed, [*tracks]))
            self.forward[tracks] = matrix @ self.forward[tracks]
            if kind is not Crossover:
                self.groups.join(tracks)

    def add_lines(self, kind: Kind) -> None:
        """Add a line to every track for its pending phase.

        At the beam ports the phases are free.
        """
        if self.placed:
            lags = np.zeros(self.size)
            for group in map(list, set(self.groups.of)):
                lags[group] = shortest_lags(-np.degrees(self.pending_rad[group]))
            turns = np.exp(-1j * np.radians(lags))[:, None, None]
            self.add_column(kind, [([t], float(lags[t]), turns[t]) for t in self.order])
        self.pending_rad[:] = 0

    def pass_by(self, busy: list[int], lag_deg: float) -> None:
        """Give all other tracks a line, whose phase the next shifters make up for."""
        idle, turn = [t for t in self.order if t not in busy], np.exp(-1j * np.radians(lag_deg))
        self.add_parts(Line, [([t], lag_deg, turn * np.eye(1)) for t in idle], Line.prefixes[1])
        self.pending_rad[idle] += np.radians(lag_deg)

    def arrange(self, wanted: list[int]) -> None:
        """Reorder the tracks. On a planar board, each pair out of order crosses once."""
        if crossing := self.layout.crossing:
            self._cross(_swaps(self.order, wanted), crossing)
        self.order = wanted

    def _cross(self, columns: list[list[list[int]]], crossing: CrossoverDelay) -> None:
        crossed = np.bincount([t for c in columns for pair in c for t in pair], None, self.size)
        skipped, turns = len(columns) - crossed, np.zeros(self.size, int)
        for group in map(list, set(self.groups.of)):
            turns[group] = crossing.added_turns(crossed[group], skipped[group])
        delay = np.exp(-1j * np.radians(crossing.delay_deg))
        for pairs in columns:
            busy = [track for pair in pairs for track in pair]
            if crossing.line_deg:
                idle = [track for track in self.order if track not in busy]
                own = turns[idle] // skipped[idle]
                turns[idle], skipped[idle] = turns[idle] - own, skipped[idle] - 1
                lags = zip(idle, (crossing.line_deg + 360 * own).tolist(), strict=True)
                lines = [([track], lag, delay * np.eye(1)) for track, lag in lags]
                self.add_parts(Line, lines, Line.prefixes[1])
            else:
                self.pending_rad[busy] += np.radians(crossing.delay_deg)
            self.add_column(Crossover, [(pair, 0.0, delay * np.eye(2)) for pair in pairs])
            self.order = _swapped(self.order, pairs)


def _swaps(order: list[int], wanted: list[int]) -> list[list[list[int]]]:
    """Return the columns of pairs of neighbours that change places."""
    rank, columns = {track: place for place, track in enumerate(wanted)}, []
    while order != wanted:
        pairs: list[list[int]] = []
        for upper, lower in pairwise(order):
            if rank[upper] > rank[lower] and not (pairs and upper in pairs[-1]):
                pairs.append([upper, lower])
        columns.append(pairs)
        order = _swapped(order, pairs)
    return columns


def _swapped(order: list[int], pairs: list[list[int]]) -> list[int]:
    other = {a: b for pair in pairs for a, b in (pair, pair[::-1])}
    return [other.get(track, track) for track in order]


def shortest_lags(lags_deg: Real) -> Real:
    """Return the shortest lags that have these phase differences along the last axis.

    A phase common to all lines of a sub-matrix is only a phase per beam.
    """
    # The small shift keeps a lag of −1e-13° from becoming a whole turn.
    options = (lags_deg[..., None, :] - lags_deg[..., :, None] + 1e-9) % 360 - 1e-9
    best = options.max(axis=-1).round(6).argmin(axis=-1)
    lags: Real = np.take_along_axis(options, best[..., None, None], axis=-2)[..., 0, :]
    return np.where(lags < 1e-9, 0.0, lags)
