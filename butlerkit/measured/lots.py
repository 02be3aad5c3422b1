"""Find the damaged units in a lot, from their S-parameters alone.

Sound units differ mostly in a few ways, such as by their laminate, and may do so widely. A damaged
one differs in a way of its own. So each unit is judged by what the others' main ways leave of it.
"""

import numpy as np

from butlerkit._arrays import Complex, Mask

LEAST_LOT = 8  # fewer units do not show what is usual
_WAYS = 4
_CORE = 0.75  # the share of the units, nearest to the middle, that are taken as sound
_MOST_CORE = 40
# A damaged unit leaves this many times the median, and at least this share of its RMS.
_TIMES, _LEAST = 5.0, 0.05
_OWN = 0.5  # of its whole distance. A sound unit far along the main ways also leaves a little


def damaged(s: Complex) -> Mask:
    """Return a mask of the damaged units in s[unit, ...].

    A phase that all of a unit's entries share is no damage.
    """
    if len(s) < LEAST_LOT:
        return np.zeros(len(s), bool)
    waves = s.reshape(len(s), -1)
    typical = waves[abs(waves @ waves.conj().T).sum(axis=1).argmax()]
    waves = waves * np.exp(-1j * np.angle(waves @ typical.conj()))[:, None]
    points = np.c_[waves.real, waves.imag]
    order = np.argsort(np.linalg.norm(points - np.median(points, axis=0), axis=1), kind="stable")
    core = order[: int(np.ceil(_CORE * len(s)))]
    core = core[:: -(-len(core) // _MOST_CORE)]
    left, away = np.empty((2, len(s)))
    for unit, point in enumerate(points):
        others = points[core[core != unit]]
        middle = others.mean(axis=0)
        ways = np.linalg.svd(others - middle, full_matrices=False)[2][: min(_WAYS, len(others) - 2)]
        left[unit] = np.linalg.norm(point - middle - ways.T @ (ways @ (point - middle)))
        away[unit] = np.linalg.norm(point - middle)
    least = max(_TIMES * np.median(left), _LEAST * np.linalg.norm(typical))
    return np.asarray(left > np.maximum(least, _OWN * away))
