"""Means and 95 % intervals."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np
import scipy  # it loads `special` on first use, which `build` never waits for

from butlerkit._arrays import Mask, Real

TAIL = 0.025
# How often noise alone may name a winner, however many candidates there are.
FALSE_WINS = 0.01
_GROUPS = 100
_STEADY_VARIANCE = 1e-24
# About what a user loses who stands in the direction of the jammer, or of another user.
_JAMMED_USER_BER = 0.25

_Name = TypeVar("_Name")


class Moments:
    """A running mean over drops, with the covariance along the last axis for paired comparisons."""

    def __init__(self) -> None:
        self.count = 0
        self.mean: Real = np.zeros(())
        self._scatter: Real = np.zeros(())

    def add(self, values: Real) -> None:
        """Add values[drop, ..., case] by Welford's update."""
        for row in values:
            self.count += 1
            step = row - self.mean
            self.mean = self.mean + step / self.count
            self._scatter = self._scatter + step[..., :, None] * (row - self.mean)[..., None, :]

    @property
    def covariance(self) -> Real:
        return self._scatter / max(self.count - 1, 1)

    @property
    def variance(self) -> Real:
        return np.diagonal(self.covariance, axis1=-2, axis2=-1)

    def difference(
        self, at: tuple[int, ...], first: int, second: int, users: int
    ) -> tuple[float, list[float]]:
        """Return the `paired_difference` of two cases."""
        covariance = self.covariance[at]
        variance = covariance[first, first] + covariance[second, second]
        gap = float(self.mean[at][first] - self.mean[at][second])
        variance += (first != second) * users**-2.0 / max(self.count - 1, 1)
        reach = half_width(variance - 2 * covariance[first, second], self.count)
        return gap, [max(gap - reach, -1.0), min(gap + reach, 1.0)]

    def leaders(self, at: tuple[int, ...], cases: list[int], users: int) -> Mask:
        """Return the `leaders` among these cases."""
        covariance = self.covariance[at][np.ix_(cases, cases)]
        return _unbeaten(self.mean[at][cases], covariance, self.count, 1 / users)


class GroupedMeans:
    """Sums over drops in a fixed number of groups, for intervals of any function of the means."""

    def __init__(self) -> None:
        self.count = 0
        self._sums: list[Real] = []

    def add(self, values: Real) -> None:
        for row in values:
            if self.count < _GROUPS:
                self._sums.append(np.zeros_like(row))
            self._sums[self.count % _GROUPS] += row
            self.count += 1

    def means(self) -> Real:
        """Return the mean of all drops, then the mean without each group in turn."""
        sizes = np.bincount(np.arange(self.count) % _GROUPS) if self.count > 1 else ()
        total = np.sum(self._sums, axis=0)
        rest = [
            (total - self._sums[group]) / (self.count - size) for group, size in enumerate(sizes)
        ]
        return np.array([total / self.count, *rest])


def jackknife(
    grouped: Mapping[_Name, GroupedMeans], measure: Callable[[dict[_Name, Real]], float]
) -> tuple[float, list[float]]:
    """Return a function of several means over the same drops, and its interval."""
    replicas = zip(*(each.means() for each in grouped.values()), strict=True)
    value, *others = (measure(dict(zip(grouped, means, strict=True))) for means in replicas)
    count = len(others)
    reach = half_width(float(np.var(others)) * (count - 1) * count, count) if others else np.nan
    return value, [value - reach, value + reach]


def paired_difference(first: Real, second: Real, users: int) -> tuple[float, list[float]]:
    """Return the mean of one share minus another on the same drops, and its interval.

    Where few drops differ at all, a short run understates their variance. So the interval allows
    for one more drop, in which one user is gained or lost.
    """
    gaps, count = first - second, len(first)
    gap = float(gaps.mean())
    reach = half_width((np.sum((gaps - gap) ** 2) + users**-2.0) / max(count - 1, 1), count)
    return gap, [max(gap - reach, -1.0), min(gap + reach, 1.0)]


