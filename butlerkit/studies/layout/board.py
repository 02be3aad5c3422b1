"""From a design to its board: the copper, and the design of what was drawn."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from butlerkit._errors import InputError
from butlerkit._wording import listed
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.circuit.netlist import Instance, Netlist, along_tracks
from butlerkit.circuit.topology import trimmed
from butlerkit.circuit.tracks import find_tracks
from butlerkit.design import Design, load_design
from butlerkit.design.sections import LayoutSection
from butlerkit.hardware.loader import Loader
from butlerkit.hardware.matrices import Hardware
from butlerkit.hardware.part_models import PartModels
from butlerkit.hardware.wiring import netlist_tables
from butlerkit.media.junctions import bend_shortening
from butlerkit.parts.crossovers import Crossover
from butlerkit.parts.hybrids import Hybrid
from butlerkit.parts.part import Part
from butlerkit.parts.shifters import Line, PhaseShifter
from butlerkit.pcb.artwork import Artwork, Copper, Port, merged, part_artwork, trace
from butlerkit.pcb.placement import Placement, Routing, Run, place
from butlerkit.pcb.rules import check_rules, coupling_warnings

SIZES = (2, 4, 8, 16)
_CLEARANCE = 3.0  # substrate heights between lines, at which they couple by about −30 dB
_LENGTH_KEYS = ("dimensions_mm", "routing_deg")


class NoBoardError(InputError):
    """Only the design's parts can be drawn. The message says why, and what would do."""


@dataclass(frozen=True)
class DrawnBoard:
    """This is a placed and routed board, with its lower left corner at the origin."""

    design: Design  # a netlist with every line as it was drawn
    artwork: Artwork  # with the beam ports, then the antenna ports
    size_mm: tuple[float, float]
    pieces: dict[str, Copper]  # by instance
    lines: list[dict[str, str | float]]


def draw_board(design: Design, size: int, loader: Loader) -> DrawnBoard:
    """Place and route a built-in matrix, and check its copper."""
    if design.stackup and design.stackup.medium != "microstrip":
        raise NoBoardError("whole boards are routed only in microstrip")
    if lacks_crossovers := design.crossover is None and size > 2 and not design.netlist:
        design = design.with_values({"crossover": {}})
    hardware = loader.hardware(design, np.array([design.center_ghz * 1e9]), "center_ghz")
    if obstacle := next(_obstacles(hardware, size), None):
        raise NoBoardError(obstacle)
    if lacks_crossovers:
        loader.notes.warn(
            "The design has no [crossover], but a board of one layer needs them, so they were "
            "drawn. Add that section to count them in the other studies too."
        )
    topology, matrix = hardware.topology(size), hardware.beamformer(size)
    if trims := (design.phase_shifter.trim_deg or {}).get(size):
        topology = replace(topology, netlist=trimmed(topology.netlist, np.array(trims)))
    models = PartModels(_without_lengths(design), hardware.measured, hardware.frequency_hz)
    stackup, rules = models.stackup, design.layout or LayoutSection()
    assert stackup is not None
    width_mm, wavelength_mm = stackup.width_mm(1.0), stackup.wavelength_mm(1.0)
    by_formula = bend_shortening(width_mm, stackup.height_mm, wavelength_mm)
    routing = Routing(
        width_mm,
        wavelength_mm,
        max(_CLEARANCE * stackup.height_mm, 1.2 * width_mm, 2 * rules.min_gap_mm),
        by_formula if rules.bend_shortening is None else rules.bend_shortening,
        rules.beam_pitch_mm,
        rules.antenna_pitch_mm,
    )
    parts, instances = models.of(topology.netlist), topology.netlist.instances
    artworks = {
        each.name: artwork_of(each, parts[each.name]) for each in instances if each.ports == 4
    }
    placement = place(topology, artworks, _lags_deg(matrix, topology.netlist, loader), routing)
    netlist, names = _drawn_netlist(topology.netlist, placement, routing)
    tables = netlist_tables(models, replace(topology, netlist=netlist))
    if design.crossover and design.crossover.line_loss_db:
        for name in set(names) - {each.name for each in instances}:
            tables["parts"][name]["loss_db"] = 0.0
    drawn = load_design(tables)
    drawn._origin = design._origin
    board = _copper(drawn, placement, names, routing)
    joints = _joints(netlist, names, placement)
    check_rules(board.pieces, joints, rules.min_width_mm, rules.min_gap_mm)
    loader.notes.warn(*coupling_warnings(board.pieces, joints, stackup.height_mm))
    return board


def artwork_of(instance: Instance, part: Part) -> Artwork:
    assert part.stackup is not None
    at = instance.conditions(np.array([part.center_hz]))
    return part_artwork(part.as_drawn(at), part.stackup)


def has_artwork(part: Part) -> bool:
    """Tell whether a part is printed, and known by more than its S-parameters."""
    if isinstance(part, Crossover) and part.changes_sides:
        return False
    return part.stackup is not None and (part.units is None or bool(part.dimensions_mm))


