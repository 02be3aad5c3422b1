"""One way in for a file, a folder of sweeps or a scikit-rf network."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from butlerkit._errors import InputError
from butlerkit.io.formats import read_sweep
from butlerkit.io.gaps import blank_entries, entry_names, one_path_note
from butlerkit.io.networks import from_network, to_network
from butlerkit.io.sweep import Reference, Sweep, checked_reference, referred
from butlerkit.measured.folder import load_folder
from butlerkit.measured.measurement import Measurement
from butlerkit.measured.passivity import PASSIVE_GAIN, gains
from butlerkit.measured.phases import missing_phase_notes, phase_notes

if TYPE_CHECKING:
    import skrf


def read_network(
    path: str | os.PathLike[str],
    *,
    port_count: int | None = None,
    option_line: str | None = None,
    port_map: Mapping[str, Sequence[int]] | None = None,
    reference_ohm: Reference = 50.0,
) -> "skrf.Network":
    """Read a network from a file in any known format, or from a folder of sweeps.

    A path that was measured one way only is taken as reciprocal. Other gaps are 0.

    Parameters
    ----------
    path : str or path
        The file or folder.
    port_count, option_line, reference_ohm
        As for `read_touchstone`.
    port_map : dict, optional
        For files of a folder, the device's ports in the order of the analyser's.

    Returns
    -------
    skrf.Network
        Single-ended S-parameters, of shape (frequencies, ports, ports), over rising frequencies.

    Warns
    -----
    InputWarning
        For each repair, gap and change of reference, and for phases that no device gives.

    Examples
    --------
    >>> butlerkit.read_network("measurements/butler4-pairs").nports
    8
    """
    sweep = _load(path, port_count, option_line, port_map, reference_ohm)
    return to_network(sweep, Path(sweep.name).stem)


def load_measurement(
    source: Any,
    *,
    port_count: int | None = None,
    option_line: str | None = None,
    port_map: Mapping[str, Sequence[int]] | None = None,
    reference_ohm: Reference = 50.0,
) -> Measurement:
    """As `read_network`, also from a network. Repairs and doubts go to `notes`."""
    sweep = _load(source, port_count, option_line, port_map, reference_ohm)
    return Measurement(
        sweep.name,
        sweep.frequency_hz,
        sweep.s,
        sweep.known,
        sweep.notes,
        sweep.files,
        sweep.suspects,
        sweep.conflicts,
        sweep.reference_range_ohm,
    )


def _load(
    source: Any,
    port_count: int | None,
    option_line: str | None,
    port_map: Mapping[str, Sequence[int]] | None,
    reference_ohm: Reference,
) -> Sweep:
    reference_ohm = checked_reference(reference_ohm)
    if not isinstance(source, str | os.PathLike):
        sweep = from_network(source)
    elif os.path.isdir(source):
        return load_folder(Path(source), port_count, option_line, port_map or {}, reference_ohm)
    else:
        sweep = read_sweep(Path(source), port_count=port_count, option_line=option_line)
        sweep = replace(sweep, files=(Path(source),))
    if port_map:
        raise InputError(
            f"port_map places the files of a folder, but {sweep.name} is one network. Remove "
            "port_map; to name the roles of its ports, give ports."
        )
    # Another reference would hide zeros and distort phases, so both are judged as written.
    sweep = _with_gaps_told(sweep)
    doubts = (*missing_phase_notes(sweep), *phase_notes(sweep))
    sweep = referred(sweep, reference_ohm)
    return replace(sweep, notes=(*sweep.notes, *doubts), suspects=doubts)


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
