"""The search of `lobes`, compiled for the many matrices of a study with isotropic elements.

It takes the same steps as `lobes._Grid`, one beam at a time, and agrees with it to rounding.
"""

import math
from typing import Any

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._jit import kernel, kernel_step
from butlerkit._jit_fma import plus_product

# A long loop counts with an unsigned index, which spares Numba the check for a negative one.
_signed: Any = np.int64


@kernel
def _turn(angle_rad: float) -> complex:
    return complex(math.cos(angle_rad), -math.sin(angle_rad))


@kernel
def _power(wave: complex) -> float:
    return wave.real**2 + wave.imag**2


@kernel
def _vertex(before: float, at: float, after: float, reach: float) -> tuple[float, float]:
    slope, bend = (after - before) / 2, 2 * at - before - after
    shift = min(max(slope / max(bend, 1e-12 * at + 1e-300), -reach), reach)
    return shift, at + slope * shift - bend * shift**2 / 2


@kernel_step
def _top(
    paths: Complex,
    gains: Real,
    sines: Real,
    beam: int,
    index: int,
    reach_rad: float,
    aside: complex,
) -> tuple[float, float]:
    """Return the sine and the gain of the maximum near a point of the grid.

    `aside` is the `_turn` for a sixteenth of the grid's step.
    """
    step, start = sines[1] - sines[0], sines[index]
    if 0 < index < len(sines) - 1:
        before, at, after = gains[beam, index - 1], gains[beam, index], gains[beam, index + 1]
        start += step * _vertex(before, at, after, 1.0)[0]
    step /= 16
    start = min(max(start, step - 1), 1 - step)
    turn = _turn(reach_rad * start)
    below, above = turn * aside.conjugate(), turn * aside
    first = middle = last = 0j
    for antenna in range(paths.shape[1] - 1, -1, -1):
        path = paths[beam, antenna]
        first, last = plus_product(path, first, below), plus_product(path, last, above)
        middle = plus_product(path, middle, turn)
    reach = min((1 - abs(start)) / step, 8.0)
    shift, gain = _vertex(_power(first), _power(middle), _power(last), reach)
    return min(max(start + shift * step, -1.0), 1.0), gain


@kernel_step
def _is_top(gains: Real, beam: int, index: int) -> bool:
    if index > 0 and gains[beam, index] <= gains[beam, index - 1]:
        return False
    return not (index < gains.shape[1] - 1 and gains[beam, index + 1] > gains[beam, index])


@kernel_step
def _side_lobe(gains: Real, beam: int, start: int, stop: int, way: int) -> tuple[int, int]:
    """Return the places of the nearest and the highest top on one side, or -1 if it has none."""
    nearest = start
    while (stop - nearest) * way > 0 and not _is_top(gains, beam, nearest):
        nearest += way
    if (stop - nearest) * way <= 0:
        return -1, -1
    highest, most = nearest, gains[beam, nearest]
    low, high = (nearest, stop) if way > 0 else (0, nearest)
    for place in range(np.uint64(low), np.uint64(high)):
        if gains[beam, place] > most and _is_top(gains, beam, _signed(place)):
            highest, most = _signed(place), gains[beam, place]
    return nearest, highest


@kernel_step
def _crossover(
    paths: Complex, gains: Real, sines: Real, beams: tuple[int, int], near: int, reach_rad: float
) -> float:
    """Return the gain at which two beams meet, next to the point `near` of the grid."""
    one, two = beams
    first, second = math.sqrt(gains[one, near]), math.sqrt(gains[two, near])
    other = min(max(near + (1 if first > second else -1), 0), len(sines) - 1)
    slope = math.sqrt(gains[one, other]) - first
    gap, closing = first - second, math.sqrt(gains[two, other]) - second - slope
    if gap * (gap - closing) > 0 or closing == 0:
        return min(first, second) ** 2
    share = 0.0
    for _ in range(2):
        share = min(max(share + (first - second) / closing, 0.0), 1.0)
        turn = _turn(reach_rad * (sines[near] + share * (sines[other] - sines[near])))
        wave = next_wave = 0j
        for antenna in range(paths.shape[1] - 1, -1, -1):
            wave = plus_product(paths[one, antenna], wave, turn)
            next_wave = plus_product(paths[two, antenna], next_wave, turn)
        first, second = math.sqrt(_power(wave)), math.sqrt(_power(next_wave))
    return (first + slope * (first - second) / closing) ** 2


