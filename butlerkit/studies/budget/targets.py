"""What a budget must meet: a share of the users served, or a yield against the spec.

Both are the share of some units, users or matrices, that keep a margin on every line. So the
searches need only `margins[trial, unit, line]`, as shares of each line's limit.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from butlerkit._arrays import Real
from butlerkit.antennas.shapes import Shape
from butlerkit.design import Design
from butlerkit.hardware.station import Station
from butlerkit.hardware.subcarriers import band_edges_hz
from butlerkit.link.channels import FileDrops
from butlerkit.studies.shared.drops import RMSSE, Case, run_cases, score_each_user
from butlerkit.studies.shared.levels import UserPowers
from butlerkit.studies.shared.margins import (
    production_of,
    require_spec,
    spec_margins,
    warn_of_yield,
)
from butlerkit.studies.shared.pads import tuned
from butlerkit.studies.shared.study import Study

Variant = tuple[Design, Shape]
USUAL_DROPS, USUAL_MATRICES = 100, 1000
_USUAL_FAILURES = 30  # among the matrices, which takes more of them for a high yield


def shares(margins: Real) -> Real:
    """Return the share of each trial's units that pass."""
    return np.asarray((margins >= 0).all(axis=-1).mean(axis=-1))


class Target(ABC):
    """A target is a `share` to reach. Notes about values that are only tried go to `study`."""

    measure: ClassVar[str]  # the share's key in a result
    rounds: ClassVar[int]  # of refining a limit, at most

    def __init__(self, share: float, study: Study) -> None:
        self.share, self.study = share, study

    @property
    def standard_error(self) -> float:
        """Return the standard error that the check of a set of limits aims at."""
        return min(0.009, max(1 - self.share, 1e-4) / 16)

    def height(self, share: float) -> float:
        """Return how far a share is above the target, on a scale that suits interpolation."""
        return share - self.share

    def most_trials(self, design: Design) -> float:
        return math.inf

    def levels(self, designs: Iterable[Design]) -> dict[str, float | None]:
        """Return the SNR and the users' power, where all these designs share them."""
        return {"snr_db": None, "user_dbm": None}

    @abstractmethod
    def sizes(self, design: Design, asked: list[Shape] | None) -> list[Shape]: ...

    @abstractmethod
    def trials(self, design: Design, asked: int | None) -> int: ...

    @abstractmethod
    def lines(self, design: Design) -> list[str]: ...

    @abstractmethod
    def margins(self, variants: Sequence[Variant], trials: range, label: str) -> list[Real]:
        """Return each variant's margins[trial, unit, line], on the same numbered trials."""

    @abstractmethod
    def conditions(self, variant: Variant, study: Study) -> dict[str, Any]:
        """Return the band and the temperatures that are judged, and tell `study` its warnings."""


class UsersServed(Target):
    measure, rounds = "served", 8

    def __init__(self, share: float, study: Study, power: UserPowers) -> None:
        super().__init__(share, study)
        self.power = power
        self._tuning_trials = USUAL_DROPS

    def most_trials(self, design: Design) -> float:
        channels = self._station(design).channels
        return len(channels) if isinstance(channels, FileDrops) else math.inf

    def levels(self, designs: Iterable[Design]) -> dict[str, float | None]:
        # A key may move the noise, and with it whichever of the two was not given.
        stations = [*map(self._station, designs)]
        return {
            "snr_db": _common(map(self.power.snr_db, stations)),
            "user_dbm": _common(map(self.power.user_dbm, stations)),
        }

    def sizes(self, design: Design, asked: list[Shape] | None) -> list[Shape]:
        return self._station(design).sizes(asked)

    def trials(self, design: Design, asked: int | None) -> int:
        self._tuning_trials = self._station(design).trials(asked, USUAL_DROPS)
        return self._tuning_trials

    def lines(self, design: Design) -> list[str]:
        return ["evm"]

    def margins(self, variants: Sequence[Variant], trials: range, label: str) -> list[Real]:
        designs = {id(design): design for design, _ in variants}
        stations = {place: self._station(design) for place, design in designs.items()}
        candidates = [self._case(stations[id(design)], size) for design, size in variants]
        cases = tuned(candidates, self._tuning_trials, self.study)
        batches = run_cases(
            cases, len(trials), self.study, label, score_each_user, first=trials.start
        )
        # The powers of a user's errors add up, and so their squares are what a key spends.
        return [
            1 - (np.concatenate(parts)[:, RMSSE, 0] / case.scenario.rmsse_limit) ** 2
            for case, parts in zip(cases, zip(*batches, strict=True), strict=True)
        ]

    def conditions(self, variant: Variant, study: Study) -> dict[str, Any]:
        design, size = variant
        station = Station(design, study.loader)
        station.built_clusters(size)
        return {
            "band_ghz": band_edges_hz(design) / 1e9,
            "temperatures_c": station.hardware.temperatures_c[:1],
        }

    def _station(self, design: Design) -> Station:
        return Station(design, self.study.loader)

    def _case(self, station: Station, size: Shape) -> tuple[Case, Station]:
        return Case.of(station, station.built_clusters(size), self.power.snr_db(station)), station


class Yield(Target):
    measure, rounds = "yield", 12  # a figure without a spread makes the yield a step

    def __init__(self, share: float, study: Study, points: int) -> None:
        super().__init__(share, study)
        self.points = points

    def height(self, share: float) -> float:
        """Return how far a yield is above the target, in standard deviations.

        A yield bends towards 100 %, but is nearly straight on this scale.
        """
        own, target = ndtri(np.clip([share, self.share], 1e-5, 1 - 1e-5))
        return 0.12 * float(own - target)

    def sizes(self, design: Design, asked: list[Shape] | None) -> list[Shape]:
        require_spec(design)
        return asked or [production_of(design, None, self.points, self.study).matrix.shape]

    def trials(self, design: Design, asked: int | None) -> int:
        return asked or max(USUAL_MATRICES, round(_USUAL_FAILURES / (1 - self.share)))

    def lines(self, design: Design) -> list[str]:
        return list(design.spec.limits)

    def margins(self, variants: Sequence[Variant], trials: range, label: str) -> list[Real]:
        productions = [production_of(*variant, self.points, self.study) for variant in variants]
        return [each[:, None] for each in spec_margins(productions, trials, self.study, label)]

    def conditions(self, variant: Variant, study: Study) -> dict[str, Any]:
        production = production_of(*variant, self.points, study)
        warn_of_yield(production, study)
        matrix = production.matrix
        return {
            "band_ghz": matrix.frequency_hz[[0, -1]] / 1e9,
            "temperatures_c": matrix.temperatures_c,
        }


def _common(values: Iterable[tuple[float | None, ...]]) -> float | None:
    (first,), *others = set(values)
    return None if others else first
