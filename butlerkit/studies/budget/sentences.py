"""The summary of `budget`."""

from collections.abc import Sequence
from itertools import groupby

from butlerkit._wording import listed
from butlerkit.design.sections import CouplerSection
from butlerkit.execution.statistics import FALSE_WINS
from butlerkit.report.tables import Row, digits_apart, percent, percent_estimate, unit
from butlerkit.studies.budget.view import (
    BudgetView,
    amount,
    bound,
    digits_of,
    has_no_margin,
    less_is_better,
    short,
    size_of,
)

CONFIDENCE = f"{percent(1 - FALSE_WINS)} confidence"
_MOST_TOLD = 3  # sets or swept values in the summary; the tables have all
_NEAR_SHARE = 0.1  # further from the target than this, it is drops that are lacking, not margin
_TIMID_SHARE = 0.05
# What `within_error` means beside each status that has a limit.
_REMARKS = {
    "all": "that is within the statistical error",
    "limited": "no value beyond the limit clearly misses the target, so it may be too strict",
}


def summary(view: BudgetView) -> str:
    parts = _joint(view) if view.is_joint else _single(view)
    return " ".join([*parts, *_on_top_of_files(view)])


def _joint(view: BudgetView) -> list[str]:
    failed = [row for row in view.data["sets"] if row["status"] == "none"]
    parts = [_set(view, row) for row in view.held[:1]]
    if others := view.held[1:]:
        parts.append(f"The tables also have limits for {listed(map(view.name, others), 4)}.")
    parts += [_no_set(view, row) for row in failed[:_MOST_TOLD]]
    if failed[_MOST_TOLD:]:
        parts.append(f"{len(failed) - _MOST_TOLD} more have no limits.")
    if view.held:
        parts.append(
            "Order by the limits together: a limit alone holds only while all other keys stay as "
            "designed."
        )
    return parts


def _set(view: BudgetView, row: Row) -> str:
    limits = view.like("limits", row, "shape")
    bounds = [f"{each['key']} {bound(each)}" for each in limits]
    text = f"{view.goal} with {view.name(row)}, these hold together: {listed(bounds, 8)}. "
    text += _check(view, row)
    if ends := [each["key"] for each in limits if each["together"] == each["worst_value"]]:
        text += f" The range searched ends the limit of {listed(ends)}, which may be looser still."
    return text


def _check(view: BudgetView, row: Row) -> str:
    share = "{} ({})".format(*percent_estimate(row, view.measure, 1))
    found = f"{share} pass" if view.is_yield else f"{share} of the users are served"
    text = f"On {row['trials']} fresh {view.draws} {found}, which meets the target with "
    text += f"{CONFIDENCE}."
    least = row[view.measure]
    if (unmasked := row[f"unmasked_{view.measure}"]) is not None:
        masking = [each for each in view.like("limits", row, "shape") if each["masks_others"]]
        best = listed(f"{each['key']} at {amount(each, each['best_value'], 4)}" for each in masking)
        text += (
            f" Better parts mask other errors less, but with {best} it is still met, at "
            f"{percent(unmasked, 1)}. If no part will be that good, a range without that value "
            "gives looser limits."
        )
        least = min(least, unmasked)
    if row["status"] == "limited" and row["at_least"] < least - _TIMID_SHARE:
        text += f" More {view.draws} would allow looser limits."
    return text


def _no_set(view: BudgetView, row: Row) -> str:
    most = percent(row[f"most_{view.measure}"], 1)
    found = f"{most} pass" if view.is_yield else f"{most} of the users are served{view.at_level}"
    keys = "every key" if view.is_joint else view.keys[0]
    text = f"S{view.name(row)[1:]} gets no checked limit: with {keys} at its best, {found}"
    if row["within_error"]:
        return (
            f"{text}, which the {view.draws} cannot prove to be above {view.target}. Gain margin "
            "elsewhere, lower the target, or run more trials."
        )
    return f"{text}, against a target of {view.target}. Gain margin elsewhere, or lower the target."


def _single(view: BudgetView) -> list[str]:
    points = [[*rows] for _, rows in groupby(view.data["rows"], view.swept)]
    parts = [
        f"With {view.settings(rows[0])}: " * bool(view.sweep_keys) + _alone(view, rows)
        for rows in points[:_MOST_TOLD]
    ]
    if points[_MOST_TOLD:]:
        parts.append(f"The table has {len(points) - _MOST_TOLD} more swept values.")
    if view.is_yield:
        parts += [
            f"For {view.name(row)}, order {bound(view.like('limits', row, 'shape')[0])}. "
            + _check(view, row)
            for row in view.held[:_MOST_TOLD]
        ]
        parts += [
            _no_set(view, row)
            for row in view.data["sets"]
            if row["status"] == "none" != view.like("rows", row, "shape")[0]["status"]
        ][:_MOST_TOLD]
    if any(row["limit"] is not None for row in view.data["rows"]):
        parts.append(
            "This holds only alone, with all other keys as designed. For limits that hold "
            "together, give --vary for each."
        )
    return parts


