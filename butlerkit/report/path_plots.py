"""A matrix's paths and ports over frequency, for a built matrix or a measured one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex, Real
from butlerkit.report.plotting import Axes, Plot, color, finish, panels
from butlerkit.report.tables import Row

MOST_PANELS = 16
_STYLES = ("-", "--", "-.", ":")


@dataclass(frozen=True)
class PathPlots:
    """`s[frequency, out, in]` has the beam ports first, and NaN where nothing is known."""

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
    """values[frequency, beam, antenna], with a panel for each beam and one legend."""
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
