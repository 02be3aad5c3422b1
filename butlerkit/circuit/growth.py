"""Sub-network growth in NumPy: for any wiring, and for a job too small to load the kernel."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from butlerkit._arrays import Complex, Integers, attach, spread
from butlerkit.circuit.netlist import Instance, Netlist, Pin


def grow(netlist: Netlist, parts: Mapping[str, Complex]) -> Complex:
    """Return the network s[..., out, in] of the instances, whose leading axes broadcast."""
    pins: list[Pin] = []
    s = np.zeros((0, 0), complex)
    for instance in _order(netlist):
        part, known = parts[instance.name], len(pins)
        pins += [(instance.name, port) for port in range(1, instance.ports + 1)]
        batch = np.broadcast_shapes(s.shape[:-2], part.shape[:-2])
        both = np.zeros((*batch, len(pins), len(pins)), complex)
        both[..., :known, :known], both[..., known:, known:] = s, part
        places = {pin: place for place, pin in enumerate(pins)}
        closed = [place for pin, place in places.items() if netlist.partners.get(pin) in places]
        kept = [place for place in places.values() if place not in closed]
        s = _closed(both, kept, closed, [places[netlist.partners[pins[c]]] for c in closed])
        pins = [pins[place] for place in kept]
    order = [pins.index(pin) for pin in netlist.ports]
    return s[..., order, :][..., order]


def _closed(s: Complex, kept: list[int], closed: list[int], partners: list[int]) -> Complex:
    """Close some ports, so that what enters each is what leaves its partner."""
    if not closed:
        return s
    outgoing, returning = s[..., kept, :], s[..., partners, :]
    loop, source = np.eye(len(closed)) - returning[..., closed], returning[..., kept]
    try:
        waves = np.linalg.solve(loop, source)
    except np.linalg.LinAlgError:
        # A lossless cavity that nothing leaks into adds nothing.
        waves = np.linalg.pinv(loop) @ source
    return np.asarray(outgoing[..., kept] + outgoing[..., closed] @ waves)


@lru_cache(maxsize=32)
def _order(netlist: Netlist) -> list[Instance]:
    """Order the instances so that each leaves the fewest ports open."""
    waiting = {instance.name: instance for instance in netlist.instances}
    opened = {name: instance.ports for name, instance in waiting.items()}
    touched: set[str] = set()
    order = []
    while waiting:
        order.append(waiting.pop(min(waiting, key=lambda n: (n not in touched, opened[n]))))
        for port in range(1, order[-1].ports + 1):
            if partner := netlist.partners.get((order[-1].name, port)):
                opened[partner[0]] -= 2
                touched.add(partner[0])
    return order


_CHUNK_ENTRIES = 60_000  # few enough to stay in the processor's cache


def connect_all(
    steps: Integers, ports: Integers, four: Complex, two: Complex, start: Complex, result: Complex
) -> None:
    count, order = len(ports), ports.astype(int)
    flat = result.reshape(-1, count, count)
    size = max(_CHUNK_ENTRIES // count**2, 16)
    for first in range(0, len(flat), size):
        trial, point = np.divmod(np.arange(first, min(first + size, len(flat))), result.shape[1])
        fours, twos, ahead = (s[trial % s.shape[0], point % s.shape[1]] for s in (four, two, start))
        state = spread(np.eye(count)[np.arange(count) ^ 1], trial.shape)
        if ahead.size:
            state[:, order[:, None], order] = ahead
        parts = [iter(spread(s.swapaxes(0, 1), s.shape[1::-1])) for s in (fours, twos)]
        for p, q, low, high in steps.astype(int).tolist():
            first_end, last_end = p - low, q - low
            beyond = last_end + (1 if q >= p else -1)
            ends = slice(first_end, beyond if beyond >= 0 else None, q - p or 1)
            attach(state[:, low:high, low:high], ends, next(parts[p == q]))
        flat[first : first + size] = state[:, order[:, None], order]
