"""The complex matrix products of a frame, which take most of its time.

These matrices are small, so BLAS gains nothing from repacking them, and on virtual
machines it often fails to recognise AVX-512. Where the processor has AVX-512 and the shapes fill
whole tiles, a register-tiled kernel runs at twice BLAS's rate. Everything else goes to BLAS.
"""

from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped, unused-ignore]
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic
from scipy.linalg import get_blas_funcs

from butlerkit._arrays import Complex
from butlerkit.link._jit import kernel

WIDE_VECTORS: bool = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2]

# A tile's real and imaginary sums fill 16 of the 32 vector registers.
_TILE_ROWS, _TILE_VECTORS, _VECTOR_BYTES = 4, 2, 64
_TILE_BYTES = _TILE_VECTORS * _VECTOR_BYTES
# Long sums go in stretches, so that their operands stay in the cache on any array.
_DEPTH = 256


def product(left: Complex, right: Complex) -> Complex:
    """left·right."""
    if not _fits(left, right):
        plain: Complex = left @ right
        return plain
    return _multiply(left, right, 1.0, False)


def adjoint_product(left: Complex, right: Complex) -> Complex:
    """leftᴴ·right."""
    if not _fits(left.T, right):
        plain: Complex = left.conj().T @ right
        return plain
    return _multiply(left.T, right, -1.0, False)


def lower_gram(matrix: Complex) -> Complex:
    """matrixᴴ·matrix on and below the diagonal. What lies above it is unspecified."""
    if not _fits(matrix.T, matrix):
        plain: Complex = get_blas_funcs("herk", dtype=matrix.dtype)(1.0, matrix.T).T
        return plain
    return _multiply(matrix.T, matrix, -1.0, True)


def block_product(blocks: Complex, right: Complex, out: Complex) -> None:
    """out[b] = blocks[b]·right[b], where a single right[0] serves every block."""
    if blocks.shape[2] == 1:
        # NumPy's matrix product has a slow path for an inner dimension of 1.
        np.multiply(blocks, right, out=out)
    elif _fits(blocks[0], right[0]):
        _multiply_blocks(blocks, right, out)
    else:
        np.matmul(blocks, right, out=out)


def _fits(left: Complex, right: Complex) -> bool:
    """The kernel checks no bounds, so every condition that it relies on is checked here."""
    return (
        WIDE_VECTORS
        and left.dtype == right.dtype
        and left.dtype.kind == "c"
        and 0 < left.shape[1] == len(right)
        and len(left) % _TILE_ROWS == 0
        and right.shape[1] * right.itemsize % _TILE_BYTES == 0
        and right.flags.c_contiguous
    )


@kernel
def _multiply(left: Complex, right: Complex, sign: float, lower: bool) -> Complex:
    out = np.empty((len(left), right.shape[1]), right.dtype)
    for start in range(0, len(right), _DEPTH):
        first, second = left[:, start : start + _DEPTH], right[start : start + _DEPTH]
        for column in range(0, right.shape[1], _TILE_BYTES // right.itemsize):
            for row in range(column if lower else 0, len(left), _TILE_ROWS):
                _tile(first, second, out, row, column, sign, start > 0)
    return out


@kernel
def _multiply_blocks(blocks: Complex, right: Complex, out: Complex) -> None:
    for index in range(len(blocks)):
        block, inputs, outputs = blocks[index], right[index % len(right)], out[index]
        for row in range(0, len(block), _TILE_ROWS):
            for column in range(0, inputs.shape[1], _TILE_BYTES // right.itemsize):
                _tile(block, inputs, outputs, row, column, 1.0, False)


def _type_tile(
    context: Any, left: Any, right: Any, out: Any, row: Any, column: Any, sign: Any, add: Any
) -> Any:
    real = out.dtype.underlying_float
    return types.void(left, right, out, types.intp, types.intp, real, types.boolean), _emit


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """LLVM code for one tile of out = Re(left)·right + j·sign·Im(left)·right, or += with `add`.

    A vector holds real and imaginary parts in turn, so both sums are plain multiply-adds, and the
    factor j is applied once at the end by swapping neighbours.
    """
    row, column, sign, add = arguments[3:]
    arrays = [
        context.make_array(signature.args[i])(context, builder, arguments[i]) for i in range(3)
    ]
    lanes = _VECTOR_BYTES * 8 // signature.args[5].bitwidth
    vector = ir.VectorType(sign.type, lanes)
    left, right, out = range(3)

    def address(array: int, first: Any, second: Any, kind: Any) -> Any:
        entry = cgutils.get_item_pointer(
            context, builder, signature.args[array], arrays[array], [first, second]
        )
        return builder.bitcast(entry, kind.as_pointer())

    def shuffle(value: Any, order: list[int]) -> Any:
        return builder.shuffle_vector(value, value, ir.VectorType(ir.IntType(32), lanes)(order))

    def spread(value: Any) -> Any:
        return shuffle(builder.insert_element(vector(None), value, ir.IntType(32)(0)), [0] * lanes)

    def multiply_add(first: Any, second: Any, total: Any) -> Any:
        fused = ("contract",)
        return builder.fadd(builder.fmul(first, second, flags=fused), total, flags=fused)

    rows = [builder.add(row, row.type(r)) for r in range(_TILE_ROWS)]
    columns = [builder.add(column, row.type(c * lanes // 2)) for c in range(_TILE_VECTORS)]
    sums = {
        key: cgutils.alloca_once_value(builder, vector(None))
        for key in np.ndindex(_TILE_ROWS, _TILE_VECTORS, 2)
    }
    with builder.if_then(add):
        for r, c in np.ndindex(_TILE_ROWS, _TILE_VECTORS):
            so_far = builder.load(address(out, rows[r], columns[c], vector), align=4)
            builder.store(so_far, sums[r, c, 0])
    with cgutils.for_range(builder, builder.extract_value(arrays[right].shape, 0)) as inner:
        loaded = [builder.load(address(right, inner.index, c, vector), align=4) for c in columns]
        for r, part in np.ndindex(_TILE_ROWS, 2):
            entry = address(left, rows[r], inner.index, sign.type)
            factor = spread(builder.load(builder.gep(entry, [row.type(part)])))
            for c in range(_TILE_VECTORS):
                total = sums[r, c, part]
                builder.store(multiply_add(factor, loaded[c], builder.load(total)), total)

    signs = builder.fmul(spread(sign), vector([-1.0, 1.0] * (lanes // 2)))
    for r, c in np.ndindex(_TILE_ROWS, _TILE_VECTORS):
        swapped = shuffle(builder.load(sums[r, c, 1]), [lane ^ 1 for lane in range(lanes)])
        result = multiply_add(swapped, signs, builder.load(sums[r, c, 0]))
        builder.store(result, address(out, rows[r], columns[c], vector), align=4)


_tile = intrinsic(_type_tile)
