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

_MOST_PANELS = 16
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
        which = (
            "each beam" if len(self.beams) <= _MOST_PANELS else f"the first {_MOST_PANELS} beams"
        )
        rows = -(-min(len(self.beams), _MOST_PANELS) // 4)
        inches = (10.0, 0.9 + 2.0 * rows)
        errors = metrics.phase_errors_deg(paths, self.ideal)
        amplitude = partial(self.draw_paths, metrics.level_db(paths), "Transmission (dB)")
        plots = {
            "amplitude": Plot(
                f"Each path's amplitude, for {which}.{band}", amplitude, inches, True
            ),
            "phase": Plot(
                f"Each path's phase error, for {which}.{band}",
                partial(self.draw_paths, errors, "Phase error (°)"),
                inches,
                True,
            ),
        }
        losses_db = -metrics.level_db(self.s.diagonal(axis1=1, axis2=2))
        if (losses_db < metrics.CEILING_DB).any():
            draw = partial(self._draw_ports, losses_db)
            plots["ports"] = Plot(f"Each port's return loss.{band}", draw, (10.0, 3.2), True)
        return plots

    def draw_paths(self, values: Real, y_label: str, ax: Axes) -> list[Axes]:
        """values[frequency, beam, antenna], with a panel for each beam."""
        shown = self.beams[:_MOST_PANELS]
        axes = panels(ax, len(shown))
        for index, (beam, panel) in enumerate(zip(shown, axes, strict=True)):
            self._curves(panel, values[:, index], range(1, values.shape[-1] + 1))
            panel.set_title(
                f"Port {beam['port']}" + f": {beam['label']}" * bool(beam["label"]), fontsize=9
            )
        for index, panel in enumerate(axes):
            finish(
                panel,
                "Frequency (GHz)" * (index >= len(axes) - 4),
                y_label * (index % 4 == 0),
                "Antenna",
            )
            panel.tick_params(labelsize=8, labelleft=index % 4 == 0)
            if panel is not axes[:4][-1] and (legend := panel.get_legend()):
                legend.remove()
        ghz, (low, high) = self.frequency_hz / 1e9, self.band_ghz or (0, np.inf)
        if (inside := values[(ghz >= low) & (ghz <= high)]).size and np.ptp(inside) > 1e-6:
            # A null far outside the band must not flatten the band's curves.
            bottom, top = axes[0].get_ylim()
            reach = 2 * np.ptp(inside)
            axes[0].set_ylim(max(bottom, inside.min() - reach), min(top, inside.max() + reach))
        return axes

    def _draw_ports(self, losses_db: Real, ax: Axes) -> None:
        count, axes = len(self.beams), panels(ax, 2)
        sides = (
            (losses_db[:, :count], [b["port"] for b in self.beams]),
            (losses_db[:, count:], self.antenna_ports),
        )
        for panel, title, (values, ports) in zip(axes, ("Beam", "Antenna"), sides, strict=True):
            self._curves(panel, values, ports)
            panel.set_title(f"{title} ports", fontsize=9)
            finish(panel, "Frequency (GHz)", "Return loss (dB)" * (panel is axes[0]), "Port")
        axes[0].set_ylim(
            0,
            min(
                max(np.nanmax(losses_db), np.nanmin(losses_db) + 10) + 2,
                max(50, np.nanmin(losses_db) + 10),
            ),
        )

    def _curves(self, panel: Axes, values: Real, names: Sequence[int]) -> None:
        ghz = self.frequency_hz / 1e9
        for index, name in enumerate(names):
            # Equal paths, as a symmetric matrix has, show through each other's dashes.
            style: dict[str, Any] = {
                "color": color(index),
                "linestyle": _STYLES[index % 4],
                "linewidth": 1.2,
            }
            marker = "o" * (len(ghz) == 1)
            panel.plot(ghz, values[:, index].round(9), label=str(name), marker=marker, **style)
        if self.band_ghz:
            panel.axvspan(*self.band_ghz, color="#000000", alpha=0.06, linewidth=0)
        panel.ticklabel_format(useOffset=False)
