"""The result of `budget`."""

from pathlib import Path

from butlerkit.report.folder import Content, stored_design
from butlerkit.report.plotting import Plot
from butlerkit.report.result import Result
from butlerkit.report.tables import Row, TextTable
from butlerkit.studies.budget import plots, sentences, supplier, tables
from butlerkit.studies.budget.view import BudgetView


class BudgetResult(Result):
    """What `budget` found. Values are in their key's unit, and a swept key is in each row.

    With a yield as the target, each name below that has `served` has `yield` in its place.

    Attributes
    ----------
    measure : str
        "served" or "yield".
    target : float
        The share of users to serve, or the yield to reach.
    snr_db, user_dbm : float or None
        The SNR and the mean user's power. That which was not given is None where it is unknown, or
        moves with a key.
    trials : int
        Drops or matrices at each value.
    limits : list[dict]
        For each `size` and `key`: its limit `alone`, and `together` with the others. Either is None
        where there is none. Also its value as `designed`, its `best_value`, the `worst_value`
        searched, its `weight`, the line that it is `limited_by`, and whether it `masks_others`, so
        that a better part would do worse. A `two_sided` limit holds only from the best value on.
    sets : list[dict]
        For each `size`: the `status`, `within_error` and `most_served`, and at the limits the share
        `served` on so many fresh `trials`. `unmasked_served` is that with the masking keys at their
        best, and both are `at_least` so much with 99 % confidence. Also the `band_ghz` and
        `temperatures_c` that were judged, and the text of the `design_file`. A single key against
        users served needs no fresh trials: `together` is its safe value.
    rows : list[dict]
        For each `size` and `key` alone: its `limit`, `other_limit`, `status`, `within_error` and
        `most_served`, and the `break_even` value at which it `beats` the size that it is set
        `against`. The status "none" with `within_error` is a design with no margin. `flat` is the
        range about the curve's top in which no value clearly serves fewer. Past the top, the target
        is first clearly `missed_at` a value. `shape` and `against_shape` give the two sizes as tall
        by wide. The search ran from `best_value` to `worst_value`.
    curves : list[dict]
        The share `served` at each `size`, `shape`, `key` and `value` that was tried alone.
    key : str or None
        The design key that was varied, if there is only one.
    best_value, worst_value : float or None
        The ends of its range.
    sweep_keys : list[str]
        The design keys that were swept.
    limits_design, supplier_page : str
        The files' paths, once saved. Of several sets they are for the matrix with most margin.

    Examples
    --------
    >>> butlerkit.budget(vary="link.adc_bits", sizes=8, trials=10).rows[0]["limit"]
    4
    """

    measure: str
    target: float
    snr_db: float | None
    user_dbm: float | None
    trials: int
    limits: list[Row]
    sets: list[Row]
    rows: list[Row]
    curves: list[Row]
    key: str | None
    best_value: float | None
    worst_value: float | None
    sweep_keys: list[str]
    limits_design: str
    supplier_page: str

    _title = "Tolerance budget"
    _other_prefixes = ("limits", "supplier")

    @property
    def summary(self) -> str:
        return sentences.summary(BudgetView(self.data))

    def _rows(self) -> dict[str, list[Row]]:
        sets: list[Row] = [{k: v for k, v in r.items() if k != "design_file"} for r in self.sets]
        found = {"rows": self.rows, "curves": self.curves, "limits": self.limits, "sets": sets}
        return found if self.key else {"limits": self.limits} | found

    def _text_tables(self) -> list[TextTable]:
        return tables.tables(BudgetView(self.data))

    def _plots(self) -> dict[str, Plot]:
        return plots.plots(BudgetView(self.data))

    def _attachments(self, folder: Path) -> dict[str, tuple[str, Content]]:
        view = BudgetView(self.data)
        points = list(dict.fromkeys(map(view.settings, self.sets)))
        files: dict[str, tuple[str, Content]] = {}
        for place, row in enumerate(view.held):
            swept = f"-value-{points.index(view.settings(row)) + 1}" if self.sweep_keys else ""
            end = f"-{row['shape']}{swept}" if place else ""
            text = stored_design(row["design_file"], folder)
            files[f"_design{end}" if place else "limits_design"] = (f"limits{end}.toml", text)
            if page := supplier.page(view, row):
                files[f"_page{end}" if place else "supplier_page"] = (f"supplier{end}.html", page)
        return files
