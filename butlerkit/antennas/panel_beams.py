"""The beams of a cluster that is several elements tall, over azimuth and elevation.

Paths are T[..., beam, antenna]. Beams and antennas both run row by row.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._wording import ghz, listed
from butlerkit.antennas.elements import Array, Direction
from butlerkit.antennas.lobes import (
    PATTERN_ANGLES_DEG,
    IdealBeams,
    beam_labels,
    beam_rows,
    phase_steps_deg,
)
from butlerkit.antennas.shapes import Shape
from butlerkit.metrics import (
    BeamFigures,
    beam_losses_db,
    level_db,
    loss_db,
    power,
    steered,
    step_error_deg,
)

Steps = tuple[float, ...]
_UP_AND_DOWN = str.maketrans("LR", "UD")


def panel_gain(
    array: Array,
    paths: Complex,
    tall: int,
    azimuth_deg: Real,
    elevation_deg: Real,
    frequency_ratio: float = 1.0,
) -> Real:
    """Return the power gain [..., beam, direction].

    The angles are [direction], or [beam, direction].
    """
    azimuth_deg, elevation_deg = np.broadcast_arrays(azimuth_deg, elevation_deg)
    direction = Direction.towards(np.radians(azimuth_deg), np.radians(elevation_deg))
    steering = array.steering(direction, frequency_ratio, paths.shape[-1], tall)
    if steering.ndim == 2:
        wave = paths @ steering
    else:
        wave = (paths[..., None, :] @ steering.swapaxes(0, 1))[..., 0, :]
    return np.asarray(power(wave) * 10 ** (array.element.gain_db(azimuth_deg, elevation_deg) / 10))


@dataclass(frozen=True)
class PanelBeams:
    """The beams that two stacks should form. The steps are those of each one's boards."""

    shape: Shape
    array: Array
    upward_steps_deg: Steps | None
    sideways_steps_deg: Steps | None

    @property
    def steps_deg(self) -> Real | None:
        """Each beam's ideal step from row to row and along a row, [beam, 2]."""
        if self.upward_steps_deg is None or self.sideways_steps_deg is None:
            return None
        return np.array([*product(self.upward_steps_deg, self.sideways_steps_deg)])

    def figures(self, paths: Complex, frequency_ratios: Real) -> BeamFigures:
        """Return the worse figures of both planes, for T[..., frequency or 1, beam, antenna]."""
        found = np.concatenate(
            [
                IdealBeams(steps, frequency_ratios, array)(cuts)
                for cuts, steps, array in self._planes(paths)
            ],
            axis=1,
        )
        worst = BeamFigures(*found.max(axis=1))
        return worst._replace(crossover_db=BeamFigures(*found.min(axis=1)).crossover_db)

    def step_error_deg(self, paths: Complex, ideal: Complex) -> Real:
        """Return the worst step between neighbours, in a row or in a column."""
        relative = self._by_element(paths * ideal.conj())
        lines = (each for each in (relative, relative.mT) if each.shape[-1] > 1)
        return np.asarray(
            np.max([step_error_deg(each, np.ones(1)).max(axis=-1) for each in lines], axis=0)
        )

    def peaks(self, paths: Complex, frequency_ratio: float = 1.0) -> tuple[Real, Real, Real]:
        """Return each beam's azimuth and elevation in degrees, and its power gain there."""
        found, reach = np.zeros((2, len(paths), 1)), 90.0
        points = max(
            int(5 * max(self.shape.board_sizes) * self.array.spacing * frequency_ratio), 15
        )
        for count in (min(points, 60), 4, 4, 4, 4, 4):
            offsets = np.linspace(-reach, reach, 2 * count + 1)
            # A column has no beam in azimuth, and is taken at broadside.
            grid = np.reshape(np.meshgrid(offsets * (self.shape.wide > 1), offsets), (2, 1, -1))
            angles = np.clip(found + grid, -90, 90)
            searched = angles[:, 0] if reach == 90 else angles
            gains = panel_gain(
                self.array, paths, self.shape.tall, searched[0], searched[1], frequency_ratio
            )
            gains = gains * self._is_main_lobe(angles, frequency_ratio)
            found = np.take_along_axis(angles, gains.argmax(axis=-1)[None, :, None], axis=-1)
            reach /= count
        return found[0, :, 0], found[1, :, 0], gains.max(axis=-1)

    def cuts(self, paths: Complex, ideal: Complex) -> Real:
        """Return the gain [..., beam, angle] through each ideal peak: azimuth, then elevation."""
        azimuth, elevation, swept = np.broadcast_arrays(
            *(angle[:, None] for angle in self.peaks(ideal)[:2]), PATTERN_ANGLES_DEG
        )
        angles = np.hstack([swept, azimuth]), np.hstack([elevation, swept])
        return panel_gain(self.array, paths, self.shape.tall, *angles)

    def rows(self, paths: Complex, frequency_ratio: float = 1.0) -> list[dict[str, Any]]:
        """Return all that a result lists of each beam, with the azimuth as its angle."""
        rows, lobes, steps = [], self._lobes(paths, frequency_ratio), self.steps_deg
        peaks, labels = zip(*self.peaks(paths, frequency_ratio), strict=True), self._labels()
        for beam, (azimuth, elevation, gain) in enumerate(peaks):
            step = None if steps is None else steps[beam, 1]
            along = [phase_steps_deg(row, step) for row in self._by_element(paths[beam])]
            rows.append(
                {"port": beam + 1, "step_deg": step, "excess_loss_db": beam_losses_db(paths[beam])}
                | {"angle_deg": round(azimuth, 2) + 0.0, "gain_db": -loss_db(gain), **lobes[beam]}
                | {"label": labels[beam], "steps_deg": np.concatenate(along).tolist()}
                | {"amplitudes_db": level_db(paths[beam]).tolist()}
                | {"phases_deg": np.angle(paths[beam], deg=True).tolist()}
                | {"elevation_deg": round(elevation, 2) + 0.0}
            )
        return rows

    def warnings(self, frequency_hz: Real, center_hz: float) -> Iterator[str]:
        """Name the beams that the elements' pitch hides, or gives a grating lobe."""
        if self.steps_deg is None:
            return
        steps, pitch = (
            abs(self.steps_deg),
            f"With elements {self.array.spacing / 2:.3g} wavelengths apart",
        )
        low, high = np.degrees(
            self.array.step_rad(Direction(1.0), frequency_hz[[0, -1]] / center_hz)
        )
        if hidden := (np.flatnonzero(np.hypot(*steps.T) > low + 1e-6) + 1).tolist():
            yield (
                f"{pitch}, the beams of ports {listed(hidden)} lie outside visible space at "
                f"{ghz(frequency_hz[0])}. Their angles and gains are those of a skirt, not of a "
                "beam. Widen antennas.spacing_mm, or leave those ports unused."
            )
        nearest = np.minimum(
            np.hypot(360 - steps[:, 0], steps[:, 1]), np.hypot(steps[:, 0], 360 - steps[:, 1])
        )
        if doubled := (np.flatnonzero(nearest < high - 1e-6) + 1).tolist():
            yield (
                f"{pitch}, the beams of ports {listed(doubled)} have grating lobes at "
                f"{ghz(frequency_hz[-1])}. A smaller antennas.spacing_mm removes them."
            )

    def _by_element(self, paths: Complex) -> Complex:
        return paths.reshape(*paths.shape[:-1], self.shape.tall, self.shape.wide)

    def _planes(self, paths: Complex) -> Iterator[tuple[Complex, Steps, Array]]:
        """Yield the columns of beams, then the rows, each as the paths [line, ...] of one board.

        The other direction is summed with each beam's ideal phases, which cuts through its peak.
        """
        up, side = self.upward_steps_deg, self.sideways_steps_deg
        if up is None or side is None:
            return
        grid = paths.reshape(*paths.shape[:-2], len(up), len(side), len(up), len(side))
        upright = replace(self.array, element=self.array.element.in_elevation)
        yield np.einsum("...bkrc,kc->k...br", grid, steered(side).conj()), up, upright
        if len(side) > 1:
            yield np.einsum("...bkrc,br->b...kc", grid, steered(up).conj()), side, self.array

    def _lobes(self, paths: Complex, frequency_ratio: float) -> list[dict[str, float | None]]:
        """Return each beam's side lobes and crossover, in the plane in which they are worse."""
        by_beam: list[list[dict[str, Any]]] = [[] for _ in paths]
        planes, numbers = self._planes(paths), self._by_element(np.arange(len(paths)))
        for (cuts, steps, array), lines in zip(planes, (numbers.T, numbers), strict=False):
            for cut, line in zip(cuts, lines, strict=True):
                for beam, row in zip(
                    line, beam_rows(cut, steps, array, frequency_ratio), strict=True
                ):
                    by_beam[beam].append(row)
        worst = {"first_side_lobe_db": max, "side_lobe_db": max, "crossover_db": min}
        return [
            {
                key: pick((r[key] for r in rows if r[key] is not None), default=None)
                for key, pick in worst.items()
            }
            for rows in by_beam
        ]

    def _labels(self) -> list[str | None]:
        """Return names such as "1U 2L": the first beam upwards and the second to the left."""
        if self.upward_steps_deg is None or self.sideways_steps_deg is None:
            return [None] * self.shape.size
        ups = [label.translate(_UP_AND_DOWN) for label in beam_labels(self.upward_steps_deg)]
        sides = beam_labels(self.sideways_steps_deg) if self.shape.wide > 1 else [""]
        return [f"{up} {side}".strip() for up, side in product(ups, sides)]

    def _is_main_lobe(self, angles_deg: Real, frequency_ratio: float) -> Real | bool:
        """Tell the directions [beam, direction] within half a turn of each beam's ideal steps."""
        if self.steps_deg is None:
            return True
        sideways, upward = Direction.towards(*np.radians(angles_deg))
        steps = self.array.step_rad(Direction(np.array([upward, sideways])), frequency_ratio)
        return np.asarray((abs(np.degrees(steps) - self.steps_deg.T[..., None]) <= 180).all(axis=0))
