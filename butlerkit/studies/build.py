"""What does this matrix look like? Its datasheet, bandwidth, beams and parts."""

from dataclasses import asdict
from typing import Any

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit.circuit import antennas, datasheet, export, patterns
from butlerkit.circuit.netlist import Netlist
from butlerkit.circuit.stock import Stock
from butlerkit.design import Design
from butlerkit.studies import options
from butlerkit.studies.band import Matrix, band_hz, even_grid_hz, grid_hz
from butlerkit.studies.inputs import Inputs, Record
from butlerkit.studies.reflection_phases import datasheet_warnings

_SPAN = 0.1  # of the centre frequency, on each side
_MAX_ENTRIES = 20_000_000


def run(design: Design, *, size: int | None, points: int | None, sweep: options.Sweep) -> Record:
    inputs = Inputs("build", design, 0)
    band = band_hz(design)
    matrix = Matrix.checked(inputs.hardware(design, band, "band_ghz"), size, inputs)
    size = matrix.size
    phase_warnings = datasheet_warnings(matrix)
    matrix, even_hz = _widened(design, matrix, _point_count(size, points), inputs)
    netlist, hardware, frequency_hz = matrix.netlist, matrix.hardware, matrix.hardware.frequency_hz
    inputs.options = {"size": size, "points": len(even_hz)}
    if points and len(even_hz) < points:
        inputs.warn(f"The design can be solved at only one frequency, not at {points} points.")
    if varied := hardware.varied(netlist):
        inputs.assume(
            "Every distribution stands at its nominal value; `tolerance` draws from them."
        )
        if any(item.name == "file" for item in varied):
            inputs.warn("Of a list of files, the first is built. `tolerance` draws from all.")
    s = matrix.over_grid(hardware.solve(netlist))[0]
    figures = matrix.figures(s)
    in_band = (frequency_hz >= band[0] * (1 - 1e-9)) & (frequency_hz <= band[-1] * (1 + 1e-9))
    worst = datasheet.worst_over_band({name: value[in_band] for name, value in figures.items()})
    margins = matrix.margins(figures)
    paths, loaded = _with_antennas(matrix, s[matrix.center])
    dimensions = export.dimensions(hardware, netlist)
    if any(np.isnan(row["width_mm"]) for row in dimensions):
        inputs.warn("No width and gap give some C-sections' coupling on this stack-up.")
    inputs.warn(*phase_warnings)
    results = {
        "size": size,
        "topology": design.matrix.topology,
        "center_ghz": design.center_ghz,
        "reference_ohm": hardware.reference_ohm,
        "beam_ports": list(range(1, size + 1)),
        "antenna_ports": list(range(size + 1, 2 * size + 1)),
        "file_ports": hardware.measured[size].file_ports if netlist.measured else None,
        "part_ports": {
            name: units[0].ports
            for name, units in _stock(design, band, inputs).units.items()
            if name in ("hybrid", "crossover")
        },
        "figures": {name: value[matrix.center] for name, value in figures.items()},
        "band_ghz": design.band_ghz,
        "band_figures": worst,
        "spec": [
            {"figure": name, **dict(limit), "holds": margins[name][in_band].min() >= 0}
            for name, limit in design.spec.limits.items()
        ],
        **_spec_band(frequency_hz, margins, matrix.center),
        "with_antennas": loaded,
        "beams": beam_rows(paths, netlist),
        "parts": []
        if netlist.measured
        else export.parts_list(netlist, hardware.layout.hybrid_kind),
        "dimensions": dimensions,
        "netlist": _drawing(netlist, hardware.layout.hybrid_kind),
        "sweep": _swept(design, size, sweep, inputs),
    }
    four_ports, two_ports = hardware.parts(netlist, {})
    curves = {"s": s, "four_ports": four_ports[0], "two_ports": two_ports[0]}
    curves |= {f"figure.{name}": value for name, value in figures.items()}
    if (start := hardware.start(netlist, {})) is not None:
        curves["measured"] = start[0]
    even = np.searchsorted(frequency_hz, even_hz - 1e-9 * design.center_ghz * 1e9)
    arrays = {name: curve[even] if len(curve) > 1 else curve for name, curve in curves.items()}
    arrays |= {"frequency_hz": even_hz, "ideal": netlist.ideal, "paths": paths}
    return inputs.record(results, arrays)


def beam_rows(paths: Complex, netlist: Netlist) -> list[dict[str, Any]]:
    steps = netlist.steps_deg or [None] * netlist.size
    losses = datasheet.loss_db(datasheet.power(paths).sum(axis=-1))
    return [
        {
            "port": index + 1,
            "step_deg": steps[index],
            "excess_loss_db": losses[index],
            **asdict(beam),
            "label": patterns.beam_label(steps[index], netlist.size),
            "steps_deg": patterns.phase_steps_deg(paths[index], steps[index]),
        }
        for index, beam in enumerate(patterns.beams(paths))
    ]


