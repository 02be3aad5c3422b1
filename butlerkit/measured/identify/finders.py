"""Find which kind of part a measurement is, where to read it, and whether it is sound."""

from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit._wording import entry, ghz, listed, span
from butlerkit.io.networks.measurement import ROUNDING, Measurement
from butlerkit.measured.identify import figures
from butlerkit.measured.identify.beams import CLEAR_DEG, find_hadamard
from butlerkit.measured.identify.butler import MAX_SIZE, find_beams, find_butler
from butlerkit.measured.identify.crossover import coupler_levels_db, find_crossover, is_coupler
from butlerkit.measured.identify.hybrid import find_hybrid
from butlerkit.measured.part import MATRIX_KINDS, MeasuredPart
from butlerkit.measured.soundness import (
    PASSIVE_GAIN,
    SLIGHT_GAIN,
    gain_sentence,
    gross_fault,
    points_used,
    proven_gains,
    reciprocity_errors,
    reciprocity_notes,
)
from butlerkit.metrics import level_db

_PROBES = 12
_KINDS = {"quadrature": "hybrid-90", "180": "hybrid-180"}

_Find = Callable[[Measurement, float], MeasuredPart]


@dataclass(frozen=True)
class Finder:
    """This is one way to recognise a device, and a row of `FINDERS`."""

    find: _Find  # it raises InputError for any other device
    port_counts: Container[int]
    splits: bool = True  # an input goes to half of the ports, not to one
    if_unsound: bool = False  # it is tried only on data with impossible gain
    unless_coupler: bool = False  # a weak directional coupler would pass for it

    def suits(self, m: Measurement, center_hz: float | None, *, unsound: bool) -> bool:
        if m.port_count not in self.port_counts or (self.if_unsound and not unsound):
            return False
        return not (self.unless_coupler and coupler_center_hz(m, center_hz))


def _middle_hz(m: Measurement) -> float:
    return figures.nearest_point_hz(m.frequency_hz, float(m.frequency_hz[[0, -1]].mean()))


def identify(
    m: Measurement, center_hz: float | None, *, unsound: bool
) -> tuple[MeasuredPart | None, float]:
    """Return the part, if it is of a known kind, and its centre."""
    if m.port_count == 2:
        part = MeasuredPart.of(
            m, "two-port", [0, 1] if m.known[1, 0] or not m.known[0, 1] else [1, 0]
        )
        usable = figures.usable_points(part)
        best_hz = float(m.frequency_hz[np.abs(part.data.s[:, 1, 0]).argmax()])
        found_hz = usable.center_hz(best_hz) if usable.meets.any() else _middle_hz(m)
        return part, found_hz if center_hz is None else center_hz
    for finder in FINDERS:
        if not finder.suits(m, center_hz, unsound=unsound):
            continue
        find, ways = finder.find, (m.port_count + 1) // 2 if finder.splits else 1
        if center_hz is not None:
            with suppress(InputError):
                return find(m, center_hz), center_hz
        # Impossible data rank the probes wrongly, and a sweep is usually centred on its device.
        elif found := _search(m, find, [_middle_hz(m)] * unsound + _probes_hz(m, ways)):
            return found
    return None, _middle_hz(m)


