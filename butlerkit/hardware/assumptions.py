"""What a user must know about the hardware behind a result."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from butlerkit import metrics
from butlerkit._wording import ghz, listed
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.circuit.netlist import Instance
from butlerkit.design.cautions import frozen_files, part_files
from butlerkit.design.fields import DistributionSection
from butlerkit.hardware.band_advice import band_warnings
from butlerkit.hardware.matrices import Hardware
from butlerkit.media.junctions import FREE_SPACE_OHM
from butlerkit.media.laminates import DRIFTS, FOIL_ROUGHNESS_UM, LAMINATES
from butlerkit.media.stackup import LIGHT_M_S, ROOM_C, Stackup
from butlerkit.parts.crossovers import Crossover
from butlerkit.parts.fixed import Load
from butlerkit.parts.hybrids import Coupler, Hybrid
from butlerkit.parts.kinds import KINDS
from butlerkit.parts.part import ERRORS, Kind, Part, mean_phase_deg
from butlerkit.parts.shifters import Line, PhaseShifter, Rotation
from butlerkit.parts.sizing import can_be_made, sizing_warnings, too_fine
from butlerkit.parts.tolerances import nominal

_NOTABLE_DEG = 3.0


def assumptions(hardware: Hardware, beamformer: Beamformer) -> Iterator[str]:
    design, groups = hardware.design, _groups(beamformer)
    for kind in (Hybrid, Coupler, Crossover, PhaseShifter):
        if behaviours := dict.fromkeys(part.behaviour for each, part in groups if each is kind):
            yield f"{kind.plural} are {', or '.join(behaviours)}."
    if not hardware.has_own_sizes and design.crossover is None:
        yield "The layout has no crossings: lines pass each other without loss or leakage."
    lines = [part for kind, part in groups if kind is Line and not (part.stackup or part.units)]
    if lines and not hardware.models.has_plain_lines:
        yield "The lines that even out the last crossovers' delay are lossless and exact."
    elif any(not part.values.get("loss_db") for part in lines):
        yield "The lines beside the crossovers are lossless, unless line_loss_db is given."
    if any(isinstance(p, Crossover) and p.changes_sides and not p.units for _, p in groups):
        yield (
            "A crossing leaks and reflects only what [crossover] says, which its artwork must "
            "reach. The vias by which tracks change sides are ideal."
        )
    if any(part.reflects for _, part in groups):
        yield (
            "A datasheet gives no phase for a reflection or a leak, so each part has a fixed, "
            "arbitrary one, which reflection_phase_deg turns."
        )
    if hardware.antennas is not None:
        alike = "isotropic" if hardware.array.element.name == "isotropic" else "of one pattern"
        yield f"The antenna elements are lossless and {alike}, and lie on a line."
    if design.stackup and (name := design.stackup.laminate):
        yield (
            f"What [stackup] leaves out is typical of {name}, by {LAMINATES[name].source}. "
            "Thin cores may differ by a few percent."
        )
    if beamformer.topology.name == "other":
        yield "The ideal beams have the steps that best fit the nominal matrix at the centre."


def warnings(hardware: Hardware, beamformer: Beamformer) -> Iterator[str]:
    """Yield what may surprise. Numbers that no passive part can have are refused."""
    design, models, groups = hardware.design, hardware.models, _groups(beamformer)
    yield from hardware.notes
    for (kind, part), instances in groups.items():
        yield from _number_warnings(hardware, kind, part, instances)
    shared = {
        kind
        for (kind, part), instances in groups.items()
        if part.units and not all(models.has_own_file(each.name) for each in instances)
    }
    if shared & {PhaseShifter, Rotation}:
        shifter = models.part(PhaseShifter)
        yield (
            f"phase_shifter.file has a phase of {-shifter.file_lag_deg:z.1f}° at the centre, which "
            f"was replaced. It {shifter.file_rule} To use a file as it is, give it to one shifter "
            "in [parts]."
        )
    if Crossover in shared and not design.netlist and (crossing := models.crossing):
        yield (
            f"The matrix is designed around crossover.file's phase at the centre, "
            f"{-crossing.delay_deg:.1f}°. So a wrong phase in the file does not "
            "show. If your board expects another, give the difference as crossover.phase_error_deg."
        )
    if any(getattr(part, "inherited", None) for _, part in groups):
        yield (
            "No file holds the unequal couplers of sizes that are not powers of two. They take the "
            "loss, match and isolation of the hybrid's file, unless [coupler] gives them."
        )
    yield from _instance_warnings(hardware, beamformer)
    yield from _misfits(hardware, beamformer)
    yield from band_warnings(models, beamformer)
    if stackup := beamformer.stackup:
        yield from _board_warnings(hardware, [part for _, part in groups])
        yield from _simplifications(hardware, [p for _, p in groups if p.stackup and not p.units])
        yield from _junction_warnings(hardware, groups)
        yield from _fine_lines(beamformer, groups)
        yield from _layer_crossings(stackup, groups, float(beamformer.frequency_hz.max()))
        impedances = [row["impedance_ohm"] for row in beamformer.dimensions()]
        yield from stackup.warnings(impedances, float(beamformer.frequency_hz.max()))


def _groups(beamformer: Beamformer) -> dict[tuple[Kind, Part], list[Instance]]:
    groups: dict[tuple[Kind, Part], list[Instance]] = {}
    for kind in KINDS.values():
        for each in beamformer.netlist.of(kind):
            groups.setdefault((kind, beamformer.parts[each.name]), []).append(each)
    return groups


def _number_warnings(
    hardware: Hardware, kind: Kind, part: Part, instances: list[Instance]
) -> Iterator[str]:
    models, first = hardware.models, instances[0].name
    settings = models.settings(kind, first if first in models.entries else None)
    is_own = any(key.startswith("parts.") for key, _ in settings.values())
    label = f"parts.{first}" if is_own else kind.section or kind.name
    if settings:
        yield from part.warnings(label, settings.get("loss_db", [f"{label}.loss_db"])[0])
    if part.model != "file":
        return
    given = {
        key: nominal(part.values.get(name, ERRORS[name].ideal)) != ERRORS[name].ideal
        for name, (key, value) in settings.items()
        if name in ERRORS
        and name != "reflection_phase_deg"
        and getattr(value, "as_built", value) != ERRORS[name].ideal
    }
    has_own = models.has_own_file(first)
    source = (
        f"the file of {listed((i.name for i in instances), 4)}"
        if has_own
        else f"{kind.section}.file"
    )
    if added := [key for key, is_added in given.items() if is_added]:
        yield (
            f"On top of what {source} already holds come the nominal values of "
            f"{', '.join(added)}. Remove them if they would count twice."
        )
    if left := [key for key, is_added in given.items() if not is_added]:
        yield (
            f"The nominal values of {', '.join(left)} describe the modelled parts, and are not "
            f"added to {source}."
        )


def _instance_warnings(hardware: Hardware, beamformer: Beamformer) -> Iterator[str]:
    design, models, size = hardware.design, hardware.models, beamformer.size
    if design.parts and (unknown := hardware.unknown_parts(size)):
        yield f"Size {size} has no {listed(unknown)}, so [parts] does not change those there."
    shifters = beamformer.netlist.of(PhaseShifter)
    lines = (i for i in shifters if beamformer.parts[i.name].model != "flat")
    if short := [i.name for i in lines if i.lag_deg < 0 and not models.has_own_file(i.name)]:
        yield f"{listed(short)}: no line has a negative lag. Lengthen the lines beside it instead."
    if sum(each.name.startswith("no beam") for each in beamformer.netlist.of(Load)):
        yield (
            "The matrix has fewer beams than antennas. The link keeps an ADC for each antenna, and "
            "the spare ones see only noise, so a receiver without them would do slightly better."
        )
    for key, units in hardware.measured.units.items() if design.netlist else ():
        if len({unit.ports for unit in units}) > 1:
            yield (
                f"The files of {key}.file number their ports differently. [netlist] follows the "
                "first, and the others' ports are matched by their roles."
            )


def _misfits(hardware: Hardware, beamformer: Beamformer) -> Iterator[str]:
    """Name the instances whose own file, model or kind gives a phase that their place lacks."""
    design, models = hardware.design, hardware.models
    netlist, modelled = hardware.topology(beamformer.size).netlist, []
    for each in netlist.instances:
        entry = models.entries.get(each.name)
        if entry is None or not each.kind.section:
            continue
        is_own = entry.model_fields_set & {
            "model",
            "kind",
            "structure",
            "sections",
            "routing_deg",
            "delay_deg",
            "dimensions_mm",
        }
        has_file = bool(entry.sources) and (not design.netlist or entry.lag_deg is not None)
        if not (has_file or (is_own and not entry.sources)):
            continue
        at = each.conditions(np.array([models.center_hz]), netlist.longest_lag_deg(each))
        half = each.ports // 2
        own, usual = beamformer.parts[each.name].at_center(at), models.part(each.kind).at_center(at)
        off_deg = -mean_phase_deg((own * usual.conj())[..., half:, :half])
        if abs(off_deg) > _NOTABLE_DEG:
            text = (
                f"parts.{each.name}{'.file' if has_file else ''} lags {abs(off_deg):.1f}° "
                f"{'more' if off_deg > 0 else 'less'} than the part that its place was designed "
                "for. It is used as it is."
            )
            if has_file:
                yield text
            else:
                modelled.append(f"{text} To keep the beams, change its whole column alike.")
    # A phase that a whole column shares, or that a netlist's lines make up for, does no harm.
    if modelled:
        parts = {name: replace(part, values={}) for name, part in beamformer.parts.items()}
        paths = beamformer.paths(replace(beamformer, parts=parts).solve())
        if metrics.rms_phase_error_deg(paths, beamformer.topology.ideal).min() > _NOTABLE_DEG / 3:
            yield from modelled


def _junction_warnings(
    hardware: Hardware, groups: dict[tuple[Kind, Part], list[Instance]]
) -> Iterator[str]:
    center_hz, highest_hz = np.array([hardware.center_hz]), float(hardware.frequency_hz.max())
    kept = []
    for (kind, part), instances in groups.items():
        if part.ports != 4 or part.stackup is None or part.units:
            continue
        for each in {each.coupling: each for each in instances}.values():
            at = each.conditions(center_hz)
            textbook, drawn = part.structure(at), part.as_drawn(at)
            for text in sizing_warnings(textbook, drawn, part.stackup, highest_hz):
                yield f"A {kind.name} {text}"
            kept += [kind.plural.lower()] if np.any(drawn.feed.length_deg) else []
    if kept:
        yield (
            f"Junctions change the delay of the {listed(dict.fromkeys(kept))}, but [netlist] gives "
            "lags for the textbook's. So each got feeds that make up for that, which the table of "
            "dimensions lists: add them to the lines that it joins. A part with dimensions_mm "
            "gets none."
        )


def _fine_lines(
    matrix: Beamformer, groups: dict[tuple[Kind, Part], list[Instance]]
) -> Iterator[str]:
    """Name the shifter with the tightest C-section, if that or its stripline cannot be etched."""
    for (kind, part), instances in groups.items():
        if not (isinstance(part, PhaseShifter) and part.stackup) or part.units:
            continue
        if part.kind != "schiffman" and part.stackup.has_air:
            continue
        longest_deg = matrix.netlist.longest_lag_deg
        places = {(each.lag_deg, longest_deg(each)): each for each in instances}
        shapes = [
            (each.name, part.as_drawn(each.conditions(matrix.frequency_hz, longest)))
            for (_, longest), each in places.items()
        ]
        name, lines = max(shapes, key=lambda pair: np.max(pair[1].segments[-1].even_ratio))
        if fault := too_fine(lines, part.stackup):
            remedy = part.stackup.remedy(partial(can_be_made, lines)) or "No height helps."
            yield f"The {kind.name} {name} cannot be etched: its {fault}. {remedy}"


def _layer_crossings(
    stackup: Stackup, groups: dict[tuple[Kind, Part], list[Instance]], highest_hz: float
) -> Iterator[str]:
    crossings = (part for _, part in groups if isinstance(part, Crossover) and not part.units)
    if not any(part.changes_sides and not part.share("isolation_db") for part in crossings):
        return
    assert stackup.core_mm is not None
    # The overlap alone, as a plate capacitor, relative to the system's admittance.
    overlap_m = 1e-3 * stackup.width_mm(1.0) ** 2 / stackup.core_mm
    radians = 2 * np.pi * highest_hz / LIGHT_M_S * stackup.permittivity * overlap_m
    admittance = np.array(1j * radians * stackup.reference_ohm / FREE_SPACE_OHM)
    yield (
        "The crossings between the two layers are taken to leak nothing. Lines that simply overlap "
        f"would have at most {-metrics.level_db(admittance / (2 + 2 * admittance)):.0f} dB of "
        f"isolation at {ghz(highest_hz)}, so they must be narrowed or shielded there. Give your "
        "crossing's crossover.isolation_db and return_loss_db, or its file."
    )


def _board_warnings(hardware: Hardware, parts: list[Part]) -> Iterator[str]:
    """Say what does not follow the stack-up's spreads and the temperature."""
    design, stackup = hardware.design, hardware.design.stackup
    assert stackup is not None
    is_warm = not np.all(np.equal(design.temperature_c, ROOM_C))
    varying = [
        f"stackup.{name}"
        for name, value in stackup
        if isinstance(value, DistributionSection) and (value.spread or value.offset)
    ] + (["temperature_c"] if is_warm else [])
    if varying and (files := part_files(design)):
        yield frozen_files(files, listed(varying))
    if not is_warm:
        return
    if steady := dict.fromkeys(p.plural.lower() for p in parts if not (p.stackup or p.units)):
        yield f"temperature_c acts only on [stackup]. It leaves the {listed(steady)} as they are."
    if unknown := [n for n in DRIFTS if n not in stackup.model_fields_set | stackup.filled_in]:
        yield (
            f"[stackup] has no {listed(unknown)}, so that drift is taken as 0, which understates "
            "what temperature_c does. Give it from the laminate's datasheet."
        )


