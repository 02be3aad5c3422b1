"""Fit ideal beams to a matrix's phases, and choose among the readings of its ports.

Both sides of a DFT show phase progressions, and each beam's own phase is free. So exchanging the
sides can absorb any error of the antenna lines, and another order absorbs a reversed polarity.
The file's numbering therefore stands while it is plausible, however well another reading fits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._wording import listed
from butlerkit.metrics import rms_phase_error_deg, steered

_SAME_LINE_DEG = 20.0
OTHER_ORDER_DEG = 20.0  # a 4×4 that lacks its phase shifters has 22.5°
OWN_ORDER_DEG = 30.0  # two antennas of 16 exchanged give about 35°
_RESIDUAL_DEG = 15.0
_POLARITY_DEG = 155.0
_BETTER_DEG = 5.0
_CLOSE_DEG = 12.0
_EQUAL_DEG = 1.0


@dataclass(frozen=True)
class BeamFit:
    beams: tuple[int, ...]
    antennas: tuple[int, ...]
    steps_deg: tuple[float, ...]
    error_deg: float


@dataclass(frozen=True)
class LineFit:
    """This is a fit whose error is put down to the lines at the antenna ports."""

    fit: BeamFit  # its error includes the lines'
    leads_deg: dict[int, float]  # of the ports that differ from the rest
    residual_deg: float  # the RMS error that the lines leave unexplained


def fitted_orders(s: Complex, beams: list[int], antennas: list[int]) -> list[BeamFit]:
    """Fit beams to the ports' own order, and to each order that the phases suggest."""
    ports = np.array(antennas)
    orders = {tuple(antennas), tuple(sorted(antennas))}
    for order in _chains(np.exp(1j * np.angle(s[np.ix_(antennas, beams)]))):
        orders |= {tuple(map(int, ports[order])), tuple(map(int, ports[order[::-1]]))}
    return [fitted(s, beams, order) for order in sorted(orders)]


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


def fitted(s: Complex, beams: Sequence[int], antennas: Sequence[int]) -> BeamFit:
    """Return the better of the two ideal beam sets, for the antennas in this order."""
    size = len(beams)
    t = s[np.ix_(antennas, beams)]
    # Bin k is the step k·180°/N: even bins for 180° hybrids, odd ones for 90° hybrids.
    spectrum = np.abs(np.fft.fft(np.exp(1j * np.angle(t)), 2 * size, axis=0))
    fits = []
    for parity in (0, 1):
        bins = 2 * _distinct_peaks(spectrum[parity::2]) + parity
        steps_deg = np.where(bins > size, bins - 2 * size, bins) * 180 / size
        error_deg = float(rms_phase_error_deg(t.T, steered(steps_deg)))
        fits.append(BeamFit(tuple(beams), tuple(antennas), tuple(steps_deg.tolist()), error_deg))
    return min(fits, key=lambda fit: fit.error_deg)


def _distinct_peaks(strength: Real) -> Integers:
    """Choose a different row for each column, taking the strongest entries first."""
    peaks = strength.argmax(axis=0)
    if len(set(peaks.tolist())) < len(peaks):
        strength = strength.copy()
        for _ in peaks:
            row, column = np.unravel_index(strength.argmax(), strength.shape)
            peaks[column] = row
            strength[row] = strength[:, column] = -1
    return np.asarray(peaks)


def line_fits(s: Complex, beams: Sequence[int], antennas: Sequence[int]) -> list[LineFit]:
    """Return the port assignments that blame the fewest antenna lines, the likeliest first.

    A phase that grows evenly along the array only renames the beams, so there may be several.
    """
    size = len(beams)
    t = np.exp(1j * np.angle(s[np.ix_(antennas, beams)]))
    position = np.arange(size)[:, None]
    # The lines cancel between two beams, which leaves the differences of their steps.
    bins = 2 * _distinct_peaks(np.abs(np.fft.fft(t * t[:, :1].conj(), axis=0)))
    found = []
    for shift in range(2 * size):
        steps_deg = 180 - (180 - (bins + shift) * 180 / size) % 360
        residue = t * np.exp(-1j * np.deg2rad(position * steps_deg))
        lines = np.exp(1j * np.angle(np.linalg.svd(residue)[0][:, 0]))
        alike = np.abs(np.angle(lines[:, None] * lines.conj(), deg=True)) < _SAME_LINE_DEG
        # Of two equal groups the inner one is the reference, since outer lines cross nothing.
        usual = alike[np.argmax(alike.sum(axis=1) - np.abs(position[:, 0] - size / 2) / size)]
        leads_deg = np.angle(lines * lines[usual].sum().conj(), deg=True)
        error_deg = float(rms_phase_error_deg(t.T, steered(steps_deg)))
        found.append(
            LineFit(
                BeamFit(tuple(beams), tuple(antennas), tuple(steps_deg.tolist()), error_deg),
                {antennas[int(n)]: float(leads_deg[n]) for n in np.flatnonzero(~usual)},
                float(rms_phase_error_deg(t.T * lines.conj(), steered(steps_deg))),
            )
        )
    fewest = min(len(item.leads_deg) for item in found)
    found = [item for item in found if len(item.leads_deg) == fewest]
    least_deg = min(item.fit.error_deg for item in found)
    found = [item for item in found if item.fit.error_deg <= least_deg + 5]
    # The first port of the textbook matrix has the beam next to broadside.
    return sorted(found, key=lambda item: (abs(item.fit.steps_deg[0]), item.fit.steps_deg[0]))


