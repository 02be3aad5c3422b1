"""Bring the model near to the measurement, by trying large faults outright.

Every fault, and every exchange of two ports or sweeps, is ranked by what it would take off the
misfit. The first few are fitted in full, and the best one is kept. That is repeated on the rest.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.diagnosis.entries import Entries
from butlerkit.diagnosis.faults import (
    FAR_END,
    LOSS,
    LUMPED,
    PHASE,
    RESISTORS,
    Fault,
    Setting,
    Settings,
    sizes,
)
from butlerkit.diagnosis.network import FaultyMatrix, Solution

EXCHANGED_PORTS, EXCHANGED_SWEEPS = "exchanged_ports", "exchanged_sweeps"
EXCHANGES = (EXCHANGED_PORTS, EXCHANGED_SWEEPS)
_MOST_LARGE, _MOST_TRIALS, _MOST_STEPS = 4, 7, 12
_LINEAR = 0.02  # a misfit below this share of a path needs no search
_LEAST_GAIN = 0.25  # the share of the misfit's power that a large fault must take off
_LARGE_DEG = (-135, -90, -45, -15, 15, 45, 90, 135, 180)
_ANGLES_DEG = np.array([3, 10, 25, 50, 80])
_POSITION_STEP_DEG = 15
# How far a fit may take a fault's shape, and what the cables of one side may add.
_LUMPED_SHAPE, _SIDE = (45.0, 45.0, 1.0), {PHASE: (180.0, 1000.0), LOSS: (5.0, 5.0)}
_PER_NUMBER = 1.03  # by which each further number in a fit must lower the misfit

Unknown = tuple[Fault, int]  # one number of a fault's setting


@dataclass(frozen=True)
class Attempt:
    """A model with some faults, against the data as they would be without any exchange."""

    model: FaultyMatrix
    data: Entries
    sigmas: Mapping[Fault, float]  # the spreads that the design gives
    settings: Settings
    large: tuple[Fault, ...] = ()  # those that were tried outright and kept
    held: frozenset[Fault] = frozenset()  # those that `polished` leaves alone, but for the cables

    @cached_property
    def solution(self) -> Solution:
        return self.model.solve(self.settings)

    @cached_property
    def misfit(self) -> float:
        return self.data.misfit(self.solution.s)

    @property
    def left(self) -> Real:
        return self.data.terms(self.data.residual(self.solution.s))

    @property
    def free(self) -> list[Unknown]:
        faults = (f for f in self.settings if f not in self.held or f.scope == "side")
        return [(fault, k) for fault in faults for k in range(len(fault.zero))]

    def column(self, change: Complex) -> Real:
        return self.data.terms(self.data.picked(change))

    def slopes(self, unknowns: Sequence[Unknown]) -> Real:
        """Return the derivatives [term, unknown]."""
        each = (self.solution.slope(*unknown) for unknown in unknowns)
        return (
            np.array([*map(self.column, each)]).reshape(len(unknowns), 2 * self.data.waves.size).T
        )

    def values(self, unknowns: Sequence[Unknown]) -> Real:
        return np.array([self.settings.get(fault, fault.zero)[k] for fault, k in unknowns])

    def moved(self, unknowns: Sequence[Unknown], values: Real) -> "Attempt":
        settings = dict(self.settings)
        for (fault, k), value in zip(unknowns, values.tolist(), strict=True):
            old = settings.get(fault, fault.zero)
            settings[fault] = (*old[:k], value, *old[k + 1 :])
        return replace(self, settings=settings)

    def reach(self, fault: Fault, k: int) -> float:
        """Return the spread of a value or a shape that is known to be there."""
        if fault.scope == "side":
            return _SIDE[fault.key][k]
        if k and fault.key in LUMPED:
            return _LUMPED_SHAPE[k - 1]
        return max(sizes(self.model.matrix, fault).typical, abs(self.settings.get(fault, (0,))[0]))

    def polished(self) -> "Attempt":
        """Fit all of `settings` by Gauss and Newton. Board values keep to their tolerance."""
        unknowns = self.free
        stated = np.array([(f not in self.large) * self.sigmas.get(f, 0.0) for f, _ in unknowns])
        best = self
        for _ in range(_MOST_STEPS if unknowns else 0):
            prior = np.where(stated, stated, [best.reach(*each) for each in unknowns])
            values, slopes = best.values(unknowns), best.slopes(unknowns) * prior
            variance = best.misfit**2 / 2 + 1e-12
            pull = slopes.T @ best.left - variance * (stated > 0) * values / prior
            step = np.linalg.solve(slopes.T @ slopes + variance * np.eye(len(prior)), pull)
            step *= prior / max(1, abs(step).max() / 3)
            tried = (best.moved(unknowns, values + step / part) for part in (1, 3))
            before, best = best, next((each for each in tried if each.misfit < best.misfit), best)
            if best.misfit > 0.98 * before.misfit:
                break
        return best


def with_large_faults(start: Attempt, faults: Sequence[Fault]) -> Attempt:
    """Search once as the ports are, and once with each cable free if that helps much."""
    found = _greedy(start, faults)
    cables = {fault: fault.zero for fault in faults if (fault.key, fault.scope) == (PHASE, "port")}
    if len(cables) > 2 and found.misfit > _LINEAR * found.data.level:
        other = replace(start, settings=cables | start.settings).polished()
        if other.misfit**2 < (1 - 2 * _LEAST_GAIN) * start.misfit**2:
            return min(found, _greedy(other, faults), key=_demerit)
    return found


def _greedy(start: Attempt, faults: Sequence[Fault]) -> Attempt:
    best = start
    while len(best.large) < _MOST_LARGE and best.misfit > _LINEAR * best.data.level:
        found = min(trials(best, faults), key=_demerit, default=best)
        if found.misfit**2 > (1 - _LEAST_GAIN) * best.misfit**2:
            break
        best = found
    return best


def odds(model: FaultyMatrix, fault: Fault) -> float:
    """Return the log of how much less likely a fault is than one of a line or of the board."""
    if fault.scope == "part" and model.is_two_port(fault.parts[0]):
        return 0.0
    return {"board": 0.0, "port": 0.5}.get(fault.scope, 1.0)


def _demerit(attempt: Attempt) -> float:
    numbers = len(attempt.free) + sum(odds(attempt.model, fault) for fault in attempt.large)
    # Of faults that fit exactly, the simplest must win, and not the one that rounds best.
    return float(max(attempt.misfit, 1e-6 * attempt.data.level) * _PER_NUMBER**numbers)


def trials(start: Attempt, faults: Sequence[Fault]) -> Iterator[Attempt]:
    """Give the most promising further faults, each fitted together with those before."""
    new = [f for f in faults if f not in start.large and f.key not in EXCHANGES]
    known = np.linalg.qr(start.slopes(start.free))[0]
    left = start.left - known @ (known.T @ start.left)
    ranked: list[tuple[float, Attempt]] = []
    for fault in new:
        setting, change = _guess(start, fault)
        column = start.column(change)
        size = column @ column
        column -= known @ (known.T @ column)
        gain = max(column @ left, 0 if setting[0] else -column @ left) ** 2
        settings = {fault: setting} | start.settings | ({fault: setting} if setting[0] else {})
        each = replace(start, settings=settings, large=(*start.large, fault))
        ranked.append((gain / (column @ column + 1e-4 * size + 1e-30), each))
    ranked += _exchanges(start, {fault.key for fault in faults})
    ranked.sort(key=lambda each: -each[0])
    for gain, each in ranked[:_MOST_TRIALS]:
        if gain > max(_LEAST_GAIN * left @ left, ranked[0][0]) / 2:
            yield each.polished()


def best_element(start: Attempt, fault: Fault) -> tuple[float, Setting]:
    """Return by how much one more lumped element lowers the squared terms, and its setting."""
    model, data = start.model, start.data
    angles = _ANGLES_DEG if fault.key in RESISTORS else np.r_[_ANGLES_DEG, -_ANGLES_DEG]
    length_deg = 0.0 if fault.key == FAR_END else model.length_deg(fault.parts[0])
    positions = np.linspace(0, length_deg, int(length_deg / _POSITION_STEP_DEG) + 1)
    axes = (angles, positions, [0.0, 90.0], [0.0])[: len(fault.zero)]
    grid = np.reshape(np.meshgrid(*axes), (len(axes), -1))
    blocks = [*start.solution.changes(fault, [*grid])]
    first, second = data.ends.T
    # By frequency and entry, what each of the element's own entries adds.
    patterns = sum(waves[:, :, None, first] * waves[:, None, :, second] for waves, _ in blocks)
    patterns = np.reshape(patterns * data.weights, (len(data.waves), -1, len(first)))
    changes = blocks[0][1].reshape(-1, *patterns.shape[:2]).swapaxes(0, 1)
    overlaps = patterns @ (data.residual(start.solution.s) * data.weights).conj()[..., None]
    powers = (changes @ (patterns @ patterns.conj().mT) * changes.conj()).sum(axis=(0, 2))
    gains = (2 * (changes @ overlaps).sum(axis=(0, 2)) - powers).real
    best = int(gains.argmax())
    return float(gains[best]) * data.freedom / (2 * data.waves.size), (*grid[:, best].tolist(),)


def _guess(start: Attempt, fault: Fault) -> tuple[Setting, Complex]:
    """Return a setting to start from, with what it changes. At 0, that is the derivative."""
    solution = start.solution
    if fault.key in LUMPED:
        settings = [best_element(start, fault)[1]]
    elif fault.key == PHASE and fault.scope != "kind" and start.misfit > 0.15 * start.data.level:
        settings = [(float(lag_deg), 0.0) for lag_deg in _LARGE_DEG]
    else:
        return fault.zero, solution.slope(fault)
    found = ((setting, solution.change(fault, setting)) for setting in settings)
    return min(found, key=lambda each: start.data.misfit(solution.s + each[1]))


def unexchanged(data: Entries, faults: Sequence[Fault], ports: Sequence[str]) -> Entries:
    """Return the data with any exchange among these faults undone."""
    for fault in (fault for fault in faults if fault.key in EXCHANGES):
        named, ends = [ports.index(name) for name in fault.parts], data.ends
        if fault.key == EXCHANGED_PORTS:
            return replace(data, ends=np.select([ends == k for k in named], named[::-1], ends))
        pair = np.reshape(named, (2, 2))
        is_each = [(ends == each).all(axis=1, keepdims=True) for each in pair]
        # The two sweeps' reflections went to the wrong ports too.
        is_mixed = (ends[:, 0] == ends[:, 1]) & np.isin(ends[:, 0], np.setxor1d(*pair))
        return replace(data, ends=np.select(is_each, [*pair[::-1]], ends)).only(~is_mixed)
    return data


def _exchanges(start: Attempt, keys: set[str]) -> Iterator[tuple[float, Attempt]]:
    """Give the best exchange of two ports, and that of two sweeps, with their gains."""
    data, s, names = start.data, start.solution.s, start.model.ports
    if start.held or {fault.key for fault in start.large} & {*EXCHANGES}:
        return
    overlaps = (data.waves.T @ data.picked(s).conj()).real
    gains = overlaps + overlaps.T - overlaps.diagonal() - overlaps.diagonal()[:, None]
    is_sweep = data.ends[:, 0] != data.ends[:, 1]
    pair = np.unravel_index((gains * np.outer(is_sweep, is_sweep)).argmax(), gains.shape)
    choices: dict[str, list[Any]] = {
        EXCHANGED_PORTS: [*combinations(np.unique(data.ends), 2)],
        EXCHANGED_SWEEPS: [data.ends[[*pair]].ravel()] if pair[0] != pair[1] else [],
    }
    for key in (key for key in EXCHANGES if key in keys and choices[key]):
        faults = (Fault(key, "ports", (*(names[k] for k in each),)) for each in choices[key])
        fault = min(faults, key=lambda each: unexchanged(data, [each], names).misfit(s))
        found = unexchanged(data, [fault], names)
        gain = np.sum(start.left**2) - np.sum(found.terms(found.residual(s)) ** 2)
        yield gain, replace(start, data=found, large=(*start.large, fault))
