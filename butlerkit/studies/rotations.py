"""Learn the clusters' rotations by the paper's coordinate descent."""

import math
from dataclasses import replace

import numpy as np

from butlerkit._arrays import Real
from butlerkit.design.receiver import simulated_chain
from butlerkit.design.station import Station
from butlerkit.design.system import Learning
from butlerkit.execution.checkpoint import Arrays
from butlerkit.execution.runner import batches
from butlerkit.hardware.clusters import Clusters
from butlerkit.link.candidates import score_rotation_candidates
from butlerkit.studies.drops import Case
from butlerkit.studies.study import Study

_DROPS_PER_JOB = 6


def trained(case: Case, station: Station, study: Study) -> Case:
    """The case with learned rotations, if the design asks for them."""
    if not station.learns or case.clusters.size in (1, station.design.link.antennas):
        return case
    schedule, scenario = station.design.learning, case.scenario
    if (
        chain := simulated_chain(station.chain, [schedule.snr_db])
    ) and chain.jammer_dbm is not None:
        scenario = replace(scenario, jammer_db=chain.jammer_dbm - chain.user_dbm(schedule.snr_db))
    if chain and chain.compresses:
        study.notes.assume("The rotations are learned with amplifiers that do not compress.")
    if case.subcarriers > 1:
        study.notes.assume("The rotations are learned at the carrier alone.")
    training = replace(
        case,
        channels=station.training.flattened(1),
        scenario=scenario,
        clusters=case.clusters.at_carrier(),
        training=True,
    )
    rotations_rad = _learn(training, schedule, study).rotations_rad
    return replace(case, clusters=replace(case.clusters, rotations_rad=rotations_rad))


def _learn(training: Case, schedule: Learning, study: Study) -> Clusters:
    """Sweep one cluster's angle at a time, and keep the one with the lowest BER on training drops.

    The present angle competes with the grid and wins a tie, so the training BER never rises.
    """
    clusters = training.clusters
    grid = np.linspace(0, 2 * np.pi / clusters.size, schedule.angles, endpoint=False)
    steps, count = (
        schedule.passes * len(clusters.rotations_rad),
        math.ceil(schedule.drops / _DROPS_PER_JOB),
    )
    for step in range(steps):
        study.runner.report(f"Learning rotations, size {clusters.size}", step, steps)
        cluster = step % len(clusters.rotations_rad)
        angles = np.array([clusters.rotations_rad[cluster], *grid])
        case = replace(training, clusters=clusters, snr_db=(schedule.snr_db,))
        jobs = (
            (study.seed, drops, case.only(drops), cluster, angles)
            for drops in batches(schedule.drops, _DROPS_PER_JOB)
        )
        errors = sum(part["ber"] for part in study.runner.map(_try_angles, jobs, count, ""))
        rotations = list(clusters.rotations_rad)
        rotations[cluster] = float(angles[np.argmin(errors)])
        clusters = replace(clusters, rotations_rad=tuple(rotations))
    return clusters


def _try_angles(job: tuple[int, range, Case, int, Real]) -> Arrays:
    seed, drops, case, cluster, angles = job
    total = np.zeros(len(angles))
    for drop, slicer in zip(drops, case.clusters.slicers(seed, drops, case.stream), strict=True):
        block, (signal, noise) = case.clusters.candidates(seed, drop, case.stream, cluster, angles)
        total += score_rotation_candidates(
            case.frames(seed, drop)[0],
            slicer,
            block,
            signal,
            case.snr_db[0],
            case.receivers[0],
            alpha=case.clusters.alpha,
            noise_candidates=noise,
        )
    return {"ber": total}
