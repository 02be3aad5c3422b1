"""The artwork of parts with coupled lines, by layer. Units are millimetres.

Each part has its own feeds, which end along x. They are no part of its S-parameters.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from shapely import affinity

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit.media.stackup import Stackup
from butlerkit.parts.structures import Structure
from butlerkit.pcb.artwork import Copper, Port, merged, trace

UPPER, LOWER, VIAS, BONDS = "COPPER", "COPPER_LOWER", "VIAS", "BONDS"
_WEAK = 1.15  # Z_even/Z0 of strips that may turn away from each other at a right angle
_STEP_IMPEDANCE = 0.75  # within a step, to make up for the inductance of its slant
_SLANT = 0.6  # a step's length, over how far the strip's outer edge moves
_BEND_SHORTENING = 0.58  # in widths. This one value serves both media, and lines of any width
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
        shapes, ports = _schiffman(rows, stackup, feed_mm)
    else:
        is_lange = structure.segments[0].style == "lange"
        shapes, ports, feed_mm = _hybrid(rows, is_lange, stackup, feed_mm)
    names = (name for name in (UPPER, LOWER, VIAS, BONDS) if name in dict(shapes))
    layers = {name: merged([shape for on, shape in shapes if on == name]) for name in names}
    return LayeredArtwork(layers, ports, feed_mm)


def _pitch_mm(row: _Row) -> float:
    return row["width_mm"] + row["gap_mm"] if np.isnan(row["offset_mm"]) else row["offset_mm"]


def _edges(row: _Row, strips: int = 2) -> Real:
    """Return the y of the outermost strip's inner and outer edge."""
    return np.asarray((_pitch_mm(row) * (strips - 1) + np.array([-1, 1]) * row["width_mm"]) / 2)


def _step(before: _Row, after: _Row, stackup: Stackup) -> Real:
    """Return the rows [x, inner edge, outer edge] from one cross-section to the next.

    What couples is the change of ln Z_even, so x = 0 is where that has its centroid.
    """
    ends = [np.log(row["even_ohm"] / row["odd_ohm"]) / 2 for row in (before, after)]
    ratios = np.exp(np.linspace(ends[0], ends[1], 7)[1:-1])
    between = (stackup.dimensions(_STEP_IMPEDANCE, 0.0, ratio) for ratio in ratios.tolist())
    edges = np.array([_edges(row) for row in (before, *between, after)])
    x = np.r_[0, _SLANT * np.cumsum(abs(np.diff(edges, axis=0)).max(axis=1))]
    return np.column_stack([x - (x[1:] + x[:-1]).mean() / 2, edges])


