"""One way in for a file, a folder of sweeps or a scikit-rf network, and each input's SHA-256."""

import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from butlerkit._errors import InputError
from butlerkit._networks import is_network, network_label
from butlerkit.io.networks.formats import (
    COLUMNS_UNUSED,
    has_network_name,
    holds_network,
    only,
    read_sweeps,
    unpacked,
)
from butlerkit.io.networks.measurement import Measurement
from butlerkit.io.networks.states import Choice, no_states
from butlerkit.io.networks.sweep import (
    Reference,
    blank_entries,
    checked_reference,
    entry_names,
    from_network,
    gap_note,
    referred,
    to_network,
)
from butlerkit.io.text.files import Source
from butlerkit.measured.assemble.folder import FolderReader, load_folder
from butlerkit.measured.assemble.idle_loads import Loads
from butlerkit.measured.soundness import PASSIVE_GAIN, gains, missing_phase_notes, phase_notes

if TYPE_CHECKING:
    import skrf


def read_network(
    path: str | os.PathLike[str],
    *,
    port_count: int | None = None,
    option_line: str | None = None,
    port_map: Mapping[str, Sequence[int]] | None = None,
    reference_ohm: Reference = 50.0,
    state: str | float | None = None,
    idle_loads: Any = None,
    columns: Sequence[str] | None = None,
) -> "skrf.Network":
    """Read a network from a file in any known format, or from a folder of sweeps or traces.

    The formats are Touchstone, CITI, MDIF, Qucs and tables, each also in a zip.
    A path that was measured one way only is taken as reciprocal. Other gaps are 0.

    Parameters
    ----------
    path : str or path
        The file or folder.
    port_count, option_line, reference_ohm, columns
        As for `read_touchstone`.
    port_map : dict, optional
        For files of a folder, the device's ports in the order of the analyser's.
    state : float or str, optional
        Which of a file's several states to read: its variable's value, or as in "bias=3, T=25".
    idle_loads : path, skrf.Network or dict, optional
        For a folder, the load on the ports that a sweep left idle: a one-port, a dictionary from
        port to one-port, or a folder of files whose names end in their port.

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
    sweep = load_measurement(
        path,
        port_count=port_count,
        option_line=option_line,
        port_map=port_map,
        reference_ohm=reference_ohm,
        state=state,
        idle_loads=idle_loads,
        columns=columns,
    )
    return to_network(sweep, Path(sweep.name.removesuffix(f" ({sweep.state})")).stem)


def load_units(
    source: Any,
    *,
    port_count: int | None = None,
    option_line: str | None = None,
    port_map: Mapping[str, Sequence[int]] | None = None,
    reference_ohm: Reference = 50.0,
    state: Choice = None,
    idle_loads: Any = None,
    columns: Sequence[str] | None = None,
) -> tuple[Measurement, ...]:
    """Read a measurement for each state of a file, a folder or a network. See `read_network`.

    Repairs and assumptions go to `warnings`. Any share of the entries may be `known`.
    """
    reference_ohm = checked_reference(reference_ohm)
    if not isinstance(source, str | os.PathLike):
        sweeps = [from_network(source)]
        if state is not None:
            raise no_states(Source(sweeps[0].name))
        if columns is not None:
            raise Source(sweeps[0].name).error(None, COLUMNS_UNUSED)
    else:
        with unpacked(path := Path(source)) as inner:
            if os.path.isdir(inner):
                loads, load_files = _loads(idle_loads)
                reader = FolderReader(
                    inner, port_count, option_line, port_map or {}, state, columns
                )
                whole = load_folder(reader, reference_ohm, loads)
                files = whole.files if inner == path else (path,)
                return (_needing_phases(replace(whole, files=(*files, *load_files))),)
            sweeps = read_sweeps(
                inner, port_count=port_count, option_line=option_line, state=state, columns=columns
            )
        sweeps = [replace(sweep, files=(path,)) for sweep in sweeps]
    _refuse_folder_options(sweeps[0].name, port_map, idle_loads)
    return tuple(_needing_phases(_judged(sweep, reference_ohm)) for sweep in sweeps)


def load_measurement(source: Any, **options: Any) -> Measurement:
    """Read one measurement as `load_units` does, and refuse several states."""
    return only(load_units(source, **options))


def _needing_phases(m: Measurement) -> Measurement:
    """Mark a measurement that has no phases with an error.

    Magnitudes alone can be inspected, but not simulated.
    """
    return m if m.has_phase else replace(m, errors=tuple(missing_phase_notes(m)))


def _refuse_folder_options(name: str, port_map: object, idle_loads: object) -> None:
    if port_map:
        raise InputError(
            f"port_map places the files of a folder, but {name} is one network. Remove "
            "port_map; to name the roles of its ports, give ports."
        )
    if idle_loads is not None:
        raise InputError(
            f"idle_loads corrects a folder of sweeps, but {name} is one network. Give "
            "the folder of the sweeps that it was merged from, or remove idle_loads."
        )


def _judged(sweep: Measurement, reference_ohm: Reference) -> Measurement:
    """Check a sweep's gaps and phases, and then refer it to `reference_ohm`.

    The checks come first, since another reference would hide zeros and distort phases.
    """
    sweep = _with_gaps_told(sweep)
    causes = (*missing_phase_notes(sweep), *phase_notes(sweep))
    return referred(sweep, reference_ohm).with_likely_causes(*causes)


def _loads(given: Any) -> tuple[Loads | None, tuple[Path, ...]]:
    """Return the idle ports' loads, and the files that they came from."""
    if given is None:
        return None, ()
    if isinstance(given, str | os.PathLike) and os.path.isdir(given):
        given = _loads_in(Path(given))

    def read(item: Any) -> Measurement:
        try:
            return load_measurement(item, reference_ohm="native")
        except InputError as error:
            raise InputError(f"idle_loads: {error}") from None

    if not isinstance(given, Mapping):
        return (load := read(given)), load.files
    if not given or not all(re.fullmatch("[0-9]{1,4}", str(port)) for port in given):
        raise InputError(
            f"idle_loads has the keys {list(given)!r:.60}. Give each load under its port's number."
        )
    loads = {int(port): read(item) for port, item in given.items()}
    return loads, tuple(file for load in loads.values() for file in load.files)


