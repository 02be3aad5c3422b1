"""Find a Butler matrix's beam ports, its antennas in array order, and each beam's step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from butlerkit._arrays import Complex
from butlerkit._errors import InputError
from butlerkit._wording import ghz, listed
from butlerkit.io.networks.measurement import Measurement
from butlerkit.measured.identify.butler_order import (
    OTHER_ORDER_DEG,
    OWN_ORDER_DEG,
    BeamFit,
    chosen_reading,
    fitted,
    fitted_orders,
    given_reading,
    numbers,
)
from butlerkit.measured.part import MeasuredPart, forward
from butlerkit.metrics import level_db, rms_phase_error_deg, steered

MAX_SIZE = 16
# How far from ideal the levels may be for a device to count as a Butler matrix.
_SPREAD_DB = 4.5  # RMS over the paths, each against its beam's mean
_PATH_DB = -45.0


def find_butler(
    m: Measurement,
    center_hz: float,
    beam_ports: Sequence[int] | None = None,
    antenna_ports: Sequence[int] | None = None,
    *,
    unexplained: bool = False,
) -> MeasuredPart:
    """Return a Butler matrix as [beams, antennas in array order], with nothing repaired.

    With `unexplained`, the file's own order may fit as poorly as a given one may.
    """
    size, odd = divmod(m.port_count, 2)
    if odd or not 2 <= size <= MAX_SIZE:
        raise InputError(
            f"{m.name} is a {m.port_count}-port, but a Butler matrix has N beam and N antenna "
            f"ports, with N from 2 to {MAX_SIZE}. Give the file of the whole matrix."
        )
    s = m.at(center_hz)[0]
    beams, antennas = matrix_sides(m, s, beam_ports, antenna_ports)
    refusal = f"{m.name} is not a Butler matrix at {ghz(center_hz)}"
    given = beam_ports is not None or antenna_ports is not None
    remedy = "Check the file and center_ghz."
    if given:
        refusal += " with the given ports"
        remedy = "Check beam_ports and antenna_ports, or leave them out."
    if fault := level_fault(m, s, beams, antennas):
        raise InputError(f"{refusal}: {fault}. {remedy}")

    own = [fitted(s, beams, antennas)]
    fits = fitted_orders(s, beams, antennas)
    if antenna_ports is not None:
        reading = given_reading(m.name, s, own[0], fits + fitted_orders(s, antennas, beams))
    else:
        if not given:
            own.append(fitted(s, antennas, beams))
            fits += fitted_orders(s, antennas, beams)
        reading = chosen_reading(m.name, s, own, fits, unexplained=unexplained)
    if reading is None:
        raise InputError(f"{refusal}: {_phase_fault(own[0], fits, antenna_ports is None, remedy)}")
    best, notes = reading
    part = MeasuredPart.of(m, "butler", best.beams + best.antennas, best.steps_deg)
    return replace(part, data=part.data.with_warnings(*notes, *gap_notes(m)))


def _phase_fault(own: BeamFit, fits: list[BeamFit], any_order: bool, remedy: str) -> str:
    """Say how far the phases are from a Butler matrix's, and which antenna order would help."""
    error_deg, limit_deg = own.error_deg, OWN_ORDER_DEG
    if any_order:
        error_deg, limit_deg = min(fit.error_deg for fit in fits), OTHER_ORDER_DEG
        if own.error_deg <= OWN_ORDER_DEG:
            remedy += f" To use it as it is, give antenna_ports = {numbers(own.antennas)}."
    else:
        found = min(fits, key=lambda fit: (round(fit.error_deg), fit.antennas))
        if found.error_deg <= OTHER_ORDER_DEG:
            remedy = f"The data fit antenna_ports = {numbers(found.antennas)}."
    return (
        f"its phases are {error_deg:.0f}° RMS from evenly spaced beams, and at most {limit_deg:g}° "
        f"is accepted. {remedy} If the feed lines are unequal, take them off with "
        "extension_delay_ps."
    )


