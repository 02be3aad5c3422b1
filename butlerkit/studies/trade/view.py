"""A `trade` result as its sentences, tables and plots read it."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

from butlerkit.antennas.shapes import Shape
from butlerkit.design.schema import is_condition
from butlerkit.report.tables import (
    Row,
    brief,
)

SIZED_TABLES = ("rows", "best", "causes", "levels", "front", "spectrum", "pad_advice", "ranking")
_USUAL_SNR_DB = 25.0


def anyone_served(best: Row) -> bool:
    """Tell whether any size serves a user. The best may serve none, yet tie with one that does."""
    return bool(best["served"] or best["lead"])


def tied_sizes(best: Row) -> list[Shape]:
    return sorted([best["size"], *best["tied_with"]])


def reference_snr_index(snr_db: Sequence[float]) -> int:
    """Return the index, among the first design's SNRs, of the one at which the verdict is given."""
    return min(range(len(snr_db)), key=lambda place: abs(snr_db[place] - _USUAL_SNR_DB))


def distinct(rows: Iterable[Row], key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def where(rows: Iterable[Row], **values: Any) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in values.items())]


def _with_shapes(row: Row) -> Row:
    """Put shapes, which tell equal counts apart, in place of a row's sizes."""
    shapes: dict[str, Any] = {"size": Shape.of(row["shape"])}
    if "tied_with" in row:
        shapes["tied_with"] = [*map(Shape.of, row["tied_with_shapes"])]
        for key in ("runner_up", "rate_leader"):
            shapes[key] = row[f"{key}_shape"] and Shape.of(row[f"{key}_shape"])
    return {**row, **shapes}


class TradeView:
    """This view gives a `trade` result's rows to its sentences, tables and plots.

    A level is the users' power as it was asked for: an SNR, or dBm. A size is a `Shape`.
    """

    def __init__(self, data: Mapping[str, Any]) -> None:
        self.data = data = {
            **data,
            **{name: [*map(_with_shapes, data[name])] for name in SIZED_TABLES},
        }
        self.rows: list[Row] = data["rows"]
        self.best: list[Row] = data["best"]
        self.keys: list[str] = ["candidate"] * bool(data["candidates"]) + data["sweep_keys"]
        self.conditions = [key for key in self.keys if is_condition(key)]
        # The swept values that are shown in detail.
        cheapest = [row for row in data["front"] if row["within_error"]]
        leading = [row for row in data["ranking"] if not row["behind"]]
        self.point: Row = (cheapest or leading or self.rows)[0]
        in_dbm = data["options"].get("user_dbm") is not None
        self.level_key, self.unit = ("user_dbm", "dBm") if in_dbm else ("snr_db", "dB")
        self.level_label = "User (dBm)" if in_dbm else "SNR (dB)"
        self.levels: list[float] = list(data["options"][self.level_key])
        first = self.best[: len(self.levels)]
        self.level = self.levels[reference_snr_index([row["snr_db"] for row in first])]
        self.at_level = f"{self.level:g} {'dBm per user' if in_dbm else 'dB SNR'}"

    def at_reference_snr(self, rows: Iterable[Row]) -> list[Row]:
        return where(rows, **{self.level_key: self.level})

    def at_point(self, rows: Iterable[Row]) -> list[Row]:
        return where(rows, **{key: self.point[key] for key in self.keys})

    def row_of(self, best: Row, size: Shape | None = None) -> Row:
        """Return the row of the best size, or of its rival `size`."""
        same = {key: best[key] for key in (*self.keys, self.level_key, "hardware")}
        return where(self.rows, size=size or best["size"], **same)[0]

    def point_name(self, row: Row) -> str:
        return ", ".join(brief(row[key]) for key in self.keys)

    def settings(self, row: Row, keys: Sequence[str] = ()) -> str:
        return ", ".join(
            row[key] if key == "candidate" else f"{key} = {brief(row[key])}"
            for key in keys or self.keys
        )

    def option_name(self, row: Row) -> str:
        return f"size {row['size']}" + (f" with {self.settings(row)}" if self.keys else "")

    @property
    def fronts(self) -> list[list[Row]]:
        """Return a front of users against power for each combination of the swept conditions.

        A sweep of conditions alone has no front.
        """
        if self.keys and self.keys == self.conditions:
            return []
        runs = groupby(self.data["front"], lambda row: [row[key] for key in self.conditions])
        fronts = ([*rows] for _, rows in runs)
        return [front for front in fronts if any(row["within_error"] for row in front)]

    @property
    def sweeps_one_number(self) -> bool:
        key, *others = self.keys
        return not others and all(isinstance(row[key], int | float) for row in self.best)

    @property
    def has_rates(self) -> bool:
        """Tell whether the rows have rates, which a result saved by an earlier version lacks."""
        return self.rows[0]["rate"] is not None

    @property
    def chooses_pads(self) -> bool:
        own = [
            e["design"]["front_end"].get("pad_db") for e in self.data["candidates"] or [self.data]
        ]
        return any(row.get("front_end.pad_db", pad) == "best" for row in self.best for pad in own)

    @property
    def has_causes(self) -> bool:
        """Tell whether making anything ideal changed the result of a drop."""
        return any(row["regained_ci"] != [0, 0] for row in self.data["causes"])


def power_text(row: Row) -> str:
    watts = row["power_w"]
    return (
        f"{watts:,.0f} W" if isinstance(watts, float) and watts >= 100 else f"{brief(watts, 3)} W"
    )
