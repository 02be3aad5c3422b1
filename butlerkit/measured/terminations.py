"""Find the impedance in which the sweeps of a folder can be merged.

A sweep is a block of the device's S-matrix only in the impedance of the loads on its idle ports.
That is usually the files' reference, but a file may have been saved in another one.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from butlerkit._arrays import Complex
from butlerkit.io.sweep import in_reference, ohms, same_reference
from butlerkit.measured.assembly import Placed, reflection_spread

_USUAL_OHM = 50.0
_MAX_CANDIDATES = 4


def written_reference(placed: list[Placed]) -> Complex | None:
    """Each device port's reference [frequency, port], or None if the sweeps differ in one."""
    own = commonest_reference(placed)
    same = all(same_reference(item.sweep.reference_ohm, own[:, item.ports]) for item in placed)
    return own if same else None


def in_load_reference(name: str, placed: list[Placed]) -> tuple[list[Placed], Complex, list[str]]:
    """The sweeps in the loads' impedance, that impedance, and a note unless it is 50 ohm."""
    loads_ohm = commonest_reference(placed)
    agreed = written_reference(placed) is not None
    if agreed and same_reference(loads_ohm, _USUAL_OHM):
        return placed, loads_ohm, []
    best = _referred(placed, loads_ohm)
    stated = Counter(complex(item.sweep.reference_ohm[0, 0]) for item in placed)
    others = [complex(_USUAL_OHM), *(ohm for ohm, _ in stated.most_common(_MAX_CANDIDATES))]
    # Only in the loads' impedance do the repeated readings of a reflection agree.
    for ohm in dict.fromkeys(others):
        other_ohm = np.full_like(loads_ohm, ohm)
        other = _referred(placed, other_ohm)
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


def _referred(placed: list[Placed], reference_ohm: Complex) -> list[Placed]:
    return [
        replace(item, sweep=in_reference(item.sweep, reference_ohm[:, item.ports]))
        for item in placed
    ]
