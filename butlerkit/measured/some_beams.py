"""Describe a Butler matrix of which only some beams were measured or simulated."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from butlerkit._wording import listed
from butlerkit.measured.butler import MAX_SIZE, matrix_sides, uneven_paths
from butlerkit.measured.butler_order import OWN_ORDER_DEG, numbers
from butlerkit.measured.measurement import MeasuredPart, Measurement
from butlerkit.metrics import rms_phase_error_deg, steered


def find_beams(
    m: Measurement,
    center_hz: float,
    beam_ports: Sequence[int] | None = None,
    antenna_ports: Sequence[int] | None = None,
) -> MeasuredPart | None:
    """The matrix as [whole beams, other beam ports, antennas], unless all or none are whole.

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
    return replace(part, data=part.data.noting(note))
