import numpy as np
import pytest

from butlerkit.link.ofdm import empty_samples, fft_bins, to_bins, to_time


@pytest.mark.parametrize("count", [1, 2, 3, 4, 8, 12, 16, 32, 64])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex128, 1e-13), (np.complex64, 1e-5)])
def test_the_transforms_are_the_unitary_dft(count, dtype, tolerance):
    given = np.random.default_rng(count).normal(size=(count, 7, 2 * 43)).view(complex)
    samples = empty_samples(*given.shape, dtype)
    samples[:] = given
    bins = to_bins(samples)
    expected = np.fft.fftshift(np.fft.fft(given, axis=0, norm="ortho"), axes=0)
    np.testing.assert_allclose(bins[fft_bins(count)], expected, rtol=0, atol=tolerance)
    np.testing.assert_allclose(to_time(bins), given, rtol=0, atol=tolerance)
