"""Compression and absolute power, against closed forms and the chain written literally."""

import math

import numpy as np
import pytest
from scipy.linalg import block_diag, sqrtm

from butlerkit import load_design
from butlerkit.hardware.station import chain_of
from butlerkit.link.detectors import DETECTORS
from butlerkit.link.front_end import RfFrontEnd, antenna_noise_weights
from butlerkit.link.samples import AnalogPath
from butlerkit.link.settings import Receiver
from butlerkit.link.simulation import estimate_symbols
from butlerkit.link.slicer import make_slicer

NOISY = {"lna_gain_db": 12, "lna_noise_figure_db": 4, "backend_noise_figure_db": 9}


def tones_dbm(make_frame, front_end, tones, each_dbm):
    """The spectrum at an ADC, referred to the antenna, for tones at these FFT bins."""
    link = {"bandwidth_mhz": 100, "users": 1}
    chain = chain_of(load_design({"front_end": front_end, "link": link}))
    frame = make_frame(2, 1, jammer_slots=1, data_symbols=62)
    frame.signal[:] = np.exp(2j * np.pi * np.outer(tones, np.arange(64)) / 64).sum(axis=0)
    frame.noise[:] = frame.more_noise[:] = 0
    path = AnalogPath([frame], make_slicer(np.ones((2, 1, 1))), chain)
    samples = path.at(chain.snr_db(each_dbm))[0][0, 0]
    return each_dbm + 20 * np.log10(abs(np.fft.fft(samples) / 64) + 1e-300)


@pytest.mark.usefixtures("in_double_precision")  # the product is 118 dB below the tones
@pytest.mark.parametrize(("stage", "gain_db"), [("lna", 0), ("backend", 15)])
def test_two_tones_give_the_stated_iip3(make_frame, stage, gain_db):
    front_end = {"lna_gain_db": 15, f"{stage}_iip3_dbm": -5.8}
    spectrum = tones_dbm(make_frame, front_end, [5, 7], -65)
    assert -65 + (spectrum[5] - spectrum[3]) / 2 + gain_db == pytest.approx(-5.8, abs=0.005)


@pytest.mark.parametrize(("stage", "gain_db"), [("lna", 0), ("backend", 15)])
def test_one_tone_loses_1_db_at_the_stated_p1db(make_frame, stage, gain_db):
    front_end = {"lna_gain_db": 15, f"{stage}_p1db_dbm": -15.1}
    spectrum = tones_dbm(make_frame, front_end, [5], -15.1 - gain_db)
    assert spectrum[5] + gain_db == pytest.approx(-16.1, abs=1e-9)


def test_the_snr_follows_from_ktb_and_friis():
    assert RfFrontEnd(1e6, 1).snr_db(-113.975) == pytest.approx(0, abs=1e-3)
    chain = RfFrontEnd(2e9, 32, 15, 5, 8)
    assert chain.snr_db(-65) == pytest.approx(-65 + 15.051 + 80.965 - 5.225, abs=2e-3)
    assert chain.user_dbm(chain.snr_db(-65)) == pytest.approx(-65)


@pytest.mark.parametrize("beams", [8, 5])
@pytest.mark.parametrize("is_rough", [False, True])
def test_the_lnas_noise_is_white_and_reaches_the_beams_through_the_matrix(
    dft_slicer, roughen, beams, is_rough
):
    blocks, chain = dft_slicer().transmission[:, :beams], RfFrontEnd(1e9, 8, **NOISY)
    blocks = roughen(blocks) if is_rough else 0.6 * blocks
    blocks[0, 0] *= not is_rough
    beta = chain.antenna_noise_share
    known, fresh = antenna_noise_weights(make_slicer(blocks).modes, chain.alpha, beta)
    white = known @ known.conj().mT + fresh @ fresh.conj().mT
    np.testing.assert_allclose(white, np.broadcast_to(beta * np.eye(8), white.shape), atol=1e-9)
    shared = make_slicer(blocks, chain.alpha).noise_colouring @ known.conj().mT
    np.testing.assert_allclose(shared, beta * blocks, atol=1e-7)


