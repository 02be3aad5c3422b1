"""Judge and restore passivity, also where some entries were never measured."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from butlerkit._arrays import Complex, Mask, Real
from butlerkit._errors import InputError
from butlerkit.measured._wording import ghz, span
from butlerkit.measured.measurement import Measurement

# Gains are largest singular values: the most by which a network amplifies any incident wave.
PASSIVE_GAIN = 1.0001  # what rounding to four or five digits explains
GROSS_GAIN = 1.05  # 0.42 dB, more than a calibration's error explains
RECIPROCITY = 0.02
_BLOCKS_TRIED = 6
_COMPLETION_STEPS = 60
_SLACK = 1e-12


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
    proven = proven_gains(m.s[points], m.covered)
    if proven.max() > GROSS_GAIN:
        raise _gross(m, proven.max(), m.frequency_hz[points][proven.argmax()])


def made_passive(m: Measurement, points: slice) -> Measurement:
    """The nearest data that are passive at every point. Assumed entries give way first."""
    s, gain = m.s.copy(), gains(m.s)
    if not m.covered.all():
        over = gain > 1 + _SLACK
        s[over] = _completed(s[over], m.covered)
        gain[over] = gains(s[over])
    used, used_hz = gain[points], m.frequency_hz[points]
    if used.max() > GROSS_GAIN:
        raise _gross(m, used.max(), used_hz[used.argmax()])
    over = gain > 1 + _SLACK
    s[over] = _clipped(s[over])[0]

    notes = reciprocity_notes(m, points)
    if used.max() > PASSIVE_GAIN:
        change = np.abs(s[points] - m.s[points])[:, m.covered].max()
        notes.append(
            f"{m.name} is slightly non-passive (gain {used.max():.4f} at "
            f"{ghz(used_hz[used.argmax()])}). It was repaired by limiting the gain to 1, which "
            f"moved no measured S-parameter at {span(used_hz[0], used_hz[-1])} by more than "
            f"{change:.2g}."
        )
    elif gain.max() > PASSIVE_GAIN:
        notes.append(
            f"{m.name} is non-passive away from the frequencies in use (gain {gain.max():.4f} at "
            f"{ghz(m.frequency_hz[gain.argmax()])}). It was repaired there by limiting the gain "
            "to 1."
        )
    return replace(m, s=s).noting(*notes)


def _clipped(s: Complex, limit: float = 1.0) -> tuple[Complex, Real]:
    """The nearest matrices with at most this gain, and the gains that they had."""
    left, singular, right = np.linalg.svd(s)
    return (left * np.minimum(singular, limit)[:, None, :]) @ right, singular[:, 0]


def _completed(s: Complex, covered: Mask) -> Complex:
    """Move only the assumed entries towards passivity, by accelerated alternating projection.

    A zero put in for an unmeasured leak can make sound data look active, and limiting the gain
    of the whole matrix would then charge the measured paths with a loss that they do not have.
    """
    result = s.copy()
    active = np.arange(len(s))
    trial = s
    for step in range(_COMPLETION_STEPS):
        # Aiming just inside the boundary crosses it in a finite number of steps.
        clipped, gain = _clipped(trial, 0.999)
        moved = np.where(covered, trial, clipped)
        done = gain <= 1
        moved[done] = trial[done]
        going = ~done & (np.abs(moved - trial).max(axis=(1, 2)) > 1e-6)
        trial = (moved + step / (step + 3) * (moved - result[active]))[going]
        result[active] = moved
        active = active[going]
        if not len(active):
            break
    return result


def gain_sentence(m: Measurement, gain: float, frequency_hz: float) -> str:
    return (
        f"{m.name} is not passive: at {ghz(frequency_hz)} it has a gain of {gain:.3f} "
        f"({20 * np.log10(gain):+.2f} dB), and more than {GROSS_GAIN} is not repaired."
    )


def _gross(m: Measurement, gain: float, frequency_hz: float) -> InputError:
    remedy = " ".join(m.suspects) or (
        "Check the calibration and the port order, and that the file holds no amplifier."
    )
    return InputError(f"{gain_sentence(m, gain, frequency_hz)} {remedy}")
