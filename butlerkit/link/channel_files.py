"""A user's own channels: H for the users and J for the jammer, in an .npz or .mat file."""

import warnings
from pathlib import Path

import numpy as np

from butlerkit._arrays import Complex
from butlerkit._errors import InputError, InputWarning
from butlerkit.link.array_files import read_arrays
from butlerkit.link.channels import Drop, check_array_holds_users

# The paper's 11,000 training and test drops fit in single precision.
MAX_CHANNEL_BYTES = 800_000_000

_LAYOUTS = (
    "H as (drops, antennas, users) with J as (drops, antennas), or H as (antennas, users, drops) "
    "with J as (antennas, drops)"
)


def load_channels(path: str | Path, *, antennas: int, users: int) -> tuple[Drop, ...]:
    """The file's drops, in its order and precision. Either axis order may be in either format."""
    path = Path(path)
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(
            f'link.channel is {path.name}. Use "los", "nlos", or an .npz or .mat file.'
        )
    check_array_holds_users(antennas, users)
    arrays = read_arrays(path, ("H", "J"), max_bytes=MAX_CHANNEL_BYTES)
    channels, jammers = _arrange(arrays["H"], arrays["J"], antennas, users, path.name)
    _check_values(channels, "H", path.name)
    _check_values(jammers[:, :, None], "J", path.name)
    if not np.iscomplexobj(channels):
        warnings.warn(
            f"H in {path.name} is real, so it is used with no imaginary part. If its phases were "
            "lost in the export, save it again as complex numbers.",
            InputWarning,
            stacklevel=2,
        )
    return tuple(Drop(*pair) for pair in zip(channels, jammers, strict=True))


def _arrange(
    channels: Complex, jammers: Complex, antennas: int, users: int, label: str
) -> tuple[Complex, Complex]:
    """H as [drops, antennas, users] and J as [drops, antennas]."""
    shapes = f"{label} holds H of shape {channels.shape} and J of shape {jammers.shape}"
    if channels.size == 0:
        raise InputError(f"{shapes}, so it has no channels. Save at least one drop.")
    readings = _readings(channels, jammers)
    if not readings:
        raise InputError(f"{shapes}, which do not fit together. Save {_LAYOUTS}.")
    fitting = [pair for pair in readings if pair[0].shape[1:] == (antennas, users)]
    if not fitting:
        options = " or ".join(
            f"link.antennas = {found.shape[1]} and link.users = {found.shape[2]}"
            for found, _ in readings
        )
        raise InputError(
            f"{shapes}, but link.antennas is {antennas} and link.users is {users}. Set {options}, "
            "or give a file made for this array."
        )
    if len(fitting) > 1 and channels.size > 1:
        raise InputError(
            f"{shapes}, so drops, antennas and users cannot be told apart. Save one drop more or "
            "one fewer."
        )
    return fitting[0]


def _readings(channels: Complex, jammers: Complex) -> list[tuple[Complex, Complex]]:
    """Every axis order in which H and J agree with each other."""
    one_jammer = jammers.ndim <= 2 and jammers.size in jammers.shape
    if channels.ndim == 2 and one_jammer and jammers.size == len(channels):
        return [(channels[None], jammers.reshape(1, -1))]
    if channels.ndim != 3:
        return []
    readings = []
    for found, jammer in ((channels, jammers), (channels.transpose(2, 0, 1), jammers.T)):
        drops, antennas, _ = found.shape
        if jammer.shape == (drops, antennas) or (drops == 1 and jammer.shape == (antennas,)):
            readings.append((found, jammer.reshape(drops, antennas)))
    return readings


def _check_values(channels: Complex, name: str, label: str) -> None:
    finite = np.isfinite(channels).all(axis=(1, 2))
    if not finite.all():
        raise InputError(
            f"{name} in {label} holds NaN or infinity, first in drop {finite.argmin() + 1} of "
            f"{len(channels)}. Remove such drops, or generate them again."
        )
    silent = np.argwhere(~channels.any(axis=1))
    if len(silent):
        drop, user = silent[0] + 1
        whose = f"user {user}" if name == "H" else "the jammer"
        hint = (
            "" if name == "H" else " For no jammer, fill J with ones and set link.jammer_db=-inf."
        )
        raise InputError(
            f"{name} in {label} is all zero for {whose} in drop {drop} of {len(channels)}, so its "
            f"power cannot be set. Remove such drops, or generate them again.{hint}"
        )
