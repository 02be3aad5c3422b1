"""Several designs side by side: what their sentences and tables share, and their result."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from butlerkit._wording import listed
from butlerkit.execution.provenance import Record
from butlerkit.metrics import FIGURES
from butlerkit.report.folder import Content
from butlerkit.report.result import Result
from butlerkit.report.tables import Row, TextTable, brief, estimate, label, percent_estimate

if TYPE_CHECKING:
    import pandas as pd

# Those by which designs are ranked where no spec decides.
MAIN_FIGURES = (
    "excess_loss_db",
    "amplitude_imbalance_db",
    "rms_phase_error_deg",
    "return_loss_db",
    "isolation_db",
)
ALIKE = 0.005  # a difference in dB or degrees that the tables round away
_MOST_KEYS, _MOST_CHARACTERS = 40, 48


def names_of(data: Row) -> list[str]:
    return [each["candidate"] for each in data["candidates"]]


def unfair_text(data: Row) -> list[str]:
    """Return the sentence that opens the summary of an unfair comparison."""
    is_unfair = any(row["is_unfair"] for row in data["differences"])
    return ["This is no fair comparison, and a warning says why."] if is_unfair else []


def difference_table(data: Row) -> TextTable:
    def cell(value: Any) -> str:
        text = brief(value)
        return text if len(text) <= _MOST_CHARACTERS else f"…{text[1 - _MOST_CHARACTERS :]}"

    found = sorted(data["differences"], key=lambda row: not row["is_unfair"])
    rows = [[r["key"], *map(cell, r["values"]), "unfair" * r["is_unfair"]] for r in found]
    note = f"There are {len(rows) - _MOST_KEYS} more." if rows[_MOST_KEYS:] else ""
    header = ["Key", *names_of(data), ""]
    return TextTable("Where the designs differ", header, rows[:_MOST_KEYS], note)


def difference_rows(data: Row) -> list[Row]:
    return [
        {"key": row["key"], "candidate": name, "value": value, "is_unfair": row["is_unfair"]}
        for row in data["differences"]
        for name, value in zip(names_of(data), row["values"], strict=True)
    ]


def lead_text(rows: Sequence[Row], key: str, what: str, *, sizes: bool = False) -> str:
    """Say which candidate has the largest share `key`, from rows with `leads` and `behind`."""

    def own(row: Row) -> str:
        share = "{} ({})".format(*percent_estimate(row, key, 1))
        return share + f" with size {row['size']}" * sizes

    first, *others = sorted(rows, key=lambda row: (row["behind"], -row[key]))
    if not first[key]:
        return f"{listed(row['candidate'] for row in rows)} tie in {what}, at 0 %."
    if not others:
        return f"{first['candidate']} has no rival in {what}, with {own(first)}."
    gaps = [
        "{} is {} points ({}) behind".format(row["candidate"], *estimate(row, "behind", 1, 100))
        for row in others
    ]
    if not (tied := [row["candidate"] for row in others if row["leads"]]):
        return f"{first['candidate']} leads in {what}, with {own(first)}: {listed(gaps, 4)}."
    return (
        f"{listed([first['candidate'], *tied])} tie in {what}, within the statistical error. "
        f"{first['candidate']} has {own(first)}; {listed(gaps, 4)}."
    )


def figure_text(best: Mapping[str, Sequence[str]], names: Sequence[str]) -> str:
    """End a sentence with who is best in which figure, from the names that lead in each."""
    best = {figure: own for figure, own in best.items() if len(own) < len(names)}
    if not best:
        return "they cannot be told apart in loss, imbalance, phase error, match or isolation."
    wins = {name: [_spoken(f) for f, own in best.items() if name in own] for name in names}
    if winners := [name for name, own in wins.items() if len(own) == len(best)]:
        verb = "are" if winners[1:] else "is"
        return f"{listed(winners)} {verb} best in {listed(wins[winners[0]])}."
    parts = (f"{name} leads in {listed(own)}" for name, own in wins.items() if own)
    return f"none is best in all: {'; '.join(parts)}."


def _spoken(figure: str) -> str:
    name = label(figure).partition(" (")[0]
    return name if name[:2].isupper() else name.lower()


def sign(figure: str) -> int:
    """Return the factor that makes a larger value of a figure the better one."""
    return 1 if FIGURES[figure].higher_is_better else -1


class CandidatesResult(Result):
    """What `build` or `tolerance` found for a list of designs. `results` has each one's own.

    Every row of `tables` starts with its `candidate`, and `design` is that of the first.

    Attributes
    ----------
    rows : list[dict]
        For each `candidate`: its `size`, `shape` and figures. From `build` these are the worst over
        the band, beside whether the spec `holds`, and its `spec_band_ghz`. From `tolerance` they
        are means, beside the `yield` and how far that is `behind` the best on the same draws. A
        candidate `leads` if it meets the spec, or if no other clearly has a higher yield.
    best_by_figure : dict[str, list[str]]
        For loss, imbalance, phase error, match and isolation, the candidates that none beats.
    differences : list[dict]
        Each `key` in which the designs differ, its `values` in their order, and whether that
        `is_unfair`.
    candidates : list[dict]
        For each `candidate`, all fields of its own result.

    Examples
    --------
    >>> result = butlerkit.build(["planar-60ghz", "chip-60ghz"], size=4, points=3)
    >>> [row["candidate"] for row in result.rows], result.results["chip-60ghz"].size
    (['planar-60ghz', 'chip-60ghz'], 4)
    """

    rows: list[Row]
    best_by_figure: dict[str, list[str]]
    differences: list[Row]
    candidates: list[Row]

    _needs_arrays = True
    _other_prefixes = ("candidate-",)
    _single: ClassVar[type[Result]]

    def __init__(self, record: Record, results: dict[str, Any] | None = None) -> None:
        """A study gives its fresh `results`, which can still make what needs the input files."""
        super().__init__(record)
        if results:
            self.results = results

    @cached_property
    def results(self) -> dict[str, Any]:
        """Each candidate's own result, by its name."""
        records = map(self._single, own_records(self._record))
        return dict(zip(names_of(self.data), records, strict=True))

    @property
    def tables(self) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        found: dict[str, list[pd.DataFrame]] = {}
        for candidate, result in self.results.items():
            for name, table in result.tables.items():
                named = pd.DataFrame({"candidate": [candidate] * len(table)})
                found.setdefault(name, []).append(pd.concat([named, table], axis=1))
        # An empty column would not tell its type, so it is left to those of the others.
        return super().tables | {
            name: pd.concat([each.dropna(axis=1, how="all") for each in own], ignore_index=True)
            for name, own in found.items()
        }

    def _rows(self) -> dict[str, list[Row]]:
        return {"rows": self.rows, "differences": difference_rows(self.data)}

    def _joined(self, table: str) -> list[Row]:
        """Return all candidates' rows of one table, with the columns that they share."""
        rows = [{"candidate": c["candidate"], **row} for c in self.candidates for row in c[table]]
        shared = set.intersection(*map(set, rows)) if rows else set()
        return [{key: value for key, value in row.items() if key in shared} for row in rows]

    def _limits(self, name: str) -> list[Row]:
        """Return the candidates' different limits on a figure."""
        rows = (row for each in self.candidates for row in each["spec"] if row["figure"] == name)
        return list({(row["min"], row["max"]): row for row in rows}.values())

    def _own_tables(self) -> list[TextTable]:
        """Return each candidate's own summary and tables, for the report."""
        said = [[name, result.summary] for name, result in self.results.items()]
        return [
            TextTable("Each design on its own", ["Candidate", "Summary"], said, brief=False),
            *(
                replace(table, title=f"{name}: {table.title}", brief=False)
                for name, result in self.results.items()
                for table in result._text_tables()
                if table.brief
            ),
        ]

    def _attachments(self, folder: Path) -> dict[str, tuple[str, Content]]:
        return {
            f"_{place}.{key}": (f"candidate-{place}-{_slug(candidate)}-{name}", content)
            for place, (candidate, result) in enumerate(self.results.items(), 1)
            for key, (name, content) in result._attachments(folder).items()
        }


def own_records(record: Record) -> list[Record]:
    """Split the record of several candidates into each one's own, which shares its data."""
    return [
        Record(
            data,
            {n.partition(".")[2]: a for n, a in record.arrays.items() if n.startswith(f"{place}.")},
        )
        for place, data in enumerate(record.data["candidates"])
    ]


def _slug(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:40]
