"""The sentences and tables of `trade`."""

from collections.abc import Callable
from itertools import groupby

from butlerkit.link.transforms import transform_name
from butlerkit.report.tables import Row, TextTable, brief, fixed, percent, percent_span, span
from butlerkit.report.trade_view import TradeView, where


def summary(view: TradeView) -> str:
    best = view.at_headline(view.best)
    verdict = _sweep_verdict(view, best) if view.keys else _verdict(view, best[0])
    return " ".join(filter(None, [verdict, _cost(view), _reason(view)]))


def _verdict(view: TradeView, row: Row) -> str:
    if row["served"] == 0:
        return f"At {view.at_level} no size serves any user, so none is best."
    (own,) = where(view.at_headline(view.rows), size=row["size"], hardware=row["hardware"])
    ideal = "of the ideal slicers, size" if row["hardware"] == "ideal" else "size"
    text = (
        f"At {view.at_level}, {ideal} {row['size']} is best: it serves "
        f"{percent(row['served'])} of the users ({percent_span(own['served_ci'])})"
    )
    if row["hardware"] == "design":
        loss = row["loss_against_ideal"]
        text += (
            f", {abs(100 * loss):.1f} points {'fewer' if loss >= 0 else 'more'} than "
            f"{_ideal_name(view)} of that size"
        )
    if row["runner_up"] is None:
        return text + "."
    verdict = "within" if row["within_error"] else "beyond"
    return (
        f"{text}. The runner-up, size {row['runner_up']}, is {100 * row['lead']:.1f} points "
        f"behind, which is {verdict} the statistical error."
    )


def _ideal_name(view: TradeView) -> str:
    design = view.data["design"]
    transform, topology = design["link"]["transform"], design["matrix"]["topology"]
    if (transform, topology) in (("dft", "butler"), ("hadamard", "hadamard")):
        return "the ideal slicer"
    return f"a lossless slicer with {transform_name(transform)}"


def _sweep_verdict(view: TradeView, best: list[Row]) -> str:
    stretches = []
    for size, run in groupby(best, lambda row: row["size"] if row["served"] else None):
        first, *others = map(view.point_name, run)
        is_range = len(others) > (1 if view.sweeps_one_number else 3)
        values = (
            f"from {first} to {others[-1]}" if is_range else f"at {' and '.join([first, *others])}"
        )
        stretches.append(f"{f'size {size} is best' if size else 'nobody is served'} {values}")
    close = sum(bool(row["within_error"] and row["served"]) for row in best)
    text = (
        f"At {view.at_level}, over {', '.join(view.keys)}: "
        f"{'; '.join(stretches if len(stretches) <= 6 else [*stretches[:5], '…'])}."
    )
    if any(row["runner_up"] for row in best):
        text += f" The runner-up is within the statistical error at {close} of {len(best)} values."
    return text


def _cost(view: TradeView) -> str:
    front = view.data["front"]
    if not front or not front[-1]["served"]:
        return ""
    most, cheapest = front[-1], next(row for row in front if row["within_error"])
    if not view.keys:
        return f"The receiver takes {_watts(most)} at every size, since a matrix is passive."
    text = f"The most users, {percent(most['served'])}, are reached by {view.option_name(most)}"
    text += f" for {_watts(most)}"
    if cheapest is most:
        return f"{text}, which is also the cheapest option within the statistical error of that."
    return (
        f"{text}; the cheapest option within the statistical error of that is "
        f"{view.option_name(cheapest)}, with {percent(cheapest['served'])} for {_watts(cheapest)}."
    )


def _reason(view: TradeView) -> str:
    if not view.has_causes:
        return ""
    causes = view.data["causes"]
    name = view.option_name(causes[0])
    clear = [row for row in causes if row["regained_ci"][0] > 0]
    if not clear:
        return f"No one cause clearly costs {name} any users."
    first, *others = clear
    text = (
        f"S{name[1:]} loses most to {first['cause']}: {100 * first['regained']:.1f} points "
        f"({_points_span(first)})"
    )
    if others:
        text += f", and then {100 * others[0]['regained']:.1f} to {others[0]['cause']}"
    return text + "."


def _watts(row: Row) -> str:
    watts = row["power_w"]
    return (
        f"{watts:,.0f} W" if isinstance(watts, float) and watts >= 100 else f"{brief(watts, 3)} W"
    )


def _points_span(row: Row) -> str:
    return span([100 * end for end in row["regained_ci"]], 1)


