"""Read and write Touchstone files. scikit-rf never sees a path, which it would unpickle."""

from dataclasses import replace
from typing import Any

import numpy as np

from butlerkit._arrays import Complex, Integers
from butlerkit._version import __version__
from butlerkit._wording import GIVE_OPTION_LINE, quoted
from butlerkit.io.networks.measurement import Measurement
from butlerkit.io.networks.sweep import (
    by_reciprocity,
    from_immittance,
    in_order,
    measured_entries,
    ohms,
)
from butlerkit.io.networks.touchstone_header import TouchstoneHeader, ports_in_name, read_header
from butlerkit.io.networks.touchstone_records import (
    Records,
    cut_records,
    full_matrices,
    single_ended,
)
from butlerkit.io.networks.touchstone_scan import Scan, scan, too_many_ports
from butlerkit.io.text.files import MAX_MAGNITUDE, MAX_PORTS, Source

_SAMPLES = 25
_ACTIVE_GAIN = 1.2
_DEFAULT_OHM = 50.0


def check_sweep_type(found: Scan, source: Source, *, overruled: bool) -> None:
    """Refuse a file whose comments say that it is not a frequency sweep.

    `overruled` says that the user gave the option line, which turns a refusal into a note.
    """
    if found.other_sweep is None:
        return
    line, kind = found.other_sweep
    cause = f"this comment says {quoted(kind)}, so the first column is not a frequency"
    if not overruled:
        raise source.error(
            line,
            f"{cause}. Export a frequency sweep. If this is one, give {GIVE_OPTION_LINE}.",
        )
    source.note(line, f"{cause}. It was read as one, as the given option line says.")


