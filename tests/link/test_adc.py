import math

import numpy as np
import pytest

from butlerkit.link.quantiser import optimal_quantiser
from butlerkit.link.receiver import digitise, input_level


def test_four_bit_check_values():
    quantiser = optimal_quantiser(4)
    assert quantiser.step == pytest.approx(0.335201, abs=5e-7)
    assert quantiser.gain == pytest.approx(0.988457, abs=5e-7)
    assert quantiser.distortion == pytest.approx(0.0114096, abs=5e-8)


def test_one_bit_has_a_closed_form():
    quantiser = optimal_quantiser(1)
    assert quantiser.step == pytest.approx(2 * math.sqrt(2 / math.pi))
    assert quantiser.gain == pytest.approx(2 / math.pi)
    assert quantiser.distortion == pytest.approx(2 / math.pi * (1 - 2 / math.pi))


def integrate(step, levels):
    """E[Q·x] − 1 and E[(Q − x)²] by Gauss-Legendre quadrature over each cell, out to 9σ."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    cells = np.arange(math.ceil(9 / step))[:, None]
    x = (cells + (nodes + 1) / 2) * step
    error = (np.minimum(cells, levels / 2 - 1) + 0.5) * step - x
    mass = weights * step * np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)
    return np.sum(mass * error * x), np.sum(mass * error**2)


@pytest.mark.parametrize("bits", [2, 3, 5, 8, 12, 16])
def test_step_is_optimal_and_moments_match_quadrature(bits):
    quantiser = optimal_quantiser(bits)
    shortfall, least = integrate(quantiser.step, 2**bits)
    assert quantiser.gain - 1 == pytest.approx(shortfall, rel=1e-5)
    assert quantiser.distortion == pytest.approx(least - shortfall**2, rel=1e-5)
    assert all(integrate(quantiser.step * factor, 2**bits)[1] > least for factor in (0.995, 1.005))


def test_levels_are_mid_rise_and_saturate():
    quantiser = optimal_quantiser(2)
    signal = 3 * quantiser.step * np.array([[[0.1 - 0.1j, 1.2 - 1.2j, 50 - 50j]]])
    samples = digitise(signal, 0 * signal, 0.0, range(3), np.array([3.0]), quantiser)
    np.testing.assert_allclose(samples[0, 0] / (3 * quantiser.step * (1 - 1j)), [0.5, 1.5, 1.5])


def test_gain_control_measures_signal_plus_noise_in_its_own_slots():
    signal, noise = np.random.default_rng(0).normal(size=(2, 3, 5, 40)).view(complex)
    expected = np.sqrt(np.mean(np.abs(signal + 0.3 * noise)[..., 4:11] ** 2, axis=(0, 2)) / 2)
    np.testing.assert_allclose(input_level(signal, noise, 0.3, range(4, 11)), expected)
