"""Which way the signal runs through any netlist, from its beam ports to its antennas."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from butlerkit.circuit.netlist import Instance, Netlist, Pin
from butlerkit.circuit.tracks import find_tracks

_JOINING = ("hybrid", "coupler", "network")


@dataclass(frozen=True)
class Step:
    """An instance, with its ports from 1 on the side of the beams and on that of the antennas."""

    instance: Instance
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]


def flow(netlist: Netlist, sides: Mapping[str, tuple[int, ...]]) -> list[Step]:
    """The instances, each after those that feed it, as far as loops allow.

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
        """And the share of them that the signal has reached."""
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
    """With stages and columns counted along the longest way from the beam ports.

    A stage ends at a part that joins tracks. A column counts the parts of the same kind.
    """
    passed: dict[str, dict[str, int]] = {}
    placed = {}
    for step in steps:
        each = step.instance
        feeding = (netlist.partners.get((each.name, port)) for port in step.inputs)
        ahead = [passed[pin[0]] for pin in feeding if pin and pin[0] in passed]
        counts = {key: max(c.get(key, 0) for c in ahead) for c in ahead for key in c}
        stage, column = counts.get("", 0) + 1, counts.get(each.kind, 0)
        placed[each.name] = replace(each, stage=stage, column=column)
        joins = each.kind in _JOINING and each.ports > 2
        passed[each.name] = counts | {each.kind: column + 1, "": stage - (not joins)}
    return replace(netlist, instances=tuple(placed[each.name] for each in netlist.instances))
