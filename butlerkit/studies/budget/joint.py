"""Limits that hold together.

With every key at its best value, each line of the target has a margin. A key's use of a line is
the share of that margin which the key takes on its own. Each line has a level, and a key may go as
far as its use of every line stays within its weight times that level. `Sharing` finds the levels
on one set of trials. `checked` then scales them all by one factor on fresh trials, until the lower
confidence bound meets the target.

Keys interact, so the limits are reviewed with each key in turn back at its best. A key that costs
far more among the others than on its own, as a phase error does beside a jammer, has its use
measured among them. A part may also come better than its limit. That hurts where a key masks other
errors, as a loss masks reflections, so the target must then also be met with that key at its best.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from butlerkit._arrays import Mask, Real
from butlerkit._errors import InputError
from butlerkit.antennas.shapes import Shape
from butlerkit.design import Design
from butlerkit.execution.statistics import FALSE_WINS, TAIL, is_ahead, share_interval
from butlerkit.studies.budget.targets import Target, shares

_ROUNDS, _CHECKS = 12, 10
_NO_USE = 1e-3
_USUAL_POWER = 1.5  # of a key's use: 1 for a loss, and 2 for a spread beside others
_NEAR, _SETTLED = 1.3, 1.08  # ratios: of a sample's use to a share, and of a level to the last one
_ENCLOSED = 5.0  # the ratio of two uses between which a power law will do
_EXCESS = 2.5  # of a key's cost among the others over its share, which calls for a new measure
_INSIDE = 0.997  # keeps a figure that has no spread off the very edge of its limit
_STIFF = 0.02  # a line's spread over its margin
_FRESH = (2, 20)  # the least and the most fresh trials for each of the search's
_BOUND_SIGMAS = -float(ndtri(FALSE_WINS))

Values = dict[str, float]


@dataclass(frozen=True)
class Axis:
    """An axis maps a position to a key's value, from 0 at its `best` to 1 at its `worst`."""

    key: str
    best: float
    worst: float
    whole: bool
    weight: float
    alone: float | None  # its limit with all others as designed, as a first guess

    def value(self, position: float) -> float:
        """Return the value at a position, rounded towards the best.

        A limit is then checked just as it is printed.
        """
        span = self.worst - self.best
        if not (0 < position < 1 and span):
            return self.worst if position >= 1 else self.best
        exponent = 0 if self.whole else math.floor(math.log10(abs(position * span))) - 2
        steps = round((self.best + position * span) / 10.0**exponent, 6)
        steps = math.floor(steps) if span > 0 else math.ceil(steps)
        value = steps if self.whole else float(f"{steps}e{exponent}")
        return value if (value - self.best) * span > 0 else self.best

    def position(self, value: float) -> float:
        return (value - self.best) / ((self.worst - self.best) or math.inf)


