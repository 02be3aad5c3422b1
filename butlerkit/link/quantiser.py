"""The MSE-optimal mid-rise quantiser, and its Bussgang decomposition."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from butlerkit._checks import checked_number, checked_whole

MAX_BITS = 16


def checked_bits(value: Any) -> float:
    if checked_number(value, 1, math.inf, infinite=True) == math.inf:
        return math.inf
    return checked_whole(value, 1, MAX_BITS)


@dataclass(frozen=True)
class Quantiser:
    """A quantiser for a unit Gaussian x, with Q(x) = gain·x + d and E[d²] = distortion."""

    levels: float  # 2^bits; inf for no quantisation
    step: float  # the paper's Δ
    gain: float  # γ
    distortion: float  # D

    @property
    def relative_distortion(self) -> float:
        """2·D/γ², the distortion's power over that of one real part of the input."""
        return 2 * self.distortion / self.gain**2


@cache
def optimal_quantiser(bits: float) -> Quantiser:
    """Return the uniform quantiser with the least mean-square error on a unit Gaussian."""
    if math.isinf(bits):
        return Quantiser(math.inf, 0.0, 1.0, 0.0)
    levels = 2 ** int(bits)
    # The error's derivative by the step is proportional to E[Q²] − E[Q·x]. At every resolution
    # it changes sign once while the full scale grows from 1 to 8 standard deviations.
    low, high = 2 / levels, 16 / levels
    for _ in range(52):
        step = (low + high) / 2
        gain, power = _gaussian_moments(step, levels)
        low, high = (low, step) if power > gain else (step, high)
    return Quantiser(float(levels), step, gain, power - gain**2)


def _gaussian_moments(step: float, levels: int) -> tuple[float, float]:
    """Return E[Q(x)·x] and E[Q(x)²], summed over the jumps of Q at its thresholds."""
    index = np.arange(1, levels // 2)
    scaled = index * step / math.sqrt(2)
    both_tails = np.array([math.erfc(threshold) for threshold in scaled.tolist()])
    gain = step * (1 + 2 * np.sum(np.exp(-(scaled**2)))) / math.sqrt(2 * math.pi)
    return float(gain), float(step**2 * (0.25 + 2 * np.sum(index * both_tails)))
