"""Microstrip's discontinuities: the T-junction and the mitred bend.

The T is Hammerstad's (Computer-aided design of microstrip couplers with accurate discontinuity
models, IEEE MTT-S 1981), in the form that Qucs documents. Its corrections, its radiation and the
bend are fitted to openEMS by benchmarks/junctions.py.
"""

from typing import NamedTuple

import numpy as np

from butlerkit._arrays import Real

FREE_SPACE_OHM = 376.73
MITRE = 0.55  # the share of its diagonal over which a bend's outer corner is cut off
# The weights of the terms in `microstrip_tee` and `bend_shortening`.
FITTED = {
    "main": (-0.088, 0.052, -0.059, 0.261),
    "side": (0.159, -0.112, 0.036, -0.207, -0.164, 0.557),
    "turns": (-0.429, -0.082, -0.645, 5.001),
    "susceptance": (2.082,),
    "radiation": (0.379, 1.073),
    "bend": (0.535, 0.19, -1.5),
}


class Arm(NamedTuple):
    impedance_ohm: Real
    permittivity: Real  # effective
    wavelength_m: Real

    def plate_width_m(self, height_m: Real) -> Real:
        """Return the width of the parallel plates that have a line's impedance."""
        return np.asarray(
            FREE_SPACE_OHM * height_m / (self.impedance_ohm * np.sqrt(self.permittivity))
        )


class Tee(NamedTuple):
    """Seen from main arm a, the junction is Ya = Ta²·(Yb/Tb² + Ys + jB)."""

    shifts_m: tuple[Real, Real, Real]  # by which the arms a, b and s act shorter than drawn
    turns: tuple[Real, Real, Real]
    susceptance_s: Real
    margin: Real  # falls from 1 on a thin substrate to 0 where the model fails
    radiation_ohm: Real | float = 0.0  # in series with the side arm


def tee(a: Arm, b: Arm, side: Arm, height_m: Real, permittivity: Real, frequency_hz: Real) -> Tee:
    """Join the main arms `a` and `b` with a side arm. Past the model's end, B stays at 0."""
    width_a, width_b, width_s = (arm.plate_width_m(height_m) for arm in (a, b, side))
    ratios = [arm.impedance_ohm / side.impedance_ohm for arm in (a, b)]
    # The frequency against each main arm's first cut-off.
    cutoffs = [frequency_hz * height_m / (0.4e6 * arm.impedance_ohm) for arm in (a, b)]
    r, q = np.sqrt(ratios[0] * ratios[1]), cutoffs[0] * cutoffs[1]
    margins = [1 - 2 * ratio * x**2 for ratio, x in zip(ratios, cutoffs, strict=True)]
    shift_a, shift_b = (0.055 * width_s * k * m for k, m in zip(ratios, margins, strict=True))
    inner = 0.05 + 0.7 * np.exp(-1.6 * r) + 0.25 * r * q - 0.17 * np.log(r)
    shift_s = np.sqrt(width_a * width_b) * (0.5 - r * inner)
    squares = [
        1 - np.pi * x**2 * (ratio**2 / 12 + (0.5 - shift_s / width) ** 2)
        for ratio, x, width in zip(ratios, cutoffs, (width_a, width_b), strict=True)
    ]
    turns_a, turns_b = (np.sqrt(np.maximum(square, 0.01)) for square in squares)
    shape = 1 + 0.9 * np.log(r) + 4.5 * r * q - 4.4 * np.exp(-1.3 * r)
    shape -= 20 * (side.impedance_ohm / FREE_SPACE_OHM) ** 2
    areas = width_a * width_b / (a.wavelength_m * b.wavelength_m)
    areas = areas * np.maximum(shift_a, 0) * np.maximum(shift_b, 0)
    susceptance = 5.5 * (1 + 2 / permittivity) * np.sqrt(areas) * shape
    return Tee(
        (shift_a, shift_b, shift_s),
        (turns_a, turns_b, np.ones(1)),
        susceptance / (width_s * side.impedance_ohm * turns_a * turns_b),
        np.minimum(np.minimum(*margins), np.minimum(*squares)),
    )


def microstrip_tee(
    a: Arm, b: Arm, side: Arm, height_m: Real, permittivity: Real, frequency_hz: Real
) -> Tee:
    """Return Hammerstad's T with the corrections and the radiation that openEMS finds.

    They are fitted to whole hybrids and crossovers, so they hold some coupling between arms too.
    """
    plain = tee(a, b, side, height_m, permittivity, frequency_hz)
    width_a, width_b, width_s = (arm.plate_width_m(height_m) for arm in (a, b, side))
    width = np.sqrt(width_a * width_b)
    r = np.sqrt(a.impedance_ohm * b.impedance_ohm) / side.impedance_ohm
    log_r, step, fringe = np.log(r), np.log(a.impedance_ohm / b.impedance_ohm), height_m / width
    # What grows with the square of the frequency levels off, and so stays bounded in a wide sweep.
    q = 4 * width**2 / (a.wavelength_m * b.wavelength_m)
    levelling = 1 / (1 + 1.5 * q)
    q = q * levelling
    more_m = (
        *(width_s * _fitted("main", fringe * r, log_r, own, q) for own in (step, -step)),
        width * _fitted("side", 1.0, r, 1 / permittivity, fringe, q, q * log_r),
    )
    shift_a, shift_b, shift_s = map(np.add, plain.shifts_m, more_m)
    factor = 1 + q * _fitted("turns", 1 / permittivity, log_r, q, q * abs(step))
    patch_s = 2 * np.pi * width / (side.wavelength_m * side.impedance_ohm)
    # Lewin's form: a discontinuity radiates as a resistance of 60 (k0 h)² times a shape factor.
    lewin_ohm = 60 * (2 * np.pi * height_m / side.wavelength_m) ** 2 / side.permittivity
    return plain._replace(
        shifts_m=(shift_a, shift_b, shift_s),
        turns=(factor * plain.turns[0], factor * plain.turns[1], plain.turns[2]),
        susceptance_s=plain.susceptance_s + patch_s * _fitted("susceptance", q * abs(step)),
        radiation_ohm=lewin_ohm * levelling * _fitted("radiation", 1.0, 1 / permittivity),
    )


def bend_shortening(width_mm: float, height_mm: float, wavelength_mm: float) -> float:
    """Return by how many widths a mitred right angle acts shorter than its centre line."""
    return float(_fitted("bend", 1.0, height_mm / width_mm, width_mm / wavelength_mm))


def _fitted(name: str, *terms: Real | float) -> Real:
    return np.asarray(sum(w * term for w, term in zip(FITTED[name], terms, strict=True)))
