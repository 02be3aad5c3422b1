"""The result of `budget`."""

from collections.abc import Sequence

from butlerkit.antennas.shapes import Shape
from butlerkit.design.sections import CouplerSection
from butlerkit.report.plotting import RED, Axes, Plot, color, finish, line_with_interval
from butlerkit.report.result import Result
from butlerkit.report.tables import (
    Row,
    TextTable,
    brief,
    digits_apart,
    fixed,
    percent,
    percent_estimate,
    unit,
)

_NEAR_SHARE = 0.1  # further from the target than this, it is drops that are lacking, not margin
# What `within_error` means beside each status that has a limit.
_REMARKS = {
    "all": "that is within the statistical error",
    "limited": "no value beyond the limit clearly misses the target, so it may be too strict",
}


def _size(row: Row, key: str = "shape") -> str:
    return str(Shape.of(row[key]))


def _short(value: float, digits: int = 3) -> str:
    """So many significant digits, and no exponent for thousands of megahertz."""
    return brief(float(f"{value:.{digits}g}") if isinstance(value, float) else value, 12)


def _digits(row: Row, key: str = "limit") -> int:
    """Enough to tell a value from the ends of its interval, and a limit from the other one."""
    return digits_apart(row[key], [*(row[f"{key}_ci"] or ()), row["other_limit"]], 3, "g")


def _with_interval(row: Row, key: str) -> str:
    value, low, high = (
        "?" if each is None else _short(each, _digits(row, key))
        for each in (row[key], *row[f"{key}_ci"])
    )
    return f"{value} ({low} to {high})"


def _has_no_margin(row: Row) -> bool:
    return bool(row["status"] == "none" and row["within_error"])


def _limit_cell(row: Row) -> str:
    if _has_no_margin(row):
        return "no clear margin"
    if row["status"] != "limited":
        return f"{'every' if row['status'] == 'all' else 'no'} value meets it"
    cell = _with_interval(row, "limit") if row["limit_ci"] else _short(row["limit"])
    if row["within_error"] and row["limit"] in (row["limit_ci"] or ()):
        cell = f"{_short(row['limit'])}, or looser"
    other = row["other_limit"]
    return cell if other is None else f"{cell}; other side {_short(other, _digits(row))}"


