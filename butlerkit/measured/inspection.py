"""Say what a measurement is and whether it is sound, without refusing it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from butlerkit._errors import InputError
from butlerkit.measured import bands, figures
from butlerkit.measured._wording import ghz, span
from butlerkit.measured.butler import MAX_SIZE, find_butler
from butlerkit.measured.crossover import coupler_levels_db, find_crossover, is_coupler
from butlerkit.measured.hybrid import find_hybrid
from butlerkit.measured.measurement import Measurement, Part
from butlerkit.measured.passivity import (
    GROSS_GAIN,
    PASSIVE_GAIN,
    gain_sentence,
    points_used,
    proven_gains,
    reciprocity_errors,
    reciprocity_notes,
)

_PROBES = 12
_KINDS = {"quadrature": "hybrid-90", "180": "hybrid-180"}
_Finder = Callable[[Measurement, float], Part]


@dataclass(frozen=True, eq=False)
class Survey:
    """What `butlerkit inspect` reports.

    `largest_gain` is the largest singular value over the sweep; where entries are missing, it is
    the gain that the others prove. `part` has its ports in order and its gaps filled, but is not
    repaired; it is None for the kind "other". `figures` is empty for a Butler matrix.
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
    part: Part | None
    notes: tuple[str, ...]


def survey(m: Measurement, center_hz: float | None = None) -> Survey:
    """Identify the device at `center_hz`, or where it works best. Only that key can be refused."""
    if center_hz is not None:
        m, center_hz = _usable_center(m, center_hz)
    gains = proven_gains(m.s, m.covered)
    part, found_hz = _identify(m, center_hz, unsound=bool(np.median(gains) > GROSS_GAIN))
    roles: dict[str, list[int]] = {}
    if part:
        center_hz, usable = found_hz, bands.usable_points(part)
        roles, found, notes = _roles(part), _figures(part, center_hz), list(part.data.notes)
    elif coupled_hz := _coupler_center_hz(m, center_hz):
        center_hz, usable = coupled_hz, bands.coupler_points(m, coupled_hz)
        s = m.at(center_hz)[0]
        isolated, coupled, through = (np.abs(s[1:, 0]).argsort() + 2).tolist()
        roles = {"input": [1], "through": [through], "coupled": [coupled], "isolated": [isolated]}
        found = figures.coupler_figures(s, m.covered)
        coupler = f"{m.name} is a {-found['coupled_db']:.1f} dB directional coupler"
        notes = [*m.notes, f"{coupler}, not a 3 dB hybrid."]
    else:
        usable = bands.matched_points(m)
        if center_hz is None:
            best_hz = float(m.frequency_hz[usable.tuning_db.argmax()])
            center_hz = usable.center_hz(best_hz if np.ptp(usable.tuning_db) > 1 else found_hz)
        found = figures.other_figures(m.at(center_hz)[0], m.covered)
        notes = [*m.notes, *_why_not(m, center_hz)]

    band_hz = usable.band_hz(center_hz)
    if band_hz and not band_hz[0] * (1 - 1e-9) <= center_hz <= band_hz[1] * (1 + 1e-9):
        notes.append(f"{m.name} is usable over {span(*band_hz)}, which misses {ghz(center_hz)}.")
    worst = int(gains.argmax())
    at_center = gains[points_used(m, center_hz, None)].max()
    notes += _passivity_notes(m, gains[worst], m.frequency_hz[worst], at_center, center_hz)
    notes += reciprocity_notes(m, slice(None))
    errors = reciprocity_errors(m)
    return Survey(
        kind=_KINDS.get(part.kind, part.kind) if part else "other",
        center_hz=center_hz,
        band_hz=band_hz,
        band_rule=usable.rule,
        roles=roles,
        figures=found,
        largest_gain=float(gains[worst]),
        passive=bool(gains[worst] <= PASSIVE_GAIN),
        reciprocity_error=None if errors is None else float(errors.max()),
        part=part,
        notes=tuple(dict.fromkeys(notes)),
    )


def _usable_center(m: Measurement, center_hz: float) -> tuple[Measurement, float]:
    m.within_range(center_hz, what="center_ghz")
    try:
        m.at(center_hz)
    except InputError as error:
        center_hz = bands.nearest_point_hz(m.frequency_hz, center_hz)
        m = m.noting(f"{error} The nearest point, {ghz(center_hz)}, was used.")
    return m, float(center_hz)


def _middle_hz(m: Measurement) -> float:
    return bands.nearest_point_hz(m.frequency_hz, float(m.frequency_hz[[0, -1]].mean()))


def _identify(
    m: Measurement, center_hz: float | None, *, unsound: bool
) -> tuple[Part | None, float]:
    """The part, if it is of a known kind, and its centre."""
    if m.port_count == 2:
        part = Part.of(m, "two-port", [0, 1] if m.known[1, 0] or not m.known[0, 1] else [1, 0])
        usable = bands.usable_points(part)
        best_hz = float(m.frequency_hz[np.abs(part.data.s[:, 1, 0]).argmax()])
        found_hz = usable.center_hz(best_hz) if usable.meets.any() else _middle_hz(m)
        return part, found_hz if center_hz is None else center_hz
    for find, ways in _finders(m, center_hz, unsound=unsound):
        if center_hz is not None:
            with suppress(InputError):
                return find(m, center_hz), center_hz
        # Impossible data rank the probes wrongly, and a sweep is usually centred on its device.
        elif found := _search(m, find, [_middle_hz(m)] * unsound + _probes_hz(m, ways)):
            return found
    return None, _middle_hz(m)