def chosen_reading(
    name: str, s: Complex, own: Sequence[BeamFit], fits: Sequence[BeamFit], *, unexplained: bool
) -> tuple[BeamFit, list[str]] | None:
    """Choose a port assignment and return it with its notes, or return None if nothing fits.

    `own` holds the readings that keep the ports' numbering, the usual one first. With
    `unexplained`, a poor one stands even if no fault or other reading shows a matrix behind it.
    """
    good = [fit for fit in fits if fit.error_deg <= OTHER_ORDER_DEG]
    for fit in own:
        lines = _faulty_lines(s, fit)
        if fit.error_deg <= OWN_ORDER_DEG and (good or lines or unexplained):
            kept = fit
        elif lines and not _simpler_reading(lines[0], good, own):
            kept = lines[0].fit
        else:
            continue
        notes = _fault_notes(name, kept, lines, good)
        if fit is not own[0]:
            notes.insert(0, _exchange_note(name, kept, own[0]))
        elif min(kept.antennas) < len(kept.beams) and _equal_orders(kept, good) > 2:
            notes.append(f"{name}: {_several_orders(kept)}")
        return kept, notes
    if not good:
        return None
    least_deg = min(fit.error_deg for fit in good)
    equals = [fit for fit in good if fit.error_deg <= least_deg + _EQUAL_DEG]
    best = min(equals, key=_distance_from_numbering)
    return best, _order_notes(name, best, good, own[0], _faulty_lines(s, own[0]))


def given_reading(
    name: str, s: Complex, given: BeamFit, fits: Sequence[BeamFit]
) -> tuple[BeamFit, list[str]] | None:
    """Return the user's port order and notes, or None if it is more likely a slip than a fault."""
    lines = _faulty_lines(s, given)
    if given.error_deg > OWN_ORDER_DEG:
        if not lines or list(given.antennas) != sorted(given.antennas):
            return None
        given = lines[0].fit
    return given, _fault_notes(name, given, lines, fits)


def _faulty_lines(s: Complex, fit: BeamFit) -> list[LineFit]:
    """Return the ways in which antenna lines alone would explain the fit's error."""
    if fit.error_deg <= 2 * _BETTER_DEG:
        return []
    limit_deg = min(_RESIDUAL_DEG, fit.error_deg / 2)
    lines = line_fits(s, fit.beams, fit.antennas)
    return [item for item in lines if item.leads_deg and item.residual_deg <= limit_deg]


def _fault_notes(
    name: str, kept: BeamFit, lines: list[LineFit], fits: Sequence[BeamFit]
) -> list[str]:
    """Name the likely fault of a reading that was kept though it fits poorly, and a better fit."""
    sentences = []
    if lines and lines[0].fit.steps_deg == kept.steps_deg:
        sentences.append(_line_sentence(lines))
    better = [
        fit for fit in fits if fit.error_deg <= min(kept.error_deg - _BETTER_DEG, OTHER_ORDER_DEG)
    ]
    if better:
        least_deg = min(fit.error_deg for fit in better)
        equals = [fit for fit in better if fit.error_deg <= least_deg + _BETTER_DEG]
        other = min(equals, key=lambda fit: (fit.beams != kept.beams, fit.antennas))
        how = "in another order" if other.beams == kept.beams else "with the two sides exchanged"
        sentences.append(
            f"The data fit better {how} ({other.error_deg:.1f}° RMS), as a fault can make them. "
            f"Only if the array is wired so, give antenna_ports = {numbers(other.antennas)}."
        )
    if not sentences and kept.error_deg <= OTHER_ORDER_DEG:
        return []
    sentences = sentences or ["No other order fits well: it is faulty, or another kind of network."]
    return [
        f"{name}: ports {_spelt(kept)} were kept as the antennas, and give {kept.error_deg:.1f}° "
        f"RMS of phase error. {' '.join(sentences)}"
    ]


