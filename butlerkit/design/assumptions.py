"""What a user must know about the hardware behind a result."""

from collections.abc import Iterator

import numpy as np

from butlerkit._wording import listed
from butlerkit.circuit.netlist import Instance
from butlerkit.circuit.tolerances import nominal
from butlerkit.design.fields import changed_keys
from butlerkit.design.hardware import Hardware
from butlerkit.design.parts import SECTIONS
from butlerkit.hardware.beamformer import Beamformer
from butlerkit.parts.kinds import KINDS
from butlerkit.parts.laminates import LAMINATES
from butlerkit.parts.microstrip import ROOM_C
from butlerkit.parts.part import ERRORS, Conditions, Part, mean_phase_deg

_NOTABLE_DEG = 3.0


def assumptions(hardware: Hardware, beamformer: Beamformer) -> Iterator[str]:
    design, groups = hardware.design, _groups(beamformer)
    for kind in ("hybrid", "coupler", "crossover", "shifter"):
        if behaviours := dict.fromkeys(part.behaviour for each, part in groups if each == kind):
            yield f"{KINDS[kind].plural} are {', or '.join(behaviours)}."
    if not hardware.has_own_sizes and design.crossover is None:
        yield "The layout has no crossings: lines pass each other without loss or leakage."
    lines = [part for kind, part in groups if kind == "line" and part.model in ("flat", "tem")]
    if lines and not hardware.models.has_plain_lines:
        yield "The lines that even out the last crossovers' delay are lossless and exact."
    elif any(not part.values.get("loss_db") for part in lines):
        yield "The lines beside the crossovers are lossless, unless line_loss_db is given."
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
            f"What [stackup] leaves out is typical of {name}, by Rogers' datasheet "
            f"“{LAMINATES[name].datasheet}”. Thin cores may differ by a few percent."
        )
    if beamformer.topology.name == "other":
        yield "The ideal beams have the steps that best fit the nominal matrix at the centre."


def warnings(hardware: Hardware, beamformer: Beamformer) -> Iterator[str]:
    """What may surprise. Numbers that no passive part can have are refused."""
    design, models, groups = hardware.design, hardware.models, _groups(beamformer)
    yield from hardware.notes
    for (kind, part), instances in groups.items():
        yield from _number_warnings(hardware, kind, part, instances)
    inside = {
        "[hybrid]": changed_keys(design.hybrid),
        "[coupler]": design.coupler,
        "[crossover]": design.crossover,
        "phase_shifter.trim_deg": design.phase_shifter.trim_deg,
    }
    if hardware.matrices and (unused := [name for name, given in inside.items() if given]):
        yield f"matrix.file stands for the whole matrix. Unused: {', '.join(unused)}."
    shared = {
        kind
        for (kind, part), instances in groups.items()
        if part.units and not all(models.has_own_file(each.name) for each in instances)
    }
    if shared & {"shifter", "rotation"}:
        yield (
            f"phase_shifter.file has a phase of {-models.part('shifter').file_lag_deg:.1f}° at "
            "the centre, which was replaced: each phase shifter takes the file's loss, match and "
            "dispersion, and the exact phase that its place needs. So a wrong phase in the file "
            "does not show. To use a file as it is, give it to one shifter in [parts]."
        )
    if "crossover" in shared and not design.netlist and (crossing := models.crossing):
        yield (
            f"The matrix is designed around crossover.file's phase at the centre, "
            f"{-crossing.delay_deg:.1f}°. So a wrong phase in the file does not "
            "show. If your board expects another, give the difference as crossover.phase_error_deg."
        )
    if any(getattr(part, "inherited", None) for _, part in groups):
        yield (
            "No file holds the unequal couplers of sizes that are not powers of two. They take the "
            "measured hybrid's loss, match and isolation, unless [coupler] gives them."
        )
    yield from _instance_warnings(hardware, beamformer)
    yield from _temperature_warnings(hardware, [part for _, part in groups])
    yield from beamformer.microstrip_notes()


def _groups(beamformer: Beamformer) -> dict[tuple[str, Part], list[Instance]]:
    groups: dict[tuple[str, Part], list[Instance]] = {}
    for kind in KINDS:
        for each in beamformer.netlist.of(kind):
            groups.setdefault((kind, beamformer.parts[each.name]), []).append(each)
    return groups


def _number_warnings(
    hardware: Hardware, kind: str, part: Part, instances: list[Instance]
) -> Iterator[str]:
    models, first = hardware.models, instances[0].name
    settings = models.settings(kind, first if first in models.entries else None)
    is_own = any(key.startswith("parts.") for key, _ in settings.values())
    label = f"parts.{first}" if is_own else SECTIONS.get(kind, kind)
    if settings:
        yield from part.doubts(label, settings.get("loss_db", [f"{label}.loss_db"])[0])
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
        else f"{SECTIONS[kind]}.file"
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
    for each in hardware.topology(size).netlist.instances if design.parts else ():
        has_place = not design.netlist or models.entries[each.name].lag_deg is not None
        if has_place and models.has_own_file(each.name):
            off_deg = _against_usual_deg(hardware, each, beamformer.parts[each.name])
            if abs(off_deg) > _NOTABLE_DEG:
                yield (
                    f"parts.{each.name}.file lags {abs(off_deg):.1f}° "
                    f"{'more' if off_deg > 0 else 'less'} than the part that its place was "
                    "designed for. It is used as it is."
                )
    shifters = beamformer.netlist.of("shifter")
    lines = (i for i in shifters if beamformer.parts[i.name].model != "flat")
    if short := [i.name for i in lines if i.value < 0 and not models.has_own_file(i.name)]:
        yield f"{listed(short)}: no line has a negative lag. Lengthen the lines beside it instead."
    if design.netlist and design.crossover and design.crossover.compensation != "line":
        yield "[netlist] gives every line, so crossover.compensation is unused."
    if design.crossover and design.crossover.line_loss_db != 0 and not models.has_plain_lines:
        yield "This layout has no lines beside its crossovers, so crossover.line_loss_db is unused."
    if sum(each.name.startswith("no beam") for each in beamformer.netlist.of("load")):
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


def _against_usual_deg(hardware: Hardware, each: Instance, own: Part) -> float:
    """How much more an instance's own file lags than its kind's usual part, at the centre."""
    assert own.units is not None
    value, half = np.full((1, 1, 1), each.value), each.ports // 2
    usual = hardware.models.part(each.kind).at_center(
        Conditions(np.array([own.center_hz]), value, value)
    )
    return -mean_phase_deg((own.units.at_center * usual.conj())[..., half:, :half])


def _temperature_warnings(hardware: Hardware, parts: list[Part]) -> Iterator[str]:
    design = hardware.design
    if np.all(np.equal(design.temperature_c, ROOM_C)):
        return
    if steady := dict.fromkeys(p.plural.lower() for p in parts if p.model != "microstrip"):
        yield f"temperature_c acts only on microstrip. It leaves the {listed(steady)} as they are."
    if (stackup := design.stackup) and not (
        stackup.permittivity_ppm_per_c or stackup.expansion_ppm_per_c
    ):
        yield (
            "[stackup] gives no thermal coefficients, so temperature_c changes only the metal's "
            "loss. Name a laminate, or give permittivity_ppm_per_c and expansion_ppm_per_c."
        )
