"""The compiled pass through both amplifiers, against NumPy, and what single precision costs."""

import numpy as np
import pytest

from butlerkit.link.compression import Weights, compressed
from butlerkit.link.front_end import RfFrontEnd
from butlerkit.link.settings import Receiver
from butlerkit.link.simulation import estimate_symbols, simulate
from butlerkit.link.slicer import make_slicer

CHAIN = RfFrontEnd(2e9, 32, 15, 6, 11, lna_p1db_dbm=-15, backend_p1db_dbm=-15)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex128, 1e-12), (np.complex64, 1e-4)])
@pytest.mark.parametrize(
    ("count", "beams", "size", "slots", "is_dispersive"),
    [
        (1, 4, 4, 192, False),
        (2, 1, 1, 7, True),
        (7, 3, 4, 193, True),
        (8, 2, 6, 400, False),
        (30, 3, 3, 40, True),
    ],
)
def test_the_kernel_gives_what_numpy_gives(
    count, beams, size, slots, is_dispersive, dtype, tolerance
):
    rng, blocks = np.random.default_rng(count), 3

    def normal(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j]

    def through(matrices, samples):
        return (matrices @ samples.reshape(count, blocks, size, slots)).reshape(count, -1, slots)

    def in_time(bins, saturation):
        x = np.fft.ifft(np.fft.ifftshift(bins, axes=0), axis=0, norm="ortho")
        return x / np.sqrt(1 + abs(x) ** 2 / saturation)

    batch = (count, blocks) if is_dispersive else (blocks,)
    weights = Weights(*(normal(*batch, outs, size) / size for outs in (size, size, beams, beams)))
    weights.fresh[:] *= np.eye(size)
    drawn = normal(blocks * size, count, 3, slots)
    jammers, jamming = normal(count, blocks * size, 2), normal(count, 2, slots)
    signal, w, more = drawn.transpose(2, 1, 0, 3)
    noise = 0.3 * (through(weights.known, w) + through(weights.fresh, more))
    amplified = in_time(signal + jammers @ jamming + noise, 20)
    amplified = np.fft.fftshift(np.fft.fft(amplified, axis=0, norm="ortho"), axes=0)
    sliced = through(weights.matrix, amplified - noise) + 0.3 * through(weights.colouring, w)
    found = compressed(drawn.astype(dtype), jammers, jamming, weights, 0.3, (20, 9))
    assert found.dtype == dtype
    np.testing.assert_allclose(found, in_time(sliced, 9), rtol=0, atol=tolerance)


@pytest.mark.parametrize(("jammer_db", "snr_db"), [(25, 30), (45, 20), (50, 25), (60, 10)])
def test_single_precision_hardly_moves_any_users_error(
    request, make_frame, dft_slicer, roughen, jammer_db, snr_db
):
    slicer = make_slicer(roughen(dft_slicer(256).transmission), CHAIN.alpha)
    frame, receivers = make_frame(256, 32, jammer_db=jammer_db), [Receiver(adc_bits=6)]
    assert estimate_symbols(frame, slicer, snr_db, receivers[0], CHAIN).dtype == np.complex64
    receivers += [Receiver("chops", 6), Receiver(adc_bits=np.inf)]
    single = simulate(frame, slicer, [snr_db], receivers, CHAIN).evm
    request.getfixturevalue("in_double_precision")
    double = simulate(frame, slicer, [snr_db], receivers, CHAIN).evm
    assert (single != double).all()
    np.testing.assert_allclose(single, double, rtol=2e-3)


@pytest.mark.parametrize(("jammer_db", "snr_db", "gain"), [(70, 30, 1), (0, 80, 1), (25, 20, 1e-4)])
def test_a_wide_range_of_levels_stays_in_double_precision(
    request, make_frame, dft_slicer, jammer_db, snr_db, gain
):
    slicer = make_slicer(gain * dft_slicer().transmission, 1.0)
    point = make_frame(jammer_db=jammer_db), slicer, snr_db, Receiver(adc_bits=8), CHAIN
    found = estimate_symbols(*point)
    request.getfixturevalue("in_double_precision")
    np.testing.assert_array_equal(found, estimate_symbols(*point))
