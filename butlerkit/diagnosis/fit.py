"""Find the fewest errors that turn a model's paths into the measured ones.

Every value is normal about 0. Most share the small spread of their class, and the chosen few have
a wide one. The spreads and the noise are estimated from the data by MacKay's updates. A value is
chosen if that raises the log of the marginal likelihood by more than its cost.

Large errors are tried outright. The rest is a sparse fit to a linear model, which is repeated
around its own result. Over frequency it takes each path's mean, slope and curvature: more terms
would count a smooth error of the model as much evidence.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._errors import InputError
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.diagnosis.faults import (
    IMBALANCE,
    LOSS,
    PHASE,
    Fault,
    FaultyMatrix,
    board_value,
    possible_faults,
    stated_tolerance,
)
from butlerkit.diagnosis.residuals import MeasuredPaths
from butlerkit.metrics import power
from butlerkit.parts.part import FAILED_LOSS_DB

MOST_CHOSEN = 5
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
    freedom: int  # the data's degrees of freedom
    classes: Integers  # −1 for none
    fixed: Real  # a spread that is known, beside that of the class
    wide: Real
    costs: Real  # infinite for a value that may not be chosen

    def best(self, start: tuple[int, ...]) -> Fit:
        """Add, exchange and drop values. It looks two additions ahead, since one hides another."""
        best = trial = self.fit(start)
        while len(trial.chosen) < min(len(best.chosen) + 2, MOST_CHOSEN):
            gains = self.gains(trial)
            if not np.isfinite(gains.max()):
                break
            trial = self._exchanged(self.fit((*trial.chosen, int(gains.argmax())), trial))
            best = max(best, trial, key=lambda fit: fit.score)
        for index in best.chosen:
            fewer = self.fit(tuple(k for k in best.chosen if k != index), best)
            best = max(best, fewer, key=lambda fit: fit.score)
        return self._exchanged(best)

    def fit(self, chosen: tuple[int, ...], near: Fit | None = None) -> Fit:
        spreads = self.usual_spreads if near is None else near.spreads
        noise = max(self.least_noise, self.data.std() / 30) if near is None else near.noise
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
        """What choosing each value would add to the score, at the fit's spreads and noise."""
        return self._gains(fit, fit.values, fit.variances)

    def pair_gains(self, fit: Fit) -> Real:
        """The same for every two values at once, [first, second]."""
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
                gains = self.gains(others) if len(old) == 1 else self.pair_gains(others)
                if gains.max() > gains[old] + 0.5:
                    new = map(int, np.unravel_index(gains.argmax(), gains.shape))
                    fit = max(fit, self.fit((*others.chosen, *new), fit), key=lambda fit: fit.score)
        return fit


MAX_FAULTS = 1500
# The size of a typical fault. For the permittivity and the height it is a share.
_WIDE = {
    PHASE: 15.0,
    LOSS: 1.5,
    IMBALANCE: 1.5,
    "permittivity": 0.04,
    "etch_um": 20.0,
    "height_mm": 0.1,
}
_LARGE = {PHASE: (-135, -90, -50, 50, 90, 135, 180), LOSS: (6, 12, 20, FAILED_LOSS_DB)}
_USUAL_SPREADS = (0.5, 0.05)  # of a sound part's phase in degrees, and of its levels in dB
_SAME = 0.995  # the correlation from which two faults are one
_RIVAL_SCORE = 3.0  # a fault that scores less than this below the best may be the true one
_ROUNDS, _MOST_RIVALS = 8, 24


@dataclass(frozen=True)
class Finding:
    fault: Fault
    value: float
    sigma: float
    rivals: tuple[tuple[Fault, float], ...]  # other faults that explain as much, with their values
    has_failed: bool = False


@dataclass(frozen=True)
class Diagnosis:
    findings: list[Finding]  # the one with the largest effect first
    spreads: tuple[float, float]  # of all other parts, in degrees and dB
    model: FaultyMatrix

    def paths(self, findings: list[Finding]) -> Complex:
        values = {finding.fault: finding.value for finding in findings}
        return self.model.paths(np.array([values.get(fault, 0.0) for fault in self.model.faults]))


