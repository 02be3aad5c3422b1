"""The wideband link's cost and convergence.

Run: python benchmarks/wideband.py [command] [cost] [convergence]

With BUTLERKIT_REFERENCE_DATA, `reference` repeats every row of the reference's wideband.csv.
"""

import csv
import os
import sys
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from link import ANTENNAS, SIZE, SNR_DB, USERS, fastest_ms, literal_sweep
from scipy.linalg import block_diag

import butlerkit
from butlerkit.execution.statistics import paired_difference
from butlerkit.execution.workers import one_blas_thread
from butlerkit.hardware.station import Station
from butlerkit.link.channels import ClusterModel
from butlerkit.link.frame import draw_frames
from butlerkit.link.settings import Receiver, Scenario
from butlerkit.link.simulation import simulate
from butlerkit.link.slicer import make_slicer, rotated, transform, uniform_rotations
from butlerkit.studies.shared.drops import SERVED, Case, all_drops
from butlerkit.studies.shared.options import RunOptions
from butlerkit.studies.shared.study import Study


def _trial(subcarriers):
    """Frames over 2 GHz, and hardware that differs in every cluster and on every subcarrier."""
    rng = np.random.default_rng(0)
    offsets_hz = tuple((np.arange(subcarriers) - subcarriers // 2) * 2e9 / subcarriers)
    model = ClusterModel("los", ANTENNAS, USERS, 60e9, 60e9, offsets_hz=offsets_hz)
    blocks = rotated(transform("dft", SIZE), uniform_rotations(ANTENNAS, SIZE))
    blocks = blocks * rng.normal(0.9, 0.02, (subcarriers, *blocks.shape))
    slicer = make_slicer(blocks if subcarriers > 1 else blocks[0])
    return draw_frames(model.draw_band(rng), Scenario(), rng), slicer, SNR_DB, [Receiver()]


def cost():
    """As in link.py. The literal side is the flat equations alone, so it pays for no FFT."""
    trials = {count: _trial(count) for count in (1, 8, 80)}
    (frame,), slicer, *_ = trials[1]
    dense = block_diag(*slicer.transmission)
    # Each job scores about as many frames, so that none is short enough to dodge a busy spell.
    repeats = {1: 80, 8: 10, 80: 1}
    jobs = {k: lambda k=k: [simulate(*trials[k]) for _ in range(repeats[k])] for k in trials}
    jobs["literal"] = lambda: [literal_sweep(frame, dense, SNR_DB, Receiver()) for _ in range(4)]
    with one_blas_thread:
        times = fastest_ms(jobs, 3)
    literal = times.pop("literal") / 4 / len(SNR_DB)
    flat = times[1] / 80 / len(SNR_DB)
    print(f"A flat frame takes {flat:.2f} ms, and the literal equations {literal:.1f} ms")
    for count in (8, 80):
        tracemalloc.start()
        simulate(*_trial(count))
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        each = times[count] / 80 / len(SNR_DB)
        print(
            f"{count:3} subcarriers: {each:.2f} ms each, {each / flat:.2f}× a flat frame, "
            f"{literal / each:.1f}× less than the literal equations; {megabytes:.0f} MB"
        )


def whole_command():
    from scale import run

    same = "trade receiver-60ghz --user-dbm -65 --sizes 8 --trials 10 --workers 1"
    run(same)  # compiles the kernels
    for count in (8, 80):
        seconds, megabytes = run(f"{same} --set link.subcarriers={count}")
        print(f"{same}, {count} subcarriers: {seconds:.0f} s, {megabytes:.0f} MB")


def convergence(counts=(1, 2, 4, 8, 16, 32, 64), drops=60):
    """The share served behind an 8×8, and each count's paired gap to the last, on the same rays."""
    for preset, values in (("ideal", {"link.bandwidth_mhz": 2000}), ("receiver-60ghz", {})):
        for channel in ("los", "nlos"):
            design = butlerkit.load_design(preset, values | {"link.channel": channel})
            study, cases = Study("convergence", design, RunOptions()), []
            for count in counts:
                station = Station(design.with_values({"link.subcarriers": count}), study.loader)
                cases.append(Case.of(station, station.built_clusters(SIZE), (25.0,)))
            *served, last = (s[:, SERVED, 0, 0] for s in all_drops(cases, drops, study, ""))
            gaps = [paired_difference(each, last, USERS) for each in served]
            cells = (
                f"{k}: {g:+.3f} ±{ci[1] - g:.3f}" for k, (g, ci) in zip(counts, gaps, strict=False)
            )
            print(f"{preset} {channel}: {last.mean():.3f};", ", ".join(cells), flush=True)


def reference():
    folder, gaps = Path(os.environ["BUTLERKIT_REFERENCE_DATA"]), []
    grid = 59 + np.arange(8) / 4
    with (folder / "reference" / "wideband.csv").open() as table:
        for row in csv.DictReader(table):
            file, kind = folder / "channels" / row["channel"], row["channel"].split("-")[1]

            def served(row=row, **link):
                slicer, snr_db = transform("dft", int(row["size"])), float(row["snr_db"])
                return butlerkit.simulate_link(slicer, snr_db=snr_db, **link).served[0]

            band = {"bandwidth_mhz": 2000, "subcarriers": 8}
            with warnings.catch_warnings(action="ignore"):  # that one subcarrier is used
                flat = [served(channel=file, frequency_ghz=f, seed=n) for n, f in enumerate(grid)]
            found = served(channel=file, **band), np.mean(flat), served(channel=kind, **band)
            expected = [float(row[key]) for key in ("served", "served_if_flat", "served")]
            gaps.append(abs(np.subtract(found, expected)))
            print(*row.values(), "| file, flat, built-in:", *np.round(found, 3), flush=True)
    print("The largest gaps:", *np.round(np.max(gaps, axis=0), 3))


if __name__ == "__main__":
    # A child counts its parent's memory, so the commands run before this process grows.
    parts = {"command": whole_command, "cost": cost}
    for name in sys.argv[1:] or parts:
        (parts | {"convergence": convergence, "reference": reference})[name]()
