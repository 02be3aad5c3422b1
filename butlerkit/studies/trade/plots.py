"""The plots of `trade`: the sizes compared, and the causes, levels and spectrum."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from butlerkit.report.candidates import names_of
from butlerkit.report.plotting import (
    BLUE,
    GREY,
    RED,
    Axes,
    Plot,
    color,
    finish,
    line_with_interval,
    literal,
    share_bars,
)
from butlerkit.report.tables import Row, percent
from butlerkit.studies.trade.view import TradeView, anyone_served, distinct, where

_MOST_NAMES = 12
_PALE = "#a9c4e4"


def _receiver_plots(view: TradeView) -> dict[str, Plot]:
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
    rows = where(view.at_reference_snr(view.rows), **held)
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
    for name, key, style, shade in (
        ("ADC floor", "quantisation_dbm", "s--", color(2)),
        ("phase noise", "phase_noise_dbm", "^--", color(4)),
        ("AGC limit", "agc_limit_dbm", "_:", "black"),
    ):
        if known := {k: row[key] for k, row in enumerate(rows) if isinstance(row[key], float)}:
            ax.plot([*known], [*known.values()], style, color=shade, label=name)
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


def plots(view: TradeView) -> dict[str, Plot]:
    """Return the plots by name, starting with the one that answers the study's question."""
    first = f" At {view.settings(view.point)}." if view.keys else ""
    legend = f" Solid: this design. Dashed: ideal slicer. Shaded: 95 % interval.{first}"
    found = {
        "sizes": Plot(
            f"Users served at {view.at_level}, with 95 % intervals.{first}",
            partial(_sizes, view),
            (9.0, 3.6),
            wide=True,
        ),
        **_receiver_plots(view),
        **_spectrum_plot(view, legend),
        "snr": Plot(f"Users served against their power.{legend}", partial(_snr, view, "served")),
        "ber": Plot(f"Bit error rate, where errors occurred.{legend}", partial(_snr, view, "ber")),
    }
    if not view.keys:
        return found
    names = [_short(view.point_name(row)) for row in view.at_reference_snr(view.best)]
    longest = max(map(len, names))
    return (
        _candidate_plot(view)
        | {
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
        }
        | found
    )


def _candidate_plot(view: TradeView) -> dict[str, Plot]:
    if not (names := names_of(view.data)):
        return {}
    keys = view.data["sweep_keys"]
    held = {key: view.point[key] for key in keys}
    rows = where(view.at_reference_snr(view.rows), hardware="design", **held)
    sizes = sorted(distinct(view.rows, "size"))
    bars = {
        name: [next(iter(where(rows, candidate=name, size=size)), None) for size in sizes]
        for name in names
    }
    groups, shades = [f"size {size}" for size in sizes], [*map(color, range(len(names)))]
    caption = f"Users served at {view.at_level}, with 95 % intervals."
    caption += f" At {view.settings(view.point, keys)}." if keys else ""
    draw = partial(share_bars, groups, bars, "served", "Users served", shades)
    return {"candidates": Plot(caption, draw, (9.0, 3.6), wide=True)}


def _sizes(view: TradeView, ax: Axes) -> None:
    from matplotlib.patches import Patch
    from matplotlib.ticker import PercentFormatter

    rows = view.at_reference_snr(view.at_point(view.rows))
    (best,) = view.at_reference_snr(view.at_point(view.best))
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
    """Draw each size in its own colour: solid for the design, and dashed for the ideal slicer."""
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
    """Return the plot of symbol error against frequency, if the link has subcarriers.

    If a sweep's detailed point is flat in frequency, the plot shows the last wideband point.
    """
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
    keys, rows = view.keys, view.at_reference_snr(view.rows)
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
