"""Choose each case's pad, on other drops than those that report its result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from butlerkit._arrays import Real
from butlerkit.design.receiver import MAX_PAD_DB
from butlerkit.hardware.station import Station
from butlerkit.link.channels import FileDrops
from butlerkit.studies.shared.drops import RATE, SERVED, Case, SolvedHardware, all_drops, trained
from butlerkit.studies.shared.study import Study

PAD_STEP_DB = 2.0
# A search tries about five pads, so this share of the trials keeps it to twice the study's time.
SHARE_OF_TRIALS = 0.4


class _Outcome(NamedTuple):
    served: Real  # on each drop
    rate: float


_Tried = dict[float, _Outcome]  # by pad


def tuned(candidates: Sequence[tuple[Case, Station]], trials: int, study: Study) -> list[Case]:
    """Give the cases learned rotations and the best pad at each SNR, where their designs ask."""
    cases = [trained(case, station, study) for case, station in candidates]
    groups: dict[int, list[int]] = {}
    for place, (_, station) in enumerate(candidates):
        if station.design.front_end.chooses_pad:
            drops = station.design.learning.drops
            if not isinstance(station.training, FileDrops):
                drops = max(drops, round(SHARE_OF_TRIALS * trials))
            groups.setdefault(drops, []).append(place)
    for drops, places in groups.items():
        study.notes.assume(
            f"Each size has its best pad at each users' power, to {PAD_STEP_DB:g} dB. It is chosen "
            f"on {drops} drops that the results do not use."
        )
        training = [
            on_training_drops(cases[place].at(snr), candidates[place][1])
            for place in places
            for snr in range(len(cases[place].snr_db))
        ]
        pads = iter(best_pads(training, drops, study))
        for place in places:
            cases[place] = replace(
                cases[place], pads_db=tuple(next(pads) for _ in cases[place].snr_db)
            )
    return cases


def on_training_drops(case: Case, station: Station) -> Case:
    return replace(case, channels=station.training, training=True)


def best_pads(cases: Sequence[Case], drops: int, study: Study) -> list[float]:
    """Return the pad that serves most users in each case of one SNR, as far as the drops tell."""
    tried: list[_Tried] = [{} for _ in cases]
    score = SolvedHardware().score  # each round tries other pads behind the same matrices
    while tries := [(place, pad) for place, own in enumerate(tried) for pad in _next_pads(own)]:
        padded = [replace(cases[place], pads_db=(pad,)) for place, pad in tries]
        for (place, pad), scores in zip(
            tries, all_drops(padded, drops, study, "Trying pads", score), strict=True
        ):
            tried[place][pad] = _Outcome(scores[:, SERVED, 0, 0], scores[:, RATE].mean())
    return [_best(own) for own in tried]


def _best(tried: _Tried) -> float:
    """Return the pad with the highest rate, of those within a standard error of the most users.

    A few users near the limit decide between such pads by chance, and the rate is much steadier.
    """
    most = max((each.served for each in tried.values()), key=lambda served: served.mean())
    gaps = {pad: most - tried[pad].served for pad in sorted(tried)}
    close = [pad for pad, gap in gaps.items() if gap.mean() <= gap.std() / len(gap) ** 0.5 + 1e-12]
    return max(close, key=lambda pad: tried[pad].rate)


def _next_pads(tried: _Tried) -> list[float]:
    """Climb in double steps until both measures fall, and then try the best pad's neighbours.

    The rate still rises where an overdriven receiver serves nobody at all.
    """
    if not tried:
        return [0.0, 2 * PAD_STEP_DB]
    best, largest = _best(tried), max(tried)
    is_rising = best == largest or tried[largest].rate >= max(each.rate for each in tried.values())
    if is_rising and largest < MAX_PAD_DB:
        return [largest + 2 * PAD_STEP_DB]
    beside = (best - PAD_STEP_DB, best + PAD_STEP_DB)
    return [pad for pad in beside if 0 <= pad <= MAX_PAD_DB and pad not in tried]
