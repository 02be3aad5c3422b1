"""Solve any netlist by sub-network growth: add an instance, then close its connections."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from butlerkit._arrays import Complex
from butlerkit.circuit.netlist import Instance, Netlist, Pin


def grow(netlist: Netlist, parts: Mapping[str, Complex]) -> Complex:
    """s[..., out, in] from each instance's, whose leading axes broadcast."""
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
    """What enters a closed port is what leaves its partner."""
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
    """Always the instance that leaves the fewest ports open."""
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
