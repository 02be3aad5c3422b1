"""Microstrip lines from a stack-up, on scikit-rf's model.

That is Hammerstad and Jensen's quasi-static line with Kirschning and Jansen's dispersion. Its
analysis methods are called directly, because they broadcast over trials and the class does not.
It has no coupled lines. Their modes disperse as Kirschning and Jansen give in IEEE Trans. MTT 32
(1984).
"""

import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit.media.cross_sections import Modes
from butlerkit.media.junctions import Arm, Tee, microstrip_tee
from butlerkit.media.stackup import (
    LIGHT_M_S,
    RESISTIVITY,
    RESISTIVITY_PER_C,
    STACKUP,
    Line,
    Stackup,
)


class Microstrip(Stackup):
    name, has_air = "microstrip", True

    @property
    def description(self) -> str:
        if self.junctions:
            return "open microstrip with T-junctions that radiate, and no coupling between lines"
        return "microstrip without junction effects, bends or radiation"

    @property
    def highest_hz(self) -> float:
        return 0.1 * LIGHT_M_S / self.height_m

    def tee(self, arms: Sequence[Arm], frequency_hz: Real, drawn: Mapping[str, Real]) -> Tee:
        a, b, side = arms
        height_m = drawn["height_mm"] * 1e-3
        return microstrip_tee(a, b, side, height_m, drawn["permittivity"], frequency_hz)

    def analyse(
        self, width_m: Real, frequency_hz: Real, drawn: Mapping[str, Real], rise_c: float = 0.0
    ) -> Line:
        """Return a line's impedance in ohm, and its propagation constant per metre."""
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

    def modes(
        self,
        static: Modes,
        width_m: Real | float,
        gap_m: Real | float,
        frequency_hz: Real,
        drawn: Mapping[str, Real],
        rise_c: float = 0.0,
    ) -> Line:
        permittivity, height_m = self.value("permittivity", drawn), self.clearance_m(drawn)
        growth = _dispersion(
            width_m / height_m, gap_m / height_m, permittivity, frequency_hz * height_m * 1e-6
        )
        effective = permittivity - (permittivity - static.permittivity) / (1 + growth)
        # The impedance rises as in Hammerstad and Jensen's single line.
        ohm = static.air_ohm / np.sqrt(effective) * (effective - 1) / (static.permittivity - 1)
        return ohm, self.propagation(ohm, effective, static.resistance, frequency_hz, drawn, rise_c)

    def warnings(self, impedances_ohm: list[float], highest_hz: float) -> list[str]:
        """Say where these lines leave the range of the model."""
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
        if highest_hz > self.highest_hz:
            notes.append(
                "The substrate is thicker than a tenth of a free-space wavelength, past the "
                "microstrip model's range. Expect surface waves and radiation."
            )
        return notes + super().warnings(impedances_ohm, highest_hz)


def _dispersion(u: Real, g: Real, er: Real, fn: Real) -> Real:
    """Return Kirschning and Jansen's F of the even and the odd mode, in their paper's symbols.

    `u` and `g` are the width and the gap over the height, and `fn` is GHz times the height in mm.
    """
    p1 = 0.27488 + (0.6315 + 0.525 / (1 + 0.0157 * fn) ** 20) * u - 0.065683 * np.exp(-8.7513 * u)
    p2 = 0.33622 * (1 - np.exp(-0.03442 * er))
    p3 = 0.0363 * np.exp(-4.6 * u) * (1 - np.exp(-((fn / 38.7) ** 4.97)))
    p4 = 1 + 2.751 * (1 - np.exp(-((er / 15.916) ** 8)))
    p6 = (0.334 * np.exp(-3.3 * (er / 15) ** 3) + 0.746) * np.exp(-((fn / 18) ** 0.368))
    p7 = 1 + 4.069 * p6 * g**0.479 * np.exp(-1.347 * g**0.595 - 0.17 * g**2.5)
    p8 = 0.7168 * (1 + 1.076 / (1 + 0.0576 * (er - 1)))
    p9 = p8 - 0.7913 * (1 - np.exp(-((fn / 20) ** 1.424))) * np.arctan(2.481 * (er / 8) ** 0.946)
    p10 = 0.242 * abs(er - 1) ** 0.55
    p11 = 0.6366 * (np.exp(-0.3401 * fn) - 1) * np.arctan(1.263 * (u / 3) ** 1.629)
    p12 = p9 + (1 - p9) / (1 + 1.183 * u**1.376)
    p13 = 1.695 * p10 / (0.414 + 1.605 * p10)
    p14 = 0.8928 + 0.1072 * (1 - np.exp(-0.42 * (fn / 20) ** 3.215))
    p15 = abs(1 - 0.8928 * (1 + p11) * p12 * np.exp(-p13 * g**1.092) / p14)
    even, odd = p3 * p4 + 0.1844 * p7, (p3 * p4 + 0.1844) * p15
    return np.asarray(p1 * p2 * (np.stack([even, odd]) * fn) ** 1.5763)


def _listed(impedances: list[float]) -> str:
    return ", ".join(dict.fromkeys(f"{impedance:.0f}" for impedance in sorted(impedances)))


@cache
def _model() -> Any:
    from skrf import Frequency
    from skrf.media import MLine

    return MLine(Frequency(1, 1, 1, "GHz"), w=1e-3, h=1e-3, t=None)
