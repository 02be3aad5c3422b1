"""Why does my built matrix differ from its model?"""

from dataclasses import replace
from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit.antennas.lobes import beam_labels
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.design import design_text
from butlerkit.diagnosis.fit import diagnose
from butlerkit.diagnosis.residuals import MeasuredPaths
from butlerkit.execution.runner import batches
from butlerkit.io.networks.measurement import Measurement
from butlerkit.parts.tolerances import draw
from butlerkit.report.plotting import decibels
from butlerkit.studies.compare.findings import fault_filter, finding_row, fitted_design, is_notable
from butlerkit.studies.compare.options import CompareOptions
from butlerkit.studies.compare.pairing import paired
from butlerkit.studies.compare.result import CompareResult
from butlerkit.studies.shared.study import Study, public

_TRIALS, _ENVELOPE_POINTS = 400, 7
# What a calibrated analyser may be off by, in nepers and radians: 0.05 dB and 0.3°.
_ACCURACY = np.array([0.05 / 8.686, np.radians(0.3)])
_SLIGHT = 0.05  # of a path's amplitude: about 3°, or 0.4 dB


@public(CompareOptions)
def compare(options: CompareOptions, study: Study) -> CompareResult:
    """Why does my built matrix differ from its model?

    It finds the fewest errors of parts that explain the measured paths, and tells whether the unit
    lies within the design's tolerances.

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
    pairing, source = paired(_measurement(options, study), options, study)
    matrix = pairing.model(source.frequency_hz)
    data = pairing.paths(source, len(matrix.topology.ideal))
    if data.level < 1e-3:
        raise InputError(f"{source.name} passes no power from beams to antennas. Check its ports.")
    model = _paths(matrix, data, {})[0]
    data = data.with_noise_from(model)
    what = {"size": pairing.size, "part": pairing.part}
    study.provenance.options = what | {"fit": options.fit, **options.reading}
    diagnosis = diagnose(
        matrix, pairing.model(data.frequency_hz[data.few]), data, fault_filter(matrix, options.fit)
    )
    findings = [finding for finding in diagnosis.findings if is_notable(finding, matrix)]
    fitted = diagnosis.paths(findings)
    before, after = (float(metrics.power(data.residual(each)).mean()) for each in (model, fitted))
    points = data.spaced(_ENVELOPE_POINTS)
    envelope, within, usual = _envelope(pairing.model(data.frequency_hz[points]), data.at(points))
    is_explained = within or after <= 1.5 * data.noise**2 + max(usual, (_SLIGHT * data.level) ** 2)
    if not is_explained and after > before / 3:
        findings, fitted, after = [], model, before
    if data.noise > _SLIGHT * data.level:
        study.notes.warn(
            "The measurement is so noisy that it can hide an error. Narrow the IF bandwidth."
        )
    stackup = pairing.hardware(data.frequency_hz[:1]).models.stackup
    shared = _shared(data, fitted)
    shared_db = (shared["loss_db"] or 0.0) if shared else 0.0
    changed, notes = fitted_design(study.design, matrix, findings, shared_db, pairing.part)
    study.notes.warn(*notes)
    study.notes.assume("Only the paths from beam ports to antenna ports are compared.")
    beams, steps = len(matrix.topology.ideal), matrix.topology.steps_deg
    ports = [None if port is None else port + 1 for port in pairing.ports]
    results = {
        "name": source.name,
        **what,
        "beam_ports": ports[:beams],
        "antenna_ports": ports[beams:],
        "labels": beam_labels(steps) if steps else [None] * beams,
        "range_ghz": data.frequency_hz[[0, -1]] / 1e9,
        "shared": shared,
        "noise_db": decibels(np.array(data.noise**2)),
        "residual_db": {"before": decibels(np.array(before)), "after": decibels(np.array(after))},
        "within_tolerances": within,
        "explained": is_explained,
        "spread": dict(zip(("phase_deg", "level_db"), diagnosis.spreads, strict=True)),
        "findings": [finding_row(each, matrix, pairing.ports, stackup) for each in findings],
        "design_file": design_text(changed),
    }
    # Taken against the plain model, what all paths share would hold a part of each finding.
    curves = {"model": model, "measured": data.paths / data.shared(fitted), "fitted": fitted}
    arrays = {name: _by_beam(data, paths) for name, paths in curves.items()}
    arrays |= {"frequency_hz": data.frequency_hz, "ideal": matrix.topology.ideal}
    if envelope is not None:
        arrays |= {"envelope": _by_beam(data, envelope), "envelope_hz": data.frequency_hz[points]}
    return CompareResult(study.record(results, arrays))


def _measurement(options: CompareOptions, study: Study) -> Measurement:
    design, reading = study.design, options.reading
    source = study.files.measurement(
        options.measured, **reading, reference_ohm=design.reference_ohm
    )
    study.notes.warn(*source.warnings)
    if source.errors or not source.has_phase:
        fault = next(iter(source.errors), f"{source.name} holds no phases. Export them too.")
        raise InputError(f"The measurement cannot be compared: {fault}")
    if design.reference_ohm == "native" and np.ptp(source.reference_ohm) < 1e-6:
        study.loader.native_ohm = source.reference_range_ohm[0]
    return source


def _paths(matrix: Beamformer, data: MeasuredPaths, sample: Any) -> Complex:
    return matrix.paths(matrix.over_grid(matrix.solve(sample)))[..., data.measured]


def _by_beam(data: MeasuredPaths, paths: Complex) -> Complex:
    whole = np.full((*paths.shape[:-1], *data.measured.shape), np.nan, paths.dtype)
    whole[..., data.measured] = paths
    return whole


def _shared(data: MeasuredPaths, model: Complex) -> dict[str, float | None] | None:
    if not data.shares:
        return None
    shared, off_hz = data.shared(model)[:, 0], data.frequency_hz - data.frequency_hz.mean()
    turns = np.unwrap(np.angle(shared)) / (2 * np.pi)
    delay_ps = -1e12 * float(off_hz @ turns / (off_hz @ off_hz)) if len(turns) > 1 else None
    return {"loss_db": float(-metrics.level_db(shared).mean()), "delay_ps": delay_ps}


def _envelope(matrix: Beamformer, data: MeasuredPaths) -> tuple[Real | None, bool | None, float]:
    """Where 99 % of the design's sound units lie, whether this one does, and their residual.

    The envelope is [low or high, nepers or radians, frequency, path] against the nominal model. It
    holds for all paths at once, since a unit is judged by its largest deviation in sigmas.
    """
    varied = [item for item in matrix.random_parameters if item.name != "failure_rate"]
    if not varied:
        return None, None, 0.0
    model = _paths(matrix, data, {})[0]
    made = [_paths(matrix, data, draw(varied, 0, trials)) for trials in batches(_TRIALS, 50)]
    noise = np.random.default_rng(0).normal(0, data.noise / 2**0.5, (2, _TRIALS, *model.shape))
    units = np.concatenate(made) * abs(data.shared(model))
    both = replace(data, paths=np.concatenate([data.paths[None], units + noise[0] + 1j * noise[1]]))
    ratios = np.log(both.paths / (both.shared(model) * model + 1e-30) + 1e-30)
    deviations = np.stack([ratios.real, ratios.imag], axis=1)
    middle, sigma = (
        deviations[1:].mean(axis=0),
        np.hypot(deviations[1:].std(axis=0), _ACCURACY[:, None, None]),
    )
    largest = (abs(deviations - middle) / sigma).max(axis=(1, 2, 3))
    reach = max(np.percentile(largest[1:], 99), 3)
    residuals = metrics.power(replace(data, paths=units).residual(model)).mean(axis=(1, 2))
    envelope = np.stack([middle - reach * sigma, middle + reach * sigma])
    return envelope, bool(largest[0] <= reach), float(np.percentile(residuals, 99))
