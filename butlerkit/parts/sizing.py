"""From a textbook structure to the one that is drawn on a stack-up.

Junctions make arms act shorter than they are. Only the lengths are corrected for that: freeing the
widths too makes the model look perfect, while a field solver finds 0.4 to 1.4 dB of imbalance.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit._wording import ghz
from butlerkit.media.coupled import at_center, coupled_size, cross_section
from butlerkit.media.stackup import UNCOUPLED, IdealLines, Stackup
from butlerkit.parts.structures import Segment, Structure

Dimensions = tuple[tuple[str, float], ...]  # `dimensions_mm`, in a form that can be hashed
# Junctions were held against a field solver down to this margin. See `Tee.margin`.
_CHECKED_MARGIN = 0.5
_HEADROOM = 4 / 3  # the top of an octave, up to which an advised stack-up has only one mode
_AT_CENTER = IdealLines(np.ones(1))
_LEAST_OPENING = 2  # distances to the ground between two arms, below which they couple
# One instance's structure holds no arrays, and so can be hashed.
_cached: Callable[[Callable[..., Structure]], Callable[..., Structure]] = cache


def sized(
    structure: Structure, stackup: Stackup, given: Dimensions = (), *, keeps_phase: bool = False
) -> Structure:
    """Return the structure with the `given` dimensions, and with all others sized.

    With `keeps_phase`, its feeds make up for the junctions, so that it has the textbook's delay.
    """
    has_junctions = stackup.junctions and structure.junctions
    if not (given or has_junctions or _keeps_rules(structure, stackup)):
        return structure
    if structure.ports == 2:
        return _with_lengths(_with_widths(structure, stackup, dict(given)), stackup, dict(given))
    shape = np.broadcast(
        *(v for s in structure.segments for v in (s.impedance, s.even_ratio))
    ).shape
    each = [
        _sized(_one_of(structure, shape, index), stackup, given, keeps_phase).by_name
        for index in np.ndindex(shape)
    ]

    def stacked(segment: Segment) -> Segment:
        alike = [one.get(segment.name, segment) for one in each]
        values = np.array([(s.impedance, s.length_deg, s.even_ratio) for s in alike])
        impedance, length_deg, ratio = values.T.reshape(3, *shape)
        return segment._replace(impedance=impedance, length_deg=length_deg, even_ratio=ratio)

    return structure.changed(stacked)


def sizes_mm(structure: Structure, stackup: Stackup) -> dict[str, float]:
    """Return one instance's `dimensions_mm`."""
    sizes: dict[str, float] = {}
    for segment in structure.by_name.values():
        length_mm = _wavelength_mm(segment, stackup) * np.ravel(segment.length_deg).item() / 360
        row = segment.row(stackup) | {"length_mm": length_mm}
        sizes |= {key: row[column] for key, column in dimension_keys(segment, stackup).items()}
    return sizes


def dimension_keys(segment: Segment, stackup: Stackup) -> dict[str, str]:
    """Return a segment's keys in `dimensions_mm`, each with its column in a row of dimensions."""
    keys = dict(zip(segment.keys, ("length_mm", "width_mm"), strict=True))
    if segment.style and segment.keys[1]:
        apart = "offset" if _is_broadside(segment, stackup) else "gap"
        keys[segment.keys[1].replace("width", apart)] = f"{apart}_mm"
    return {key: column for key, column in keys.items() if key}


def too_fine(structure: Structure, stackup: Stackup) -> str:
    """Say what of one instance's lines is too narrow or too close to be made, or nothing."""
    for name, segment in structure.by_name.items():
        impedance, ratio = (np.ravel(v).item() for v in (segment.impedance, segment.even_ratio))
        is_coupled = segment.style and ratio >= UNCOUPLED
        if is_coupled and not coupled_size(stackup, impedance, ratio, segment.style or "pair"):
            ohm = impedance * stackup.reference_ohm
            return (
                f"{name} needs {ohm * ratio:.1f} ohm in the even mode and {ohm / ratio:.1f} ohm in "
                "the odd one, which is tighter than any strips couple"
            )
        row = segment.row(stackup)
        for rule, least_mm in (("gap", stackup.min_gap_mm), ("width", stackup.min_width_mm)):
            if row[f"{rule}_mm"] < least_mm * (1 - 1e-6):
                return (
                    f"{name} needs a {rule} of {row[f'{rule}_mm']:.3g} mm, but "
                    f"layout.min_{rule}_mm says that your board house can etch only {least_mm:g}"
                )
    return ""


