"""Stripline: strips between two grounds, in one dielectric. scikit-rf has no such medium.

A single strip follows Wheeler (Transmission-line properties of a strip line between parallel
planes, IEEE Trans. MTT 26, 1978). With a core there are two layers of strips, one on each face.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit._wording import ghz
from butlerkit.media.junctions import FREE_SPACE_OHM, Arm, Tee, tee
from butlerkit.media.stackup import LIGHT_M_S, Line, Stackup

# Of the height. Up to here, a strip off the middle is within 3 % of a field solution.
THICKEST_CORE = 0.35
# Of the main arms' plate width. With it, hybrids and crossovers at permittivities from 2.2 to 10.2
# are within 0.03 of the waves that openEMS finds, and without it within 0.06.
_SIDE_SHIFT = 0.058


@dataclass(frozen=True)
class Stripline(Stackup):
    name: ClassVar[str] = "stripline"

    def __post_init__(self) -> None:
        if (self.core_mm or 0) > THICKEST_CORE * self.height_mm:
            raise InputError(
                f"stackup.core_mm is {self.core_mm:g}, but may be at most {THICKEST_CORE:.0%} of "
                f"height_mm, which is {self.height_mm:g}. In stripline, height_mm is the whole "
                "distance between the grounds."
            )
        self.clearance_m({})

    @property
    def description(self) -> str:
        junctions = "with T-junctions, and" if self.junctions else "without junction effects, and"
        return f"stripline {junctions} without bends or coupling between lines"

    @property
    def depth_mm(self) -> float:
        return self.height_mm / 2

    @property
    def highest_hz(self) -> float:
        return self._cutoff_hz(self.reference_ohm)

    def _cutoff_hz(self, impedance_ohm: float) -> float:
        """Return about where a second mode sets in."""
        across_m = 2 * self.size(impedance_ohm)[0] + np.pi / 2 * self.height_m
        return float(LIGHT_M_S / (self.permittivity**0.5 * across_m))

    def clearance_m(self, drawn: Mapping[str, Real]) -> Real:
        between_mm = self.value("core_mm", drawn) + self.thickness_um / 1e3 if self.core_mm else 0
        clearance_mm = self.value("height_mm", drawn) - between_mm - self.thickness_um / 1e3
        if np.any(clearance_mm <= 0):
            raise InputError(
                "The strips and their core do not fit between the grounds of [stackup]. Check "
                "height_mm, core_mm and their spreads, and that thickness_um is in micrometres."
            )
        return np.asarray(clearance_mm * 1e-3)

    def tee(self, arms: Sequence[Arm], frequency_hz: Real, drawn: Mapping[str, Real]) -> Tee:
        """Return Hammerstad's T between parallel plates, as fitted to stripline in openEMS.

        A strip is as wide between plates as a microstrip on a quarter of its height.
        """
        height_m = drawn["height_mm"] * 1e-3 / 4
        a, b, side = arms
        found = tee(a, b, side, height_m, drawn["permittivity"], frequency_hz)
        width_a, width_b, width_s = (arm.plate_width_m(height_m) for arm in arms)
        main = np.sqrt(width_a * width_b)
        shift_a, shift_b, shift_s = found.shifts_m
        shift_s = shift_s + _SIDE_SHIFT * main
        # The junction keeps its area, so B is the capacitance that the shifts take too much of.
        area = shift_a * width_a + shift_b * width_b + (shift_s - main / 2) * width_s
        susceptance = 2 * np.pi * area / (side.wavelength_m * width_s * side.impedance_ohm)
        return found._replace(shifts_m=(shift_a, shift_b, shift_s), susceptance_s=susceptance)

    def analyse(
        self, width_m: Real, frequency_hz: Real, drawn: Mapping[str, Real], rise_c: float = 0.0
    ) -> Line:
        """Return a line's impedance in ohm, and its propagation constant per metre."""
        thickness, nearer = self.thickness_um * 1e-6, self.clearance_m(drawn) / 2
        further = self.value("height_mm", drawn) * 1e-3 - nearer - thickness

        def air_ohm(receded: Real | float) -> Real:
            """Return the strip's impedance in air, with its metal `receded` into itself.

            Each ground takes half the capacitance that two at its distance would.
            """
            width, thick = width_m - 2 * receded, thickness - 2 * receded
            halves = (_air_ohm(width, thick, each + 2 * receded) for each in (nearer, further))
            return np.asarray(2 / sum(1 / each for each in halves))

        in_air, depth = air_ohm(0.0), 1e-3 * np.minimum(thickness, width_m)
        resistance = (air_ohm(depth) - in_air) / (depth * FREE_SPACE_OHM)
        permittivity = self.value("permittivity", drawn)
        ohm = in_air / np.sqrt(permittivity)
        return ohm, self.propagation(ohm, permittivity, resistance, frequency_hz, drawn, rise_c)

    def warnings(self, impedances_ohm: list[float], highest_hz: float) -> list[str]:
        """Say where these lines leave the range of the model."""
        cutoff_hz = self._cutoff_hz(min(impedances_ohm, default=self.reference_ohm))
        notes = [
            f"From about {ghz(cutoff_hz)} on, the widest stripline carries a second mode, which "
            "the model leaves out. Use a smaller stackup.height_mm."
        ]
        notes = notes if cutoff_hz < highest_hz else []
        return notes + super().warnings(impedances_ohm, highest_hz)


def _air_ohm(width: Real, thickness: Real | float, clearance: Real) -> Real:
    """Return the impedance of a strip that has this clearance to each of its grounds."""
    height = 2 * clearance + thickness
    x = thickness / height
    narrow = (0.0796 * x / (width / height + 1.1 * x)) ** (6 * (1 - x) / (3 - x))
    widening = thickness / np.pi * (1 - np.log((x / (2 - x)) ** 2 + narrow) / 2)
    ratio = 16 / np.pi * clearance / (width + widening)
    inner = ratio / 2 * (ratio + np.sqrt(ratio**2 + 6.27))
    return np.asarray(FREE_SPACE_OHM / (4 * np.pi) * np.log1p(inner))
