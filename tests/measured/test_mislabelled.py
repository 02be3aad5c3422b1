"""Numbers that are not what their file says, and phases that no device gives."""

from itertools import combinations, permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from butlerkit import InputError, InputWarning, build, inspect, read_touchstone
from butlerkit.measured.assemble.load import load_measurement

ROWS = "{} 0.1 0.1 0.6 -0.6 0.6 -0.6 0.1 0.1\n{} 0.1 0.1 0.5 -0.7 0.5 -0.7 0.1 0.1\n"


def notes(source, **options):
    return " ".join(load_measurement(source, **options).warnings)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="a.s2p"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ref_comma.s2p", "line 1: the reference '50,75' may be one impedance or two"),
        ("time_sweep.s2p", "line 3: the option line has seconds as its unit"),
        ("ri_labelled_db.s4p", "line 1: the option line gives the format DB.* as RI they are"),
    ],
)
def test_mislabelled_files_are_refused(faults, name, message):
    with pytest.raises(InputError, match=message):
        inspect(faults / name)


def test_a_comma_in_a_reference_follows_the_data(saved):
    rows = ROWS.format(1, 2)
    for line, data, expected in [
        ("R 50,75", rows.replace(".", ","), (50.75, 50.75)),
        ("R 50,00", rows, (50, 50)),
        ("R 50, 75", rows, (50, 75)),
        ("R 50.0,75.0", rows, (50, 75)),
    ]:
        path = saved(f"# GHz S RI {line}\n{data}")
        assert load_measurement(path, reference_ohm="native").reference_range_ohm == expected
    keywords = "[Number of Ports] 2\n[Reference] 50,75\n[Network Data]\n"
    with pytest.raises(InputError, match=r"line 4: .*one impedance or two"):
        load_measurement(saved(f"[Version] 2.0\n# GHz S RI\n{keywords}{rows}"))


@pytest.mark.parametrize(
    ("header", "first", "second", "message"),
    [
        ("# ms S RI R 50", 0, 1, "time sweep"),
        ("# dBm S RI R 50", 0, 5, "power sweep"),
        ("# Hz S RI R 50", -20, -10, "powers or times"),
        ("!S2P File: Measurements: S11, S21:Power Sweep\n# Hz S RI", 0, 5, "'Power Sweep'"),
        ("! Sweep type: CW\n# GHz S RI", 1, 2, "not a frequency"),
        ("# GHz S RI R 50", 28, 28, "CW, time or power sweep"),
        ("# GHz S RI R 50", 26e9, 30e9, "smaller unit than it says, such as Hz"),
        ("# MHz S RI R 50", 26e9, 30e9, "smaller unit than it says, such as Hz"),
    ],
)
def test_a_first_column_that_is_no_frequency_is_refused(saved, header, first, second, message):
    with pytest.raises(InputError, match=message):
        load_measurement(saved(f"{header}\n{ROWS.format(first, second)}"))


def test_unlikely_units_are_told(lab, saved):
    assert "such as MHz" in notes(saved("# GHz S RI\n" + ROWS.format(1400, 1600)))
    assert "larger unit" in notes(saved("# Hz S RI\n" + ROWS.format(26, 30)))
    assert "skrf.Frequency" in notes(lab.network(lab.two_sided(np.eye(1)), lab.grid_hz / 1e9))
    assert notes(saved("! after the power sweep\n# THz S RI\n" + ROWS.format(1.4, 1.6))) == ""
    path = saved("# MHz S RI\n" + ROWS.format(26, 30))
    with pytest.raises(InputError, match="should be 1,000 times higher"):
        build({"center_ghz": 28, "phase_shifter": {"file": path}})


