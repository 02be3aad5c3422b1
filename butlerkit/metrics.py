"""The figures that a beamformer is bought by, for built and measured ones alike.

A network is s[..., out, in] with its beam ports first. Its paths are T[..., beam, antenna], in the
receiving direction. `ideal` is the intended T, up to a phase for each beam.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from butlerkit._arrays import Complex, Mask, Real

# A perfect match or isolation is reported as this, which keeps every figure finite.
CEILING_DB = 200.0
HIGHEST_VSWR = 100.0
NEPER_DB = 20 / np.log(10)


def transmission(s: Complex, beams: int | None = None) -> Complex:
    """Return the transmission T from beams to antennas. By default, half the ports are beams."""
    beams = beams or s.shape[-1] // 2
    return s[..., :beams, beams:]


def steered(steps_deg: Iterable[float], antennas: int | None = None) -> Complex:
    """Return the lossless T whose beams have these phase steps."""
    steps = np.radians(list(steps_deg))
    antennas = antennas or steps.size
    matrix: Complex = np.exp(1j * np.outer(steps, np.arange(antennas))) / np.sqrt(antennas)
    return matrix


def power(wave: Complex) -> Real:
    result: Real = wave.real**2 + wave.imag**2
    return result


def loss_db(power: Real) -> Real:
    loss: Real = -10 * np.log10(np.maximum(power, 10 ** (-CEILING_DB / 10)))
    return loss + 0.0  # no negative zero


def level_db(wave: Complex) -> Real:
    return -loss_db(power(wave))


def worst_db(s: Complex, entries: Mask) -> Real:
    """Return the loss of the largest of these entries, or the ceiling if there are none."""
    return loss_db(power(s[..., entries]).max(axis=-1, initial=0))


def beam_losses_db(paths: Complex) -> Real:
    return loss_db(power(paths).sum(axis=-1))


def excess_loss_db(paths: Complex) -> Real:
    return _mean_loss_db(power(paths))


def insertion_loss_db(paths: Complex) -> Real:
    return _highest_loss_db(power(paths))


def imbalance_db(paths: Complex) -> Real:
    return _spread_db(power(paths))


def _mean_loss_db(powers: Real) -> Real:
    return np.asarray(loss_db(powers.sum(axis=-1)).mean(axis=-1))


def _highest_loss_db(powers: Real) -> Real:
    return loss_db(powers.min(axis=(-2, -1)))


def _spread_db(powers: Real) -> Real:
    return np.asarray((loss_db(powers.min(axis=-1)) - loss_db(powers.max(axis=-1))).max(axis=-1))


def phase_errors_deg(paths: Complex, ideal: Complex) -> Real:
    """Return each path's phase against its beam's ideal phases, with the beam's mean removed."""
    relative = paths * ideal.conj()
    # Measured from the beam's own direction in the complex plane, no error wraps around.
    errors = np.angle(relative * relative.sum(axis=-1, keepdims=True).conj(), deg=True)
    centered: Real = errors - errors.mean(axis=-1, keepdims=True)
    return centered


def rms(errors: Real) -> Real:
    """Return the root mean square over all paths."""
    return np.asarray(np.sqrt((errors**2).mean(axis=(-2, -1))))


def rms_phase_error_deg(paths: Complex, ideal: Complex) -> Real:
    return rms(phase_errors_deg(paths, ideal))


def step_error_deg(paths: Complex, ideal: Complex) -> Real:
    """Return the worst phase step between neighbouring antennas, against the ideal one."""
    relative = paths * ideal.conj()
    errors = np.angle(relative[..., 1:] * relative[..., :-1].conj(), deg=True)
    return np.asarray(abs(errors).max(axis=(-2, -1)))


def vswr(s: Complex) -> Real:
    """Return the VSWR of the worst port."""
    reflection = abs(s.diagonal(axis1=-2, axis2=-1)).max(axis=-1)
    return np.asarray((1 + reflection) / np.maximum(1 - reflection, 2 / (HIGHEST_VSWR + 1)))


class BeamFigures(NamedTuple):
    """These figures are each the worst of all beams, as [..., frequency]."""

    pointing_error_deg: Real
    side_lobe_db: Real
    crossover_db: Real
    peak_side_lobe_db: Real


