"""The sentences and tables of `trade`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from butlerkit._wording import listed
from butlerkit.antennas.shapes import Shape
from butlerkit.design.schema import is_condition
from butlerkit.link.slicer import transform_name
from butlerkit.report.tables import (
    Row,
    TextTable,
    brief,
    digits_apart,
    estimate,
    fixed,
    percent,
    percent_estimate,
    plus_minus,
)

SIZED_TABLES = ("rows", "best", "causes", "levels", "front", "spectrum", "pad_advice")
_USUAL_SNR_DB = 25.0
_MOST_FRONTS = _MOST_NAMED = 3  # in the summary; the tables have all


def anyone_served(best: Row) -> bool:
    """Whether any size serves a user. The best may serve none, if it ties with one that does."""
    return bool(best["served"] or best["lead"])


def tied_sizes(best: Row) -> list[Shape]:
    return sorted([best["size"], *best["tied_with"]])


def reference_snr_index(snr_db: Sequence[float]) -> int:
    """Which of the first design's SNRs the verdict is given at."""
    return min(range(len(snr_db)), key=lambda place: abs(snr_db[place] - _USUAL_SNR_DB))


def distinct(rows: Iterable[Row], key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def where(rows: Iterable[Row], **values: Any) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in values.items())]


def _with_shapes(row: Row) -> Row:
    """Put shapes, which tell equal counts apart, in place of a row's sizes."""
    shapes: dict[str, Any] = {"size": Shape.of(row["shape"])}
    if "tied_with" in row:
        shapes["tied_with"] = [*map(Shape.of, row["tied_with_shapes"])]
        for key in ("runner_up", "rate_leader"):
            shapes[key] = row[f"{key}_shape"] and Shape.of(row[f"{key}_shape"])
    return {**row, **shapes}


class TradeView:
    """A level is the users' power as it was asked for: an SNR, or dBm. A size is a `Shape`."""

    def __init__(self, data: Mapping[str, Any]) -> None:
        self.data = data = {
            **data,
            **{name: [*map(_with_shapes, data[name])] for name in SIZED_TABLES},
        }
        self.rows: list[Row] = data["rows"]
        self.best: list[Row] = data["best"]
        self.keys: list[str] = data["sweep_keys"]
        self.conditions = [key for key in self.keys if is_condition(key)]
        # The swept values that are shown in detail.
        self.point: Row = next((row for row in data["front"] if row["within_error"]), self.rows[0])
        in_dbm = data["options"].get("user_dbm") is not None
        self.level_key, self.unit = ("user_dbm", "dBm") if in_dbm else ("snr_db", "dB")
        self.level_label = "User (dBm)" if in_dbm else "SNR (dB)"
        self.levels: list[float] = list(data["options"][self.level_key])
        first = self.best[: len(self.levels)]
        self.level = self.levels[reference_snr_index([row["snr_db"] for row in first])]
        self.at_level = f"{self.level:g} {'dBm per user' if in_dbm else 'dB SNR'}"

    def at_reference_snr(self, rows: Iterable[Row]) -> list[Row]:
        return where(rows, **{self.level_key: self.level})

    def at_point(self, rows: Iterable[Row]) -> list[Row]:
        return where(rows, **{key: self.point[key] for key in self.keys})

    def row_of(self, best: Row, size: Shape | None = None) -> Row:
        """The row of the best size, or of one of its rivals."""
        same = {key: best[key] for key in (*self.keys, self.level_key, "hardware")}
        return where(self.rows, size=size or best["size"], **same)[0]

    def point_name(self, row: Row) -> str:
        return ", ".join(brief(row[key]) for key in self.keys)

    def settings(self, row: Row, keys: Sequence[str] = ()) -> str:
        return ", ".join(f"{key} = {brief(row[key])}" for key in keys or self.keys)

    def option_name(self, row: Row) -> str:
        return f"size {row['size']}" + (f" with {self.settings(row)}" if self.keys else "")

    @property
    def fronts(self) -> list[list[Row]]:
        """One for each combination of the swept conditions. Conditions alone make none."""
        if self.keys and self.keys == self.conditions:
            return []
        runs = groupby(self.data["front"], lambda row: [row[key] for key in self.conditions])
        fronts = ([*rows] for _, rows in runs)
        return [front for front in fronts if any(row["within_error"] for row in front)]

    @property
    def sweeps_one_number(self) -> bool:
        key, *others = self.keys
        return not others and all(isinstance(row[key], int | float) for row in self.best)

    @property
    def has_rates(self) -> bool:
        """A result that an earlier version saved has none."""
        return self.rows[0]["rate"] is not None

    @property
    def chooses_pads(self) -> bool:
        own = self.data["design"]["front_end"].get("pad_db")
        return any(row.get("front_end.pad_db", own) == "best" for row in self.best)

    @property
    def has_causes(self) -> bool:
        """Whether making anything ideal changed a drop."""
        return any(row["regained_ci"] != [0, 0] for row in self.data["causes"])