class Sharing:
    """This search shares one size's margin among the keys, on the first `trials` trials."""

    def __init__(
        self, design: Design, size: Shape, axes: list[Axis], target: Target, trials: int
    ) -> None:
        self.design, self.size, self.axes, self.target = design, size, axes, target
        most = target.most_trials(design)
        # A file's drops cannot be drawn anew, so two thirds of them are kept for the check.
        self.trials = range(int(min(trials, most / 3)))
        self._spare = most - len(self.trials)
        if len(self.trials) < 2:
            raise InputError(
                f"Limits that hold together need at least 6 drops, but the channel file has {most} "
                "to test on. Give a larger file."
            )
        self.best = {axis.key: axis.best for axis in axes}
        (self.base,) = self.margins([self.best], self.trials)
        mean = float(np.mean([axis.weight for axis in axes]))
        self._weights = [axis.weight / mean for axis in axes]
        self._uses: list[dict[float, Real]] = [{} for _ in axes]  # by position, for each line
        # For each key, the others' values while its use is measured, and the margins there.
        self._grounds = [(self.best, self.base)] * len(axes)
        self.levels = np.full(self.base.shape[-1], len(axes) ** -0.75)
        self._steady = np.zeros(len(self.levels), bool)  # the lines that are not to fail at all
        self._breaks = np.ones(1)  # the factor on all levels at which each unit fails
        self.masking: list[str] = []
        self._plan(self.base)

    def margins(self, points: list[Values], trials: range, what: str = "Sharing") -> list[Real]:
        variants = [(self.design.with_values(values), self.size) for values in points]
        return self.target.margins(variants, trials, f"{what} the margin, size {self.size}")

    @property
    def has_margin(self) -> bool:
        return bool(shares(self.base).mean() >= self.aim)

    def run(self) -> None:
        self._sample([_first_position(axis, len(self.axes)) for axis in self.axes], [])
        self._settle()
        while self.axes[1:]:
            known = len(self.masking)
            if self._review():
                self._settle()
            # One masking key may hide another.
            if len(self.masking) == known:
                break

    def corners(self, factor: float = 1.0) -> list[Values]:
        """Return the limits and, if any keys mask others, the limits with those at their best."""
        values = self._values(factor)
        unmasked = values | {key: self.best[key] for key in self.masking}
        return [values, unmasked] if self.masking else [values]

    def _review(self) -> bool:
        """Put each key in turn back at its best. Returns whether the sharing must be done anew."""
        values, positions = self.corners()[-1], self._positions(self.levels)
        places = [k for k, axis in enumerate(self.axes) if values[axis.key] != axis.best]
        points = [values | {self.axes[k].key: self.axes[k].best} for k in places]
        own, *others = self.margins([values, *points], self.trials)
        costs = [self._spent(each, own) for each in others]
        excess = [
            max(c / self.levels) / self._weights[k] for k, c in zip(places, costs, strict=True)
        ]
        usual = max(sorted(excess)[(len(excess) - 1) // 2], 1) if places else 1
        is_changed = False
        for place, point, margins, cost, times in zip(
            places, points, others, costs, excess, strict=True
        ):
            if is_ahead(shares(own), shares(margins), 1 / own.shape[1], 1):
                self.masking.append(self.axes[place].key)
                is_changed = True
            elif times > _EXCESS * usual and self._grounds[place][1] is self.base:
                self._grounds[place] = (point, margins)
                self._uses[place] = {positions[place]: cost}
                is_changed = True
        return is_changed

    def _settle(self) -> None:
        """Sample each key near its limit and all keys together, until the levels stay."""
        power, last = np.full(len(self.levels), 0.8), np.zeros(len(self.levels))
        for step in range(_ROUNDS):
            before = self._positions(self.levels)
            is_known = [*map(self._is_sampled_near, range(len(before)), before)]
            probes = [None if known else x for known, x in zip(is_known, before, strict=True)]
            corners = self.corners() if all(is_known) or step > 1 else []
            if not (together := self._sample(probes, corners)):
                continue
            self._plan(margins := _worst_of(together))
            change = np.log(np.clip(self._factors(margins), 1 / 3, 3))
            # A level that swings about its mark takes shorter steps.
            power, last = np.where(change * last < 0, power / 2, power), change
            levels = self.levels * np.exp(change * np.where(self._steady, 1, power))
            self.levels = np.minimum(levels, 1.2 / min(self._weights))
            moved = np.log(
                np.maximum(self._positions(self.levels), 1e-30) / np.maximum(before, 1e-30)
            )
            is_exact = np.all(abs(change[self._steady & self._is_binding]) < 0.004)
            if is_exact and abs(moved).max() < math.log(_SETTLED):
                break

    def _values(self, factor: float) -> Values:
        """Return the limits at so many times the levels. Steps are never loosened past those."""
        positions = self._positions(self.levels * np.where(self._steady, min(factor, 1), factor))
        return {
            axis.key: axis.value(min(own, usual) if axis.whole else own)
            for axis, own, usual in zip(
                self.axes, positions, self._positions(self.levels), strict=True
            )
        }

    def factor_for(self, gain: float) -> float:
        """Estimate the factor on the levels that changes the share by `gain`."""
        failing = np.clip([1 - self.aim - gain, 1 - self.aim], 0, 1)
        new, present = np.quantile(np.minimum(self._breaks, 1e3), failing)
        return float(np.clip(new / max(present, 1e-9), 0.3, 4))

    @property
    def least_step(self) -> float:
        """Return the least change of the factor on the levels that is worth trying.

        It is smaller if a steady line sets a limit, since such a line may fail only narrowly.
        """
        return 0.005 if self._steady[self._is_binding].any() else 0.04

    def tightest_line(self, place: int) -> int:
        return int(np.argmin(self._reach(place, self.levels)))

    def _plan(self, margins: Real) -> None:
        """Set the check's trials and the share to aim at, by how the trials scatter there."""
        share, least = self.target.share, margins.min(axis=-1)
        passing = (least >= np.quantile(least, 1 - share)).mean(axis=1)
        variance = max(passing.var(ddof=1), share * (1 - share) / least.shape[1])
        fewest, most = (times * len(self.trials) for times in _FRESH)
        count = int(min(max(variance / self.target.standard_error**2, fewest), most, self._spare))
        self.fresh = range(self.trials.stop, self.trials.stop + count)
        self.error = math.sqrt(variance / count)
        self.aim = min(share + (_BOUND_SIGMAS + 0.4) * self.error, 1.0)

    def _sample(self, positions: Sequence[float | None], together: list[Values]) -> list[Real]:
        """Find each key's use at a position, unless that is None. Returns `together`'s margins."""
        probes = [(place, x) for place, x in enumerate(positions) if x is not None]
        points = [
            self._grounds[k][0] | {self.axes[k].key: self.axes[k].value(x)} for k, x in probes
        ]
        found = self.margins(points + together, self.trials) if points + together else []
        for (place, position), margins in zip(probes, found, strict=False):
            ground = self._grounds[place][1]
            use = self._use(margins) if ground is self.base else self._spent(ground, margins)
            self._uses[place][position] = use
        return found[len(points) :]

    def _spent(self, before: Real, after: Real) -> Real:
        """Return the share of each line's margin that the units at the target's quantile lose."""
        allowed = 1 - self.target.share
        about = allowed + min(allowed, 1 - allowed) * np.linspace(-0.25, 0.25, 9)
        base, first, second = (
            np.quantile(each, about, axis=(0, 1)).mean(axis=0)
            for each in (self.base, before, after)
        )
        return np.asarray((first - second) / np.maximum(base, 1e-9))

    def _use(self, margins: Real) -> Real:
        """Return a key's use of each line. At 1 the target is just met.

        A loss of margin shows long before any unit fails. But dead parts leave the other units'
        margins as they are, and show only in the count of failures.
        """
        base, own = ((each < 0).mean(axis=(0, 1)) for each in (self.base, margins))
        by_count = (own - base) / np.maximum(1 - self.target.share - base, 1e-9)
        low, high = np.sort([self._spent(self.base, margins), by_count], axis=0)
        return np.asarray(np.where(by_count < 1, np.minimum(high, 1), np.maximum(low, 1)))

    def _is_sampled_near(self, place: int, position: float) -> bool:
        """Tell whether a sample has about the key's share of use, or two enclose it closely."""
        line, samples = self.tightest_line(place), self._uses[place]
        ratios = {
            x: use[line] / (self._weights[place] * self.levels[line]) for x, use in samples.items()
        }
        if any(1 / _NEAR <= ratio <= _NEAR for ratio in ratios.values()) or position in samples:
            return True
        below = max((x for x in samples if x < position), default=None)
        above = min((x for x in samples if x > position), default=None)
        if below is None or above is None:
            return False
        return bool(above < _NEAR * below or ratios[above] < _ENCLOSED * ratios[below])

    def _reach(self, place: int, levels: Real) -> Real:
        """Return the position that each line allows a key, by power laws between its samples."""
        positions = np.array(sorted(self._uses[place]))
        uses = np.maximum([self._uses[place][each] for each in positions], _NO_USE)
        log_x, log_uses = np.log(positions), np.log(np.maximum.accumulate(uses))
        log_x = np.array([log_x[0] - 9, *log_x, log_x[-1] + 9])
        log_uses = np.array([log_uses[0] - 9 * _USUAL_POWER, *log_uses, log_uses[-1] + 9])
        log_uses += 1e-9 * np.arange(len(log_x))[:, None]
        wanted = np.log(np.maximum(self._weights[place] * levels, 1e-30))
        return np.exp([np.interp(w, u, log_x) for w, u in zip(wanted, log_uses.T, strict=True)])

    def _positions(self, levels: Real) -> list[float]:
        if not levels.any():
            return [0.0] * len(self.axes)
        return [min(self._reach(place, levels).min(), 1.0) for place in range(len(self.axes))]

    @property
    def _is_binding(self) -> Mask:
        """Tell for each line whether it sets the limit of any key."""
        places = (k for k, x in enumerate(self._positions(self.levels)) if x < 1)
        return np.isin(np.arange(len(self.levels)), [*map(self.tightest_line, places)])

    def _factors(self, margins: Real) -> Real:
        """Return the factors on the levels with which the share is the aim.

        Each unit's margin is taken to fall in proportion to the level, which gives the factor at
        which it fails. The lines that limit any key get equal parts of the failures.
        """
        base, own = (each.reshape(-1, len(self.levels)) for each in (self.base, margins))
        if len(base) != len(own):  # a key sets the number of users, so only their order pairs them
            base, own = (np.quantile(m, np.linspace(0, 1, len(own)), axis=0) for m in (base, own))
        breaks = np.maximum(base, 0) / np.maximum(base - own, 1e-12)
        is_lost = np.asarray((base < 0).any(axis=1))
        # A line with hardly any spread gains nothing by failing, so it leaves that to the others.
        is_stiff = own.std(axis=0) < _STIFF * np.median(base, axis=0)
        self._steady = is_stiff if (self._is_binding & ~is_stiff).any() else np.ptp(own, 0) < 1e-9
        breaks[:, self._steady] = breaks[~is_lost][:, self._steady].min(axis=0)
        factors = _equal_failures(breaks, is_lost, self.aim)
        is_idle = ~self._is_binding & (factors > 1)
        if not is_idle.all():
            is_lost |= (own[:, is_idle] < 0).any(axis=1)
            factors[~is_idle] = _equal_failures(breaks[:, ~is_idle], is_lost, self.aim)
        factors *= np.where(self._steady, _INSIDE, 1)
        self._breaks = np.where(is_lost, 0, (breaks / np.maximum(factors, 1e-9)).min(axis=1))
        return factors


def _worst_of(corners: list[Real]) -> Real:
    """Return each unit's least margins, or the worse corner's if their users differ in number."""
    if len({each.shape for each in corners}) > 1:
        return min(corners, key=lambda each: shares(each).mean())
    return np.asarray(np.min(corners, axis=0))


def _equal_failures(breaks: Real, is_lost: Mask, share: float) -> Real:
    """Return the factors, of one rank in each line of breaks[unit, line], that leave a share."""
    ordered = np.sort(breaks, axis=0)
    ranks = [np.searchsorted(o, b, "right") for o, b in zip(ordered.T, breaks.T, strict=True)]
    rank = np.quantile(np.where(is_lost, 0, np.min(ranks, axis=0)), 1 - share, method="lower")
    return np.array(ordered[max(int(rank) - 1, 0)])


def _first_position(axis: Axis, keys: int) -> float:
    position = 0.0 if axis.alone is None else axis.position(axis.alone)
    return min(position, 1.0) / math.sqrt(keys) if position > 0 else 1 / 16


@dataclass(frozen=True)
class Check:
    """A check holds a set of the keys' values, and each fresh trial's share at those values."""

    values: Values
    shares: Real
    units: int

    def interval(self, tail: float = TAIL) -> list[float]:
        own = self.shares
        return share_interval(float(own.mean()), own.var(ddof=1), len(own), self.units, tail)

    @property
    def at_least(self) -> float:
        return self.interval(FALSE_WINS)[0]


def checked(sharing: Sharing) -> list[Check]:
    """Return the corners of the loosest multiple of the levels that is proven to meet the target.

    The share falls as the factor grows, and the fresh trials are the same for each factor. So the
    result can only miss the target if the bound fails at the one factor that just meets it, however
    many are tried.
    """
    target, error = sharing.target.share, sharing.error
    factor, (safe, above), (unsafe, below) = 1.0, (0.0, 0.0), (math.inf, 0.0)
    held: list[Check] = []
    tried: dict[str, list[Check]] = {}
    for attempt in range(_CHECKS):
        corners = sharing.corners(factor if held or attempt < _CHECKS - 1 else 0.0)
        if (name := str(corners)) not in tried:
            found = sharing.margins(corners, sharing.fresh, "Checking")
            tried[name] = [
                Check(v, shares(m), m.shape[1]) for v, m in zip(corners, found, strict=True)
            ]
        slack = min(check.at_least for check in tried[name]) - target
        if slack >= 0:
            held, safe, above = tried[name], factor, slack
            if slack <= 1.3 * error:
                break
        else:
            unsafe, below = factor, slack
        if unsafe < 1.002 * safe:
            break
        if held and unsafe < math.inf:
            factor = safe + (unsafe - safe) * np.clip(
                (above - error / 2) / (above - below), 0.2, 0.8
            )
        else:
            change, least = sharing.factor_for(error / 2 - slack), sharing.least_step * 2**attempt
            factor *= max(change, 1 + min(least, 1)) if held else min(change, max(1 - least, 0.2))
    return held
