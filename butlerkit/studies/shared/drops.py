"""Run link cases on common drops, and learn their rotations by the paper's coordinate descent."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit.design.receiver import Learning
from butlerkit.execution.checkpoint import Arrays
from butlerkit.execution.runner import batches
from butlerkit.execution.statistics import Moments, ber_interval, half_width, share_interval
from butlerkit.hardware.clusters import BuiltClusters, Clusters
from butlerkit.hardware.station import Station, simulated_chain
from butlerkit.link.candidates import score_rotation_candidates
from butlerkit.link.channels import Channels, FileDrops
from butlerkit.link.frame import Band, draw_frames
from butlerkit.link.front_end import RfFrontEnd
from butlerkit.link.settings import Receiver, Scenario
from butlerkit.link.simulation import Scores, simulate
from butlerkit.link.slicer import Slicer
from butlerkit.studies.shared.study import Study

_DROPS_PER_JOB, _TRAINING_DROPS_PER_JOB, _FRAMES_PER_JOB = 10, 6, 80
_ENTRIES_AT_ONCE = 1_500_000  # of matrices, which with their noise take about 70 MB
_ENTRIES_PER_SOLVE = 100_000  # their parts then take about 20 MB
# The rows of a drop's scores. A wideband link has an RMSSE for each subcarrier.
SERVED, BER, RATE, GAIN_SPREAD, RMSSE = 0, 1, 2, 3, slice(4, None)
# From the seed, the cases and the drops' numbers to each case's "scores".
Score = Callable[[int, list["Case"], range], list[Arrays]]


@dataclass(frozen=True)
class Case:
    channels: Channels
    scenario: Scenario
    clusters: Clusters
    snr_db: tuple[float, ...]
    receivers: tuple[Receiver, ...]
    chain: RfFrontEnd | None = None
    training: bool = False  # training drops and their hardware are independent of the test ones
    pads_db: tuple[float, ...] = (0.0,)  # one for all SNRs, or one for each
    alpha: float = 0.0  # see `lna_noise_share`; it sets what a pad costs

    @classmethod
    def of(cls, station: Station, clusters: Clusters, snr_db: tuple[float, ...]) -> "Case":
        chain = simulated_chain(station.chain, snr_db)
        case = cls(station.channels, station.scenario, clusters, snr_db, (station.receiver,), chain)
        front = station.design.front_end
        return replace(
            case, pads_db=(0.0 if front.pad_db == "best" else front.pad_db,), alpha=front.alpha
        )

    def pad_db(self, snr: int) -> float:
        return self.pads_db[snr if len(self.pads_db) > 1 else 0]

    def at(self, snr: int) -> "Case":
        """Return the case at only the SNR in this place."""
        return replace(self, snr_db=(self.snr_db[snr],), pads_db=(self.pad_db(snr),))

    def simulated(self, frames: Band, slicer: Slicer) -> list[Scores]:
        """Score a drop behind the pad: at all SNRs together, or at each if their pads differ."""
        alike = [self] if len(set(self.pads_db)) == 1 else map(self.at, range(len(self.snr_db)))
        return [
            simulate(frames, slicer.padded(c.pad_db(0), c.alpha), c.snr_db, c.receivers, c.chain)
            for c in alike
        ]

    @property
    def subcarriers(self) -> int:
        return self.channels.shape[0]

    @property
    def drops_per_job(self) -> int:
        return min(max(_FRAMES_PER_JOB // self.subcarriers, 1), _DROPS_PER_JOB)

    @property
    def has_new_hardware(self) -> bool:
        """Whether each drop has matrices of its own."""
        return isinstance(self.clusters, BuiltClusters) and self.clusters.station is None

    @property
    def stream(self) -> str:
        return "training" if self.training else ""

    def frames(self, seed: int, trial: int) -> Band:
        """Draw a frame for each subcarrier. They depend only on the seed and the trial's index."""
        placing, sending = (
            np.random.default_rng(
                np.random.SeedSequence(seed, spawn_key=(self.training, use, trial))
            )
            for use in range(2)
        )
        if isinstance(self.channels, FileDrops):
            drops = self.channels.band(trial)
        else:
            drops = self.channels.draw_band(placing)
        return draw_frames(drops, self.scenario, sending)

    def only(self, trials: range) -> "Case":
        """Keep what a worker needs for these trials, so that it needs no access to a file."""
        if not isinstance(self.channels, FileDrops):
            return self
        return replace(self, channels=self.channels.only(trials))


