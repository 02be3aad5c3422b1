"""A schematic drawn from the netlist: beam ports on the left, antennas on the right.

A built-in matrix is drawn along its tracks. In any other netlist, parts and ports are sorted so
that few wires cross, and a load or a backward wire is a stub with the name of its other end.
"""

from dataclasses import dataclass, field
from functools import partial
from itertools import combinations, pairwise

import numpy as np

from butlerkit.parts.kinds import KINDS
from butlerkit.report.plotting import BLUE, GREY, Axes, Plot, color, literal
from butlerkit.report.tables import Row

_INCHES_PER_ROW = 0.42
_SWEEPS = 6
_WIRE: Row = {"color": "#333333", "linewidth": 1, "zorder": 1}
_GAP = 0.35


@dataclass(eq=False)
class _Box:
    """This is a part, an outer port, or a wire that passes a column. Its ends are pins' names."""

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
        """Return the row of each pin on one side of a column."""
        boxes = self.columns[column]
        rows, top = dict[str, float](), -sum(box.height for box in boxes) / 2
        for box in boxes:
            pins = getattr(box, side)
            rows |= {pin: top + (box.height - len(pins) + 1) / 2 + k for k, pin in enumerate(pins)}
            top += box.height
        return rows

    def spans(self, column: int) -> list[tuple[float, float]]:
        """Return the wires from this column to the next."""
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
    return Plot(
        caption, partial(_draw_netlist, sheet, netlist, lefts.tolist(), width), inches, wide=True
    )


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


def _draw_netlist(sheet: _Sheet, netlist: Row, lefts: list[float], width: float, ax: Axes) -> None:
    from matplotlib.patches import Rectangle

    write = partial(ax.text, va="center", fontsize=6.5, zorder=3)
    wire = partial(ax.plot, **_WIRE)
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
            for side, pins in zip(sides, (box.inputs, box.outputs), strict=True):
                _label_pins(ax, sheet, box, pins, side, len(netlist["beam_ports"]))
    reach = max(sum(box.height for box in boxes) for boxes in sheet.columns) / 2 + 0.3
    ax.set(xlim=(width - 2.2, lefts[-1] + 3.8), ylim=(reach, -reach), aspect="equal")
    ax.set_axis_off()


def _label_pins(
    ax: Axes, sheet: _Sheet, box: _Box, pins: list[str], side: tuple[Row, float, int], beams: int
) -> None:
    """Label one side of a box: the pins' rows, their x, and -1 for the left or 1 for the right."""
    (rows, x, out), write = side, partial(ax.text, va="center", zorder=3)
    inward, outward = ("right", "left") if out > 0 else ("left", "right")
    for pin in pins:
        y = rows[pin]
        if box.part:
            write(x - out * 0.06, y, pin.rpartition(".")[2], ha=inward, fontsize=5.5, color=BLUE)
        elif not (box.inputs and box.outputs):
            number = int(pin.split()[1]) - beams
            ax.plot(x, y, "o", color="black", markersize=3)
            name = f"{pin}, ant. {number}" if number > 0 else pin
            write(x - out * 0.25, y, name, ha=inward, fontsize=8)
        if pin in sheet.stubs:
            ax.plot([x, x + out * 0.25], [y, y], **_WIRE)
            write(x + out * 0.3, y, literal(sheet.stubs[pin]), ha=outward, fontsize=6, color=GREY)


@dataclass(frozen=True)
class _Column:
    left: float
    order: list[int]
    elements: list[Row]

    @property
    def right(self) -> float:
        return self.left + max(KINDS[each["role"]].symbol.width for each in self.elements)

    @property
    def order_after(self) -> list[int]:
        order = list(self.order)
        for element in self.elements:
            if element["role"] == "crossover":
                a, b = map(order.index, element["tracks"])
                order[a], order[b] = order[b], order[a]
        return order


