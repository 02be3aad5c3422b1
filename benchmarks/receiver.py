"""What real chains and causes cost, and intervals' coverage. Run: python benchmarks/receiver.py

With BUTLERKIT_REFERENCE_DATA it also repeats every row of the reference's compression.csv. The
argument `cost` gives the costs alone.
"""

import csv
import os
import sys
import time
from pathlib import Path

import numpy as np
from link import ANTENNAS, SIZE, SNR_DB, USERS, fastest_ms

import butlerkit
from butlerkit.antennas.shapes import Shape
from butlerkit.execution.statistics import half_width, paired_difference
from butlerkit.execution.workers import one_blas_thread
from butlerkit.hardware.station import Station
from butlerkit.link.channels import ClusterModel
from butlerkit.link.frame import draw_frame
from butlerkit.link.front_end import RfFrontEnd
from butlerkit.link.settings import Receiver, Scenario
from butlerkit.link.simulation import simulate
from butlerkit.link.slicer import make_slicer, rotated, transform, uniform_rotations
from butlerkit.studies.shared.drops import RMSSE, SERVED, Case, all_drops
from butlerkit.studies.shared.options import RunOptions
from butlerkit.studies.shared.study import Study


def compression_cost():
    """Both amplifiers compress, behind hardware whose clusters all differ."""
    rng = np.random.default_rng(0)
    frame = draw_frame(ClusterModel("los", ANTENNAS, USERS, 60e9, 60e9).draw(rng), Scenario(), rng)
    chain = RfFrontEnd(2e9, USERS, 15, 5, 8, lna_p1db_dbm=-20, backend_p1db_dbm=-15)
    blocks = rotated(transform("dft", SIZE), uniform_rotations(ANTENNAS, SIZE))
    slicer = make_slicer(blocks * rng.normal(0.7, 0.05, blocks.shape), chain.alpha)
    for snr_db in (SNR_DB, [25]):
        point = frame, slicer, snr_db, [Receiver()]
        jobs = {"linear": lambda p=point: simulate(*p), "both": lambda p=point: simulate(*p, chain)}
        with one_blas_thread:
            linear, both = (ms / len(snr_db) for ms in fastest_ms(jobs, 20).values())
        print(
            f"{len(snr_db)} SNRs: {linear:.2f} ms a frame if linear, {both:.2f} ms with "
            f"compression, {both / linear:.2f}×"
        )


def _case(values, size, snr_db):
    flat = {"link.subcarriers": 1, "link.jammer_db": 25}
    design = butlerkit.load_design("receiver-60ghz", flat | values)
    station = Station(design, Study("cost", design, RunOptions()).loader)
    return Case.of(station, station.built_clusters(Shape.of(size)), tuple(snr_db))


def _jobs(case):
    """A drop's work: the frame alone, with its random draws, and with its hardware solved too."""
    frames, (slicer,) = case.frames(0, 0), case.clusters.slicers(0, range(1))
    return (
        lambda: case.simulated(frames, slicer),
        lambda: case.simulated(case.frames(0, 0), slicer),
        lambda: case.simulated(case.frames(0, 0), case.clusters.slicers(0, range(1))[0]),
    )


def effects_cost():
    """Each effect against the same work without it, between linear amplifiers, the cheapest."""
    linear = {"front_end.lna_p1db_dbm": None, "front_end.backend_iip3_dbm": None}
    effects = {
        "a pad": ({}, {"front_end.pad_db": 6}, SIZE),
        "phase noise": ({}, {"front_end.phase_noise_deg": 2}, SIZE),
        "AGC range": ({}, {"front_end.agc_range_db": 18}, SIZE),
        "4 jammers, SNIPS": ({}, {"link.jammers": 4}, SIZE),
        "4 jammers, CHOPS": ({"link.detector": "chops"}, {"link.jammers": 4}, SIZE),
        "2 board variants": ({}, {"link.board_variants": 2}, SIZE),
        "2x4 on a panel": ({}, {"antennas.rows": 16}, "2x4"),
    }
    print(f"{'':18}At 1 and at 7 SNRs: a frame; with its draws; with its hardware too")
    for name, (base, values, size) in effects.items():
        ratios = []
        for snr_db in ([25], SNR_DB):
            cases = _case(linear | base, SIZE, snr_db), _case(linear | base | values, size, snr_db)
            for jobs in zip(*map(_jobs, cases), strict=True):
                with one_blas_thread:
                    without, with_it = fastest_ms(dict(enumerate(jobs)), 20).values()
                ratios.append(f"{with_it / without:.2f}×")
        print(f"{name:18}{'  '.join(ratios)}")


