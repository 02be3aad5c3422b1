"""Measured S-parameters, with where they came from and what was done to them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from butlerkit._arrays import Complex, Integers, Mask, Real
from butlerkit._errors import InputError
from butlerkit._wording import ghz, listed, span

# Frequencies this close are the same one, written with other units or fewer digits.
ROUNDING = 1e-9
COARSE_DEG = 135.0
_STRONG = 0.1


def interpolate(grid_hz: Real, s: Complex, frequency_hz: Real) -> tuple[Complex, Mask]:
    """Return S at frequencies inside the grid, and where the grid is too coarse for that.

    It is too coarse where a strong path turns so far in one step that its direction is in doubt.
    """
    upper = np.minimum(np.searchsorted(grid_hz, frequency_hz), len(grid_hz) - 1)
    lower = np.maximum(upper - 1, 0)
    nearest = np.where(grid_hz[upper] - frequency_hz < frequency_hz - grid_hz[lower], upper, lower)
    result = s[nearest].astype(complex, copy=False)
    coarse = np.zeros(len(frequency_hz), dtype=bool)
    between = (np.abs(grid_hz[nearest] - frequency_hz) > ROUNDING * frequency_hz) & (lower < upper)
    lower, upper = lower[between], upper[between]
    share = (frequency_hz[between] - grid_hz[lower]) / (grid_hz[upper] - grid_hz[lower])
    share = share[:, None, None]

    start, end = s[lower], s[upper]
    start_size, end_size = np.abs(start), np.abs(end)
    turn = np.angle(end * start.conj())
    polar = (start_size + share * (end_size - start_size)) * np.exp(
        1j * (np.angle(start) + share * turn)
    )
    # At a null the phase jumps because the trace passes the origin, not because it circles it.
    smaller = np.minimum(start_size, end_size)
    falls = (np.abs(s[np.maximum(lower - 1, 0)]) > 1.3 * start_size) | (lower == 0)[:, None, None]
    last = len(s) - 1
    rises = (np.abs(s[np.minimum(upper + 1, last)]) > 1.3 * end_size) | (upper == last)[
        :, None, None
    ]
    null = (smaller < 1e-9) | ((np.abs(turn) > np.pi / 2) & falls & rises & (last > 1))
    result[between] = np.where(null, start + share * (end - start), polar)

    paths = ~np.eye(s.shape[-1], dtype=bool)
    doubtful = (np.abs(turn) > np.deg2rad(COARSE_DEG)) & (smaller > _STRONG) & ~null & paths
    coarse[between] = doubtful.any(axis=(1, 2))
    return result, coarse


@dataclass(frozen=True, eq=False)
class Measurement:
    """This holds S-parameters `s[frequency, out, in]` over rising frequencies.

    `known[out, in]` marks the entries that the source really held; the others hold assumed
    values. `warnings` tells every repair, assumption, gap and disagreement. `likely_causes` repeats
    those that could explain impossible data, and `errors` those that rule out a simulation.
    """

    name: str
    frequency_hz: Real
    s: Complex
    known: Mask
    reference_ohm: Complex  # [frequency, port]
    waves: str = "power"  # scikit-rf's name for the wave definition
    files: tuple[Path, ...] = ()
    state: str = ""  # which of its file's states it is
    filler: str = "zeros"  # what the file has for an unmeasured entry; empty if it has nothing
    has_phase: bool = True  # False for a table of magnitudes, whose phases are 0 here
    warnings: tuple[str, ...] = ()
    likely_causes: tuple[str, ...] = ()
    errors: tuple[str, ...] = ()

    @property
    def reference_range_ohm(self) -> tuple[float, float]:
        size = np.abs(self.reference_ohm)
        return float(size.min()), float(size.max())

    @property
    def port_count(self) -> int:
        return len(self.known)

    @property
    def covered(self) -> Mask:
        """Return the entries that are known, or follow from a known one by reciprocity."""
        return np.asarray(self.known | self.known.T)

    def at(self, frequency_hz: ArrayLike, *, what: str = "center_ghz") -> Complex:
        """Return S[frequency, out, in] at these frequencies.

        `what` is the key that asks for them.
        """
        wanted_hz = self.within_range(frequency_hz, what=what)
        s, coarse = interpolate(self.frequency_hz, self.s, wanted_hz)
        if coarse.any():
            upper = np.searchsorted(self.frequency_hz, wanted_hz[coarse][0])
            low_hz, high_hz = self.frequency_hz[upper - 1 : upper + 1]
            raise InputError(
                f"{self.name} is too coarse to interpolate for {what}: a path turns by more than "
                f"{COARSE_DEG:g}° between its points at {ghz(low_hz)} and {ghz(high_hz)}. Export "
                "more points, or take the cables' delay off with extension_delay_ps."
            )
        return s

    def within_range(self, frequency_hz: ArrayLike, *, what: str) -> Real:
        """Return the frequencies as an array, and refuse any outside the measured range.

        A frequency that is past an edge only by rounding is moved onto that edge.
        """
        wanted_hz = np.asarray(frequency_hz, dtype=float).ravel()
        low_hz, high_hz = self.frequency_hz[0], self.frequency_hz[-1]
        inside = (wanted_hz >= low_hz * (1 - ROUNDING)) & (wanted_hz <= high_hz * (1 + ROUNDING))
        if not inside.all():
            low, high = wanted_hz.min() / 1e9, wanted_hz.max() / 1e9
            asked = f"is {low:.10g}" if low == high else f"spans {low:.10g}–{high:.10g}"
            only = "only " if low_hz == high_hz else ""
            unit = ""
            for factor in (1e3, 1e6, 1e9, 1e-3, 1e-6, 1e-9):
                if low_hz * factor <= low * 1e9 and high * 1e9 <= high_hz * factor < 20e9 * high:
                    unit = (
                        f" If its frequencies should be {max(factor, 1 / factor):,.0f} times "
                        f"{'higher' if factor > 1 else 'lower'}, correct its unit with option_line."
                    )
            raise InputError(
                f"{self.name} covers {only}{span(low_hz, high_hz)}, but {what} {asked}. "
                f"Set {what} within the file's range.{unit}"
            )
        return np.asarray(np.clip(wanted_hz, low_hz, high_hz))

    def with_warnings(self, *warnings: str) -> "Measurement":
        return replace(self, warnings=tuple(dict.fromkeys(self.warnings + warnings)))

    def with_likely_causes(self, *causes: str) -> "Measurement":
        return replace(self.with_warnings(*causes), likely_causes=self.likely_causes + causes)

    def at_points(self, points: Mask | Integers | slice) -> "Measurement":
        """Return this network at some of its own frequencies."""
        frequency_hz, reference_ohm = self.frequency_hz[points], self.reference_ohm[points]
        return replace(
            self, frequency_hz=frequency_hz, s=self.s[points], reference_ohm=reference_ohm
        )

    def reordered(self, order: Sequence[int]) -> "Measurement":
        """Return this network with its ports, counted from 0, in the given order."""
        rows, columns = np.ix_(order, order)
        s, known = self.s[:, rows, columns], self.known[rows, columns]
        return replace(self, s=s, known=known, reference_ohm=self.reference_ohm[:, order])

    def port_indices(self, ports: Sequence[int], count: int, key: str) -> list[int]:
        """Check a user's list of `count` different ports, and return them counted from 0."""
        valid = range(1, self.port_count + 1)
        if len(ports) != count or any(p not in valid for p in ports) or len(set(ports)) != count:
            raise InputError(
                f"{key} is {list(ports)}, but {self.name} needs {count} different ports there. "
                f"Choose from {listed(valid) if len(valid) < 5 else f'1 to {len(valid)}'}."
            )
        return [int(port) - 1 for port in ports]
