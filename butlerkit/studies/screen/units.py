"""The units of a lot: where they are, and each one's examination as plain data."""

import json
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._checks import named
from butlerkit._errors import InputError, Notes
from butlerkit._networks import is_network, network_label
from butlerkit.design import Design
from butlerkit.design.fields import MAX_LOT, checked_source, matching
from butlerkit.diagnosis.faults import IMBALANCE, LOSS, PHASE
from butlerkit.execution.checkpoint import Arrays
from butlerkit.execution.provenance import strict
from butlerkit.hardware.loader import Loader
from butlerkit.io.networks.formats import has_network_name
from butlerkit.io.networks.measurement import Measurement
from butlerkit.io.networks.touchstone_header import ports_in_name
from butlerkit.measured.assemble.load import load_units
from butlerkit.measured.assemble.placement import Names
from butlerkit.metrics import level_db, phase_errors_deg, transmission
from butlerkit.studies.shared.examination import Examination
from butlerkit.studies.shared.options import UnitOptions


class Job(NamedTuple):
    design: Design
    source: Any
    options: UnitOptions


def unit_sources(given: Any) -> list[Any]:
    """Return a path or a network for each unit, with patterns and folders of boards spelt out."""
    is_one = is_network(given) or isinstance(given, str | os.PathLike)
    found: list[Any] = []
    for item in [given] if is_one else given:
        for source in named("units", _paths, item):
            found += [source] if is_network(source) else _boards_in(source)
        if len(found) > MAX_LOT:
            raise InputError(f"units names over {MAX_LOT:,} boards. Screen them in several runs.")
    if not found:
        raise InputError("units is empty. Name the boards' files or folders.")
    # A board that two patterns match is still one board.
    return [*{id(each) if is_network(each) else each: each for each in found}.values()]


def files_of(source: Any) -> list[Any]:
    """Return what a unit's result depends on, as far as it can be opened."""
    if is_network(source):
        return [source]
    files = _listing(source) if source.is_dir() else [source]
    return [file for file in files if file.is_file() and os.access(file, os.R_OK)]


def _paths(item: Any) -> tuple[Any, ...]:
    paths = matching(item, None) or (checked_source(item, None),)
    if not is_network(paths[0]) and not paths[0].exists():
        raise ValueError(f"has {str(item)!r:.80}, which does not exist. Check the path")
    return paths


def _listing(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError:  # reading it as a unit tells the cause
        return []


def _boards_in(path: Path) -> list[Path]:
    """A folder is one board if its files are named for ports, and otherwise holds many."""
    inner = _listing(path) if path.is_dir() else []
    files = [each for each in inner if each.is_file() and has_network_name(each.name)]
    counts = {each.name: count for each in files if (count := ports_in_name(each.name))}
    if not counts:
        folders = [each for each in inner if each.is_dir() and each.name != "openems"]
        return folders or [path]
    names = Names([*counts])
    sweeps = [name for name, count in counts.items() if count == 1 or names.ports(name, count)]
    return [path] if 2 * len(sweeps) >= len(counts) else [f for f in files if f.name in counts]


def examine(job: Job) -> Arrays:
    """Return each state of one source as JSON, with its S at the band's edges and centre."""
    design, source, options = job
    name = network_label(source) if is_network(source) else source.name
    try:
        states = load_units(source, **options.reading, reference_ohm=design.reference_ohm)
    except InputError as error:
        return {"units": np.array(json.dumps([{"name": name, "error": str(error)}]))}
    units = [_unit(design, state, options) for state in states]
    return {"units": np.array(json.dumps(strict(units)))}


def _unit(design: Design, data: Measurement, options: UnitOptions) -> dict[str, Any]:
    notes = Notes()
    try:
        unit = replace(Examination.of(data, options, design, Loader(notes)), board_varies=True)
        band = unit.pairing.swept(unit.measured, in_band=True)
        s = band.at(np.linspace(band.frequency_hz[0], band.frequency_hz[-1], 3)) * band.known
        return {
            "name": data.name,
            "error": None,
            "size": unit.pairing.size,
            "part": unit.pairing.part,
            "ports": unit.port_names,
            "spec": unit.spec,
            "is_whole": not unit.unjudged,
            "figures": unit.figures,
            "fitted": {key: each.value for key, each in unit.board.items()},
            "findings": unit.findings,
            "explained": unit.diagnosis.is_explained,
            "misfit_db": level_db(np.array(unit.diagnosis.after / unit.diagnosis.data.level)),
            "shared_loss_db": (unit.shared or {}).get("loss_db") or 0.0,
            "estimates": [*_estimates(unit)],
            "phase_errors_deg": _phase_errors_deg(unit, s[1]),
            "s": [s.real.ravel(), s.imag.ravel()],
            "warnings": [*notes.warnings],
        }
    except InputError as error:
        return {"name": data.name, "error": str(error)}


def _phase_errors_deg(unit: Examination, s: Complex) -> Real | None:
    if not unit.measured.covered[: unit.beams, unit.beams :].all():
        return None
    paths = transmission(np.where(unit.measured.known, s, s.T), unit.beams)
    return phase_errors_deg(paths, unit.diagnosis.model.matrix.topology.ideal)


def _estimates(unit: Examination) -> Iterator[list[Any]]:
    for fault, estimate in unit.estimates.items():
        is_of_a_part = fault.key in (PHASE, LOSS, IMBALANCE) or fault.key.endswith("length")
        if fault.scope == "board" or (fault.scope in ("part", "kind") and is_of_a_part):
            yield [fault.key, fault.scope, fault.parts, estimate.value, estimate.seen]
