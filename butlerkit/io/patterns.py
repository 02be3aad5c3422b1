"""Read an antenna element's pattern: a table of angle, gain and optionally phase."""

import csv
import re
from pathlib import Path

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit._wording import quoted
from butlerkit.io.text import read_text

Pattern = tuple[tuple[float, float, float], ...]  # angle_deg, gain_db, phase_deg
MAX_BYTES = 2_000_000
_FORM = (
    "Give one cut through the row, with the columns angle_deg, gain_db and optionally phase_deg."
)
_TITLES = {
    "phase": r"phase|ang_|cang|arg",
    "gain": r"gain|dir|db|mag|amp",
    "angle": r"ang|theta|phi|az",
}


def read_pattern(path: Path) -> Pattern:
    """Titled columns are found by their titles, and others are taken in the order above."""
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path, max_bytes=MAX_BYTES).split("\n"), 1)
        if line.strip(" \t,;") and not line.lstrip(' "').startswith(("#", "!", "%", "---", "sep="))
    ]
    last = lines[-1][1] if lines else ""
    delimiter = next((mark for mark in ";\t," if mark in last), " ")
    headings: list[list[str]] = []
    rows: dict[int, list[float]] = {}
    for number, line in lines:
        try:
            (cells,) = csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True)
        except csv.Error:
            raise InputError(f"{path.name}, line {number} is not a table's row. {_FORM}") from None
        values = [*map(_number, cells)]
        if rows or not np.isnan(values).all() or re.match(r"\W{0,2}\d", line):
            rows[number] = values
        else:
            headings.append([cell.strip().lower() for cell in cells])
    width = max(map(len, rows.values()), default=0)
    table = np.array([row + [np.nan] * (width - len(row)) for row in rows.values()], ndmin=2)
    titled = [row for row in headings if len(row) > 1 and re.search(_TITLES["gain"], "".join(row))]
    if headings and rows:
        table = _by_titles(table, (titled or headings)[0][:width], path.name)
    table = table[:, (np.arange(table.shape[1]) < 2) | ~np.isnan(table).all(axis=0)]
    for (number, line), row in zip(lines[len(headings) :], table, strict=False):
        if not np.isfinite(row).all():
            raise InputError(f"{path.name}, line {number}: {quoted(line)} lacks a number. {_FORM}")
    return checked_pattern(table, path.name)


def _number(cell: str) -> float:
    try:
        return (
            float(cell.replace(",", ".").replace("−", "-"))
            if cell.isascii() or "−" in cell
            else np.nan
        )
    except ValueError:
        return np.nan


def _by_titles(table: Real, titles: list[str], name: str) -> Real:
    columns: dict[str, list[int]] = {role: [] for role in _TITLES}
    for place, title in enumerate(titles):
        bare = title.partition(" - ")[0]  # HFSS appends the cut's fixed variables
        role = next((role for role, words in _TITLES.items() if re.search(words, bare)), None)
        if role and (role != "angle" or np.ptp(table[:, place]) != 0):
            columns[role].append(place)
    if len(columns["angle"]) != 1 or len(columns["gain"]) != 1 or len(columns["phase"]) > 1:
        raise InputError(f"{name} has the columns {quoted(', '.join(titles))}. {_FORM}")
    (angle,), (gain,) = columns["angle"], columns["gain"]
    if "db" not in titles[gain] and table[:, gain].min() >= 0:
        raise InputError(
            f"{name}: {quoted(titles[gain])} may be a plain ratio. Give it in dB, titled gain_db."
        )
    places = [angle, gain, *columns["phase"]]
    return table[:, places] * [
        np.degrees(1) if "rad" in titles[p] and p != gain else 1 for p in places
    ]


def checked_pattern(table: Real, name: str) -> Pattern:
    """Sorted, with angles from −180° to 180°."""
    if table.shape[1] not in (2, 3) or len(table) < 2 or not np.isfinite(table).all():
        raise InputError(f"{name} must hold at least two rows of finite numbers. {_FORM}")
    if table[:, 1].max() > 30:
        raise InputError(
            f"{name} has a gain of {table[:, 1].max():g} dB, which no element has. {_FORM}"
        )
    table = np.pad(table, ((0, 0), (0, 3 - table.shape[1])))
    if len(set(table[:, 0].tolist())) < len(table):
        raise InputError(f"{name} gives some angles twice, as several cuts would. {_FORM}")
    table[:, 0] = np.where(table[:, 0] > 180, table[:, 0] - 360, table[:, 0])
    table = table[np.unique(table[:, 0], return_index=True)[1]]
    if table[0, 0] > -90 or table[-1, 0] < 90:
        raise InputError(
            f"{name} covers {table[0, 0]:g}° to {table[-1, 0]:g}°, but must reach from −90° to "
            "90°, with broadside at 0°. Export a wider cut."
        )
    return tuple(map(tuple, table.tolist()))
