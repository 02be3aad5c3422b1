import math

import numpy as np
import pytest

from butlerkit import link
from butlerkit._errors import InputError


@pytest.mark.parametrize("detector", link.DETECTORS)
@pytest.mark.parametrize(
    ("size", "bits", "jammer_db"),
    [(8, 4, 25), (8, 3, -math.inf), (8, math.inf, 90), (2, 6, 25), (32, 4, 25)],
)
def test_updates_match_whole_frames(
    make_frame, dft_slicer, roughen, detector, size, bits, jammer_db
):
    frame = make_frame(32, 8, jammer_db=jammer_db, jammer_slots=12)
    blocks = roughen(dft_slicer(32, size).transmission)
    rotated = link.ideal_slicer(link.transform("dft", size), np.linspace(0, 1, 18)).transmission
    candidates, cluster = roughen(rotated, seed=1), len(blocks) // 2
    candidates[-1] = 0
    receiver = link.Receiver(detector, bits)
    slicer = link.make_slicer(0.9 * blocks, 0.6, noise_transmission=blocks)
    ber = link.score_rotation_candidates(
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
        whole = link.make_slicer(0.9 * blocks, 0.6, noise_transmission=blocks)
        expected.append(link.simulate(frame, whole, [14], [receiver]).ber.item())
    # `simulate` may work in single precision, which can tip a decision that sits on a threshold.
    np.testing.assert_allclose(ber, expected, atol=2.5 / frame.levels.size / 2)
    assert np.ptp(expected) > 10 / frame.levels.size / 2


def test_the_block_in_place_scores_like_the_slicer(make_frame, dft_slicer):
    frame, slicer, receiver = make_frame(data_symbols=1), dft_slicer(), link.Receiver()
    ber = link.score_rotation_candidates(frame, slicer, 3, slicer.transmission, 3, receiver)
    assert ber[3] == link.simulate(frame, slicer, [3], [receiver]).ber.item() > 0


@pytest.mark.parametrize(("cluster", "size"), [(8, 8), (-1, 8), (0, 4)])
def test_candidates_must_fit_the_slicer(make_frame, dft_slicer, cluster, size):
    with pytest.raises(InputError, match="cannot replace"):
        link.score_rotation_candidates(
            make_frame(), dft_slicer(), cluster, np.eye(size)[None], 10, link.Receiver()
        )
