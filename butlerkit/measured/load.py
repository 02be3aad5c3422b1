"""One way in for a file, a folder of sweeps or a scikit-rf network."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from butlerkit._errors import InputError
from butlerkit.measured.folder import load_folder
from butlerkit.measured.gaps import (
    blank_entries,
    by_reciprocity,
    entry_names,
    measured_entries,
    one_path_note,
)
from butlerkit.measured.limits import MAX_ENTRIES, MAX_MAGNITUDE, MAX_PORTS
from butlerkit.measured.measurement import Measurement
from butlerkit.measured.passivity import PASSIVE_GAIN, gains
from butlerkit.measured.phases import missing_phase_notes, phase_notes
from butlerkit.measured.touchstone import Sweep, read_sweep
from butlerkit.measured.touchstone.frequencies import in_order
from butlerkit.measured.touchstone.source import Source
from butlerkit.measured.touchstone.sweep import checked_reference, referred

if TYPE_CHECKING:
    import skrf


def load_measurement(
    source: "Path | str | skrf.Network",
    *,
    port_count: int | None = None,
    option_line: str | None = None,
    port_map: Mapping[str, Sequence[int]] | None = None,
    reference_ohm: float | Literal["native"] = 50.0,
) -> Measurement:
    """Load a Touchstone file, a folder of sweeps or a network. Repairs and doubts go to `notes`.

    `port_map` gives, for files of a folder, the device ports in the order of the analyser's.
    The data are referred to `reference_ohm`, or with "native" taken as written.
    """
    reference_ohm = checked_reference(reference_ohm)
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    if path and os.path.isdir(path):
        return load_folder(
            path,
            port_count=port_count,
            option_line=option_line,
            port_map=port_map or {},
            reference_ohm=reference_ohm,
        )
    if path:
        sweep = read_sweep(
            path, port_count=port_count, option_line=option_line, reference_ohm="native"
        )
    else:
        sweep = _from_network(source)
    if port_map:
        raise InputError(
            f"port_map places the files of a folder, but {sweep.name} is one network. Remove "
            "port_map; to name the roles of its ports, give ports."
        )
    # Another reference would hide zeros and distort phases, so both are judged as written.
    sweep = _with_gaps_told(sweep)
    doubts = (*missing_phase_notes(sweep), *phase_notes(sweep))
    sweep = referred(sweep, reference_ohm)
    return Measurement(
        sweep.name,
        sweep.frequency_hz,
        sweep.s,
        sweep.known,
        notes=(*sweep.notes, *doubts),
        files=(path,) if path else (),
        suspects=doubts,
        reference_ohm=sweep.reference_range_ohm,
    )


def _with_gaps_told(sweep: Sweep) -> Sweep:
    """Tools that merge pairs write 0 for a missing one. An ideal 0 would leave the data passive."""
    if not sweep.known.all():
        note = one_path_note(sweep.name, sweep.known) + " The device was taken as reciprocal."
        return replace(sweep, notes=(*sweep.notes, note))
    blank = blank_entries(sweep.s)
    if not blank.any() or np.diag(blank).all() or gains(sweep.s).max() <= PASSIVE_GAIN:
        return sweep
    note = (
        f"{sweep.name} has exact zeros for {entry_names(blank)} and is not passive with them, so "
        "they were taken as not measured."
    )
    return replace(sweep, known=~blank, notes=(*sweep.notes, note))


def _from_network(network: "skrf.Network") -> Sweep:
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
