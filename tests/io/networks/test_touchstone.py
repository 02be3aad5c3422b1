import pickle
import subprocess
import sys

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

from butlerkit._errors import InputError, InputWarning
from butlerkit.io.networks.formats import read_touchstone
from butlerkit.io.text.files import MAX_BYTES
from butlerkit.measured.assemble.load import load_measurement

OPTIONS = "# GHz S RI R 50\n"
ROWS = [
    "1 0.1 0.0 0.8 -0.1 0.7 0.0 0.2 0.0\n",
    "2 0.1 0.1 0.7 -0.2 0.6 0.0 0.2 0.1\n",
    "3 0.1 0.2 0.6 -0.3 0.5 0.0 0.2 0.2\n",
]
DATA = "".join(ROWS)
S = np.array(
    [
        [[0.1 + 0.1j * k, 0.7 - 0.1 * k], [0.8 - 0.1 * k - 0.1j * (k + 1), 0.2 + 0.1j * k]]
        for k in range(3)
    ]
)
V2 = "[Version] 2.0\n" + OPTIONS + "[Number of Ports] 2\n"
ORDER = "[Two-Port Data Order] 21_12\n"
START = "[Network Data]\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="a.s2p"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "text",
    [
        OPTIONS + DATA,
        "  #ri r50 s\n" + DATA.replace(" ", "\t").replace("\n", " ! ok\n\n"),
        "# S RI R 50,0 Ohm ! GHz by default\n" + DATA.rstrip(),
        "! Port impedance 75 0\n" + OPTIONS + DATA + "\x1a",
        OPTIONS + "".join(row[:18] + "\n" + row[18:] for row in ROWS),
        OPTIONS + DATA + "1 2.1 0.3 40 0.2\n3 2.3 0.3 50 0.2\n",
        V2 + ORDER + "[Begin Information]\n[Maker] x\n1 2\n[End Information]\n" + START + DATA,
        V2 + ORDER + START + DATA + "[Noise Data]\n4 2.1 0.3 40 10\n[End]\n",
    ],
)
def test_legal_files_read_without_a_warning(saved, text):
    network = read_touchstone(saved(text))
    assert_allclose(network.f, [1e9, 2e9, 3e9])
    assert_allclose(network.s, S, atol=1e-12)
    assert (network.z0 == 50).all()


