import tracemalloc
import zlib
from contextlib import contextmanager
from itertools import permutations
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from butlerkit._errors import InputError
from butlerkit.io.arrays import read_arrays
from butlerkit.io.channels import read_channels
from butlerkit.io.transforms import read_transform

H = np.random.default_rng(0).normal(size=(5, 8, 6)).view(complex)
J = np.random.default_rng(1).normal(size=(5, 16)).view(complex)
PAIR = np.dtype([("real", "f8"), ("imag", "f8")])


@contextmanager
def matlab_file(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for name, array in arrays.items():
            add(file, name, array, compression="gzip")
        yield file
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def add(file, name, array, **storage):
    part = array.real.dtype
    data = np.ascontiguousarray(array.T)
    if np.iscomplexobj(array):
        data = data.view([("real", part), ("imag", part)])
    dataset = file.create_dataset(name, data=data, **storage)
    dataset.attrs["MATLAB_class"] = np.bytes_("single" if part == np.float32 else "double")
    return dataset


def load(path):
    return read_channels(path, antennas=8, users=3)[:2]


@pytest.mark.parametrize("axes", list(permutations(range(3))))
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_channels_in_any_axis_order(tmp_path, axes, dtype):
    h, j = H.astype(dtype), J.astype(dtype)
    with matlab_file(tmp_path / "a.mat", H=h.transpose(axes)) as file:
        add(file, "J", j.T)
        file.create_group("settings")
    users, jammer = load(tmp_path / "a.mat")
    assert users.dtype == dtype
    np.testing.assert_array_equal(users, h)
    np.testing.assert_array_equal(jammer, j[..., None])


def test_a_transform_is_not_transposed(tmp_path):
    t = np.linalg.qr(H[0, :3])[0]
    with matlab_file(tmp_path / "t.mat", T=t):
        pass
    np.testing.assert_allclose(read_transform(tmp_path / "t.mat")[0], t, atol=1e-12)


def test_a_file_that_matlab_wrote_equals_its_older_twin():
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    if not (folder / "testhdf5_7.4_GLNX86.mat").exists():
        pytest.skip("this SciPy has no test data")
    # Its header is from before the format got the name 7.3.
    found = read_arrays(folder / "testhdf5_7.4_GLNX86.mat", None, max_bytes=1000)
    expected = scipy.io.loadmat(folder / "testdouble_7.4_GLNX86.mat")["testdouble"]
    np.testing.assert_array_equal(found["testdouble"], expected)


def text(file):
    add(file, "H", H.real).attrs["MATLAB_class"] = np.bytes_("char")


def empty(file):
    add(file, "H", np.array([0.0, 3])).attrs["MATLAB_empty"] = 1


def elsewhere(file):
    other = Path(file.filename).with_name("other.mat")
    with matlab_file(other, H=H):
        file["H"] = h5py.ExternalLink(str(other), "H")


def raw_elsewhere(file):
    other = Path(file.filename).with_name("other.bin")
    other.write_bytes(H.tobytes())
    file.create_dataset("H", H.shape, PAIR, external=[(str(other), 0, H.nbytes)])


def bomb(file):
    dataset = file.create_dataset("H", (3, 8, 9000), PAIR, chunks=(3, 8, 9000), compression="gzip")
    packer = zlib.compressobj()
    packed = b"".join(packer.compress(bytes(10**6)) for _ in range(80)) + packer.flush()
    dataset.id.write_direct_chunk((0, 0, 0), packed)


@pytest.mark.parametrize(
    ("make", "phrase"),
    [
        (text, "not a plain numeric array"),
        (lambda file: file.create_group("H"), "not a plain numeric array"),
        (elsewhere, "not a plain numeric array"),
        (raw_elsewhere, "not a plain numeric array"),
        (empty, "at least one drop"),
        (lambda file: file.create_dataset("H", (10**6, 32, 256), PAIR, chunks=True), "800 MB"),
        (lambda file: file.create_dataset("H", (3, 8, 5), PAIR, chunks=True), "damaged"),
        (lambda file: add(file, "H", H, compression="lzf"), "damaged"),
        (bomb, "damaged"),
    ],
)
def test_what_is_not_plain_numbers_of_a_stated_size_is_refused(tmp_path, make, phrase):
    with matlab_file(tmp_path / "a.mat", J=J) as file:
        make(file)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=phrase):
            load(tmp_path / "a.mat")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_file_cut_short_is_refused(tmp_path):
    with matlab_file(path := tmp_path / "a.mat", H=H, J=J):
        pass
    intact = path.read_bytes()
    for length in range(0, len(intact), 397):
        path.write_bytes(intact[:length])
        with pytest.raises(InputError):
            load(path)
