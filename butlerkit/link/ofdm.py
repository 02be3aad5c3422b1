"""Between subcarriers and time samples, along the first axis of [sample, row, slot]."""

import numpy as np
import scipy  # it loads `fft` on first use, which a flat link never waits for

from butlerkit._arrays import Complex

# Samples a power of two apart evict each other from the cache, which doubles an FFT's time.
_PADDING = 24


def empty_samples(count: int, rows: int, slots: int, dtype: type = np.complex128) -> Complex:
    """Each sample's block is contiguous."""
    padded: Complex = np.empty((count, rows * slots + _PADDING), dtype)
    return padded[:, : rows * slots].reshape(count, rows, slots)


def fft_bins(subcarriers: int) -> list[int]:
    """Where the FFT has each subcarrier, from the lowest up. The carrier is at bin 0."""
    return [(k - subcarriers // 2) % subcarriers for k in range(subcarriers)]


def to_time(bins: Complex) -> Complex:
    """The unitary inverse FFT, in place."""
    if len(bins) == 1:
        return bins
    samples: Complex = scipy.fft.ifft(bins, axis=0, norm="ortho", overwrite_x=True)
    return samples


def to_bins(samples: Complex) -> Complex:
    """The unitary FFT, in place."""
    if len(samples) == 1:
        return samples
    bins: Complex = scipy.fft.fft(samples, axis=0, norm="ortho", overwrite_x=True)
    return bins