def can_be_made(textbook: Structure, stackup: Stackup) -> bool:
    """Tell whether one instance's lines can be etched, on a stack-up that the model covers."""
    if stackup.highest_hz < _HEADROOM * stackup.center_hz or too_fine(textbook, stackup):
        return False
    has_junctions = stackup.junctions and textbook.junctions
    return not (has_junctions and _fault(_corrected(textbook, textbook, stackup), stackup))


def added_delay_deg(textbook: Structure, drawn: Structure, stackup: Stackup) -> float:
    """Return by how much one drawn four-port lags the textbook's at the centre."""
    meant = textbook.scattering(_AT_CENTER)
    found = drawn.scattering(stackup.as_drawn(stackup.center_hz))
    return -float(np.angle((found * meant.conj())[..., 2:, :2].sum(), deg=True))


def unexplained(waves: Complex, meant: Complex) -> Complex:
    """Return what no delay or loss explains of waves [frequency, port], in one row."""
    return np.ravel([w - m * np.vdot(m, w) for w, m in zip(waves, meant, strict=True)])


def sizing_warnings(
    textbook: Structure, drawn: Structure, stackup: Stackup, highest_hz: float
) -> Iterator[str]:
    """Say where one instance's junctions are less sure than where they were checked."""
    if not (stackup.junctions and drawn.junctions):
        return
    if _margin(drawn, stackup, highest_hz) < _CHECKED_MARGIN:
        cause = f"its junctions at {ghz(highest_hz)} are past the range of their model"
    elif _opening_mm(drawn, stackup) < _LEAST_OPENING * stackup.depth_mm:
        cause = "its arms are so close that they couple, which the model leaves out"
    else:
        return
    advice = _thinner(textbook, stackup, highest_hz)
    yield f"is too stubby on a substrate of {stackup.height_mm:g} mm: {cause}. {advice}"


def _one_of(structure: Structure, shape: tuple[int, ...], index: tuple[int, ...]) -> Structure:
    def one(values: Real | float) -> float:
        return float(np.broadcast_to(values, shape)[index])

    return structure.changed(
        lambda s: s._replace(impedance=one(s.impedance), even_ratio=one(s.even_ratio))
    )


def _is_broadside(segment: Segment, stackup: Stackup) -> bool:
    return segment.style == "pair" and bool(stackup.core_mm)


def _keeps_rules(structure: Structure, stackup: Stackup) -> bool:
    """Tell whether a structure must be refused if it cannot be etched.

    Design format 1 allows any size for the parts that it began with, so only `layout` checks those.
    """
    is_new = structure.is_coupled or structure.reach > 0 or not stackup.has_air
    return structure.ports == 4 and is_new


def _refuse_too_fine(textbook: Structure, drawn: Structure, stackup: Stackup) -> None:
    if not (fault := too_fine(drawn, stackup)):
        return
    remedies = ["Check dimensions_mm."]
    if drawn == textbook:
        remedy = stackup.remedy(partial(can_be_made, textbook))
        remedies = [remedy or "No usable stackup.height_mm or core_mm helps."]
    if drawn == textbook and textbook.segments[0].style == "pair" and not stackup.core_mm:
        others = 'structure = "lange", or stripline with a stackup.core_mm'
        remedies.append(f"Tight coupling is easier with {others}.")
    raise InputError(
        f"A hybrid, coupler or crossover cannot be made on this [stackup]: its {fault}. "
        f"{' '.join(remedies)}"
    )


@_cached
def _sized(
    textbook: Structure, stackup: Stackup, given: Dimensions, keeps_phase: bool
) -> Structure:
    drawn = _with_widths(textbook, stackup, dict(given))
    if _keeps_rules(textbook, stackup):
        _refuse_too_fine(textbook, drawn, stackup)
    has_junctions = stackup.junctions and textbook.junctions
    # A length that is given must not move the others, or a drawing's fault would be hidden.
    if has_junctions and not _length_keys(drawn).keys() <= dict(given).keys():
        drawn = _corrected(drawn, textbook, stackup)
    drawn = _with_lengths(drawn, stackup, dict(given))
    if has_junctions and (fault := _fault(drawn, stackup)):
        remedy = "Check dimensions_mm. " if given else ""
        raise InputError(
            f"On a substrate of {stackup.height_mm:g} mm, a hybrid, coupler or crossover {fault}. "
            f"{remedy}{_thinner(textbook, stackup, stackup.center_hz)}"
        )
    if keeps_phase and has_junctions and not given:
        feed_deg = -added_delay_deg(textbook, drawn, stackup) / 2
        drawn = drawn._replace(feed=drawn.feed._replace(length_deg=feed_deg))
    return drawn