def tables(view: TradeView) -> list[TextTable]:
    best = [
        [*(brief(row[key]) for key in view.keys), f"{row[view.level_key]:g}", *_best_cells(row)]
        for row in view.best
    ]
    header = ["Size", "Served", "Below ideal", "Runner-up", "Lead, 95 %", "Verdict"]
    trials = view.data["options"]["trials"]
    title = f"Share of users served, with 95 % intervals over {trials} drops"
    return [
        _pivot(view, title, _served_cell, is_main=True),
        TextTable("Best size", [*view.keys, view.level_label, *header], best),
        *_front_table(view),
        *_cause_table(view),
        *_level_table(view),
        _pivot(view, "Uncoded bit error rate", _ber_cell, is_main=False),
    ]


def _served_cell(row: Row) -> str:
    reach = max(row["served"] - row["served_ci"][0], row["served_ci"][1] - row["served"])
    return f"{row['served']:.3f} ±{reach:.3f}"


def _ber_cell(row: Row) -> str:
    low, high = row["ber_ci"]
    if row["ber"] == 0:
        return f"< {high:.1e}"
    if high > 2 * row["ber"]:  # too skewed for ±, which would reach below zero
        return f"{row['ber']:.2e} (< {high:.1e})"
    return f"{row['ber']:.2e} ±{max(row['ber'] - low, high - row['ber']) / row['ber']:.0%}"


def _best_cells(row: Row) -> list[str]:
    if not row["served"]:
        return [*"–" * 5, "nobody is served"]
    return [
        str(row["size"]),
        *(fixed(row[key], 3) for key in ("served", "loss_against_ideal")),
        brief(row["runner_up"]),
        span(row["lead_ci"], 3) if row["lead_ci"] else "–",
        {True: "too close to call", False: "clear", None: ""}[row["within_error"]],
    ]


def _pivot(view: TradeView, title: str, cell: Callable[[Row], str], *, is_main: bool) -> TextTable:
    beside: dict[str, Callable[[Row], str]] = {}
    if is_main and any(row["excess_loss_db"] is not None for row in view.rows):
        beside["Loss (dB)"] = lambda row: fixed(row["excess_loss_db"], 1)
    if is_main and any(row["power_w"] is not None for row in view.rows):
        beside["Power"] = lambda row: "–" if row["power_w"] is None else _watts(row)
    lines: dict[tuple[str, ...], list[str]] = {}
    for row in view.rows:
        name = [brief(row[key]) for key in (*view.keys, "size", "hardware")]
        lines.setdefault((*name, *(show(row) for show in beside.values())), []).append(cell(row))
    levels = [f"{level:g} {view.unit}" for level in view.levels]
    rows = [[*name, *cells[-len(levels) :]] for name, cells in lines.items()]
    note = "Loss is the matrix's excess loss, without the shifters that rotate its beams."
    header = [*view.keys, "Size", "Hardware", *beside, *levels]
    return TextTable(title, header, rows, note if "Loss (dB)" in beside else "", is_main)


def _front_table(view: TradeView) -> list[TextTable]:
    front = view.data["front"]
    if not (front and view.keys):
        return []
    rows = [
        [
            *(brief(row[key]) for key in (*view.keys, "size")),
            _watts(row),
            _served_cell(row),
            "the most"
            if row is front[-1]
            else "within the error"
            if row["within_error"]
            else "fewer",
        ]
        for row in front
    ]
    title = f"The front at {view.at_level}: options that no cheaper one matches"
    return [TextTable(title, [*view.keys, "Size", "Power", "Served", "Against the most"], rows)]


def _cause_table(view: TradeView) -> list[TextTable]:
    if not view.has_causes:
        return []
    first = view.data["causes"][0]
    rows = [
        [row["cause"], fixed(100 * row["regained"], 1), _points_span(row)]
        for row in view.data["causes"]
    ]
    title = f"Users regained with one cause made ideal, for {view.option_name(first)}"
    note = f"At {view.at_level}, on {first['trials']} paired drops. "
    note += "Causes overlap, and need not add up."
    return [TextTable(title, ["Cause", "Points", "95 % interval"], rows, note)]


def _level_table(view: TradeView) -> list[TextTable]:
    if not (levels := view.data["levels"]):
        return []
    keys = ("users_dbm", "noise_dbm", "jammer_dbm", "total_dbm", "p1db_dbm")
    rows = [
        [
            row["stage"],
            *("–" if row[key] == "-inf" else fixed(row[key], 1) for key in keys),
            fixed(None if row["p1db_dbm"] is None else row["p1db_dbm"] - row["total_dbm"], 1),
        ]
        for row in levels
    ]
    header = ["Stage", "All users", "Noise", "Jammer", "Total", "Input P1dB", "Headroom (dB)"]
    title = f"Levels in dBm, for {view.option_name(levels[0])} at {view.at_level}"
    note = "Mean powers, as if nothing compressed. Peaks lie several dB above them."
    return [TextTable(title, header, rows, note)]
