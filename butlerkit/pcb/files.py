"""Write copper as DXF and as Gerber X2, in millimetres."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import shapely

from butlerkit._arrays import Real
from butlerkit._version import __version__
from butlerkit.pcb.artwork import GRID_MM, Copper


def outlines(copper: Copper) -> Iterator[Real]:
    """Cut copper into polygons that have no holes and do not overlap, as [corner, x or y].

    Programs disagree on what an outline within another one means, but all read these alike.
    """
    for polygon in shapely.get_parts(copper):
        if polygon.geom_type != "Polygon" or polygon.is_empty:
            continue
        if not polygon.interiors:
            yield np.array(polygon.exterior.coords)[:-1]
            continue
        holes = sorted(map(shapely.Polygon, polygon.interiors), key=lambda hole: hole.centroid.x)
        cut_mm = holes[len(holes) // 2].representative_point().x
        left, low, right, high = polygon.buffer(1).bounds
        for side in (shapely.box(left, low, cut_mm, high), shapely.box(cut_mm, low, right, high)):
            yield from outlines(shapely.intersection(polygon, side, grid_size=GRID_MM))


def write_dxf(
    layers: Mapping[str, Sequence[Real]], board_mm: Sequence[float] | None, path: Path
) -> None:
    """Put each layer's polygons on the layer of that name, and the board's edge on OUTLINE."""
    import ezdxf

    document = ezdxf.new("R2000", units=ezdxf.units.MM)
    for layer, shapes in (*layers.items(), ("OUTLINE", [_edge(board_mm)] if board_mm else [])):
        document.layers.add(layer)
        for corners in shapes:
            document.modelspace().add_lwpolyline(corners, close=True, dxfattribs={"layer": layer})
    document.saveas(path)


def gerber_files(polygons: Sequence[Real], board_mm: Sequence[float]) -> dict[str, str]:
    """Return the texts of the top copper, the ground and the outline."""
    edge = _edge(board_mm)
    line = ["%TA.AperFunction,Profile*%", "%ADD10C,0.05*%", "%TD*%", "D10*", *_contour(edge)]
    return {
        "copper": _gerber("Copper,L1,Top", _regions(polygons)),
        "ground": _gerber("Copper,L2,Bot", _regions([edge])),
        "outline": _gerber("Profile,NP", line),
    }


def _edge(board_mm: Sequence[float]) -> Real:
    length_mm, width_mm = board_mm
    return np.array([[0, 0], [length_mm, 0], [length_mm, width_mm], [0, width_mm]])


def _gerber(function: str, commands: list[str]) -> str:
    header = [
        f"%TF.GenerationSoftware,butlerkit,butlerkit,{__version__}*%",
        f"%TF.FileFunction,{function}*%",
        "%TF.FilePolarity,Positive*%",
        *("%FSLAX56Y56*%", "%MOMM*%", "%LPD*%", "G01*"),
    ]
    return "\n".join([*header, *commands, "M02*", ""])


def _regions(polygons: Sequence[Real]) -> list[str]:
    regions = (line for corners in polygons for line in ("G36*", *_contour(corners), "G37*"))
    return ["%TA.AperFunction,Conductor*%", *regions, "%TD*%"]


def _contour(corners: Real) -> list[str]:
    closed = np.round(np.vstack([corners, corners[:1]]) * 1e6).astype(int).tolist()
    return [f"X{x}Y{y}{'D01' if index else 'D02'}*" for index, (x, y) in enumerate(closed)]
