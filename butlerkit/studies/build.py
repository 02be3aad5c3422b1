"""What does this matrix look like? Its datasheet, bandwidth, beams and parts."""

from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit._options import BuildOptions
from butlerkit.antennas.coupling import beam_port_reflection, behind_antennas
from butlerkit.antennas.patterns import beam_rows
from butlerkit.design.band import even_grid_hz, grid_hz
from butlerkit.design.doubts import side_effects
from butlerkit.design.hardware import Hardware
from butlerkit.hardware.beamformer import Beamformer
from butlerkit.report.build import BuildResult
from butlerkit.report.netlists import stack_name, stored_netlist
from butlerkit.studies import arguments
from butlerkit.studies.matrix import nominal_matrix
from butlerkit.studies.reflection_phases import datasheet_warnings
from butlerkit.studies.study import Study, public

_SPAN = 0.1  # of the centre frequency, on each side
_MAX_ENTRIES = 20_000_000


@public(BuildOptions)
def build(options: BuildOptions, study: Study) -> BuildResult:
    """The nominal matrix over frequency: datasheet, bandwidth, beams and parts.

    Returns
    -------
    BuildResult

    Examples
    --------
    >>> result = butlerkit.build({"hybrid": {"loss_db": 0.5}}, size=4)
    >>> round(result.figures["excess_loss_db"], 6), result.network.nports
    (1.0, 8)
    """
    design = study.design
    in_band, matrix = nominal_matrix(study, design, options.size)
    size, band = matrix.size, in_band.frequency_hz
    phase_warnings = datasheet_warnings(matrix, design.spec)
    hardware, even_hz = _widened(in_band, _point_count(size, options), study)
    matrix, frequency_hz = hardware.beamformer(size), hardware.frequency_hz
    study.provenance.options = {"size": size, "points": len(even_hz)}
    if options.points and len(even_hz) < options.points:
        study.notes.warn(
            f"The design can be solved at only one frequency, not at {options.points} points."
        )
    if matrix.random_parameters:
        study.notes.assume(
            "Every distribution stands at its nominal value; `tolerance` draws from them."
        )
    if any(item.name == "file" for item in matrix.random_parameters):
        study.notes.warn("Of a list of files, the first is built. `tolerance` draws from all.")
    s = matrix.over_grid(matrix.solve())[0]
    figures = matrix.figures(s)
    inside = (frequency_hz >= band[0] * (1 - 1e-9)) & (frequency_hz <= band[-1] * (1 + 1e-9))
    margins = design.spec.margins(figures)
    paths, loaded = _with_antennas(hardware, matrix, s[matrix.center])
    dimensions = matrix.dimensions()
    if any(np.isnan(row["width_mm"]) for row in dimensions):
        study.notes.warn("No width and gap give some C-sections' coupling on this stack-up.")
    study.notes.warn(*phase_warnings)
    results = {
        "size": size,
        "topology": design.matrix.topology,
        "center_ghz": design.center_ghz,
        "reference_ohm": matrix.reference_ohm,
        "beam_ports": list(range(1, size + 1)),
        "antenna_ports": list(range(size + 1, 2 * size + 1)),
        "file_ports": hardware.matrices[size].file_ports if hardware.matrices else None,
        "part_ports": {
            name: units[0].ports
            for name, units in hardware.measured.units.items()
            if name in ("hybrid", "crossover")
        },
        "figures": {name: value[matrix.center] for name, value in figures.items()},
        "band_ghz": design.band_ghz,
        "band_figures": metrics.worst_over_band({n: value[inside] for n, value in figures.items()}),
        "spec": [
            {"figure": name, **dict(limit), "holds": margins[name][inside].min() >= 0}
            for name, limit in design.spec.limits.items()
        ],
        **_spec_band(frequency_hz, margins, matrix.center),
        "with_antennas": loaded,
        "beams": beam_rows(paths, matrix.topology.steps_deg),
        "parts": [] if hardware.matrices else matrix.parts_list(),
        "dimensions": dimensions,
        "netlist": stored_netlist(matrix.topology, hardware.hybrid_kind),
        "sweep": _swept(size, options.sweep, study),
    }
    curves = {"s": s} | {stack_name(ports): stack[0] for ports, stack in matrix.stacks({}).items()}
    curves |= {f"figure.{name}": value for name, value in figures.items()}
    even = np.searchsorted(frequency_hz, even_hz - 1e-9 * matrix.center_hz)
    arrays = {name: curve[even] if len(curve) > 1 else curve for name, curve in curves.items()}
    arrays |= {"frequency_hz": even_hz, "ideal": matrix.topology.ideal, "paths": paths}
    return BuildResult(study.record(results, arrays))


def _point_count(size: int, options: BuildOptions) -> int:
    entries, points = (2 * size) ** 2, options.points
    if points is None:
        points = min(options.usual("points"), max(5, 400_000 // entries) | 1)
    return arguments.whole("points", points, 2, min(10_001, _MAX_ENTRIES // entries))


def _widened(in_band: Hardware, points: int, study: Study) -> tuple[Hardware, Real]:
    """The hardware over a sweep that is wider than the band, and the even grid that is exported.

    The sweep stays within the files, and within the band if they are unsound outside it.
    """
    design, band, center = in_band.design, in_band.frequency_hz, in_band.center_hz

    def over(low: float, high: float) -> tuple[Hardware, Real]:
        even_hz = even_grid_hz(center, low, high, points)
        frequency_hz = grid_hz(design, band, even_hz, np.array([low, high]))
        return study.loader.hardware(design, frequency_hz, "the plotted span"), even_hz

    reach = max(_SPAN * center, 1.5 * (center - band[0]), 1.5 * (band[-1] - center))
    lowest, highest = in_band.measured.coverage_hz
    low = max(min(max(center - reach, center / 10), band[0]), lowest)
    try:
        return over(low, min(center + reach, highest))
    except InputError as error:
        study.notes.warn(f"Nothing outside the design's band is shown: {error}")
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


def _with_antennas(
    hardware: Hardware, matrix: Beamformer, s: Complex
) -> tuple[Complex, dict[str, Any] | None]:
    """The paths from free space to the beam ports, and the figures with the elements connected."""
    if hardware.antennas is None:
        return metrics.transmission(s), None
    elements, size = hardware.antennas[matrix.center], matrix.size
    if len(elements) != size:
        raise InputError(
            f"antennas.file has {len(elements)} elements, but the matrix has {size} antenna "
            f"ports. Build size {len(elements)}, or give another file."
        )
    has_lna = hardware.design.front_end.has_lna
    paths, _ = behind_antennas(s, elements, has_lna=has_lna)
    loaded = np.zeros_like(s)
    loaded[:size, size:] = paths
    loaded[:size, :size] = beam_port_reflection(s, elements * (not has_lna))
    return paths, matrix.figures(loaded)


def _swept(size: int, sweep: arguments.Sweep, study: Study) -> list[dict[str, Any]]:
    """The worst figures over the band for each swept value."""
    rows = []
    for point, variant in arguments.swept(study.design, sweep) if sweep else []:
        study.notes.warn(*side_effects(study.design, point))
        _, matrix = nominal_matrix(study, variant, size)
        rows.append(point | metrics.worst_over_band(matrix.figures(matrix.solve()[0])))
    return rows