def _with_widths(structure: Structure, stackup: Stackup, given: Mapping[str, float]) -> Structure:
    def change(segment: Segment) -> Segment:
        keys = dimension_keys(segment, stackup).items()
        own = {column: given[key] for key, column in keys if key in given and column != "length_mm"}
        if own and segment.style:
            return _with_strips(segment, stackup, own)
        return segment._replace(impedance=stackup.impedance(own["width_mm"])) if own else segment

    return structure.changed(change)


def _with_strips(segment: Segment, stackup: Stackup, given: Mapping[str, float]) -> Segment:
    """Return coupled lines with this width, and with this gap or offset."""
    assert segment.style is not None
    if len(given) == 1:
        alone = Structure(4, (segment,))
        _refuse_too_fine(alone, alone, replace(stackup, min_gap_mm=0, min_width_mm=0))
    row = {**({} if len(given) > 1 else segment.row(stackup)), **given}
    if is_broadside := _is_broadside(segment, stackup):
        pitch_mm = row["offset_mm"]
    else:
        pitch_mm = row["width_mm"] + row["gap_mm"]
    stackup.impedance(row["width_mm"])  # refuses a width in another unit
    section = cross_section(
        stackup, row["width_mm"] * 1e-3, pitch_mm * 1e-3, segment.style, is_broadside=is_broadside
    )
    even, odd = (at_center(stackup, section)[0] / stackup.reference_ohm).tolist()
    if even / odd < UNCOUPLED**2:
        raise InputError(
            f"dimensions_mm puts the strips of the {segment.name} so far apart that they do not "
            "couple. Give it in millimetres."
        )
    return segment._replace(impedance=(even * odd) ** 0.5, even_ratio=(even / odd) ** 0.5)


def _with_lengths(structure: Structure, stackup: Stackup, given: Mapping[str, float]) -> Structure:
    def change(segment: Segment) -> Segment:
        if (length_mm := given.get(segment.keys[0])) is None:
            return segment
        return segment._replace(length_deg=360 * length_mm / _wavelength_mm(segment, stackup))

    return structure.changed(change)


def _wavelength_mm(segment: Segment, stackup: Stackup) -> float:
    if segment.style:
        return segment._replace(length_deg=360.0).row(stackup)["length_mm"]
    return stackup.wavelength_mm(np.ravel(segment.impedance).item())


def _length_keys(structure: Structure) -> dict[str, Segment]:
    return {segment.keys[0]: segment for segment in structure.segments}


@_cached
def _corrected(structure: Structure, textbook: Structure, stackup: Stackup) -> Structure:
    """Return the structure with its lengths fitted to the textbook's waves, but for a delay."""
    from scipy.optimize import least_squares

    ratios = textbook.fitted_at
    board, usual = stackup.as_drawn(stackup.center_hz * ratios), sizes_mm(structure, stackup)
    keys, meant = list(_length_keys(structure)), textbook.scattering(IdealLines(ratios))[..., 0]

    def stretched(factors: Real) -> Structure:
        lengths = {key: usual[key] * factor for key, factor in zip(keys, factors, strict=True)}
        return _with_lengths(structure, stackup, lengths)

    def errors(factors: Real) -> Real:
        waves = unexplained(stretched(factors).scattering(board)[..., 0], meant)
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
        try:
            thin = replace(stackup, height_mm=float(f"{stackup.height_mm * 0.9**step:.2g}"))
            if _keeps_rules(textbook, thin) and too_fine(textbook, thin):
                break
            if _margin(textbook, thin, highest_hz) < _CHECKED_MARGIN:
                continue
        except InputError:  # its lines cannot be made this thin
            break
        if (
            _opening_mm(_corrected(textbook, textbook, thin), thin)
            >= _LEAST_OPENING * thin.depth_mm
        ):
            return f"A stackup.height_mm of {thin.height_mm:g} or less would do."
    return "Use a thinner substrate, or another permittivity."
