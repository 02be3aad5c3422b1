"""The table of network formats."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from butlerkit.io.gaps import one_path_note
from butlerkit.io.networks import to_network
from butlerkit.io.sweep import Reference, Sweep, referred
from butlerkit.io.touchstone import reader as touchstone

if TYPE_CHECKING:
    import skrf


@dataclass(frozen=True)
class Format:
    claims: Callable[[str], bool]  # from a file's name
    read: Callable[..., Sweep]  # as `read_sweep`


FORMATS = {"Touchstone": Format(touchstone.is_touchstone, touchstone.read)}


def format_of(file_name: str) -> Format | None:
    return next((found for found in FORMATS.values() if found.claims(file_name)), None)


def read_sweep(
    path: Path, *, port_count: int | None = None, option_line: str | None = None
) -> Sweep:
    """The data as written. A name that no format claims is taken for a Touchstone file's."""
    found = format_of(path.name) or FORMATS["Touchstone"]
    return found.read(path, port_count=port_count, option_line=option_line)


def read_touchstone(
    path: str | os.PathLike[str],
    *,
    port_count: int | None = None,
    option_line: str | None = None,
    reference_ohm: Reference = 50.0,
) -> "skrf.Network":
    """Read a Touchstone file, version 1.x, 2.0 or 2.1.

    Entries that a one-path instrument left at zero stay zero. Noise parameters are skipped.

    Parameters
    ----------
    path : str or path
        The file.
    port_count : int, optional
        Replaces the number in the file's name.
    option_line : str, optional
        Replaces a missing or wrong option line, as in ``"# GHz S RI R 50"``.
    reference_ohm : float or "native", default 50
        The impedance to refer the data to. "native" takes them as written.

    Returns
    -------
    skrf.Network
        Single-ended S-parameters, of shape (frequencies, ports, ports), over rising frequencies.

    Warns
    -----
    InputWarning
        For each repair, and for a change of reference.

    Raises
    ------
    InputError
        If the file is ambiguous or damaged.

    Examples
    --------
    >>> butlerkit.read_touchstone("measurements/hybrid.s4p").nports
    4
    """
    path = Path(path)
    sweep = touchstone.read(path, port_count=port_count, option_line=option_line)
    sweep = referred(sweep, reference_ohm)
    if not sweep.known.all():
        note = one_path_note(sweep.name, sweep.known)
        sweep = replace(sweep, s=sweep.s * sweep.known, notes=(*sweep.notes, note))
    return to_network(sweep, path.stem)
