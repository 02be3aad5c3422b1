"""Each beam's peak, side lobes and crossover, for many matrices, and as a datasheet lists them.

A coarse grid over the sine of the angle finds each feature, and exact values around it refine it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._wording import ghz, listed
from butlerkit.antennas.elements import Array, Direction, Element
from butlerkit.metrics import (
    CEILING_DB,
    BeamFigures,
    beam_losses_db,
    level_db,
    loss_db,
    power,
    steered,
)

PATTERN_ANGLES_DEG = np.linspace(-90, 90, 181)  # of the patterns that a tolerance study keeps
_END_FIRE = Direction(1.0)
_POINTS_PER_LOBE = 10
_CHUNK_POINTS = 200_000  # few enough to stay in the processor's cache


class Lobes(NamedTuple):
    """Each is [..., frequency, beam], and NaN where a beam has no such thing."""

    sine: Real
    gain_db: Real
    side_lobe_db: Real  # the higher neighbour of the main lobe, against its peak
    crossover_db: Real  # with the next beam towards +90°, against the mean of their peaks
    peak_side_lobe_db: Real  # the highest of all other lobes, a grating lobe or its skirt too


def find_lobes(
    paths: Complex,
    frequency_ratios: Real,
    steps_deg: Sequence[float] | None,
    array: Array,
    *,
    is_compiled: bool = False,
) -> Lobes:
    """Find the lobes of T[..., frequency or 1, beam, antenna], in the plane of the row.

    Among a beam's grating lobes, its main lobe is the one nearest to its ideal step. The compiled
    search is for a caller that has loaded Numba anyway.
    """
    is_compiled = is_compiled and steps_deg is not None and array.element == Element()
    *batch, _, beams, antennas = paths.shape
    paths = np.broadcast_to(paths, (*batch, len(frequency_ratios), beams, antennas))
    paths = paths.reshape(-1, *paths.shape[-3:]).swapaxes(0, 1)
    found = np.empty((len(Lobes._fields), *paths.shape[:3]))
    # Near frequencies share a grid, and none depends on which others are asked for.
    widths = array.spacing * (np.round(4 * frequency_ratios) + 0.5) / 4
    halves = np.ceil(_POINTS_PER_LOBE * antennas * np.clip(widths, 4 / antennas, 50) / 2)
    for half in set(halves.tolist()):  # `np.unique` would wait for the import of `numpy.ma`
        sines, alike = np.linspace(-1, 1, 2 * int(half) + 1), np.flatnonzero(halves == half)
        count = max(_CHUNK_POINTS // (beams * len(sines)), 1)
        for start in range(0, len(alike), together := max(count // paths.shape[1], 1)):
            points = alike[start : start + together]
            for first in range(0, paths.shape[1], count):
                some = paths[points, first : first + count]
                grid = _Grid(array, sines, frequency_ratios[points], some.shape[1], steps_deg)
                lobes = grid.compiled_lobes(some) if is_compiled else grid.lobes(some)
                found[:, points, first : first + count] = np.reshape(lobes, (-1, *some.shape[:3]))
    found = found.swapaxes(1, 2)
    return Lobes(*found.reshape(len(found), *batch, len(frequency_ratios), beams))


@dataclass(frozen=True, eq=False)
class IdealBeams:
    """The beams that a matrix should form with its elements, to judge it by."""

    steps_deg: tuple[float, ...]
    frequency_ratios: Real
    array: Array = Array()
    is_compiled: bool = False

    def __call__(self, paths: Complex) -> BeamFigures:
        steps_deg, array = self.steps_deg, self.array
        found = find_lobes(
            paths, self.frequency_ratios, steps_deg, array, is_compiled=self.is_compiled
        )
        meant = _ideal_sines(tuple(steps_deg), paths.shape[-1], array)
        # A step of half a turn gives two equal lobes, and so no direction.
        aimed = np.abs(self.steps_deg) < 180 - 1e-6
        errors = abs(np.degrees(np.arcsin(found.sine) - np.arcsin(meant)))
        return BeamFigures(
            errors[..., aimed].max(axis=-1, initial=0),
            np.fmax.reduce(found.side_lobe_db, axis=-1, initial=-CEILING_DB),
            np.fmin.reduce(found.crossover_db, axis=-1, initial=0),
            np.fmax.reduce(found.peak_side_lobe_db, axis=-1, initial=-CEILING_DB),
        )


@lru_cache(maxsize=32)
def _ideal_sines(steps_deg: tuple[float, ...], antennas: int, array: Array) -> Real:
    return np.asarray(
        find_lobes(steered(steps_deg, antennas)[None], np.ones(1), steps_deg, array).sine[0]
    )


@dataclass(frozen=True)
class _Grid:
    """The directions that are searched. Its arrays are [matrix at a frequency, beam]."""

    array: Array
    sines: Real
    ratios: Real  # of each frequency to the centre
    matrices: int  # at each frequency
    steps_deg: Sequence[float] | None

    @cached_property
    def matrix_ratios(self) -> Real:
        return np.repeat(np.maximum(self.ratios, 1e-9), self.matrices)[:, None]

    @cached_property
    def reach_rad(self) -> Real:
        """The phase step of a wave along the row."""
        return self.array.step_rad(_END_FIRE, self.matrix_ratios)

    def lobes(self, paths: Complex) -> Lobes:
        """Find the lobes of T[frequency, matrix, beam, antenna]."""
        *_, beams, antennas = paths.shape
        gains = self.array.gain(paths.reshape(len(paths), -1, antennas), self.sines, self.ratios)
        paths, index = paths.reshape(-1, beams, antennas), np.arange(len(self.sines))
        gains = gains.reshape(-1, beams, len(index))
        if self.steps_deg is None:
            # Equal lobes, as at both ends of an end-fire beam, resolve to the positive side.
            peaks = (gains * (1 + 1e-12 * index)).argmax(axis=-1)
        else:
            steps = np.radians(self.steps_deg)
            low, high = (
                (steps + side)[..., None] / self.reach_rad[..., None] for side in (-np.pi, np.pi)
            )
            peaks = (gains * ((self.sines >= low) & (self.sines <= high))).argmax(axis=-1)
        sine, gain = self._top(paths, gains, peaks)
        tops = np.ones(gains.shape, bool)
        rising = gains[..., 1:] > gains[..., :-1]
        tops[..., 1:] = rising
        tops[..., :-1] &= ~rising
        # Ripple in an element's table must not make a side lobe of the main one.
        clear = np.ceil(np.pi / antennas / self.reach_rad / np.diff(self.sines[:2])).astype(int)
        left = tops & (index < (peaks - clear)[..., None])
        right = tops & (index > (peaks + clear)[..., None])
        gain_db = -loss_db(gain)

        def level_db(places: Integers, among: Real) -> Real:
            level = -loss_db(self._top(paths, gains, places)[1]) - gain_db
            return np.where(_at(among, places), level, np.nan)

        first = np.fmax(
            level_db(index[-1] - left[..., ::-1].argmax(axis=-1), left),
            level_db(right.argmax(axis=-1), right),
        )
        others = left | right
        highest = np.fmax(first, level_db((gains * others).argmax(axis=-1), others))
        return Lobes(sine, gain_db, first, self._crossovers(paths, gains, peaks, gain_db), highest)

    def compiled_lobes(self, paths: Complex) -> Lobes:
        """Find the same lobes as `lobes`, given ideal steps and isotropic elements."""
        from butlerkit.antennas.lobe_kernel import search  # Numba takes a second to load

        assert self.steps_deg is not None
        *_, beams, antennas = paths.shape
        paths = np.require(paths, complex, ["C", "W"])
        # Mirrored directions have conjugate steering vectors, so real products on one side do.
        side = Direction(self.sines[len(self.sines) // 2 :])
        steering = self.array.steering(side, self.ratios[:, None], antennas).swapaxes(0, 1)
        parts = np.stack([paths.real, paths.imag], axis=-2).reshape(len(paths), -1, antennas)
        sums = parts @ np.concatenate([steering.real, steering.imag], axis=-1)
        paths = paths.reshape(-1, beams, antennas)
        sums = sums.reshape(len(paths), beams, 2, 2, -1)
        found = np.full((6, len(paths), beams), np.nan)
        search(paths, sums, self.sines, np.radians(self.steps_deg), self.reach_rad.ravel(), found)
        gain_db, first, crossover, highest, next_db = -loss_db(found[1:])
        crossover -= (gain_db + next_db) / 2
        return Lobes(found[0], gain_db, first - gain_db, crossover, highest - gain_db)

    def _gain(self, paths: Complex, sines: Real) -> Real:
        steering = self.array.steering(Direction(sines), self.matrix_ratios, paths.shape[-1])
        wave = np.einsum("mba,a...mb->...mb", paths, steering)
        return power(wave) * self.array.element.power(sines)

    def _top(self, paths: Complex, gains: Real, index: Integers) -> tuple[Real, Real]:
        """Return the sine and the gain of the maximum near a point of the grid."""
        step, inner = self.sines[1] - self.sines[0], np.clip(index, 1, len(self.sines) - 2)
        shift, _ = _vertex(np.array([_at(gains, inner + k) for k in (-1, 0, 1)]), 1)
        start = np.where(index == inner, self.sines[inner] + shift * step, self.sines[index])
        step /= 16
        start = np.clip(start, step - 1, 1 - step)
        around = np.clip(start + step * np.array([-1, 0, 1])[:, None, None], -1, 1)
        reach = np.minimum((1 - abs(start)) / step, 8)
        shift, gain = _vertex(self._gain(paths, around), reach)
        return np.clip(start + shift * step, -1, 1), gain

    def _crossovers(self, paths: Complex, gains: Real, peaks: Integers, gain_db: Real) -> Real:
        """Return the highest level that each two neighbouring beams both reach."""
        rows, order = np.arange(len(peaks))[:, None], peaks.argsort(axis=-1, kind="stable")
        paths, gains, peaks, gain_db = (v[rows, order] for v in (paths, gains, peaks, gain_db))
        index, pair = np.arange(len(self.sines)), (gains[:, :-1], gains[:, 1:])
        between = (index >= peaks[:, :-1, None]) & (index <= peaks[:, 1:, None])
        near = (np.minimum(*pair) * between).argmax(axis=-1)
        here = np.sqrt([_at(gain, near) for gain in pair])
        other = np.clip(near + np.where(here[0] > here[1], 1, -1), 0, index[-1])
        slope = np.sqrt([_at(gain, other) for gain in pair]) - here
        gap, closing = here[0] - here[1], slope[1] - slope[0]
        meets = (gap * (gap - closing) <= 0) & (closing != 0)
        closing, share, level = np.where(meets, closing, np.inf), np.zeros_like(gap), here
        for _ in range(2):
            share = np.clip(share + (level[0] - level[1]) / closing, 0, 1)
            sines = self.sines[near] + share * (self.sines[other] - self.sines[near])
            level = np.sqrt([self._gain(beams, sines) for beams in (paths[:, :-1], paths[:, 1:])])
        met = level[0] + slope[0] * (level[0] - level[1]) / closing
        level_db = -loss_db(np.where(meets, met, here.min(axis=0)) ** 2)
        found = np.full(peaks.shape, np.nan)
        found[rows, order[:, :-1]] = level_db - (gain_db[:, :-1] + gain_db[:, 1:]) / 2
        return found


def _at(values: Real, index: Integers) -> Real:
    return values[np.arange(len(index))[:, None], np.arange(index.shape[1]), index]


def _vertex(values: Real, reach: Real | float) -> tuple[Real, Real]:
    """Return the place and height of the top of a parabola through three points, in ±`reach`."""
    before, at, after = values
    slope, bend = (after - before) / 2, 2 * at - before - after
    shift = np.clip(slope / np.maximum(bend, 1e-12 * at + 1e-300), -reach, reach)
    return shift, at + slope * shift - bend * shift**2 / 2


def phase_steps_deg(paths: Complex, near_deg: float | None) -> Real:
    """Return one beam's phase from each antenna to the next, within half a turn of `near_deg`."""
    # Without an ideal step, the tilt keeps an exact half turn at +180°.
    middle_deg = 1e-6 if near_deg is None else near_deg
    steps = paths[1:] * paths[:-1].conj() * np.exp(-1j * np.radians(middle_deg))
    return np.asarray(middle_deg + np.angle(steps, deg=True))


