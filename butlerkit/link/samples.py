"""A trial's time samples at the ADCs, where subcarriers meet and amplifiers compress.

Arrays are [sample, row, slot]: an OFDM symbol has as many samples as there are subcarriers, and a
flat link has one. All that is linear is done once, for every SNR.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._jit import fast_kernel
from butlerkit.link.frame import Frame
from butlerkit.link.front_end import RfFrontEnd, antenna_noise_weights, compress
from butlerkit.link.ofdm import empty_samples, fft_bins, to_bins, to_time
from butlerkit.link.slicer import Slicer, on_subcarrier, through


class AnalogPath:
    """One trial's frames, one for each subcarrier, on their way through a slicer."""

    def __init__(self, frames: Sequence[Frame], slicer: Slicer, chain: RfFrontEnd | None) -> None:
        self.frames, self.slicer, self.chain = frames, slicer, chain
        self._has_linear_lnas = chain is None or math.isinf(chain.lna_p1db_dbm)
        # The allocator keeps one large block between calls, but returns two to the system.
        count, rows, slots = self._shape(slicer.transmission)
        both = empty_samples(2 * count, rows, slots)
        self._signal, noise = both[:count], both[count:]
        self._noise = to_time(self._bins(slicer.noise_colouring, lambda f: f.noise, noise))
        if self._has_linear_lnas:
            signal = self._bins(slicer.transmission, lambda f: f.signal, self._signal)
            self._signal = to_time(signal)

    def at(self, snr_db: float) -> tuple[Complex, Complex, float]:
        """Return the ADCs' inputs, signal + noise_rms·noise, as signal, noise and noise_rms."""
        noise_rms = math.sqrt(self.frames[0].noise_power(snr_db))
        if self.chain is None:
            return self._signal, self._noise, noise_rms
        signal, more_jammer = self._signal, self.chain.jammer_gain(snr_db) - 1
        lna, backend = self.chain.saturation(snr_db)
        if not self._has_linear_lnas:
            signal = self._behind_lnas(more_jammer, noise_rms, lna)
        elif more_jammer:
            signal = _sum(self._jammer * more_jammer, signal)
        if math.isinf(backend):
            return signal, self._noise, noise_rms
        compressed = compress(signal, self._noise, noise_rms, backend)
        return compressed, compressed, 0.0

    def _behind_lnas(self, more_jammer: float, noise_rms: float, saturation: float) -> Complex:
        """Return the signal behind the slicer, with the LNAs' distortion but without noise."""
        slicer, noise, places = self.slicer, self._lna_noise, fft_bins(len(self.frames))
        bins = empty_samples(*noise.shape)
        for k, (frame, place) in enumerate(zip(self.frames, places, strict=True)):
            signal, jammers = slicer.in_order(frame.signal), slicer.in_order(frame.jammers)
            if slicer.reception is not None:
                elements = on_subcarrier(slicer.reception, k)
                signal, jammers = through(elements, signal), through(elements, jammers)
            added = noise[place], noise_rms, np.ascontiguousarray(more_jammer * jammers)
            _lna_input(signal, *added, frame.jamming, bins[place])
        samples = to_time(bins)
        bins = to_bins(compress(samples, samples, 0.0, saturation))
        sliced = empty_samples(*self._noise.shape)
        for k, place in enumerate(places):
            _add(
                bins[place].reshape(-1).view(float),
                noise[place].reshape(-1).view(float),
                -noise_rms,
            )
            through(on_subcarrier(slicer.behind_lnas, k), bins[place], sliced[place])
        return to_time(sliced)

    @cached_property
    def _jammer(self) -> Complex:
        blocks, bins = self.slicer.transmission, empty_samples(*self._noise.shape)
        for k, (frame, place) in enumerate(zip(self.frames, fft_bins(len(bins)), strict=True)):
            paths = through(on_subcarrier(blocks, k), self.slicer.in_order(frame.jammers))
            np.dot(paths, frame.jamming, out=bins[place])
        return to_time(bins)

    @cached_property
    def _lna_noise(self) -> Complex:
        """Return the bins of the noise at the LNAs' inputs."""
        assert self.chain is not None
        known, fresh = antenna_noise_weights(
            self.slicer.behind_lnas, self.chain.alpha, self.chain.antenna_noise_share
        )
        return _sum(
            self._bins(known, lambda frame: frame.noise),
            self._bins(fresh, lambda frame: frame.more_noise),
        )

    def _bins(
        self, blocks: Complex, given: Callable[[Frame], Complex], out: Complex | None = None
    ) -> Complex:
        bins = empty_samples(*self._shape(blocks)) if out is None else out
        for k, (frame, place) in enumerate(zip(self.frames, fft_bins(len(bins)), strict=True)):
            through(on_subcarrier(blocks, k), self.slicer.in_order(given(frame)), bins[place])
        return bins

    def _shape(self, blocks: Complex) -> tuple[int, int, int]:
        return len(self.frames), blocks.shape[-3] * blocks.shape[-2], self.frames[0].signal.shape[1]


def _sum(spare: Complex, other: Complex) -> Complex:
    spare += other
    return spare


@fast_kernel
def _add(total: Real, more: Real, factor: float) -> None:
    for index in range(len(total)):
        total[index] += factor * more[index]


@fast_kernel
def _lna_input(
    signal: Complex,
    noise: Complex,
    noise_rms: float,
    jammers: Complex,
    jamming: Complex,
    out: Complex,
) -> None:
    """Set `out` to signal + noise_rms·noise + jammers·jamming, in one pass over the memory."""
    for row in range(len(out)):
        for slot in range(out.shape[1]):
            out[row, slot] = signal[row, slot] + noise_rms * noise[row, slot]
        for jammer in range(len(jamming)):
            path = jammers[row, jammer]
            for slot in range(out.shape[1]):
                out[row, slot] += path * jamming[jammer, slot]
