"""The OFDM link, against a literal one in the time domain, and its channels."""

import math

import numpy as np
import pytest
from scipy.io import savemat
from scipy.linalg import block_diag
from scipy.signal import fftconvolve

from butlerkit import InputError
from butlerkit.io.channels import read_band
from butlerkit.link import channels
from butlerkit.link.channels import ClusterModel, Drop
from butlerkit.link.detectors import DETECTORS
from butlerkit.link.frame import draw_frames
from butlerkit.link.front_end import RfFrontEnd
from butlerkit.link.settings import Receiver, Scenario
from butlerkit.link.simulation import estimate_symbols, simulate
from butlerkit.link.slicer import make_slicer

ANTENNAS, USERS, PREFIX = 16, 4, 3


def complex_normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def convolve(taps, stream):
    """taps[delay, out, in] on stream[in, time]."""
    return fftconvolve(taps.transpose(1, 2, 0), stream[None], axes=-1).sum(axis=1)[
        :, : stream.shape[1]
    ]


class TimeDomain:
    """A channel of three taps and a slicer of two, which the prefix just covers."""

    def __init__(self, subcarriers, blocks, alpha, jammer_db):
        rng = np.random.default_rng(subcarriers)
        offsets = np.arange(subcarriers) - subcarriers // 2
        self.waves = np.exp(2j * np.pi * np.outer(np.arange(subcarriers), offsets) / subcarriers)
        taps = complex_normal(rng, 3, ANTENNAS, USERS + 1) * rng.uniform(1, 9, USERS + 1)
        self.slicer_taps = np.array([0.7 * blocks, 0.06 * complex_normal(rng, *blocks.shape)])
        responses = np.tensordot(self.waves[:3].conj().T, taps, 1)
        drops = [Drop(each[:, :-1], each[:, -1:]) for each in responses]
        scenario = Scenario(jammer_db=jammer_db, jammer_slots=6, data_symbols=10)
        self.frames = draw_frames(drops, scenario, rng)
        self.slicer = make_slicer(np.tensordot(self.waves[:2].conj().T, self.slicer_taps, 1), alpha)
        # Power control is one gain for each terminal, whatever the subcarrier.
        gains = np.append(self.frames[0].channel[0], self.frames[0].jammers[0]) / responses[0, 0]
        self.taps = taps * gains

    def modulate(self, symbols):
        """From [subcarrier, row, slot] to a stream [row, time] with cyclic prefixes."""
        samples = np.einsum("nk,krs->rsn", self.waves, symbols) / math.sqrt(len(symbols))
        return np.concatenate([samples[..., -PREFIX:], samples], axis=-1).reshape(len(samples), -1)

    def demodulate(self, samples):
        samples = samples.reshape(len(samples), -1, len(self.waves))
        return np.einsum("nk,rsn->krs", self.waves.conj(), samples) / math.sqrt(len(self.waves))

    def estimates(self, literal, snr_db, receiver, saturation=(math.inf, math.inf), jammer_gain=1):
        frames, quantiser, count = self.frames, receiver.quantiser, len(self.frames)
        silence, n0 = np.zeros((USERS, 6)), USERS / 10 ** (snr_db / 10)
        sent = [
            np.vstack([np.hstack([silence, f.pilots, f.symbols]), jammer_gain * f.jamming])
            for f in frames
        ]
        colouring = [block_diag(*blocks) for blocks in self.slicer.noise_colouring]
        noise = [math.sqrt(n0) * q @ f.noise for q, f in zip(colouring, frames, strict=True)]
        y = convolve(self.taps, self.modulate(np.array(sent)))
        y = y / np.sqrt(1 + abs(y) ** 2 / saturation[0])
        y = convolve(np.array([block_diag(*tap) for tap in self.slicer_taps]), y)
        y = y + self.modulate(np.array(noise))
        y = y / np.sqrt(1 + abs(y) ** 2 / saturation[1])
        y = y.reshape(ANTENNAS, -1, PREFIX + count)[..., PREFIX:].reshape(ANTENNAS, -1)
        blocks = [b.copy() for b in np.split(y, [6 * count, (6 + USERS) * count], axis=1)]
        gains = [literal.literal_gains(blocks[place]) for place in (0, 1, 1)]
        received = [
            self.demodulate(literal.literal_convert(block, gain, quantiser))
            for block, gain in zip(blocks, gains, strict=True)
        ]
        found = []
        for k, (silent, pilot, data) in enumerate(zip(*received, strict=True)):
            jammer = silent / math.sqrt(6)
            if receiver.detector not in ("snips", "chops"):
                jammer = block_diag(*self.slicer.transmission[k]) @ frames[k].jammers
                jammer = jammer * jammer_gain * (receiver.detector != "unmitigated")
            interference = jammer @ jammer.conj().T
            if receiver.detector in ("chops", "pos"):
                projection = np.eye(ANTENNAS) - interference / np.trace(interference)
                pilot, data, interference = projection @ pilot, projection @ data, 0
            channel = pilot @ frames[k].pilots.conj().T / USERS
            variance = n0 * np.diag(colouring[k] @ colouring[k].conj().T).real
            variance += 2 * quantiser.distortion / quantiser.gain**2 / gains[1][:, 0] ** 2
            covariance = channel @ channel.conj().T + interference + np.diag(variance)
            found.append(channel.conj().T @ np.linalg.solve(covariance, data) / quantiser.gain)
        return np.hstack(found)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize(("subcarriers", "bits"), [(8, 4), (5, 7), (6, math.inf)])
