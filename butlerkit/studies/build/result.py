"""The result of `build`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress, groupby
from pathlib import Path
from typing import Any

from butlerkit import metrics
from butlerkit._arrays import Complex, Real
from butlerkit._networks import as_network
from butlerkit.antennas.shapes import Shape
from butlerkit.circuit.beamformer import Beamformer, input_sides
from butlerkit.circuit.netlist import Instance, Netlist, circuit_connections, parsed_pin, pin_text
from butlerkit.circuit.tracks import find_tracks, flow
from butlerkit.io.networks.touchstone import touchstone_file
from butlerkit.parts.fixed import FixedNetwork, Matrix
from butlerkit.parts.hybrids import Coupler
from butlerkit.report.folder import Content, stored_design
from butlerkit.report.matrix_plots import (
    PathPlots,
    angle_plot,
    beam_table,
    path_table,
    pattern_plot,
    restored_array,
)
from butlerkit.report.panel_plots import panel_beam_table, panel_pattern_plot
from butlerkit.report.plotting import BLUE, Axes, Plot, draw_limits, finish, svg
from butlerkit.report.result import Result
from butlerkit.report.tables import (
    Row,
    TextTable,
    datasheet,
    definitions,
    figure,
    label,
    listing,
    narrowed,
)
from butlerkit.studies.build.schematic import schematic_plot

_LARGEST_DRAWN, _MOST_DRAWN = 32, 600  # antennas, and parts of a user's netlist


def stack_name(ports: int) -> str:
    """Return the name of the saved array that holds the parts with this many ports."""
    return {2: "two_ports", 4: "four_ports"}.get(ports, f"ports_{ports}")


def stored_netlist(matrix: Beamformer, hybrid_kind: str) -> dict[str, Any]:
    """Return the wiring as it is saved, with each part's place in the schematic."""
    topology, netlist, found = matrix.topology, matrix.netlist, find_tracks(matrix.netlist)
    tracks = {passage.place: passage.tracks for passage in found.passages} if found else {}
    steps = [] if topology.orders else flow(netlist, input_sides(netlist, matrix.parts))
    return {
        "elements": [
            {"name": each.name, "role": each.kind.name, "tracks": tracks.get(place)}
            | {"column": each.column, "stage": each.stage, "value": each.coupling or each.lag_deg}
            for place, each in enumerate(netlist.instances)
            if each.kind is not Matrix
        ],
        "flow": [
            {"name": step.instance.name, "role": step.instance.kind.name}
            | {
                "label": _label(matrix, step.instance),
                "inputs": step.inputs,
                "outputs": step.outputs,
            }
            for step in steps
        ],
        "orders": topology.orders,
        "antenna_tracks": found and found.antenna_tracks,
        "hybrid_kind": hybrid_kind,
        "measured": bool(netlist.of(Matrix)),
        **stored_wiring(netlist),
    }


def _label(matrix: Beamformer, instance: Instance) -> str:
    row = matrix.parts[instance.name].listing(instance.lag_deg, instance.coupling)
    if "lag_deg" in row:
        return f"{round(instance.lag_deg, 1):g}°"
    if instance.kind is Coupler:
        return f"{row['coupling_db']:.2f} dB"
    return {"hybrid-90": "90°", "hybrid-180": "180°", "crossover": "crossover"}.get(
        str(row["part"]), ""
    )


def stored_wiring(netlist: Netlist) -> dict[str, Any]:
    return {
        "instances": [{"name": each.name, "ports": each.ports} for each in netlist.instances],
        "connections": [list(map(pin_text, wire)) for wire in netlist.connections],
        "beam_ports": list(map(pin_text, netlist.beam_ports)),
        "antenna_ports": list(map(pin_text, netlist.antenna_ports)),
    }


