"""Parts made of transmission lines that meet in ideal junctions.

A medium turns a designed line (impedance, electrical length at the centre frequency) into the line
that results: its impedance and its propagation γ·l. Impedances are relative to the system's. All
arguments broadcast.
"""

from collections.abc import Callable

import numpy as np

from butlerkit._arrays import Complex, Real, from_entries
from butlerkit.circuit.solver import cascade

RING_IMPEDANCE = 2**0.5
BRANCH_LINE_DELAY_DEG = 90.0
CROSSOVER_DELAY_DEG = 270.0
CROSSOVER_SLOPE_DEG = 180 * (1 + 2**0.5)  # the length of a line with the same group delay

Line = tuple[Real, Complex]
Medium = Callable[[Real | float, Real | float], Line]


def lossless_medium(frequency_ratio: Real) -> Medium:
    """Ideal TEM lines at f/f0."""

    def line(impedance: Real | float, length_deg: Real | float) -> Line:
        return np.asarray(impedance), 1j * np.radians(length_deg) * frequency_ratio

    return line


def branch_line_impedances(coupled: Real | float) -> tuple[Real, Real]:
    """The series and shunt arms that couple this share of the power."""
    series = np.sqrt(1 - np.asarray(coupled))
    return series, series / np.sqrt(coupled)


def branch_line(medium: Medium, *, coupled: Real | float = 0.5) -> Complex:
    """Four quarter-wave arms.

    in 1 ──┬────┬── out 1
    in 2 ──┴────┴── out 2
    """
    series, shunt = (medium(impedance, 90.0) for impedance in branch_line_impedances(coupled))
    return _ring(shunt, series, series)


def rat_race(medium: Medium) -> Complex:
    """A ring of 1.5 wavelengths; the ports are [sum, difference, out 1, out 2].

    sum   ──┬── λ/4 ──┬── out 1
    out 2 ──┴─ 3λ/4 ──┴── difference
    """
    quarter = medium(RING_IMPEDANCE, 90.0)
    return _reordered(_ring(quarter, quarter, medium(RING_IMPEDANCE, 270.0)), [0, 3, 2, 1])


def two_hybrid_crossover(medium: Medium) -> Complex:
    """Two branch-lines in a row; the ports are [a in, b in, a out, b out]."""
    hybrid = branch_line(medium)
    return _reordered(cascade(hybrid, hybrid), [0, 1, 3, 2])


def delay_line(medium: Medium, *, length_deg: Real) -> Complex:
    """in ────── out"""
    return _line(medium(1.0, length_deg))


def schiffman_sections(lag_deg: Real, longest_lag_deg: Real) -> tuple[Real, Real]:
    """How many C-sections a line gets, and their even-mode impedance.

    A quarter-wave C-section always delays by 180°, but its phase slope grows with its coupling.
    The short lines of a column get the slope that they lack against the longest. Each section makes
    up 90° at most, since tighter coupling is hard to etch.
    """
    sections = np.maximum(np.ceil(longest_lag_deg / 90 - 1e-9), 1)
    return sections, 1 + (longest_lag_deg - lag_deg) / (180 * sections)


def schiffman(medium: Medium, *, length_deg: Real, sections: Real, even_ratio: Real) -> Complex:
    """A plain line, then C-sections whose two modes travel at the plain line's speed.

    in ──────┐ ┌── out
             └─┘
    """
    impedance, propagation = medium(1.0, 90.0)
    sinh, cosh = np.sinh(propagation), np.cosh(propagation)
    even = (impedance * even_ratio * cosh - sinh) / (impedance * even_ratio * cosh + sinh)
    odd = (impedance * sinh - even_ratio * cosh) / (impedance * sinh + even_ratio * cosh)
    section = symmetric_two_port((even + odd) / 2, (even - odd) / 2)
    through = symmetric_two_port(0.0, 1.0)
    chain = [
        np.where((sections > index)[..., None, None], section, through)
        for index in range(int(sections.max()))
    ]
    return cascade(delay_line(medium, length_deg=length_deg), *chain)


def symmetric_two_port(reflection: Complex | float, transmission: Complex | float) -> Complex:
    return from_entries([[reflection, transmission], [transmission, reflection]])


def matched(transmission: Complex) -> Complex:
    """The reciprocal, matched network with this transmission [out, in]."""
    lines = transmission.shape[-1]
    s = np.zeros((*transmission.shape[:-2], 2 * lines, 2 * lines), complex)
    s[..., lines:, :lines], s[..., :lines, lines:] = transmission, transmission.swapaxes(-1, -2)
    return s


def _line(line: Line) -> Complex:
    z, propagation = line
    sinh = np.sinh(propagation)
    denominator = 2 * z * np.cosh(propagation) + (z**2 + 1) * sinh
    return symmetric_two_port((z**2 - 1) * sinh / denominator, 2 * z / denominator)


def _ring(shunt: Line, top: Line, bottom: Line) -> Complex:
    """Ports [top left, bottom left, top right, bottom right]."""
    z, propagation = shunt
    sinh, cosh = np.sinh(propagation), np.cosh(propagation)
    scale = 2 * z / ((4 * z**2 + 1) * sinh + 4 * z * cosh)
    # The voltages at a shunt arm's two nodes, each of which also meets two matched ports.
    voltages = symmetric_two_port(scale * (2 * z * sinh + cosh), scale)
    arm = np.tile(voltages, (2, 2)) - np.eye(4)
    upper, lower = np.broadcast_arrays(_line(top), _line(bottom))
    series = np.zeros((*upper.shape[:-2], 4, 4), complex)
    series[..., 0::2, 0::2], series[..., 1::2, 1::2] = upper, lower
    return cascade(arm, series, arm)


def _reordered(s: Complex, ports: list[int]) -> Complex:
    return s[..., ports, :][..., ports]
