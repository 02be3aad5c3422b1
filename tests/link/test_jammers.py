import math

import numpy as np
import pytest

from butlerkit._errors import InputError
from butlerkit.link.channels import ClusterModel
from butlerkit.link.detectors import DETECTORS, projector
from butlerkit.link.front_end import RfFrontEnd, stage_powers
from butlerkit.link.settings import Receiver
from butlerkit.link.simulation import estimate_symbols
from butlerkit.link.stages import receive


def test_each_jammer_has_the_set_power_and_its_own_waveform(make_frame):
    frame = make_frame(jammers=3, jammer_db=20)
    np.testing.assert_allclose(np.mean(abs(frame.jammers) ** 2, axis=0), [100] * 3)
    assert np.linalg.matrix_rank(frame.signal[:, : frame.scenario.jammer_slots]) == 3


@pytest.mark.parametrize("detector", DETECTORS)
def test_the_fast_path_follows_the_stages_with_three_jammers(make_frame, dft_slicer, detector):
    frame, receiver = make_frame(jammers=3, jammer_db=70), Receiver(detector, math.inf, 3)
    arguments = frame, dft_slicer(), 20, receiver
    np.testing.assert_allclose(estimate_symbols(*arguments), receive(*arguments), atol=1e-6)


def test_a_power_in_dbm_sets_every_jammer(make_frame, dft_slicer):
    chain = RfFrontEnd(1e9, 8, 0, 0, 0, math.inf, math.inf, jammer_dbm=-40)
    frame, receiver = make_frame(jammers=2, jammer_db=0), Receiver("snips", math.inf)
    same = make_frame(jammers=2, jammer_db=-40 - chain.user_dbm(20))
    found = estimate_symbols(frame, dft_slicer(), 20, receiver, chain)
    np.testing.assert_allclose(found, receive(same, dft_slicer(), 20, receiver), atol=1e-6)
    assert stage_powers([frame], dft_slicer(), chain, 20)[0, 2] == pytest.approx(2e-4)


def test_jammers_take_room_in_the_sector():
    with pytest.raises(InputError, match="at most 118 users and 3 jammers"):
        ClusterModel("los", 256, 119, 60e9, 60e9, jammers=3)


def test_several_jammers_strongest_singular_vectors_are_projected_out(rng):
    block = rng.normal(size=(16, 12)).view(complex) * [1e5, 1e5, 1e3, 1, 1, 1]
    strongest = np.linalg.svd(block)[0][:, :3]
    expected = np.eye(16) - strongest @ strongest.conj().T
    np.testing.assert_allclose(projector(block, 3)(np.eye(16)), expected, atol=1e-8)
    twice = block[:, [0, 0]]
    assert np.trace(projector(twice, 2)(np.eye(16))).real == pytest.approx(15)