def run_cases(
    cases: Sequence[Case],
    trials: int,
    study: Study,
    label: str,
    score: Score | None = None,
    per_job: int | None = None,
    first: int = 0,
) -> Iterator[list[Real]]:
    """Yield each case's scores on each batch of drops.

    Without a `score` of one's own they are [drop, SERVED or BER and so on, receiver, snr].
    """
    seeded = partial(score or SolvedHardware(0).score, study.seed)
    per_job = per_job or min(case.drops_per_job for case in cases)
    for batch in study.runner.evaluate(seeded, cases, trials, per_job, label, Case.only, first):
        yield [each["scores"] for each in batch]


def all_drops(
    cases: Sequence[Case], trials: int, study: Study, label: str, score: Score | None = None
) -> list[Real]:
    """Return each case's scores on every drop."""
    finished = list(run_cases(cases, trials, study, label, score))
    return [np.concatenate(parts) for parts in zip(*finished, strict=True)]


def estimates(moments: Moments, snr: int, case: int, users: int) -> dict[str, Any]:
    """Return the share served and the BER with their intervals, from [SERVED or BER, snr, case]."""
    row: dict[str, Any] = {}
    for name, metric, interval in (("served", SERVED, share_interval), ("ber", BER, ber_interval)):
        mean, variance = moments.mean[metric, snr, case], moments.variance[metric, snr, case]
        row |= {name: mean, f"{name}_ci": interval(mean, variance, moments.count, users)}
    return row


def rate_estimate(moments: Moments, snr: int, case: int) -> dict[str, Any]:
    """Return the rate with Student's interval, from [RATE, snr, case]."""
    rate = moments.mean[RATE, snr, case]
    reach = half_width(moments.variance[RATE, snr, case], moments.count)
    return {"rate": rate, "rate_ci": [max(rate - reach, 0.0), rate + reach]}