def diagnose(
    matrix: Beamformer, coarse: Beamformer, data: MeasuredPaths, is_tried: Callable[[Fault], bool]
) -> Diagnosis:
    """`matrix` is solved at the data's frequencies, and `coarse` at `data.few` of them."""
    faults = list(possible_faults(matrix))
    if len(faults) > MAX_FAULTS:
        raise InputError(
            f"This matrix could have {len(faults):,} errors, past the limit of {MAX_FAULTS:,}. "
            "Compare a smaller section of it."
        )
    sketch = FaultyMatrix(coarse, faults, data.measured)
    reference = FaultyMatrix(matrix, faults, data.measured).paths(np.zeros(len(faults)))
    # A port's cable is only suspected where no part could do the same.
    alike = _alike(_slopes(sketch, np.zeros(len(faults)), data, reference))
    is_part = np.array([fault.scope == "part" for fault in faults])
    faults = [
        f for k, f in enumerate(faults) if f.scope != "port" or not (alike[k] & is_part).any()
    ]
    model, sketch = (FaultyMatrix(each, faults, data.measured) for each in (matrix, coarse))
    tried = np.array([*map(is_tried, faults)])
    values, failed = _large_errors(sketch, data, tried)
    dead = np.isin(faults, [finding.fault for finding in failed])  # type: ignore[arg-type]
    chosen = tuple(np.flatnonzero((values != 0) & ~dead).tolist())
    sparse = _sparse(model, data, reference, tried & ~dead)
    wide, keys = sparse.wide, np.array([fault.key for fault in faults])
    same_key = keys[:, None] == keys
    for _ in range(_ROUNDS):
        slopes = _slopes(sketch, values, data, reference) * ~dead
        left = data.terms(data.residual(model.paths(values)), reference)
        terms = left + slopes @ values
        largest = (same_key * abs(values) * ~dead).max(axis=1)
        sparse = replace(sparse, slopes=slopes, data=terms, wide=np.maximum(wide, largest))
        fit = sparse.best(chosen)
        step = np.where(dead, 0, fit.values - values)
        # A step of many times a typical fault leaves the linear model's range.
        values, chosen = values + step / max(1, (abs(step) / wide).max() / 4), fit.chosen
        if np.linalg.norm(slopes @ step) < 0.01 * data.level:
            break
    effects = np.linalg.norm(slopes, axis=0) * abs(fit.values)
    found = [
        _finding(sparse, fit, index, faults) for index in sorted(chosen, key=lambda k: -effects[k])
    ]
    return Diagnosis(failed + found, (float(fit.spreads[0]), float(fit.spreads[1])), model)


def _wide(matrix: Beamformer, fault: Fault) -> float:
    is_share = fault.key in ("permittivity", "height_mm")
    return _WIDE[fault.key] * (board_value(matrix, fault.key) if is_share else 1)


def _slopes(sketch: FaultyMatrix, values: Real, data: MeasuredPaths, reference: Complex) -> Real:
    """[term, fault]"""
    nudges = np.array([1e-4 * _wide(sketch.matrix, fault) for fault in sketch.faults])
    usual = sketch.paths(values)
    changes = (sketch.variants(values, list(enumerate(nudges))) - usual) / nudges[:, None, None]
    return data.terms(data.unshared(changes, usual), reference, data.few).T


def _alike(slopes: Real) -> Real:
    """Which faults do the same to the data, but for a factor."""
    lengths = np.linalg.norm(slopes, axis=0)
    directions = slopes / np.maximum(lengths, 1e-5 * lengths.max() + 1e-300)
    return np.asarray(abs(directions.T @ directions) > _SAME)


