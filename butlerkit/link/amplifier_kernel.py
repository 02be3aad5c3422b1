"""From the antennas to the ADCs behind LNAs that compress, as one compiled pass over the memory.

Nothing mixes the slicer's blocks or the slots. So a few slots of one block go the whole way while
they are in the cache, as rows of `work`. A row has its real parts and then its imaginary ones, so
that the loops compile to vector instructions.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._jit import kernel
from butlerkit._jit_fma import fma

_SLOTS = 64
_ROW = 2 * _SLOTS + 8  # rows a power of two apart would evict each other from the cache
_Rows = tuple[int, int]  # the first, and the step to the next
_unsigned: Any = np.uint64  # an index that needs no check for a negative value


@cache
def fft_stages(count: int) -> tuple[Integers, Complex]:
    """Return the radices of a unitary Stockham FFT, and its butterflies with their twiddles.

    The butterflies are [forward or inverse, stage and bin so far, out, in], flattened behind the
    first axis. The subcarriers count from the lowest, and so the samples are off by a phase that
    an amplifier does not see.
    """
    radices, butterflies, done = [], [np.empty(0, complex)], 1
    while done < count:
        radix = next(n for n in range(2, count + 1) if count // done % n == 0)
        low, out, into = np.ogrid[:done, :radix, :radix]
        turns = into * (low + done * out) % (done * radix) / (done * radix)
        butterflies.append(np.exp(-2j * np.pi * turns).ravel() / math.sqrt(radix))
        radices.append(radix)
        done *= radix
    forward = np.concatenate(butterflies)
    return np.array(radices, np.int64), np.stack([forward, forward.conj()])


@kernel
def _at(row: int) -> Any:
    return _unsigned(row * _ROW)


@kernel
def _get(work: Real, at: int) -> complex:
    return complex(work[at], work[at + _unsigned(_SLOTS)])


@kernel
def _put(work: Real, at: int, value: complex) -> None:
    work[at], work[at + _unsigned(_SLOTS)] = value.real, value.imag


@kernel
def _plus(total: complex, a: complex, b: complex) -> complex:
    """Return total + a·b."""
    real = fma(-a.imag, b.imag, fma(a.real, b.real, total.real))
    return complex(real, fma(a.imag, b.real, fma(a.real, b.imag, total.imag)))


@kernel
def _mix(
    work: Real,
    entries: Complex,
    first: int,
    outs: int,
    ins: int,
    source: _Rows,
    target: _Rows,
    adds: bool,
) -> None:
    for out in range(0, outs, 2):
        p, q = _at(target[0] + out * target[1]), _at(target[0] + (out + 1) * target[1])
        for into in range(0, ins, 2):
            u, v = _at(source[0] + into * source[1]), _at(source[0] + (into + 1) * source[1])
            keeps, at = adds or into > 0, first + out * ins + into
            if out + 1 < outs and into + 1 < ins:
                a, b, c, d = entries[at], entries[at + 1], entries[at + ins], entries[at + ins + 1]
                if keeps and a == 0 and b == 0 and c == 0 and d == 0:
                    continue
                for slot in range(_unsigned(_SLOTS)):
                    x, y = _get(work, u + slot), _get(work, v + slot)
                    one = _get(work, p + slot) if keeps else 0j
                    two = _get(work, q + slot) if keeps else 0j
                    _put(work, p + slot, _plus(_plus(one, a, x), b, y))
                    _put(work, q + slot, _plus(_plus(two, c, x), d, y))
