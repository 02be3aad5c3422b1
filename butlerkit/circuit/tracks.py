"""Find the signal paths of a netlist that runs one way, from its beam ports to its antennas."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from butlerkit.circuit.netlist import Netlist


@dataclass(frozen=True)
class Passage:
    """An instance, by its place in the netlist, with the tracks that pass through it."""

    place: int
    tracks: tuple[int, ...]
    ports: tuple[int, ...]  # its own ports, from 0, in the order [inputs..., outputs...]


@dataclass(frozen=True)
class Tracks:
    """Beam port k + 1 starts track k. The instances are in an order that a signal can take."""

    passages: tuple[Passage, ...]
    antenna_tracks: tuple[int, ...]


@lru_cache(maxsize=32)
def find_tracks(netlist: Netlist) -> Tracks | None:
    """None unless every instance takes signals at half of its ports and passes them on."""
    arriving = {pin: track for track, pin in enumerate(netlist.beam_ports)}
    leaving, passages = {}, []
    waiting = list(enumerate(netlist.instances))
    while waiting:
        later = []
        for place, instance in waiting:
            pins = [(instance.name, port) for port in range(1, instance.ports + 1)]
            inputs = [pin for pin in pins if pin in arriving]
            if 2 * len(inputs) != instance.ports:
                later.append((place, instance))
                continue
            outputs = [pin for pin in pins if pin not in arriving]
            tracks = tuple(arriving.pop(pin) for pin in inputs)
            passages.append(Passage(place, tracks, tuple(p - 1 for _, p in inputs + outputs)))
            for pin, track in zip(outputs, tracks, strict=True):
                if pin in netlist.partners:
                    arriving[netlist.partners[pin]] = track
                else:
                    leaving[pin] = track
        if len(later) == len(waiting):
            return None
        waiting = later
    if arriving or leaving.keys() != set(netlist.antenna_ports):
        return None
    return Tracks(tuple(passages), tuple(leaving[pin] for pin in netlist.antenna_ports))


class Groups:
    """Which tracks the parts so far have joined."""

    def __init__(self, size: int) -> None:
        self.of = [frozenset([track]) for track in range(size)]

    def join(self, tracks: Iterable[int]) -> frozenset[int]:
        joined = frozenset[int]().union(*(self.of[track] for track in tracks))
        for track in joined:
            self.of[track] = joined
        return joined
