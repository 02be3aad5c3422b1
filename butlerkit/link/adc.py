"""Gain control and conversion in one pass, which also adds the noise."""

import math

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._jit import fast_kernel
from butlerkit.link.quantiser import Quantiser


def input_level(signal: Complex, noise: Complex, noise_rms: float, slots: range) -> Real:
    """1/g of the paper's gain control: each beam's RMS per real dimension over `slots`.

    The arrays are [samples, beams, slots], and a beam has one level for all samples. The level is
    kept in place of the gain because it stays finite on a dead beam.
    """
    parts = signal.view(float), noise.view(float)
    return _rms(*parts, noise_rms, 2 * slots.start, 2 * slots.stop)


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
    samples: Complex = np.empty((*signal.shape[:2], len(slots)), dtype)
    parts = signal.view(float), noise.view(float)
    out = samples.view(samples.real.dtype)
    steps = level * quantiser.step
    _quantise(*parts, noise_rms, 2 * slots.start, steps, quantiser.levels, scale, out)
    return samples


@fast_kernel
def _rms(signal: Real, noise: Real, noise_rms: float, start: int, stop: int) -> Real:
    samples, beams, _ = signal.shape
    energies = np.zeros(beams)
    for sample in range(samples):
        for beam in range(beams):
            clean, added = signal[sample, beam, start:stop], noise[sample, beam, start:stop]
            energy = 0.0
            for index in range(len(clean)):
                energy += (clean[index] + noise_rms * added[index]) ** 2
            energies[beam] += energy
    rms: Real = np.sqrt(energies / (samples * (stop - start)))
    return rms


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
    for sample, beam in np.ndindex(signal.shape[:2]):
        clean, added = signal[sample, beam, start:], noise[sample, beam, start:]
        row = out[sample, beam]
        if math.isinf(levels):
            for index in range(len(row)):
                row[index] = (clean[index] + noise_rms * added[index]) * scale
            continue
        step = steps[beam]
        per_step = 1 / step if step > 0 else 0.0
        for index in range(len(row)):
            code = np.floor((clean[index] + noise_rms * added[index]) * per_step)
            row[index] = (min(max(code, -top), top - 1) + 0.5) * (step * scale)
