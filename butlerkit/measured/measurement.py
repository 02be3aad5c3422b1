"""What the rest of butlerkit receives: a network over frequency, and a part with port roles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from butlerkit._arrays import Complex, Mask, Real
from butlerkit._errors import InputError
from butlerkit._wording import ghz, listed, span
from butlerkit.measured.interpolation import COARSE_DEG, ROUNDING, interpolate
from butlerkit.metrics import steered

MATRIX_KINDS = ("butler", "hadamard")


@dataclass(frozen=True, eq=False)
class Measurement:
    """S-parameters `s[frequency, out, in]` over rising frequencies.

    `known[out, in]` marks the entries that the source really held; the others hold assumed
    values. `notes` tells every repair, assumption, gap and disagreement. `suspects` repeats the
    notes that could explain impossible data, and `conflicts` those that rule out a simulation.
    `reference_ohm` is the lowest and highest magnitude of the impedance to which `s` is referred.
    """

    name: str
    frequency_hz: Real
    s: Complex
    known: Mask
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    suspects: tuple[str, ...] = ()
    conflicts: tuple[str, ...] = ()
    reference_ohm: tuple[float, float] = (50.0, 50.0)
    has_phase: bool = True  # False for a table of magnitudes, whose phases are 0 here
    state: str = ""  # which of its file's states it is

    @property
    def port_count(self) -> int:
        return len(self.known)

    @property
    def covered(self) -> Mask:
        """The entries that are known, or follow from a known one by reciprocity."""
        return np.asarray(self.known | self.known.T)

    def at(self, frequency_hz: ArrayLike, *, what: str = "center_ghz") -> Complex:
        """S at these frequencies, [frequency, out, in]. `what` is the key that asked for them."""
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
        """The frequencies as an array, with rounding past the edges taken off. Refuses more."""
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

    def noting(self, *notes: str) -> "Measurement":
        return replace(self, notes=tuple(dict.fromkeys(self.notes + notes)))

    def reordered(self, order: Sequence[int]) -> "Measurement":
        """The same network with its ports, counted from 0, in this order."""
        rows, columns = np.ix_(order, order)
        return replace(self, s=self.s[:, rows, columns], known=self.known[rows, columns])

    def port_indices(self, ports: Sequence[int], count: int, key: str) -> list[int]:
        """A user's list of `count` different ports, counted from 0."""
        valid = range(1, self.port_count + 1)
        if len(ports) != count or any(p not in valid for p in ports) or len(set(ports)) != count:
            raise InputError(
                f"{key} is {list(ports)}, but {self.name} needs {count} different ports there. "
                f"Choose from {listed(valid) if len(valid) < 5 else f'1 to {len(valid)}'}."
            )
        return [int(port) - 1 for port in ports]


@dataclass(frozen=True, eq=False)
class MeasuredPart:
    """A measurement whose ports are in the standard order of its kind.

    `kind` is "quadrature", "180", "crossover", "two-port", "antennas", "butler" or "hadamard".
    `ports` gives the file's port, from 1, at each place. `steps_deg` is each beam's ideal phase
    step; if some beams were not measured, they come last and have none. `signs` is a Hadamard
    network's ±1 by beam and antenna.
    """

    data: Measurement
    kind: str
    ports: tuple[int, ...]
    steps_deg: tuple[float, ...] = ()
    signs: tuple[tuple[int, ...], ...] = ()

    @property
    def ideal(self) -> Complex:
        """A matrix's intended T[beam, antenna], for the beams that were measured."""
        size = (
            len(self.ports) - len(self.steps_deg) if self.kind == "other" else len(self.ports) // 2
        )
        return (
            np.array(self.signs, complex) / size**0.5
            if self.signs
            else steered(self.steps_deg, size)
        )

    @classmethod
    def of(
        cls, m: Measurement, kind: str, order: Sequence[int], steps_deg: Sequence[float] = ()
    ) -> "MeasuredPart":
        """From the file's ports, counted from 0, in the kind's order."""
        ports = tuple(int(index) + 1 for index in order)
        return cls(m.reordered(order), kind, ports, tuple(map(float, steps_deg)))
