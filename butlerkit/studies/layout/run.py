"""What do I send to the board house? The artwork, and the datasheet of what was drawn."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit._jit import compiled_if
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.circuit.netlist import Instance
from butlerkit.design import Design, design_text
from butlerkit.design.sections import LayoutSection
from butlerkit.hardware.matrices import Hardware, even_grid_hz
from butlerkit.parts.part import Conditions, Part
from butlerkit.pcb.artwork import GRID_MM, Copper, merged, part_artwork, trace
from butlerkit.pcb.coupled import LOWER, UPPER, LayeredArtwork, coupled_artwork
from butlerkit.pcb.files import outlines
from butlerkit.pcb.rules import check_rules, thickness_warnings
from butlerkit.studies.layout.board import (
    DrawnBoard,
    NoBoardError,
    draw_board,
    has_artwork,
)
from butlerkit.studies.layout.field import FieldStudy
from butlerkit.studies.layout.options import LayoutOptions
from butlerkit.studies.layout.result import LayoutResult
from butlerkit.studies.shared.matrix import matrix_size, nominal_matrix
from butlerkit.studies.shared.study import Study, public

_SPAN, _POINTS = 0.1, 101  # of the exported sweep, on each side of the centre
_FEED_WIDTHS = 4  # the length of the feeds in a single part's artwork
_COUPLED = (
    "The artwork of coupled lines has steps, bends and links that their S-parameters leave out. In "
    "a field solver those cost several degrees, and leave about 17 dB of return loss. Tune each "
    "part in one before you order, and give its file to the design."
)


@public(LayoutOptions)
def layout(options: LayoutOptions, study: Study) -> LayoutResult:
    """Place and route a microstrip matrix, and give the datasheet of the drawn board.

    Sizes other than 2, 4, 8 and 16, netlists, stripline and coupled lines get only the artwork of
    their parts.

    Returns
    -------
    LayoutResult

    Examples
    --------
    >>> result = butlerkit.layout("microstrip-28ghz", size=4)
    >>> len(result.ports), result.figures["rms_phase_error_deg"] < 1
    (8, True)
    """
    with compiled_if(False):
        return _laid_out(study.design, options, study)


def _laid_out(design: Design, options: LayoutOptions, study: Study) -> LayoutResult:
    if design.stackup is None:
        raise InputError(
            "layout draws printed lines, but the design has no [stackup]. Add one with a laminate "
            "and height_mm; `butlerkit init microstrip-28ghz` gives a start."
        )
    center = np.array([design.center_ghz * 1e9])
    size = matrix_size(study.loader.hardware(design, center, "center_ghz"), options.size)
    study.provenance.options = {"size": size, "refine": options.refine, "verify": options.verify}
    study.notes.read("layout")
    if design.phase_shifter.routing_deg is not None:
        study.notes.warn("phase_shifter.routing_deg has no effect: the board sets the routing.")
    field = FieldStudy(design, size, options, study) if options.refine or options.verify else None
    if field and options.refine:
        design = field.refined()
    board, obstacle = None, None
    try:
        board = draw_board(design, size, study.loader)
    except NoBoardError as error:
        obstacle = str(error)
    in_band, matrix = nominal_matrix(study, board.design if board else design, size)
    swept = _swept(in_band, size, study)
    parts, arrays = _distinct_parts(swept, design.layout or LayoutSection())
    if obstacle and not parts:
        raise InputError(f"There is nothing to draw: {obstacle}.")
    if obstacle:
        study.notes.warn(f"Only single parts were drawn, since {obstacle}.")
        given = design.layout.model_fields_set if design.layout else set()
        routing = sorted(given - {"min_width_mm", "min_gap_mm"})
        study.notes.judge((f"layout.{key}", "no board is routed") for key in routing)
    if any(row["even_ohm"] > 0 for row in matrix.dimensions()):
        study.notes.warn(_COUPLED)
    arrays |= {"frequency_hz": swept.frequency_hz, "s": swept.over_grid(swept.solve())[0]}
    arrays |= {"copper": _stored(board.artwork.copper)} if board else {}
    if field and board and options.verify:
        field.verify(board, matrix)
    elif board and size > 2:
        stackup = in_band.models.stackup
        assert stackup is not None
        study.notes.warn(*thickness_warnings(stackup.height_mm, stackup.wavelength_mm(1.0)))
    results = {
        "size": size,
        "topology": matrix.topology.name,
        "center_ghz": design.center_ghz,
        "reference_ohm": matrix.reference_ohm,
        **_datasheet(matrix, design),
        **_board_results(board),
        "parts": parts,
        "dimensions": [row for row in matrix.dimensions() if not board or row["line"] != "line"],
        **dict.fromkeys(("dxf", "gerber", "touchstone", "refined")),
        **dict.fromkeys(("mesh_check", "refinement", "verification")),
        **(field.results if field else {}),
    }
    return LayoutResult(study.record(results, arrays))


def _swept(in_band: Hardware, size: int, study: Study) -> Beamformer:
    """Return the matrix on an even grid around its band, within what its files cover."""
    center_hz, band_hz = in_band.center_hz, in_band.frequency_hz
    ends_hz = [min(band_hz[0], center_hz * (1 - _SPAN)), max(band_hz[-1], center_hz * (1 + _SPAN))]
    low_hz, high_hz = np.clip(ends_hz, *in_band.measured.coverage_hz)
    grid_hz = even_grid_hz(center_hz, low_hz, high_hz, _POINTS)
    return study.loader.hardware(in_band.design, grid_hz, "the exported span").beamformer(size)


def _datasheet(matrix: Beamformer, design: Design) -> dict[str, Any]:
    s = matrix.over_grid(matrix.solve())
    every = matrix.figures_over_temperature({}, s)
    margins = design.spec.margins(every)
    return {
        "figures": {name: value[0, 0, matrix.center] for name, value in every.items()},
        "band_ghz": design.band_ghz,
        "temperatures_c": matrix.temperatures_c,
        "band_figures": {name: value[0] for name, value in matrix.worst_figures({}, s).items()},
        "spec": [
            {"figure": name, **dict(limit), "holds": margins[name].min() >= 0}
            for name, limit in design.spec.limits.items()
        ],
    }


def _board_results(board: DrawnBoard | None) -> dict[str, Any]:
    if board is None:
        return {"board_mm": None, "ports": [], "lines": [], "labels": [], "design_file": None}
    held = {row["name"]: row["holds"] or row["name"] for row in board.lines}
    spots = {name: _label_spot(piece, name in held) for name, piece in board.pieces.items()}
    return {
        "board_mm": board.size_mm,
        "ports": [
            {"port": number, "x_mm": port.x_mm, "y_mm": port.y_mm, "width_mm": port.width_mm}
            for number, port in enumerate(board.artwork.ports, 1)
        ],
        "lines": board.lines,
        "labels": [
            {"name": held.get(name, name), "x_mm": spot.x, "y_mm": spot.y, "is_line": name in held}
            for name, spot in spots.items()
        ],
        "design_file": design_text(board.design),
    }


def _label_spot(piece: Copper, is_line: bool) -> Any:
    """Return a part's middle, or the point of a line that is nearest to its middle."""
    from shapely.ops import nearest_points

    return nearest_points(piece, piece.centroid)[0] if is_line else piece.centroid


