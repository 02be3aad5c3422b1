"""Tables for reading and for computing with, and tables and sentences as plain text."""

import io
import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from butlerkit._wording import printable
from butlerkit.metrics import CEILING_DB, FIGURES

if TYPE_CHECKING:
    import pandas as pd

Row = Mapping[str, Any]

_UNITS = {
    "db": "dB",
    "dbm": "dBm",
    "deg": "°",
    "ghz": "GHz",
    "mhz": "MHz",
    "mm": "mm",
    "ohm": "Ω",
    "ps": "ps",
    "ns": "ns",
    "um": "µm",
    "c": "°C",
    "percent": "%",
}
_WIDTH = 96


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are already text. One that is not `brief` stays off the terminal."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    brief: bool = True

    @property
    def numeric(self) -> list[bool]:
        """Which columns align to the right."""
        return [
            all(re.match(r"[-+−<>≤≥]? ?\d|–$|inf$|ideal$|$", row[column]) for row in self.rows)
            for column in range(len(self.header))
        ]


def fixed(value: Any, digits: int = 2) -> str:
    if value is None or isinstance(value, str):
        return value or "–"
    return f"{round(value, digits) + 0.0:.{digits}f}"


def figure(value: Any) -> str:
    if isinstance(value, float) and abs(value) >= CEILING_DB:
        return "ideal" if value > 0 else "none"
    return fixed(value)


def brief(value: Any, digits: int = 6) -> str:
    return (
        f"{value:.{digits}g}" if isinstance(value, float) else "–" if value is None else str(value)
    )


def percent(share: float, digits: int = 0) -> str:
    """A share short of all is never shown as 100 %, nor one above none as 0 %."""
    while digits < 6 and 0 < share < 1 and round(100 * share, digits) in (0, 100):
        digits += 1
    return f"{100 * share:.{digits}f} %"


def span(ends: Sequence[Any], digits: int = 2) -> str:
    return f"{fixed(ends[0], digits)} to {fixed(ends[1], digits)}"


def digits_apart(value: Any, others: Iterable[Any], least: int, form: str = "f") -> int:
    """How many digits tell a value from each of the others, such as the ends of its interval."""
    numbers = [each for each in others if isinstance(each, int | float)]
    if not isinstance(value, int | float):
        return least
    apart = [each for each in numbers if not math.isclose(each, value, abs_tol=1e-9)]
    return next(
        digits
        for digits in count(least)
        if all(
            float(f"{each:.{digits}{form}}") != float(f"{value:.{digits}{form}}") for each in apart
        )
    )


def estimate(row: Row, key: str, digits: int, scale: float = 1) -> tuple[str, str]:
    """A row's value and its interval, with more than `digits` if they would look alike."""
    value, *ends = (
        scale * each if isinstance(each, int | float) else each
        for each in (row[key], *row[f"{key}_ci"])
    )
    digits = digits_apart(value, ends, digits)
    return fixed(value, digits), span(ends, digits)


def percent_estimate(row: Row, key: str, digits: int = 0) -> tuple[str, str]:
    """As `estimate`, for a share."""
    low, high = row[f"{key}_ci"]
    digits = digits_apart(100 * row[key], [100 * low, 100 * high], digits)
    ends = f"{percent(low, digits).removesuffix(' %')}–{percent(high, digits)}"
    return percent(row[key], digits), ends


def plus_minus(value: float, reach: float, digits: int) -> tuple[str, str]:
    """A value and its error, with more than `digits` if the error would read as 0."""
    digits = digits_apart(0, [reach], digits)
    return fixed(value, digits), fixed(reach, digits)


def label(key: str) -> str:
    """`rms_phase_error_deg` as "RMS phase error (°)"."""
    *words, last = key.split("_")
    words, suffix = (words, f" ({_UNITS[last]})") if last in _UNITS else ([*words, last], "")
    text = " ".join(
        word.upper() if word in ("rms", "snr", "ber", "vswr") else word for word in words
    )
    return text[:1].upper() + text[1:] + suffix


def unit(key: str) -> str:
    """What follows a value of a design key such as `hybrid.loss_db.sigma`."""
    found = re.search(r"_([a-z]+)(\.(nominal|sigma|tolerance|min|max|offset))?$", key)
    symbol = _UNITS.get(found[1], "") if found else ""
    return symbol if symbol in ("", "°") else f" {symbol}"


def limit(row: Row) -> str:
    bounds = (("≥", row["min"]), ("≤", row["max"]))
    return ", ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)


def narrowed(sweep: list[Row], spec: list[Row]) -> list[Row]:
    """A sweep's rows with few enough figures to read: the main three, and those of the spec."""
    shown = {"excess_loss_db", "amplitude_imbalance_db", "rms_phase_error_deg"}
    hidden = FIGURES.keys() - shown - {row["figure"] for row in spec}
    return [{key: value for key, value in row.items() if key not in hidden} for row in sweep]


