"""The one matrix that `build` and `tolerance` study."""

from dataclasses import replace

import numpy as np

from butlerkit._errors import InputError
from butlerkit._options import BuildOptions, ToleranceOptions
from butlerkit._wording import listed
from butlerkit.antennas.patterns import lobe_warnings
from butlerkit.design import Design
from butlerkit.design.band import band_hz
from butlerkit.design.hardware import Hardware
from butlerkit.hardware.beamformer import Beamformer
from butlerkit.metrics import FIGURES
from butlerkit.studies import arguments
from butlerkit.studies.study import Study


def nominal_matrix(
    study: Study, design: Design, size: int | None, points: int = ToleranceOptions.points
) -> tuple[Hardware, Beamformer]:
    """Over the band. By default it has the size of a measured matrix or of the antenna file."""
    hardware = study.loader.hardware(design, band_hz(design, points), "band_ghz")
    if size is None and hardware.has_own_sizes:
        size = hardware.sizes[-1]
    elif size is None and hardware.antennas is not None:
        size = hardware.antennas.shape[-1]
    size = BuildOptions().usual("size") if size is None else size
    matrix = with_antennas(hardware, arguments.whole("size", size, 0, 4096))
    if unknown := hardware.unknown_parts(matrix.size):
        hardware.refuse_unknown(unknown, matrix.size, "This matrix has no")
    study.loader.describe(hardware, matrix)
    study.notes.read("spec", "band_ghz", "antennas")
    if matrix.elements is not None:
        study.notes.read("front_end")
    alone = [name for name in design.spec.limits if not FIGURES[name].includes_elements]
    if hardware.antennas is not None and alone:
        study.notes.warn(
            f"[spec] judges {listed(alone)} between matched loads, without [antennas]."
        )
    if steps_deg := matrix.topology.steps_deg:
        study.notes.warn(
            *lobe_warnings(steps_deg, matrix.array, matrix.frequency_hz, matrix.center_hz),
            *_unjudged_lobes(matrix, design),
        )
    ports = len(matrix.netlist.ports)
    available = matrix.figures(np.zeros((1, ports, ports), complex))
    for name in design.spec.limits.keys() - available.keys():
        if FIGURES[name].needs_aim:
            raise InputError(
                f"spec.{name} cannot be judged, because a Hadamard network's beams have no "
                "direction. Remove that line."
            )
        raise InputError(
            f"spec.{name} cannot be judged, because matrix.file does not hold all that it needs. "
            "Measure the missing ports, or remove that line."
        )
    return hardware, matrix


def _unjudged_lobes(matrix: Beamformer, design: Design) -> list[str]:
    limits = design.spec.limits
    most_db = limits["side_lobe_db"].max if "side_lobe_db" in limits else None
    if most_db is None or "peak_side_lobe_db" in limits:
        return []
    if (peak_db := matrix.worst_figures({}, matrix.solve())["peak_side_lobe_db"][0]) <= most_db:
        return []
    return [
        f"spec.side_lobe_db judges only the first side lobes. The highest is at {peak_db:z.1f} "
        f"dB, above the limit of {most_db:g} dB. To judge it, limit peak_side_lobe_db."
    ]


def with_antennas(hardware: Hardware, size: int) -> Beamformer:
    matrix, elements = hardware.beamformer(size), hardware.antennas
    if elements is None:
        return matrix
    if (count := elements.shape[-1]) != size:
        raise InputError(
            f"antennas.file has {count} elements, but the matrix has {size} antenna ports. Build "
            f"size {count}, or give another file."
        )
    return replace(matrix, elements=elements, has_lna=hardware.design.front_end.has_lna)
