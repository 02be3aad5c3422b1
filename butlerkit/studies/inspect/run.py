"""What is in this file or folder of measurements, and is it sound?"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit.antennas.elements import Array
from butlerkit.antennas.lobes import IdealBeams, beam_rows, find_lobes
from butlerkit.execution.checkpoint import Arrays
from butlerkit.io.networks.formats import several_states
from butlerkit.io.networks.sweep import checked_reference
from butlerkit.io.text.files import MAX_PORTS
from butlerkit.measured.identify.finders import Survey, survey
from butlerkit.measured.part import MATRIX_KINDS, MeasuredPart
from butlerkit.studies.inspect.options import InspectOptions
from butlerkit.studies.inspect.result import InspectResult
from butlerkit.studies.shared import arguments
from butlerkit.studies.shared.study import Study, public

_PLOTTED_POINTS = 801


@public(InspectOptions)
def inspect(options: InspectOptions, study: Study) -> InspectResult:
    """What is in this measurement, and is it sound?

    Returns
    -------
    InspectResult

    Examples
    --------
    >>> result = butlerkit.inspect("measurements/hybrid.s4p")
    >>> result.kind, result.roles
    ('hybrid-90', {'inputs': [1, 4], 'outputs': [2, 3]})
    """
    center_hz = options.center_ghz
    if center_hz is not None:
        center_hz = arguments.number("center_ghz", center_hz, 0, 1e6) * 1e9
    antenna_ports = _ports("antenna_ports", options.antenna_ports)
    beam_ports = _ports("beam_ports", options.beam_ports)
    reading = options.reading
    reference_ohm = checked_reference(options.reference_ohm)
    study.provenance.options = {"center_ghz": options.center_ghz, **reading} | {
        "antenna_ports": antenna_ports,
        "beam_ports": beam_ports,
        "reference_ohm": reference_ohm,
    }
    data, *others = study.files.units(options.source, **reading, reference_ohm=reference_ohm)
    if others:
        study.notes.warn(
            f"{several_states([data, *others])} This is the first; state (--state) gives another."
        )
    found = survey(data, center_hz, beam_ports=beam_ports, antenna_ports=antenna_ports)
    study.notes.warn(*found.warnings)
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
    if found.part and found.kind in MATRIX_KINDS:
        results |= found.roles | _matrix(found.part, found, data.port_count // 2, kept, arrays)
    return InspectResult(study.record(results, arrays))


def _matrix(
    part: MeasuredPart, found: Survey, size: int, kept: Any, arrays: Arrays
) -> dict[str, Any]:
    """Return a matrix's figures and beams, and add its curves at the `kept` points to `arrays`."""
    ideal, steps = part.ideal, part.steps_deg
    data = part.data.reordered([*range(len(ideal)), *range(size, 2 * size)])
    s = data.at(np.array([found.center_hz]))
    aim = IdealBeams(steps, np.ones(1)) if steps else None
    figures = {name: v[0] for name, v in metrics.figures(s, ideal, data.known, aim).items()}
    arrays["paths"] = metrics.transmission(s[0], len(ideal))
    arrays |= {"ideal": ideal, "s": np.where(data.covered, data.s[kept], np.nan)}
    if steps and len(kept) > 1:
        paths = metrics.transmission(data.s[kept], len(ideal))
        sines = find_lobes(paths, arrays["frequency_hz"] / found.center_hz, steps, Array()).sine
        arrays["beam_angles_deg"] = np.degrees(np.arcsin(sines))
    if len(ideal) < size:
        # The worst port, or pair of ports, may be one that was not measured.
        figures = {key: v for key, v in figures.items() if not metrics.FIGURES[key].needs}
        figures.pop("crossover_db", None)
    beams = zip(beam_rows(arrays["paths"], steps or None), found.roles["beam_ports"], strict=True)
    return {"size": size, "figures": figures, "beams": [row | {"port": p} for row, p in beams]}


def _ports(name: str, given: Sequence[int] | None) -> list[int] | None:
    if given is None:
        return None
    return [
        arguments.whole(f"A port of {name}", port, 1, MAX_PORTS)
        for port in arguments.listed(name, given)
    ]
