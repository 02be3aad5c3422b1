"""Read a Touchstone file. scikit-rf never sees the path, since it would try to unpickle it."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from butlerkit._arrays import Complex, Integers
from butlerkit._errors import InputWarning
from butlerkit._text import read_text
from butlerkit.measured._wording import GIVE_OPTION_LINE
from butlerkit.measured.gaps import by_reciprocity, measured_entries, one_path_note
from butlerkit.measured.limits import MAX_BYTES, MAX_MAGNITUDE, MAX_PORTS
from butlerkit.measured.touchstone.frequencies import in_order
from butlerkit.measured.touchstone.header import Header, ports_in_name, read_header
from butlerkit.measured.touchstone.labels import check_format, check_sweep_type
from butlerkit.measured.touchstone.matrices import full_matrices, single_ended
from butlerkit.measured.touchstone.records import Records, cut_records
from butlerkit.measured.touchstone.reference import reference_impedances
from butlerkit.measured.touchstone.scan import Scan, scan, too_many_ports
from butlerkit.measured.touchstone.source import Source
from butlerkit.measured.touchstone.sweep import Reference, Sweep, ohms, referred
from butlerkit.measured.touchstone.waves import from_immittance

if TYPE_CHECKING:
    import skrf


def read_touchstone(
    path: str | os.PathLike[str],
    *,
    port_count: int | None = None,
    option_line: str | None = None,
    reference_ohm: float | Literal["native"] = 50.0,
) -> "skrf.Network":
    """The file's network, as single-ended S-parameters over rising frequencies.

    `port_count` replaces the number in the file's name, and `option_line` a missing or wrong
    option line. The data are referred to `reference_ohm`; "native" takes them as written, with
    the file's impedances as `z0`. Each repair or change of reference gives an `InputWarning`,
    and an ambiguous or damaged file an `InputError`. Entries that a one-path instrument left at
    zero stay zero, with a warning. Noise parameters are skipped.
    """
    import skrf

    path = Path(path)
    sweep = read_sweep(
        path, port_count=port_count, option_line=option_line, reference_ohm=reference_ohm
    )
    for note in sweep.notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    if not sweep.known.all():
        warnings.warn(one_path_note(sweep.name, sweep.known), InputWarning, stacklevel=2)
        sweep.s[:, ~sweep.known] = 0
    frequency = skrf.Frequency.from_f(sweep.frequency_hz, unit="Hz")
    frequency.unit = "GHz"
    z0 = np.array(sweep.reference_ohm)
    # The wave definitions differ only for a complex reference.
    waves = sweep.waves if z0.imag.any() else "power"
    return skrf.Network(frequency=frequency, s=sweep.s, z0=z0, s_def=waves, name=path.stem)


def read_sweep(
    path: Path,
    *,
    port_count: int | None = None,
    option_line: str | None = None,
    reference_ohm: Reference = 50.0,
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
        check_sweep_type(found, source, overruled=option_line is not None)
        check_format(records, header, source, overruled=option_line is not None)
        written = _scattering(found, header, records, source)
    return referred(in_order(written, records.lines, source, header.options.unit_hz), reference_ohm)


def _scattering(found: Scan, header: Header, records: Records, source: Source) -> Sweep:
    """The S-parameters in the file's own reference, and in its order of frequencies."""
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
    if parameter == "s":
        known = measured_entries(matrices)
        s = by_reciprocity(matrices, known)
    else:
        unit_ohm = np.ones_like(reference_ohm) if header.version_2 else reference_ohm
        try:
            s = from_immittance(matrices, parameter, unit_ohm, reference_ohm, waves)
        except np.linalg.LinAlgError:
            raise source.error(
                None,
                f"these data have no S-parameters at {ohms(reference_ohm)}. Check the option line.",
            ) from None
        _check_size(s, MAX_MAGNITUDE, records.lines, source)
    frequency_hz = records.table[:, 0] * header.options.unit_hz
    return Sweep(source.name, frequency_hz, s, known, (), reference_ohm, waves)


def _check_size(matrices: Complex, limit: float, lines: Integers, source: Source) -> None:
    usable = np.abs(matrices).max(axis=(1, 2)) <= limit
    if not usable.all():
        raise source.error(
            lines[usable.argmin()],
            "this frequency holds a value too large for any network. Check the numbers, and the "
            "format in the option line.",
        )
