"""Judge passivity and reciprocity, also where some entries were never measured."""

from itertools import combinations_with_replacement

import numpy as np

from butlerkit._arrays import Complex, Mask, Real
from butlerkit._errors import InputError
from butlerkit._wording import ghz
from butlerkit.measured.measurement import Measurement

# Gains are largest singular values: the most by which a network amplifies any incident wave.
PASSIVE_GAIN = 1.0001  # what rounding to four or five digits explains
SLIGHT_GAIN = 1.05  # 0.42 dB, the most that a calibration's error explains
GROSS_GAIN = 1.12  # the most that imperfect loads and moved cables add in pairwise sweeps
RECIPROCITY = 0.02
_BLOCKS_TRIED = 6


def gains(s: Complex) -> Real:
    return np.asarray(np.linalg.svd(s, compute_uv=False)[:, 0])


def proven_gains(s: Complex, covered: Mask) -> Real:
    """The gain that the covered entries prove at each frequency, whatever the others are.

    No part of a passive matrix has gain, so each fully covered block gives a lower bound.
    """
    if covered.all():
        return gains(s)
    power = np.abs(s) ** 2 * covered
    proven = np.sqrt(np.maximum(power.sum(axis=1), power.sum(axis=2)).max(axis=1))
    blocks = {}
    for first, second in combinations_with_replacement(np.unique(covered, axis=0), 2):
        columns = first & second
        rows = covered[:, columns].all(axis=1)
        if min(rows.sum(), columns.sum()) > 1:
            blocks[columns.tobytes()] = np.ix_(rows, columns)
    by_size = sorted(blocks.values(), key=lambda block: -block[0].size * block[1].size)
    for rows, columns in by_size[:_BLOCKS_TRIED]:
        proven = np.maximum(proven, gains(s[:, rows, columns]))
    return np.asarray(proven)


def reciprocity_errors(m: Measurement) -> Real | None:
    """The largest |Sij − Sji| at each frequency, or None if no path is known both ways."""
    rows, columns = np.nonzero(np.triu(m.known & m.known.T, 1))
    if not len(rows):
        return None
    return np.asarray(np.abs(m.s[:, rows, columns] - m.s[:, columns, rows]).max(axis=1))


def reciprocity_notes(m: Measurement, points: slice) -> list[str]:
    errors = reciprocity_errors(m)
    if errors is None or errors[points].max() <= RECIPROCITY:
        return []
    return [
        f"{m.name} is not reciprocal: a path and its reverse differ by {errors[points].max():.3f} "
        f"at {ghz(m.frequency_hz[points][errors[points].argmax()])}. Both were kept as they are. "
        "For a passive part without ferrites, check the calibration."
    ]


def points_used(m: Measurement, center_hz: float, band_hz: tuple[float, float] | None) -> slice:
    """The points in the band, and the two beside it from which its edges are interpolated."""
    edges_hz = np.array([center_hz, *(band_hz or ())])
    low = np.searchsorted(m.frequency_hz, edges_hz.min() * (1 + 1e-9), side="right") - 1
    high = np.searchsorted(m.frequency_hz, edges_hz.max() * (1 - 1e-9))
    return slice(max(int(low), 0), max(int(low), int(high)) + 1)


def refuse_unsound(m: Measurement, points: slice) -> None:
    """Refuse data that no passive device could have given at these points."""
    if m.conflicts:
        raise InputError(" ".join(m.conflicts))
    refuse_gross(m, points, proven_gains(m.s[points], m.covered))


def refuse_gross(m: Measurement, points: slice, gain: Real) -> None:
    if fault := gross_fault(m, points, gain):
        remedy = " ".join(m.suspects) or (
            "Check the calibration, the port order and the option line, and that the file holds "
            "no amplifier."
        )
        raise InputError(f"{fault} {remedy}")


def gross_fault(m: Measurement, points: slice, gain: Real) -> str | None:
    """Why the data, with this gain at each of these points, are beyond repair."""
    frequency_hz = m.frequency_hz[points]
    if gain.max() > GROSS_GAIN:
        return (
            f"{m.name} is not passive: at {ghz(frequency_hz[gain.argmax()])} it has a gain of "
            f"{gain.max():.3f} ({20 * np.log10(gain.max()):+.2f} dB), and more than {GROSS_GAIN} "
            "is not repaired."
        )
    # Wrong phases raise the singular values, but only true gain raises the power from one port.
    port_gain = np.linalg.norm(m.s[points] * m.covered, axis=1).max(axis=1)
    if port_gain.max() > SLIGHT_GAIN:
        return (
            f"{m.name} is not passive: at {ghz(frequency_hz[port_gain.argmax()])} one port alone "
            f"has a gain of {port_gain.max():.3f} ({20 * np.log10(port_gain.max()):+.2f} dB), and "
            f"more than {SLIGHT_GAIN} is not repaired."
        )
    return None


def gain_sentence(m: Measurement, gain: float, frequency_hz: float) -> str:
    """For a gain that can be repaired."""
    where = f"(gain {gain:.4f} at {ghz(frequency_hz)})"
    if gain <= SLIGHT_GAIN:
        return f"{m.name} is slightly non-passive {where}."
    return (
        f"{m.name} is non-passive {where}. That is ordinary for pairwise sweeps; in one calibrated "
        "sweep it points to a fault."
    )
