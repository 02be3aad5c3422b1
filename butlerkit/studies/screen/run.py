"""Which boards of this lot pass, and what does production vary by?"""

import json
import re
from collections import Counter
from dataclasses import fields, replace
from typing import Any

import numpy as np

from butlerkit._errors import InputError, Notes
from butlerkit._wording import listed
from butlerkit.design import Design
from butlerkit.design.files import edited_text
from butlerkit.diagnosis.findings import FAILED
from butlerkit.execution.runner import batches
from butlerkit.execution.statistics import yield_interval
from butlerkit.hardware.loader import Loader
from butlerkit.hardware.matrices import band_hz
from butlerkit.measured.lots import damaged
from butlerkit.media.stackup import ROOM_C
from butlerkit.report.tables import Row
from butlerkit.studies.screen.learning import LEAST_BOARDS, capability, learned_design
from butlerkit.studies.screen.options import ScreenOptions
from butlerkit.studies.screen.result import ScreenResult
from butlerkit.studies.screen.units import Job, examine, files_of, unit_sources
from butlerkit.studies.shared.matrix import Production
from butlerkit.studies.shared.options import BAND_POINTS, UnitOptions
from butlerkit.studies.shared.pairing import Pairing
from butlerkit.studies.shared.study import Study, public

_TRIALS = 2000
# A board is damaged if its fit leaves this much more than the lot's median, and this of a path.
_FAR_DB, _SOUND_DB = 10.0, -20.0
_RARE = 0.5  # a fault of more boards than this share is one of the design or the artwork
_KEPT = ("name", "error", "figures", "fitted", "findings", "explained")


@public(ScreenOptions)
def screen(options: ScreenOptions, study: Study) -> ScreenResult:
    """Which boards of this lot pass, and what does production vary by?

    Each board is judged against the spec and diagnosed as `compare` does. The sound ones give
    each figure's Cpk, and the design with the spreads that production has.

    Returns
    -------
    ScreenResult

    Examples
    --------
    >>> design = {"spec": {"rms_phase_error_deg": {"max": 2}}}
    >>> errors = ({"parts": {"P1": {"phase_error_deg": deg}}} for deg in (1, 9))
    >>> boards = [butlerkit.build(each, size=4).network for each in errors]
    >>> [unit["passes"] for unit in butlerkit.screen(design, boards, workers=1).units]
    [True, False]
    """
    design = study.design
    units = _examined(options, study)
    read = [unit for unit in units if not unit["error"]]
    _mark_damage(read)
    sound = [unit for unit in read if not unit["damaged"]]
    pairing = Pairing(design, study.loader, read[0]["size"], read[0]["part"])
    hardware = pairing.hardware(np.array([design.center_ghz * 1e9]))
    study.loader.describe(hardware, hardware.beamformer(pairing.size))
    study.notes.read("band_ghz", "spec")
    if not design.spec.limits:
        study.notes.warn("The design has no [spec], so no board can pass or fail. Add its limits.")
    limits = {row["figure"]: row for unit in read for row in unit["spec"]}
    capabilities = [
        capability(np.array(values), row)
        for name, row in limits.items()
        if (values := [unit["figures"][name] for unit in sound if name in unit["figures"]])
    ]
    rows = [_row(unit, capabilities) for unit in units]
    results = {
        "size": pairing.size,
        "part": pairing.part,
        "units": rows,
        **_counted("yield", rows),
        **_counted("sound_yield", [row for row in rows if not row["damaged"]]),
        "capability": capabilities,
        **dict.fromkeys(("design_file", "predicted_yield", "predicted_yield_ci")),
        "learned": [],
    }
    if len(sound) >= LEAST_BOARDS:
        results |= _learned(pairing, sound, [*limits], study)
    return ScreenResult(study.record(results))


def _examined(options: ScreenOptions, study: Study) -> list[dict[str, Any]]:
    """Return every unit. One that is not of the same matrix as most has an error."""
    sources = unit_sources(options.units)
    study.files.hash(*(file for source in sources for file in files_of(source)))
    given = {f.name: getattr(options, f.name) for f in fields(UnitOptions) if f.name != "out"}
    study.provenance.options = given
    jobs = (Job(study.design, source, UnitOptions(**given)) for source in sources)
    done = study.runner.run_jobs(examine, jobs, len(sources), "Boards")
    units: list[dict[str, Any]] = [u for each in done for u in json.loads(str(each["units"]))]
    kinds = Counter(_kind(unit) for unit in units if not unit["error"])
    if not kinds:
        raise InputError(f"No board of the lot could be read. {units[0]['error']}")
    usual, warned = kinds.most_common(1)[0][0], dict[str, list[str]]()
    counts = Counter(unit["name"] for unit in units)
    for place, unit in enumerate(units, 1):
        if not unit["error"] and _kind(unit) != usual:
            unit["error"] = (
                f"{unit['name']} is another matrix or part than most of the lot, or has its ports "
                "in another order. Check it with `compare`."
            )
        for text in () if unit["error"] else unit["warnings"]:
            # A warning that starts with a board's name is given once for all that have it.
            pattern = re.sub(rf"^{re.escape(unit['name'])}(?=[: ])", "\0", text)
            warned.setdefault(pattern, []).append(unit["name"])
        unit["name"] += f" (unit {place})" * (counts[unit["name"]] > 1)
    for text, names in warned.items():
        more = f" The same holds for {len(names) - 1} more." * ("\0" in text and len(names) > 1)
        study.notes.warn(text.replace("\0", names[0]) + more)
    return units