class BudgetResult(Result):
    """What `budget` found. Values are in the varied key's unit.

    Attributes
    ----------
    key : str
        The design key that was varied.
    target : float
        The share of users to serve.
    snr_db, user_dbm : float or None
        The SNR and the mean user's power. That which was not given is None where it is unknown, or
        moves with the key.
    trials : int
        Drops at each value.
    best_value, worst_value : float
        The ends of the range searched.
    rows : list[dict]
        For each `size`: its `limit`, `other_limit`, `status`, `within_error` and `most_served`, and
        the `break_even` value at which it `beats` the size that it is set `against`. The status
        "none" with `within_error` is a design with no margin. `flat` is the range about the curve's
        top in which no value clearly serves fewer. Past the top, the target is first clearly
        `missed_at` a value. `shape` and `against_shape` give the two sizes as tall by wide.
    curves : list[dict]
        The share `served` at each `size`, `shape` and `value` tried.

    Examples
    --------
    >>> butlerkit.budget(vary="link.adc_bits", sizes=8, trials=10).rows[0]["limit"]
    4
    """

    key: str
    target: float
    snr_db: float | None
    user_dbm: float | None
    trials: int
    best_value: float
    worst_value: float
    rows: list[Row]
    curves: list[Row]

    _title = "Tolerance budget"

    @property
    def summary(self) -> str:
        sizes = {
            status: [r for r in self.rows if r["status"] == status and not _has_no_margin(r)]
            for status in ("limited", "all", "none")
        }
        searched = f"from {self['best_value']:g} to {self['worst_value']:g}{unit(self['key'])}"
        goal, text = f"To serve {percent(self['target'])} of the users at {self._level},", ""
        if limits := [f"{self._allowed(row)} for size {_size(row)}" for row in sizes["limited"]]:
            text += f"{goal} {self['key']} must be {', '.join(limits)}."
            text += self._safe_values(sizes["limited"])
        for status, amount in (("all", "every"), ("none", "no")):
            if names := [_size(row) for row in sizes[status]]:
                text += f" {amount.title()}" if text else f"{goal} {amount}"
                text += f" value of {self['key']} {searched} will do for "
                text += f"size {', '.join(names)}."
        for row in filter(_has_no_margin, self.rows):
            text += f" Size {_size(row)}" if text else f"{goal} size {_size(row)}"
            text += self._no_margin(row)
        for status, remark in _REMARKS.items():
            if close := [_size(row) for row in sizes[status] if row["within_error"]]:
                text += f" For size {', '.join(close)}, {remark}."
        whole = sorted((self.best_value, self.worst_value))
        if idle := [_size(r) for r in self.rows if r["flat"] == whole]:
            text += (
                f" For size {', '.join(idle)} the curve is flat {searched}: as far as "
                f"{self.trials} drops can tell, {self.key} does not matter."
            )
        section, *names = self.key.split(".")
        is_error = bool(names) and names[0] in CouplerSection.model_fields
        if is_error and "file" in self.design.get(section, ()):
            text += f" These values come on top of what {section}.file already holds."
        return text

    @property
    def _level(self) -> str:
        in_dbm = self.options.get("user_dbm") is not None
        return f"{self.user_dbm:g} dBm per user" if in_dbm else f"{self.snr_db:g} dB SNR"

    @property
    def _less_is_better(self) -> bool:
        return bool(self.best_value < self.worst_value)

    def _amount(self, value: float, digits: int = 3) -> str:
        return _short(value, digits) + unit(self.key)

    def _between(self, ends: Sequence[float], least: int = 3) -> str:
        low, high = sorted(ends)
        digits = digits_apart(low, [high], least, "g")
        return f"from {_short(low, digits)} to {self._amount(high, digits)}"

    def _allowed(self, row: Row) -> str:
        if row["other_limit"] is not None:
            return self._between([row["limit"], row["other_limit"]], _digits(row))
        bound = "at most" if self._less_is_better else "at least"
        return f"{bound} {self._amount(row['limit'], _digits(row))}"

    def _safe_values(self, rows: list[Row]) -> str:
        near = 0 if self._less_is_better else 1
        ends = [
            f"{'no value' if end is None else self._amount(end, _digits(row))} "
            f"for size {_size(row)}"
            for row in rows
            if row["other_limit"] is None and (end := row["limit_ci"][near]) != row["limit"]
        ]
        return f" Allowing for the statistical error leaves {', '.join(ends)}." if ends else ""

    def _no_margin(self, row: Row) -> str:
        """The rest of a sentence that starts with the size."""
        points = (point for point in self.curves if point["shape"] == row["shape"])
        share, ends = percent_estimate(max(points, key=lambda point: point["served"]), "served")
        if abs(row["most_served"] - self.target) > _NEAR_SHARE:
            return (
                f" gets no limit on {self.key}: at best it serves {share} ({ends}), and "
                f"{self.trials} drops are too few to tell that from the target. Run more trials."
            )
        text = (
            f" has no margin, so {self.key} gets no limit: at best it serves {share} ({ends}), "
            "which is too near the target to tell whether it is met."
        )
        if row["flat"] and row["flat"] != sorted((self.best_value, self.worst_value)):
            text += f" The curve is flat {self._between(row['flat'])}."
        if row["missed_at"] is not None:
            text += f" At {self._amount(row['missed_at'])} the target is clearly missed."
        return f"{text} Gain margin elsewhere, lower the target, or run more trials."

    def _rows(self) -> dict[str, list[Row]]:
        return {"rows": self.rows, "curves": self.curves}

    def _text_tables(self) -> list[TextTable]:
        rows = [
            [_size(row), _limit_cell(row), fixed(row["most_served"]), self._against(row)]
            for row in self.rows
        ]
        header = [
            "Size",
            "Limit (95 % interval)",
            "Served at best",
            "Against the next smaller size",
        ]
        subcarriers = self.design["link"].get("subcarriers", 1)
        band = "at one frequency" if subcarriers == 1 else f"on {subcarriers} subcarriers"
        note = (
            f"From {self['trials']} drops {band}; [spec] plays no part. A question mark "
            "is an end beyond the range searched."
        )
        return [TextTable(f"Budget for {self['key']}", header, rows, note)]

    @staticmethod
    def _against(row: Row) -> str:
        if row["beats"] in ("below", "above"):
            strictly = "" if isinstance(row["break_even"], float) else "at or "
            value = _with_interval(row, "break_even")
            return f"beats {_size(row, 'against_shape')} {strictly}{row['beats']} {value}"
        words = {
            "always": "never clearly loses to",
            "never": "never clearly beats",
            "tie": "cannot be told from",
        }
        return f"{words[row['beats']]} {_size(row, 'against_shape')}" if row["beats"] else ""

    def _plots(self) -> dict[str, Plot]:
        caption = f"Users served at {self._level}. Shaded: 95 % interval. ◆: the limit."
        return {"curves": Plot(caption, self._draw, (9.0, 4.4), wide=True)}

    def _draw(self, ax: Axes) -> None:
        for index, row in enumerate(self.rows):
            curve = [point for point in self.curves if point["shape"] == row["shape"]]
            values = [point["value"] for point in curve]
            line_with_interval(ax, values, curve, "served", color=color(index), label=_size(row))
            for value in (row["limit_ci"] and row["limit"], row["other_limit"]):
                if value is not None:
                    ax.plot(value, self.target, "D", color=color(index), mec="black", zorder=4)
        # Leave out the far end of the range, where nobody is served.
        alive = [point["value"] for point in self.curves if point["served"] > 0.01]
        if self.best_value == 0 and 0 < 1.5 * max(alive, default=0) < self.worst_value:
            ax.set_xlim(0, 1.5 * max(alive))
        if self.key == "link.bandwidth_mhz":
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter("{x:g}")
        ax.axhline(self.target, color=RED, linestyle="--", linewidth=1.2, label="target")
        ax.set_ylim(0, 1)
        finish(ax, self.key, "Share of users served", "Size")
