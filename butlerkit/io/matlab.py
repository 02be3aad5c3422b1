"""Full numeric arrays from MATLAB's files: level 5 (`save -v6`, `-v7`) and HDF5 (`save -v7.3`).

`scipy.io.loadmat` trusts the sizes and type codes in a file: a small file can make it allocate
gigabytes, and a damaged one can crash the process. This reader unpacks only what a variable's
shape accounts for, and raises ValueError or zlib.error on anything inconsistent.

HDF5 can point to other files, load filters and unpack a chunk without a bound. MATLAB needs none
of that, so a variable that uses it counts as not numeric, or raises ValueError.
"""

import math
import os
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np

from butlerkit._arrays import Complex, Real

HEADER_BYTES = 128
_CHUNK_BYTES = 1 << 20
_MATRIX, _COMPRESSED = 14, 15
_OPAQUE_CLASS = 17
_COMPLEX_FLAG = 0x800
_STORED_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
}  # fmt: skip
_SINGLE_CLASS, _NUMERIC_CLASSES = 7, range(6, 16)

_Read = Callable[[int], bytes]
_HDF5_CLASSES = {
    b"double",
    b"single",
    *(b"%sint%d" % (sign, bits) for sign in (b"", b"u") for bits in (8, 16, 32, 64)),
}
_DEFLATE, _SHUFFLE, _CHECKSUM = 1, 2, 3
_MAX_CHUNKS = 1_000_000
_SPARE_BYTES = 64_000_000
_MAX_PACKING = 1032  # the best ratio that deflate can reach


def is_version_5(header: bytes) -> bool:
    return header[124:HEADER_BYTES] in (b"\x00\x01IM", b"\x01\x00MI")


def variables(file: IO[bytes]) -> Iterator["Variable"]:
    order = "<" if file.read(HEADER_BYTES).endswith(b"IM") else ">"
    position, end = HEADER_BYTES, file.seek(0, os.SEEK_END)
    while position < end:
        file.seek(position)
        kind, length = read_numbers(file.read, 2, np.dtype(order + "u4")).tolist()
        position += 8 + length
        if position > end:
            raise ValueError("a variable runs past the end of the file")
        read = _up_to(file, position)
        if kind == _COMPRESSED:
            read = _inflater(read)
            kind = read_numbers(read, 2, np.dtype(order + "u4"))[0]
        if kind != _MATRIX:
            raise ValueError("not a variable")
        variable = Variable(read, order)
        # MATLAB keeps the insides of strings and objects in a variable without a name.
        if variable.name:
            yield variable


