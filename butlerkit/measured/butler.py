"""Find a Butler matrix's beam ports, its antennas in array order, and each beam's phase step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._errors import InputError
from butlerkit.measured._wording import ghz, listed
from butlerkit.measured.levels import db, forward, rms_phase_error_deg
from butlerkit.measured.measurement import Measurement, Part

MAX_SIZE = 16
# How far from ideal a device may be and still count as a Butler matrix.
_PHASE_DEG = 20.0  # a 4×4 that lacks its phase shifters has 22.5°
_GIVEN_ORDER_PHASE_DEG = 30.0  # two antennas of 16 exchanged give about 35°
_SPREAD_DB = 4.5  # RMS over the paths, each against its beam's mean
_PATH_DB = -45.0
# Both sides of a DFT show phase progressions, and line errors decide which fits better. So the
# usual numbering wins unless it is clearly worse, and any other only among near equals.
_USUAL_MARGIN_DEG = 12.0
_USUAL_LIMIT_DEG = 15.0
_EQUAL_MARGIN_DEG = 1.0


@dataclass(frozen=True)
class _Fit:
    beams: tuple[int, ...]
    antennas: tuple[int, ...]
    steps_deg: tuple[float, ...]
    error_deg: float


def find_butler(
    m: Measurement,
    center_hz: float,
    beam_ports: Sequence[int] | None = None,
    antenna_ports: Sequence[int] | None = None,
) -> Part:
    """The matrix as [beams, antennas in array order], with nothing repaired."""
    size, odd = divmod(m.port_count, 2)
    if odd or not 2 <= size <= MAX_SIZE:
        raise InputError(
            f"{m.name} is a {m.port_count}-port, but a Butler matrix has N beam and N antenna "
            f"ports, with N from 2 to {MAX_SIZE}. Give the file of the whole matrix."
        )
    s = m.at(center_hz)[0]
    beams, antennas = _sides(m, s, beam_ports, antenna_ports)
    refusal = f"{m.name} is not a Butler matrix at {ghz(center_hz)}"
    given = beam_ports is not None or antenna_ports is not None
    remedy = "Check the file and center_ghz."
    if given:
        refusal += " with the given ports"
        remedy = "Check beam_ports and antenna_ports, or leave them out."
    if fault := _level_fault(m, s, beams, antennas):
        raise InputError(f"{refusal}: {fault}. {remedy}")

    fits = [_fit(s, beams, antennas)] if antenna_ports is not None else _fits(s, beams, antennas)
    if not given:
        fits += _fits(s, antennas, beams)
    limit_deg = _PHASE_DEG if antenna_ports is None else _GIVEN_ORDER_PHASE_DEG
    good = [fit for fit in fits if fit.error_deg <= limit_deg]
    if not good:
        found = min(_fits(s, beams, antennas), key=lambda fit: (round(fit.error_deg), fit.antennas))
        if antenna_ports is not None and found.error_deg <= _PHASE_DEG:
            remedy = f"The data fit antenna_ports = {[port + 1 for port in found.antennas]}."
        raise InputError(
            f"{refusal}: its phases are {min(fit.error_deg for fit in fits):.0f}° RMS from evenly "
            f"spaced beams, and at most {limit_deg:g}° is accepted. {remedy} If the feed lines "
            "are unequal, take them off with extension_delay_ps."
        )
    best = _preferred(good)
    part = Part.of(m, "butler", best.beams + best.antennas, best.steps_deg)
    return replace(part, data=part.data.noting(*_order_notes(m, best, good), *_gap_notes(m)))


def _sides(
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


def _level_fault(m: Measurement, s: Complex, beams: list[int], antennas: list[int]) -> str | None:
    index = np.ix_(beams + antennas, beams + antennas)
    s, paths = s[index], forward(m.covered[index])
    if not paths.all():
        gaps = (f"{beams[beam] + 1}–{antennas[n] + 1}" for n, beam in np.argwhere(~paths))
        return f"every beam-to-antenna path is needed, and these are missing: {listed(gaps)}"
    path_db = db(forward(s))
    if np.median(path_db) < _PATH_DB or (path_db - path_db.mean(axis=0)).std() > _SPREAD_DB:
        return f"its paths run from {path_db.min():.1f} to {path_db.max():.1f} dB, not evenly"
    size = len(beams)
    leaked = s[:size, :size] * (1 - np.eye(size))
    if np.linalg.norm(leaked) > 0.8 * np.linalg.norm(forward(s)):
        return "about as much power passes between its beam ports as to its antenna ports"
    return None


def _fits(s: Complex, beams: list[int], antennas: list[int]) -> list[_Fit]:
    """The ports' own order and the orders that the phases suggest."""
    ports = np.array(antennas)
    orders = {tuple(antennas), tuple(sorted(antennas))}
    for order in _chains(np.exp(1j * np.angle(s[np.ix_(antennas, beams)]))):
        orders |= {tuple(map(int, ports[order])), tuple(map(int, ports[order[::-1]]))}
    return [_fit(s, beams, order) for order in sorted(orders)]


