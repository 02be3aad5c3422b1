"""Place a folder's sweeps and traces on the device's ports, by their names and titles.

An analyser titles a trace by its own ports, so S31.csv may hold a column S21: a name comes before a
title. A solver titles it by the device's ports, and then the name need say nothing.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from butlerkit._errors import InputError
from butlerkit._wording import entry, listed
from butlerkit.io.networks.measurement import Measurement
from butlerkit.io.networks.states import State
from butlerkit.io.networks.touchstone_header import EXTENSION
from butlerkit.io.networks.traces import Trace, as_sweep, by_entry, is_complex, port_total
from butlerkit.io.text.files import MAX_FOLDER_PORTS, Source

_PORT = r"p(?:orts?)?[ _-]?"
_JOIN = r"(?:[ _,&+-]*(?:to|and)[ _-]*|[ _,&+-]+)"
# Not the start of a longer number, a decimal, a size such as 4x4 or a quantity with a unit.
_NUMBER = r"\d{1,2}(?!\d|\.\d|x\d|[ _]?(?:[kmg]?hz|db|deg|mm))"
_START = r"(?<![a-z0-9])"
_LABELLED = rf"{_PORT}{_NUMBER}(?:{_JOIN}?{_PORT}{_NUMBER})*"
_LISTED = rf"{_START}{_PORT}{_NUMBER}(?:{_JOIN}{_NUMBER}(?![a-z]))*"
_ENTRY = rf"{_START}s(\d)(\d)(?![\d.]|[kmg]?hz)"
_SEPARATED_ENTRY = rf"{_START}s[ _(]?(\d\d?)[ _,-]({_NUMBER})(?![a-z])"
_BARE = rf"(?<![a-z0-9.])\d+(?![a-su-z\d.])(?:{_JOIN}\d+(?![a-su-z\d.]))*"
_INPUT = rf"{_START}(?:in|input|beam|b)[ _-]?({_NUMBER})"
_OUTPUT = rf"(?<![a-z])(?:out|output|ant|antenna|a)[ _-]?({_NUMBER})"
_END = r"[a-z][ _-](\d{2,4})$"


@dataclass(frozen=True)
class NamedPorts:
    ports: tuple[int, ...]  # as written
    style: Literal["ports", "entry", "bare", "sides"]  # P1P5, S51, 1-5 or in1_out1


class Names:
    """This reads ports from all names in a folder, since some styles show only across names."""

    def __init__(self, names: Sequence[str]) -> None:
        self.separated = _separates_entries(names)
        sides = {name: pair for name in names if (pair := _sides(name))}
        inputs, outputs = ({pair[k] for pair in sides.values()} for k in (0, 1))
        # Where both sides count from 1, the outputs follow the inputs of a square matrix.
        offset = max(inputs | outputs) if inputs & outputs else 0
        self.sides = {name: (a, b and b + offset) for name, (a, b) in sides.items()}
        # Serial numbers also end names, but they reach 10 or 11, or stand beside clearer names.
        ends = [end[1] for name in names if (end := re.search(_END, _stem(name)))]
        self.reads_ends = not sides and all(
            "0" not in end and len(set(end)) == len(end) for end in ends
        )
        self.reads_ends &= not any(self._plainly(name, 2) for name in names)

    def _plainly(self, name: str, count: int) -> NamedPorts | None:
        return ports_from_name(name, count, separated=self.separated)

    def ports(self, name: str, count: int) -> NamedPorts | None:
        if found := self._plainly(name, count):
            return found
        if count == 2 and name in self.sides and max(self.sides[name]) <= MAX_FOLDER_PORTS:
            return NamedPorts(self.sides[name], "sides")
        end = re.search(_END, _stem(name))
        if self.reads_ends and end and len(end[1]) == count:
            return NamedPorts(tuple(map(int, end[1])), "bare")
        return None

    def entry(self, name: str) -> tuple[int, int] | None:
        """Return the output and input port, counted from 1, of a name such as S31 or S33."""
        stem = _stem(name)
        found = (self.separated and re.findall(_SEPARATED_ENTRY, stem)) or re.findall(_ENTRY, stem)
        entries = {(int(out), int(into)) for out, into in found}
        return (
            entries.pop() if len(entries) == 1 and max(max(entries)) <= MAX_FOLDER_PORTS else None
        )


def _separates_entries(names: Iterable[str]) -> bool:
    """Tell whether S12_3 means ports 12 and 3. Only names such as S1_5 beside it can show that."""
    firsts = (first for name in names for first, _ in re.findall(_SEPARATED_ENTRY, _stem(name)))
    return any(len(first) == 1 or "0" in first for first in firsts)


def ports_from_name(name: str, count: int, *, separated: bool = False) -> NamedPorts | None:
    """Return the `count` ports in a name, or None unless it gives them in exactly one way."""
    stem = _stem(name)
    runs = rf"{_START}{_PORT}([1-9]{{{count}}})(?![a-z\d.])"
    readings: list[tuple[Literal["ports", "entry", "bare"], list[list[str]]]] = [
        ("ports", _numbers(_START + _LABELLED, stem)),
        ("ports", _numbers(_LABELLED, stem) if count > 1 else []),
        ("ports", _numbers(_LISTED, stem)),
        ("entry", re.findall(_SEPARATED_ENTRY, stem) if separated else []),
        ("entry", re.findall(_ENTRY, stem)),
        ("bare", [list(digits) for digits in re.findall(runs, stem)]),
        ("bare", _numbers(_BARE, stem) if count > 1 else []),
        ("bare", [list(stem)] if re.fullmatch("[1-9]+", stem) else []),
    ]
    for style, found in readings:
        if style == "entry" and count == 1:
            found = [numbers[:1] for numbers in found if numbers[0] == numbers[1]]
        choices = {tuple(map(int, numbers)) for numbers in found if len(numbers) == count}
        choices = {
            ports
            for ports in choices
            if len(set(ports)) == count and max(ports) <= MAX_FOLDER_PORTS
        }
        if choices:
            return NamedPorts(choices.pop(), style) if len(choices) == 1 else None
    return None


def _sides(name: str) -> tuple[int, int] | None:
    inputs, outputs = (re.findall(pattern, _stem(name)) for pattern in (_INPUT, _OUTPUT))
    return (int(inputs[0]), int(outputs[0])) if len(inputs) == len(outputs) == 1 else None


def _stem(name: str) -> str:
    return re.sub(r"\.[a-z]{2,4}$", "", EXTENSION.split(name.lower())[0])


def _numbers(pattern: str, stem: str) -> list[list[str]]:
    return [re.findall(r"\d+", match[0]) for match in re.finditer(pattern, stem)]


@dataclass(frozen=True, eq=False)
class TraceFile:
    source: Source
    state: State
    ports: NamedPorts | None  # the device's port for each port of the titles

    @property
    def entries(self) -> list[tuple[int, int] | None]:
        return list(by_entry(self.state.traces, "s"))

    @property
    def halves(self) -> bool:
        """Tell whether this file's magnitudes or phases must be in another file."""
        return not any(map(is_complex, by_entry(self.state.traces, "s").values()))

    def with_traces(self, traces: list[Trace], ports: tuple[int, ...]) -> "TraceFile":
        return TraceFile(
            self.source, replace(self.state, traces=traces), NamedPorts(ports, "ports")
        )


