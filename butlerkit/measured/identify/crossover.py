"""Find the two main paths of a crossover, and tell it from a directional coupler."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from butlerkit._arrays import Complex, Mask, Real
from butlerkit._errors import InputError
from butlerkit._wording import entry, ghz, listed
from butlerkit.io.networks.measurement import Measurement
from butlerkit.measured.part import MeasuredPart, by_symmetry, reflections
from butlerkit.metrics import level_db, worst_db

_LOSS_DB = 6.0
_LEAK_BELOW_PATHS_DB = 10.0
# A leak this strong that goes to one port only is a coupler's coupling.
_COUPLING_DB = 18.0
_DIRECTIVITY_DB = 6.0

MAIN_PATHS = np.roll(np.eye(4, dtype=bool), 2, axis=0)
_PAIRINGS = ((0, 2, 1, 3), (0, 1, 2, 3), (0, 1, 3, 2))


def find_crossover(
    m: Measurement, center_hz: float, ports: Sequence[int] | None = None
) -> MeasuredPart:
    """Return a crossover as [a_in, b_in, a_out, b_out], with gaps filled and nothing repaired."""
    if m.port_count != 4:
        raise InputError(
            f"{m.name} is a {m.port_count}-port, so it is not a crossover. Give a 4-port."
        )
    s = m.at(center_hz)[0]
    order = main_order(s) if ports is None else m.port_indices(ports, 4, "ports")
    index = np.ix_(order, order)
    if fault := _fault(s[index], m.covered[index]):
        given, remedy = "", "Check the file and center_ghz."
        if ports is not None:
            given = f" with ports = {list(ports)}"
            remedy = "Give ports as [a_in, b_in, a_out, b_out], or leave it out."
        raise InputError(
            f"{m.name} is not a crossover at {ghz(center_hz)}{given}: {fault}. {remedy}"
        )
    return _completed(MeasuredPart.of(m, "crossover", order))


def main_order(s: Complex) -> list[int]:
    """Return the order that puts the strongest two separate paths at 1→3 and 2→4."""
    return list(max(_PAIRINGS, key=lambda o: abs(s[o[2], o[0]]) ** 2 + abs(s[o[3], o[1]]) ** 2))


def coupler_levels_db(s: Complex) -> tuple[Real, Real, Real]:
    """Return the through, coupled and isolated level of port 1, taken by strength."""
    isolated, coupled, through = np.moveaxis(np.sort(level_db(s[..., 1:, 0]), axis=-1), -1, 0)
    return through, coupled, isolated


def is_coupler(s: Complex, covered: Mask) -> Mask:
    through, coupled, isolated = coupler_levels_db(s)
    return np.asarray(
        covered[1:, 0].all()
        & (through > -_LOSS_DB)
        & (through - coupled < _COUPLING_DB)
        & (coupled - isolated > _DIRECTIVITY_DB)
        & (coupled > -worst_db(s, reflections(covered)))
    )


def _fault(s: Complex, covered: Mask) -> str | None:
    if not (covered & MAIN_PATHS).any():
        return "neither main path is measured"
    path_db = float(level_db(s[covered & MAIN_PATHS]).min())
    leak_db = -float(worst_db(s, covered & ~MAIN_PATHS & ~reflections(covered)))
    if path_db < -_LOSS_DB:
        return f"a main path is at {path_db:.1f} dB"
    if leak_db > path_db - _LEAK_BELOW_PATHS_DB:
        return (
            f"its main paths are at {path_db:.1f} dB and the leak between them at {leak_db:.1f} dB"
        )
    if is_coupler(s, covered):
        return f"it couples {leak_db:.1f} dB into one port, as a directional coupler does"
    return None


def _completed(part: MeasuredPart) -> MeasuredPart:
    m = part.data
    if m.covered.all():
        return part
    s, _ = by_symmetry(m.s, m.covered)
    gaps = (
        entry(part.ports[a] - 1, part.ports[b] - 1) for a, b in np.argwhere(np.tril(~m.covered))
    )
    note = (
        f"{m.name} lacks {listed(gaps)}: assumed from the symmetry of a crossover, or ideal where "
        "no mirror image was measured."
    )
    return replace(part, data=replace(m, s=s).with_warnings(note))
