"""Find the beams of other matrices: a Hadamard network's signs, or any beamformer's steps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from butlerkit._arrays import Complex, Integers
from butlerkit._errors import InputError
from butlerkit._wording import ghz, listed
from butlerkit.io.networks.measurement import Measurement
from butlerkit.measured.identify.butler import gap_notes, level_fault, matrix_sides
from butlerkit.measured.identify.butler_order import OWN_ORDER_DEG, fitted
from butlerkit.measured.part import MeasuredPart
from butlerkit.metrics import phase_errors_deg, power, rms_phase_error_deg, steered, transmission

# No Butler matrix of size 4 or more comes within 30° RMS of having only signs for phases.
CLEAR_DEG = 15.0


def best_steps_deg(paths: Complex) -> tuple[float, ...]:
    """Return the phase step with the least RMS phase error for each beam of T[beam, antenna]."""
    antennas = paths.shape[-1]
    spectrum = abs(np.fft.fft(paths, 32 * antennas))
    steps = spectrum.argmax(axis=-1) * 360 / spectrum.shape[-1]
    ramp = np.arange(antennas) - (antennas - 1) / 2
    for _ in range(2):
        steps = steps + phase_errors_deg(paths, steered(steps, antennas)) @ ramp / (ramp @ ramp)
    return tuple((180 - (180 - steps.round(9)) % 360).tolist())


def butler_steps_deg(paths: Complex) -> tuple[float, ...] | None:
    """Return the nearest Butler matrix's steps, or None unless each beam is nearest to its own."""
    size = len(paths)
    if paths.shape != (size, size):
        return None
    s = np.zeros((2 * size, 2 * size), complex)
    s[size:, :size] = paths.T
    steps = fitted(s, range(size), range(size, 2 * size)).steps_deg
    off_deg = (np.subtract(best_steps_deg(paths), steps) + 180) % 360 - 180
    return steps if abs(off_deg).max() < 180 / size else None


def find_beamformer(
    m: Measurement,
    center_hz: float,
    beam_ports: Sequence[int] | None = None,
    antenna_ports: Sequence[int] | None = None,
) -> MeasuredPart:
    """Return any beamformer as [beams, antennas]. Its ports are given, or lie in two halves."""
    ports = range(m.port_count)
    beams, antennas = (
        given and m.port_indices(given, len(given), key)
        for key, given in (("beam_ports", beam_ports), ("antenna_ports", antenna_ports))
    )
    if not beams and not antennas:
        beams = None if m.port_count % 2 else list(ports[: m.port_count // 2])
    antennas = antennas or [port for port in ports if beams and port not in beams]
    beams = beams or [port for port in ports if port not in antennas]
    remedy = "Give beam_ports, and antenna_ports in array order."
    if len(antennas) < 2 or not beams or set(beams) & set(antennas):
        raise InputError(
            f"{m.name} needs a beam port and two antenna ports, all different. {remedy}"
        )
    part = MeasuredPart.of(m, "other", [*beams, *antennas])
    s, count = part.data.at(center_hz)[0], len(beams)
    if not transmission(part.data.covered, count).all():
        raise InputError(f"{m.name} lacks some beam-to-antenna paths. Measure all of them.")
    paths, leaks = transmission(s, count), s[:count, :count] * (1 - np.eye(count))
    if power(leaks).sum() > power(paths).sum() or power(paths).sum() < 1e-6:
        raise InputError(
            f"At {ghz(center_hz)}, {m.name} passes more power among ports "
            f"{listed(part.ports[:count])} than from them to the antennas. {remedy}"
        )
    notes = gap_notes(part.data)
    if idle := [port + 1 for port in ports if port + 1 not in part.ports]:
        notes.append(f"{m.name}: ports {listed(idle)} are taken to end in matched loads.")
    return replace(part, data=part.data.with_warnings(*notes), steps_deg=best_steps_deg(paths))


def hadamard_signs(paths: Complex, limit_deg: float = OWN_ORDER_DEG) -> Integers | None:
    """Return the orthogonal rows of ±1 within `limit_deg` RMS of T[beam, antenna], or None."""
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
    """Return a Hadamard network as [beams, antennas], with nothing repaired.

    Any order of either side's ports fits.
    """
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
    return replace(
        part, data=part.data.with_warnings(*notes), signs=tuple(map(tuple, signs.tolist()))
    )
