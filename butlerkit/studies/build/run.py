"""What does this matrix look like? Its datasheet, bandwidth, beams and parts."""

from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit._jit import compiled_if
from butlerkit.antennas.lobes import find_lobes
from butlerkit.antennas.shapes import Shape
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.design import Design
from butlerkit.design.cautions import side_effects
from butlerkit.execution.checkpoint import Arrays
from butlerkit.hardware.matrices import Hardware, even_grid_hz, grid_hz
from butlerkit.hardware.wiring import netlist_text
from butlerkit.report.matrix_plots import stored_array
from butlerkit.studies.build.candidates import side_by_side
from butlerkit.studies.build.options import BuildOptions
from butlerkit.studies.build.result import BuildResult, stack_name, stored_netlist
from butlerkit.studies.shared import arguments
from butlerkit.studies.shared.matrix import nominal_matrix, with_antennas
from butlerkit.studies.shared.reflection_phases import PHASE_TRIALS, datasheet_warnings
from butlerkit.studies.shared.study import Study, public_for_candidates
from butlerkit.studies.shared.sweeps import Sweep, swept

_SPAN = 0.1  # of the centre frequency, on each side
_MAX_ENTRIES = 20_000_000
_MAX_FREQUENCIES = 21
# Entries that the solver updates: past this, the compiled one repays the time to load it.
_WORTH_COMPILING = 150_000_000


@public_for_candidates(BuildOptions, side_by_side)
def build(options: BuildOptions, study: Study) -> BuildResult:
    """The nominal matrix over frequency: datasheet, bandwidth, beams and parts.

    Returns
    -------
    BuildResult
        For a list of designs, a `CandidatesResult`.

    Examples
    --------
    >>> result = butlerkit.build({"hybrid": {"loss_db": 0.5}}, size=4)
    >>> round(result.figures["excess_loss_db"], 6), result.network.nports
    (1.0, 8)
    """
    with compiled_if(False):
        in_band, matrix = nominal_matrix(study, study.design, options.size)
    solutions = _point_count(matrix.size, options) + PHASE_TRIALS * len(in_band.frequency_hz)
    entries = solutions * len(matrix.netlist.instances) * (2 * matrix.size) ** 2
    with compiled_if(entries > _WORTH_COMPILING or bool(options.sweep)):
        return _built(in_band, matrix, options, study)


def _built(
    in_band: Hardware, matrix: Beamformer, options: BuildOptions, study: Study
) -> BuildResult:
    design, size, band = study.design, matrix.shape, in_band.frequency_hz
    phase_warnings = datasheet_warnings(matrix, design.spec)
    hardware, even_hz = _widened(in_band, _point_count(size.size, options), study)
    matrix, at_ghz = with_antennas(hardware, size), _frequencies(options.at_ghz)
    study.provenance.options = {"size": size.as_option, "points": len(even_hz), "at_ghz": at_ghz}
    if options.points and len(even_hz) < options.points:
        study.notes.warn(
            f"The design can be solved at only one frequency, not at {options.points} points."
        )
    _note_distributions(matrix, study)
    s = matrix.over_grid(matrix.solve())[0]
    every = {n: v[:, 0] for n, v in matrix.figures_over_temperature({}, s[None]).items()}
    behind = matrix.loaded(s)
    paths = matrix.paths(behind)
    loaded = None if matrix.elements is None else matrix.figures(behind, is_loaded=True)
    at_paths, at_figures = _at(at_ghz, size, study)
    dimensions = matrix.dimensions()
    if any(np.isnan(row["width_mm"]) for row in dimensions):
        study.notes.warn("No width and gap give some C-sections' coupling on this stack-up.")
    study.notes.warn(*phase_warnings)
    results: dict[str, Any] = {
        **_identity(hardware, matrix),
        **_datasheet(matrix, every, band, design),
        "with_antennas": loaded and {name: value[matrix.center] for name, value in loaded.items()},
        "array": stored_array(matrix.array),
        "beams": matrix.beam_rows(paths[matrix.center]),
        "figures_at": at_figures,
        "beams_at": [
            {"frequency_ghz": ghz} | row
            for ghz, each in zip(at_ghz, at_paths, strict=True)
            for row in matrix.beam_rows(each, ghz / design.center_ghz)
        ],
        "parts": [] if hardware.matrices else matrix.parts_list(),
        "dimensions": dimensions,
        "netlist": stored_netlist(matrix, hardware.models.hybrid_kind),
        "sweep": _swept(size, options.sweep, study),
    }
    if not hardware.matrices and size.tall == 1:
        results["netlist"]["design_file"] = netlist_text(
            hardware.models, hardware.topology(size.size)
        )
    arrays = _arrays(matrix, s, paths, every, even_hz)
    arrays |= {"paths_at": np.array(at_paths)} if at_ghz else {}
    return BuildResult(study.record(results, arrays))


def _note_distributions(matrix: Beamformer, study: Study) -> None:
    if matrix.random_parameters:
        study.notes.assume(
            "Every distribution stands at its nominal value; `tolerance` draws from them."
        )
    if any(item.name == "file" for item in matrix.random_parameters):
        study.notes.warn("Of a list of files, the first is built. `tolerance` draws from all.")


