"""The pad, phase noise and the range of gain control."""

import math
from dataclasses import replace

import numpy as np
import pytest

from butlerkit.link.detectors import DETECTORS
from butlerkit.link.front_end import RfFrontEnd, stage_powers
from butlerkit.link.receiver import observe
from butlerkit.link.settings import Receiver
from butlerkit.link.simulation import estimate_symbols, simulate, slice_frames
from butlerkit.link.slicer import lna_noise_share, make_slicer
from butlerkit.link.stages import receive


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("jammers", [1, 3])
def test_the_fast_path_follows_the_stages(make_frame, dft_slicer, detector, jammers):
    receiver = Receiver(detector, 9, jammers, phase_noise_deg=2, agc_range_db=10)
    link = make_frame(jammers=jammers), dft_slicer(), 25
    found = estimate_symbols(*link, receiver)
    # The angles are drawn in single precision, which can turn a code.
    assert np.median(abs(found - receive(*link, receiver))) < 1e-4
    for ideal in ({"phase_noise_deg": 0}, {"agc_range_db": math.inf}):
        assert np.median(abs(found - receive(*link, replace(receiver, **ideal)))) > 1e-3


def test_a_pad_costs_what_friis_says(make_frame, dft_slicer):
    gain, first, second, loss = 10**1.5, 10**0.6, 10**1.1, 10**0.9
    cost_db = 10 * math.log10((first + (loss * second - 1) / gain) / (first + (second - 1) / gain))
    padded, frame = dft_slicer().padded(9, lna_noise_share(15, 6, 11)), make_frame()
    found = simulate(frame, padded, [25], [Receiver()]).evm
    expected = simulate(frame, dft_slicer(), [25 - cost_db], [Receiver()]).evm
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_a_pad_behind_coupled_elements_is_a_lossier_matrix(dft_slicer, roughen):
    matrix, ahead = roughen(dft_slicer().transmission), roughen(dft_slicer().transmission, 1)
    given, lossier = (
        make_slicer(gain * matrix @ ahead, 0.8, noise_transmission=gain * matrix, reception=ahead)
        for gain in (1, 0.1)
    )
    for name in ("transmission", "noise_colouring", "behind_lnas", "ahead_of_lnas"):
        np.testing.assert_allclose(getattr(given.padded(20, 0.8), name), getattr(lossier, name))


def test_each_sample_turns_by_its_own_normal_angle(make_frame, dft_slicer):
    sliced = slice_frames([make_frame(seed=0), make_frame(seed=1)], dft_slicer())(20)
    turned = sliced.at_adcs(Receiver(phase_noise_deg=3))[0]
    turns = turned / (sliced.signal + sliced.noise_rms * sliced.noise)
    np.testing.assert_allclose(abs(turns), 1, atol=1e-6)
    angles_deg = np.angle(turns, deg=True)
    assert angles_deg.std() == pytest.approx(3, rel=0.02)
    for axis, count in enumerate(angles_deg.shape):
        assert angles_deg.mean(axis).std() == pytest.approx(3 / count**0.5, rel=0.2)


def test_without_a_range_all_chains_have_one_step(make_frame, dft_slicer):
    sliced = slice_frames(make_frame(), dft_slicer())(25)
    (seen,) = observe(sliced, Receiver(adc_bits=3, agc_range_db=0), allow_single=False)
    for block in (seen.jammer, seen.data):
        assert len(set(block.real.round(9).ravel())) <= 2**3


def test_the_gain_spread_is_the_range_that_changes_nothing(make_frame, dft_slicer):
    link = make_frame(), dft_slicer(), [25]
    free = simulate(*link, [Receiver("ian")])
    ranges_db = free.gain_spread_db.item() + np.array([0.01, -0.5])
    limited = simulate(*link, [Receiver("ian", agc_range_db=each) for each in ranges_db])
    assert [np.array_equal(limited.evm[:, k], free.evm[:, 0]) for k in (0, 1)] == [True, False]


def test_without_a_range_every_adc_is_set_to_the_worst_beam(make_frame, dft_slicer):
    link = [make_frame()], dft_slicer(), RfFrontEnd(1e9, 8), 25
    free, fixed = stage_powers(*link), stage_powers(*link, 0)
    np.testing.assert_allclose(free[:, 3], free[:, :3].sum(axis=1))
    np.testing.assert_allclose(fixed[2:, 3], free[3, 3])