def numbers(ports: Sequence[int]) -> list[int]:
    return [port + 1 for port in ports]


def _spelt(fit: BeamFit) -> str:
    return ", ".join(map(str, numbers(fit.antennas)))


def _simpler_reading(lines: LineFit, good: Sequence[BeamFit], own: Sequence[BeamFit]) -> bool:
    """Tell whether a change of order or of side alone fits as well as wrong lines do.

    One wrong line is the simplest reading of all, unless the ports are numbered at random.
    """
    if len(lines.leads_deg) == 1 and len(set(np.diff(lines.fit.antennas))) == 1:
        return False
    return any(
        fit.error_deg <= lines.residual_deg + _BETTER_DEG
        for fit in good
        if fit.beams == lines.fit.beams or fit in own
    )


def _line_sentence(lines: list[LineFit]) -> str:
    leads_deg = lines[0].leads_deg
    fits = f"The file's own order fits ({lines[0].residual_deg:.1f}° RMS) if"
    if all(abs(lead) >= _POLARITY_DEG for lead in leads_deg.values()):
        ports = numbers(list(leads_deg))
        if len(ports) > 1:
            return f"{fits} the polarity of ports {listed(ports)} is reversed."
        others = [f"port {port + 1}'s" for item in lines[1:] for port in item.leads_deg]
        also = f" (or {listed(others)}, with the beams in another order)" if others else ""
        return f"{fits} port {ports[0]}'s polarity is reversed{also}."
    errors = (
        f"{abs(lead):.0f}° too {'short' if lead > 0 else 'long'} at port {port + 1}"
        for port, lead in leads_deg.items()
    )
    return (
        f"{fits} the line is {listed(errors)}. If those are test cables or feeds, take them off "
        "with extension_delay_ps."
    )


def _distance_from_numbering(fit: BeamFit) -> tuple[object, ...]:
    return list(fit.antennas) != sorted(fit.antennas), 0 in fit.antennas, fit.antennas


def _exchange_note(name: str, kept: BeamFit, usual: BeamFit) -> str:
    return (
        f"{name}: ports {_spelt(kept)} were taken as the antennas, since with the two sides "
        f"exchanged, as they are usually numbered, the phase error is {usual.error_deg:.1f}° RMS. "
        f"If {_spelt(usual)} are the antennas, the matrix is faulty. Give antenna_ports to confirm."
    )


def _equal_orders(best: BeamFit, good: Sequence[BeamFit]) -> int:
    limit_deg = best.error_deg + _CLOSE_DEG
    return sum(fit.beams == best.beams and fit.error_deg <= limit_deg for fit in good)


def _several_orders(best: BeamFit) -> str:
    return (
        f"several antenna orders fit the data equally well. The order {_spelt(best)} was "
        "preferred, as the one nearest the file's numbering. Give antenna_ports if the array is "
        "wired otherwise."
    )


def _order_notes(
    name: str, best: BeamFit, good: Sequence[BeamFit], own: BeamFit, lines: list[LineFit]
) -> list[str]:
    close = [fit for fit in good if fit.error_deg <= best.error_deg + _CLOSE_DEG]
    other_side = [fit.error_deg for fit in close if fit.beams != best.beams]
    own_order = (
        f"In the file's own order, {_spelt(own)}, the phase error is {own.error_deg:.1f}° RMS, so "
        "if the array is wired that way the matrix is faulty."
    )
    if lines:
        own_order += f" {_line_sentence(lines)}"
    if _equal_orders(best, good) > 2:
        choice = _several_orders(best)
    else:
        choice = (
            f"the antenna order {_spelt(best)} was preferred, as the one nearest the file's "
            "numbering. Its reverse fits equally well and mirrors the beams; give antenna_ports "
            "to choose."
        )
    notes = [f"{name}: {choice} {own_order}"]
    if other_side:
        notes.append(
            f"{name}: the data also fit with beam and antenna ports exchanged "
            f"({min(other_side):.1f}° RMS against {best.error_deg:.1f}°). Ports {_spelt(best)} "
            "were taken as the antennas; give antenna_ports if they are not."
        )
    return notes
