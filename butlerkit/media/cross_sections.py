"""The even and odd modes of coupled strips, from the static field of their cross-section.

Closed forms leave out the metal's thickness, or hold only for wide gaps. Both matter in a 3 dB
coupler, so the charge on the strips is solved for by the method of moments. A production run
cannot afford that in each trial, and interpolates between a few solutions.
"""

from functools import cache, lru_cache
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.media.junctions import FREE_SPACE_OHM

_FACE_PANELS, _SIDE_PANELS = 24, 4  # on each strip, closer together towards its corners
_IMAGES = 12  # in a microstrip's substrate
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / 3**0.5
_LOG_STEP = 0.3  # the range of each dimension's logarithm that one quadratic covers


class CrossSection(NamedTuple):
    """Two lines that are each other's mirror image, in metres. A line is every other strip."""

    width: float
    pitch: float  # between the centres of neighbouring strips
    thickness: float
    clearance: float  # to the ground; in stripline, to both grounds together
    permittivity: float | None  # of a microstrip's substrate. Stripline has one dielectric
    core: float = 0.0  # the strips lie on its upper face, or on both if they are broadside
    strips: int = 2
    is_broadside: bool = False

    @property
    def gap(self) -> float:
        return self.pitch - self.width


class Modes(NamedTuple):
    """The modes' values are arrays with the even and the odd mode on their first axis."""

    air_ohm: Real  # without any dielectric
    permittivity: Real  # effective, and 1 in stripline
    resistance: Real  # per metre, over the metal's surface resistance


@lru_cache(maxsize=20_000)
def solved(section: CrossSection, *, with_loss: bool = True) -> Modes:
    """Solve one cross-section. Its resistance is by Wheeler's incremental inductance."""
    in_air, filled = _capacitances(section, 0.0, section.permittivity)
    resistance = np.zeros(2)
    if with_loss:
        depth = 1e-3 * min(section.thickness, section.width)
        receded, _ = _capacitances(section, depth, section.permittivity and 1.0)
        resistance = (1 / receded - 1 / in_air) / depth
    return Modes(FREE_SPACE_OHM / in_air, filled / in_air, resistance)


def as_made(section: CrossSection, made: dict[str, Real]) -> Modes:
    """Return the modes [mode, board] where these fields of a cross-section have other values.

    Each board takes the quadratic of its own cell in a lattice about `section`, so its result does
    not depend on the other boards.
    """
    places = _coordinates(section, made)
    if not places.any():
        return Modes(*np.array(solved(section))[..., None].repeat(len(places), axis=-1))
    cells, logs = np.round(places), np.empty((len(places), 6))
    keys = cells @ 1024.0 ** np.arange(places.shape[1])
    for key, first in zip(*np.unique(keys, return_index=True), strict=True):
        terms = _terms(places[keys == key] - cells[first])
        weights = _quadratic(section, tuple(cells[first].tolist()))
        logs[keys == key] = (terms[:, :, None] * weights).sum(axis=1)
    return Modes(*np.exp(logs).T.reshape(3, 2, -1))


def _steps(section: CrossSection) -> dict[str, float]:
    """Return the lattice's step along each field that can vary."""
    steps = {"width": _LOG_STEP, "clearance": _LOG_STEP}
    steps |= {name: _LOG_STEP for name in ("permittivity", "core") if getattr(section, name)}
    if section.is_broadside:
        reach = section.core / 2 + _LOG_STEP * max(section.gap, 0)
        steps |= {"width": min(_LOG_STEP, reach / section.width), "pitch": reach}
    return steps


def _coordinates(section: CrossSection, made: dict[str, Real]) -> Real:
    """Return [board, field], on axes along which every place is a real cross-section."""
    axes = []
    for name, step in _steps(section).items():
        usual, value = getattr(section, name), made[name]
        if name == "width" and not section.is_broadside:
            usual, value = usual / section.gap, value / (section.pitch - value)
        axes.append((value - usual if name == "pitch" else np.log(value / usual)) / step)
    return np.stack(axes, axis=-1)


def _at(section: CrossSection, place: Real) -> CrossSection:
    fields = {}
    for (name, step), steps in zip(_steps(section).items(), place.tolist(), strict=True):
        usual, factor = getattr(section, name), np.exp(steps * step)
        if name == "width" and not section.is_broadside:
            factor /= (section.gap + usual * factor) / section.pitch
        fields[name] = usual + steps * step if name == "pitch" else usual * factor
    return section._replace(**fields)


def _terms(places: Real) -> Real:
    first, second = np.triu_indices(places.shape[1])
    return np.column_stack([np.ones(len(places)), places, places[:, first] * places[:, second]])


