"""A netlist as a `skrf.Circuit`."""

from collections.abc import Mapping
from typing import Any

from butlerkit._arrays import Complex, Real
from butlerkit._networks import as_network
from butlerkit.circuit.netlist import Netlist


def circuit_connections(
    netlist: Netlist, parts: Mapping[str, Complex], frequency_hz: Real, reference_ohm: float = 50.0
) -> list[list[tuple[Any, int]]]:
    """The connection list of a `skrf.Circuit`, from each instance's s[frequency, out, in]."""
    from skrf.circuit import Circuit

    networks = {name: as_network(frequency_hz, s, name, reference_ohm) for name, s in parts.items()}
    frequency = next(iter(networks.values())).frequency
    # `Circuit` numbers its ports in the order in which it meets them.
    outer = [
        [
            (Circuit.Port(frequency, f"port{number}", z0=reference_ohm), 0),
            (networks[name], port - 1),
        ]
        for number, (name, port) in enumerate(netlist.ports, 1)
    ]
    inner = [[(networks[name], port - 1) for name, port in wire] for wire in netlist.connections]
    return outer + inner
