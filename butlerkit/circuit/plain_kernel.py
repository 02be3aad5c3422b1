"""The kernel's steps in NumPy, for a job that would take less time than loading the compiled one.

The state is s[out, in, matrix], so that each step is a few passes over long rows.
"""

import numpy as np

from butlerkit._arrays import Complex, Integers

_CHUNK_ENTRIES = 60_000  # few enough to stay in the processor's cache


def connect_all(
    steps: Integers, ports: Integers, four: Complex, two: Complex, start: Complex, result: Complex
) -> None:
    count, order = len(ports), ports.astype(int)
    flat = result.reshape(-1, count, count)
    size = max(_CHUNK_ENTRIES // count**2, 16)
    for first in range(0, len(flat), size):
        trial, point = np.divmod(np.arange(first, min(first + size, len(flat))), result.shape[1])
        fours, twos, ahead = (
            np.moveaxis(s[trial % s.shape[0], point % s.shape[1]], 0, -1).copy()
            for s in (four, two, start)
        )
        state = np.zeros((count, count, len(trial)), complex)
        if ahead.size:
            state[order[:, None], order] = ahead
        else:
            state[np.arange(count), np.arange(count) ^ 1] = 1
        parts = (iter(fours), iter(twos))
        for p, q, low, high in steps.astype(int).tolist():
            first_end, last_end = p - low, q - low
            beyond = last_end + (1 if q >= p else -1)
            ends = slice(first_end, beyond if beyond >= 0 else None, q - p or 1)
            _attach(state[low:high, low:high], ends, next(parts[p == q]))
        flat[first : first + size] = np.moveaxis(state[order[:, None], order], -1, 0)


def _attach(state: Complex, ends: slice, part: Complex) -> None:
    half = len(part) // 2
    reflection, backward, forward = part[:half, :half], part[:half, half:], part[half:, :half]
    leaving, entering = state[ends].copy(), state[:, ends]
    bounces = _inverse(np.eye(half)[..., None] - _product(reflection, leaving[:, ends]))
    inward = _product(entering, _product(bounces, backward))
    if reflection.any():
        returned = _product(entering, _product(bounces, reflection))
        for end in range(half):
            state += returned[:, end, None] * leaving[end]
    state[:, ends] = inward
    state[ends] = _product(forward, state[ends])
    state[ends, ends] += part[half:, half:]


def _product(a: Complex, b: Complex) -> Complex:
    product: Complex = a[:, 0, None] * b[0]
    if len(b) == 2:
        product += a[:, 1, None] * b[1]
    return product


def _inverse(m: Complex) -> Complex:
    """Zero for a lossless cavity that nothing leaks into, which adds nothing."""
    is_two = len(m) == 2
    determinant = m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0] if is_two else m[0, 0]
    adjugate = np.array([[m[1, 1], -m[0, 1]], [-m[1, 0], m[0, 0]]] if is_two else [[[1]]])
    return np.asarray(adjugate / np.where(abs(determinant) > 1e-30, determinant, np.inf))
