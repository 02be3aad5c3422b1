"""Merge sweeps of a few ports each into one N-port, in an impedance that they share.

A sweep is a block of the device's S-matrix only in the impedance of the loads on its idle ports.
That is usually the files' reference, but a file may have been saved in another one.
"""

import hashlib
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from butlerkit._arrays import Complex, Mask, Real
from butlerkit._errors import InputError
from butlerkit._wording import entry, listed, span
from butlerkit.io.networks.measurement import COARSE_DEG, ROUNDING, Measurement, interpolate
from butlerkit.io.networks.sweep import by_reciprocity, in_reference, ohms, same_reference
from butlerkit.io.text.files import MAX_ENTRIES

# RMS differences between readings of one entry. Reconnecting and imperfect loads explain the
# first. Past the second, two readings of a path are not of the same device.
_DISAGREEMENT = 0.05
_CONFLICT = 0.1
_USUAL_OHM = 50.0
_MAX_CANDIDATES = 4

_Readings = dict[tuple[int, int], list[tuple[str, Complex]]]


@dataclass(frozen=True)
class Placed:
    sweep: Measurement
    ports: tuple[int, ...]  # the device port, from 0, on each port of the analyser


def on_one_grid(
    name: str, sweeps: list[Measurement], ports: int
) -> tuple[list[Measurement], list[str]]:
    """Return all sweeps on the finest of their grids, within the range that they all cover."""
    last_to_start = max(sweeps, key=lambda sweep: sweep.frequency_hz[0])
    first_to_end = min(sweeps, key=lambda sweep: sweep.frequency_hz[-1])
    low_hz = last_to_start.frequency_hz[0] * (1 - ROUNDING)
    high_hz = first_to_end.frequency_hz[-1] * (1 + ROUNDING)
    grids = (sweep.frequency_hz for sweep in sweeps)
    grid_hz = max((f[(f >= low_hz) & (f <= high_hz)] for f in grids), key=len)
    if not len(grid_hz):
        ranges = (
            f"{sweep.name} covers {span(sweep.frequency_hz[0], sweep.frequency_hz[-1])}"
            for sweep in (first_to_end, last_to_start)
        )
        raise InputError(
            f"The sweeps in {name} share no frequency: {listed(ranges)}. Keep only sweeps of one "
            "band in the folder."
        )
    if len(grid_hz) * max(ports**2, sum(sweep.known.size for sweep in sweeps) // 4) > MAX_ENTRIES:
        raise InputError(
            f"{name} would give {ports} ports at {len(grid_hz):,} points, past the limit of "
            f"{MAX_ENTRIES:,} entries. Export fewer points."
        )
    result, moved = [], []
    for sweep in sweeps:
        s, own_hz, reference_ohm = sweep.s, sweep.frequency_hz, sweep.reference_ohm
        if len(own_hz) != len(grid_hz) or not np.allclose(own_hz, grid_hz, rtol=ROUNDING, atol=0):
            s, coarse = interpolate(own_hz, s, grid_hz)
            if coarse.any():
                raise InputError(
                    f"{sweep.name} is too coarse to move onto the grid of the other sweeps in "
                    f"{name}: its phase turns by more than {COARSE_DEG:g}° a step. Measure it "
                    "again with the same points."
                )
            reference_ohm = np.array([np.interp(grid_hz, own_hz, z) for z in reference_ohm.T]).T
            moved.append(sweep.name)
        result.append(replace(sweep, frequency_hz=grid_hz, s=s, reference_ohm=reference_ohm))
    note = (
        f"{name}: the sweeps have different frequency grids. {listed(moved, 3)} had to be cut or "
        f"interpolated to {len(grid_hz)} points over the common {span(grid_hz[0], grid_hz[-1])}."
    )
    return result, [note] if moved else []


def assemble(name: str, placed: list[Placed], reference_ohm: Complex) -> Measurement:
    """Merge sweeps that share a grid and a reference into one measurement.

    An entry that was measured several times takes its median, which ignores one bad sweep.
    """
    first = placed[0].sweep
    s, known = merged(placed)
    disagreements, errors = [], []
    for (out, into), readings in sorted(_readings(placed).items()):
        traces = np.array([trace for _, trace in readings])
        stray = int(_rms(traces - s[:, out, into]).argmax())
        differences = _rms(traces - traces[stray])
        files = f"{readings[stray][0]} and {readings[differences.argmax()][0]}"
        text = f"{entry(out, into)} by {differences.max():.2f} between {files}"
        if out != into and differences.max() > _CONFLICT:
            errors.append(text)
        elif differences.max() > _DISAGREEMENT:
            disagreements.append(text)

    causes = _duplicates(name, placed)
    if disagreements:
        causes.append(
            f"{name}: repeated readings disagree (RMS over the sweep): {listed(disagreements, 4)}. "
            "Their median was used. Check the port order and the loads on the idle ports; "
            "idle_loads (--idle-loads on butlerkit inspect) corrects for loads that reflect."
        )
    if errors:
        errors = [
            f"{name}: readings of the same path disagree (RMS over the sweep): "
            f"{listed(errors, 2)}. Keep the sweeps of one unit, in one state, in the folder."
        ]
    notes = [*_file_notes(name, placed), *causes, *errors]
    if missing := [f"{a + 1}–{b + 1}" for a, b in np.argwhere(np.triu(~(known | known.T), 1))]:
        pairs = "pairs {} are" if len(missing) > 1 else "pair {} is"
        notes.append(f"{name}: the {pairs.format(listed(missing, 12))} missing (never measured).")
    whole = Measurement(name, first.frequency_hz, s, known, reference_ohm, first.waves)
    whole = replace(whole, has_phase=all(item.sweep.has_phase for item in placed))
    return replace(whole, warnings=tuple(notes), likely_causes=tuple(causes), errors=tuple(errors))


def reflection_spread(placed: list[Placed]) -> float:
    """Return how much the repeated readings of each port's reflection disagree."""
    spread = 1e-9
    for (out, into), readings in _readings(placed).items():
        if out == into:
            spread += float(np.var([trace for _, trace in readings], axis=0).mean()) * len(readings)
    return spread


def merged(placed: list[Placed]) -> tuple[Complex, Mask]:
    """Return S from each entry's median and from reciprocity, and a mask of what was measured."""
    ports = 1 + max(max(item.ports) for item in placed)
    s = np.zeros((len(placed[0].sweep.s), ports, ports), dtype=complex)
    known = np.zeros((ports, ports), dtype=bool)
    for (out, into), readings in _readings(placed).items():
        traces = np.array([trace for _, trace in readings])
        s[:, out, into] = np.median(traces.real, axis=0) + 1j * np.median(traces.imag, axis=0)
        known[out, into] = True
    return by_reciprocity(s, known), known


def _readings(placed: list[Placed]) -> _Readings:
    readings: _Readings = defaultdict(list)
    for item in placed:
        for (row, out), (column, into) in product(enumerate(item.ports), repeat=2):
            if item.sweep.known[row, column]:
                readings[out, into].append((item.sweep.name, item.sweep.s[:, row, column]))
    return readings


def _rms(traces: Complex) -> Real:
    return np.asarray(np.sqrt(np.mean(np.abs(traces) ** 2, axis=-1)))


def _duplicates(name: str, placed: list[Placed]) -> list[str]:
    same_data, same_ports = defaultdict(list), defaultdict(list)
    for item in placed:
        same_data[hashlib.sha256(item.sweep.s.tobytes()).digest()].append(item)
        same_ports[item.ports, item.sweep.known.tobytes()].append(item.sweep.name)
    notes = []
    copies = [
        listed((item.sweep.name for item in group), 4)
        for group in same_data.values()
        # The traces of a path and of its reverse may well be equal.
        if len({item.ports if item.sweep.filler else frozenset(item.ports) for item in group}) > 1
    ]
    if copies:
        more = f" (as do {len(copies) - 1} more sets of files)" if len(copies) > 1 else ""
        notes.append(
            f"{name}: {copies[0]} hold identical data for different ports{more}. Unless the "
            "duplicate is meant, one sweep was saved twice and the other has to be measured again."
        )
    if repeats := [listed(names, 4) for names in same_ports.values() if len(names) > 1]:
        more = f" (as do {len(repeats) - 1} more sets of files)" if len(repeats) > 1 else ""
        notes.append(f"{name}: {repeats[0]} duplicate the same ports{more}, and were merged.")
    return notes


def _is_one_path(sweep: Measurement) -> bool:
    return sweep.filler == "zeros" and not sweep.known.all()


def _file_notes(name: str, placed: list[Placed]) -> list[str]:
    """Return the files' own notes, with those that repeat from file to file told once."""
    alike = defaultdict(list)
    for item in placed:
        for note in item.sweep.warnings:
            alike[note.removeprefix(item.sweep.name).partition(": ")[2]].append(note)
    notes = [
        group[0] + (f" The same holds for {len(group) - 1} more in {name}." * (len(group) > 1))
        for group in alike.values()
    ]
    if one_path := [item.sweep.name for item in placed if _is_one_path(item.sweep)]:
        notes.append(
            f"{name}: there are one-path data in {listed(one_path, 3)}. Their zeros were not "
            "used; a path measured in one direction only was taken as reciprocal."
        )
    return notes


def written_reference(placed: list[Placed]) -> Complex | None:
    """Return each device port's reference [frequency, port], or None if the sweeps disagree."""
    own = commonest_reference(placed)
    same = all(same_reference(item.sweep.reference_ohm, own[:, item.ports]) for item in placed)
    return own if same else None


def in_load_reference(name: str, placed: list[Placed]) -> tuple[list[Placed], Complex, list[str]]:
    """Return the sweeps in the loads' impedance, that impedance, and a note unless it is 50 ohm."""
    loads_ohm = commonest_reference(placed)
    agreed = written_reference(placed) is not None
    if agreed and same_reference(loads_ohm, _USUAL_OHM):
        return placed, loads_ohm, []
    best = in_references(placed, loads_ohm)
    stated = Counter(complex(item.sweep.reference_ohm[0, 0]) for item in placed)
    others = [complex(_USUAL_OHM), *(ohm for ohm, _ in stated.most_common(_MAX_CANDIDATES))]
    # Only in the loads' impedance do the repeated readings of a reflection agree.
    for ohm in dict.fromkeys(others):
        other_ohm = np.full_like(loads_ohm, ohm)
        other = in_references(placed, other_ohm)
        if reflection_spread(other) < 0.5 * reflection_spread(best):
            best, loads_ohm = other, other_ohm
    notes = []
    if changed := [
        old.sweep
        for old, new in zip(placed, best, strict=True)
        if not same_reference(old.sweep.reference_ohm, new.sweep.reference_ohm)
    ]:
        more = f" and {len(changed) - 1} more" * (len(changed) > 1)
        notes.append(
            f"{name}: {changed[0].name} (saved for {ohms(changed[0].reference_ohm)}){more} had to "
            f"be referred to {ohms(loads_ohm)} for merging, which was taken as the impedance of "
            "the loads on the idle ports. If the loads were others, save all sweeps for theirs."
        )
    return best, loads_ohm, notes


def commonest_reference(placed: list[Placed]) -> Complex:
    points, ports = len(placed[0].sweep.s), 1 + max(max(item.ports) for item in placed)
    readings: list[list[Complex]] = [[] for _ in range(ports)]
    for item in placed:
        for port, reference_ohm in zip(item.ports, item.sweep.reference_ohm.T, strict=True):
            readings[port].append(reference_ohm)
    result = np.empty((points, ports), dtype=complex)
    for port, found in enumerate(readings):
        found = found or [placed[0].sweep.reference_ohm[:, 0]]
        counts = Counter(reference_ohm[0] for reference_ohm in found)
        result[:, port] = max(found, key=lambda ohm: (counts[ohm[0]], ohm[0] == _USUAL_OHM))
    return result


def in_references(placed: list[Placed], reference_ohm: Complex) -> list[Placed]:
    return [
        replace(item, sweep=in_reference(item.sweep, reference_ohm[:, item.ports]))
        for item in placed
    ]
