"""How bad may these parts be, each alone and all together?"""

from collections.abc import Iterator, Mapping
from typing import Any

from butlerkit._errors import InputError
from butlerkit._wording import listed
from butlerkit.antennas.shapes import Shape
from butlerkit.design import Design, DistributionSection, as_json, value_at
from butlerkit.design.cautions import side_effects
from butlerkit.design.edits import check_independent, key_path
from butlerkit.design.files import edited_text
from butlerkit.design.schema import key_facts
from butlerkit.report.tables import percent
from butlerkit.studies.budget.alone import Search, findings
from butlerkit.studies.budget.joint import Axis, Check, Sharing, Values, checked
from butlerkit.studies.budget.options import BudgetOptions
from butlerkit.studies.budget.result import BudgetResult
from butlerkit.studies.budget.search import search_range
from butlerkit.studies.budget.targets import Target, UsersServed, Yield, shares
from butlerkit.studies.shared import arguments
from butlerkit.studies.shared.levels import UserPowers
from butlerkit.studies.shared.study import Study, public
from butlerkit.studies.shared.sweeps import swept

_Row = dict[str, Any]
_Ranges = Mapping[str, tuple[float, float] | None]


@public(BudgetOptions)
def budget(options: BudgetOptions, study: Study) -> BudgetResult:
    """The worst values of design keys that still serve a share of the users, or reach a yield.

    Each key gets a limit that holds alone, with all others as designed. Several keys also get
    limits that hold together, which are checked on fresh draws.

    Returns
    -------
    BudgetResult

    Examples
    --------
    >>> result = butlerkit.budget(vary="hybrid.loss_db", sizes=8, between=[0, 2], trials=10)
    >>> result.rows[0]["status"]
    'limited'
    >>> design = {"spec": {"rms_phase_error_deg": {"max": 5}}}
    >>> keys = ["hybrid.phase_error_deg.sigma", "phase_shifter.phase_error_deg.sigma"]
    >>> result = butlerkit.budget(design, vary=keys, yield_=0.9, sizes=4, trials=200)
    >>> [row["together"] < row["alone"] for row in result.limits]
    [True, True]
    """
    ranges = _ranges(options)
    weights, target = _weights(options, ranges), _target(options, ranges, study)
    power = target.power if isinstance(target, UsersServed) else None
    points = swept(study.design, options.sweep)
    _refuse_swept(points[0][0], ranges)
    in_dbm = power is None or power.in_dbm
    study.notes.warn(*side_effects(study.design, [*ranges, *points[0][0]], in_dbm=in_dbm))
    searches = [
        [
            Search(design, key, search_range(design, key, given, power, study.loader), target)
            for key, given in ranges.items()
        ]
        for _, design in points
    ]
    levels = target.levels([s.at(v) for own in searches for s in own for v in s.span.grid()])
    starts = [own[0].at(own[0].span.grid()[0]) for own in searches]
    sizes = [target.sizes(design, arguments.sizes(options.sizes)) for design in starts]
    count = min(target.trials(design, arguments.trials(options.trials)) for design in starts)
    if count < 2:
        raise InputError("A budget needs at least 2 trials for its uncertainty. Give more.")
    study.provenance.options = _options(target, searches[0], sizes[0], count, weights) | {
        "sweep": [point for point, _ in points if point]
    }
    tables: dict[str, list[_Row]] = {"rows": [], "curves": [], "limits": [], "sets": []}
    for (point, _), own, shapes in zip(points, searches, sizes, strict=True):
        for name, rows in _tables(own, shapes, weights, count, study):
            tables[name] += [row | point for row in rows]
    first = searches[0][0] if len(ranges) == 1 else None
    results: _Row = {"key": first and first.key, "target": target.share, **levels, "trials": count}
    results |= {"best_value": first and first.span.best, "worst_value": first and first.span.worst}
    results |= {"measure": target.measure, "sweep_keys": list(points[0][0])}
    return BudgetResult(study.record(results | tables))


def _ranges(options: BudgetOptions) -> _Ranges:
    ranges = arguments.varied(options.vary)
    if options.between is None:
        return ranges
    if len(ranges) > 1 or any(ranges.values()):
        raise InputError(
            "between is the range of a single key that has no other. Give each key its own, as in "
            "--vary hybrid.loss_db=0:3."
        )
    return dict.fromkeys(ranges, arguments.ends("between", options.between, "0,3"))


