"""A schematic of any netlist, in columns from the beam ports to the antennas.

Parts and ports are sorted so that few wires cross. A load, or a wire that runs backwards, is
drawn as a stub with the name of its other end.
"""

from dataclasses import dataclass, field
from functools import partial
from itertools import combinations, pairwise

import numpy as np

from butlerkit.parts.kinds import KINDS
from butlerkit.report.plotting import BLUE, GREY, Axes, Plot, literal
from butlerkit.report.tables import Row

_INCHES_PER_ROW = 0.42
_SWEEPS = 6


@dataclass(eq=False)
class _Box:
    """A part, a port of the whole, or a wire that passes a column. Its ends are pins' names."""

    inputs: list[str]
    outputs: list[str]
    part: Row | None = None

    @property
    def height(self) -> int:
        return max(len(self.inputs), len(self.outputs))


@dataclass
class _Sheet:
    columns: list[list[_Box]]
    wires: dict[str, str]  # the name that both ends of a drawn wire share
    stubs: dict[str, str] = field(default_factory=dict)

    def rows(self, column: int, side: str) -> dict[str, float]:
        """Where each pin on one side of a column lies."""
        boxes = self.columns[column]
        rows, top = dict[str, float](), -sum(box.height for box in boxes) / 2
        for box in boxes:
            pins = getattr(box, side)
            rows |= {pin: top + (box.height - len(pins) + 1) / 2 + k for k, pin in enumerate(pins)}
            top += box.height
        return rows

    def spans(self, column: int) -> list[tuple[float, float]]:
        """The wires from this column to the next."""
        ends = {self.wires.get(pin): row for pin, row in self.rows(column + 1, "inputs").items()}
        starts = self.rows(column, "outputs").items()
        return [(row, ends[self.wires[pin]]) for pin, row in starts if pin in self.wires]

    def crossings(self) -> int:
        pairs = (p for c in range(len(self.columns) - 1) for p in combinations(self.spans(c), 2))
        return sum((a[0] - b[0]) * (a[1] - b[1]) < 0 for a, b in pairs)

    def follow(self, column: int, step: int, *, moves_boxes: bool = True) -> None:
        """Sort a column, and its pins on one side, by where their wires lead."""
        side, facing = ("inputs", "outputs") if step < 0 else ("outputs", "inputs")
        leads = {self.wires.get(pin): row for pin, row in self.rows(column + step, facing).items()}
        own = self.rows(column, "outputs") | self.rows(column, "inputs")
        wanted = {}
        for box in self.columns[column]:
            pins = getattr(box, side)
            rows = {pin: leads[self.wires[pin]] for pin in pins if pin in self.wires}
            pins.sort(key=(own | rows).__getitem__)
            wanted[box] = np.mean([*rows.values()] or [own[p] for p in box.inputs + box.outputs])
        if moves_boxes:
            self.columns[column].sort(key=wanted.__getitem__)


def netlist_plot(netlist: Row) -> Plot:
    sheet = _sorted(_sheet(netlist))
    pitches = [
        1.2 + 0.4 * max((abs(a - b) for a, b in sheet.spans(c)), default=0)
        for c in range(len(sheet.columns) - 1)
    ]
    gap, width = 1.6 * bool(sheet.stubs), 0.2 * max(len(part["name"]) for part in netlist["flow"])
    width = max(width + 0.7, 1.9)
    lefts = np.cumsum([0, *(np.array(pitches) + width + gap)])
    height = max(sum(box.height for box in column) for column in sheet.columns)
    inches = ((lefts[-1] + 6 - width) * _INCHES_PER_ROW, (height + 0.8) * _INCHES_PER_ROW)
    caption = (
        "Schematic, with each port numbered as in [netlist]. Wires that cross do not touch. A stub "
        "names the load or the port that it leads to."
    )
    return Plot(caption, partial(_draw, sheet, netlist, lefts.tolist(), width), inches, wide=True)


