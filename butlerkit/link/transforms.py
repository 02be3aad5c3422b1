"""The unitary transforms of the paper's ablation study, and a user's own."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit._text import read_text
from butlerkit.link.array_files import read_arrays

MAX_FILE_SIZE = 1024
_MAX_FILE_BYTES = 64_000_000
# Entries rounded to two decimals move the singular values of a small matrix by about this much.
_UNITARY_TOLERANCE = 0.025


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
    if name not in _BUILDERS:
        raise InputError(
            f'link.transform is "{name}". Use one of {", ".join(TRANSFORMS)}, or a matrix file.'
        )
    if size < 1:
        raise InputError(f"A cluster size is {size}. Give at least 1.")
    if name in _POWERS_OF_TWO_ONLY and size & (size - 1):
        raise InputError(
            f'link.transform is "{name}", which is built only for powers of two, but the cluster '
            f'size is {size}. Choose such a size, or use "dft", "hartley" or "dct".'
        )


def load_transform(path: str | Path) -> tuple[Complex, list[str]]:
    """The unitary matrix nearest to a user's T[beam, antenna], and notes of what that changed."""
    path = Path(path)
    matrix = _read_matrix(path)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise InputError(
            f"{path.name} holds an array of shape {matrix.shape}, but link.transform must be "
            "square. Save one row per beam and one column per antenna of a cluster."
        )
    if len(matrix) > MAX_FILE_SIZE:
        raise InputError(
            f"{path.name} holds a matrix of size {len(matrix)}, past the limit of "
            f"{MAX_FILE_SIZE}. Save the transform of one cluster."
        )
    if not np.isfinite(matrix).all():
        raise InputError(f"{path.name} holds NaN or infinity. Save a matrix of finite numbers.")
    if not matrix.any():
        raise InputError(f"{path.name} holds only zeros. Save a unitary matrix.")
    matrix = matrix.astype(complex)
    left, singular, right = np.linalg.svd(matrix / np.abs(matrix).max())
    gain_db = 20 * (np.log10(singular.mean()) + np.log10(np.abs(matrix).max()))
    singular /= singular.mean()
    if np.abs(singular - 1).max() > _UNITARY_TOLERANCE:
        raise InputError(
            f"{path.name} is not unitary: its singular values run from {singular[-1]:.3g} to "
            f"{singular[0]:.3g} times their mean. link.transform needs orthogonal rows of equal "
            "length. Save more digits, or give real hardware as matrix.file."
        )
    notes = []
    if abs(gain_db) > 0.005:
        notes.append(
            f"{path.name} has a {'loss' if gain_db < 0 else 'gain'} of {abs(gain_db):.2f} dB, "
            "which was taken off: link.transform is the lossless slicer of the ideal rows. To "
            "count a matrix's loss, give it as matrix.file."
        )
    if (unevenness := np.abs(singular - 1).max()) > 1e-3:
        notes.append(
            f"{path.name} is {unevenness:.1%} from unitary, so the nearest unitary matrix was used."
        )
    return left @ right, notes


def _read_matrix(path: Path) -> Complex:
    suffix = path.suffix.lower()
    if suffix == ".csv":
        return _read_csv(path)
    if suffix not in (".npy", ".npz", ".mat"):
        raise InputError(
            f"link.transform is {path.name}. Use one of {', '.join(TRANSFORMS)}, or an .npy, "
            ".npz, .mat or .csv file."
        )
    arrays = read_arrays(path, None, max_bytes=_MAX_FILE_BYTES)
    if len(arrays) == 1:
        return next(iter(arrays.values()))
    if "T" not in arrays:
        raise InputError(
            f"{path.name} holds {len(arrays)} arrays and none is named T. Save the transform "
            "alone, or name it T."
        )
    return arrays["T"]


def _read_csv(path: Path) -> Complex:
    rows: list[list[complex]] = []
    for number, line in enumerate(read_text(path, max_bytes=_MAX_FILE_BYTES).split("\n"), 1):
        line = line.partition("#")[0].strip()
        if not line:
            continue
        if ";" in line:
            # Spreadsheets separate by semicolons where the comma is the decimal mark.
            cells = line.replace(",", ".").removesuffix(";").split(";")
        else:
            cells = line.removesuffix(",").split(",") if "," in line else line.split()
        if max(len(cells), len(rows) + 1) > MAX_FILE_SIZE:
            raise InputError(
                f"{path.name} holds more than {MAX_FILE_SIZE} rows or columns, which is the "
                "limit. Save the transform of one cluster."
            )
        rows.append([_parse_number(cell, f"{path.name}, line {number}") for cell in cells])
        if len(cells) != len(rows[0]):
            raise InputError(
                f"{path.name}, line {number} has {len(cells)} entries, but the first row has "
                f"{len(rows[0])}. Save a square matrix."
            )
    return np.array(rows, complex)


def _parse_number(cell: str, place: str) -> complex:
    text = re.sub(r"(?<=[+-]) +| +(?=[+-])", "", cell.strip().strip('"'))
    try:
        return complex(re.sub(r"[iI](?=\)?$)", "j", text))
    except ValueError:
        raise InputError(
            f'{place}: "{cell.strip()[:40]}" is not a number. Write entries such as 0.5 or '
            "0.5-0.5j, with no header row."
        ) from None
