"""One step of the paper's coordinate descent: try many networks in one cluster's place.

A candidate changes only its own beams, so the work on all other beams is done once.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.link.detectors import Equaliser, lmmse_weights, projection_weights
from butlerkit.link.frame import Frame
from butlerkit.link.receiver import Observation, observe
from butlerkit.link.settings import Receiver
from butlerkit.link.simulation import score, simulate, slice_frames
from butlerkit.link.slicer import Slicer, adjoint, make_slicer

# Updates subtract nearly equal terms, so they give way earlier than a direct solution does.
_UPDATE_LIMIT = 1e8
# Candidates go in groups of about this many beams, which bounds memory and suits the cache.
_GROUP_BEAMS = 128

# From the candidates' observation to their estimates, [candidates, users, symbols], times γ.
_Update = Callable[[Observation], Complex]


def score_rotation_candidates(
    frame: Frame,
    slicer: Slicer,
    cluster: int,
    candidates: Complex,
    snr_db: float,
    receiver: Receiver,
    *,
    alpha: float = 0.0,
    noise_candidates: Complex | None = None,
) -> Real:
    """Return the frame's BER with block `cluster` replaced by each of `candidates` [count, P, P].

    `alpha` and `noise_candidates` mean what `make_slicer` takes them to mean.
    """
    options = make_slicer(candidates, alpha, noise_transmission=noise_candidates)
    _, size, antennas = slicer.transmission.shape
    own, behind = (slice(cluster * n, (cluster + 1) * n) for n in (size, antennas))
    whole = _observe(frame, slicer, snr_db, receiver)
    local = replace(
        frame, signal=frame.signal[behind], noise=frame.noise[behind], jammers=frame.jammers[behind]
    )
    update, prepare = None, _UPDATES.get(receiver.method.equaliser)
    # The update of a projection is that of the paper's projector for one jammer.
    if receiver.method.projects and receiver.jammers > 1:
        prepare = None
    if prepare and whole.condition_bound < _UPDATE_LIMIT:
        update = prepare(_without(whole, own), size)

    ber: list[float] = []
    step = max(_GROUP_BEAMS // size, 1)
    for start in range(0, len(options.transmission), step):
        part = slice(start, start + step)
        group = Slicer(options.transmission[part], options.noise_colouring[part])
        seen = _observe(local, group, snr_db, receiver)
        count = len(group.transmission)
        if update is not None and seen.condition_bound < count * _UPDATE_LIMIT:
            estimates = update(seen)
            estimates *= 1 / receiver.quantiser.gain
            ber += [score([frame], [one])[1] for one in estimates]
        else:
            for index in range(count):
                replaced = _replace_block(slicer, cluster, group, index)
                ber.append(simulate(frame, replaced, [snr_db], [receiver]).ber.item())
    return np.array(ber)


def _observe(frame: Frame, slicer: Slicer, snr_db: float, receiver: Receiver) -> Observation:
    return next(observe(slice_frames(frame, slicer)(snr_db), receiver, allow_single=False))


def _lmmse_update(rest: Observation, size: int) -> _Update:
    """Add a candidate's beams to the others' solution, as a recursive least-squares step."""
    users = rest.channel.shape[1]
    rows, data = _whiten(rest)
    inverse = np.linalg.inv(np.eye(rows.shape[1]) + adjoint(rows) @ rows)
    solution = inverse @ (adjoint(rows) @ data)

    def update(seen: Observation) -> Complex:
        new_rows, new_data = _whiten(seen)
        surprise = _split(new_data - new_rows @ solution, size)
        spread = _split(new_rows @ inverse, size)
        covariance = np.eye(size) + spread @ adjoint(_split(new_rows, size))
        gain = adjoint(np.linalg.solve(covariance, spread[..., -users:]))
        estimates: Complex = gain @ surprise
        estimates += solution[-users:]
        return estimates

    return update


def _projection_update(rest: Observation, size: int) -> _Update:
    """Update the projection, which mixes all beams, but only through sums over beams.

    With Z = Fᴴ·Ĥ / trace, the projected channel is [F, Ĥ]·[−Z; I].
    """
    rank, users = rest.jammer.shape[1], rest.channel.shape[1]
    rows, data = _whiten(rest)
    gram, matched = adjoint(rows) @ rows, adjoint(rows) @ data
    rest_overlap = adjoint(rest.jammer) @ np.hstack([rest.channel, rest.data])
    rest_trace = np.vdot(rest.jammer, rest.jammer).real

    def update(seen: Observation) -> Complex:
        jammer = _split(seen.jammer, size)
        trace = rest_trace + np.sum(np.abs(jammer) ** 2, axis=(1, 2), keepdims=True)
        overlap = adjoint(jammer) @ _split(np.hstack([seen.channel, seen.data]), size)
        overlap += rest_overlap
        overlap *= 1 / np.where(trace > 0, trace, np.inf)
        identity = np.broadcast_to(np.eye(users), (len(jammer), users, users))
        mix = np.concatenate([-overlap[..., :users], identity], axis=1)

        new_rows, new_data = (_split(part, size) for part in _whiten(seen))
        unmix, new_adjoint = adjoint(mix), adjoint(new_rows @ mix)
        onto_rows = unmix @ gram + new_adjoint @ new_rows
        onto_data = unmix @ matched + new_adjoint @ new_data
        onto_data -= onto_rows[..., :rank] @ overlap[..., users:]
        estimates: Complex = np.linalg.inv(identity + onto_rows @ mix) @ onto_data
        return estimates

    return update


# With any other equaliser, each candidate is simulated in full.
_UPDATES: dict[Equaliser, Callable[[Observation, int], _Update]] = {
    lmmse_weights: _lmmse_update,
    projection_weights: _projection_update,
}


def _whiten(seen: Observation) -> tuple[Complex, Complex]:
    weight = seen.weight[:, None]
    return weight * np.hstack([seen.jammer, seen.channel]), weight * seen.data


def _without(seen: Observation, beams: slice) -> Observation:
    training, jammer, data, weight = (
        np.delete(part, beams, axis=0)
        for part in (seen.training, seen.jammer, seen.data, seen.weight)
    )
    return Observation(training, seen.despread, jammer, data, weight, seen.condition_bound)


def _replace_block(slicer: Slicer, cluster: int, options: Slicer, index: int) -> Slicer:
    transmission, colouring = slicer.transmission.copy(), slicer.noise_colouring.copy()
    transmission[cluster] = options.transmission[index]
    colouring[cluster] = options.noise_colouring[index]
    return Slicer(transmission, colouring)


def _split(beams: Complex, size: int) -> Complex:
    return beams.reshape(len(beams) // size, size, beams.shape[1])