class SolvedHardware:
    """Slicers that are kept for further runs on the same drops, as far as there is room.

    A worker in another process starts with none, and solves them for itself.
    """

    def __init__(self, room: int = _ENTRIES_AT_ONCE) -> None:
        self._room = room
        # The clusters are kept too, so that no others can take their `id`.
        self._kept: dict[tuple[int, int, str, range], tuple[Clusters, list[Slicer]]] = {}

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return SolvedHardware, (0,)

    def slicers(self, case: Case, seed: int, trials: range) -> list[Slicer]:
        if (key := (id(case.clusters), seed, case.stream, trials)) in self._kept:
            return self._kept[key][1]
        entries, at_once = _entries(case, trials), len(trials)
        if case.has_new_hardware:
            at_once = max(_ENTRIES_PER_SOLVE * len(trials) // entries, 1)
        some = batches(len(trials), at_once, trials.start)
        slicers = [each for b in some for each in case.clusters.slicers(seed, b, case.stream)]
        if entries <= self._room:
            self._room -= entries
            self._kept[key] = case.clusters, slicers
        return slicers

    @property
    def score(self) -> Score:
        """The usual scores, behind this hardware."""
        return partial(_score, self)


def _score(solved: SolvedHardware, seed: int, cases: list[Case], trials: range) -> list[Arrays]:
    return _scored(lambda scores: scores.rmsse, solved, seed, cases, trials)


def score_each_user(seed: int, cases: list[Case], trials: range) -> list[Arrays]:
    """Score drops as usual, but with a row in `RMSSE` for each user and not each subcarrier."""
    return _scored(lambda scores: scores.evm, SolvedHardware(0), seed, cases, trials)


def _scored(
    errors: Callable[[Scores], Real],
    solved: SolvedHardware,
    seed: int,
    cases: list[Case],
    trials: range,
) -> list[Arrays]:
    """Take one drop at a time through many cases, so that its samples stay in the cache."""

    def rows(found: Scores) -> Real:
        return np.array([found.served, found.ber, found.rate, found.gain_spread_db, *errors(found)])

    scores: list[list[Real]] = [[] for _ in cases]
    for members in _sharing_frames(cases, trials):
        # Cases that differ only in pad or receiver share their solved hardware.
        distinct = {id(case.clusters): case for case in members.values()}
        slicers = {key: solved.slicers(case, seed, trials) for key, case in distinct.items()}
        for place, trial in enumerate(trials):
            frames = next(iter(members.values())).frames(seed, trial)
            for index, case in members.items():
                found = case.simulated(frames, slicers[id(case.clusters)][place])
                scores[index].append(np.dstack([*map(rows, found)]))
    return [{"scores": np.array(drops)} for drops in scores]


def _sharing_frames(cases: list[Case], trials: range) -> Iterable[dict[int, Case]]:
    """Group the cases, by their places, that have the same frames and whose slicers fit at once."""
    groups: dict[tuple[Channels, Scenario, bool, int], dict[int, Case]] = {}
    entries = 0
    for index, case in enumerate(cases):
        if not index or case.clusters is not cases[index - 1].clusters:
            entries += _entries(case, trials)
        key = case.channels, case.scenario, case.training, entries // _ENTRIES_AT_ONCE
        groups.setdefault(key, {})[index] = case
    return groups.values()


def _entries(case: Case, trials: range) -> int:
    """Return about how many entries the case's matrices have on these drops."""
    subcarriers, antennas, _ = case.channels.shape
    copies = len(trials) if case.has_new_hardware else 1
    return copies * subcarriers * antennas * case.clusters.size


def trained(case: Case, station: Station, study: Study) -> Case:
    """Return the case with learned rotations, if the design asks for them."""
    if not station.learns or case.clusters.size in (1, station.design.link.antennas):
        return case
    schedule, scenario = station.design.learning, case.scenario
    chain = simulated_chain(station.chain, [schedule.snr_db])
    if chain and chain.jammer_dbm is not None:
        scenario = replace(scenario, jammer_db=chain.jammer_dbm - chain.user_dbm(schedule.snr_db))
    if chain and chain.compresses:
        study.notes.assume("The rotations are learned with amplifiers that do not compress.")
    front = station.design.front_end
    if front.pad_db or front.phase_noise_deg or front.agc_range_db < np.inf:
        study.notes.assume("The rotations are learned with no pad, phase noise or limit on gains.")
    if case.subcarriers > 1:
        study.notes.assume("The rotations are learned at the carrier alone.")
    training = replace(
        case,
        channels=station.training.flattened(1),
        scenario=scenario,
        clusters=case.clusters.at_carrier(),
        receivers=tuple(Receiver(r.detector, r.adc_bits, r.jammers) for r in case.receivers),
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
    steps = schedule.passes * len(clusters.rotations_rad)
    for step in range(steps):
        study.runner.report(f"Learning rotations, size {clusters.size}", step, steps)
        cluster = step % len(clusters.rotations_rad)
        angles = np.array([clusters.rotations_rad[cluster], *grid])
        case = replace(training, clusters=clusters, snr_db=(schedule.snr_db,))
        score = partial(_try_angles, cluster, angles)
        found = run_cases([case], schedule.drops, study, "", score, _TRAINING_DROPS_PER_JOB)
        errors = sum(ber for (ber,) in found)
        rotations = list(clusters.rotations_rad)
        rotations[cluster] = float(angles[np.argmin(errors)])
        clusters = replace(clusters, rotations_rad=tuple(rotations))
    return clusters


def _try_angles(
    cluster: int, angles: Real, seed: int, cases: list[Case], drops: range
) -> list[Arrays]:
    (case,), total = cases, np.zeros(len(angles))
    snr_db, receiver = case.snr_db[0], case.receivers[0]
    for drop, slicer in zip(drops, case.clusters.slicers(seed, drops, case.stream), strict=True):
        block, (signal, noise) = case.clusters.candidates(seed, drop, case.stream, cluster, angles)
        link = (case.frames(seed, drop)[0], slicer, block, signal, snr_db, receiver)
        total += score_rotation_candidates(*link, alpha=case.clusters.alpha, noise_candidates=noise)
    return [{"scores": total}]
