"""The unitary transforms of the paper's ablation study."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError


def _dft(size: int) -> Complex:
    index = np.arange(size)
    return np.exp(-2j * np.pi * (np.outer(index, index) % size) / size)


def _hartley(size: int) -> Real:
    fourier = _dft(size)
    cosine_plus_sine: Real = fourier.real - fourier.imag
    return cosine_plus_sine


def _dct(size: int) -> Real:
    """Type II."""
    index = np.arange(size)
    return np.cos(np.pi * np.outer(index, index + 0.5) / size)


def _hadamard(size: int) -> Real:
    """Sylvester's construction."""
    return np.ones((1, 1)) if size == 1 else np.kron([[1, 1], [1, -1]], _hadamard(size // 2))


def _haar(size: int) -> Real:
    if size == 1:
        return np.ones((1, 1))
    return np.vstack([np.kron(_haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])])


def _noiselet(size: int) -> Complex:
    """Coifman, Geshwind and Meyer's recursion: each row spawns two rows of twice the length."""
    if size == 1:
        return np.ones((1, 1))
    parent = _noiselet(size // 2)
    children = [np.kron(pair, parent) for pair in ([1 - 1j, 1 + 1j], [1 + 1j, 1 - 1j])]
    return np.stack(children, axis=1).reshape(size, size)


# Each gives orthogonal rows, which `transform` scales to unit length.
_BUILDERS: dict[str, Callable[[int], Complex]] = {
    "dft": _dft,
    "haar": _haar,
    "hadamard": _hadamard,
    "hartley": _hartley,
    "dct": _dct,
    "noiselet": _noiselet,
}
_POWERS_OF_TWO_ONLY = ("haar", "hadamard", "noiselet")
TRANSFORMS = tuple(_BUILDERS)


def transform(name: str, size: int) -> Complex:
    """The unitary matrix T[beam, antenna] of that name."""
    check_transform(name, size)
    rows = _BUILDERS[name](size).astype(complex, copy=False)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows


def check_transform(name: str, size: int) -> None:
    if name in _POWERS_OF_TWO_ONLY and size & (size - 1):
        raise InputError(
            f'link.transform is "{name}", which is built only for powers of two, but the cluster '
            f'size is {size}. Choose such a size, or use "dft", "hartley" or "dct".'
        )


def transform_name(transform: str | Path) -> str:
    name = Path(transform).name
    if name not in TRANSFORMS:
        return name
    return f"the {name.upper() if len(name) == 3 else name.title()} transform"
