"""The tables of `trade`."""

from collections.abc import Callable
from dataclasses import replace

from butlerkit._wording import listed
from butlerkit.report.candidates import difference_table
from butlerkit.report.tables import (
    Row,
    TextTable,
    brief,
    digits_apart,
    estimate,
    fixed,
    percent,
    plus_minus,
)
from butlerkit.studies.trade.view import TradeView, anyone_served, power_text, where


def tables(view: TradeView) -> list[TextTable]:
    best = [
        [*(brief(row[key]) for key in view.keys), f"{row[view.level_key]:g}", *_best_cells(row)]
        for row in view.best
    ]
    header = ["Size", "Served", "Below ideal", "Runner-up", "Lead, 95 %", "Verdict"]
    trials = view.data["options"]["trials"]
    title = f"Share of users served, with 95 % intervals over {trials} drops"
    note = (
        "A tie goes to the smallest size. Among several sizes, one may lead by luck, so a lead "
        "counts only if it is well beyond its 95 % interval."
        if any(row["tied_with"] and anyone_served(row) for row in view.best)
        else ""
    )
    return [
        _pivot(view, title, _served_cell, is_main=True),
        TextTable("Best size", [*view.keys, view.level_label, *header], best, note),
        *_candidate_tables(view),
        *_chain_table(view),
        *_best_pad_table(view),
        *_advice_table(view),
        *_front_table(view),
        *_cause_table(view),
        *_level_table(view),
        _pivot(view, "Uncoded bit error rate", _ber_cell, is_main=False),
        *_rate_table(view),
    ]


def _candidate_tables(view: TradeView) -> list[TextTable]:
    if not view.data["candidates"]:
        return []
    rows = [
        [
            *(brief(row[key]) for key in (*view.keys, "size")),
            _served_cell(row),
            *(("0", "") if row["behind_ci"] == [0, 0] else estimate(row, "behind", 1, 100)),
            "clearly behind" if not row["leads"] else "within the error" if row["behind"] else "",
        ]
        for row in view.data["ranking"]
    ]
    header = [*view.keys, "Size", "Served", "Points behind", "95 % interval", "Verdict"]
    title = f"The designs at {view.at_level}, each with the size that serves the most"
    return [TextTable(title, header, rows), difference_table(view.data)]


def _chain_table(view: TradeView) -> list[TextTable]:
    if not view.has_rates:
        return []
    rows = [
        [
            *(brief(row[key]) for key in (*view.keys, "size")),
            percent(row["served"]),
            _rate_cell(row),
            brief(row["pad_db"]),
            fixed(row["gain_spread_db"], 1),
            *(str(row[key]) for key in ("boards", "board_variants")),
        ]
        for best in view.at_reference_snr(view.best)
        for row in where(
            view.rows, **{k: best[k] for k in (*view.keys, view.level_key, "hardware")}
        )
    ]
    header = ["Size", "Served", "Rate", "Pad (dB)", "Gain spread (dB)", "Boards", "Variants"]
    note = (
        "The rate is in bit per symbol. The gain spread is how far apart gain control would set "
        "the chains for pilots and data, as a mean over drops."
    )
    return [
        TextTable(
            f"What each size gives and takes at {view.at_level}", [*view.keys, *header], rows, note
        )
    ]


def _rate_table(view: TradeView) -> list[TextTable]:
    title = "Rate in bit per symbol"
    return [_pivot(view, title, _rate_cell, is_main=False)] if view.has_rates else []


def _best_pad_table(view: TradeView) -> list[TextTable]:
    if not (view.chooses_pads and view.levels[1:] and any(row["pad_db"] for row in view.rows)):
        return []
    title = "The best pad in dB, chosen for each size and power apart"
    table = _pivot(view, title, lambda row: brief(row["pad_db"]), is_main=False)
    return [replace(table, brief=True)]


def _advice_table(view: TradeView) -> list[TextTable]:
    rows = [
        [
            *(brief(row[key]) for key in (*view.keys, "size", "pad_db")),
            *estimate(row, "gain", 1, 100),
        ]
        for row in view.data["pad_advice"]
    ]
    header = [*view.keys, "Size", "Pad (dB)", "Points", "95 % interval"]
    title = f"Users gained with another pad, at {view.at_level}"
    return [TextTable(title, header, rows)] if rows else []


def _rate_cell(row: Row) -> str:
    if row["rate_ci"][1] == "inf":  # one drop gives no interval
        return fixed(row["rate"])
    return " ±".join(plus_minus(row["rate"], row["rate_ci"][1] - row["rate"], 2))


