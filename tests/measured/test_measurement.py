"""Interpolation, networks as input, and fixtures."""

import pickle

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose
from skrf.network import innerconnect_s

from butlerkit._errors import InputError
from butlerkit.measured.assemble.fixtures import remove_fixtures
from butlerkit.measured.assemble.load import load_measurement
from butlerkit.measured.identify.parts import as_hybrid


def line(frequency_hz, delay_s, gain=0.9):
    path = gain * np.exp(-2j * np.pi * np.asarray(frequency_hz) * delay_s)
    return path[:, None, None] * np.array([[0, 1], [1, 0]])


def test_interpolating_a_delay_invents_no_loss(lab):
    m = lab.measurement(line(lab.grid_hz, 3e-9))  # 108° a step
    wanted_hz = np.linspace(1e9, 2e9, 37)
    assert_allclose(m.at(wanted_hz), line(wanted_hz, 3e-9), atol=1e-12)


def test_a_null_between_two_points_is_kept(lab):
    m = lab.measurement(((lab.grid_hz - 1.53e9) * 4e-10j)[:, None, None])
    assert_allclose(m.at([1.53e9, 1.58e9])[:, 0, 0], [0, 0.02j], atol=1e-12)


def test_a_coarse_grid_is_refused_only_between_its_points(lab):
    m = lab.measurement(line(lab.grid_hz, 5.5e-9))  # 198° a step
    assert_allclose(m.at([1.5e9]), line([1.5e9], 5.5e-9))
    with pytest.raises(InputError, match=r"too coarse.*1\.5 GHz and 1\.6 GHz"):
        m.at([1.55e9])
    assert_allclose(remove_fixtures(m, delay_ps=2750).at([1.55e9])[0, 1, 0], 0.9)


def test_the_range_is_never_left_except_by_rounding(lab):
    m = lab.measurement(line(lab.grid_hz, 1e-10))
    assert_allclose(m.at([1e9 - 1e-3, 2e9 + 1e-3]), m.s[[0, -1]])
    with pytest.raises(InputError, match="device covers 1–2 GHz, but center_ghz is 60"):
        m.at([60e9])
    with pytest.raises(InputError, match=r"band_ghz spans 1\.5–2\.1"):
        m.at([1.5e9, 2.1e9], what="band_ghz")
    single = lab.measurement(m.s[:1], grid_hz=[1e9])
    assert_allclose(single.at([1e9]), m.s[:1])
    with pytest.raises(InputError, match="covers only 1 GHz"):
        single.at([1.001e9])


def test_a_network_is_renormalised_and_left_untouched(lab, rng):
    s = lab.passive(rng, 3)
    network = skrf.Network(f=lab.grid_hz, f_unit="Hz", s=s, z0=50, s_def="pseudo", name="dut")
    network.renormalize([75, 30 + 8j, 50])
    before = network.s.copy()
    m = pickle.loads(pickle.dumps(load_measurement(network)))
    assert_allclose(m.s, s, atol=1e-10)
    assert np.array_equal(network.s, before)
    network.s[4, 0, 1] = np.nan
    with pytest.raises(InputError, match=r"dut: point 5 .*NaN"):
        load_measurement(network)


@pytest.mark.parametrize("source", [skrf.Network(), np.eye(2), None])
def test_other_sources_are_refused(source):
    with pytest.raises(InputError):
        load_measurement(source)


def test_zeros_from_a_merging_tool_are_gaps(lab, tmp_path):
    s = lab.two_sided(lab.quadrature, 0.99) + 0.1 * np.eye(4)
    m = load_measurement(lab.write(tmp_path / "a.s4p", s))
    assert np.argwhere(~m.known).tolist() == [[0, 1], [1, 0], [2, 3], [3, 2]]


def embedded(s, fixtures):
    """By scikit-rf, which puts the fixture's outer port last."""
    ports = s.shape[-1]
    for port, fixture in fixtures.items():
        order = np.insert(np.arange(ports - 1), port - 1, ports - 1)
        both = np.pad(s, ((0, 0), (0, 2), (0, 2)))
        both[:, ports:, ports:] = fixture
        s = innerconnect_s(both, port - 1, ports + 1)[:, order[:, None], order]
    return s


def test_fixtures_and_extension_undo_an_embedding(lab, rng):
    s = lab.passive(rng, 4)
    feeds = {port: line(lab.grid_hz, port * 20e-12, 10 ** (-0.3 / 20)) for port in (1, 2, 3, 4)}
    fixtures = {port: lab.passive(rng, 2) for port in (1, 3)}
    m = remove_fixtures(
        lab.measurement(embedded(embedded(s, feeds), fixtures)),
        delay_ps=[20, 40, 60, 80],
        loss_db=0.3,
        fixtures={port: lab.measurement(fixture) for port, fixture in fixtures.items()},
    )
    assert_allclose(m.s, s, atol=1e-10)


def test_a_fixture_is_not_taken_off_an_unmeasured_reflection(lab):
    s, fixture = line(lab.grid_hz, 1e-10), line(lab.grid_hz, 5e-11, 0.7) + np.diag([0.2, 0])
    known = np.array([[True, False], [True, False]])
    m = lab.measurement(embedded(s, {1: fixture, 2: fixture}), known)
    result = remove_fixtures(m, fixtures=dict.fromkeys((1, 2), lab.measurement(fixture)))
    assert_allclose(result.s, s, atol=1e-12)
    assert np.array_equal(result.known, known)


def test_a_narrower_fixture_narrows_the_measurement(lab):
    fixture = lab.measurement(line(lab.grid_hz[3:8], 1e-10), grid_hz=lab.grid_hz[3:8])
    m = remove_fixtures(lab.measurement(line(lab.grid_hz, 1e-10)), fixtures={2: fixture})
    assert_allclose(m.s[:, 1, 0], np.ones(5))
    assert "cut to the 5 points" in m.warnings[0]


def test_wrong_fixture_settings_are_refused(lab):
    m = lab.measurement(lab.two_sided(lab.quadrature))
    elsewhere = lab.measurement(line([9e9], 0), grid_hz=[9e9])
    for settings, message in [
        ({"delay_ps": [1, 2]}, "has 4 ports"),
        ({"loss_db": -1}, "extension_loss_db is -1"),
        ({"fixtures": {5: elsewhere}}, "1, 2, 3 and 4"),
        ({"fixtures": {1: m}}, "is a 4-port"),
        ({"fixtures": {1: elsewhere}}, "same band"),
    ]:
        with pytest.raises(InputError, match=message):
            remove_fixtures(m, **settings)
    with pytest.raises(InputError, match=r"not passive.*extension_loss_db"):
        as_hybrid(remove_fixtures(m, loss_db=1), 1.5e9)
