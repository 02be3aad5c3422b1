from itertools import combinations, permutations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from butlerkit._errors import InputError
from butlerkit.measured.assemble.load import load_measurement
from butlerkit.measured.assemble.placement import ports_from_name
from butlerkit.measured.identify.finders import survey
from butlerkit.measured.identify.parts import as_butler, as_hybrid

PAIRS = list(combinations(range(1, 5), 2))


@pytest.fixture
def hybrid(lab):
    return lab.two_sided(lab.quadrature, stray=0.05)


@pytest.mark.parametrize(
    ("name", "ports"),
    [
        ("P1P5.s2p", (1, 5)),
        ("p1_p12.S2P", (1, 12)),
        ("port3-port7.s2p", (3, 7)),
        ("Port 7 to Port 3.s2p.txt", (7, 3)),
        ("butler4x4_1500MHz_P1-P2.s2p", (1, 2)),
        ("2024-06-20_unit7_2p4GHz_P3P8_run2.s2p", (3, 8)),
        ("amp2_P01_P16_25C.s2p", (1, 16)),
        ("bm8x8P2P9.s2p", (2, 9)),
        ("P1P5_2.4GHz.s2p", (1, 5)),
        ("ports_2_6_10GHz.s2p", (2, 6)),
        ("rev2_S51.s2p", (5, 1)),
        ("S12_3.s2p", (1, 2)),
        ("S51_2.4GHz.s2p", (5, 1)),
        ("S51_25C.s2p", (5, 1)),
        ("P15.s2p", (1, 5)),
        ("butler_3-11.s2p", (3, 11)),
        ("P1P2P5P6.s4p", (1, 2, 5, 6)),
        ("ports 1-2-7-8.s4p", (1, 2, 7, 8)),
        ("P1P2_P3P4.s2p", None),
        ("S21_vs_S31.s2p", None),
        ("P1P1.s2p", None),
        ("2024-06-20.s2p", None),
        ("thru_4x4_2.4GHz.s2p", None),
    ],
)
def test_ports_in_file_names(name, ports):
    found = ports_from_name(name, 4 if "s4p" in name else 2)
    assert (found and found.ports) == ports


def test_pairs_in_either_direction_rebuild_a_one_way_network(lab, rng, tmp_path):
    s = lab.passive(rng, 4)
    lab.write_pairs(tmp_path, s, [(1, 2), (3, 1), (1, 4), (3, 2), (2, 4), (4, 3)])
    for clutter in ("._P1P2.s2p", "P1P2.s2p.png", "P1P2.s2p~", "notes.txt"):
        (tmp_path / clutter).write_bytes(b"\0")
    m = load_measurement(tmp_path)
    assert_allclose(m.s, s, atol=1e-12)
    assert (m.known.all(), m.warnings, len(m.files)) == (True, (), 6)


def test_four_port_sweeps_rebuild_an_eight_port(lab, rng, tmp_path):
    s = lab.passive(rng, 8)
    groups = [a + b for a, b in combinations([(1, 2), (3, 4), (6, 5), (7, 8)], 2)]
    lab.write_pairs(tmp_path, s, groups, "P{}_P{}_P{}_P{}.s4p")
    assert_allclose(load_measurement(tmp_path).s, s, atol=1e-12)


@pytest.mark.parametrize("name", ["S{1}{0}.s2p", "S{0}{1}.s2p"])
def test_reflections_tell_which_way_an_entry_name_is_meant(lab, rng, tmp_path, name):
    s = lab.passive(rng, 4)
    assert_allclose(load_measurement(lab.write_pairs(tmp_path, s, PAIRS, name)).s, s, atol=1e-12)


def test_entry_names_with_two_digit_ports_are_told_by_their_neighbours(lab, rng, tmp_path):
    s = lab.passive(rng, 12)
    lab.write_pairs(tmp_path, s, [(3, 12), (3, 5), (12, 1)], "S{1}_{0}.s2p")
    m = load_measurement(tmp_path)
    assert m.known[11, 2]
    assert_allclose(m.s[:, m.known], s[:, m.known], atol=1e-12)


def test_a_port_map_places_any_name(lab, hybrid, tmp_path):
    lab.write(tmp_path / "through.s2p", lab.ports(hybrid, [3, 1]))
    lab.write(tmp_path / "coupled.s2p", lab.ports(hybrid, [1, 4]))
    with pytest.raises(InputError, match="port_map"):
        load_measurement(tmp_path)
    with pytest.raises(InputError, match=r"Did you mean through\.s2p"):
        load_measurement(tmp_path, port_map={"thru.s2p": [3, 1]})
    with pytest.raises(InputError, match="2 different device ports"):
        load_measurement(tmp_path, port_map={"through.s2p": [0, 1]})
    m = load_measurement(tmp_path, port_map={"through.s2p": [3, 1], "coupled.s2p": [1, 4]})
    assert_allclose(m.s[:, m.known], hybrid[:, m.known], atol=1e-12)
    assert_allclose(as_hybrid(m, 1.5e9).data.s[:, 2:, :2], hybrid[:, 2:, :2], atol=1e-12)