@pytest.mark.parametrize(
    ("text", "repair"),
    [
        (OPTIONS + DATA.replace(".", ","), "line 2: commas inside"),
        (OPTIONS + DATA.replace(" ", ","), "between numbers"),
        (OPTIONS + DATA.replace(" ", ", "), "between numbers"),
        (OPTIONS + DATA.replace(" ", ";").replace(".", ","), "commas"),
        (OPTIONS + DATA.replace("0.8", "8.0D-01"), "Fortran"),
        ("2024-05-01 bench 3\n" + OPTIONS + "freq re im\n" + DATA, "line 1: text"),
        (OPTIONS + DATA + "END\n", "line 5: text"),
        ("# exported by a script\n" + OPTIONS + DATA, "not an option line"),
        (OPTIONS + "# MHz S DB R 75\n" + DATA, "differs from the first"),
        (OPTIONS + "".join(ROWS[::-1]), "sorted"),
        (OPTIONS + ROWS[0] + ROWS[2] + ROWS[1], "line 4: the frequency falls"),
        (OPTIONS + DATA + ROWS[2], "dropped"),
        (
            OPTIONS
            + "".join(ROWS[:2])
            + "".join(ROWS[2].replace("0.6", x) for x in ("0.601", "0.599")),
            "averaged",
        ),
    ],
)
def test_a_file_with_one_meaning_is_repaired_with_a_warning(saved, text, repair):
    with pytest.warns(InputWarning) as caught:
        network = read_touchstone(saved(text))
    assert any(repair in str(warning.message) for warning in caught)
    assert_allclose(network.f, [1e9, 2e9, 3e9])
    assert_allclose(network.s, S, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no data"),
        (DATA, "line 1: .*no option line.*option_line.*--option-line"),
        ("# GHz S RJ R 50\n" + DATA, "line 1: .*unknown word 'rj'"),
        ("# GHz MHz S RI\n" + DATA, "more than one frequency unit"),
        ("# GHz S RI R 0\n" + DATA, "positive resistance"),
        ("# GHz S RI R 50 50 50\n" + DATA, "3 reference impedances for 2 ports"),
        ("#\n" + OPTIONS + DATA, "empty option line"),
        ("# GHz S MA R 50\n" + DATA.replace("0.8", "-3"), "line 2: .*negative"),
        ("# GHz S DB R 50\n" + DATA.replace("0.8", "9e9"), "line 2: .*too large"),
        (OPTIONS + DATA.replace("0.6 0.0", "nan 0.0"), "line 3: nan"),
        (OPTIONS + DATA.replace("0.8", "0.x8"), "line 2: '0.x8' is not a number"),
        (OPTIONS + DATA.replace("0.8", "0_8"), "line 2: '0_8'"),
        (OPTIONS + ROWS[0].replace(" ", "|") + ROWS[1], "line 2: .*not a number"),
        (OPTIONS + ROWS[0] + "overload\n" + ROWS[1], "line 3: 'overload'"),
        (OPTIONS + "1,000" + ROWS[0][1:], "thousands"),
        (OPTIONS + DATA[:-17], "line 4: this row has 5 numbers where 9"),
        (OPTIONS + "".join(ROWS[::-1])[:-17], "line 4: this row has 5"),
        (OPTIONS + "1" + " 1.5e-01" * 7 + " 1.5", "line 2: .*inside its last number"),
        (OPTIONS + "-" + DATA, "line 2: -1 cannot be a frequency"),
        (OPTIONS + "1 0.1 0\n2 0.1 0\n3 0.1 0\n", "1-port.*port_count.*--port-count"),
        (OPTIONS + DATA + DATA.replace("0.8", "0.801"), "line 5: the frequency 1 GHz comes again"),
        (OPTIONS + DATA + ROWS[2].replace("0.6", "0.3"), "line 5: the frequency 3 GHz"),
        (OPTIONS + DATA + "1.5" + " -0.5" * 8 + "\n2.5" + " -0.5" * 8, "overlap"),
        (OPTIONS + ROWS[0] + "# MHz S RI\n" + ROWS[1], "line 3: a different option line"),
        (OPTIONS + ROWS[0] + "! Port Impedance 40 0 40 0\n" + ROWS[1], "line 4: .*Port Impedance"),
        (OPTIONS + ROWS[0] + "! Port Impedance 40 0 40\n", "line 3: .*3 numbers where 4"),
        (V2 + START + DATA, "Two-Port Data Order"),
        (V2 + ORDER + "[Number of Frequencies] 4\n" + START + DATA, "line 5: .*is 4.*hold 3"),
        (V2 + ORDER + "[Matrix Format] Diagonal\n" + START + DATA, "line 5: .*full, lower"),
        (V2 + ORDER + "[Refrence] 75 75\n" + START + DATA, "line 5: .*not a keyword"),
        (V2 + ORDER + "[Reference] 75 75\n" + DATA, "Network Data"),
        (V2 + ORDER + "[Mixed-Mode Order] D1,2 D2,1\n" + START + DATA, "does not describe"),
        (V2 + ORDER + START + ROWS[0] + "[End]\n" + ROWS[1], r"line 8: data follow \[End\]"),
        (V2 + "[Begin Information]\n" + START + DATA, "never closed"),
        ("[Version] 2.0\n[Number of Ports] 100000\n", "limit of 256"),
    ],
)
def test_ambiguous_or_damaged_files_are_refused(saved, text, message):
    with pytest.raises(InputError, match=r"^a\.s2p.*" + message):
        read_touchstone(saved(text))


def test_the_user_can_supply_the_missing_fact(saved):
    assert_allclose(read_touchstone(saved(DATA), option_line="GHz RI").s, S, atol=1e-12)
    assert_allclose(read_touchstone(saved(OPTIONS + DATA, "a.s4p"), port_count=2).s, S, atol=1e-12)
    with pytest.warns(InputWarning, match="replaced the file's own"):
        assert read_touchstone(saved(OPTIONS + DATA), option_line="# MHz RI").f[0] == 1e6
    with pytest.raises(InputError, match=r"line 1: '0\.x8'"):
        read_touchstone(saved(DATA.replace("0.8", "0.x8")), option_line="GHz RI")


