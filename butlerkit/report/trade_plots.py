"""The plots of `trade` that compare sizes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from butlerkit.report.plotting import (
    BLUE,
    GREY,
    Axes,
    Plot,
    color,
    finish,
    line_with_interval,
    literal,
)
from butlerkit.report.receiver_plots import receiver_plots
from butlerkit.report.tables import Row, percent
from butlerkit.report.trade_view import TradeView, anyone_served, distinct, where

_PALE = "#a9c4e4"


def plots(view: TradeView) -> dict[str, Plot]:
    """The one that answers the study's question comes first."""
    first = f" At {view.settings(view.point)}." if view.keys else ""
    legend = f" Solid: this design. Dashed: ideal slicer. Shaded: 95 % interval.{first}"
    found = {
        "sizes": Plot(
            f"Users served at {view.at_level}, with 95 % intervals.{first}",
            partial(_sizes, view),
            (9.0, 3.6),
            wide=True,
        ),
        **receiver_plots(view),
        **_spectrum_plot(view, legend),
        "snr": Plot(f"Users served against their power.{legend}", partial(_snr, view, "served")),
        "ber": Plot(f"Bit error rate, where errors occurred.{legend}", partial(_snr, view, "ber")),
    }
    if not view.keys:
        return found
    names = [_short(view.point_name(row)) for row in view.at_headline(view.best)]
    longest = max(map(len, names))
    return {
        "map": Plot(
            "The best size for each swept value, and the share of the users that it serves.",
            partial(_map, view),
            (9.0, (3.6 if len(view.levels) > 2 else 2.8) + 0.09 * longest * _is_crowded(names)),
            wide=True,
        ),
        "sweep": Plot(
            f"Users served at {view.at_level}. Solid: this design. Dashed: ideal.",
            partial(_sweep, view),
            (9.0, 3.6),
            wide=True,
        ),
    } | found


def _sizes(view: TradeView, ax: Axes) -> None:
    from matplotlib.patches import Patch
    from matplotlib.ticker import PercentFormatter

    rows = view.at_headline(view.at_point(view.rows))
    (best,) = view.at_headline(view.at_point(view.best))
    sizes, own = distinct(rows, "size"), where(rows, hardware="design")
    for row in own:
        place, served, (low, high) = sizes.index(row["size"]), row["served"], row["served_ci"]
        is_best = row["size"] == best["size"] and served > 0
        ax.bar(place, served, 0.6, color=BLUE if is_best else _PALE, zorder=2)
        ax.vlines(place, low, high, color="black", linewidth=1.2, zorder=3)
        ideal = where(rows, size=row["size"], hardware="ideal")[0]["served"]
        # The label keeps clear of the interval, and of the ideal slicer's mark if that is near.
        taken = (low, high, ideal) if low - 0.14 < ideal < high + 0.1 else (low, high)
        inside = min(taken) > 0.12
        ax.text(
            place,
            min(taken) - 0.03 if inside else max(taken) + 0.02,
            percent(served) if served >= 0.005 else "< 1 %" if served else "0",
            ha="center",
            va="top" if inside else "bottom",
            color="white" if is_best and inside else "black",
            fontweight="bold" if is_best else "normal",
            fontsize=11 if len(sizes) < 9 else 8,
        )
    ideal_shares = [row["served"] for row in where(rows, hardware="ideal")]
    style: dict[str, Any] = {"color": GREY, "linestyle": "--", "marker": "o", "mfc": "white"}
    (line,) = ax.plot(range(len(sizes)), ideal_shares, zorder=4, **style)
    losses = {row["size"]: row["excess_loss_db"] for row in own}
    names = [f"{s}" if losses.get(s) is None else f"{s}\n{losses[s]:.1f} dB" for s in sizes]
    ax.set_xticks(range(len(sizes)), names, fontsize=10 if len(sizes) < 9 else 8)
    ax.set(xlim=(-0.6, len(sizes) - 0.4), ylim=(0, 1.05))
    ax.yaxis.set_major_formatter(PercentFormatter(1, symbol=" %"))
    has_losses = any(loss is not None for loss in losses.values())
    finish(ax, "Cluster size" + ", and its matrix's excess loss" * has_losses, "Users served")
    ax.grid(False, axis="x")
    chosen = "smallest of\nthose that tie" if best["tied_with"] else "best size"
    keys = {chosen: Patch(color=BLUE), "this design": Patch(color=_PALE)} if own else {}
    _legend(ax, keys | {"ideal slicer": line})


def _legend(ax: Axes, keys: dict[str, Any], title: str | None = None) -> None:
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "alignment": "left"}
    ax.legend(
        keys.values(), keys, title=title, frameon=False, fontsize=9, title_fontsize=9, **place
    )


