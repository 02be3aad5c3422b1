"""Several designs' yields, side by side on the same draws."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit.antennas.shapes import Shape
from butlerkit.execution.statistics import leaders, paired_difference
from butlerkit.metrics import CEILING_DB
from butlerkit.report.candidates import (
    ALIKE,
    MAIN_FIGURES,
    CandidatesResult,
    difference_table,
    figure_text,
    lead_text,
    names_of,
    sign,
    unfair_text,
)
from butlerkit.report.plotting import (
    Axes,
    Plot,
    color,
    draw_limits,
    finish,
    legend_name,
    share_bars,
)
from butlerkit.report.tables import (
    Row,
    TextTable,
    definitions,
    estimate,
    figure,
    label,
    listing,
    narrowed,
    percent,
)
from butlerkit.studies.shared.differences import (
    Rule,
    differences,
    for_link,
    for_matrix,
    missing_spreads,
    with_sizes,
)
from butlerkit.studies.shared.study import Study
from butlerkit.studies.tolerance.result import ToleranceResult, share_text, system_yield_text


def side_by_side(results: dict[str, ToleranceResult], study: Study) -> CandidatesResult:
    own = list(results.values())
    rows: list[dict[str, Any]] = [
        {"candidate": name}
        | {key: result[key] for key in ("size", "shape", "trials", "yield", "yield_ci")}
        | ranking
        | {figure: spread["mean"] for figure, spread in result.figures.items()}
        for (name, result), ranking in zip(results.items(), _ranking(own), strict=True)
    ]
    count, best = min(result.trials for result in own), {}
    for name in (each for each in MAIN_FIGURES if all(each in row for row in rows)):
        values = sign(name) * np.array([_column(result, name)[:count] for result in own])
        is_near = values.mean(axis=1) > values.mean(axis=1).max() - ALIKE
        best[name] = np.array([*results])[leaders(values, 0) | is_near].tolist()
    rules: list[Rule] = [for_matrix]
    if system := own[0].options["system"]:
        rules.append(partial(for_link, in_dbm=system["user_dbm"] is not None))
    found: dict[str, Any] = {"rows": rows, "best_by_figure": best}
    found["differences"] = with_sizes(differences(study, *rules), rows, study)
    study.notes.warn(*missing_spreads(study))
    return ToleranceCandidates(study.joint_record(found, results), results)


def _column(result: ToleranceResult, name: str) -> Real:
    return result._arrays["table"][:, result._arrays["columns"].tolist().index(name)]


def _ranking(results: list[ToleranceResult]) -> list[dict[str, Any]]:
    """Return how far each yield is behind the best, and whether any is clearly ahead of it."""
    if not all(result.spec for result in results):
        return [dict.fromkeys(("leads", "behind", "behind_ci"))] * len(results)
    if any(result.counted_units or "matrix.file" in result.lots for result in results):
        return _ranking_of_units(results)
    count = min(result.trials for result in results)
    margins = ([_column(r, f"margin.{line['figure']}")[:count] for line in r.spec] for r in results)
    passed = np.array([np.min(each, axis=0) >= 0 for each in margins], float)
    top = int(passed.mean(axis=1).argmax())
    gaps = [paired_difference(passed[top], each, 1) for each in passed]
    gaps[top] = (0.0, [0.0, 0.0])
    return [
        {"leads": leads, "behind": gap, "behind_ci": interval}
        for leads, (gap, interval) in zip(leaders(passed, 1), gaps, strict=True)
    ]


def _ranking_of_units(results: list[ToleranceResult]) -> list[dict[str, Any]]:
    """Rank by the yields' own intervals, since drawing a few measured units again proves nothing.

    The interval of a difference is Newcombe's (1998). A lead is clear if the two do not overlap.
    """
    top, rows = max(results, key=lambda result: result["yield"]), []
    for result in results:
        (best, best_low, best_high), (own, low, high) = (
            (each["yield"], *each["yield_ci"]) for each in (top, result)
        )
        below, above = (
            math.hypot(best - best_low, high - own),
            math.hypot(best_high - best, own - low),
        )
        interval = [0.0, 0.0] if result is top else [best - own - below, best - own + above]
        rows.append({"leads": high >= best_low, "behind": best - own, "behind_ci": interval})
    return rows


class ToleranceCandidates(CandidatesResult):
    _title = "Yields side by side"
    _single = ToleranceResult

    @property
    def _has_yields(self) -> bool:
        return self.rows[0]["leads"] is not None

    @property
    def summary(self) -> str:
        parts = unfair_text(self.data)
        parts.append(
            lead_text(self.rows, "yield", "yield")
            if self._has_yields
            else "Without a [spec] in every design, no yields can be compared."
        )
        if sum(row["leads"] is not False for row in self.rows) > 1:
            parts.append(
                f"By the mean figures, {figure_text(self.best_by_figure, names_of(self.data))}"
            )
        return " ".join(parts)

    def _text_tables(self) -> list[TextTable]:
        own = self.candidates
        lines = [{row["figure"]: row for row in each["spec"]} for each in own]
        names = list(dict.fromkeys(name for each in own for name in each["figures"]))
        shown = [n for n in names if n in MAIN_FIGURES or any(n in each for each in lines)]
        rows = [
            ["Size", *(str(Shape.of(each["shape"])) for each in own)],
            ["Matrices", *(str(each["counted_units"] or each["trials"]) for each in own)],
            ["Yield", *(share_text(each) if each["spec"] else "–" for each in own)],
            ["Points behind the best", *map(_behind, self.rows)],
            *(
                [f"Yield by {name}", *(share_text(e[name]) if name in e else "–" for e in lines)]
                for name in dict.fromkeys(name for each in lines for name in each)
            ),
            *([f"{label(n)}, mean", *(figure(row.get(n)) for row in self.rows)] for n in shown),
            ["Figure that matters most", *(each["sensitivity_figure"] for each in own)],
            ["Its main cause", *map(_main_cause, own)],
            *([name, *map(cell, own)] for name, (key, cell) in _EXTRAS.items() if own[0][key]),
        ]
        rows = [row for row in rows if set(row[1:]) != {"–"}]
        swept = narrowed(self._joined("sweep"), [row for each in own for row in each["spec"]])
        return [
            TextTable("The designs, with 95 % intervals", ["", *self.results], rows),
            difference_table(self.data),
            listing("Yield and mean figures for each swept value", swept, digits=3),
            *self._own_tables(),
            definitions(dict.fromkeys(names)),
        ]

    def _plots(self) -> dict[str, Plot]:
        own, plots = self.candidates, {}
        limited = list(dict.fromkeys(row["figure"] for each in own for row in each["spec"]))
        if self._has_yields:
            lines = [{row["figure"]: row for row in each["spec"]} for each in own]
            bars = {
                e["candidate"]: [e, *map(n.get, limited)] for e, n in zip(own, lines, strict=True)
            }
            groups, shades = ["All lines", *map(label, limited)], [*map(color, range(len(own)))]
            draw = partial(share_bars, groups, bars, "yield", "Yield", shades)
            plots["yield"] = Plot("The yields, with 95 % intervals.", draw, (9.0, 3.6), wide=True)
        for name in dict.fromkeys([*limited, "rms_phase_error_deg", *MAIN_FIGURES]):
            if any(row.get(name, CEILING_DB) < CEILING_DB for row in self.rows):
                caption = f"{label(name)}, the worst over the band: the share of matrices below it."
                plots[name] = Plot(caption, partial(self._distributions, name), (6.4, 3.2))
        return plots

    def _distributions(self, name: str, ax: Axes) -> None:
        shares = np.linspace(0, 1, 401)
        for index, (candidate, result) in enumerate(self.results.items()):
            if name in result.figures and result.figures[name]["mean"] < CEILING_DB:
                values = np.quantile(_column(result, name), shares, method="inverted_cdf")
                ax.plot(values.round(9), shares, color=color(index), label=legend_name(candidate))
        for row in self._limits(name):
            draw_limits(ax.axvline, row)
        ax.set_ylim(0, 1.01)
        finish(ax, label(name), "Share of matrices")


def _behind(row: Row) -> str:
    if row["behind"] is None:
        return "–"
    return "0" if row["behind_ci"] == [0, 0] else "{} ({})".format(*estimate(row, "behind", 1, 100))


def _main_cause(own: Row) -> str:
    causes = [row for row in own["sensitivity"][:1] if row["share"]]
    return f"{causes[0]['key']}, {percent(causes[0]['share'])}" if causes else "–"


def _corners(own: Row) -> str:
    verdicts = [row["holds"] for row in own["corners"]]
    return "–" if None in verdicts else f"{verdicts.count(False)} of {len(verdicts)}"


def _trimmed(own: Row) -> str:
    after = own["centering"]["after"]
    return share_text(after) if own["spec"] else f"{after['rms_phase_error_deg']:.2f}° RMS"


# The rows that an option adds, each with the field that it fills and its cell.
_EXTRAS: dict[str, tuple[str, Callable[[Row], str]]] = {
    "Corners that fail": ("corners", _corners),
    "After trimming": ("centering", _trimmed),
    "System yield": ("system", lambda own: system_yield_text(own["system"], "yield")),
    "Mean share served": ("system", lambda own: share_text(own["system"], "served")),
}
