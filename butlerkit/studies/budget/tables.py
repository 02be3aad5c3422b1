"""The tables of `budget`."""

from dataclasses import replace

from butlerkit.report.tables import Row, TextTable, conditions, fixed, percent, percent_estimate
from butlerkit.studies.budget import supplier
from butlerkit.studies.budget.sentences import CONFIDENCE
from butlerkit.studies.budget.view import (
    BudgetView,
    amount,
    digits_of,
    has_no_margin,
    less_is_better,
    short,
    size_of,
)

_MOST_PAGES = 8  # for a supplier in the report; each set has a file of its own


def tables(view: BudgetView) -> list[TextTable]:
    alone = [replace(_alone(view, key), brief=not view.is_joint) for key in view.keys]
    pages = [supplier.limit_table(view, row) for row in view.held[:_MOST_PAGES]]
    if view.is_joint:
        return [_together(view), _checks(view), *pages, *alone]
    return [*alone, *([_checks(view)] if view.is_yield else []), *pages]


def _together(view: BudgetView) -> TextTable:
    is_weighted = len({row["weight"] for row in view.data["limits"]}) > 1
    has_lines = view.is_yield and len(view.data["design"]["spec"]) > 1
    rows = [
        [
            *view.swept(row),
            size_of(row),
            row["key"],
            *([f"{row['weight']:g}"] if is_weighted else []),
            "perfect" if row["designed"] == "inf" else amount(row, row["designed"], 4),
            _signed(row, "alone", 3),
            _signed(row, "together", 12),
            *([row["limited_by"] or ""] if has_lines else []),
        ]
        for row in view.data["limits"]
    ]
    header = [*view.sweep_keys, "Size", "Key", *["Weight"] * is_weighted, "As designed", "Alone"]
    header += ["Together", *["Limited by"] * has_lines]
    note = (
        "Alone, the target is met with even odds while all other keys are as designed. A dash "
        "means that no value meets it, and a star marks the end of the range searched."
    )
    return TextTable("Limits", header, rows, note)


def _signed(row: Row, column: str, digits: int) -> str:
    if (value := row[column]) is None:
        return "–"
    star = "*" if value == row["worst_value"] else ""
    return f"{'≤' if less_is_better(row) else '≥'} {amount(row, value, digits)}{star}"


def _checks(view: BudgetView) -> TextTable:
    def checked(row: Row) -> list[str]:
        if row["trials"] is None:
            return ["no limits", "–", "–", "–"]
        share, ends = percent_estimate(row, view.measure, 1)
        return [share, ends, percent(row["at_least"], 1), str(row["trials"])]

    rows = [
        [*view.swept(row), size_of(row), percent(row[f"most_{view.measure}"], 1), *checked(row)]
        for row in view.data["sets"]
    ]
    header = [*view.sweep_keys, "Size", "At the best values", "At the limits", "95 % interval"]
    header += ["At least", f"Fresh {view.draws}"]
    title = "Yield" if view.is_yield else f"Users served{view.at_level}"
    note = f"At least: the lower bound with {CONFIDENCE}. The target is {view.target}."
    return TextTable(title, header, rows, note)


def _alone(view: BudgetView, key: str) -> TextTable:
    rivalry = [] if view.is_yield else ["Against the next smaller size"]
    rows = [
        [*view.swept(row), size_of(row), _limit_cell(row), fixed(row[f"most_{view.measure}"])]
        + [_against(row)] * len(rivalry)
        for row in view.data["rows"]
        if row["key"] == key
    ]
    header = [*view.sweep_keys, "Size", "Limit (95 % interval)", f"{view.measure.title()} at best"]
    title = f"Budget for {key}{' alone' if view.is_joint else ''}"
    note = f"From {view.data['trials']} {view.draws} {_judged(view)}. A question mark is an end "
    return TextTable(title, header + rivalry, rows, f"{note}beyond the range searched.")


def _judged(view: BudgetView) -> str:
    design = view.data["design"]
    if view.is_yield:
        is_swept = {"band_ghz", "center_ghz"} & {*view.sweep_keys, *view.keys}
        band = "the band" if is_swept else conditions(design.get("band_ghz"), [])
        return f"against [spec], {f'over {band}' if band else 'at the centre frequency'}"
    subcarriers = design["link"].get("subcarriers", 1)
    band = "at one frequency" if subcarriers == 1 else f"on {subcarriers} subcarriers"
    return f"{band}; [spec] plays no part"


def _with_interval(row: Row, key: str) -> str:
    value, low, high = (
        "?" if each is None else short(each, digits_of(row, key))
        for each in (row[key], *row[f"{key}_ci"])
    )
    return f"{value} ({low} to {high})"


def _limit_cell(row: Row) -> str:
    if has_no_margin(row):
        return "no clear margin"
    if row["status"] != "limited":
        return f"{'every' if row['status'] == 'all' else 'no'} value meets it"
    cell = _with_interval(row, "limit") if row["limit_ci"] else short(row["limit"])
    if row["within_error"] and row["limit"] in (row["limit_ci"] or ()):
        cell = f"{short(row['limit'])}, or looser"
    other = row["other_limit"]
    return cell if other is None else f"{cell}; other side {short(other, digits_of(row))}"


def _against(row: Row) -> str:
    if row["beats"] in ("below", "above"):
        strictly = "" if isinstance(row["break_even"], float) else "at or "
        value = _with_interval(row, "break_even")
        return f"beats {size_of(row, 'against_shape')} {strictly}{row['beats']} {value}"
    words = {
        "always": "never clearly loses to",
        "never": "never clearly beats",
        "tie": "cannot be told from",
    }
    return f"{words[row['beats']]} {size_of(row, 'against_shape')}" if row["beats"] else ""
