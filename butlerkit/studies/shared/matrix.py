"""The one matrix of a study: nominal, and manufactured many times."""

from dataclasses import dataclass, replace

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex, Real
from butlerkit._checks import named
from butlerkit._errors import InputError
from butlerkit._wording import listed
from butlerkit.antennas.shapes import Shape
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.design import Design
from butlerkit.design.receiver import Spec
from butlerkit.execution.checkpoint import Arrays
from butlerkit.execution.statistics import yield_interval
from butlerkit.hardware.matrices import Hardware, band_hz, panel_of
from butlerkit.metrics import FIGURES
from butlerkit.parts.tolerances import RandomParameter, Sample, draw
from butlerkit.studies.shared import arguments
from butlerkit.studies.shared.options import BAND_POINTS, USUAL_SIZE
from butlerkit.studies.shared.study import Study

_MAX_TABLE_BYTES = 4e9


def matrix_size(hardware: Hardware, size: int | None) -> int:
    """Return the size asked for, or else that of a measured matrix or of the antenna file."""
    if size is None and hardware.has_own_sizes:
        size = hardware.sizes[-1]
    elif size is None and hardware.antennas is not None:
        size = hardware.antennas.shape[-1]
    return arguments.whole("size", USUAL_SIZE if size is None else size, 0, 4096)


def nominal_matrix(
    study: Study, design: Design, size: Shape | int | str | None, points: int = BAND_POINTS
) -> tuple[Hardware, Beamformer]:
    """Return the hardware over the band, and its matrix."""
    hardware = study.loader.hardware(design, band_hz(design, points), "band_ghz")
    shape = (
        named("size", Shape.of, size)
        if isinstance(size, Shape | str)
        else Shape(matrix_size(hardware, size))
    )
    # A plain size is one board, which may stand in either stack of a panel.
    if isinstance(size, str) and design.antennas and design.antennas.rows > 1:
        panel_of(design).check(shape)
    matrix = with_antennas(hardware, shape)
    lacking = [hardware.unknown_parts(each) for each in shape.board_sizes]
    if unknown := [name for name in lacking[0] if name in lacking[-1]]:
        hardware.refuse_unknown(unknown, shape.board_sizes[-1], "This matrix has no")
    if shape.tall > 1:
        study.notes.assume(
            "Pointing errors, side lobes and crossovers are the worse of two cuts through each "
            "beam, each taken as if it were in a principal plane. Of the elements' patterns, only "
            '"3gpp" varies with elevation.'
        )
    study.loader.describe(hardware, matrix)
    study.notes.read("spec", "band_ghz", "antennas")
    if matrix.elements is not None:
        study.notes.read("front_end")
    alone = [name for name in design.spec.limits if not FIGURES[name].includes_elements]
    if hardware.antennas is not None and alone:
        study.notes.warn(
            f"[spec] judges {listed(alone)} between matched loads, without [antennas]."
        )
    study.notes.warn(*matrix.lobe_warnings())
    for name in design.spec.limits.keys() - matrix.figure_names:
        if FIGURES[name].needs_aim:
            raise InputError(
                f"spec.{name} cannot be judged, because a Hadamard network's beams have no "
                "direction. Remove that line."
            )
        raise InputError(
            f"spec.{name} cannot be judged, because matrix.file does not hold all that it needs. "
            "Measure the missing ports, or remove that line."
        )
    study.notes.warn(*_unjudged_lobes(matrix, design))
    return hardware, matrix


def _unjudged_lobes(matrix: Beamformer, design: Design) -> list[str]:
    limits = design.spec.limits
    most_db = limits["side_lobe_db"].max if "side_lobe_db" in limits else None
    if most_db is None or "peak_side_lobe_db" in limits:
        return []
    if (peak_db := matrix.worst_figures({}, matrix.solve())["peak_side_lobe_db"][0]) <= most_db:
        return []
    return [
        f"spec.side_lobe_db judges only the first side lobes. The highest is at {peak_db:z.1f} "
        f"dB, above the limit of {most_db:g} dB. To judge it, limit peak_side_lobe_db."
    ]


def with_antennas(hardware: Hardware, shape: Shape) -> Beamformer:
    matrix, elements, size = hardware.shaped(shape), hardware.antennas, shape.size
    if elements is None:
        return matrix
    if (count := elements.shape[-1]) != size:
        raise InputError(
            f"antennas.file has {count} elements, but the matrix has {size} antenna ports. Build "
            f"size {count}, or give another file."
        )
    return replace(matrix, elements=elements, has_lna=hardware.design.front_end.has_lna)


