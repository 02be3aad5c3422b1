"""Make a measurement ready to simulate: identified, complete and passive, or else refused.

Soundness is judged at `center_hz` and within `band_hz`, since real files are often poor far
outside the band. The data that come back are passive at every point.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from butlerkit._errors import InputError
from butlerkit._wording import ghz
from butlerkit.measured.beams import find_beamformer
from butlerkit.measured.butler import find_butler
from butlerkit.measured.crossover import find_crossover
from butlerkit.measured.fixed import find_coupler, find_fixed
from butlerkit.measured.hadamard import find_hadamard
from butlerkit.measured.hybrid import find_hybrid
from butlerkit.measured.measurement import MeasuredPart, Measurement
from butlerkit.measured.passivity import points_used, refuse_unsound
from butlerkit.measured.repair import made_passive
from butlerkit.measured.sides import forward, leaks
from butlerkit.metrics import level_db

_Band = tuple[float, float] | None
_BLOCKED_DB = -30.0


def as_hybrid(
    m: Measurement, center_hz: float, *, band_hz: _Band = None, ports: Sequence[int] | None = None
) -> MeasuredPart:
    """A 3 dB hybrid as [in1, in2, out1, out2].

    Its transmission is proportional to [[1, −j], [−j, 1]] for the kind "quadrature", and to
    [[1, e], [1, −e]] with |e| = 1 for "180". `ports` names two inputs and then two outputs; each
    pair may be swapped to reach that form.
    """
    return _ready(m, center_hz, band_hz, lambda: find_hybrid(m, center_hz, ports))


def as_crossover(
    m: Measurement, center_hz: float, *, band_hz: _Band = None, ports: Sequence[int] | None = None
) -> MeasuredPart:
    """A crossover as [a_in, b_in, a_out, b_out]."""
    return _ready(m, center_hz, band_hz, lambda: find_crossover(m, center_hz, ports))


def as_two_port(
    m: Measurement, center_hz: float, *, band_hz: _Band = None, ports: Sequence[int] | None = None
) -> MeasuredPart:
    """A phase shifter or a line as [in, out]."""
    return _ready(m, center_hz, band_hz, lambda: _find_two_port(m, center_hz, ports))


def as_antennas(m: Measurement, center_hz: float, *, band_hz: _Band = None) -> MeasuredPart:
    """Antenna elements, in the file's order."""
    return _ready(m, center_hz, band_hz, lambda: _find_antennas(m, center_hz))


def as_butler(
    m: Measurement,
    center_hz: float,
    *,
    band_hz: _Band = None,
    beam_ports: Sequence[int] | None = None,
    antenna_ports: Sequence[int] | None = None,
) -> MeasuredPart:
    """A whole matrix as [beams, antennas in array order], with s[N + n, k] ∝ exp(j·n·step_k)."""
    return _ready(
        m, center_hz, band_hz, lambda: find_butler(m, center_hz, beam_ports, antenna_ports)
    )


def as_hadamard(
    m: Measurement,
    center_hz: float,
    *,
    band_hz: _Band = None,
    beam_ports: Sequence[int] | None = None,
    antenna_ports: Sequence[int] | None = None,
) -> MeasuredPart:
    """A whole Hadamard network as [beams, antennas]. Its `ideal` has the signs that were found."""
    return _ready(
        m, center_hz, band_hz, lambda: find_hadamard(m, center_hz, beam_ports, antenna_ports)
    )


def as_beamformer(
    m: Measurement,
    center_hz: float,
    *,
    band_hz: _Band = None,
    beam_ports: Sequence[int] | None = None,
    antenna_ports: Sequence[int] | None = None,
) -> MeasuredPart:
    """Any beamformer as [beams, antennas], with each beam's best-fitting phase step."""
    return _ready(
        m, center_hz, band_hz, lambda: find_beamformer(m, center_hz, beam_ports, antenna_ports)
    )