def _weights(options: BudgetOptions, ranges: _Ranges) -> list[float]:
    if options.weights is None:
        return [1.0] * len(ranges)
    given = arguments.listed("weights", options.weights)
    if len(given) != len(ranges):
        raise InputError(
            f"weights holds {len(given)} values, but vary names {len(ranges)}. Give one for each "
            "key, in the same order."
        )
    return [arguments.number("A weight", weight, 0.01, 100) for weight in given]


def _target(options: BudgetOptions, ranges: _Ranges, study: Study) -> Target:
    if options.yield_ is None:
        if options.points is not None:
            raise InputError("points is for a yield. Add --yield, or leave it out.")
        power = UserPowers.one(options.snr_db, options.user_dbm, BudgetOptions.snr_db)
        share = arguments.share("served", options.served)
        return UsersServed(share, study if len(ranges) == 1 else study.aside(), power)
    link = ("served", "snr_db", "user_dbm")
    usual = {name: (None, getattr(BudgetOptions, name)) for name in link}
    if given := [n for n in link if all(getattr(options, n) is not each for each in usual[n])]:
        raise InputError(
            f"A yield is judged by [spec], in which {listed(given)} can play no part. Give the "
            "yield or the users, but not both."
        )
    if (share := arguments.share("yield", options.yield_)) > 0.9999:
        raise InputError(f"yield is {share:g}, which no trials can prove. Give at most 0.9999.")
    points = options.usual("points") if options.points is None else options.points
    return Yield(share, study.aside(), arguments.whole("points", points, 2, 401))


def _refuse_swept(point: Mapping[str, Any], ranges: _Ranges) -> None:
    for key in ranges.keys() & {".".join(key_path(key)) for key in point}:
        raise InputError(f"{key} is both varied and swept. Keep one.")
    # A plain number that is varied would replace a swept part of its distribution.
    check_independent({**point, **dict.fromkeys(ranges, 0)})
    for key in point:
        for outer in (each for each in ranges if key.startswith(f"{each}.")):
            raise InputError(f"Each value of {outer} would replace {key}. Vary {outer}.nominal.")


def _options(
    target: Target, searches: list[Search], sizes: list[Shape], trials: int, weights: list[float]
) -> _Row:
    spans = {each.key: [each.span.best, each.span.worst] for each in searches}
    power = target.power if isinstance(target, UsersServed) else None
    return {
        "vary": list(spans) if searches[1:] else searches[0].key,
        target.measure: target.share,
        "snr_db": power.values[0] if power and not power.in_dbm else None,
        "user_dbm": power.values[0] if power and power.in_dbm else None,
        "sizes": [shape.as_option for shape in sizes],
        "between": [*spans.values()] if searches[1:] else spans[searches[0].key],
        "trials": trials,
        "weights": weights if searches[1:] else None,
        "points": target.points if isinstance(target, Yield) else None,
    }


def _tables(
    searches: list[Search], sizes: list[Shape], weights: list[float], trials: int, study: Study
) -> Iterator[tuple[str, list[_Row]]]:
    """Yield the rows of one design, each time with the name of their table."""
    target, alone = searches[0].target, []
    for search in searches:
        search.run(sizes, trials)
        found = findings(search, sizes, study.notes)
        alone.append(found["rows"])
        yield from found.items()
    for size, rows in zip(sizes, zip(*alone, strict=True), strict=True):
        axes = [
            Axis(s.key, s.best_value(size), s.span.worst, s.span.whole, weight, row["limit"])
            for s, weight, row in zip(searches, weights, rows, strict=True)
        ]
        design = searches[0].design
        if isinstance(target, UsersServed) and len(axes) == 1:
            values, outcome, details = _safe_value(design, axes[0], rows[0])
        else:
            values, outcome, details = _together(Sharing(design, size, axes, target, trials), study)
        where = {"size": size.size, "shape": size.text}
        yield "sets", [where | outcome | _at_limits(design, size, values, target, study)]
        for search, axis, detail in zip(searches, axes, details, strict=True):
            detail["two_sided"] = _is_two_sided(search, axis, detail["masks_others"])
            limits = {"alone": axis.alone, "together": values.get(axis.key)}
            yield "limits", [{"size": size.size, "key": axis.key, **limits} | where | detail]


