"""Microstrip lines from a stack-up, on scikit-rf's model.

That is Hammerstad and Jensen's quasi-static line with Kirschning and Jansen's dispersion. Its
analysis methods are called directly, because they broadcast over trials and the class does not.
"""

import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit.media.junctions import Arm, Tee, tee
from butlerkit.media.stackup import (
    LIGHT_M_S,
    RESISTIVITY,
    RESISTIVITY_PER_C,
    STACKUP,
    Line,
    Stackup,
)


class Microstrip(Stackup):
    @property
    def description(self) -> str:
        if self.junctions:
            return "microstrip with T-junctions, and without radiation or coupling between lines"
        return "microstrip without junction effects, bends or radiation"

    def tee(self, arms: Sequence[Arm], frequency_hz: Real, drawn: Mapping[str, Real]) -> Tee:
        a, b, side = arms
        return tee(a, b, side, drawn["height_mm"] * 1e-3, drawn["permittivity"], frequency_hz)

    def analyse(
        self, width_m: Real, frequency_hz: Real, drawn: Mapping[str, Real], rise_c: float = 0.0
    ) -> Line:
        """A line's impedance in ohm, and its propagation constant per metre."""
        permittivity, height_mm, tangent, roughness_um = (
            drawn.get(name, getattr(self, name)) for name in list(STACKUP)[:4]
        )
        height, model = height_mm * 1e-3, _model()
        thickness = self.thickness_um * 1e-6
        resistivity = RESISTIVITY[self.metal] * (1 + RESISTIVITY_PER_C * rise_c)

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
            warnings.simplefilter(
                "ignore", RuntimeWarning
            )  # `Microstrip.warnings` tells of thin metal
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

    def warnings(self, impedances_ohm: list[float], highest_hz: float) -> list[str]:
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
        if stubby and not self.junctions:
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
