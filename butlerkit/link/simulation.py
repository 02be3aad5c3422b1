"""Run one trial through a slicer and score it at many SNRs and receivers."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._jit import fast_kernel
from butlerkit.link.frame import Band, Frame
from butlerkit.link.front_end import RfFrontEnd
from butlerkit.link.own_detector import own_estimates
from butlerkit.link.receiver import SlicedFrame, detect, observe
from butlerkit.link.samples import AnalogPath
from butlerkit.link.settings import MODULATIONS, Modulation, Receiver
from butlerkit.link.slicer import Slicer, on_subcarrier, through

Frames = Frame | Sequence[Frame]  # a flat link's frame, or one for each subcarrier


def symbol_errors(
    modulation: Modulation, estimates: Complex, levels: Integers
) -> tuple[Real, Real, float]:
    """Return each user's squared symbol errors and symbol energies, in one unit, and the BER.

    The root of their ratio is the paper's RMSSE.
    """
    parts = np.ascontiguousarray(estimates).view(estimates.real.dtype)
    sums, bit_errors = _compare(parts, levels, modulation.spacing, 2**modulation.bits_per_axis)
    return sums[0], sums[1], bit_errors / (levels.size * modulation.bits_per_axis)


@fast_kernel
def _gray_distance(first: int, second: int) -> int:
    """Return the number of bits in which the Gray codes of two levels below 16 differ."""
    differing = (first ^ (first >> 1)) ^ (second ^ (second >> 1))
    return (differing & 1) + (differing >> 1 & 1) + (differing >> 2 & 1) + (differing >> 3 & 1)


@fast_kernel
def _compare(parts: Real, levels: Integers, spacing: float, count: int) -> tuple[Real, int]:
    sums = np.empty((2, len(levels)))
    bit_errors = 0
    middle = (count - 1) / 2
    per_spacing = 1 / spacing
    for user in range(len(levels)):
        error = energy = 0.0
        for index in range(levels.shape[1]):
            sent = levels[user, index]
            position = parts[user, index] * per_spacing + middle
            error += (position - sent) ** 2
            energy += (sent - middle) ** 2
            decided = int(min(max(position + 0.5, 0.0), count - 1.0))
            bit_errors += _gray_distance(decided, sent)
        sums[0, user], sums[1, user] = error, energy
    return sums, bit_errors


@dataclass(frozen=True, eq=False)
class Scores:
    """One drop's results. All end in the axes [receiver, snr]."""

    served: Real  # share of users whose RMSSE is below the EVM limit
    ber: Real  # uncoded bit error rate
    rate: Real  # the users' mean of log2(max(1/EVM², 1)), in bit per symbol
    gain_spread_db: Real  # see `SlicedFrame.gain_spread_db`
    evm: Real  # by user, the RMSSE over all subcarriers
    rmsse: Real  # by subcarrier, that of its median user; none if flat


def simulate(
    frames: Frames,
    slicer: Slicer,
    snr_db: Sequence[float],
    receivers: Sequence[Receiver],
    chain: RfFrontEnd | None = None,
) -> Scores:
    """Score every receiver at every SNR. No point depends on which others are asked for."""
    frames = Band.of(frames)
    at_snr = slice_frames(frames, slicer, chain)
    points, users = (len(receivers), len(snr_db)), len(frames[0].pilots)
    ber, spread_db = np.empty((2, *points))
    evm, rmsse = np.empty((users, *points)), np.empty((len(frames) * (len(frames) > 1), *points))
    for column, point_db in enumerate(snr_db):
        sliced = at_snr(point_db)
        spread_db[:, column] = sliced.gain_spread_db
        for row, receiver in enumerate(receivers):
            found = score(frames, _estimates(sliced, receiver))
            evm[:, row, column], ber[row, column], rmsse[:, row, column] = found
    served = np.mean(evm < frames[0].scenario.rmsse_limit, axis=0)
    # Rounding bounds any real error from below, and the same bound keeps the rate finite.
    rate = -2 * np.log2(np.clip(evm, np.finfo(float).eps, 1)).mean(axis=0) + 0.0
    return Scores(served, ber, rate, spread_db, evm, rmsse)


def _estimates(sliced: SlicedFrame, receiver: Receiver) -> Iterator[Complex]:
    if receiver.own_detector:
        return own_estimates(sliced, receiver)
    return (detect(seen, receiver) for seen in observe(sliced, receiver))


def estimate_symbols(
    frames: Frames,
    slicer: Slicer,
    snr_db: float,
    receiver: Receiver,
    chain: RfFrontEnd | None = None,
) -> Complex:
    """Return the estimates of the symbols that `simulate` scores, with subcarriers side by side."""
    sliced = slice_frames(frames, slicer, chain)(snr_db)
    return np.hstack([*_estimates(sliced, receiver)])


def score(frames: Sequence[Frame], estimates: Iterable[Complex]) -> tuple[Real, float, Real]:
    """Return each user's RMSSE over the band, the BER, and each subcarrier's median RMSSE."""
    modulation = MODULATIONS[frames[0].scenario.modulation]
    each = [symbol_errors(modulation, e, f.levels) for f, e in zip(frames, estimates, strict=True)]
    errors, energies, bers = zip(*each, strict=True)
    rmsse = np.sqrt(sum(errors) / sum(energies))
    if not math.isfinite(rmsse.sum()):
        raise FloatingPointError("The detector's symbol estimates are not finite.")
    medians = np.median(np.sqrt(np.divide(errors, energies)), axis=1) if len(frames) > 1 else ()
    return rmsse, sum(bers) / len(bers), np.asarray(medians)


def slice_frames(
    frames: Frames, slicer: Slicer, chain: RfFrontEnd | None = None
) -> Callable[[float], SlicedFrame]:
    """Compute ŷ = V·y block by block, and return the rest of the work as a function of the SNR."""
    frames = Band.of(frames)
    path = AnalogPath(frames, slicer, chain)
    jammers = np.stack(
        [
            through(on_subcarrier(slicer.transmission, k), slicer.in_order(frame.jammers))
            for k, frame in enumerate(frames)
        ]
    )
    noise_gain = np.broadcast_to(slicer.noise_gain, jammers.shape[:2])
    despread = [frame.despread for frame in frames]

    @cache
    def turns(rms_deg: float) -> list[tuple[Real, Real]]:
        angles = (math.radians(rms_deg) * f.phase_noise[: jammers.shape[1]].ravel() for f in frames)
        return [(np.cos(each), np.sin(each)) for each in angles]

    def at_snr(snr_db: float) -> SlicedFrame:
        return SlicedFrame(
            *path.at(snr_db),
            noise_power=frames[0].noise_power(snr_db) * noise_gain,
            jammers=jammers * chain.jammer_gain(snr_db) if chain else jammers,
            despread=despread,
            jammer_slots=frames[0].scenario.jammer_slots,
            turns=turns,
        )

    return at_snr
