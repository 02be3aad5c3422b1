"""Read a Touchstone file. scikit-rf never sees the path, since it would try to unpickle it."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from butlerkit._arrays import Complex, Integers, Mask, Real
from butlerkit._errors import InputWarning
from butlerkit._text import read_text
from butlerkit.measured._wording import GIVE_OPTION_LINE
from butlerkit.measured.gaps import by_reciprocity, measured_entries, one_path_note
from butlerkit.measured.limits import MAX_BYTES, MAX_MAGNITUDE, MAX_PORTS
from butlerkit.measured.touchstone.frequencies import rising
from butlerkit.measured.touchstone.header import Header, ports_in_name, read_header
from butlerkit.measured.touchstone.matrices import full_matrices, single_ended
from butlerkit.measured.touchstone.records import Records, cut_records
from butlerkit.measured.touchstone.reference import (
    SYSTEM_OHM,
    from_immittance,
    reference_impedances,
    renormalized,
)
from butlerkit.measured.touchstone.scan import Scan, scan, too_many_ports
from butlerkit.measured.touchstone.source import Source

if TYPE_CHECKING:
    import skrf


@dataclass(frozen=True, eq=False)
class Sweep:
    """One file's S-parameters at 50 ohm. An unmeasured reverse path holds its forward value."""

    name: str
    frequency_hz: Real
    s: Complex
    known: Mask
    notes: tuple[str, ...]


def read_touchstone(
    path: str | os.PathLike[str], *, port_count: int | None = None, option_line: str | None = None
) -> "skrf.Network":
    """The file's network, as single-ended S-parameters at 50 ohm over rising frequencies.

    `port_count` replaces the number in the file's name, and `option_line` a missing or wrong
    option line. Each repair gives an `InputWarning`, and an ambiguous or damaged file an
    `InputError`. Entries that a one-path instrument left at zero stay zero, with a warning.
    Noise parameters are skipped.
    """
    import skrf

    path = Path(path)
    sweep = read_sweep(path, port_count=port_count, option_line=option_line)
    for note in sweep.notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    if not sweep.known.all():
        warnings.warn(one_path_note(sweep.name, sweep.known), InputWarning, stacklevel=2)
        sweep.s[:, ~sweep.known] = 0
    frequency = skrf.Frequency.from_f(sweep.frequency_hz, unit="Hz")
    frequency.unit = "GHz"
    return skrf.Network(frequency=frequency, s=sweep.s, z0=SYSTEM_OHM, name=path.stem)


def read_sweep(
    path: Path, *, port_count: int | None = None, option_line: str | None = None
) -> Sweep:
    source = Source(path.name)
    if port_count is not None and not (isinstance(port_count, int | np.integer) and port_count > 0):
        raise source.error(None, f"the port count {port_count!r} must be a positive whole number.")
    expected_ports = port_count or ports_in_name(path.name) or 0
    if expected_ports > MAX_PORTS:
        raise too_many_ports(source, None, expected_ports)
    found = scan(read_text(path, max_bytes=MAX_BYTES), source)
    if not found.values:
        raise source.error(
            None, "the file holds no data. Check that it is a complete Touchstone export."
        )
    header = read_header(found, source, port_count=port_count, option_line=option_line)
    # Damaged numbers may overflow on the way. What comes out is checked instead.
    with np.errstate(all="ignore"):
        records = cut_records(found, header, source)
        s, known = _scattering(found, header, records, source)
    frequency_hz = records.table[:, 0] * header.options.unit_hz
    frequency_hz, s = rising(frequency_hz, s, records.lines, source)
    return Sweep(source.name, frequency_hz, s, known, tuple(source.notes))


def _scattering(
    found: Scan, header: Header, records: Records, source: Source
) -> tuple[Complex, Mask]:
    parameter = header.options.parameter
    if parameter in "hg" and records.ports != 2:
        raise source.error(
            None,
            f"{parameter.upper()}-parameters exist only for two-ports, and this is a "
            f"{records.ports}-port. Correct the option line, or give {GIVE_OPTION_LINE}.",
        )
    matrices = full_matrices(records, header, source)
    _check_size(matrices, MAX_MAGNITUDE if parameter == "s" else 1e100, records.lines, source)
    reference_ohm, waves = reference_impedances(found, header, records, source)
    if order := found.keywords.get("mixedmodeorder"):
        matrices = single_ended(matrices, order, parameter, reference_ohm, source)
    known = np.ones(matrices.shape[1:], dtype=bool)
    try:
        if parameter == "s":
            # Renormalising would hide the zeros of one-path data, and spread their error.
            known = measured_entries(matrices)
            s = renormalized(by_reciprocity(matrices, known), reference_ohm, waves)
        else:
            unit_ohm = np.ones_like(reference_ohm) if header.version_2 else reference_ohm
            s = from_immittance(matrices, parameter, unit_ohm)
    except np.linalg.LinAlgError:
        raise source.error(
            None, "these data have no S-parameters at 50 ohm. Check the option line."
        ) from None
    if s is not matrices:
        _check_size(s, MAX_MAGNITUDE, records.lines, source)
        if not known.all() and (reference_ohm != SYSTEM_OHM).any():
            source.note(
                None,
                "referring one-path data to 50 ohm needs the unmeasured entries, so the result "
                "is approximate.",
            )
    return s, known


def _check_size(matrices: Complex, limit: float, lines: Integers, source: Source) -> None:
    usable = np.abs(matrices).max(axis=(1, 2)) <= limit
    if not usable.all():
        raise source.error(
            lines[usable.argmin()],
            "this frequency holds a value too large for any network. Check the numbers, and the "
            "format in the option line.",
        )