def _served_cell(row: Row) -> str:
    """Give the interval's longer side: as ±, or as a bound where ± would pass 0 or 1."""
    served, (low, high) = row["served"], row["served_ci"]
    reach = max(served - low, high - served)
    if reach <= min(served, 1 - served):
        return " ±".join(plus_minus(served, reach, 3))
    digits = digits_apart(0, [reach], 3)
    bound = f"> {fixed(low, digits)}" if served - low == reach else f"< {fixed(high, digits)}"
    return f"{fixed(served, digits)} ({bound})"


def _ber_cell(row: Row) -> str:
    low, high = row["ber_ci"]
    if row["ber"] == 0:
        return f"< {high:.1e}"
    if high > 2 * row["ber"]:  # too skewed for ±, which would reach below zero
        return f"{row['ber']:.2e} (< {high:.1e})"
    reach = 100 * max(row["ber"] - low, high - row["ber"]) / row["ber"]
    return f"{row['ber']:.2e} ±{fixed(reach, digits_apart(0, [reach], 0))}%"


def _best_cells(row: Row) -> list[str]:
    if not anyone_served(row):
        return [*"–" * 5, "nobody is served"]
    return [
        str(row["size"]),
        *(fixed(row[key], 3) for key in ("served", "loss_against_ideal")),
        brief(row["runner_up"]),
        estimate(row, "lead", 3)[1] if row["lead_ci"] else "–",
        f"ties with {listed(row['tied_with'], 16)}"
        if row["tied_with"]
        else "clear"
        if row["runner_up"]
        else "",
    ]


def _pivot(view: TradeView, title: str, cell: Callable[[Row], str], *, is_main: bool) -> TextTable:
    beside: dict[str, Callable[[Row], str]] = {}
    if is_main and any(row["excess_loss_db"] is not None for row in view.rows):
        beside["Loss (dB)"] = lambda row: fixed(row["excess_loss_db"], 1)
    if is_main and any(row["power_w"] is not None for row in view.rows):
        beside["Power"] = lambda row: "–" if row["power_w"] is None else power_text(row)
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
    if not (view.fronts and view.keys):
        return []
    rows = [
        [
            *(brief(row[key]) for key in (*view.keys, "size")),
            power_text(row),
            _served_cell(row),
            "within the error" if row["within_error"] else "fewer",
        ]
        for front in view.fronts
        for row in front
    ]
    title = f"The front at {view.at_level}: options that no cheaper one matches"
    return [TextTable(title, [*view.keys, "Size", "Power", "Served", "Against the most"], rows)]


def _cause_table(view: TradeView) -> list[TextTable]:
    if not view.has_causes:
        return []
    first = view.data["causes"][0]
    rows = [[row["cause"], *estimate(row, "regained", 1, 100)] for row in view.data["causes"]]
    title = f"Users regained with one cause made ideal, for {view.option_name(first)}"
    note = f"At {view.at_level}, on {first['trials']} paired drops. "
    note += "Causes overlap, and need not add up."
    if any(row["within_error"] and float(row["regained_ci"][0]) > 0 for row in view.data["causes"]):
        note += " Among several causes, one may lead by luck, so a cause counts only if it is well "
        note += "beyond its 95 % interval."
    return [TextTable(title, ["Cause", "Points", "95 % interval"], rows, note)]


def _level_table(view: TradeView) -> list[TextTable]:
    if not (levels := view.data["levels"]):
        return []
    columns = {"users_dbm": "All users", "noise_dbm": "Noise", "jammer_dbm": "Jammer"}
    columns |= {"total_dbm": "Total", "quantisation_dbm": "ADC floor"}
    given = {"phase_noise_dbm": "Phase noise", "agc_limit_dbm": "AGC limit"}
    columns |= {key: name for key, name in given.items() if levels[-1][key] is not None}
    columns["p1db_dbm"] = "Input P1dB"
    rows = [
        [
            row["stage"],
            *("–" if row[key] == "-inf" else fixed(row[key], 1) for key in columns),
            fixed(None if row["p1db_dbm"] is None else row["p1db_dbm"] - row["total_dbm"], 1),
        ]
        for row in levels
    ]
    header = ["Stage", *columns.values()]
    title = f"Levels in dBm, for {view.option_name(levels[0])} at {view.at_level}"
    note = "Mean powers, as if nothing compressed. Peaks lie several dB above them. The ADC floor "
    note += "is the quantisation noise, which follows each beam's total."
    if "agc_limit_dbm" in columns:
        note += " A beam below the AGC limit cannot fill its ADC, and has the floor of one at it."
    same = {key: levels[0][key] for key in (*view.keys, view.level_key, "size")}
    if pad_db := where(view.rows, **same)[-1]["pad_db"]:
        note += f" The beams are behind the pad of {pad_db:g} dB."
    return [TextTable(title, [*header, "Headroom (dB)"], rows, note)]
