"""A circuit as named instances, the connections between their ports, and its own ports."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._errors import InputError
from butlerkit._networks import as_network
from butlerkit._wording import listed
from butlerkit.parts.fixed import Load
from butlerkit.parts.part import Conditions, Kind
from butlerkit.parts.shifters import Connector

Pin = tuple[str, int]  # an instance's name and one of its ports, from 1


def pin_text(pin: Pin) -> str:
    return f"{pin[0]}.{pin[1]}"


def parsed_pin(text: str) -> Pin:
    name, _, port = text.rpartition(".")
    return name, int(port)


@dataclass(frozen=True)
class Instance:
    """One part's place in a circuit."""

    name: str
    kind: Kind
    ports: int
    _: KW_ONLY
    lag_deg: float = 0.0
    coupling: float = 0.0  # the share of the power
    stage: int = 0
    column: int = 0
    serial: int = 0  # fixes the phases of its reflections, whatever other parts there are

    def conditions(self, frequency_hz: Real, longest_lag_deg: float | None = None) -> Conditions:
        """Return its place for a part to be computed in. By default it is alone in its column."""
        longest = self.lag_deg if longest_lag_deg is None else longest_lag_deg
        lag, longest_lag, coupling = np.reshape(
            [self.lag_deg, longest, self.coupling], (3, 1, 1, 1)
        )
        return Conditions(frequency_hz, lag, longest_lag, coupling)


@dataclass(frozen=True, eq=False)
class Netlist:
    """Every port of every instance is used once: in a connection, or as a port of the whole."""

    instances: tuple[Instance, ...]
    connections: tuple[tuple[Pin, Pin], ...]
    beam_ports: tuple[Pin, ...]
    antenna_ports: tuple[Pin, ...]  # in array order

    def __post_init__(self) -> None:
        ports = {instance.name: instance.ports for instance in self.instances}
        used = Counter([*(pin for wire in self.connections for pin in wire), *self.ports])
        pins = [(name, port) for name in ports for port in range(1, ports[name] + 1)]
        loose = listed((pin_text(pin) for pin in pins if pin not in used), 16)
        free = f"The free ports are {loose}." if loose else "No port is free."
        for (name, port), count in used.items():
            if name not in ports:
                fault = f"names no part. The parts are {listed(ports, 24)}."
            elif not 1 <= port <= ports[name]:
                fault = f"does not exist: {name} has {listed(map(pin_text, _pins(name, ports)))}."
            elif count > 1:
                fault = f"is used {count} times, but a port joins one other."
            else:
                continue
            raise InputError(f"{pin_text((name, port)):.60} {fault} {free}")
        if loose:
            raise InputError(
                f"These ports are loose: {loose}. Connect each to another port or to a load, or "
                "list it among the beam or antenna ports."
            )

    @property
    def ports(self) -> tuple[Pin, ...]:
        return self.beam_ports + self.antenna_ports

    @property
    def size(self) -> int:
        return len(self.antenna_ports)

    @cached_property
    def partners(self) -> dict[Pin, Pin]:
        return {a: b for wire in self.connections for a, b in (wire, wire[::-1])}

    @cached_property
    def slots(self) -> Integers:
        """Each instance's place among those with as many ports."""
        ports = np.array([instance.ports for instance in self.instances])
        slots = np.empty(len(ports), int)
        for count in set(ports.tolist()):
            slots[ports == count] = np.arange(np.sum(ports == count))
        return slots

    def of(self, kind: Kind) -> list[Instance]:
        return [instance for instance in self.instances if instance.kind is kind]

    def longest_lag_deg(self, instance: Instance) -> float:
        """Return the largest lag in an instance's column."""
        return self._longest_lags_deg[instance.kind, instance.column]

    @cached_property
    def _longest_lags_deg(self) -> dict[tuple[Kind, int], float]:
        longest: dict[tuple[Kind, int], float] = {}
        for each in self.instances:
            longest[each.kind, each.column] = max(
                longest.get((each.kind, each.column), 0.0), each.lag_deg
            )
        return longest

    def with_lines(self, kind: Kind, prefix: str) -> "Netlist":
        """Return a copy with one more two-port ahead of each antenna."""
        stage, column, serial = (
            1 + max(getattr(instance, name) for instance in self.instances)
            for name in ("stage", "column", "serial")
        )
        while any(instance.name.rstrip("0123456789") == prefix for instance in self.instances):
            prefix += "'"
        added = [
            Instance(f"{prefix}{n + 1}", kind, 2, stage=stage, column=column, serial=serial + n)
            for n in range(self.size)
        ]
        wires = zip(self.antenna_ports, ((line.name, 1) for line in added), strict=True)
        return replace(
            self,
            instances=(*self.instances, *added),
            connections=(*self.connections, *wires),
            antenna_ports=tuple((line.name, 2) for line in added),
        )

    def with_connector(self, name: str, port: int) -> "Netlist":
        """Return a copy with a two-port outside the port at this place, from 0.

        It is in no column.
        """
        beams, ports = len(self.beam_ports), list(self.ports)
        inner, outer = (2, 1) if port < beams else (1, 2)
        wire, ports[port] = (ports[port], (name, inner)), (name, outer)
        return Netlist(
            (*self.instances, Instance(name, Connector, 2, column=-1)),
            (*self.connections, wire),
            tuple(ports[:beams]),
            tuple(ports[beams:]),
        )

    def with_dummy_beam_ports(self) -> "Netlist":
        """Return a copy with a load for each beam port that it has fewer than antennas."""
        missing = range(len(self.beam_ports), self.size)
        loads = [Instance(f"no beam {number + 1}", Load, 1) for number in missing]
        beam_ports = (*self.beam_ports, *((load.name, 1) for load in loads))
        return replace(self, instances=(*self.instances, *loads), beam_ports=beam_ports)

    def by_name(self, stacks: dict[int, Complex]) -> dict[str, Complex]:
        """Return each instance's s[..., out, in], from the solver's stacks."""
        return {
            instance.name: stacks[instance.ports][..., slot, :, :]
            for instance, slot in zip(self.instances, self.slots, strict=True)
        }


def _pins(name: str, ports: dict[str, int]) -> list[Pin]:
    return [(name, port) for port in range(1, ports[name] + 1)]


def along_tracks(
    placed: Iterable[tuple[Instance, Sequence[int]]], antenna_tracks: Sequence[int]
) -> Netlist:
    """Wire instances that follow each other on tracks, with ports [inputs..., outputs...].

    A track is one signal path from a beam port to the antenna side.
    """
    instances, connections = [], []
    starts: dict[int, Pin] = {}
    ends: dict[int, Pin] = {}
    for instance, tracks in placed:
        instances.append(instance)
        for port, track in enumerate(tracks, 1):
            if track in ends:
                connections.append((ends[track], (instance.name, port)))
            starts.setdefault(track, (instance.name, port))
            ends[track] = (instance.name, port + len(tracks))
    return Netlist(
        tuple(instances),
        tuple(connections),
        tuple(starts[track] for track in sorted(starts)),
        tuple(ends[track] for track in antenna_tracks),
    )


def circuit_connections(
    netlist: Netlist, parts: Mapping[str, Complex], frequency_hz: Real, reference_ohm: float = 50.0
) -> list[list[tuple[Any, int]]]:
    """Return a `skrf.Circuit`'s connections, from each instance's s[frequency, out, in]."""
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
