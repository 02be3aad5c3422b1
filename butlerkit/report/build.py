"""The result of `build`."""

from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

from butlerkit._arrays import Real
from butlerkit.circuit import datasheet, export
from butlerkit.circuit.netlist import Element, Netlist
from butlerkit.report.beams import beam_table, pattern_plot
from butlerkit.report.folder import Content
from butlerkit.report.plotting import BLUE, Axes, Plot, color, decibels, draw_limits, finish, image
from butlerkit.report.result import Result
from butlerkit.report.schematic import schematic_plot
from butlerkit.report.tables import Row, Shown, figure, label, limit, listing
from butlerkit.report.touchstone import touchstone_file

_LARGEST_DRAWN = 32


class BuildResult(Result):
    """`figures` is the datasheet at the centre; `network` and `circuit()` are scikit-rf's."""

    _title = "Matrix datasheet"

    @property
    def network(self) -> Any:
        """The whole 2N-port as a `skrf.Network`: beam ports first, then antennas in array order."""
        name = f"{self['topology']}{self['size']}"
        return export.as_network(self._arrays["frequency_hz"], self._arrays["s"], name, self._ohm)

    def circuit(self) -> Any:
        """The netlist as a `skrf.Circuit`, with the parts named as in the parts list."""
        from skrf.circuit import Circuit

        saved = self["netlist"]
        elements = tuple(
            Element(e["role"], tuple(e["tracks"]), e["column"], e["stage"])
            for e in saved["elements"]
        )
        arrays = self._arrays
        netlist = Netlist(
            self["size"],
            elements,
            (),
            saved["antenna_tracks"],
            arrays["ideal"],
            None,
            saved["measured"],
        )
        parts = export.part_matrices(netlist, arrays["four_ports"], arrays["two_ports"])
        parts |= {"M": arrays["measured"]} if netlist.measured else {}
        wires = export.wires(netlist)
        return Circuit(export.connections(wires, parts, arrays["frequency_hz"], self._ohm))

    @property
    def _ohm(self) -> float:
        return float(self.data.get("reference_ohm", 50.0))

    @property
    def summary(self) -> str:
        size, figures = self["size"], self["figures"]
        text = (
            f"At {self['center_ghz']:g} GHz the nominal {size}×{size} {self['topology'].title()} "
            f"matrix loses {figure(figures['excess_loss_db'])} dB beyond the split, with "
            f"{figure(figures['amplitude_imbalance_db'])} dB of imbalance and "
            f"{figure(figures['rms_phase_error_deg'])}° of RMS phase error."
        )
        if loaded := self["with_antennas"]:
            text += f" With its antennas it loses {figure(loaded['excess_loss_db'])} dB."
        if not self["spec"]:
            return text
        if self["spec_band_ghz"] is None:
            return f"{text} It fails the spec at the centre frequency."
        (low, high), open_ends = self["spec_band_ghz"], self["spec_band_reaches_sweep_edge"]
        where = f"from {low:.4g} to {high:.4g}" if low < high else f"at {low:.4g}"
        short = "" if all(row["holds"] for row in self["spec"]) else ", which is less than the band"
        sides = " or ".join(compress(("lower", "higher"), open_ends))
        text += f" The spec holds {where} GHz{short}."
        return f"{text} The sweep goes no {sides}." if sides else text

    @property
    def _ghz(self) -> Real:
        return self._arrays["frequency_hz"] / 1e9

    def _rows(self) -> dict[str, list[Row]]:
        curves = {name: self._arrays[f"figure.{name}"] for name in self["figures"]}
        return {
            "figures": [
                {"figure": name, "center": value, "worst_in_band": self["band_figures"][name]}
                for name, value in self["figures"].items()
            ],
            "frequency": [
                {"frequency_ghz": ghz} | {name: curve[point] for name, curve in curves.items()}
                for point, ghz in enumerate(self._ghz)
            ],
            **{name: self[name] for name in ("beams", "parts", "dimensions", "sweep")},
        }

    def _shown(self) -> list[Shown]:
        size, spec = self["size"], {row["figure"]: row for row in self["spec"]}
        columns = {
            f"{self['center_ghz']:g} GHz": {k: figure(v) for k, v in self["figures"].items()}
        }
        if band := self["band_ghz"]:
            worst = {name: figure(value) for name, value in self["band_figures"].items()}
            columns[f"Worst, {band[0]:g}–{band[1]:g} GHz"] = worst
        if loaded := self["with_antennas"]:
            columns["With antennas"] = {name: figure(value) for name, value in loaded.items()}
        if spec:
            columns["Spec"] = {
                k: f"{limit(r)}: {'holds' if r['holds'] else 'FAILS'}" for k, r in spec.items()
            }
        rows = [
            [label(name), *(c.get(name, "") for c in columns.values())] for name in self["figures"]
        ]
        note = f"Beam ports 1–{size}; antenna ports {size + 1}–{2 * size}, in array order."
        if self["file_ports"]:
            note += f" In the file these are ports {', '.join(map(str, self['file_ports']))}."
        for part, ports in self["part_ports"].items():
            note += f" The {part}'s ports 1–4 are its file's {', '.join(map(str, ports))}."
        kinds = [row["part"] for row in self["parts"]]
        if kinds:
            note += f" Parts: {', '.join(f'{kinds.count(k)} × {k}' for k in dict.fromkeys(kinds))}."
        shortened = [row | {"parts": _some(row["parts"])} for row in self["dimensions"]]
        return [
            Shown("Datasheet", ["Figure", *columns], rows, note),
            beam_table(self["beams"], self._arrays["paths"]),
            listing("Microstrip lines, centre to centre", shortened, digits=4),
            listing("Worst over the band, for each swept value", self["sweep"]),
            definitions(self["figures"]),
            listing(
                "Parts and wiring", self["parts"] if size <= _LARGEST_DRAWN else [], is_brief=False
            ),
        ]

    def _plots(self) -> dict[str, Plot]:
        plots = {"patterns": pattern_plot(self._arrays["paths"], self["beams"])}
        if not self["netlist"]["measured"] and self["size"] <= _LARGEST_DRAWN:
            plots["schematic"] = schematic_plot(self["netlist"])
        band = " The design's band is shaded." if self["band_ghz"] else ""
        plots["amplitude"] = Plot(
            f"Every path's amplitude.{band}", partial(self._draw_paths, False)
        )
        plots["phase"] = Plot(f"Every path's phase error.{band}", partial(self._draw_paths, True))
        for name in self["figures"]:
            if self._arrays[f"figure.{name}"].min() < datasheet.CEILING_DB:
                caption = f"{label(name)}. {datasheet.DEFINITIONS[name]}."
                plots[name] = Plot(caption, partial(self._draw_figure, name), (6.4, 3.0))
        return plots

    def _attachments(self, folder: Path) -> dict[str, tuple[str, Content]]:
        network = self.network
        files: dict[str, tuple[str, Content]] = {
            "touchstone": touchstone_file(network, network.name)
        }
        if "schematic" in self.plots:
            files["schematic"] = (
                "build-schematic.svg",
                image(self.plot("schematic").figure, "svg"),
            )
        return files

    def _draw_paths(self, phase: bool, ax: Axes) -> None:
        paths = datasheet.transmission(self._arrays["s"])
        ideal = self._arrays["ideal"]
        values = (
            datasheet.phase_errors_deg(paths, ideal) if phase else decibels(datasheet.power(paths))
        )
        for beam in range(self["size"]):
            drawn = ax.plot(
                self._ghz,
                values[:, beam].round(9),
                color=color(beam),
                linewidth=0.7,
                marker=self._marker,
            )
            drawn[0].set_label(str(beam + 1))
        self._frequency_axes(ax, "Phase error (°)" if phase else "Transmission (dB)", "Beam port")

    def _draw_figure(self, name: str, ax: Axes) -> None:
        values = self._arrays[f"figure.{name}"].round(9)
        ax.plot(self._ghz, values, color=BLUE, marker=self._marker)
        if name in datasheet.HIGHER_IS_BETTER and values.min() < 50 < values.max():
            ax.set_ylim(0, 60)
        draw_limits(ax.axhline, next((row for row in self["spec"] if row["figure"] == name), None))
        self._frequency_axes(ax, label(name))

    @property
    def _marker(self) -> str:
        return "o" if len(self._ghz) == 1 else ""

    def _frequency_axes(self, ax: Axes, y_label: str, legend_title: str | None = None) -> None:
        if self["band_ghz"]:
            ax.axvspan(*self["band_ghz"], color="#000000", alpha=0.06, linewidth=0)
        ax.ticklabel_format(useOffset=False)
        finish(ax, "Frequency (GHz)", y_label, legend_title)


def definitions(figures: Row) -> Shown:
    rows = [[name, datasheet.DEFINITIONS[name]] for name in figures]
    return Shown("Definitions", ["Figure", "Definition"], rows, brief=False)


def _some(names: str) -> str:
    parts = names.split()
    return names if len(parts) <= 4 else f"{parts[0]} {parts[1]} … ({len(parts)})"
