"""The table and the map of a panel cluster's beams, over azimuth and elevation."""

from collections.abc import Sequence

import numpy as np

from butlerkit._arrays import Complex
from butlerkit.antennas.elements import Array
from butlerkit.antennas.panel_beams import panel_gain
from butlerkit.report.matrix_plots import BEAM_COLUMNS, elements_text
from butlerkit.report.plotting import Axes, Plot, color, decibels, finish
from butlerkit.report.tables import Row, TextTable, fixed

_MOST_NAMED = 32


def panel_beam_table(beams: Sequence[Row], array: Array, title: str = "Beams") -> TextTable:
    columns = {"angle_deg": "Azimuth (°)", "elevation_deg": "Elevation (°)"}
    columns |= {key: name for key, name in BEAM_COLUMNS.items() if key not in columns}
    rows = [
        [
            str(beam["port"]),
            beam["label"] or "–",
            *(fixed(beam[k], 2 if "loss" in k else 1) for k in columns),
        ]
        for beam in sorted(
            beams, key=lambda beam: (-round(beam["elevation_deg"]), beam["angle_deg"])
        )
    ]
    note = (
        f"{elements_text(array)}. Angles are positive, and beams are U and L, towards the first "
        "antenna, which is in the top row. Side lobes and crossovers are the worse of both planes."
    )
    return TextTable(title, ["Port", "Beam", *columns.values()], rows, note, len(beams) <= 16)


def panel_pattern_plot(
    tall: int,
    paths: Complex,
    beams: Sequence[Row],
    array: Array,
    frequency_ratio: float = 1.0,
    where: str = "the centre frequency",
) -> Plot:
    def draw(ax: Axes) -> None:
        angles = np.linspace(-90, 90, 121)
        azimuth, elevation = (grid.ravel() for grid in np.meshgrid(angles, angles))
        gains = panel_gain(array, paths, tall, azimuth, elevation, frequency_ratio)
        gains_db = decibels(gains).reshape(len(paths), len(angles), -1)
        best_db = gains_db.max(axis=0)
        levels = np.ceil(best_db.max()) + np.arange(-12, 1)
        greys = [f"{shade:.2f}" for shade in np.linspace(0.75, 1, len(levels))]
        shown = ax.contourf(angles, angles, best_db, levels, colors=greys, extend="min")
        ax.figure.colorbar(shown, ax=ax, label="Gain of the best beam (dB)")
        for index, (gain_db, beam) in enumerate(zip(gains_db, beams, strict=True)):
            if gain_db.min() < (edge_db := beam["gain_db"] - 3) < gain_db.max():
                ax.contour(angles, angles, gain_db, [edge_db], colors=color(index), linestyles="-")
            if len(beams) <= _MOST_NAMED:
                at = np.clip([beam["angle_deg"], beam["elevation_deg"]], -84, 84)
                name = f"{beam['port']}\n{beam['label'] or ''}".strip()
                ax.text(at[0], at[1], name, ha="center", va="center", fontsize=8)
        ax.set(xticks=range(-90, 91, 30), yticks=range(-90, 91, 30), aspect="equal")
        finish(ax, "Azimuth, towards the first antenna (°)", "Elevation (°)")

    caption = f"The beams at {where}, each with its port and its outline 3 dB below its peak."
    return Plot(caption, draw, (7.4, 6.0))
