"""The plots of `trade` that explain a result: its causes, its levels and its watts."""

from functools import partial

import numpy as np

from butlerkit.report.plotting import BLUE, GREY, RED, Axes, Plot, color, finish, literal
from butlerkit.report.trade_view import TradeView, distinct, where

_MOST_NAMES = 12


def receiver_plots(view: TradeView) -> dict[str, Plot]:
    plots, data = {}, view.data
    if view.has_causes:
        plots["causes"] = Plot(
            f"Users regained with one cause made ideal, for {view.option_name(data['causes'][0])} "
            f"at {view.at_level}, with 95 % intervals.",
            partial(_causes, view),
        )
    if view.fronts:
        held = f" At {view.settings(view.point, view.conditions)}." if view.conditions else ""
        plots["power"] = Plot(
            f"Users served at {view.at_level} against the receiver's power. No cheaper option "
            f"matches one on the front.{held}",
            partial(_power, view),
        )
    if data["levels"]:
        plots["levels"] = Plot(
            f"Mean levels for {view.option_name(data['levels'][0])} at {view.at_level}, as if "
            "nothing compressed. Each P1dB stands at its amplifier's input.",
            partial(_levels, view),
        )
    return plots


def _causes(view: TradeView, ax: Axes) -> None:
    rows = view.data["causes"]
    places = range(len(rows))
    points = [100 * row["regained"] for row in rows]
    low, high = 100 * np.array([row["regained_ci"] for row in rows]).T
    shades = ["#bbbbbb" if row["within_error"] else BLUE for row in rows]
    ax.barh(places, points, 0.6, color=shades, zorder=2)
    ax.hlines(places, low, high, color="black", linewidth=1.2, zorder=3)
    for place, value, end in zip(places, points, high, strict=True):
        ax.text(max(end, 0), place, f"  {round(value, 1) + 0.0:.1f}", va="center", fontsize=9)
    ax.set_yticks(places, [row["cause"] for row in rows])
    ax.set_xlim(1.1 * min(low.min(), 0), 1.15 * max(high.max(), 0.1))
    ax.axvline(0, color="black", linewidth=0.8)
    ax.invert_yaxis()
    finish(ax, "Users regained (percentage points)", "")
    ax.grid(False, axis="y")


def _power(view: TradeView, ax: Axes) -> None:
    from matplotlib.ticker import LogFormatter

    front = view.fronts[0]
    held = {key: front[0][key] for key in ("hardware", *view.conditions)}
    rows = where(view.at_headline(view.rows), **held)
    rows = sorted((r for r in rows if isinstance(r["power_w"], float)), key=lambda r: r["power_w"])
    sizes = sorted(distinct(view.rows, "size"))
    for size in sorted(distinct(rows, "size")):
        own, shade = where(rows, size=size), color(sizes.index(size))
        watts = [row["power_w"] for row in own]
        ax.plot(
            watts, [row["served"] for row in own], "o", ms=4.5, color=shade, label=f"size {size}"
        )
        ax.vlines(watts, *np.array([row["served_ci"] for row in own]).T, color=shade, linewidth=1)
    watts, served = ([row[key] for row in front] for key in ("power_w", "served"))
    ax.step(
        watts, served, "o-", where="post", color=GREY, ms=9, mfc="none", zorder=1, label="front"
    )
    cheapest = next(row for row in front if row["within_error"])
    if cheapest["served"]:
        ax.plot(
            cheapest["power_w"], cheapest["served"], "s", color="black", ms=13, mfc="none",
            label="cheapest within\nthe error of\nthe most users",
        )  # fmt: skip
    for row in front if view.keys and len(front) <= _MOST_NAMES else ():
        name = literal(view.point_name(row)[-16:])
        at = row["power_w"], row["served"]
        ax.annotate(name, at, (0, 9), textcoords="offset points", ha="center", fontsize=8)
    if rows[-1]["power_w"] > 8 * rows[0]["power_w"] > 0:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    ax.set_ylim(0, 1.05)
    names = f"; beside the front: {', '.join(view.keys)}" if ax.texts else ""
    finish(ax, f"Power (W){names}", "Share of users served")


def _levels(view: TradeView, ax: Axes) -> None:
    rows = view.data["levels"]
    places = range(len(rows))
    for name, key, shade in (
        ("jammer", "jammer_dbm", color(1)),
        ("all users", "users_dbm", BLUE),
        ("noise", "noise_dbm", GREY),
    ):
        if rows[0][key] != "-inf":
            ax.plot(places, [float(row[key]) for row in rows], "o-", color=shade, label=name)
    floors = {place: row["quantisation_dbm"] for place, row in enumerate(rows)}
    if floors := {place: dbm for place, dbm in floors.items() if isinstance(dbm, float)}:
        ax.plot([*floors], [*floors.values()], "s--", color=color(2), label="ADC floor")
    label = "input P1dB"
    for place, row in enumerate(rows):
        if (limit := row["p1db_dbm"]) is not None:
            ax.hlines(limit, place - 0.3, place + 0.3, color=RED, linewidth=2, label=label)
            room = limit - row["total_dbm"]
            ax.annotate(
                f"{abs(room):.{int(abs(room) < 1)}f} dB {'to spare' if room >= 0 else 'over'}",
                (place, max(limit, row["total_dbm"])),
                (0, 4 if room >= 0 else 7),
                textcoords="offset points", ha="center", color=RED, fontsize=8,
            )  # fmt: skip
            label = ""
    ax.set_xticks(places, [row["stage"] for row in rows])
    ax.set_xlim(-0.5, len(rows) - 0.5)
    ax.margins(y=0.1)
    finish(ax, "", "Power (dBm)")
