"""`cascade` of two networks, compiled for the many parts of a study. They agree to rounding."""

import numpy as np

from butlerkit._arrays import Complex
from butlerkit._jit import kernel
from butlerkit._jit_fma import plus_product

_Block = tuple[complex, complex, complex, complex]  # a 2×2 matrix, row by row
_ZERO = (0j, 0j, 0j, 0j)


def compiled_cascade(first: Complex, second: Complex) -> Complex:
    """Connect two-ports or four-ports [matrix, frequency, instance, out, in]."""
    joined = np.empty(np.broadcast_shapes(first.shape, second.shape), complex)
    given = (np.require(s, complex, ["C", "W"]) for s in (first, second))
    _connect(*(s.reshape((1,) * (5 - s.ndim) + s.shape) for s in (*given, joined)))
    return joined


@kernel
def _plus(total: _Block, a: _Block, b: _Block) -> _Block:
    """Return total + a·b."""
    return (
        plus_product(plus_product(total[0], a[0], b[0]), a[1], b[2]),
        plus_product(plus_product(total[1], a[0], b[1]), a[1], b[3]),
        plus_product(plus_product(total[2], a[2], b[0]), a[3], b[2]),
        plus_product(plus_product(total[3], a[2], b[1]), a[3], b[3]),
    )


@kernel
def _inverse(value: complex) -> complex:
    """Return 1/value, or zero for a lossless cavity that nothing leaks into."""
    power = value.real**2 + value.imag**2
    return value.conjugate() * (1 / power if power > 1e-60 else 0.0)


@kernel
def _block(s: Complex, row: int, column: int) -> _Block:
    return s[row, column], s[row, column + 1], s[row + 1, column], s[row + 1, column + 1]


@kernel
def _set(s: Complex, row: int, column: int, block: _Block) -> None:
    s[row, column], s[row, column + 1], s[row + 1, column], s[row + 1, column + 1] = block


@kernel
def _shared(s: Complex, matrix: int, point: int, part: int) -> Complex:
    """Return one S-matrix. An axis of length 1 is shared."""
    own: Complex = s[min(matrix, len(s) - 1), min(point, s.shape[1] - 1), min(part, s.shape[2] - 1)]
    return own


@kernel
def _connect(first: Complex, second: Complex, joined: Complex) -> None:
    for matrix, point, part in np.ndindex(joined.shape[:3]):
        a, b = _shared(first, matrix, point, part), _shared(second, matrix, point, part)
        s = joined[matrix, point, part]
        # x and y are the waves that come back to the first network, from either side's inputs.
        if len(s) == 2:
            scale = _inverse(1 - b[0, 0] * a[1, 1])
            x, y = scale * b[0, 0] * a[1, 0], scale * b[0, 1]
            s[0, 0], s[0, 1] = a[0, 0] + a[0, 1] * x, a[0, 1] * y
            s[1, 0], s[1, 1] = b[1, 0] * (a[1, 0] + a[1, 1] * x), b[1, 1] + b[1, 0] * a[1, 1] * y
            continue
        a12, a21, a22 = _block(a, 0, 2), _block(a, 2, 0), _block(a, 2, 2)
        b11, b12, b21 = _block(b, 0, 0), _block(b, 0, 2), _block(b, 2, 0)
        p, q, u, v = _plus(_ZERO, b11, a22)
        scale = _inverse((1 - p) * (1 - v) - q * u)
        bounces = (1 - v) * scale, q * scale, u * scale, (1 - p) * scale
        xs, ys = _plus(_ZERO, bounces, _plus(_ZERO, b11, a21)), _plus(_ZERO, bounces, b12)
        _set(s, 0, 0, _plus(_block(a, 0, 0), a12, xs))
        _set(s, 0, 2, _plus(_ZERO, a12, ys))
        _set(s, 2, 0, _plus(_ZERO, b21, _plus(a21, a22, xs)))
        _set(s, 2, 2, _plus(_block(b, 2, 2), b21, _plus(_ZERO, a22, ys)))
