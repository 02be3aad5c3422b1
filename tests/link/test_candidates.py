import math

import numpy as np
import pytest

from butlerkit.link.candidates import score_rotation_candidates
from butlerkit.link.detectors import DETECTORS
from butlerkit.link.settings import Receiver
from butlerkit.link.simulation import simulate
from butlerkit.link.slicer import ideal_slicer, make_slicer, transform


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize(
    ("size", "bits", "jammer_db"),
    [(8, 4, 25), (8, 3, -math.inf), (8, math.inf, 90), (2, 6, 25), (32, 4, 25)],
)
def test_updates_match_whole_frames(
    make_frame, dft_slicer, roughen, detector, size, bits, jammer_db
):
    frame = make_frame(32, 8, jammer_db=jammer_db, jammer_slots=12)
    blocks = roughen(dft_slicer(32, size).transmission)
    rotated = ideal_slicer(transform("dft", size), np.linspace(0, 1, 18)).transmission
    candidates, cluster = roughen(rotated, seed=1), len(blocks) // 2
    candidates[-1] = 0
    receiver = Receiver(detector, bits)
    slicer = make_slicer(0.9 * blocks, 0.6, noise_transmission=blocks)
    ber = score_rotation_candidates(
        frame,
        slicer,
        cluster,
        0.9 * candidates,
        14,
        receiver,
        alpha=0.6,
        noise_candidates=candidates,
    )
    expected = []
    for blocks[cluster] in candidates:
        whole = make_slicer(0.9 * blocks, 0.6, noise_transmission=blocks)
        expected.append(simulate(frame, whole, [14], [receiver]).ber.item())
    # `simulate` may work in single precision, which can tip a decision that sits on a threshold.
    np.testing.assert_allclose(ber, expected, atol=2.5 / frame.levels.size / 2)
    assert np.ptp(expected) > 10 / frame.levels.size / 2


def test_the_block_in_place_scores_like_the_slicer(make_frame, dft_slicer):
    frame, slicer, receiver = make_frame(data_symbols=1), dft_slicer(), Receiver()
    ber = score_rotation_candidates(frame, slicer, 3, slicer.transmission, 3, receiver)
    assert ber[3] == simulate(frame, slicer, [3], [receiver]).ber.item() > 0
