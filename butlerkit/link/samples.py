"""A trial's time samples at the ADCs, where subcarriers meet and amplifiers compress.

Arrays are [sample, row, slot]: an OFDM symbol has as many samples as there are subcarriers, and a
flat link has one. All that is linear is done once, for every SNR.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from butlerkit._arrays import Complex
from butlerkit.link.frame import Frame
from butlerkit.link.front_end import RfFrontEnd, antenna_noise_weights, compress, distortion
from butlerkit.link.ofdm import empty_samples, fft_bins, to_bins, to_time
from butlerkit.link.slicer import Slicer, on_subcarrier, through


class AnalogPath:
    """One trial's frames, one for each subcarrier, on their way through a slicer."""

    def __init__(self, frames: Sequence[Frame], slicer: Slicer, chain: RfFrontEnd | None) -> None:
        self.frames, self.slicer, self.chain = frames, slicer, chain
        # The allocator keeps one large block between calls, but returns two to the system.
        count, rows, slots = self._shape(slicer.transmission)
        both = empty_samples(2 * count, rows, slots)
        signal, noise = both[:count], both[count:]
        self._signal = self._samples(slicer.transmission, lambda frame: frame.signal, signal)
        self._noise = self._samples(slicer.noise_colouring, lambda frame: frame.noise, noise)

    def at(self, snr_db: float) -> tuple[Complex, Complex, float]:
        """The ADCs' inputs as signal + noise_rms·noise, in that order."""
        noise_rms = math.sqrt(self.frames[0].noise_power(snr_db))
        if self.chain is None:
            return self._signal, self._noise, noise_rms
        signal, more_jammer = self._signal, self.chain.jammer_gain(snr_db) - 1
        if more_jammer:
            signal = _sum(self._jammer * more_jammer, signal)
        lna, backend = self.chain.saturation(snr_db)
        if math.isfinite(lna):
            signal = _sum(self._lna_distortion(more_jammer, noise_rms, lna), signal)
        if math.isinf(backend):
            return signal, self._noise, noise_rms
        compressed = compress(signal, self._noise, noise_rms, backend)
        return compressed, compressed, 0.0

    def _lna_distortion(self, more_jammer: float, noise_rms: float, saturation: float) -> Complex:
        """What the LNAs add to the linear samples behind the slicer."""
        signal = self._lna_signal
        if more_jammer:
            signal = _sum(self._lna_jammer * more_jammer, signal)
        added = to_bins(distortion(signal, self._lna_noise, noise_rms, saturation))
        sliced = empty_samples(*self._signal.shape)
        for k, place in enumerate(fft_bins(len(added))):
            through(on_subcarrier(self.slicer.behind_lnas, k), added[place], sliced[place])
        return to_time(sliced)

    @cached_property
    def _jammer(self) -> Complex:
        return self._jammer_behind(self.slicer.transmission)

    @cached_property
    def _lna_jammer(self) -> Complex:
        return self._jammer_behind(self.slicer.ahead_of_lnas)

    @cached_property
    def _lna_signal(self) -> Complex:
        return self._samples(self.slicer.ahead_of_lnas, lambda frame: frame.signal)

    @cached_property
    def _lna_noise(self) -> Complex:
        assert self.chain is not None
        known, fresh = antenna_noise_weights(
            self.slicer.behind_lnas, self.chain.alpha, self.chain.antenna_noise_share
        )
        return _sum(
            self._samples(known, lambda frame: frame.noise),
            self._samples(fresh, lambda frame: frame.more_noise),
        )

    def _jammer_behind(self, blocks: Complex) -> Complex:
        bins = empty_samples(*self._shape(blocks))
        for k, (frame, place) in enumerate(zip(self.frames, fft_bins(len(bins)), strict=True)):
            paths = through(on_subcarrier(blocks, k), self.slicer.in_order(frame.jammers))
            np.dot(paths, frame.jamming, out=bins[place])
        return to_time(bins)

    def _samples(
        self, blocks: Complex, given: Callable[[Frame], Complex], out: Complex | None = None
    ) -> Complex:
        bins = empty_samples(*self._shape(blocks)) if out is None else out
        for k, (frame, place) in enumerate(zip(self.frames, fft_bins(len(bins)), strict=True)):
            through(on_subcarrier(blocks, k), self.slicer.in_order(given(frame)), bins[place])
        return to_time(bins)

    def _shape(self, blocks: Complex) -> tuple[int, int, int]:
        return len(self.frames), blocks.shape[-3] * blocks.shape[-2], self.frames[0].signal.shape[1]


def _sum(spare: Complex, other: Complex) -> Complex:
    spare += other
    return spare
