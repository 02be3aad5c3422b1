"""The artwork of parts with coupled lines, by layer. Units are millimetres.

Each part has its own feeds, which end along x. They are no part of its S-parameters.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from shapely import affinity

from butlerkit.media.junctions import BEND_SHORTENING
from butlerkit.media.stackup import Stackup
from butlerkit.parts.structures import Structure
from butlerkit.pcb.artwork import Copper, Port, merged, trace

UPPER, LOWER, VIAS, BONDS = "COPPER", "COPPER_LOWER", "VIAS", "BONDS"
_Row = dict[str, float]  # a segment's dimensions
_Shapes = list[tuple[str, Copper]]  # each with its layer


@dataclass(frozen=True)
class LayeredArtwork:
    layers: dict[str, Copper]
    ports: tuple[Port, ...]  # in the model's order, at the ends of the feeds
    feed_mm: float  # the electrical length from each to its reference plane


def coupled_artwork(structure: Structure, stackup: Stackup, feed_mm: float) -> LayeredArtwork:
    """Draw one coupled-line hybrid, Lange coupler or Schiffman shifter."""
    rows = [segment.row(stackup) for segment in structure.segments]
    if structure.ports == 2:
        shapes, ports = _schiffman(rows[0], [row for row in rows[1:] if row["length_mm"]], feed_mm)
    else:
        strips = 4 if structure.segments[0].style == "lange" else 2
        shapes, ports, feed_mm = _hybrid(rows, strips, stackup, feed_mm)
    names = (name for name in (UPPER, LOWER, VIAS, BONDS) if name in dict(shapes))
    layers = {name: merged([shape for on, shape in shapes if on == name]) for name in names}
    return LayeredArtwork(layers, ports, feed_mm)


def _pitch_mm(row: _Row) -> float:
    return row["width_mm"] + row["gap_mm"] if np.isnan(row["offset_mm"]) else row["offset_mm"]


def _hybrid(
    rows: list[_Row], strips: int, stackup: Stackup, run_mm: float
) -> tuple[_Shapes, tuple[Port, ...], float]:
    """Draw the line from in 1 to out 2 above y = 0, and its mirror image below."""
    ends = np.cumsum([0, *(row["length_mm"] for row in rows)])
    centres = np.array([_pitch_mm(row) * (strips - 1) / 2 for row in rows])
    widths, feed = np.array([row["width_mm"] for row in rows]), stackup.width_mm(1.0)
    # Each step slants at 45°, within the section that couples less.
    steps = np.diff(centres)
    slants = np.minimum(abs(steps) + abs(np.diff(widths)) / 2, ends[1] / 2)
    x = np.c_[ends[:-1] + np.r_[0, slants * (steps > 0)], ends[1:] - np.r_[slants * (steps <= 0), 0]].ravel()
    inner, outer = (np.repeat(centres + side * widths / 2, 2) for side in (-1, 1))
    strip = shapely.Polygon([*zip(x, inner, strict=True), *zip(x[::-1], outer[::-1], strict=True)])

    # A feed turns away at once, so that it does not couple. Its mitre leaves the strip's width.
    back = min(0.42 * widths[0], max(feed - widths[0], 0))
    turn_mm = outer[0] + max(2 * feed, stackup.depth_mm)
    corners = [
        (0, inner[0]),
        (-back, inner[0]),
        (-feed, inner[0] + feed - back),
        (-feed, turn_mm - feed),
    ]
    path = [(-feed / 2, turn_mm - 1.5 * feed), (-feed / 2, turn_mm), (-feed / 2 - run_mm, turn_mm)]
    left = merged([shapely.Polygon([*corners, (0, turn_mm - feed)]), trace(path, feed)])
    line = merged([strip, left, affinity.scale(left, -1, 1, origin=(ends[-1] / 2, 0))])
    is_broadside = not np.isnan(rows[0]["offset_mm"])
    mirrored = affinity.scale(line, 1, -1, origin=(0, 0))
    shapes = [(UPPER, line), (LOWER if is_broadside else UPPER, mirrored)]
    shapes += _inner_fingers(rows[0]) if strips == 4 else []
    first, last = path[-1][0], ends[-1] - path[-1][0]
    ports = (
        *(Port(first, turn_mm, feed, -1), Port(last, -turn_mm, feed, 1)),
        *(Port(first, -turn_mm, feed, -1), Port(last, turn_mm, feed, 1)),
    )
    return shapes, ports, turn_mm - centres[0] + run_mm + (0.5 - 2 * BEND_SHORTENING) * feed


def _inner_fingers(row: _Row) -> _Shapes:
    """Draw an unfolded Lange coupler's, each bonded at both ends to the outer one beyond it."""
    width, length, pitch = row["width_mm"], row["length_mm"], _pitch_mm(row)
    shapes = []
    for side, inset in ((1, width), (-1, 2.5 * width)):
        y = side * pitch / 2
        shapes.append((UPPER, trace([(0, y), (length, y)], width)))
        shapes += [
            (BONDS, trace([(x, y), (x, -3 * y)], width / 2)) for x in (inset, length - inset)
        ]
    return shapes


def _schiffman(
    line: _Row, sections: list[_Row], feed_mm: float
) -> tuple[_Shapes, tuple[Port, ...]]:
    """Draw the plain line along x, and then the C-sections, which stand up and down in turn."""
    feed, row, count = line["width_mm"], sections[0], len(sections)
    width, pitch, is_broadside = row["width_mm"], _pitch_mm(row), not np.isnan(row["offset_mm"])
    if np.isnan(pitch):  # the longest shifter of a column has no coupling
        last = 2 * feed_mm + line["length_mm"] + 2 * count * row["length_mm"]
        ports = Port(0.0, 0.0, feed, -1), Port(last, 0.0, feed, 1)
        return [(UPPER, trace([(0, 0), (last, 0)], feed))], ports
    apart = 3 * feed  # the part of the plain line that lies between two sections
    lead = line["length_mm"] - (count - 1) * apart
    # The bends and the link at the far end count towards a section's half wave.
    link = pitch - (2 if is_broadside else 4) * BEND_SHORTENING * width
    height = row["length_mm"] - (link - min(lead, 0) / count) / 2
    shapes, layer, start, x = _Shapes(), UPPER, 0.0, feed_mm + max(lead, 0)
    for side in np.resize([1, -1], count):
        top, middle, end = side * height, x + pitch / 2, x + pitch
        up, down = (
            [(x - 1.2 * width, 0), (x, 0), (x, top)],
            [(end, top), (end, 0), (end + 1.2 * width, 0)],
        )
        shapes.append((layer, trace([(start, 0), (x - 0.65 * width, 0)], feed)))
        if is_broadside:
            other = LOWER if layer == UPPER else UPPER
            for on, leg, at in ((layer, up, x), (other, down, end)):
                pad = shapely.MultiPoint([(at, top), (middle, top)]).convex_hull.buffer(width / 2)
                shapes += [(on, trace(leg, width)), (on, pad)]
            shapes.append((VIAS, shapely.Point(middle, top).buffer(width / 4)))
            layer = other
        else:
            shapes.append((layer, trace(up + down, width)))
        start, x = end + 0.65 * width, end + apart
    last = x - apart + feed_mm
    shapes.append((layer, trace([(start, 0), (last, 0)], feed)))
    return shapes, (Port(0.0, 0.0, feed, -1), Port(last, 0.0, feed, 1))
