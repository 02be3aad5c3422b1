"""A panel's cluster as one circuit: a board behind each row, and then one across each column."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex, Real
from butlerkit.antennas.panel_beams import PanelBeams
from butlerkit.antennas.shapes import Shape
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.circuit.netlist import Netlist, Pin
from butlerkit.circuit.topology import Topology
from butlerkit.parts.part import Part
from butlerkit.parts.tolerances import Tolerance


@dataclass(frozen=True, eq=False, kw_only=True)
class StackedBeamformer(Beamformer):
    """Its beams and antennas run row by row, and the column boards' instances come first."""

    beams: PanelBeams

    @property
    def shape(self) -> Shape:
        return self.beams.shape

    def figures(self, s: Complex, *, is_loaded: bool = False) -> dict[str, Real]:
        def aim(paths: Complex) -> metrics.BeamFigures:
            return self.beams.figures(paths, self.frequency_hz / self.center_hz)

        ideal, loaded = self.topology.ideal, s if is_loaded else self.loaded(s)
        aimed = None if self.beams.steps_deg is None else aim
        found = metrics.figures(s, ideal, self.known, aimed, loaded, self.only_figures)
        return found | {
            "phase_step_error_deg": self.beams.step_error_deg(self.paths(loaded), ideal)
        }

    def beam_rows(self, paths: Complex, frequency_ratio: float = 1.0) -> list[dict[str, Any]]:
        return self.beams.rows(paths, frequency_ratio)

    def patterns(self, paths: Complex) -> Real:
        return self.beams.cuts(paths, self.topology.ideal)

    def lobe_warnings(self) -> Iterator[str]:
        return self.beams.warnings(self.frequency_hz, self.center_hz)


def stacked(column: Beamformer, row: Beamformer | None) -> StackedBeamformer:
    """Connect beam k of the board behind row r to antenna port r of column board k.

    Both have as many beams as antennas. A cluster that is one element wide has no `row` board.
    """
    tall, wide = column.size, row.size if row else 1
    parts: dict[str, Part] = {}
    columns = _stack(column, "col", wide, parts, behind=None)
    rows = _stack(row, "row", tall, parts, behind=column.netlist) if row else []
    between = [
        (columns[k].antenna_ports[r], pin)
        for r, board in enumerate(rows)
        for k, pin in enumerate(board.beam_ports)
    ]
    netlist = Netlist(
        tuple(each for board in (*columns, *rows) for each in board.instances),
        (*(wire for board in (*columns, *rows) for wire in board.connections), *between),
        tuple(board.beam_ports[beam] for beam in range(tall) for board in columns),
        tuple(pin for board in rows or columns for pin in board.antenna_ports),
    )
    ideal = np.kron(column.topology.ideal, row.topology.ideal if row else 1)
    steps_deg = column.topology.steps_deg, row.topology.steps_deg if row else (0.0,)
    known = None
    if any(b and b.known is not None and not (b.known | b.known.T).all() for b in (column, row)):
        known = np.kron([[0, 1], [1, 0]], np.ones(ideal.shape)) > 0
    return StackedBeamformer(
        Topology(netlist, ideal, None, column.topology.name),
        parts,
        column.frequency_hz,
        column.center_hz,
        column.reference_ohm,
        known,
        column.array,
        temperatures_c=column.temperatures_c,
        beams=PanelBeams(Shape(tall * wide, tall), column.array, *steps_deg),
    )


def _stack(
    board: Beamformer, name: str, count: int, parts: dict[str, Part], behind: Netlist | None
) -> list[Netlist]:
    """Return so many copies of a board's netlist, and add their instances' parts to `parts`."""
    # Parts that are one object are computed together, which those of two stacks must not be.
    shared = {part: replace(part) for part in board.parts.values()}
    copies = []
    for unit in (f"{name}{number}" for number in range(1, count + 1)):
        own = {given: _on_board(part, unit) for given, part in shared.items()}
        parts |= {f"{unit}/{instance}": own[part] for instance, part in board.parts.items()}
        copies.append(_renamed(board.netlist, unit, behind))
    return copies


def _on_board(part: Part, unit: str) -> Part:
    """Give a part this board's own draws of the values that a whole matrix shares."""
    own = {
        name: replace(value, board=unit)
        for name, value in part.values.items()
        if isinstance(value, Tolerance) and value.scope == "matrix"
    }
    return replace(part, values={**part.values, **own}) if own else part


def _renamed(netlist: Netlist, unit: str, behind: Netlist | None) -> Netlist:
    """Put a board's name ahead of its instances', and count on from the stages of another."""
    stage = max(each.stage for each in behind.instances) if behind else 0
    column = 2 + max(each.column for each in behind.instances) if behind else 0

    def pins(given: tuple[Pin, ...]) -> tuple[Pin, ...]:
        return tuple((f"{unit}/{name}", port) for name, port in given)

    return Netlist(
        tuple(
            replace(i, name=f"{unit}/{i.name}", stage=i.stage + stage, column=i.column + column)
            for i in netlist.instances
        ),
        tuple((first, second) for first, second in map(pins, netlist.connections)),
        pins(netlist.beam_ports),
        pins(netlist.antenna_ports),
    )
