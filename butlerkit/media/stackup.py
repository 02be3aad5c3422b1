"""What all media share: a stack-up, on which lines are sized once and then made many times.

A medium's `Lines` turn a designed line (impedance, electrical length at the centre frequency) into
the line that results: its impedance and its propagation γ·l. Impedances are relative to the
system's, and all arguments broadcast.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError

Line = tuple[Real, Complex]
Lines = Callable[[Real | float, Real | float], Line]

LIGHT_M_S = 299_792_458.0
# Bulk resistivity at 20 °C, in ohm metres.
RESISTIVITY = {
    "copper": 1.68e-8,
    "gold": 2.44e-8,
    "silver": 1.59e-8,
    "aluminium": 2.65e-8,
    "perfect": 0.0,
}
# Each metal's resistivity grows by about this share for each degree.
RESISTIVITY_PER_C = 0.0039
ROOM_C = 25.0
METAL_ALIASES = {"aluminum": "aluminium"}
# The range of each number that may differ from board to board.
STACKUP = {
    "permittivity": (1.01, 100),
    "height_mm": (1e-3, 100),
    "loss_tangent": (0, 0.5),
    "roughness_um": (0, 100),
    "etch_um": (-1000, 1000),
}
THICKNESS_UM = (0.01, 1000)
_WIDTH_RATIOS = (1e-3, 200.0)


def ideal_lines(frequency_ratio: Real) -> Lines:
    """Return lossless TEM lines at f/f0, which need no stack-up."""

    def line(impedance: Real | float, length_deg: Real | float) -> Line:
        return np.asarray(impedance), 1j * np.radians(length_deg) * frequency_ratio

    return line


@dataclass(frozen=True)
class Stackup:
    """A nominal stack-up, on which the lines are sized for the centre frequency.

    A subclass is a medium. It gives `analyse`, and the rest follows from that.
    """

    description: ClassVar[str]  # of parts that are made of it

    center_hz: float
    permittivity: float
    height_mm: float
    loss_tangent: float = 0.0
    metal: str = "copper"
    thickness_um: float = 17.0
    roughness_um: float = 0.0
    etch_um: float = 0.0
    reference_ohm: float = 50.0
    permittivity_ppm_per_c: float = 0.0
    expansion_ppm_per_c: float = 0.0  # in the plane
    height_ppm_per_c: float = 0.0

    @property
    def height_m(self) -> float:
        return self.height_mm * 1e-3

    @property
    def skin_depth_um(self) -> float:
        return 1e6 * math.sqrt(RESISTIVITY[self.metal] / (np.pi * self.center_hz * 4e-7 * np.pi))

    def roughness_factor(self, roughness_um: float) -> float:
        """Return Hammerstad's factor on the conductor loss, at the centre frequency."""
        if not self.skin_depth_um:
            return 1.0
        return 1 + 2 / np.pi * math.atan(1.4 * (roughness_um / self.skin_depth_um) ** 2)

    def dimensions(
        self, impedance: float, length_deg: float, even_ratio: float
    ) -> dict[str, float]:
        """Of a line with this impedance relative to the system's, coupled if `even_ratio` > 1."""
        width, wavelength = self.size(impedance * self.reference_ohm)
        width, gap = self.coupled_size(even_ratio) if even_ratio > 1 + 1e-9 else (width, np.nan)
        return {
            "impedance_ohm": impedance * self.reference_ohm,
            "width_mm": width * 1e3,
            "length_mm": wavelength * length_deg / 360 * 1e3,
            "gap_mm": gap * 1e3,
        }

    def size(self, impedance_ohm: float) -> tuple[float, float]:
        """The width, and the guided wavelength at the centre, in metres."""
        return _size(self, impedance_ohm)

    def lines(
        self, frequency_hz: Real, drawn: Mapping[str, Real], temperature_c: float = ROOM_C
    ) -> Lines:
        """The lines as made, on a board with these drawn values."""
        rise_c = temperature_c - ROOM_C
        stretch = 1 + self.expansion_ppm_per_c * 1e-6 * rise_c
        drifts = {"permittivity": self.permittivity_ppm_per_c, "height_mm": self.height_ppm_per_c}
        warm = {
            name: drawn.get(name, getattr(self, name)) * (1 + ppm * 1e-6 * rise_c)
            for name, ppm in drifts.items()
        }

        def line(designed: Real | float, length_deg: Real | float) -> Line:
            width, wavelength = np.vectorize(self.size)(designed * self.reference_ohm)
            etched = width - drawn.get("etch_um", self.etch_um) * 1e-6
            if np.any(etched <= 0):
                raise InputError(
                    f"stackup.etch_um eats a line that is only {np.min(width) * 1e6:.1f} µm wide. "
                    "Use a thicker substrate, or a tighter etch."
                )
            impedance, gamma = self.analyse(
                etched * stretch, frequency_hz, {**drawn, **warm}, rise_c
            )
            return impedance / self.reference_ohm, gamma * wavelength * stretch * length_deg / 360

        return line

    def analyse(
        self, width_m: Real, frequency_hz: Real, drawn: Mapping[str, Real], rise_c: float = 0.0
    ) -> Line:
        """Return a line's impedance in ohm, and its propagation constant per metre."""
        raise NotImplementedError

    def coupled_size(self, even_ratio: float) -> tuple[float, float]:
        """Return the width and gap, in metres, for Z_even = Z0·ratio and Z_odd = Z0/ratio."""
        return np.nan, np.nan

    def warnings(self, impedances_ohm: list[float], highest_hz: float) -> list[str]:
        """Say where these lines leave the range of the model."""
        return []


@cache
def _size(stackup: Stackup, impedance_ohm: float) -> tuple[float, float]:
    from scipy.optimize import brentq

    def line(log_ratio: float) -> Line:
        width = np.array([np.exp(log_ratio) * stackup.height_m])
        return stackup.analyse(width, np.array([stackup.center_hz]), {})

    narrow, wide = np.log(_WIDTH_RATIOS)
    highest, lowest = line(narrow)[0][0], line(wide)[0][0]
    if not lowest < impedance_ohm < highest:
        raise InputError(
            f"This matrix needs a {impedance_ohm:.0f} ohm line, but [stackup] gives only "
            f"{lowest:.0f} to {highest:.0f} ohm. Use a lower permittivity, thinner metal or "
            'another size, or set the part\'s model = "tem".'
        )
    log_ratio = brentq(lambda x: line(x)[0][0] - impedance_ohm, narrow, wide, xtol=1e-13)
    wavelength = 2 * np.pi / line(log_ratio)[1][0].imag
    return float(np.exp(log_ratio) * stackup.height_m), float(wavelength)
