"""A diagnosis in the design's terms: rows for a result, and the design with the errors put in."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from butlerkit._checks import suggestion
from butlerkit._errors import InputError
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.design import Design, DistributionSection
from butlerkit.design.schema import key_facts
from butlerkit.diagnosis.faults import (
    IMBALANCE,
    LOSS,
    PHASE,
    Fault,
    board_value,
    possible_faults,
    stated_tolerance,
)
from butlerkit.diagnosis.fit import Finding
from butlerkit.media.stackup import Stackup
from butlerkit.parts.fixed import FixedNetwork
from butlerkit.parts.tolerances import nominal
from butlerkit.studies.shared import arguments

_SHORT = {"phase": PHASE, "loss": LOSS, "failed": LOSS, "imbalance": IMBALANCE, "etch": "etch_um"}
_LEAST_SHARED_DB = 0.01
_PORT_KEYS = {LOSS: "port_loss_db", PHASE: "port_lag_deg"}
_RANGE = np.array([0.025, 0.975])


def fault_filter(matrix: Beamformer, fit: Sequence[str] | None) -> Callable[[Fault], bool]:
    """Whether `fit` names a fault: by its key, alone or in its section, or by its part."""
    kinds = {each.name: each.kind for each in matrix.netlist.instances}

    def names(fault: Fault) -> set[str]:
        homes = (
            {"stackup"}
            if fault.scope == "board"
            else {kinds[p].section or "parts" for p in fault.parts}
        )
        homes |= {fault.parts[0], f"parts.{fault.parts[0]}"} if fault.scope == "part" else set()
        keys = {fault.key, *(short for short, key in _SHORT.items() if key == fault.key)}
        return {
            name.lower() for name in (*keys, *homes, *(f"{home}.{fault.key}" for home in homes))
        }

    if fit is None:
        return lambda fault: True
    wanted, faults = (
        {str(key).lower() for key in arguments.listed("fit", fit)},
        [*possible_faults(matrix)],
    )
    for key in sorted(wanted - set[str]().union(*map(names, faults))):
        advice = suggestion(key, dict.fromkeys(fault.key for fault in faults))
        advice = (
            "It needs microstrip parts on a [stackup]."
            if "permit" in key or "etch" in key
            else advice
        )
        raise InputError(f"fit names {key!r:.60}, which this matrix cannot be fitted by. {advice}")
    return lambda fault: bool(names(fault) & wanted)


def is_notable(finding: Finding, matrix: Beamformer) -> bool:
    """Whether it is more than slight, and more than the design's own tolerances allow."""
    fault = finding.fault
    facts = key_facts(f"{'stackup' if fault.scope == 'board' else 'hybrid'}.{fault.key}")
    least = facts.notable or facts.notable_share * board_value(matrix, fault.key)
    stated = stated_tolerance(matrix, fault)
    ends = stated.distribution.quantile(_RANGE) - stated.nominal if stated else np.zeros(2)
    is_outside = not ends[0] - 2 * finding.sigma <= finding.value <= ends[1] + 2 * finding.sigma
    return finding.has_failed or (abs(finding.value) > least and is_outside)


def finding_row(
    finding: Finding, matrix: Beamformer, ports: Sequence[int | None], stackup: Stackup | None
) -> dict[str, Any]:
    kinds = {each.name: each.kind for each in matrix.netlist.instances}

    def row(fault: Fault, value: float) -> dict[str, Any]:
        usual = board_value(matrix, fault.key) if fault.scope == "board" else 0.0
        names = (
            [f"port {(ports[fault.port] or 0) + 1}"] if fault.scope == "port" else [*fault.parts]
        )
        key = f"stackup.{fault.key}" if fault.scope == "board" else fault.key
        return {
            "parts": names,
            "key": "failed" if finding.has_failed else key,
            "value": 1.0 if finding.has_failed else usual + value,
            "nominal": usual,
            "scope": fault.scope,
            "kind": kinds[fault.parts[0]].name if fault.parts else None,
        }

    found = row(finding.fault, finding.value)
    rivals = [row(*rival) for rival in finding.rivals]
    single = [
        name for each in rivals if each["scope"] in ("part", "port") for name in each["parts"]
    ]
    is_length = found["key"] == PHASE and any(kinds[p].ports == 2 for p in finding.fault.parts)
    wavelength_mm = stackup.size(stackup.reference_ohm)[1] * 1e3 if stackup and is_length else None
    return found | {
        "parts": list(
            dict.fromkeys(found["parts"] + single * (found["scope"] in ("part", "port")))
        ),
        "value_ci": found["value"] + 1.96 * finding.sigma * np.array([-1, 1]),
        "length_mm": wavelength_mm and wavelength_mm * finding.value / 360,
        "alternatives": rivals,
    }


def fitted_design(
    design: Design, matrix: Beamformer, findings: list[Finding], shared_db: float, part: str | None
) -> tuple[Design, list[str]]:
    """The design with the findings and the shared loss put in, and notes on what it cannot hold.

    `part` is the instance that `matrix` consists of, if only one was measured.
    """
    shared_db = shared_db if abs(shared_db) >= _LEAST_SHARED_DB else 0.0
    if part and shared_db:
        findings = [*findings, Finding(Fault(LOSS, "part", (part,)), shared_db, 0.0, ())]
    values, notes = ({}, []) if part else _port_values(design, matrix, findings, shared_db)
    kinds = {each.name: each.kind for each in matrix.netlist.instances}
    for finding in findings:
        fault = finding.fault
        if fault.scope == "board":
            given = getattr(design.stackup, fault.key)
            offset = (given.offset or 0.0) if isinstance(given, DistributionSection) else 0.0
            values[f"stackup.{fault.key}.offset"] = float(f"{offset + finding.value:.4g}")
        elif (part and fault.scope == "port") or FixedNetwork in map(kinds.get, fault.parts):
            notes.append(
                "The fitted design lacks the errors of a single part's ports, and of parts without "
                "a type."
            )
            continue
        for name in fault.parts:
            made, key = matrix.parts[name], f"parts.{name}.{fault.key}"
            usual = nominal(made.values.get(fault.key, 0.0))
            if fault.key == LOSS:
                usual = max(usual, float(-10 * np.log10(1 - made.stray_power)))
            values[key] = round(values.get(key, usual) + finding.value, 3)
            if fault.key == LOSS and values[key] < 0:
                values[key] = 0.0
                notes.append(
                    "The fitted design cannot give a part less loss than its model or file has."
                )
    return design.with_values(values), notes


def _port_values(
    design: Design, matrix: Beamformer, findings: list[Finding], shared_db: float
) -> tuple[dict[str, Any], list[str]]:
    """The design's keys for each port's loss and lag, with the shared loss at the antennas."""
    size, beams, keys = matrix.size, len(matrix.netlist.beam_ports), _PORT_KEYS
    given = {key: (getattr(design.matrix, keys[key]) or {}).get(size) for key in keys}
    errors = {key: np.array(given[key] or [0.0] * (beams + size)) for key in keys}
    for finding in findings:
        if finding.fault.scope == "port":
            errors[finding.fault.key][finding.fault.port] += finding.value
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
    return values, [note] if lacking_db >= _LEAST_SHARED_DB else []
