"""What is in this file or folder of measurements, and is it sound?"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from butlerkit import measured
from butlerkit.circuit import datasheet
from butlerkit.circuit.netlist import around_measurement
from butlerkit.measured.limits import MAX_PORTS
from butlerkit.measured.touchstone.sweep import checked_reference
from butlerkit.studies import options
from butlerkit.studies.build import beam_rows
from butlerkit.studies.inputs import Inputs, Record

_PLOTTED_POINTS = 801


def run(
    source: Any,
    *,
    center_ghz: float | None,
    port_count: int | None,
    option_line: str | None,
    port_map: Mapping[str, Sequence[int]] | None,
    antenna_ports: Sequence[int] | None,
    beam_ports: Sequence[int] | None,
    reference_ohm: float | Literal["native"],
) -> Record:
    inputs = Inputs("inspect", None, None)
    center_hz = (
        None if center_ghz is None else options.number("center_ghz", center_ghz, 0, 1e6) * 1e9
    )
    antenna_ports = _ports("antenna_ports", antenna_ports)
    beam_ports = _ports("beam_ports", beam_ports)
    reference_ohm = checked_reference(reference_ohm)
    inputs.options = {
        "center_ghz": center_ghz,
        "port_count": port_count,
        "option_line": option_line,
        "port_map": port_map,
        "antenna_ports": antenna_ports,
        "beam_ports": beam_ports,
        "reference_ohm": reference_ohm,
    }
    data = inputs.measurement(
        source,
        port_count=port_count,
        option_line=option_line,
        port_map=port_map,
        reference_ohm=reference_ohm,
    )
    found = measured.survey(data, center_hz, beam_ports=beam_ports, antenna_ports=antenna_ports)
    inputs.warn(*found.notes)
    results = {
        "name": data.name,
        "kind": found.kind,
        "ports": data.port_count,
        "points": len(data.frequency_hz),
        "range_ghz": data.frequency_hz[[0, -1]] / 1e9,
        "center_ghz": found.center_hz / 1e9,
        "band_ghz": found.band_hz and np.array(found.band_hz) / 1e9,
        "band_rule": found.band_rule,
        "roles": found.roles,
        "figures": found.figures,
        "largest_gain": found.largest_gain,
        "passive": found.passive,
        "reciprocity_error": found.reciprocity_error,
    }
    driven = found.part.ports[0] - 1 if found.part else 0
    kept = np.unique(np.linspace(0, len(data.s) - 1, _PLOTTED_POINTS).round().astype(int))
    column = np.where(data.covered[:, driven], data.s[kept, :, driven], np.nan)
    arrays = {"frequency_hz": data.frequency_hz[kept], "column": column, "driven": np.array(driven)}
    if found.part and found.kind == "butler":
        netlist = around_measurement(found.part.steps_deg)
        s = found.part.data.at(np.array([found.center_hz]))[0]
        arrays["paths"] = datasheet.transmission(s)
        beams = zip(beam_rows(arrays["paths"], netlist), found.roles["beam_ports"], strict=True)
        results |= found.roles | {
            "size": netlist.size,
            "figures": datasheet.figures(s, netlist.ideal, found.part.data.known),
            "beams": [row | {"port": port} for row, port in beams],
        }
    return inputs.record(results, arrays)


def _ports(name: str, given: Sequence[int] | None) -> list[int] | None:
    if given is None:
        return None
    return [
        options.whole(f"A port of {name}", port, 1, MAX_PORTS)
        for port in options.listed(name, given)
    ]
