"""From the antennas to the ADCs behind LNAs that compress, as one compiled pass over the memory.

Nothing mixes the slicer's blocks or the slots. So some slots of one block go the whole way while
they are in the cache, as rows of `work`. A row has its real parts and then its imaginary ones, so
that the loops compile to vector instructions. All arithmetic is in the precision of `work`.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._jit import kernel, kernel_step
from butlerkit._jit_fma import fma, plus_product

_SLOTS = 192
_ROW = 2 * _SLOTS + 16  # rows a power of two apart would evict each other from the cache
_Rows = tuple[int, int]  # the first, and the step to the next
_unsigned: Any = np.uint64  # an index that needs no check for a negative value


class Weights(NamedTuple):
    """Block-diagonal networks [subcarrier or none, block, out, in]."""

    known: Complex  # with `fresh`, see `antenna_noise_weights`
    fresh: Complex
    colouring: Complex  # Q
    matrix: Complex  # T, behind the LNAs


def compressed(
    drawn: Complex,
    jammers: Complex,
    jamming: Complex,
    weights: Weights,
    noise_rms: float,
    saturations: tuple[float, float],
) -> Complex:
    """Return the back ends' outputs [sample, beam, slot], in the precision of what is `drawn`.

    That is [antenna, subcarrier, signal or w or w′, slot]. The `jammers` [subcarrier, antenna,
    jammer] send `jamming` [subcarrier, jammer, slot]. With n = noise_rms·(known·w + fresh·w′), the
    LNAs get x = signal + jammers·jamming + n. The back ends get T·(LNA(x) − n) + noise_rms·Q·w,
    since Q·w holds all linear noise.
    """
    (_, count, _, slots), dtype, real = drawn.shape, drawn.dtype, drawn.real.dtype
    blocks, beams, size = weights.matrix.shape[-3:]
    work = np.zeros(((4 * size + 1) * count + 1) * _ROW, real)
    work = work[-work.ctypes.data % 64 // real.itemsize :]  # no vector spans two lines of the cache
    out = np.empty((count, blocks * beams, slots), dtype)
    _run(
        work,
        drawn.reshape(len(drawn), 3 * count, slots).view(real),
        jammers.astype(dtype, order="C"),
        jamming.astype(dtype, order="C").view(real),
        Weights(*(each.astype(dtype, order="C").ravel() for each in weights)),
        (blocks, beams, size),
        *_fft_stages(count, dtype),
        np.array([noise_rms, 1 / saturations[0], 1 / saturations[1]], real),
        out.view(real),
    )
    return out


@cache
def _fft_stages(count: int, dtype: np.dtype[Any]) -> tuple[Integers, Complex, Complex]:
    """Return the radices of a unitary Stockham FFT, and its forward and inverse butterflies.

    Those are matrices with the twiddles in them, one after the other.
    """
    radices, butterflies, done = [], [np.empty(0, complex)], 1
    while done < count:
        radix = next(n for n in range(2, count + 1) if count // done % n == 0)
        low, out, into = np.ogrid[:done, :radix, :radix]
        turns = into * (low + done * out) % (done * radix) / (done * radix)
        butterflies.append(np.exp(-2j * np.pi * turns).ravel() / math.sqrt(radix))
        radices.append(radix)
        done *= radix
    forward = np.concatenate(butterflies).astype(dtype)
    return np.array(radices, np.int64), forward, forward.conj()


@kernel
def _read(parts: Real, k: int, row: int, slot: int) -> complex:
    return complex(parts[k, row, slot + slot], parts[k, row, slot + slot + _unsigned(1)])


@kernel
def _write(parts: Real, k: int, row: int, slot: int, value: complex) -> None:
    parts[k, row, slot + slot], parts[k, row, slot + slot + _unsigned(1)] = value.real, value.imag


@kernel
def _get(work: Real, row: int, slot: int) -> complex:
    at = _unsigned(row * _ROW) + slot
    return complex(work[at], work[at + _unsigned(_SLOTS)])


@kernel
def _put(work: Real, row: int, slot: int, value: complex) -> None:
    at = _unsigned(row * _ROW) + slot
    work[at], work[at + _unsigned(_SLOTS)] = value.real, value.imag


@kernel
def _scaled(value: complex, factor: Any) -> complex:
    return complex(value.real * factor, value.imag * factor)


@kernel
def _rapp(value: complex, per_saturation: float) -> complex:
    one, power = np.float32(1), fma(value.real, value.real, value.imag * value.imag)
    return _scaled(value, one / np.sqrt(fma(power, per_saturation, one)))


@kernel_step
def _mix(
    work: Real,
    entries: Complex,
    block: int,
    shape: tuple[int, int],
    source: _Rows,
    target: _Rows,
    adds: bool,
) -> None:
    """Set the target rows to a matrix times the source rows, or add that to them.

    The matrices stand one after the other in `entries`, and repeat beyond their end.
    """
    (outs, ins), zero = shape, np.complex64(0)
    first = block * outs * ins % len(entries)
    # Two rows of each at a time halve the loads and stores.
    step = 1 if ins % 2 or outs % 2 else 2
    for out in range(0, outs, step):
        p = target[0] + out * target[1]
        for into in range(0, ins, step):
            u, at = source[0] + into * source[1], first + out * ins + into
            a, keeps = entries[at], adds or into > 0
            if step == 1:
                for slot in range(_unsigned(_SLOTS)):
                    one = _get(work, p, slot) if keeps else zero
                    _put(work, p, slot, plus_product(one, a, _get(work, u, slot)))
                continue
            q, v = p + target[1], u + source[1]
            b, c, d = entries[at + 1], entries[at + ins], entries[at + ins + 1]
            if keeps and a == zero and b == zero and c == zero and d == zero:
                continue
            for slot in range(_unsigned(_SLOTS)):
                x, y = _get(work, u, slot), _get(work, v, slot)
                one = _get(work, p, slot) if keeps else zero
                two = _get(work, q, slot) if keeps else zero
                _put(work, p, slot, plus_product(plus_product(one, a, x), b, y))
                _put(work, q, slot, plus_product(plus_product(two, c, x), d, y))


@kernel_step
def _fft(
    work: Real, count: int, radices: Integers, butterflies: Complex, given: int, spare: int
) -> tuple[int, int]:
    """Transform the rows from `given` on. Return where the result starts, and the spare rows."""
    done, left, at = 1, count, 0
    for stage in range(len(radices)):
        radix = radices[stage]
        left //= radix
        for low in range(done):
            for k in range(left):
                u, p = given + low * radix * left + k, spare + low * left + k
                if radix > 2:
                    entries, rows = butterflies[at:], done * left
                    _mix(work, entries, 0, (radix, radix), (u, left), (p, rows), False)
                    continue
                scale, turn = butterflies[at].real, butterflies[at + 1]
                for slot in range(_unsigned(_SLOTS)):
                    x, y = _scaled(_get(work, u, slot), scale), _get(work, u + left, slot)
                    _put(work, p, slot, plus_product(x, turn, y))
                    _put(work, p + done * left, slot, plus_product(x, -turn, y))
            at += radix**2
        done, given, spare = done * radix, spare, given
    return given, spare


@kernel_step
def _add(work: Real, count: int, source: int, target: int, sign: int) -> None:
    given, total, factor = _unsigned(source * _ROW), _unsigned(target * _ROW), np.float32(sign)
    for index in range(_unsigned(count * _ROW)):
        work[total + index] = fma(factor, work[given + index], work[total + index])


@kernel
def _run(
    work: Real,
    drawn: Real,
    jammers: Complex,
    jamming: Real,
    weights: Weights,
    shape: tuple[int, int, int],
    radices: Integers,
    forward: Complex,
    inverse: Complex,
    levels: Real,
    out: Real,
) -> None:
    (blocks, beams, size), (noise_rms, per_lna, per_backend) = shape, levels
    count, slots, square, wide = len(out), out.shape[2] // 2, (size, size), (beams, size)
    # The first rows of x, w, w′ and n, each [port, bin], and of the FFT's spare rows.
    rows = size * count
    waves, white, more, noises, spare = 0, rows, 2 * rows, 3 * rows, 4 * rows
    sliced = more  # the beams take the rows of w′
    # With rows that follow from a counter, LLVM would test all of them for overlap at once, and
    # then do without vectors.
    bins: Integers = (np.arange(count) - count // 2) % count
    for block in range(blocks):
        for start in range(0, slots, _SLOTS):
            first, width = _unsigned(start), _unsigned(min(_SLOTS, slots - start))
            for port, k in np.ndindex(size, count):
                antenna, row = block * size + port, port * count + bins[k]
                for slot in range(width):
                    _put(work, waves + row, slot, _read(drawn, antenna, 3 * k, first + slot))
                for noise, into in ((1, white), (2, more)):
                    for slot in range(width):
                        w = _read(drawn, antenna, 3 * k + noise, first + slot)
                        _put(work, into + row, slot, _scaled(w, noise_rms))
                for jammer in range(jammers.shape[2]):
                    path = jammers[k, antenna, jammer]
                    for slot in range(width):
                        x = _get(work, waves + row, slot)
                        sent = _read(jamming, k, jammer, first + slot)
                        _put(work, waves + row, slot, plus_product(x, path, sent))
            for k, at in enumerate(bins):
                own, ws, ns = k * blocks + block, (white + at, count), (noises + at, count)
                _mix(work, weights.known, own, square, ws, ns, False)
                _mix(work, weights.fresh, own, square, (more + at, count), ns, True)
                _mix(work, weights.colouring, own, wide, ws, (sliced + at, count), False)
            for row in range(0, rows, count):
                _add(work, count, noises + row, waves + row, 1)
                at, free = _fft(work, count, radices, inverse, waves + row, spare)
                for sample in range(at, at + count):
                    for slot in range(_unsigned(_SLOTS)):
                        _put(work, sample, slot, _rapp(_get(work, sample, slot), per_lna))
                _fft(work, count, radices, forward, at, free)  # which ends in the first rows
                _add(work, count, noises + row, waves + row, -1)
            for k, at in enumerate(bins):
                xs, ys = (waves + at, count), (sliced + at, count)
                _mix(work, weights.matrix, k * blocks + block, wide, xs, ys, True)
            for beam in range(beams):
                at, _ = _fft(work, count, radices, inverse, sliced + beam * count, spare)
                for sample in range(count):
                    for slot in range(width):
                        y = _rapp(_get(work, at + sample, slot), per_backend)
                        _write(out, sample, block * beams + beam, first + slot, y)
