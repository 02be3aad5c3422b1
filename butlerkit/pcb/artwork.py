"""Copper in the plane: lines with mitred bends, and the parts made of them. Units are millimetres.

Signals run along x, from the beam ports on the left to the antennas on the right.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely

from butlerkit.media.junctions import MITRE
from butlerkit.media.stackup import Stackup
from butlerkit.parts.sizing import sizes_mm
from butlerkit.parts.structures import Structure

GRID_MM = 1e-6  # all corners lie on this grid, which is that of the files
Point = tuple[float, float]
Copper = Any  # a shapely geometry


class Port(NamedTuple):
    """A line's reference plane. The line leaves it along x: `side` is -1 to the left, or +1."""

    x_mm: float
    y_mm: float
    width_mm: float
    side: int


@dataclass(frozen=True)
class Artwork:
    copper: Copper
    ports: tuple[Port, ...]

    def moved(self, x_mm: float, y_mm: float) -> "Artwork":
        shift = np.array([x_mm, y_mm])
        ports = (port._replace(x_mm=port.x_mm + x_mm, y_mm=port.y_mm + y_mm) for port in self.ports)
        return Artwork(shapely.transform(self.copper, lambda xy: xy + shift), (*ports,))


def merged(shapes: Sequence[Copper]) -> Copper:
    """Join shapes on the grid, without the corners that lie on a straight edge."""
    return shapely.union_all(shapes, grid_size=GRID_MM).simplify(3 * GRID_MM)


def trace(points: Sequence[Point], width_mm: float) -> Copper:
    """Draw a line along its centre, with a mitre at each right angle."""
    line = shapely.LineString(points).buffer(width_mm / 2, cap_style="flat", join_style="mitre")
    corners = np.array(points, float)
    steps = np.diff(corners, axis=0)
    steps /= np.linalg.norm(steps, axis=1, keepdims=True)
    # The cut reaches past the edges, so that rounding leaves no sliver.
    leg_mm = (2 * MITRE + 0.02) * width_mm
    for corner, into, out in zip(corners[1:-1], steps[:-1], steps[1:], strict=True):
        if abs(into @ out) < 1e-9:
            outer = corner + (into - out) * 0.51 * width_mm
            line -= shapely.Polygon([outer, outer - into * leg_mm, outer + out * leg_mm])
    return line


def part_artwork(structure: Structure, stackup: Stackup) -> Artwork:
    """Draw one instance from x = 0 on, about y = 0, with its ports in the model's order.

    A branch-line's or a crossover's reference planes are at its junctions' centres.
    """
    sizes = sizes_mm(structure, stackup)
    if structure.ports == 2:
        length, width = sizes["length"], sizes["width"]
        ends = (Port(0.0, 0.0, width, -1), Port(length, 0.0, width, 1))
        return Artwork(shapely.box(0, -width / 2, length, width / 2), ends)
    if "ring_width" in sizes:
        return _ring(sizes)
    nodes = _ladder_nodes(structure, sizes)
    arms = [
        trace([nodes[node] for node in segment.nodes], sizes[segment.keys[1]])
        for segment in structure.segments
    ]
    feed, reach = sizes["feed_width"], sizes["shunt_width"] / 2
    ports = tuple(Port(*nodes[node], feed, 1 if nodes[node][0] else -1) for node in range(4))
    stubs = [trace([(x, y), (x + side * reach, y)], feed) for x, y, _, side in ports]
    return Artwork(merged(arms + stubs), ports)


def _ladder_nodes(structure: Structure, sizes: dict[str, float]) -> dict[int, Point]:
    """Place nodes 0 and 1 on the left, and every other one a series arm further on."""
    nodes = {0: (0.0, sizes["shunt_length"] / 2), 1: (0.0, -sizes["shunt_length"] / 2)}
    for segment in structure.segments:
        start, end = segment.nodes
        if segment.keys[0] != "shunt_length":
            nodes[end] = (nodes[start][0] + sizes[segment.keys[0]], nodes[start][1])
    return nodes


def _ring(sizes: dict[str, float]) -> Artwork:
    """Draw a rat-race with radial feeds of one length, which then run along x."""
    arc, width, feed = sizes["arc_length"], sizes["ring_width"], sizes["feed_width"]
    radius = (3 * arc + sizes["long_arc_length"]) / (2 * np.pi)
    reach = radius + width / 2 + 2 * feed
    shapes = [shapely.Point(0, 0).buffer(radius, quad_segs=64).exterior.buffer(width / 2)]
    ports = []
    for arcs in (0.5, -1.5, -0.5, 1.5):  # from the top: sum, difference, out 1, out 2
        angle, side = np.pi / 2 + arcs * arc / radius, -1 if arcs > 0 else 1
        start, turn = ((r * np.cos(angle), r * np.sin(angle)) for r in (radius, reach))
        ports.append(Port(turn[0] + side * 2 * feed, turn[1], feed, side))
        shapes.append(trace([start, turn, ports[-1][:2]], feed))
    return Artwork(merged(shapes), (*ports,)).moved(reach + 2 * feed, 0)
