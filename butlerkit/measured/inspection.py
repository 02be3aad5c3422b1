"""Say what a measurement is and whether it is sound, without refusing it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit._wording import entry, ghz, listed, span
from butlerkit.measured import bands, figures
from butlerkit.measured.identify import coupler_center_hz, identify, identify_matrix, why_not
from butlerkit.measured.measurement import MATRIX_KINDS, MeasuredPart, Measurement
from butlerkit.measured.passivity import (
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

_KINDS = {"quadrature": "hybrid-90", "180": "hybrid-180"}


@dataclass(frozen=True, eq=False)
class Survey:
    """What `butlerkit inspect` reports.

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
    notes: tuple[str, ...]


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
        part, found_hz = None, bands.nearest_point_hz(m.frequency_hz, m.frequency_hz.mean())
    elif beam_ports is None and antenna_ports is None:
        part, found_hz = identify(m, center_hz, unsound=bool(np.median(gains) > SLIGHT_GAIN))
    else:
        part, found_hz = identify_matrix(m, center_hz, beam_ports, antenna_ports, any_matrix=True)
    roles: dict[str, list[int]] = {}
    if part:
        center_hz, usable = found_hz, bands.usable_points(part)
        roles, found, notes = _roles(part), _figures(part, center_hz), list(part.data.notes)
    elif m.has_phase and (coupled_hz := coupler_center_hz(m, center_hz)):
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
        notes = [*m.notes, *(why_not(m, center_hz) if m.has_phase else [_levels(m, center_hz)])]

    band_hz = usable.band_hz(center_hz)
    if band_hz and not band_hz[0] * (1 - 1e-9) <= center_hz <= band_hz[1] * (1 + 1e-9):
        notes.append(
            f"{m.name} is usable over {span(*band_hz)}, which misses {ghz(center_hz)}. If it was "
            "designed for another frequency, give center_ghz."
        )
    worst = int(gains.argmax())
    notes += _passivity_notes(m, gains, center_hz)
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


def _levels(m: Measurement, center_hz: float) -> str:
    levels_db = level_db(m.at(center_hz)[0, :, 0])
    levels = listed(f"{entry(out, 0)} is {db:.2f} dB" for out, db in enumerate(levels_db))
    return f"Without phases, the kind of {m.name} cannot be told. At {ghz(center_hz)}, {levels}."


def _usable_center(m: Measurement, center_hz: float) -> tuple[Measurement, float]:
    m.within_range(center_hz, what="center_ghz")
    try:
        m.at(center_hz)
    except InputError as error:
        center_hz = bands.nearest_point_hz(m.frequency_hz, center_hz)
        m = m.noting(f"{error} The nearest point, {ghz(center_hz)}, was used.")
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
