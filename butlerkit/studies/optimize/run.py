"""Which nominal values give the best yield?"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from butlerkit._arrays import Mask, Real
from butlerkit._errors import InputError
from butlerkit._wording import listed
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.design import Design
from butlerkit.design.cautions import side_effects
from butlerkit.design.files import edited_text
from butlerkit.execution.statistics import paired_difference, yield_interval
from butlerkit.metrics import FIGURES
from butlerkit.report.tables import percent
from butlerkit.studies.optimize.climb import best_positions
from butlerkit.studies.optimize.options import OptimizeOptions
from butlerkit.studies.optimize.result import OptimizeResult
from butlerkit.studies.optimize.variables import TRIMS, Variable, moved, nominal_key, variables
from butlerkit.studies.shared import arguments
from butlerkit.studies.shared.margins import (
    production_of,
    require_spec,
    spec_margins,
    warn_of_yield,
)
from butlerkit.studies.shared.matrix import Production, nominal_matrix
from butlerkit.studies.shared.study import Study, public

_LEAST_SEARCH, _SEARCH_SHARE = 100, 0.2
_MOST_CURVES, _CURVE_POINTS = 8, 7
_VARIANTS_AT_ONCE = 64


@public(OptimizeOptions)
def optimize(options: OptimizeOptions, study: Study) -> OptimizeResult:
    """Move nominal values to the best yield against the spec, over band and temperature.

    The search runs on one set of draws. The design as given and the new one are then judged on the
    same fresh draws.

    Returns
    -------
    OptimizeResult

    Examples
    --------
    >>> design = {
    ...     "center_ghz": 27.2,
    ...     "band_ghz": [27, 29],
    ...     "hybrid": {"model": "tem"},
    ...     "phase_shifter": {"model": "tem", "phase_error_deg": {"sigma": 1}},
    ...     "spec": {"return_loss_db": {"min": 18}},
    ... }
    >>> result = butlerkit.optimize(design, vary="center_ghz", size=4, trials=100)
    >>> round(result.values["center_ghz"]), result.improved
    (28, True)
    """
    design, points = study.design, arguments.whole("points", options.points, 2, 401)
    trials = arguments.whole("trials", options.trials, 2, arguments.MAX_TRIALS)
    ranges = arguments.varied(options.vary)
    require_spec(design)
    matrix = nominal_matrix(study, design, options.size, points)[1]
    space = _Space(design, matrix, variables(design, matrix, ranges), points, study.aside())
    study.provenance.options = {
        "vary": {each.key: [each.low, each.high] for each in space.variables},
        "size": matrix.shape.as_option,
        "trials": trials,
        "points": points,
    }
    searched = max(round(_SEARCH_SHARE * trials), _LEAST_SEARCH) if matrix.random_parameters else 1
    start = np.array([each.start for each in space.variables])
    positions, acts = best_positions(space.margins, start, searched)
    values = {
        each.key: each.rounded(x) if is_acting or each.designed is None else each.designed
        for each, x, is_acting in zip(space.variables, positions, acts, strict=True)
    }
    acting = {key: values[key] for key, is_acting in zip(values, acts, strict=True) if is_acting}
    optimized = moved(design, matrix, acting)
    _caution(space, acts, study)
    results = {"size": matrix.size, "shape": matrix.shape.text, "trials": trials}
    results |= {"band_ghz": design.band_ghz, "temperatures_c": matrix.temperatures_c}
    results |= {"values": values, "rows": [*_rows(space.variables, values, acts)]}
    results |= _judged(space, optimized, range(searched, searched + trials), study)
    results["curves"] = _curves(space, positions, acts, searched)
    return OptimizeResult(study.record(results | {"design_file": _file(optimized, results)}))


@dataclass(frozen=True)
class _Space:
    """A space maps the variables' positions to the designs that they stand for."""

    design: Design
    matrix: Beamformer
    variables: list[Variable]
    points: int
    study: Study

    def margins(self, positions: Sequence[Real], trials: int) -> list[Real]:
        found = []
        for first in range(0, len(positions), _VARIANTS_AT_ONCE):
            productions = [*map(self._production, positions[first:][:_VARIANTS_AT_ONCE])]
            found += spec_margins(productions, range(trials), self.study, "Optimising")
        return found

    def _production(self, positions: Real) -> Production:
        pairs = list(zip(self.variables, positions, strict=True))
        values = {each.key: each.value(x) for each, x in pairs}
        try:
            design = moved(self.design, self.matrix, values)
            return production_of(design, self.matrix.shape, self.points, self.study)
        except InputError as error:
            where = (f"{v.key} = {values[v.key]:.6g}" for v, x in pairs if x != v.start)
            raise InputError(
                f"The design fails at {listed(where) or listed(values)}. {error} If that is the "
                "cause, narrow the range with --vary KEY=LOW:HIGH."
            ) from None