def _is_two_sided(search: Search, axis: Axis, masks_others: bool) -> bool:
    """Tell whether a value beyond the key's best, which was not checked, may be worse again."""
    facts = key_facts(axis.key)
    has_hump = axis.best != search.span.best or (masks_others and axis.best != facts.low)
    return has_hump or facts.better != ("lower" if axis.best < axis.worst else "higher")


def _detail(design: Design, axis: Axis) -> _Row:
    """Return the columns of `limits` that every key has."""
    return {"best_value": axis.best, "worst_value": axis.worst, "weight": axis.weight} | {
        "designed": _designed(design, axis.key),
        "limited_by": None,
        "masks_others": False,
    }


def _designed(design: Design, key: str) -> Any:
    value = value_at(design, key)
    return as_json(value.nominal if isinstance(value, DistributionSection) else value)


def _outcome(measure: str, status: str, is_near: bool, most: float, checks: list[Check]) -> _Row:
    row: _Row = {"status": status, "within_error": is_near, f"most_{measure}": most}
    row |= dict.fromkeys((measure, f"{measure}_ci", f"unmasked_{measure}", "at_least", "trials"))
    if checks:
        own, *unmasked = checks
        row |= {measure: own.shares.mean(), f"{measure}_ci": own.interval()}
        row |= {f"unmasked_{measure}": each.shares.mean() for each in unmasked}
        row |= {"at_least": min(each.at_least for each in checks), "trials": len(own.shares)}
    return row


def _safe_value(design: Design, axis: Axis, row: _Row) -> tuple[Values, _Row, list[_Row]]:
    """Take a single limit at the near end of its interval, which needs no further drops."""
    value = row["limit"] if row["status"] == "all" and not row["within_error"] else None
    if row["limit_ci"] and row["other_limit"] is None:
        value = row["limit_ci"][axis.best > axis.worst]
    values = {} if value is None else {axis.key: axis.value(axis.position(value))}
    status = row["status"] if values else "none"
    within_error = row["within_error"] or status != row["status"]
    outcome = _outcome("served", status, within_error, row["most_served"], [])
    return values, outcome, [_detail(design, axis)]


def _together(sharing: Sharing, study: Study) -> tuple[Values, _Row, list[_Row]]:
    axes, target, checks = sharing.axes, sharing.target, []
    details = [_detail(sharing.design, axis) for axis in axes]
    best = Check(sharing.best, shares(sharing.base), sharing.base.shape[1])
    most = float(best.shares.mean())
    if sharing.has_margin:
        sharing.run()
        checks = checked(sharing)
    if not checks:
        is_near = best.interval()[1] >= target.share
        return {}, _outcome(target.measure, "none", is_near, most, []), details
    lines, values = target.lines(sharing.design), checks[0].values
    for place, (axis, detail) in enumerate(zip(axes, details, strict=True)):
        detail["masks_others"] = axis.key in sharing.masking
        if values[axis.key] != axis.worst:
            detail["limited_by"] = lines[sharing.tightest_line(place)]
        study.notes.warn(*_one_sided(axis))
    status = "limited" if any(detail["limited_by"] for detail in details) else "all"
    return values, _outcome(target.measure, status, False, most, checks), details


def _one_sided(axis: Axis) -> Iterator[str]:
    if key_facts(axis.key).better == "nearer 0" or axis.key.endswith(".offset"):
        spread = f"{axis.key.removesuffix('.nominal').removesuffix('.offset')}.tolerance"
        yield (
            f"{axis.key} moves all parts alike, and its limit holds for one sign only. For a limit "
            f"of ± on each part, vary {spread}."
        )


def _at_limits(design: Design, size: Shape, values: Values, target: Target, study: Study) -> _Row:
    """Return the conditions that the limits hold under, and the design that has them."""
    if not values:
        if target.study is not study:
            target.conditions((design, size), study)
        return {"band_ghz": None, "temperatures_c": None, "design_file": None}
    limited = design.with_values(values)
    goal = "a yield of {}" if isinstance(target, Yield) else "{} of the users served"
    remark = (
        f"Written by butlerkit budget, with {listed(values, len(values))} at the limit for "
        f"{goal.format(percent(target.share, 2).replace('.00', ''))} with size {size}."
    )
    conditions = target.conditions((limited, size), study)
    return conditions | {"design_file": edited_text(limited, remark)}