def _sheet(netlist: Row) -> _Sheet:
    beams = {pin: f"port {k}" for k, pin in enumerate(netlist["beam_ports"], 1)}
    antennas = {pin: f"port {k}" for k, pin in enumerate(netlist["antenna_ports"], len(beams) + 1)}
    pairs = [*netlist["connections"], *beams.items(), *antennas.items()]
    partners = {a: b for pair in pairs for a, b in (pair, pair[::-1])}
    boxes, loads = [_Box([], [name]) for name in beams.values()], {}
    for part in netlist["flow"]:
        inputs, outputs = ([f"{part['name']}.{n}" for n in part[k]] for k in ("inputs", "outputs"))
        if len(inputs + outputs) > 1:
            boxes.append(_Box(inputs, outputs, part))
        else:
            loads[f"{part['name']}.1"] = part["name"]
    last = [_Box([name], []) for name in antennas.values()]
    sheet, starts = _Sheet([[]], {}), dict[str, int]()
    for box in [*boxes, *last]:
        fed = {pin: partners[pin] for pin in box.inputs if partners[pin] in starts}
        column = 1 + max((starts[source] for source in fed.values()), default=0) if box.part else 0
        column = len(sheet.columns) - (box is not last[0]) if box in last else column
        sheet.columns += [[]] if column == len(sheet.columns) else []
        sheet.columns[column].append(box)
        for pin, source in fed.items():
            sheet.wires |= {pin: source, source: source}
            for passed in sheet.columns[starts[source] + 1 : column]:
                passed.append(_Box([source], [source]))
        starts |= dict.fromkeys(box.outputs, column)
    sheet.stubs = {
        pin: loads.get(other, other) for pin, other in partners.items() if pin not in sheet.wires
    }
    return sheet


def _sorted(sheet: _Sheet) -> _Sheet:
    inner, best = range(1, len(sheet.columns) - 1), []
    for sweep in range(_SWEEPS):
        for column in reversed(inner) if sweep % 2 else inner:
            sheet.follow(column, 1 if sweep % 2 else -1)
        for column in inner:
            sheet.follow(column, -1, moves_boxes=False)
            sheet.follow(column, 1, moves_boxes=False)
        copy = [[_Box([*b.inputs], [*b.outputs], b.part) for b in each] for each in sheet.columns]
        best.append((sheet.crossings(), sweep, _Sheet(copy, sheet.wires, sheet.stubs)))
    return min(best)[2]


def _draw(sheet: _Sheet, netlist: Row, lefts: list[float], width: float, ax: Axes) -> None:
    from matplotlib.patches import Rectangle

    write = partial(ax.text, va="center", fontsize=6.5, zorder=3)
    wire = partial(ax.plot, color="#333333", linewidth=1, zorder=1)
    lead = 1.1 if sheet.stubs else 0.25
    for column, (left, following) in enumerate(pairwise(lefts)):
        for start, end in sheet.spans(column):
            wire(
                [left + width, left + width + lead, following - lead, following],
                [start, start, end, end],
            )
    for column, (left, boxes) in enumerate(zip(lefts, sheet.columns, strict=True)):
        sides = (
            (sheet.rows(column, "inputs"), left, -1),
            (sheet.rows(column, "outputs"), left + width, 1),
        )
        top = -sum(box.height for box in boxes) / 2
        for box in boxes:
            if box.part:
                fill = KINDS[box.part["role"]].symbol.fill or "white"
                outline = ((left, top + 0.12), width, box.height - 0.24)
                ax.add_patch(
                    Rectangle(*outline, facecolor=fill, edgecolor=GREY, linewidth=0.8, zorder=2)
                )
                text = "\n".join(filter(None, [literal(box.part["name"]), box.part["label"]]))
                write(left + width / 2, top + box.height / 2, text, ha="center", linespacing=1.05)
            elif box.inputs and box.outputs:
                wire([left, left + width], [top + 0.5] * 2)
            top += box.height
            for (rows, x, out), pins in zip(sides, (box.inputs, box.outputs), strict=True):
                inward, outward = ("right", "left") if out > 0 else ("left", "right")
                for pin in pins:
                    if box.part:
                        write(
                            x - out * 0.06,
                            rows[pin],
                            pin.rpartition(".")[2],
                            ha=inward,
                            fontsize=5.5,
                            color=BLUE,
                        )
                    elif not (box.inputs and box.outputs):
                        number = int(pin.split()[1]) - len(netlist["beam_ports"])
                        ax.plot(x, rows[pin], "o", color="black", markersize=3)
                        name = pin + f", ant. {number}" * (number > 0)
                        write(x - out * 0.25, rows[pin], name, ha=inward, fontsize=8)
                    if pin in sheet.stubs:
                        wire([x, x + out * 0.25], [rows[pin]] * 2)
                        write(
                            x + out * 0.3,
                            rows[pin],
                            literal(sheet.stubs[pin]),
                            ha=outward,
                            fontsize=6,
                            color=GREY,
                        )
    reach = max(sum(box.height for box in boxes) for boxes in sheet.columns) / 2 + 0.3
    ax.set(xlim=(width - 2.2, lefts[-1] + 3.8), ylim=(reach, -reach), aspect="equal")
    ax.set_axis_off()
