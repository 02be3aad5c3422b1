"""Joint limits and the optimiser: what they cost, and whether they keep their word.

Run: python benchmarks/limits.py cost
     python benchmarks/limits.py coverage [SEEDS] [CASE ...]
"""

import sys
import time
from functools import partial

import numpy as np

import butlerkit
from butlerkit.hardware.station import Station
from butlerkit.studies.shared.drops import SERVED, Case, all_drops
from butlerkit.studies.shared.matrix import Production, nominal_matrix, run_trials
from butlerkit.studies.shared.options import RunOptions
from butlerkit.studies.shared.study import Study

SPREADS = [
    "hybrid.phase_error_deg.sigma",
    "hybrid.amplitude_imbalance_db.sigma",
    "phase_shifter.phase_error_deg.sigma",
]
SIX = ["hybrid.loss_db.nominal", "hybrid.isolation_db", "hybrid.return_loss_db", *SPREADS]
LAMINATE = [
    "stackup.permittivity.tolerance=0:0.3",
    "stackup.height_mm.tolerance_percent",
    "stackup.etch_um.sigma=0:40",
]
RECEIVER = {
    "center_ghz": 28,
    "hybrid": {
        "loss_db": {"nominal": 0.3, "sigma": 0.05, "per": "array"},
        "return_loss_db": 18,
        "isolation_db": 20,
        "reflection_phase_deg": {"tolerance": 180},
    },
    "phase_shifter": {"loss_db": 0.15},
    "crossover": {"loss_db": 0.2, "isolation_db": 25},
    "front_end": {"lna_gain_db": 18, "lna_noise_figure_db": 3.5, "backend_noise_figure_db": 12},
    "link": {"antennas": 64, "users": 8, "bandwidth_mhz": 400, "jammer_dbm": -45, "adc_bits": 6},
}
SMALL = {"link.antennas": 48, "link.users": 8, "link.adc_bits": 6}
load = butlerkit.load_design
# By name: the design, its keys, and the target.
CASES = {
    "receiver": (load(RECEIVER), SIX, {"served": 0.6, "user_dbm": -72, "sizes": 8}),
    "planar-link": (
        load("planar-60ghz", SMALL),
        ["hybrid.loss_db", "phase_shifter.phase_error_deg.sigma", "link.jammer_db"],
        {"served": 0.5, "snr_db": 25, "sizes": 4},
    ),
    "chip-link": (
        load("chip-60ghz", SMALL | {"link.channel": "nlos", "link.jammer_db": 15}),
        ["hybrid.loss_db.sigma", "hybrid.failure_rate", "front_end.phase_noise_deg"],
        {"served": 0.4, "snr_db": 25, "sizes": 4},
    ),
    "planar": (load("planar-60ghz"), SIX[1:], {"yield_": 0.9, "sizes": 4, "points": 3}),
    "microstrip": (load("microstrip-28ghz"), LAMINATE, {"yield_": 0.9, "sizes": 4, "points": 3}),
    "chip": (
        load("chip-60ghz", {"spec.excess_loss_db.max": 3.2, "spec.rms_phase_error_deg.max": 8}),
        [*SPREADS, "hybrid.loss_db.sigma", "phase_shifter.failure_rate"],
        {"yield_": 0.9, "sizes": 4, "points": 3},
    ),
}


def timed(job):
    start = time.process_time()
    result = job()
    return time.process_time() - start, result


def cost():
    butlerkit.budget(RECEIVER, vary=SIX[0], user_dbm=-72, sizes=8, trials=2, workers=1)  # compiles
    planar = load(
        "planar-60ghz", {"spec.excess_loss_db.max": 6, "spec.rms_phase_error_deg.max": 12}
    )
    for name, design, target in (
        ("users served", RECEIVER, CASES["receiver"][2]),
        ("yield", planar, {"yield_": 0.9, "sizes": 4}),
    ):
        run = partial(butlerkit.budget, design, workers=1, **target)
        single_s = sum(timed(partial(run, vary=key))[0] for key in SIX)
        joint_s, _ = timed(partial(run, vary=SIX))
        print(
            f"budget, {name}: six single limits {single_s:.1f} s, six joint ones {joint_s:.1f} s, "
            f"{joint_s / single_s:.2f}×"
        )
    lengths = [f"hybrid.dimensions_mm.{arm}_length" for arm in ("series", "shunt")]
    widths = [f"hybrid.dimensions_mm.{arm}_width" for arm in ("series", "shunt")]
    errors = [f"{part}.phase_error_deg=-10:10" for part in ("hybrid", "crossover", "parts.P1")]
    for design, keys in (
        (
            load("microstrip-28ghz", {"center_ghz": 27.7, "spec.rms_phase_error_deg.max": 6}),
            ["center_ghz", *lengths, *widths],
        ),
        (
            load("planar-60ghz", {"center_ghz": 59.5}),
            ["center_ghz", "hybrid.amplitude_imbalance_db=-1:1", *errors],
        ),
    ):
        seconds, result = timed(partial(butlerkit.optimize, design, vary=keys, size=8, workers=1))
        yields = (f"{100 * each['yield']:.1f} %" for each in (result.before, result.after))
        print(f"optimize, 5 keys of an 8×8: {seconds:.1f} s, from {' to '.join(yields)}")


def true_share(design, target, seed):
    """Judge a design as `tolerance` and `trade` do, on many draws that the budget never saw."""
    study, size = Study("check", design, RunOptions(seed=1000 + seed, workers=1)), target["sizes"]
    if "yield_" in target:
        matrix = nominal_matrix(study, design, size, target["points"])[1]
        production = Production(matrix, design.spec, study.seed)
        return run_trials(production, 10_000, study, "").passed.mean()
    station = Station(design, study.loader)
    snr_db = target.get("snr_db") or station.chain.snr_db(target["user_dbm"])
    case = Case.of(station, station.built_clusters(size), (snr_db,))
    return all_drops([case], 2000, study, "")[0][:, SERVED].mean()


def coverage(seeds="20", *names):
    for name in names or CASES:
        design, keys, target = CASES[name]
        goal, found = target.get("served") or target["yield_"], []
        for seed in range(int(seeds)):
            result = butlerkit.budget(design, vary=keys, seed=seed, workers=1, **target)
            limits = {row["key"]: row["together"] for row in result.limits}
            found.append(true_share(design.with_values(limits), target, seed))
        print(
            f"{name}: {np.sum(np.array(found) >= goal)} of {seeds} meet {goal:.0%}, with "
            f"{min(found):.1%} to {max(found):.1%}, and {np.mean(found):.1%} on average",
            flush=True,
        )


if __name__ == "__main__":
    {"cost": cost, "coverage": coverage}[sys.argv[1]](*sys.argv[2:])