def restored_netlist(stored: Row, arrays: Row) -> tuple[Netlist, dict[str, Complex]]:
    """Return a saved netlist, and each instance's s[frequency, out, in]."""
    netlist = Netlist(
        tuple(Instance(each["name"], FixedNetwork, each["ports"]) for each in stored["instances"]),
        tuple((parsed_pin(first), parsed_pin(second)) for first, second in stored["connections"]),
        tuple(map(parsed_pin, stored["beam_ports"])),
        tuple(map(parsed_pin, stored["antenna_ports"])),
    )
    return netlist, netlist.by_name(
        {i.ports: arrays[stack_name(i.ports)] for i in netlist.instances}
    )


class BuildResult(Result):
    """What `build` found. `network` and `circuit()` give the matrix to scikit-rf.

    Attributes
    ----------
    size : int
        The number of antennas.
    shape : str
        The same as tall by wide, such as "1x8" or "2x4". Beams and antennas run row by row.
    topology : str
        What it is judged as: "butler", "hadamard" or "other".
    center_ghz, reference_ohm : float
        The centre frequency, and the system's impedance.
    beam_ports, antenna_ports : list[int]
        Of `network`, from 1, with the antennas in array order.
    file_ports : list[int] | None
        The same ports in a measured matrix's file.
    part_ports : dict[str, list[int]]
        By design section, a file's ports as inputs and then outputs.
    figures, band_figures : dict[str, float]
        The datasheet at the centre, and its worst values over the band. Units are in the keys.
    temperatures_c : list[float]
        That of `figures` and `network`, then the others that `band_figures` and `spec` cover.
    with_antennas : dict[str, float] | None
        The datasheet with the elements connected.
    band_ghz, spec_band_ghz : list[float] | None
        The design's band, and the one in which its spec holds.
    spec_band_reaches_sweep_edge : list[bool] | None
        For each end, whether the sweep ends first.
    spec : list[dict]
        For each limited `figure`: `min`, `max`, and whether it `holds`.
    beams : list[dict]
        For each beam `port`: its `label`, ideal `step_deg`, `steps_deg` as found, `angle_deg`,
        `gain_db`, `excess_loss_db`, `first_side_lobe_db`, `side_lobe_db` and `crossover_db`, and
        by antenna its `amplitudes_db` and `phases_deg`. In a shape of several rows, `angle_deg` is
        the azimuth, beside `elevation_deg`, and the steps are those along the rows.
    figures_at, beams_at : list[dict]
        The figures and the beams at each `frequency_ghz` of `at_ghz`.
    array : dict
        The elements' `spacing_wavelengths` and `pattern`.
    parts : list[dict]
        Each instance's `name`, `part`, `stage`, `lag_deg` or `coupling_db`, and wiring.
    dimensions : list[dict]
        Each printed `line`'s `impedance_ohm`, `width_mm` and `length_mm`. Coupled lines also have
        `even_ohm` and `odd_ohm`, and `gap_mm` or the `offset_mm` between broadside strips' centres.
    netlist : dict
        The `connections`, and where the schematic places each instance.
    sweep : list[dict]
        The worst figures over the band for each swept value.
    touchstone, schematic, netlist_file : str
        The files' paths, once saved.

    Examples
    --------
    >>> [beam["label"] for beam in butlerkit.build("ideal", size=4).beams]
    ['1R', '2L', '2R', '1L']
    """

    size: int
    shape: str
    topology: str
    center_ghz: float
    reference_ohm: float
    beam_ports: list[int]
    antenna_ports: list[int]
    file_ports: list[int] | None
    part_ports: dict[str, list[int]]
    figures: dict[str, float]
    band_figures: dict[str, float]
    with_antennas: dict[str, float] | None
    band_ghz: list[float] | None
    spec_band_ghz: list[float] | None
    spec_band_reaches_sweep_edge: list[bool] | None
    spec: list[Row]
    beams: list[Row]
    figures_at: list[Row]
    beams_at: list[Row]
    array: Row
    temperatures_c: list[float]
    parts: list[Row]
    dimensions: list[Row]
    netlist: Row
    sweep: list[Row]
    touchstone: str
    schematic: str
    netlist_file: str

    _title = "Matrix datasheet"
    _needs_arrays = True
    _other_prefixes = ("netlist",)

    @property
    def network(self) -> Any:
        """The whole 2N-port as a `skrf.Network`: beam ports first, then antennas in array order."""
        name = f"{self['topology']}{self['size']}"
        return as_network(self._arrays["frequency_hz"], self._arrays["s"], name, self.reference_ohm)

    def circuit(self) -> Any:
        """The netlist for scikit-rf's own solver.

        Returns
        -------
        skrf.circuit.Circuit
            With the parts named as in the parts list, and the ports as in `network`.
        """
        from skrf.circuit import Circuit

        netlist, parts = restored_netlist(self.netlist, self._arrays)
        frequency_hz = self._arrays["frequency_hz"]
        return Circuit(circuit_connections(netlist, parts, frequency_hz, self.reference_ohm))

    @property
    def summary(self) -> str:
        size, figures = self.size, self.figures
        name = "beamformer" if self.topology == "other" else f"{self.topology.title()} matrix"
        name = f"{len(self.beams)}×{size} {name}" if self._shape.tall == 1 else _stacks(self._shape)
        text = (
            f"At {self.center_ghz:g} GHz the nominal {name} "
            f"loses {figure(figures['excess_loss_db'])} dB beyond the split, with "
            f"{figure(figures['amplitude_imbalance_db'])} dB of imbalance and "
            f"{figure(figures['rms_phase_error_deg'])}° of RMS phase error."
        )
        if loaded := self.with_antennas:
            text += f" With its antennas it loses {figure(loaded['excess_loss_db'])} dB."
        if not self.spec:
            return text
        if self.spec_band_ghz is None:
            return f"The matrix fails the spec at the centre frequency. {text}"
        (low, high), open_ends = self.spec_band_ghz, self.spec_band_reaches_sweep_edge or []
        where = f"from {low:.4g} to {high:.4g}" if low < high else f"at {low:.4g}"
        short = "" if all(row["holds"] for row in self.spec) else ", which is less than the band"
        sides = " or ".join(compress(("lower", "higher"), open_ends))
        end = f" The sweep goes no {sides}." if sides else ""
        return f"The spec holds {where} GHz{short}.{end} {text}"

    @property
    def _shape(self) -> Shape:
        return Shape.of(self.shape)

    @property
    def _ghz(self) -> Real:
        return self._arrays["frequency_hz"] / 1e9

    def _rows(self) -> dict[str, list[Row]]:
        curves = {name: self._arrays[f"figure.{name}"] for name in self.figures}
        return {
            "figures": [
                {"figure": name, "center": value, "worst_in_band": self.band_figures[name]}
                for name, value in self.figures.items()
            ],
            "frequency": [
                {"frequency_ghz": ghz} | {name: curve[point] for name, curve in curves.items()}
                for point, ghz in enumerate(self._ghz)
            ],
            **{name: self[name] for name in ("beams", "parts", "dimensions", "sweep")},
            **{name: self[name] for name in ("figures_at", "beams_at")},
        }

    def _text_tables(self) -> list[TextTable]:
        size, beams, array = self.size, len(self.beams), restored_array(self.array)
        note = f"Beam ports 1–{beams}; antenna ports {beams + 1}–{beams + size}, in array order."
        tabled = beam_table if self._shape.tall == 1 else panel_beam_table
        if self._shape.tall > 1:
            note += " Both run row by row, from the top."
        if self.file_ports:
            note += f" In the file these are ports {', '.join(map(str, self['file_ports']))}."
        for part, ports in self.part_ports.items():
            note += f" The {part}'s ports 1–4 are its file's {', '.join(map(str, ports))}."
        kinds = [row["part"] for row in self.parts]
        if kinds:
            note += f" Parts: {', '.join(f'{kinds.count(k)} × {k}' for k in dict.fromkeys(kinds))}."
        shortened = [{**row, "parts": _some(row["parts"])} for row in self.dimensions]
        return [
            datasheet("Datasheet", self.data, note),
            tabled(self.beams, array),
            *(
                replace(tabled(rows, array, f"Beams at {ghz:g} GHz"), note="")
                for ghz, rows in self._beams_at.items()
            ),
            path_table(self.beams),
            listing("Printed lines, centre to centre", shortened, digits=4),
            listing("Worst over the band, for each swept value", narrowed(self.sweep, self.spec)),
            definitions(self.figures),
            listing(
                "Parts and wiring", self.parts if size <= _LARGEST_DRAWN else [], is_brief=False
            ),
        ]

    def _plots(self) -> dict[str, Plot]:
        arrays, array = self._arrays, restored_array(self.array)
        tall = self._shape.tall
        drawn: Callable[..., Plot] = (
            pattern_plot if tall == 1 else partial(panel_pattern_plot, tall)
        )
        plots = {"patterns": drawn(arrays["paths"], self.beams, array)}
        for paths, (ghz, rows) in zip(
            arrays.get("paths_at", ()), self._beams_at.items(), strict=True
        ):
            where = (ghz / self.center_ghz, f"{ghz:g} GHz")
            plots[f"patterns-{ghz:g}ghz"] = drawn(paths, rows, array, *where)
        is_small = self.size <= _LARGEST_DRAWN and len(self.netlist.get("flow", ())) <= _MOST_DRAWN
        if is_small and not self.netlist["measured"]:
            plots["schematic"] = schematic_plot(self.netlist)
        over_band = (arrays["frequency_hz"], arrays["s"], arrays["ideal"], self.beams)
        plots |= PathPlots(*over_band, self.antenna_ports, self.band_ghz).plots()
        if "beam_angles_deg" in arrays and len(self._ghz) > 1:
            plots["angles"] = angle_plot(over_band[0], arrays["beam_angles_deg"], self.beams)
        for name in self.figures:
            if abs(self._arrays[f"figure.{name}"]).min() < metrics.CEILING_DB:
                caption = f"{label(name)}. {metrics.FIGURES[name].definition}."
                plots[name] = Plot(caption, partial(self._draw_figure, name), (6.4, 3.0))
        return plots

    def _attachments(self, folder: Path) -> dict[str, tuple[str, Content]]:
        network = self.network
        files: dict[str, tuple[str, Content]] = {
            "touchstone": touchstone_file(network, network.name)
        }
        if "schematic" in self.plots:
            files["schematic"] = ("build-schematic.svg", svg(self.plot("schematic").figure))
        if text := self.netlist.get("design_file"):
            files["netlist_file"] = ("netlist.toml", stored_design(text, folder))
        return files

    @property
    def _beams_at(self) -> dict[float, list[Row]]:
        rows = groupby(self.beams_at, lambda row: row["frequency_ghz"])
        return {ghz: list(beams) for ghz, beams in rows}

    def _draw_figure(self, name: str, ax: Axes) -> None:
        values = self._arrays[f"figure.{name}"].round(9)
        ax.plot(self._ghz, values, color=BLUE, marker=self._marker)
        if metrics.FIGURES[name].higher_is_better and values.min() < 50 < values.max():
            ax.set_ylim(0, 60)
        draw_limits(ax.axhline, next((row for row in self.spec if row["figure"] == name), None))
        self._frequency_axes(ax, label(name))

    @property
    def _marker(self) -> str:
        return "o" if len(self._ghz) == 1 else ""

    def _frequency_axes(self, ax: Axes, y_label: str) -> None:
        if self.band_ghz:
            ax.axvspan(*self.band_ghz, color="#000000", alpha=0.06, linewidth=0)
        ax.ticklabel_format(useOffset=False)
        finish(ax, "Frequency (GHz)", y_label)


def _stacks(shape: Shape) -> str:
    if shape.wide == 1:
        return f"{shape} cluster, one upright {shape.tall}×{shape.tall} board,"
    return (
        f"{shape} cluster, {shape.tall} boards of size {shape.wide} and {shape.wide} of size "
        f"{shape.tall},"
    )


def _some(names: str) -> str:
    parts = names.split()
    return names if len(parts) <= 4 else f"{parts[0]} {parts[1]} … ({len(parts)})"
