import numpy as np
import pytest
from scipy import fft, linalg
from scipy.io import savemat

from butlerkit._errors import InputError
from butlerkit.io.transforms import read_transform
from butlerkit.link.slicer import TRANSFORMS, transform


def haar_function(index, x):
    if index == 0:
        return 1
    scale = 2 ** (index.bit_length() - 1)
    t = scale * x - (index - scale)
    return scale**0.5 * ((0 <= t < 0.5) - (0.5 <= t < 1))


def noiselet_function(index, x):
    if index == 1:
        return float(0 <= x < 1)
    first, second = (1 + 1j, 1 - 1j) if index % 2 else (1 - 1j, 1 + 1j)
    parent = index // 2
    return first * noiselet_function(parent, 2 * x) + second * noiselet_function(parent, 2 * x - 1)


def sampled(function, indices):
    size = len(indices)
    return np.array([[function(i, (n + 0.5) / size) for n in range(size)] for i in indices])


def cas(size):
    angle = 2 * np.pi * np.outer(range(size), range(size)) / size
    return np.cos(angle) + np.sin(angle)


DEFINITIONS = {
    "dft": lambda size: fft.fft(np.eye(size), axis=0, norm="ortho"),
    "dct": lambda size: fft.dct(np.eye(size), axis=0, norm="ortho"),
    "hartley": lambda size: cas(size) / size**0.5,
    "hadamard": lambda size: linalg.hadamard(size) / size**0.5,
    "haar": lambda size: sampled(haar_function, range(size)) / size**0.5,
    "noiselet": lambda size: sampled(noiselet_function, range(size, 2 * size)) / size,
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_transforms_are_unitary_and_match_their_definitions(name):
    odd_sizes = [3, 12] if name in ("dft", "dct", "hartley") else []
    for size in [1, 2, 4, 8, 16, 256, *odd_sizes]:
        matrix = transform(name, size)
        np.testing.assert_allclose(matrix @ matrix.conj().T, np.eye(size), atol=1e-12)
        if size < 256:
            np.testing.assert_allclose(matrix, DEFINITIONS[name](size), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "size", "phrase"),
    [
        ("haar", 6, "powers of two"),
        ("hadamard", 12, "powers of two"),
        ("noiselet", 3, "powers of two"),
    ],
)
def test_impossible_transforms_are_refused(name, size, phrase):
    with pytest.raises(InputError, match=phrase):
        transform(name, size)


def test_rotated_dfts_point_in_every_direction_of_the_full_dft(dft_slicer):
    blocks = dft_slicer(32, 4).transmission
    full = fft.fft(np.eye(32), axis=0)
    for cluster, beam in np.ndindex(8, 4):
        np.testing.assert_allclose(2 * blocks[cluster, beam], full[8 * beam + cluster, :4])


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".csv"])
def test_a_users_matrix_may_be_scaled_and_rounded(tmp_path, suffix):
    exact = transform("dct", 8) * np.exp(0.3j * np.arange(8))
    path, saved = tmp_path / f"own{suffix}", np.round(3 * exact, 2)
    {
        ".npy": lambda: np.save(path, saved),
        ".npz": lambda: np.savez(path, saved),
        ".mat": lambda: savemat(path, {"size": 8, "T": saved}),
        ".csv": lambda: np.savetxt(path, saved, delimiter=","),
    }[suffix]()
    loaded, _ = read_transform(path)
    np.testing.assert_allclose(loaded, exact, atol=0.005)
    np.testing.assert_allclose(loaded @ loaded.conj().T, np.eye(8), atol=1e-12)


@pytest.mark.parametrize(
    "text", ["1,1i\n1,-1i", "# own\r\n1 j\r\n1 -j\r\n", "0,5;0,5i\n0,5;0 - 0,5i", '"1",i,\n1,-i,']
)
def test_csv_dialects(tmp_path, text):
    (tmp_path / "own.csv").write_text(text)
    loaded, _ = read_transform(tmp_path / "own.csv")
    np.testing.assert_allclose(loaded * 2**0.5, [[1, 1j], [1, -1j]], atol=1e-12)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("1,1\n1,-0.8", "not unitary"),
        ("1,1\n1,1", "not unitary"),
        ("1,0,0\n0,1,0", "square"),
        ("", "square"),
        ("1,0\n0", "line 2 has 1 entries"),
        ("1,0\n0,nan", "NaN"),
        ("0,0\n0,0", "only zeros"),
        ("1,0\n0,2**0", "line 2: .* not a number"),
        ("1," * 2000, "limit"),
    ],
)
def test_bad_matrices_are_refused(tmp_path, text, phrase):
    (tmp_path / "own.csv").write_text(text)
    with pytest.raises(InputError, match=phrase):
        read_transform(tmp_path / "own.csv")


def test_objects_and_unclear_archives_are_refused(tmp_path):
    np.save(tmp_path / "own.npy", np.array([{}, {}]))
    with pytest.raises(InputError, match="never unpickled"):
        read_transform(tmp_path / "own.npy")
    np.savez(tmp_path / "own.npz", a=np.eye(2), b=np.eye(2))
    with pytest.raises(InputError, match="name it T"):
        read_transform(tmp_path / "own.npz")
