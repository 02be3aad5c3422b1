"""A user's own transform, from an .npy, .npz, .mat or .csv file."""

import re
from pathlib import Path

import numpy as np

from butlerkit._arrays import Complex
from butlerkit._errors import InputError
from butlerkit.io.arrays import read_arrays
from butlerkit.io.text.files import read_text

MAX_FILE_SIZE = 1024
_MAX_FILE_BYTES = 64_000_000
# Entries rounded to two decimals move the singular values of a small matrix by about this much.
_UNITARY_TOLERANCE = 0.025


def read_transform(path: str | Path) -> tuple[Complex, list[str]]:
    """Return the unitary matrix nearest to a user's T[beam, antenna], and notes on the change."""
    return nearest_unitary(_read_matrix(Path(path)), Path(path))


def nearest_unitary(matrix: Complex, path: Path) -> tuple[Complex, list[str]]:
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
            "count a matrix's loss, give it as matrix.file, or in Python to simulate_link."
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
            f"link.transform is {path.name}. Give a transform's name, an .npy, "
            ".npz, .mat or .csv file, or a network's file."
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