def conditions(band_ghz: list[float] | None, temperatures_c: list[float]) -> str:
    """What a worst figure is taken over."""
    spans = [f"{band_ghz[0]:g}–{band_ghz[1]:g} GHz"] if band_ghz else []
    if temperatures_c[1:]:
        spans.append(f"{min(temperatures_c):g} to {max(temperatures_c):g} °C")
    return ", ".join(spans)


def listing(
    title: str, rows: Sequence[Row], note: str = "", *, digits: int = 2, is_brief: bool = True
) -> TextTable:
    """Rows as they are, under their keys' labels. A design key keeps its own spelling."""
    keys = [key for key in (rows[0] if rows else ()) if any(row[key] is not None for row in rows)]

    def cell(key: str, row: Row) -> str:
        value, name = row[key], key.removesuffix("_ci")
        if row.get(f"{name}_ci"):
            shown, ends = estimate(row, name, 3)
            return shown if key == name else ends
        if "." in key or key == "center_ghz" or not isinstance(value, float):
            return brief(value)
        return "ideal" if key.endswith("_db") and value >= CEILING_DB else fixed(value, digits)

    header = [
        key if "." in key else "95 % interval" if key.endswith("_ci") else label(key)
        for key in keys
    ]
    return TextTable(title, header, [[cell(k, row) for k in keys] for row in rows], note, is_brief)


def frame(rows: Iterable[Row]) -> "pd.DataFrame":
    """An interval becomes the two columns `…_low` and `…_high`."""

    import pandas as pd  # slow to import, and workers need none

    def flat(row: Row) -> dict[str, Any]:
        cells: dict[str, Any] = {}
        for key, value in row.items():
            if key.endswith("_ci"):
                cells[f"{key}_low"], cells[f"{key}_high"] = value or (None, None)
            else:
                cells[key] = float(value) if value in ("inf", "-inf") else deepcopy(value)
        return cells

    return pd.DataFrame(map(flat, rows))


def write_csv(table: "pd.DataFrame", path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    import pandas as pd

    def inert(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return ("'" if value.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(value)

    text = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    if text:
        table = table.assign(**{str(name): table[name].map(inert) for name in text})
    table.to_csv(path, index=False, header=[inert(name) for name in table], lineterminator="\n")


def datasheet(title: str, result: Row, note: str = "") -> TextTable:
    """A matrix's figures at each stated frequency, at their worst, and against the spec."""
    figures = result["figures"]
    values = {f"{result['center_ghz']:g} GHz": figures}
    values |= {f"{row['frequency_ghz']:g} GHz": row for row in result.get("figures_at", ())}
    if over := conditions(result["band_ghz"], result["temperatures_c"]):
        values[f"Worst, {over}"] = result["band_figures"]
    if loaded := result.get("with_antennas"):
        values["With antennas"] = loaded
    columns = {
        heading: {name: figure(row[name]) for name in figures if name in row}
        for heading, row in values.items()
    }
    if spec := result["spec"]:
        columns["Spec"] = {
            row["figure"]: f"{limit(row)}: {'holds' if row['holds'] else 'FAILS'}" for row in spec
        }
    rows = [[label(name), *(c.get(name, "") for c in columns.values())] for name in figures]
    return TextTable(title, ["Figure", *columns], rows, note)


def definitions(figures: Row) -> TextTable:
    rows = [[name, FIGURES[name].definition] for name in figures]
    return TextTable("Definitions", ["Figure", "Definition"], rows, brief=False)


def render(tables: list[TextTable]) -> str:
    return "\n\n".join(_table(table) for table in tables if table.rows)


def verdict_and_reason(summary: str) -> tuple[str, str]:
    """Split a summary behind its first sentence."""
    verdict = re.split(r"(?<=\.) ", summary)[0]
    return verdict, summary[len(verdict) :].lstrip()


def answer(summary: str) -> str:
    """Return a summary as text, with its first sentence on lines of its own."""
    return "\n".join(map(_wrapped, filter(None, verdict_and_reason(summary))))


def _table(shown: TextTable) -> str:
    """Cells go in as `Text`, so that brackets in them are never read as markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for name, numeric in zip(shown.header, shown.numeric, strict=True):
        table.add_column(Text(printable(name)), justify="right" if numeric else "left")
    for row in shown.rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    buffer = io.StringIO()
    # A number is never cut to fit the terminal.
    Console(file=buffer, width=10_000, color_system=None, force_jupyter=False).print(table)
    lines = [_wrapped(shown.title), *map(str.rstrip, buffer.getvalue().splitlines())]
    return "\n".join([*lines, _wrapped(shown.note)] if shown.note else lines)


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), _WIDTH, break_long_words=False, break_on_hyphens=False)