def check_format(
    records: Records, header: TouchstoneHeader, source: Source, *, overruled: bool
) -> None:
    """Refuse S-parameters that are absurd in their stated format and passive in another."""
    if header.options.parameter != "s" or records.ports == 1 or records.has_noise:
        return
    stated = header.options.format
    sample = replace(records, table=records.table[:: max(1, len(records.table) // _SAMPLES)])
    measured = ~np.isnan(sample.table[0, 1::2])
    first, second = sample.table[:, 1::2][:, measured], sample.table[:, 2::2][:, measured]
    # No path has an imaginary part of 10, and no network has every entry within 1 dB of 1.
    others = []
    if stated == "ri" and np.abs(second).max() > 10:
        others = ["ma", "db"] if first.min() >= 0 else ["db"]
    elif stated == "ri" and not second.any() and first.min() < -10:
        others = ["db"]
    elif stated == "db" and np.abs(first).max() <= _ACTIVE_GAIN:
        others = ["ri", "ma"] if first.min() >= 0 else ["ri"]
    if others and (gain := _gain(sample, header, stated, source)) > _ACTIVE_GAIN:
        for other in others:
            if _gain(sample, header, other, source) <= _ACTIVE_GAIN:
                text = (
                    f"the option line gives the format {stated.upper()}, in which the data have a "
                    f"gain of {gain:.3g}; as {other.upper()} they are passive."
                )
                if overruled:
                    source.note(None, f"{text} Check the format in the given option line.")
                    return
                raise source.error(
                    header.reference_line if not header.version_2 else None,
                    f"{text} Correct the option line's format, or give {GIVE_OPTION_LINE}.",
                )
    if stated != "ri":
        _check_degrees(records, source)


def _gain(records: Records, header: TouchstoneHeader, number_format: str, source: Source) -> float:
    """Return the median of the largest singular value, with the pairs read in this format."""
    header = replace(header, options=replace(header.options, format=number_format))
    s = full_matrices(records, header, Source(source.name))
    s[:, np.isnan(s).all(axis=0) & records.has_gaps] = 0
    return float(np.median(np.linalg.norm(s, 2, axis=(1, 2)))) if np.isfinite(s).all() else np.inf


def _check_degrees(records: Records, source: Source) -> None:
    """Warn if all angles are so small that they may not be degrees.

    Reflections and paths together never stay within a few degrees of 0.
    """
    angles = records.table[:, 2::2]
    angles = angles[:, ~np.isnan(angles[0])] if records.has_gaps else angles
    low, high = angles.min(), angles.max()
    if max(-low, high) <= 2 * np.pi + 0.01 and np.ptp(angles, axis=1).max() > 0.5:
        source.note(
            None,
            f"all its angles lie between {low:.3g} and {high:.3g}, and were read as degrees. If "
            "they are radians, export the file in degrees; if they are imaginary parts, correct "
            "the option line's format to RI.",
        )


def reference_impedances(
    found: Scan, header: TouchstoneHeader, records: Records, source: Source
) -> tuple[Complex, str]:
    """Return the reference [frequency, port] in ohm, and scikit-rf's name for its waves."""
    shape = (len(records.table), records.ports)
    if len(header.reference_ohm) not in (0, 1, records.ports):
        raise source.error(
            header.reference_line,
            f"there are {len(header.reference_ohm)} reference impedances for {records.ports} "
            "ports. Give one, or one for each port.",
        )
    stated = np.broadcast_to(np.array(header.reference_ohm or _DEFAULT_OHM, dtype=complex), shape)
    if found.impedances and header.options.parameter == "s":
        reference, waves = _solver_impedances(found, records, source), "traveling"
        if header.reference_ohm and not np.allclose(reference, stated):
            source.note(
                found.impedances[0][0],
                "the Port Impedance comments differ from the stated reference and were taken as "
                "the true one. If the data are already renormalised, export them without these "
                "comments.",
            )
    else:
        reference, waves = stated, "power"
        if found.not_renormalized and not header.reference_ohm:
            if header.options.parameter != "s" and not header.version_2:
                raise source.error(
                    header.reference_line,
                    "the option line does not say to what the data are normalised. Export "
                    "S-parameters, or add R and the resistance.",
                )
            source.note(
                None,
                "the data are not renormalised and no port impedances are given, so every port "
                "was taken as 50 ohm.",
            )
    if not found.waves and (np.abs(reference.imag) > 0.01 * reference.real).any():
        source.note(
            None,
            f"the reference is complex and no wave definition is declared, so {waves} waves were "
            "assumed. To remove the doubt, export the data renormalised to 50 ohm.",
        )
    return reference, found.waves or waves


def _solver_impedances(found: Scan, records: Records, source: Source) -> Complex:
    """Return the port impedances that a field solver wrote as comments.

    HFSS follows each record with its port impedances: a list, or a diagonal matrix.
    """
    ports = records.ports
    owners = np.searchsorted(records.lines, [line for line, _ in found.impedances], side="right")
    counts = np.bincount(owners - 1, minlength=len(records.lines))
    if (counts != 1).any():
        raise source.error(
            records.lines[(counts != 1).argmax()],
            "this frequency does not have one Port Impedance comment, as others do. Export the "
            "file again.",
        )
    result = np.empty((len(counts), ports), dtype=complex)
    for row, (line, numbers) in zip(result, found.impedances, strict=True):
        if len(numbers) not in (2 * ports, 2 * ports**2):
            raise source.error(
                line,
                f"Port Impedance has {len(numbers)} numbers where {2 * ports} belong. Export the "
                "file again.",
            )
        values = np.array(numbers).view(complex)
        row[:] = values if len(values) == ports else values[:: ports + 1]
        coupled = np.abs(values).sum() > 1.001 * np.abs(row).sum()
        if coupled or not (np.isfinite(values).all() and (row.real >= 0).all() and row.all()):
            raise source.error(
                line,
                "these port impedances are coupled, zero or negative, and cannot serve as a "
                "reference. Export the data renormalised to 50 ohm.",
            )
    return result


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


def read(
    found: Scan, source: Source, *, port_count: int | None, option_line: str | None
) -> Measurement:
    header = read_header(found, source, port_count=port_count, option_line=option_line)
    # Damaged numbers may overflow on the way. What comes out is checked instead.
    with np.errstate(all="ignore"):
        records = cut_records(found, header, source)
        check_sweep_type(found, source, overruled=option_line is not None)
        check_format(records, header, source, overruled=option_line is not None)
        written = _scattering(found, header, records, source)
    return in_order(written, records.lines, source, header.options.unit_hz)


def _scattering(
    found: Scan, header: TouchstoneHeader, records: Records, source: Source
) -> Measurement:
    """Return the S-parameters in the file's own reference, and in its order of frequencies."""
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
    return Measurement(source.name, frequency_hz, s, known, reference_ohm, waves, filler=filler)


def _check_size(matrices: Complex, limit: float, lines: Integers, source: Source) -> None:
    usable = np.abs(matrices).max(axis=(1, 2)) <= limit
    if not usable.all():
        raise source.error(
            lines[usable.argmin()],
            "this frequency holds a value too large for any network. Check the numbers, and the "
            "format in the option line.",
        )


def touchstone_file(network: Any, stem: str) -> tuple[str, str]:
    """Return the name and the text of a network's Touchstone file.

    The text says that the data are simulated, and what the ports are.
    """
    size, labelled = network.nports // 2, network.copy()
    labelled.comments = (
        f" Simulated by butlerkit {__version__}; not a measurement.\n"
        f" Beam ports 1 to {size}; antenna ports {size + 1} to {2 * size}, in array order."
    )
    text = labelled.write_touchstone(stem, return_string=True, skrf_comment=False, form="ri")
    return f"{stem}.s{network.nports}p", text