def _chains(phasors: Complex) -> list[Integers]:
    """Guess each pair as the first two antennas, and follow its phase steps along the array.

    The next antenna is the one that repeats those steps over all beams. Summing over the beams
    keeps this sure where the error of a single path exceeds the spacing of the steps.
    """
    size = len(phasors)
    chains = []
    for first, second in combinations(range(size), 2):
        steps = phasors[second] * phasors[first].conj()
        follows = ((phasors * steps.conj()) @ phasors.conj().T).real / size  # [next, current]
        for matches, start in ((follows, [first, second]), (follows.T, [second, first])):
            chain, weakest = list(start), 1.0
            while len(chain) < size:
                match = matches[:, chain[-1]].copy()
                match[chain] = -np.inf
                chain.append(int(match.argmax()))
                weakest = min(weakest, match.max())
            if weakest > 0.2:
                chains.append(np.array(chain))
    return chains


def _fit(s: Complex, beams: Sequence[int], antennas: Sequence[int]) -> _Fit:
    """The better of the two ideal beam sets, for the antennas in this order."""
    size = len(beams)
    t = s[np.ix_(antennas, beams)]
    # Bin k is the step k·180°/N: even bins for 180° hybrids, odd ones for 90° hybrids.
    spectrum = np.abs(np.fft.fft(np.exp(1j * np.angle(t)), 2 * size, axis=0))
    fits = []
    for parity in (0, 1):
        bins = 2 * _distinct_peaks(spectrum[parity::2]) + parity
        steps_deg = np.where(bins > size, bins - 2 * size, bins) * 180 / size
        error_deg = float(rms_phase_error_deg(t, steps_deg))
        fits.append(_Fit(tuple(beams), tuple(antennas), tuple(steps_deg.tolist()), error_deg))
    return min(fits, key=lambda fit: fit.error_deg)


def _distinct_peaks(strength: Real) -> Integers:
    """A different row for each column, strongest first."""
    peaks = strength.argmax(axis=0)
    if len(set(peaks.tolist())) < len(peaks):
        strength = strength.copy()
        for _ in peaks:
            row, column = np.unravel_index(strength.argmax(), strength.shape)
            peaks[column] = row
            strength[row] = strength[:, column] = -1
    return np.asarray(peaks)


def _preferred(fits: list[_Fit]) -> _Fit:
    least_deg = min(fit.error_deg for fit in fits)
    size = len(fits[0].beams)
    for fit in fits:
        usual = fit.antennas == tuple(range(size, 2 * size))
        if usual and fit.error_deg <= min(least_deg + _USUAL_MARGIN_DEG, _USUAL_LIMIT_DEG):
            return fit
    equals = [fit for fit in fits if fit.error_deg <= least_deg + _EQUAL_MARGIN_DEG]
    return min(equals, key=lambda fit: (not _rising(fit), 0 in fit.antennas, fit.antennas))


def _rising(fit: _Fit) -> bool:
    return list(fit.antennas) == sorted(fit.antennas)


def _order_notes(m: Measurement, best: _Fit, fits: list[_Fit]) -> list[str]:
    close = [fit for fit in fits if fit.error_deg <= best.error_deg + _USUAL_MARGIN_DEG]
    same_side = [fit for fit in close if fit.beams == best.beams]
    other_side = [fit.error_deg for fit in close if fit.beams != best.beams]
    chosen = ", ".join(str(port + 1) for port in best.antennas)
    rule = "the file's numbering" if _rising(best) else "the one nearest the file's numbering"
    notes = []
    if len(same_side) > 2:
        notes.append(
            f"{m.name}: several antenna orders fit the data equally well. The order {chosen} was "
            f"preferred, as {rule}. Give antenna_ports if the array is wired otherwise."
        )
    elif len(same_side) == 2 and not _rising(best):
        notes.append(
            f"{m.name}: the antenna order {chosen} was preferred, as {rule}. Its reverse fits "
            "equally well and mirrors the beams; give antenna_ports to choose."
        )
    if other_side:
        notes.append(
            f"{m.name}: the data also fit with beam and antenna ports exchanged "
            f"({min(other_side):.1f}° RMS against {best.error_deg:.1f}°). Ports {chosen} were "
            "taken as the antennas; give antenna_ports if they are not."
        )
    return notes


def _gap_notes(m: Measurement) -> list[str]:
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