def _alone(view: BudgetView, rows: list[Row]) -> str:
    """Return the sentences that give one key's limits for all sizes."""
    key, ends = rows[0]["key"], (rows[0]["best_value"], rows[0]["worst_value"])
    sizes = {
        status: [r for r in rows if r["status"] == status and not has_no_margin(r)]
        for status in ("limited", "all", "none")
    }
    searched = f"from {ends[0]:g} to {ends[1]:g}{unit(key)}"
    goal, text = f"{view.goal},", ""
    if limits := [f"{_allowed(row)} for size {size_of(row)}" for row in sizes["limited"]]:
        text += f"{goal} {key} must be {', '.join(limits)}."
        text += "" if view.is_yield else _safe_values(sizes["limited"])
    for status, word in (("all", "every"), ("none", "no")):
        if names := [size_of(row) for row in sizes[status]]:
            text += f" {word.title()}" if text else f"{goal} {word}"
            text += f" value of {key} {searched} will do for size {', '.join(names)}."
    for row in filter(has_no_margin, rows):
        text += f" Size {size_of(row)}" if text else f"{goal} size {size_of(row)}"
        text += _no_margin(view, row)
    for status, remark in _REMARKS.items():
        if close := [size_of(row) for row in sizes[status] if row["within_error"]]:
            text += f" For size {', '.join(close)}, {remark}."
    if idle := [size_of(r) for r in rows if r["flat"] == sorted(ends)]:
        text += (
            f" For size {', '.join(idle)} the curve is flat {searched}: as far as "
            f"{view.data['trials']} {view.draws} can tell, {key} does not matter."
        )
    return text


def _on_top_of_files(view: BudgetView) -> list[str]:
    sections = dict.fromkeys(
        section
        for section, *names in (key.split(".") for key in view.keys)
        if names and names[0] in CouplerSection.model_fields
        if "file" in view.data["design"].get(section, ())
    )
    whose = "The values of [{}]" if view.is_joint else "These values"
    return [f"{whose.format(s)} come on top of what {s}.file already holds." for s in sections]


def _between(row: Row, ends: Sequence[float], least: int = 3) -> str:
    low, high = sorted(ends)
    digits = digits_apart(low, [high], least, "g")
    return f"from {short(low, digits)} to {amount(row, high, digits)}"


def _allowed(row: Row) -> str:
    if row["other_limit"] is not None:
        return _between(row, [row["limit"], row["other_limit"]], digits_of(row))
    word = "at most" if less_is_better(row) else "at least"
    return f"{word} {amount(row, row['limit'], digits_of(row))}"


def _safe_values(rows: list[Row]) -> str:
    ends = [
        f"{'no value' if end is None else amount(row, end, digits_of(row))} for size {size_of(row)}"
        for row in rows
        if row["other_limit"] is None
        and (end := row["limit_ci"][not less_is_better(row)]) != row["limit"]
    ]
    return f" Allowing for the statistical error leaves {', '.join(ends)}." if ends else ""


def _no_margin(view: BudgetView, row: Row) -> str:
    """Return the words that follow a size's name to say that it has no margin."""
    measure, key = view.measure, row["key"]
    top = max(view.like("curves", row, "shape", "key"), key=lambda point: point[measure])
    best = "at best it {} {} ({})".format(
        "yields" if view.is_yield else "serves", *percent_estimate(top, measure)
    )
    if abs(top[measure] - view.data["target"]) > _NEAR_SHARE:
        return (
            f" gets no limit on {key}: {best}, and {view.data['trials']} {view.draws} are too few "
            "to tell that from the target. Run more trials."
        )
    text = (
        f" has no margin, so {key} gets no limit: {best}, which is too near the target to tell "
        "whether it is met."
    )
    if row["flat"] and row["flat"] != sorted((row["best_value"], row["worst_value"])):
        text += f" The curve is flat {_between(row, row['flat'])}."
    if row["missed_at"] is not None:
        text += f" At {amount(row, row['missed_at'], 3)} the target is clearly missed."
    return f"{text} Gain margin elsewhere, lower the target, or run more trials."
