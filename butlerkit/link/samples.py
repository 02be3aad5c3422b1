"""A trial's time samples at the ADCs, where subcarriers meet and amplifiers compress.

Arrays are [sample, row, slot]: an OFDM symbol has as many samples as there are subcarriers, and a
flat link has one. All that is linear is done once, for every SNR.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from butlerkit._arrays import Complex
from butlerkit.link.compression import Weights, compressed
from butlerkit.link.frame import Band, Frame
from butlerkit.link.front_end import RfFrontEnd, antenna_noise_weights, compress
from butlerkit.link.ofdm import empty_samples, fft_bins, to_time
from butlerkit.link.slicer import Slicer, on_subcarrier, through

# Up to this ratio of all power at an antenna to the noise in the quietest beam, rounding to single
# precision stays about 60 dB below the noise.
SINGLE_PRECISION_RANGE = 1e7


class AnalogPath:
    """One trial's frames, one for each subcarrier, on their way through a slicer."""

    def __init__(self, frames: Sequence[Frame], slicer: Slicer, chain: RfFrontEnd | None) -> None:
        self.frames, self.slicer, self.chain = Band.of(frames), slicer, chain

    def at(self, snr_db: float) -> tuple[Complex, Complex, float]:
        """Return the ADCs' inputs, signal + noise_rms·noise, as signal, noise and noise_rms."""
        noise_rms = math.sqrt(self.frames[0].noise_power(snr_db))
        if self.chain is None:
            return *self._linear, noise_rms
        gain, (lna, backend) = self.chain.jammer_gain(snr_db), self.chain.saturation(snr_db)
        if math.isfinite(lna):
            outputs = self._behind_lnas(gain, noise_rms, (lna, backend))
            return outputs, outputs, 0.0
        signal, noise = self._linear
        if gain != 1:
            signal = _sum(self._jammer * (gain - 1), signal)
        if math.isinf(backend):
            return signal, noise, noise_rms
        outputs = compress(signal, noise, noise_rms, backend)
        return outputs, outputs, 0.0

    @cached_property
    def _linear(self) -> tuple[Complex, Complex]:
        """Return the signal and the noise behind the slicer, if the LNAs are linear."""
        # The allocator keeps one large block between calls, but returns two to the system.
        count, rows, slots = self._shape
        both = empty_samples(2 * count, rows, slots)
        signal = self._bins(self.slicer.transmission, lambda f: f.signal, both[:count])
        noise = self._bins(self.slicer.noise_colouring, lambda f: f.noise, both[count:])
        return to_time(signal), to_time(noise)

    def _behind_lnas(
        self, jammer_gain: float, noise_rms: float, saturations: tuple[float, float]
    ) -> Complex:
        """Return the back ends' outputs behind LNAs that compress, in single precision if safe."""
        slicer, frame = self.slicer, self.frames[0]
        jammers = np.stack([slicer.in_order(each.jammers) for each in self.frames])
        power = len(frame.pilots) + jammer_gain**2 * np.mean(abs(jammers) ** 2) * jammers.shape[2]
        is_safe = power < SINGLE_PRECISION_RANGE * noise_rms**2 * slicer.noise_gain.min()
        drawn = slicer.in_order(self.frames.by_antenna(np.complex64 if is_safe else np.complex128))
        jammers *= jammer_gain - 1
        if slicer.reception is not None:
            drawn = drawn.copy()
            for k, own in enumerate(jammers):
                elements = on_subcarrier(slicer.reception, k)
                drawn[:, k, 0], own[:] = through(elements, drawn[:, k, 0]), through(elements, own)
        jamming = np.stack([each.jamming for each in self.frames])
        return compressed(drawn, jammers, jamming, self._weights, noise_rms, saturations)

    @cached_property
    def _weights(self) -> Weights:
        assert self.chain is not None
        slicer, shares = self.slicer, (self.chain.alpha, self.chain.antenna_noise_share)
        at_lnas = antenna_noise_weights(slicer.modes, *shares)
        return Weights(*at_lnas, slicer.noise_colouring, slicer.behind_lnas)

    @cached_property
    def _jammer(self) -> Complex:
        blocks, bins = self.slicer.transmission, empty_samples(*self._shape)
        for k, (frame, place) in enumerate(zip(self.frames, fft_bins(len(bins)), strict=True)):
            paths = through(on_subcarrier(blocks, k), self.slicer.in_order(frame.jammers))
            np.dot(paths, frame.jamming, out=bins[place])
        return to_time(bins)

    def _bins(self, blocks: Complex, given: Callable[[Frame], Complex], bins: Complex) -> Complex:
        for k, (frame, place) in enumerate(zip(self.frames, fft_bins(len(bins)), strict=True)):
            through(on_subcarrier(blocks, k), self.slicer.in_order(given(frame)), bins[place])
        return bins

    @property
    def _shape(self) -> tuple[int, int, int]:
        blocks, beams, _ = self.slicer.transmission.shape[-3:]
        return len(self.frames), blocks * beams, self.frames[0].signal.shape[1]


def _sum(spare: Complex, other: Complex) -> Complex:
    spare += other
    return spare
