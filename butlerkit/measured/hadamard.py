"""Find a Hadamard network's ports, and the sign of each path."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from butlerkit._arrays import Complex, Integers
from butlerkit._errors import InputError
from butlerkit._wording import ghz
from butlerkit.measured.butler import gap_notes, level_fault, matrix_sides
from butlerkit.measured.butler_order import OWN_ORDER_DEG
from butlerkit.measured.measurement import MeasuredPart, Measurement
from butlerkit.metrics import rms_phase_error_deg

# No Butler matrix of size 4 or more comes within 30° RMS of having only signs for phases.
CLEAR_DEG = 15.0


def hadamard_signs(paths: Complex, limit_deg: float = OWN_ORDER_DEG) -> Integers | None:
    """The orthogonal rows of ±1 that T[beam, antenna] lies within `limit_deg` RMS of."""
    # Squaring takes the signs off, and leaves twice each beam's own phase.
    own = np.exp(0.5j * np.angle((paths**2).sum(axis=1, keepdims=True)))
    signs = np.where((paths / own).real < 0, -1, 1)
    signs *= signs[:, :1]
    is_orthogonal = (signs @ signs.T == paths.shape[1] * np.eye(len(paths))).all()
    return signs if is_orthogonal and rms_phase_error_deg(paths, signs + 0j) <= limit_deg else None


def find_hadamard(
    m: Measurement,
    center_hz: float,
    beam_ports: Sequence[int] | None = None,
    antenna_ports: Sequence[int] | None = None,
    *,
    limit_deg: float = OWN_ORDER_DEG,
) -> MeasuredPart:
    """The network as [beams, antennas], with nothing repaired. Any order of either side fits."""
    size, odd = divmod(m.port_count, 2)
    if odd or size < 2 or size & (size - 1):
        raise InputError(
            f"{m.name} is a {m.port_count}-port, but a Hadamard network has N beam and N antenna "
            "ports, with N a power of two. Give the file of the whole network."
        )
    s = m.at(center_hz)[0]
    beams, antennas = matrix_sides(m, s, beam_ports, antenna_ports)
    refusal = f"{m.name} is not a Hadamard network at {ghz(center_hz)}"
    if fault := level_fault(m, s, beams, antennas):
        raise InputError(f"{refusal}: {fault}. Check the file, its ports and center_ghz.")
    signs = hadamard_signs(s[np.ix_(antennas, beams)].T, limit_deg)
    if signs is None:
        raise InputError(
            f"{refusal}: its phases are not those of orthogonal beams of ±1. Check the file and "
            "center_ghz. If the feed lines are unequal, take them off with extension_delay_ps."
        )
    part = MeasuredPart.of(m, "hadamard", beams + antennas)
    notes = gap_notes(m)
    if size > 2:
        notes.append(
            f"{m.name} is a Hadamard network, and its phases are judged against ±1. If it is meant "
            "as a Butler matrix of 180° hybrids, it lacks its phase shifters."
        )
    return replace(part, data=part.data.noting(*notes), signs=tuple(map(tuple, signs.tolist())))