def _finders(
    m: Measurement, center_hz: float | None, *, unsound: bool
) -> list[tuple[_Finder, int]]:
    """The kinds to try, each with the number of ways in which it splits an input."""
    ports = m.port_count
    finders: list[tuple[_Finder, int]] = []
    if ports in (3, 4):
        finders.append((find_hybrid, 2))
    if ports == 4 and unsound:
        finders.append((_hybrid_despite_slip, 2))
    # Far below its band a hybrid is two straight lines, so the crossover comes after it.
    if ports == 4 and not _coupler_center_hz(m, center_hz):
        finders.append((find_crossover, 1))
    if ports % 2 == 0 and 4 < ports <= 2 * MAX_SIZE:
        finders.append((find_butler, ports // 2))
    return finders


def _search(m: Measurement, find: _Finder, probes_hz: list[float]) -> tuple[Part, float] | None:
    """The first fit that has a usable band, found again at its centre; else the first fit."""
    first = None
    for probe_hz in probes_hz:
        with suppress(InputError):
            part = find(m, probe_hz)
            first = first or (part, probe_hz)
            usable = bands.usable_points(part)
            if usable.meets.any():
                center_hz = usable.center_hz(probe_hz)
                return find(m, center_hz), center_hz
    return first


def _why_not(m: Measurement, center_hz: float) -> list[str]:
    """Why the device is not of the kind that its number of ports suggests."""
    for find, _ in _finders(m, center_hz, unsound=False)[:1]:
        try:
            find(m, center_hz)
        except InputError as error:
            return [str(error).replace(" Check the file and center_ghz.", "")]
    return []


def _probes_hz(m: Measurement, ways: int) -> list[float]:
    """The most even `ways`-way split in each stretch of the sweep, best first."""
    stretches = np.array_split(np.arange(len(m.s)), min(_PROBES, len(m.s)))
    paths = m.covered & ~np.eye(m.port_count, dtype=bool)
    probes = []
    for points in stretches:
        merit = np.sort(np.abs(m.s[points]) * paths, axis=1)[:, -ways].mean(axis=1) * ways**0.5
        # Rounding lets a fundamental win over its equally good harmonics.
        probes.append((-round(merit.max(), 2), float(m.frequency_hz[points[merit.argmax()]])))
    return [frequency_hz for _, frequency_hz in sorted(probes)]


def _hybrid_despite_slip(m: Measurement, center_hz: float) -> Part:
    """One wrong sweep spoils one port's paths, and the other three ports still tell the kind."""
    for port in reversed(range(4)):
        known = m.known.copy()
        known[port] = known[:, port] = False
        with suppress(InputError):
            found = find_hybrid(replace(m, known=known), center_hz)
            note = (
                f"{m.name} fits a hybrid only without port {port + 1}. The figures include that "
                "port's paths and cannot be trusted."
            )
            return Part.of(m.noting(note), found.kind, [number - 1 for number in found.ports])
    return find_hybrid(m, center_hz)


def _coupler_center_hz(m: Measurement, center_hz: float | None) -> float | None:
    """Where a directional coupler couples most, or None for another device."""
    if m.port_count != 4:
        return None
    if center_hz is not None:
        return center_hz if is_coupler(m.at(center_hz)[0], m.covered) else None
    couples = is_coupler(m.s, m.covered)
    if couples.mean() < 0.2:
        return None
    return float(m.frequency_hz[couples][coupler_levels_db(m.s[couples])[1].argmax()])


def _roles(part: Part) -> dict[str, list[int]]:
    half = len(part.ports) // 2
    first, second = list(part.ports[:half]), list(part.ports[half:])
    if part.kind == "butler":
        return {"beam_ports": first, "antenna_ports": second}
    if part.kind == "180":
        return {"sum": first[:1], "difference": first[1:], "outputs": second}
    return {"inputs": first, "outputs": second}


def _figures(part: Part, center_hz: float) -> dict[str, float]:
    if part.kind == "butler":
        return {}
    s, covered = part.data.at(center_hz)[0], part.data.covered
    if part.kind == "crossover":
        return figures.crossover_figures(s, covered)
    if part.kind == "two-port":
        return figures.two_port_figures(s, covered)
    return figures.hybrid_figures(s, covered, part.kind)


def _passivity_notes(
    m: Measurement, gain: float, frequency_hz: float, at_center: float, center_hz: float
) -> list[str]:
    if gain <= PASSIVE_GAIN:
        return []
    if gain <= GROSS_GAIN:
        return [
            f"{m.name} is slightly non-passive (gain {gain:.4f} at {ghz(frequency_hz)}). A "
            "simulation repairs this by limiting the gain to 1."
        ]
    outcome = "A simulation refuses it."
    if at_center <= GROSS_GAIN:
        outcome = (
            f"At {ghz(center_hz)} the gain is {at_center:.3f}, so it can be simulated in a band "
            "that avoids the fault."
        )
    return [f"{gain_sentence(m, gain, frequency_hz)} {outcome}"]
