"""A row of like antenna elements: their pitch and their pattern.

Angles are from broadside, positive towards the first antenna.
"""

from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Real

PATTERNS = ("isotropic", "cos", "3gpp")
_FLOOR_DB = -60.0  # where a pattern gives nothing; no real element's null is deeper


@dataclass(frozen=True)
class Element:
    """One of PATTERNS, or a table over rising angles that is interpolated in dB."""

    name: str = "isotropic"
    table: tuple[tuple[float, float, float], ...] = ()  # angle_deg, gain_db, phase_deg

    def gain_db(self, azimuth_deg: Real, elevation_deg: Real | float = 0.0) -> Real:
        azimuth_deg = (azimuth_deg + 180) % 360 - 180
        if self.table:
            angles, gains, _ = np.array(self.table).T
            return np.asarray(np.interp(azimuth_deg, angles, gains, _FLOOR_DB, _FLOOR_DB))
        if self.name == "cos":
            power = np.maximum(np.cos(np.radians(azimuth_deg)), 10 ** (_FLOOR_DB / 10))
            return np.asarray(10 * np.log10(power))
        if self.name == "3gpp":  # TR 38.901, table 7.3-1
            return np.asarray(8 - np.minimum(12 * (azimuth_deg**2 + elevation_deg**2) / 65**2, 30))
        return np.zeros(azimuth_deg.shape)

    def __call__(self, azimuth_deg: Real, elevation_deg: Real) -> Complex:
        """The field that it receives from a ray."""
        field = 10 ** (self.gain_db(azimuth_deg, elevation_deg) / 20) + 0j
        if self.table:
            angles, _, phases = np.array(self.table).T
            turn = np.interp((azimuth_deg + 180) % 360 - 180, angles, np.unwrap(phases, period=360))
            field *= np.exp(1j * np.radians(turn))
        return np.asarray(field)

    def power(self, sines: Real) -> Real | float:
        """The gain in the plane of the row."""
        if self == Element():
            return 1.0
        return np.asarray(10 ** (self.gain_db(np.degrees(np.arcsin(sines))) / 10))


@dataclass(frozen=True)
class Array:
    spacing: float = 1.0  # in half wavelengths at the centre frequency
    element: Element = Element()

    def gain(self, paths: Complex, sines: Real, frequency_ratio: Real | float = 1.0) -> Real:
        """Power gain [..., beam, direction] of T[..., beam, antenna]. Ratios may be [...]."""
        reach = np.asarray(frequency_ratio)[..., None, None] * self.spacing
        delays = np.outer(np.arange(paths.shape[-1]), sines) * reach
        waves = paths @ np.exp(-1j * np.pi * delays)
        return np.asarray((waves.real**2 + waves.imag**2) * self.element.power(sines))
