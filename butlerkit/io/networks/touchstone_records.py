"""Cut the rows of numbers into one record for each frequency, and each into a full matrix."""

import math
import re
from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Integers, Mask, Real
from butlerkit._wording import GIVE_COLUMNS, GIVE_OPTION_LINE, GIVE_PORT_COUNT, quoted
from butlerkit.io.networks.touchstone_header import TouchstoneHeader
from butlerkit.io.networks.touchstone_scan import Keyword, Scan, too_many_ports
from butlerkit.io.text.files import MAX_ENTRIES, MAX_PORTS, Source

_NOISE_COLUMNS = 5
# The weights of a pair's two ports in its differential and common quantity: waves for S,
# currents for Z, voltages for Y.
_MODE_WEIGHTS = {"s": (0.5**0.5, 0.5**0.5), "z": (0.5, 1.0), "y": (1.0, 0.5)}


@dataclass(frozen=True)
class Records:
    ports: int
    table: Real  # [record, number]: the frequency, then pairs
    lines: Integers  # where each record starts
    has_noise: bool
    has_gaps: bool  # entries that are NaN at every frequency, as for a port that was not excited


def cut_records(found: Scan, header: TouchstoneHeader, source: Source) -> Records:
    values = np.frombuffer(found.values, dtype=float)
    sizes = np.frombuffer(found.row_sizes, dtype=np.intc)
    lines = np.frombuffer(found.row_lines, dtype=np.intc)
    starts = np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])
    rows = len(sizes)
    if header.ports in (2, None) and not found.noise_rows:
        rows = _rows_before_noise(values, sizes, starts)
    has_noise = bool(found.noise_rows) or rows < len(sizes)
    values, sizes, starts = values[: starts[rows]], sizes[:rows], starts[: rows + 1]

    if header.ports == 1 and not header.version_2 and (sizes == 5).all():
        source.note(lines[0], "a second trace follows S11 in each row and was left out.")
        values = values.reshape(-1, 5)[:, :3].ravel()
        sizes, starts = np.full(rows, 3), 3 * np.arange(rows + 1)

    ports = _port_count(sizes, starts, header, source, int(lines[0]))
    width = _width(ports, header)
    first_rows = _first_rows(values, sizes, starts, width)
    if first_rows is None:
        raise _misfit(sizes, starts, lines, ports, width, source)
    table = values.reshape(-1, width)
    if len(table) * ports**2 > MAX_ENTRIES:
        raise source.error(
            None, f"the data pass the limit of {MAX_ENTRIES:,} entries. Export fewer points."
        )
    if header.points not in (None, len(table)):
        raise source.error(
            found.keywords["numberoffrequencies"].line,
            f"[Number of Frequencies] is {header.points}, but the data hold {len(table)}. "
            "Export the file again, or correct the number if the data are complete.",
        )
    if not header.version_2 and np.ptp(np.diff(first_rows, append=rows)):
        source.note(None, "its frequencies are wrapped over unequal numbers of lines.")
    gaps = np.isnan(table[:, 1::2]).all(axis=0) & np.isnan(table[:, 2::2]).all(axis=0)
    # Any other parameters need every entry to become single-ended S.
    gaps &= header.options.parameter == "s" and "mixedmodeorder" not in found.keywords
    gaps &= not gaps.all()
    if fault := _first_fault(table, header.options.format, gaps):
        index, text = fault
        raise source.error(lines[np.searchsorted(starts, index, side="right") - 1], text)
    return Records(ports, table, lines[first_rows], has_noise, bool(gaps.any()))


def _width(ports: int, header: TouchstoneHeader) -> int:
    return 1 + (2 * ports**2 if header.matrix_format == "full" else ports * (ports + 1))


def _rows_before_noise(values: Real, sizes: Integers, starts: Integers) -> int:
    """Return the number of rows that come before the noise data.

    Version 1 marks noise data only by five columns and a frequency that steps back.
    """
    others = np.flatnonzero(sizes != _NOISE_COLUMNS)
    if not len(others) or others[-1] == len(sizes) - 1:
        return len(sizes)
    rows = int(others[-1]) + 1
    if starts[rows] % 9:
        return len(sizes)
    network, noise = values[: starts[rows] : 9], values[starts[rows] :: _NOISE_COLUMNS]
    # In a falling sweep, a last row cut short would look the same.
    falling = len(noise) == 1 and network[-1] < network[0]
    return rows if noise[0] <= network.max() and not falling else len(sizes)


