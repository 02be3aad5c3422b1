"""Find the impedances to which a file's data are referred."""

import numpy as np

from butlerkit._arrays import Complex
from butlerkit.io.source import Source
from butlerkit.io.touchstone.header import Header
from butlerkit.io.touchstone.records import Records
from butlerkit.io.touchstone.scan import Scan

_DEFAULT_OHM = 50.0


def reference_impedances(
    found: Scan, header: Header, records: Records, source: Source
) -> tuple[Complex, str]:
    """The reference [frequency, port] in ohm, and scikit-rf's name for the wave definition."""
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
    """HFSS follows each record with its port impedances: a list, or a diagonal matrix."""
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