def test_a_frame_is_that_of_a_tapped_channel_behind_a_cyclic_prefix(
    literal, dft_slicer, detector, subcarriers, bits
):
    link = TimeDomain(subcarriers, dft_slicer(ANTENNAS, 4).transmission, 0.6, 15)
    receiver = Receiver(detector, bits)
    fast = estimate_symbols(link.frames, link.slicer, 22, receiver)
    tolerance = 2e-3 if fast.dtype == np.complex64 else 1e-7
    np.testing.assert_allclose(fast, link.estimates(literal, 22, receiver), atol=tolerance)


@pytest.mark.parametrize("detector", ["snips", "pos"])
def test_both_amplifiers_compress_the_time_samples(literal, dft_slicer, detector):
    """At an SNR of 100 dB it does not matter which part of the noise passes the LNAs."""
    chain = RfFrontEnd(1e9, USERS, 10, 3, 6, lna_p1db_dbm=36, backend_p1db_dbm=44, jammer_dbm=28)
    link = TimeDomain(8, dft_slicer(ANTENNAS, 4).transmission, chain.alpha, 0)
    receiver, user_dbm = Receiver(detector, 5), chain.user_dbm(100)
    saturation = [10 ** ((dbm - user_dbm) / 10) / (10**0.1 - 1) for dbm in (36, 44 - 10)]
    gain = 10 ** ((28 - user_dbm) / 20)
    fast = estimate_symbols(link.frames, link.slicer, 100, receiver, chain)
    expected = link.estimates(literal, 100, receiver, saturation, gain)
    np.testing.assert_allclose(fast, expected, atol=2e-3)
    for linear in ((math.inf, saturation[1]), (saturation[0], math.inf)):
        assert abs(fast - link.estimates(literal, 100, receiver, linear, gain)).max() > 0.05


def test_a_user_is_served_by_its_error_over_all_subcarriers(literal, dft_slicer):
    link, receiver = TimeDomain(8, dft_slicer(ANTENNAS, 4).transmission, 0, 5), Receiver("snips", 6)
    sent = np.hstack([frame.symbols for frame in link.frames])
    shares = []
    for snr_db in (20, 22, 24):
        scores = simulate(link.frames, link.slicer, [snr_db], [receiver])
        errors, energies = (
            abs(link.estimates(literal, snr_db, receiver) - sent) ** 2,
            abs(sent) ** 2,
        )
        shares.append(np.mean(np.sqrt(errors.sum(axis=1) / energies.sum(axis=1)) < 0.125))
        assert scores.served.item() == shares[-1]
        errors, energies = (part.reshape(USERS, 8, -1).sum(axis=-1) for part in (errors, energies))
        medians = np.median(np.sqrt(errors / energies), axis=0)
        np.testing.assert_allclose(scores.rmsse.ravel(), medians, atol=1e-4)
    assert len(set(shares)) > 1