def _loads_in(folder: Path) -> dict[int, Path]:
    try:
        paths = sorted(p for p in folder.iterdir() if has_network_name(p.name) and holds_network(p))
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}. Check the path.") from None
    ports = [re.search(r"(\d{1,4})$", path.name.partition(".")[0]) for path in paths]
    loads = {int(port[1]): path for port, path in zip(ports, paths, strict=True) if port}
    if not paths or len(loads) < len(paths):
        raise InputError(
            f"idle_loads: the names in {folder.name} do not give one load for each port. End each "
            "name in its port, as in load3.s1p, or give a table from port to file."
        )
    return loads


def _with_gaps_told(sweep: Measurement) -> Measurement:
    """Return the sweep with its unmeasured entries marked, and a warning that names them.

    Tools that merge pairs write 0 for a missing one. An ideal 0 would leave the data passive.
    """
    if not sweep.known.all():
        note = (
            gap_note(sweep.name, sweep.known, sweep.filler) + " The device was taken as reciprocal."
        )
        return sweep.with_warnings(note)
    blank = blank_entries(sweep.s)
    if not sweep.has_phase:
        return sweep
    if not blank.any() or np.diag(blank).all() or gains(sweep.s).max() <= PASSIVE_GAIN:
        return sweep
    note = (
        f"{sweep.name} has exact zeros for {entry_names(blank)} and is not passive with them, so "
        "they were taken as not measured."
    )
    return replace(sweep, known=~blank).with_warnings(note)


def cache_key(*values: Any) -> str:
    return json.dumps(values, default=lambda value: id(value) if is_network(value) else str(value))


class InputFiles:
    def __init__(self) -> None:
        self.hashes: dict[str, str] = {}
        self._measurements: dict[str, tuple[Measurement, ...]] = {}

    def measurement(self, source: Any, **options: Any) -> Measurement:
        return only(self.units(source, **options))

    def units(self, source: Any, **options: Any) -> tuple[Measurement, ...]:
        """Return a measurement for each state that the source holds."""
        if isinstance(source, Path) and "<network " in str(source):
            raise InputError(
                "This was a skrf.Network, which a saved design or result does not hold. Write it "
                "to a Touchstone file, and give that file's path."
            )
        key = cache_key(source, options)
        if key not in self._measurements:
            self._measurements[key] = load_units(source, **options)
            loads = options.get("idle_loads")
            given = [source, *(loads.values() if isinstance(loads, Mapping) else [loads])]
            self.hash(*filter(is_network, given), *self._measurements[key][0].files)
        return self._measurements[key]

    def hash(self, *sources: Any) -> None:
        for source in sources:
            if is_network(source):
                content = b"".join(np.asarray(a).tobytes() for a in (source.f, source.s, source.z0))
                digest = hashlib.sha256(content).hexdigest()
                self.hashes[f"{network_label(source)} {digest[:8]}"] = digest
            elif str(source) not in self.hashes:
                with open(source, "rb") as file:
                    self.hashes[str(source)] = hashlib.file_digest(file, "sha256").hexdigest()
