"""What all plots share. Nothing here touches pyplot or matplotlib's settings."""

import io
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from butlerkit._arrays import Real
from butlerkit._wording import printable
from butlerkit.metrics import loss_db
from butlerkit.report.tables import Row

if TYPE_CHECKING:
    import matplotlib.axes

# matplotlib is slow to import, and a study without plots does not need it.
Axes: TypeAlias = "matplotlib.axes.Axes"
GREY, RED, BLUE = "#666666", "#c1272d", "#1f5fa8"
_COLORS = (
    *(BLUE, "#e07b00", "#1b8a5a", RED, "#7b4fa8", "#8c564b", "#d459a8", "#17a5b8"),
    *("#8a8a00", "#444444", "#7fb2e5", "#f2b266", "#7ccba2", "#ee8a8d", "#b9a0d9", "#999999"),
)


def drawable(text: str) -> str:
    r"""Return the text with an escape such as \u6df7 for each character that no font has."""
    return "".join(
        c if c.isascii() or _family(c) is not None else c.encode("unicode_escape").decode()
        for c in text
    )


def add_fallbacks(ax: Any) -> None:
    """Let the axes' texts fall back on the fonts that have their characters."""
    from matplotlib.text import Text

    texts = [*ax.get_xticklabels(), *ax.get_yticklabels(), *ax.findobj(Text)]
    characters = {c for text in texts for c in text.get_text() if not c.isascii()}
    if needed := sorted(set(filter(None, map(_family, characters)))):
        for text in texts:
            text.set_fontfamily([*text.get_fontfamily(), *needed])


@cache
def _family(character: str) -> str | None:
    """Return a font family that has this character: "" for the default, or None if none has."""
    from matplotlib import font_manager

    default = font_manager.findfont(font_manager.FontProperties())
    others = (
        (font.name, font.fname)
        for font in font_manager.fontManager.ttflist
        # The Last Resort font has one placeholder for each script.
        if font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
    )
    for name, file in (("", default), *others):
        with suppress(OSError, RuntimeError):
            if font_manager.get_font(file).get_char_index(ord(character)):
                return str(name)
    return None


@dataclass(frozen=True)
class Plot:
    caption: str
    draw: Callable[[Axes], object]
    inches: tuple[float, float] = (6.4, 4.0)
    wide: bool = False
    leads: bool = False  # it opens the report, in place of the first


def new_axes(inches: tuple[float, float]) -> Axes:
    from matplotlib.figure import Figure

    figure = Figure(figsize=inches, layout="constrained")
    # A notebook shows the figure through this, without pyplot.
    figure._repr_png_ = lambda: png(figure)  # type: ignore[attr-defined]
    return figure.add_subplot()


