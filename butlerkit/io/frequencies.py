"""Bring repeated, falling and overlapping frequencies into one rising sweep, in a likely unit."""

from dataclasses import replace

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._wording import GIVE_OPTION_LINE, ghz
from butlerkit.io.source import Source
from butlerkit.io.sweep import Sweep

# Two readings of one point differ by noise and drift; more means another device or setting.
_REPEATABILITY = 0.02
_ONE_SWEEP = "Keep one sweep in a file."
# Analysers end near 1.1 THz, and even light ends below 1,000 THz.
_UNLIKELY_HZ = 1.1e12
_IMPOSSIBLE_HZ = 1e15


def in_order(
    sweep: Sweep,
    lines: Integers | None,
    source: Source,
    unit_hz: float | None = None,
    *,
    remedy: str = "Check the unit of its skrf.Frequency.",
) -> Sweep:
    """The sweep over rising frequencies, with the source's notes. A file gives its `unit_hz`."""
    _check_unit(sweep.frequency_hz, source, unit_hz, remedy)
    frequency_hz, s = _rising(sweep.frequency_hz, sweep.s, lines, source)
    reference_ohm = sweep.reference_ohm[np.unique(sweep.frequency_hz, return_index=True)[1]]
    notes = tuple(source.notes)
    return replace(sweep, frequency_hz=frequency_hz, s=s, reference_ohm=reference_ohm, notes=notes)


def _check_unit(frequency_hz: Real, source: Source, unit_hz: float | None, remedy: str) -> None:
    top_hz = float(frequency_hz.max())
    if unit_hz:
        remedy = f"Correct the unit in the option line, or give {GIVE_OPTION_LINE}."
    high = f"its frequencies reach {ghz(top_hz)}, so they are probably in a smaller unit"
    if top_hz > _IMPOSSIBLE_HZ:
        raise source.error(None, f"{high} than it says, such as Hz. {remedy}")
    if top_hz > _UNLIKELY_HZ and unit_hz != 1e12:
        source.note(None, f"{high} than it says, such as MHz. {remedy}")
    elif 0 < top_hz < (1e5 if len(frequency_hz) > 1 else 1e3):
        source.note(
            None,
            f"its frequencies end at {top_hz:g} Hz, so they are probably in a larger unit than it "
            f"says, or are times or powers. {remedy}",
        )


def _rising(
    frequency_hz: Real, s: Complex, lines: Integers | None, source: Source
) -> tuple[Real, Complex]:
    steps = np.diff(frequency_hz)
    if (steps > 0).all():
        return frequency_hz, s
    lines = np.zeros(len(s), dtype=int) if lines is None else lines
    order = np.argsort(frequency_hz, kind="stable")
    segments = np.concatenate([[0], np.cumsum(steps < 0)])[order]
    if (steps < 0).any():
        source.note(
            lines[(steps < 0).argmax() + 1], "the frequency falls, so the points were sorted."
        )
    frequency_hz, s, lines = frequency_hz[order], s[order], lines[order]
    first = np.concatenate([[True], np.diff(frequency_hz) > 0])
    if not first.all():
        s = _merged(frequency_hz, s, lines, np.flatnonzero(first), source)
    _check_interleaving(frequency_hz[first], s, lines[first], segments[first], source)
    return frequency_hz[first], s


def _merged(
    frequency_hz: Real, s: Complex, lines: Integers, firsts: Integers, source: Source
) -> Complex:
    counts = np.diff(firsts, append=len(s))
    repeats = np.setdiff1d(np.arange(len(s)), firsts)
    change = np.abs(s[repeats] - s[np.repeat(firsts, counts - 1)]).max(axis=(1, 2))
    whole_sweep_again = len(firsts) > 1 and (counts > 1).mean() > 0.9
    conflict = change > (1e-9 if whole_sweep_again else _REPEATABILITY)
    if conflict.any():
        index = repeats[conflict.argmax()]
        kind = "CW, time or power" if len(firsts) == 1 else "parameter"
        raise source.error(
            lines[index],
            f"the frequency {ghz(frequency_hz[index])} comes again with other values (they "
            f"differ by {change[conflict.argmax()]:.2g}), as in a {kind} sweep. {_ONE_SWEEP}",
        )
    how = f"averaged (they differ by up to {change.max():.2g})" if change.any() else "dropped"
    source.note(
        lines[repeats[0]],
        f"the frequency {ghz(frequency_hz[repeats[0]])} is repeated. Repeats ({len(repeats)} in "
        f"all) were {how}.",
    )
    return np.asarray(np.add.reduceat(s, firsts) / counts[:, None, None])


def _check_interleaving(
    frequency_hz: Real, s: Complex, lines: Integers, segments: Integers, source: Source
) -> None:
    """Segments of one sweep continue each other; sweeps of two devices zigzag when sorted."""
    between = 1 + np.flatnonzero((segments[:-2] == segments[2:]) & (segments[1:-1] != segments[2:]))
    before, after = s[between - 1], s[between + 1]
    departure = np.abs(s[between] - (before + after) / 2).max(axis=(1, 2))
    stray = departure > _REPEATABILITY + 1.5 * np.abs(after - before).max(axis=(1, 2))
    if stray.sum() > max(1, len(between) / 2):
        index = between[stray.argmax()]
        raise source.error(
            lines[index],
            f"two frequency ranges overlap near {ghz(frequency_hz[index])} and disagree there. "
            f"{_ONE_SWEEP}",
        )
