"""The kernel's steps in NumPy, for a job that takes less time than loading the compiled one."""

import numpy as np

from butlerkit._arrays import Complex, Integers
from butlerkit.circuit import blocks

_CHUNK_ENTRIES = 60_000  # few enough to stay in the processor's cache


def connect_all(
    steps: Integers, ports: Integers, four: Complex, two: Complex, start: Complex, result: Complex
) -> None:
    count, order = len(ports), ports.astype(int)
    flat = result.reshape(-1, count, count)
    size = max(_CHUNK_ENTRIES // count**2, 16)
    for first in range(0, len(flat), size):
        trial, point = np.divmod(np.arange(first, min(first + size, len(flat))), result.shape[1])
        fours, twos, ahead = (s[trial % s.shape[0], point % s.shape[1]] for s in (four, two, start))
        state = blocks.spread(np.eye(count)[np.arange(count) ^ 1], trial.shape)
        if ahead.size:
            state[:, order[:, None], order] = ahead
        parts = [iter(blocks.spread(s.swapaxes(0, 1), s.shape[1::-1])) for s in (fours, twos)]
        for p, q, low, high in steps.astype(int).tolist():
            first_end, last_end = p - low, q - low
            beyond = last_end + (1 if q >= p else -1)
            ends = slice(first_end, beyond if beyond >= 0 else None, q - p or 1)
            blocks.attach(state[:, low:high, low:high], ends, next(parts[p == q]))
        flat[first : first + size] = state[:, order[:, None], order]
