"""The plots of `budget`."""

from functools import partial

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
)
from butlerkit.report.tables import Row
from butlerkit.studies.budget.view import BudgetView, amount, size_of


def plots(view: BudgetView) -> dict[str, Plot]:
    what = "Yield" if view.is_yield else f"Users served{view.at_level}"
    marks = "Shaded: 95 % interval. ◆: the limit"
    if not view.is_joint:
        draw = partial(_curves, view, view.keys[0])
        return {"curves": Plot(f"{what}. {marks}.", draw, (9.0, 4.4), wide=True)}
    found = {}
    for row in view.held[:1]:
        caption = f"The limits for {view.name(row)}. Each key's scale starts at its best value."
        inches = (9.0, 1.0 + 0.6 * len(view.keys))
        found["limits"] = Plot(caption, partial(_limits, view, row), inches, wide=True)
    caption = f"{what}, with all other keys as designed. {marks} alone. Dotted: together."
    return found | {f"curves-{k}": Plot(caption, partial(_curves, view, k)) for k in view.keys}


def _limits(view: BudgetView, found: Row, ax: Axes) -> None:
    rows = view.like("limits", found, "shape")
    for place, row in enumerate(rows):
        sign = 1 if row["worst_value"] >= row["best_value"] else -1
        reach = {
            name: max(sign * (row[name] - row["best_value"]), 0)
            for name in ("alone", "together", "designed")
            if isinstance(row[name], int | float)
        }
        reach = {name: each / (max(reach.values()) or 1) for name, each in reach.items()}
        for name, offset, shade in (("together", -0.17, BLUE), ("alone", 0.17, "#c4c4c4")):
            if name in reach:
                label = None if name in ax.get_legend_handles_labels()[1] else name
                ax.barh(place + offset, reach[name], 0.32, color=shade, label=label)
                text = amount(row, row[name], 3 if name == "alone" else 12)
                ax.text(reach[name], place + offset, f"  {text}", va="center", fontsize=9)
        if "designed" in reach:
            label = None if "as designed" in ax.get_legend_handles_labels()[1] else "as designed"
            ax.plot(reach["designed"], place - 0.4, "v", color="black", ms=5, label=label)
    names = [f"{literal(row['key'])}\nfrom {amount(row, row['best_value'], 4)}" for row in rows]
    ax.set_yticks(range(len(rows)), names, fontsize=9)
    ax.set(xlim=(-0.01, 1.15), ylim=(len(rows) - 0.5, -0.6), xticks=[])
    finish(ax, "", "")
    ax.grid(False)
    ax.spines["bottom"].set_visible(False)


def _curves(view: BudgetView, key: str, ax: Axes) -> None:
    measure, target = view.measure, view.data["target"]
    rows = [row for row in view.data["rows"] if row["key"] == key]
    for index, row in enumerate(rows):
        curve, shade = view.like("curves", row, "shape", "key"), color(index)
        name = literal(", ".join([size_of(row), *view.swept(row)])[:40])
        line_with_interval(ax, [p["value"] for p in curve], curve, measure, color=shade, label=name)
        for value in (row["limit_ci"] and row["limit"], row["other_limit"]):
            if value is not None:
                ax.plot(value, target, "D", color=shade, mec="black", zorder=4)
        for limit in view.like("limits", row, "shape", "key") if view.is_joint else ():
            if limit["together"] is not None:
                ax.axvline(limit["together"], color=shade if rows[1:] else GREY, linestyle=":")
    # Leave out the far end of the range, where nothing passes.
    alive = [p["value"] for p in view.data["curves"] if p["key"] == key and p[measure] > 0.01]
    alive += [each["together"] or 0 for each in view.data["limits"] if each["key"] == key]
    if rows[0]["best_value"] == 0 and 0 < 1.5 * max(alive, default=0) < rows[0]["worst_value"]:
        ax.set_xlim(0, 1.5 * max(alive))
    if key == "link.bandwidth_mhz":
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    ax.axhline(target, color=RED, linestyle="--", linewidth=1.2, label="target")
    ax.set_ylim(0, 1.02 if view.is_yield else 1)
    y_label = "Yield" if view.is_yield else "Share of users served"
    finish(ax, key, y_label, ",\n".join(["Size", *view.sweep_keys]))
