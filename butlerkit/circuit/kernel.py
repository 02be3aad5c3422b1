"""The solver's compiled inner loop: attach one part after another to a growing 2N-port.

With K the state's reflection at the open ends that a part joins, and the part's blocks
[[R, Tb], [Tf, Q]], the bounces between them sum to X = (I − R·K)⁻¹. Every other entry of the
state then changes by a rank-two (or rank-one) term. Reciprocity is not assumed.

Row updates run over real numbers with unsigned indices, so that they compile to vector
instructions. A 2×2 block is the tuple (m00, m01, m10, m11).
"""

import numpy as np

from butlerkit._arrays import Complex, Integers, Mask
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
def _attach_four_port(s: Complex, rows: Complex, step: Integers, part: Complex) -> None:
    p, q, low, high = step[0], step[1], step[2], step[3]
    k = (s[p, p], s[p, q], s[q, p], s[q, q])
    reflection, forward = _block(part, 0, 0), _block(part, 2, 0)
    loop = _product(reflection, k)
    scale = _reciprocal((1 - loop[0]) * (1 - loop[3]) - loop[1] * loop[2])
    bounces = ((1 - loop[3]) * scale, loop[1] * scale, loop[2] * scale, (1 - loop[0]) * scale)
    returned = _product(bounces, reflection)
    inward = _product(bounces, _block(part, 0, 2))
    echo = _product(k, returned)
    outward = _product(forward, (1 + echo[0], echo[1], echo[2], 1 + echo[3]))
    far = _product(_product(forward, k), inward)
    for c in range(low, high):
        a, b = s[p, c], s[q, c]
        s[p, c], s[q, c] = a * outward[0] + b * outward[1], a * outward[2] + b * outward[3]
        u, v = a * returned[0] + b * returned[1], a * returned[2] + b * returned[3]
        rows[0, c], rows[1, c] = u, complex(-u.imag, u.real)
        rows[2, c], rows[3, c] = v, complex(-v.imag, v.real)
    s[p, p], s[p, q] = far[0] + part[2, 2], far[1] + part[2, 3]
    s[q, p], s[q, q] = far[2] + part[3, 2], far[3] + part[3, 3]
    flat, terms = s.view(np.float64), rows.view(np.float64)
    for r in range(low, high):
        a, b = s[r, p], s[r, q]
        if r == p or r == q or (a == 0 and b == 0):  # noqa: SIM109
            continue
        for c in range(low + low, high + high):
            flat[r, c] += (a.real * terms[0, c] + a.imag * terms[1, c]) + (
                b.real * terms[2, c] + b.imag * terms[3, c]
            )
        s[r, p], s[r, q] = a * inward[0] + b * inward[2], a * inward[1] + b * inward[3]


@kernel
def _attach_two_port(s: Complex, rows: Complex, step: Integers, part: Complex) -> None:
    p, low, high = step[0], step[2], step[3]
    k = s[p, p]
    bounces = _reciprocal(1 - part[0, 0] * k)
    returned, inward, outward = bounces * part[0, 0], bounces * part[0, 1], bounces * part[1, 0]
    if returned != 0:
        for c in range(low, high):
            u = returned * s[p, c]
            rows[0, c], rows[1, c] = u, complex(-u.imag, u.real)
        flat, terms = s.view(np.float64), rows.view(np.float64)
        for r in range(low, high):
            a = s[r, p]
            if r != p and a != 0:
                for c in range(low + low, high + high):
                    flat[r, c] += a.real * terms[0, c] + a.imag * terms[1, c]
                s[r, p] = a
    for c in range(low, high):
        s[p, c] *= outward
        s[c, p] *= inward
    s[p, p] = part[1, 1] + part[1, 0] * k * inward


@kernel
def connect_all(
    steps: Integers,
    ports: Integers,
    four: Complex,
    two: Complex,
    start: Complex,
    result: Complex,
    done: Mask,
) -> None:
    """Fill `result` for the trials and frequencies that are not `done` yet."""
    count = ports.size
    s, rows = np.empty((count, count), np.complex128), np.empty((4, count), np.complex128)
    for trial in range(result.shape[0]):
        for point in range(result.shape[1]):
            if done[trial, point]:
                continue
            fours = four[trial % four.shape[0], point % four.shape[1]]
            twos = two[trial % two.shape[0], point % two.shape[1]]
            first = start[trial % start.shape[0], point % start.shape[1]]
            s.fill(0.0)
            for r in range(count if first.size == 0 else 0):
                s[r, r ^ 1] = 1.0
            for r in range(first.shape[0]):
                for c in range(count):
                    s[ports[r], ports[c]] = first[r, c]
            fours_used = 0
            for index in range(steps.shape[0]):
                if steps[index, 0] == steps[index, 1]:
                    _attach_two_port(s, rows, steps[index], twos[index - fours_used])
                else:
                    _attach_four_port(s, rows, steps[index], fours[fours_used])
                    fours_used += 1
            for r in range(count):
                for c in range(count):
                    result[trial, point, r, c] = s[ports[r], ports[c]]
