"""Choose the few faults that stand out among many slight errors, and each one's rivals.

It is a sparse fit to a linear model, which is repeated around its own result.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from butlerkit._arrays import Mask, Real
from butlerkit.diagnosis import search
from butlerkit.diagnosis.entries import rms
from butlerkit.diagnosis.faults import (
    IMBALANCE,
    LOSS,
    LUMPED,
    PHASE,
    RESISTORS,
    Fault,
    Setting,
    sizes,
    sound_range,
)
from butlerkit.diagnosis.search import EXCHANGES, Attempt, Unknown
from butlerkit.diagnosis.sparse import SparseModel
from butlerkit.parts.part import ONE_ARM

CABLES = "cables"  # the key of the finding that the ports' feeds differ throughout
# How much sound parts differ from their models, until the data say otherwise: phases in degrees,
# levels in dB, the phases of the ports' feeds, and arms in percent.
_USUAL_SPREADS = np.array([0.5, 0.05, 0.5, 0.1])
_CABLES = 2  # their place in that
# No model is trusted further than these shares of a path, and of what is to be explained.
_LEAST_ERROR, _LEAST_SHARE = 2e-3, 0.02
_IN_A_LINE = 0.04  # of an element's value, since the line around it is taken as matched
_SAME = 0.9999  # the correlation from which two faults are one
_ROUNDS, _MOST_RIVALS, _MOST_ELEMENTS = 8, 24, 10


class Estimate(NamedTuple):
    value: float
    sigma: float
    seen: float  # the share of it that the data decide. The rest is what was expected


@dataclass(frozen=True)
class Finding:
    fault: Fault
    setting: Setting
    sigma: float
    rivals: tuple[tuple[Fault, Setting], ...] = ()  # other faults that explain as much
    members: tuple[Fault, ...] = ()  # the faults of the fit that it stands for


class Choice:
    """All parts slightly off, and a few faults. `attempt` is where it settles."""

    def __init__(
        self, attempt: Attempt, faults: Sequence[Fault], tried: set[Fault], before: float
    ) -> None:
        self.tried, self.attempt = tried, attempt
        self.least = float(np.hypot(_LEAST_ERROR * attempt.data.level, _LEAST_SHARE * before))
        self.scalars = [fault for fault in faults if fault.key not in LUMPED]
        self.elements = [fault for fault in faults if fault.key in LUMPED and fault in tried]
        self.chosen = [fault for fault in attempt.large if fault.key not in EXCHANGES]
        self.exchanges = [fault for fault in attempt.large if fault.key in EXCHANGES]
        for _ in range(_ROUNDS):
            if self._step():
                break
        fit = self.fit
        found = np.c_[fit.values, fit.variances**0.5, 1 - fit.precisions * fit.variances].tolist()
        pairs = zip(self.unknowns, found, strict=True)
        self.estimates = {fault: Estimate(*each) for (fault, k), each in pairs if not k}

    def _step(self) -> bool:
        """Choose and move once. Return whether it has settled."""
        attempt = self.attempt
        new = [f for f in self.elements if f not in attempt.settings]
        ranked = sorted(((search.best_element(attempt, f), f) for f in new), key=lambda x: -x[0][0])
        self.places = {f: (0.0, *setting[1:]) for (_, setting), f in ranked[:_MOST_ELEMENTS]}
        elements = [f for f in self.chosen if f.key in LUMPED]
        shaped = [f for f in attempt.settings if f.scope == "side" or f in self.chosen]
        known: list[Unknown] = [(f, 0) for f in (*self.scalars, *elements)]
        known += [(f, k) for f in shaped for k in range(1, len(f.zero))]
        self.unknowns = [*known, *((f, 0) for f in self.places)]
        added = (attempt.solution.slope(f, 0, setting) for f, setting in self.places.items())
        slopes = np.column_stack([attempt.slopes(known), *map(attempt.column, added)])
        # A shape is fitted about where it stands, since a position has no usual value.
        is_shape = np.array([k for _, k in self.unknowns], bool)
        values = attempt.values(self.unknowns) * ~is_shape
        self.sparse = sparse = self._sparse(slopes, attempt.left + slopes @ values)
        start = tuple(self.unknowns.index((f, 0)) for f in self.chosen)
        is_small = ~np.isin(np.arange(len(values)), start)
        seen = [rms(values[is_small & (sparse.classes == k)]) for k in range(len(_USUAL_SPREADS))]
        spreads = np.maximum(seen, _USUAL_SPREADS)
        fits = (
            sparse.best(start, spreads),
            sparse.fit(start, sparse.given(start, spreads, self.least)),
        )
        # The linear model may promise what the network does not do. The choice then stays.
        for self.fit, share in zip(
            (fits[0], fits[1], fits[1], fits[1]), (1, 1, 0.3, 0), strict=True
        ):
            step = self.fit.values - values
            # A step of many times a typical fault leaves the linear model's range.
            step *= share / max(1, (abs(step) / sparse.wide).max() / 3)
            chosen = [self.unknowns[k][0] for k in self.fit.chosen]
            moved = self._moved(step, chosen)
            promised = np.linalg.norm(attempt.left - slopes @ step)
            if np.linalg.norm(moved.left) <= max(1.3 * promised, np.linalg.norm(attempt.left)):
                break
        is_same, self.chosen, self.attempt = {*chosen} == {*self.chosen}, chosen, moved
        distance = np.linalg.norm(slopes @ step) / np.sqrt(attempt.data.freedom)
        return bool(is_same and distance < 0.003 * attempt.data.level)

    def _moved(self, step: Real, chosen: list[Fault]) -> Attempt:
        attempt = replace(self.attempt, settings=self.attempt.settings | self.places)
        settings = attempt.moved(self.unknowns, attempt.values(self.unknowns) + step).settings
        for fault in (f for f in (*self.chosen, *self.places) if f not in chosen):
            value = settings.pop(fault)[0]
            settings |= {} if fault.key in LUMPED else {fault: (value, *fault.zero[1:])}
        return replace(attempt, settings=settings)

    def _sparse(self, slopes: Real, data: Real) -> SparseModel:
        matrix, rows = self.attempt.model.matrix, []
        for fault, k in self.unknowns:
            wide = self.attempt.reach(fault, k)
            if k or fault.scope == "side":
                rows.append((-1, wide, wide, np.inf))
                continue
            group = _class(fault)
            own = (group < 0) * sizes(matrix, fault).typical / (1e4 if fault.key in LUMPED else 100)
            cost = np.log(len(self.tried) or 1) + search.odds(self.attempt.model, fault)
            fixed = np.hypot(self.attempt.sigmas.get(fault, 0.0), own)
            rows.append((group, fixed, wide, cost if fault in self.tried else np.inf))
        classes, fixed, wide, costs = np.array(rows).T
        noise = (_USUAL_SPREADS, self.least, self.attempt.data.freedom)
        return SparseModel(slopes, data, *noise, classes.astype(int), fixed, wide, costs)

    def findings(self, tried: Sequence[Fault], rival_score: float) -> Iterator[Finding]:
        """Give all that lies outside what a sound board may have."""
        settings, matrix = self.attempt.settings, self.attempt.model.matrix
        self.rival_score = rival_score
        for fault in self.exchanges:
            yield Finding(fault, (0.0, 0.0), 0.0)
        boards = (f for f in self.scalars if f.scope == "board" and f in self.tried)
        found = [
            *filter(None, (self._finding(f, tried) for f in dict.fromkeys((*self.chosen, *boards))))
        ]
        cables = [f for f in self.scalars if _class(f) == _CABLES]
        wide = [f for f in cables if abs(settings[f][0]) > sizes(matrix, f).notable]
        if len(wide) < 3 or not {*cables} <= self.tried:
            yield from found
            return
        # Among unequal cables, a line at a port is only more of its cable.
        for finding in found:
            line, own = (*finding.members, finding.fault)[0], (finding.fault, *dict(finding.rivals))
            port = next((fault for fault in own if fault in cables and line.key == PHASE), None)
            if port is None:
                yield finding
            elif line not in cables:
                lags = np.add(settings[port], settings[line])
                settings = settings | {port: (*lags.tolist(),), line: line.zero}
        self.attempt = replace(self.attempt, settings=settings)
        roots = self.fit.root[:, [self.unknowns.index((fault, 0)) for fault in cables]]
        sigma = float(np.median(np.linalg.norm(np.diff(roots), axis=0)))  # of a difference
        yield Finding(Fault(CABLES, "ports"), (0.0, 0.0), sigma, members=(*cables,))

    def _finding(self, fault: Fault, tried: Sequence[Fault]) -> Finding | None:
        matrix, setting = self.attempt.model.matrix, self.attempt.settings[fault]
        sigma, (low, high) = self.estimates[fault].sigma, sound_range(matrix, fault)
        value = wrapped(fault, setting[0])
        if low - sigma <= value <= high + sigma or (fault.key in RESISTORS and value < 0):
            return None
        if fault.key in LUMPED or (fault.key == LOSS and value > 2 * sizes(matrix, fault).typical):
            sigma = float(np.hypot(sigma, _IN_A_LINE * value * (fault.scope == "part")))
            return Finding(fault, setting, sigma, self._tried_rivals(fault, tried))
        return self._scalar(self.unknowns.index((fault, 0)))

    def _tried_rivals(
        self, fault: Fault, tried: Sequence[Fault]
    ) -> tuple[tuple[Fault, Setting], ...]:
        """Return the faults that fit as well in a large one's place, each fitted in full."""
        attempt = self.attempt
        kept = {f: s for f, s in attempt.settings.items() if f != fault}
        start = replace(attempt, settings=kept, large=(fault,), held=frozenset(kept))
        most = np.sum(attempt.left**2) + 2 * self.rival_score * self.fit.noise**2
        found = (each for each in search.trials(start, tried) if np.sum(each.left**2) < most)
        rivals = ((each.large[-1], each) for each in found if each.large != start.large)
        return (*((f, each.settings[f]) for f, each in rivals if f in each.settings),)

    def _scalar(self, index: int) -> Finding:
        sparse, fit, faults = self.sparse, self.fit, [fault for fault, _ in self.unknowns]
        # What the cables of one side could do as well tells no two faults apart.
        sides = np.linalg.qr(sparse.slopes[:, [fault.scope == "side" for fault in faults]])[0]
        slopes = sparse.slopes - sides @ (sides.T @ sparse.slopes)
        others, same = sparse.without(fit, index), _alike(slopes, index)
        gains, model = sparse.gains(others), self.attempt.model
        # Lines on one track differ only by their own mismatch, which the model does not know.
        is_line = np.array(
            [f.key == faults[index].key and search.odds(model, f) < 1 for f in faults]
        )
        same |= is_line & is_line[index] & _alike(slopes, index, 0.99)
        is_rival = np.isfinite(gains) & (same | (gains > gains[index] - self.rival_score))
        is_rival &= index in fit.chosen
        is_rival[index] = True

        def order(k: int) -> tuple[bool, float]:
            return not same[k], (sparse.costs[k] if same[k] else -gains[k])

        found = []
        for k in sorted(np.flatnonzero(is_rival).tolist(), key=order)[:_MOST_RIVALS]:
            if same[k]:
                column = slopes[:, k]
                factor = column @ slopes[:, index] / (column @ column)
                value = self.attempt.settings[faults[index]][0] * factor
                variance = fit.variances[index] * factor**2
            else:
                own = sparse.given((*others.chosen, k), fit.spreads, fit.noise)
                value, variance = own.values[k], own.variances[k]
            found.append((k, float(value), float(variance) ** 0.5))
        for partner in (k for k in fit.chosen if k != index and index in fit.chosen):
            # Two errors around one hybrid can look like two others, neither of which does alone.
            base = sparse.without(fit, index, partner)
            pairs, known = sparse.pair_gains(base), is_rival | _alike(slopes, partner)
            least = pairs[index, partner] - self.rival_score
            pairs[known], pairs[:, known] = -np.inf, -np.inf
            if pairs.max() > least:
                pair = tuple(map(int, np.unravel_index(pairs.argmax(), pairs.shape)))
                k = max(pair, key=lambda k: abs(slopes[:, k] @ slopes[:, index]))
                own = sparse.given(base.chosen + pair, fit.spreads, fit.noise)
                found.append((k, float(own.values[k]), 0.0))
        found = [each for each in found if not model.gains(faults[each[0]], each[1])] or found
        settings = [
            (faults[k], (v, *self.places.get(faults[k], faults[k].zero)[1:])) for k, v, _ in found
        ]
        return Finding(*settings[0], found[0][2], (*settings[1:],), members=(faults[index],))


def wrapped(fault: Fault, value: float) -> float:
    """Return a phase within ±180°, and a lumped element's angle within ±90°."""
    half = 180 if fault.key == PHASE else 90 if fault.key in LUMPED else 0
    return half - (half - value) % (2 * half) if half else value


def _class(fault: Fault) -> int:
    """Return its place in `_USUAL_SPREADS`, or −1 for a fault that a sound board does not have."""
    if fault.scope not in ("part", "port") or fault.key in LUMPED or ONE_ARM in fault.key:
        return -1
    if fault.key == PHASE:
        return _CABLES if fault.scope == "port" else 0
    return 1 if fault.key in (LOSS, IMBALANCE) else 3


def _alike(slopes: Real, index: int, least: float = _SAME) -> Mask:
    """Return which faults do the same to the data as one of them, but for a factor."""
    lengths = np.linalg.norm(slopes, axis=0)
    lengths = np.maximum(lengths, 1e-7 * lengths.max() + 1e-300)
    return np.asarray(abs(slopes[:, index] @ slopes) > least * lengths * lengths[index])
