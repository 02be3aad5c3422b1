"""Which way the signal runs through a netlist, from its beam ports to its antennas."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from butlerkit.circuit.netlist import Instance, Netlist, Pin
from butlerkit.parts.part import Role


@dataclass(frozen=True, order=True)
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
    """Return the tracks, or None unless every instance passes signals on from half of its ports."""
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


@dataclass(frozen=True)
class Step:
    """An instance, with its ports from 1 on the side of the beams and on that of the antennas."""

    instance: Instance
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]


def flow(netlist: Netlist, sides: Mapping[str, tuple[int, ...]]) -> list[Step]:
    """Return the instances, each after those that feed it, as far as loops allow.

    `sides` gives the ports that lie on one side of an instance, where that is known.
    """
    if found := find_tracks(netlist):
        ports = [([port + 1 for port in each.ports], len(each.tracks)) for each in found.passages]
        return [
            Step(netlist.instances[each.place], (*order[:half],), (*order[half:],))
            for each, (order, half) in zip(found.passages, ports, strict=True)
        ]
    ends = {each.name for each in netlist.instances if each.ports == 1}
    idle = {pin for pin, partner in netlist.partners.items() if partner[0] in ends}
    reached: set[Pin] = set(netlist.beam_ports)

    def inputs(each: Instance) -> tuple[set[int], float]:
        """Return an instance's inputs, and the share of them that the signal has reached."""
        ports = set(range(1, each.ports + 1))
        arrived = {port for port in ports if (each.name, port) in reached}
        if each.name not in sides or not arrived:
            return arrived, 2 * len(arrived) / each.ports
        first = set(sides[each.name])
        side = max(first, ports - first, key=lambda side: len(side & arrived))
        fed = {port for port in side if (each.name, port) not in idle}
        return side | arrived, len(arrived) / len(fed | arrived)

    waiting, steps = {each.name: each for each in netlist.instances}, []
    ready = {name: inputs(each)[1] for name, each in waiting.items()}
    while waiting:
        each = waiting.pop(max(waiting, key=ready.__getitem__))
        before = inputs(each)[0]
        after = [port for port in range(1, each.ports + 1) if port not in before]
        steps.append(Step(each, (*sorted(before),), (*after,)))
        for partner in filter(None, (netlist.partners.get((each.name, port)) for port in after)):
            reached.add(partner)
            if partner[0] in waiting:
                ready[partner[0]] = inputs(waiting[partner[0]])[1]
    return steps


def staged(netlist: Netlist, steps: list[Step]) -> Netlist:
    """Count stages and columns along the longest way from the beam ports.

    A stage ends at a part that joins tracks. A column counts the parts of the same kind.
    """
    passed: dict[str, dict[str, int]] = {}
    placed = {}
    for step in steps:
        each = step.instance
        feeding = (netlist.partners.get((each.name, port)) for port in step.inputs)
        ahead = [passed[pin[0]] for pin in feeding if pin and pin[0] in passed]
        counts = {key: max(c.get(key, 0) for c in ahead) for c in ahead for key in c}
        stage, column = counts.get("", 0) + 1, counts.get(each.kind.name, 0)
        placed[each.name] = replace(each, stage=stage, column=column)
        joins = each.kind.role is not Role.ROUTING and each.ports > 2
        passed[each.name] = counts | {each.kind.name: column + 1, "": stage - (not joins)}
    return replace(netlist, instances=tuple(placed[each.name] for each in netlist.instances))