@dataclass
class Response:
    """What a figure is read from. It keeps what several figures share."""

    s: Complex
    ideal: Complex
    loaded: Complex  # as seen from the beam ports and from free space, behind the elements
    aim: Callable[[Complex], BeamFigures] | None  # if the beams have directions

    @property
    def paths(self) -> Complex:
        return transmission(self.s, len(self.ideal))

    @property
    def loaded_paths(self) -> Complex:
        return transmission(self.loaded, len(self.ideal))

    @cached_property
    def powers(self) -> Real:
        """The paths' powers, with the antennas apart in memory, where NumPy reduces faster."""
        return np.moveaxis(power(np.moveaxis(self.paths, -1, 0).copy()), 0, -1)

    @cached_property
    def phase_errors_deg(self) -> Real:
        return phase_errors_deg(self.paths, self.ideal)

    @cached_property
    def beams(self) -> BeamFigures:
        assert self.aim is not None
        return self.aim(self.loaded_paths)

    @property
    def reflections(self) -> Mask:
        return np.eye(self.s.shape[-1], dtype=bool)

    @property
    def leaks(self) -> Mask:
        """Return a mask of the entries between two beam ports."""
        is_beam = np.arange(self.s.shape[-1]) < len(self.ideal)
        return np.asarray(is_beam[:, None] & is_beam & ~self.reflections)


@dataclass(frozen=True)
class Figure:
    """A figure of merit. Its key ends in its unit."""

    measure: Callable[[Response], Real]
    definition: str
    higher_is_better: bool = False
    needs: Callable[[Response], Mask] | None = None  # entries beside the paths
    needs_aim: bool = False
    includes_elements: bool = False
    span: tuple[float, float] = (0.0, np.inf)  # of the values that it can have


FIGURES = {
    "excess_loss_db": Figure(
        lambda r: _mean_loss_db(r.powers),
        "A beam's power summed over the antennas; mean over beams. No split in it",
    ),
    "insertion_loss_db": Figure(
        lambda r: _highest_loss_db(r.powers), "Worst single path, split included"
    ),
    "amplitude_imbalance_db": Figure(
        lambda r: _spread_db(r.powers), "Largest minus smallest path of a beam; worst beam"
    ),
    "rms_phase_error_deg": Figure(
        lambda r: rms(r.phase_errors_deg),
        "Against the beam's ideal phases, its mean removed; RMS over all paths",
    ),
    "peak_phase_error_deg": Figure(
        lambda r: abs(r.phase_errors_deg).max(axis=(-2, -1)), "The same; worst path"
    ),
    "return_loss_db": Figure(
        lambda r: worst_db(r.s, r.reflections), "Worst port", True, lambda r: r.reflections
    ),
    "isolation_db": Figure(
        lambda r: worst_db(r.s, r.leaks), "Worst pair of beam ports", True, lambda r: r.leaks
    ),
    "vswr": Figure(
        lambda r: vswr(r.loaded),
        "Worst port; with an antenna file, worst beam port",
        needs=lambda r: r.reflections,
        includes_elements=True,
        span=(1.0, HIGHEST_VSWR),
    ),
    "phase_step_error_deg": Figure(
        lambda r: step_error_deg(r.loaded_paths, r.ideal),
        "Worst step between neighbouring antennas, against the ideal step",
        includes_elements=True,
    ),
    "pointing_error_deg": Figure(
        lambda r: r.beams.pointing_error_deg,
        "A beam's angle against the ideal one's at the centre, so squint counts; worst beam",
        needs_aim=True,
        includes_elements=True,
    ),
    "side_lobe_db": Figure(
        lambda r: r.beams.side_lobe_db,
        "The highest first side lobe, against its beam's peak",
        needs_aim=True,
        includes_elements=True,
        span=(-np.inf, 0.0),
    ),
    "crossover_db": Figure(
        lambda r: r.beams.crossover_db,
        "The lowest level at which neighbouring beams meet, against their peaks",
        higher_is_better=True,
        needs_aim=True,
        includes_elements=True,
        span=(-np.inf, 0.0),
    ),
    "peak_side_lobe_db": Figure(
        lambda r: r.beams.peak_side_lobe_db,
        "The highest of all side lobes and grating lobes, against its beam's peak",
        needs_aim=True,
        includes_elements=True,
        span=(-np.inf, 0.0),
    ),
}


def figures(
    s: Complex,
    ideal: Complex,
    known: Mask | None = None,
    aim: Callable[[Complex], BeamFigures] | None = None,
    loaded: Complex | None = None,
    only: Collection[str] | None = None,
) -> dict[str, Real]:
    """Return all figures of `s`, or `only` some, but none that needs entries not `known`.

    The beams' figures need an `aim`, and s[..., frequency, out, in].
    """
    response = Response(s, ideal, s if loaded is None else loaded, aim)
    return {
        name: figure.measure(response)
        for name, figure in FIGURES.items()
        if only is None or name in only
        if aim or not figure.needs_aim
        if known is None or not figure.needs or (known | known.T)[figure.needs(response)].all()
    }


def worst_over_band(values: Mapping[str, Real], axis: int = -1) -> dict[str, Real]:
    """Return each figure's worst value along an axis."""
    return {
        name: value.min(axis) if FIGURES[name].higher_is_better else value.max(axis)
        for name, value in values.items()
    }
