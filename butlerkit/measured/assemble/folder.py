"""Read the sweeps or traces of a folder, and merge them into one device."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import product
from pathlib import Path

import numpy as np

from butlerkit._errors import InputError
from butlerkit._wording import entry, listed
from butlerkit.io.networks.formats import COLUMNS_UNUSED, has_network_name, holds_network, read_file
from butlerkit.io.networks.measurement import Measurement
from butlerkit.io.networks.states import GIVE_STATE, Choice, chosen, no_states
from butlerkit.io.networks.sweep import Reference, in_reference, referred
from butlerkit.io.networks.touchstone import is_touchstone
from butlerkit.io.networks.touchstone_header import ports_in_name
from butlerkit.io.networks.traces import NoNetworkError
from butlerkit.io.text.files import MAX_BYTES, MAX_FILES, MAX_FOLDER_PORTS, Source
from butlerkit.measured.assemble.assembly import (
    Placed,
    assemble,
    in_load_reference,
    on_one_grid,
    reflection_spread,
    written_reference,
)
from butlerkit.measured.assemble.idle_loads import Loads, without_loads
from butlerkit.measured.assemble.placement import NamedPorts, Names, TraceFile, placed_traces
from butlerkit.measured.soundness import missing_phase_notes, phase_notes

GIVE_PORTS = "Name the files as in P1P5.s2p, or give each file's ports in port_map."
_GUESSES = {
    "bare": "numbers in the file names were taken as ports",
    "sides": "the names were taken to give an input, on the analyser's port 1, and an output",
}


@dataclass
class FolderReader:
    """This collects a folder's sweeps with their ports.

    Every option except `port_map` applies to each file.
    """

    folder: Path
    port_count: int | None
    option_line: str | None
    port_map: Mapping[str, Sequence[int]]
    state: Choice
    columns: Sequence[str] | None

    def __post_init__(self) -> None:
        self.name = self.folder.resolve().name or str(self.folder)
        self.paths: list[Path] = []
        self.sweeps: list[tuple[Measurement, NamedPorts]] = []
        self.skipped: list[str] = []  # for lack of ports in the name
        self.notes: list[str] = []
        self._traced: dict[Path, TraceFile] = {}
        self._covered: set[frozenset[int]] = set()  # the ports and pairs of Touchstone files
        self._has_states = False

    def read(self) -> None:
        files = _network_files(self.folder, self.name, self.port_map)
        leading = [path for path in files if is_touchstone(path.name)] or files
        _check_size(leading, self.name)
        names = Names([path.name for path in leading])
        for path in sorted(files, key=lambda path: not is_touchstone(path.name)):
            self._read_file(path, names)
        if self.state is not None and not self._has_states:
            raise no_states(Source(self.name))
        if self.columns is not None and not self._traced:
            raise Source(self.name).error(None, COLUMNS_UNUSED)
        if self._traced:
            traced = [*self._traced.values()]
            sweeps, left_out, notes = placed_traces(self.name, traced, names, bool(self._covered))
            self.sweeps += sweeps
            self.skipped += left_out
            self.notes += notes
            self.paths += [path for path in self._traced if path.name not in left_out]
        if not self.sweeps and not self.skipped:
            raise InputError(" ".join([_no_files(self.name), *self.notes[:1]]))

    def _read_file(self, path: Path, names: Names) -> None:
        mapped, count = self.port_map.get(path.name), self.port_count or ports_in_name(path.name)
        is_other = mapped is None and not is_touchstone(path.name)
        if is_other and not _belongs(path, names, self._covered):
            return
        if is_other and self._covered:
            _check_size([*self.paths, *self._traced, path], self.name)
        unnamed = count and not names.ports(path.name, count) and not is_other
        if mapped is None and unnamed and not (count == 1 and names.entry(path.name)):
            self.skipped.append(path.name)
            return
        source, columns = Source(path.name), None if is_touchstone(path.name) else self.columns
        try:
            data = read_file(
                path,
                source,
                port_count=self.port_count,
                option_line=self.option_line,
                columns=columns,
            )
        except InputError as error:
            # Beside Touchstone files a table is an extra, and any folder may hold other results.
            is_spare = isinstance(error, NoNetworkError) and not names.entry(path.name)
            if not (is_other and (self._covered or is_spare)):
                raise
            self.notes.append(f"{self.name}: left out a file. {error}")
            return
        if isinstance(data, Measurement):
            self._add_sweep(path, data, names, mapped)
            return
        self._has_states |= len(data) > 1
        if len(data := chosen(data, self.state if len(data) > 1 else None, source)) > 1:
            raise InputError(
                f"{path.name} in {self.name} holds several states: "
                f"{listed((repr(item.label) for item in data), 12)}. Choose one with {GIVE_STATE}."
            )
        ports = None if mapped is None else _mapped(path.name, None, mapped)
        self._traced[path] = TraceFile(source, data[0], ports)

    def _add_sweep(
        self, path: Path, sweep: Measurement, names: Names, mapped: Sequence[int] | None
    ) -> None:
        count = sweep.port_count
        named_entry = names.entry(path.name) if mapped is None else None
        path_ports = mapped if mapped is not None and len(mapped) == 2 else None
        if named_entry and named_entry[0] != named_entry[1]:
            path_ports = named_entry[::-1]
        if count == 1 and path_ports is not None:
            ports: NamedPorts | None = _mapped(path.name, 2, path_ports, may_be_zero=mapped is None)
            sweep = _as_path(sweep)
            if not any(not other.filler for other, _ in self.sweeps):
                self.notes.append(
                    f"{path.name} is a one-port file and was read as the trace "
                    f"{entry(path_ports[1] - 1, path_ports[0] - 1)}, and other such files likewise."
                )
        elif mapped is not None:
            ports = _mapped(path.name, count, mapped)
        else:
            ports = names.ports(path.name, count)
        if ports:
            self.paths.append(path)
            self.sweeps.append((sweep, ports))
            if is_touchstone(path.name):
                self._covered |= set(map(frozenset, product(ports.ports, repeat=2)))
        else:
            self.skipped.append(path.name)


def _belongs(path: Path, names: Names, covered: set[frozenset[int]]) -> bool:
    """Tell whether a file that is not Touchstone is one of the folder's sweeps.

    Beside Touchstone files, it counts only if it is named for ports that they do not cover.
    """
    named = names.ports(path.name, 2)
    ports = names.entry(path.name) or (named.ports if named and named.style != "bare" else ())
    if covered:
        return bool(ports) and frozenset(ports) not in covered and holds_network(path)
    return bool(ports) or holds_network(path)


def _as_path(trace: Measurement) -> Measurement:
    """Return a one-port's trace as the S21 of a two-port.

    Analysers save any single trace as a one-port.
    """
    return replace(
        trace,
        s=trace.s * [[0, 1], [1, 0]],
        known=np.array([[False, False], [True, False]]),
        reference_ohm=np.repeat(trace.reference_ohm, 2, axis=1),
        filler="",
    )


def _mapped(
    file_name: str, count: int | None, ports: Sequence[int], *, may_be_zero: bool = False
) -> NamedPorts:
    in_range = all(port in range(not may_be_zero, MAX_FOLDER_PORTS + 1) for port in ports)
    if not in_range or len(ports) != (count or len(ports)) or len(set(ports)) != len(ports):
        kind = f", a {count}-port file. Give {count}" if count else ". Give"
        raise InputError(
            f"port_map gives {list(ports)} for {file_name}{kind} different device ports from 1 to "
            f"{MAX_FOLDER_PORTS}, in the order of the analyser's ports."
        )
    return NamedPorts(tuple(map(int, ports)), "ports")


def _no_files(name: str) -> str:
    return (
        f"{name} holds no Touchstone files (.s2p, .s4p, .ts), and no CITI or MDIF files or titled "
        "tables. Give the folder that holds the sweeps themselves."
    )


def _network_files(folder: Path, name: str, port_map: Mapping[str, Sequence[int]]) -> list[Path]:
    try:
        files = {path.name: path for path in folder.iterdir() if path.is_file()}
        paths = [
            path
            for file_name, path in sorted(files.items())
            if file_name in port_map or has_network_name(file_name)
        ]
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}. Check the path.") from None
    for missing in sorted(port_map.keys() - files.keys()):
        close = get_close_matches(missing, files, n=1)
        remedy = f"Did you mean {close[0]}?" if close else "Give file names without a folder."
        raise InputError(f"port_map names {missing}, which is not in {name}. {remedy}")
    return paths


def _check_size(paths: list[Path], name: str) -> None:
    size = sum(path.stat().st_size for path in paths)
    if len(paths) > MAX_FILES or size > MAX_BYTES:
        raise InputError(
            f"{name} holds {len(paths):,} sweeps of {size / 1e6:,.0f} MB in all, past the limit of "
            f"{MAX_FILES:,} files or {MAX_BYTES / 1e6:,.0f} MB. Keep one device in a folder."
        )


def load_folder(found: FolderReader, reference_ohm: Reference, loads: Loads | None) -> Measurement:
    """Read a folder, and merge its sweeps into one device."""
    found.read()
    name = found.name
    if not found.sweeps:
        raise InputError(
            f"The file names in {name} ({listed(found.skipped, 3)}) do not tell which ports were "
            f"measured. {GIVE_PORTS} If a file holds a whole device, give that file's path, or in "
            'a design a pattern such as "lot/*.s4p" for all of them.'
        )
    if zero := [sweep.name for sweep, ports in found.sweeps if 0 in ports.ports]:
        raise InputError(f"{zero[0]} names a port 0, but ports count from 1. {GIVE_PORTS}")

    notes = found.notes
    if found.skipped:
        notes.append(f"{name}: left out {listed(found.skipped)}, for lack of ports in the name.")
    for style, guess in _GUESSES.items():
        for sweep, ports in [item for item in found.sweeps if item[1].style == style][:1]:
            notes.append(f"{name}: {guess}, as in {sweep.name} for ports {listed(ports.ports)}.")
    sweeps, named = ([item[0] for item in found.sweeps], [item[1] for item in found.sweeps])
    sweeps, grid_notes = on_one_grid(name, sweeps, max(max(n.ports) for n in named))
    placed, placing_notes = _placed(name, sweeps, named)
    m = _merged(name, placed, reference_ohm, loads)
    notes += [*grid_notes, *placing_notes, *m.warnings]
    return replace(m, warnings=tuple(notes), files=tuple(found.paths))


def _merged(
    name: str, placed: list[Placed], reference_ohm: Reference, loads: Loads | None
) -> Measurement:
    """Merge the placed sweeps into one device, and refer it to `reference_ohm`.

    Only the whole device can change its reference: a sweep's idle ports keep their loads.
    """
    waves = {item.sweep.waves for item in placed if item.sweep.reference_ohm.imag.any()}
    if len(waves) > 1:
        raise InputError(
            f"The sweeps in {name} have complex references with different wave definitions "
            f"({listed(sorted(waves))}). Export them all alike."
        )
    definition = waves.pop() if waves else "power"
    placed = [replace(item, sweep=replace(item.sweep, waves=definition)) for item in placed]
    written_ohm = written_reference(placed)
    blank = [note for item in placed for note in missing_phase_notes(item.sweep)]
    if loads is None:
        placed, loads_ohm, notes = in_load_reference(name, placed)
        whole = assemble(name, placed, loads_ohm)
        whole = replace(whole, warnings=(*notes, *whole.warnings))
    else:
        whole = without_loads(name, placed, loads)
    if len(blank) > 1:
        blank = [f"{blank[0]} The same holds for {len(blank) - 1} more in {name}."]
    causes = (*blank, *phase_notes(whole))
    if reference_ohm == "native" and written_ohm is not None:
        whole = in_reference(whole, written_ohm)
    return referred(whole, reference_ohm).with_likely_causes(*causes)


def _placed(
    name: str, sweeps: list[Measurement], named: list[NamedPorts]
) -> tuple[list[Placed], list[str]]:
    """Place each sweep on the device's ports, and return notes on any guess.

    A name such as S15 leaves open which port was on which cable. The reflections tell.
    """

    def place(rule: str) -> list[Placed]:
        placed = []
        for sweep, n in zip(sweeps, named, strict=True):
            ports = n.ports
            if n.style == "entry":
                ports = {"entry": ports[::-1], "rising": tuple(sorted(ports))}.get(rule, ports)
            placed.append(Placed(sweep, tuple(port - 1 for port in ports)))
        return placed

    entries = [index for index, n in enumerate(named) if n.style == "entry" and len(n.ports) == 2]
    if not entries:
        return place("written"), []
    best = place("entry")
    for rule in ("rising", "written"):
        if reflection_spread(other := place(rule)) < 0.8 * reflection_spread(best):
            best = other
    example = best[entries[0]]
    return best, [
        f"{name}: {example.sweep.name} was read with device port {example.ports[0] + 1} on the "
        "analyser's port 1, and the other files likewise. If that is wrong, give port_map."
    ]
