"""Check copper against a board house's rules, and against its own netlist."""

from collections.abc import Collection, Iterator, Mapping

import shapely

from butlerkit._errors import InputError
from butlerkit._wording import listed
from butlerkit.pcb.artwork import GRID_MM, Copper, merged

# In substrate heights. Closer lines couple by more than about −25 dB over a quarter wave.
_COUPLING_GAP = 2.0
# In guided wavelengths. Below this height, openEMS finds a 4×4's imbalance within 0.3 dB.
_MOST_WAVELENGTHS = 0.025
_SLACK_MM = 10 * GRID_MM


def check_rules(
    pieces: Mapping[str, Copper],
    joints: Collection[frozenset[str]],
    min_width_mm: float,
    min_gap_mm: float,
) -> None:
    """Refuse copper that is too narrow or too close, or that touches where it has no joint."""
    copper = merged(list(pieces.values()))
    breaches = [
        f"{listed(names)} touch at {place}, where the netlist has no joint"
        for names, gap_mm, place in _near(pieces, joints, _SLACK_MM)
    ]
    # What a disc of the rule's size cannot reach, inside or outside, breaks the rule.
    narrow = copper - _rounded(copper, -min_width_mm)
    close = _rounded(copper, min_gap_mm) - copper
    for found, key, rule_mm in ((narrow, "width", min_width_mm), (close, "gap", min_gap_mm)):
        spots = shapely.get_parts(found.buffer(-_SLACK_MM))
        # Every sharp corner leaves a spot, whose area is a small part of the disc's.
        for spot in sorted(spots[shapely.area(spots) > rule_mm**2 / 5], key=lambda s: -s.area):
            names = [name for name, piece in pieces.items() if piece.dwithin(spot, 10 * _SLACK_MM)]
            breaches.append(
                f"{listed(names)} at {_place(spot.representative_point())} "
                f"{'are' if names[1:] else 'is'} below layout.min_{key}_mm = {rule_mm:g}"
            )
    # A mitre is a line's narrowest place, and so short that it leaves no such spot.
    for name, piece in pieces.items():
        if len(cores := shapely.get_parts(piece.buffer(-0.499 * min_width_mm))) > 1:
            neck = shapely.shortest_line(cores[0], shapely.union_all(cores[1:])).centroid
            breaches.append(
                f"{name} at {_place(neck)} is below layout.min_width_mm = {min_width_mm:g}"
            )
    if breaches:
        more = f" There are {len(breaches) - 3} more." if breaches[3:] else ""
        raise InputError(
            f"The artwork breaks the rules: {'; '.join(breaches[:3])}.{more} A thicker substrate "
            "widens the lines, and a wider pitch of the ports opens their gaps. Or set the rules "
            "in [layout] to what your board house can etch."
        )


def coupling_warnings(
    pieces: Mapping[str, Copper], joints: Collection[frozenset[str]], height_mm: float
) -> Iterator[str]:
    found = sorted(_near(pieces, joints, _COUPLING_GAP * height_mm), key=lambda near: near[1])
    if found:
        pairs = (f"{listed(names)} ({gap_mm:.3g} mm, at {place})" for names, gap_mm, place in found)
        yield (
            f"Some copper runs close enough to couple, which the datasheet leaves out: "
            f"{listed(pairs, 6)}. A wider pitch of the ports, or a thinner substrate, helps."
        )


def thickness_warnings(height_mm: float, wavelength_mm: float) -> Iterator[str]:
    """Warn of a substrate on which neighbouring parts couple, however they are placed."""
    if height_mm > (most_mm := _MOST_WAVELENGTHS * wavelength_mm):
        yield (
            f"The substrate is {height_mm / wavelength_mm:.3f} guided wavelengths thick, so "
            "neighbouring parts couple, which the datasheet leaves out and --refine does not mend. "
            "In the field solver, a 4×4 had 0.6 dB more imbalance than its datasheet at 0.026 "
            "wavelengths, and 2.6 dB more at 0.05. Check the board with --verify, or use a "
            f"stackup.height_mm of {0.9 * most_mm:.2g} or less."
        )


def _near(
    pieces: Mapping[str, Copper], joints: Collection[frozenset[str]], gap_mm: float
) -> Iterator[tuple[tuple[str, str], float, str]]:
    """Find the pieces without a joint that lie within a gap, with their distance and its place."""
    names, shapes = list(pieces), list(pieces.values())
    for first, second in shapely.STRtree(shapes).query(shapes, "dwithin", gap_mm).T:
        if first < second and frozenset(pair := (names[first], names[second])) not in joints:
            between = shapely.shortest_line(shapes[first], shapes[second])
            yield pair, between.length, _place(between.centroid)


def _rounded(copper: Copper, diameter_mm: float) -> Copper:
    """Grow the copper by a disc and shrink it again, or the reverse for a negative diameter."""
    radius_mm = diameter_mm / 2 * (1 - 1e-3)
    return copper.buffer(radius_mm, quad_segs=4).buffer(-radius_mm, quad_segs=4)


def _place(point: Copper) -> str:
    return f"x = {point.x:.2f}, y = {point.y:.2f} mm"
