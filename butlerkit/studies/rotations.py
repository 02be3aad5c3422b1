"""Learn the clusters' rotations by the paper's coordinate descent."""

import math
from dataclasses import replace

import numpy as np

from butlerkit import link
from butlerkit._arrays import Real
from butlerkit.design.system import Learning
from butlerkit.studies.checkpoint import Arrays
from butlerkit.studies.drops import Case
from butlerkit.studies.inputs import Inputs
from butlerkit.studies.runner import Runner, batches
from butlerkit.studies.slicers import Bank

_DROPS_PER_JOB = 6


def learn(training: Case, schedule: Learning, runner: Runner, inputs: Inputs) -> Bank:
    """Sweep one cluster's angle at a time, and keep the one with the lowest BER on training drops.

    The present angle competes with the grid and wins a tie, so the training BER never rises.
    """
    bank = training.bank
    grid = np.linspace(0, 2 * np.pi / bank.size, schedule.angles, endpoint=False)
    clusters = len(bank.rotations_rad)
    steps, count = schedule.passes * clusters, math.ceil(schedule.drops / _DROPS_PER_JOB)
    for step in range(steps):
        runner.report(f"Learning rotations, size {bank.size}", step, steps)
        cluster = step % clusters
        angles = np.array([bank.rotations_rad[cluster], *grid])
        case = replace(training, bank=bank, snr_db=(schedule.snr_db,))
        jobs = (
            (inputs.seed or 0, drops, case.only(drops), cluster, angles)
            for drops in batches(schedule.drops, _DROPS_PER_JOB)
        )
        errors = sum(part["ber"] for part in runner.map(_try_angles, jobs, count, "", inputs))
        rotations = list(bank.rotations_rad)
        rotations[cluster] = float(angles[np.argmin(errors)])
        bank = replace(bank, rotations_rad=tuple(rotations))
    return bank


def _try_angles(job: tuple[int, range, Case, int, Real]) -> Arrays:
    seed, drops, case, cluster, angles = job
    total = np.zeros(len(angles))
    for drop, slicer in zip(drops, case.bank.slicers(seed, drops, case.stream), strict=True):
        block, (signal, noise) = case.bank.candidates(seed, drop, case.stream, cluster, angles)
        total += link.score_rotation_candidates(
            case.frame(seed, drop),
            slicer,
            block,
            signal,
            case.snr_db[0],
            case.receivers[0],
            alpha=case.bank.alpha,
            noise_candidates=noise,
        )
    return {"ber": total}
