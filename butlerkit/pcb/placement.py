"""Place a planar matrix's hybrids and crossovers in columns, and route the lines between them.

Each track has a lane along x. Between two columns of hybrids, the tracks of one sub-matrix keep
the differences in length that the design gives them. A track that is too short makes up the rest
in bumps within its lane. The outer lanes are open to the outside. Where an inner one needs room,
all lanes are made wider than the parts, and the lines step in to each part's ports.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from butlerkit._errors import InputError
from butlerkit.circuit.netlist import Instance
from butlerkit.circuit.topology import Topology
from butlerkit.circuit.tracks import Groups, find_tracks
from butlerkit.pcb.artwork import Artwork, Point

# In line widths. Two bends that are closer than this no longer act as two single ones.
_LEAST_LEG = 2.0
_OPENINGS = (0.0, 2.5, 4.0, 6.0, 9.0)  # what is tried for the lanes' pitch beyond the parts' own
_MOST_STEPS = 200  # by which a stage may grow to hold its bumps


@dataclass(frozen=True)
class Routing:
    """What the lines are like, and where the ports must be. A pitch of None follows the parts."""

    width_mm: float
    wavelength_mm: float
    clearance_mm: float  # between a line and any other
    bend_shortening: float  # in widths
    beam_pitch_mm: float | None = None
    antenna_pitch_mm: float | None = None

    @property
    def step_mm(self) -> float:
        """Return the least distance between the centres of two lines."""
        return self.width_mm + self.clearance_mm

    @property
    def leg_mm(self) -> float:
        return _LEAST_LEG * self.width_mm

    def bump_mm(self, height_mm: float) -> float:
        """Return the length that a bump adds."""
        return 2 * height_mm - 4 * self.bend_shortening * self.width_mm


class _Slot(NamedTuple):
    """A slot is a straight stretch of a run that can take bumps.

    `room_mm` is signed, up or down.
    """

    point: int  # the index of its first one
    start_mm: float
    end_mm: float
    room_mm: float


@dataclass
class Run:
    """One line, from a part or a beam port to the next part or an antenna port."""

    track: int
    lines: list[Instance]  # the design's two-ports that it stands for
    end: Instance | None
    points: list[Point]
    slots: list[_Slot] = field(default_factory=list)

    @property
    def bends(self) -> int:
        steps = np.diff(self.points, axis=0)
        return int(np.sum(abs((steps[1:] * steps[:-1]).sum(axis=1)) < 1e-12))

    def length_mm(self, routing: Routing) -> float:
        """Return the length of a straight line with the same delay."""
        drawn_mm = float(np.linalg.norm(np.diff(self.points, axis=0), axis=1).sum())
        return drawn_mm - self.bends * routing.bend_shortening * routing.width_mm


@dataclass(frozen=True)
class Placement:
    parts: dict[str, Artwork]
    runs: list[Run]  # in an order that a signal can take


class _Column(NamedTuple):
    order: tuple[int, ...]  # the tracks from top to bottom
    parts: list[tuple[Instance, tuple[int, ...]]]


def place(
    topology: Topology,
    parts: Mapping[str, Artwork],
    lags_deg: Mapping[str, float],
    routing: Routing,
) -> Placement:
    """Find the placement with the least line.

    `lags_deg` has each two-port's length. Under a hybrid's name it has what the lines at the
    hybrid's first input and first output must add.
    """
    for key in ("beam_pitch_mm", "antenna_pitch_mm"):
        if (pitch_mm := getattr(routing, key)) is not None and pitch_mm <= routing.width_mm:
            raise InputError(
                f"layout.{key} is {pitch_mm:g}, but the lines are {routing.width_mm:.3g} mm wide. "
                f"Give at least {routing.step_mm:.3g}, or use a thinner substrate."
            )
    own_mm = {round(part.ports[0].y_mm - part.ports[1].y_mm, 9) for part in parts.values()}
    pitches_mm = (np.mean([*own_mm]) + opening * routing.width_mm for opening in _OPENINGS)
    tried = (_Router(topology, parts, lags_deg, routing, float(mm)).placed() for mm in pitches_mm)
    if not (found := [each for each in tried if each]):
        raise InputError("The lines find no room on this stack-up. Use a thinner substrate.")
    return min(found, key=lambda each: sum(run.length_mm(routing) for run in each.runs))


class _Router:
    """A router makes one attempt at a placement, with lanes of a given pitch."""

    def __init__(
        self,
        topology: Topology,
        parts: Mapping[str, Artwork],
        lags_deg: Mapping[str, float],
        routing: Routing,
        pitch_mm: float,
    ) -> None:
        self.parts, self.lags_deg, self.routing, self.pitch_mm = parts, lags_deg, routing, pitch_mm
        netlist, tracks = topology.netlist, find_tracks(topology.netlist)
        assert tracks is not None
        self.size, self.last = netlist.size, _Column(tracks.antenna_tracks, [])
        self.columns: dict[int, _Column] = {}
        # The two-ports on each track since its last part, by the part that follows them.
        self.lines: dict[tuple[int, str], list[Instance]] = {}
        for passage in sorted(tracks.passages):
            each = netlist.instances[passage.place]
            if each.ports == 2:
                self.lines.setdefault((passage.tracks[0], ""), []).append(each)
                continue
            column = self.columns.setdefault(each.column, _Column(topology.orders[each.column], []))
            column.parts.append((each, passage.tracks))
            self.lines |= {(t, each.name): self.lines.pop((t, ""), []) for t in passage.tracks}
        spans_mm = [part.ports[0].y_mm - part.ports[1].y_mm for part in parts.values()]
        is_open = pitch_mm - min(spans_mm) >= routing.leg_mm
        self.gap_mm = routing.step_mm * (2 if is_open else 1.25)  # between two columns

    def placed(self) -> Placement | None:
        done, groups, stage = Placement({}, []), Groups(self.size), []
        ends: dict[int, Point] = {}
        owed_deg = np.zeros(self.size)
        for column in (*(self.columns[key] for key in sorted(self.columns)), self.last):
            stage.append(column)
            if column.parts and not column.parts[0][0].kind.splits:
                continue
            own_deg = np.zeros(self.size)
            for each, (first, _) in column.parts:
                own_deg[first] = self.lags_deg.get(each.name, 0.0)
            # A phase at a beam port turns only that beam, so those ports are all kept alike.
            together = set(groups.of) if ends else {frozenset(range(self.size))}
            routed = self._stage(stage, ends, together, owed_deg + own_deg if ends else owed_deg)
            if routed is None:
                return None
            done, ends = (
                Placement(done.parts | routed[0].parts, done.runs + routed[0].runs),
                routed[1],
            )
            for _, tracks in column.parts:
                groups.join(tracks)
            stage, owed_deg = [], own_deg
        return done

    def _stage(
        self,
        columns: list[_Column],
        ends: dict[int, Point],
        groups: set[frozenset[int]],
        added_deg: Sequence[float] | np.ndarray,
    ) -> tuple[Placement, dict[int, Point]] | None:
        """Route up to the next hybrids or the antennas, as shortly as the bumps allow."""
        routing = self.routing
        for steps in range(0, _MOST_STEPS, 2):
            stage, after = self._straight(columns, dict(ends), steps * routing.step_mm)
            needed_mm = np.array(added_deg) * routing.wavelength_mm / 360
            for run in stage.runs:
                lag_deg = sum(self.lags_deg[line.name] for line in run.lines)
                needed_mm[run.track] += lag_deg * routing.wavelength_mm / 360 - run.length_mm(
                    routing
                )
            for group in map(list, groups):
                needed_mm[group] -= needed_mm[group].min()
                least_mm = routing.bump_mm(routing.leg_mm)
                if np.any((needed_mm[group] > 1e-9) & (needed_mm[group] < least_mm)):
                    needed_mm[group] += least_mm
            tracks = ([run for run in stage.runs if run.track == t] for t in range(self.size))
            fits = [
                _lengthen(runs, mm, routing) for runs, mm in zip(tracks, needed_mm, strict=True)
            ]
            if all(fits):
                return stage, after
            if None in fits and steps >= 4:
                break
        return None

    def _straight(
        self, columns: list[_Column], ends: dict[int, Point], spare_mm: float
    ) -> tuple[Placement, dict[int, Point]]:
        """Lay a stage out without bumps, with `spare_mm` more line ahead of its last column."""
        stage, x_mm = Placement({}, []), max((x for x, _ in ends.values()), default=0.0)
        for column in columns:
            x_mm += self.gap_mm + (spare_mm if column is columns[-1] else 0.0)
            if not column.parts:
                stage.runs.extend(self._to_antennas(column, ends, x_mm - spare_mm, spare_mm))
                break
            parts = {}
            for each, tracks in column.parts:
                middle_mm = np.mean([self._lane(column.order.index(t))[1] for t in tracks])
                parts[each.name] = self.parts[each.name].moved(x_mm, float(middle_mm))
            if ends:
                stage.runs.extend(self._to_parts(column, ends, parts))
            else:
                runs, shift_mm = self._from_beams(column, parts, spare_mm)
                parts = {name: part.moved(shift_mm, 0) for name, part in parts.items()}
                stage.runs.extend(runs)
            for each, tracks in column.parts:
                ends |= {t: parts[each.name].ports[2 + k][:2] for k, t in enumerate(tracks)}
            stage.parts.update(parts)
            x_mm = max(x for x, _ in ends.values())
        return stage, ends

    def _to_parts(
        self, column: _Column, ends: dict[int, Point], parts: Mapping[str, Artwork]
    ) -> Iterator[Run]:
        for each, tracks in column.parts:
            for track, (x_mm, y_mm, *_) in zip(tracks, parts[each.name].ports, strict=False):
                run = Run(track, self.lines[track, each.name], each, [ends[track]])
                lane = self._lane(column.order.index(track))
                is_level = abs(y_mm - ends[track][1]) < 1e-9
                self._along(run, x_mm if is_level else x_mm - self.gap_mm / 2, lane)
                self._across(run, y_mm, run.points[-1][0], self.gap_mm / 4)
                run.points += [] if is_level else [(x_mm, y_mm)]
                yield run

    def _from_beams(
        self, column: _Column, parts: Mapping[str, Artwork], spare_mm: float
    ) -> tuple[list[Run], float]:
        """Return the runs, and how far they push the first hybrids along."""
        inputs = {
            t: (each, parts[each.name].ports[k])
            for each, ts in column.parts
            for k, t in enumerate(ts)
        }
        inner = [inputs[track][1].y_mm for track in column.order]
        pitch_mm = self.routing.beam_pitch_mm
        outer = [self._lane(row, pitch_mm)[1] for row in range(self.size)] if pitch_mm else inner
        runs = [
            Run(track, self.lines[track, inputs[track][0].name], inputs[track][0], [(0.0, y_mm)])
            for track, y_mm in zip(column.order, outer, strict=True)
        ]
        end_mm = self._fan(runs, inner, self.gap_mm, spare_mm, (pitch_mm, None))
        return runs, end_mm - inputs[column.order[0]][1].x_mm

    def _to_antennas(
        self, column: _Column, ends: dict[int, Point], x_mm: float, spare_mm: float
    ) -> list[Run]:
        runs = [Run(t, self.lines.get((t, ""), []), None, [ends[t]]) for t in column.order]
        outer, pitch_mm = [ends[t][1] for t in column.order], self.routing.antenna_pitch_mm
        outer = [self._lane(row, pitch_mm)[1] for row in range(self.size)] if pitch_mm else outer
        self._fan(runs, outer, x_mm, spare_mm, (None, pitch_mm))
        return runs

    def _fan(
        self,
        runs: list[Run],
        ys_mm: Sequence[float],
        x_mm: float,
        spare_mm: float,
        pitches_mm: tuple[float | None, float | None],
    ) -> float:
        """Take the runs from one pitch to the other, and return where they end.

        The spare length goes to the side with the wider lanes. Of the lines that move the same
        way, the one in front turns first, so that none crosses another.
        """
        before_mm, after_mm = (pitch or self.pitch_mm for pitch in pitches_mm)
        moves_mm = np.subtract(ys_mm, [run.points[-1][1] for run in runs])
        if not np.any(abs(moves_mm) > 1e-9):
            for row, run in enumerate(runs):
                self._along(run, x_mm + spare_mm, self._lane(row, before_mm))
            return x_mm + spare_mm
        step_mm, is_turning = self.routing.step_mm, abs(moves_mm) >= self.routing.leg_mm
        up, down = is_turning & (moves_mm > 0), is_turning & (moves_mm < 0)
        turns = np.where(up, np.cumsum(up), np.cumsum(down[::-1])[::-1]) - 1
        start_mm = x_mm + (spare_mm if before_mm >= after_mm else 0.0)
        span_mm = step_mm * max(turns.max(), 0 if is_turning.all() else 3)
        end_mm = x_mm + spare_mm + span_mm + self.gap_mm
        for row, (run, y_mm) in enumerate(zip(runs, ys_mm, strict=True)):
            turn_mm = start_mm + (turns[row] * step_mm if is_turning[row] else span_mm / 2)
            self._along(run, turn_mm, self._lane(row, before_mm), until_mm=start_mm)
            self._across(run, y_mm, turn_mm, span_mm / 2)
            self._along(run, end_mm, self._lane(row, after_mm), from_mm=start_mm + span_mm)
        return float(end_mm)

    def _lane(self, row: int, pitch_mm: float | None = None) -> tuple[float, float, float]:
        """Return the lowest, the middle and the highest y for the centre of a row's line."""
        pitch_mm, outside_mm = pitch_mm or self.pitch_mm, self.routing.wavelength_mm
        y_mm, reach_mm = (
            ((self.size - 1) / 2 - row) * pitch_mm,
            (pitch_mm - self.routing.step_mm) / 2,
        )
        below_mm, above_mm = (outside_mm if row == end else reach_mm for end in (self.size - 1, 0))
        return y_mm - below_mm, y_mm, y_mm + above_mm

    def _along(
        self,
        run: Run,
        x_mm: float,
        lane: tuple[float, float, float],
        from_mm: float = 0.0,
        until_mm: float = np.inf,
    ) -> None:
        """Go straight on to `x_mm`, and note where bumps may stand on the way."""
        (start_mm, y_mm), step_mm = run.points[-1], self.routing.step_mm
        room_mm = max(lane[2] - y_mm, lane[0] - y_mm, key=abs)
        ends_mm = max(start_mm, from_mm) + step_mm, min(x_mm, until_mm) - step_mm
        run.slots.append(_Slot(len(run.points) - 1, *ends_mm, room_mm))
        run.points.append((x_mm, y_mm))

    def _across(self, run: Run, y_mm: float, x_mm: float, reach_mm: float) -> None:
        """Change to `y_mm` at the run's end: by two bends, or by a slant if those have no room."""
        start_mm = run.points[-1][1]
        if abs(y_mm - start_mm) >= self.routing.leg_mm:
            run.points.append((x_mm, y_mm))
        elif abs(y_mm - start_mm) > 1e-9:
            run.points[-1:] = [(x_mm - reach_mm, start_mm), (x_mm + reach_mm, y_mm)]


