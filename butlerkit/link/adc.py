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
    power = np.zeros(signal.shape[1])
    for clean, added in zip(signal.view(float), noise.view(float), strict=True):
        power += _mean_square(clean, added, noise_rms, 2 * slots.start, 2 * slots.stop)
    return np.sqrt(power / len(signal))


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
    parts = signal.view(float), noise.view(float), samples.view(samples.real.dtype)
    steps = level * quantiser.step
    for clean, added, out in zip(*parts, strict=True):
        _quantise(clean, added, noise_rms, 2 * slots.start, steps, quantiser.levels, scale, out)
    return samples


@fast_kernel
def _mean_square(signal: Real, noise: Real, noise_rms: float, start: int, stop: int) -> Real:
    power = np.empty(len(signal))
    for beam in range(len(signal)):
        clean, added = signal[beam, start:stop], noise[beam, start:stop]
        energy = 0.0
        for index in range(len(clean)):
            energy += (clean[index] + noise_rms * added[index]) ** 2
        power[beam] = energy / len(clean)
    return power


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
    top = levels / 2
    for beam in range(len(signal)):
        clean, added, row = signal[beam, start:], noise[beam, start:], out[beam]
        if math.isinf(levels):
            for index in range(len(row)):
                row[index] = (clean[index] + noise_rms * added[index]) * scale
            continue
        step = steps[beam]
        per_step = 1 / step if step > 0 else 0.0
        for index in range(len(row)):
            code = np.floor((clean[index] + noise_rms * added[index]) * per_step)
            row[index] = (min(max(code, -top), top - 1) + 0.5) * (step * scale)
