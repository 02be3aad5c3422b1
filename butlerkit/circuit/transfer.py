"""The solver's short cut for a matrix whose parts pass most of their power.

The state gives the forward and backward waves a and b on every track, in terms of those at the beam
ports. A part [[R, Tb], [Tf, Q]] changes only the rows of its own tracks, by b′ = Tb⁻¹·(b − R·a) and
a′ = Tf·a + Q·b′. One elimination at the end gives the S-matrix. That is as exact as `kernel`, and
a third of its work, but loses digits where a part blocks. Those matrices are left to `kernel`.

Real and imaginary parts have rows of their own, so that the loops compile to vector instructions.
"""

from typing import Any

import numpy as np

from butlerkit._arrays import Complex, Integers, Mask, Real
from butlerkit._jit import kernel
from butlerkit._jit_fma import fma, plus_product

# Rounding errors grow with the squares of the state's entries, which are about 1 without loss.
_LARGEST_POWER = 100.0
_unsigned: Any = np.uint64  # an index that needs no check for a negative value


@kernel
def _times(a: complex, b: complex) -> complex:
    real = fma(a.real, b.real, -a.imag * b.imag)
    return complex(real, fma(a.real, b.imag, a.imag * b.real))


@kernel
def _plus(total: complex, a: complex, x: complex, b: complex, y: complex) -> complex:
    """Return total + a·x + b·y."""
    total = plus_product(plus_product(total, a, x), b, y)
    return total


@kernel
def _pass_parts(re: Real, im: Real, steps: Integers, four: Complex, two: Complex) -> bool:
    """Take the state through all parts, and return whether none of them blocks."""
    fours, one = 0, np.uint64(1)
    for index in range(len(steps)):
        p, q, low, high = steps[index, 0], steps[index, 1], steps[index, 2], steps[index, 3]
        u, v = p - one, q - one  # rows u and v hold b, and rows p and q hold a
        k = fours if p != q else index - fours
        if p == q:
            through = two[k, 0, 1]
        else:
            through = four[k, 0, 2] * four[k, 1, 3] - four[k, 0, 3] * four[k, 1, 2]
        power = through.real**2 + through.imag**2
        if not power * _LARGEST_POWER > 1:
            return False
        scale = through.conjugate() * (1 / power)
        if p == q:
            r00, t00, q00 = two[k, 0, 0], two[k, 1, 0], two[k, 1, 1]
            for c in range(low, high):
                a0 = complex(re[p, c], im[p, c])
                b0 = _times(scale, plus_product(complex(re[u, c], im[u, c]), -r00, a0))
                a0 = plus_product(_times(t00, a0), q00, b0)
                re[p, c], im[p, c], re[u, c], im[u, c] = a0.real, a0.imag, b0.real, b0.imag
            continue
        fours += 1
        r00, r01, r10, r11 = four[k, 0, 0], four[k, 0, 1], four[k, 1, 0], four[k, 1, 1]
        i00, i01 = four[k, 1, 3] * scale, -four[k, 0, 3] * scale
        i10, i11 = -four[k, 1, 2] * scale, four[k, 0, 2] * scale
        for c in range(low, high):
            a0, a1 = complex(re[p, c], im[p, c]), complex(re[q, c], im[q, c])
            b0 = _plus(complex(re[u, c], im[u, c]), -r00, a0, -r01, a1)
            b1 = _plus(complex(re[v, c], im[v, c]), -r10, a0, -r11, a1)
            b0, b1 = plus_product(_times(i00, b0), i01, b1), plus_product(_times(i10, b0), i11, b1)
            re[u, c], im[u, c], re[v, c], im[v, c] = b0.real, b0.imag, b1.real, b1.imag
        t00, t01, t10, t11 = four[k, 2, 0], four[k, 2, 1], four[k, 3, 0], four[k, 3, 1]
        q00, q01, q10, q11 = four[k, 2, 2], four[k, 2, 3], four[k, 3, 2], four[k, 3, 3]
        for c in range(low, high):
            a0, a1 = complex(re[p, c], im[p, c]), complex(re[q, c], im[q, c])
            b0, b1 = complex(re[u, c], im[u, c]), complex(re[v, c], im[v, c])
            a0, a1 = (
                _plus(plus_product(_times(t00, a0), t01, a1), q00, b0, q01, b1),
                _plus(plus_product(_times(t10, a0), t11, a1), q10, b0, q11, b1),
            )
            re[p, c], im[p, c], re[q, c], im[q, c] = a0.real, a0.imag, a1.real, a1.imag
    powers = np.zeros(len(re))  # of each column, since a single sum would not be vectorised
    for r in range(len(re)):
        for c in range(len(re)):
            powers[c] += re[r, c] ** 2 + im[r, c] ** 2
    return bool(powers.sum() < _LARGEST_POWER * len(re))


@kernel
def _exchange(re: Real, im: Real, pivots: Integers) -> None:
    """Swap each beam port's outgoing wave, an even column, for the backward wave of a track.

    Gauss–Jordan steps take the largest pivot left in each column, and `pivots` keeps their rows.
    """
    count = _unsigned(len(re))
    row_re, row_im = np.empty(count), np.empty(count)
    for k in range(len(pivots)):
        pivots[k] = 2 * k
    for k in range(len(pivots)):
        column, best, most = _unsigned(2 * k), k, 0.0
        for place in range(k, len(pivots)):
            power = re[pivots[place], column] ** 2 + im[pivots[place], column] ** 2
            if power > most:
                best, most = place, power
        row = pivots[best]
        pivots[best], pivots[k] = pivots[k], row
        scale = complex(-re[row, column], im[row, column]) * (1 / most)
        re[row, column], im[row, column] = -1.0, 0.0
        for c in range(count):
            entry = scale * complex(re[row, c], im[row, c])
            row_re[c], row_im[c] = entry.real, entry.imag
            re[row, c] = im[row, c] = 0.0
        re[row, column] = 1.0
        for r in range(count):
            x, y = re[r, column], im[r, column]
            for c in range(count):
                re[r, c] = fma(x, row_re[c], fma(-y, row_im[c], re[r, c]))
                im[r, c] = fma(x, row_im[c], fma(y, row_re[c], im[r, c]))
            swapped = complex(x, y) * -scale
            re[r, column], im[r, column] = swapped.real, swapped.imag


@kernel
def connect_clear(
    steps: Integers, ports: Integers, four: Complex, two: Complex, result: Complex, done: Mask
) -> None:
    """Fill `result` where no part blocks, and mark those trials and frequencies as `done`."""
    count, size = ports.size, ports.size // 2
    re, im = np.empty((count, count)), np.empty((count, count))
    pivots, rows, columns = np.empty(size, np.uint64), ports.copy(), ports.copy()
    for trial in range(result.shape[0]):
        for point in range(result.shape[1]):
            re.fill(0.0)
            im.fill(0.0)
            for r in range(count):
                re[r, r] = 1.0
            fours = four[trial % four.shape[0], point % four.shape[1]]
            twos = two[trial % two.shape[0], point % two.shape[1]]
            if not _pass_parts(re, im, steps, fours, twos):
                continue
            _exchange(re, im, pivots)
            for k in range(size):
                rows[k], columns[k] = pivots[k], 2 * k + 1
                for antenna in range(size, count):
                    if ports[antenna] == pivots[k] + _unsigned(1):
                        columns[antenna] = 2 * k
            for r in range(_unsigned(count)):
                for c in range(_unsigned(count)):
                    row, column = rows[r], columns[c]
                    result[trial, point, r, c] = complex(re[row, column], im[row, column])
            done[trial, point] = True
