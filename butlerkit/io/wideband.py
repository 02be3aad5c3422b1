"""A channel file that may hold several frequencies, which its vector `frequency_hz` lists."""

from collections import Counter
from itertools import permutations
from pathlib import Path

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit.io.arrays import read_arrays
from butlerkit.io.channels import (
    MAX_CHANNEL_BYTES,
    SUFFIXES,
    checked_channels,
    held_shapes,
    read_channels,
)

_LAYOUTS = (
    "H as (drops, subcarriers, antennas, users) or (antennas, users, subcarriers, drops), and J "
    "the same without users"
)
# Where drops, subcarriers, antennas and users stand in those layouts.
_USUAL_AXES = ((0, 1, 2, 3), (3, 2, 0, 1))


def read_band(
    path: Path, *, antennas: int, users: int
) -> tuple[Complex, Complex | None, Real | None, list[str]]:
    """H[drop, frequency, antenna, user], J without users, the frequencies, and notes on them.

    A flat file has one frequency, and None for its value. A file may have no J.
    """
    notes = []
    if (frequency_hz := _frequencies(path)) is not None:
        arrays = read_arrays(path, ("H", "J"), max_bytes=MAX_CHANNEL_BYTES, optional=["J"])
        if arrays["H"].ndim > 3 or _holds(arrays["H"], len(frequency_hz), antennas, users):
            counts = len(frequency_hz), antennas, users
            channels, jammers = _arrange(arrays["H"], arrays.get("J"), counts, path.name)
            notes = checked_channels(channels, jammers, path.name)
            return channels, jammers, _checked(frequency_hz, path.name), notes
        del arrays
        notes = [
            f"H in {path.name} has no axis for the {len(frequency_hz)} entries of frequency_hz, so "
            f"the file is taken as flat. For a wideband one, save {_LAYOUTS}."
        ]
    channels, jammers, more = read_channels(path, antennas=antennas, users=users)
    return channels[:, None], None if jammers is None else jammers[:, None], None, notes + more


def _frequencies(path: Path) -> Complex | None:
    if path.suffix.lower() not in SUFFIXES:
        return None
    found = read_arrays(
        path, ("frequency_hz",), max_bytes=MAX_CHANNEL_BYTES, optional=["frequency_hz"]
    )
    given = found.get("frequency_hz")
    return (
        given.ravel()
        if given is not None and given.size > 1 and given.size in given.shape
        else None
    )


def _checked(given: Complex, label: str) -> Real:
    frequency_hz = np.asarray(given.real, float)
    if not np.isfinite(given).all() or given.imag.any() or len(set(frequency_hz)) < len(given):
        raise InputError(
            f"frequency_hz in {label} must hold real, finite frequencies, each once. Save one in "
            "hertz for each subcarrier."
        )
    return frequency_hz


def _holds(channels: Complex, *counts: int) -> bool:
    """Whether it has an axis for each count. Those of length 1 may be left out."""
    return Counter(count for count in counts if count > 1) <= Counter(channels.shape)


def _arrange(
    channels: Complex, jammers: Complex | None, counts: tuple[int, int, int], label: str
) -> tuple[Complex, Complex | None]:
    """Any order of axes is read if the counts settle it. Where two are equal, the usual ones do."""
    shapes = held_shapes(channels, jammers, label)
    for orders in (_USUAL_AXES, tuple(permutations(range(4)))):
        readings: dict[tuple[int, ...], tuple[Complex, Complex | None]] = {}
        for order in orders:
            for found in _views(channels, order, counts):
                own = tuple(np.argsort(np.argsort(order[:3])))
                if jammers is None:
                    readings[found.squeeze().strides] = found, None
                elif jammer := [
                    j for j in _views(jammers, own, counts[:2]) if len(j) == len(found)
                ]:
                    readings[found.squeeze().strides] = found, jammer[0]
        if len(readings) > 1:
            raise InputError(
                f"{shapes}, so its axes cannot be told apart. Save one drop more or one fewer, "
                f"with {_LAYOUTS}."
            )
        if readings:
            return next(iter(readings.values()))
    raise InputError(
        f"{shapes}, but frequency_hz has {counts[0]} entries, link.antennas is {counts[1]} and "
        f"link.users is {counts[2]}. Set those keys to the file's, and save {_LAYOUTS}."
    )


def _views(array: Complex, order: tuple[int, ...], counts: tuple[int, ...]) -> list[Complex]:
    """The array as [drops, *counts], if those stand at `order`. Axes of length 1 do not count."""
    lengths = (array.size // int(np.prod(counts)), *counts)
    stored = [lengths[axis] for axis in np.argsort(order)]
    if not array.size or [n for n in stored if n != 1] != [n for n in array.shape if n != 1]:
        return []
    return [array.reshape(stored).transpose(order)]
