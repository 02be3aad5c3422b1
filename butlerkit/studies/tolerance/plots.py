"""The plots of a tolerance study."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from butlerkit._arrays import Real
from butlerkit.antennas.lobes import PATTERN_ANGLES_DEG
from butlerkit.metrics import CEILING_DB, FIGURES
from butlerkit.report.plotting import (
    BLUE,
    GREY,
    RED,
    Axes,
    Plot,
    color,
    decibels,
    draw_limits,
    finish,
    line_with_interval,
    panels,
    pattern_axes,
)
from butlerkit.report.tables import Row, label

_SMALL = (6.4, 3.2)


def plots(data: Row, arrays: Mapping[str, Real]) -> dict[str, Plot]:
    main, spec = data["sensitivity_figure"], {row["figure"]: row for row in data["spec"]}
    moving = [
        name
        for name, figure in data["figures"].items()
        if figure["std"] and name != main
        if name in spec or not FIGURES[name].includes_elements
    ]
    result = {}
    for name in (main, *moving):
        values = arrays["table"][:, list(data["figures"]).index(name)]
        draw = partial(_histogram, name, values, data["figures"][name]["nominal"], spec.get(name))
        result[f"histogram-{name}"] = Plot(f"{label(name)}, the worst over the band.", draw, _SMALL)
        if len(arrays["frequency_hz"]) > 1:
            caption = (
                f"{label(name)} over frequency: the nominal matrix, and the range of all trials."
            )
            result[f"envelope-{name}"] = Plot(
                caption, partial(_envelope, name, arrays, spec.get(name)), _SMALL
            )
        if name == main:
            result |= _overview(data, arrays)
    return result


def level(data: Row) -> str:
    """Return the users' power for the system yield in words, in the unit that was asked for."""
    system = data["system"]
    in_dbm = data["options"]["system"].get("user_dbm") is not None
    return f"{system['user_dbm']:g} dBm per user" if in_dbm else f"{system['snr_db']:.4g} dB SNR"


def _overview(data: Row, arrays: Mapping[str, Real]) -> dict[str, Plot]:
    result = {}
    if data["sensitivity"]:
        caption = "Each tolerance's share of each figure's variance."
        result["sensitivity"] = Plot(caption, partial(_sensitivity, data["sensitivity_by_figure"]))
    caption = (
        f"Patterns at the centre: nominal (bold), the first {len(arrays['drawn.pattern'])} trials "
        "(thin), and the range of all trials (shaded)."
    )
    if arrays["nominal.pattern"].shape[-1] == len(PATTERN_ANGLES_DEG):
        result["patterns"] = Plot(caption, partial(_patterns, arrays, 0))
    else:
        caption += " Each beam is cut through its peak, over azimuth and over elevation."
        result["patterns"] = Plot(caption, partial(_cuts, arrays), (10.0, 4.0), wide=True)
    if (system := data["system"]) and system["curves"]:
        for name in ("rms_phase_error_deg", "excess_loss_db"):
            key = next(row["key"] for row in system["curves"] if row["against"] == name)
            caption = (
                f"Users served at {level(data)} as {key} is moved, against the "
                "matrices' mean figure. The dots are base stations of this design."
            )
            result[f"served-{name}"] = Plot(caption, partial(_served, name, system))
    return result


def _histogram(name: str, values: Real, nominal: float, spec: Row | None, ax: Axes) -> None:
    steady = np.ptp(values) < 1e-6
    ax.hist(
        values,
        bins=40,
        range=(values[0] - 1, values[0] + 1) if steady else None,
        color=BLUE,
        alpha=0.75,
    )
    if nominal < CEILING_DB:
        ax.axvline(nominal, color="black", linewidth=1.2, label="nominal")
    draw_limits(ax.axvline, spec)
    finish(ax, label(name), "Trials")


def _envelope(name: str, arrays: Mapping[str, Real], spec: Row | None, ax: Axes) -> None:
    ghz = arrays["frequency_hz"] / 1e9
    low, high = (np.broadcast_to(arrays[f"{end}.{name}"], ghz.shape) for end in ("low", "high"))
    ax.fill_between(ghz, low, high, color=BLUE, alpha=0.25, linewidth=0, label="all trials")
    nominal = arrays[f"nominal.{name}"]
    ax.plot(
        ghz,
        np.where(nominal < CEILING_DB, nominal, np.nan),
        color="black",
        linewidth=1.2,
        label="nominal",
    )
    draw_limits(ax.axhline, spec)
    finish(ax, "Frequency (GHz)", label(name))


def _sensitivity(by_figure: Mapping[str, list[Row]], ax: Axes) -> None:
    keys = sorted(row["key"] for row in next(iter(by_figure.values())))
    shares = [{row["key"]: row["share"] for row in rows} for rows in by_figure.values()]
    table = np.array([[share[key] for share in shares] for key in keys])
    ax.imshow(table, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (row, column), share in np.ndenumerate(table):
        shade = "white" if share > 0.55 else "black"
        ax.text(column, row, f"{share:.2f}", ha="center", va="center", fontsize=8, color=shade)
    ax.set_xticks(range(len(shares)), map(label, by_figure), rotation=35, ha="right", fontsize=8)
    ax.set_yticks(range(len(keys)), keys, fontsize=8)


def _cuts(arrays: Mapping[str, Real], ax: Axes) -> None:
    for cut, (panel, name) in enumerate(zip(panels(ax, 2), ("Azimuth", "Elevation"), strict=True)):
        _patterns(arrays, cut, panel)
        panel.set(xlabel=f"{name} (°)", ylabel=panel.get_ylabel() * (panel is ax))


def _patterns(arrays: Mapping[str, Real], cut: int, ax: Axes) -> None:
    angles = slice(cut * len(PATTERN_ANGLES_DEG), (cut + 1) * len(PATTERN_ANGLES_DEG))
    nominal, drawn, low, high = (
        decibels(arrays[f"{k}.pattern"][..., angles]) for k in ("nominal", "drawn", "low", "high")
    )
    for beam in range(min(len(nominal), 16)):
        shade = color(beam)
        ax.fill_between(
            PATTERN_ANGLES_DEG, low[beam], high[beam], color=shade, alpha=0.1, linewidth=0
        )
        ax.plot(PATTERN_ANGLES_DEG, drawn[:, beam].T, color=shade, alpha=0.12, linewidth=0.4)
        ax.plot(PATTERN_ANGLES_DEG, nominal[beam], color=shade, linewidth=1.3, zorder=3)
    pattern_axes(ax, float(high.max()))


def _served(name: str, system: Row, ax: Axes) -> None:
    rows, stations = (
        [row for row in system["curves"] if row["against"] == name],
        system["station_rows"],
    )
    line_with_interval(ax, [row[name] for row in rows], rows, "served", color=BLUE)
    points = [[row[key] for row in stations] for key in (name, "served")]
    ax.plot(*points, ".", color=GREY, markersize=3, label="stations")
    ax.axhline(system["target"], color=RED, linestyle="--", linewidth=1.2, label="target")
    ax.set_ylim(0, 1)
    finish(ax, label(name), "Share of users served")