def test_unequal_grids_meet_on_their_common_range(lab, hybrid, tmp_path):
    lab.write_pairs(tmp_path, hybrid, PAIRS)
    lab.write(tmp_path / "P1P3.s2p", lab.ports(hybrid, [1, 3])[2::2], lab.grid_hz[2::2])
    m = load_measurement(tmp_path)
    assert_allclose(m.s, hybrid[2:], atol=1e-12)
    assert "different frequency grids" in m.warnings[0]
    lab.write(tmp_path / "P1P3.s2p", lab.ports(hybrid, [1, 3]), lab.grid_hz + 5e9)
    with pytest.raises(InputError, match="share no frequency"):
        load_measurement(tmp_path)


def test_one_bad_reflection_is_named_and_outvoted(lab, hybrid, tmp_path):
    lab.write_pairs(tmp_path, hybrid, PAIRS)
    lab.write(tmp_path / "P1P3.s2p", lab.ports(hybrid, [1, 3]) + np.diag([0.3, 0]))
    m = load_measurement(tmp_path)
    assert_allclose(m.s, hybrid, atol=1e-12)
    assert "S11 by 0.30 between P1P3.s2p" in m.warnings[0]


def test_two_units_in_one_folder_are_not_averaged_into_a_result(lab, hybrid, tmp_path):
    lab.write_pairs(tmp_path, hybrid, PAIRS)
    lab.write_pairs(tmp_path, hybrid * np.exp(0.3j), [(1, 3)], "unit2_P{}P{}.s2p")
    with pytest.raises(InputError, match=r"same path disagree.*unit2_P1P3"):
        as_hybrid(load_measurement(tmp_path), 1.5e9)


def test_a_sweep_saved_twice_is_named(lab, hybrid, tmp_path):
    lab.write_pairs(tmp_path, hybrid, PAIRS)
    (tmp_path / "P2P3.s2p").write_bytes((tmp_path / "P2P4.s2p").read_bytes())
    m = load_measurement(tmp_path)
    with pytest.raises(InputError, match=r"not passive.*P2P3\.s2p and P2P4\.s2p hold identical"):
        as_hybrid(m, 1.5e9)
    found = survey(m)
    assert (found.kind, found.passive) == ("hybrid-90", False)
    assert_allclose(found.part.data.s, lab.ports(m.s, found.part.ports))


def test_one_path_sweeps_in_both_directions_give_the_whole_network(lab, rng, tmp_path):
    s = lab.passive(rng, 3)
    for pair in permutations([1, 2, 3], 2):
        lab.write(tmp_path / "P{}P{}.s2p".format(*pair), lab.ports(s, pair) * [1, 0])
    m = load_measurement(tmp_path)
    assert_allclose(m.s, s, atol=1e-12)
    assert "one-path" in m.warnings[0]


@pytest.mark.parametrize("columns", [[1, 1], [1, 0]], ids=["two-path", "one-path"])
def test_beam_to_antenna_paths_alone_keep_their_loss(lab, rng, tmp_path, columns):
    """A nearly lossless, mismatched matrix looks active once its leaks are set to zero."""
    t, steps_deg = lab.butler(rng, 4, 1)
    left, _, right = np.linalg.svd(lab.two_sided(t, 1, stray=0.25))
    s = 0.98 * left @ right
    for pair in product(range(1, 5), range(5, 9)):
        lab.write(tmp_path / "P{}P{}.s2p".format(*pair), lab.ports(s, pair) * columns)
    m = load_measurement(tmp_path)
    assert np.linalg.norm(m.s[5], 2) > 1.01
    assert survey(m).passive
    part = as_butler(m, 1.5e9)
    assert_allclose(part.steps_deg, steps_deg)
    assert_allclose(part.data.s[:, 4:, :4], s[:, 4:, :4], atol=1e-4)
    assert np.linalg.norm(part.data.s, 2, axis=(1, 2)).max() < 1 + 1e-9
    assert any("assumed isolated" in note for note in part.data.warnings)

    (tmp_path / "P2P7.s2p").unlink()
    with pytest.raises(InputError, match="missing: 2–7"):
        as_butler(load_measurement(tmp_path), 1.5e9)


def test_a_folder_without_sweeps_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no Touchstone files"):
        load_measurement(tmp_path)
