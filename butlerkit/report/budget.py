"""The result of `budget`."""

from butlerkit.report.plotting import RED, Axes, Plot, color, finish, line_with_interval
from butlerkit.report.result import Result
from butlerkit.report.tables import Row, Shown, brief, fixed, percent


def _with_interval(row: Row, key: str) -> str:
    low, high = (brief(end, 3) if end is not None else "?" for end in row[f"{key}_ci"])
    return f"{brief(row[key], 3)} ({low} to {high})"


class BudgetResult(Result):
    """`rows` has each size's limit and break-even value; `curves` has every value tried."""

    _title = "Tolerance budget"

    @property
    def summary(self) -> str:
        sizes = {
            status: [row for row in self["rows"] if row["status"] == status]
            for status in ("limited", "all", "none")
        }
        searched = f"from {self['best_value']:g} to {self['worst_value']:g}"
        bound = "at most" if self["best_value"] < self["worst_value"] else "at least"
        text = f"The target is {percent(self['target'])} of the users at {self['snr_db']:g} dB SNR."
        if limits := [f"{brief(r['limit'], 3)} for size {r['size']}" for r in sizes["limited"]]:
            text += f" To meet it, {self['key']} must be {bound} {', '.join(limits)}."
        for status, amount in (("all", "Every"), ("none", "No")):
            if names := [str(row["size"]) for row in sizes[status]]:
                text += f" {amount} value of {self['key']} {searched} meets it for "
                text += f"size {', '.join(names)}."
        return text

    def _rows(self) -> dict[str, list[Row]]:
        return {"rows": self["rows"], "curves": self["curves"]}

    def _shown(self) -> list[Shown]:
        words = {"all": "every value meets it", "none": "no value meets it"}
        rows = [
            [
                str(row["size"]),
                _with_interval(row, "limit")
                if row["limit_ci"]
                else words.get(row["status"], brief(row["limit"])),
                fixed(row["most_served"]),
                self._against(row),
            ]
            for row in self["rows"]
        ]
        header = [
            "Size",
            "Limit (95 % interval)",
            "Served at best",
            "Against the next smaller size",
        ]
        note = f"From {self['trials']} drops. A question mark is an end beyond the range searched."
        return [Shown(f"Budget for {self['key']}", header, rows, note)]

    @staticmethod
    def _against(row: Row) -> str:
        if row["beats"] in ("below", "above"):
            strictly = "" if isinstance(row["break_even"], float) else "at or "
            value = _with_interval(row, "break_even")
            return f"beats {row['against']} {strictly}{row['beats']} {value}"
        words = {
            "always": "never clearly loses to",
            "never": "never clearly beats",
            "tie": "cannot be told from",
        }
        return f"{words[row['beats']]} {row['against']}" if row["beats"] else ""

    def _plots(self) -> dict[str, Plot]:
        caption = f"Users served at {self['snr_db']:g} dB SNR. Shaded: 95 % interval. ◆: the limit."
        return {"curves": Plot(caption, self._draw, (9.0, 4.4), wide=True)}

    def _draw(self, ax: Axes) -> None:
        for index, row in enumerate(self["rows"]):
            curve = [point for point in self["curves"] if point["size"] == row["size"]]
            values = [point["value"] for point in curve]
            line_with_interval(
                ax, values, curve, "served", color=color(index), label=str(row["size"])
            )
            if row["limit_ci"]:
                ax.plot(
                    row["limit"], self["target"], "D", color=color(index), mec="black", zorder=4
                )
        # Leave out the far end of the range, where nobody is served.
        alive = [point["value"] for point in self["curves"] if point["served"] > 0.01]
        if self["best_value"] == 0 and 0 < 1.5 * max(alive, default=0) < self["worst_value"]:
            ax.set_xlim(0, 1.5 * max(alive))
        ax.axhline(self["target"], color=RED, linestyle="--", linewidth=1.2, label="target")
        ax.set_ylim(0, 1)
        finish(ax, self["key"], "Share of users served", "Size")
