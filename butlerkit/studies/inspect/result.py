"""The result of `inspect`."""

from dataclasses import replace
from functools import partial

import numpy as np

from butlerkit.measured.soundness import SLIGHT_GAIN
from butlerkit.report.matrix_plots import (
    PathPlots,
    angle_plot,
    beam_table,
    path_table,
    pattern_plot,
)
from butlerkit.report.plotting import GREY, Axes, Plot, color, decibels, finish
from butlerkit.report.result import Result
from butlerkit.report.tables import Row, TextTable, definitions, figure, label

_KINDS = {
    "hybrid-90": "a 90° hybrid",
    "hybrid-180": "a 180° hybrid",
    "crossover": "a crossover",
    "two-port": "a two-port",
    "hadamard": "a Hadamard network",
}


class InspectResult(Result):
    """What `inspect` found.

    Attributes
    ----------
    name : str
        Of the file, folder or network.
    kind : str
        "hybrid-90", "hybrid-180", "crossover", "two-port", "butler", "hadamard" or "other".
    ports, points : int
        The size of the data.
    range_ghz : list[float]
        Their first and last frequency.
    center_ghz : float
        Where the figures were read.
    band_ghz : list[float] | None
        Where the device is usable.
    band_rule : str
        What counts as usable.
    roles : dict[str, list[int]]
        The file's ports by role, from 1.
    figures : dict[str, float]
        The datasheet at the centre. Units are in the keys.
    largest_gain : float
        The largest singular value over the sweep.
    passive : bool
        Whether that is at most 1.
    reciprocity_error : float | None
        The largest difference between a path and its reverse.
    size : int
        Of a matrix only, as are the rest.
    beam_ports, antenna_ports : list[int]
        As in `roles`.
    beams : list[dict]
        As in `BuildResult`.

    Examples
    --------
    >>> butlerkit.inspect("measurements/butler8.s16p").size
    8
    """

    name: str
    kind: str
    ports: int
    points: int
    range_ghz: list[float]
    center_ghz: float
    band_ghz: list[float] | None
    band_rule: str
    roles: dict[str, list[int]]
    figures: dict[str, float]
    largest_gain: float
    passive: bool
    reciprocity_error: float | None
    size: int
    beam_ports: list[int]
    antenna_ports: list[int]
    beams: list[Row]

    _title = "Inspection of a measurement"
    _needs_arrays = True

    @property
    def summary(self) -> str:
        size = self.ports // 2
        other = f"a {self['ports']}-port that was not recognised as a hybrid, crossover or matrix"
        kind = (
            f"a Butler matrix of size {size}"
            if self.kind == "butler"
            else _KINDS.get(self.kind, other)
        )
        usable = "has no usable band"
        if band := self.band_ghz:
            usable = f"is usable from {band[0]:.4g} to {band[1]:.4g} GHz"
            usable = usable if band[0] < band[1] else "is usable at that one point of the sweep"
        gain, sound = self.largest_gain, "It is passive"
        if not self.passive:
            degree = "not passive" if gain > SLIGHT_GAIN else "slightly non-passive in places"
            sound = f"It is {degree} (gain {gain:.3f})"
        count = len(self.warnings)
        warned = (
            f", and there {'is 1 warning' if count == 1 else f'are {count} warnings'}"
            if count
            else ""
        )
        return (
            f"{self['name']} is {kind}. It was read at {self['center_ghz']:.4g} GHz and {usable}. "
            f"{sound}{warned}."
        )

    def _rows(self) -> dict[str, list[Row]]:
        figures: list[Row] = [{"figure": name, "value": v} for name, v in self.figures.items()]
        return {"figures": figures, "beams": self.data.get("beams", [])}

    def _text_tables(self) -> list[TextTable]:
        low, high = self.range_ghz
        reciprocity = self.reciprocity_error
        facts = [
            [
                "Data",
                f"{self['ports']} ports, {self['points']} points, {low:.6g} to {high:.6g} GHz",
            ],
            *([label(role), ", ".join(map(str, ports))] for role, ports in self.roles.items()),
            ["Largest gain", f"{self['largest_gain']:.4f} (passive up to 1)"],
            [
                "Reciprocity",
                "not measured" if reciprocity is None else f"|Sij − Sji| up to {reciprocity:.2g}",
            ],
        ]
        figures = [[label(name), figure(value)] for name, value in self.figures.items()]
        tables = [
            TextTable("Device", ["Fact", "Value"], facts, f"Usable band: {self['band_rule']}"),
            TextTable(f"Figures at {self['center_ghz']:.6g} GHz", ["Figure", "Value"], figures),
        ]
        if "beams" in self.data:
            tables += [beam_table(self.beams), path_table(self.beams), definitions(self.figures)]
        return tables

    def _plots(self) -> dict[str, Plot]:
        caption = "The response to one port. The usable band is shaded, and the centre dotted."
        plots = {"response": Plot(caption, self._draw_response, (9.0, 4.2), wide=True)}
        if "beams" in self.data:
            plots["patterns"] = replace(pattern_plot(self._arrays["paths"], self.beams), leads=True)
        if "s" in (arrays := self._arrays):
            over_band = (arrays["frequency_hz"], arrays["s"], arrays["ideal"], self.beams)
            plots |= PathPlots(*over_band, self.antenna_ports, self.band_ghz).plots()
        if "beam_angles_deg" in arrays:
            plots["angles"] = angle_plot(
                arrays["frequency_hz"], arrays["beam_angles_deg"], self.beams
            )
        return plots

    def _draw_response(self, ax: Axes) -> None:
        ghz, driven = self._arrays["frequency_hz"] / 1e9, int(self._arrays["driven"]) + 1
        levels = decibels(abs(self._arrays["column"]) ** 2)
        plot = partial(ax.plot, linewidth=1.1, marker="o" if len(ghz) < 10 else "")
        for port, level in enumerate(levels.T):
            if not np.isnan(level).all():
                plot(ghz, level, color=color(port), label=f"S{port + 1},{driven}")
        ax.axvline(self.center_ghz, color=GREY, linestyle=":")
        if self.band_ghz:
            ax.axvspan(*self.band_ghz, color="#000000", alpha=0.06, linewidth=0)
        top = float(np.nanmax(levels, initial=-200))
        ax.set_ylim(max(ax.get_ylim()[0], top - 60), max(top + 2, ax.get_ylim()[0] + 3))
        finish(ax, "Frequency (GHz)", "Magnitude (dB)")
