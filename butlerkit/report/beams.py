"""The beam table and the pattern plot, for a built matrix or a measured one."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.antennas.patterns import pattern
from butlerkit.report.plotting import GREY, Axes, Plot, color, decibels, pattern_axes
from butlerkit.report.tables import Row, TextTable, fixed, span

_COLUMNS = {
    "angle_deg": "Angle (°)",
    "excess_loss_db": "Loss (dB)",
    "gain_db": "Gain (dB)",
    "first_side_lobe_db": "First lobe (dB)",
    "side_lobe_db": "Top lobe (dB)",
    "crossover_db": "Crossover (dB)",
}


def beam_table(beams: Sequence[Row]) -> TextTable:
    rows = [
        [
            str(beam["port"]),
            beam["label"] or "–",
            _steps_cell(np.array(beam["steps_deg"])),
            *(fixed(beam[key], 2 if "loss" in key else 1) for key in _COLUMNS),
        ]
        for beam in sorted(beams, key=lambda beam: beam["angle_deg"])
    ]
    note = (
        "Steps are as found, from each antenna to the next. Patterns are for isotropic elements "
        "half a wavelength apart; angles are positive, and beams are L, towards the first antenna. "
        "Side lobes are against the beam's peak; the crossover is with the next beam."
    )
    header = ["Port", "Beam", "Steps (°)", *_COLUMNS.values()]
    return TextTable("Beams", header, rows, note, brief=len(beams) <= 16)


def _steps_cell(steps_deg: Real) -> str:
    if np.ptp(steps_deg) < 0.05:
        return fixed(float(steps_deg.mean()), 1)
    if len(steps_deg) <= 3:
        return ", ".join(fixed(float(step), 1) for step in steps_deg)
    return span([float(steps_deg.min()), float(steps_deg.max())], 1)


def pattern_plot(paths: Complex, beams: Sequence[Row]) -> Plot:
    caption = (
        "Beam patterns at the centre frequency, with each beam's angle. The dotted lines are the "
        "lowest crossover between beams and the highest first side lobe."
    )
    return Plot(caption, partial(_draw, paths, beams), (9.0, 4.2), wide=True)


def _draw(paths: Complex, beams: Sequence[Row], ax: Axes) -> None:
    angles = np.linspace(-90, 90, 1441)
    gains = decibels(pattern(paths, np.sin(np.radians(angles))))
    for index, (gain, beam) in enumerate(zip(gains, beams, strict=True)):
        ax.plot(angles, gain, color=color(index), linewidth=1.2, label=str(beam["port"]))
        if len(beams) <= 16:
            ax.annotate(
                f"{beam['angle_deg']:.1f}°", (beam["angle_deg"], beam["gain_db"]), (0, 3),
                textcoords="offset points", ha="center", color=color(index),
                fontsize=8 if len(beams) <= 10 else 6,
            )  # fmt: skip
    for key, name, worst in (
        ("crossover_db", "crossover", min),
        ("first_side_lobe_db", "side lobe", max),
    ):
        if rated := [beam for beam in beams if beam[key] is not None]:
            beam = worst(rated, key=lambda beam: beam[key])
            level = beam["gain_db"] + beam[key]
            ax.axhline(level, color=GREY, linestyle=":", linewidth=1)
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.85}
            ax.text(-89, level, f"{name} {beam[key]:.1f} dB", fontsize=8, va="center", bbox=box)
    pattern_axes(ax, float(gains.max()), "Beam port")
