"""The design with a diagnosis's errors put in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from butlerkit.circuit.beamformer import Beamformer
from butlerkit.design import Design, DistributionSection
from butlerkit.diagnosis.faults import ARMS, IMBALANCE, LOSS, PHASE, Fault
from butlerkit.parts.fixed import FixedNetwork
from butlerkit.parts.sizing import sizes_mm
from butlerkit.parts.tolerances import nominal

_LEAST_SHARED_DB, _NOTED_DB = 0.01, 0.1
_PORT_KEYS = {LOSS: "port_loss_db", PHASE: "port_lag_deg"}


def fitted_values(
    design: Design,
    matrix: Beamformer,
    errors: Mapping[Fault, float],
    ports: Sequence[str],
    shared_db: float,
    part: str | None,
) -> tuple[dict[str, Any], list[str]]:
    """Return the design keys for these errors and the shared loss, and notes on what is left out.

    `part` is the instance that `matrix` consists of, if only one was measured.
    """
    errors, shared_db = dict(errors), shared_db if abs(shared_db) >= _LEAST_SHARED_DB else 0.0
    if part and shared_db:
        own = Fault(LOSS, "part", (part,))
        errors[own] = errors.get(own, 0.0) + shared_db
    values, notes = ({}, []) if part else _port_values(design, matrix, errors, ports, shared_db)
    instances = {each.name: each for each in matrix.netlist.instances}
    for fault, error in errors.items():
        if fault.scope == "board":
            given = getattr(design.stackup, fault.key)
            offset = (given.offset or 0.0) if isinstance(given, DistributionSection) else 0.0
            values[f"stackup.{fault.key}.offset"] = float(f"{offset + error:.4g}")
        elif not can_hold(matrix, fault, part):
            notes.append(
                "A design file has no keys for some of the findings, so the fitted design lacks "
                "them. It holds the board's values, the phase, loss and imbalance of parts and "
                "ports, and the lengths of arms."
            )
        elif fault.key.endswith("length"):
            for name in fault.parts:
                made, home = matrix.parts[name], f"parts.{name}.dimensions_mm"
                assert made.stackup is not None
                drawn = made.as_drawn(instances[name].conditions(matrix.frequency_hz))
                for key, size_mm in sizes_mm(drawn, made.stackup).items():
                    if key == fault.key or (fault.key == ARMS and key.endswith("length")):
                        size_mm = values.get(f"{home}.{key}", size_mm) * (1 + error / 100)
                        values[f"{home}.{key}"] = float(f"{size_mm:.5g}")
        for name in fault.parts if fault.key in (PHASE, LOSS, IMBALANCE) else ():
            if name not in instances or not can_hold(matrix, fault, part):
                continue
            made, key = matrix.parts[name], f"parts.{name}.{fault.key}"
            usual = nominal(made.values.get(fault.key, 0.0))
            if fault.key == LOSS:
                usual = max(usual, float(-10 * np.log10(1 - made.stray_power)))
            values[key] = round(values.get(key, usual) + error, 3)
            if fault.key == LOSS and values[key] < 0:
                values[key] = 0.0
                notes.append(
                    "The fitted design cannot give a part less loss than its model or file has."
                )
    return values, notes


def can_hold(matrix: Beamformer, fault: Fault, part: str | None) -> bool:
    """Tell whether a design file has a key for an error of a part or a port."""
    if fault.scope in ("port", "ports"):
        return not part and fault.key in _PORT_KEYS
    made = [matrix.parts[name] for name in fault.parts]
    if fault.key.endswith("length"):
        # A netlist's parts lose their compensating feeds once they have dimensions.
        has_feeds = (p.keeps_phase and p.stackup and p.stackup.junctions for p in made)
        return all(p.stackup and p.model == "lines" for p in made) and not any(has_feeds)
    return fault.key in (PHASE, LOSS, IMBALANCE) and FixedNetwork not in map(type, made)


def _port_values(
    design: Design,
    matrix: Beamformer,
    found: Mapping[Fault, float],
    ports: Sequence[str],
    shared_db: float,
) -> tuple[dict[str, Any], list[str]]:
    """Return the keys for each port's loss and lag, with the shared loss at the antennas."""
    size, beams, keys = matrix.size, len(matrix.netlist.beam_ports), _PORT_KEYS
    given = {key: (getattr(design.matrix, keys[key]) or {}).get(size) for key in keys}
    errors = {key: np.array(given[key] or [0.0] * (beams + size)) for key in keys}
    for fault, error in found.items():
        if fault.scope == "port" and fault.key in keys:
            errors[fault.key][ports.index(fault.parts[0])] += error
    # No port may have gain, and what all beam ports lose can as well be lost at the antennas.
    moved_db = min(errors[LOSS][:beams].min(), 0.0)
    errors[LOSS][:beams] -= moved_db
    errors[LOSS][beams:] += moved_db + shared_db
    lacking_db = -min(errors[LOSS][beams:].min(), 0.0)
    errors[LOSS][beams:] += lacking_db
    values = {
        f"matrix.{keys[key]}.{size}": each.round(3).tolist()
        for key, each in errors.items()
        if given[key] or each.any()
    }
    note = (
        f"The fitted design loses {lacking_db:.2f} dB more than the measurement on every path, "
        "since no port can have gain. Lower the losses of the design's parts."
    )
    return values, [note] if lacking_db >= _NOTED_DB else []