def test_powers_are_set_over_the_band_and_pilots_do_not_add_up_to_a_peak(dft_slicer):
    frames = TimeDomain(64, dft_slicer(ANTENNAS, 4).transmission, 0, 15).frames
    users = np.mean([abs(frame.channel) ** 2 for frame in frames], axis=1)
    assert users.mean() == pytest.approx(1)
    assert np.ptp(10 * np.log10(users.mean(axis=0))) == pytest.approx(6)
    assert np.ptp(users.mean(axis=1)) > 0.1
    assert np.mean([abs(frame.jammers) ** 2 for frame in frames]) == pytest.approx(10**1.5)
    in_time = np.fft.ifft([frame.pilots for frame in frames], axis=0, norm="ortho")
    assert (abs(in_time) ** 2).max() < 10  # equal pilots would reach 64


@pytest.mark.parametrize("kind", ["los", "nlos"])
def test_the_carriers_channel_is_the_flat_one_and_the_rays_stay(kind):
    def draw(*offsets_hz):
        model = ClusterModel(kind, 16, 4, 60e9, 60e9, offsets_hz=offsets_hz)
        return [drop.users for drop in model.draw_band(np.random.default_rng(3))]

    low, middle, _ = draw(-1e9, 0.0, 1e9)
    assert (middle == draw(0.0)[0]).all()
    assert (low == draw(-1e9, -5e8, 0.0, 5e8)[0]).all()
    assert not np.allclose(abs(low), abs(middle), rtol=0.05)


@pytest.mark.parametrize(
    ("kind", "mean", "sigma", "scaling", "within_s"),
    [("los", -7.646, 0.244, 4.48, 16e-9), ("nlos", -7.202, 0.278, 2.06, 23.5e-9)],
)
def test_the_delays_follow_the_table(kind, mean, sigma, scaling, within_s):
    rng, environment = np.random.default_rng(0), channels._ENVIRONMENTS[kind]
    _, power, normalised_delay = channels._draw_rays(environment, 4000, 60e9, rng)
    assert normalised_delay.mean() == pytest.approx(scaling, rel=0.04)
    # Cluster powers fall as exp(−τ·(r − 1)/(r·DS)), apart from their shadowing.
    nepers = np.log(power[:, 1] / power[:, -1])
    slope = np.polyfit(normalised_delay[:, 0] - normalised_delay[:, -1], nepers, 1)[0]
    assert slope == pytest.approx(-(scaling - 1) / scaling, abs=0.02)
    delays_s = channels._draw_delays(environment, power, normalised_delay, 60e9, rng)
    middle_s = np.average(delays_s, axis=1, weights=power, keepdims=True)
    spread = np.log10(np.average((delays_s - middle_s) ** 2, axis=1, weights=power)) / 2
    assert (spread.mean(), spread.std()) == pytest.approx((mean, sigma), abs=0.015)
    assert delays_s[:, 0].max() == 0
    # Against a late cluster's own delay, its rays keep the table's spread.
    late = np.full_like(normalised_delay, 1e4)
    rays_s = channels._draw_delays(environment, power, late, 60e9, rng)[:, 1 : 1 + environment.rays]
    within = np.log10(rays_s.std(axis=1, ddof=1) / rays_s.mean(axis=1) * 1e4).mean()
    exponential = np.log10(rng.exponential(within_s, rays_s.shape).std(axis=1, ddof=1)).mean()
    assert within + mean == pytest.approx(exponential, abs=0.015)