def summary(view: TradeView) -> str:
    best = view.at_reference_snr(view.best)
    verdict = _sweep_verdict(view, best) if view.keys else _verdict(view, best[0])
    costs = [_cost(view, front) for front in view.fronts[:_MOST_FRONTS]]
    boards = "" if view.keys and view.fronts else _boards(view, view.at_point(best)[0])
    parts = [verdict, _pad_advice(view), _by_rate(view, best), *costs, boards, _reason(view)]
    return " ".join(filter(None, parts))


def _pad_advice(view: TradeView) -> str:
    if not (advice := view.data["pad_advice"]):
        return ""
    gains = [
        "{} would gain {} points ({}) with {}".format(
            view.option_name(row), *estimate(row, "gain", 1, 100), _pad(row)
        )
        for row in advice[:_MOST_NAMED]
    ]
    more = "; the table has more" if advice[_MOST_NAMED:] else ""
    return (
        f"Not every size is at its best: {'; '.join(gains)}{more}. For a fair verdict, set "
        'front_end.pad_db = "best".'
    )


def _pad(row: Row) -> str:
    return f"a pad of {row['pad_db']:g} dB" if row["pad_db"] else "no pad"


def _by_rate(view: TradeView, best: list[Row]) -> str:
    """Say where the rate would choose another size than the share served does."""
    leads = [
        f"{view.option_name(view.row_of(row, row['rate_leader']))} is clearly ahead, with "
        f"{view.row_of(row, row['rate_leader'])['rate']:.2f} bit per symbol against "
        f"{row['rate']:.2f} for size {row['size']}"
        for row in best
        if row["rate_leader"]
    ]
    more = f"; and so at {len(leads) - _MOST_NAMED} more" if leads[_MOST_NAMED:] else ""
    opening = "The rate disagrees:" if any(map(anyone_served, best)) else "In rate,"
    return f"{opening} {'; '.join(leads[:_MOST_NAMED])}{more}." if leads else ""


def _boards(view: TradeView, best: Row) -> str:
    """Say what the best size takes to build, or that nothing need be built."""
    row = view.row_of(best)
    if not anyone_served(best) or row["boards"] is None:
        return ""
    if not row["boards"]:
        if view.keys or not best["runner_up"] or view.data["pad_advice"] or best["rate_leader"]:
            return ""
        return (
            "These drops do not show that a matrix pays."
            if best["tied_with"]
            else "A matrix does not pay here."
        )
    return f"S{view.option_name(row)[1:]} takes {_board_count(row)}."


def _board_count(row: Row) -> str:
    boards, variants = row["boards"], row["board_variants"]
    if boards < 2:
        return "one board" if boards else "no boards"
    return f"{boards} boards{f' in {variants} variants' if variants > 1 else ', all alike'}"


def _verdict(view: TradeView, row: Row) -> str:
    if not anyone_served(row):
        return f"At {view.at_level} no size serves any user, so none is best."
    own = view.row_of(row)
    text = f"At {view.at_level}, {'of the ideal slicers, ' if row['hardware'] == 'ideal' else ''}"
    if row["tied_with"]:
        text += (
            f"sizes {listed(tied_sizes(row), 16)} tie within the statistical error, and a tie goes "
            f"to the smallest. Size {row['size']}"
        )
    else:
        text += f"size {row['size']} is best: it"
    text += " serves {} of the users ({})".format(*percent_estimate(own, "served"))
    text += f" with {_pad(own)}" if any(each["pad_db"] for each in view.rows) else ""
    if row["hardware"] == "design":
        loss, (low, high) = row["loss_against_ideal"], map(float, row["loss_against_ideal_ci"])
        gap = f"{abs(100 * loss):.1f} points {'fewer' if loss >= 0 else 'more'} than"
        gap = "within the statistical error of" if low <= 0 <= high else gap
        text += f", {gap} {_ideal_name(view)} of that size"
    if row["runner_up"] is None:
        return text + "."
    if row["tied_with"]:
        lead, ends = estimate(_reversed_lead(row), "lead", 1, 100)
        return (
            f"{text}. Size {row['runner_up']} would gain {lead} points ({ends}) over it; if that "
            "could matter, run more trials."
        )
    return (
        f"{text}. The runner-up, size {row['runner_up']}, is {100 * row['lead']:.1f} points "
        "behind, which is beyond the statistical error."
    )


def _reversed_lead(row: Row) -> Row:
    return {"lead": -row["lead"], "lead_ci": [-end for end in reversed(row["lead_ci"])]}


def _ideal_name(view: TradeView) -> str:
    design = view.data["design"]
    transform, topology = design["link"]["transform"], design["matrix"]["topology"]
    if (transform, topology) in (("dft", "butler"), ("hadamard", "hadamard")):
        return "the ideal slicer"
    return f"a lossless slicer with {transform_name(transform)}"