def _simplifications(hardware: Hardware, printed: list[Part]) -> Iterator[str]:
    """Say where the medium's model flatters these parts."""
    stackup, laminate = hardware.design.stackup, hardware.models.stackup
    assert stackup is not None
    assert laminate is not None
    kinds = {getattr(part, "kind", None) for part in printed}
    if not stackup.junctions and any(part.has_junctions for part in printed):
        yield (
            "With stackup.junctions = false, all arms meet in ideal points. Real T-junctions "
            "raise their centre frequency, by 13 % at 28 GHz on 0.127 mm in a field solver. Do not "
            "etch these sizes."
        )
    if "180" in kinds and hardware.design.crossover and not hardware.design.netlist:
        yield (
            "A rat-race's inputs are not neighbours, so each needs a crossing on a real board. "
            "Those crossings and their loss are left out."
        )
    is_smooth = not {"roughness_um", "foil"} & stackup.model_fields_set
    if is_smooth and (factor := laminate.roughness_factor(FOIL_ROUGHNESS_UM["standard"])) > 1.1:
        yield (
            f"[stackup] gives no roughness, so the {stackup.metal} is smooth. Standard foil has "
            f"{factor:.1f} times its conductor loss here. Set foil, or roughness_um; 0 will do for "
            "a polished film."
        )
