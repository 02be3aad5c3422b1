"""The result of `optimize`."""

from functools import partial
from pathlib import Path

from butlerkit._wording import listed
from butlerkit.antennas.shapes import Shape
from butlerkit.metrics import FIGURES
from butlerkit.report.folder import Content, stored_design
from butlerkit.report.plotting import BLUE, GREY, Axes, Plot, finish, line_with_interval, share_bars
from butlerkit.report.result import Result
from butlerkit.report.tables import (
    Row,
    TextTable,
    brief,
    conditions,
    estimate,
    figure,
    label,
    limit,
    percent,
    percent_estimate,
)

_SIDES = ("before", "after")
_MOST_NAMED = 5
# By how much a figure outside the spec must worsen for the summary to say so.
_NOTABLE = {
    "excess_loss_db": 0.2,
    "amplitude_imbalance_db": 0.5,
    "rms_phase_error_deg": 1.0,
    "return_loss_db": 3.0,
    "isolation_db": 3.0,
}
_AMPLE_DB = 30  # of return loss or isolation, above which a fall is of no account


class OptimizeResult(Result):
    """What `optimize` found.

    Attributes
    ----------
    values : dict[str, float]
        The best value of each key. A trim's key ends in its shifter's name.
    before, after : dict
        For the design as given and with those values: the `yield` on fresh draws, that of each line
        of the `spec`, and the nominal matrix's worst `figures`.
    gain : float
        The yield after, less that before, on the same draws.
    gain_ci : list[float]
        Its interval.
    improved : bool
        Whether that lies above 0. If not, keep the design as it is.
    rows : list[dict]
        For each `key`: its value `before` and `after`, its range from `low` to `high`, and whether
        it ended `at_bound` "low" or "high".
    curves : list[dict]
        The `yield` at each `value` of one `key` with the others at their best, on the search's
        draws. Empty for more than 8 keys.
    size, trials : int
        The matrix's size, and the number of fresh draws.
    shape : str
        The size as tall by wide.
    band_ghz : list[float] | None
        Over which the spec must hold.
    temperatures_c : list[float]
        At which it must hold.
    design_file : str
        The design with the best values, as text with the comments of its file.
    optimized_design : str
        That file's path, once saved.

    Examples
    --------
    >>> design = {
    ...     "hybrid": {"amplitude_imbalance_db": {"nominal": 0.4, "sigma": 0.2}},
    ...     "spec": {"amplitude_imbalance_db": {"max": 0.8}},
    ... }
    >>> result = butlerkit.optimize(design, vary="hybrid.amplitude_imbalance_db", size=4)
    >>> result.after["yield"] > result.before["yield"]
    True
    """

    values: dict[str, float]
    before: Row
    after: Row
    gain: float
    gain_ci: list[float]
    improved: bool
    rows: list[Row]
    curves: list[Row]
    size: int
    shape: str
    trials: int
    band_ghz: list[float] | None
    temperatures_c: list[float]
    design_file: str
    optimized_design: str

    _title = "Nominal values for the best yield"
    _other_prefixes = ("optimized",)

    @property
    def summary(self) -> str:
        before, after = (percent(self[side]["yield"], 1) for side in _SIDES)
        change = f"the yield of size {Shape.of(self.shape)} from {before} to {after}"
        points = "{} points ({}) on {} fresh matrices".format(
            *estimate(self.data, "gain", 1, 100), self.trials
        )
        if self.improved:
            values = listed(f"{key} = {brief(value)}" for key, value in self.values.items())
            values = values if len(self.values) <= _MOST_NAMED else "the values in the table"
            parts = [f"The new values take {change}.", f"That gains {points}, with {values}."]
            parts += self._worsened()
        else:
            parts = [
                "There is no clear gain, so keep the design as it is.",
                f"The best values found take {change}, which is {points}.",
            ]
        if bounded := [f"{r['key']} at {brief(r['after'])}" for r in self.rows if r["at_bound"]]:
            parts.append(
                f"The search ended at a bound, with {listed(bounded)}. A wider range may do better."
            )
        if (worst := min(self.after["spec"], key=lambda row: row["yield"]))["yield"] < 0.5:
            parts.append(
                f"Most matrices still fail {worst['figure']}. Move other keys too, or tighten the "
                "spreads with budget --yield."
            )
        return " ".join(parts)

    def _worsened(self) -> list[str]:
        """Name what the search has given away, since the spec does not limit it."""
        limited, worse = {row["figure"] for row in self.after["spec"]}, []
        for name, notable in _NOTABLE.items():
            if name not in limited and name in self.after["figures"]:
                before, after = (self[side]["figures"][name] for side in _SIDES)
                is_level = FIGURES[name].higher_is_better
                if (min(before, _AMPLE_DB) - after if is_level else after - before) > notable:
                    worse.append(f"{name} goes from {figure(before)} to {figure(after)}")
        return [f"Outside [spec], {listed(worse)}; limit that if it matters."] if worse else []

    def _rows(self) -> dict[str, list[Row]]:
        spec: list[Row] = [{"design": s, **row} for s in _SIDES for row in self[s]["spec"]]
        figures: list[Row] = [
            {"figure": name} | {side: self[side]["figures"][name] for side in _SIDES}
            for name in self.after["figures"]
        ]
        return {"rows": self.rows, "spec": spec, "figures": figures, "curves": self.curves}

    @property
    def _lines(self) -> list[tuple[Row, Row]]:
        return list(zip(self.before["spec"], self.after["spec"], strict=True))

    def _text_tables(self) -> list[TextTable]:
        def shares(*rows: Row) -> list[str]:
            return ["{} ({})".format(*percent_estimate(row, "yield", 1)) for row in rows]

        values = [
            [
                row["key"],
                brief(row["before"], 5),
                brief(row["after"]),
                f"{brief(row['low'])} to {brief(row['high'])}",
                f"at its {row['at_bound']} bound" if row["at_bound"] else "",
            ]
            for row in self.rows
        ]
        yields = [[label(a["figure"]), limit(a), *shares(a, b)] for a, b in self._lines]
        yields.append(["All lines", "", *shares(self.before, self.after)])
        figures = [
            [label(row["figure"]), *(figure(row[side]) for side in _SIDES)]
            for row in self._rows()["figures"]
        ]
        over = conditions(self.band_ghz, self.temperatures_c)
        return [
            TextTable("Values", ["Key", "Before", "After", "Range", ""], values),
            TextTable(
                f"Yield on {self.trials} fresh matrices, with 95 % intervals",
                ["Figure", "Limit", "Before", "After"],
                yields,
            ),
            TextTable(
                f"The nominal matrix, {f'at its worst over {over}' if over else 'at the centre'}",
                ["Figure", "Before", "After"],
                figures,
                "The search looks only at the figures that [spec] limits.",
            ),
        ]

    def _plots(self) -> dict[str, Plot]:
        names = ["All lines", *(label(row["figure"]) for row in self.after["spec"])]
        bars = {side: [self[side], *self[side]["spec"]] for side in _SIDES}
        draw = partial(share_bars, names, bars, "yield", "Yield", (GREY, BLUE))
        caption = "The yield on fresh draws, with 95 % intervals."
        plots = {"yield": Plot(caption, draw, (9.0, 3.6), wide=True)}
        caption = "The yield on the search's draws, with the other keys at their new values."
        for row in self.rows:
            if curve := [point for point in self.curves if point["key"] == row["key"]]:
                draw = partial(_curve, row, curve)
                plots[f"curve-{row['key']}"] = Plot(caption, draw, (6.4, 3.2))
        return plots

    def _attachments(self, folder: Path) -> dict[str, tuple[str, Content]]:
        return {"optimized_design": ("optimized.toml", stored_design(self.design_file, folder))}


def _curve(row: Row, curve: list[Row], ax: Axes) -> None:
    line_with_interval(ax, [p["value"] for p in curve], curve, "yield", color=BLUE)
    if row["before"] is not None:
        ax.axvline(row["before"], color=GREY, linestyle=":", label="before")
    ax.axvline(row["after"], color="black", linewidth=1.2, label="after")
    ax.set_ylim(0, 1.02)
    ax.ticklabel_format(useOffset=False)
    finish(ax, row["key"], "Yield")
