"""A `budget` result as its sentences, tables and plots read it."""

from collections.abc import Mapping
from typing import Any

from butlerkit.antennas.shapes import Shape
from butlerkit.report.tables import Row, brief, digits_apart, percent, unit


def size_of(row: Row, key: str = "shape") -> str:
    return str(Shape.of(row[key]))


def short(value: float, digits: int = 3) -> str:
    """Format a value to `digits` significant digits, with no exponent for thousands of MHz."""
    return brief(float(f"{value:.{digits}g}") if isinstance(value, float) else value, 12)


def digits_of(row: Row, key: str = "limit") -> int:
    """Return the digits that tell a value from its interval's ends, and from the other limit."""
    return digits_apart(row[key], [*(row[f"{key}_ci"] or ()), row["other_limit"]], 3, "g")


def has_no_margin(row: Row) -> bool:
    return bool(row["status"] == "none" and row["within_error"])


def less_is_better(row: Row) -> bool:
    return bool(row["best_value"] < row["worst_value"])


def amount(row: Row, value: Any, digits: int = 12) -> str:
    """Format a value of the row's key, with its unit."""
    return "–" if value is None else short(value, digits) + unit(row["key"])


def bound(row: Row) -> str:
    """Put a row of `limits` into words, such as "at most 0.8 dB"."""
    if row["two_sided"]:
        low, high = sorted((row["best_value"], row["together"]))
        return f"from {short(low, 12)} to {amount(row, high)}"
    return f"at {'most' if less_is_better(row) else 'least'} {amount(row, row['together'])}"


class BudgetView:
    def __init__(self, data: Mapping[str, Any]) -> None:
        self.data, self.measure = data, data["measure"]
        self.sweep_keys: list[str] = data["sweep_keys"]
        self.keys = list(dict.fromkeys(row["key"] for row in data["rows"]))
        self.is_yield, self.is_joint = self.measure == "yield", len(self.keys) > 1
        self.draws = "matrices" if self.is_yield else "drops"
        self.target = f"{100 * data['target']:g} %" if self.is_yield else percent(data["target"])

    @property
    def at_level(self) -> str:
        """Return the users' power in words, such as " at 25 dB SNR", or "" for a yield."""
        if self.is_yield:
            return ""
        if (user_dbm := self.data["options"].get("user_dbm")) is not None:
            return f" at {user_dbm:g} dBm per user"
        return f" at {self.data['snr_db']:g} dB SNR"

    @property
    def goal(self) -> str:
        if self.is_yield:
            return f"For a yield of {self.target}"
        return f"To serve {self.target} of the users{self.at_level}"

    @property
    def held(self) -> list[Row]:
        """Return the sets that have limits, starting with the matrix that has the most margin."""
        sets = (row for row in self.data["sets"] if row["status"] != "none")
        return sorted(sets, key=lambda row: (row["size"] == 1, -row[f"most_{self.measure}"]))

    def like(self, table: str, row: Row, *keys: str) -> list[Row]:
        """Return a table's rows that share this row's swept values and its values of `keys`."""
        same = (*self.sweep_keys, *keys)
        return [each for each in self.data[table] if all(each[k] == row[k] for k in same)]

    def swept(self, row: Row) -> list[str]:
        return [brief(row[key]) for key in self.sweep_keys]

    def settings(self, row: Row) -> str:
        return ", ".join(f"{key} = {brief(row[key])}" for key in self.sweep_keys)

    def name(self, row: Row) -> str:
        return f"size {size_of(row)}" + (f" with {self.settings(row)}" if self.sweep_keys else "")
