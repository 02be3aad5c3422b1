import io
import pickle
import struct
import tracemalloc
import zipfile
import zlib
from itertools import permutations

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import butlerkit
from butlerkit._errors import InputError
from butlerkit.io.channels import read_channels

H = np.random.default_rng(0).normal(size=(5, 8, 6)).view(complex)
J = np.random.default_rng(1).normal(size=(5, 16)).view(complex)
WRITERS = {
    "plain.npz": lambda path, arrays: np.savez(path, **arrays),
    "packed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "plain.mat": savemat,
    "packed.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
}


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def write(**arrays):
        WRITERS[request.param](tmp_path / request.param, arrays)
        return tmp_path / request.param

    return write


def load(path, antennas=8, users=3):
    return read_channels(path, antennas=antennas, users=users)[:2]


def mat_bytes(*variables, order="<"):
    mark = b"\x00\x01IM" if order == "<" else b"\x01\x00MI"
    return b"MATLAB 5.0 MAT-file".ljust(124) + mark + b"".join(variables)


def mat_variable(name, shape, data, order="<"):
    """A complex double array with a short name, built from the format's description."""
    lengths = struct.pack(f"{order}{len(shape)}i", *shape).ljust(-(-len(shape) // 2) * 8, b"\0")
    body = struct.pack(f"{order}6I", 6, 8, 0x806, 0, 5, 4 * len(shape)) + lengths
    body += struct.pack(f"{order}I4s", len(name) << 16 | 1, name) + data
    return struct.pack(f"{order}2I", 14, len(body)) + body


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("matlab_order", [False, True])
def test_both_axis_orders_in_every_format(save, matlab_order, dtype):
    h, j = H.astype(dtype), J.astype(dtype)
    arrays = {"H": h.transpose(1, 2, 0), "J": j.T} if matlab_order else {"H": h, "J": j}
    users, jammer = load(save(note="ignored", options={"a": 1}, **arrays))
    np.testing.assert_array_equal(users, h)
    np.testing.assert_array_equal(jammer, j[..., None])


@pytest.mark.parametrize(
    ("users", "jammers"), [((0, 1, 2), (0, 1, 2)), ((1, 2, 0), (1, 0, 2)), ((1, 2, 0), (1, 2, 0))]
)
def test_several_jammers(save, users, jammers):
    both = np.stack([J, J[::-1]], axis=-1)
    path = save(H=H.transpose(users), J=both.transpose(jammers))
    np.testing.assert_array_equal(load(path)[1], both)
    with pytest.raises(InputError, match=r"J of shape \(\d, \d, \d\).*link.users = 3"):
        load(path, users=2)
    with pytest.raises(InputError, match="zero for jammer 2 in drop 1"):
        load(save(H=H, J=both * [1, 0]))


@pytest.mark.parametrize("shape", [(8,), (8, 1), (1, 8)])
def test_a_single_drop(save, shape):
    users, jammer = load(save(H=H[0], J=J[0].reshape(shape)))
    np.testing.assert_array_equal(users, H[:1])
    np.testing.assert_array_equal(jammer, J[:1, :, None])


def test_equal_axis_lengths_are_settled_or_refused(save):
    h, j = H[:3, :3], J[:3, :3]
    np.testing.assert_array_equal(load(save(H=h[..., :2], J=j), 3, 2)[0], h[..., :2])
    np.testing.assert_array_equal(load(save(H=H[:3].transpose(1, 2, 0), J=J[:3].T))[0], H[:3])
    with pytest.raises(InputError, match="cannot be told apart"):
        load(save(H=h, J=j), 3, 3)


@pytest.mark.parametrize("order", "<>")
def test_matlabs_compact_integers_in_both_byte_orders(tmp_path, order):
    def part(*values):
        return struct.pack(f"{order}2I4h", 3, 8, *values)

    data = part(1, 2, 3, 4) + part(-5, 6, 7, 300)
    path = tmp_path / "whole.mat"
    variables = mat_variable(b"H", (4, 1), data, order), mat_variable(b"J", (4, 1), data, order)
    path.write_bytes(mat_bytes(*variables, order=order))
    users, _ = load(path, 4, 1)
    np.testing.assert_array_equal(users.ravel(), [1 - 5j, 2 + 6j, 3 + 7j, 4 + 300j])
    np.testing.assert_array_equal(users[0], loadmat(path)["H"])


def test_real_channels_draw_a_warning(save):
    channels, _, (note,) = read_channels(save(H=H.real, J=J), antennas=8, users=3)
    np.testing.assert_array_equal(channels, H.real)
    assert "is real" in note


def spoil(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("arrays", "phrase"),
    [
        ({"H": H[:, :6, :2], "J": J[:, :6]}, "Set link.antennas = 6 and link.users = 2"),
        ({"H": H, "J": J[:4]}, "do not fit together"),
        ({"H": np.stack([H, H], -1), "J": J}, "do not fit together"),
        ({"H": H[:0], "J": J[:0]}, "at least one drop"),
        ({"H": spoil(H, (2, 0, 0), np.nan), "J": J}, "H in .* NaN .* drop 3 of 5"),
        ({"H": H, "J": spoil(J, (4, 0), np.inf)}, "J in .* drop 5 of 5"),
        ({"H": spoil(H, np.s_[1, :, 2], 0), "J": J}, "zero for user 3 in drop 2"),
        ({"H": H, "J": 0 * J}, "zero for the jammer"),
        ({"users": H, "J": J}, "no array named H; it holds users, J"),
        ({"H": np.array([H, "text"], object), "J": J}, "not a plain numeric array"),
        ({"H": "text", "J": J}, "not a plain numeric array"),
    ],
)
def test_bad_contents_name_their_cause(save, arrays, phrase):
    with pytest.raises(InputError, match=phrase):
        load(save(**arrays))


@pytest.mark.parametrize(
    ("name", "content", "phrase"),
    [
        ("a.mat", b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF", "damaged"),
        ("a.mat", b"\x89HDF\r\n", "MATLAB's save did not write"),
        ("a.mat", b"# Created by Octave", "'-v7'"),
        ("a.npz", pickle.dumps({"H": 1}), "pickle is never loaded"),
        ("a.npz", b"", "neither"),
        ("a.txt", b"1 2 3", "link.channel is a.txt"),
        ("a.npz", None, "does not exist"),
    ],
)
def test_other_files_are_refused(tmp_path, name, content, phrase):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=phrase):
        load(tmp_path / name)


def test_damage_is_refused_or_harmless(save):
    path = save(H=H[:2], J=J[:2])
    intact = path.read_bytes()
    for length in range(0, len(intact), 37):
        path.write_bytes(intact[:length])
        with pytest.raises(InputError):
            load(path)
    refused = 0
    for position in [*range(200), *range(200, len(intact), 13)]:
        path.write_bytes(
            intact[:position] + bytes([intact[position] ^ 0x5A]) + intact[position + 1 :]
        )
        try:
            users, _ = load(path)
        except InputError:
            refused += 1
        else:
            # An uncompressed .mat file is the one format without a checksum.
            assert path.name == "plain.mat" or np.array_equal(users, H[:2])
    assert refused > 30


def test_a_huge_npz_is_refused_from_its_header(tmp_path):
    header = io.BytesIO()
    fields = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 256, 32)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(tmp_path / "huge.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("H.npy", header.getvalue())
    with pytest.raises(InputError, match=r"131,072 MB .* limit of 800 MB"):
        load(tmp_path / "huge.npz")


@pytest.mark.parametrize(
    ("shape", "phrase"), [((256, 32, 10**6), "limit of 800 MB"), ((8, 3), "damaged")]
)
def test_a_compressed_mat_is_not_unpacked_past_its_shape_or_the_limit(tmp_path, shape, phrase):
    length = 20_000_000
    packed = zlib.compress(mat_variable(b"H", shape, struct.pack("<2I", 9, length) + bytes(length)))
    (tmp_path / "huge.mat").write_bytes(mat_bytes(struct.pack("<2I", 15, len(packed)), packed))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=phrase):
            load(tmp_path / "huge.mat")
        assert tracemalloc.get_traced_memory()[1] < length / 4
    finally:
        tracemalloc.stop()


def test_the_mat_reader_agrees_with_scipy_on_outside_data(reference_data):
    path = reference_data / "channels" / "umi-nlos.mat"
    users, jammer = load(path, 256, 32)
    expected = loadmat(path)
    np.testing.assert_array_equal(users.transpose(1, 2, 0), expected["H"])
    np.testing.assert_array_equal(jammer.T, expected["J"][None])


@pytest.mark.parametrize("axes", list(permutations(range(3))))
def test_any_axis_order_that_the_counts_settle(save, axes):
    for j in (J, J.T, J.T[:, None], J[:, :, None]):
        users, jammer = load(save(H=H.transpose(axes), J=j))
        np.testing.assert_array_equal(users, H)
        np.testing.assert_array_equal(jammer, J[..., None])


def test_one_user_or_one_drop_needs_no_axis(save):
    for h in (H[:, :, 0], H[:, :, 0].T):
        np.testing.assert_array_equal(load(save(H=h, J=J), 8, 1)[0], H[:, :, :1])
    np.testing.assert_array_equal(load(save(H=H[0].T, J=J[0]))[0], H[:1])


def test_files_from_other_generators(root):
    folder = root / "tests" / "faults"
    expected = load(folder / "ch_plain.mat", 16, 2)
    np.testing.assert_equal(load(folder / "ch_deepmimo_axes.mat", 16, 2), expected)
    users, _ = load(folder / "ch_one_user.mat", 16, 1)
    np.testing.assert_array_equal(users[:, :, 0].T, loadmat(folder / "ch_one_user.mat")["H"])


@pytest.mark.parametrize(("antennas", "users"), [(16, 4), (256, 32)])
def test_the_advice_does_not_make_antennas_of_drops(root, antennas, users):
    with pytest.raises(InputError, match=r"Set link\.users = 2") as refusal:
        load(root / "tests" / "faults" / "ch_deepmimo_axes.mat", antennas, users)
    assert "link.antennas = " not in str(refusal.value)


def test_an_unusual_order_with_equal_counts_is_refused(save):
    with pytest.raises(InputError, match="cannot be told apart"):
        load(save(H=H[:3].transpose(0, 2, 1), J=J[:3]))
    with pytest.raises(InputError, match="cannot be told apart"):
        load(save(H=H[:, :5, 0], J=J[:, :5]), 5, 1)


def test_too_many_drops_are_refused(tmp_path):
    ones = np.ones((1_000_001, 2), np.complex64)
    np.savez(tmp_path / "many.npz", H=ones[:, :, None], J=ones)
    with pytest.raises(InputError, match="1,000,001 drops, past the limit of 1,000,000"):
        load(tmp_path / "many.npz", 2, 1)


def served(path, **more):
    dft = np.fft.fft(np.eye(4), norm="ortho")
    link = {"antennas": 16, "users": 4, "adc_bits": np.inf, "snr_db": 20, "workers": 1}
    return butlerkit.simulate_link(dft, channel=path, **link | more)


def test_a_file_without_a_jammer_runs_with_the_jammer_off(root, tmp_path):
    path = root / "tests" / "faults" / "channels" / "no_jammer.mat"
    with pytest.raises(InputError, match=r"no array named J.*link\.jammer_db = -inf"):
        served(path)
    users = loadmat(path)["H"]
    np.savez(tmp_path / "with.npz", H=users, J=users[:, 0])
    without, full = (served(each, jammer_db=-np.inf) for each in (path, tmp_path / "with.npz"))
    assert (without.trials, without.ber, without.served) == (6, full.ber, full.served)
    band = np.stack([users.transpose(2, 0, 1)] * 8, axis=1)
    np.savez(tmp_path / "wide.npz", H=band, frequency_hz=59e9 + 2.5e8 * np.arange(8))
    wide = {"subcarriers": 8, "bandwidth_mhz": 2000, "jammer_db": -np.inf}
    assert served(tmp_path / "wide.npz", **wide).trials == 6


def test_extra_axes_of_length_one_are_dropped(root):
    path = root / "tests" / "faults" / "channels" / "sionna.npz"
    users, jammers, _ = read_channels(path, antennas=16, users=4)
    with np.load(path) as saved:
        assert (users == saved["H"][:, 0, :, :, 0, 0, 0]).all()
        assert (jammers == saved["J"][:, 0, :, :, 0, 0, 0]).all()
    assert served(path).trials == 6
