"""The result of `tolerance`."""

from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from butlerkit import metrics
from butlerkit._errors import InputError, Notes
from butlerkit._networks import as_network
from butlerkit._wording import listed
from butlerkit.antennas.shapes import Shape
from butlerkit.design import Design, load_design
from butlerkit.execution.provenance import Record
from butlerkit.hardware.loader import Loader
from butlerkit.hardware.matrices import band_hz
from butlerkit.io.networks.touchstone import touchstone_file
from butlerkit.metrics import FIGURES
from butlerkit.parts.tolerances import draw
from butlerkit.report.folder import Content, stored_design
from butlerkit.report.plotting import Plot
from butlerkit.report.result import Result
from butlerkit.report.tables import (
    Row,
    TextTable,
    brief,
    conditions,
    definitions,
    estimate,
    figure,
    fixed,
    label,
    limit,
    listing,
    narrowed,
    percent,
    percent_estimate,
    plus_minus,
)
from butlerkit.studies.tolerance import plots

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 8
_SYSTEM = ("system_yield", "system_yield_ci", "served", "served_ci")  # of a sweep's row
_STATISTICS = {
    "nominal": "Nominal",
    "mean": "Mean",
    "std": "Std",
    "min": "Min",
    "p05": "5 %",
    "p95": "95 %",
    "max": "Max",
}


def trial_network(design: Design, record: Record, trial: int | str) -> Any:
    """Make one trial's matrix again, and return it as a `skrf.Network` on an even grid."""
    data, loader = record.data, Loader(Notes())
    points = data["options"]["points"]
    matrix = loader.hardware(design, band_hz(design, points), "band_ghz").shaped(
        Shape.of(data["shape"])
    )
    for name, digest in loader.files.hashes.items():
        if digest not in {entry["sha256"] for entry in data["inputs"]}:
            raise InputError(f"{name} has changed since the study ran. Run it again.")
    if data["version"].startswith("0.1."):  # it scattered reflections by a part's place
        placed = (
            replace(each, serial=place) for place, each in enumerate(matrix.netlist.instances)
        )
        matrix = matrix.rewired(replace(matrix.netlist, instances=tuple(placed)))
    number = int(data.get(f"{trial}_trial", checked_trial(trial, data["trials"])))
    sample = draw(matrix.random_parameters, data["seed"], range(number, number + 1))
    s = matrix.over_grid(matrix.solve(sample))
    saved = dict(
        zip(record.arrays["columns"].tolist(), record.arrays["table"][number], strict=True)
    )
    for name, (value,) in matrix.worst_figures(sample, s).items():
        # Nulls below 100 dB are rounding.
        differs = np.ptp(np.minimum([value, saved.get(name, value)], 100)) > 1e-4
        if differs and not metrics.FIGURES[name].includes_elements:
            raise InputError(
                f"Trial {number} comes out otherwise than in butlerkit {data['version']}, which "
                "ran this study, since a model was corrected. Run the study again."
            )
    # The centre is solved too, but is left out where it would make the grid uneven.
    even = np.arange(s.shape[1]) != (matrix.center if s.shape[1] > points else -1)
    return as_network(
        matrix.frequency_hz[even], s[0, even], f"trial-{number}", matrix.reference_ohm
    )


def checked_trial(trial: int | str, trials: int) -> int | str:
    if trial in ("worst", "best"):
        return trial
    if not str(trial).isdecimal() or int(trial) >= trials:
        raise InputError(
            f"There is no trial {trial!r:.40}. Give worst, best, or a trial from 0 to {trials - 1}."
        )
    return int(trial)


def corner_text(corners: list[Row] | None) -> list[str]:
    if not corners:
        return []
    worst, failing = corners[0], sum(row["holds"] is False for row in corners)
    where = listed(f"{key} = {brief(worst[key], 4)}" for key in _keys(corners))
    found = f"The worst of {len(corners)} corners is {where}, where "
    found += f"{worst['figure']} is {figure(worst['value'])}"
    if worst["holds"] is None:
        return [f"{found}."]
    if worst["holds"]:
        return [f"{found}: it holds, by {fixed(worst['margin'])}."]
    return [
        f"{found}: it breaks the spec by {fixed(-worst['margin'])}. Corners that fail: {failing}."
    ]


