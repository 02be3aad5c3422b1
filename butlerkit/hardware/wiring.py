"""Between a design's `[netlist]` and the circuit's netlist, in both directions."""

import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex
from butlerkit._errors import InputError
from butlerkit._wording import listed
from butlerkit.circuit.beamformer import Beamformer, input_sides
from butlerkit.circuit.netlist import Instance, Netlist, Pin, parsed_pin, pin_text
from butlerkit.circuit.topology import Topology
from butlerkit.circuit.tracks import find_tracks, flow, staged
from butlerkit.design.files import design_text
from butlerkit.design.schema import FORMAT, as_json, plain
from butlerkit.design.syntax import toml_text
from butlerkit.hardware.part_models import PartModels
from butlerkit.measured.identify.beams import best_steps_deg, butler_steps_deg, hadamard_signs
from butlerkit.parts.crossovers import CrossoverDelay
from butlerkit.parts.hybrids import Coupler
from butlerkit.parts.part import Conditions
from butlerkit.parts.shifters import Line, PhaseShifter
from butlerkit.parts.sizing import sizes_mm

_MOST_OFF_TRACKS = 2000
_AS_OTHER = 'Set matrix.topology = "other"'


def own_topology(models: PartModels) -> tuple[Topology, list[str]]:
    """Return the user's wiring with the beams that it forms without errors, and notes on those."""
    design, center = models.design, np.array([models.center_hz])
    models = PartModels(design, models.measured, center)
    assert design.netlist is not None
    try:
        netlist = Netlist(
            tuple(_instance(models, name) for name in models.entries),
            tuple((parsed_pin(a), parsed_pin(b)) for a, b in design.netlist.connections),
            tuple(map(parsed_pin, design.netlist.beam_ports)),
            tuple(map(parsed_pin, design.netlist.antenna_ports)),
        )
    except InputError as error:
        raise InputError(f"[netlist]: {error}") from None
    if len(netlist.instances) > _MOST_OFF_TRACKS and not find_tracks(netlist):
        raise InputError(
            f"[netlist] has {len(netlist.instances):,} parts, but with loads, loops or junctions "
            f"the limit is {_MOST_OFF_TRACKS:,}. Join some into one file."
        )
    parts = models.of(netlist)
    netlist = staged(netlist, flow(netlist, input_sides(netlist, parts)))
    faultless = {part: replace(part, values={}) for part in set(parts.values())}
    draft = Topology(netlist, np.zeros((len(netlist.beam_ports), netlist.size), complex), None)
    built = Beamformer(draft, {n: faultless[p] for n, p in parts.items()}, center, center[0])
    paths = built.paths(built.solve()[0, 0])
    if dead := np.flatnonzero(metrics.beam_losses_db(paths) > 60).tolist():
        raise InputError(
            f"[netlist]: no power reaches the antennas from "
            f"{listed(design.netlist.beam_ports[beam] for beam in dead)}. Check the wiring: a "
            "modelled four-port has the inputs 1 and 2, and a part with a file has its file's."
        )
    if steps_deg := design.netlist.steps_deg:
        return _with_given_beams(draft, paths, design.matrix.topology, steps_deg)
    return _with_beams(draft, paths, design.matrix.topology)


def _with_given_beams(
    draft: Topology, paths: Complex, name: str, steps_deg: tuple[float, ...]
) -> tuple[Topology, list[str]]:
    ideal = metrics.steered(steps_deg, paths.shape[-1])
    found = best_steps_deg(paths)
    off_deg = (np.subtract(found, steps_deg) + 180) % 360 - 180
    notes = [
        f"[netlist] is judged against its steps_deg, {listed(f'{s:g}°' for s in steps_deg)}, but "
        f"forms steps of {listed(f'{s:.1f}°' for s in found)}. Check its parts and wiring. If the "
        "beams are meant to change, correct or remove netlist.steps_deg."
    ]
    is_off = abs(off_deg).max() > 90 / paths.shape[-1]
    return replace(draft, ideal=ideal, steps_deg=steps_deg, name=name), notes if is_off else []


def _with_beams(draft: Topology, paths: Complex, name: str) -> tuple[Topology, list[str]]:
    if name == "hadamard":
        if (signs := hadamard_signs(paths)) is None:
            raise InputError(
                f"[netlist] is no Hadamard network. Check the wiring. Or: {_AS_OTHER}."
            )
        return replace(draft, ideal=signs / paths.shape[-1] ** 0.5 + 0j, name=name), []
    best, notes = best_steps_deg(paths), []
    free = replace(
        draft, ideal=metrics.steered(best, paths.shape[-1]), steps_deg=best, name="other"
    )
    if name == "other":
        return free, []
    if (steps := butler_steps_deg(paths)) is None:
        return free, [
            f"[netlist] does not form a Butler matrix's beams: its steps are "
            f"{listed(f'{step:.1f}°' for step in best)}. It is judged against those. If that is "
            f'meant, set matrix.topology = "other"; if not, check the wiring.'
        ]
    butler = replace(draft, ideal=metrics.steered(steps), steps_deg=steps)
    errors = [float(metrics.rms_phase_error_deg(paths, each.ideal)) for each in (butler, free)]
    if errors[0] > max(3, 3 * errors[1]):
        notes.append(
            f"[netlist] is judged as a Butler matrix, from which it is {errors[0]:.1f}° RMS. "
            f"From its best-fitting steps it is {errors[1]:.1f}°. {_AS_OTHER} if those are meant."
        )
    return butler, notes


