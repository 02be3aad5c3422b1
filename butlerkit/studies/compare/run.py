"""Why does my built matrix differ from its model?"""

from dataclasses import replace

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.antennas.lobes import beam_labels
from butlerkit.design import design_text
from butlerkit.diagnosis.entries import Entries
from butlerkit.diagnosis.envelope import envelope
from butlerkit.diagnosis.findings import design_errors
from butlerkit.metrics import level_db
from butlerkit.studies.compare.options import CompareOptions
from butlerkit.studies.compare.result import CompareResult
from butlerkit.studies.shared import arguments
from butlerkit.studies.shared.examination import Examination
from butlerkit.studies.shared.finding_text import advice
from butlerkit.studies.shared.fitted_design import fitted_values
from butlerkit.studies.shared.study import Study, public

_ENVELOPE_POINTS = 7


@public(CompareOptions)
def compare(options: CompareOptions, study: Study) -> CompareResult:
    """Why does my built matrix differ from its model?

    It judges the unit against the spec, finds the fewest faults that explain the measurement, and
    tells whether the unit lies within the design's tolerances.

    Returns
    -------
    CompareResult

    Examples
    --------
    >>> built = butlerkit.build({"parts": {"P1": {"phase_error_deg": 12}}}, size=4).network
    >>> finding = butlerkit.compare("ideal", built).findings[0]
    >>> finding["parts"], round(finding["value"])
    (['P1'], 12)
    """
    design, reading = study.design, options.reading
    source = study.files.measurement(
        options.measured, **reading, reference_ohm=design.reference_ohm
    )
    fit = None if options.fit is None else arguments.listed("fit", options.fit)
    unit = replace(Examination.of(source, options, design, study.loader), fit=fit)
    pairing, found, shared = unit.pairing, unit.diagnosis, unit.shared
    what, matrix = {"size": pairing.size, "part": pairing.part}, found.model.matrix
    study.provenance.options = what | {"fit": options.fit, **reading}
    shared_db = (shared["loss_db"] or 0.0) if shared else 0.0
    values, notes = fitted_values(
        design, matrix, design_errors(found), unit.port_names, shared_db, pairing.part
    )
    study.notes.warn(*notes)
    model, steps = matrix.over_grid(matrix.solve())[0], matrix.topology.steps_deg
    ports = [None if port is None else port + 1 for port in pairing.ports]
    within, arrays = _within_tolerances(unit)
    would_pass, fit_figures = not unit.corrected_fails, unit.figures_of(unit.modelled(found.s))
    results = {
        "name": source.name,
        **what,
        "beam_ports": ports[: unit.beams],
        "antenna_ports": ports[unit.beams :],
        "labels": beam_labels(steps) if steps else [None] * unit.beams,
        "range_ghz": found.data.frequency_hz[[0, -1]] / 1e9,
        "figures": unit.figures,
        "model_figures": unit.figures_of(unit.modelled(model)),
        "fitted_figures": fit_figures,
        "spec": unit.spec,
        "corrected_fails": unit.corrected_fails,
        "fit_fails": unit.fails(fit_figures),
        "unjudged": unit.unjudged if design.spec.limits else [],
        "symptoms": [*unit.symptoms()],
        "shared": shared,
        "fitted": {key: each.value for key, each in unit.board.items()},
        "fitted_ci": {
            key: each.value + 1.96 * each.sigma * np.array([-1, 1])
            for key, each in unit.board.items()
        },
        "has_reflections": not found.data.is_path.all(),
        "noise_db": level_db(np.array(found.noise)),
        "residual_db": {
            "before": level_db(np.array(found.before)),
            "after": level_db(np.array(found.after)),
        },
        "within_tolerances": within,
        "explained": found.is_explained,
        "unproven": found.unproven,
        "unexplained": unit.unexplained(),
        "spread": dict(zip(("phase_deg", "level_db"), found.spreads, strict=True)),
        "findings": [row | {"advice": advice(row, would_pass=would_pass)} for row in unit.findings],
        "design_file": design_text(design.with_values(values)),
    }
    return CompareResult(study.record(results, arrays | _curves(unit, model)))


def _curves(unit: Examination, model: Complex) -> dict[str, Complex]:
    """Return the paths and the reflections of the model, the unit and the fit, without cables."""
    found, data = unit.diagnosis, unit.diagnosis.data
    cables = unit.cables[:, :, None] * unit.cables[:, None]
    curves = {
        "model": data.picked(model),
        "measured": data.waves / data.picked(cables),
        "fitted": data.picked(found.s / cables),
    }
    arrays = {"frequency_hz": data.frequency_hz, "ideal": found.model.matrix.topology.ideal}
    for name, waves in curves.items():
        s = _placed(data, waves, len(unit.port_names))
        arrays[name] = s[:, : data.beams, data.beams :]
        arrays[f"{name}_reflections"] = s.diagonal(axis1=1, axis2=2)
    return arrays


def _within_tolerances(unit: Examination) -> tuple[bool | None, dict[str, Real]]:
    """Return whether the unit's paths lie in the design's envelope, and the envelope's arrays."""
    band = unit.entries(in_band=True)
    paths = band.only(band.is_path).at(band.spaced(_ENVELOPE_POINTS))
    found = envelope(unit.pairing.model(paths.frequency_hz), paths, unit.diagnosis.noise)
    if found is None:
        return None, {}
    edges = _placed(paths, found[0], len(unit.port_names))[..., : paths.beams, paths.beams :]
    return found[1], {"envelope": edges, "envelope_hz": paths.frequency_hz}


def _placed(data: Entries, values: Complex, ports: int) -> Complex:
    """Return values[..., entry] as matrices, with NaN where nothing was measured."""
    s = np.full((*values.shape[:-1], ports, ports), np.nan, values.dtype)
    s[..., data.ends[:, 0], data.ends[:, 1]] = s[..., data.ends[:, 1], data.ends[:, 0]] = values
    return s