@pytest.mark.parametrize("name", ["ref_shifter.s2p", "ref_hybrid.s4p", "ref_butler.s8p"])
@pytest.mark.parametrize(("true", "label"), list(permutations(["ri", "ma", "db"], 2)))
def test_data_under_another_formats_label(faults, saved, name, true, label):
    clean = read_touchstone(faults / name)
    text = clean.write_touchstone(return_string=True, form=true)
    path = saved(text.replace(f" S {true.upper()} ", f" S {label.upper()} "), name)
    if (true, label) == ("ri", "ma") and clean.s.real.min() >= 0:
        # Positive real parts are possible magnitudes, so only the tiny angles give this away.
        assert "correct the option line's format to RI" in notes(path)
    else:
        with pytest.raises(InputError, match=r"format.* option line|option line.*format"):
            load_measurement(path)
    m = load_measurement(path, option_line=f"# GHz S {true} R 50")
    assert_allclose(m.s, clean.s, atol=1e-9)


def test_radians_are_told(faults, saved):
    clean = read_touchstone(faults / "ref_shifter.s2p")
    pairs = np.stack([np.abs(clean.s), np.angle(clean.s)], axis=-1).reshape(-1, 8)
    rows = "\n".join(" ".join(map(str, row)) for row in np.column_stack([clean.f, pairs]))
    assert "radians" in notes(saved(f"# Hz S MA R 50\n{rows}\n"))


def test_a_given_option_line_overrules_with_a_warning(faults):
    with pytest.warns(InputWarning, match="as RI they are passive"):
        read_touchstone(faults / "ri_labelled_db.s4p", option_line="# Hz S DB R 50")


def test_magnitudes_without_phases_are_told(lab, faults, tmp_path):
    assert "every phase is 0" in " ".join(inspect(faults / "magnitude_only.s2p").warnings)
    s = lab.two_sided(lab.quadrature, stray=0.05)
    assert "every phase is 0" in notes(lab.network(np.abs(s), ohm=75))
    lab.write_pairs(tmp_path, s, combinations(range(1, 5), 2))
    lab.write_pairs(tmp_path, np.abs(s), [(1, 3)])
    assert "P1P3.s2p: every phase is 0" in notes(tmp_path)
    assert notes(lab.network(np.tile(np.eye(2)[::-1], (11, 1, 1)))) == ""


@pytest.mark.parametrize("size", [1, 2, 8])
def test_conjugated_data_are_told(lab, rng, tmp_path, size):
    s = lab.two_sided(lab.butler(rng, size, 1)[0], stray=0.03)
    assert notes(lab.network(s)) == ""
    assert "all delays are negative (-100 ps)" in notes(lab.network(s.conj()))
    lab.write_pairs(tmp_path, s.conj(), combinations(range(1, 2 * size + 1), 2))
    assert "all delays are negative (-100 ps)" in notes(tmp_path)


def test_one_conjugated_sweep_of_a_folder_is_named(lab, tmp_path):
    s = lab.two_sided(lab.quadrature)
    lab.write_pairs(tmp_path, s, combinations(range(1, 5), 2))
    lab.write_pairs(tmp_path, s.conj(), [(2, 3)])
    assert "the delays of S23 and S32 are negative" in notes(tmp_path)


def test_a_sign_error_in_a_segment_is_told(faults):
    path = faults / "sign_error_in_segment.s4p"
    for result in (inspect(path), build({"center_ghz": 28, "hybrid": {"file": path}}, size=4)):
        assert "phase jumps by up to 166° at 27–27.5 GHz and 28.5–29 GHz" in result.warnings[0]


@pytest.mark.parametrize("points", [slice(5, 6), slice(4, 8), slice(6, None), slice(0, 1)])
@pytest.mark.parametrize("turn_deg", [30, 180])
def test_jumps_of_any_width_are_found(lab, points, turn_deg):
    s = lab.two_sided(np.eye(1))
    s[points] *= np.exp(1j * np.deg2rad(turn_deg))
    assert f"phase jumps by up to {turn_deg}°" in notes(lab.network(s))


def test_long_cables_segments_and_resonances_are_no_jumps(lab):
    grid_hz = np.concatenate([np.arange(1, 2, 0.01), np.arange(5, 6, 0.02)]) * 1e9
    notch = 1 - 0.9 / (1 + 400j * (grid_hz / 1.503e9 - 1))
    s = lab.delayed(notch[:, None, None] * np.eye(2)[::-1], grid_hz, [5000, 5000])
    assert notes(lab.network(s, grid_hz)) == ""
