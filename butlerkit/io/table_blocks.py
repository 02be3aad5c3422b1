"""The rows under one row of titles, and the traces that they hold."""

import re
from array import array
from dataclasses import dataclass, field

import numpy as np

from butlerkit._arrays import Complex, Integers
from butlerkit._wording import GIVE_COLUMNS, listed, quoted
from butlerkit.io.cells import SKIP, Heading
from butlerkit.io.columns import Axis, Collector, NoNetworkError
from butlerkit.io.dialects import OTHER_SWEEP
from butlerkit.io.limits import MAX_STATES
from butlerkit.io.source import Source
from butlerkit.io.titles import Variables, frequency_unit_hz, parse_title
from butlerkit.io.touchstone.options import Options


@dataclass
class Block:
    line: int
    heading: Heading
    variables: Variables
    name: str
    reference_ohm: tuple[complex, ...] = ()  # as its header states it
    values: "array[float]" = field(default_factory=lambda: array("d"))
    lines: "array[int]" = field(default_factory=lambda: array("i"))
    imaginary: dict[int, float] = field(default_factory=dict)  # by place in `values`
    words: dict[int, str] = field(default_factory=dict)  # cells of text, likewise
    units_hz: dict[int, float] = field(default_factory=dict)  # of cells such as "2 GHz", likewise


def continued(blocks: list[Block]) -> list[Block]:
    """Titles that come again, as on each page of a listing, continue a sweep that still rises."""
    result = blocks[:1]
    for block in blocks[1:]:
        last, titles = result[-1], block.heading.titles
        units = [frequency_unit_hz(text) for text in titles]
        place = next((k for k, unit in enumerate(units) if unit is not None), 0)
        shared = ("heading", "variables", "name", "reference_ohm")
        alike = all(getattr(block, name) == getattr(last, name) for name in shared)
        if not (alike and (place or block.values[0] > last.values[-len(titles)])):
            result.append(block)
            continue
        for name in ("imaginary", "words", "units_hz"):
            moved = {k + len(last.values): v for k, v in getattr(block, name).items()}
            getattr(last, name).update(moved)
        last.values.extend(block.values)
        last.lines.extend(block.lines)
    return result


def add_traces(block: Block, options: Options | None, found: Collector) -> None:
    source, titles = found.source, block.heading.titles
    units = [frequency_unit_hz(text) for text in titles]
    places = [index for index, unit in enumerate(units) if unit is not None]
    if not places:
        raise NoNetworkError(
            f"{source.name} is a sweep over {quoted(titles[0])}, not over frequency. Export a "
            f"frequency sweep. If this is one, give {GIVE_COLUMNS}."
        )
    parsed, is_over_frequency = [], True
    for text, unit in zip(titles, units, strict=True):
        is_over_frequency = unit is not None or (is_over_frequency and text != OTHER_SWEEP)
        parsed.append(parse_title(text) if is_over_frequency else None)
    table, lines = np.array(block.values).reshape(-1, len(titles)), np.array(block.lines)
    for place, word in block.words.items():
        row, index = divmod(place, len(titles))
        if parsed[index] or index in places:
            raise source.error(
                lines[row],
                f"{quoted(word)} under {quoted(titles[index])} is not a number. Export plain "
                "numbers, with a column for each half of a complex one.",
            )
    imaginary, scale = np.zeros_like(table), np.zeros_like(table)
    imaginary.flat[list(block.imaginary)] = list(block.imaginary.values())
    scale.flat[list(block.units_hz)] = list(block.units_hz.values())
    for variables, rows in _states(block, table, places[0], source):
        axes = {}
        for place in places:
            unit_hz = units[place] or (options.unit_hz if options else 0)
            values = table[rows, place]
            if scale[:, place].all():
                values, unit_hz = values * scale[rows, place], 1
            elif scale[:, place].any():
                raise source.error(
                    lines[scale[:, place].argmin()], "this frequency lacks its unit."
                )
            frequency_hz = found.frequencies(values, unit_hz, lines[rows], GIVE_COLUMNS)
            # In kilohertz, higher values would pass 1 THz.
            if not unit_hz and values.max() < 1e9:
                source.note(
                    None,
                    "the frequencies have no unit, and were read as Hz. For another, add it to "
                    "their title, as in Freq(kHz).",
                )
            axes[place] = Axis(frequency_hz, block.variables + variables, block.name)
        axis = axes[places[0]]
        for index, title in enumerate(parsed):
            axis = axes.get(index, axis)
            column: Complex = table[rows, index]
            is_whole = bool(imaginary[:, index].any())
            if title and (title.form is None) == is_whole:
                column = column + 1j * imaginary[rows, index] if is_whole else column
                found.add(title, axis, column, lines[rows])
            elif title and title.quantity == "ohm" and not is_whole:
                found.add(title, axis, column + 0j, lines[rows])
            elif index > places[0] and index not in places and titles[index] != SKIP:
                found.unused[titles[index]] = None
        if not any(title and title.quantity == "ohm" for title in parsed):
            stated_ohm = (options.reference_ohm if options else ()) or block.reference_ohm
            found.add_reference(stated_ohm, axis, lines[rows])


def _states(
    block: Block, table: Complex, place: int, source: Source
) -> list[tuple[Variables, Integers]]:
    """Columns before the frequency are swept variables, unless they change on nearly every row."""
    titles, columns = block.heading.titles, {}
    for index in range(place):
        cells_of = [
            block.words.get(row * len(titles) + index) or f"{value:.12g}"
            for row, value in enumerate(table[:, index])
        ]
        is_named = titles[index] != SKIP and not parse_title(titles[index])
        if is_named and 2 * len(set(cells_of)) <= len(cells_of):
            columns[re.sub(r" ?\[.*", "", titles[index])] = cells_of
    rows: dict[tuple[str, ...], list[int]] = {}
    for row in range(len(table)):
        rows.setdefault(tuple(column[row] for column in columns.values()), []).append(row)
    if len(rows) > MAX_STATES:
        raise source.error(
            block.line,
            f"{listed(columns)} make more than {MAX_STATES:,} states, the limit. Export fewer.",
        )
    return [(tuple(zip(columns, key, strict=True)), np.array(own)) for key, own in rows.items()]
