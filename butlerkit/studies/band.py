"""One matrix over a design's band, judged against its spec."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit.circuit import datasheet
from butlerkit.circuit.hardware import Hardware
from butlerkit.circuit.netlist import Netlist
from butlerkit.design import Design
from butlerkit.studies import options
from butlerkit.studies.inputs import Inputs

DEFAULT_SIZE = 8
BAND_POINTS = 11


def grid_hz(design: Design, *sweeps_hz: Real) -> Real:
    """The centre and these frequencies in rising order, with none twice."""
    center_hz = design.center_ghz * 1e9
    others = np.sort(np.concatenate([[], *sweeps_hz]))
    others = others[np.diff(others, prepend=-np.inf) > 1e-9 * center_hz]
    return np.sort([center_hz, *others[abs(others - center_hz) > 1e-9 * center_hz]])


def even_grid_hz(center_hz: float, low_hz: float, high_hz: float, points: int) -> Real:
    """The widest `points` evenly spaced frequencies within the range, one of them the centre."""
    if high_hz - low_hz <= 1e-9 * center_hz:
        return np.array([center_hz])
    below = round((center_hz - low_hz) / (high_hz - low_hz) * (points - 1))
    sides = ((center_hz - low_hz, below), (high_hz - center_hz, points - 1 - below))
    step_hz = min(reach / count for reach, count in sides if count)
    return np.asarray(center_hz + step_hz * (np.arange(points) - below))


def band_hz(design: Design, points: int = BAND_POINTS) -> Real:
    """The frequencies at which the spec must hold."""
    if design.band_ghz is None:
        return grid_hz(design)
    return grid_hz(design, np.linspace(*design.band_ghz, points) * 1e9)


@dataclass(frozen=True)
class Matrix:
    """A design's matrix of one size."""

    hardware: Hardware
    size: int

    @classmethod
    def checked(cls, hardware: Hardware, size: int | None, inputs: Inputs) -> "Matrix":
        """By default of the size of a measured matrix or of the antenna file, or else 8."""
        if size is None and hardware.measured:
            size = hardware.sizes[-1]
        elif size is None:
            size = DEFAULT_SIZE if hardware.antennas is None else hardware.antennas.shape[-1]
        matrix = cls(hardware, options.whole("size", size, 0, 4096))
        inputs.describe(hardware, [matrix.netlist])
        if hardware.antennas is not None and hardware.design.spec.limits:
            inputs.warn("[spec] is judged between matched loads, without [antennas].")
        available = matrix.figures(np.zeros((2 * matrix.size,) * 2, complex))
        for name in hardware.design.spec.limits.keys() - available.keys():
            raise InputError(
                f"spec.{name} cannot be judged, because matrix.file does not hold all that it "
                "needs. Measure the missing ports, or remove that line."
            )
        return matrix

    @property
    def netlist(self) -> Netlist:
        return self.hardware.netlist(self.size)

    @property
    def center(self) -> int:
        """The centre frequency's place in the grid."""
        return int(
            np.argmin(abs(self.hardware.frequency_hz - self.hardware.design.center_ghz * 1e9))
        )

    def over_grid(self, s: Complex) -> Complex:
        """Flat parts are solved at one frequency; this repeats the result at all of them."""
        return np.broadcast_to(s, (len(s), len(self.hardware.frequency_hz), *s.shape[2:]))

    def figures(self, s: Complex) -> dict[str, Real]:
        return datasheet.figures(s, self.netlist.ideal, self.hardware.known(self.size))

    def margins(self, figures: Mapping[str, Real]) -> dict[str, Real]:
        """By line of the spec; negative where it fails."""
        limits = self.hardware.design.spec.limits
        return {name: datasheet.margin(figures[name], limit) for name, limit in limits.items()}
