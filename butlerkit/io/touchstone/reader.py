"""Read a Touchstone file. scikit-rf never sees the path, since it would try to unpickle it."""

import numpy as np

from butlerkit._arrays import Complex, Integers
from butlerkit._wording import GIVE_OPTION_LINE
from butlerkit.io.frequencies import in_order
from butlerkit.io.gaps import by_reciprocity, measured_entries
from butlerkit.io.limits import MAX_MAGNITUDE, MAX_PORTS
from butlerkit.io.source import Source
from butlerkit.io.sweep import Sweep, ohms
from butlerkit.io.touchstone.header import Header, ports_in_name, read_header
from butlerkit.io.touchstone.labels import check_format, check_sweep_type
from butlerkit.io.touchstone.matrices import full_matrices, single_ended
from butlerkit.io.touchstone.records import Records, cut_records
from butlerkit.io.touchstone.reference import reference_impedances
from butlerkit.io.touchstone.scan import Scan, scan, too_many_ports
from butlerkit.io.waves import from_immittance


def is_touchstone(file_name: str) -> bool:
    tail = file_name.lower().removesuffix(".txt").rpartition(".")[2]
    return tail == "ts" or (ports_in_name("." + tail) is not None and not tail.endswith("~"))


def check_port_count(port_count: int | None, source: Source) -> None:
    if port_count is not None and not (isinstance(port_count, int | np.integer) and port_count > 0):
        raise source.error(None, f"the port count {port_count!r} must be a positive whole number.")
    expected_ports = port_count or ports_in_name(source.name) or 0
    if expected_ports > MAX_PORTS:
        raise too_many_ports(source, None, expected_ports)


def scanned(text: str, source: Source) -> Scan:
    found = scan(text, source)
    if not found.values:
        raise source.error(
            None, "the file holds no data. Check that it is a complete Touchstone export."
        )
    return found


def read(found: Scan, source: Source, *, port_count: int | None, option_line: str | None) -> Sweep:
    header = read_header(found, source, port_count=port_count, option_line=option_line)
    # Damaged numbers may overflow on the way. What comes out is checked instead.
    with np.errstate(all="ignore"):
        records = cut_records(found, header, source)
        check_sweep_type(found, source, overruled=option_line is not None)
        check_format(records, header, source, overruled=option_line is not None)
        written = _scattering(found, header, records, source)
    return in_order(written, records.lines, source, header.options.unit_hz)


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
    unmeasured = np.isnan(matrices[0]) & records.has_gaps
    matrices[:, unmeasured] = 0
    _check_size(matrices, MAX_MAGNITUDE if parameter == "s" else 1e100, records.lines, source)
    reference_ohm, waves = reference_impedances(found, header, records, source)
    if order := found.keywords.get("mixedmodeorder"):
        matrices = single_ended(matrices, order, parameter, reference_ohm, source)
    known = np.ones(matrices.shape[1:], dtype=bool)
    if parameter == "s":
        known = ~unmeasured if records.has_gaps else measured_entries(matrices)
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
    filler = "NaN" if records.has_gaps else "zeros"
    return Sweep(source.name, frequency_hz, s, known, (), reference_ohm, waves, filler=filler)


def _check_size(matrices: Complex, limit: float, lines: Integers, source: Source) -> None:
    usable = np.abs(matrices).max(axis=(1, 2)) <= limit
    if not usable.all():
        raise source.error(
            lines[usable.argmin()],
            "this frequency holds a value too large for any network. Check the numbers, and the "
            "format in the option line.",
        )
