"""Tell entries that were never measured from entries that are really zero."""

import numpy as np

from butlerkit._arrays import Complex, Mask
from butlerkit._wording import entry, listed

# Instruments write an unmeasured trace as 0 or as -200 dB.
_BLANK = 1.001e-10
_ALIVE = 1e-4


def blank_entries(s: Complex) -> Mask:
    """The entries that hold nothing at any frequency."""
    return np.asarray(np.abs(s).max(axis=0) <= _BLANK)


def one_way_blanks(s: Complex) -> Mask:
    peak = np.abs(s).max(axis=0)
    return np.asarray((peak <= _BLANK) & (peak.T > _ALIVE))


def measured_entries(s: Complex) -> Mask:
    """A path that is blank in one direction only shows that blank means unmeasured here."""
    blank = blank_entries(s)
    if blank.any() and one_way_blanks(s).any():
        return np.asarray(~blank)
    known = np.ones(blank.shape, dtype=bool)
    # A sweep of two isolated ports has no live path to show the one-path zeros.
    if len(blank) == 2 and blank[:, 1].all() and not blank[0, 0]:
        known[:, 1] = False
    # Some one-path software copies S21 into S12, and leaves only S22 empty.
    if blank.tolist() == [[False, False], [False, True]]:
        copied = np.array_equal(s[:, 0, 1], s[:, 1, 0])
        if copied and np.ptp(np.abs(s[:, 0, 0])) > _ALIVE:
            known[1, 1] = False
    return known


def by_reciprocity(s: Complex, known: Mask) -> Complex:
    """Each unmeasured path takes the value of its measured reverse."""
    mirrored = ~known & known.T
    return np.where(mirrored, s.swapaxes(-1, -2), s) if mirrored.any() else s


def entry_names(mask: Mask) -> str:
    return listed(entry(out, into) for out, into in np.argwhere(mask))


def gap_note(name: str, known: Mask, filler: str) -> str:
    """`filler` is what stands for the unmeasured entries in the file, if anything does."""
    if filler == "zeros":
        return (
            f"{name} holds one-path data, with zeros in place of {entry_names(~known)}: "
            "those entries were not measured."
        )
    if filler:
        return f"{name} has {filler} for {entry_names(~known)}: those entries were not measured."
    return f"{name} holds only {entry_names(known)} of a {len(known)}-port."