@lru_cache(maxsize=4096)
def _quadratic(section: CrossSection, cell: tuple[float, ...]) -> Real:
    """Return the weights [term, value] that give the modes' logarithms within a cell."""
    axes = np.eye(len(cell)) / 3
    points = np.array([0 * axes[0], *axes, *-axes, *map(sum, combinations(axes, 2))])
    logs = [np.log(solved(_at(section, cell + point))).ravel() for point in points]
    return np.linalg.solve(_terms(points), logs)


def _capacitances(section: CrossSection, receded: float, permittivity: float | None) -> Real:
    """Return one line's C/ε0 as [in air or filled, mode], with all metal `receded` into itself."""
    thickness, core = section.thickness, section.core
    if permittivity is None:
        height = section.clearance + core + thickness * (2 if core else 1) + 2 * receded
        bottom = (height + (core or -thickness)) / 2 + receded
    else:
        height = section.clearance + receded
        bottom = height + receded
    centres = (np.arange(0, section.strips, 2) - (section.strips - 1) / 2) * section.pitch
    outline = _outline()
    own = outline.real * (section.width - 2 * receded) + 1j * bottom
    own = own + 1j * outline.imag * (thickness - 2 * receded)
    starts, points, ends = (own[:, None] + centres[:, None]).reshape(3, -1) / height
    starts, ends = (
        np.r_[each, 1j - each if section.is_broadside else -each.conj()] for each in (starts, ends)
    )
    fields = (
        [_between_grounds(points, starts, ends)]
        if permittivity is None
        else _over_substrate(points, starts, ends, permittivity)
    )
    near, far = np.split(np.array(fields), 2, axis=-1)
    systems = np.stack([near + far, near - far], axis=1)
    charges = np.linalg.solve(systems, np.ones((*systems.shape[:-1], 1))).sum(axis=(-2, -1))
    return np.asarray(2 * np.pi * charges[[0, -1]])


@cache
def _outline() -> Complex:
    """Return each panel's start, matching point and end, round a strip of unit size on y = 0."""
    corners, sides = [-0.5, 0.5, 0.5 + 1j, -0.5 + 1j, -0.5], []
    for side, count in enumerate((_FACE_PANELS, _SIDE_PANELS) * 2):
        along = (1 - np.cos(np.pi * (np.arange(count) + np.c_[[0, 0.5, 1]]) / count)) / 2
        sides.append(corners[side] + along * (corners[side + 1] - corners[side]))
    return np.hstack(sides)


def _mean_log(points: Complex, starts: Complex, ends: Complex) -> Real:
    """Return the mean of ln(distance) from each point to each panel."""
    lengths = abs(ends - starts)
    seen = (points[:, None] - starts) * (lengths / (ends - starts))
    across = abs(seen.imag)

    def integral(along: Real) -> Real:
        squared = np.maximum(along**2 + across**2, 1e-300)
        return np.asarray(along * np.log(squared) / 2 + across * np.arctan2(along, across))

    return np.asarray((integral(seen.real) - integral(seen.real - lengths)) / lengths - 1)


def _between_grounds(points: Complex, starts: Complex, ends: Complex) -> Real:
    """Return 2πε times the potential of each panel's unit charge, with grounds at y = 0 and 1."""
    sources = (starts + _GAUSS[:, None] * (ends - starts))[:, None]
    x, y = points.real[:, None] - sources.real, points.imag[:, None]
    apart = np.sinh(np.pi / 2 * np.minimum(abs(x), 100)) ** 2
    direct = apart + np.sin(np.pi / 2 * (y - sources.imag)) ** 2
    mirrored = direct + np.sin(np.pi * y) * np.sin(np.pi * sources.imag)
    smooth = np.log(mirrored / direct * (x**2 + (y - sources.imag) ** 2)).mean(axis=0) / 2
    return np.asarray(smooth - _mean_log(points, starts, ends))


def _over_substrate(
    points: Complex, starts: Complex, ends: Complex, permittivity: float
) -> list[Real]:
    """Return the panels' potentials over a ground at y = 0: in air, and on a substrate to y = 1."""
    direct = _mean_log(points, starts, ends)
    in_ground = _mean_log(points, starts.conj(), ends.conj())
    if permittivity == 1:
        return [in_ground - direct]
    share = (permittivity - 1) / (permittivity + 1)
    # The images alternate in sign. Euler's weights sum them in few terms, and the last one makes
    # the whole neutral.
    tapers = np.cumsum([comb(_IMAGES, n) for n in range(_IMAGES)])[::-1] / 2**_IMAGES
    weights = (1 - share**2) * (-share) ** np.arange(_IMAGES) * tapers
    weights[-1] += 1 - share - weights.sum()
    filled = share * _mean_log(points, starts.conj() + 2j, ends.conj() + 2j) - direct
    seen = points[:, None] - (starts + ends).conj() / 2
    across, up = seen.real**2, seen.imag
    for deeper, weight in enumerate(weights[1:], 1):
        filled += weight / 2 * np.log(across + (up + 2 * deeper) ** 2)
    return [in_ground - direct, filled + weights[0] * in_ground]