def beam_labels(steps_deg: Sequence[float]) -> list[str]:
    """Name beams as a datasheet does: 1L is the first from broadside towards the first antenna."""
    steps = np.round(steps_deg, 1)
    labels = []
    for step in steps:
        count = np.sum((steps * step > 0) & (abs(steps) <= abs(step)))
        side = "L/R" if abs(step) == 180 else "L" if step > 0 else "R"
        labels.append(f"{count}{side}" if count else "0")
    return labels


def beam_rows(
    paths: Complex,
    steps_deg: Sequence[float] | None,
    array: Array = Array(),
    frequency_ratio: float = 1.0,
) -> list[dict[str, Any]]:
    """Return all that a result lists of each beam.

    `steps_deg` are the ideal steps, if there are any.
    """
    steps: Sequence[float | None] = steps_deg or [None] * len(paths)
    labels: Sequence[str | None] = beam_labels(steps_deg) if steps_deg else [None] * len(paths)
    lobes = find_lobes(paths[None], np.array([frequency_ratio]), steps_deg, array)
    rows = []
    for beam, found in enumerate(np.array(lobes)[:, 0].T):
        sine, gain_db, side_db, crossover_db, highest_db = found
        rows.append(
            {
                "port": beam + 1,
                "step_deg": steps[beam],
                "excess_loss_db": beam_losses_db(paths[beam]),
                "angle_deg": np.degrees(np.arcsin(round(sine, 4) + 0.0)),
                "gain_db": gain_db,
                "first_side_lobe_db": None if np.isnan(side_db) else side_db,
                "side_lobe_db": None if np.isnan(side_db) else highest_db,
                "crossover_db": None if np.isnan(crossover_db) else crossover_db,
                "label": labels[beam],
                "steps_deg": phase_steps_deg(paths[beam], steps[beam]).tolist(),
                "amplitudes_db": level_db(paths[beam]).tolist(),
                "phases_deg": np.angle(paths[beam], deg=True).tolist(),
            }
        )
    return rows