def placed_traces(
    name: str, files: list[TraceFile], names: Names, beside_others: bool
) -> tuple[list[tuple[Measurement, NamedPorts]], list[str], list[str]]:
    """Return the sweeps with their ports, the files left out for lack of ports, and notes."""
    _check_one_state(name, files)
    counts = Counter(key for file in files for key in _columns(file))
    titles_repeat = max(counts.values()) > 1
    placed, notes, renamed = [], [], False
    for file in files:
        own = _placed(file, names, takes_bare=titles_repeat)
        if own.ports and (moved := _device_entries(own)) != file.entries:
            if not renamed and len(moved) == 1 and moved[0] and file.entries[0]:
                notes.append(
                    f"{name}: the names were taken to give the device's ports, and the titles the "
                    f"analyser's. So {entry(*file.entries[0])} in {file.source.name} is "
                    f"{entry(*moved[0])}."
                )
            renamed = True
        placed.append(own)
    # A title stands for the device's ports only if nothing shows it to be the analyser's.
    contested = _contested(placed)
    left_out = [
        file
        for file in placed
        if not file.ports
        and (renamed or beside_others or None in file.entries or _columns(file) & contested)
    ]
    placed = [file for file in placed if file not in left_out]
    sweeps = [_sweep([file]) for file in placed if not file.halves]
    pools: dict[object, list[TraceFile]] = {}
    for file in placed:
        if file.halves:
            # Files that are placed alike pair up, and so do any whose titles are the device's.
            own_hz = file.state.traces[0].frequency_hz
            key = file.ports if renamed else (len(own_hz), f"{own_hz[0]:.8g} {own_hz[-1]:.8g}")
            pools.setdefault(key, []).append(file if renamed else _on_device(file))
    for pool in pools.values():
        if len(pools) > 1 and not renamed and len(pool) == 1:
            pool = [*pool, *_partners(pool[0], pools)]
        try:
            sweeps.append(_sweep(pool))
        except InputError as error:
            if not beside_others:
                raise
            notes.append(f"{name}: left out a file. {error}")
    return sweeps, [file.source.name for file in left_out], notes


