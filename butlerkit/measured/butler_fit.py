"""Fit ideal beams to a matrix's phases: in a given order, in any, or behind unequal lines."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit.metrics import rms_phase_error_deg, steered

_SAME_LINE_DEG = 20.0


@dataclass(frozen=True)
class Fit:
    beams: tuple[int, ...]
    antennas: tuple[int, ...]
    steps_deg: tuple[float, ...]
    error_deg: float


@dataclass(frozen=True)
class LineFit:
    """A fit whose error is put down to the lines at the antenna ports."""

    fit: Fit  # its error includes the lines'
    leads_deg: dict[int, float]  # of the ports that differ from the rest
    residual_deg: float  # the RMS error that the lines leave unexplained


def fitted_orders(s: Complex, beams: list[int], antennas: list[int]) -> list[Fit]:
    """The ports' own order and the orders that the phases suggest."""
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


def fitted(s: Complex, beams: Sequence[int], antennas: Sequence[int]) -> Fit:
    """The better of the two ideal beam sets, for the antennas in this order."""
    size = len(beams)
    t = s[np.ix_(antennas, beams)]
    # Bin k is the step k·180°/N: even bins for 180° hybrids, odd ones for 90° hybrids.
    spectrum = np.abs(np.fft.fft(np.exp(1j * np.angle(t)), 2 * size, axis=0))
    fits = []
    for parity in (0, 1):
        bins = 2 * _distinct_peaks(spectrum[parity::2]) + parity
        steps_deg = np.where(bins > size, bins - 2 * size, bins) * 180 / size
        error_deg = float(rms_phase_error_deg(t.T, steered(steps_deg)))
        fits.append(Fit(tuple(beams), tuple(antennas), tuple(steps_deg.tolist()), error_deg))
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


def line_fits(s: Complex, beams: Sequence[int], antennas: Sequence[int]) -> list[LineFit]:
    """The readings that blame the fewest antenna lines, the likeliest first.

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
                Fit(tuple(beams), tuple(antennas), tuple(steps_deg.tolist()), error_deg),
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