def _point_count(size: int, points: int | None) -> int:
    entries = (2 * size) ** 2
    if points is None:
        points = min(201, max(5, 400_000 // entries) | 1)
    return options.whole("points", points, 2, min(10_001, _MAX_ENTRIES // entries))


def _stock(design: Design, band: Real, inputs: Inputs) -> Stock:
    return inputs.stock(design, {"band_ghz": [float(band[0]), float(band[-1])]})


def _widened(design: Design, matrix: Matrix, points: int, inputs: Inputs) -> tuple[Matrix, Real]:
    """The matrix over a sweep that is wider than the band, and the even grid that is exported.

    The sweep stays within the files, and within the band if they are unsound outside it.
    """
    band, center = matrix.hardware.frequency_hz, design.center_ghz * 1e9

    def over(low: float, high: float) -> tuple[Matrix, Real]:
        even_hz = even_grid_hz(center, low, high, points)
        frequency_hz = grid_hz(design, band, even_hz, np.array([low, high]))
        hardware = inputs.hardware(design, frequency_hz, "the plotted span")
        return Matrix(hardware, matrix.size), even_hz

    reach = max(_SPAN * center, 1.5 * (center - band[0]), 1.5 * (band[-1] - center))
    lowest, highest = _stock(design, band, inputs).coverage_hz
    low = max(min(max(center - reach, center / 10), band[0]), lowest)
    try:
        return over(low, min(center + reach, highest))
    except InputError as error:
        inputs.warn(f"Nothing outside the design's band is shown: {error}")
        return over(band[0], band[-1])


def _spec_band(frequency_hz: Real, margins: dict[str, Real], center: int) -> dict[str, Any]:
    """The unbroken band around the centre in which every line of the spec holds."""
    if not margins or min(margin[center] for margin in margins.values()) < 0:
        return {"spec_band_ghz": None, "spec_band_reaches_sweep_edge": None}
    table = np.array(list(margins.values()))
    edges, open_ended = [], []
    for step, end in ((-1, 0), (1, len(frequency_hz) - 1)):
        last = center
        while last != end and table[:, last + step].min() >= 0:
            last += step
        edge = frequency_hz[last]
        if last != end:
            inside, outside = table[table[:, last + step] < 0][:, [last, last + step]].T
            edge += np.min(inside / (inside - outside)) * (frequency_hz[last + step] - edge)
        edges.append(edge / 1e9)
        open_ended.append(last == end)
    return {"spec_band_ghz": edges, "spec_band_reaches_sweep_edge": open_ended}


def _with_antennas(matrix: Matrix, s: Complex) -> tuple[Complex, dict[str, Any] | None]:
    """The paths from free space to the beam ports, and the figures with the elements connected."""
    if matrix.hardware.antennas is None:
        return datasheet.transmission(s), None
    elements = matrix.hardware.antennas[matrix.center]
    if len(elements) != matrix.size:
        raise InputError(
            f"antennas.file has {len(elements)} elements, but the matrix has {matrix.size} antenna "
            f"ports. Build size {len(elements)}, or give another file."
        )
    has_lna = matrix.hardware.design.front_end.has_lna
    paths, _ = antennas.behind_antennas(s, elements, has_lna=has_lna)
    loaded = np.zeros_like(s)
    loaded[: matrix.size, matrix.size :] = paths
    loaded[: matrix.size, : matrix.size] = antennas.beam_port_reflection(
        s, elements * (not has_lna)
    )
    return paths, matrix.figures(loaded)


def _drawing(netlist: Netlist, hybrid_kind: str) -> dict[str, Any]:
    elements = zip(netlist.names, netlist.elements, strict=True)
    return {
        "elements": [{"name": name, **asdict(element)} for name, element in elements],
        "orders": netlist.orders,
        "antenna_tracks": netlist.antenna_tracks,
        "hybrid_kind": hybrid_kind,
        "measured": netlist.measured,
    }


def _swept(design: Design, size: int, sweep: options.Sweep, inputs: Inputs) -> list[dict[str, Any]]:
    """The worst figures over the band for each swept value."""
    rows = []
    for point, variant in options.swept(design, sweep) if sweep else []:
        inputs.note_varied(point)
        matrix = Matrix.checked(
            inputs.hardware(variant, band_hz(variant), "band_ghz"), size, inputs
        )
        figures = matrix.figures(matrix.hardware.solve(matrix.netlist)[0])
        rows.append(point | datasheet.worst_over_band(figures))
    return rows