def panels(ax: Axes, count: int) -> list[Axes]:
    """Split the place of `ax` into panels with shared scales, four to a row, and return them."""
    figure: Any = ax.figure
    left, bottom, right, top = ax.get_position().extents
    place = (
        ax.get_subplotspec()
        or figure.add_gridspec(left=left, bottom=bottom, right=right, top=top)[0]
    )
    grid = place.subgridspec(-(-count // 4), min(count, 4))
    ax.set_subplotspec(grid[0])
    return [ax, *(figure.add_subplot(grid[k], sharex=ax, sharey=ax) for k in range(1, count))]


def png(figure: Any) -> bytes:
    """Return the PNG of a figure from `new_axes`.

    `savefig` would draw the figure twice, once only for its layout.
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    buffer, canvas, dpi = io.BytesIO(), figure.canvas, figure.dpi
    figure.dpi = 130
    try:
        FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": None})  # type: ignore[no-untyped-call]
    finally:
        figure.set_canvas(canvas)
        figure.dpi = dpi
    return buffer.getvalue()


def svg(figure: Any) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def color(index: int) -> str:
    return _COLORS[index % len(_COLORS)]


def literal(text: Any) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return drawable(printable(text)).replace("$", r"\$")


def finish(ax: Axes, x_label: str, y_label: str, legend_title: str | None = None) -> None:
    """Label the axes, and put the legend beside them, where it hides nothing."""
    ax.set(xlabel=literal(x_label), ylabel=literal(y_label))
    ax.grid(color="#e2e2e2", linewidth=0.7)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    if 0 < len(ax.get_legend_handles_labels()[0]) <= 20:
        ax.legend(
            title=legend_title and literal(legend_title),
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            frameon=False,
            fontsize=8,
            title_fontsize=8,
        )


def line_with_interval(
    ax: Axes,
    x: Sequence[Any],
    rows: Sequence[Row],
    key: str,
    *,
    color: str,
    log: bool = False,
    **style: Any,
) -> None:
    """Draw a line through `key` and shade its interval. A logarithmic axis leaves zeros out."""
    values = np.array([row[key] for row in rows], float)
    values[log & (values <= 0)] = np.nan
    low, high = np.array([row[f"{key}_ci"] for row in rows], float).T
    (line,) = ax.plot(x, values, color=color, marker="o", markersize=3.5, linewidth=1.5)
    line.set(**style)
    shown = ~np.isnan(values)
    if len(rows) == 1:
        ax.vlines(x, low, high, color=color)
    else:
        ax.fill_between(x, low, high, where=shown.tolist(), color=color, alpha=0.13, linewidth=0)
    if log and shown.any():
        ax.set_yscale("log")


def share_bars(
    groups: Sequence[str],
    bars: Mapping[str, Sequence[Row | None]],
    key: str,
    y_label: str,
    shades: Sequence[str],
    ax: Axes,
) -> None:
    """Draw shares with their intervals. `bars` has a row for each group, by name in the legend."""
    from matplotlib.ticker import PercentFormatter

    width = min(0.8 / len(bars), 0.3)
    for index, ((name, rows), shade) in enumerate(zip(bars.items(), shades, strict=False)):
        shown = {k + width * (index - (len(bars) - 1) / 2): r for k, r in enumerate(rows) if r}
        heights = [row[key] for row in shown.values()]
        ax.bar([*shown], heights, 0.92 * width, color=shade, label=legend_name(name), zorder=2)
        for place, row in shown.items():
            ax.vlines(place, *row[f"{key}_ci"], color="black", linewidth=1.2, zorder=3)
            if len(groups) * len(bars) <= 18:
                top = row[f"{key}_ci"][1] + 0.015
                ax.text(place, top, f"{100 * row[key]:.1f}", ha="center", fontsize=8)
    turn: Any = {"rotation": 25, "ha": "right"} if len(groups) * max(map(len, groups)) > 80 else {}
    ax.set_xticks(range(len(groups)), map(literal, groups), fontsize=9, **turn)
    ax.set(xlim=(-0.6, len(groups) - 0.4), ylim=(0, 1.09))
    ax.yaxis.set_major_formatter(PercentFormatter(1, symbol=" %"))
    finish(ax, "", y_label)
    ax.grid(False, axis="x")


def legend_name(name: str) -> str:
    """Fit a user's name into a legend, which would leave out one that starts with "_"."""
    return " " * name.startswith("_") + literal(name if len(name) <= 28 else f"…{name[-27:]}")


def draw_limits(draw: Callable[..., Any], row: Row | None) -> None:
    """Draw the spec's bounds with `draw`, which is `ax.axhline` or `ax.axvline`."""
    for bound in (row["min"], row["max"]) if row else ():
        if bound is not None:
            draw(bound, color=RED, linestyle="--", linewidth=1.2, label=f"spec {bound:g}")


def pattern_axes(ax: Axes, peak_db: float, legend_title: str | None = None) -> None:
    ax.set(xlim=(-90, 90), ylim=(peak_db - 30, peak_db + 3), xticks=range(-90, 91, 30))
    finish(
        ax,
        "Angle from broadside, towards the first antenna (°)",
        "Gain over an isotropic element (dB)",
        legend_title,
    )


def decibels(power: Real) -> Real:
    return -loss_db(power)
