"""Find the sizes that another pad would clearly help, so that no rival is judged overdriven."""

from dataclasses import replace
from typing import Any

from butlerkit.design.receiver import MAX_PAD_DB
from butlerkit.execution.statistics import is_ahead, paired_difference
from butlerkit.link.channels import FileDrops
from butlerkit.studies.shared.drops import SERVED, SolvedHardware, all_drops
from butlerkit.studies.shared.pads import PAD_STEP_DB, SHARE_OF_TRIALS, best_pads, on_training_drops
from butlerkit.studies.shared.study import Study
from butlerkit.studies.trade.candidates import CANDIDATE
from butlerkit.studies.trade.comparison import SizeTrade, paired_drops

_LEAST_DROPS, _MOST_DROPS = 5, 24  # of the search


def pad_advice(
    comparisons: list[SizeTrade], trials: int, solved: SolvedHardware, study: Study
) -> list[dict[str, Any]]:
    """Search each rival's pad at the reference SNR, and test it on the study's own drops."""
    fronts = [each.station.design.front_end for each in comparisons]
    names = [each.point.get(CANDIDATE) for each in comparisons]
    tuned = {name for name, front in zip(names, fronts, strict=True) if front.pad_db == "best"}
    rivals = [
        (each, label, each.cases[label].at(each.reference_snr))
        for each, front in zip(comparisons, fronts, strict=True)
        if (front.compresses or front.pad_db) and each.point.get(CANDIDATE) not in tuned
        for label in each.rivals
    ]
    # A file has no drops to spare, so there the test must allow for the luckiest of all pads too.
    has_file = any(isinstance(case.channels, FileDrops) for *_, case in rivals)
    candidates = len(rivals) * (round(MAX_PAD_DB / PAD_STEP_DB) if has_file else 1)
    searched = [
        case if has_file else on_training_drops(case, each.station) for each, _, case in rivals
    ]
    search_drops = min(max(round(SHARE_OF_TRIALS * trials), _LEAST_DROPS), _MOST_DROPS, trials)
    pads = best_pads(searched, search_drops, study)
    changed = [
        (each, label, replace(case, pads_db=(pad,)))
        for (each, label, case), pad in zip(rivals, pads, strict=True)
        if pad != case.pad_db(0)
    ]
    if not changed:
        return []
    drops, rows = paired_drops(trials), []
    found = all_drops([case for *_, case in changed], drops, study, "Testing pads", solved.score)
    for (each, label, case), scores in zip(changed, found, strict=True):
        shares, users = (
            (scores[:, SERVED, 0, 0], each.served(label)[:drops]),
            case.channels.shape[2],
        )
        if is_ahead(*shares, 1 / users, candidates):
            gain, interval = paired_difference(*shares, users)
            rows.append(
                {"size": label[0].size, "shape": label[0].text, "snr_db": case.snr_db[0]}
                | {"user_dbm": each.user_dbm[each.reference_snr], **each.point}
                | {"pad_db": case.pad_db(0), "gain": gain, "gain_ci": interval, "trials": drops}
            )
    return sorted(rows, key=lambda row: -row["gain"])
