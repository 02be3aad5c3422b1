"""A netlist with a part for each instance, ready to be manufactured and solved."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex, Integers, Mask, Real
from butlerkit._jit import is_compiled
from butlerkit.antennas.coupling import loaded_network
from butlerkit.antennas.elements import Array
from butlerkit.antennas.lobes import PATTERN_ANGLES_DEG, IdealBeams, beam_rows, lobe_warnings
from butlerkit.antennas.shapes import Shape
from butlerkit.circuit import solver
from butlerkit.circuit.netlist import Instance, Netlist, pin_text
from butlerkit.circuit.topology import Topology
from butlerkit.media.stackup import ROOM_C, Stackup
from butlerkit.parts.fixed import Load
from butlerkit.parts.kinds import KINDS
from butlerkit.parts.part import Conditions, Part, scattered_deg
from butlerkit.parts.shifters import Rotation
from butlerkit.parts.tolerances import DiscreteUniform, RandomParameter, Sample, Tolerance


@dataclass(frozen=True, eq=False)
class _Group:
    """Instances of one kind that are made alike, and so are computed at once."""

    part: Part
    instances: list[Instance]
    slots: Integers
    at: Conditions  # with nothing drawn

    @cached_property
    def lines(self) -> Complex | None:
        """The response of the instances' lines, which drawn errors leave as it is."""
        return self.part.from_lines(self.at) if self.part.model == "lines" else None


# Values that are drawn anew, and the sets of instances that take them, one set at a time.
Redraw = tuple[Sample, list[Collection[str]]]