def matrix_sides(
    m: Measurement,
    s: Complex,
    beam_ports: Sequence[int] | None,
    antenna_ports: Sequence[int] | None,
) -> tuple[list[int], list[int]]:
    size = m.port_count // 2

    def others(side: list[int]) -> list[int]:
        return [port for port in range(m.port_count) if port not in side]

    if antenna_ports is not None:
        antennas = m.port_indices(antenna_ports, size, "antenna_ports")
        if beam_ports is None:
            return others(antennas), antennas
        beams = m.port_indices(beam_ports, size, "beam_ports")
        if shared := sorted(port + 1 for port in set(beams) & set(antennas)):
            raise InputError(
                f"beam_ports and antenna_ports of {m.name} both hold {listed(shared)}. Name each "
                "port once."
            )
        return beams, antennas
    if beam_ports is not None:
        beams = m.port_indices(beam_ports, size, "beam_ports")
        return beams, others(beams)
    # Power crosses between the sides, so the most negative eigenvector has one sign on each.
    power = np.abs(s) ** 2 * (1 - np.eye(m.port_count))
    side = sorted(map(int, np.linalg.eigh(power + power.T)[1][:, 0].argsort()[:size]))
    return (side, others(side)) if 0 in side else (others(side), side)


def level_fault(m: Measurement, s: Complex, beams: list[int], antennas: list[int]) -> str | None:
    index = np.ix_(beams + antennas, beams + antennas)
    s, paths = s[index], forward(m.covered[index])
    if not paths.all():
        gaps = (f"{beams[beam] + 1}–{antennas[n] + 1}" for n, beam in np.argwhere(~paths))
        return f"every beam-to-antenna path is needed, and these are missing: {listed(gaps)}"
    if fault := uneven_paths(forward(s)):
        return fault
    size = len(beams)
    leaked = s[:size, :size] * (1 - np.eye(size))
    if np.linalg.norm(leaked) > 0.8 * np.linalg.norm(forward(s)):
        return "about as much power passes between its beam ports as to its antenna ports"
    return None


def uneven_paths(paths: Complex) -> str | None:
    """Say why the levels of paths[antenna, beam] are not those of a matrix, or return None."""
    path_db = level_db(paths)
    if np.median(path_db) < _PATH_DB or (path_db - path_db.mean(axis=0)).std() > _SPREAD_DB:
        return f"its paths run from {path_db.min():.1f} to {path_db.max():.1f} dB, not evenly"
    return None


def gap_notes(m: Measurement) -> list[str]:
    if m.covered.all():
        return []
    gaps = []
    if not (m.covered | np.eye(m.port_count, dtype=bool)).all():
        gaps.append("ports of the same side were assumed isolated")
    if not np.diag(m.covered).all():
        gaps.append("ports were assumed matched")
    return [
        f"{m.name}: where nothing was measured, {listed(gaps)}, as far as passivity allows. "
        "Losses and phases rest on measured paths; figures for the assumed entries do not."
    ]


def find_beams(
    m: Measurement,
    center_hz: float,
    beam_ports: Sequence[int] | None = None,
    antenna_ports: Sequence[int] | None = None,
) -> MeasuredPart | None:
    """Return a partly measured matrix as [complete beams, other beam ports, antennas].

    Return None if all of its beams are complete, or if none is.

    So few beams cannot show the order of the antennas, which is the file's unless it is given.
    """
    size, odd = divmod(m.port_count, 2)
    if odd or not 2 <= size <= MAX_SIZE:
        return None
    s = m.at(center_hz)[0]
    if beam_ports is None and antenna_ports is None:
        paths = m.covered & ~np.eye(m.port_count, dtype=bool)
        driven = int(np.argmax(paths.sum(axis=0) >= size))
        antennas = sorted(np.argsort(-np.abs(s[:, driven]) * paths[:, driven])[:size].tolist())
        beams = [port for port in range(m.port_count) if port not in antennas]
    else:
        beams, antennas = matrix_sides(m, s, beam_ports, antenna_ports)
    whole = [port for port in beams if m.covered[antennas, port].all()]
    t = s[np.ix_(antennas, whole)]
    if not 0 < len(whole) < size or uneven_paths(t):
        return None
    bins = np.abs(np.fft.fft(np.exp(1j * np.angle(t)), 2 * size, axis=0)).argmax(axis=0)
    steps_deg = np.where(bins > size, bins - 2 * size, bins) * 180 / size
    if rms_phase_error_deg(t.T, steered(steps_deg, size)) > OWN_ORDER_DEG:
        return None
    others = [port for port in beams if port not in whole]
    part = MeasuredPart.of(m, "butler", whole + others + antennas, steps_deg)
    which = "the beam of port" if len(whole) == 1 else "the beams of ports"
    note = (
        f"{m.name} holds only {which} {listed(numbers(whole))} in full, so the figures stand for "
        "no other, and a design cannot use it. Each ideal step is the nearest that a matrix of "
        f"size {size} can have."
    )
    if antenna_ports is None:
        note += f" Ports {listed(numbers(antennas), 16)} were taken as the antennas, in that order."
    return replace(part, data=part.data.with_warnings(note))
