"""Sweeps to and from scikit-rf's `Network`."""

from typing import TYPE_CHECKING

import numpy as np

from butlerkit._errors import InputError, warn
from butlerkit._networks import as_network
from butlerkit.io.frequencies import in_order
from butlerkit.io.gaps import by_reciprocity, measured_entries
from butlerkit.io.limits import MAX_ENTRIES, MAX_MAGNITUDE, MAX_PORTS
from butlerkit.io.source import Source
from butlerkit.io.sweep import Sweep

if TYPE_CHECKING:
    import skrf


def to_network(sweep: Sweep, name: str) -> "skrf.Network":
    """A network has no place for the sweep's notes, so they become warnings."""
    warn(sweep.notes)
    z0 = np.array(sweep.reference_ohm)
    # The wave definitions differ only for a complex reference.
    waves = sweep.waves if z0.imag.any() else "power"
    return as_network(sweep.frequency_hz, sweep.s, name, z0, waves)


def from_network(network: "skrf.Network") -> Sweep:
    import skrf

    if not isinstance(network, skrf.Network):
        raise InputError(
            f"A measurement cannot be read from a {type(network).__name__}. Give the path of a "
            "Touchstone file or of a folder, or a skrf.Network."
        )
    source = Source(str(network.name or "the network"))
    frequency_hz = np.array(network.f, dtype=float)
    if not len(frequency_hz) or len(frequency_hz) != len(network.s):
        raise source.error(None, "it has no data, or not one matrix per frequency. Give it both.")
    if network.nports > MAX_PORTS or network.s.size > MAX_ENTRIES:
        raise source.error(
            None,
            f"it is past the limit of {MAX_PORTS} ports or {MAX_ENTRIES:,} entries. Give fewer "
            "ports or points.",
        )
    s, reference_ohm = np.array(network.s, dtype=complex), np.array(network.z0, dtype=complex)
    faults = {
        "a negative or non-finite frequency": ~(np.isfinite(frequency_hz) & (frequency_hz >= 0)),
        "an S-parameter that is NaN or huge": ~(np.abs(s) <= MAX_MAGNITUDE).all(axis=(1, 2)),
        "a reference without a positive real part": ~(
            np.isfinite(reference_ohm) & (reference_ohm.real > 0)
        ).all(axis=1),
    }
    for fault, points in faults.items():
        if points.any():
            raise source.error(
                None, f"point {points.argmax() + 1} has {fault}. Correct or remove that point."
            )
    if any(mode != "S" for mode in network.port_modes):
        raise source.error(None, "it is mixed-mode. Convert it with gmm2se first.")
    known = measured_entries(s)
    s = by_reciprocity(s, known)
    written = Sweep(source.name, frequency_hz, s, known, (), reference_ohm, network.s_def)
    return in_order(written, None, source)