def corner_tables(corners: list[Row] | None) -> list[TextTable]:
    if not corners:
        return []
    keys, verdicts = _keys(corners), {True: "holds", False: "FAILS", None: ""}
    rows = [
        [
            *(brief(row[key], 4) for key in keys),
            row["figure"],
            figure(row["value"]),
            verdicts[row["holds"]],
        ]
        for row in corners[:_SHOWN]
    ]
    note = "Each corner shows the figure that is worst against its limit. Single parts are nominal."
    title = f"The worst {len(rows)} of {len(corners)} corners"
    return [TextTable(title, [*keys, "Figure", "Value", "Spec"], rows, note)]


def _keys(corners: list[Row]) -> list[str]:
    """Return the keys whose values tell the corners apart."""
    keys = list(takewhile(lambda key: key != "figure", corners[0]))
    return [key for key in keys if len({row[key] for row in corners}) > 1] or keys


def share_text(row: Row, key: str = "yield") -> str:
    return "{} ({})".format(*percent_estimate(row, key, 1))


def system_yield_text(row: Row, key: str) -> str:
    """Format a system yield, as its interval alone if that is too wide for an estimate to help."""
    low, high = row[f"{key}_ci"]
    return percent_estimate(row, key, 1)[1] if high - low > 0.9 else share_text(row, key)


_GOOD_YIELD = 0.95