@dataclass(frozen=True, eq=False)
class Beamformer:
    topology: Topology
    parts: Mapping[str, Part]  # by instance
    frequency_hz: Real
    center_hz: float
    reference_ohm: float = 50.0
    known: Mask | None = None  # the entries that were measured, if the whole matrix was
    array: Array = Array()
    elements: Complex | None = None  # S[frequency, out, in] of the antennas, if they are known
    has_lna: bool = False  # between the elements and the matrix
    temperatures_c: tuple[float, ...] = (ROOM_C,)  # the usual one, then the ends of a range
    only_figures: tuple[str, ...] | None = None  # a search needs no others, and lobes are slow

    @property
    def netlist(self) -> Netlist:
        return self.topology.netlist

    @property
    def size(self) -> int:
        return self.netlist.size

    @property
    def shape(self) -> Shape:
        return Shape(self.size)

    @property
    def center(self) -> int:
        """The centre frequency's place in the grid."""
        return int(np.argmin(abs(self.frequency_hz - self.center_hz)))

    def rewired(self, netlist: Netlist, **more_parts: Part) -> "Beamformer":
        return replace(
            self,
            topology=replace(self.topology, netlist=netlist),
            parts={**self.parts, **more_parts},
        )

    def with_rotation(self, shifter: Part) -> "Beamformer":
        """Return a copy with the shifters of a cluster's rotation on the antenna side."""
        netlist = self.netlist.with_lines(Rotation, "R")
        return self.rewired(netlist, **{line.name: shifter for line in netlist.of(Rotation)})

    def with_dummy_beam_ports(self) -> "Beamformer":
        """Return a copy with as many beam ports as antennas. The added ones receive nothing."""
        netlist, load = self.netlist.with_dummy_beam_ports(), Load(center_hz=self.center_hz)
        added = netlist.instances[len(self.netlist.instances) :]
        return self.rewired(netlist, **{each.name: load for each in added}) if added else self

    @cached_property
    def at_each_temperature(self) -> list["Beamformer"]:
        return [self, *(replace(self, temperatures_c=(t,)) for t in self.temperatures_c[1:])]

    @cached_property
    def random_parameters(self) -> list[RandomParameter]:
        """What differs from one manufactured matrix to the next."""
        return self.parameters({name: part.values for name, part in self.parts.items()})

    @property
    def lots(self) -> dict[str, tuple[str, ...]]:
        """The names of the measured units that are drawn from, by design key."""
        laws = {item.key: item.tolerance.distribution for item in self.random_parameters}
        return {
            key: distribution.names
            for key, distribution in laws.items()
            if isinstance(distribution, DiscreteUniform)
        }

    def parameters(self, values: Mapping[str, Mapping[str, Any]]) -> list[RandomParameter]:
        """Return the tolerances among the instances' values, each with those that share it."""
        result = []
        for kind in KINDS.values():
            peers = [instance.name for instance in self.netlist.of(kind)]
            columns: dict[tuple[str, Tolerance], list[int]] = {}
            for column, peer in enumerate(peers):
                for name, value in values.get(peer, {}).items():
                    if isinstance(value, Tolerance):
                        columns.setdefault((name, value), []).append(column)
            result += [
                RandomParameter(
                    *given, kind.name, tuple(peers[c] for c in at), tuple(at), len(peers)
                )
                for given, at in columns.items()
            ]
        return result

    def solve(self, sample: Sample | None = None, rotation_deg: Real | None = None) -> Complex:
        """Return s[matrix, frequency, out, in].

        With nothing drawn there is one matrix, the nominal one.
        Flat parts are solved at one frequency. `rotation_deg[matrix, shifter]` are the lags of a
        beamformer with rotation.
        """
        return solver.solve(self.netlist, self.stacks(sample or {}, rotation_deg))

    def stacks(self, sample: Sample, rotation_deg: Real | None = None) -> solver.Stacks:
        own = self._by_group(sample)
        made = [self._made(group, own.get(group, {}), rotation_deg) for group in self._groups]
        stacks = {}
        for ports in {s.shape[-1] for s in made}:
            alike = [
                (g, s) for g, s in zip(self._groups, made, strict=True) if s.shape[-1] == ports
            ]
            batch = np.broadcast_shapes((1, 1), *(s.shape[:2] for _, s in alike))
            count = sum(len(group.instances) for group, _ in alike)
            stacks[ports] = np.empty((*batch, count, ports, ports), complex)
            for group, s in alike:
                stacks[ports][:, :, group.slots] = s
        return stacks

    def solve_redrawn(self, sample: Sample, redraws: Iterable[Redraw]) -> Iterator[Complex]:
        """Yield `solve` for each set of instances in turn. Only the parts that change are made."""
        stacks, own = self.stacks(sample), self._by_group(sample)
        for values, choices in redraws:
            made = [
                (group, self._made(group, own[group] | redrawn, None))
                for group, redrawn in self._by_group(values).items()
            ]
            for names in choices:
                kept = []
                for group, s in made:
                    places = [k for k, each in enumerate(group.instances) if each.name in names]
                    stack, slots = stacks[s.shape[-1]], group.slots[places]
                    kept.append((stack, slots, stack[:, :, slots]))
                    is_whole = len(places) == len(group.slots) or s.shape[2] == 1
                    stack[:, :, slots] = s if is_whole else s[:, :, places]
                yield solver.solve(self.netlist, stacks)
                for stack, slots, usual in kept:
                    stack[:, :, slots] = usual

    def over_grid(self, s: Complex) -> Complex:
        """Return `s` with the result for flat parts repeated at every frequency."""
        return np.broadcast_to(s, (len(s), len(self.frequency_hz), *s.shape[2:]))

    def loaded(self, s: Complex) -> Complex:
        """Return `s` with the elements connected, if there are any."""
        if self.elements is None:
            return s
        return loaded_network(s, self.elements, has_lna=self.has_lna)

    def paths(self, s: Complex) -> Complex:
        return metrics.transmission(s, len(self.topology.ideal))

    def figures(self, s: Complex, *, is_loaded: bool = False) -> dict[str, Real]:
        """Return the figures of s[..., frequency or 1, out, in].

        Those of beams always vary with frequency.
        """
        steps, ratios = self.topology.steps_deg, self.frequency_hz / self.center_hz
        aim = IdealBeams(steps, ratios, self.array, is_compiled.get()) if steps else None
        loaded = s if is_loaded else self.loaded(s)
        return metrics.figures(s, self.topology.ideal, self.known, aim, loaded, self.only_figures)

    @property
    def figure_names(self) -> list[str]:
        """The figures that this matrix can be judged by."""
        ports = len(self.netlist.ports)
        return list(self.figures(np.zeros((1, ports, ports), complex)))

    def beam_rows(self, paths: Complex, frequency_ratio: float = 1.0) -> list[dict[str, Any]]:
        return beam_rows(paths, self.topology.steps_deg, self.array, frequency_ratio)

    def patterns(self, paths: Complex) -> Real:
        """Return the power gain [..., beam, angle] at the centre frequency."""
        return self.array.gain(paths, np.sin(np.radians(PATTERN_ANGLES_DEG)))

    def lobe_warnings(self) -> Iterator[str]:
        if steps_deg := self.topology.steps_deg:
            yield from lobe_warnings(steps_deg, self.array, self.frequency_hz, self.center_hz)

    def figures_over_temperature(self, sample: Sample, s: Complex) -> dict[str, Real]:
        """Return the figures [temperature, matrix, frequency or 1], given `s` at the usual one."""
        others = (np.broadcast_to(b.solve(sample), s.shape) for b in self.at_each_temperature[1:])
        return self.figures(np.stack([s, *others]) if self.temperatures_c[1:] else s[None])

    def worst_figures(self, sample: Sample, s: Complex) -> dict[str, Real]:
        """Return each matrix's worst over the band and the temperatures."""
        return metrics.worst_over_band(
            metrics.worst_over_band(self.figures_over_temperature(sample, s)), 0
        )

    def parts_list(self) -> list[dict[str, Any]]:
        """Return a row for each instance, with what each of its ports connects to."""
        ends = {pin: pin_text(partner) for pin, partner in self.netlist.partners.items()}
        ends |= {pin: f"port {number}" for number, pin in enumerate(self.netlist.ports, 1)}
        rows = []
        for instance in self.netlist.instances:
            ports = self.parts[instance.name].numbering or range(1, instance.ports + 1)
            labels = [ends[instance.name, port] for port in ports]
            rows.append(
                {"name": instance.name, "part": None, "stage": instance.stage}
                | {"lag_deg": None, "coupling_db": None}
                | self.parts[instance.name].listing(instance.lag_deg, instance.coupling)
                | {"inputs_from": ", ".join(labels[: instance.ports // 2])}
                | {"outputs_to": ", ".join(labels[instance.ports // 2 :])}
            )
        return rows

    def dimensions(self) -> list[dict[str, Any]]:
        """Return the widths and lengths of the printed parts.

        Parts that are alike share their rows.
        """
        rows: dict[tuple[Any, ...], dict[str, Any]] = {}
        for group in self._groups:
            stackup = group.part.stackup
            if stackup is None or (group.part.units and not group.part.dimensions_mm):
                continue
            tables: dict[tuple[float, ...], list[dict[str, Any]]] = {}
            for each in group.instances:
                longest_deg = self.netlist.longest_lag_deg(each)
                if (place := (each.lag_deg, longest_deg, each.coupling)) not in tables:
                    at = each.conditions(self.frequency_hz, longest_deg)
                    tables[place] = list(group.part.as_drawn(at).dimensions(stackup))
                for row in tables[place]:
                    names = ("impedance_ohm", "length_mm", "width_mm")
                    size = (round(row[name], 7) for name in names)
                    key = (each.kind, row["line"], *size)
                    rows.setdefault(key, {"parts": [], **row})["parts"].append(each.name)
        return [row | {"parts": " ".join(row["parts"])} for row in rows.values()]

    @property
    def stackup(self) -> Stackup | None:
        """The board, if any part is printed on one."""
        return next((part.stackup for part in self.parts.values() if part.stackup), None)

    @cached_property
    def _groups(self) -> list[_Group]:
        netlist, groups = self.netlist, []
        slots = dict(zip(netlist.instances, netlist.slots, strict=True))
        for kind in KINDS.values():
            members: dict[Part, dict[Instance, int]] = {}
            for place, each in enumerate(netlist.of(kind)):
                members.setdefault(self.parts[each.name], {})[each] = place
            for part, places in members.items():
                values = [(i.lag_deg, netlist.longest_lag_deg(i), i.coupling) for i in places]
                lag_deg, longest_deg, coupling = np.array(values).T[:, None, None]
                phases_deg = scattered_deg(np.array([each.serial for each in places]))
                at = Conditions(self.frequency_hz, lag_deg, longest_deg, coupling, phases_deg)
                at = replace(
                    at, temperature_c=self.temperatures_c[0], place=np.array([*places.values()])
                )
                groups.append(_Group(part, [*places], np.array([slots[i] for i in places]), at))
        return groups

    @cached_property
    def _groups_by_leader(self) -> dict[str, _Group]:
        return {group.instances[0].name: group for group in self._groups}

    def _by_group(self, sample: Sample) -> dict[_Group, Sample]:
        """Return the values that reach each group, for the groups that have any."""
        found: dict[_Group, Sample] = {}
        for item, values in sample.items():
            for group in filter(None, map(self._groups_by_leader.get, item.instances)):
                found.setdefault(group, {})[item] = values
        return found

    def _made(self, group: _Group, sample: Sample, rotation_deg: Real | None) -> Complex:
        names, drawn = tuple(instance.name for instance in group.instances), {}
        for item, values in sample.items():
            is_whole = not item.is_per_part or names == item.instances
            own = values if is_whole else values[:, [*map(item.instances.index, names)]]
            drawn[item.name] = own[:, None]
        at = replace(group.at, drawn=drawn)
        if rotation_deg is not None and group.instances[0].kind is Rotation:
            rotation_deg = rotation_deg[:, np.asarray(at.place)]
            longest_deg = rotation_deg.max(axis=-1)[:, None, None]
            at = replace(at, lag_deg=rotation_deg[:, None], longest_lag_deg=longest_deg)
        elif drawn.keys() <= {*group.part.errors}:
            return group.part.scattering(at, group.lines)
        return group.part.scattering(at)


def input_sides(netlist: Netlist, parts: Mapping[str, Part]) -> dict[str, tuple[int, ...]]:
    """Return the input ports of each instance whose kind tells them."""
    return {
        each.name: (*(parts[each.name].numbering or range(1, each.ports + 1))[: each.ports // 2],)
        for each in netlist.instances
        if parts[each.name].ports > 1
    }