@kernel
def search(
    paths: Complex, sums: Real, sines: Real, steps_rad: Real, reaches_rad: Real, found: Real
) -> None:
    """Search the patterns of paths[matrix, beam, antenna], and fill found[:, matrix, beam].

    sums[matrix, beam, real or imaginary part, term, sine] are the paths times the two terms of the
    steering vector, real and imaginary, for the sines from 0 up. The rows of `found` start as NaN.
    They are the peak's sine and gain, the gains of the first side lobe, of the crossover and of the
    highest side lobe, and the peak gain of the beam that is crossed.
    """
    beams, points, middle = paths.shape[1], len(sines), np.uint64(len(sines) // 2)
    gains, peaks, order = np.empty((beams, points)), np.empty(beams, np.int64), np.arange(beams)
    mirrored = np.empty(sums.shape[-1])  # a loop that filled both halves would not use vectors
    for matrix in range(len(paths)):
        own, reach_rad = paths[matrix], reaches_rad[matrix]
        clear = math.ceil(math.pi / own.shape[1] / reach_rad / (sines[1] - sines[0]))
        aside = _turn(reach_rad * ((sines[1] - sines[0]) / 16))
        for beam in range(beams):
            for k in range(np.uint64(sums.shape[-1])):
                a, b = sums[matrix, beam, 0, 0, k], sums[matrix, beam, 0, 1, k]
                c, d = sums[matrix, beam, 1, 0, k], sums[matrix, beam, 1, 1, k]
                gains[beam, middle + k] = (a - d) ** 2 + (c + b) ** 2
                mirrored[k] = (a + d) ** 2 + (c - b) ** 2
            for k in range(np.uint64(sums.shape[-1])):
                gains[beam, middle - k] = mirrored[k]
            low = (steps_rad[beam] - math.pi) / reach_rad
            high = (steps_rad[beam] + math.pi) / reach_rad
            peak, most = 0, 0.0
            for point in range(np.uint64(points)):
                if gains[beam, point] > most and low <= sines[point] <= high:
                    peak, most = _signed(point), gains[beam, point]
            peaks[beam] = peak
            sine, gain = _top(own, gains, sines, beam, peak, reach_rad, aside)
            found[0, matrix, beam], found[1, matrix, beam] = sine, gain
            left, highest = _side_lobe(gains, beam, peak - clear - 1, -1, -1)
            right, rival = _side_lobe(gains, beam, peak + clear + 1, points, 1)
            if highest < 0 or (rival >= 0 and gains[beam, rival] > gains[beam, highest]):
                highest = rival
            if highest < 0:
                continue
            level = -math.inf
            for side in (left, right):
                if side >= 0:
                    level = max(level, _top(own, gains, sines, beam, side, reach_rad, aside)[1])
            found[2, matrix, beam] = level
            if highest != left and highest != right:
                level = max(level, _top(own, gains, sines, beam, highest, reach_rad, aside)[1])
            found[4, matrix, beam] = level
        # A stable insertion sort compiles much faster than NumPy's `argsort`.
        for beam in range(beams):
            place = beam
            while place and peaks[order[place - 1]] > peaks[beam]:
                order[place] = order[place - 1]
                place -= 1
            order[place] = beam
        for place in range(beams - 1):
            one, two = order[place], order[place + 1]
            near, most = 0, 0.0
            for index in range(peaks[one], peaks[two] + 1):
                both = min(gains[one, index], gains[two, index])
                if both > most:
                    near, most = index, both
            found[3, matrix, one] = _crossover(own, gains, sines, (one, two), near, reach_rad)
            found[5, matrix, one] = found[1, matrix, two]
