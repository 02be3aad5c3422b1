"""The beam table and the pattern plot, for a built matrix or a measured one."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.antennas.elements import Array, Element
from butlerkit.report.plotting import GREY, Axes, Plot, color, decibels, finish, pattern_axes
from butlerkit.report.tables import Row, TextTable, fixed, span

_COLUMNS = {
    "angle_deg": "Angle (°)",
    "excess_loss_db": "Loss (dB)",
    "gain_db": "Gain (dB)",
    "first_side_lobe_db": "First lobe (dB)",
    "side_lobe_db": "Peak lobe (dB)",
    "crossover_db": "Crossover (dB)",
}


def stored_array(array: Array) -> Row:
    element = array.element
    return {
        "spacing_wavelengths": array.spacing / 2,
        "pattern": element.name,
        "table": element.table,
    }


def restored_array(stored: Row) -> Array:
    element = Element(stored["pattern"], tuple(map(tuple, stored["table"])))
    return Array(2 * stored["spacing_wavelengths"], element)


def path_table(beams: Sequence[Row]) -> TextTable:
    antennas, rows = len(beams[0]["amplitudes_db"]), []
    for beam in beams if antennas <= 16 else ():
        phases = np.array(beam["phases_deg"]) - beam["phases_deg"][0]
        rows.append(
            [str(beam["port"]), beam["label"] or "–", "dB", *map(fixed, beam["amplitudes_db"])]
        )
        rows.append(["", "", "°", *(fixed(p, 1) for p in 180 - (180 - phases.round(1)) % 360)])
    header = ["Port", "Beam", "Unit", *(f"Ant. {n}" for n in range(1, antennas + 1))]
    note = "At the centre frequency, with each beam's phases against its first antenna."
    return TextTable("Amplitude and phase of each path", header, rows, note, brief=antennas <= 8)


def beam_table(beams: Sequence[Row], array: Array = Array(), title: str = "Beams") -> TextTable:
    rows = [
        [
            str(beam["port"]),
            beam["label"] or "–",
            _steps_cell(np.array(beam["steps_deg"])),
            *(fixed(beam[key], 2 if "loss" in key else 1) for key in _COLUMNS),
        ]
        for beam in sorted(beams, key=lambda beam: beam["angle_deg"])
    ]
    elements = {"table": "the given"}.get(array.element.name, array.element.name)
    note = (
        f"Steps are as found, from each antenna to the next. Patterns are for {elements} elements, "
        f"{array.spacing / 2:.3g} wavelengths apart at the centre; angles are positive, and beams "
        "are L, towards the first antenna. "
        "Side lobes are against the beam's peak; the crossover is with the next beam."
    )
    header = ["Port", "Beam", "Steps (°)", *_COLUMNS.values()]
    return TextTable(title, header, rows, note, brief=len(beams) <= 16)


def _name(beam: Row) -> str:
    return ": ".join(filter(None, [str(beam["port"]), beam["label"]]))


def _steps_cell(steps_deg: Real) -> str:
    if np.ptp(steps_deg) < 0.05:
        return fixed(float(steps_deg.mean()), 1)
    if len(steps_deg) <= 3:
        return ", ".join(fixed(float(step), 1) for step in steps_deg)
    return span([float(steps_deg.min()), float(steps_deg.max())], 1)


def angle_plot(frequency_hz: Real, angles_deg: Real, beams: Sequence[Row]) -> Plot:
    def draw(ax: Axes) -> None:
        for index, beam in enumerate(beams):
            ax.plot(frequency_hz / 1e9, angles_deg[:, index], color=color(index), label=_name(beam))
        finish(ax, "Frequency (GHz)", "Beam angle (°)", "Beam port")

    return Plot("Each beam's angle over frequency.", draw)


def pattern_plot(
    paths: Complex,
    beams: Sequence[Row],
    array: Array = Array(),
    frequency_ratio: float = 1.0,
    where: str = "the centre frequency",
) -> Plot:
    caption = (
        f"Beam patterns at {where}, with each beam's angle. The dotted lines are the "
        "lowest crossover between beams and the highest first side lobe."
    )
    return Plot(
        caption,
        partial(_draw, partial(array.gain, paths, frequency_ratio=frequency_ratio), beams),
        (9.0, 4.2),
        wide=True,
    )


def _draw(pattern: Callable[[Real], Real], beams: Sequence[Row], ax: Axes) -> None:
    angles = np.linspace(-90, 90, 1441)
    gains = decibels(pattern(np.sin(np.radians(angles))))
    for index, (gain, beam) in enumerate(zip(gains, beams, strict=True)):
        ax.plot(angles, gain, color=color(index), linewidth=1.2, label=_name(beam))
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
