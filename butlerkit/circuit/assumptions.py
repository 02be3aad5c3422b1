"""What a user must know about the hardware behind a result."""

import math

from butlerkit._errors import InputError
from butlerkit.circuit import lines
from butlerkit.circuit.hardware import Hardware
from butlerkit.circuit.netlist import Netlist
from butlerkit.circuit.responses import SECTIONS
from butlerkit.design import Distribution, nominal
from butlerkit.design.fields import changed_keys
from butlerkit.design.parts import Coupler

_MODELS = {
    "flat": "the same at every frequency",
    "tem": "ideal lines over frequency",
    "microstrip": "microstrip without junction effects, bends or radiation",
    "file": "taken from file",
}
_NAMES = {
    "hybrid": "Hybrids",
    "coupler": "Unequal couplers",
    "crossover": "Crossovers",
    "shifter": "Phase shifters",
}


def assumptions(hardware: Hardware, netlists: list[Netlist]) -> list[str]:
    roles = {role for netlist in netlists for role in netlist.roles}
    result = [
        f"{name} are {_behaviour(hardware, role)}."
        for role, name in _NAMES.items()
        if role in roles
    ]
    if roles & {"hybrid", "coupler"} and not hardware.layout.planar:
        result.append("The layout has no crossings: lines pass each other without loss or leakage.")
    if "line" in roles and hardware.responses.model("line") != "microstrip":
        result.append("The lines that even out the last crossovers' delay are lossless and exact.")
    if any(hardware.reflects(role) for role in roles):
        result.append(
            "A datasheet gives no phase for a reflection or a leak, so each part has a fixed, "
            "arbitrary one, which reflection_phase_deg turns."
        )
    if hardware.antennas is not None:
        result.append("The antenna elements are lossless and isotropic, and lie on a line.")
    return result


def _behaviour(hardware: Hardware, role: str) -> str:
    model = hardware.responses.model(role)
    if role == "crossover" and model == "flat" and hardware.layout.crossover_delay_deg:
        return "pure delays, whose phase grows with frequency"
    return _MODELS[model]


def warnings(hardware: Hardware, netlists: list[Netlist]) -> list[str]:
    """What may surprise. Numbers that no passive part can have are refused."""
    design, responses = hardware.design, hardware.responses
    roles = [role for role in SECTIONS if any(role in netlist.roles for netlist in netlists)]
    result = []
    for role in roles:
        result += _number_warnings(hardware, role)
    inside = {
        "[hybrid]": changed_keys(design.hybrid),
        "[coupler]": design.coupler,
        "[crossover]": design.crossover,
        "phase_shifter.trim_deg": design.phase_shifter.trim_deg,
    }
    if hardware.measured and (unused := [name for name, given in inside.items() if given]):
        result.append(f"matrix.file stands for the whole matrix. Unused: {', '.join(unused)}.")
    if "phase_shifter" in responses.files and {"shifter", "rotation"} & set(roles):
        result.append(
            f"phase_shifter.file has a phase of {-responses.shifter_file_lag_deg:.1f}° at the "
            "centre, which was replaced: each phase shifter takes the file's loss, match and "
            "dispersion, and the exact phase that its place needs. So a wrong phase in the file "
            "does not show. To give one shifter an error, use phase_shifter.trim_deg."
        )
    if "crossover" in responses.files and "crossover" in roles:
        result.append(
            f"The matrix is designed around crossover.file's phase at the centre, "
            f"{-responses.crossover_delay_deg:.1f}°. So a wrong phase in the file does not show. "
            "If your board expects another, give the difference as crossover.phase_error_deg."
        )
    if "coupler" in roles and "hybrid" in responses.files:
        result.append(
            "No file holds the unequal couplers of sizes that are not powers of two. They take the "
            "measured hybrid's loss, match and isolation, unless [coupler] gives them."
        )
    impedances = [z for netlist in netlists for z in _microstrip_impedances(hardware, netlist)]
    if responses.laminate and impedances:
        result += responses.laminate.notes(impedances, float(hardware.frequency_hz.max()))
    return result


def _number_warnings(hardware: Hardware, role: str) -> list[str]:
    settings = hardware.settings(role)
    numbers = {name: nominal(v) for name, (_, v) in settings.items() if not isinstance(v, str)}
    section, result = SECTIONS[role], []
    reflected = 10 ** (-numbers.get("return_loss_db", math.inf) / 10)
    leaked = 10 ** (-numbers.get("isolation_db", math.inf) / 10)
    taken = reflected + leaked * (2 if role == "crossover" else 1)
    if taken >= 1:
        raise InputError(
            f"The {section}'s return_loss_db and isolation_db leave no power for its through "
            "path. Give them as positive dB, such as 20; leave one out to make it perfect."
        )
    least_db = -10 * math.log10(1 - taken)
    if numbers.get("loss_db", math.inf) < least_db - 0.01:
        result.append(
            f"{settings['loss_db'][0]} is {numbers['loss_db']:g} dB, but what the part reflects "
            f"and leaks already costs {least_db:.2f} dB. That is used instead."
        )
    if role == "hybrid" and leaked > reflected:
        result.append(
            "hybrid.isolation_db is worse than hybrid.return_loss_db. That holds at the inputs; "
            "at the outputs, conservation of energy swaps the two figures."
        )
    extra = [
        key
        for name, (key, value) in settings.items()
        if name != "reflection_phase_deg"
        and (isinstance(value, Distribution) or name in numbers)
        and numbers[name] != Coupler.model_fields[name].default
    ]
    if extra and hardware.responses.model(role) == "file":
        result.append(
            f"On top of what {section}.file already holds come the nominal values of "
            f"{', '.join(extra)}. Remove them if they would count twice."
        )
    return result


def _microstrip_impedances(hardware: Hardware, netlist: Netlist) -> list[float]:
    impedances: list[float] = []
    for element in netlist.elements:
        if hardware.responses.model(element.role) != "microstrip":
            continue
        if len(element.tracks) == 1:
            impedances.append(1.0)
        elif element.role == "hybrid" and hardware.layout.hybrid_kind == "180":
            impedances.append(lines.RING_IMPEDANCE)
        else:
            coupled = element.value if element.role == "coupler" else 0.5
            impedances += map(float, lines.branch_line_impedances(coupled))
    return [impedance * hardware.reference_ohm for impedance in impedances]
