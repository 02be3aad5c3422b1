"""A user's own channels, at one frequency or several, from an .npz or .mat file."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from itertools import permutations
from pathlib import Path

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit.io.arrays import read_arrays

# The paper's 11,000 training and test drops fit in single precision.
MAX_CHANNEL_BYTES = 800_000_000
MAX_CHANNEL_DROPS = 1_000_000
SUFFIXES = (".npz", ".mat")

_Reading = tuple[Complex, Complex | None]  # H and J with their axes in order
_LAYOUTS = (
    "H as (drops, antennas, users) with J as (drops, antennas), or H as (antennas, users, drops) "
    "with J as (antennas, drops). Several jammers go on a last axis of J. A wideband file "
    "needs the vector frequency_hz too"
)
_BAND_LAYOUTS = (
    "H as (drops, subcarriers, antennas, users) or (antennas, users, subcarriers, drops), and J "
    "the same without users"
)
# Where drops, subcarriers, antennas and users stand in those layouts.
_USUAL_AXES = ((0, 1, 2, 3), (3, 2, 0, 1))


class _UnfittingError(InputError):
    """The channel arrays H and J have no order of axes in common."""


def read_channels(
    path: str | Path, *, antennas: int, users: int
) -> tuple[Complex, Complex | None, list[str]]:
    """Return H[drop, antenna, user] and J[drop, antenna, jammer] from a file, and notes.

    The arrays keep the file's precision.

    The counts tell the order of the file's axes. A file may have no J.
    """
    path = Path(path)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(
            f'link.channel is {path.name}. Use "los", "nlos", or an .npz or .mat file.'
        )
    arrays = read_arrays(path, ("H", "J"), max_bytes=MAX_CHANNEL_BYTES, optional=["J"])
    return _flat(arrays, antennas, users, path.name)


def given_channels(
    channels: Complex, jammers: Complex | None, counts: tuple[int, int, int], label: str
) -> tuple[Complex, Complex | None, list[str]]:
    """Arrange and check arrays from memory, as [drop, frequency, antenna, user or jammer].

    `counts` are the subcarriers, antennas and users. A flat H gives one frequency.
    """
    arrays = {"H": channels} if jammers is None else {"H": channels, "J": jammers}
    for name, array in arrays.items():
        if array.dtype.kind not in "iufc":
            raise InputError(f"{name} in {label} has type {array.dtype}. Give complex numbers.")
    if counts[0] > 1 and channels.ndim > 3:
        return _wideband(arrays, counts, label)
    channels, jammers, notes = _flat(arrays, *counts[1:], label)
    return channels[:, None], None if jammers is None else jammers[:, None], notes


def _flat(
    arrays: Mapping[str, Complex], antennas: int, users: int, label: str
) -> tuple[Complex, Complex | None, list[str]]:
    # Sionna keeps an axis for receivers, paths and times even where there is one of each.
    arrays = {name: array.squeeze() if array.ndim > 3 else array for name, array in arrays.items()}
    return _with_each_jammer(partial(_arrange, antennas=antennas, users=users), arrays, label)


def _wideband(
    arrays: Mapping[str, Complex], counts: tuple[int, int, int], label: str
) -> tuple[Complex, Complex | None, list[str]]:
    return _with_each_jammer(partial(_arrange_band, counts=counts), arrays, label)


def _with_each_jammer(
    arrange: Callable[..., _Reading], arrays: Mapping[str, Complex], label: str
) -> tuple[Complex, Complex | None, list[str]]:
    """Arrange and check H and J, whose jammers lie on its last axis, or where MATLAB has users."""
    channels, jammers = arrays["H"], arrays.get("J")
    read = partial(arrange, channels, shapes=_held_shapes(channels, jammers, label))
    if jammers is None:
        found = read(None)[0]
        return found, None, _checked_channels(found, None, label)
    layouts = [jammers[None]]
    if jammers.ndim > 1 and jammers.size:
        layouts += [np.moveaxis(jammers, axis, 0) for axis in (-1, 1)]
    errors = []
    for layout in layouts:
        try:
            arranged, each = zip(*map(read, layout), strict=True)
        except InputError as error:
            errors.append(error)
        else:
            jammers = np.stack(each, axis=-1)
            return arranged[0], jammers, _checked_channels(arranged[0], jammers, label)
    # A layout in which H and J agree is the one that was meant.
    raise min(errors, key=lambda error: isinstance(error, _UnfittingError))


def _checked_channels(channels: Complex, jammers: Complex | None, label: str) -> list[str]:
    """Return notes on H[drop, ..., antenna, user] and its J, and refuse unusable channels."""
    if len(channels) > MAX_CHANNEL_DROPS:
        raise InputError(
            f"{label} holds {len(channels):,} drops, past the limit of {MAX_CHANNEL_DROPS:,}. "
            "Save fewer drops."
        )
    _check_values(channels, "H", label)
    if jammers is not None:
        _check_values(jammers, "J", label)
    real = (
        f"H in {label} is real, so it is used with no imaginary part. If its phases were lost "
        "in the export, save it again as complex numbers."
    )
    return [] if np.iscomplexobj(channels) else [real]


def _held_shapes(channels: Complex, jammers: Complex | None, label: str) -> str:
    """Say which shapes a file holds."""
    jammer = "no J" if jammers is None else f"J of shape {jammers.shape}"
    return f"{label} holds H of shape {channels.shape} and {jammer}"


def _arrange(
    channels: Complex, jammers: Complex | None, antennas: int, users: int, shapes: str
) -> _Reading:
    """Return H as [drops, antennas, users] and J as [drops, antennas].

    `shapes` is the text that opens an error message.
    """
    if channels.size == 0:
        raise InputError(f"{shapes}, so it has no channels. Save at least one drop.")
    readings = _readings(channels, jammers)
    if not readings:
        raise _UnfittingError(f"{shapes}, which do not fit together. Save {_LAYOUTS}.")
    # Where two axes are equally long, the usual layouts settle which is which.
    for candidates in (_usual_readings(channels, jammers), readings):
        fitting = [pair for pair in candidates if pair[0].shape[1:] == (antennas, users)]
        if len({(_layout(h), _layout(j)) for h, j in fitting}) > 1:
            raise InputError(
                f"{shapes}, so drops, antennas and users cannot be told apart. Save one drop more "
                "or one fewer, with H as (drops, antennas, users) and J as (drops, antennas)."
            )
        if fitting:
            return fitting[0]
    raise InputError(
        f"{shapes}, but link.antennas is {antennas} and link.users is {users}. "
        f"{_advice(channels, readings, antennas)}, or give a file made for this array."
    )


def _usual_readings(channels: Complex, jammers: Complex | None) -> list[_Reading]:
    """Read H as (drops, antennas, users), (antennas, users, drops) or (antennas, users)."""
    if jammers is None:
        whole = np.atleast_3d(channels)
        views = [whole.transpose(2, 0, 1), whole] if whole.ndim == 3 else []
        return [(view, None) for view in views[: channels.ndim - 1]]
    one_jammer = jammers.ndim <= 2 and jammers.size in jammers.shape
    if channels.ndim == 2 and one_jammer and jammers.size == len(channels):
        return [(channels[None], jammers.reshape(1, -1))]
    if channels.ndim != 3:
        return []
    readings: list[_Reading] = []
    for found, jammer in ((channels, jammers), (channels.transpose(2, 0, 1), jammers.T)):
        drops, antennas, _ = found.shape
        if jammer.shape == (drops, antennas) or (drops == 1 and jammer.shape == (antennas,)):
            readings.append((found, jammer.reshape(drops, antennas)))
    return readings


def _readings(channels: Complex, jammers: Complex | None) -> list[_Reading]:
    """Return every axis order in which H and J agree. MATLAB leaves out a last axis of length 1."""
    if channels.ndim > 3 or (jammers is not None and jammers.squeeze().ndim > 2):
        return []
    channels = np.expand_dims(channels, tuple(range(channels.ndim, 3)))
    if jammers is None:
        return [(found, None) for found in map(channels.transpose, permutations(range(3)))]
    jammers = np.atleast_2d(jammers.squeeze())
    return [
        (found, jammer)
        for found in map(channels.transpose, permutations(range(3)))
        for jammer in (jammers, jammers.T)
        if jammer.shape == found.shape[:2]
    ]


def _layout(view: Complex | None) -> tuple[int, ...]:
    """Return a key that is equal for views of one array that differ only in axes of length 1."""
    return () if view is None else view.squeeze().strides


def _advice(channels: Complex, readings: list[_Reading], antennas: int) -> str:
    """Say which values of `link.antennas` and `link.users` would fit the file.

    J shows which axis holds the users, but only the user knows antennas from drops.
    """
    shapes = [found.shape for found, _ in readings]
    if readings[0][1] is None:
        return "Set those keys to the lengths of the file's axes for antennas and users"
    for drops, found, users in shapes:
        if found == antennas:
            return f"Set link.users = {users} if the file holds {_drops(drops)}"
    drops, found, users = shapes[0]
    if channels.shape == shapes[0]:
        return (
            f"Set link.antennas = {found} and link.users = {users} if H is (drops, antennas, "
            f"users) with {_drops(drops)}"
        )
    return (
        f"Set link.users = {users}, and link.antennas to whichever of {drops} and {found} counts "
        "the antennas and not the drops"
    )


def _drops(count: int) -> str:
    return "1 drop" if count == 1 else f"{count:,} drops"


def _check_values(channels: Complex, name: str, label: str) -> None:
    finite = np.isfinite(channels).all(axis=tuple(range(1, channels.ndim)))
    if not finite.all():
        raise InputError(
            f"{name} in {label} holds NaN or infinity, first in drop {finite.argmin() + 1} of "
            f"{len(channels)}. Remove such drops, or generate them again."
        )
    silent = np.argwhere(~channels.any(axis=-2))
    if len(silent):
        drop, *subcarrier, user = silent[0] + 1
        whose = (
            f"user {user}"
            if name == "H"
            else f"jammer {user}"
            if channels.shape[-1] > 1
            else "the jammer"
        )
        whose += "".join(f" on subcarrier {number}" for number in subcarrier)
        hint = "" if name == "H" else " For no jammer, leave J out and set link.jammer_db=-inf."
        raise InputError(
            f"{name} in {label} is all zero for {whose} in drop {drop} of {len(channels)}, so its "
            f"power cannot be set. Remove such drops, or generate them again.{hint}"
        )


def read_band(
    path: Path, *, antennas: int, users: int
) -> tuple[Complex, Complex | None, Real | None, list[str]]:
    """Return H[drop, frequency, antenna, user], J, the frequencies and notes from a file.

    J has an axis of jammers where H has one of users.

    A flat file has one frequency, and None for its value. A file may have no J.
    """
    notes: list[str] = []
    if (frequency_hz := _frequencies(path)) is not None:
        arrays = read_arrays(path, ("H", "J"), max_bytes=MAX_CHANNEL_BYTES, optional=["J"])
        if arrays["H"].ndim > 3 or _holds(arrays["H"], len(frequency_hz), antennas, users):
            counts = len(frequency_hz), antennas, users
            channels, jammers, notes = _wideband(arrays, counts, path.name)
            return channels, jammers, _checked(frequency_hz, path.name), notes
        del arrays
        notes = [
            f"H in {path.name} has no axis for the {len(frequency_hz)} entries of frequency_hz, so "
            f"the file is taken as flat. For a wideband one, save {_BAND_LAYOUTS}."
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
    """Tell whether the array has an axis for each count. Axes of length 1 may be left out."""
    return Counter(count for count in counts if count > 1) <= Counter(channels.shape)


def _arrange_band(
    channels: Complex, jammers: Complex | None, counts: tuple[int, int, int], shapes: str
) -> _Reading:
    """Arrange wideband H and J as [drop, frequency, antenna, ...].

    Any order of axes is read if the counts settle it. Where two counts are equal, only the usual
    orders are read.
    """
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
                f"with {_BAND_LAYOUTS}."
            )
        if readings:
            return next(iter(readings.values()))
    raise InputError(
        f"{shapes}, but frequency_hz has {counts[0]} entries, link.antennas is {counts[1]} and "
        f"link.users is {counts[2]}. Set those keys to the file's, and save {_BAND_LAYOUTS}."
    )


def _views(array: Complex, order: tuple[int, ...], counts: tuple[int, ...]) -> list[Complex]:
    """Return the array as [drops, *counts] if its axes stand in `order`, or else no view.

    Axes of length 1 do not count.
    """
    lengths = (array.size // int(np.prod(counts)), *counts)
    stored = [lengths[axis] for axis in np.argsort(order)]
    if not array.size or [n for n in stored if n != 1] != [n for n in array.shape if n != 1]:
        return []
    return [array.reshape(stored).transpose(order)]