def _partners(file: TraceFile, pools: dict[object, list[TraceFile]]) -> list[TraceFile]:
    """Return the files that hold the other half of this file's entries, on other frequencies.

    They let the error name that cause.
    """
    others = (other for pool in pools.values() for other in pool if other is not file)
    return [other for other in others if set(other.entries) & set(file.entries)]


def _columns(file: TraceFile) -> set[object]:
    titles = (trace.title for trace in file.state.traces)
    return {(title.entry, title.form) for title in titles if title.quantity == "s"}


def _contested(files: list[TraceFile]) -> set[object]:
    """Return the columns, by the device's ports, that two files give with different values."""
    firsts: dict[object, Trace] = {}
    contested: set[object] = set()
    for trace in (trace for file in files for trace in _on_device(file).state.traces):
        key = (trace.title.entry, trace.title.form)
        first = firsts.setdefault(key, trace) if trace.title.quantity == "s" else trace
        if first.file != trace.file and not np.array_equal(first.values, trace.values):
            contested.add(key)
    return contested


def _placed(file: TraceFile, names: Names, *, takes_bare: bool) -> TraceFile:
    file_name, traces = file.source.name, file.state.traces
    count, single = port_total(traces), len(file.entries) == 1
    named_entry = names.entry(file_name) if single and not file.ports else None
    if named_entry:
        out, into = named_entry
        return _single(file, (out,) if out == into else (into, out))
    ports = file.ports
    for size in (max(count, 2), *((2, 1) if single else ())):
        found = names.ports(file_name, size)
        ports = ports or (found if found and (takes_bare or found.style != "bare") else None)
    if ports is None:
        return file
    if single and (file.entries[0] is None or len(ports.ports) < count):
        # "Port1" in the name of a solver's S31 tells the driven port, and not the trace.
        is_path = file.entries[0] and len(set(file.entries[0])) == 2
        if not file.ports and len(ports.ports) == 1 and is_path:
            return file
        return _single(file, ports.ports)
    if len(ports.ports) < count:
        raise InputError(
            f"port_map gives {list(ports.ports)} for {file_name}, whose titles name {count} ports. "
            "Give a device port for each of them."
        )
    return replace(file, ports=ports)


def _single(file: TraceFile, ports: tuple[int, ...]) -> TraceFile:
    """Place a file's one trace as the reflection at one port, or as the path between two."""
    (own,) = file.entries
    if len(ports) > 2 or (own and len(set(own)) != len(ports)):
        kind = "a reflection" if len(ports) == 1 else "a path"
        raise InputError(
            f"{file.source.name} is named for {kind}, but holds {file.state.traces[0].name}. "
            "Correct its name, or give its ports in port_map."
        )
    traces = []
    for trace in file.state.traces:
        if trace.title.quantity == "s":
            traces.append(trace.at_entry(len(ports) - 1, 0))
        elif not trace.title.entry:
            traces.append(trace)
        elif own and trace.title.entry[0] in own:
            place = own[::-1].index(trace.title.entry[0])
            traces.append(trace.at_entry(place, place))
    return file.with_traces(traces, ports)


def _device_entries(file: TraceFile) -> list[tuple[int, int] | None]:
    ports = file.ports.ports if file.ports else ()
    return [index and (ports[index[0]] - 1, ports[index[1]] - 1) for index in file.entries]


def _on_device(file: TraceFile) -> TraceFile:
    """Return the file with the device's ports in its titles."""
    if not file.ports or 0 in (ports := file.ports.ports):
        return file
    traces = [
        trace.at_entry(*(ports[k] - 1 for k in trace.title.entry)) if trace.title.entry else trace
        for trace in file.state.traces
    ]
    return TraceFile(file.source, replace(file.state, traces=traces), None)


def _sweep(files: list[TraceFile]) -> tuple[Measurement, NamedPorts]:
    ports = files[0].ports
    label = listed((file.source.name for file in files), 2)
    source = Source(label, [note for file in files for note in file.source.notes])
    traces = [trace for file in files for trace in file.state.traces]
    sweep = as_sweep(traces, source, len(ports.ports) if ports else None)
    return sweep, ports or NamedPorts(tuple(range(1, sweep.port_count + 1)), "ports")


def _check_one_state(name: str, files: list[TraceFile]) -> None:
    firsts: dict[str, TraceFile] = {}
    for file in files:
        for key, value in file.state.variables.items():
            first = firsts.setdefault(key, file)
            # Between whole sweeps, a variable may well count the analyser's connections.
            if first.state.variables[key] != value and file.halves and key != "block":
                raise InputError(
                    f"{name} mixes states: {key} is {first.state.variables[key]} in "
                    f"{first.source.name} and {value} in {file.source.name}. Keep the files of one "
                    "state in a folder."
                )
