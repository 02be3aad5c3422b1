"""The one matrix that `build` and `tolerance` study."""

import numpy as np

from butlerkit._errors import InputError
from butlerkit._options import BuildOptions, ToleranceOptions
from butlerkit.design import Design
from butlerkit.design.band import band_hz
from butlerkit.design.hardware import Hardware
from butlerkit.hardware.beamformer import Beamformer
from butlerkit.studies import arguments
from butlerkit.studies.study import Study


def nominal_matrix(
    study: Study, design: Design, size: int | None, points: int = ToleranceOptions.points
) -> tuple[Hardware, Beamformer]:
    """Over the band. By default it has the size of a measured matrix or of the antenna file."""
    hardware = study.loader.hardware(design, band_hz(design, points), "band_ghz")
    if size is None and hardware.matrices:
        size = hardware.sizes[-1]
    elif size is None and hardware.antennas is not None:
        size = hardware.antennas.shape[-1]
    size = BuildOptions().usual("size") if size is None else size
    matrix = hardware.beamformer(arguments.whole("size", size, 0, 4096))
    study.loader.describe(hardware, matrix)
    if hardware.antennas is not None and design.spec.limits:
        study.notes.warn("[spec] is judged between matched loads, without [antennas].")
    available = matrix.figures(np.zeros((len(matrix.netlist.ports),) * 2, complex))
    for name in design.spec.limits.keys() - available.keys():
        raise InputError(
            f"spec.{name} cannot be judged, because matrix.file does not hold all that it needs. "
            "Measure the missing ports, or remove that line."
        )
    return hardware, matrix