class ToleranceResult(Result):
    """What `tolerance` found. The yield is ``result["yield"]``, and None without a spec.

    ``tables["trials"]`` has every trial's figures, margins and drawn values.

    Attributes
    ----------
    size, trials : int
        The matrix's size, and how many were made.
    shape : str
        The size as tall by wide, such as "1x8" or "2x4".
    band_ghz : list[float] | None
        Over which each figure is the worst.
    yield_ci : list[float] | None
        The yield's interval.
    spec : list[dict]
        For each limited `figure`: `min`, `max` and its own `yield`. It `leads` if no other
        line clearly fails more often.
    counted_units : int | None
        How many whole measured matrices there are, if nothing else varies. The yields and the
        `figures` then count each of them once.
    figures : dict[str, dict[str, float]]
        Each figure's `nominal`, `mean`, `std`, `min`, `p05`, `median`, `p95` and `max`.
    sensitivity_figure : str
        The figure that costs the most yield.
    sensitivity : list[dict]
        For that figure, each design `key` with its `share` and `total_effect`, largest first.
    sensitivity_by_figure, stages_by_figure : dict[str, list[dict]]
        The same for every figure, by `key` and by `stage`. A stage `leads` if no other clearly
        matters more.
    worst_trial, best_trial : int
        Counted from 0.
    sweep : list[dict]
        The yield and the mean figures for each swept value. With `served`, also the
        `system_yield` and the mean share `served`.
    corners : list[dict] | None
        The worst first: the board-wide values, `temperature_c`, the `figure` that is worst against
        its limit with its `value` and `margin`, whether the spec `holds`, and every figure.
    temperatures_c : list[float]
        At which every trial is judged.
    lots : dict[str, list[str]]
        By design key, the files or states that trials draw from, in the order of `file_index`.
    centering : dict | None
        The `trims`, the results `before` and `after`, whether they `improved`, and the
        `design_file`.
    system : dict | None
        The system `yield`, the mean share `served`, its spread by cause, `station_rows` and
        `curves`.
    touchstone_worst, trimmed_design : str
        The files' paths, once saved.

    Examples
    --------
    >>> result = butlerkit.tolerance(size=4, trials=20)
    >>> len(result.tables["trials"]), result.trial_network("worst").nports
    (20, 8)
    """

    size: int
    shape: str
    trials: int
    band_ghz: list[float] | None
    yield_ci: list[float] | None
    spec: list[Row]
    counted_units: int | None
    figures: dict[str, dict[str, float]]
    sensitivity_figure: str
    sensitivity: list[Row]
    sensitivity_by_figure: dict[str, list[Row]]
    stages_by_figure: dict[str, list[Row]]
    worst_trial: int
    best_trial: int
    sweep: list[Row]
    corners: list[Row] | None
    temperatures_c: list[float]
    lots: dict[str, list[str]]
    centering: Row | None
    system: Row | None
    touchstone_worst: str
    trimmed_design: str

    _title = "Tolerance study"
    _needs_arrays = True
    _other_prefixes = ("trial-", "trimmed")

    def __init__(self, record: Record, design: Design | None = None) -> None:
        super().__init__(record)
        self._design = design

    def trial_network(self, trial: int | str = "worst") -> Any:
        """Make one trial's matrix again, from the design and its files.

        Parameters
        ----------
        trial : int or {"worst", "best"}
            A number counts from 0.

        Returns
        -------
        skrf.Network
            Over the band, with the beam ports first.
        """
        return trial_network(self._design or load_design(self.design), self._record, trial)

    @property
    def tables(self) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        trials = pd.DataFrame(
            self._arrays["table"], columns=self._arrays["columns"].tolist(), copy=True
        )
        trials.insert(0, "trial", range(len(trials)))
        if margins := [f"margin.{row['figure']}" for row in self.spec]:
            trials.insert(1, "passed", (trials[margins] >= 0).all(axis=1))
        # The columns that format 1 began with keep their places.
        later = [name for name in self.figures if FIGURES[name].includes_elements]
        names = {
            column.replace(".file_index", ".file"): [units[int(k)] for k in trials[column]]
            for key, units in self.lots.items()
            for column in trials.columns
            if column.partition("[")[0] == f"{key}_index"
        }
        ordered = [trials[[*trials.columns.drop(later), *later]], pd.DataFrame(names)]
        return super().tables | {"trials": pd.concat(ordered, axis=1)}

    @property
    def summary(self) -> str:
        size, name = Shape.of(self.shape), self.sensitivity_figure
        count = self.counted_units or self.trials
        if self.spec:
            made = f"the {count} measured" if self.counted_units else count
            text = f"Of {made} matrices of size {size}, {share_text(self.data)} pass. "
            tied = [r["figure"] for r in self.spec if r["leads"] and r["yield"] < 1]
            if self["yield"] == 1:
                text += f"{name} is nearest its limit"
            elif tied := [other for other in tied if other != name]:
                text += f"{name} ties with {listed(tied)} for costing the most yield"
            else:
                text += f"{name} costs the most yield"
        else:
            spread = self.figures[name]
            mean, std = plus_minus(spread["mean"], spread["std"], 2)
            text = (
                f"The design has no [spec], so there is no yield. Over {count} "
                f"{'units' if self.counted_units else 'trials'}, "
                f"{name} is {mean if spread['std'] else figure(spread['mean'])} ± {std}"
            )
        if self.sensitivity and (top := self.sensitivity[0])["share"]:
            text += f", and {top['key']} causes {percent(top['share'])} of its variance"
        if (stages := self.stages_by_figure[name]) and len(stages) > 1 and stages[0]["share"]:
            first, *others = sorted(row["stage"] for row in stages if row["leads"])
            text += (
                f"; stages {listed([first, *others])} tie for the largest share"
                if others
                else f"; stage {first} matters most"
            )
        sentences = [f"{text}.", *corner_text(self.corners), *self._centering_text()]
        if self.spec and self["yield_ci"][1] < _GOOD_YIELD and not (self.centering or self.lots):
            sentences.append(
                "To raise the yield, centre the design with optimize, or find the spreads that it "
                "can bear with budget --yield."
            )
        return " ".join([*sentences, *self._system_text()])

    def _centering_text(self) -> list[str]:
        if not (result := self.centering):
            return []
        before, after = result["before"], result["after"]
        errors = (f"{each['rms_phase_error_deg']:.2f}°" for each in (before, after))
        change = f"the mean RMS phase error from {' to '.join(errors)}"
        if self.spec:
            yields = (percent(each["yield"], 1) for each in (before, after))
            change = f"the yield from {' to '.join(yields)} and {change}"
        verdict = (
            "a real gain" if result["improved"] else "no clear gain, so keep the design as it is"
        )
        return [f"On fresh draws, trimming takes {change}: {verdict}."]

    def _system_text(self) -> list[str]:
        if not (system := self.system):
            return []
        share = system_yield_text(system, "yield")
        return [
            f"At {plots.level(self.data)}, {share} of base stations serve at "
            f"least {percent(system['target'])} of their users; the mean share served is "
            f"{percent(system['served'], 1)}."
        ]

    def _rows(self) -> dict[str, list[Row]]:
        system, centering = self.system or {}, self.centering or {}
        return {
            "figures": [{"figure": name, **values} for name, values in self.figures.items()],
            "spec": self.spec,
            **{
                table: [{"figure": name, **row} for name, rows in self[key].items() for row in rows]
                for table, key in (
                    ("sensitivity", "sensitivity_by_figure"),
                    ("stages", "stages_by_figure"),
                )
            },
            "sweep": self.sweep,
            "corners": self.corners or [],
            "trims": centering.get("trims", []),
            "stations": system.get("station_rows", []),
            "curves": system.get("curves", []),
        }

    def _text_tables(self) -> list[TextTable]:
        over, name = conditions(self.band_ghz, self.temperatures_c), self.sensitivity_figure
        where = f"the worst over {over}" if over else "at the centre frequency"
        figures = [
            [label(key), *(figure(values[column]) for column in _STATISTICS)]
            for key, values in self.figures.items()
        ]
        spec = [[label(row["figure"]), limit(row), share_text(row)] for row in self.spec]
        causes = [[row["key"], fixed(row["share"])] for row in self.sensitivity]
        stages = [[str(row["stage"]), fixed(row["share"])] for row in self.stages_by_figure[name]]
        return [
            TextTable(f"Figures, {where}", ["Figure", *_STATISTICS.values()], figures),
            TextTable(
                "Yield by line of the spec", ["Figure", "Limit", "Yield (95 % interval)"], spec
            ),
            TextTable(f"Share of the variance of {name}", ["Tolerance", "Share"], causes),
            TextTable(
                "The same by stage",
                ["Stage", "Share"],
                stages,
                "Stages count from the beam ports, each with the lines that lead to it.",
            ),
            *corner_tables(self.corners),
            listing(
                "Yield and mean figures for each swept value",
                narrowed(
                    [{k: row[k] for k in row if k not in _SYSTEM} for row in self.sweep], self.spec
                ),
                digits=3,
            ),
            listing("Trimmed phase shifters", self._rows()["trims"], is_brief=self.size <= 8),
            *self._system_tables(),
            definitions(self.figures),
        ]

    def _system_tables(self) -> list[TextTable]:
        if not (system := self.system):
            return []
        spread = [
            ["Hardware, from station to station", *estimate(system, "hardware_std", 4)],
            ["Channels, from drop to drop", fixed(system["channel_std"], 4), ""],
            ["Their interaction", fixed(system["residual_std"], 4), ""],
        ]
        curves = [
            [
                row["key"],
                brief(row["value"]),
                *(fixed(row[key]) for key in ("rms_phase_error_deg", "excess_loss_db")),
                *estimate(row, "served", 3),
            ]
            for row in system["curves"]
        ]
        header = ["Key", "Value", "RMS phase (°)", "Loss (dB)", "Served", "95 % interval"]
        keys = [key for point in self.options["sweep"][:1] for key in point]
        swept = [
            [
                *(brief(row[key]) for key in keys),
                system_yield_text(row, "system_yield"),
                share_text(row, "served"),
            ]
            for row in self.sweep
            if "system_yield" in row
        ]
        return [
            TextTable(
                "System yield for each swept value, with 95 % intervals",
                [*keys, "Base stations that meet the target", "Mean share served"],
                swept,
            ),
            TextTable(
                f"Spread of the share served: {system['stations']} stations, each on the same "
                f"{system['drops']} drops",
                ["Cause", "Std", "95 % interval"],
                spread,
            ),
            TextTable("Users served against the matrices' mean figures", header, curves),
        ]

    def _plots(self) -> dict[str, Plot]:
        return plots.plots(self.data, self._arrays)

    def _attachments(self, folder: Path) -> dict[str, tuple[str, Content]]:
        files: dict[str, tuple[str, Content]] = {}
        # A loaded result saves again without its input files.
        for trial in dict.fromkeys(["worst", *self.options["export"]]) if self._design else ():
            files[f"touchstone_{trial}"] = touchstone_file(
                self.trial_network(trial), f"trial-{trial}"
            )
        if self.centering:
            files["trimmed_design"] = (
                "trimmed.toml",
                stored_design(self.centering["design_file"], folder),
            )
        return files
