import math
import pickle

import numpy as np
import pytest

from butlerkit.link.frame import control_power, orthogonal_pilots
from butlerkit.link.settings import MODULATIONS, Receiver, Scenario
from butlerkit.link.simulation import simulate, symbol_errors


def all_levels(modulation):
    count = 2**modulation.bits_per_axis
    return np.array(list(np.ndindex(count, count)), np.int32).reshape(1, -1)


@pytest.mark.parametrize(
    ("name", "points", "limit"),
    [("qpsk", 4, 0.175), ("16qam", 16, 0.125), ("64qam", 64, 0.08), ("256qam", 256, 0.035)],
)
def test_constellations_have_unit_energy_and_their_evm_limit(name, points, limit):
    symbols = MODULATIONS[name].modulate(all_levels(MODULATIONS[name]))
    assert len(np.unique(symbols)) == points
    assert np.mean(np.abs(symbols) ** 2) == pytest.approx(1)
    assert Scenario(name).rmsse_limit == pytest.approx(limit)
    assert Scenario(name, evm_limit_percent=5).rmsse_limit == pytest.approx(0.05)


@pytest.mark.parametrize("name", MODULATIONS)
def test_bit_errors_follow_the_reflected_gray_code(name):
    modulation = MODULATIONS[name]
    labels = [""]
    for _ in range(modulation.bits_per_axis):
        labels = ["0" + label for label in labels] + ["1" + label for label in labels[::-1]]
    for sent, decided in np.ndindex(len(labels), len(labels)):
        estimate = modulation.modulate(np.array([[decided, sent]])) + 0.49 * modulation.spacing
        *_, ber = symbol_errors(modulation, estimate, np.array([[sent, sent]], np.int32))
        wrong = sum(a != b for a, b in zip(labels[sent], labels[decided], strict=True))
        assert ber * 2 * modulation.bits_per_axis == pytest.approx(wrong)
        assert wrong == 1 or abs(sent - decided) != 1


def test_rmsse_is_relative_to_the_symbols_sent(make_frame):
    frame = make_frame()
    errors = np.linspace(0.01, 40, 8)
    squared, energy, _ = symbol_errors(
        MODULATIONS["16qam"], frame.symbols * (1 + errors[:, None]), frame.levels
    )
    np.testing.assert_allclose(np.sqrt(squared / energy), errors)


@pytest.mark.parametrize("users", [1, 3, 7, 32])
def test_pilots_are_orthogonal_with_constant_modulus(users):
    pilots = orthogonal_pilots(users)
    np.testing.assert_allclose(np.abs(pilots), 1)
    np.testing.assert_allclose(pilots @ pilots.conj().T, users * np.eye(users), atol=1e-12)


@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
def test_power_control_is_linear_in_db(unit):
    raw = unit * np.ones((4, 1)) * 10 ** (np.array([-80, -120, -110]) / 20)
    power = np.mean(np.abs(control_power(raw, 3)) ** 2, axis=0)
    np.testing.assert_allclose(10 * np.log10(power / power[1]), [6, 0, 1.5], atol=1e-9)
    assert power.mean() == pytest.approx(1)


def test_equal_powers_stay_equal():
    raw = np.ones((4, 1)) * [1, 1 + 1e-7, 1 - 1e-7]
    np.testing.assert_allclose(control_power(raw, 3), 1)


def test_snr_and_jammer_power_are_the_papers(make_frame):
    frame = make_frame(jammer_db=17, jammer_slots=4000)
    user_power = np.linalg.norm(frame.channel) ** 2
    assert 8 * np.linalg.norm(frame.jammers) ** 2 / user_power == pytest.approx(10**1.7)
    assert user_power / (64 * frame.noise_power(12)) == pytest.approx(10**1.2)
    assert np.mean(np.abs(frame.noise) ** 2) == pytest.approx(1, rel=0.01)
    assert abs(np.mean(frame.noise**2)) < 0.01
    assert np.mean(np.abs(frame.signal[:, :4000]) ** 2) == pytest.approx(10**1.7, rel=0.06)


def test_draws_do_not_depend_on_jammer_power_or_modulation(make_frame):
    usual, other = make_frame(), make_frame(jammer_db=45, modulation="256qam")
    quiet = make_frame(jammer_db=-math.inf)
    np.testing.assert_array_equal(usual.noise, other.noise)
    np.testing.assert_array_equal(usual.noise, quiet.noise)
    np.testing.assert_allclose(10 * usual.signal[:, :32], other.signal[:, :32])
    sent = np.hstack([np.zeros((8, 32)), quiet.pilots, quiet.symbols])
    np.testing.assert_allclose(quiet.signal, quiet.channel @ sent, atol=1e-12)


def test_frames_and_slicers_survive_the_trip_to_a_worker(make_frame, dft_slicer):
    job = make_frame(), dft_slicer(), [12], [Receiver()]
    assert simulate(*pickle.loads(pickle.dumps(job))).ber == simulate(*job).ber > 0


def test_the_compiled_noise_is_numpys(make_frame):
    frame = make_frame(256)
    parts = np.random.default_rng(frame.more_noise_seed).standard_normal((256, 2 * 168))
    np.testing.assert_allclose(frame.more_noise, parts.view(complex) * 0.5**0.5, rtol=1e-14)