def _identity(hardware: Hardware, matrix: Beamformer) -> dict[str, Any]:
    size, beams = matrix.size, len(matrix.topology.ideal)
    is_one_file = hardware.matrices and matrix.shape.tall == 1
    return {
        "size": size,
        "shape": matrix.shape.text,
        "topology": matrix.topology.name,
        "center_ghz": hardware.design.center_ghz,
        "reference_ohm": matrix.reference_ohm,
        "beam_ports": list(range(1, beams + 1)),
        "antenna_ports": list(range(beams + 1, beams + size + 1)),
        "file_ports": hardware.matrices[size].units.ports if is_one_file else None,
        "part_ports": {
            name: units[0].ports
            for name, units in hardware.measured.units.items()
            if name in ("hybrid", "crossover")
        },
    }


def _datasheet(matrix: Beamformer, every: Arrays, band: Real, design: Design) -> dict[str, Any]:
    """Judge the figures, which `every` holds as [temperature, frequency], over the band in Hz."""
    frequency_hz, worst = matrix.frequency_hz, metrics.worst_over_band(every, axis=0)
    inside = (frequency_hz >= band[0] * (1 - 1e-9)) & (frequency_hz <= band[-1] * (1 + 1e-9))
    margins = {name: value.min(axis=0) for name, value in design.spec.margins(every).items()}
    return {
        "figures": {name: value[0, matrix.center] for name, value in every.items()},
        "band_ghz": design.band_ghz,
        "band_figures": metrics.worst_over_band({n: value[inside] for n, value in worst.items()}),
        "temperatures_c": matrix.temperatures_c,
        "spec": [
            {"figure": name, **dict(limit), "holds": margins[name][inside].min() >= 0}
            for name, limit in design.spec.limits.items()
        ],
        **_spec_band(frequency_hz, margins, matrix.center),
    }


def _arrays(matrix: Beamformer, s: Complex, paths: Complex, every: Arrays, even_hz: Real) -> Arrays:
    frequency_hz, steps_deg = matrix.frequency_hz, matrix.topology.steps_deg
    curves = {"s": s} | {stack_name(ports): stack[0] for ports, stack in matrix.stacks({}).items()}
    curves |= {f"figure.{name}": value[0] for name, value in every.items()}
    if steps_deg:
        sines = find_lobes(paths, frequency_hz / matrix.center_hz, steps_deg, matrix.array).sine
        curves["beam_angles_deg"] = np.degrees(np.arcsin(sines))
    even = np.searchsorted(frequency_hz, even_hz - 1e-9 * matrix.center_hz)
    arrays = {name: curve[even] if len(curve) > 1 else curve for name, curve in curves.items()}
    return arrays | {
        "frequency_hz": even_hz,
        "ideal": matrix.topology.ideal,
        "paths": paths[matrix.center],
    }


def _point_count(size: int, options: BuildOptions) -> int:
    entries, points = (2 * size) ** 2, options.points
    if points is None:
        points = min(options.usual("points"), max(5, 400_000 // entries) | 1)
    return arguments.whole("points", points, 2, min(10_001, _MAX_ENTRIES // entries))


def _widened(in_band: Hardware, points: int, study: Study) -> tuple[Hardware, Real]:
    """Return the hardware over a sweep wider than the band, and the even grid that is exported.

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
    """Return the unbroken band around the centre in which every line of the spec holds."""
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


def _frequencies(given: Any) -> list[float]:
    values = [] if given is None else arguments.listed("at_ghz", given)
    if len(values) > _MAX_FREQUENCIES:
        raise InputError(
            f"at_ghz lists {len(values)} frequencies. Give at most {_MAX_FREQUENCIES}; the table "
            "over frequency has the figures at every point."
        )
    return sorted({arguments.number("at_ghz", value, 1e-6, 1e4) for value in values})


def _at(
    at_ghz: list[float], size: Shape, study: Study
) -> tuple[list[Complex], list[dict[str, Any]]]:
    """Return the paths behind the elements, and a row of figures, at each of these frequencies."""
    if not at_ghz:
        return [], []
    center_ghz = study.design.center_ghz
    if at_ghz[-1] > 10 * center_ghz:
        raise InputError(
            f"at_ghz has {at_ghz[-1]:g}, but the centre is {center_ghz:g}. Give it in GHz."
        )
    hardware = study.loader.hardware(study.design, np.array(at_ghz) * 1e9, "at_ghz")
    matrix = with_antennas(hardware, size)
    study.notes.warn(*matrix.lobe_warnings())
    s = matrix.over_grid(matrix.solve())[0]
    figures = matrix.figures(s)
    rows = [
        {"frequency_ghz": ghz} | {name: value[point] for name, value in figures.items()}
        for point, ghz in enumerate(at_ghz)
    ]
    return list(matrix.paths(matrix.loaded(s))), rows


def _swept(size: Shape, sweep: Sweep, study: Study) -> list[dict[str, Any]]:
    """Return the worst figures over the band for each swept value."""
    rows = []
    for point, variant in swept(study.design, sweep) if sweep else []:
        study.notes.warn(*side_effects(study.design, point))
        _, matrix = nominal_matrix(study, variant, size)
        worst = matrix.worst_figures({}, matrix.solve())
        rows.append(point | {name: value[0] for name, value in worst.items()})
    return rows
