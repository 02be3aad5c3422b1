"""Find the sweeps in a folder, and the device ports that each one belongs to."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from pathlib import Path

from butlerkit._errors import InputError
from butlerkit._wording import listed
from butlerkit.io.formats import format_of, read_sweep
from butlerkit.io.limits import MAX_BYTES, MAX_FILES, MAX_PORTS
from butlerkit.io.sweep import Reference, Sweep, in_reference, referred
from butlerkit.io.touchstone.header import ports_in_name
from butlerkit.measured.assembly import Placed, assemble, on_one_grid, reflection_spread
from butlerkit.measured.file_names import NamedPorts, ports_from_name, separates_entries
from butlerkit.measured.phases import missing_phase_notes, phase_notes
from butlerkit.measured.terminations import in_load_reference, written_reference

_GIVE_PORTS = "Name the files as in P1P5.s2p, or give each file's ports in port_map."


def load_folder(
    folder: Path,
    port_count: int | None,
    option_line: str | None,
    port_map: Mapping[str, Sequence[int]],
    reference_ohm: Reference,
) -> Sweep:
    """`port_count` and `option_line` apply to each file."""
    name = folder.resolve().name or str(folder)
    paths, sweeps, named, skipped = [], [], [], []
    files = _sweep_files(folder, name, port_map)
    from_name = partial(ports_from_name, separated=separates_entries(path.name for path in files))
    for path in files:
        mapped, count = port_map.get(path.name), port_count or ports_in_name(path.name)
        if mapped is None and count and not from_name(path.name, count):
            skipped.append(path.name)
            continue
        sweep = read_sweep(path, port_count=port_count, option_line=option_line)
        ports = from_name(path.name, len(sweep.known)) if mapped is None else _mapped(sweep, mapped)
        if ports:
            paths.append(path)
            sweeps.append(sweep)
            named.append(ports)
        else:
            skipped.append(path.name)
    if not sweeps:
        raise InputError(
            f"The file names in {name} ({listed(skipped, 3)}) do not tell which ports were "
            f"measured. {_GIVE_PORTS} If a file holds a whole device, give that file's path."
        )
    if zero := [sweep.name for sweep, n in zip(sweeps, named, strict=True) if 0 in n.ports]:
        raise InputError(f"{zero[0]} names a port 0, but ports count from 1. {_GIVE_PORTS}")

    notes = []
    if skipped:
        notes.append(f"{name}: left out {listed(skipped)}, for lack of ports in the name.")
    for sweep, ports in zip(sweeps, named, strict=True):
        if ports.style == "bare":
            notes.append(
                f"{name}: numbers in the file names were taken as ports, as in {sweep.name} for "
                f"ports {listed(ports.ports)}."
            )
            break
    sweeps, grid_notes = on_one_grid(name, sweeps, max(max(n.ports) for n in named))
    placed, placing_notes = _placed(name, sweeps, named)
    m = _merged(name, placed, reference_ohm)
    return replace(m, notes=(*notes, *grid_notes, *placing_notes, *m.notes), files=tuple(paths))


def _merged(name: str, placed: list[Placed], reference_ohm: Reference) -> Sweep:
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
    placed, loads_ohm, notes = in_load_reference(name, placed)
    m = assemble(name, placed)
    whole = Sweep(name, m.frequency_hz, m.s, m.known, (*notes, *m.notes), loads_ohm, definition)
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


def _sweep_files(folder: Path, name: str, port_map: Mapping[str, Sequence[int]]) -> list[Path]:
    try:
        files = {path.name: path for path in folder.iterdir() if path.is_file()}
        paths = [
            path
            for file_name, path in sorted(files.items())
            if file_name in port_map or _is_sweep(file_name)
        ]
        size = sum(path.stat().st_size for path in paths)
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}. Check the path.") from None
    for missing in sorted(port_map.keys() - files.keys()):
        close = get_close_matches(missing, files, n=1)
        remedy = f"Did you mean {close[0]}?" if close else "Give file names without a folder."
        raise InputError(f"port_map names {missing}, which is not in {name}. {remedy}")
    if not paths:
        raise InputError(
            f"{name} holds no Touchstone files (.s2p, .s4p, .ts). Give the folder that holds the "
            "sweeps themselves."
        )
    if len(paths) > MAX_FILES or size > MAX_BYTES:
        raise InputError(
            f"{name} holds {len(paths):,} sweeps of {size / 1e6:,.0f} MB in all, past the limit of "
            f"{MAX_FILES:,} files or {MAX_BYTES / 1e6:,.0f} MB. Keep one device in a folder."
        )
    return paths


def _is_sweep(file_name: str) -> bool:
    """Hidden files, backups and plots often carry a sweep's name."""
    return not file_name.startswith((".", "~")) and format_of(file_name) is not None


def _mapped(sweep: Sweep, ports: Sequence[int]) -> NamedPorts:
    count = len(sweep.known)
    in_range = all(port in range(1, MAX_PORTS + 1) for port in ports)
    if not in_range or len(ports) != count or len(set(ports)) != count:
        raise InputError(
            f"port_map gives {list(ports)} for {sweep.name}, a {count}-port file. Give {count} "
            f"different device ports from 1 to {MAX_PORTS}, in the order of the analyser's ports."
        )
    return NamedPorts(tuple(map(int, ports)), "ports")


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