def _instance(models: PartModels, name: str) -> Instance:
    entry = models.entries[name]
    kind = entry.kind_of_part(name, has_netlist=True)
    part, lag_deg = models.make_part(kind, name), entry.lag_deg or 0.0
    coupling = 0.5 if kind.splits else 0.0
    if kind is Coupler and entry.coupling_db is not None:
        coupling = 10 ** (-entry.coupling_db / 10)
    elif kind is Coupler:
        coupling = part.file_share
    elif kind.placed_by == "lag_deg" and entry.lag_deg is None and not part.units:
        if not part.stackup:
            raise InputError(f"parts.{name}.dimensions_mm needs a printed line. Remove its model.")
        line = part.as_drawn(Conditions.at_center(models.center_hz)).segments[0]
        lag_deg = float(line.length_deg)
    elif kind.placed_by == "lag_deg" and entry.lag_deg is None:
        lag_deg = round(part.file_lag_deg, 6)
        lag_deg = CrossoverDelay(lag_deg, part.file_slope_deg).line_deg or lag_deg % 360
    serial = zlib.crc32(name.encode()) % 2**20 if entry.serial is None else entry.serial
    ports = kind.ports or len(part.units.ports)
    return Instance(name, kind, ports, lag_deg=lag_deg, coupling=coupling, serial=serial)


def netlist_text(models: PartModels, topology: Topology) -> str:
    """Return a design file that wires this built-in matrix, before its trims, from single parts."""
    if models.design.netlist:
        return design_text(models.design)
    return toml_text({"format": FORMAT} | as_json(netlist_tables(models, topology)))


def netlist_tables(models: PartModels, topology: Topology) -> dict[str, Any]:
    """Return the design's tables, with `[parts]` and `[netlist]` for this topology."""
    design, netlist = models.design, topology.netlist
    parts = models.of(netlist)
    data: dict[str, Any] = plain(design, given_only=True)
    given, data["parts"] = data.get("parts", {}), {}
    for each in netlist.instances:
        part: Any = parts[each.name]
        entry: dict[str, Any] = {"type": each.kind.entry_type}
        if each.kind.placed_by == "lag_deg":
            entry["lag_deg"] = round(each.lag_deg, 10)
        elif each.kind.placed_by == "coupling_db":
            entry["coupling_db"] = float(metrics.loss_db(np.array(each.coupling)))
        if each.kind is Line and not models.has_plain_lines:
            entry |= {
                "model": models.usual_model(Line),
                "kind": part.kind,
                "routing_deg": part.routing_deg,
            }
        entry |= {"serial": each.serial} if models.needs_serial(part) else {}
        entry = data["parts"][each.name] = entry | given.get(each.name, {})
        if each.ports == 4 and part.stackup and part.stackup.junctions and not part.units:
            if not (drawn := part.as_drawn(each.conditions(models.frequency_hz))).junctions:
                continue
            # The lags follow these lengths. A part without them would keep the textbook's phase.
            is_usual = part is models.part(each.kind) and each.kind is not Coupler
            home = data.setdefault(each.kind.section, {}) if is_usual else entry
            sizes = sizes_mm(drawn, part.stackup)
            lengths = {key: round(mm, 12) for key, mm in sizes.items() if key.endswith("length")}
            home["dimensions_mm"] = lengths | home.get("dimensions_mm", {})
    if routing_deg := models.part(PhaseShifter).routing_deg:
        data["phase_shifter"] = data.get("phase_shifter", {}) | {"routing_deg": routing_deg}
    for key in ("compensation", *(() if models.has_plain_lines else ["line_loss_db"])):
        data.get("crossover", {}).pop(key, None)

    def as_in_file(pin: Pin) -> str:
        units = parts[pin[0]].units
        return pin_text((pin[0], units.ports[pin[1] - 1]) if units else pin)

    data["netlist"] = {
        "connections": [list(map(as_in_file, wire)) for wire in netlist.connections],
        "beam_ports": list(map(as_in_file, netlist.beam_ports)),
        "antenna_ports": list(map(as_in_file, netlist.antenna_ports)),
    }
    if topology.steps_deg:
        data["netlist"]["steps_deg"] = topology.steps_deg
    return data
