"""Make data passive, keeping the power that each main path was measured to carry.

Most gain in a measured part comes from phases that do not fit each other, not from too much
power. Limiting the singular values alone would charge the part with a loss that it does not have.
"""

from dataclasses import replace

import numpy as np

from butlerkit._arrays import Complex, Mask, Real
from butlerkit._wording import ghz, listed, span
from butlerkit.measured.crossover import MAIN_PATHS
from butlerkit.measured.measurement import MeasuredPart, Measurement
from butlerkit.measured.passivity import (
    GROSS_GAIN,
    PASSIVE_GAIN,
    gain_sentence,
    gains,
    reciprocity_notes,
    refuse_gross,
)
from butlerkit.measured.sides import reflections
from butlerkit.metrics import level_db, worst_db

_COMPLETION_STEPS = 60
_REPAIR_STEPS = 12
_SLACK = 1e-12
_SETTLED_GAIN = 1.0002  # limiting this to 1 costs under 0.002 dB
# Beams rest on the main paths' phases, so those give way less readily than the small entries.
_PHASE_WEIGHT = 0.25
_LONGEST_STEP = 20.0
_NOTABLE_DEG = 2.0


def made_passive(part: MeasuredPart, points: slice) -> Measurement:
    """The part's data, passive at every point. Assumed entries give way first."""
    m, main = part.data, _main_paths(part)
    s, gain = m.s.copy(), gains(m.s)
    if not m.covered.all():
        over = gain > 1 + _SLACK
        s[over] = _completed(s[over], m.covered)
        gain[over] = gains(s[over])
    used, used_hz = gain[points], m.frequency_hz[points]
    refuse_gross(m, points, used)
    if main.any():
        over = (gain > _SETTLED_GAIN) & (gain <= GROSS_GAIN)
        s[over] = _with_power_kept(s[over], main)
    over = gain > 1 + _SLACK
    s[over] = _clipped(s[over])[0]

    notes = reciprocity_notes(m, points)
    if used.max() > PASSIVE_GAIN:
        notes.append(
            f"{gain_sentence(m, used.max(), used_hz[used.argmax()])} It was repaired, which at "
            f"{span(used_hz[0], used_hz[-1])} {_changes(m.s[points], s[points], main, m.covered)}"
        )
    elif gain.max() > PASSIVE_GAIN:
        notes.append(
            f"{m.name} is non-passive away from the frequencies in use (gain {gain.max():.4f} at "
            f"{ghz(m.frequency_hz[gain.argmax()])}). It was repaired there."
        )
    return replace(m, s=s).noting(*notes)


def _main_paths(part: MeasuredPart) -> Mask:
    if part.kind == "crossover":
        return MAIN_PATHS
    ports = part.data.port_count
    if part.kind == "network":
        power = (np.abs(part.data.s) ** 2).mean(axis=0)
        return np.asarray((power > power.max(axis=0) / 10) & ~np.eye(ports, dtype=bool))
    if part.kind == "other":
        beams = len(part.steps_deg)
        return np.asarray((np.arange(ports)[:, None] < beams) != (np.arange(ports) < beams))
    side = np.arange(ports) < ports // 2
    return np.asarray((side[:, None] != side) & (part.kind != "antennas"))


def _with_power_kept(s: Complex, main: Mask) -> Complex:
    """Turn the main paths and move the small entries until the gain is about 1.

    Each step goes along the excess that limiting the gain would remove, less the part that would
    change a main path's magnitude, and as far as cancels that excess to first order.
    """
    s = np.where(main, s * _affordable(s, main), s)
    size = np.abs(s)
    best, best_gain = s.copy(), np.full(len(s), np.inf)
    active = np.arange(len(s))
    for _ in range(_REPAIR_STEPS):
        clipped, gain = _clipped(s)
        better = gain < best_gain[active]
        best[active[better]], best_gain[active[better]] = s[better], gain[better]
        going = gain > _SETTLED_GAIN
        s, excess, active = s[going], (s - clipped)[going], active[going]
        if not len(active):
            break
        along = 1j * np.exp(1j * np.angle(s))
        step = np.where(main, _PHASE_WEIGHT * along * (excess * along.conj()).real, excess)
        wanted = (np.abs(excess) ** 2).sum(axis=(1, 2))
        offered = (step * excess.conj()).real.sum(axis=(1, 2))
        s = s - step * (wanted / np.maximum(offered, wanted / _LONGEST_STEP))[:, None, None]
        s = np.where(main, size[active] * np.exp(1j * np.angle(s)), s)
    return best


def _affordable(s: Complex, main: Mask) -> Real:
    """The factor on each main path that leaves no port with more power than it is fed.

    The small entries keep half their power, or true gain would pass for a perfect match.
    """
    power = np.abs(s) ** 2
    factors = []
    for axis in (1, 2):
        carried = (power * main).sum(axis=axis, keepdims=True)
        allowed = np.maximum(1 - (power * ~main).sum(axis=axis, keepdims=True) / 2, 0)
        factors.append(np.sqrt(np.minimum(allowed / np.maximum(carried, _SLACK), 1)))
    return np.asarray(np.minimum(*factors))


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


def _changes(before: Complex, after: Complex, main: Mask, covered: Mask) -> str:
    """What a repair did to the measured entries, in a datasheet's terms."""
    changes, turn_deg = [], 0.0
    if (paths := main & covered).any():
        fed = paths.any(axis=0)
        old_db, new_db = (
            level_db(np.linalg.norm(s * paths, axis=1))[:, fed] for s in (before, after)
        )
        turns_deg = np.angle(after * before.conj(), deg=True) * paths
        turn_deg = float(np.ptp(turns_deg, axis=1).max())
        changes += [
            f"added up to {max(0, (old_db - new_db).max()):.2f} dB of loss",
            f"moved a phase or phase difference by up to {turn_deg:.1f}°",
        ]
    matches = reflections(covered)
    small = {"return loss": matches, "isolation": covered & ~main & ~matches}
    for name, entries in small.items():
        old_db, new_db = (worst_db(s, entries).min() for s in (before, after))
        if min(old_db, new_db) < 100:
            changes.append(f"took the worst {name} from {old_db:.1f} to {new_db:.1f} dB")
    text = f"{listed(changes)}."
    if turn_deg > _NOTABLE_DEG:
        text += (
            " If the measured phases are right, the simulation shows too little phase error; "
            "butlerkit inspect gives them unrepaired."
        )
    return text