def test_odd_names(saved):
    assert read_touchstone(saved(OPTIONS + DATA, "a.S2P.txt")).nports == 2
    with pytest.warns(InputWarning, match="those of a 2-port"):
        assert_allclose(read_touchstone(saved(OPTIONS + DATA, "a.dat")).s, S, atol=1e-12)


def test_a_second_trace_behind_s11_is_left_out(saved):
    with pytest.warns(InputWarning, match="second trace"):
        network = read_touchstone(saved(OPTIONS + "1 0.1 0.2 9 9\n2 0.3 0.4 9 9\n", "a.s1p"))
    assert_allclose(network.s[:, 0, 0], [0.1 + 0.2j, 0.3 + 0.4j])


def test_minus_infinite_decibels_are_zero(saved):
    network = read_touchstone(saved("# GHz S DB\n1 -inf 0\n2 -20 90\n", "a.s1p"))
    assert_allclose(network.s[:, 0, 0], [0, 0.1j], atol=1e-15)


def test_a_series_resistor_has_h_parameters_though_no_z(saved):
    with pytest.warns(InputWarning, match="for 1 ohm and were referred to 50 ohm"):
        network = read_touchstone(saved("# GHz H RI R 1\n1 100 0 -1 0 1 0 0 0\n", "a.h2p"))
    assert_allclose(network.s[0], np.full((2, 2), 0.5), atol=1e-12)


@pytest.mark.parametrize("waves", ["traveling", "power"])
def test_complex_solver_impedances_follow_the_wave_definition(saved, waves):
    load, port = 80 + 30j, 30 - 10j
    s = (load - (port.conjugate() if waves == "power" else port)) / (load + port)
    declared = "! S-parameter uses the power definition\n" * (waves == "power")
    text = f"{declared}# GHz S RI\n1 {s.real} {s.imag}\n! Gamma ! 1 2\n! Port Impedance30 -10\n"
    m = load_measurement(saved(text, "a.s1p"))
    assert m.s[0, 0, 0] == pytest.approx((load - 50) / (load + 50))
    assert any("traveling waves were assumed" in note for note in m.warnings) == (not declared)


def test_an_amplifier_with_noise_data_needs_no_data_order(saved):
    text = V2 + START + "1 0.1 0 4 0 0.01 0 0.2 0\n[Noise Data]\n1 2 0.3 40 10\n"
    with pytest.warns(InputWarning, match="gain was taken as S21"):
        assert read_touchstone(saved(text)).s[0, 1, 0] == 4


@pytest.mark.parametrize("copied", [False, True])
def test_one_path_zeros_are_kept_in_the_network_but_not_believed(lab, tmp_path, copied):
    s = S * [[1, 0], [1, 0]]
    s[:, 0, 1] = s[:, 1, 0] * copied
    path = lab.write(tmp_path / "a.s2p", s, [1e9, 2e9, 3e9])
    with pytest.warns(InputWarning, match="one-path"):
        assert_allclose(read_touchstone(path).s, s)
    m = load_measurement(path)
    assert m.known.tolist() == [[True, copied], [True, False]]
    assert_allclose(m.s[:, 0, 1], S[:, 1, 0])


def test_limits_are_checked_before_reading(tmp_path):
    with (tmp_path / "huge.s2p").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="past the limit of 1,000 MB"):
        read_touchstone(tmp_path / "huge.s2p")
    with pytest.raises(InputError, match="999 ports are past the limit"):
        read_touchstone(tmp_path / "absent.s999p")


@pytest.mark.parametrize("protocol", [0, 4])
def test_a_pickled_network_is_not_unpickled(tmp_path, protocol):
    network = skrf.Network(f=[1, 2, 3], f_unit="GHz", s=S)
    (tmp_path / "a.s2p").write_bytes(pickle.dumps(network, protocol))
    with pytest.raises(InputError):
        read_touchstone(tmp_path / "a.s2p")


def test_importing_loads_no_heavy_library():
    code = "import sys, butlerkit.measured; print({'skrf', 'scipy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
