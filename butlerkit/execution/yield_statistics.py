"""From the shares that a few stations serve on a few drops, to statements about production."""

from itertools import product
from typing import Any

import numpy as np
from scipy.special import fdtri, ndtr, ndtri, stdtrit

from butlerkit._arrays import Mask, Real
from butlerkit.execution.statistics import TAIL, half_width, share_interval, yield_interval

_DROPS_FOR_A_SLOPE = 5
_NEAR_ERRORS = 5  # in standard errors, so that it takes in all of a group of like stations
_LARGEST_VARIANCE = 0.25  # of any share


class StationMeans:
    """Each station's share served over all channels, by regression on two-phase samples.

    `common[station, drop]` tells the stations apart. On the `further` drops the same stations take
    turns, from station 0, which shows how much better or worse than usual the common drops are.
    Each station is corrected by its own slope against the drops' means, since one that serves
    hardly anyone gains little from a good drop.
    """

    def __init__(self, common: Real, further: Real, users: int, target: float) -> None:
        self._target, (stations, drops) = target, common.shape
        own, quality = common.mean(axis=1), common.mean(axis=0) - common.mean()
        changes = np.concatenate([quality, further - own[np.arange(len(further)) % stations]])
        shift, scatter = float(changes.mean()), float(quality @ quality)
        level = float(np.clip(own.mean() + shift, 0, 1))
        ends = share_interval(level, changes.var(ddof=1), len(changes), users)
        # A slope is not carried beyond the range of the drops that it was fitted on.
        fitted = drops >= _DROPS_FOR_A_SLOPE and scatter > drops * shift**2 / 4 + 1e-12
        slopes = common @ quality / scatter if fitted else np.ones(stations)
        self._means = own + slopes * shift
        # Scaled so that a row's norm is the standard error of that station's mean.
        leverage = 1 / drops + (shift**2 / scatter if fitted else 0)
        freedom = drops - 1 - fitted
        rest = (common - own[:, None] - np.outer(slopes, quality)) * np.sqrt(leverage / freedom)
        self._errors, student = np.linalg.norm(rest, axis=1), float(stdtrit(freedom, 1 - TAIL))
        moves = np.outer(np.subtract(ends, level), slopes)
        self._near = self._near_target(np.hypot(abs(moves).max(axis=0), student * self._errors))
        self._factors, shared = [1.0, 1.0, 1.0], 0.0
        if self._near.any():
            spread, seen = split_variance(common[self._near])
            stds = [spread["hardware_std"], *spread["hardware_std_ci"]]
            self._factors = [min(std / seen, 1.0) if seen else 0.0 for std in stds]
            shared = student * float(np.linalg.norm(rest[self._near].mean(axis=0)))
        self._below, self._above = np.hypot(moves, shared * self._near)

    @property
    def served(self) -> Real:
        return np.clip(self._shrunk(self._factors[0]), 0, 1)

    @property
    def undecided(self) -> float:
        """The share of stations that the error of their common level could move past the target."""
        gaps = self._target - self.served
        return float(np.mean((-self._below < gaps) & (gaps <= self._above)))

    def yield_interval(self, units: int) -> list[float]:
        """The interval of the share that meets the target, on the evidence of so many `units`.

        The error of the stations' means and that of drawing so few stations are independent. So the
        ends are the extremes over a circle, on which the two share the 95 % margin between them.
        A station's own noise mostly averages out in the count, and adds just one standard error.
        """
        ends = []
        for factor, angle in product(self._factors, np.linspace(0, np.pi / 2, 16)):
            tail, noise = ndtr(ndtri(TAIL) * np.sin(angle)), factor * self._errors
            for moved in (-np.hypot(self._below, noise), np.hypot(self._above, noise)):
                passed = np.mean(self._shrunk(factor) + np.cos(angle) * moved >= self._target)
                ends += yield_interval(float(passed * units), units, tail)
        return [min(ends), max(ends)]

    def _near_target(self, reach: Real) -> Mask:
        """The stations that could be on either side of it and their like, if there are several."""
        unsure = abs(self._means - self._target) <= reach
        if not unsure.any():
            return np.asarray(unsure)
        window = _NEAR_ERRORS * np.sqrt(np.mean(self._errors[unsure] ** 2))
        near = abs(self._means - np.median(self._means[unsure])) <= window
        return np.asarray(near & (near.sum() > 2))

    def _shrunk(self, factor: float) -> Real:
        """Noise spreads like stations apart, and so some of them across the target."""
        center = self._means[self._near].mean() if self._near.any() else 0.0
        return np.asarray(self._means - self._near * (1 - factor) * (self._means - center))


def split_variance(served: Real) -> tuple[dict[str, Any], float]:
    """From served[station, drop]: the spread by cause, and the spread of the stations' means.

    A station's mean over few drops is noisy, and the hardware's variance is what is left of it
    without that noise. Its interval is that of normally distributed stations.
    """
    stations, drops = served.shape
    by_station, by_drop = served.mean(axis=1), served.mean(axis=0)
    rest = served - by_station[:, None] - by_drop + served.mean()
    residual = (rest**2).sum() / ((stations - 1) * (drops - 1))
    seen = by_station.var(ddof=1)
    hardware = max(seen - residual / drops, 0.0)
    ratios = fdtri(stations - 1, (stations - 1) * (drops - 1), [1 - TAIL, TAIL])
    spread = {
        "hardware_std": float(np.sqrt(hardware)),
        "hardware_std_ci": np.sqrt(np.maximum(seen / ratios - residual / drops, 0.0)).tolist(),
        "channel_std": float(np.sqrt(max(by_drop.var(ddof=1) - residual / stations, 0.0))),
        "residual_std": float(np.sqrt(residual)),
    }
    return spread, float(np.sqrt(seen))


def hardware_std_interval(common: Real, survey: Real) -> list[float]:
    """The interval of `split_variance`, widened for lots that are not normally distributed.

    In `survey[row, drop]` each row has a new station for every two drops. Two drops share only the
    station, so their covariance is the hardware's variance, and every pair estimates it anew.
    """
    low, high = split_variance(common)[0]["hardware_std_ci"]
    centered = survey - survey.mean(axis=0)
    estimates = (centered[:, ::2] * centered[:, 1::2]).sum(axis=0) / (len(survey) - 1)
    count = len(estimates)
    reach = half_width(float(estimates.var(ddof=1)) if count > 1 else 0.0, count)
    ends = np.sqrt(np.clip(estimates.mean() + np.array([-reach, reach]), 0, _LARGEST_VARIANCE))
    # Any sample may miss rare lots. One that holds too many shows it by its kurtosis, or
    # by a spread that the survey does not find.
    squares = (common.mean(axis=1) - common.mean()) ** 2
    if np.mean(squares**2) > 3 * np.mean(squares) ** 2 or estimates.mean() < low**2:
        low = min(low, float(ends[0]))
    return [low, max(high, float(ends[1]))]
