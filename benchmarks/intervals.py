"""How often do the 95 % intervals hold the truth? Run: python benchmarks/intervals.py [SEEDS]

The system yield is simulated anew for each seed, and compared with a long run on another seed. BER
and share served are resampled from a pool of simulated drops, whose mean is the truth. The tests
run these functions on fewer seeds.
"""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from butlerkit import load_design
from butlerkit._networks import as_network
from butlerkit.antennas.shapes import Shape
from butlerkit.execution.statistics import ber_interval, share_interval
from butlerkit.hardware.station import Station
from butlerkit.link.channels import ClusterModel
from butlerkit.studies.shared.drops import BER, SERVED, Case, all_drops
from butlerkit.studies.shared.options import RunOptions
from butlerkit.studies.shared.study import Study
from butlerkit.studies.tolerance.options import ToleranceOptions
from butlerkit.studies.tolerance.system_yield import Plan, estimate_yield

ANTENNAS, USERS, SIZE, TRUTH_SEED = 32, 8, 4, 1_000_000
LINK = {"link.antennas": ANTENNAS, "link.users": USERS}
STATION = LINK | {
    "link.jammer_db": 0,
    "link.adc_bits": 6,
    "link.data_symbols": 32,
    "phase_shifter.phase_error_deg.sigma": 3,
}
POOLS = {
    "16-QAM": LINK | {"link.antennas": 64, "link.jammer_db": 10},
    "QPSK": LINK | {"link.antennas": 64, "link.modulation": "qpsk", "link.adc_bits": 6},
    "NLoS": LINK | {"link.channel": "nlos", "link.jammer_db": 10},
    "no ADC": LINK | {"link.antennas": 64, "link.modulation": "qpsk", "link.adc_bits": np.inf},
    "256 × 32": {"link.adc_bits": 6},
}
POOL_SNR_DB = (5, 10, 15, 20, 25, 30, 40)


@dataclass(frozen=True)
class Production:
    """A design, a target, and the true values of the system yield's results."""

    values: dict
    snr_db: float
    target: float
    truth: dict


def scores(values, snr_db, drops):
    """[drop, SERVED or BER and so on, snr] on the seed that no study here uses."""
    design = load_design({}, values)
    study = Study("coverage", design, RunOptions(seed=TRUTH_SEED, workers=1))
    station = Station(design, study.loader)
    return all_drops([Case.of(station, station.built_clusters(SIZE), snr_db)], drops, study, "")[0][
        :, :, 0
    ]


def hybrid(loss_db):
    through = np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2) * 10 ** (-loss_db / 20)
    return as_network(np.linspace(50e9, 70e9, 5), np.kron([[0, 1], [1, 0]], through), "hybrid")


def rarely_bad(snr_db, drops):
    """One lot in 20 loses 5 dB. The target is 0.02 under what good stations serve."""
    lots = [hybrid(0.25), hybrid(5)]
    good, bad = (
        scores(STATION | {"hybrid.file": lot}, (snr_db,), drops)[:, SERVED].mean() for lot in lots
    )
    values = STATION | {"hybrid.file": [lots[0]] * 19 + [lots[1]], "hybrid.file_per": "array"}
    truth = {
        "yield": 0.95,
        "served": 0.95 * good + 0.05 * bad,
        "hardware_std": (good - bad) * np.sqrt(0.95 * 0.05),
    }
    return Production(values, snr_db, good - 0.02, truth)


def normal(snr_db, drops, true_yield=0.8):
    """Lots lose 1.2 ± 0.3 dB. The target is what the lot at the yield's quantile serves."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    *served, target = (
        scores(STATION | {"hybrid.loss_db": 1.2 + 0.3 * z}, (snr_db,), drops)[:, SERVED].mean()
        for z in (*nodes, ndtri(true_yield))
    )
    mean = np.average(served, weights=weights)
    std = np.sqrt(np.average((served - mean) ** 2, weights=weights))
    values = STATION | {"hybrid.loss_db": {"nominal": 1.2, "sigma": 0.3, "per": "array"}}
    truth = {"yield": true_yield, "served": mean, "hardware_std": std}
    return Production(values, snr_db, target, truth)


def system(production, seed, stations, drops, folder=None):
    """With a folder, the channels come from a file there that holds just `drops` new drops."""
    values = production.values
    if folder:
        model = ClusterModel("los", ANTENNAS, USERS, 60e9, 60e9)
        made = [model.draw(np.random.default_rng([seed, drop])) for drop in range(drops)]
        values = values | {"link.channel": Path(folder, "drops.npz")}
        np.savez(
            values["link.channel"], H=[d.users for d in made], J=[d.jammers[:, 0] for d in made]
        )
    design = load_design({}, values)
    given = {"served": production.target, "snr_db": production.snr_db, "stations": stations}
    options = ToleranceOptions(**given, drops=drops, seed=seed, workers=1)
    study = Study("coverage", design, options)
    plan = Plan.checked(options, study.design, Shape(SIZE), study)
    return estimate_yield(plan, plan.case(study), None, study)[0]


def coverage(intervals, truth):
    """The share of intervals that hold the truth, and their median width."""
    low, high = np.transpose(intervals)
    return float(np.mean((low <= truth) & (truth <= high))), float(np.median(high - low))


def resampled(interval, pool, drops, users, repeats):
    """`coverage` of the pool's mean, by intervals from `drops` of its drops."""
    samples = np.random.default_rng(0).choice(pool, (repeats, drops))
    return coverage([interval(s.mean(), s.var(ddof=1), drops, users) for s in samples], pool.mean())


def print_system_coverage(seeds):
    rare, spread = rarely_bad(25, 6000), normal(20, 6000)
    with tempfile.TemporaryDirectory() as folder:
        for name, production, *plan in (
            ("rarely bad, 20 stations, 20 drops", rare, 20, 20),
            ("normal, 50 stations, 10 drops", spread, 50, 10),
            ("rarely bad, 20 stations, file of 12 drops", rare, 20, 12, folder),
            ("normal, 20 stations, file of 12 drops", spread, 20, 12, folder),
        ):
            results = [system(production, seed, *plan) for seed in range(seeds)]
            print(name)
            for key, truth in production.truth.items():
                covered, width = coverage([each[f"{key}_ci"] for each in results], truth)
                low, median, high = np.percentile([each[key] for each in results], [5, 50, 95])
                print(
                    f"  {key:13} truth {truth:.3f}  covered {covered:4.0%}  width {width:.3f}  "
                    f"estimate {median:.3f} (5–95 %: {low:.3f}–{high:.3f})",
                    flush=True,
                )


def print_link_coverage():
    print("Truth, then covered and width at 20, 50 and 200 drops")
    for name, values in POOLS.items():
        pools, users = scores(values, POOL_SNR_DB, 3000), values.get("link.users", 32)
        for label, metric, interval in (
            ("BER", BER, ber_interval),
            ("served", SERVED, share_interval),
        ):
            for snr_db, pool in zip(POOL_SNR_DB, pools[:, metric].T, strict=True):
                found = (resampled(interval, pool, drops, users, 4000) for drops in (20, 50, 200))
                cells = "".join(f"{covered:8.1%} {width:.1e}" for covered, width in found)
                print(f"  {name:9}{label:7}{snr_db:3} dB {pool.mean():9.3g}{cells}", flush=True)


if __name__ == "__main__":
    print_system_coverage(int(sys.argv[1]) if sys.argv[1:] else 100)
    print_link_coverage()
