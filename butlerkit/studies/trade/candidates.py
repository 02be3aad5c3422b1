"""Which of several designs serves the most users, on the same drops."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from butlerkit.execution.statistics import leaders, paired_difference
from butlerkit.studies.trade.comparison import SizeTrade

CANDIDATE = "candidate"


def ranking(comparisons: list[SizeTrade]) -> Iterator[dict[str, Any]]:
    """Rank the designs at each swept value, each by the size with which it serves the most.

    A design leads unless all of its sizes are clearly beaten, so that a lucky size wins nothing.
    One that builds none of the sizes has only ideal rows, and does not compete.
    """
    groups: dict[str, list[SizeTrade]] = {}
    for each in comparisons:
        if any(hardware == "design" for _, hardware in each.rivals):
            groups.setdefault(str(each.point | {CANDIDATE: None}), []).append(each)
    for rivals in groups.values():
        users = min(each.station.design.link.users for each in rivals)
        options = [(each, label) for each in rivals for label in each.rivals]
        leads = leaders(np.array([each.served(label) for each, label in options]), 1 / users)
        leading = [each for (each, _), own in zip(options, leads, strict=True) if own]
        tops = [each.ranked(each.reference_snr)[0] for each in rivals]
        served = [each.served(label) for each, label in zip(rivals, tops, strict=True)]
        most = max(served, key=lambda own: round(own.mean(), 12))
        for each, label, own in zip(rivals, tops, served, strict=True):
            row = each.reference_row(label)
            gap, interval = (
                (0.0, [0.0, 0.0]) if own is most else paired_difference(most, own, users)
            )
            yield {
                **each.point,
                **{
                    k: row[k]
                    for k in ("size", "shape", "snr_db", "user_dbm", "served", "served_ci")
                },
                **{"leads": each in leading, "behind": gap, "behind_ci": interval},
            }
