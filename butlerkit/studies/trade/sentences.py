"""The summary of `trade`."""

from itertools import groupby

from butlerkit._wording import listed
from butlerkit.link.slicer import transform_name
from butlerkit.report.candidates import lead_text, unfair_text
from butlerkit.report.tables import (
    Row,
    estimate,
    percent,
    percent_estimate,
)
from butlerkit.studies.trade.view import TradeView, anyone_served, power_text, tied_sizes

_MOST_FRONTS = _MOST_NAMED = 3  # in the summary; the tables have all

_WIDE_TIE = 0.05  # of the users


def summary(view: TradeView) -> str:
    best = view.at_reference_snr(view.best)
    verdict = _sweep_verdict(view, best) if view.keys else _verdict(view, best[0])
    verdict = _candidate_verdict(view) if view.data["candidates"] else verdict
    costs = [_cost(view, front) for front in view.fronts[:_MOST_FRONTS]]
    boards = "" if view.keys and view.fronts else _boards(view, view.at_point(best)[0])
    parts = [verdict, _pad_advice(view), _by_rate(view, best), *costs, boards, _reason(view)]
    return " ".join(filter(None, parts))


def _candidate_verdict(view: TradeView) -> str:
    groups: dict[str, list[Row]] = {}
    for row in view.data["ranking"]:
        keys = view.data["sweep_keys"]
        groups.setdefault(f" with {view.settings(row, keys)}" if keys else "", []).append(row)
    parts = [
        f"At {view.at_level}{where}, {lead_text(rows, 'served', 'users served', sizes=True)}"
        for where, rows in [*groups.items()][:_MOST_NAMED]
    ] or ["No design builds any of these sizes, so none can be ranked."]
    more = [f"The table has {len(groups) - _MOST_NAMED} more."] * (len(groups) > _MOST_NAMED)
    return " ".join([*unfair_text(view.data), *parts, *more])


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
        return f"The receiver takes {power_text(most)} at every size, since a matrix is passive."
    lead = f"With {view.settings(most, view.conditions)}, the" if view.conditions else "The"
    choices = [key for key in view.keys if key not in view.conditions]

    def option(row: Row) -> str:
        share = f"{percent(row['served'])} for {power_text(row)}"
        share += f", with {_board_count(row)}" if row["boards"] else ""
        return f"size {row['size']} with {view.settings(row, choices)} ({share})"

    text = f"{lead} cheapest option within the statistical error of the most users is "
    text += option(cheapest)
    ties = [] if cheapest is most else [option(most)]
    if equals := cheapest["equals"]:
        ties.append(f"{equals} other{'s' if equals > 1 else ''} of the same power")
    text = f"{text}; it ties with {', and with '.join(ties)}." if ties else f"{text}."
    is_wide = most["served"] - cheapest["served"] > _WIDE_TIE
    return f"{text} That tie is wide, so run more trials to decide." if is_wide else text


def _reason(view: TradeView) -> str:
    if not view.has_causes:
        return ""
    causes = view.data["causes"]
    name = view.option_name(causes[0])
    clear = [row for row in causes if not row["within_error"]]
    if not clear:
        return (
            f"No one cause clearly costs {name} any users. Thermal noise is not among the causes, "
            "so see whether a higher SNR serves more."
        )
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