def schematic_plot(netlist: Row) -> Plot:
    if netlist.get("flow"):
        return netlist_plot(netlist)
    _, width = _layout(netlist)
    inches = (
        (width + 5.5) * _INCHES_PER_ROW,
        (len(netlist["antenna_tracks"]) + 0.8) * _INCHES_PER_ROW,
    )
    caption = (
        "Schematic. H: hybrid, and C: coupler with its coupling; 1→3 and 2→4 are the through "
        "paths. P: phase shifter, D: line beside crossovers, and L: equalising line, with their "
        "phase delays. X: crossover, from 1 (upper left) to 3 and from 2 to 4. Lines that "
        "cross without an X do not touch."
    )
    return Plot(caption, partial(_draw, netlist), inches, wide=True)


def _layout(netlist: Row) -> tuple[list[_Column], float]:
    columns: list[_Column] = []
    x, order = 0.0, netlist["orders"][0]
    for index, wanted in enumerate(netlist["orders"]):
        elements = [element for element in netlist["elements"] if element["column"] == index]
        columns.append(_Column(x + _run(order, wanted), wanted, elements))
        x, order = columns[-1].right, columns[-1].order_after
    return columns, x + _run(order, netlist["antenna_tracks"])


def _run(order: list[int], wanted: list[int]) -> float:
    """Return the width that the wires need to get from one order to the next."""
    farthest = max(abs(order.index(track) - wanted.index(track)) for track in order)
    return _GAP + (0.6 + 0.55 * farthest if farthest else 0.0)


def _draw(netlist: Row, ax: Axes) -> None:
    columns, width = _layout(netlist)
    antennas = netlist["antenna_tracks"]
    size = len(antennas)
    for track in range(size):
        points = [(-0.2, columns[0].order.index(track))]
        for column in columns:
            before, after = column.order.index(track), column.order_after.index(track)
            points += [(column.left - _GAP / 2, before), (column.left, before)]
            points += [(column.right, after), (column.right + _GAP / 2, after)]
        points += [(width - _GAP / 2, antennas.index(track)), (width + 0.2, antennas.index(track))]
        xs, ys = zip(*points, strict=True)
        ax.plot(xs, ys, color=color(track % 10), linewidth=1.2, zorder=1)
        ax.plot([xs[0], xs[-1]], [ys[0], ys[-1]], "o", color="black", markersize=3)
        ax.text(-0.45, ys[0], f"port {track + 1}", ha="right", va="center", fontsize=8)
        name = f"port {size + track + 1}, ant. {track + 1}"
        ax.text(width + 0.45, track, name, ha="left", va="center", fontsize=8)
    for column in columns:
        for element in column.elements:
            _draw_part(ax, column, element, netlist["hybrid_kind"])
    ax.set(xlim=(-2, width + 3.5), ylim=(size - 0.3, -0.7), aspect="equal")
    ax.set_axis_off()


def _draw_part(ax: Axes, column: _Column, element: Row, hybrid_kind: str) -> None:
    from matplotlib.patches import Circle, Rectangle

    role, places = element["role"], [column.order.index(track) for track in element["tracks"]]
    x, y = (column.left + column.right) / 2, float(np.mean(places))
    write = partial(ax.text, ha="center", va="center", fontsize=6.5, zorder=3)
    if (fill := KINDS[role].symbol.fill) is None:
        ax.add_patch(
            Circle((x, y), 0.34, facecolor="white", edgecolor=GREY, linewidth=0.7, zorder=2)
        )
        write(x, y, element["name"], fontsize=6)
        return
    height = 0.72 if len(places) == 1 else 1.7
    corner, width = (column.left, y - height / 2), column.right - column.left
    ax.add_patch(
        Rectangle(corner, width, height, facecolor=fill, edgecolor=GREY, linewidth=0.8, zorder=2)
    )
    if len(places) == 1:
        value = f"{round(element['value'], 2):g}°"
    elif role == "coupler":
        value = f"{-10 * np.log10(element['value']):.2f} dB"
    else:
        value = "180°" if hybrid_kind == "180" else "90°"
    write(x, y, f"{element['name']}\n{value}", linespacing=1.05)
    if len(places) == 2:
        inputs = ("1 Σ", "2 Δ") if role == "hybrid" and hybrid_kind == "180" else ("1", "2")
        for place, left, right in zip(places, inputs, "34", strict=True):
            write(column.left + 0.06, place, left, ha="left", fontsize=5.5, color=BLUE)
            write(column.right - 0.06, place, right, ha="right", fontsize=5.5, color=BLUE)
