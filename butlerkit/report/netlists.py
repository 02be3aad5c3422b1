"""A netlist as a result holds it."""

from typing import Any

from butlerkit._arrays import Complex
from butlerkit.circuit.netlist import Instance, Netlist, Pin, pin_text
from butlerkit.circuit.topology import Topology
from butlerkit.circuit.tracks import find_tracks
from butlerkit.report.tables import Row


def stack_name(ports: int) -> str:
    """The array that holds the parts with this many ports."""
    return {2: "two_ports", 4: "four_ports"}.get(ports, f"ports_{ports}")


def stored_netlist(topology: Topology, hybrid_kind: str) -> dict[str, Any]:
    """The wiring, and where each part lies for the schematic."""
    netlist, found = topology.netlist, find_tracks(topology.netlist)
    tracks = {passage.place: passage.tracks for passage in found.passages} if found else {}
    return {
        "elements": [
            {"name": each.name, "role": each.kind, "tracks": tracks.get(place)}
            | {"column": each.column, "stage": each.stage, "value": each.value}
            for place, each in enumerate(netlist.instances)
            if each.kind != "matrix"
        ],
        "orders": topology.orders,
        "antenna_tracks": found and found.antenna_tracks,
        "hybrid_kind": hybrid_kind,
        "measured": bool(netlist.of("matrix")),
        **stored_wiring(netlist),
    }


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
        tuple((_pin(first), _pin(second)) for first, second in stored["connections"]),
        tuple(map(_pin, stored["beam_ports"])),
        tuple(map(_pin, stored["antenna_ports"])),
    )
    return netlist, netlist.by_name(
        {i.ports: arrays[stack_name(i.ports)] for i in netlist.instances}
    )


def _pin(text: str) -> Pin:
    name, _, port = text.rpartition(".")
    return name, int(port)
