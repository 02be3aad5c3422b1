"""The design file's `[parts]` and `[netlist]`: single instances, and wiring or a `skrf.Circuit`."""

import re
import sys
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, StrictBool, model_validator

from butlerkit._checks import checked_number, named
from butlerkit._networks import as_network
from butlerkit._wording import listed
from butlerkit.design.fields import Section, checked_list, choice, number, whole
from butlerkit.design.sections import FromFile, HybridKeys
from butlerkit.parts.fixed import FixedNetwork
from butlerkit.parts.hybrids import Hybrid
from butlerkit.parts.kinds import KINDS, kind_of
from butlerkit.parts.part import Kind
from butlerkit.parts.shifters import PhaseShifter
from butlerkit.parts.synthesis import COUPLING_DB

MAX_PARTS = 20_000
MAX_PORTS = 128
_TYPES = {kind.entry_type: kind for kind in KINDS.values() if kind.entry_type}
_FILE = {*FromFile.model_fields, "file_per"}
_NAME = re.compile(r"[\w+-]{1,40}")
_PIN = re.compile(r"\s*(.+)\.(\d{1,5})\s*")
_ALIASES = {"phaseshifter": "phase_shifter", "phase shifter": "phase_shifter"}


class PartEntry(HybridKeys):
    """An entry describes one instance. What it leaves out comes from its type's section."""

    type: Annotated[str | None, choice(*_TYPES, aliases=_ALIASES)] = None
    kind: Annotated[
        str | None, choice(*Hybrid.variants, *PhaseShifter.variants, aliases={"90": "quadrature"})
    ] = None
    lag_deg: Annotated[float | None, number(-360, 36_000)] = None
    routing_deg: Annotated[float | None, number(0, 36_000)] = None
    equal_ripple: StrictBool | None = None
    delay_deg: Annotated[float | None, number(0, 36_000)] = None
    coupling_db: Annotated[float | None, number(1e-6, 80)] = None
    serial: Annotated[int | None, whole(-(2**32), 2**32)] = None

    def kind_of_part(self, name: str, has_netlist: bool) -> Kind:
        if has_netlist:
            return _TYPES[self.type] if self.type else FixedNetwork
        if kind := kind_of(name):
            return kind
        raise ValueError(
            f"parts.{name} is not in a built-in matrix, whose parts have names such as H1, P1 and "
            "X1. `butlerkit build --out` lists them. For your own wiring, add a [netlist]"
        )

    def check(self, name: str, has_netlist: bool) -> None:
        key = f"parts.{name:.60}"
        if not _NAME.fullmatch(name):
            raise ValueError(f"{key} is no name for a part. Use up to 40 letters, digits, _ and -")
        kind = self.kind_of_part(name, has_netlist)
        if kind is FixedNetwork and self.file is None:
            raise ValueError(f"{key} needs a file, or a type: {', '.join(_TYPES)}")
        if self.type and self.type != kind.entry_type:
            raise ValueError(f"{key} is no {self.type} in a built-in matrix. Remove type")
        own = kind.entry_keys() - (set() if has_netlist else {kind.placed_by})
        own |= _FILE if kind is FixedNetwork or "model" in own else set()
        if extra := sorted(self.model_fields_set - own - {"type"}):
            what = "a part without a type" if kind is FixedNetwork else f"this {kind.name}"
            raise ValueError(
                f"{key} gives {listed(extra)}, which {what} does not take. Its keys are "
                f"{', '.join(sorted(own - _FILE | own & {'file'}))}"
            )
        if self.kind not in (None, *kind.variants):
            raise ValueError(f'{key}.kind is "{self.kind}". Choose {" or ".join(kind.variants)}')
        if kind is Hybrid and self.coupling_db is not None:
            named(f"{key}.coupling_db", checked_number, self.coupling_db, *COUPLING_DB)
        is_placed = not kind.placed_by or getattr(self, kind.placed_by) is not None
        is_placed = is_placed or (kind.ports == 2 and "length" in (self.dimensions_mm or ()))
        if has_netlist and self.file is None and not is_placed:
            raise ValueError(f"{key} needs {kind.placed_by}, or a file")


def _pins(value: Any) -> tuple[str, ...]:
    if not isinstance(value, list | tuple):
        raise ValueError(f'is {value!r:.60}, but must be a list of ports, such as ["H1.1", "H1.4"]')
    for pin in value:
        if not isinstance(pin, str) or not _PIN.fullmatch(pin):
            raise ValueError(f'holds {pin!r:.60}, but a port is a name and a number: "H1.2"')
    return tuple(pin.strip() for pin in value)


def _wires(value: Any) -> tuple[tuple[str, ...], ...]:
    for wire in value if isinstance(value, list | tuple) else [value]:
        if not isinstance(wire, list | tuple) or len(wire) != 2:
            raise ValueError(
                f'holds {wire!r:.60}, but each joins two ports, as in [["H1.2", "P1.1"]]. For a '
                "junction, add its network as a part"
            )
    return tuple(map(_pins, value))


def _steps(value: Any) -> tuple[float, ...]:
    return checked_list(value, -180, 180)


class Wiring(Section):
    connections: Annotated[tuple[tuple[str, ...], ...], PlainValidator(_wires)] = ()
    beam_ports: Annotated[tuple[str, ...], PlainValidator(_pins)]
    antenna_ports: Annotated[tuple[str, ...], PlainValidator(_pins)]
    steps_deg: Annotated[tuple[float, ...] | None, PlainValidator(_steps)] = None

    @model_validator(mode="after")
    def _has_ports(self) -> Self:
        beams, antennas = len(self.beam_ports), len(self.antenna_ports)
        if not (1 <= beams <= MAX_PORTS and 2 <= antennas <= MAX_PORTS):
            raise ValueError(
                f"has {beams} beam ports and {antennas} antenna ports. Give at least 1 and 2, and "
                f"at most {MAX_PORTS} of each"
            )
        if self.steps_deg and len(self.steps_deg) != beams:
            raise ValueError(
                f"has {beams} beam ports, but {len(self.steps_deg)} steps_deg. Give one for each, "
                "or remove steps_deg"
            )
        return self


def check_entries(parts: Mapping[str, PartEntry] | None, has_netlist: bool) -> None:
    if has_netlist and not parts:
        raise ValueError("[netlist] needs [parts], with every instance and its type. Add it")
    if len(parts or ()) > MAX_PARTS:
        raise ValueError(f"[parts] has more than the limit of {MAX_PARTS:,} parts. Join some")
    for name, entry in (parts or {}).items():
        entry.check(name, has_netlist)


def is_circuit(value: Any) -> bool:
    module = sys.modules.get("skrf.circuit")
    return module is not None and isinstance(value, module.Circuit)


def with_circuit(data: Mapping[str, Any]) -> dict[str, Any]:
    """Return a design's tables with its `skrf.Circuit` turned into a netlist and parts.

    The first half of its ports are the beams. `parts` may add to each network, by its name.
    """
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