def _lines(ax: Axes, rows: list[Row], x: Callable[[Row], Any], metric: str) -> None:
    """One colour for each size: solid for the design, dashed for the ideal slicer."""
    for index, size in enumerate(distinct(rows, "size")):
        name: str | None = str(size)
        for hardware, style in (("design", {}), ("ideal", {"linestyle": "--", "mfc": "white"})):
            if line := where(rows, size=size, hardware=hardware):
                line_with_interval(
                    ax, [*map(x, line)], line, metric,
                    log=metric != "served", color=color(index), label=name, **style,
                )  # fmt: skip
                name = None
    ax.plot([], [], color=GREY, label="design")
    ax.plot([], [], color=GREY, linestyle="--", label="ideal")
    if metric == "served":
        ax.set_ylim(0, 1)


def _snr(view: TradeView, metric: str, ax: Axes) -> None:
    _lines(ax, view.at_point(view.rows), lambda row: row[view.level_key], metric)
    y_label = "Uncoded BER" if metric == "ber" else "Share of users served"
    finish(ax, view.level_label, y_label, "Size")


def _spectrum_plot(view: TradeView, legend: str) -> dict[str, Plot]:
    """In a sweep whose detailed point is flat, it takes the last wideband one."""
    if not (every := view.data["spectrum"]):
        return {}
    if not (rows := view.at_point(every)):
        rows = where(every, **{key: every[-1][key] for key in view.keys})
        legend = legend.replace(view.settings(view.point), view.settings(every[-1]))
    caption = f"The median user's symbol error against frequency, at {view.at_level}.{legend}"
    return {"spectrum": Plot(caption, partial(_spectrum, view, rows))}


def _spectrum(view: TradeView, rows: list[Row], ax: Axes) -> None:
    from matplotlib.ticker import LogLocator

    # One drop gives no interval.
    bounded = [
        {**row, "rmsse_ci": [row["rmsse"]] * 2} if row["rmsse_ci"][1] == "inf" else row
        for row in rows
    ]
    _lines(ax, bounded, lambda row: row["frequency_ghz"], "rmsse")
    ax.axhline(rows[0]["rmsse_limit"], color="black", linestyle=":", label="EVM limit")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g} %")
    ax.minorticks_off()
    ax.ticklabel_format(axis="x", useOffset=False)
    finish(ax, "Frequency (GHz)", "RMS symbol error", "Size")


def _sweep(view: TradeView, ax: Axes) -> None:
    keys, rows = view.keys, view.at_headline(view.rows)
    if view.sweeps_one_number:
        rows.sort(key=lambda row: row[keys[0]])
        _lines(ax, rows, lambda row: row[keys[0]], "served")
    else:
        _lines(ax, rows, lambda row: _short(view.point_name(row)), "served")
    finish(ax, ", ".join(keys), "Share of users served", "Size")


def _map(view: TradeView, ax: Axes) -> None:
    from matplotlib.colors import to_rgba
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    best, levels = view.best, view.levels
    sizes = sorted(distinct(view.rows, "size"))
    fills = {size: to_rgba(color(place), 0.4) for place, size in enumerate(sizes)}
    colors = np.zeros((len(levels), len(best) // len(levels), 4))
    has_shares = colors.shape[1] <= 14 and len(levels) <= 7
    served = [row for row in best if anyone_served(row)]
    for place, row in enumerate(best):
        column, line = divmod(place, len(levels))
        if not anyone_served(row):
            continue
        colors[line, column] = fills[row["size"]]
        name = f"{row['size']}{'*' if row['within_error'] else ''}"
        name += f"\n{percent(row['served'])}" if has_shares else ""
        ax.text(column, line, name, ha="center", va="center", fontsize=9 if len(best) < 100 else 6)
    ax.imshow(colors, origin="lower", aspect="auto")
    names = [_short(view.point_name(row)) for row in best[:: len(levels)]]
    turn = 90 * _is_crowded(names)
    ax.set_xticks(range(len(names)), names, rotation=turn)
    ax.set_yticks(range(len(levels)), [f"{level:g}" for level in levels])
    ax.set(xlabel=literal(", ".join(view.keys)), ylabel=view.level_label)
    winners = sorted(distinct(served, "size"))
    keys: dict[str, Any] = {}
    for size in winners:
        ties = {bool(row["tied_with"]) for row in where(served, size=size)}
        verdict = " or ".join("ties" if is_tie else "is best" for is_tie in sorted(ties))
        keys[f"size {size} {verdict}"] = Patch(color=fills[size])
    if len(served) < len(best):
        keys["nobody is served"] = Patch(facecolor="white", edgecolor=GREY)
    if any(row["within_error"] for row in served):
        star = Line2D([], [], marker=(6, 2, 0), color="black", linestyle="", linewidth=0.6)
        keys["a tie within the statistical\nerror goes to the smallest"] = star
    title = "Top: the best size\nBelow: users served" if has_shares else "Number: the best size"
    _legend(ax, keys, title)


def _is_crowded(names: list[str]) -> bool:
    return sum(len(name) + 2 for name in names) > 70


def _short(name: str) -> str:
    # A character that no font has is drawn as six.
    short = next(
        name[k:]
        for k in range(max(len(name) - 24, 0), len(name) + 1)
        if len(literal(name[k:])) <= 24
    )
    return literal(short if short == name else f"…{short}")