@dataclass(frozen=True, eq=False)
class Production:
    """The numbered trials of one matrix. Productions of different `stream`s are independent."""

    matrix: Beamformer
    spec: Spec
    seed: int
    stream: str = ""

    @property
    def random_parameters(self) -> list[RandomParameter]:
        return self.matrix.random_parameters

    @property
    def trials_per_job(self) -> int:
        """The number of trials that keeps a job's arrays near 16 MB."""
        netlist = self.matrix.netlist
        entries = max(4 * netlist.size**2, 16 * len(netlist.instances))
        return min(max(1_000_000 // (entries * len(self.matrix.frequency_hz)), 1), 250)

    def sample(self, trials: range) -> Sample:
        return draw(self.random_parameters, self.seed, trials, stream=self.stream)

    def solve(self, sample: Sample, count: int) -> Complex:
        """Return s[trial, frequency or 1, out, in]."""
        s = self.matrix.solve(sample)
        return np.broadcast_to(s, (count, *s.shape[1:]))

    def judged(self, sample: Sample, s: Complex) -> tuple[dict[str, Real], dict[str, Real]]:
        """Return the figures and margins [trial, frequency or 1], each at its worst temperature."""
        figures = self.matrix.figures_over_temperature(sample, s)
        margins = {name: value.min(axis=0) for name, value in self.spec.margins(figures).items()}
        return metrics.worst_over_band(figures, axis=0), margins

    def columns(self) -> dict[str, tuple[RandomParameter, int]]:
        """Return a name for every drawn value, and where it stands in a sample."""
        columns = {}
        for item in self.random_parameters:
            key = item.key.replace("failure_rate", "failed").replace(".file", ".file_index")
            if not item.is_per_part:
                columns[f"{key}[{board}]" if (board := item.tolerance.board) else key] = (item, 0)
                continue
            for index, name in enumerate(item.instances):
                columns[f"{key}[{name}]"] = (item, index)
        return columns


class EachUnit(Production):
    """A lot of whole matrices with no other spread, whose trial n is its unit n."""

    def sample(self, trials: range) -> Sample:
        return dict.fromkeys(self.random_parameters, np.array(trials, float)[:, None])


@dataclass(frozen=True)
class TrialTable:
    """`table[trial]` has the worst figures over the band, the margins, then drawn values."""

    table: Real
    figure_names: list[str]
    spec_names: list[str]
    value_names: list[str]
    envelopes: Arrays

    def figure(self, name: str) -> Real:
        return self.table[:, self.figure_names.index(name)]

    @property
    def margins(self) -> Real:
        return self.table[:, len(self.figure_names) :][:, : len(self.spec_names)]

    @property
    def passed(self) -> Real:
        return np.asarray((self.margins >= 0).all(axis=1))

    @property
    def has_failed_part(self) -> Real:
        drawn = self.table[:, len(self.figure_names) + len(self.spec_names) :]
        return np.asarray(drawn[:, [".failed[" in name for name in self.value_names]].any(axis=1))


def run_trials(
    production: Production, trials: int, study: Study, label: str, precision: float | None = None
) -> TrialTable:
    """Run `trials` trials, or fewer once the yield's interval is within ±`precision`."""
    figure_names = production.matrix.figure_names
    spec_names, value_names = list(production.spec.limits), list(production.columns())
    width = len(figure_names) + len(spec_names) + len(value_names)
    if 8 * trials * width > _MAX_TABLE_BYTES:
        raise InputError(
            f"The table of {trials:,} trials would take {8 * trials * width / 1e9:.0f} GB. Ask for "
            f"at most {int(_MAX_TABLE_BYTES / 8 / width):,} trials, or a wider interval."
        )
    table, done, passed = np.empty((trials, width)), 0, 0
    envelopes: Arrays = {}
    results = study.runner.evaluate(_make, [production], trials, production.trials_per_job, label)
    for (result,) in results:
        rows = result["rows"]
        table[done : done + len(rows)] = rows
        done += len(rows)
        for name, value in result.items():
            if name.startswith(("low.", "high.")):
                pick = np.minimum if name.startswith("low.") else np.maximum
                envelopes[name] = pick(envelopes.get(name, value), value)
        passed += int(TrialTable(rows, figure_names, spec_names, [], {}).passed.sum())
        if precision and np.ptp(yield_interval(passed, done)) <= 2 * precision:
            break
    results.close()
    return TrialTable(table[:done], figure_names, spec_names, value_names, envelopes)


def beam_patterns(matrix: Beamformer, s: Complex) -> Real:
    """Return the power gain [trial, beam, angle] at the centre frequency."""
    paths = matrix.paths(matrix.over_grid(matrix.loaded(s))[:, matrix.center])
    return matrix.patterns(paths)


def _make(productions: list[Production], trials: range) -> list[Arrays]:
    (production,) = productions
    sample = production.sample(trials)
    s = production.solve(sample, len(trials))
    figures, margins = production.judged(sample, s)
    columns = [
        *metrics.worst_over_band(figures).values(),
        *(margin.min(axis=-1) for margin in margins.values()),
        *(sample[item][:, index] for item, index in production.columns().values()),
    ]
    result = {"rows": np.stack(columns, axis=1)}
    for name, values in (figures | {"pattern": beam_patterns(production.matrix, s)}).items():
        result[f"low.{name}"], result[f"high.{name}"] = values.min(axis=0), values.max(axis=0)
    return [result]
