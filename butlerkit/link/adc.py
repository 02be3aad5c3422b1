"""Gain control and conversion in one pass, which also adds the noise."""

import math

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._jit import fast_kernel
from butlerkit.link.ofdm import empty_samples
from butlerkit.link.quantiser import Quantiser


def input_level(signal: Complex, noise: Complex, noise_rms: float, slots: range) -> Real:
    """1/g of the paper's gain control: each beam's RMS per real dimension over `slots`.

    The arrays are [samples, beams, slots], and a beam has one level for all samples. The level is
    kept in place of the gain because it stays finite on a dead beam.
    """
    return _rms(signal.view(float), noise.view(float), noise_rms, 2 * slots.start, 2 * slots.stop)


def digitise(
    signal: Complex,
    noise: Complex,
    noise_rms: float,
    slots: range,
    level: Real,
    quantiser: Quantiser,
    dtype: type = np.complex128,
    scale: float = 1.0,
) -> Complex:
    """scale·r, with r = G⁻¹·Q(G·y) on both parts of y = signal + noise_rms·noise.

    Thresholds are always compared in double precision, so `dtype` never changes a code.
    """
    samples = empty_samples(len(signal), signal.shape[1], len(slots), dtype)
    analog = signal.view(float), noise.view(float), noise_rms, 2 * slots.start
    steps = level * quantiser.step
    _quantise(*analog, steps, quantiser.levels, scale, samples.view(samples.real.dtype))
    return samples


# Each sample's block is contiguous. `ascontiguousarray` copies nothing, but tells Numba so, which
# then uses vector instructions.


@fast_kernel
def _rms(signal: Real, noise: Real, noise_rms: float, start: int, stop: int) -> Real:
    samples, beams, _ = signal.shape
    energies = np.zeros(beams)
    for sample in range(samples):
        cleans, noises = np.ascontiguousarray(signal[sample]), np.ascontiguousarray(noise[sample])
        for beam in range(beams):
            clean, added = cleans[beam, start:stop], noises[beam, start:stop]
            energy = 0.0
            for index in range(len(clean)):
                energy += (clean[index] + noise_rms * added[index]) ** 2
            energies[beam] += energy
    for beam in range(beams):
        energies[beam] = math.sqrt(energies[beam] / (samples * (stop - start)))
    return energies


@fast_kernel
def _quantise(
    signal: Real,
    noise: Real,
    noise_rms: float,
    start: int,
    steps: Real,
    levels: float,
    scale: float,
    out: Real,
) -> None:
    # Codes are whole numbers, which single precision clips as exactly as double.
    top, half = out.dtype.type(levels / 2 - 0.5), out.dtype.type(0.5)
    for sample in range(len(signal)):
        cleans, noises = np.ascontiguousarray(signal[sample]), np.ascontiguousarray(noise[sample])
        rows = np.ascontiguousarray(out[sample])
        for beam in range(len(rows)):
            clean, added, row = cleans[beam, start:], noises[beam, start:], rows[beam]
            if math.isinf(levels):
                for index in range(len(row)):
                    row[index] = (clean[index] + noise_rms * added[index]) * scale
                continue
            step = steps[beam]
            per_step, unit = 1 / step if step > 0 else 0.0, out.dtype.type(step * scale)
            for index in range(len(row)):
                code = np.floor((clean[index] + noise_rms * added[index]) * per_step)
                row[index] = min(max(out.dtype.type(code) + half, -top), top) * unit