def is_ahead(first: Real, second: Real, step: float, candidates: int) -> bool:
    """Return whether `first` is clearly the larger on the same drops, as one of so many candidates.

    `step` is the least by which a drop can differ. As in `paired_difference`, one more such drop
    is allowed for.
    """
    gaps = first - second
    variance = gaps.var(ddof=1) if len(gaps) > 1 else 0.0
    return bool(gaps.mean() > _clear_lead(variance, len(gaps), step, candidates))


def leaders(values: Real, step: float) -> Mask:
    """Return which candidates of values[candidate, drop] no other is clearly ahead of.

    Several tie.
    """
    if len(values) < 2:
        return np.ones(len(values), bool)
    centered, count = values - values.mean(axis=1, keepdims=True), values.shape[1]
    return _unbeaten(values.mean(axis=1), centered @ centered.T / max(count - 1, 1), count, step)


def _unbeaten(mean: Real, covariance: Real, count: int, step: float) -> Mask:
    own = covariance.diagonal()
    needed = _clear_lead(own[:, None] + own - 2 * covariance, count, step, len(mean))
    return np.asarray((mean[:, None] - mean <= needed).all(axis=0))


def _clear_lead(variance: Real | float, count: int, step: float, candidates: int) -> Real:
    """Return the least lead that counts. The luckiest of many needs more, by Bonferroni's bound."""
    unit = half_width(1.0, count, FALSE_WINS / candidates)
    return np.asarray(unit * np.sqrt(np.maximum(variance, 0) + step**2 / max(count - 1, 1)))


def half_width(variance: float, count: int, tail: float = TAIL) -> float:
    """Return Student's interval of a mean."""
    if count < 2:
        return np.inf
    return float(scipy.special.stdtrit(count - 1, 1 - tail) * np.sqrt(max(variance, 0.0) / count))


def share_interval(
    mean: float, variance: float, drops: int, users: int, tail: float = TAIL
) -> list[float]:
    """Return the interval of a share that is averaged over drops, such as users served.

    It is the exact binomial interval at the number of independent events that would give the
    variance seen between drops (Korn and Graubard, 1998). So it is Student's in mid-range, and is
    skewed near 0 and 1. Where every drop gave the same, each user of each drop counts as one event.
    """
    if drops < 2:
        return [0.0, 1.0]
    mean = min(max(mean, 0.0), 1.0)
    varies = variance > _STEADY_VARIANCE and 0 < mean < 1
    events = drops * (mean * (1 - mean) / variance if varies else users)
    events *= (scipy.special.ndtri(tail) / scipy.special.stdtrit(drops - 1, tail)) ** 2
    return yield_interval(mean * events, events, tail)


def ber_interval(mean: float, variance: float, drops: int, users: int) -> list[float]:
    """Return a `share_interval` whose upper end allows for a bad drop that the sample missed.

    Where errors are rare, most come from the few drops in which a user is jammed, and a sample
    without one has both a low mean and a low variance. Fay and Feuer's (1997) gamma bound adds one
    such drop. It rises smoothly from no error on, and hardly counts where errors are plentiful.
    """
    low, high = share_interval(mean, variance, drops, users)
    if drops < 2:
        return [low, high]
    missed = _JAMMED_USER_BER / users / drops
    total = mean + missed
    scale = (variance / drops + missed**2) / total
    bound = min(float(scale * scipy.special.gammaincinv(total / scale, 1 - TAIL)), 1.0)
    return [low, max(bound, high) if variance > _STEADY_VARIANCE else bound]


def yield_interval(passed: float, trials: float, tail: float = TAIL) -> list[float]:
    """Return Clopper and Pearson's exact interval, which keeps its coverage near 0 and 100 %."""
    low = scipy.special.betaincinv(passed, trials - passed + 1, tail) if passed else 0.0
    high = (
        scipy.special.betaincinv(passed + 1, trials - passed, 1 - tail) if passed < trials else 1.0
    )
    return [float(low), float(high)]
