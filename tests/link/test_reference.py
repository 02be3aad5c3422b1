"""Against an independent implementation of the paper, on channels generated with QuaDRiGa."""

import csv
import math

import numpy as np
import pytest

from butlerkit import link
from butlerkit.io.channels import read_channels
from butlerkit.link.channels import ClusterModel, Drop
from butlerkit.link.frame import draw_frame
from butlerkit.link.receiver import SlicedFrame, detect, observe
from butlerkit.link.settings import Receiver, Scenario
from butlerkit.link.simulation import simulate
from butlerkit.link.slicer import ideal_slicer, transform, uniform_rotations

FILES = {"los": "umi-los.npz", "nlos": "umi-nlos.mat"}
COLUMNS = ("size", "adc_bits", "jammer_db", "snr_db")


@pytest.fixture(scope="module")
def table(reference_data):
    """(channel, detector, size, bits, jammer, SNR) → (served, BER)."""
    with (reference_data / "reference" / "link.csv").open() as file:
        return {
            (row["channel"], row["detector"], *(float(row[name]) for name in COLUMNS)): (
                float(row["served"]),
                float(row["ber"]),
            )
            for row in csv.DictReader(file)
        }


def outside_drops(reference_data, kind):
    channels, jammers, _ = read_channels(
        reference_data / "channels" / FILES[kind], antennas=256, users=32
    )
    return list(map(Drop, channels, jammers))


def mean_scores(drops, points, jammer_db=25):
    """[point, (served, BER)] for points of (slicer, SNR, receiver)."""
    scores = []
    for index, drop in enumerate(drops):
        rng = np.random.default_rng([0, index])
        frame = draw_frame(drop, Scenario(jammer_db=jammer_db), rng)
        results = [simulate(frame, s, [snr_db], [r]) for s, snr_db, r in points]
        scores.append([(result.served.item(), result.ber.item()) for result in results])
    return np.mean(scores, axis=0)


@pytest.mark.parametrize("detector", ["snips", "chops"])
@pytest.mark.parametrize("bits", [1, 3, 4, 8, math.inf])
def test_symbol_estimates(reference_data, detector, bits):
    with np.load(reference_data / "reference" / "receiver.npz") as file:
        data = dict(file)
    received = data["slicer"] @ np.hstack([data["y_jammer"], data["y_pilot"], data["y_data"]])
    sliced = SlicedFrame(
        signal=received[None],
        noise=np.zeros_like(received[None]),
        noise_rms=0.0,
        noise_power=np.full((1, 32), data["n0"]),
        jammers=np.zeros((1, 32, 1), complex),
        despread=[data["pilots"].conj().T / len(data["pilots"]) ** 0.5],
        jammer_slots=data["y_jammer"].shape[1],
    )
    receiver, expected = Receiver(detector, bits), data[f"{detector}_{bits}"]
    for allow_single, tolerance in ((False, 1e-8), (True, 1e-4)):
        (seen,) = observe(sliced, receiver, allow_single=allow_single)
        assert np.abs(detect(seen, receiver) - expected).max() < tolerance
    blocks = (data["slicer"] @ data[name] for name in ("y_jammer", "y_pilot", "y_data"))
    staged = getattr(link, detector)(*blocks, data["pilots"], data["n0"], bits)
    assert np.abs(staged - expected).max() < 1e-8


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize(
    ("jammer_db", "rows"),
    [
        (
            25,
            [
                ("snips", 1, 4, 25),
                ("snips", 4, 4, 20),
                ("snips", 8, 4, 25),
                ("snips", 64, 4, 30),
                ("chops", 2, 4, 25),
                ("chops", 256, 4, 15),
                ("snips", 8, 3, 25),
                ("snips", 1, 6, 25),
            ],
        ),
        (35, [("snips", 8, 4, 25)]),
    ],
)
def test_link_table_on_the_same_drops(reference_data, table, dft_slicer, kind, jammer_db, rows):
    points = [(dft_slicer(256, size), snr, Receiver(name, q)) for name, size, q, snr in rows]
    ours = mean_scores(outside_drops(reference_data, kind), points, jammer_db)
    theirs = np.array([table[kind, name, size, q, jammer_db, snr] for name, size, q, snr in rows])
    np.testing.assert_allclose(ours[:, 0], theirs[:, 0], atol=0.025)
    np.testing.assert_allclose(ours[:, 1], theirs[:, 1], rtol=0.1, atol=2e-4)


@pytest.mark.parametrize("kind", FILES)
def test_built_in_channels_serve_like_the_outside_ones(table, dft_slicer, kind):
    model, rng = ClusterModel(kind, 256, 32, 60e9, 60e9), np.random.default_rng(0)
    sizes = (1, 2, 4, 8, 16)
    points = [(dft_slicer(256, size), 25, Receiver()) for size in sizes]
    served = mean_scores((model.draw(rng) for _ in range(200)), points)[:, 0]
    expected = [table[kind, "snips", size, 4, 25, 25][0] for size in sizes]
    np.testing.assert_allclose(served, expected, atol=0.05)


def test_transforms_and_rotations(reference_data):
    expected = {"dft": 0.67, "hartley": 0.57, "dct": 0.57, "hadamard": 0.53, "haar": 0.31}
    rotations_rad = uniform_rotations(256, 8)
    slicers = [ideal_slicer(transform(name, 8), rotations_rad) for name in expected]
    slicers.append(ideal_slicer(transform("dft", 8), 0 * rotations_rad))
    points = [(slicer, 25, Receiver()) for slicer in slicers]
    served = mean_scores(outside_drops(reference_data, "los"), points)[:, 0]
    np.testing.assert_allclose(served, [*expected.values(), 0.61], atol=0.03)
