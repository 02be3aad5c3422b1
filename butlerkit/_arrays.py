"""Array type names, and algebra on many small matrices [..., out, in].

They are stored entry by entry. NumPy then runs its loops along the many matrices and not along
their short rows, which is several times as fast. Any other layout gives the same values.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The dtype is left open, since both precisions pass through the same functions. The names say
# what an array holds.
Real = NDArray[Any]
Complex = NDArray[Any]
Integers = NDArray[Any]
Mask = NDArray[Any]


def empty(batch: tuple[int, ...], rows: int, columns: int) -> Complex:
    return np.empty((rows, columns, *batch), complex).transpose(*range(2, len(batch) + 2), 0, 1)


def spread(matrices: Complex, batch: tuple[int, ...]) -> Complex:
    """Return a copy of the matrices, repeated to fill `batch`."""
    copy = empty(batch, *matrices.shape[-2:])
    copy[...] = matrices
    return copy


def from_entries(rows: Sequence[Sequence[Complex | complex]]) -> Complex:
    """Return matrices built from entries that broadcast against each other."""
    matrices = empty(np.broadcast(*(e for row in rows for e in row)).shape, len(rows), len(rows[0]))
    for r, row in enumerate(rows):
        for c, entry in enumerate(row):
            matrices[..., r, c] = entry
    return matrices


def product(a: Complex, b: Complex) -> Complex:
    """Return a @ b, where `a` has one or two columns."""
    batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    result = np.multiply(a[..., :1], b[..., :1, :], out=empty(batch, a.shape[-2], b.shape[-1]))
    if a.shape[-1] == 2:
        result += np.multiply(a[..., 1:], b[..., 1:, :], out=np.empty_like(result))
    return np.asarray(result)


def attach(network: Complex, ends: slice, part: Complex) -> None:
    """Connect a two-port or four-port to the `ends` of a network, whose place its outputs take."""
    half = part.shape[-1] // 2
    near, far = slice(half), slice(half, None)
    reflection, entering = part[..., near, near], network[..., ends]
    if reflection.any():
        leaving = network[..., ends, :]
        entering = product(entering, _bounces(product(reflection, leaving[..., ends])))
        network += product(product(entering, reflection), leaving)
    network[..., ends] = product(entering, part[..., near, far])
    network[..., ends, :] = product(part[..., far, near], network[..., ends, :])
    network[..., ends, ends] += part[..., far, far]


def cascade(*parts: Complex) -> Complex:
    """Connect two-ports, or four-ports ordered [in, in, out, out], one behind the other."""
    network = spread(parts[0], np.broadcast_shapes(*(part.shape[:-2] for part in parts)))
    for part in parts[1:]:
        ends = slice(part.shape[-1] // 2, None)
        attach(network, ends, spread(part, part.shape[:-2]))
    return network


def _bounces(loop: Complex) -> Complex:
    """Return (I − loop)⁻¹, or zero for a lossless cavity that nothing leaks into."""
    determinant = first = 1 - loop[..., 0, 0]
    adjugate = np.ones((1, 1), complex)
    if loop.shape[-1] == 2:
        above, below, last = loop[..., 0, 1], loop[..., 1, 0], 1 - loop[..., 1, 1]
        determinant = first * last - above * below
        adjugate = from_entries([[last, above], [below, first]])
    scale = 1 / np.where(abs(determinant) > 1e-30, determinant, np.inf)
    return np.asarray(adjugate * scale[..., None, None])