def _caution(space: _Space, acts: Mask, study: Study) -> None:
    design, keys = space.design, [each.key for each in space.variables]
    others = [nominal_key(design, k) for k in keys if k != "center_ghz" and not k.startswith(TRIMS)]
    study.notes.warn(*side_effects(design, others))
    if idle := [key for key, is_acting in zip(keys, acts, strict=True) if not is_acting]:
        study.notes.warn(f"No line of [spec] follows {listed(idle)}, so that is left as it is.")
    if not space.matrix.random_parameters:
        study.notes.warn(
            "No part varies, so the yield is 0 or 100 %, and the search widens the least margin. "
            "Add a spread, such as { sigma = 3 }."
        )
    if any(".dimensions_mm." in key for key in keys):
        widths = (
            " With free widths the model can look better than a field solver finds, by 0.4 to 1.4 "
            "dB of imbalance."
        )
        study.notes.warn(
            "These dimensions are the best in the model of lines and junctions, which was checked "
            f"only near its own sizes.{widths * any(key.endswith('width') for key in keys)} Before "
            "you order, run: layout optimized.toml --verify"
        )
    if "center_ghz" not in keys:
        return
    if design.link.frequency_ghz is None:
        study.notes.assume(
            "The link runs at center_ghz, and so moves with it. To hold it, set link.frequency_ghz."
        )
    has_spacing = design.antennas and design.antennas.spacing_mm
    if any(FIGURES[name].needs_aim for name in design.spec.limits) and not has_spacing:
        study.notes.warn(
            "The elements are half a wavelength apart at center_ghz, so the array moves with it. "
            "If it is built already, set antennas.spacing_mm."
        )


def _rows(found: list[Variable], values: dict[str, float], acts: Mask) -> Iterator[dict[str, Any]]:
    for each, is_acting in zip(found, acts, strict=True):
        value, near = values[each.key], 0.002 * (each.high - each.low)
        ends = (name for name in ("low", "high") if abs(value - getattr(each, name)) <= near)
        row = {"key": each.key, "before": each.designed, "after": value}
        yield (
            row
            | {"low": each.low, "high": each.high}
            | {"at_bound": next(ends, None) if is_acting else None}
        )


def _judged(space: _Space, optimized: Design, fresh: range, study: Study) -> dict[str, Any]:
    """Return the results before and after, on the same fresh draws, and the gain."""
    productions = [
        production_of(each, space.matrix.shape, space.points, study)
        for each in (space.design, optimized)
    ]
    warn_of_yield(productions[1], study)
    margins = spec_margins(productions, fresh, study, "Judging on fresh draws")
    before, after = ((each >= 0).all(axis=1).astype(float) for each in margins)
    gain, interval = paired_difference(after, before, 1)
    outcomes = dict(zip(("before", "after"), map(_outcome, productions, margins), strict=True))
    return outcomes | {"gain": gain, "gain_ci": interval, "improved": interval[0] > 0}


def _outcome(production: Production, margins: Real) -> dict[str, Any]:
    matrix = replace(production.matrix, only_figures=None)
    lines = zip(production.spec.limits.items(), margins.T, strict=True)
    return _share((margins >= 0).all(axis=1)) | {
        "spec": [{"figure": name, **dict(limit), **_share(m >= 0)} for (name, limit), m in lines],
        "figures": {n: value[0] for n, value in matrix.worst_figures({}, matrix.solve()).items()},
    }


def _share(passed: Any) -> dict[str, Any]:
    return {"yield": passed.mean(), "yield_ci": yield_interval(passed.sum(), len(passed))}


def _curves(space: _Space, best: Real, acts: Mask, trials: int) -> list[dict[str, Any]]:
    """Return the yield along each variable through the optimum, unless there are too many."""
    points = [
        (place, np.where(np.arange(len(best)) == place, x, best))
        for place in (np.flatnonzero(acts) if acts.sum() <= _MOST_CURVES else ())
        for x in sorted({*np.linspace(0, 1, _CURVE_POINTS), best[place]})
    ]
    found = space.margins([positions for _, positions in points], trials)
    return [
        {"key": space.variables[place].key, "value": space.variables[place].value(at[place])}
        | _share((margins >= 0).all(axis=1))
        for (place, at), margins in zip(points, found, strict=True)
    ]


def _file(optimized: Design, results: dict[str, Any]) -> str:
    before, after = (percent(results[name]["yield"], 1) for name in ("before", "after"))
    verdict = "" if results["improved"] else " That is no clear gain."
    return edited_text(
        optimized,
        f"Written by butlerkit optimize, which moved {listed(results['values'])}. The yield of "
        f"size {results['size']} went from {before} to {after}.{verdict}",
    )
