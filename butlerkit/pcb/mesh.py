"""A field solver's rectangular mesh over some copper, and the cells of it that are metal.

Lengths are in millimetres. The ground is at z = 0.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from butlerkit._arrays import Mask, Real
from butlerkit.pcb.artwork import Copper

ABSORBER_CELLS = 8  # at each end of x, where the ports' lines run out
_GROWTH = 0.4  # of a cell, for each unit of its distance from the nearest edge
_SMALLEST = 0.7  # of the cell at an edge. The smallest cell sets the time step
_PLACES = 24  # where a mesh line may lie, in each such cell
_EDGE_WEIGHT = 30.0  # of a misplaced edge, against a cell of another size than is wanted
_SQUARE_MM = 1e-4  # a side that strays less than this runs along an axis
# A shallow staircase acts this many cells smaller than the area around its nodes. A diagonal one
# acts as large as that area.
_STAIRCASE_INSET = 0.15


class Mesh(NamedTuple):
    x: Real
    y: Real
    z: Real

    @property
    def cells(self) -> int:
        return len(self.x) * len(self.y) * len(self.z)


class Resolution(NamedTuple):
    edge_mm: float  # the cell at the metal's edges
    largest_mm: float
    height_mm: float  # of the substrate
    margin_mm: float  # of air above the copper, and of board beside it

    @property
    def layers(self) -> int:
        return max(3, math.ceil(self.height_mm / self.edge_mm))

    def overhang_mm(self, cell_mm: Real) -> Real:
        """Return how far a sheet's edge acts beyond its last mesh line: a third of a cube."""
        return np.hypot(cell_mm, self.height_mm / self.layers) / 4


def mesh_over(copper: Copper, left: float, right: float, resolution: Resolution) -> Mesh:
    """Return a mesh from `left` to `right`, with an absorber's cells beyond each."""
    _, bottom, _, top = copper.bounds
    sides, beside = _sides(copper), 2 * resolution.edge_mm
    x = _lines(sides, 0, left, right, resolution)
    beyond = np.arange(1, ABSORBER_CELLS + 1)
    x = np.r_[x[0] - (x[1] - x[0]) * beyond[::-1], x, x[-1] + (x[-1] - x[-2]) * beyond]
    y = _lines(sides, 1, bottom - beside, top + beside, resolution)
    margin = _margin(1.5 * resolution.edge_mm, resolution)
    y = np.r_[y[0] - margin[::-1], y, y[-1] + margin]
    z = np.linspace(0, resolution.height_mm, resolution.layers + 1)
    z = np.r_[z, z[-1] + _margin(z[1], resolution)]
    return Mesh(x.round(9), y.round(9), z.round(9))


def metal_boxes(copper: Copper, mesh: Mesh) -> Iterator[tuple[float, float, float, float]]:
    """Give the metal as rectangles between mesh lines: left, bottom, right and top."""
    nodes = _metal_nodes(copper, mesh)
    cells = nodes[1:, 1:] & nodes[:-1, 1:] & nodes[1:, :-1] & nodes[:-1, :-1]
    started: dict[tuple[int, int], int] = {}
    for column, filled in enumerate(np.pad(cells, ((0, 1), (1, 1)))):
        runs = [(low, high) for low, high in np.flatnonzero(np.diff(filled)).reshape(-1, 2)]
        for low, high in [run for run in started if run not in runs]:
            yield mesh.x[started.pop((low, high))], mesh.y[low], mesh.x[column], mesh.y[high]
        started = dict.fromkeys(runs, column) | started


def _margin(first_mm: float, resolution: Resolution) -> Real:
    """Return the distances of the lines between the board and an absorbing wall."""
    cells = [first_mm]
    while sum(cells) < resolution.margin_mm:
        cells.append(min(cells[-1] * 1.5, 4 * resolution.largest_mm))
    return np.cumsum(cells)


def _sides(copper: Copper) -> Real:
    """Return the outline as [side, start or end, x or y], with the metal to each side's left."""
    polygons = [shapely.geometry.polygon.orient(each) for each in shapely.get_parts(copper)]
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygons)]
    return np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])