def _lengthen(runs: list[Run], needed_mm: float, routing: Routing) -> bool | None:
    """Add the fewest bumps that give one track this much more length, if its runs can hold them.

    It returns None where the lanes are too narrow, so that longer runs would not help.
    """
    if needed_mm <= 1e-9:
        return True
    slots = [
        (run, slot) for run in runs for slot in run.slots if abs(slot.room_mm) >= routing.leg_mm
    ]
    places = [
        (run, slot)
        for run, slot in sorted(slots, key=lambda place: -round(abs(place[1].room_mm), 6))
        for _ in range(int(((slot.end_mm - slot.start_mm) / routing.step_mm + 1 + 1e-9) // 2))
    ]
    most_mm = np.cumsum([routing.bump_mm(abs(slot.room_mm)) for _, slot in places])
    bumps = int(np.searchsorted(most_mm, needed_mm - 1e-9)) + 1
    least_mm = bumps * routing.bump_mm(routing.leg_mm)
    if not slots or bumps > len(places) or needed_mm < least_mm - 1e-9:
        return False if slots and bumps > len(places) else None
    share = (needed_mm - least_mm) / max(most_mm[bumps - 1] - least_mm, 1e-12)
    for run in runs:
        chosen = [slot for owner, slot in places[:bumps] if owner is run]
        for slot in sorted(set(chosen), reverse=True):
            height_mm = routing.leg_mm + share * (abs(slot.room_mm) - routing.leg_mm)
            points = _bumps(slot, chosen.count(slot), run.points[slot.point][1], height_mm, routing)
            run.points[slot.point + 1 : slot.point + 1] = points
    return True


def _bumps(slot: _Slot, bumps: int, y_mm: float, height_mm: float, routing: Routing) -> list[Point]:
    """Return the bumps' corners, in the middle of the slot and with their legs well apart."""
    pitch_mm = min((slot.end_mm - slot.start_mm) / (2 * bumps - 1), 2 * routing.step_mm)
    first_mm = (slot.start_mm + slot.end_mm - pitch_mm * (2 * bumps - 1)) / 2
    levels_mm = [y_mm, y_mm + np.sign(slot.room_mm) * height_mm] * bumps + [y_mm]
    legs = zip(count(first_mm, pitch_mm), pairwise(levels_mm), strict=False)
    return [(x_mm, float(level_mm)) for x_mm, ends in legs for level_mm in ends]