@pytest.mark.usefixtures("in_double_precision")
@pytest.mark.parametrize("detector", DETECTORS)
def test_amplifiers_far_from_compression_give_the_linear_estimates(
    make_frame, dft_slicer, roughen, detector
):
    chain = RfFrontEnd(1e9, 8, **NOISY, lna_p1db_dbm=90, backend_p1db_dbm=90)
    slicer = make_slicer(roughen(dft_slicer().transmission), chain.alpha)
    point = make_frame(), slicer, 20, Receiver(detector, 6)
    np.testing.assert_allclose(estimate_symbols(*point, chain), estimate_symbols(*point), atol=1e-5)


@pytest.mark.usefixtures("in_double_precision")
@pytest.mark.parametrize("detector", DETECTORS)
def test_a_jammer_in_dbm_is_one_in_db_above_the_user(make_frame, dft_slicer, detector):
    compressing = {"lna_p1db_dbm": -25, "backend_p1db_dbm": -15}
    relative = RfFrontEnd(1e9, 8, **NOISY, **compressing)
    absolute = RfFrontEnd(1e9, 8, **NOISY, **compressing, jammer_dbm=-35)
    point = dft_slicer(), relative.snr_db(-65), Receiver(detector, 6)
    np.testing.assert_allclose(
        estimate_symbols(make_frame(jammer_db=0), *point, absolute),
        estimate_symbols(make_frame(jammer_db=30), *point, relative),
        atol=1e-4,
    )


@pytest.mark.parametrize("is_coupled", [False, True])
def test_the_samples_are_those_of_the_literal_chain_in_milliwatts(
    make_frame, dft_slicer, roughen, is_coupled
):
    """The literal chain has three noises of its own, so their power is compared.

    The noise alone is near the LNAs' P1dB, so it matters which part of it passes them.
    """
    frame, rng = make_frame(8, 2, jammer_db=6, data_symbols=40_000), np.random.default_rng(1)
    chain = RfFrontEnd(1e9, 2, 3, 4, 6, lna_p1db_dbm=-80, backend_p1db_dbm=-76)
    matrix = roughen(dft_slicer(8, 4).transmission)
    elements = np.tile(0.7 * np.eye(4) + 0.2j * np.eye(4, k=1), (2, 1, 1)) if is_coupled else None
    slicer = make_slicer(matrix, chain.alpha)
    if is_coupled:
        slicer = make_slicer(
            matrix @ elements, chain.alpha, noise_transmission=matrix, reception=elements
        )
    user_mw, thermal_mw = 10 ** (-82 / 10), 1.380649e-20 * 290 * 1e9
    gain, first, last = (10 ** (db / 10) for db in (3, 4, 6))

    def noise(power_mw):
        return math.sqrt(power_mw / 2) * rng.normal(size=(*frame.noise.shape, 2)) @ [1, 1j]

    def rapp(x, p1db_dbm):
        return x / np.sqrt(1 + abs(x) ** 2 * (10**0.1 - 1) / 10 ** (p1db_dbm / 10))

    paths = block_diag(*matrix)
    arriving = math.sqrt(user_mw) * frame.signal
    x = (block_diag(*elements) @ arriving if is_coupled else arriving) + noise(thermal_mw * first)
    x = paths @ (math.sqrt(gain) * rapp(x, -80))
    x += sqrtm(np.eye(8) - paths @ paths.conj().T) @ noise(thermal_mw)
    literal = rapp(x + noise(thermal_mw * (last - 1)), -76)
    fast = AnalogPath([frame], slicer, chain).at(chain.snr_db(-82))[0][0] * math.sqrt(
        user_mw * gain
    )
    moments = [np.vstack([y, arriving]) @ y.conj().T / y.shape[1] for y in (fast, literal)]
    rms = np.sqrt(np.mean(abs(np.vstack([literal, arriving])) ** 2, axis=1))
    standard_error = np.outer(rms, rms[:8]) * math.sqrt(2 / literal.shape[1])
    assert (abs(moments[0] - moments[1]) < 3 * standard_error).all()
