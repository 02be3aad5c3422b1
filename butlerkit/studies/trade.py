"""Which cluster size serves the most users with this hardware?"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from butlerkit._errors import InputError
from butlerkit.design import Design
from butlerkit.design.system import TRANSFORMS
from butlerkit.studies import options
from butlerkit.studies.drops import BER, SERVED, Case, run_cases
from butlerkit.studies.inputs import Inputs, Record
from butlerkit.studies.runner import Runner
from butlerkit.studies.station import Station
from butlerkit.studies.statistics import Moments, ber_interval, share_interval

DEFAULT_TRIALS = 200


def transform_name(transform: str | Path) -> str:
    name = Path(transform).name
    if name not in TRANSFORMS:
        return name
    return f"the {name.upper() if len(name) == 3 else name.title()} transform"


class _Comparison:
    """All sizes of one design, ideal and real, on the same drops."""

    def __init__(
        self,
        point: dict[str, Any],
        station: Station,
        sizes: Sequence[int] | int | None,
        snr_db: tuple[float, ...],
    ) -> None:
        self.point, self.station, self.snr_db = point, station, snr_db
        self.cases: dict[tuple[int, str], Case] = {}
        self.moments = Moments()  # over [SERVED or BER, snr, case]
        topology, transform = station.design.matrix.topology, station.design.link.transform
        if transform != (alike := {"butler": "dft"}.get(topology, topology)):
            station.inputs.warn(
                f"The design is a {topology.title()} network, but the ideal rows use "
                f"{transform_name(transform)}. So the gap between them is not the hardware's cost "
                f'alone; for that, set link.transform = "{alike}".'
            )
        for size in station.sizes(sizes):
            self.cases[size, "ideal"] = station.case(size, snr_db, real=False)
            if station.builds(size):
                self.cases[size, "design"] = station.case(size, snr_db, real=True)
            else:
                station.inputs.warn(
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
                angles = np.degrees(case.bank.rotations_rad)
                yield {**self.point, "size": size, "hardware": hardware, "rotations_deg": angles}


def run(
    design: Design,
    runner: Runner,
    *,
    sizes: Sequence[int] | int | None,
    snr_db: Sequence[float] | float,
    trials: int | None,
    seed: int,
    sweep: options.Sweep,
) -> Record:
    inputs = Inputs("trade", design, options.seed(seed))
    snrs, points = options.snrs(snr_db), options.swept(design, sweep)
    sizes = None if sizes is None else options.sizes(sizes)
    inputs.note_varied(points[0][0])
    comparisons = [_Comparison(point, Station(d, inputs), sizes, snrs) for point, d in points]
    count = min(each.station.trials(trials, DEFAULT_TRIALS) for each in comparisons)
    if len(snrs) * sum(len(each.cases) ** 2 for each in comparisons) > 5_000_000:
        raise InputError("The study has too many points. Use fewer SNRs, sizes or swept values.")
    if count < 10:
        inputs.warn(f"With only {count} drops the intervals are rough. Use more trials to decide.")
    sweep_points = [point for point, _ in points if point]
    inputs.options = {"sizes": sizes, "snr_db": snrs, "trials": count, "sweep": sweep_points}
    for each in comparisons:
        each.cases = {name: each.station.trained(case, runner) for name, case in each.cases.items()}
    cases = [case for each in comparisons for case in each.cases.values()]
    for batch in run_cases(cases, count, runner, inputs, "Simulating drops"):
        scores = iter(batch)
        for each in comparisons:
            each.moments.add(np.stack([next(scores)[:, :, 0] for _ in each.cases], axis=-1))
    return inputs.record(
        {
            "sweep_keys": list(points[0][0]),
            "rows": [row for each in comparisons for row in each.rows()],
            "best": [row for each in comparisons for row in each.best()],
            "learned_rotations": [row for each in comparisons for row in each.learned()],
        }
    )
