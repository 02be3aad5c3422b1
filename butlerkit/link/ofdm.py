"""Between subcarriers and time samples, along the first axis of [sample, row, slot]."""

from functools import cache
from typing import Any

import numpy as np
import scipy  # it loads `fft` on first use, which a flat link never waits for

from butlerkit._arrays import Complex, Real
from butlerkit._jit import fast_kernel

# Samples a power of two apart evict each other from the cache, which doubles an FFT's time.
_PADDING = 24
# SciPy copies each column out and back, which for so few samples takes longer than the arithmetic.
_COMPILED_COUNTS = (2, 4, 8, 16, 32)
_STRETCH_BYTES = 4096  # of each row, few enough for all rows to stay in the cache


def empty_samples(count: int, rows: int, slots: int, dtype: type = np.complex128) -> Complex:
    """Return an empty array in which each sample's block is contiguous."""
    padded: Complex = np.empty((count, rows * slots + _PADDING), dtype)
    return padded[:, : rows * slots].reshape(count, rows, slots)


@cache
def fft_bins(subcarriers: int) -> list[int]:
    """Return where `to_bins` puts each subcarrier, from the lowest up. The carrier is at bin 0."""
    bins = [(k - subcarriers // 2) % subcarriers for k in range(subcarriers)]
    if subcarriers not in _COMPILED_COUNTS:
        return bins
    return [int(f"{place:0{subcarriers.bit_length() - 1}b}"[::-1], 2) for place in bins]


def to_time(bins: Complex) -> Complex:
    """Return the unitary inverse FFT, which takes the place of `bins`."""
    return _transformed(bins, is_inverse=True)


def to_bins(samples: Complex) -> Complex:
    """Return the unitary FFT, which takes the place of `samples`."""
    return _transformed(samples, is_inverse=False)


def _transformed(blocks: Complex, *, is_inverse: bool) -> Complex:
    if len(blocks) in _COMPILED_COUNTS:
        rows = blocks.reshape(len(blocks), -1)
        _radix_2(rows.view(rows.real.dtype), _turns(len(rows), rows.dtype), is_inverse)
        return rows.reshape(blocks.shape)
    if len(blocks) == 1:
        return blocks
    transform = scipy.fft.ifft if is_inverse else scipy.fft.fft
    return np.asarray(transform(blocks, axis=0, norm="ortho", overwrite_x=True))


@cache
def _turns(count: int, dtype: np.dtype[Any]) -> Complex:
    return np.exp(2j * np.pi * np.arange(count) / count).astype(dtype)


@fast_kernel
def _radix_2(parts: Real, turns: Complex, is_inverse: bool) -> None:
    """Transform the columns of complex rows in place. The bins stand in bit-reversed order."""
    count, half = len(parts), parts.dtype.type(0.5**0.5)
    stretch = _STRETCH_BYTES // parts.itemsize
    for start in range(0, parts.shape[1], stretch):
        span = 1 if is_inverse else count // 2
        while 0 < span < count:
            for row in range(count):
                if row & span:
                    continue
                a = np.ascontiguousarray(parts[row, start : start + stretch])
                b = np.ascontiguousarray(parts[row + span, start : start + stretch])
                turn = turns[row % span * (count // span // 2)]
                cos, sin = turn.real * half, turn.imag * half
                if is_inverse:
                    for k in range(len(a) // 2):
                        x, y = a[2 * k] * half, a[2 * k + 1] * half
                        u = b[2 * k] * cos - b[2 * k + 1] * sin
                        v = b[2 * k] * sin + b[2 * k + 1] * cos
                        a[2 * k], a[2 * k + 1], b[2 * k], b[2 * k + 1] = x + u, y + v, x - u, y - v
                else:
                    for k in range(len(a) // 2):
                        x, y, u, v = a[2 * k], a[2 * k + 1], b[2 * k], b[2 * k + 1]
                        a[2 * k], a[2 * k + 1] = (x + u) * half, (y + v) * half
                        b[2 * k] = (x - u) * cos + (y - v) * sin
                        b[2 * k + 1] = (y - v) * cos - (x - u) * sin
            span = span * 2 if is_inverse else span // 2