def _outcome(best: Row) -> str:
    if not anyone_served(best):
        return "nobody is served"
    size, *larger = tied_sizes(best)
    return f"size {size} ties with {listed(larger, 16)}" if larger else f"size {size} is best"


def _sweep_verdict(view: TradeView, best: list[Row]) -> str:
    stretches = []
    for outcome, run in groupby(best, _outcome):
        first, *others = map(view.point_name, run)
        is_range = len(others) > (1 if view.sweeps_one_number else 3)
        values = (
            f"from {first} to {others[-1]}" if is_range else f"at {' and '.join([first, *others])}"
        )
        stretches.append(f"{outcome} {values}")
    text = (
        f"At {view.at_level}, over {', '.join(view.keys)}: "
        f"{'; '.join(stretches if len(stretches) <= 6 else [*stretches[:5], '…'])}."
    )
    if any(row["tied_with"] and anyone_served(row) for row in best):
        text += " A tie is within the statistical error, and goes to the smallest size."
    if view.conditions:
        text += (
            f" No value of {' or '.join(view.conditions)} is best, since it changes what is asked "
            "of the hardware."
        )
    return text


def _cost(view: TradeView, front: list[Row]) -> str:
    most = max(front, key=lambda row: row["served"])
    cheapest = next(row for row in front if row["within_error"])
    if not most["served"]:
        return ""
    if not view.keys:
        return f"The receiver takes {_watts(most)} at every size, since a matrix is passive."
    lead = f"With {view.settings(most, view.conditions)}, the" if view.conditions else "The"
    choices = [key for key in view.keys if key not in view.conditions]

    def option(row: Row) -> str:
        share = f"{percent(row['served'])} for {_watts(row)}"
        share += f", with {_board_count(row)}" if row["boards"] else ""
        return f"size {row['size']} with {view.settings(row, choices)} ({share})"

    text = f"{lead} cheapest option within the statistical error of the most users is "
    text += option(cheapest)
    ties = [] if cheapest is most else [option(most)]
    if equals := cheapest["equals"]:
        ties.append(f"{equals} other{'s' if equals > 1 else ''} of the same power")
    return f"{text}; it ties with {', and with '.join(ties)}." if ties else f"{text}."


def _reason(view: TradeView) -> str:
    if not view.has_causes:
        return ""
    causes = view.data["causes"]
    name = view.option_name(causes[0])
    clear = [row for row in causes if not row["within_error"]]
    if not clear:
        return f"No one cause clearly costs {name} any users."
    first, *others = clear
    points = "{} points ({})".format(*estimate(first, "regained", 1, 100))
    if [row for row in causes if row["leads"]] == [first]:
        text = f"S{name[1:]} loses most to {first['cause']}: {points}."
    else:
        tied = listed(row["cause"] for row in causes if row["leads"] and row is not first)
        text = f"S{name[1:]} loses {points} to {first['cause']}, which ties with {tied}."
        others = [row for row in others if not row["leads"]]
    if others:
        rest = (f"{100 * row['regained']:.1f} to {row['cause']}" for row in others)
        text += f" It also loses {listed(rest)}."
    return text


def _watts(row: Row) -> str:
    watts = row["power_w"]
    return (
        f"{watts:,.0f} W" if isinstance(watts, float) and watts >= 100 else f"{brief(watts, 3)} W"
    )


def tables(view: TradeView) -> list[TextTable]:
    best = [
        [*(brief(row[key]) for key in view.keys), f"{row[view.level_key]:g}", *_best_cells(row)]
        for row in view.best
    ]
    header = ["Size", "Served", "Below ideal", "Runner-up", "Lead, 95 %", "Verdict"]
    trials = view.data["options"]["trials"]
    title = f"Share of users served, with 95 % intervals over {trials} drops"
    note = (
        "A tie goes to the smallest size. To be clear, a lead must be beyond chance for the "
        "luckiest of all sizes, which takes more than its 95 % interval."
        if any(row["tied_with"] and anyone_served(row) for row in view.best)
        else ""
    )
    return [
        _pivot(view, title, _served_cell, is_main=True),
        TextTable("Best size", [*view.keys, view.level_label, *header], best, note),
        *_chain_table(view),
        *_best_pad_table(view),
        *_advice_table(view),
        *_front_table(view),
        *_cause_table(view),
        *_level_table(view),
        _pivot(view, "Uncoded bit error rate", _ber_cell, is_main=False),
        *_rate_table(view),
    ]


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
    reach = max(row["served"] - row["served_ci"][0], row["served_ci"][1] - row["served"])
    return " ±".join(plus_minus(row["served"], reach, 3))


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
    if not (view.fronts and view.keys):
        return []
    rows = [
        [
            *(brief(row[key]) for key in (*view.keys, "size")),
            _watts(row),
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
        note += " To be clear, a cause must be beyond chance for the luckiest of all causes, which "
        note += "takes more than its 95 % interval."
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
