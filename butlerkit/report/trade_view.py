"""The selections and names that the sentences, tables and plots of `trade` share."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

from butlerkit.report.tables import Row, brief

_USUAL_SNR_DB = 25.0
# The keys of [link] that describe the receiver. All its others are the scene or the yardstick.
_RECEIVER = ("antennas", "adc_bits", "detector", "jammer_slots", "transform", "rotations")


def condition_keys(keys: Iterable[str]) -> list[str]:
    """Those that change what is asked of the hardware, so that no value of them can be best."""
    return [
        key
        for key in keys
        if key in ("center_ghz", "temperature_c")
        or (key.split(".")[0] == "link" and key.removeprefix("link.") not in _RECEIVER)
    ]


def anyone_served(best: Row) -> bool:
    """Whether any size serves a user. The best may serve none, if it ties with one that does."""
    return bool(best["served"] or best["lead"])


def tied_sizes(best: Row) -> list[int]:
    return sorted([best["size"], *best["tied_with"]])


def headline_place(snr_db: Sequence[float]) -> int:
    """Which of the first design's SNRs the verdict is given at."""
    return min(range(len(snr_db)), key=lambda place: abs(snr_db[place] - _USUAL_SNR_DB))


def distinct(rows: Iterable[Row], key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def where(rows: Iterable[Row], **values: Any) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in values.items())]


class TradeView:
    """A level is the users' power as it was asked for: an SNR, or dBm."""

    def __init__(self, data: Mapping[str, Any]) -> None:
        self.data = data
        self.rows: list[Row] = data["rows"]
        self.best: list[Row] = data["best"]
        self.keys: list[str] = data["sweep_keys"]
        self.conditions = condition_keys(self.keys)
        # The swept values that are shown in detail.
        self.point: Row = next((row for row in data["front"] if row["within_error"]), self.rows[0])
        in_dbm = data["options"].get("user_dbm") is not None
        self.level_key, self.unit = ("user_dbm", "dBm") if in_dbm else ("snr_db", "dB")
        self.level_label = "User (dBm)" if in_dbm else "SNR (dB)"
        self.levels: list[float] = list(data["options"][self.level_key])
        first = self.best[: len(self.levels)]
        self.level = self.levels[headline_place([row["snr_db"] for row in first])]
        self.at_level = f"{self.level:g} {'dBm per user' if in_dbm else 'dB SNR'}"

    def at_headline(self, rows: Iterable[Row]) -> list[Row]:
        return where(rows, **{self.level_key: self.level})

    def at_point(self, rows: Iterable[Row]) -> list[Row]:
        return where(rows, **{key: self.point[key] for key in self.keys})

    def point_name(self, row: Row) -> str:
        return ", ".join(brief(row[key]) for key in self.keys)

    def settings(self, row: Row, keys: Sequence[str] = ()) -> str:
        return ", ".join(f"{key} = {brief(row[key])}" for key in keys or self.keys)

    def option_name(self, row: Row) -> str:
        return f"size {row['size']}" + (f" with {self.settings(row)}" if self.keys else "")

    @property
    def fronts(self) -> list[list[Row]]:
        """One for each combination of the swept conditions. Conditions alone make none."""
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
    def has_causes(self) -> bool:
        """Whether making anything ideal changed a drop."""
        return any(row["regained_ci"] != [0, 0] for row in self.data["causes"])