def as_coupler(
    m: Measurement, center_hz: float, *, band_hz: _Band = None, ports: Sequence[int] | None = None
) -> MeasuredPart:
    """A 90° coupler of any coupling as [in1, in2, out1, out2]."""
    return _ready(m, center_hz, band_hz, lambda: find_coupler(m, center_hz, ports))


def as_fixed(m: Measurement, center_hz: float, *, band_hz: _Band = None) -> MeasuredPart:
    """Any device, in the file's order."""
    return _ready(m, center_hz, band_hz, lambda: find_fixed(m))


def as_slicer(m: Measurement, center_hz: float, *, band_hz: _Band = None) -> MeasuredPart:
    """Any network whose first half of ports are beams, and whose second half are antennas."""
    return _ready(m, center_hz, band_hz, lambda: _find_slicer(m, center_hz))


def _ready(
    m: Measurement, center_hz: float, band_hz: _Band, find: Callable[[], MeasuredPart]
) -> MeasuredPart:
    m.within_range(center_hz, what="center_ghz")
    if band_hz is not None:
        m.within_range(band_hz, what="band_ghz")
    points = points_used(m, center_hz, band_hz)
    # A slip that breaks passivity also spoils the roles, and is the more useful thing to hear.
    refuse_unsound(m, points)
    part = find()
    return replace(part, data=made_passive(part, points))


def _find_two_port(m: Measurement, center_hz: float, ports: Sequence[int] | None) -> MeasuredPart:
    if m.port_count != 2:
        raise InputError(
            f"{m.name} is a {m.port_count}-port, so it is not a phase shifter. Give a 2-port."
        )
    order = [0, 1] if m.known[1, 0] else [1, 0]
    if ports is not None:
        order = m.port_indices(ports, 2, "ports")
    part = MeasuredPart.of(m, "two-port", order)
    m = part.data
    if (path_db := level_db(m.at(center_hz)[0, 1, 0])) < _BLOCKED_DB:
        raise InputError(
            f"{m.name} is not a phase shifter at {ghz(center_hz)}: it passes only {path_db:.1f} "
            "dB. Check the file and center_ghz."
        )
    matched = np.diag(m.known)
    if matched.all():
        return part
    s = m.s.copy()
    s[:, [0, 1], [0, 1]] = np.where(matched, s[:, [0, 1], [0, 1]], s[:, [1, 0], [1, 0]])
    assumed = "both ends were assumed alike" if matched.any() else "it was assumed matched"
    note = f"{m.name} lacks a reflection, so {assumed}, as far as passivity allows."
    return replace(part, data=replace(m, s=s).noting(note))


def _find_slicer(m: Measurement, center_hz: float) -> MeasuredPart:
    power, size = np.abs(m.at(center_hz)[0]) ** 2, m.port_count // 2
    if m.port_count % 2 or 2 * power[leaks(m.covered)].sum() > power[~leaks(m.covered)].sum():
        raise InputError(
            f"{m.name} does not have its {size} beam ports first and as many antenna ports after "
            "them. Reorder its ports with Network.subnetwork."
        )
    if not forward(m.covered).all():
        raise InputError(f"{m.name} lacks some beam-to-antenna paths. Measure all of them.")
    return MeasuredPart.of(m, "slicer", range(m.port_count))


def _find_antennas(m: Measurement, center_hz: float) -> MeasuredPart:
    coupled = np.abs(m.at(center_hz)[0]) ** 2 * (1 - np.eye(m.port_count))
    if (share := coupled.sum(axis=0).min()) > 0.5:
        raise InputError(
            f"{m.name} is not an antenna array at {ghz(center_hz)}: every port passes at least "
            f"{share:.0%} of its power to the others. Give the S-parameters of the elements alone."
        )
    if not m.covered.all():
        m = m.noting(f"{m.name}: unmeasured coupling and reflections were assumed to be zero.")
    return MeasuredPart.of(m, "antennas", range(m.port_count))
