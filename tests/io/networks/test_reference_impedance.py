"""Data change their reference exactly, and never without a word."""

import json
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skrf.network import renormalize_s

from butlerkit import InputError, InputWarning, build, inspect, read_touchstone
from butlerkit.measured.assemble.fixtures import remove_fixtures
from butlerkit.measured.assemble.load import load_measurement

PAIRS = list(combinations(range(1, 5), 2))


def by_wave_formula(s, old_ohm, new_ohm):
    gamma, unit = (new_ohm - old_ohm) / (new_ohm + old_ohm), np.eye(s.shape[-1])
    return (s - gamma * unit) @ np.linalg.inv(unit - gamma * s)


def test_a_waveguide_is_lossy_only_in_50_ohm(faults):
    path = faults / "waveguide_line.s2p"
    forced, native = inspect(path), inspect(path, reference_ohm="native")
    assert forced.figures["insertion_loss_db"] == pytest.approx(12.14, abs=0.005)
    assert all(text in forced.warnings[0] for text in ("572 ohm", "50 ohm", 'ohm = "native"'))
    assert native.figures["insertion_loss_db"] == pytest.approx(-20 * np.log10(0.98))
    assert native.warnings == []
    z0 = read_touchstone(path, reference_ohm="native").z0
    assert z0[0, 0] == 643.5803
    assert load_measurement(path, reference_ohm="native").reference_range_ohm == (
        z0.real.min(),
        643.5803,
    )


def test_a_70_ohm_hybrid_is_matched_in_its_own_system(lab, faults, cli):
    path = faults / "hybrid_70_ohm.s4p"
    native = read_touchstone(path, reference_ohm="native")
    forced, own = (
        build({"center_ghz": 28, "hybrid": {"file": source}}, size=4, points=3)
        for source in (path, lab.network(native.s, native.f))
    )
    assert forced.figures["return_loss_db"] == pytest.approx(10.5, abs=0.05)
    assert "reference_ohm = 70.7" in forced.warnings[0]
    assert own.figures["return_loss_db"] == pytest.approx(34.5, abs=0.05)
    found = json.loads(cli("inspect", path, "--reference-ohm", "70.7", "--json")[1])
    assert (found["figures"], found["warnings"]) == (inspect(faults / "ref_hybrid.s4p").figures, [])


def test_a_part_without_z_is_converted_exactly(lab, faults):
    path = faults / "h180_75ohm.s4p"
    s = np.tile(np.kron([[0, 1], [1, 0]], lab.rat_race), (3, 1, 1))
    for ohm in np.arange(10, 151, 5):
        m = load_measurement(path, reference_ohm=ohm)
        assert_allclose(m.s, by_wave_formula(s, 75, ohm), atol=1e-14)
        assert (m.reference_range_ohm, bool(m.warnings)) == ((ohm, ohm), ohm != 75)
        m = load_measurement(lab.network(s, lab.grid_hz[:3], ohm))
        assert_allclose(m.s, by_wave_formula(s, ohm, 50), atol=1e-14)


@pytest.mark.parametrize("seed", range(12))
def test_no_answer_depends_on_the_reference_in_which_a_part_was_saved(lab, faults, tmp_path, seed):
    rng = np.random.default_rng(seed)
    section, name = [
        ("hybrid", "ref_hybrid.s4p"),
        ("matrix", "ref_butler.s8p"),
        ("phase_shifter", "ref_shifter.s2p"),
    ][seed % 3]
    clean = read_touchstone(faults / name)
    ohm, waves = round(rng.uniform(10, 600), 1), str(rng.choice(["power", "pseudo", "traveling"]))
    z0 = rng.uniform(10, 150, clean.z0.shape) + 1j * rng.uniform(-20, 20, clean.z0.shape)
    (folder := tmp_path / "pairs").mkdir()
    for pair in combinations(range(1, clean.nports + 1), 2):
        saved_ohm = rng.choice([50, ohm]) if seed % 2 else ohm
        s = by_wave_formula(lab.ports(clean.s, pair), 50, saved_ohm)
        lab.write(folder / "P{}P{}.s2p".format(*pair), s, clean.f, saved_ohm)
    sources = [
        lab.write(tmp_path / name, by_wave_formula(clean.s, 50, ohm), clean.f, ohm),
        lab.network(renormalize_s(clean.s, 50, z0, waves), clean.f, z0, s_def=waves),
        folder,
    ]

    def figures(source):
        return build({"center_ghz": 28, section: {"file": source}}, size=4, points=3).figures

    expected = figures(faults / name)
    for source in sources:
        assert_allclose(load_measurement(source).s, clean.s, atol=1e-9)
        assert figures(source) == pytest.approx(expected, abs=1e-5)


def test_sweeps_with_75_ohm_loads_are_merged_before_they_are_referred(lab, tmp_path):
    s = lab.two_sided(lab.quadrature, stray=0.05)
    for pair in PAIRS:
        lab.write(tmp_path / "P{}P{}.s2p".format(*pair), lab.ports(s, pair), ohm=75)
    m = load_measurement(tmp_path)
    assert_allclose(m.s, by_wave_formula(s, 75, 50), atol=1e-12)
    assert len(m.warnings) == 1
    assert "for 75 ohm and were referred to 50 ohm" in m.warnings[0]

    lab.write(tmp_path / "P1P3.s2p", by_wave_formula(lab.ports(s, (1, 3)), 75, 50))
    m = load_measurement(tmp_path, reference_ohm="native")
    assert_allclose(m.s, s, atol=1e-12)
    assert m.reference_range_ohm == (75, 75)
    assert "P1P3.s2p (saved for 50 ohm) had to be referred to 75 ohm" in m.warnings[0]

    (tmp_path / "P1P2.s2p").unlink()
    assert "approximate" in load_measurement(tmp_path).warnings[-1]


def test_a_native_network_keeps_its_wave_definition(tmp_path):
    path = tmp_path / "a.s1p"
    path.write_text("# GHz S RI\n1 0.1 0.2\n! Port Impedance 30 -10\n")
    with pytest.warns(InputWarning, match="traveling"):
        native = read_touchstone(path, reference_ohm="native")
    assert (native.s[0, 0, 0], native.z0[0, 0]) == (0.1 + 0.2j, 30 - 10j)
    assert native.z[0, 0, 0] == pytest.approx((30 - 10j) * (1.1 + 0.2j) / (0.9 - 0.2j))


def test_a_fixture_in_another_reference_is_told(lab):
    line = lab.two_sided(np.eye(1))
    m, fixture = (
        load_measurement(lab.network(line, ohm=z), reference_ohm="native") for z in (75, 50)
    )
    assert "different impedances" in remove_fixtures(m, fixtures={1: fixture}).warnings[0]


@pytest.mark.parametrize("value", [0, -50, np.nan, np.inf, "own", True, None, 50 + 1j])
def test_an_impossible_reference_is_refused(faults, value):
    for read in (inspect, read_touchstone):
        with pytest.raises(InputError, match=r'reference_ohm is .*or "native"'):
            read(faults / "ref_shifter.s2p", reference_ohm=value)