def _distinct_parts(
    matrix: Beamformer, rules: LayoutSection
) -> tuple[list[dict[str, Any]], dict[str, Real]]:
    """Return a row for each distinct four-port and Schiffman shifter, and its arrays."""
    alike: dict[tuple[Any, ...], list[Instance]] = {}
    for each in matrix.netlist.instances:
        part, longest_deg = matrix.parts[each.name], matrix.netlist.longest_lag_deg(each)
        if (each.ports == 4 or getattr(part, "kind", "") == "schiffman") and has_artwork(part):
            place = np.round([each.coupling, each.lag_deg, longest_deg], 9)
            alike.setdefault((part, *place), []).append(each)
    rows, arrays = [], dict[str, Real]()
    for number, ((part, *_), (first, *others)) in enumerate(alike.items()):
        at = first.conditions(matrix.frequency_hz, matrix.netlist.longest_lag_deg(first))
        artwork = _with_feeds(part, at)
        for layer, copper in artwork.layers.items():
            if layer in (UPPER, LOWER):
                _check_layer(first.name, copper, rules)
            arrays[f"part{number}.{layer.lower()}"] = _stored(copper)
        arrays[f"part{number}.s"] = replace(part, numbering=None).scattering(at)[0, :, 0]
        names = " ".join(each.name for each in (first, *others))
        rows.append(
            {"name": first.name, "part": part.listed_as, "instances": names}
            | {"feed_mm": artwork.feed_mm, "layers": " ".join(artwork.layers)}
        )
    return rows, arrays


def _with_feeds(part: Part, at: Conditions) -> LayeredArtwork:
    assert part.stackup is not None
    structure = part.as_drawn(at)
    if structure.segments[-1].style:
        return coupled_artwork(structure, part.stackup, _FEED_WIDTHS * part.stackup.width_mm(1.0))
    artwork = part_artwork(structure, part.stackup)
    feed_mm = _FEED_WIDTHS * artwork.ports[0].width_mm
    # Each feed starts just inside the part, so that rounding leaves no seam.
    feeds = (
        trace([(x - side * 10 * GRID_MM, y), (x + side * feed_mm, y)], width)
        for x, y, width, side in artwork.ports
    )
    ports = (port._replace(x_mm=port.x_mm + port.side * feed_mm) for port in artwork.ports)
    return LayeredArtwork({UPPER: merged([artwork.copper, *feeds])}, (*ports,), feed_mm)


def _check_layer(name: str, copper: Copper, rules: LayoutSection) -> None:
    strips = shapely.get_parts(copper)
    pieces = {
        f"{name}'s strip {n}" if strips[1:].size else name: s for n, s in enumerate(strips, 1)
    }
    check_rules(pieces, (), rules.min_width_mm, rules.min_gap_mm)


def _stored(copper: Copper) -> Real:
    """Return polygons for storage, as rows of [polygon's number, x, y]."""
    polygons = enumerate(outlines(copper))
    return np.vstack(
        [np.c_[np.full(len(corners), number), corners] for number, corners in polygons]
    )
