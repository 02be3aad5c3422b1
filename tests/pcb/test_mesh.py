import numpy as np
import pytest
import shapely

from butlerkit.pcb.artwork import trace
from butlerkit.pcb.mesh import Resolution, mesh_over, metal_boxes

RESOLUTION = Resolution(edge_mm=0.5, largest_mm=1.7, height_mm=1.5, margin_mm=30.0)


def meshed(copper):
    mesh = mesh_over(copper, -5.0, 45.0, RESOLUTION)
    return mesh, shapely.union_all([shapely.box(*box) for box in metal_boxes(copper, mesh)])


@pytest.mark.parametrize("width", [1.9, 3.0, 3.17, 8.4])
def test_a_third_of_an_edges_cell_lies_on_the_metal(width):
    mesh, metal = meshed(shapely.box(-50, 0.123, 90, 0.123 + width))
    _, low, _, high = metal.bounds
    below, above = low - mesh.y[mesh.y < low][-1], mesh.y[mesh.y > high][0] - high
    assert (low - 0.123) / below == pytest.approx(0.35, abs=0.04)
    assert (0.123 + width - high) / above == pytest.approx(0.35, abs=0.04)


def test_edges_that_nearly_meet_make_no_tiny_cell(rng):
    boxes = [shapely.box(4 * n, -2 - rng.random(), 4 * n + 3, rng.random()) for n in range(10)]
    mesh, metal = meshed(shapely.union_all(boxes))
    assert min(np.diff(lines).min() for lines in mesh) > 0.69 * RESOLUTION.edge_mm
    assert len(metal.geoms) == 10
    for box, found in zip(boxes, sorted(metal.geoms, key=lambda each: each.bounds), strict=True):
        assert box.contains(found.buffer(-0.05))
        assert found.contains(box.buffer(-0.35))


def test_a_hole_stays_open():
    _, metal = meshed(shapely.box(0, 0, 20, 20) - shapely.box(3, 5, 17, 15))
    (hole,) = metal.interiors
    assert shapely.Polygon(hole).bounds == pytest.approx((2.83, 4.83, 17.17, 15.17), abs=0.04)


def test_a_mitre_keeps_its_area_wherever_the_mesh_falls(rng):
    cut = []
    for leg in 12 + 3 * rng.random(8):
        points = [(-50, 0), (leg, 0), (leg, leg), (90, leg)]
        copper, square = trace(points, 3.0), shapely.LineString(points).buffer(1.5, join_style=2)
        mesh, metal = meshed(copper)
        x, y = np.meshgrid(mesh.x, mesh.y, indexing="ij")
        lost = shapely.intersects_xy(square, x, y) & ~shapely.intersects_xy(metal, x, y)
        cut.append(np.outer(np.gradient(mesh.x), np.gradient(mesh.y))[lost].sum() / 2)
    # The nodes of a straight edge reach 0.15 cells beyond it, and so does the triangle's corner.
    assert cut == pytest.approx([(3.3 + 2 * 0.15 * 0.5) ** 2 / 2] * 8, abs=0.3)
