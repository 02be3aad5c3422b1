"""Merge a folder of sweeps or traces into one device."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from butlerkit._errors import InputError
from butlerkit._wording import listed
from butlerkit.io.states import Choice
from butlerkit.io.sweep import Reference, Sweep, in_reference, referred
from butlerkit.measured.assembly import Placed, assemble, on_one_grid, reflection_spread
from butlerkit.measured.file_names import NamedPorts
from butlerkit.measured.folder_files import GIVE_PORTS, read_folder
from butlerkit.measured.idle_loads import Loads, without_loads
from butlerkit.measured.phases import missing_phase_notes, phase_notes
from butlerkit.measured.terminations import in_load_reference, written_reference

_GUESSES = {
    "bare": "numbers in the file names were taken as ports",
    "sides": "the names were taken to give an input, on the analyser's port 1, and an output",
}


def load_folder(
    folder: Path,
    port_count: int | None,
    option_line: str | None,
    port_map: Mapping[str, Sequence[int]],
    reference_ohm: Reference,
    state: Choice = None,
    loads: Loads | None = None,
    columns: Sequence[str] | None = None,
) -> Sweep:
    """`port_count`, `option_line`, `state` and `columns` apply to each file."""
    name = folder.resolve().name or str(folder)
    found = read_folder(folder, name, port_count, option_line, port_map, state, columns)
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
    notes += [*grid_notes, *placing_notes, *m.notes]
    return replace(m, notes=tuple(notes), files=tuple(found.paths))


def _merged(
    name: str, placed: list[Placed], reference_ohm: Reference, loads: Loads | None
) -> Sweep:
    """Only the whole device can change its reference: a sweep's idle ports keep their loads."""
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
        m = assemble(name, placed)
    else:
        (m, loads_ohm), notes = without_loads(name, placed, loads), []
    whole = Sweep(name, m.frequency_hz, m.s, m.known, (*notes, *m.notes), loads_ohm, definition)
    whole = replace(whole, has_phase=all(item.sweep.has_phase for item in placed))
    if len(blank) > 1:
        blank = [f"{blank[0]} The same holds for {len(blank) - 1} more in {name}."]
    doubts = (*blank, *phase_notes(whole))
    if reference_ohm == "native" and written_ohm is not None:
        whole = in_reference(whole, written_ohm)
    whole = referred(whole, reference_ohm)
    return replace(
        whole,
        notes=(*whole.notes, *doubts),
        suspects=(*m.suspects, *doubts),
        conflicts=m.conflicts,
    )


def _placed(
    name: str, sweeps: list[Sweep], named: list[NamedPorts]
) -> tuple[list[Placed], list[str]]:
    """A name such as S15 leaves open which port was on which cable. The reflections tell."""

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
