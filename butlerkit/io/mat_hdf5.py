"""Full numeric arrays from the HDF5 files that MATLAB's `save -v7.3` writes.

HDF5 can point to other files, load filters and unpack a chunk without a bound. MATLAB needs none
of that, so a variable that uses it counts as not numeric, or raises ValueError.
"""

import math
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from butlerkit._arrays import Complex

_NUMERIC_CLASSES = {
    b"double",
    b"single",
    *(b"%sint%d" % (sign, bits) for sign in (b"", b"u") for bits in (8, 16, 32, 64)),
}
_DEFLATE, _SHUFFLE, _CHECKSUM = 1, 2, 3
_MAX_CHUNKS = 1_000_000
_SPARE_BYTES = 64_000_000
_MAX_PACKING = 1032  # the best ratio that deflate can reach


def is_version_73(header: bytes) -> bool:
    return header.startswith(b"MATLAB 7.3") or header[124:128] in (b"\x00\x02IM", b"\x02\x00MI")


def variables(file: IO[bytes]) -> Iterator["Variable"]:
    import h5py

    try:
        with h5py.File(file, "r") as root:
            for name in root:
                # MATLAB keeps the insides of cells and objects in #refs# and #subsystem#.
                if not name.startswith("#"):
                    is_here = isinstance(root.get(name, getlink=True), h5py.HardLink)
                    item = root[name] if is_here else None
                    yield Variable(name, item if isinstance(item, h5py.Dataset) else None)
    except (KeyError, AttributeError, AssertionError) as error:
        raise ValueError("a damaged link") from error


class Variable:
    """A variable whose header has been read. Its dtype is object unless it is plain numbers."""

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
        if kind not in _NUMERIC_CLASSES or any(part.kind not in "iuf" for part in parts):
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
