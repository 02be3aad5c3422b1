"""Microstrip's discontinuities: the T-junction and the mitred bend.

The T is Hammerstad's (Computer-aided design of microstrip couplers with accurate discontinuity
models, IEEE MTT-S 1981), in the form that Qucs documents.
"""

from typing import NamedTuple

import numpy as np

from butlerkit._arrays import Real

FREE_SPACE_OHM = 376.73
# A bend's outer corner is cut off over this share of its diagonal. The bend then acts shorter than
# its centre line by this many widths, as openEMS finds for a 50 ohm line.
MITRE = 0.55
BEND_SHORTENING = 0.58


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