class Variable:
    """This is a level 5 variable whose header has been read.

    Its dtype is object unless it holds plain numbers.
    """

    def __init__(self, read: _Read, order: str) -> None:
        self._read, self._order = read, order
        flags = int.from_bytes(self._field()[:4], "little" if order == "<" else "big")
        array_class = flags & 0xFF
        lengths = b"" if array_class == _OPAQUE_CLASS else self._field()
        self.shape: tuple[int, ...] = tuple(np.frombuffer(lengths, order + "i4").tolist())
        self.name = self._field().decode("ascii", errors="replace")
        self.dtype: np.dtype[Any] = np.dtype(object)
        if array_class in _NUMERIC_CLASSES:
            real = np.dtype(np.float32 if array_class == _SINGLE_CLASS else np.float64)
            self.dtype = np.result_type(real, np.complex64) if flags & _COMPLEX_FLAG else real

    def read(self) -> Complex:
        values = np.empty(math.prod(self.shape), self.dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            values.real = self._numbers(values.size)
            if self.dtype.kind == "c":
                values.imag = self._numbers(values.size)
        # Reading to the end is also what makes zlib verify its checksum.
        if self._read(1):
            raise ValueError("more data than the shape accounts for")
        return values.reshape(self.shape, order="F")

    def _tag(self) -> tuple[int, int, int]:
        """Read an element's type, length and padding.

        Data of up to four bytes share a word with their tag.
        """
        word = np.dtype(self._order + "u4")
        first = int(read_numbers(self._read, 1, word)[0])
        if first >> 16:
            return first & 0xFFFF, first >> 16, -(first >> 16) % 4
        length = int(read_numbers(self._read, 1, word)[0])
        return first, length, -length % 8

    def _field(self) -> bytes:
        _, length, padding = self._tag()
        if length > 4096:
            raise ValueError("oversized header")
        return read_numbers(self._read, length + padding, np.dtype("u1"))[:length].tobytes()

    def _numbers(self, count: int) -> Real:
        """Read the next element as `count` numbers, in the type that it is stored in.

        MATLAB stores whole numbers in the smallest type that holds them, whatever the class.
        """
        kind, length, padding = self._tag()
        if kind not in _STORED_TYPES:
            raise ValueError("unknown number type")
        stored = np.dtype(self._order + _STORED_TYPES[kind])
        if length != count * stored.itemsize:
            raise ValueError("the data do not match the shape")
        numbers = read_numbers(self._read, count, stored)
        self._read(padding)
        return numbers


def read_numbers(read: _Read, count: int, dtype: np.dtype[Any]) -> Complex:
    """Read exactly `count` numbers, in pieces so that no second copy is held."""
    raw = np.empty(count * dtype.itemsize, np.uint8)
    filled = 0
    while filled < len(raw):
        piece = read(min(len(raw) - filled, _CHUNK_BYTES))
        if not piece:
            raise ValueError("the data end early")
        raw[filled : filled + len(piece)] = np.frombuffer(piece, np.uint8)
        filled += len(piece)
    return raw.view(dtype)


def _up_to(file: IO[bytes], end: int) -> _Read:
    return lambda count: file.read(min(count, end - file.tell()))


def _inflater(read_packed: _Read) -> _Read:
    """Return a reader that unpacks no more than it is asked for."""
    stream = zlib.decompressobj()

    def read(count: int) -> bytes:
        unpacked = b""
        while len(unpacked) < count and not stream.eof:
            packed = stream.unconsumed_tail or read_packed(_CHUNK_BYTES)
            piece = stream.decompress(packed, count - len(unpacked))
            if not packed and not piece:
                raise ValueError("the compressed data end early")
            unpacked += piece
        return unpacked

    return read


def is_version_73(header: bytes) -> bool:
    return header.startswith(b"MATLAB 7.3") or header[124:128] in (b"\x00\x02IM", b"\x02\x00MI")


def hdf5_variables(file: IO[bytes]) -> Iterator["Hdf5Variable"]:
    import h5py

    try:
        with h5py.File(file, "r") as root:
            for name in root:
                # MATLAB keeps the insides of cells and objects in #refs# and #subsystem#.
                if not name.startswith("#"):
                    is_here = isinstance(root.get(name, getlink=True), h5py.HardLink)
                    item = root[name] if is_here else None
                    yield Hdf5Variable(name, item if isinstance(item, h5py.Dataset) else None)
    except (KeyError, AttributeError, AssertionError) as error:
        raise ValueError("a damaged link") from error


class Hdf5Variable:
    """This is an HDF5 variable whose header has been read.

    Its dtype is object unless it holds plain numbers.
    """

    def __init__(self, name: str, dataset: Any) -> None:
        self.name, self._dataset = name, dataset
        self.shape: tuple[int, ...] = ()
        self.dtype: np.dtype[Any] = np.dtype(object)
        if dataset is None or dataset.shape is None or dataset.is_virtual or dataset.external:
            return
        kind = dataset.attrs.get("MATLAB_class", b"double")
        kind = kind.encode() if isinstance(kind, str) else bytes(kind)
        stored = dataset.dtype
        paired = stored.names == ("real", "imag")
        parts = [stored[field] for field in stored.names] if paired else [stored]
        if kind not in _HDF5_CLASSES or any(part.kind not in "iuf" for part in parts):
            return
        real = np.dtype(np.float32 if kind == b"single" else np.float64)
        self.dtype = np.result_type(real, np.complex64) if paired else real
        # HDF5 lists the axes in reverse, and an empty array's data are its lengths.
        self.shape = (0, 0) if "MATLAB_empty" in dataset.attrs else dataset.shape[::-1]

    def read(self) -> Complex:
        values = np.empty(self.shape[::-1], self.dtype)
        if values.size:
            self._check_storage()
            part = values.real.dtype
            pair = np.dtype([("real", part), ("imag", part)])
            self._dataset.read_direct(values.view(pair) if self.dtype.kind == "c" else values)
        return values.T

    def _check_storage(self) -> None:
        dataset = self._dataset
        if dataset.chunks is None:
            if dataset.id.get_storage_size() != dataset.nbytes:
                raise ValueError("the data do not match the shape")
            return
        settings = dataset.id.get_create_plist()
        filters = [settings.get_filter(index)[0] for index in range(settings.get_nfilters())]
        if filters != [code for code in (_SHUFFLE, _DEFLATE, _CHECKSUM) if code in filters]:
            raise ValueError("a filter that MATLAB does not use")
        chunk_bytes = math.prod(dataset.chunks) * dataset.dtype.itemsize
        count = math.prod(-(-a // b) for a, b in zip(dataset.shape, dataset.chunks, strict=True))
        allowed_bytes = dataset.nbytes + _SPARE_BYTES
        if count > _MAX_CHUNKS or chunk_bytes > allowed_bytes:
            raise ValueError("chunks out of proportion")
        chunks: list[Any] = []

        def visit(chunk: Any) -> bool | None:
            chunks.append(chunk)
            return len(chunks) > count or None  # anything but None ends the walk

        dataset.id.chunk_iter(visit)
        # HDF5 would fill a chunk that was never written with zeros.
        if len(chunks) != count:
            raise ValueError("the data do not match the shape")
        for chunk in chunks:
            if chunk.size > 2 * chunk_bytes + 1024:
                raise ValueError("more data than the shape accounts for")
            packed = _DEFLATE in filters and not chunk.filter_mask >> filters.index(_DEFLATE) & 1
            if packed and chunk.size * _MAX_PACKING > allowed_bytes:
                stream = dataset.id.read_direct_chunk(chunk.chunk_offset)[1]
                if len(zlib.decompressobj().decompress(stream, chunk_bytes + 1)) != chunk_bytes:
                    raise ValueError("the data do not match the shape")
