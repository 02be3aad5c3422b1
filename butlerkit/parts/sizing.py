"""From a textbook structure to the one that is drawn on a stack-up.

Junctions make arms act shorter than they are. Only the lengths are corrected for that: freeing the
widths too makes the model look perfect, while a field solver finds 0.4 to 1.4 dB of imbalance.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit._wording import ghz
from butlerkit.media.stackup import IdealLines, Stackup
from butlerkit.parts.structures import Segment, Structure

Dimensions = tuple[tuple[str, float], ...]  # `dimensions_mm`, in a form that can be hashed
# Junctions were held against a field solver down to this margin. See `Tee.margin`.
_CHECKED_MARGIN = 0.5
_AT_CENTER = IdealLines(np.ones(1))
_LEAST_OPENING = 2  # substrate heights between two arms, below which they couple
# One instance's structure holds no arrays, and so can be hashed.
_cached: Callable[[Callable[..., Structure]], Callable[..., Structure]] = cache


def sized(
    structure: Structure, stackup: Stackup, given: Dimensions = (), *, keeps_phase: bool = False
) -> Structure:
    """Return the structure with the `given` dimensions, and with all others sized.

    With `keeps_phase`, its feeds make up for the junctions, so that it has the textbook's delay.
    """
    if not (given or (stackup.junctions and structure.junctions)):
        return structure
    if structure.ports == 2:
        return _with_lengths(_with_widths(structure, stackup, dict(given)), stackup, dict(given))
    shape = np.broadcast_shapes(*(np.shape(segment.impedance) for segment in structure.segments))
    each = [
        _sized(_one_of(structure, shape, index), stackup, given, keeps_phase).by_name
        for index in np.ndindex(shape)
    ]

    def stacked(segment: Segment) -> Segment:
        impedance, length_deg = np.array([one[segment.name][2:4] for one in each]).T
        return segment._replace(
            impedance=impedance.reshape(shape), length_deg=length_deg.reshape(shape)
        )

    return structure.changed(stacked)


def sizes_mm(structure: Structure, stackup: Stackup) -> dict[str, float]:
    """Return one instance's `dimensions_mm`."""
    sizes: dict[str, float] = {}
    for segment in structure.by_name.values():
        impedance, length_deg = (np.ravel(value).item() for value in segment[2:4])
        length_mm = stackup.wavelength_mm(impedance) * length_deg / 360
        sizes |= dict(zip(segment.keys, (length_mm, stackup.width_mm(impedance)), strict=True))
    return {key: value for key, value in sizes.items() if key}


def added_delay_deg(textbook: Structure, drawn: Structure, stackup: Stackup) -> float:
    """Return by how much one drawn four-port lags the textbook's at the centre."""
    meant = textbook.scattering(_AT_CENTER)
    found = drawn.scattering(stackup.as_drawn(stackup.center_hz))
    return -float(np.angle((found * meant.conj())[..., 2:, :2].sum(), deg=True))


def sizing_warnings(
    textbook: Structure, drawn: Structure, stackup: Stackup, highest_hz: float
) -> Iterator[str]:
    """Say where one instance's junctions are less sure than where they were checked."""
    if not (stackup.junctions and drawn.junctions):
        return
    if _margin(drawn, stackup, highest_hz) < _CHECKED_MARGIN:
        cause = f"its junctions at {ghz(highest_hz)} are past the range of their model"
    elif _opening_mm(drawn, stackup) < _LEAST_OPENING * stackup.height_mm:
        cause = "its arms are so close that they couple, which the model leaves out"
    else:
        return
    advice = _thinner(textbook, stackup, highest_hz)
    yield f"is too stubby on a substrate of {stackup.height_mm:g} mm: {cause}. {advice}"


def _one_of(structure: Structure, shape: tuple[int, ...], index: tuple[int, ...]) -> Structure:
    return structure.changed(
        lambda s: s._replace(impedance=float(np.broadcast_to(s.impedance, shape)[index]))
    )


