"""The tables and plots of a matrix's beams, paths and ports, built or measured."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex, Real
from butlerkit.antennas.elements import Array, Element
from butlerkit.report.plotting import (
    GREY,
    Axes,
    Plot,
    color,
    decibels,
    finish,
    panels,
    pattern_axes,
)
from butlerkit.report.tables import Row, TextTable, fixed, span

BEAM_COLUMNS = {
    "angle_deg": "Angle (°)",
    "excess_loss_db": "Loss (dB)",
    "gain_db": "Gain (dB)",
    "first_side_lobe_db": "First lobe (dB)",
    "side_lobe_db": "Peak lobe (dB)",
    "crossover_db": "Crossover (dB)",
}
MOST_PANELS = 16
_STYLES = ("-", "--", "-.", ":")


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
            *(fixed(beam[key], 2 if "loss" in key else 1) for key in BEAM_COLUMNS),
        ]
        for beam in sorted(beams, key=lambda beam: beam["angle_deg"])
    ]
    note = (
        f"Steps are as found, from each antenna to the next. {elements_text(array)}; angles are "
        "positive, and beams are L, towards the first antenna. "
        "Side lobes are against the beam's peak; the crossover is with the next beam."
    )
    header = ["Port", "Beam", "Steps (°)", *BEAM_COLUMNS.values()]
    return TextTable(title, header, rows, note, brief=len(beams) <= 16)


def elements_text(array: Array) -> str:
    name = {"table": "the given"}.get(array.element.name, array.element.name)
    return (
        f"Patterns are for {name} elements, {array.spacing / 2:.3g} wavelengths apart at the centre"
    )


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


@dataclass(frozen=True)
class PathPlots:
    """These plots show a matrix's paths over frequency.

    `s[frequency, out, in]` has the beam ports first, and NaN where nothing is known.
    """

    frequency_hz: Real
    s: Complex
    ideal: Complex
    beams: Sequence[Row]
    antenna_ports: Sequence[int]
    band_ghz: Sequence[float] | None

    def plots(self) -> dict[str, Plot]:
        paths = metrics.transmission(self.s, len(self.ideal))
        band = " The band is shaded." if self.band_ghz else ""
        which = "each beam" if len(self.beams) <= MOST_PANELS else f"the first {MOST_PANELS} beams"
        curves = {
            "amplitude": ("amplitude", metrics.level_db(paths), "Transmission (dB)"),
            "phase": (
                "phase error",
                metrics.phase_errors_deg(paths, self.ideal),
                "Phase error (°)",
            ),
        }
        plots = {}
        for name, (what, values, y_label) in curves.items():
            draw = partial(self._draw_paths, values, y_label)
            caption = f"Each path's {what}, for {which}.{band}"
            plots[name] = Plot(caption, draw, panel_inches(len(self.beams)), wide=True)
        losses_db = -metrics.level_db(self.s.diagonal(axis1=1, axis2=2))
        if (losses_db < metrics.CEILING_DB).any():
            draw = partial(self._draw_ports, losses_db)
            plots["ports"] = Plot(f"Each port's return loss.{band}", draw, (10.0, 3.2), wide=True)
        return plots

    def _draw_paths(self, values: Real, y_label: str, ax: Axes) -> None:
        self._shade(draw_beam_panels(self.frequency_hz, values, self.beams, y_label, ax))
        ghz, (low, high) = self.frequency_hz / 1e9, self.band_ghz or (0, np.inf)
        if (inside := values[(ghz >= low) & (ghz <= high)]).size and np.ptp(inside) > 1e-6:
            # A null far outside the band must not flatten the band's curves.
            (bottom, top), reach = ax.get_ylim(), 2 * np.ptp(inside)
            ax.set_ylim(max(bottom, inside.min() - reach), min(top, inside.max() + reach))

    def _draw_ports(self, losses_db: Real, ax: Axes) -> None:
        count, axes = len(self.beams), panels(ax, 2)
        sides = {
            "Beam": (losses_db[:, :count], [beam["port"] for beam in self.beams]),
            "Antenna": (losses_db[:, count:], self.antenna_ports),
        }
        for panel, (title, (values, ports)) in zip(axes, sides.items(), strict=True):
            _curves(panel, self.frequency_hz, values, ports)
            panel.set_title(f"{title} ports", fontsize=9)
            finish(panel, "Frequency (GHz)", "Return loss (dB)" * (panel is ax), "Port")
        self._shade(axes)
        ax.set_ylim(0, max(min(np.nanmax(losses_db) + 2, 50), np.nanmin(losses_db) + 10))

    def _shade(self, axes: list[Axes]) -> None:
        for panel in axes if self.band_ghz else ():
            panel.axvspan(*self.band_ghz or (), color="#000000", alpha=0.06, linewidth=0)


def panel_inches(beams: int) -> tuple[float, float]:
    return 10.0, 0.9 + 2.0 * -(-min(beams, MOST_PANELS) // 4)


def draw_beam_panels(
    frequency_hz: Real, values: Real, beams: Sequence[Row], y_label: str, ax: Axes
) -> list[Axes]:
    """Draw values[frequency, beam, antenna], with a panel for each beam and one legend."""
    axes = panels(ax, min(len(beams), MOST_PANELS))
    for index, (beam, panel) in enumerate(zip(beams, axes, strict=False)):
        _curves(panel, frequency_hz, values[:, index], range(1, values.shape[-1] + 1))
        panel.set_title(
            ": ".join(filter(None, [f"Port {beam['port']}", beam["label"]])), fontsize=9
        )
        is_left, is_low = index % 4 == 0, index >= len(axes) - 4
        finish(panel, "Frequency (GHz)" * is_low, y_label * is_left, "Antenna")
        panel.tick_params(labelsize=8, labelleft=is_left)
        if panel is not axes[:4][-1] and (legend := panel.get_legend()):
            legend.remove()
    return axes


def _curves(panel: Axes, frequency_hz: Real, values: Real, names: Sequence[int]) -> None:
    for index, name in enumerate(names):
        # Equal paths, as a symmetric matrix has, show through each other's dashes.
        style: dict[str, Any] = {"color": color(index), "linestyle": _STYLES[index % 4]}
        style |= {"linewidth": 1.2, "marker": "o" * (len(frequency_hz) == 1)}
        panel.plot(frequency_hz / 1e9, values[:, index].round(9), label=str(name), **style)
    panel.ticklabel_format(useOffset=False)
