"""What no passive device gives: gain, one-way paths, and phases that are absent, rise or jump."""

from itertools import combinations_with_replacement

import numpy as np

from butlerkit._arrays import Complex, Mask, Real
from butlerkit._errors import InputError
from butlerkit._wording import entry, ghz, listed, span
from butlerkit.io.networks.measurement import Measurement
from butlerkit.io.networks.sweep import blank_entries, entry_names

# Gains are largest singular values: the most by which a network amplifies any incident wave.
PASSIVE_GAIN = 1.0001  # what rounding to four or five digits explains
SLIGHT_GAIN = 1.05  # 0.42 dB, the most that a calibration's error explains
GROSS_GAIN = 1.12  # the most that imperfect loads and moved cables add in pairwise sweeps
RECIPROCITY = 0.02
_BLOCKS_TRIED = 6
# How phases are judged.
_STRONG = 0.1
_MAX_PATHS = 64
_RISE_DEG = 3.0  # over the sweep; less is left by a port extension, or is noise
_JUMP_DEG = 20.0
_SMOOTH_DEG = 5.0


def gains(s: Complex) -> Real:
    return np.asarray(np.linalg.svd(s, compute_uv=False)[:, 0])


def proven_gains(s: Complex, covered: Mask) -> Real:
    """Return the gain that the covered entries prove at each frequency, whatever the rest are.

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
    """Return the largest |Sij − Sji| at each frequency, or None if no path is known both ways."""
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
    """Return the points in the band, and the two beside it that its edges are interpolated from."""
    edges_hz = np.array([center_hz, *(band_hz or ())])
    low = np.searchsorted(m.frequency_hz, edges_hz.min() * (1 + 1e-9), side="right") - 1
    high = np.searchsorted(m.frequency_hz, edges_hz.max() * (1 - 1e-9))
    return slice(max(int(low), 0), max(int(low), int(high)) + 1)


def refuse_unsound(m: Measurement, points: slice) -> None:
    """Refuse data that no passive device could have given at these points."""
    if m.errors:
        raise InputError(" ".join(m.errors))
    refuse_gross(m, points, proven_gains(m.s[points], m.covered))


def refuse_gross(m: Measurement, points: slice, gain: Real) -> None:
    if fault := gross_fault(m, points, gain):
        remedy = " ".join(m.likely_causes) or (
            "Check the calibration, the port order and the option line, and that the file holds "
            "no amplifier."
        )
        raise InputError(f"{fault} {remedy}")


def gross_fault(m: Measurement, points: slice, gain: Real) -> str | None:
    """Say why data with this gain at each of these points are beyond repair, or return None."""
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
    """Describe a gain that can be repaired."""
    where = f"(gain {gain:.4f} at {ghz(frequency_hz)})"
    if gain <= SLIGHT_GAIN:
        return f"{m.name} is slightly non-passive {where}."
    return (
        f"{m.name} is non-passive {where}. That is ordinary for pairwise sweeps; in one calibrated "
        "sweep it points to a fault."
    )


def missing_phase_notes(sweep: Measurement) -> list[str]:
    if not sweep.has_phase:
        return [
            f"{sweep.name} holds magnitudes only, of {entry_names(sweep.known)}: traces without "
            "phase. Every phase was set to 0, so only its levels mean anything, and it cannot be "
            "simulated. Export it again with phases."
        ]
    s = sweep.s[sweep.frequency_hz > 0]
    if not len(s) or s.imag.any() or (s.real < 0).any():
        return []
    live = ~blank_entries(s)
    # Idealised parts are flat and truly have no phase: a through, pad or crossover, or antennas.
    through = not np.diag(live).any() and live.sum(axis=0).max() <= 1
    loads = (s[0].real ** 2 * (1 - np.eye(len(live)))).sum(axis=0).max() < 0.25
    if (through or loads) and not np.ptp(s.real, axis=0).any():
        return []
    return [
        f"{sweep.name}: every phase is 0, so it probably holds magnitudes only, and no phase, "
        "delay or beam that rests on it can be trusted. Export it again with phases."
    ]


def phase_notes(sweep: Measurement) -> list[str]:
    """Return notes on what is wrong with the way the main paths' phases change with frequency."""
    if len(sweep.s) < 2:
        return []
    level = np.abs(sweep.s).mean(axis=0) * (sweep.known & ~np.eye(sweep.port_count, dtype=bool))
    main = level >= max(_STRONG, level.max() / 2)
    if not main.any():
        return []
    return _jump_notes(sweep, main) or _negative_delay_notes(sweep, main)