def _obstacles(hardware: Hardware, size: int) -> Iterator[str]:
    if hardware.has_own_sizes:
        yield "a [netlist] or a measured matrix does not say where its parts lie"
    if size not in SIZES:
        yield f"whole boards have the sizes {listed(SIZES)}"
    parts = hardware.models.of(hardware.topology(size).netlist)
    if names := [name for name, part in parts.items() if not has_artwork(part)]:
        yield (
            f"the shapes of {listed(names, 4)} are not known. Make them microstrip, or give "
            "printed = true and dimensions_mm beside their file"
        )
    for name, part in parts.items():
        is_own = bool(part.units) or "width" in dict(part.dimensions_mm)
        if isinstance(part, PhaseShifter) and (is_own or part.kind != "delay-line"):
            yield f"{name} is no plain line of the system's impedance, and only those are routed"
        if isinstance(part, Hybrid) and part.form.is_coupled:
            yield f"the inputs of {name}'s coupled lines lie at opposite ends, which is not routed"
        if isinstance(part, Hybrid) and part.kind == "180" and part.dimensions_mm:
            yield "a rat-race's inputs are not neighbours. Remove its dimensions_mm"


def _without_lengths(design: Design) -> Design:
    """Return the design with branch-lines, and with its lines' lengths left to the board."""
    values: dict[str, object] = {"phase_shifter.routing_deg": 0, "phase_shifter.trim_deg": None}
    values["hybrid.kind"] = "quadrature"
    entries = ((f"parts.{name}", entry) for name, entry in (design.parts or {}).items())
    homes = (("hybrid", design.hybrid), *entries)
    values |= {f"{home}.structure": None for home, keys in homes if keys.structure == "rat-race"}
    for name, entry in (design.parts or {}).items():
        is_line = entry.kind_of_part(name, has_netlist=False).ports == 2
        values |= {
            f"parts.{name}.{key}": None for key in ("kind", *(_LENGTH_KEYS if is_line else ()))
        }
    return design.with_values(values)


def _lags_deg(matrix: Beamformer, netlist: Netlist, loader: Loader) -> dict[str, float]:
    """Return each line's length, and the quarter waves that make a 180° hybrid of a branch-line."""
    lags_deg = {}
    for each in netlist.instances:
        part = matrix.parts[each.name]
        if each.ports == 2:
            line = part.as_drawn(each.conditions(matrix.frequency_hz)).segments[0]
            lags_deg[each.name] = float(np.ravel(line.length_deg)[0])
        elif isinstance(part, Hybrid) and part.kind == "180":
            lags_deg[each.name] = 90.0
            loader.notes.warn(
                "A rat-race's inputs are not neighbours, so each 180° hybrid is drawn as a "
                "branch-line with a quarter wave more at one input and one output. That has a "
                "narrower band. Study the board's own design file, not the rat-races."
            )
    return lags_deg


def _drawn_netlist(
    netlist: Netlist, placement: Placement, routing: Routing
) -> tuple[Netlist, list[str]]:
    """Give each run's length to one of the design's lines in it, or to a new line W.

    The others stay, without length, for the errors that the design gives them.
    """
    tracks, numbers = find_tracks(netlist), count(1)
    assert tracks is not None
    joined = {netlist.instances[passage.place].name: passage.tracks for passage in tracks.passages}
    placed: list[tuple[Instance, tuple[int, ...]]] = []
    names = []
    for run in placement.runs:
        lines = sorted(run.lines, key=lambda line: line.kind is not PhaseShifter)
        first, *others = lines or [Instance(f"W{next(numbers)}", Line, 2)]
        lag_deg = 360 * run.length_mm(routing) / routing.wavelength_mm
        drawn = (replace(first, lag_deg=lag_deg), *(replace(each, lag_deg=0.0) for each in others))
        placed += [(each, (run.track,)) for each in drawn]
        names.append(first.name)
        if run.end and run.track == joined[run.end.name][-1]:
            placed.append((run.end, joined[run.end.name]))
    return along_tracks(placed, tracks.antenna_tracks), names


def _joints(netlist: Netlist, names: list[str], placement: Placement) -> set[frozenset[str]]:
    """Return the pairs of pieces that the netlist connects."""
    runs = zip(names, placement.runs, strict=True)
    piece = {line.name: name for name, run in runs for line in run.lines}
    return {frozenset(piece.get(name, name) for name, _ in wire) for wire in netlist.connections}


def _copper(design: Design, placement: Placement, names: list[str], routing: Routing) -> DrawnBoard:
    runs, width_mm = dict(zip(names, placement.runs, strict=True)), routing.width_mm
    shapes = {name: part.copper for name, part in placement.parts.items()}
    shapes |= {name: trace(run.points, width_mm) for name, run in runs.items()}
    size = len({run.track for run in placement.runs})
    beams = sorted(placement.runs[:size], key=lambda run: run.track)
    ports = [Port(*run.points[0], width_mm, -1) for run in beams]
    ports += [Port(*run.points[-1], width_mm, 1) for run in placement.runs[-size:]]
    whole = Artwork(merged(list(shapes.values())), (*ports,))
    _, low_mm, right_mm, high_mm = whole.copper.bounds
    half_mm = round(max(high_mm, -low_mm) + 2 * routing.clearance_mm, 3)
    whole = whole.moved(0, half_mm)
    pieces = {name: Artwork(shape, ()).moved(0, half_mm).copper for name, shape in shapes.items()}
    lines = [_line_row(name, run, routing) for name, run in runs.items()]
    return DrawnBoard(design, whole, (right_mm, 2 * half_mm), pieces, lines)


def _line_row(name: str, run: Run, routing: Routing) -> dict[str, str | float]:
    length_mm = run.length_mm(routing)
    return {
        "name": name,
        "holds": " ".join(line.name for line in run.lines),
        "lag_deg": 360 * length_mm / routing.wavelength_mm,
        "length_mm": length_mm + run.bends * routing.bend_shortening * routing.width_mm,
        "bends": run.bends,
    }
