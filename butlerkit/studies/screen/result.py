"""The result of `screen`."""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from butlerkit._wording import listed
from butlerkit.report.folder import Content, stored_design
from butlerkit.report.plotting import BLUE, RED, Axes, Plot, draw_limits, finish
from butlerkit.report.result import Result
from butlerkit.report.tables import (
    Row,
    TextTable,
    brief,
    estimate,
    figure,
    fixed,
    label,
    limit,
    percent,
    percent_estimate,
)
from butlerkit.studies.shared.finding_text import claim

_VERDICTS = {True: "pass", False: "FAIL", None: "not judged"}
_CAPABLE = 1.33
_MOST_ON_TERMINAL, _MOST_NAMED = 50, 3


class ScreenResult(Result):
    """What `screen` found.

    Attributes
    ----------
    size : int
        Of the design's matrix.
    part : str | None
        The instance, if the lot is of single parts.
    units : list[dict]
        For each board: `name`, `passes`, the figure that it is `limited_by`, and its `margin` in
        that figure's unit. `figures` are the worst over the band, and `fitted` the board-wide
        values by design key. `findings` and `explained` are as for `compare`. `damaged` is true
        for a board that is left out of the statistics. One that could not be read has an `error`,
        and `passes` is None.
    yield, yield_ci : float | None, list[float] | None
        The share of all judged boards that pass, damaged ones included. Read it as
        ``result["yield"]``.
    sound_yield, sound_yield_ci : float | None, list[float] | None
        The same without the damaged ones.
    capability : list[dict]
        For each limit: `figure`, `min`, `max`, and the sound boards' `mean`, `sigma`, `cpk` and
        `cpk_ci`.
    learned : list[dict]
        Each spread that the lot shows: the design's `key`, `mean`, `sigma` and `sigma_ci`.
    predicted_yield, predicted_yield_ci : float | None, list[float] | None
        What the learned design gives at room temperature, to be held against `sound_yield`.
    design_file, learned_design : str | None
        The design with the lot's means and spreads, and its path once saved. It needs three
        sound boards.

    Examples
    --------
    >>> board = butlerkit.build("ideal", size=2).network
    >>> design = {"spec": {"excess_loss_db": {"max": 1}}}
    >>> butlerkit.screen(design, [board], size=2)["yield"]
    1.0
    """

    size: int
    part: str | None
    units: list[Row]
    yield_ci: list[float] | None
    sound_yield: float | None
    sound_yield_ci: list[float] | None
    capability: list[Row]
    learned: list[Row]
    predicted_yield: float | None
    predicted_yield_ci: list[float] | None
    design_file: str | None
    learned_design: str

    _title = "A production lot"
    _other_prefixes = ("learned",)

    @property
    def summary(self) -> str:
        sentences = [self._yield_text, *self._damage_texts, self._capability_text]
        return " ".join(filter(None, [*sentences, self._learned_text]))

    @property
    def _yield_text(self) -> str:
        judged = [unit for unit in self.units if unit["passes"] is not None]
        if not judged:
            return "No board was judged, for lack of a spec or of the sweeps that it needs."
        share, ends = percent_estimate(self.data, "yield")
        passed = sum(unit["passes"] for unit in judged)
        text = f"{passed} of {len(judged)} boards pass: a yield of {share} ({ends})."
        failures = Counter(u["limited_by"] for u in judged if not (u["passes"] or u["damaged"]))
        named = listed(f"{name} ({count})" for name, count in failures.most_common())
        return text + f" Sound boards fail on {named}." * bool(failures)

    @property
    def _damage_texts(self) -> list[str]:
        damaged = [unit for unit in self.units if unit["damaged"]]
        texts = [f"{unit['name']} is damaged: {_cause(unit)}." for unit in damaged[:_MOST_NAMED]]
        if damaged[_MOST_NAMED:]:
            texts.append(f"So are {listed((u['name'] for u in damaged[_MOST_NAMED:]), 6)}.")
        if passing := [unit["name"] for unit in damaged if unit["passes"]]:
            texts.append(
                f"[spec] lets {listed(passing, 6)} pass all the same. Limit the loss and the "
                "imbalance too, or take that out by hand."
            )
        if damaged and self.sound_yield is not None:
            share, ends = percent_estimate(self.data, "sound_yield")
            texts.append(
                f"The statistics are those of the sound boards, which yield {share} ({ends})."
            )
        if lost := [unit["name"] for unit in self.units if unit["error"]]:
            texts.append(f"{listed(lost, 6)} could not be read; the remarks say why.")
        if part := [u["name"] for u in self.units if u["passes"] is None and u["limited_by"]]:
            texts.append(f"{listed(part, 6)} may pass, but lacks some of the measurement.")
        return texts

    @property
    def _capability_text(self) -> str:
        rows = [row for row in self.capability if row["cpk"] is not None]
        if not rows:
            return ""
        least = min(rows, key=lambda row: row["cpk"])
        value, ends = estimate(least, "cpk", 2)
        usual = f", where production usually asks for {_CAPABLE}" * (least["cpk"] < _CAPABLE)
        return f"The lowest Cpk is {value} ({ends}), for {least['figure']}{usual}."

    @property
    def _learned_text(self) -> str:
        if self.design_file is None:
            return "There are too few sound boards to learn any spread from."
        if self.predicted_yield is None or self.sound_yield_ci is None:
            return ""
        text = f"With the lot's own spreads, the design predicts {percent(self.predicted_yield)}"
        if self.sound_yield_ci[0] <= self.predicted_yield <= self.sound_yield_ci[1]:
            return f"{text}, which agrees with the count."
        return (
            f"{text}, which disagrees with the count. The boards differ in a way that learned.toml "
            "lacks, so do not plan with its yield."
        )

    def _rows(self) -> dict[str, list[Row]]:
        units: list[Row] = [
            {key: unit[key] for key in ("name", "passes", "limited_by", "margin", "damaged")}
            | unit["figures"]
            | unit["fitted"]
            | {"remark": _remark(unit)}
            for unit in self.units
        ]
        return {"units": units, "capability": self.capability, "learned": self.learned}

    def _text_tables(self) -> list[TextTable]:
        keys = self._fitted_keys
        units = [
            [
                unit["name"],
                _VERDICTS[unit["passes"]],
                unit["limited_by"] or "",
                fixed(unit["margin"]),
                *(brief(unit["fitted"].get(key), 4) for key in keys[:2]),
                "damaged" if unit["damaged"] else "not read" if unit["error"] else "",
            ]
            for unit in self.units
        ]
        header = ["Board", "Verdict", "Limited by", "Margin", *map(_name, keys[:2]), ""]
        remarks = [[unit["name"], text] for unit in self.units if (text := _remark(unit))]
        capability = [
            [
                label(row["figure"]),
                limit(row),
                figure(row["mean"]),
                fixed(row["sigma"], 3),
                *_cpk(row),
            ]
            for row in self.capability
        ]
        learned = [
            [row["key"], brief(row["mean"], 4), brief(row["sigma"], 3), _span(row["sigma_ci"])]
            for row in self.learned
        ]
        is_brief = len(units) <= _MOST_ON_TERMINAL
        return [
            TextTable("Boards", header, units, "A margin is in its figure's unit.", is_brief),
            TextTable("Remarks", ["Board", "Remark"], remarks, brief=is_brief),
            TextTable(
                "Capability of the sound boards",
                ["Figure", "Spec", "Mean", "Sigma", "Cpk", "95 % interval"],
                capability,
                "Cpk takes a figure as normal. A worst case over the band has a longer tail.",
            ),
            TextTable("Learned spreads", ["Key", "Mean", "Sigma", "95 % interval"], learned),
        ]

    @property
    def _fitted_keys(self) -> list[str]:
        return [*dict.fromkeys(key for unit in self.units for key in unit["fitted"])]

    def _plots(self) -> dict[str, Plot]:
        rows = sorted(self.capability, key=lambda row: np.inf if row["cpk"] is None else row["cpk"])
        shown: list[tuple[str, str, Row | None]] = [("figures", r["figure"], r) for r in rows]
        shown += [("fitted", key, None) for key in self._fitted_keys]
        shown = shown or [("figures", "excess_loss_db", None)]
        return {
            f"histogram-{name.removeprefix('stackup.')}": Plot(
                f"{_name(name)} of the sound boards: "
                + ("the worst over the band." if home == "figures" else "as fitted."),
                partial(self._draw_histogram, home, name, row),
                (4.8, 3.0),
            )
            for home, name, row in shown
        }

    def _draw_histogram(self, home: str, name: str, spec: Row | None, ax: Axes) -> None:
        units = [unit for unit in self.units if not unit["damaged"] and name in unit[home]]
        values: Any = [
            [u[home][name] for u in units if (u["passes"] is False) == k] for k in (0, 1)
        ]
        bins = np.histogram_bin_edges([*values[0], *values[1]], max(8, min(len(units) // 5, 40)))
        if bound := spec and (spec["min"] if spec["max"] is None else spec["max"]):
            step = bins[1] - bins[0]  # no bar lies across the limit
            bins = np.r_[bins[0] - step, bins] + (bound - bins[0]) % step
        labels = ["boards that pass" if spec or values[1] else "boards", "boards that fail"]
        ax.hist(values, bins.tolist(), stacked=True, color=[BLUE, RED], alpha=0.75, label=labels)
        draw_limits(ax.axvline, spec)
        ax.locator_params(axis="y", integer=True)
        ax.locator_params(axis="x", nbins=4)
        finish(ax, _name(name), "Boards")

    def _attachments(self, folder: Path) -> dict[str, tuple[str, Content]]:
        if self.design_file is None:
            return {}
        return {"learned_design": ("learned.toml", stored_design(self.design_file, folder))}


def _cause(unit: Row) -> str:
    local = [row for row in unit["findings"] if row["scope"] != "board"]
    return claim(local[0]) if local else "it is unlike the others, in no way that the fit can name"


def _remark(unit: Row) -> str:
    claims = "; ".join(map(claim, unit["findings"]))
    return unit["error"] or claims or ("unlike the others" if unit["damaged"] else "")


def _name(key: str) -> str:
    return label(key.removeprefix("stackup."))


def _cpk(row: Row) -> tuple[str, str]:
    return estimate(row, "cpk", 2) if row["cpk_ci"] else ("–", "–")


def _span(ends: list[float]) -> str:
    return " to ".join(brief(end, 3) for end in ends)
