"""Run one trial through a slicer and score it at many SNRs and receivers."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.link.frame import Frame
from butlerkit.link.front_end import Chain
from butlerkit.link.modulation import MODULATIONS
from butlerkit.link.receiver import SlicedFrame, detect, observe
from butlerkit.link.samples import AnalogPath
from butlerkit.link.scoring import symbol_errors
from butlerkit.link.settings import Receiver
from butlerkit.link.slicer import Slicer, on_subcarrier, through

Frames = Frame | Sequence[Frame]  # a flat link's frame, or one for each subcarrier


@dataclass(frozen=True, eq=False)
class Scores:
    """One drop's results, each [receiver, snr]."""

    served: Real  # share of users whose RMSSE is below the EVM limit
    ber: Real  # uncoded bit error rate
    rmsse: Real  # [subcarrier, receiver, snr], of each subcarrier's median user; none if flat


def simulate(
    frames: Frames,
    slicer: Slicer,
    snr_db: Sequence[float],
    receivers: Sequence[Receiver],
    chain: Chain | None = None,
) -> Scores:
    """Score every receiver at every SNR. No point depends on which others are asked for."""
    frames = _listed(frames)
    at_snr = slice_frames(frames, slicer, chain)
    scores = np.empty((2 + len(frames) * (len(frames) > 1), len(receivers), len(snr_db)))
    for column, point_db in enumerate(snr_db):
        sliced = at_snr(point_db)
        for row, receiver in enumerate(receivers):
            estimates = (detect(seen, receiver) for seen in observe(sliced, receiver))
            scores[:, row, column] = score(frames, estimates)
    return Scores(scores[0], scores[1], scores[2:])


def estimate_symbols(
    frames: Frames, slicer: Slicer, snr_db: float, receiver: Receiver, chain: Chain | None = None
) -> Complex:
    """The estimates of the symbols that `simulate` scores, with subcarriers side by side."""
    sliced = slice_frames(frames, slicer, chain)(snr_db)
    return np.hstack([detect(seen, receiver) for seen in observe(sliced, receiver)])


def score(frames: Sequence[Frame], estimates: Iterable[Complex]) -> tuple[float, ...]:
    """The fields of `Scores` in a row. A user is served by its RMSSE over all subcarriers."""
    scenario, modulation = frames[0].scenario, MODULATIONS[frames[0].scenario.modulation]
    each = [symbol_errors(modulation, e, f.levels) for f, e in zip(frames, estimates, strict=True)]
    errors, energies, bers = zip(*each, strict=True)
    rmsse = np.sqrt(sum(errors) / sum(energies))
    if not math.isfinite(rmsse.sum()):
        raise FloatingPointError("The detector's symbol estimates are not finite.")
    served = np.count_nonzero(rmsse < scenario.rmsse_limit) / len(rmsse)
    medians = np.median(np.sqrt(np.divide(errors, energies)), axis=1) if len(frames) > 1 else ()
    return served, sum(bers) / len(bers), *medians


def slice_frames(
    frames: Frames, slicer: Slicer, chain: Chain | None = None
) -> Callable[[float], SlicedFrame]:
    """ŷ = V·y, block by block. It gives a function of the SNR in dB, for which little is left."""
    frames = _listed(frames)
    path = AnalogPath(frames, slicer, chain)
    jammer = np.stack(
        [
            through(on_subcarrier(slicer.transmission, k), frame.jammer[:, None])
            for k, frame in enumerate(frames)
        ]
    )
    noise_gain = np.broadcast_to(slicer.noise_gain, jammer.shape[:2])
    despread = [frame.despread for frame in frames]

    def at_snr(snr_db: float) -> SlicedFrame:
        return SlicedFrame(
            *path.at(snr_db),
            noise_power=frames[0].noise_power(snr_db) * noise_gain,
            jammer=jammer * chain.jammer_gain(snr_db) if chain else jammer,
            despread=despread,
            jammer_slots=frames[0].scenario.jammer_slots,
        )

    return at_snr


def _listed(frames: Frames) -> Sequence[Frame]:
    return [frames] if isinstance(frames, Frame) else frames
