"""Time the link against the paper's equations written literally. Run: python benchmarks/link.py

Both sides start from the same drawn frame and end with the share served and the BER at seven
SNRs, so both pay for slicing, gain control, conversion, estimation, detection and scoring.
Neither pays for drawing the channel and the frame, or for building the slicer; those are timed
apart. The tests use the literal receiver in this file as their reference.
"""

import math
import time

import numpy as np
from scipy.linalg import block_diag

from butlerkit import trade
from butlerkit.execution.workers import one_blas_thread
from butlerkit.link.channels import ClusterModel
from butlerkit.link.frame import draw_frame
from butlerkit.link.settings import MODULATIONS, Receiver, Scenario
from butlerkit.link.simulation import simulate
from butlerkit.link.slicer import ideal_slicer, make_slicer, transform, uniform_rotations

ANTENNAS, USERS, SIZE = 256, 32, 8
SNR_DB = (0, 5, 10, 15, 20, 25, 30)


def literal_gains(block):
    return np.sqrt(2 * block.shape[1] / np.sum(np.abs(block) ** 2, axis=1))[:, None]


def literal_convert(block, gains, quantiser):
    if math.isinf(quantiser.levels):
        return block
    step, levels = quantiser.step, quantiser.levels
    x = (gains * block).view(float)
    top = step / 2 * (levels - 1)
    return np.clip(step * np.floor(x / step) + step / 2, -top, top).view(complex) / gains


def by_inverse(channel, covariance):
    return channel.conj().T @ np.linalg.inv(covariance)


def by_solve(channel, covariance):
    return np.linalg.solve(covariance, channel).conj().T


def literal_receiver(sliced, frame, noise_variance, true_jammer, receiver, equalise=by_inverse):
    """Symbol estimates from ŷ [beams, slots], with dense beams × beams algebra."""
    quantiser = receiver.quantiser
    silent, users = frame.scenario.jammer_slots, len(frame.pilots)
    y_jammer, y_pilot, y_data = np.split(sliced, [silent, silent + users], axis=1)
    gains = literal_gains(y_pilot)
    r_pilot = literal_convert(y_pilot, gains, quantiser)
    r_data = literal_convert(y_data, gains, quantiser)
    if receiver.detector in ("snips", "chops"):
        r_jammer = literal_convert(y_jammer, literal_gains(y_jammer), quantiser)
        interference = r_jammer @ (r_jammer.conj().T / silent)
    else:
        interference = true_jammer @ true_jammer.conj().T
    if receiver.detector in ("chops", "pos") and interference.any():
        projection = np.eye(len(sliced)) - interference / np.trace(interference)
        r_pilot, r_data = projection @ r_pilot, projection @ r_data
    channel = r_pilot @ frame.pilots.conj().T / users
    covariance = channel @ channel.conj().T
    if receiver.detector in ("snips", "ian"):
        covariance += interference
    distortion = 2 * quantiser.distortion / quantiser.gain**2 / gains[:, 0] ** 2
    covariance[np.diag_indices(len(sliced))] += noise_variance + distortion
    return equalise(channel, covariance) / quantiser.gain @ r_data


def literal_scores(frame, estimates):
    """The share served and the BER, by hard decisions and a comparison of Gray labels."""
    error = np.linalg.norm(estimates - frame.symbols, axis=1)
    served = np.mean(error / np.linalg.norm(frame.symbols, axis=1) < frame.scenario.rmsse_limit)
    modulation = MODULATIONS[frame.scenario.modulation]
    top = 2**modulation.bits_per_axis - 1

    def labels(symbols):
        level = np.clip(np.rint(symbols.view(float) / modulation.spacing + top / 2), 0, top)
        return level.astype(int) ^ (level.astype(int) >> 1)

    wrong = np.bitwise_count(labels(estimates) ^ labels(frame.symbols))
    return served, wrong.mean() / modulation.bits_per_axis


def literal_sweep(frame, slicer_matrix, snr_db, receiver, *, tuned=False):
    """[served, BER] at each SNR. `tuned` slices once for all SNRs and solves without inverting."""
    true_jammer = slicer_matrix @ frame.jammers
    if tuned:
        signal, noise = slicer_matrix @ frame.signal, slicer_matrix @ frame.noise
    scores = []
    for point_db in snr_db:
        n0 = np.linalg.norm(frame.channel) ** 2 / len(frame.channel) / 10 ** (point_db / 10)
        if tuned:
            sliced = signal + math.sqrt(n0) * noise
        else:
            sliced = slicer_matrix @ (frame.signal + math.sqrt(n0) * frame.noise)
        equalise = by_solve if tuned else by_inverse
        estimates = literal_receiver(sliced, frame, n0, true_jammer, receiver, equalise)
        scores.append(literal_scores(frame, estimates))
    return np.array(scores).T


