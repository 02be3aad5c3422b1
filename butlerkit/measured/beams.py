"""Find the beams that a beamformer is meant to form, with its ports in a known order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from butlerkit._arrays import Complex
from butlerkit._errors import InputError
from butlerkit._wording import ghz, listed
from butlerkit.measured.butler import gap_notes
from butlerkit.measured.butler_fit import fitted
from butlerkit.measured.measurement import MeasuredPart, Measurement
from butlerkit.metrics import phase_errors_deg, power, steered, transmission


def best_steps_deg(paths: Complex) -> tuple[float, ...]:
    """For each beam of T[beam, antenna], the phase step that leaves the least RMS phase error."""
    antennas = paths.shape[-1]
    spectrum = abs(np.fft.fft(paths, 32 * antennas))
    steps = spectrum.argmax(axis=-1) * 360 / spectrum.shape[-1]
    ramp = np.arange(antennas) - (antennas - 1) / 2
    for _ in range(2):
        steps = steps + phase_errors_deg(paths, steered(steps, antennas)) @ ramp / (ramp @ ramp)
    return tuple((180 - (180 - steps.round(9)) % 360).tolist())


def butler_steps_deg(paths: Complex) -> tuple[float, ...] | None:
    """The steps of the Butler matrix that is nearest, if each beam lies nearest to its own one."""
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
    beam_ports: Sequence[int] | None,
    antenna_ports: Sequence[int] | None,
) -> MeasuredPart:
    """Any beamformer as [beams, antennas]. Its ports are given, or lie in two halves."""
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
    return replace(part, data=part.data.noting(*notes), steps_deg=best_steps_deg(paths))
