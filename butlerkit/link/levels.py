"""The power of users, noise and jammer along the receiver, as if nothing compressed."""

from collections.abc import Sequence

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.link.frame import Frame
from butlerkit.link.front_end import Chain
from butlerkit.link.slicer import Slicer, on_subcarrier, through

BEAMS = ("mean beam", "worst beam")
STAGES = ("antenna", "LNA output", *BEAMS)


def stage_powers(frames: Sequence[Frame], slicer: Slicer, chain: Chain, snr_db: float) -> Real:
    """Milliwatts over the band, [stage, all users or noise or jammer].

    An amplifier's noise is counted at its input. The worst beam is that with the most power.
    """
    noise_power, jammer_gain = frames[0].noise_power(snr_db), chain.jammer_gain(snr_db)

    def behind(blocks: Complex, noise: Real | float) -> Real:
        outputs = (
            through(on_subcarrier(blocks, k), np.column_stack([f.channel, jammer_gain * f.jammer]))
            for k, f in enumerate(frames)
        )
        power = sum(abs(each) ** 2 for each in outputs) / np.array(len(frames))
        return np.stack(np.broadcast_arrays(power[:, :-1].sum(axis=1), noise, power[:, -1]))

    elements = slicer.ahead_of_lnas
    antenna = behind(elements, noise_power * chain.antenna_noise_share).mean(axis=1)
    beams = behind(slicer.transmission, noise_power * np.atleast_2d(slicer.noise_gain).mean(axis=0))
    amplified = np.array([antenna, beams.mean(axis=1), beams[:, beams.sum(axis=0).argmax()]])
    powers = np.vstack([antenna, amplified * 10 ** (chain.lna_gain_db / 10)])
    return np.asarray(powers * 10 ** (chain.user_dbm(snr_db) / 10))
