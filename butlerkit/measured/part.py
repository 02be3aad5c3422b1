"""A measurement whose ports have their roles, and the blocks of its S-matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Mask
from butlerkit.io.networks.measurement import Measurement
from butlerkit.metrics import steered, transmission

MATRIX_KINDS = ("butler", "hadamard")


@dataclass(frozen=True, eq=False)
class MeasuredPart:
    """This is a measurement whose ports are in the standard order of its kind.

    `kind` is "quadrature", "180", "crossover", "two-port", "antennas", "butler", "hadamard",
    "other" for any other beamformer, or another name for a device that keeps the file's order.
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
        """Return a matrix's intended T[beam, antenna], for the beams that were measured."""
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
        """Make a part from the file's ports, counted from 0, in the order of its kind."""
        ports = tuple(int(index) + 1 for index in order)
        return cls(m.reordered(order), kind, ports, tuple(map(float, steps_deg)))


def reflections(covered: Mask) -> Mask:
    return np.asarray(covered & np.eye(len(covered), dtype=bool))


def leaks(covered: Mask) -> Mask:
    """Return the paths between two ports of the same side."""
    side = np.arange(len(covered)) < len(covered) // 2
    return np.asarray(covered & (side[:, None] == side) & ~reflections(covered))


def forward(s: Complex) -> Complex:
    """Return the block [out, in] from the inputs to the outputs."""
    half = s.shape[-1] // 2
    return s[..., half:, :half]


def driven_paths(s: Complex) -> Complex:
    """Return T[input, output] as the figures take it, for a device driven at its inputs."""
    return transmission(s.mT)


def by_symmetry(s: Complex, covered: Mask) -> tuple[Complex, Mask]:
    """Fill a 4-port [in1, in2, out1, out2] from its mirror images, and say what was filled."""
    result, filled = s.copy(), covered.copy()
    for mirror in ([1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]):
        rows, columns = np.ix_(mirror, mirror)
        take = ~filled & covered[rows, columns]
        result[:, take] = s[:, rows, columns][:, take]
        filled |= take
    return result, filled
