"""Choose the few large values of a linear model, among many small ones.

Every value is normal about 0. Most share the small spread of their class, and the chosen few have
a wide one. The spreads and the noise are estimated from the data by MacKay's updates. A value is
chosen if that raises the log of the marginal likelihood by more than its cost.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from butlerkit._arrays import Integers, Real

MOST_CHOSEN = 6
# A class's usual spread counts as this many values seen, which decides where the data are few.
_PRIOR_COUNT = 3
_UPDATES = 5


@dataclass(frozen=True)
class Fit:
    chosen: tuple[int, ...]
    spreads: Real  # by class
    noise: float
    values: Real
    root: Real  # of the values' covariance, which is rootᵀ·root
    precisions: Real  # of each value's prior
    score: float

    @cached_property
    def variances(self) -> Real:
        return np.asarray((self.root**2).sum(axis=0))


@dataclass(frozen=True)
class SparseModel:
    """data ≈ slopes @ values. The arrays after `freedom` have an entry for each value."""

    slopes: Real
    data: Real
    usual_spreads: Real  # by class
    least_noise: float
    freedom: float  # the data's degrees of freedom
    classes: Integers  # −1 for none
    fixed: Real  # a spread that is known, beside that of the class
    wide: Real
    costs: Real  # infinite for a value that may not be chosen

    def best(self, start: tuple[int, ...], spreads: Real) -> Fit:
        """Add, exchange and drop values. It looks two additions ahead, since one hides another."""
        best = trial = self.fit(start, self.given(start, spreads, self.least_noise))
        for _ in range(MOST_CHOSEN + 1):
            gains = self.gains(trial)
            is_full = len(trial.chosen) >= min(len(best.chosen) + 2, MOST_CHOSEN)
            if is_full or not np.isfinite(gains.max()):
                break
            trial = self._exchanged(self.fit((*trial.chosen, int(gains.argmax())), trial))
            best = max(best, trial, key=lambda fit: fit.score)
        for index in best.chosen:
            fewer = self.fit(tuple(k for k in best.chosen if k != index), best)
            best = max(best, fewer, key=lambda fit: fit.score)
        return self._exchanged(best)

    def fit(self, chosen: tuple[int, ...], near: Fit) -> Fit:
        spreads, noise = near.spreads, near.noise
        small = np.where(np.isin(np.arange(len(self.wide)), chosen), -1, self.classes)
        members = small == np.arange(len(spreads))[:, None]
        for _ in range(_UPDATES):
            fit = self.given(chosen, spreads, noise)
            seen = 1 - fit.precisions * fit.variances
            shares = members * spreads[:, None] ** 2 * fit.precisions
            squares = shares**2 @ fit.values**2 + _PRIOR_COUNT * self.usual_spreads**2
            spreads = np.sqrt(squares / (shares @ seen + _PRIOR_COUNT))
            misfit = np.sum((self.data - self.slopes @ fit.values) ** 2)
            noise = max(self.least_noise, np.sqrt(misfit / max(self.freedom - seen.sum(), 1)))
        return self.given(chosen, spreads, noise)

    def given(self, chosen: tuple[int, ...], spreads: Real, noise: float) -> Fit:
        from scipy.linalg import cholesky, solve_triangular

        prior = np.hypot(self.fixed, spreads[self.classes] * (self.classes >= 0))
        prior[[*chosen]] = np.maximum(self.wide, prior)[[*chosen]]
        system = self._gram * np.outer(prior, prior) / noise**2 + np.eye(len(prior))
        lower = cholesky(system, lower=True, check_finite=False)
        root = solve_triangular(lower, np.diag(prior), lower=True, check_finite=False)
        values = root.T @ (root @ (self.data @ self.slopes)) / noise**2
        misfit = np.sum((self.data - self.slopes @ values) ** 2) / noise**2
        surprise = np.log(spreads) + (self.usual_spreads / spreads) ** 2 / 2
        score = (
            -(misfit + np.sum((values / prior) ** 2)) / 2
            - np.log(lower.diagonal()).sum()
            - self.freedom * np.log(noise)
            - _PRIOR_COUNT * surprise.sum()
            - self.costs[[*chosen]].sum()
        )
        return Fit(chosen, spreads, noise, values, root, prior**-2.0, score)

    def gains(self, fit: Fit) -> Real:
        """Return what choosing each value would add to the fit's score."""
        return self._gains(fit, fit.values, fit.variances)

    def pair_gains(self, fit: Fit) -> Real:
        """Return the gains of choosing every two values at once, [first, second]."""
        change = np.minimum(self.wide**-2.0 - fit.precisions, 0)
        kept = np.maximum(1 + change * fit.variances, self.wide**-2.0 * fit.variances)
        # Choosing the first moves every other value, and widens it.
        covariance = fit.root.T @ fit.root
        pull = covariance * (change / kept)[:, None]
        values, variances = (
            fit.values - pull * fit.values[:, None],
            fit.variances - pull * covariance,
        )
        gains = self.gains(fit)[:, None] + self._gains(fit, values, variances)
        np.fill_diagonal(gains, -np.inf)
        return np.asarray(gains)

    def without(self, fit: Fit, *dropped: int) -> Fit:
        return self.given(tuple(k for k in fit.chosen if k not in dropped), fit.spreads, fit.noise)

    def _gains(self, fit: Fit, values: Real, variances: Real) -> Real:
        change = np.minimum(self.wide**-2.0 - fit.precisions, 0)
        kept = np.maximum(1 + change * variances, self.wide**-2.0 * variances)
        gains = np.log1p(change / fit.precisions) - np.log(kept) - change * values**2 / kept
        gains[..., [*fit.chosen]] = -np.inf
        return np.asarray(gains / 2 - self.costs)

    @cached_property
    def _gram(self) -> Real:
        return self.slopes.T @ self.slopes

    def _exchanged(self, fit: Fit) -> Fit:
        for old in (*combinations(fit.chosen, 1), *combinations(fit.chosen, 2)):
            if set(old) <= set(fit.chosen):
                others = self.without(fit, *old)
                tables = [self.gains(others), *([self.pair_gains(others)] if old[1:] else [])]
                gains = max(tables, key=np.max)
                if gains.max() > tables[-1][old] + 0.5:
                    new = map(int, np.unravel_index(gains.argmax(), gains.shape))
                    fit = max(fit, self.fit((*others.chosen, *new), fit), key=lambda fit: fit.score)
        return fit