@_cached
def _sized(
    textbook: Structure, stackup: Stackup, given: Dimensions, keeps_phase: bool
) -> Structure:
    drawn = _with_widths(textbook, stackup, dict(given))
    # A length that is given must not move the others, or a drawing's fault would be hidden.
    if stackup.junctions and not _length_keys(drawn).keys() <= dict(given).keys():
        drawn = _corrected(drawn, textbook, stackup)
    drawn = _with_lengths(drawn, stackup, dict(given))
    if stackup.junctions and (fault := _fault(drawn, stackup)):
        remedy = "Check dimensions_mm. " if given else ""
        raise InputError(
            f"On a substrate of {stackup.height_mm:g} mm, a hybrid, coupler or crossover {fault}. "
            f"{remedy}{_thinner(textbook, stackup, stackup.center_hz)}"
        )
    if keeps_phase and not given:
        feed_deg = -added_delay_deg(textbook, drawn, stackup) / 2
        drawn = drawn._replace(feed=drawn.feed._replace(length_deg=feed_deg))
    return drawn


def _with_widths(structure: Structure, stackup: Stackup, given: Mapping[str, float]) -> Structure:
    return structure.changed(
        lambda s: (
            s._replace(impedance=stackup.impedance(given[s.keys[1]])) if s.keys[1] in given else s
        )
    )


def _with_lengths(structure: Structure, stackup: Stackup, given: Mapping[str, float]) -> Structure:
    def change(segment: Segment) -> Segment:
        if (length_mm := given.get(segment.keys[0])) is None:
            return segment
        return segment._replace(
            length_deg=360 * length_mm / stackup.wavelength_mm(float(segment.impedance))
        )

    return structure.changed(change)


def _length_keys(structure: Structure) -> dict[str, Segment]:
    return {segment.keys[0]: segment for segment in structure.segments}


@_cached
def _corrected(structure: Structure, textbook: Structure, stackup: Stackup) -> Structure:
    """Return it with the lengths that come nearest to the textbook's waves, but for a delay."""
    from scipy.optimize import least_squares

    board, usual = stackup.as_drawn(stackup.center_hz), sizes_mm(structure, stackup)
    keys, meant = list(_length_keys(structure)), textbook.scattering(_AT_CENTER)[0, :, 0]

    def stretched(factors: Real) -> Structure:
        lengths = {key: usual[key] * factor for key, factor in zip(keys, factors, strict=True)}
        return _with_lengths(structure, stackup, lengths)

    def errors(factors: Real) -> Real:
        waves = stretched(factors).scattering(board)[0, :, 0]
        waves = waves - meant * np.vdot(meant, waves)
        return np.concatenate([waves.real, waves.imag])

    start = np.full(len(keys), 1.05)
    return stretched(least_squares(errors, start, bounds=(0.7, 2), xtol=1e-12, ftol=1e-14).x)


def _margin(structure: Structure, stackup: Stackup, frequency_hz: float) -> float:
    tees = structure.tees(stackup.as_drawn(frequency_hz)).values()
    return min(float(tee.margin.min()) for tee, _ in tees)


def _opening_mm(structure: Structure, stackup: Stackup) -> float:
    """Return the least bare length of an arm, between the arms across its two ends."""
    sizes, segments, openings = sizes_mm(structure, stackup), structure.by_name, []
    for segment in structure.segments:
        arms = (structure.junctions[node] for node in segment.nodes)
        across = (segments[side if side != segment.name else main] for _, main, side in arms)
        openings.append(sizes[segment.keys[0]] - sum(sizes[each.keys[1]] for each in across) / 2)
    return min(openings)


def _fault(structure: Structure, stackup: Stackup) -> str:
    if _margin(structure, stackup, stackup.center_hz) <= 0:
        return f"lies outside the model of its junctions at {ghz(stackup.center_hz)}"
    return "cannot be drawn, since its arms overlap" if _opening_mm(structure, stackup) <= 0 else ""


def _thinner(textbook: Structure, stackup: Stackup, highest_hz: float) -> str:
    """Advise the thickest substrate on which the sized part is within all that was checked."""
    textbook = _one_of(textbook, (1, 1, 1), (0, 0, 0))
    for step in range(1, 60):
        thin = replace(stackup, height_mm=float(f"{stackup.height_mm * 0.9**step:.2g}"))
        try:
            if _margin(textbook, thin, highest_hz) < _CHECKED_MARGIN:
                continue
        except InputError:  # its lines cannot be made this thin
            break
        if (
            _opening_mm(_corrected(textbook, textbook, thin), thin)
            >= _LEAST_OPENING * thin.height_mm
        ):
            return f"A stackup.height_mm of {thin.height_mm:g} or less would do."
    return "Use a thinner substrate, or another permittivity."