def fastest_ms(jobs, rounds, repeats=3):
    """Each job's shortest time. The jobs take turns, so that a busy spell hits them all."""
    best = dict.fromkeys(jobs, math.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            for _ in range(repeats):
                start = time.process_time()
                job()
                best[name] = min(best[name], 1e3 * (time.process_time() - start))
    return best


def measure(rounds: int = 10) -> dict:
    """Milliseconds on one core: per frame and SNR for the three receivers, else per call."""
    rng = np.random.default_rng(0)
    model = ClusterModel("los", ANTENNAS, USERS, 60e9, 60e9)
    drop, scenario, receiver = model.draw(rng), Scenario(), Receiver("snips", 4)
    frame = draw_frame(drop, scenario, rng)
    slicer = ideal_slicer(transform("dft", SIZE), uniform_rotations(ANTENNAS, SIZE))
    dense = block_diag(*slicer.transmission)
    hardware = slicer.transmission * rng.normal(0.7, 0.05, slicer.transmission.shape)
    jobs = {
        "fast": lambda: simulate(frame, slicer, SNR_DB, [receiver]),
        "literal": lambda: literal_sweep(frame, dense, SNR_DB, receiver),
        "tuned_dense": lambda: literal_sweep(frame, dense, SNR_DB, receiver, tuned=True),
        "draw_channel": lambda: model.draw(rng),
        "draw_frame": lambda: draw_frame(drop, scenario, rng),
        "make_slicer": lambda: make_slicer(hardware, 0.5),
    }
    with one_blas_thread:
        fast, (served, ber) = jobs["fast"](), jobs["literal"]()
        times = fastest_ms(jobs, rounds)
    for name in ("fast", "literal", "tuned_dense"):
        times[name] /= len(SNR_DB)
    return {f"{name}_ms": value for name, value in times.items()} | {
        "ratio": times["literal"] / times["fast"],
        "ratio_to_tuned_dense": times["tuned_dense"] / times["fast"],
        "served_gap": float(np.abs(fast.served[0] - served).max()),
        "ber_gap": float(np.abs(fast.ber[0] - ber).max()),
    }


def inside_trade(trials: int = 300) -> dict:
    """The slope of the default `trade`'s time against its trials, for each frame that it scores.

    It pays for all that grows with the trials: channels, frames, and hardware drawn and solved.
    The literal receiver runs between the study's jobs, so that a busy spell hits both sides.
    """
    rng = np.random.default_rng(0)
    frame = draw_frame(ClusterModel("los", ANTENNAS, USERS, 60e9, 60e9).draw(rng), Scenario(), rng)
    dense = block_diag(
        *ideal_slicer(transform("dft", SIZE), uniform_rotations(ANTENNAS, SIZE)).transmission
    )
    pauses = []

    def run_literal(label, _done, _total):
        if label == "Simulating drops":
            start = time.process_time()
            literal_sweep(frame, dense, SNR_DB, Receiver("snips", 4))
            pauses.append((start, time.process_time()))

    with one_blas_thread:
        rows = trade(trials=trials, workers=1, progress=run_literal).rows
    # Size 1 is the same row twice.
    frames = sum(row["hardware"] == "ideal" or row["size"] > 1 for row in rows)
    starts_ms, ends_ms = 1e3 * np.transpose(pauses)
    frame_ms = (starts_ms[1:] - ends_ms[:-1]) / (frames * trials / (len(pauses) - 1))
    literal_ms = (ends_ms - starts_ms)[1:] / len(SNR_DB)
    return {
        "frames_in_a_trial": frames,
        "in_trade_ms": np.median(frame_ms),
        "literal_beside_it_ms": np.median(literal_ms),
        "ratio_in_trade": np.median(literal_ms / frame_ms),
    }


if __name__ == "__main__":
    print(f"{ANTENNAS} antennas, {USERS} users, size {SIZE}, SNIPS, 4 bits, {len(SNR_DB)} SNRs")
    for key, value in (measure() | inside_trade()).items():
        print(f"{key:22}{value:10.3f}")