def lobe_warnings(
    steps_deg: Sequence[float], array: Array, frequency_hz: Real, center_hz: float
) -> Iterator[str]:
    """Name the beams that the elements' pitch hides, or gives a grating lobe."""
    steps, pitch = np.abs(steps_deg), f"With elements {array.spacing / 2:.3g} wavelengths apart"
    # The phase step of a wave along the row, at both ends of the band.
    low, high = np.degrees(array.step_rad(_END_FIRE, frequency_hz[[0, -1]] / center_hz))
    # A step of half a turn lies on the horizon by design, with a lobe at each end.
    is_aimed = (steps < 180 - 1e-6) | (abs(array.spacing - 1) > 0.01)
    if hidden := (np.flatnonzero(is_aimed & (steps > low + 1e-6)) + 1).tolist():
        yield (
            f"{pitch}, the beams of ports {listed(hidden)} lie outside visible space at "
            f"{ghz(frequency_hz[0])}. Their angles, gains and pointing errors are those of a "
            "skirt, not of a beam. Widen antennas.spacing_mm, or leave those ports unused."
        )
    if doubled := (np.flatnonzero(is_aimed & (360 - steps < high - 1e-6)) + 1).tolist():
        yield (
            f"{pitch}, the beams of ports {listed(doubled)} have grating lobes at "
            f"{ghz(frequency_hz[-1])}. side_lobe_db leaves those out, and peak_side_lobe_db "
            "counts them. A smaller antennas.spacing_mm removes them."
        )
