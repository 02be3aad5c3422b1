"""The result of `layout`."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit._networks import as_network
from butlerkit.io.networks.touchstone import touchstone_file
from butlerkit.pcb.files import gerber_files, write_dxf
from butlerkit.report.folder import Content, stored_design
from butlerkit.report.plotting import Axes, Plot, finish, literal
from butlerkit.report.result import Result
from butlerkit.report.tables import (
    Row,
    TextTable,
    datasheet,
    definitions,
    figure,
    listing,
)
from butlerkit.studies.layout import field_tables

_COPPER, _LAMINATE = "#d08b4c", "#f4f1e8"
_OTHER_LAYERS = {"COPPER_LOWER": "#4c78a8b0", "VIAS": "#222222", "BONDS": "#222222"}
_PAGE_INCHES = 10.0


class LayoutResult(Result):
    """What `layout` drew. `network` gives the drawn board to scikit-rf.

    Attributes
    ----------
    size : int
        The number of antennas.
    topology : str
        What it is judged as: "butler", "hadamard" or "other".
    center_ghz, reference_ohm : float
        The centre frequency, and the system's impedance.
    band_ghz, temperatures_c : list[float] | None
        Where the spec must hold.
    figures, band_figures : dict[str, float]
        The drawn board's datasheet at the centre, and its worst values over the band and the
        temperatures. Without a board, they are the design's.
    spec : list[dict]
        For each limited `figure`: `min`, `max`, and whether it `holds`.
    board_mm : list[float] | None
        The board's length along x and its width. None if only single parts were drawn.
    ports : list[dict]
        Each `port`'s `x_mm`, `y_mm` and `width_mm`, with the beam ports first.
    lines : list[dict]
        Each line's `name`, the design's lines that it `holds`, its electrical `lag_deg`, the
        `length_mm` of its centre line, and its number of `bends`.
    labels : list[dict]
        Where each `name` stands in the picture.
    parts : list[dict]
        Each distinct `part`, its `instances`, the `feed_mm` that its own artwork has beyond its
        reference planes, and that artwork's `layers`.
    dimensions : list[dict]
        As in `build`.
    design_file : str | None
        The drawn board as a design with a `[netlist]`, which every study takes.
    dxf, gerber, touchstone : str | None
        The paths of the board's DXF, top copper and S-parameters, once saved.
    mesh_check : dict | None
        With the field solver: its `cell_mm` at the metal's edges, and a plain line's `solved_ohm`
        and `solved_deg` beside its `closed_form_ohm` and `closed_form_deg`.
    refinement : dict | None
        With `refine`: the `lengths`, each with its `part`, `dimension`, `before_mm` and `after_mm`,
        and the `bend_shortening` in widths. With `out` also the text of the `design_file`.
    refined : str | None
        The path of that design, if the study was given `out`.
    verification : dict | None
        With `verify`: the field solver's `figures` and `band_figures`, the `model_figures` and
        `model_band_figures` beside them, and the limits of the spec that the solved board `fails`.
        All are at room temperature, and the return loss is that of the beam ports.

    Examples
    --------
    >>> butlerkit.layout("microstrip-28ghz", size=2).network.nports
    4
    """

    size: int
    topology: str
    center_ghz: float
    reference_ohm: float
    figures: dict[str, float]
    band_figures: dict[str, float]
    band_ghz: list[float] | None
    temperatures_c: list[float]
    spec: list[Row]
    board_mm: list[float] | None
    ports: list[Row]
    lines: list[Row]
    labels: list[Row]
    parts: list[Row]
    dimensions: list[Row]
    design_file: str | None
    dxf: str | None
    gerber: str | None
    touchstone: str | None
    mesh_check: Row | None
    refinement: Row | None
    refined: str | None
    verification: Row | None

    _title = "Board layout"
    _needs_arrays = True
    _other_prefixes = ("board", "part-")

    @property
    def network(self) -> Any:
        """The whole 2N-port as a `skrf.Network`: beam ports first, then antennas in array order."""
        return self._network("s", "board")

    @property
    def summary(self) -> str:
        figures = self.figures
        if self.board_mm is None:
            return f"No board was placed. Distinct parts that were drawn: {len(self.parts)}."
        text = (
            f"The {self.size}×{self.size} board is {self.board_mm[0]:.1f} × {self.board_mm[1]:.1f} "
            f"mm. By the model it loses {figure(figures['excess_loss_db'])} dB beyond the split at "
            f"{self.center_ghz:g} GHz, with {figure(figures['amplitude_imbalance_db'])} dB of "
            f"imbalance and {figure(figures['rms_phase_error_deg'])}° of RMS phase error."
        )
        if self.verification:
            solved = self.verification["figures"]
            text += (
                f" In the field solver it loses {figure(solved['excess_loss_db'])} dB, with "
                f"{figure(solved['amplitude_imbalance_db'])} dB and "
                f"{figure(solved['rms_phase_error_deg'])}°."
            )
        if failing := [row["figure"] for row in self.spec if not row["holds"]]:
            return f"As drawn, the board fails the spec on {', '.join(failing)}. {text}"
        if self.verification and (failing := self.verification["fails"]):
            return f"In the field solver, the board fails the spec on {', '.join(failing)}. {text}"
        text += " It meets the spec." if self.spec else ""
        if self.verification:
            return text
        is_refined = (self.design.get("stackup") or {}).get("solved_for") or self.refinement
        flags = "--verify" if is_refined else "--refine --verify"
        return f"{text} Before you order it, check it in the field solver with {flags}."

    def _network(self, array: str, name: str) -> Any:
        frequency_hz = self._arrays["frequency_hz"]
        return as_network(frequency_hz, self._arrays[array], name, self.reference_ohm)

    def _polygons(self, array: str) -> list[Real]:
        rows = self._arrays[array]
        return np.split(rows[:, 1:], np.flatnonzero(np.diff(rows[:, 0])) + 1)

    def _rows(self) -> dict[str, list[Row]]:
        figures: list[Row] = [
            {"figure": name, "center": value, "worst_in_band": self.band_figures[name]}
            for name, value in self.figures.items()
        ]
        tables = {n: self[n] for n in ("ports", "lines", "parts", "dimensions")}
        return {"figures": figures} | tables | field_tables.rows(self.data)

    def _text_tables(self) -> list[TextTable]:
        title = "Datasheet of the drawn board" if self.board_mm else "Datasheet of the design"
        sizes = [{**row, "parts": row["parts"].split()[0]} for row in self.dimensions]
        return [
            datasheet(title, self.data),
            *field_tables.text_tables(self.data),
            listing(
                "Ports, from the lower left corner", self.ports, digits=3, is_brief=self.size <= 8
            ),
            listing("Parts like these, centre to centre", sizes, digits=4),
            listing("Lines", self.lines, digits=3, is_brief=False),
            listing("Parts with artwork of their own", self.parts, digits=3, is_brief=False),
            definitions(self.figures),
        ]

    def _plots(self) -> dict[str, Plot]:
        plots = {}
        if self.board_mm:
            length_mm, width_mm = self.board_mm
            caption = (
                "The top copper, to scale. Each line bears the names of the design's lines in it."
            )
            plots["board"] = self._picture(caption, 0, length_mm, has_names=self.size <= 8)
            # The names of a large board can be read only piece by piece.
            count = int(np.ceil(length_mm / width_mm)) if self.size > 8 else 0
            for piece in range(count):
                ends_mm = length_mm * piece / count, length_mm * (piece + 1) / count
                caption = f"The board from {ends_mm[0]:.0f} to {ends_mm[1]:.0f} mm."
                plots[f"board-{piece + 1}"] = self._picture(caption, *ends_mm, has_names=True)
        for number, row in enumerate(self.parts[:12]):
            draw = partial(self._draw_part, number)
            plots[f"part-{number + 1}"] = Plot(f"The copper of {row['name']}.", draw, (5.0, 3.4))
        return plots

    def _picture(self, caption: str, left_mm: float, right_mm: float, *, has_names: bool) -> Plot:
        assert self.board_mm is not None
        tall = min(_PAGE_INCHES * self.board_mm[1] / (right_mm - left_mm), _PAGE_INCHES) + 0.8
        draw = partial(self._draw_board, left_mm, right_mm, has_names)
        return Plot(caption, draw, (_PAGE_INCHES, tall), wide=True)

    def _layers(self, number: int) -> dict[str, list[Real]]:
        names = self.parts[number].get("layers", "COPPER").split()
        return {name: self._polygons(f"part{number}.{name.lower()}") for name in names}

    def _draw_part(self, number: int, ax: Axes) -> None:
        layers = self._layers(number)
        for name, polygons in layers.items():
            for index, corners in enumerate(polygons):
                color = _OTHER_LAYERS.get(name, _COPPER)
                label = name if len(layers) > 1 and not index else ""
                ax.fill(*corners.T, color=color, linewidth=0.2, label=label)
        self._to_scale(ax)

    def _to_scale(self, ax: Axes) -> None:
        finish(ax, "x (mm)", "y (mm)")
        ax.grid(False)
        ax.set_aspect("equal")

    def _draw_board(self, left_mm: float, right_mm: float, has_names: bool, ax: Axes) -> None:
        assert self.board_mm is not None
        (length_mm, width_mm), size = self.board_mm, 9 if self.size <= 4 else 5.5
        ax.fill([0, length_mm, length_mm, 0], [0, 0, width_mm, width_mm], color=_LAMINATE)
        for corners in self._polygons("copper"):
            ax.fill(*corners.T, color=_COPPER, linewidth=0.2)
        self._to_scale(ax)
        margin_mm = 0.03 * (right_mm - left_mm)
        ax.set(xlim=(left_mm - margin_mm, right_mm + margin_mm), ylim=(0, width_mm))
        write = partial(ax.text, va="center", fontsize=size, clip_on=True)
        for port in self.ports:
            side = "left" if port["x_mm"] else "right"
            write(port["x_mm"], port["y_mm"], f" {port['port']} ", ha=side)
        for row in self.labels if has_names else ():
            first, *others = row["name"].split()
            text = " ".join([first, *others]) if len(others) < 2 else f"{first}…{others[-1]}"
            box = {"facecolor": "white", "edgecolor": "none", "pad": 0.6, "alpha": 0.7}
            weight = "normal" if row["is_line"] else "bold"
            write(row["x_mm"], row["y_mm"], literal(text), ha="center", bbox=box, weight=weight)

    def _attachments(self, folder: Path) -> dict[str, tuple[str, Content]]:
        files: dict[str, tuple[str, Content]] = {}
        if self.board_mm and self.design_file:
            polygons = self._polygons("copper")
            files["dxf"] = ("board.dxf", partial(write_dxf, {"COPPER": polygons}, self.board_mm))
            for layer, text in gerber_files(polygons, self.board_mm).items():
                key = "gerber" if layer == "copper" else f"gerber_{layer}"
                files[key] = (f"board-{layer}.gbr", text)
            files["touchstone"] = touchstone_file(self.network, "board")
            files["board_file"] = ("board-drawn.toml", stored_design(self.design_file, folder))
        if self.refinement and (refined := self.refinement.get("design_file")):
            files["refined"] = ("refined.toml", stored_design(refined, folder))
        for number, row in enumerate(self.parts):
            name, layers = f"part-{row['name']}", self._layers(number)
            files[f"dxf_{row['name']}"] = (f"{name}.dxf", partial(write_dxf, layers, None))
            network = self._network(f"part{number}.s", name)
            files[f"touchstone_{row['name']}"] = touchstone_file(network, name)
        return files
