"""A schematic drawn from the netlist: beam ports on the left, antennas on the right."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from butlerkit.parts.kinds import KINDS
from butlerkit.report.netlist_schematic import netlist_plot
from butlerkit.report.plotting import BLUE, GREY, Axes, Plot, color
from butlerkit.report.tables import Row

_GAP = 0.35
_INCHES_PER_TRACK = 0.42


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
        (width + 5.5) * _INCHES_PER_TRACK,
        (len(netlist["antenna_tracks"]) + 0.8) * _INCHES_PER_TRACK,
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
    """The width that the wires need to get from one order to the next."""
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
