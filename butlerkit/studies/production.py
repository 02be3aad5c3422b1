"""Manufacture one matrix many times: each trial's drawn values, figures and margins."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit.circuit import datasheet, patterns
from butlerkit.circuit.sampling import Sample, Varied, draw
from butlerkit.studies.band import Matrix
from butlerkit.studies.checkpoint import Arrays
from butlerkit.studies.inputs import Inputs
from butlerkit.studies.runner import Runner, batches
from butlerkit.studies.statistics import yield_interval

PATTERN_ANGLES_DEG = np.linspace(-90, 90, 181)
_MAX_TABLE_BYTES = 4e9


@dataclass(frozen=True)
class Lot:
    """The numbered trials of one matrix. Lots of different `stream`s are independent."""

    matrix: Matrix
    seed: int
    stream: str = ""

    @property
    def varied(self) -> list[Varied]:
        return self.matrix.hardware.varied(self.matrix.netlist)

    @property
    def trials_per_job(self) -> int:
        """As many as keep a job's arrays near 16 MB."""
        netlist = self.matrix.netlist
        entries = max(4 * netlist.size**2, 16 * len(netlist.elements))
        return min(max(1_000_000 // (entries * len(self.matrix.hardware.frequency_hz)), 1), 250)

    def sample(self, trials: range) -> Sample:
        return draw(self.varied, self.seed, trials, stream=self.stream)

    def solve(self, sample: Sample, count: int) -> Complex:
        """s[trial, frequency or 1, out, in]"""
        s = self.matrix.hardware.solve(self.matrix.netlist, sample)
        return np.broadcast_to(s, (count, *s.shape[1:]))

    def jobs(self, trials: int) -> tuple[Iterator[tuple["Lot", range]], int]:
        size = self.trials_per_job
        return ((self, batch) for batch in batches(trials, size)), math.ceil(trials / size)

    def columns(self) -> dict[str, tuple[Varied, int]]:
        """A name for every drawn value, and where it stands in a sample."""
        netlist, columns = self.matrix.netlist, {}
        for item in self.varied:
            key = item.key.replace("failure_rate", "failed").replace(".file", ".file_index")
            if item.scope != "part":
                columns[key] = (item, 0)
                continue
            for index, place in enumerate(netlist.roles[item.role]):
                columns[f"{key}[{netlist.names[place]}]"] = (item, index)
        return columns


@dataclass(frozen=True)
class Production:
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


def produce(
    lot: Lot,
    trials: int,
    runner: Runner,
    inputs: Inputs,
    label: str,
    precision: float | None = None,
) -> Production:
    """Run `trials` trials, or fewer once the yield's interval is within ±`precision`."""
    figure_names = list(lot.matrix.figures(lot.solve({}, 1)))
    spec_names, value_names = list(lot.matrix.hardware.design.spec.limits), list(lot.columns())
    width = len(figure_names) + len(spec_names) + len(value_names)
    if 8 * trials * width > _MAX_TABLE_BYTES:
        raise InputError(
            f"The table of {trials:,} trials would take {8 * trials * width / 1e9:.0f} GB. Ask for "
            f"at most {int(_MAX_TABLE_BYTES / 8 / width):,} trials, or a wider interval."
        )
    table, done, passed = np.empty((trials, width)), 0, 0
    envelopes: Arrays = {}
    results = runner.map(_make, *lot.jobs(trials), label, inputs)
    for result in results:
        rows = result["rows"]
        table[done : done + len(rows)] = rows
        done += len(rows)
        for name, value in result.items():
            if name.startswith(("low.", "high.")):
                pick = np.minimum if name.startswith("low.") else np.maximum
                envelopes[name] = pick(envelopes.get(name, value), value)
        passed += int(Production(rows, figure_names, spec_names, [], {}).passed.sum())
        if precision and np.ptp(yield_interval(passed, done)) <= 2 * precision:
            break
    results.close()
    return Production(table[:done], figure_names, spec_names, value_names, envelopes)


def beam_patterns(matrix: Matrix, s: Complex) -> Real:
    """Power gain [trial, beam, angle] at the centre frequency."""
    paths = datasheet.transmission(matrix.over_grid(s)[:, matrix.center])
    return patterns.pattern(paths, np.sin(np.radians(PATTERN_ANGLES_DEG)))


def _make(job: tuple[Lot, range]) -> Arrays:
    lot, trials = job
    sample = lot.sample(trials)
    s = lot.solve(sample, len(trials))
    figures = lot.matrix.figures(s)
    columns = [
        *datasheet.worst_over_band(figures).values(),
        *(margin.min(axis=-1) for margin in lot.matrix.margins(figures).values()),
        *(sample[item][:, index] for item, index in lot.columns().values()),
    ]
    result = {"rows": np.stack(columns, axis=1)}
    for name, values in (figures | {"pattern": beam_patterns(lot.matrix, s)}).items():
        result[f"low.{name}"], result[f"high.{name}"] = values.min(axis=0), values.max(axis=0)
    return result
