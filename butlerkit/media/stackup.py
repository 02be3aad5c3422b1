"""What all media share: a stack-up, on which lines are sized once and then made many times.

A medium's `Lines` turn a designed line (impedance, electrical length at the centre frequency) into
the line that results: its impedance and its propagation γ·l. Impedances are relative to the
system's, and all arguments broadcast.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit.media.junctions import Arm, Tee

Line = tuple[Real, Complex]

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


@dataclass(frozen=True)
class IdealLines:
    """Lossless TEM lines at f/f0, which need no stack-up and meet in points."""

    frequency_ratio: Real

    def __call__(self, impedance: Real | float, length_deg: Real | float) -> Line:
        return np.asarray(impedance), 1j * np.radians(length_deg) * self.frequency_ratio


@dataclass(frozen=True)
class Stackup:
    """A nominal stack-up, on which the lines are sized for the centre frequency.

    A subclass is a medium. It gives `analyse`, and the rest follows from that.
    """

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
    junctions: bool = True  # False: lines meet in ideal points

    @property
    def description(self) -> str:
        """What the parts on it are, for a result's assumptions."""
        raise NotImplementedError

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

    def impedance(self, width_mm: float) -> float:
        """Return that of a line of this width at the centre, relative to the system's."""
        if not _WIDTH_RATIOS[0] < width_mm / self.height_mm < _WIDTH_RATIOS[1]:
            raise InputError(
                f"dimensions_mm has a width of {width_mm:g}, on a substrate of {self.height_mm:g} "
                "mm. Give both in millimetres."
            )
        ohm, _ = self.analyse(np.array([width_mm * 1e-3]), np.array([self.center_hz]), {})
        return float(ohm[0]) / self.reference_ohm

    def wavelength_mm(self, impedance: float) -> float:
        return self.size(impedance * self.reference_ohm)[1] * 1e3

    def width_mm(self, impedance: float) -> float:
        return self.size(impedance * self.reference_ohm)[0] * 1e3

    def lines(
        self, frequency_hz: Real, drawn: Mapping[str, Real], temperature_c: float = ROOM_C
    ) -> "Board":
        """Return the lines as made, on a board with these drawn values."""
        rise_c = temperature_c - ROOM_C
        drifts = {"permittivity": self.permittivity_ppm_per_c, "height_mm": self.height_ppm_per_c}
        warm = {
            name: drawn.get(name, getattr(self, name)) * (1 + ppm * 1e-6 * rise_c)
            for name, ppm in drifts.items()
        }
        return Board(self, frequency_hz, {**drawn, **warm}, rise_c)

    def as_drawn(self, frequency_hz: Real | float) -> "Board":
        """Return the lines of the artwork itself: nominal, unetched and at room temperature."""
        return self.lines(np.atleast_1d(frequency_hz), {"etch_um": np.zeros(1)})

    def analyse(
        self, width_m: Real, frequency_hz: Real, drawn: Mapping[str, Real], rise_c: float = 0.0
    ) -> Line:
        """Return a line's impedance in ohm, and its propagation constant per metre."""
        raise NotImplementedError

    def tee(self, arms: Sequence[Arm], frequency_hz: Real, drawn: Mapping[str, Real]) -> Tee:
        """Return the junction of two main arms and a side arm."""
        raise NotImplementedError

    def coupled_size(self, even_ratio: float) -> tuple[float, float]:
        """Return the width and gap, in metres, for Z_even = Z0·ratio and Z_odd = Z0/ratio."""
        return np.nan, np.nan

    def warnings(self, impedances_ohm: list[float], highest_hz: float) -> list[str]:
        """Say where these lines leave the range of the model."""
        return []


@dataclass(frozen=True)
class Board:
    """A stack-up as it was made. Each width is analysed once."""

    stackup: Stackup
    frequency_hz: Real
    drawn: Mapping[str, Real]
    rise_c: float
    _lines: dict[bytes, tuple[Real, Complex, Real]] = field(default_factory=dict)

    def __call__(self, impedance: Real | float, length_deg: Real | float) -> Line:
        ohm, gamma, wavelength_m = self._line(impedance)
        return ohm / self.stackup.reference_ohm, gamma * wavelength_m * length_deg / 360

    def tee(self, impedances: Sequence[Real | float]) -> tuple[Tee, list[Real]]:
        """Return the junction of these lines, and each one's shift in its designed degrees."""
        lines = [self._line(impedance) for impedance in impedances]
        frequency_hz = self.frequency_hz
        arms = [
            Arm(
                ohm,
                (gamma.imag * LIGHT_M_S / (2 * np.pi * frequency_hz)) ** 2,
                2 * np.pi / gamma.imag,
            )
            for ohm, gamma, _ in lines
        ]
        tee = self.stackup.tee(arms, frequency_hz, self.drawn)
        return tee, [360 * shift / line[2] for shift, line in zip(tee.shifts_m, lines, strict=True)]

    def _line(self, impedance: Real | float) -> tuple[Real, Complex, Real]:
        """Return its impedance in ohm, its γ per metre, and the length of 360 designed degrees."""
        stackup, key = self.stackup, np.asarray(impedance, float).tobytes()
        if key not in self._lines:
            stretch = 1 + stackup.expansion_ppm_per_c * 1e-6 * self.rise_c
            width, wavelength = np.vectorize(stackup.size)(impedance * stackup.reference_ohm)
            etched = width - self.drawn.get("etch_um", stackup.etch_um) * 1e-6
            if np.any(etched <= 0):
                raise InputError(
                    f"stackup.etch_um eats a line that is only {np.min(width) * 1e6:.1f} µm wide. "
                    "Use a thicker substrate, or a tighter etch."
                )
            line = stackup.analyse(etched * stretch, self.frequency_hz, self.drawn, self.rise_c)
            self._lines[key] = (*line, wavelength * stretch)
        return self._lines[key]


Lines = IdealLines | Board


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
