"""The solver's compiled inner loop: attach one part after another to a growing 2N-port.

With K the state's reflection at the open ends that a part joins, and the part's blocks
[[R, Tb], [Tf, Q]], the bounces between them sum to X = (I − R·K)⁻¹. Every other entry of the
state then changes by a rank-two (or rank-one) term. Reciprocity is not assumed.

Real and imaginary parts are stored apart, and indices are unsigned, so that the row updates
compile to vector instructions. A 2×2 block is the tuple (m00, m01, m10, m11).
"""

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._jit import kernel

Block = tuple[complex, complex, complex, complex]


@kernel
def _product(a: Block, b: Block) -> Block:
    return (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


@kernel
def _reciprocal(value: complex) -> complex:
    # A lossless cavity that nothing leaks into adds nothing.
    power = value.real**2 + value.imag**2
    return value.conjugate() * (1.0 / power) if power > 1e-60 else 0j


@kernel
def _block(part: Complex, row: int, column: int) -> Block:
    return (
        part[row, column],
        part[row, column + 1],
        part[row + 1, column],
        part[row + 1, column + 1],
    )


@kernel
def _attach_four_port(re: Real, im: Real, rows: Real, step: Integers, part: Complex) -> None:
    p, q, low, high = step[0], step[1], step[2], step[3]
    k = (
        complex(re[p, p], im[p, p]),
        complex(re[p, q], im[p, q]),
        complex(re[q, p], im[q, p]),
        complex(re[q, q], im[q, q]),
    )
    reflection, forward = _block(part, 0, 0), _block(part, 2, 0)
    loop = _product(reflection, k)
    scale = _reciprocal((1 - loop[0]) * (1 - loop[3]) - loop[1] * loop[2])
    bounces = ((1 - loop[3]) * scale, loop[1] * scale, loop[2] * scale, (1 - loop[0]) * scale)
    returned = _product(bounces, reflection)
    inward = _product(bounces, _block(part, 0, 2))
    echo = _product(k, returned)
    outward = _product(forward, (1 + echo[0], echo[1], echo[2], 1 + echo[3]))
    for c in range(low, high):
        rows[0, c], rows[1, c], rows[2, c], rows[3, c] = re[p, c], im[p, c], re[q, c], im[q, c]
        re[p, c] = im[p, c] = re[q, c] = im[q, c] = 0.0
    for r in range(low, high):
        if r == p or r == q:  # noqa: SIM109
            u, v = (outward[0], outward[1]) if r == p else (outward[2], outward[3])
            a, b = forward[0:2] if r == p else forward[2:4]
            a, b = a * k[0] + b * k[2], a * k[1] + b * k[3]
        else:
            a, b = complex(re[r, p], im[r, p]), complex(re[r, q], im[r, q])
            u, v = a * returned[0] + b * returned[2], a * returned[1] + b * returned[3]
        if u != 0 or v != 0:
            for c in range(low, high):
                pr, pi, qr, qi = rows[0, c], rows[1, c], rows[2, c], rows[3, c]
                re[r, c] = re[r, c] + u.real * pr - u.imag * pi + v.real * qr - v.imag * qi
                im[r, c] = im[r, c] + u.real * pi + u.imag * pr + v.real * qi + v.imag * qr
        first, second = a * inward[0] + b * inward[2], a * inward[1] + b * inward[3]
        if r == p:
            first, second = first + part[2, 2], second + part[2, 3]
        elif r == q:
            first, second = first + part[3, 2], second + part[3, 3]
        re[r, p], im[r, p], re[r, q], im[r, q] = first.real, first.imag, second.real, second.imag


@kernel
def _attach_two_port(re: Real, im: Real, rows: Real, step: Integers, part: Complex) -> None:
    p, low, high = step[0], step[2], step[3]
    k = complex(re[p, p], im[p, p])
    bounces = _reciprocal(1 - part[0, 0] * k)
    returned, inward, outward = bounces * part[0, 0], bounces * part[0, 1], bounces * part[1, 0]
    for c in range(low, high):
        rows[0, c], rows[1, c] = re[p, c], im[p, c]
        re[p, c] = im[p, c] = 0.0
    for r in range(low, high):
        a = complex(re[r, p], im[r, p])
        u = outward if r == p else a * returned
        if u != 0:
            for c in range(low, high):
                pr, pi = rows[0, c], rows[1, c]
                re[r, c] = re[r, c] + u.real * pr - u.imag * pi
                im[r, c] = im[r, c] + u.real * pi + u.imag * pr
        entry = part[1, 1] + part[1, 0] * k * inward if r == p else a * inward
        re[r, p], im[r, p] = entry.real, entry.imag


@kernel
def connect_all(
    steps: Integers, ports: Integers, four: Complex, two: Complex, start: Complex, result: Complex
) -> None:
    count = ports.size
    re, im, rows = np.empty((count, count)), np.empty((count, count)), np.empty((4, count))
    for trial in range(result.shape[0]):
        for point in range(result.shape[1]):
            fours = four[trial % four.shape[0], point % four.shape[1]]
            twos = two[trial % two.shape[0], point % two.shape[1]]
            first = start[trial % start.shape[0], point % start.shape[1]]
            re.fill(0.0)
            im.fill(0.0)
            for r in range(count if first.size == 0 else 0):
                re[r, r ^ 1] = 1.0
            for r in range(first.shape[0]):
                for c in range(count):
                    re[ports[r], ports[c]] = first[r, c].real
                    im[ports[r], ports[c]] = first[r, c].imag
            fours_used = 0
            for index in range(steps.shape[0]):
                if steps[index, 0] == steps[index, 1]:
                    _attach_two_port(re, im, rows, steps[index], twos[index - fours_used])
                else:
                    _attach_four_port(re, im, rows, steps[index], fours[fours_used])
                    fours_used += 1
            for r in range(count):
                for c in range(count):
                    row, column = ports[r], ports[c]
                    result[trial, point, r, c] = complex(re[row, column], im[row, column])