def delays_ps(frequency_hz: Real, paths: Complex) -> Real:
    """Return the mean group delay of each of `paths[frequency, path]`. Nulls count for little."""
    turns = paths[1:] * paths[:-1].conj()
    weights = np.abs(turns) + 1e-30
    turned = (weights * np.angle(turns)).sum(axis=0)
    return np.asarray(-1e12 * turned / (2 * np.pi * np.diff(frequency_hz) @ weights))


def _negative_delay_notes(sweep: Measurement, main: Mask) -> list[str]:
    delay_ps = delays_ps(sweep.frequency_hz, sweep.s[:, main])
    typical_ps = float(np.median(np.abs(delay_ps)))
    negative = delay_ps < 0
    if not negative.any() or 360e-12 * typical_ps * np.ptp(sweep.frequency_hz) < _RISE_DEG:
        return []
    if negative.all():
        which, effect = "all delays are", "That mirrors every beam and turns a lag into a lead."
    elif np.abs(delay_ps).max() < 1.5 * np.abs(delay_ps).min():
        # Equal delays of both signs: some sweeps of a merged set had the other convention.
        wrong = main.copy()
        wrong[main] = negative
        which, effect = f"the delays of {entry_names(wrong)} are", "The other paths are not."
    else:
        return []
    return [
        f"{sweep.name}: {which} negative ({np.median(delay_ps[negative]):.3g} ps), so those data "
        f"are probably conjugated, as in the physicists' convention exp(−iωt). {effect} Export "
        "them for exp(+jωt). Too much port extension, or too few points for a long cable, looks "
        "the same."
    ]


def _jump_notes(sweep: Measurement, main: Mask) -> list[str]:
    entries = np.argwhere(main)
    found, steps = [], np.zeros(len(sweep.s) - 1, dtype=bool)
    largest_deg = 0.0
    for start in range(0, len(entries), _MAX_PATHS):
        block = entries[start : start + _MAX_PATHS]
        jumps_deg = _jumps_deg(sweep.frequency_hz, sweep.s[:, block[:, 0], block[:, 1]])
        found += [entry(*pair) for pair in block[jumps_deg.any(axis=0)]]
        steps |= jumps_deg.any(axis=1)
        largest_deg = max(largest_deg, jumps_deg.max())
    if not found:
        return []
    places = listed((span(*sweep.frequency_hz[k : k + 2]) for k in np.flatnonzero(steps)), 3)
    return [
        f"{sweep.name}: the phase jumps by up to {largest_deg:.0f}° at {places}, in "
        f"{listed(found, 4)}, while the level stays. Part of the sweep probably has a wrong sign "
        "or another calibration, so port roles and phases cannot be trusted. Measure or export it "
        "again."
    ]


def _jumps_deg(frequency_hz: Real, paths: Complex) -> Real:
    """Return how far each path turns in each step from what the steps around it predict, or 0."""
    step_hz = np.diff(frequency_hz)[:, None]
    turn_deg = np.angle(paths[1:] * paths[:-1].conj(), deg=True)

    def shifted(values: Real, by: int) -> Real:
        padded = np.pad(values, ((2, 2), (0, 0)), constant_values=np.nan)
        return padded[2 + by : 2 + by + len(values)]

    misses = []
    for by in (-2, -1, 1, 2):
        ratio = step_hz / shifted(step_hz, by)
        miss_deg = np.abs((turn_deg - ratio * shifted(turn_deg, by) + 180) % 360 - 180)
        # A step of another size, as between two segments, predicts nothing.
        misses.append(np.where((ratio > 0.6) & (ratio < 1.6), miss_deg, np.nan))
    miss_deg = np.array(misses)
    compared, missed = np.isfinite(miss_deg).sum(axis=0), (miss_deg > _JUMP_DEG).sum(axis=0)
    # One of the steps around may be the jump back, which for a wrong sign looks alike.
    jumps = missed >= np.maximum(2, compared - 1)
    # A resonance or a null turns the phase quickly too, but it moves the level.
    size = np.abs(paths)
    around = np.array([shifted(size, by)[:-1] for by in (-1, 0, 1, 2)])
    low, high = np.nanmin(around, axis=0), np.nanmax(around, axis=0)
    jumps &= (low > _STRONG) & (high < 1.25 * low)
    # In a sweep too coarse to follow, nothing is a jump.
    jumps &= (miss_deg[2] < _SMOOTH_DEG).mean(axis=0) >= 0.25
    return np.where(jumps, np.sort(np.nan_to_num(miss_deg), axis=0)[-2], 0.0)
