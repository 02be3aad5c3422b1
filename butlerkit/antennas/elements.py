"""An array of like antenna elements: their pattern, their geometry and its steering vector.

Angles are from broadside, positive towards the first antenna. A panel is numbered row by row from
the top, so elevations are positive upwards.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit.metrics import power

PATTERNS = ("isotropic", "cos", "3gpp")
_WIDEST = 20  # half wavelengths
_FLOOR_DB = -60.0  # where a pattern gives nothing; no real element's null is deeper


@dataclass(frozen=True)
class Element:
    """One of PATTERNS, or a table over rising angles that is interpolated in dB."""

    name: str = "isotropic"
    table: tuple[tuple[float, float, float], ...] = ()  # angle_deg, gain_db, phase_deg

    @property
    def in_elevation(self) -> "Element":
        """The vertical cut at broadside, as a row's element. Only "3gpp" varies with elevation."""
        return self if self.name == "3gpp" else Element()

    def gain_db(self, azimuth_deg: Real, elevation_deg: Real | float = 0.0) -> Real:
        azimuth_deg = (azimuth_deg + 180) % 360 - 180
        if self.table:
            angles, gains, _ = np.array(self.table).T
            return np.asarray(np.interp(azimuth_deg, angles, gains, _FLOOR_DB, _FLOOR_DB))
        if self.name == "cos":
            ratio = np.maximum(np.cos(np.radians(azimuth_deg)), 10 ** (_FLOOR_DB / 10))
            return np.asarray(10 * np.log10(ratio))
        if self.name == "3gpp":  # TR 38.901, table 7.3-1
            return np.asarray(8 - np.minimum(12 * (azimuth_deg**2 + elevation_deg**2) / 65**2, 30))
        return np.zeros(azimuth_deg.shape)

    def __call__(self, azimuth_deg: Real, elevation_deg: Real) -> Complex:
        """Return the field that it receives from a ray."""
        field = 10 ** (self.gain_db(azimuth_deg, elevation_deg) / 20) + 0j
        if self.table:
            angles, _, phases = np.array(self.table).T
            turn = np.interp((azimuth_deg + 180) % 360 - 180, angles, np.unwrap(phases, period=360))
            field *= np.exp(1j * np.radians(turn))
        return np.asarray(field)

    def power(self, sines: Real) -> Real | float:
        """Return the gain in the plane of the row."""
        if self == Element():
            return 1.0
        return np.asarray(10 ** (self.gain_db(np.degrees(np.arcsin(sines))) / 10))


class Direction(NamedTuple):
    """Where waves come from, as the components of their unit vectors in the plane of the array."""

    horizontal: Real | float  # sin(azimuth)·cos(elevation)
    vertical: Real | float = 0.0  # sin(elevation)

    @classmethod
    def towards(cls, azimuth_rad: Real, elevation_rad: Real) -> "Direction":
        return cls(np.sin(azimuth_rad) * np.cos(elevation_rad), np.sin(elevation_rad))


@dataclass(frozen=True)
class Array:
    """Evenly spaced elements in horizontal rows. Frequencies are ratios to the centre."""

    spacing: float = 1.0  # in half wavelengths at the centre frequency
    element: Element = Element()

    @classmethod
    def spaced(
        cls, spacing_mm: float | None, wavelength_m: float, element: Element, key: str
    ) -> "Array":
        """Return the array with the pitch that a user gave as `key`, or half a wavelength."""
        spacing = 2e-3 * spacing_mm / wavelength_m if spacing_mm else 1.0
        if spacing > _WIDEST:
            raise InputError(
                f"{key} is {spacing_mm:g}, which is {spacing / 2:.3g} wavelengths. Give it in "
                f"millimetres, and up to {_WIDEST // 2} wavelengths."
            )
        return cls(spacing, element)

    def step_rad(self, direction: Direction, frequency_ratio: Real | float) -> Real:
        """Return the phase by which a wave lags from one element to the next."""
        return np.asarray(np.pi * self.spacing * frequency_ratio * direction.horizontal)

    def steering(
        self, direction: Direction, frequency_ratio: Real | float, antennas: int, rows: int = 1
    ) -> Complex:
        """Return the steering vector [antenna, ...] of elements in `rows`, without pattern."""
        turn = np.exp(-1j * self.step_rad(direction, frequency_ratio))
        if rows == 1:
            return _geometric_series(1, turn, antennas)
        turn, down = np.broadcast_arrays(turn, self._row_to_row(direction, frequency_ratio))
        row, column = _geometric_series(1, turn, antennas // rows), _geometric_series(1, down, rows)
        return np.asarray(column[:, None] * row).reshape(antennas, *turn.shape)

    def sum_of_rays(
        self,
        weight: Complex,
        direction: Direction,
        frequency_ratio: float,
        antennas: int,
        rows: int = 1,
    ) -> Complex:
        """Sum weight·steering over rays, from [terminals, rays] to [terminals, antennas].

        A panel's rows differ by one factor, and so do the stretches of a single row. The sum is
        then a small matrix product, and no ray needs its whole steering vector.
        """
        width = math.isqrt(antennas - 1) + 1 if rows == 1 else antennas // rows
        short = self.steering(direction, frequency_ratio, width + 1)
        if rows == 1:
            factors = _geometric_series(weight, short[-1], width)
        else:
            factors = _geometric_series(weight, self._row_to_row(direction, frequency_ratio), rows)
        channels: Complex = factors.transpose(1, 0, 2) @ short[:-1].transpose(1, 2, 0)
        return channels.reshape(len(weight), -1)[:, :antennas]

    def _row_to_row(self, direction: Direction, frequency_ratio: Real | float) -> Complex:
        return np.exp(-1j * self.step_rad(Direction(direction.vertical), frequency_ratio))

    def gain(self, paths: Complex, sines: Real, frequency_ratio: Real | float = 1.0) -> Real:
        """Return the power gain [..., beam, direction] of T[..., beam, antenna].

        Ratios may be [...].
        """
        ratios = np.asarray(frequency_ratio)[..., None]
        steering = self.steering(Direction(sines), ratios, paths.shape[-1])
        return power(paths @ np.moveaxis(steering, 0, -2)) * self.element.power(sines)


def _geometric_series(first: Complex | float, ratio: Complex, count: int) -> Complex:
    terms = np.empty((count, *ratio.shape), complex)
    terms[0] = first
    for index in range(1, count):
        np.multiply(terms[index - 1], ratio, out=terms[index])
    return terms