def _large_errors(
    sketch: FaultyMatrix, data: MeasuredPaths, tried: Real
) -> tuple[Real, list[Finding]]:
    """Values to start from, and the parts that pass nothing."""
    values, failed, few = np.zeros(len(sketch.faults)), [], data.at(data.few)
    for _ in range(3):
        left = power(few.residual(sketch.paths(values))).mean()
        changes = [
            (index, size)
            for index, fault in enumerate(sketch.faults)
            if tried[index] and not values[index] and fault.scope in ("part", "port")
            for size in _LARGE.get(fault.key, ())
        ]
        if left < 0.02 * data.level**2 or not changes:
            break
        lefts = power(few.residual(sketch.variants(values, changes))).mean(axis=(1, 2))
        if lefts.min() > 0.7 * left:
            break
        near = np.flatnonzero(lefts <= lefts.min() + 0.02 * (left - lefts.min()))
        size = changes[int(lefts.argmin())][1]
        index, *others = (changes[k][0] for k in near if changes[k][1] == size)
        values[index] = size
        if size == FAILED_LOSS_DB:
            rivals = tuple((sketch.faults[k], FAILED_LOSS_DB) for k in others)
            failed.append(Finding(sketch.faults[index], size, 0.0, rivals, has_failed=True))
    return values, failed


def _sparse(
    model: FaultyMatrix, data: MeasuredPaths, reference: Complex, tried: Real
) -> SparseModel:
    """With no slopes and no data yet."""
    faults, ports = model.faults, {each.name: each.ports for each in model.matrix.netlist.instances}
    wide = np.array([_wide(model.matrix, fault) for fault in faults])
    classes = np.array([int(f.key != PHASE) if f.scope in ("part", "port") else -1 for f in faults])
    # Of two explanations that are as good, the one in a line is the more likely.
    is_line = [f.scope == "board" or (f.scope == "part" and ports[f.parts[0]] == 2) for f in faults]
    odds = np.select([is_line, [f.scope == "port" for f in faults]], [0.5, 1.0], 1.5)
    costs = np.where(tried, np.log(max(tried.sum(), 1)) + odds, np.inf)
    fixed = np.hypot([_stated_sigma(model.matrix, f) for f in faults], (classes < 0) * wide / 100)
    noise = (np.array(_USUAL_SPREADS), data.term_noise(reference), data.freedom)
    return SparseModel(np.empty(0), np.empty(0), *noise, classes, fixed, wide, costs)


def _stated_sigma(matrix: Beamformer, fault: Fault) -> float:
    value = stated_tolerance(matrix, fault)
    return float(value.distribution.quantile(np.arange(0.005, 1, 0.01)).std()) if value else 0.0


def _finding(sparse: SparseModel, fit: Fit, index: int, faults: list[Fault]) -> Finding:
    others = sparse.without(fit, index)
    gains, same = sparse.gains(others), _alike(sparse.slopes)[index]
    is_rival = np.isfinite(gains) & (same | (gains > gains[index] - _RIVAL_SCORE))
    rivals = sorted(np.flatnonzero(is_rival).tolist(), key=lambda k: not same[k])[:_MOST_RIVALS]
    found = []
    for k in rivals:
        if same[k]:
            column = sparse.slopes[:, k]
            factor = column @ sparse.slopes[:, index] / (column @ column)
            value, variance = fit.values[index] * factor, fit.variances[index] * factor**2
        else:
            own = sparse.given((*others.chosen, k), fit.spreads, fit.noise)
            value, variance = own.values[k], own.variances[k]
        value = 180 - (180 - value) % 360 if faults[k].key == PHASE else value
        found.append((faults[k], float(value), float(variance) ** 0.5))
    rest = [(fault, value) for fault, value, _ in found[1:]]
    for partner in (k for k in fit.chosen if k != index):
        # Two errors around one hybrid can look like two others, neither of which does alone.
        base = sparse.without(fit, index, partner)
        pairs, known = sparse.pair_gains(base), is_rival | _alike(sparse.slopes)[partner]
        least = pairs[index, partner] - _RIVAL_SCORE
        pairs[known], pairs[:, known] = -np.inf, -np.inf
        if pairs.max() > least:
            pair = tuple(map(int, np.unravel_index(pairs.argmax(), pairs.shape)))
            k = max(pair, key=lambda k: abs(sparse.slopes[:, k] @ sparse.slopes[:, index]))
            rest.append(
                (
                    faults[k],
                    float(sparse.given(base.chosen + pair, fit.spreads, fit.noise).values[k]),
                )
            )
    return Finding(*found[0], tuple(rest))
