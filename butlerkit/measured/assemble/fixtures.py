"""Move the reference planes from the analyser's cables to the device."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit._wording import listed, span
from butlerkit.io.networks.measurement import ROUNDING, Measurement
from butlerkit.io.networks.sweep import by_reciprocity

_MAX_LOSS_DB = 60.0  # behind more than this, an analyser sees only its own noise


def remove_fixtures(
    m: Measurement,
    *,
    delay_ps: float | Sequence[float] = 0,
    loss_db: float | Sequence[float] = 0,
    fixtures: Mapping[int, Measurement] | None = None,
) -> Measurement:
    """De-embed 2-port fixtures, then take a one-way delay and loss off each port.

    `fixtures` is keyed by the file's port, from 1. A fixture's port 1 faces the analyser and its
    port 2 the device. One delay or loss stands for all ports.
    """
    delays_ps = _per_port(m, delay_ps, "extension_delay_ps")
    losses_db = _per_port(m, loss_db, "extension_loss_db")
    if losses_db.min() < 0 or losses_db.max() > _MAX_LOSS_DB:
        raise InputError(
            f"extension_loss_db is {loss_db} for {m.name}. Give the loss of one pass through the "
            f"feed as a number from 0 to {_MAX_LOSS_DB:g}."
        )
    if fixtures:
        m = _deembedded(m, fixtures)
    if delays_ps.any() or losses_db.any():
        turns = np.outer(m.frequency_hz, delays_ps * 1e-12)
        undo = 10 ** (losses_db / 20) * np.exp(2j * np.pi * turns)
        m = replace(m, s=m.s * undo[:, :, None] * undo[:, None, :])
    if fixtures or losses_db.any():
        cause = "Check that the fixtures and extension_loss_db take off no more loss than is there."
        m = replace(m, likely_causes=(*m.likely_causes, cause))
    return m


def _per_port(m: Measurement, given: float | Sequence[float], key: str) -> Real:
    values = np.asarray(given, dtype=float)
    if values.shape not in ((), (m.port_count,)) or not np.isfinite(values).all():
        raise InputError(
            f"{key} is {given}, but {m.name} has {m.port_count} ports. Give one finite number, or "
            "one for each port."
        )
    return np.broadcast_to(values, m.port_count)


def _deembedded(m: Measurement, fixtures: Mapping[int, Measurement]) -> Measurement:
    """Invert  measured = outer + back · S · (I − inner · S)⁻¹ · forth,  all diagonal but S."""
    m, boxes = _on_common_points(m, fixtures)
    outer, back, forth, inner = (boxes[:, :, i, j] for i in (0, 1) for j in (0, 1))
    identity = np.eye(m.port_count)
    loaded = (m.s - outer[:, :, None] * identity) / (back[:, :, None] * forth[:, None, :])
    # An unmeasured entry holds no trace of the fixture, so none is taken off it.
    loaded[:, ~m.covered] = 0
    try:
        s = np.linalg.solve(identity + loaded * inner[:, None, :], loaded)
    except np.linalg.LinAlgError:
        raise InputError(
            f"No device behind these fixtures gives {m.name}. Check that each fixture's port 1 "
            "faces the analyser."
        ) from None
    s[:, ~m.covered] = 0
    notes = [note for fixture in fixtures.values() for note in fixture.warnings]
    notes += [
        f"{fixture.name} lacks a reflection, so that side of the fixture was taken as matched."
        for fixture in fixtures.values()
        if not fixture.covered.all()
    ]
    notes += [
        f"The fixture {fixture.name} and {m.name} are referred to different impedances, so "
        "removing it leaves an error. Give reference_ohm as a number."
        for fixture in fixtures.values()
        if not np.allclose(fixture.reference_range_ohm, m.reference_range_ohm, rtol=0.01)
    ]
    if not m.covered.all() and inner.any():
        notes.append(
            f"{m.name} has unmeasured entries, so echoes between them and the fixtures could not "
            "be removed."
        )
    files = m.files + tuple(file for fixture in fixtures.values() for file in fixture.files)
    m = replace(m, s=by_reciprocity(s, m.known), files=tuple(dict.fromkeys(files)))
    return m.with_warnings(*notes)


def _on_common_points(
    m: Measurement, fixtures: Mapping[int, Measurement]
) -> tuple[Measurement, Complex]:
    """Cut the measurement to the points at which all fixtures are known and transmit.

    The fixtures are returned too, as [frequency, port, 2, 2].
    """
    boxes = np.zeros((len(m.frequency_hz), m.port_count, 2, 2), dtype=complex)
    boxes[:] = [[0, 1], [1, 0]]
    for port, fixture in fixtures.items():
        (index,) = m.port_indices([port], 1, "A fixture's port")
        if fixture.port_count != 2:
            raise InputError(
                f"The fixture {fixture.name} is a {fixture.port_count}-port. Give a 2-port file "
                "with port 1 towards the analyser."
            )
        low_hz, high_hz = fixture.frequency_hz[[0, -1]] * [1 - ROUNDING, 1 + ROUNDING]
        inside = (m.frequency_hz >= low_hz) & (m.frequency_hz <= high_hz)
        boxes[~inside, index] = 0
        boxes[inside, index] = fixture.at(m.frequency_hz[inside], what=m.name)
    weakest = np.abs(boxes[:, :, [0, 1], [1, 0]]).min(axis=(1, 2))
    usable = weakest > 10 ** (-_MAX_LOSS_DB / 20)
    if usable.all():
        return m, boxes
    names = listed(
        dict.fromkeys(f"{f.name}, {span(*f.frequency_hz[[0, -1]])}" for f in fixtures.values()), 3
    )
    if not usable.any():
        raise InputError(
            f"{m.name} covers {span(*m.frequency_hz[[0, -1]])}, where its fixtures ({names}) are "
            "not known or do not transmit. Give fixtures for the same band."
        )
    kept_hz = m.frequency_hz[usable]
    cut = m.at_points(usable).with_warnings(
        f"{m.name} was cut to the {len(kept_hz)} points, over {span(kept_hz[0], kept_hz[-1])}, at "
        f"which its fixtures ({names}) are known and transmit."
    )
    return cut, boxes[usable]