def _kind(unit: Row) -> tuple[Any, ...]:
    return unit["size"], unit["part"], *unit["ports"]


def _mark_damage(units: list[dict[str, Any]]) -> None:
    """A board is damaged if it is unlike the others, or has a break that most of them lack."""

    most_db = max(np.median([unit["misfit_db"] for unit in units]) + _FAR_DB, _SOUND_DB)

    def breaks(unit: Row) -> set[tuple[str, str]]:
        is_break = (FAILED, "exchanged", "_nh", "_pf", "_ohm")
        rows = (row for row in unit["findings"] if any(word in row["key"] for word in is_break))
        found = {(row["key"], row["parts"][0]) for row in rows}
        return found | ({("unexplained", "")} if unit["misfit_db"] > most_db else set())

    counts = Counter(each for unit in units for each in breaks(unit))
    is_unlike = damaged(np.array([unit["s"] for unit in units]).swapaxes(1, 2) @ [1, 1j])
    for unit, unlike in zip(units, is_unlike.tolist(), strict=True):
        is_rare = (counts[each] < max(len(units) * _RARE, 2) for each in breaks(unit))
        unit["damaged"] = unlike or any(is_rare)


def _row(unit: Row, capabilities: list[dict[str, Any]]) -> dict[str, Any]:
    """The limiting figure has the least margin, counted in the lot's own sigmas."""
    row = dict.fromkeys(("name", "passes", "limited_by", "margin", "damaged"))
    row |= {"figures": {}, "fitted": {}, "findings": [], "explained": None}
    row |= {key: unit[key] for key in (*_KEPT, "damaged") if key in unit}
    if unit["error"] or not unit["spec"]:
        return row
    sigmas = {each["figure"]: each["sigma"] for each in capabilities}
    worst = min(unit["spec"], key=lambda each: each["margin"] / (sigmas.get(each["figure"]) or 1))
    # A board that was measured only in part may fail, but cannot pass.
    passes = worst["holds"] and (unit["is_whole"] or None)
    return row | {"passes": passes, "limited_by": worst["figure"], "margin": worst["margin"]}


def _counted(key: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    judged = [row["passes"] for row in rows if row["passes"] is not None]
    if not judged:
        return {key: None, f"{key}_ci": None}
    return {key: np.mean(judged), f"{key}_ci": yield_interval(sum(judged), len(judged))}


def _learned(pairing: Pairing, sound: list[Any], judged: list[str], study: Study) -> dict[str, Any]:
    design, rows, notes = learned_design(pairing, sound)
    study.notes.warn(*notes)
    if unexplained := [unit["name"] for unit in sound if not unit["explained"]]:
        study.notes.warn(
            f"The model does not explain {listed(unexplained, 4)}, so the fitted values and "
            "learned.toml are less sure. `compare` tells where they differ."
        )
    remark = f"This is the design with the means and spreads of {len(sound)} measured boards."
    results: dict[str, Any] = {"learned": rows, "design_file": edited_text(design, remark)}
    if judged and not pairing.part:
        passed = _passed_trials(design, pairing.size, judged, study)
        results["predicted_yield"] = passed / _TRIALS
        results["predicted_yield_ci"] = yield_interval(passed, _TRIALS)
    return results


def _passed_trials(design: Design, size: int, judged: list[str], study: Study) -> int:
    """Count the design's trials that pass as the lot was judged: at room temperature."""
    unjudged = {f"spec.{name}": None for name in design.spec.limits if name not in judged}
    design = design.with_values(unjudged)
    hardware = Loader(Notes(), study.files).hardware(
        design, band_hz(design, BAND_POINTS), "band_ghz"
    )
    matrix = replace(hardware.beamformer(size), temperatures_c=(ROOM_C,), only_figures=(*judged,))
    production, passed = Production(matrix, design.spec, study.seed), 0
    for trials in batches(_TRIALS, production.trials_per_job):
        sample = production.sample(trials)
        margins = production.judged(sample, production.solve(sample, len(trials)))[1]
        passed += int(np.all([each.min(axis=-1) >= 0 for each in margins.values()], axis=0).sum())
    return passed
