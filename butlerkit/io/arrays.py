"""Numeric arrays from a user's .npy, .npz or .mat file, with sizes checked before unpacking."""

import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from butlerkit._arrays import Complex
from butlerkit._errors import InputError
from butlerkit.io import matlab

_MAX_ARRAYS = 1000
# What the zip, zlib, HDF5 and .npy readers raise on bytes that are not what they expect.
_DAMAGE = (
    EOFError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


@dataclass(frozen=True)
class _Entry:
    """This is an array whose header has been read.

    `read` is valid until the next entry is taken.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[], Complex]


def read_arrays(
    path: Path, names: Collection[str] | None, *, max_bytes: int, optional: Collection[str] = ()
) -> dict[str, Complex]:
    """Read the arrays called `names`, or every numeric array if `names` is None.

    Each named array must be in the file, unless it is `optional`.
    """
    try:
        if not path.is_file():
            cause = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"{path} {cause}. Check the path.")
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    with file:
        try:
            with closing(_entries(file, path)) as entries:
                return _collect(entries, path.name, names, max_bytes, optional)
        except InputError:
            raise
        except _DAMAGE:
            raise InputError(
                f"{path.name} is damaged or cut short. Copy it again, or save it again."
            ) from None


def _collect(
    entries: Iterator[_Entry],
    label: str,
    names: Collection[str] | None,
    max_bytes: int,
    optional: Collection[str],
) -> dict[str, Complex]:
    arrays: dict[str, Complex] = {}
    found: list[str] = []
    total_bytes = 0
    for entry in entries:
        found.append(entry.name)
        if len(found) > _MAX_ARRAYS:
            raise InputError(f"{label} holds over {_MAX_ARRAYS} arrays. Save only those needed.")
        numeric = entry.dtype.kind in "iufc"
        if not (numeric if names is None else entry.name in names):
            continue
        if not numeric and names and set(names) <= set(optional):
            continue  # a file that is only searched for an array may hold anything under that name
        if not numeric:
            raise _not_numeric(label, entry.name)
        if any(length < 0 for length in entry.shape):
            raise ValueError("negative length")
        total_bytes += math.prod(entry.shape) * np.result_type(entry.dtype, np.complex64).itemsize
        if total_bytes > max_bytes:
            raise InputError(
                f"{label} unpacks to at least {total_bytes // 10**6:,} MB ({entry.name} has shape "
                f"{entry.shape}), past the limit of {max_bytes // 10**6:,} MB for this kind of "
                "file. Save less data, or save it in single precision."
            )
        arrays[entry.name] = entry.read()
    if names is None and found and not arrays:
        raise _not_numeric(label, found[0])
    missing = [name for name in names or () if name not in (*arrays, *optional)]
    if missing:
        raise InputError(
            f"{label} has no array named {' or '.join(missing)}; it holds "
            f"{', '.join(found[:12]) or 'nothing'}. Save the arrays as {' and '.join(names or ())}."
        )
    return arrays


def _not_numeric(label: str, name: str) -> InputError:
    return InputError(
        f"{name} in {label} is not a plain numeric array. Objects are never unpickled, and cells, "
        "structs, text and sparse arrays are not read. Save one full array of numbers."
    )


def _entries(file: IO[bytes], path: Path) -> Generator[_Entry, None, None]:
    """Yield an entry for each array in the file.

    The format is told from the first bytes, since a file's ending may not match it.
    """
    start = file.read(matlab.HEADER_BYTES)
    file.seek(0)
    if start.startswith(b"\x93NUMPY"):
        yield _npy_entry("the unnamed array", file)
    elif start.startswith(b"PK"):
        yield from _npz_entries(file, path.name)
    elif start.startswith(b"\x89HDF"):
        raise InputError(
            f"{path.name} is an HDF5 file that MATLAB's save did not write, so the order of its "
            "axes is unknown. Save it with numpy.savez, or in MATLAB or Octave with '-v7'."
        )
    elif matlab.is_version_73(start) or matlab.is_version_5(start):
        variables = matlab.hdf5_variables if matlab.is_version_73(start) else matlab.variables
        for variable in variables(file):
            yield _Entry(variable.name, variable.shape, variable.dtype, variable.read)
    else:
        raise InputError(
            f"{path.name} is neither a NumPy nor a MATLAB file, or it is damaged; a pickle is "
            "never loaded. Save it with numpy.savez, or in MATLAB or Octave with the '-v7' option."
        )


def _npz_entries(file: IO[bytes], label: str) -> Iterator[_Entry]:
    with zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            # zipfile unpacks the other methods without a bound on memory.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(
                    f"{label} is packed in a way that NumPy does not write. Save it again with "
                    "numpy.savez or numpy.savez_compressed."
                )
            with archive.open(member) as stream:
                yield _npy_entry(member.filename.removesuffix(".npy"), stream)


def _npy_entry(name: str, stream: IO[bytes]) -> _Entry:
    layout: Any = np.lib.format
    major, _ = layout.read_magic(stream)
    start = stream.tell()
    # NumPy reads the whole header before it checks the header's length.
    if int.from_bytes(stream.read(2 if major == 1 else 4), "little") > 10_000:
        raise ValueError("oversized header")
    stream.seek(start)
    read_header = layout.read_array_header_1_0 if major == 1 else layout.read_array_header_2_0
    with warnings.catch_warnings(action="ignore"):
        shape, fortran_order, dtype = read_header(stream)

    def read() -> Complex:
        flat = matlab.read_numbers(stream.read, math.prod(shape), dtype)
        # Reading to the end is also what makes zipfile verify its checksum.
        if stream.read(1):
            raise ValueError("more data than the header declares")
        return flat.reshape(shape, order="F" if fortran_order else "C")

    return _Entry(name, shape, dtype, read)
