"""Climb to the best yield on one set of draws.

A yield is flat between the points at which a trial's verdict turns, and so gives an optimiser no
slope. Each verdict is therefore blurred over a width, and the climb is on the log-odds of the
blurred yield. Where nothing passes, or everything, those follow the margins.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit, logsumexp

from butlerkit._arrays import Mask, Real

# Each variant's margins[trial, line], from the variables' positions and the number of trials.
Margins = Callable[[Sequence[Real], int], list[Real]]

# For each climb in turn, a line's width as a share of its spread, and at least of its limit.
_WIDTHS = ((0.5, 0.03), (0.2, 0.003))
_STEPS = 20
_NUDGE = 1e-4  # of a range, for slopes
_SCAN, _SCAN_TRIALS = (0.0, 0.25, 0.5, 0.75, 1.0), 40
# Log-odds that a move over a whole range must earn. It keeps what hardly matters where it was.
_COST_OF_MOVING = 0.3
_CERTAIN = 7.0  # log-odds above which more margin counts for less and less


def log_odds(margins: Real, widths: Real) -> float:
    """Return the yield's log-odds, if each line passes by a logistic curve of its width."""
    scaled = margins / widths
    passes = log_expit(scaled)
    # A trial fails at some line, having passed those before it.
    fails = log_expit(-scaled) + np.cumsum(passes, axis=1) - passes
    odds = float(logsumexp(passes.sum(axis=1)) - logsumexp(fails))
    return odds if odds < _CERTAIN else _CERTAIN * (1 + math.log(odds / _CERTAIN))


def best_positions(margins: Margins, start: Real, trials: int) -> tuple[Real, Mask]:
    """Return the best position of each variable from 0 to 1, and which have any effect.

    A coarse scan along each variable finds the idle ones, and any higher hill that lies there.
    """
    few = min(trials, _SCAN_TRIALS)
    scan = [np.where(own, x, start) for own in np.eye(len(start), dtype=bool) for x in _SCAN]
    at_start, *scanned = margins([start, *scan], few)
    changes = np.array([abs(each - at_start).max() for each in scanned])
    acts = np.asarray(changes.reshape(len(start), -1).max(axis=1) > 1e-9)
    if not acts.any():
        return start, acts
    best = _climb(margins, start, start, acts, trials)
    (at_best,) = margins([best], few)
    heights = [log_odds(each, _widths(at_best, *_WIDTHS[0])) for each in (at_best, *scanned)]
    if (top := int(np.argmax(heights))) and heights[top] > heights[0] + _COST_OF_MOVING:
        other = _climb(margins, scan[top - 1], start, acts, trials)
        own, rival = margins([best, other], trials)
        widths = _widths(own, *_WIDTHS[-1])
        best = other if log_odds(rival, widths) > log_odds(own, widths) + _COST_OF_MOVING else best
    return best, acts


def _widths(margins: Real, share: float, least: float) -> Real:
    """Return the width over which each line's verdict is blurred.

    The spread is taken from the quartiles, so that a few dead parts do not widen it.
    """
    low, high = np.quantile(margins, [0.25, 0.75], axis=0)
    return np.asarray(np.maximum(share * (high - low) / 1.349, least))


def _climb(margins: Margins, start: Real, home: Real, acts: Mask, trials: int) -> Real:
    def whole(free: Sequence[float] | Real) -> Real:
        positions = start.copy()
        positions[acts] = np.clip(free, 0, 1)
        return positions

    @cache
    def at(*free: float) -> Real:
        return margins([whole(free)], trials)[0]

    def depth(free: Real, found: Real) -> float:
        moving = _COST_OF_MOVING * float(np.sum((free - home[acts]) ** 2))
        return (moving - log_odds(found, widths)) / scale

    def slopes(free: Real) -> Real:
        nudges = np.where(free + _NUDGE > 1, -_NUDGE, _NUDGE)
        nudged = free + np.diag(nudges)
        found = margins([*map(whole, nudged)], trials)
        return np.asarray(
            (np.array([*map(depth, nudged, found)]) - depth(free, at(*free))) / nudges
        )

    free = start[acts]
    for share, least in _WIDTHS:
        widths = _widths(at(*free), share, least)
        # In units of the margin, the first step is a fair part of the range and not beyond it.
        scale = 3 / float(widths.min())
        found = minimize(
            lambda x: depth(x, at(*x)),
            free,
            method="SLSQP",
            jac=slopes,
            bounds=[(0, 1)] * len(free),
            options={"maxiter": _STEPS + len(free), "ftol": 1e-3 / scale},
        )
        free = min(np.clip(found.x, 0, 1), free, key=lambda x: depth(x, at(*x)))
    return whole(free)