def _odd_rows(sizes: Integers) -> Integers:
    """Return the rows that start a record, in a file that keeps each pair on one row.

    The frequency gives such a row an odd count of numbers.
    """
    return np.union1d([0], np.flatnonzero(sizes % 2))


def _port_count(
    sizes: Integers, starts: Integers, header: TouchstoneHeader, source: Source, line: int
) -> int:
    widths = np.diff(starts[_odd_rows(sizes)], append=starts[-1])
    usual = int(np.median(widths))
    laid_out = math.isqrt(usual // 2 if header.matrix_format == "full" else usual - 1)
    fits = laid_out > 0 and _width(laid_out, header) == usual
    if header.ports is None:
        if not fits:
            raise source.error(
                line,
                "neither the name nor the rows tell the number of ports. For a table, give "
                f"{GIVE_COLUMNS}. Rename a Touchstone file to .s2p, .s4p and so on, or give "
                f"{GIVE_PORT_COUNT}.",
            )
        if laid_out > MAX_PORTS:
            raise too_many_ports(source, line, laid_out)
        source.note(None, f"the name gives no port count; its rows are those of a {laid_out}-port.")
        return laid_out
    if fits and laid_out != header.ports and (widths == usual).all():
        raise source.error(
            line,
            f"each frequency has {usual} numbers, as in a {laid_out}-port, but a {header.ports}-"
            f"port needs {_width(header.ports, header)}. If it is a {laid_out}-port, "
            + (
                "correct [Number of Ports]."
                if header.version_2
                else f"rename it to .s{laid_out}p or give {GIVE_PORT_COUNT}."
            ),
        )
    return header.ports


def _first_rows(values: Real, sizes: Integers, starts: Integers, width: int) -> Integers | None:
    """Return the row on which each record starts, or None if the rows make no whole records."""
    if len(values) % width:
        return None
    offsets = np.arange(0, len(values), width)
    rows = np.searchsorted(starts, offsets)
    if (starts[rows] != offsets).any():
        return None
    # Line breaks inside pairs leave the frequencies as the only check of the cut.
    frequency = values[::width]
    if np.array_equal(rows, _odd_rows(sizes)) or (frequency[1:] > frequency[:-1]).all():
        return rows
    return None


def _misfit(
    sizes: Integers, starts: Integers, lines: Integers, ports: int, width: int, source: Source
) -> Exception:
    """Name the first row that departs from the layout of the first record."""
    layout = int(np.searchsorted(starts, width))
    if layout < len(starts) and starts[layout] == width:
        odd = np.flatnonzero(sizes != np.resize(sizes[:layout], len(sizes)))
        row = int(odd[0]) if len(odd) else len(sizes) - 1
        if len(odd):
            cause = f"this row has {sizes[row]} numbers where {sizes[row % layout]} belong"
        else:
            cause = "the data stop inside a frequency"
    else:
        row = 0
        cause = f"the first frequency does not have the {width} numbers of a {ports}-port"
    return source.error(
        lines[row],
        f"{cause}. The file is cut short or damaged: export it again. If it is not a "
        f"{ports}-port, give {GIVE_PORT_COUNT}.",
    )


def _first_fault(table: Real, number_format: str, gaps: Mask) -> tuple[int, str] | None:
    """Return the flat index of the first impossible number, and what is wrong with it."""
    bad = ~np.isfinite(table)
    bad[:, 1:] &= ~np.repeat(gaps, 2)
    if number_format == "db":
        bad[:, 1::2] &= table[:, 1::2] != -np.inf
    if bad.any():
        index = int(bad.argmax())
        return index, f"{table.flat[index]} is not a usable value. Measure or export it again."
    bad[:, 0] = (table[:, 0] < 0) | (table[:, 0] > 1e18)
    if bad.any():
        index = int(bad.argmax())
        return index, (
            f"{table.flat[index]:g} cannot be a frequency. If the first column holds powers or "
            "times, export a frequency sweep; if not, export the file again."
        )
    if number_format == "ma":
        bad[:, 1::2] = table[:, 1::2] < 0
    if bad.any():
        index = int(bad.argmax())
        return index, (
            f"the magnitude {table.flat[index]:g} is negative, so the data are not in the MA "
            f"format of the option line. Correct that line, or give {GIVE_OPTION_LINE}."
        )
    return None


def full_matrices(records: Records, header: TouchstoneHeader, source: Source) -> Complex:
    ports = records.ports
    entries = _complex(records.table[:, 1::2], records.table[:, 2::2], header.options.format)
    if header.matrix_format != "full":
        rows, columns = (np.tril_indices if header.matrix_format == "lower" else np.triu_indices)(
            ports
        )
        matrices = np.empty((len(entries), ports, ports), dtype=complex)
        matrices[:, rows, columns] = matrices[:, columns, rows] = entries
        return matrices
    matrices = entries.reshape(-1, ports, ports)
    if ports == 2 and _two_port_order(matrices, records, header, source) == "21_12":
        return matrices.swapaxes(1, 2).copy()
    return matrices


def _complex(first: Real, second: Real, number_format: str) -> Complex:
    result = np.empty(first.shape, dtype=complex)
    if number_format == "ri":
        result.real, result.imag = first, second
        return result
    result.real = 0
    np.deg2rad(second, out=result.imag)
    np.exp(result, out=result)
    result *= 10 ** (first / 20) if number_format == "db" else first
    return result


def _two_port_order(
    matrices: Complex, records: Records, header: TouchstoneHeader, source: Source
) -> str:
    if header.two_port_order or not header.version_2:
        return header.two_port_order or "21_12"
    second, third = matrices[:, 0, 1], matrices[:, 1, 0]
    if np.array_equal(second, third):
        reason = "both orders give the same network"
    elif records.has_noise and (np.abs(second) > np.maximum(1, np.abs(third))).all():
        reason = "noise data describe an amplifier from port 1, so its gain was taken as S21"
    else:
        raise source.error(
            records.lines[0],
            "a version 2 two-port needs [Two-Port Data Order], or S21 cannot be told from S12. "
            "Add it, with 21_12 or 12_21, before [Network Data].",
        )
    source.note(None, f"[Two-Port Data Order] is missing; {reason}.")
    return "21_12"


def single_ended(
    matrices: Complex, order: Keyword, parameter: str, reference_ohm: Complex, source: Source
) -> Complex:
    """Convert mixed-mode data to single-ended data, as [Mixed-Mode Order] describes them."""
    ports = matrices.shape[-1]
    if parameter not in _MODE_WEIGHTS:
        raise source.error(order.line, "H and G data cannot be mixed-mode. Export S-parameters.")
    wrong = source.error(
        order.line,
        f"[Mixed-Mode Order] {quoted(order.argument)} does not describe {ports} ports. Name each "
        "port once, as in S3, or in a pair with both of its modes, as in D1,2 C1,2.",
    )
    words = re.sub(r"\s*,\s*", ",", " ".join(order.argument.lower().split())).split()
    if len(words) != ports:
        raise wrong
    differential, common = _MODE_WEIGHTS[parameter]
    modes = np.zeros((ports, ports))
    for row, word in zip(modes, words, strict=True):
        if not re.fullmatch(r"s[0-9]{1,3}|[dc][0-9]{1,3},[0-9]{1,3}", word):
            raise wrong
        members = [int(number) - 1 for number in word[1:].split(",")]
        if len(set(members)) < len(members) or min(members) < 0 or max(members) >= ports:
            raise wrong
        row[members] = {"s": 1.0, "d": (differential, -differential), "c": common}[word[0]]
        if (
            parameter == "s"
            and (reference_ohm[:, members[0]] != reference_ohm[:, members[-1]]).any()
        ):
            raise source.error(
                order.line,
                f"the ports of {word.upper()} have different references, so its modes are not "
                "defined. Export single-ended data.",
            )
    # Only a complete, non-overlapping set of modes has orthogonal rows.
    if np.abs(np.triu(modes @ modes.T, 1)).max() > 1e-9:
        raise wrong
    return np.asarray(modes.T @ matrices @ modes)
