"""Which cluster size serves the most users with this hardware?"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from butlerkit._errors import InputError
from butlerkit._options import TradeOptions
from butlerkit.design.doubts import side_effects
from butlerkit.design.station import Station
from butlerkit.execution.statistics import Moments, ber_interval, share_interval
from butlerkit.link.transforms import transform_name
from butlerkit.report.trade import TradeResult
from butlerkit.studies import arguments
from butlerkit.studies.drops import BER, SERVED, Case, run_cases
from butlerkit.studies.rotations import trained
from butlerkit.studies.study import Study, public


class _Comparison:
    """All sizes of one design, ideal and real, on the same drops."""

    def __init__(
        self,
        point: dict[str, Any],
        station: Station,
        sizes: list[int] | None,
        snr_db: tuple[float, ...],
    ) -> None:
        self.point, self.station, self.snr_db = point, station, snr_db
        self.cases: dict[tuple[int, str], Case] = {}
        self.moments = Moments()  # over [SERVED or BER, snr, case]
        topology, transform = station.design.matrix.topology, station.design.link.transform
        if transform != (alike := {"butler": "dft"}.get(topology, topology)):
            station.notes.warn(
                f"The design is a {topology.title()} network, but the ideal rows use "
                f"{transform_name(transform)}. So the gap between them is not the hardware's cost "
                f'alone; for that, set link.transform = "{alike}".'
            )
        for size in station.sizes(sizes):
            self.cases[size, "ideal"] = Case.of(station, station.ideal_clusters(size), snr_db)
            if station.builds(size):
                self.cases[size, "design"] = Case.of(station, station.built_clusters(size), snr_db)
            else:
                station.notes.warn(
                    f"This hardware has no matrix of size {size}, so that size has only ideal rows "
                    "and does not compete for the best size."
                )

    def rows(self) -> Iterator[dict[str, Any]]:
        moments, settings = self.moments, self.station.design.link
        mean, variance = moments.mean, moments.variance
        for snr, snr_db in enumerate(self.snr_db):
            for case, (size, hardware) in enumerate(self.cases):
                row = {"size": size, "hardware": hardware, "detector": settings.detector}
                row |= {"snr_db": snr_db, **self.point}
                for name, metric, interval in (
                    ("served", SERVED, share_interval),
                    ("ber", BER, ber_interval),
                ):
                    row[name] = value = mean[metric, snr, case]
                    row[f"{name}_ci"] = interval(
                        value, variance[metric, snr, case], moments.count, settings.users
                    )
                yield row | {"trials": moments.count}

    def best(self) -> Iterator[dict[str, Any]]:
        places = {label: place for place, label in enumerate(self.cases)}
        hardware = "design" if any(kind == "design" for _, kind in places) else "ideal"
        rivals = {size: place for (size, kind), place in places.items() if kind == hardware}
        for snr, snr_db in enumerate(self.snr_db):
            at, served = (SERVED, snr), self.moments.mean[SERVED, snr]
            # A tie goes to the smaller matrix, which is the cheaper one.
            size, *others = sorted(rivals, key=lambda s: (-round(served[rivals[s]], 12), s))
            loss, loss_ci = self.moments.difference(at, places[size, "ideal"], rivals[size])
            lead, lead_ci = (
                self.moments.difference(at, rivals[size], rivals[others[0]])
                if others
                else (None, None)
            )
            yield {
                "snr_db": snr_db,
                **self.point,
                "size": size,
                "hardware": hardware,
                "served": served[rivals[size]],
                "ideal_served": served[places[size, "ideal"]],
                "loss_against_ideal": loss,
                "loss_against_ideal_ci": loss_ci,
                "runner_up": others[0] if others else None,
                "lead": lead,
                "lead_ci": lead_ci,
                "within_error": lead_ci[0] <= 1e-12 if lead_ci else None,
            }

    def learned(self) -> Iterator[dict[str, Any]]:
        for (size, hardware), case in self.cases.items():
            if self.station.design.link.rotations == "learned" and size > 1:
                angles = np.degrees(case.clusters.rotations_rad)
                yield {**self.point, "size": size, "hardware": hardware, "rotations_deg": angles}


@public(TradeOptions)
def trade(options: TradeOptions, study: Study) -> TradeResult:
    """Which cluster size serves the most users with this hardware?

    Every size runs on the same drops, as the ideal slicer and as the design's hardware.

    Returns
    -------
    TradeResult

    Examples
    --------
    >>> butlerkit.trade(sizes=[2, 8], snr_db=25, trials=10).best[0]["size"]
    8
    """
    snrs, points = arguments.snrs(options.snr_db), arguments.swept(study.design, options.sweep)
    sizes, trials = arguments.sizes(options.sizes), arguments.trials(options.trials)
    study.notes.warn(*side_effects(study.design, points[0][0]))
    comparisons = [_Comparison(point, Station(d, study.loader), sizes, snrs) for point, d in points]
    count = min(each.station.trials(trials, options.usual("trials")) for each in comparisons)
    if len(snrs) * sum(len(each.cases) ** 2 for each in comparisons) > 5_000_000:
        raise InputError("The study has too many points. Use fewer SNRs, sizes or swept values.")
    if count < 10:
        study.notes.warn(
            f"With only {count} drops the intervals are rough. Use more trials to decide."
        )
    sweep_points = [point for point, _ in points if point]
    study.provenance.options = {
        "sizes": sizes,
        "snr_db": snrs,
        "trials": count,
        "sweep": sweep_points,
    }
    for each in comparisons:
        each.cases = {name: trained(case, each.station, study) for name, case in each.cases.items()}
    cases = [case for each in comparisons for case in each.cases.values()]
    for batch in run_cases(cases, count, study, "Simulating drops"):
        scores = iter(batch)
        for each in comparisons:
            each.moments.add(np.stack([next(scores)[:, :, 0] for _ in each.cases], axis=-1))
    record = study.record(
        {
            "sweep_keys": list(points[0][0]),
            "rows": [row for each in comparisons for row in each.rows()],
            "best": [row for each in comparisons for row in each.best()],
            "learned_rotations": [row for each in comparisons for row in each.learned()],
        }
    )
    return TradeResult(record)
