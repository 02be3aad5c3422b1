"""Check that the numbers are what the option line says: a frequency sweep in that format."""

from dataclasses import replace

import numpy as np

from butlerkit._wording import GIVE_OPTION_LINE, quoted
from butlerkit.io.source import Source
from butlerkit.io.touchstone.header import Header
from butlerkit.io.touchstone.matrices import full_matrices
from butlerkit.io.touchstone.records import Records
from butlerkit.io.touchstone.scan import Scan

_SAMPLES = 25
_ACTIVE_GAIN = 1.2


def check_sweep_type(found: Scan, source: Source, *, overruled: bool) -> None:
    """`overruled` says that the user gave the option line, which turns a refusal into a note."""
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


def check_format(records: Records, header: Header, source: Source, *, overruled: bool) -> None:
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


def _gain(records: Records, header: Header, number_format: str, source: Source) -> float:
    """The median of the largest singular value, with the pairs read in this format."""
    header = replace(header, options=replace(header.options, format=number_format))
    s = full_matrices(records, header, Source(source.name))
    s[:, np.isnan(s).all(axis=0) & records.has_gaps] = 0
    return float(np.median(np.linalg.norm(s, 2, axis=(1, 2)))) if np.isfinite(s).all() else np.inf


def _check_degrees(records: Records, source: Source) -> None:
    """Reflections and paths together never stay within a few degrees of 0."""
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
