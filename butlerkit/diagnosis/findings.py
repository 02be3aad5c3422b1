"""A diagnosis in a designer's terms: each finding as a row with a key, a value and its unit."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from butlerkit._checks import suggestion
from butlerkit._errors import InputError
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.diagnosis.choice import CABLES, Finding, wrapped
from butlerkit.diagnosis.faults import (
    DISCONTINUITIES,
    FAR_END,
    IMBALANCE,
    LAUNCH,
    LOSS,
    LUMPED,
    NEAR_END,
    PHASE,
    RESISTORS,
    SERIES,
    SHUNT,
    Fault,
    Setting,
    Settings,
    board_value,
    path_names,
    possible_faults,
    sizes,
)
from butlerkit.diagnosis.fit import Diagnosis
from butlerkit.diagnosis.network import FaultyMatrix
from butlerkit.diagnosis.search import EXCHANGES
from butlerkit.metrics import NEPER_DB, level_db
from butlerkit.parts.part import FAILED_LOSS_DB, ONE_ARM

FAILED, CABLE_KEY = "failed", "cable_difference_deg"
_DEAD = 0.1  # a part that passes less of the amplitude has failed
_WORDS = {  # for `fit`, beside a fault's own key
    "phase": (PHASE,),
    "loss": (LOSS,),
    FAILED: (LOSS, *DISCONTINUITIES),
    "imbalance": (IMBALANCE,),
    "etch": ("etch_um",),
    "discontinuity": DISCONTINUITIES,
    "coupling": (NEAR_END, FAR_END),
    "exchanged": EXCHANGES,
}


def fault_filter(
    matrix: Beamformer, ports: Sequence[str], fit: Sequence[str] | None
) -> Callable[[Fault], bool]:
    """Tell whether `fit` names a fault: by its key, alone or in its section, or by its part."""
    kinds = {each.name: each.kind for each in matrix.netlist.instances}

    def names(fault: Fault) -> set[str]:
        homes = {kinds[p].section or "parts" for p in fault.parts if p in kinds}
        homes |= {"stackup"} if fault.scope == "board" else set()
        homes |= {fault.parts[0], f"parts.{fault.parts[0]}"} if fault.scope == "part" else set()
        keys = {fault.key, *(word for word, some in _WORDS.items() if fault.key in some)}
        keys |= {fault.key.rpartition("_")[2]} & {"length", "width"}
        keys |= {"length"} if ONE_ARM in fault.key else set()
        return {name.lower() for name in (*keys, *homes, *(f"{h}.{fault.key}" for h in homes))}

    if fit is None:
        return lambda fault: True
    wanted = {str(key).lower() for key in fit}
    faults = [*possible_faults(matrix, ports), *(Fault(key, "ports") for key in EXCHANGES)]
    for key in sorted(wanted - set[str]().union(*map(names, faults))):
        advice = suggestion(key, dict.fromkeys(fault.key for fault in faults))
        if "permit" in key or "etch" in key:
            advice = "It needs printed parts on a [stackup]."
        raise InputError(f"fit names {key!r:.60}, which this matrix cannot be fitted by. {advice}")
    return lambda fault: bool(names(fault) & wanted)


def finding_row(diagnosis: Diagnosis, finding: Finding) -> dict[str, Any]:
    model, fault = diagnosis.model, finding.fault
    if fault.key == CABLES:
        return _cables_row(diagnosis, finding)
    found, rivals = _row(model, fault, finding.setting), [_row(model, *r) for r in finding.rivals]
    rivals = [row for row in rivals if (row["parts"], row["key"]) != (found["parts"], found["key"])]
    is_single = found["scope"] in ("part", "port")
    alike = (row["parts"][0] for row in rivals if is_single and row["scope"] in ("part", "port"))
    convert, value = (
        _reported(model, fault, finding.setting[0])[1],
        wrapped(fault, finding.setting[0]),
    )
    reflects = fault.key in (*DISCONTINUITIES, LAUNCH)
    stackup, length_mm = model.matrix.stackup, None
    if fault.key == PHASE and stackup and any(map(model.is_two_port, fault.parts)):
        length_mm = stackup.wavelength_mm(1.0) * value / 360
    return found | {
        "parts": found["parts"]
        + [name for name in dict.fromkeys(alike) if name not in found["parts"]],
        "value_ci": sorted(convert(value + side * 1.96 * finding.sigma) for side in (-1, 1)),
        "length_mm": length_mm,
        "alternatives": rivals,
        **(_reflection(diagnosis, fault) if reflects and fault in diagnosis.settings else {}),
    }


def design_errors(diagnosis: Diagnosis) -> dict[Fault, float]:
    """Return the findings in the units of a design file, as changes of its values."""
    errors: dict[Fault, float] = {}
    for finding in diagnosis.findings:
        if finding.fault.key == CABLES:
            errors |= {fault: diagnosis.settings[fault][0] for fault in finding.members}
        elif finding.fault.key not in EXCHANGES:
            errors |= _design_error(diagnosis.model, finding.fault, finding.setting[0])
    return errors


def _design_error(model: FaultyMatrix, fault: Fault, value: float) -> dict[Fault, float]:
    key, convert = _reported(model, fault, value)
    if key == IMBALANCE:
        return {Fault(key, fault.scope, fault.parts): convert(value)}
    if fault.key == LOSS:
        return {fault: FAILED_LOSS_DB if key == FAILED else convert(value)}
    return {fault: wrapped(fault, value)}


def _row(model: FaultyMatrix, fault: Fault, setting: Setting) -> dict[str, Any]:
    key, convert = _reported(model, fault, setting[0])
    kinds = [
        *dict.fromkeys(model.instances[p].kind.name for p in fault.parts if p in model.instances)
    ]
    row: dict[str, Any] = {
        "parts": [*fault.parts],
        "key": key,
        "value": convert(wrapped(fault, setting[0])),
        "nominal": board_value(model.matrix, fault.key) if fault.scope == "board" else 0.0,
        "scope": fault.scope,
        "kind": kinds[0] if kinds else None,
        "kinds": kinds,
    }
    if key == FAILED:
        return row | {
            "how": "dead" if fault.key == LOSS else "shorted" if SHUNT in fault.key else "open"
        }
    if ONE_ARM in fault.key:
        return row | {"between": fault.key.removeprefix(ONE_ARM)}
    if key == IMBALANCE:
        row["path"] = path_names(model.matrix, model.instances[fault.parts[0]])[
            int(row["value"] < 0)
        ]
    if key == IMBALANCE and fault.key != key:
        return row | {"arms": fault.key.removesuffix("_width"), "impedance_percent": setting[0]}
    return row | ({"how": fault.key} if fault.key in (NEAR_END, FAR_END) else {})


def _reported(
    model: FaultyMatrix, fault: Fault, value: float
) -> tuple[str, Callable[[float], float]]:
    """Return the key under which a fault of about this value is told, and what converts it."""
    matrix, key, value = model.matrix, fault.key, wrapped(fault, value)
    passed = 1 - value / NEPER_DB if key == LOSS else 1.0
    if key in DISCONTINUITIES:
        passed = abs(model.element(fault, (value, 0.0))[matrix.center, 1, 0])
    if key in EXCHANGES or passed < _DEAD:
        return key if key in EXCHANGES else FAILED, lambda _: 1.0
    if key == LOSS:
        return key, lambda x: -float(level_db(np.array(1 - x / NEPER_DB)))
    if key in LUMPED:
        return _element(key, value, matrix.reference_ohm, 2 * np.pi * matrix.center_hz)
    if fault.scope == "board":
        return f"stackup.{key}", lambda x: board_value(matrix, key) + x
    if ONE_ARM in key:
        return "one_arm_length_percent", float
    if key.endswith("width"):
        slope_db = _imbalance_db(model, fault, value) / value if value else 0.0
        if abs(slope_db * value) >= sizes(matrix, Fault(IMBALANCE, "part")).notable:
            return IMBALANCE, lambda x: slope_db * x
    is_percent = key not in (PHASE, IMBALANCE)
    return key.replace("width", "impedance") + "_percent" * is_percent, float


def _element(
    key: str, value: float, ohm: float, omega: float
) -> tuple[str, Callable[[float], float]]:
    def size(angle_deg: float) -> float:
        """Return its reactance or susceptance, relative to the system's."""
        return float(2 * np.tan(np.radians(np.clip(angle_deg * np.sign(value), 1e-3, 89.9))))

    def share(angle_deg: float) -> float:
        return float(np.sin(np.arctan(size(angle_deg) / 2)))

    if key in RESISTORS:
        power = -1 if SHUNT in key else 1
        return f"{key.split()[0]}_ohm", lambda x: ohm * (2 * share(x) / (1 - share(x))) ** power
    if key in (SERIES, SHUNT):
        is_henry = (key == SERIES) == (value > 0)
        unit = (ohm * 1e9 if is_henry else 1e12 / ohm) / omega
        name = f"{key}_{'nh' if is_henry else 'pf'}"
        return name, lambda x: unit * (size(x) if value > 0 else 1 / size(x))
    name = "launch_return_loss_db" if key == LAUNCH else "feed_coupling_db"
    return name, lambda x: -20 * float(np.log10(share(x)))


