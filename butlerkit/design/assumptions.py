"""What a user must know about the hardware behind a result."""

from collections.abc import Iterator

from butlerkit.design.distributions import nominal
from butlerkit.design.fields import changed_keys
from butlerkit.design.hardware import Hardware
from butlerkit.design.parts import SECTIONS, Coupler
from butlerkit.hardware.beamformer import Beamformer
from butlerkit.parts.kinds import KINDS


def assumptions(hardware: Hardware, beamformer: Beamformer) -> Iterator[str]:
    parts = {kind: hardware.part(kind) for kind in _kinds(beamformer)}
    for kind in ("hybrid", "coupler", "crossover", "shifter"):
        if kind in parts:
            yield f"{parts[kind].plural} are {parts[kind].behaviour}."
    if parts.keys() & {"hybrid", "coupler"} and hardware.design.crossover is None:
        yield "The layout has no crossings: lines pass each other without loss or leakage."
    if "line" in parts and parts["line"].model != "microstrip":
        yield "The lines that even out the last crossovers' delay are lossless and exact."
    if any(part.reflects for part in parts.values()):
        yield (
            "A datasheet gives no phase for a reflection or a leak, so each part has a fixed, "
            "arbitrary one, which reflection_phase_deg turns."
        )
    if hardware.antennas is not None:
        yield "The antenna elements are lossless and isotropic, and lie on a line."


def warnings(hardware: Hardware, beamformer: Beamformer) -> Iterator[str]:
    """What may surprise. Numbers that no passive part can have are refused."""
    design, kinds = hardware.design, _kinds(beamformer)
    for kind in kinds:
        yield from _number_warnings(hardware, kind)
    inside = {
        "[hybrid]": changed_keys(design.hybrid),
        "[coupler]": design.coupler,
        "[crossover]": design.crossover,
        "phase_shifter.trim_deg": design.phase_shifter.trim_deg,
    }
    if hardware.matrices and (unused := [name for name, given in inside.items() if given]):
        yield f"matrix.file stands for the whole matrix. Unused: {', '.join(unused)}."
    if design.phase_shifter.file is not None and {"shifter", "rotation"} & set(kinds):
        yield (
            f"phase_shifter.file has a phase of {-hardware.part('shifter').file_lag_deg:.1f}° at "
            "the centre, which was replaced: each phase shifter takes the file's loss, match and "
            "dispersion, and the exact phase that its place needs. So a wrong phase in the file "
            "does not show. To give one shifter an error, use phase_shifter.trim_deg."
        )
    if "crossover" in kinds and hardware.part("crossover").model == "file":
        yield (
            f"The matrix is designed around crossover.file's phase at the centre, "
            f"{-hardware.part('crossover').delay_deg:.1f}°. So a wrong phase in the file does not "
            "show. If your board expects another, give the difference as crossover.phase_error_deg."
        )
    if "coupler" in kinds and design.hybrid.file is not None:
        yield (
            "No file holds the unequal couplers of sizes that are not powers of two. They take the "
            "measured hybrid's loss, match and isolation, unless [coupler] gives them."
        )
    yield from beamformer.microstrip_notes()


def _kinds(beamformer: Beamformer) -> list[str]:
    return [kind for kind in KINDS if kind != "matrix" and beamformer.netlist.of(kind)]


def _number_warnings(hardware: Hardware, kind: str) -> Iterator[str]:
    part, settings, section = hardware.part(kind), hardware.settings(kind), SECTIONS[kind]
    if settings:
        yield from part.doubts(section, settings["loss_db"][0])
    extra = [
        key
        for name, (key, value) in settings.items()
        if name != "reflection_phase_deg"
        and not isinstance(value, str)
        and nominal(value) != Coupler.model_fields[name].default
    ]
    if extra and part.model == "file":
        yield (
            f"On top of what {section}.file already holds come the nominal values of "
            f"{', '.join(extra)}. Remove them if they would count twice."
        )
