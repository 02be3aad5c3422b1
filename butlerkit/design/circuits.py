"""Take a `skrf.Circuit` as a design's `[parts]` and `[netlist]`."""

import re
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from butlerkit._networks import as_network


def is_circuit(value: Any) -> bool:
    module = sys.modules.get("skrf.circuit")
    return module is not None and isinstance(value, module.Circuit)


def with_circuit(data: Mapping[str, Any]) -> dict[str, Any]:
    """The first half of its ports are the beams. `parts` may add to each network, by its name."""
    circuit = data["netlist"]
    ports = set(circuit.port_indexes)
    if len(ports) % 2:
        raise ValueError(
            f"netlist is a Circuit with {len(ports)} ports, but needs beam ports and as many "
            "antenna ports after them. Give other wirings as [parts] and [netlist]"
        )
    parts: dict[str, Any] = {}
    names: dict[str, str] = {}
    outer, wires, place = [], [], 0

    def added(wanted: str, network: Any) -> str:
        name = re.sub(r"[^\w+-]", "_", wanted)[:32]
        while name in parts:
            name += "_"
        parts[name] = {"file": network}
        return name

    for node in circuit.connections:
        pins: list[str | None] = []
        for network, port in node:
            if place not in ports and network.name not in names:
                names[network.name] = added(network.name, network)
            pins.append(None if place in ports else f"{names[network.name]}.{port + 1}")
            place += 1
        if len(pins) == 2 and any(pins):
            pairs = [(pins[0], pins[1])]
        else:  # an open end, or ports in parallel
            s = 2 / len(pins) - np.eye(len(pins))
            ohm = data.get("reference_ohm", 50.0)
            junction = as_network(
                circuit.frequency.f, s, "junction", 50 if ohm == "native" else ohm
            )
            name = added("junction", junction)
            pairs = [(pin, f"{name}.{port}") for port, pin in enumerate(pins, 1)]
        wires += [list(pair) for pair in pairs if all(pair)]
        outer += [a or b for a, b in pairs if not (a and b)]
    given = data.get("parts") or {}
    for name, entry in given.items() if isinstance(given, Mapping) else ():
        parts[name] = parts.get(name, {}) | entry if isinstance(entry, dict) else entry
    half = len(outer) // 2
    wiring = {"connections": wires, "beam_ports": outer[:half], "antenna_ports": outer[half:]}
    return {**data, "parts": parts, "netlist": wiring}
