"""Take the reflections of the idle ports' loads out of sweeps of a few ports each.

With loads Γ, count each port's incident wave as a − Γb. An idle port then has none, so every sweep
is a block of the one matrix S(I − ΓS)⁻¹, which is assembled and turned back.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit._wording import listed, span
from butlerkit.io.networks.measurement import ROUNDING, Measurement, interpolate
from butlerkit.io.networks.sweep import in_reference
from butlerkit.io.text.files import MAX_MAGNITUDE
from butlerkit.measured.assemble.assembly import (
    Placed,
    assemble,
    commonest_reference,
    in_references,
    merged,
    reflection_spread,
)
from butlerkit.measured.soundness import SLIGHT_GAIN

Loads = Measurement | Mapping[int, Measurement]  # one for all ports, or by port from 1
_MAX_ROUNDS = 200


def without_loads(name: str, placed: list[Placed], loads: Loads) -> Measurement:
    """Return the device as matched loads would show it, in a real reference impedance."""
    reference_ohm = np.abs(commonest_reference(placed)).astype(complex)
    ports = reference_ohm.shape[1]
    if all(len(item.ports) == ports for item in placed):
        raise InputError(
            f"Every sweep in {name} covers all ports, so none was idle. Remove idle_loads."
        )
    placed = in_references(placed, reference_ohm)
    by_port = loads if isinstance(loads, Mapping) else dict.fromkeys(range(1, ports + 1), loads)
    gamma = np.zeros_like(reference_ohm)
    for port, load in by_port.items():
        if not 1 <= port <= ports:
            raise InputError(f"idle_loads names port {port}, but {name} has {ports}. Correct it.")
        own_ohm = reference_ohm[:, port - 1 : port]
        gamma[:, port - 1] = _reflection(load, placed[0].sweep.frequency_hz, own_ohm, name)
    try:
        with np.errstate(all="ignore"):
            blocks = _blocks(placed, gamma)
            m = assemble(name, blocks, reference_ohm)
            s = np.where(m.covered, _shifted(m.s, -gamma), 0)
    except np.linalg.LinAlgError:
        s = np.array(np.nan)
    if not (np.abs(s) <= MAX_MAGNITUDE).all():
        raise InputError(
            f"No device gives the sweeps in {name} with these idle_loads, or they resonate with "
            "it. Check the loads' files and their ports."
        )
    m = replace(m, s=s).with_warnings(*_assumptions(m, placed, by_port))
    if reflection_spread(blocks) > 1.5 * reflection_spread(placed) + 1e-6:
        return m.with_likely_causes(
            f"{name}: the repeated reflections agree worse with idle_loads than without. Check "
            "that these are the loads that were used, each on its port."
        )
    return m


def _assumptions(
    m: Measurement, placed: list[Placed], by_port: Mapping[int, Measurement]
) -> list[str]:
    """Say what the correction had to assume, after the loads' own warnings."""
    notes = [note for load in by_port.values() for note in load.warnings]
    if unnamed := [port for port in range(1, m.port_count + 1) if port not in by_port]:
        notes.append(
            f"{m.name}: idle_loads has no load for port {listed(unnamed)}: taken as matched."
        )
    if not m.covered.all():
        notes.append(
            f"{m.name}: the correction for idle_loads needs the unmeasured entries. They were "
            "taken as 0, so it is approximate."
        )
    if any(len(item.ports) == 1 for item in placed):
        notes.append(
            f"{m.name}: reflections in files of their own were taken as measured with idle_loads "
            "on all other ports. If the analyser's second port was connected, that is approximate."
        )
    return notes


def _shifted(s: Complex, gamma: Complex) -> Complex:
    """Return S(I − ΓS)⁻¹. Calling this again with −Γ undoes it."""
    return np.asarray(np.linalg.solve(np.eye(s.shape[-1]) - s * gamma[:, None, :], s))


def _blocks(placed: list[Placed], gamma: Complex) -> list[Placed]:
    """Return each sweep as a block of the matrix S(I − ΓS)⁻¹.

    What a one-path sweep or a single trace lacks is predicted from the others, until that settles.
    """
    filled = [item.sweep.s for item in placed]
    for _ in range(_MAX_ROUNDS):
        blocks = [
            replace(item, sweep=replace(item.sweep, s=_shifted(s, gamma[:, item.ports])))
            for item, s in zip(placed, filled, strict=True)
        ]
        if all(item.sweep.known.all() for item in placed):
            return blocks
        whole, change = merged(blocks)[0], 0.0
        for index, item in enumerate(placed):
            rows, columns = np.ix_(item.ports, item.ports)
            seen = _shifted(whole[:, rows, columns], -gamma[:, item.ports])
            seen = np.where(item.sweep.known, item.sweep.s, seen)
            change, filled[index] = max(change, np.abs(seen - filled[index]).max()), seen
        if change < 1e-13:
            return blocks
    raise np.linalg.LinAlgError


def _reflection(
    load: Measurement, frequency_hz: Real, reference_ohm: Complex, name: str
) -> Complex:
    grid_hz = load.frequency_hz
    if load.port_count != 1:
        raise InputError(
            f"idle_loads: {load.name} is a {load.port_count}-port. Give a one-port for each load."
        )
    low_hz, high_hz = grid_hz[[0, -1]] * [1 - ROUNDING, 1 + ROUNDING]
    if frequency_hz[0] < low_hz or frequency_hz[-1] > high_hz:
        raise InputError(
            f"idle_loads: {load.name} covers {span(*grid_hz[[0, -1]])}, but {name} covers "
            f"{span(*frequency_hz[[0, -1]])}. Measure the load over the whole sweep."
        )
    s, _ = interpolate(grid_hz, load.s, np.clip(frequency_hz, *grid_hz[[0, -1]]))
    own_ohm = np.interp(frequency_hz, grid_hz, load.reference_ohm[:, 0])[:, None]
    moved = replace(load, frequency_hz=frequency_hz, s=s, reference_ohm=own_ohm)
    gamma = in_reference(moved, reference_ohm).s[:, 0, 0]
    if np.abs(gamma).max() > SLIGHT_GAIN:
        raise InputError(
            f"idle_loads: {load.name} reflects {np.abs(gamma).max():.3g} times what it is fed, so "
            "it is no load. Check the file and its format."
        )
    return gamma
