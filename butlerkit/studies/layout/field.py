"""`--refine` and `--verify`: the board's parts, and the whole board, in the field solver."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError, Notes
from butlerkit._networks import as_network
from butlerkit._wording import span
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.circuit.netlist import Instance
from butlerkit.design import Design, design_text
from butlerkit.design.fields import as_built
from butlerkit.design.sections import FromFile
from butlerkit.execution.runner import Runner
from butlerkit.hardware.loader import Loader
from butlerkit.io.networks.touchstone import touchstone_file
from butlerkit.media.stackup import STACKUP
from butlerkit.parts.hybrids import Hybrid
from butlerkit.parts.sizing import sizes_mm
from butlerkit.pcb import refinement
from butlerkit.pcb.fields import FieldSolver
from butlerkit.pcb.openems import find_program
from butlerkit.report.folder import OutputFolder
from butlerkit.studies.layout.board import DrawnBoard, NoBoardError, artwork_of, draw_board
from butlerkit.studies.layout.options import LayoutOptions
from butlerkit.studies.shared.study import Study

_SPAN, _POINTS = 0.5, 401  # of a solved part's file, on each side of the centre
# A plain line that is further from its closed form than this is warned of.
_MOST_OHM_ERROR, _MOST_PHASE_ERROR = 0.02, 0.005
_REPLACED_KEYS = (*FromFile.model_fields, "ports", "model", "file_per")
_SHEET = (
    "The field solver's metal is a perfect sheet. Its width and the substrate's permittivity and "
    "loss tangent are adjusted, so that a plain line has the impedance, delay and loss of the "
    "closed form for the design's metal. The solver therefore does not test the metal's loss."
)


class FieldStudy:
    """This runs the field solver for `layout`, and checks the design before the first run."""

    def __init__(self, design: Design, size: int, options: LayoutOptions, study: Study) -> None:
        find_program()
        self.design, self.size, self.study = design, size, study
        self.results: dict[str, Any] = {}
        center = np.array([design.center_ghz * 1e9])
        # What there is to say of the board is said when the final one is drawn.
        loader = Loader(Notes(), study.files)
        try:
            board = draw_board(design, size, loader)
        except NoBoardError as error:
            raise InputError(
                f"--refine and --verify need a whole board, but {error}. Without them, layout "
                "draws the single parts."
            ) from None
        hardware = loader.hardware(board.design, center, "center_ghz")
        self.matrix, stackup = hardware.beamformer(size), hardware.models.stackup
        assert stackup is not None
        self._check(options)
        self.has_180_hybrids = (
            loader.hardware(design, center, "center_ghz").models.hybrid_kind == "180"
        )
        kept = study.runner.out and study.runner.out / "openems"
        solver = FieldSolver(stackup, kept, Runner(options.workers).workers)
        built: Any = {name: as_built(getattr(design.stackup, name)) for name in STACKUP}
        # A printed part's file is that of its artwork. The board's etch and offsets act on top.
        for_parts = replace(solver, stackup=replace(stackup, etch_um=0.0))
        for_board = replace(solver, stackup=replace(stackup, **built)).resolving(board.artwork)
        cost_s = self._refining_s(for_parts) if options.refine else 0.0
        cost_s += for_board.cost_s(board.artwork, range(size)) if options.verify else 0.0
        progress = options.progress and _with_cost(options.progress, cost_s)
        self.for_parts = replace(for_parts, progress=progress)
        self.for_board = replace(for_board, progress=progress)
        study.notes.assume(_SHEET)

    def refined(self) -> Design:
        """Return the design with each distinct part's corrected lengths and solved file."""
        solver, rows = self.for_parts, []
        self._check_mesh(solver)
        frequency_hz = solver.stackup.center_hz * np.linspace(1 - _SPAN, 1 + _SPAN, _POINTS)
        assert self.design.stackup is not None
        values: dict[str, Any] = {"stackup.solved_for": self.design.stackup.nominal_board}
        for home, instance in self._homes().items():
            part, at = self.matrix.parts[instance.name], instance.conditions(frequency_hz)
            name, drawn = home.removeprefix("parts."), part.as_drawn(at)
            label = name if name != home else f"the {name}"
            sizes, s = refinement.refined_part(
                solver, part.structure(at), drawn, frequency_hz, label
            )
            values |= {f"{home}.{key}": None for key in _REPLACED_KEYS}
            values |= {f"{home}.dimensions_mm": sizes, f"{home}.printed": True}
            values[f"{home}.file"] = self._file(name, frequency_hz, s)
            rows += [
                {"part": name, "dimension": key, "before_mm": before, "after_mm": sizes[key]}
                for key, before in sizes_mm(drawn, solver.stackup).items()
                if key.endswith("length")
            ]
        values["layout.bend_shortening"] = shortening = refinement.bend_shortening(solver)
        design = self.design.with_values(values)
        design._origin = self.design._origin
        self.results["refinement"] = {"lengths": rows, "bend_shortening": shortening}
        if self.study.runner.out:
            self.results["refinement"]["design_file"] = design_text(design)
        if self.has_180_hybrids:
            self.study.notes.warn(
                "The hybrids were not refined, since a design cannot hold a branch-line's file in "
                "the place of a 180° hybrid. Check the board with --verify."
            )
        return design

    def verify(self, board: DrawnBoard, matrix: Beamformer) -> None:
        """Solve the board from its beam ports, and set its figures beside those of `matrix`."""
        self._check_mesh(self.for_board)
        s = self.for_board.solve(board.artwork, matrix.frequency_hz, "the board", range(self.size))
        known = ~np.isnan(s[0])
        solver, model = (
            metrics.figures(np.where(known, each, 0), matrix.topology.ideal)
            for each in (s, matrix.over_grid(matrix.solve())[0])
        )
        del solver["vswr"], model["vswr"]  # the return loss says the same
        results: dict[str, Any] = {}
        for prefix, figures in (("", solver), ("model_", model)):
            results[f"{prefix}figures"] = {n: each[matrix.center] for n, each in figures.items()}
            results[f"{prefix}band_figures"] = metrics.worst_over_band(figures)
        limits = self.design.spec.limits
        results["fails"] = [
            n for n in solver if n in limits and limits[n].margin(solver[n]).min() < 0
        ]
        self.results["verification"] = results

    def _check(self, options: LayoutOptions) -> None:
        design = self.design
        low, high = (design.center_ghz * (1 + side * _SPAN) for side in (-1, 1))
        if design.band_ghz and not low <= design.band_ghz[0] <= design.band_ghz[1] <= high:
            raise InputError(
                f"The field solver covers {span(low * 1e9, high * 1e9)}, but band_ghz reaches "
                "beyond that. Narrow the band."
            )
        if options.refine and design.stackup and not design.stackup.junctions:
            raise InputError(
                "--refine starts from the model of the junctions, but stackup.junctions is false. "
                "Remove that line."
            )

    def _homes(self) -> dict[str, Instance]:
        """Return an instance of each distinct part, by the design key that describes it."""
        homes: dict[str, Instance] = {}
        for each in self.matrix.netlist.instances:
            if each.ports == 4 and not (each.kind is Hybrid and self.has_180_hybrids):
                entry = (self.design.parts or {}).get(each.name)
                is_own = entry and (entry.dimensions_mm or entry.sources or entry.model)
                homes.setdefault(f"parts.{each.name}" if is_own else each.kind.section, each)
        return homes

    def _refining_s(self, solver: FieldSolver) -> float:
        parts = (artwork_of(each, self.matrix.parts[each.name]) for each in self._homes().values())
        rounds_s = refinement.MOST_ROUNDS * sum(map(solver.cost_s, parts))
        return rounds_s + solver.cost_s(refinement.bump(solver))

    def _file(self, name: str, frequency_hz: Real, s: Complex) -> Any:
        """Return the path of a solved part's Touchstone file, or without --out its network."""
        network = as_network(frequency_hz, s, f"refined-{name}", self.matrix.reference_ohm)
        if self.study.runner.out is None:
            return network
        # Named by its content, it never replaces the file that an earlier design refers to.
        stem = f"{network.name}-{hashlib.sha256(s.round(6).tobytes()).hexdigest()[:6]}"
        file_name, text = touchstone_file(network, stem)
        text = f"! Solved in openEMS, with reference planes at the junctions' centres.\n{text}"
        return str(OutputFolder(self.study.runner.out).write(file_name, text))

    def _check_mesh(self, solver: FieldSolver) -> None:
        check = solver.line_check
        self.results["mesh_check"] = {"cell_mm": solver.resolution.edge_mm, **check._asdict()}
        ohm_error = abs(check.solved_ohm / check.closed_form_ohm - 1)
        phase_error = abs(check.solved_deg / check.closed_form_deg - 1)
        if ohm_error > _MOST_OHM_ERROR or phase_error > _MOST_PHASE_ERROR:
            self.study.notes.warn(
                f"On a plain line, the field solver is {ohm_error:.1%} from the closed form's "
                f"impedance and {phase_error:.1%} from its delay. Its other figures are no surer "
                "than that. Both agree better on a thinner substrate."
            )


def _with_cost(
    progress: Callable[[str, int, int], None], cost_s: float
) -> Callable[[str, int, int], None]:
    """Return a callback whose every label tells the whole cost, since a bar shows only the last."""
    cost = f"{cost_s / 3600:.1f} h" if cost_s > 7200 else f"{max(cost_s / 60, 1):.0f} min"
    return lambda label, done, total: progress(
        f"openEMS (about {cost} of one core in all): {label}", done, total
    )
