import decimal
import math

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import erfc

from butlerkit.link.detectors import DETECTORS
from butlerkit.link.receiver import detect, observe
from butlerkit.link.settings import Receiver
from butlerkit.link.simulation import estimate_symbols, simulate, slice_frames
from butlerkit.link.slicer import make_slicer
from butlerkit.link.stages import receive

ALL_RECEIVERS = [Receiver(name, bits) for name in DETECTORS for bits in (4, math.inf)]


def literal_estimates(literal, frame, slicer, snr_db, receiver):
    signal_path, noise_path = block_diag(*slicer.transmission), block_diag(*slicer.noise_colouring)
    n0 = frame.noise_power(snr_db)
    sliced = signal_path @ frame.signal + n0**0.5 * noise_path @ frame.noise
    variance = n0 * np.diag(noise_path @ noise_path.conj().T).real
    return literal.literal_receiver(sliced, frame, variance, signal_path @ frame.jammers, receiver)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("jammer_db", [-math.inf, 25, 60])
@pytest.mark.parametrize(("antennas", "users", "size"), [(64, 16, 8), (18, 5, 3)])
def test_estimates_match_the_literal_equations(
    literal, make_frame, dft_slicer, roughen, detector, jammer_db, antennas, users, size
):
    frame = make_frame(antennas, users, jammer_db=jammer_db)
    slicer = make_slicer(roughen(dft_slicer(antennas, size).transmission), 0.7)
    for bits in (1, 4, 8, math.inf):
        for snr_db in (-30, 10, 30):
            receiver = Receiver(detector, bits)
            fast = estimate_symbols(frame, slicer, snr_db, receiver)
            expected = literal_estimates(literal, frame, slicer, snr_db, receiver)
            tolerance = 1e-3 if fast.dtype == np.complex64 else 1e-5
            assert np.linalg.norm(fast - expected) < tolerance * np.linalg.norm(frame.symbols)
            staged = receive(frame, slicer, snr_db, receiver)
            assert np.linalg.norm(staged - expected) < 1e-5 * np.linalg.norm(frame.symbols)


@pytest.mark.parametrize(("bits", "jammer_db"), [(4, 25), (math.inf, 60)])
def test_scores_match_at_the_papers_size(literal, make_frame, dft_slicer, bits, jammer_db):
    frame, slicer = make_frame(256, 32, jammer_db=jammer_db), dft_slicer(256)
    receiver, snr_db = Receiver("snips", bits), [5, 15, 25]
    fast = simulate(frame, slicer, snr_db, [receiver])
    for tuned in (False, True):
        dense = block_diag(*slicer.transmission)
        served, ber = literal.literal_sweep(frame, dense, snr_db, receiver, tuned=tuned)
        np.testing.assert_array_equal(fast.served[0], served)
        np.testing.assert_allclose(fast.ber[0], ber, atol=2e-4)
    assert ber[0] > 0.05
    assert served[-1] > 0.3


def exact_estimates(seen, projects):
    """The dense equations in 70-digit arithmetic, with a + jb written as [[a, −b], [b, a]]."""
    exact = np.vectorize(decimal.Decimal, otypes=[object])
    channel, jammer, data = (
        exact(np.block([[part.real, -part.imag], [part.imag, part.real]]))
        for part in (seen.channel, seen.jammer, seen.data)
    )
    with decimal.localcontext(prec=70):
        covariance = jammer @ jammer.T
        if projects:
            projection = exact(np.eye(len(jammer)))
            if np.trace(covariance):
                projection -= covariance / (np.trace(covariance) / 2)
            channel, data, covariance = projection @ channel, projection @ data, 0
        covariance += channel @ channel.T + np.diag(exact(np.tile(seen.weight, 2)) ** -2)
        system = np.hstack([covariance, data])
        for index in range(len(system)):
            pivot = system[index] / system[index, index]
            system -= np.outer(system[:, index], pivot)
            system[index] = pivot
        solved = (channel.T @ system[:, len(system) :]).astype(float)
    real, imaginary = np.split(solved[:, : seen.data.shape[1]], 2)
    return real + 1j * imaginary


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize(
    ("jammer_db", "snr_db", "bits"),
    [
        (100, 100, math.inf),
        (100, -100, math.inf),
        (100, 30, 16),
        (60, 30, math.inf),
        (40, 25, math.inf),
        (-math.inf, 100, math.inf),
        (-math.inf, 100, 2),
    ],
)
def test_extremes_match_exact_arithmetic(make_frame, dft_slicer, detector, jammer_db, snr_db, bits):
    """Here a dense inverse in double precision is no reference: it loses every digit."""
    frame = make_frame(12, 3, jammer_db=jammer_db, jammer_slots=2, data_symbols=4)
    blocks = dft_slicer(12, 4).transmission.copy()
    blocks[0, 0] = 0
    slicer, receiver = make_slicer(blocks), Receiver(detector, bits)
    (seen,) = observe(slice_frames(frame, slicer)(snr_db), receiver, allow_single=False)
    expected = exact_estimates(seen, receiver.method.projects) / receiver.quantiser.gain
    fast = estimate_symbols(frame, slicer, snr_db, receiver)
    np.testing.assert_allclose(fast, expected, atol=1e-4 if fast.dtype == np.complex64 else 1e-6)