def _half_strip(rows: list[_Row], stackup: Stackup) -> Real:
    """Return the rows [x, inner edge, outer edge] from a hybrid's end to its middle section."""
    joints = np.cumsum([row["length_mm"] for row in rows[: len(rows) // 2]])
    steps = [_step(rows[n], rows[n + 1], stackup) + np.r_[x, 0, 0] for n, x in enumerate(joints)]
    # The strips go on coupling for this far as they turn away.
    beyond, ratio = stackup.depth_mm / np.pi, (rows[0]["even_ohm"] / rows[0]["odd_ohm"]) ** 0.5
    if ratio <= _WEAK:
        return np.vstack([np.r_[beyond, _edges(rows[0])], *steps])
    first, share = (
        _step(stackup.dimensions(1.0, 0.0, _WEAK), rows[0], stackup),
        np.log(_WEAK) / np.log(ratio),
    )
    return np.vstack([first + np.r_[share * (beyond - first[0, 0]), 0, 0], *steps])


def _hybrid(
    rows: list[_Row], is_lange: bool, stackup: Stackup, run_mm: float
) -> tuple[_Shapes, tuple[Port, ...], float]:
    """Draw the line from in 1 to out 2 above y = 0, and its mirror image below."""
    if np.isnan(rows[0]["even_ohm"]):
        raise InputError(
            "A coupled-line hybrid cannot be drawn, since its outer sections hardly couple. Use "
            "fewer sections."
        )
    length, feed = sum(row["length_mm"] for row in rows), stackup.width_mm(1.0)
    half = np.r_[0, _edges(rows[0], 4)][None] if is_lange else _half_strip(rows, stackup)
    start = half[0, 0]
    x, inner, outer = np.vstack([half, half[::-1] * [-1, 1, 1] + [length, 0, 0]]).T
    if np.any(np.diff(x) <= 0):
        raise InputError(
            "A coupled-line hybrid cannot be drawn, since the steps between its sections are "
            "longer than the sections. Use a smaller stackup.height_mm."
        )
    x, length, width = x - start, length - 2 * start, outer[0] - inner[0]
    strip = shapely.Polygon([*zip(x, inner, strict=True), *zip(x[::-1], outer[::-1], strict=True)])

    # A feed turns away at once, so that it does not couple. Its mitre leaves the strip's width.
    back = min(0.42 * width, max(feed - width, 0))
    turn_mm = outer[0] + max(2 * feed, stackup.depth_mm)
    corners = [
        (0, inner[0]),
        (-back, inner[0]),
        (-feed, inner[0] + feed - back),
        (-feed, turn_mm - feed),
    ]
    path = [(-feed / 2, turn_mm - 1.5 * feed), (-feed / 2, turn_mm), (-feed / 2 - run_mm, turn_mm)]
    left = merged([shapely.Polygon([*corners, (0, turn_mm - feed)]), trace(path, feed)])
    line = merged([strip, left, affinity.scale(left, -1, 1, origin=(length / 2, 0))])
    # A step may leave a notch in the strip's own edge that is too narrow to etch.
    radius = 0.51 * stackup.min_gap_mm
    notches = shapely.get_parts(line.buffer(radius).buffer(-radius) - line)
    line = merged([line, *shapely.buffer(notches[shapely.area(notches) > radius**2 / 2], 1e-4)])
    is_broadside = not np.isnan(rows[0]["offset_mm"])
    mirrored = affinity.scale(line, 1, -1, origin=(0, 0))
    shapes = [(UPPER, line), (LOWER if is_broadside else UPPER, mirrored)]
    shapes += _inner_fingers(rows[0]) if is_lange else []
    first, last = path[-1][0], length - path[-1][0]
    ports = (
        *(Port(first, turn_mm, feed, -1), Port(last, -turn_mm, feed, 1)),
        *(Port(first, -turn_mm, feed, -1), Port(last, turn_mm, feed, 1)),
    )
    return (
        shapes,
        ports,
        turn_mm - inner[0] - width / 2 + run_mm - start + (0.5 - 2 * _BEND_SHORTENING) * feed,
    )


def _inner_fingers(row: _Row) -> _Shapes:
    """Draw an unfolded Lange coupler's inner fingers, each bonded at both ends to an outer one."""
    width, length, pitch = row["width_mm"], row["length_mm"], _pitch_mm(row)
    shapes = []
    for side, inset in ((1, width), (-1, 2.5 * width)):
        y = side * pitch / 2
        shapes.append((UPPER, trace([(0, y), (length, y)], width)))
        shapes += [
            (BONDS, trace([(x, y), (x, -3 * y)], width / 2)) for x in (inset, length - inset)
        ]
    return shapes


def _link_mm(row: _Row, stackup: Stackup) -> tuple[float, float]:
    """Return the width of a tight C-section's link, and how far it acts beyond the slot's end.

    The link lengthens the even mode as an open end does, and the odd one by its way across the
    gap. Its width makes the two alike. The numbers come from openEMS, and count the mitres too.
    """
    width, gap = row["width_mm"], row["gap_mm"]
    even = (0.25 if stackup.has_air else 0.44) * stackup.depth_mm + 0.18 * gap - 0.55 * width
    odd = 0.9 * gap - 0.17 * width
    link = min(max(odd - even, 0.2 * width, 1.01 * stackup.min_width_mm), width)
    return link, (even + link + odd) / 2


def _schiffman(
    rows: list[_Row], stackup: Stackup, feed_mm: float
) -> tuple[_Shapes, tuple[Port, ...]]:
    """Draw the plain line along x, and then the C-sections, which stand up and down in turn."""
    line, row, count = rows[0], rows[1], sum(each["length_mm"] > 0 for each in rows[1:])
    feed = line["width_mm"]
    width, pitch, is_broadside = row["width_mm"], _pitch_mm(row), not np.isnan(row["offset_mm"])
    if np.isnan(pitch):  # the longest shifter of a column has no coupling
        last = 2 * feed_mm + line["length_mm"] + 2 * count * row["length_mm"]
        ports = Port(0.0, 0.0, feed, -1), Port(last, 0.0, feed, 1)
        return [(UPPER, trace([(0, 0), (last, 0)], feed))], ports
    apart = 3 * feed  # the part of the plain line that lies between two sections
    lead = line["length_mm"] - (count - 1) * apart
    # The bends and the link at the far end count towards a section's half wave.
    link = pitch - (2 if is_broadside else 4) * _BEND_SHORTENING * width
    bar, beyond = _link_mm(row, stackup) if row["gap_mm"] < 0.8 * width else (0.0, link / 2)
    height = row["length_mm"] - beyond + min(lead, 0) / count / 2
    shapes, layer, start, x = _Shapes(), UPPER, 0.0, feed_mm + max(lead, 0)
    for side in np.resize([1, -1], count):
        top, middle, end = side * height, x + pitch / 2, x + pitch
        up, down = (
            [(x - 1.2 * width, 0), (x, 0), (x, top)],
            [(end, top), (end, 0), (end + 1.2 * width, 0)],
        )
        shapes.append((layer, trace([(start, 0), (x - 0.499 * width, 0)], feed)))
        if is_broadside:
            other = LOWER if layer == UPPER else UPPER
            for on, leg, at in ((layer, up, x), (other, down, end)):
                pad = shapely.MultiPoint([(at, top), (middle, top)]).convex_hull.buffer(width / 2)
                shapes += [(on, trace(leg, width)), (on, pad)]
            shapes.append((VIAS, shapely.Point(middle, top).buffer(width / 4)))
            layer = other
        elif bar:
            across = shapely.box(x - width / 2, top, end + width / 2, top + side * bar)
            shapes += [(layer, trace(up, width)), (layer, across), (layer, trace(down, width))]
        else:
            shapes.append((layer, trace(up + down, width)))
        start, x = end + 0.499 * width, end + apart
    last = x - apart + feed_mm
    shapes.append((layer, trace([(start, 0), (last, 0)], feed)))
    return shapes, (Port(0.0, 0.0, feed, -1), Port(last, 0.0, feed, 1))
