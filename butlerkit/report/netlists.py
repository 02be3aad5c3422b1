"""A netlist as a result holds it."""

from typing import Any

from butlerkit._arrays import Complex
from butlerkit.circuit.flow import flow
from butlerkit.circuit.netlist import Instance, Netlist, parsed_pin, pin_text
from butlerkit.circuit.tracks import find_tracks
from butlerkit.hardware.beamformer import Beamformer, input_sides
from butlerkit.report.tables import Row


def stack_name(ports: int) -> str:
    """The array that holds the parts with this many ports."""
    return {2: "two_ports", 4: "four_ports"}.get(ports, f"ports_{ports}")


def stored_netlist(matrix: Beamformer, hybrid_kind: str) -> dict[str, Any]:
    """The wiring, and where each part lies for the schematic."""
    topology, netlist, found = matrix.topology, matrix.netlist, find_tracks(matrix.netlist)
    tracks = {passage.place: passage.tracks for passage in found.passages} if found else {}
    steps = [] if topology.orders else flow(netlist, input_sides(netlist, matrix.parts))
    return {
        "elements": [
            {"name": each.name, "role": each.kind, "tracks": tracks.get(place)}
            | {"column": each.column, "stage": each.stage, "value": each.value}
            for place, each in enumerate(netlist.instances)
            if each.kind != "matrix"
        ],
        "flow": [
            {"name": step.instance.name, "role": step.instance.kind}
            | {
                "label": _label(matrix, step.instance),
                "inputs": step.inputs,
                "outputs": step.outputs,
            }
            for step in steps
        ],
        "orders": topology.orders,
        "antenna_tracks": found and found.antenna_tracks,
        "hybrid_kind": hybrid_kind,
        "measured": bool(netlist.of("matrix")),
        **stored_wiring(netlist),
    }


def _label(matrix: Beamformer, instance: Instance) -> str:
    row = matrix.parts[instance.name].listing(instance.value)
    if "lag_deg" in row:
        return f"{round(instance.value, 1):g}°"
    if instance.kind == "coupler":
        return f"{row['coupling_db']:.2f} dB"
    return {"hybrid-90": "90°", "hybrid-180": "180°", "crossover": "crossover"}.get(
        str(row["part"]), ""
    )


def stored_wiring(netlist: Netlist) -> dict[str, Any]:
    return {
        "instances": [{"name": each.name, "ports": each.ports} for each in netlist.instances],
        "connections": [list(map(pin_text, wire)) for wire in netlist.connections],
        "beam_ports": list(map(pin_text, netlist.beam_ports)),
        "antenna_ports": list(map(pin_text, netlist.antenna_ports)),
    }


def restored_netlist(stored: Row, arrays: Row) -> tuple[Netlist, dict[str, Complex]]:
    """The netlist, and each instance's s[frequency, out, in]."""
    netlist = Netlist(
        tuple(Instance(each["name"], "", each["ports"]) for each in stored["instances"]),
        tuple((parsed_pin(first), parsed_pin(second)) for first, second in stored["connections"]),
        tuple(map(parsed_pin, stored["beam_ports"])),
        tuple(map(parsed_pin, stored["antenna_ports"])),
    )
    return netlist, netlist.by_name(
        {i.ports: arrays[stack_name(i.ports)] for i in netlist.instances}
    )