def identify_matrix(
    m: Measurement,
    center_hz: float | None,
    beam_ports: Sequence[int] | None,
    antenna_ports: Sequence[int] | None,
    *,
    any_matrix: bool = False,
) -> tuple[MeasuredPart, float]:
    """Return the matrix with the user's ports, and its centre. Refuse ports that do not fit.

    With `any_matrix`, it may be a Hadamard network, or lack some of its beams.
    """
    beam_ports, antenna_ports = (
        None if ports is None else np.ravel(np.array(ports, object)).tolist()
        for ports in (beam_ports, antenna_ports)
    )
    find = partial(
        _find_matrix if any_matrix else find_butler,
        beam_ports=beam_ports,
        antenna_ports=antenna_ports,
    )
    if (beam_ports or antenna_ports) and (m.port_count < 4 or m.port_count % 2):
        raise InputError(
            f"beam_ports and antenna_ports describe a Butler matrix, but {m.name} is a "
            f"{m.port_count}-port. Leave them out."
        )
    if center_hz is None:
        found = _search(m, find, _probes_hz(m, max(m.port_count // 2, 1)))
        center_hz = found[1] if found else _middle_hz(m)
    return find(m, center_hz), center_hz


def _find_matrix(
    m: Measurement,
    center_hz: float,
    beam_ports: Sequence[int] | None = None,
    antenna_ports: Sequence[int] | None = None,
    *,
    unexplained: bool = False,
) -> MeasuredPart:
    """Find a Hadamard network, a Butler matrix, or some beams of one."""
    with suppress(InputError):
        return find_hadamard(m, center_hz, beam_ports, antenna_ports, limit_deg=CLEAR_DEG)
    try:
        return find_butler(m, center_hz, beam_ports, antenna_ports, unexplained=unexplained)
    except InputError:
        if part := find_beams(m, center_hz, beam_ports, antenna_ports):
            return part
        raise


def _search(
    m: Measurement, find: _Find, probes_hz: list[float]
) -> tuple[MeasuredPart | None, float] | None:
    """Find the part at the centre that its levels mark, and return both.

    The part is None if it fits only at other frequencies.
    """
    centers_hz = []
    for probe_hz in probes_hz:
        with suppress(InputError):
            centers_hz.append(figures.part_center_hz(find(m, probe_hz), probe_hz))
            return find(m, centers_hz[-1]), centers_hz[-1]
    return (None, centers_hz[0]) if centers_hz else None


def why_not(m: Measurement, center_hz: float) -> list[str]:
    """Say why the device is not of the kind that its number of ports suggests."""
    for finder in [row for row in FINDERS if row.suits(m, center_hz, unsound=False)][:1]:
        try:
            finder.find(m, center_hz)
        except InputError as error:
            return [str(error).replace(" Check the file and center_ghz.", "")]
    return []


def _probes_hz(m: Measurement, ways: int) -> list[float]:
    """Return where each stretch of the sweep splits most evenly `ways` ways, best first."""
    stretches = np.array_split(np.arange(len(m.s)), min(_PROBES, len(m.s)))
    paths = m.covered & ~np.eye(m.port_count, dtype=bool)
    probes = []
    for points in stretches:
        merit = np.sort(np.abs(m.s[points]) * paths, axis=1)[:, -ways].mean(axis=1) * ways**0.5
        # Rounding lets a fundamental win over its equally good harmonics.
        probes.append((-round(merit.max(), 2), float(m.frequency_hz[points[merit.argmax()]])))
    return [frequency_hz for _, frequency_hz in sorted(probes)]


def _hybrid_despite_slip(m: Measurement, center_hz: float) -> MeasuredPart:
    """Find a hybrid, even if the paths of one port do not fit.

    One wrong sweep spoils one port's paths, and the other three ports still tell the kind.
    """
    with suppress(InputError):
        return find_hybrid(m, center_hz)
    for port in reversed(range(4)):
        known = m.known.copy()
        known[port] = known[:, port] = False
        with suppress(InputError):
            found = find_hybrid(replace(m, known=known), center_hz)
            note = (
                f"{m.name} fits a hybrid only without port {port + 1}. The figures include that "
                "port's paths and cannot be trusted."
            )
            return MeasuredPart.of(
                m.with_warnings(note), found.kind, [number - 1 for number in found.ports]
            )
    return find_hybrid(m, center_hz)


def coupler_center_hz(m: Measurement, center_hz: float | None) -> float | None:
    """Return the frequency of a directional coupler's peak coupling, or None for another device."""
    if m.port_count != 4:
        return None
    if center_hz is not None:
        return center_hz if is_coupler(m.at(center_hz)[0], m.covered) else None
    couples = is_coupler(m.s, m.covered)
    if couples.mean() < 0.2:
        return None
    strongest = np.flatnonzero(couples)[coupler_levels_db(m.s[couples])[1].argmax()]
    # A crossover leaks as a coupler does, but only towards the ends of its sweep.
    if strongest in (0, len(couples) - 1) and not couples[len(couples) // 2]:
        return None
    return float(m.frequency_hz[strongest])


# The first that fits wins. Far below its band a hybrid is two straight lines, so the crossover
# comes after it.
FINDERS = (
    Finder(_hybrid_despite_slip, [4], if_unsound=True),
    Finder(partial(find_hybrid, any_phase=True), [3, 4]),
    Finder(find_crossover, [4], splits=False, unless_coupler=True),
    Finder(partial(_find_matrix, unexplained=True), range(6, 2 * MAX_SIZE + 1, 2)),
    Finder(partial(find_hadamard, limit_deg=CLEAR_DEG), [64, 128, 256]),
)


@dataclass(frozen=True, eq=False)
class Survey:
    """This holds what `butlerkit inspect` reports.

    `largest_gain` is the largest singular value over the sweep; where entries are missing, it is
    the gain that the others prove. `part` has its ports in order and its gaps filled, but is not
    repaired; it is None for the kind "other". `figures` is empty for a matrix.
    """

    kind: str
    center_hz: float
    band_hz: tuple[float, float] | None
    band_rule: str
    roles: dict[str, list[int]]
    figures: dict[str, float]
    largest_gain: float
    passive: bool
    reciprocity_error: float | None
    part: MeasuredPart | None
    warnings: tuple[str, ...]


def survey(
    m: Measurement,
    center_hz: float | None = None,
    *,
    beam_ports: Sequence[int] | None = None,
    antenna_ports: Sequence[int] | None = None,
) -> Survey:
    """Identify the device at `center_hz`, or at the centre that its levels mark.

    Only a centre outside the data, and ports that do not fit them, are refused.
    """
    if center_hz is not None:
        m, center_hz = _usable_center(m, center_hz)
    gains = proven_gains(m.s, m.covered)
    part: MeasuredPart | None
    if not m.has_phase:
        # Without phases, only the power that leaves for each driven port proves a gain.
        gains = np.linalg.norm(m.s, axis=1).max(axis=1)
        part, found_hz = None, figures.nearest_point_hz(m.frequency_hz, m.frequency_hz.mean())
    elif beam_ports is None and antenna_ports is None:
        part, found_hz = identify(m, center_hz, unsound=bool(np.median(gains) > SLIGHT_GAIN))
    else:
        part, found_hz = identify_matrix(m, center_hz, beam_ports, antenna_ports, any_matrix=True)
    found = _read_part(part, found_hz) if part else _read_other(m, center_hz, found_hz)
    center_hz, warnings = found.center_hz, found.warnings
    band_hz = found.usable.band_hz(center_hz)
    if band_hz and not band_hz[0] * (1 - ROUNDING) <= center_hz <= band_hz[1] * (1 + ROUNDING):
        warnings.append(
            f"{m.name} is usable over {span(*band_hz)}, which misses {ghz(center_hz)}. If it was "
            "designed for another frequency, give center_ghz."
        )
    warnings += [*_passivity_notes(m, gains, center_hz), *reciprocity_notes(m, slice(None))]
    errors = reciprocity_errors(m)
    return Survey(
        kind=_KINDS.get(part.kind, part.kind) if part else "other",
        center_hz=center_hz,
        band_hz=band_hz,
        band_rule=found.usable.rule,
        roles=found.roles,
        figures=found.figures,
        largest_gain=float(gains.max()),
        passive=bool(gains.max() <= PASSIVE_GAIN),
        reciprocity_error=None if errors is None else float(errors.max()),
        part=part,
        warnings=tuple(dict.fromkeys(warnings)),
    )


class _Reading(NamedTuple):
    center_hz: float
    usable: figures.Usable
    roles: dict[str, list[int]]
    figures: dict[str, float]
    warnings: list[str]


def _read_part(part: MeasuredPart, center_hz: float) -> _Reading:
    usable, found = figures.usable_points(part), _figures(part, center_hz)
    return _Reading(center_hz, usable, _roles(part), found, [*part.data.warnings])


def _read_other(m: Measurement, center_hz: float | None, fallback_hz: float) -> _Reading:
    """Read a device that no finder knows as a directional coupler, or else by its match."""
    if m.has_phase and (coupled_hz := coupler_center_hz(m, center_hz)):
        s, usable = m.at(coupled_hz)[0], figures.coupler_points(m, coupled_hz)
        isolated, coupled, through = (np.abs(s[1:, 0]).argsort() + 2).tolist()
        roles = {"input": [1], "through": [through], "coupled": [coupled], "isolated": [isolated]}
        found = figures.coupler_figures(s, m.covered)
        why = f"{m.name} is a {-found['coupled_db']:.1f} dB directional coupler, not a 3 dB hybrid."
        return _Reading(coupled_hz, usable, roles, found, [*m.warnings, why])
    usable = figures.matched_points(m)
    if center_hz is None:
        best_hz = float(m.frequency_hz[usable.tuning_db.argmax()])
        center_hz = usable.center_hz(best_hz if np.ptp(usable.tuning_db) > 1 else fallback_hz)
    found = figures.other_figures(m.at(center_hz)[0], m.covered)
    reasons = why_not(m, center_hz) if m.has_phase else [_levels(m, center_hz)]
    return _Reading(center_hz, usable, {}, found, [*m.warnings, *reasons])


def _levels(m: Measurement, center_hz: float) -> str:
    levels_db = level_db(m.at(center_hz)[0, :, 0])
    levels = listed(f"{entry(out, 0)} is {db:.2f} dB" for out, db in enumerate(levels_db))
    return f"Without phases, the kind of {m.name} cannot be told. At {ghz(center_hz)}, {levels}."


def _usable_center(m: Measurement, center_hz: float) -> tuple[Measurement, float]:
    m.within_range(center_hz, what="center_ghz")
    try:
        m.at(center_hz)
    except InputError as error:
        center_hz = figures.nearest_point_hz(m.frequency_hz, center_hz)
        m = m.with_warnings(f"{error} The nearest point, {ghz(center_hz)}, was used.")
    return m, float(center_hz)


def _roles(part: MeasuredPart) -> dict[str, list[int]]:
    half = len(part.ports) // 2
    first, second = list(part.ports[:half]), list(part.ports[half:])
    if part.kind in MATRIX_KINDS:
        return {"beam_ports": first[: len(part.ideal)], "antenna_ports": second}
    if part.kind == "180":
        return {"sum": first[:1], "difference": first[1:], "outputs": second}
    return {"inputs": first, "outputs": second}


def _figures(part: MeasuredPart, center_hz: float) -> dict[str, float]:
    if part.kind in MATRIX_KINDS:
        return {}
    s, covered = part.data.at(center_hz)[0], part.data.covered
    if part.kind == "crossover":
        return figures.crossover_figures(s, covered)
    if part.kind == "two-port":
        return figures.two_port_figures(s, covered)
    return figures.hybrid_figures(s, covered, part.kind)


def _passivity_notes(m: Measurement, gains: Real, center_hz: float) -> list[str]:
    if gains.max() <= PASSIVE_GAIN:
        return []
    fault = gross_fault(m, slice(None), gains)
    if fault is None:
        sentence = gain_sentence(m, gains.max(), m.frequency_hz[gains.argmax()])
        return [f"{sentence} A simulation repairs this, keeping the transmitted power if it can."]
    points = points_used(m, center_hz, None)
    if gross_fault(m, points, gains[points]):
        return [f"{fault} A simulation refuses it."]
    return [
        f"{fault} At {ghz(center_hz)} the gain is {gains[points].max():.3f}, so it can be "
        "simulated in a band that avoids the fault."
    ]
