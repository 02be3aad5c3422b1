"""`simulate_link` with a researcher's own channels and detector."""

from functools import partial

import numpy as np
import pytest

from butlerkit import InputError, link, simulate_link

DFT = np.fft.fft(np.eye(4), norm="ortho")
H = np.random.default_rng(0).normal(size=(3, 32, 16)).view(complex)
J = np.random.default_rng(1).normal(size=(3, 32, 4)).view(complex)
BAND = {"subcarriers": 8, "bandwidth_mhz": 800}
run = partial(simulate_link, DFT, snr_db=[25, 15], trials=3, workers=1, adc_bits=6)


@pytest.mark.parametrize("band", [{}, BAND])
def test_arrays_give_what_their_file_gives(tmp_path, band):
    h, j, more = H, J, {}
    if band:
        h, j = (np.stack([np.roll(each, k, axis=1) for k in range(8)], 1) for each in (H, J))
        more = {"frequency_hz": 60e9 + 1e8 * np.arange(-4, 4)}
    np.savez(tmp_path / "drops.npz", H=h, J=j, **more)
    saved = run(channel=tmp_path / "drops.npz", antennas=32, users=8, jammers=2, **band)
    np.testing.assert_array_equal(run(channel=(h, j), jammers=2, **band).evm, saved.evm)


def test_the_first_jammers_are_used():
    first = run(channel=(H, J[..., 0])).evm
    np.testing.assert_array_equal(run(channel=(H, J)).evm, first)
    assert run(channel=(H, J), jammers=2).evm.mean() > first.mean()
    assert run(channel=(H, None), jammer_db=-np.inf).evm.mean() < first.mean()


def test_served_and_rate_follow_from_the_evm():
    found = run(channel=(H, J))
    assert found.evm.shape == (2, 3, 8)
    np.testing.assert_allclose(found.served, (found.evm < 0.125).mean(axis=(1, 2)))
    rates = np.log2(np.maximum(found.evm**-2, 1))
    np.testing.assert_allclose(found.rate, rates.mean(axis=(1, 2)))
    reach = 4.302653 * rates.mean(axis=2).std(axis=1, ddof=1) / 3**0.5
    np.testing.assert_allclose(found.rate_ci[:, 1] - found.rate, reach, rtol=1e-6)


def test_a_detector_that_returns_nothing_has_an_evm_of_one():
    found = run(channel=(H, J), detector=lambda *given: np.zeros((8, 128)))
    np.testing.assert_allclose([*found.evm.ravel(), *found.rate + 1], 1)


@pytest.mark.parametrize("settings", [{}, {"phase_noise_deg": 2}, {"agc_range_db": 3}, BAND])
@pytest.mark.parametrize("name", ["snips", "chops"])
def test_a_built_in_detector_as_a_function_is_the_same(name, settings):
    function = link.snips if name == "snips" else partial(link.chops, jammers=2)
    same = partial(run, antennas=32, users=8, jammers=2, **settings)
    np.testing.assert_allclose(same(detector=function).evm, same(detector=name).evm, rtol=2e-3)


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        ({"detector": lambda y: y}, "y_jammer, y_pilot"),
        ({"detector": lambda *given: given[2]}, r"shape \(32, 128\).*\(8, 128\)"),
        ({"detector": lambda *given: None}, "Return the symbol estimates"),
        ({"detector": lambda *given: np.full((8, 128), np.nan)}, "NaN"),
        ({"channel": H}, r"a pair \(H, J\)"),
        ({"channel": (H, None)}, "no array named J"),
        ({"channel": (H, J[:2])}, "do not fit together"),
        ({"channel": (H.astype(str), J)}, "Give complex numbers"),
        ({"channel": (np.stack([H, H], 1), J)}, "set subcarriers"),
        ({"channel": (H * np.nan, J)}, "NaN"),
        ({"jammers": 3}, "J in channel holds 2"),
        ({"jammers": 25}, "at most 7 from 25 jammers"),
        ({"trials": 4}, "has 3 drops"),
        ({"pad_db": "most"}, 'or "best"'),
    ],
)
def test_mistakes_are_named(settings, phrase):
    with pytest.raises(InputError, match=phrase):
        run(**{"channel": (H, J)} | settings)
