"""Run one frame through a slicer and score it at many SNRs and receivers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.link.frame import Frame
from butlerkit.link.modulation import MODULATIONS
from butlerkit.link.receiver import SlicedFrame, detect
from butlerkit.link.scoring import symbol_errors
from butlerkit.link.settings import Receiver
from butlerkit.link.slicer import Slicer


@dataclass(frozen=True, eq=False)
class Scores:
    """One drop's results, each [receiver, snr]."""

    served: Real  # share of users whose RMSSE is below the EVM limit
    ber: Real  # uncoded bit error rate


def simulate(
    frame: Frame, slicer: Slicer, snr_db: Sequence[float], receivers: Sequence[Receiver]
) -> Scores:
    """Score every receiver at every SNR. No point depends on which others are asked for."""
    sliced = slice_frame(frame, slicer)
    served, ber = np.empty((2, len(receivers), len(snr_db)))
    for column, point_db in enumerate(snr_db):
        noise_power = frame.noise_power(point_db)
        for row, receiver in enumerate(receivers):
            estimates = detect(sliced, noise_power, receiver)
            served[row, column], ber[row, column] = score(frame, estimates)
    return Scores(served, ber)


def estimate_symbols(frame: Frame, slicer: Slicer, snr_db: float, receiver: Receiver) -> Complex:
    """The estimates of `frame.symbols` that `simulate` scores."""
    return detect(slice_frame(frame, slicer), frame.noise_power(snr_db), receiver)


def score(frame: Frame, estimates: Complex) -> tuple[float, float]:
    """The share of users served and the bit error rate."""
    rmsse, ber = symbol_errors(MODULATIONS[frame.scenario.modulation], estimates, frame.levels)
    if not np.isfinite(rmsse).all():
        raise FloatingPointError("The detector's symbol estimates are not finite.")
    return np.count_nonzero(rmsse < frame.scenario.rmsse_limit) / len(rmsse), ber


def slice_frame(frame: Frame, slicer: Slicer, antennas: slice = slice(None)) -> SlicedFrame:
    """ŷ = V·y, block by block. If the antennas fill just one block, every block receives them."""
    blocks, beams, size = slicer.transmission.shape
    slots = frame.signal.shape[1]
    # The allocator keeps one large block between calls, but returns two to the system each time.
    signal, noise = np.empty((2, blocks, beams, slots), complex)
    # NumPy's matrix product has a slow path for an inner dimension of 1.
    product = np.multiply if size == 1 else np.matmul
    product(slicer.transmission, frame.signal[antennas].reshape(-1, size, slots), out=signal)
    product(slicer.noise_colouring, frame.noise[antennas].reshape(-1, size, slots), out=noise)
    jammer = slicer.transmission @ frame.jammer[antennas].reshape(-1, size, 1)
    return SlicedFrame(
        signal=signal.reshape(-1, slots),
        noise=noise.reshape(-1, slots),
        noise_gain=slicer.noise_gain,
        jammer=jammer.reshape(-1, 1),
        despread=frame.pilots.conj().T * len(frame.pilots) ** -0.5,
        jammer_slots=frame.scenario.jammer_slots,
    )
