"""Make a measurement ready to simulate: identified, complete and passive, or else refused.

Most gain in a measured part comes from phases that do not fit each other, not from too much
power. Limiting the singular values alone would charge the part with a loss that it does not have.

Soundness is judged at `center_hz` and within `band_hz`, since real files are often poor far
outside the band. The data that come back are passive at every point.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from butlerkit._arrays import Complex, Mask, Real
from butlerkit._errors import InputError
from butlerkit._wording import ghz, listed, span
from butlerkit.io.networks.measurement import Measurement
from butlerkit.measured.identify.beams import find_beamformer, find_hadamard
from butlerkit.measured.identify.butler import find_butler
from butlerkit.measured.identify.crossover import MAIN_PATHS, find_crossover
from butlerkit.measured.identify.hybrid import find_coupler, find_fixed, find_hybrid
from butlerkit.measured.part import MeasuredPart, forward, leaks, reflections
from butlerkit.measured.soundness import (
    GROSS_GAIN,
    PASSIVE_GAIN,
    gain_sentence,
    gains,
    points_used,
    reciprocity_notes,
    refuse_gross,
    refuse_unsound,
)
from butlerkit.metrics import level_db, worst_db

_COMPLETION_STEPS = 60
_REPAIR_STEPS = 12
_SLACK = 1e-12
_SETTLED_GAIN = 1.0002  # limiting this to 1 costs under 0.002 dB
# Beams rest on the main paths' phases, so those give way less readily than the small entries.
_PHASE_WEIGHT = 0.25
_LONGEST_STEP = 20.0
_NOTABLE_DEG = 2.0
_BLOCKED_DB = -30.0


def made_passive(part: MeasuredPart, points: slice) -> Measurement:
    """Return the part's data, passive at every point. Assumed entries give way first."""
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
    return replace(m, s=s).with_warnings(*notes)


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
    """Return the factor on each main path that lets no port give out more power than it is fed.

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
    """Return the nearest matrices with at most this gain, and the gains that they had."""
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
    """Say what a repair did to the measured entries, in a datasheet's terms."""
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


def prepared(
    find: Callable[..., MeasuredPart],
    m: Measurement,
    center_hz: float,
    *,
    band_hz: tuple[float, float] | None = None,
    **ports: Sequence[int] | None,
) -> MeasuredPart:
    """Return the part that `find` makes of the data with the user's `ports`, ready to simulate."""
    m.within_range(center_hz, what="center_ghz")
    if band_hz is not None:
        m.within_range(band_hz, what="band_ghz")
    points = points_used(m, center_hz, band_hz)
    # A slip that breaks passivity also spoils the roles, and is the more useful thing to hear.
    refuse_unsound(m, points)
    part = find(m, center_hz, **ports)
    return replace(part, data=made_passive(part, points))


def _find_two_port(
    m: Measurement, center_hz: float, ports: Sequence[int] | None = None
) -> MeasuredPart:
    if m.port_count != 2:
        raise InputError(
            f"{m.name} is a {m.port_count}-port, so it is not a phase shifter. Give a 2-port."
        )
    order = [0, 1] if m.known[1, 0] else [1, 0]
    if ports is not None:
        order = m.port_indices(ports, 2, "ports")
    part = MeasuredPart.of(m, "two-port", order)
    m = part.data
    if (path_db := level_db(m.at(center_hz)[0, 1, 0])) < _BLOCKED_DB:
        raise InputError(
            f"{m.name} is not a phase shifter at {ghz(center_hz)}: it passes only {path_db:.1f} "
            "dB. Check the file and center_ghz."
        )
    matched = np.diag(m.known)
    if matched.all():
        return part
    s = m.s.copy()
    s[:, [0, 1], [0, 1]] = np.where(matched, s[:, [0, 1], [0, 1]], s[:, [1, 0], [1, 0]])
    assumed = "both ends were assumed alike" if matched.any() else "it was assumed matched"
    note = f"{m.name} lacks a reflection, so {assumed}, as far as passivity allows."
    return replace(part, data=replace(m, s=s).with_warnings(note))


def _find_slicer(m: Measurement, center_hz: float) -> MeasuredPart:
    power, size = np.abs(m.at(center_hz)[0]) ** 2, m.port_count // 2
    if m.port_count % 2 or 2 * power[leaks(m.covered)].sum() > power[~leaks(m.covered)].sum():
        raise InputError(
            f"{m.name} does not have its {size} beam ports first and as many antenna ports after "
            "them. Reorder its ports with Network.subnetwork."
        )
    if not forward(m.covered).all():
        raise InputError(f"{m.name} lacks some beam-to-antenna paths. Measure all of them.")
    return MeasuredPart.of(m, "slicer", range(m.port_count))


def _find_antennas(m: Measurement, center_hz: float) -> MeasuredPart:
    coupled = np.abs(m.at(center_hz)[0]) ** 2 * (1 - np.eye(m.port_count))
    if (share := coupled.sum(axis=0).min()) > 0.5:
        raise InputError(
            f"{m.name} is not an antenna array at {ghz(center_hz)}: every port passes at least "
            f"{share:.0%} of its power to the others. Give the S-parameters of the elements alone."
        )
    if not m.covered.all():
        m = m.with_warnings(
            f"{m.name}: unmeasured coupling and reflections were assumed to be zero."
        )
    return MeasuredPart.of(m, "antennas", range(m.port_count))


# As [in1, in2, out1, out2]. A hybrid's transmission is proportional to [[1, −j], [−j, 1]] for the
# kind "quadrature", and to [[1, e], [1, −e]] with |e| = 1 for "180". `ports` names two inputs and
# then two outputs; each pair may be swapped to reach that form.
as_hybrid = partial(prepared, find_hybrid)
as_coupler = partial(prepared, find_coupler)  # 90°, of any coupling
as_crossover = partial(prepared, find_crossover)
as_two_port = partial(prepared, _find_two_port)  # [in, out]
# As [beams, antennas]. A Butler matrix has s[N + n, k] ∝ exp(j·n·step_k).
as_butler = partial(prepared, find_butler)
as_hadamard = partial(prepared, find_hadamard)
as_beamformer = partial(prepared, find_beamformer)  # with each beam's best-fitting step
# In the file's order.
as_slicer = partial(prepared, _find_slicer)
as_antennas = partial(prepared, _find_antennas)
as_fixed = partial(prepared, lambda m, _: find_fixed(m))