@pytest.mark.parametrize("receiver", ALL_RECEIVERS, ids=str)
@pytest.mark.parametrize("beams", [8, 5])
def test_the_fast_path_gives_what_the_stages_give(make_frame, dft_slicer, roughen, receiver, beams):
    frame, blocks = make_frame(jammer_db=50), roughen(dft_slicer().transmission)[:, :beams]
    blocks[0], blocks[1, 3] = 0, 0
    for alpha in (0, 0.7):
        slicer = make_slicer(blocks, alpha)
        (seen,) = observe(slice_frames(frame, slicer)(20), receiver, allow_single=False)
        fast = detect(seen, receiver)
        np.testing.assert_allclose(fast, receive(frame, slicer, 20, receiver), atol=1e-7)


def test_single_precision_is_chosen_only_for_mild_points(make_frame, dft_slicer):
    frame, slicer = make_frame(256, 32), dft_slicer(256)
    assert estimate_symbols(frame, slicer, 30, Receiver()).dtype == np.complex64
    unquantised = Receiver(adc_bits=math.inf)
    assert estimate_symbols(frame, slicer, 30, unquantised).dtype == np.complex128


def test_one_user_without_a_jammer_has_the_textbook_ber(make_frame, dft_slicer):
    """QPSK behind a matched filter that was learnt from one noisy pilot."""
    antennas, snr = 64, 0.35
    slicer, receiver = dft_slicer(), Receiver("unmitigated", math.inf)
    frame = make_frame(antennas, 1, modulation="qpsk", jammer_db=-math.inf, data_symbols=20_000)
    learnt = frame.channel[:, 0] + frame.noise[:, 32] / snr**0.5
    points = np.vdot(learnt, frame.channel[:, 0]) / np.linalg.norm(learnt) * (1 + 1j) / 2**0.5
    expected = np.mean(erfc(np.array([points.real, points.imag]) * snr**0.5) / 2)
    snr_db = 10 * math.log10(snr)
    ber = simulate(frame, slicer, [snr_db], [receiver]).ber.item()
    assert ber == pytest.approx(expected, abs=4 * (expected / 40_000) ** 0.5)
    assert expected > 2e-3


def test_a_point_does_not_depend_on_its_company(make_frame, dft_slicer):
    frame, slicer, snr_db = make_frame(), dft_slicer(), [60, 0, 14]
    together = simulate(frame, slicer, snr_db, ALL_RECEIVERS)
    for row, column in np.ndindex(together.ber.shape):
        alone = simulate(frame, slicer, [snr_db[column]], [ALL_RECEIVERS[row]])
        assert alone.ber.item() == together.ber[row, column]
        assert alone.served.item() == together.served[row, column]


def test_without_a_jammer_the_genies_have_nothing_to_do(make_frame, dft_slicer):
    frame, slicer = make_frame(jammer_db=-math.inf), dft_slicer()
    plain, pos, ian = (
        estimate_symbols(frame, slicer, 20, Receiver(name))
        for name in ("unmitigated", "pos", "ian")
    )
    np.testing.assert_allclose(pos, plain, atol=1e-4)
    np.testing.assert_allclose(ian, plain, atol=1e-4)


@pytest.mark.parametrize("alpha", [0, 1])
def test_failed_parts_degrade_the_link_without_breaking_it(make_frame, dft_slicer, alpha):
    frame, blocks = make_frame(jammer_db=0), dft_slicer().transmission.copy()
    blocks[0], blocks[1, 3], blocks[2, :, 5] = 0, 0, 0
    scores = simulate(frame, make_slicer(blocks, alpha), [30], ALL_RECEIVERS[:8])
    assert scores.served.min() > 0.7
    dead = simulate(frame, make_slicer(0 * blocks, alpha), [30], ALL_RECEIVERS)
    assert not dead.served.any()
    np.testing.assert_allclose(dead.ber, 0.5, atol=0.04)
