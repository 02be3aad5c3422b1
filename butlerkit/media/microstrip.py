"""Microstrip lines from a stack-up, on scikit-rf's model.

That is Hammerstad and Jensen's quasi-static line with Kirschning and Jansen's dispersion. Its
analysis methods are called directly, because they broadcast over trials and the class does not.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit.parts.structures import Line, Medium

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
_RESISTIVITY_PER_C = 0.0039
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


@dataclass(frozen=True)
class Laminate:
    """A nominal stack-up, on which the lines are sized for the centre frequency."""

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

    def medium(
        self, frequency_hz: Real, drawn: Mapping[str, Real], temperature_c: float = ROOM_C
    ) -> Medium:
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
        """A line's impedance in ohm, and its propagation constant per metre."""
        permittivity, height_mm, tangent, roughness_um = (
            drawn.get(name, getattr(self, name)) for name in list(STACKUP)[:4]
        )
        height, model = height_mm * 1e-3, _model()
        thickness = self.thickness_um * 1e-6
        resistivity = RESISTIVITY[self.metal] * (1 + _RESISTIVITY_PER_C * rise_c)

        def quasi_static(relative_thickness: float) -> Any:
            return model.analyse_quasi_static(
                permittivity, width_m / height, 1.0, relative_thickness, "hammerstadjensen"
            )

        # scikit-rf takes one metal thickness per call, so a drawn height's small effect on the
        # thickness correction is interpolated.
        relative = thickness / self.height_m
        change = (self.height_m / height - 1) / 0.01
        static, static_permittivity, effective_width = (
            near + change * (far - near)
            for near, far in zip(quasi_static(relative), quasi_static(1.01 * relative), strict=True)
        )
        width = effective_width * height
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # `notes` reports thin metal
            impedance, effective = model.analyse_dispersion(
                static, static_permittivity, permittivity, width, width, height, thickness,
                frequency_hz, "kirschningjansen",
            )  # fmt: skip
            conductor, dielectric = model.analyse_loss(
                permittivity, effective, tangent, resistivity, 1.0, impedance, impedance,
                frequency_hz, width_m, thickness if resistivity else None, roughness_um * 1e-6,
            )  # fmt: skip
        if not np.all(np.isfinite(impedance) & (impedance > 0)):
            raise InputError(
                "The microstrip model has no solution for this [stackup] at this frequency. "
                "Check that height_mm is in millimetres, and use a thinner substrate."
            )
        phase = 2 * np.pi * frequency_hz * np.sqrt(effective) / LIGHT_M_S
        return impedance, conductor + dielectric + 1j * phase

    def coupled_size(self, even_ratio: float) -> tuple[float, float]:
        """The width and gap, in metres, of coupled lines with Z_even = Z0·ratio, Z_odd = Z0/ratio.

        By the single-line equivalence of Akhtarzad, Rowbotham and Johns (IEEE Trans. MTT 23, 1975).
        """
        from scipy.optimize import brentq

        even, odd = (
            self.size(self.reference_ohm * ratio / 2)[0] / self.height_m
            for ratio in (even_ratio, 1 / even_ratio)
        )
        permittivity = self.permittivity
        fringe = 4 / (np.pi * (1 + permittivity / 2)) if permittivity < 6 else 1 / np.pi

        def width_at(gap: float) -> float:
            g = np.cosh(np.pi * gap / 2)
            d = (np.cosh(np.pi * even / 2) * (g + 1) + g - 1) / 2
            return float(np.arccosh(d) / np.pi - gap / 2)

        def odd_excess(gap: float) -> float:
            width, g = width_at(gap), np.cosh(np.pi * gap / 2)
            d = np.cosh(np.pi * (width + gap / 2))
            parallel = 2 / np.pi * np.arccosh((2 * d - g - 1) / (g - 1))
            return float(parallel + fringe * np.arccosh(1 + 2 * width / gap) - odd)

        if odd_excess(1e-4) * odd_excess(20.0) > 0:
            return np.nan, np.nan
        gap = brentq(odd_excess, 1e-4, 20.0)
        return width_at(gap) * self.height_m, gap * self.height_m

    def notes(self, impedances_ohm: list[float], highest_hz: float) -> list[str]:
        """Where these lines leave the range of the model."""
        notes = []
        sizes = {impedance: self.size(impedance) for impedance in impedances_ohm}
        strange = [z for z, (width, _) in sizes.items() if not 0.1 <= width / self.height_m <= 10]
        if strange:
            notes.append(
                f"Lines of {_listed(strange)} ohm are outside the microstrip model's range of 0.1 "
                "to 10 substrate heights in width."
            )
        stubby = [z for z, (width, wavelength) in sizes.items() if width > wavelength / 8]
        if stubby:
            notes.append(
                f"Lines of {_listed(stubby)} ohm are wider than an eighth of a wavelength, so "
                "their junctions, which are not modelled, will matter. Use a thinner substrate."
            )
        if self.permittivity > 18:
            notes.append("The microstrip model holds for a permittivity up to 18.")
        if self.height_m * highest_hz / LIGHT_M_S > 0.1:
            notes.append(
                "The substrate is thicker than a tenth of a free-space wavelength, past the "
                "microstrip model's range. Expect surface waves and radiation."
            )
        if self.thickness_um < 3 * (skin_um := self.skin_depth_um):
            notes.append(
                f"The metal is thinner than three skin depths ({3 * skin_um:.2g} µm), so its loss "
                "is underestimated."
            )
        return notes


def _listed(impedances: list[float]) -> str:
    return ", ".join(dict.fromkeys(f"{impedance:.0f}" for impedance in sorted(impedances)))


@cache
def _model() -> Any:
    from skrf import Frequency
    from skrf.media import MLine

    return MLine(Frequency(1, 1, 1, "GHz"), w=1e-3, h=1e-3, t=None)


@cache
def _size(laminate: Laminate, impedance_ohm: float) -> tuple[float, float]:
    from scipy.optimize import brentq

    def line(log_ratio: float) -> Line:
        width = np.array([np.exp(log_ratio) * laminate.height_m])
        return laminate.analyse(width, np.array([laminate.center_hz]), {})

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
    return float(np.exp(log_ratio) * laminate.height_m), float(wavelength)