def _imbalance_db(model: FaultyMatrix, fault: Fault, value: float) -> float:
    """Return how far a change of its arms' impedance moves a splitter's balance."""
    if not all(model.instances[name].kind.splits for name in fault.parts):
        return 0.0
    name, tried = fault.parts[0], list[Settings]([{}, {fault: (value,)}])
    order = np.subtract(model.matrix.parts[name].numbering or range(1, 5), 1)
    made = (model.made(each)[name][0, model.matrix.center] for each in tried)
    before, after = (level_db(s[order[2], order[0]] / s[order[3], order[0]]) for s in made)
    return float(after - before)


def _reflection(diagnosis: Diagnosis, fault: Fault) -> dict[str, Any]:
    """Return the measured port that sees most of a mismatch, with its round trip and its level."""
    model = diagnosis.model
    others = {f: setting for f, setting in diagnosis.settings.items() if f != fault}
    sound = model.solve(others)
    added = (diagnosis.s - sound.s).diagonal(axis1=1, axis2=2)
    ports = np.unique(diagnosis.data.ends)
    port = ports[abs(added[:, ports]).mean(axis=0).round(6).argmax()]
    # The element's own phase is no part of the way to it.
    value, _, *more = diagnosis.settings[fault]
    way = added[:, port]
    if fault.parts[0] in model.ports:
        way = sound.feeds[:, port] ** 2 * model.element(fault, diagnosis.settings[fault])[:, 1, 1]
    way = way / model.element(fault, (value, 0.0, *more))[:, 1, 1]
    frequency_hz, turns = model.matrix.frequency_hz, np.unwrap(np.angle(way)) / 2 / np.pi
    has_slope = len(frequency_hz) > 1
    return {
        "seen_from": model.ports[port],
        "delay_ps": -1e3 * np.polyfit(frequency_hz / 1e9, turns, 1)[0] if has_slope else None,
        "return_loss_db": -float(level_db(added[model.matrix.center, port])),
    }


def _cables_row(diagnosis: Diagnosis, finding: Finding) -> dict[str, Any]:
    """Only the differences on one side show, so each side's shortest is taken as 0."""
    ports, beams, lags_deg = diagnosis.model.ports, diagnosis.data.beams, dict[str, float]()
    for side in (ports[:beams], ports[beams:]):
        own = {f.parts[0]: diagnosis.settings[f][0] for f in finding.members if f.parts[0] in side}
        lags_deg |= {name: lag_deg - min(own.values()) for name, lag_deg in own.items()}
    value = max(lags_deg.values())
    return {
        "parts": [*lags_deg],
        "key": CABLE_KEY,
        "value": value,
        "nominal": 0.0,
        "scope": "ports",
        "kind": None,
        "kinds": [],
        "value_ci": value + 1.96 * finding.sigma * np.array([-1, 1]),
        "length_mm": None,
        "alternatives": [],
        "lags_deg": [*lags_deg.values()],
        "delay_ps": value / 360 / diagnosis.model.matrix.center_hz * 1e12,
    }