@pytest.mark.parametrize(("kind", "median_ns"), [("los", 23), ("nlos", 63)])
def test_the_channels_have_the_delay_spread_of_mmmagic(kind, median_ns):
    """The spread is taken from the frequency response: its slope's variance over the antennas."""
    model = channels.ClusterModel(kind, 256, 30, 60e9, 60e9, offsets_hz=(0.0, 1e3))
    rng, spreads_ns = np.random.default_rng(0), []
    for _ in range(20):
        low, high = (drop.users for drop in model.draw_band(rng))
        alike = abs((low.conj() * high).sum(0)) ** 2 / (abs(low) ** 2).sum(0)
        spreads_ns += [*np.sqrt(1 - alike / (abs(high) ** 2).sum(0)) / (2 * np.pi * 1e3) * 1e9]
    assert np.median(spreads_ns) == pytest.approx(median_ns, rel=0.15)


H = complex_normal(np.random.default_rng(0), 2, 4, 8, 3)
J = complex_normal(np.random.default_rng(1), 2, 4, 8)
GRID_HZ = 59e9 + 5e8 * np.arange(4)


def read(tmp_path, suffix=".npz", antennas=8, users=3, **arrays):
    path, arrays = tmp_path / f"c{suffix}", {"H": H, "J": J, "frequency_hz": GRID_HZ} | arrays
    arrays = {name: value for name, value in arrays.items() if value is not None}
    np.savez(path, **arrays) if suffix == ".npz" else savemat(path, arrays)
    return read_band(path, antennas=antennas, users=users)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (2, 3, 1, 0), (0, 3, 2, 1)])
@pytest.mark.parametrize(("drops", "users"), [(2, 3), (1, 3), (2, 1)])
def test_a_wideband_file_reads_in_any_order(tmp_path, suffix, order, drops, users):
    h, j = H[:drops, ..., :users], J[:drops]
    saved = {"H": h.transpose(order).squeeze(), "J": j[..., None].transpose(order).squeeze()}
    found = read(tmp_path, suffix, users=users, **saved)
    for own, expected in zip(found, (h, j[..., None], GRID_HZ, []), strict=True):
        np.testing.assert_array_equal(own, expected)


def test_a_wideband_file_holds_several_jammers(tmp_path):
    several = J[..., None] * np.arange(1, 6)
    np.testing.assert_array_equal(read(tmp_path, J=several)[1], several)
    found = read(tmp_path, ".mat", H=H.transpose(2, 3, 1, 0), J=several.transpose(2, 3, 1, 0))
    np.testing.assert_array_equal(found[1], several)


def test_equal_counts_are_read_in_the_usual_layouts(tmp_path):
    h, j = np.tile(H, (2, 1, 1, 1)) * np.arange(1, 5).reshape(4, 1, 1, 1), np.tile(J, (2, 1, 1))
    np.testing.assert_array_equal(read(tmp_path, H=h, J=j)[0], h)
    found = read(tmp_path, H=h.transpose(2, 3, 1, 0), J=j.T)
    np.testing.assert_array_equal(found[0], h)
    np.testing.assert_array_equal(found[1], j[..., None])


@pytest.mark.parametrize(("given", "notes"), [(60e9, 0), ("60 GHz", 0), (GRID_HZ, 1)])
def test_a_flat_file_stays_flat_beside_a_frequency(tmp_path, given, notes):
    found = read(tmp_path, H=H[:, 0], J=J[:, 0], frequency_hz=given)
    assert (found[0].shape, found[2], len(found[3])) == ((2, 1, 8, 3), None, notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequency_hz": None}, "needs the vector frequency_hz"),
        ({"frequency_hz": GRID_HZ[:3]}, "frequency_hz has 3 entries"),
        ({"frequency_hz": GRID_HZ[[0, 1, 1, 2]]}, "each once"),
        ({"frequency_hz": GRID_HZ * [1, 1, np.nan, 1]}, "finite"),
        ({"users": 2}, "link.users is 2"),
        ({"J": J[:, 0]}, "J the same without users"),
        ({"H": H[:0], "J": J[:0]}, "shape"),
        ({"H": H * np.array([1, 1, 0, 1])[:, None, None]}, "user 1 on subcarrier 3 in drop 1"),
        ({"J": J * np.array([1, np.nan])[:, None, None]}, "first in drop 2"),
        ({"H": np.ones((4,) * 4), "J": np.ones((4,) * 3), "antennas": 4, "users": 4}, "told apart"),
    ],
)
def test_a_faulty_wideband_file_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **change)
