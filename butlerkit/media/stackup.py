"""What all media share: a stack-up, on which lines are sized once and then made many times.

A medium's `Lines` turn a designed line (impedance, electrical length at the centre frequency) into
the line that results: its impedance and its propagation γ·l. Impedances are relative to the
system's, and all arguments broadcast.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import ClassVar

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit.media.coupled import Style, at_center, coupled_size, made_modes
from butlerkit.media.cross_sections import CrossSection, Modes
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
    "core_mm": (1e-3, 100),
    "registration_um": (-1000, 1000),
}
THICKNESS_UM = (0.01, 1000)
UNCOUPLED = 1.005  # the ratio of Z_even to Z below which two strips are drawn as plain lines
_WIDTH_RATIOS = (1e-3, 200.0)
_VACUUM_H_M = 4e-7 * np.pi


@dataclass(frozen=True)
class IdealLines:
    """Lossless TEM lines at f/f0, which need no stack-up and meet in points."""

    frequency_ratio: Real

    def __call__(self, impedance: Real | float, length_deg: Real | float) -> Line:
        return np.asarray(impedance), 1j * np.radians(length_deg) * self.frequency_ratio

    def coupled(
        self, impedance: Real | float, ratio: Real | float, length_deg: Real | float, style: Style
    ) -> tuple[Line, Line]:
        """Return the even and the odd mode, which have `ratio` times and over the impedance."""
        return self(impedance * ratio, length_deg), self(impedance / ratio, length_deg)


@dataclass(frozen=True)
class Stackup:
    """A nominal stack-up, on which the lines are sized for the centre frequency.

    A subclass is a medium. It gives `analyse`, and the rest follows from that.
    """

    name: ClassVar[str]
    has_air: ClassVar[bool] = False  # above the strips, so that modes differ in speed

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
    core_mm: float | None = None  # between two layers of strips
    registration_um: float = 0.0  # by which those layers lie further apart sideways
    min_width_mm: float = 0.1  # what can be etched
    min_gap_mm: float = 0.1

    @property
    def description(self) -> str:
        """Return a description of the stack-up's lines, for a result's assumptions."""
        raise NotImplementedError

    @property
    def height_m(self) -> float:
        return self.height_mm * 1e-3

    @property
    def depth_mm(self) -> float:
        """Return the distance to the ground, which sets how far a line's field reaches."""
        return self.height_mm

    @property
    def highest_hz(self) -> float:
        """Return the frequency above which a line of the system's impedance has other modes."""
        raise NotImplementedError

    def value(self, name: str, drawn: Mapping[str, Real]) -> Real:
        return np.asarray(drawn.get(name, getattr(self, name)))

    def clearance_m(self, drawn: Mapping[str, Real]) -> Real:
        """Return how much of the height is neither metal nor core."""
        return self.value("height_mm", drawn) * 1e-3

    @property
    def skin_depth_um(self) -> float:
        return 1e6 * math.sqrt(RESISTIVITY[self.metal] / (np.pi * self.center_hz * _VACUUM_H_M))

    def roughness_factor(self, roughness_um: float) -> float:
        """Return Hammerstad's factor on the conductor loss, at the centre frequency."""
        if not self.skin_depth_um:
            return 1.0
        return 1 + 2 / np.pi * math.atan(1.4 * (roughness_um / self.skin_depth_um) ** 2)

    def dimensions(
        self, impedance: float, length_deg: float, ratio: float = 1.0, style: Style = "pair"
    ) -> dict[str, float]:
        """Return a line's row of dimensions. Its impedance is relative to the system's."""
        ohm, coupled = impedance * self.reference_ohm, dict[str, float]()
        if ratio < UNCOUPLED:
            width, wavelength = self.size(ohm)
        else:
            section = self.strips(impedance, ratio, style)
            width, wavelength = section.width, self.coupled_wavelength_m(section)
            coupled = {"even_ohm": ohm * ratio, "odd_ohm": ohm / ratio}
            coupled |= (
                {"offset_mm": section.pitch * 1e3}
                if section.is_broadside
                else {"gap_mm": section.gap * 1e3}
            )
        return {
            "impedance_ohm": ohm,
            "width_mm": width * 1e3,
            "length_mm": wavelength * length_deg / 360 * 1e3,
            **dict.fromkeys(("gap_mm", "even_ohm", "odd_ohm", "offset_mm"), np.nan),
            **coupled,
        }

    def strips(self, impedance: float, ratio: float, style: Style) -> CrossSection:
        """Return the coupled strips whose modes have `ratio` times and over this impedance."""
        if section := coupled_size(self, impedance, ratio, style):
            return section
        ohm = impedance * self.reference_ohm
        raise InputError(
            f"No strips on this [stackup] give {ohm * ratio:.1f} ohm in the even mode and "
            f"{ohm / ratio:.1f} ohm in the odd one. Check height_mm and thickness_um."
        )

    def coupled_wavelength_m(self, section: CrossSection) -> float:
        return _coupled_wavelength_m(self, section)

    def that_would_do(
        self, key: str, factor: float, is_fit: Callable[["Stackup"], bool]
    ) -> float | None:
        """Change a key in steps of this factor, by up to 25 times, until the stack-up is fit."""
        count = round(abs(math.log(25) / math.log(factor)))
        values = [float(f"{getattr(self, key) * factor**step:.2g}") for step in range(count + 1)]

        def does(step: int) -> bool:
            with suppress(InputError):
                return is_fit(replace(self, **{key: values[step]}))  # type: ignore[arg-type]
            return False

        # Each try may take a field solution's time, so the first pass takes long strides.
        found = next(filter(does, range(4, count + 1, 4)), None)
        return found and values[next(filter(does, range(found - 3, found + 1)))]

    def remedy(self, is_fit: Callable[["Stackup"], bool]) -> str:
        """Name the thinner core and the larger height that would do, or nothing."""
        core_mm = self.core_mm and self.that_would_do("core_mm", 0.93, is_fit)
        found = {"core_mm": core_mm, "height_mm": self.that_would_do("height_mm", 1.07, is_fit)}
        options = [f"stackup.{key} of {value:g}" for key, value in found.items() if value]
        return f"A {' or a '.join(options)} would do." if options else ""

    def size(self, impedance_ohm: float) -> tuple[float, float]:
        """Return a line's width, and its guided wavelength at the centre, in metres."""
        return _size(self, impedance_ohm)

    def impedance(self, width_mm: float) -> float:
        """Return the impedance of a line of this width at the centre, relative to the system's."""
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
        drifts |= {"core_mm": self.height_ppm_per_c} if self.core_mm else {}
        warm = {
            name: drawn.get(name, getattr(self, name)) * (1 + ppm * 1e-6 * rise_c)
            for name, ppm in drifts.items()
        }
        return Board(self, frequency_hz, {**drawn, **warm}, rise_c)

    def as_drawn(self, frequency_hz: Real | float) -> "Board":
        """Return the lines of the artwork itself: nominal, unetched and at room temperature."""
        exact = dict.fromkeys(("etch_um", "registration_um"), np.zeros(1))
        return self.lines(np.atleast_1d(frequency_hz), exact)

    def analyse(
        self, width_m: Real, frequency_hz: Real, drawn: Mapping[str, Real], rise_c: float = 0.0
    ) -> Line:
        """Return a line's impedance in ohm, and its propagation constant per metre."""
        raise NotImplementedError

    def tee(self, arms: Sequence[Arm], frequency_hz: Real, drawn: Mapping[str, Real]) -> Tee:
        """Return the junction of two main arms and a side arm."""
        raise NotImplementedError

    def modes(
        self,
        static: Modes,
        width_m: Real | float,
        gap_m: Real | float,
        frequency_hz: Real,
        drawn: Mapping[str, Real],
        rise_c: float = 0.0,
    ) -> Line:
        """Return ohm and γ per metre of coupled strips, with the modes on the first axis."""
        permittivity = self.value("permittivity", drawn)
        ohm = static.air_ohm / np.sqrt(permittivity)
        return ohm, self.propagation(
            ohm, permittivity, static.resistance, frequency_hz, drawn, rise_c
        )

    def propagation(
        self,
        ohm: Real,
        effective: Real,
        resistance: Real,
        frequency_hz: Real,
        drawn: Mapping[str, Real],
        rise_c: float,
    ) -> Complex:
        """Return γ per metre. `resistance` is per metre, over the metal's surface resistance."""
        permittivity = self.value("permittivity", drawn)
        phase = 2 * np.pi * frequency_hz * np.sqrt(effective) / LIGHT_M_S
        filling = (1 - 1 / effective) / (1 - 1 / permittivity) if self.has_air else 1.0
        loss = phase / 2 * filling * self.value("loss_tangent", drawn)
        resistivity = RESISTIVITY[self.metal] * (1 + RESISTIVITY_PER_C * rise_c)
        surface_ohm = np.sqrt(np.pi * frequency_hz * _VACUUM_H_M * resistivity)
        if resistivity:
            skin_depths = self.value("roughness_um", drawn) * 1e-6 * surface_ohm / resistivity
            surface_ohm = surface_ohm * (1 + 2 / np.pi * np.arctan(1.4 * skin_depths**2))
        return np.asarray(loss + surface_ohm * resistance / (2 * ohm) + 1j * phase)

    def warnings(self, impedances_ohm: list[float], highest_hz: float) -> list[str]:
        """Say where these lines leave the range of the model."""
        if self.thickness_um >= 3 * (skin_um := self.skin_depth_um):
            return []
        return [
            f"The metal is thinner than three skin depths ({3 * skin_um:.2g} µm), so its loss is "
            "underestimated."
        ]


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

    def coupled(
        self, impedance: Real | float, ratio: Real | float, length_deg: Real | float, style: Style
    ) -> tuple[Line, Line]:
        """Return the even and the odd mode. A length is that of their mean phase."""
        stackup, is_coupled = self.stackup, np.asarray(ratio) >= UNCOUPLED
        plain = None if is_coupled.all() else self(impedance, length_deg)
        if plain and not is_coupled.any():
            return plain, plain
        asked = np.where(is_coupled, ratio, np.max(ratio)) + 1j * np.asarray(impedance)
        distinct, chosen = np.unique(asked, return_inverse=True)
        sections = [stackup.strips(each.imag, each.real, style) for each in distinct.tolist()]
        chosen = chosen.reshape(asked.shape)
        ohm, gamma = made_modes(
            stackup, sections, chosen, self.frequency_hz, self.drawn, self.rise_c
        )
        wavelength_m = np.array([stackup.coupled_wavelength_m(each) for each in sections])[chosen]
        even, odd = (
            (ohm[mode] / stackup.reference_ohm, gamma[mode] * wavelength_m * length_deg / 360)
            for mode in (0, 1)
        )
        if plain:
            even, odd = (
                (np.where(is_coupled, z, plain[0]), np.where(is_coupled, passed, plain[1]))
                for z, passed in (even, odd)
            )
        return even, odd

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
        """Return a line's impedance in ohm, its γ per metre, and its designed wavelength."""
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

    def line(log_ratio: float, on: Stackup = stackup) -> Line:
        return on.analyse(np.array([np.exp(log_ratio) * on.height_m]), np.array([on.center_hz]), {})

    narrow, wide = np.log(_WIDTH_RATIOS)
    highest, lowest = line(narrow)[0][0], line(wide)[0][0]
    if not lowest < impedance_ohm < highest:

        def can_etch(on: Stackup) -> bool:
            least = max(narrow, np.log(max(on.min_width_mm, 1e-9) / on.height_mm))
            return bool(line(wide, on)[0][0] < impedance_ohm < line(least, on)[0][0])

        height_mm = stackup.that_would_do("height_mm", 1.1, can_etch)
        remedy = f"A stackup.height_mm of {height_mm:g} would do. Or use" if height_mm else "Use"
        raise InputError(
            f"This matrix needs a {impedance_ohm:.0f} ohm line, but [stackup] gives only "
            f"{lowest:.0f} to {highest:.0f} ohm. {remedy} a lower permittivity, thinner metal or "
            'another size, or set the part\'s model = "tem".'
        )
    log_ratio = brentq(lambda x: line(x)[0][0] - impedance_ohm, narrow, wide, xtol=1e-13)
    wavelength = 2 * np.pi / line(log_ratio)[1][0].imag
    return float(np.exp(log_ratio) * stackup.height_m), float(wavelength)


@cache
def _coupled_wavelength_m(stackup: Stackup, section: CrossSection) -> float:
    return float(2 * np.pi / at_center(stackup, section)[1].mean())
