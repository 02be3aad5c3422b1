"""Turn each record's pairs into a full, single-ended matrix."""

import re

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._wording import quoted
from butlerkit.io.source import Source
from butlerkit.io.touchstone.header import Header
from butlerkit.io.touchstone.records import Records
from butlerkit.io.touchstone.scan import Keyword

# The weights of a pair's two ports in its differential and common quantity: waves for S,
# currents for Z, voltages for Y.
_MODE_WEIGHTS = {"s": (0.5**0.5, 0.5**0.5), "z": (0.5, 1.0), "y": (1.0, 0.5)}


def full_matrices(records: Records, header: Header, source: Source) -> Complex:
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


def _two_port_order(matrices: Complex, records: Records, header: Header, source: Source) -> str:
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
    """Undo [Mixed-Mode Order]."""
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