def best_pad_cost(trials=100):
    """The processor time of a trade's rows with "best", and of its advice, to a fixed pad's."""
    flat = {"link.subcarriers": 1, "link.jammer_db": 25}
    seconds = {}
    for pad in (0, 6, "best"):  # the first run loads the kernels
        marks, start = {}, time.process_time()

        def mark(label, done, total, marks=marks):
            marks[label] = time.process_time()

        design = butlerkit.load_design("receiver-60ghz", flat | {"front_end.pad_db": pad})
        butlerkit.trade(design, user_dbm=-60, trials=trials if pad else 2, workers=1, progress=mark)
        ends = (marks["Simulating drops"], marks["Finding causes"], time.process_time())
        seconds[pad] = np.subtract(ends, start)
    rows, causes, whole = seconds[6]
    print(
        f'"best" to a fixed pad: {seconds["best"][0] / rows:.1f}× for the rows, and '
        f"{seconds['best'][2] / whole:.1f}× for the whole trade. Advice on a fixed pad adds "
        f"{whole / causes - 1:.0%}"
    )


def causes_cost():
    """The processor time of the default trade, up to where the causes start and from there on."""
    marks = {}

    def mark(label, done, total):
        marks.setdefault(label, time.process_time())

    butlerkit.trade(trials=2, workers=1)
    start = time.process_time()
    butlerkit.trade(workers=1, progress=mark)
    rows, causes = marks["Finding causes"] - start, time.process_time() - marks["Finding causes"]
    print(f"The default trade: {rows:.1f} s, and {causes:.1f} s for causes, {causes / rows:.0%}")


def coverage(pool=1500, samples=2000):
    """How often the intervals of two causes, and of a subcarrier's error, hold the pool's mean."""
    small = {"link.antennas": 64, "link.users": 8, "link.subcarriers": 2, "link.jammer_dbm": -36}
    design = butlerkit.load_design("receiver-60ghz", small)
    study, cases = Study("coverage", design, RunOptions()), []
    for values in ({}, {"hybrid.loss_db": 0}, {"front_end.backend_iip3_dbm": None}):
        station = Station(design.with_values(values), study.loader)
        cases.append(Case.of(station, station.built_clusters(SIZE), (25.0,)))
    base, *others = (scores[..., 0, 0] for scores in all_drops(cases, pool, study, ""))
    pools = [other[:, SERVED] - base[:, SERVED] for other in others] + [base[:, RMSSE][:, 0]]
    rng = np.random.default_rng(0)
    for name, values in zip(("hybrid loss", "compression", "RMSSE"), pools, strict=True):
        for drops in (20, 80):
            drawn = rng.choice(values, (samples, drops))
            if name == "RMSSE":
                reach = [half_width(each.var(ddof=1), drops) for each in drawn]
            else:
                reach = [np.ptp(paired_difference(each, 0 * each, 8)[1]) / 2 for each in drawn]
            held = np.mean(abs(drawn.mean(axis=1) - values.mean()) <= reach)
            print(f"{name}, {values.mean():.3f}, from {drops} drops: covered {held:.1%}")


def reference_rows(folder):
    worst = 0.0
    with (folder / "reference" / "compression.csv").open() as table:
        for text in csv.DictReader(table):
            row = {key: float(value) for key, value in text.items()}
            slicer = transform("dft", int(row.pop("size"))) * 10 ** (-row.pop("loss_db") / 20)
            expected, channel = row.pop("served"), folder / "channels" / "umi-los.npz"
            (served,) = butlerkit.simulate_link(slicer, channel=channel, workers=1, **row).served
            worst = max(worst, abs(served - expected))
            print(f"{','.join(text.values()):56}{served:.3f}")
    print(f"The largest gap to the reference is {worst:.3f}")


if __name__ == "__main__":
    compression_cost()
    effects_cost()
    best_pad_cost()
    causes_cost()
    if sys.argv[1:] == ["cost"]:
        sys.exit()
    coverage()
    if folder := os.environ.get("BUTLERKIT_REFERENCE_DATA"):
        reference_rows(Path(folder))
