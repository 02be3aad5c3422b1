"""Several designs' nominal matrices, side by side."""

from functools import partial
from typing import Any

from butlerkit import metrics
from butlerkit._wording import listed
from butlerkit.report.candidates import (
    ALIKE,
    MAIN_FIGURES,
    CandidatesResult,
    difference_table,
    figure_text,
    sign,
    unfair_text,
)
from butlerkit.report.plotting import Axes, Plot, color, draw_limits, finish, legend_name
from butlerkit.report.tables import (
    Row,
    TextTable,
    definitions,
    figure,
    label,
    limit,
    listing,
    narrowed,
)
from butlerkit.studies.build.result import BuildResult
from butlerkit.studies.shared.differences import differences, for_matrix, with_sizes
from butlerkit.studies.shared.study import Study


def side_by_side(results: dict[str, BuildResult], study: Study) -> CandidatesResult:
    rows: list[dict[str, Any]] = []
    for name, result in results.items():
        holds = all(line["holds"] for line in result.spec) if result.spec else None
        rows.append(
            {"candidate": name, "size": result.size, "shape": result.shape, "holds": holds}
            | {"leads": holds, "spec_band_ghz": result.spec_band_ghz, **result.band_figures}
        )
    rivals = [row for row in rows if row["holds"]] or rows
    best = {}
    for name in (each for each in MAIN_FIGURES if all(each in row for row in rows)):
        most = max(sign(name) * row[name] for row in rivals)
        best[name] = [r["candidate"] for r in rivals if sign(name) * r[name] > most - ALIKE]
    found: dict[str, Any] = {"rows": rows, "best_by_figure": best}
    found["differences"] = with_sizes(differences(study, for_matrix), rows, study)
    return BuildCandidates(study.joint_record(found, results), results)


class BuildCandidates(CandidatesResult):
    _title = "Matrices side by side"
    _single = BuildResult

    @property
    def summary(self) -> str:
        meeting = [row["candidate"] for row in self.rows if row["holds"]]
        failing = [each for each in self.candidates if any(not r["holds"] for r in each["spec"])]
        parts = unfair_text(self.data)
        if not failing and meeting:
            parts.append(f"{listed(meeting)} {'meet' if meeting[1:] else 'meets'} the spec.")
        elif failing:
            lead = f"Only {listed(meeting)} {'meet' if meeting[1:] else 'meets'}"
            lead = lead if meeting else "No design meets"
            parts.append(f"{lead} the spec: {'; '.join(map(_failure, failing))}.")
        if len(meeting) != 1 and self.rows[1:]:
            rivals = meeting or [row["candidate"] for row in self.rows]
            lead = "Of those" if failing and meeting else "By the worst figures"
            parts.append(f"{lead}, {figure_text(self.best_by_figure, rivals)}")
        return " ".join([*parts, "These are nominal matrices; tolerance compares their yields."])

    def _text_tables(self) -> list[TextTable]:
        names = list(dict.fromkeys(name for each in self.candidates for name in each["figures"]))
        rows = [["Size", *(str(result._shape) for result in self.results.values())]]
        rows += [[label(name), *(_cell(each, name) for each in self.candidates)] for name in names]
        if any(each["spec"] for each in self.candidates):
            rows.append(["Spec holds (GHz)", *map(_spec_band, self.candidates)])
        spec = [row for each in self.candidates for row in each["spec"]]
        title = "Worst figures over each design's band and temperatures"
        return [
            TextTable(title, ["Figure", *self.results], rows),
            difference_table(self.data),
            listing("At the stated frequencies", narrowed(self._joined("figures_at"), spec)),
            listing(
                "Worst over the band, for each swept value", narrowed(self._joined("sweep"), spec)
            ),
            *self._own_tables(),
            definitions(dict.fromkeys(names)),
        ]

    def _plots(self) -> dict[str, Plot]:
        spec = (row for each in self.candidates for row in each["spec"])
        limited = [row["figure"] for row in sorted(spec, key=lambda row: row["holds"])]
        plots = {}
        for name in dict.fromkeys([*limited, "rms_phase_error_deg", *metrics.FIGURES]):
            curves = [result._arrays.get(f"figure.{name}") for result in self.results.values()]
            if any(each is not None and abs(each).min() < metrics.CEILING_DB for each in curves):
                caption = f"{label(name)}. {metrics.FIGURES[name].definition}."
                plots[name] = Plot(caption, partial(self._draw, name), (6.4, 3.2))
        return plots

    def _draw(self, name: str, ax: Axes) -> None:
        for index, (candidate, result) in enumerate(self.results.items()):
            if (values := result._arrays.get(f"figure.{name}")) is not None:
                style: Any = {"color": color(index), "marker": result._marker}
                ax.plot(result._ghz, values.round(9), label=legend_name(candidate), **style)
        if metrics.FIGURES[name].higher_is_better and ax.get_ylim()[0] < 50 < ax.get_ylim()[1]:
            ax.set_ylim(0, 60)
        for row in self._limits(name):
            draw_limits(ax.axhline, row)
        for band in {tuple(each["band_ghz"]) for each in self.candidates if each["band_ghz"]}:
            ax.axvspan(*band, color="#000000", alpha=0.06, linewidth=0)
        ax.ticklabel_format(useOffset=False)
        finish(ax, "Frequency (GHz)", label(name))


def _failure(own: Row) -> str:
    lines = (
        f"{row['figure']} ({figure(own['band_figures'][row['figure']])} against {limit(row)})"
        for row in own["spec"]
        if not row["holds"]
    )
    return f"{own['candidate']} fails {listed(lines, 3)}"


def _cell(own: Row, name: str) -> str:
    fails = any(row["figure"] == name and not row["holds"] for row in own["spec"])
    return figure(own["band_figures"].get(name)) + " FAILS" * fails


def _spec_band(own: Row) -> str:
    if (band := own["spec_band_ghz"]) is None:
        return "not at the centre" if own["spec"] else "–"
    wider = " or wider" if any(own["spec_band_reaches_sweep_edge"]) else ""
    return f"{band[0]:.4g} to {band[1]:.4g}{wider}"