def _lines(sides: Real, axis: int, low: float, high: float, resolution: Resolution) -> Real:
    """Return the mesh lines along one axis that best make each edge act where it is drawn.

    A board's edges lie too close together for each to have its own pair of lines. So this finds the
    cheapest row of cells, where a cell pays for its size and for misplacing the edges within it.
    """
    fine = resolution.edge_mm
    along, across = (sides[:, 1] - sides[:, 0]).T[[axis, 1 - axis]]
    square = abs(along) < _SQUARE_MM
    edges, lengths = sides[square, 0, axis], abs(across[square]) / fine
    metal_below = (across[square] > 0) == (axis == 0)
    slanted = sides[~square & (abs(across) > _SQUARE_MM), :, axis]
    spans = np.unique(np.r_[np.sort(slanted), np.c_[edges, edges], [[-np.inf] * 2]], axis=0)

    step = fine / _PLACES
    places = low + step * np.arange(math.ceil((high - low) / step) + 1)
    away = np.full(len(places), np.inf)
    for start, end in spans:
        away = np.minimum(away, np.maximum(start - places, places - end))
    wanted = np.clip(fine + _GROWTH * (away - fine / 2), fine, resolution.largest_mm)
    counts = np.arange(round(_SMALLEST * _PLACES), round(1.2 * resolution.largest_mm / step))
    sizes = counts * step
    overhang = resolution.overhang_mm(sizes)

    # costs[place, size] is that of the cell which ends at this place.
    middles = np.maximum(np.arange(len(places))[:, None] - counts // 2, 0)
    costs = np.log(sizes / wanted[middles]) ** 2
    for edge, length, below in zip(edges, lengths, metal_below, strict=True):
        first = np.searchsorted(places, edge)
        near = slice(first, first + counts[-1])
        ends = places[near, None]
        acts_at = ends - sizes + overhang if below else ends - overhang
        misplaced = _EDGE_WEIGHT * length * ((acts_at - edge) / fine) ** 2
        costs[near] += np.where(ends - sizes < edge + step / 1e6, misplaced, 0)

    total, last = np.full(len(places) + counts[-1], np.inf), np.zeros(len(places), int)
    total[0] = 0  # and a place before the first wraps round to the infinite tail
    for place in range(1, len(places)):
        options = total[place - counts] + costs[place]
        total[place], last[place] = options.min(), counts[options.argmin()]
    chosen = [len(places) - 1]
    while chosen[-1]:
        chosen.append(chosen[-1] - last[chosen[-1]])
    return places[chosen[::-1]]


def _metal_nodes(copper: Copper, mesh: Mesh) -> Mask:
    """Return which nodes are metal. A slant's staircase keeps its area, wherever the lines fall."""
    x, y = np.meshgrid(mesh.x, mesh.y, indexing="ij")
    nodes: Mask = shapely.intersects_xy(copper, x, y)
    widths, heights = np.meshgrid(np.gradient(mesh.x), np.gradient(mesh.y), indexing="ij")
    for start, end in _sides(copper):
        if abs(end - start).min() < _SQUARE_MM:
            continue
        length = math.dist(start, end)
        dx, dy = (end - start) / length
        lower, upper = np.sort([start, end], axis=0)
        spans = (mesh[axis].searchsorted([lower[axis], upper[axis]]) for axis in (0, 1))
        box = tuple(slice(max(low - 1, 0), high + 1) for low, high in spans)
        right, up = x[box] - start[0], y[box] - start[1]
        cell = abs(dy) * widths[box] + abs(dx) * heights[box]  # as seen across the side
        outside = (right * dy - up * dx) / cell - _STAIRCASE_INSET * abs(abs(dx) - abs(dy))
        near = (abs(outside) < 0.5) & (abs(right * dx + up * dy - length / 2) < length / 2)
        order = np.argsort(outside[near], kind="stable")
        areas = (widths[box] * heights[box])[near]
        filled = areas[order].cumsum() - areas[order] / 2 < areas @ (0.5 - outside[near])
        nodes[box][near] = filled[np.argsort(order)]
    return nodes
