"""Tell entries that were never measured from entries that are really zero."""

import numpy as np

from butlerkit._arrays import Complex, Mask
from butlerkit.measured._wording import entry, listed

# Instruments write an unmeasured trace as 0 or as -200 dB.
_BLANK = 1.001e-10
_ALIVE = 1e-4


def blank_entries(s: Complex) -> Mask:
    """The entries that hold nothing at any frequency."""
    return np.asarray(np.abs(s).max(axis=0) <= _BLANK)


def measured_entries(s: Complex) -> Mask:
    """False where a path is blank in one direction only, and for the blank reflections then."""
    peak = np.abs(s).max(axis=0)
    blank = peak <= _BLANK
    one_way = blank & (peak.T > _ALIVE)
    if not one_way.any():
        return np.ones_like(blank)
    return np.asarray(~(blank & (one_way | np.eye(len(blank), dtype=bool) | (len(blank) > 2))))


def by_reciprocity(s: Complex, known: Mask) -> Complex:
    """Each unmeasured path takes the value of its measured reverse."""
    mirrored = ~known & known.T
    return np.where(mirrored, s.swapaxes(-1, -2), s) if mirrored.any() else s


def entry_names(mask: Mask) -> str:
    return listed(entry(out, into) for out, into in np.argwhere(mask))


def one_path_note(name: str, known: Mask) -> str:
    return (
        f"{name} holds one-path data, with zeros in place of {entry_names(~known)}: "
        "those entries were not measured."
    )
