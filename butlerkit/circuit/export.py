"""A netlist for other tools and for people: a `skrf.Circuit`, a parts list and line dimensions."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.circuit import lines
from butlerkit.circuit.hardware import Hardware, column_values
from butlerkit.circuit.netlist import Netlist

Pin = tuple[str, int]  # a part's name and its port, from 1; or "port" and the matrix's port


def wires(netlist: Netlist) -> list[tuple[Pin, Pin]]:
    """Every connection, from the beam side to the antenna side."""
    size = netlist.size
    if netlist.measured:
        result: list[tuple[Pin, Pin]] = [(("port", k), ("M", k)) for k in range(1, size + 1)]
        ends = [("M", size + k) for k in range(1, size + 1)]
    else:
        result, ends = [], [("port", k) for k in range(1, size + 1)]
    for name, element in zip(netlist.names, netlist.elements, strict=True):
        for port, track in enumerate(element.tracks, 1):
            result.append((ends[track], (name, port)))
            ends[track] = (name, port + len(element.tracks))
    antennas = enumerate(netlist.antenna_tracks, size + 1)
    return result + [(ends[track], ("port", port)) for port, track in antennas]


def as_network(frequency_hz: Real, s: Complex, name: str, reference_ohm: float = 50.0) -> Any:
    import skrf

    frequency = skrf.Frequency.from_f(frequency_hz, unit="Hz")
    frequency.unit = "GHz"
    s = np.broadcast_to(s, (len(frequency_hz), *s.shape[-2:])).copy()
    return skrf.Network(frequency=frequency, s=s, z0=reference_ohm, name=name)


def part_matrices(netlist: Netlist, four_ports: Complex, two_ports: Complex) -> dict[str, Complex]:
    """Each part's s[frequency, out, in] by name, from one matrix's [frequency, part, out, in]."""
    stacks = {2: iter(four_ports.swapaxes(0, 1)), 1: iter(two_ports.swapaxes(0, 1))}
    named = zip(netlist.names, netlist.elements, strict=True)
    return {name: next(stacks[len(element.tracks)]) for name, element in named}


def connections(
    wiring: list[tuple[Pin, Pin]],
    parts: dict[str, Complex],
    frequency_hz: Real,
    reference_ohm: float = 50.0,
) -> list[list[tuple[Any, int]]]:
    """The connection list of a `skrf.Circuit`."""
    from skrf.circuit import Circuit

    networks = {name: as_network(frequency_hz, s, name, reference_ohm) for name, s in parts.items()}
    frequency = next(iter(networks.values())).frequency

    def pin(name: str, port: int) -> tuple[Any, int]:
        if name == "port":
            return Circuit.Port(frequency, f"port{port}", z0=reference_ohm), 0
        return networks[name], port - 1

    def first_mention(wire: tuple[Pin, Pin]) -> float:
        """`Circuit` numbers its ports in the order in which it meets them."""
        return min((port for name, port in wire if name == "port"), default=np.inf)

    return [[pin(*end) for end in wire] for wire in sorted(wiring, key=first_mention)]


def parts_list(netlist: Netlist, hybrid_kind: str) -> list[dict[str, Any]]:
    """A row for each part, with what each of its ports connects to."""
    partners = {}
    for a, b in wires(netlist):
        partners[a], partners[b] = b, a
    kinds = {
        "hybrid": "hybrid-180" if hybrid_kind == "180" else "hybrid-90",
        "coupler": "coupler-90",
        "shifter": "phase shifter",
        "line": "equalising line",
    }
    rows = []
    for name, element in zip(netlist.names, netlist.elements, strict=True):
        count = len(element.tracks)
        ends = [partners[name, port] for port in range(1, 2 * count + 1)]
        labels = [f"port {port}" if part == "port" else f"{part}.{port}" for part, port in ends]
        couples = element.role in ("hybrid", "coupler")
        rows.append(
            {
                "name": name,
                "part": kinds.get(element.role, element.role),
                "stage": element.stage,
                "lag_deg": element.value if count == 1 else None,
                "coupling_db": float(-10 * np.log10(element.value)) if couples else None,
                "inputs_from": ", ".join(labels[:count]),
                "outputs_to": ", ".join(labels[count:]),
            }
        )
    return rows


def dimensions(hardware: Hardware, netlist: Netlist) -> list[dict[str, Any]]:
    """Widths and lengths of the microstrip parts. Parts that are alike share their rows."""
    laminate = hardware.responses.laminate
    rows: dict[tuple[Any, ...], dict[str, Any]] = {}
    for role, places in netlist.roles.items():
        if laminate is None or hardware.responses.model(role) != "microstrip":
            continue
        for place, value, longest in zip(places, *column_values(netlist, role), strict=True):
            for arm, relative, length_deg, ratio in _arms(hardware, role, value, longest):
                impedance = relative * laminate.reference_ohm
                width, wavelength = laminate.size(impedance)
                gap = np.nan
                if ratio > 1 + 1e-9:
                    width, gap = laminate.coupled_size(ratio)
                row = {
                    "parts": [],
                    "line": arm,
                    "impedance_ohm": impedance,
                    "width_mm": width * 1e3,
                    "length_mm": wavelength * length_deg / 360 * 1e3,
                    "gap_mm": gap * 1e3,
                }
                key = (role, arm, round(impedance, 6), round(length_deg, 6))
                rows.setdefault(key, row)["parts"].append(netlist.names[place])
    return [row | {"parts": " ".join(row["parts"])} for row in rows.values()]


def _arms(
    hardware: Hardware, role: str, value: Real, longest: Real
) -> Iterator[tuple[str, float, float, float]]:
    """A part's lines: what each is, Z/Z0, its length in degrees, and Z_even/Z0."""
    if role in ("shifter", "line"):
        yield "line", 1.0, float(hardware.responses.plain_length_deg(role, value)), 1
        if hardware.design.phase_shifter.kind == "schiffman":
            sections, ratio = lines.schiffman_sections(value, longest)
            ohm = hardware.reference_ohm
            modes = f"{ohm * ratio:.1f} even, {ohm / ratio:.1f} odd"
            yield f"{sections:.0f} x C-section ({modes})", 1.0, 90.0, float(ratio)
    elif role == "hybrid" and hardware.layout.hybrid_kind == "180":
        yield "3 x short arc", lines.RING_IMPEDANCE, 90.0, 1
        yield "1 x long arc", lines.RING_IMPEDANCE, 270.0, 1
    else:
        series, shunt = lines.branch_line_impedances(value if role == "coupler" else 0.5)
        count = 4 if role == "crossover" else 2
        yield f"{count} x series arm", float(series), 90.0, 1
        yield f"{count} x shunt arm", float(shunt), 90.0, 1
