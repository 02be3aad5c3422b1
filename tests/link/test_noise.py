import math

import numpy as np
import pytest
from scipy.stats import unitary_group

from butlerkit.link.settings import Receiver
from butlerkit.link.simulation import estimate_symbols, slice_frames
from butlerkit.link.slicer import lna_noise_share, make_slicer

LOSS_DB = 4.0


@pytest.fixture(params=["snips", "chops", "pos"])
def shift_error(request, make_frame, dft_slicer):
    """How far a uniform loss at 20 dB is from the ideal slicer at `shift_db` less SNR."""
    frame, ideal, receiver = make_frame(), dft_slicer(), Receiver(request.param)

    def error(alpha, shift_db):
        lossy = make_slicer(ideal.transmission * 10 ** (-LOSS_DB / 20), alpha)
        real = estimate_symbols(frame, lossy, 20, receiver)
        return np.abs(real - estimate_symbols(frame, ideal, 20 - shift_db, receiver)).max()

    return error


def test_without_an_lna_a_loss_is_that_much_less_snr(shift_error):
    alpha = lna_noise_share(0, 0, 8)
    assert shift_error(alpha, LOSS_DB) < 1e-3 < 0.05 < shift_error(alpha, 0)


def test_behind_a_large_gain_a_loss_is_free(shift_error):
    alpha = lna_noise_share(150, 3, 8)
    assert shift_error(alpha, 0) < 1e-3 < 0.05 < shift_error(alpha, LOSS_DB)


def test_in_between_the_snr_follows_friis(shift_error):
    gain, lna, backend, loss = (10 ** (db / 10) for db in (10, 3, 8, LOSS_DB))
    with_loss = lna + (loss - 1) / gain + (backend - 1) * loss / gain
    shift_db = 10 * math.log10(with_loss / (lna + (backend - 1) / gain))
    assert shift_error(lna_noise_share(10, 3, 8), shift_db) < 1e-3


@pytest.mark.parametrize("alpha", [0, 0.4, 1])
def test_noise_has_the_covariance_of_a_passive_network(dft_slicer, roughen, alpha):
    blocks = roughen(dft_slicer().transmission)
    blocks[0], blocks[1, 3], blocks[2, :, 5] = 0, 0, 0
    slicer = make_slicer(blocks, alpha)
    expected = alpha * blocks @ blocks.conj().mT + (1 - alpha) * np.eye(8)
    colouring = slicer.noise_colouring
    np.testing.assert_allclose(colouring @ colouring.conj().mT, expected, atol=1e-12)
    np.testing.assert_allclose(slicer.noise_gain, expected.diagonal(0, 1, 2).ravel(), atol=1e-12)


def test_measured_noise_power_is_what_the_detectors_assume(make_frame, dft_slicer, roughen):
    blocks = roughen(dft_slicer(16).transmission) * np.linspace(0.2, 1.5, 8)[:, None]
    sliced = slice_frames(make_frame(16, data_symbols=20_000), make_slicer(blocks, 0.9))(10)
    measured = np.mean(np.abs(sliced.noise_rms * sliced.noise) ** 2, axis=-1)
    np.testing.assert_allclose(measured, sliced.noise_power, rtol=0.04)


@pytest.mark.parametrize("error", [0, 1e-6])
def test_nearly_lossless_hardware_sees_the_ideal_slicers_noise(dft_slicer, roughen, error):
    ideal = dft_slicer().transmission
    slicer = make_slicer(ideal + error * roughen(ideal), 0.3)
    np.testing.assert_allclose(slicer.noise_colouring, ideal, atol=1e-14 + error)


def test_a_loss_ahead_of_the_lnas_always_costs_snr(make_frame, dft_slicer):
    frame, ideal, receiver = make_frame(), dft_slicer(), Receiver(adc_bits=8)
    slicer = make_slicer(0.1 * ideal.transmission, 0.99, noise_transmission=ideal.transmission)
    np.testing.assert_allclose(
        estimate_symbols(frame, slicer, 40, receiver),
        estimate_symbols(frame, ideal, 20, receiver),
        atol=1e-8,
    )


@pytest.mark.parametrize("alpha", [0.0, 0.6, 1.0])
@pytest.mark.parametrize("shape", [(2, 2), (3, 4), (16, 16)])
@pytest.mark.parametrize("gain", [1.0, 1e-6, 1e-120])
def test_noise_colouring_holds_from_nearly_lossless_to_nearly_dead_beams(alpha, shape, gain):
    """The spread passes through the point where iteration gives way to a decomposition."""
    rng = np.random.default_rng(0)
    beams, antennas = shape
    left = unitary_group.rvs(beams, 6, random_state=rng)
    right = unitary_group.rvs(antennas, 6, random_state=rng)[:, :beams]
    for spread in [1e-12, 1e-7, 1e-3, *np.linspace(0.02, 0.98, 49)]:
        singular = gain * (1 - spread * rng.random((6, 1, beams)))
        expected = left * np.sqrt(alpha * singular**2 + (1 - alpha)) @ right
        colouring = make_slicer(left * singular @ right, alpha).noise_colouring
        np.testing.assert_allclose(colouring, expected, rtol=0, atol=1e-12 * abs(expected).max())
