"""From a design's hardware sections to parts and beamformers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from butlerkit._arrays import Mask, Real
from butlerkit._errors import InputError
from butlerkit.circuit import tolerances
from butlerkit.circuit.tolerances import Chance, OneOf, Tolerance
from butlerkit.circuit.topology import Layout, Topology, around_matrix, generate, trimmed
from butlerkit.design.distributions import Distribution, Value, nominal
from butlerkit.design.measured_parts import MeasuredParts
from butlerkit.design.parts import SECTIONS, Coupler
from butlerkit.design.schema import Design, model_of
from butlerkit.hardware.beamformer import Beamformer
from butlerkit.measured import MeasuredPart
from butlerkit.parts import kinds
from butlerkit.parts.microstrip import STACKUP, Laminate
from butlerkit.parts.part import IN_USE, Part, Units


@dataclass(frozen=True)
class MeasuredMatrices:
    """The production units of one size, with their beams in the first unit's order."""

    units: Units
    steps_deg: tuple[float, ...]
    known: Mask
    file_ports: tuple[int, ...]


class Hardware:
    """A design's matrices of every size, at given frequencies."""

    def __init__(self, design: Design, measured: MeasuredParts, frequency_hz: Real) -> None:
        self.design, self.measured, self.frequency_hz = design, measured, frequency_hz
        self.center_hz = design.center_ghz * 1e9
        self.matrices = _by_size(measured.units.get("matrix", ()), frequency_hz, self.center_hz)
        elements = measured.units.get("antennas")
        self.antennas = elements[0].data.at(frequency_hz, what=IN_USE) if elements else None
        self.units = {
            name: Units.of(units, frequency_hz, self.center_hz)
            for name, units in measured.units.items()
            if name not in ("matrix", "antennas")
        }
        self._parts: dict[str, Any] = {}
        self._beamformers: dict[tuple[int, bool], Beamformer] = {}
        hybrids = measured.units.get("hybrid")
        usual = "180" if design.matrix.topology == "hadamard" else "quadrature"
        self.hybrid_kind = hybrids[0].kind if hybrids else design.hybrid.kind or usual
        if design.matrix.topology == "hadamard" and self.hybrid_kind != "180":
            raise InputError(
                'A Hadamard network is made of 180° hybrids. Set hybrid.kind = "180", or give a '
                "180° hybrid's file."
            )

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(sorted(self.matrices)) or Layout(self.design.matrix.topology).sizes

    def beamformer(self, size: int, *, with_rotation: bool = False) -> Beamformer:
        if (size, with_rotation) not in self._beamformers:
            self._beamformers[size, with_rotation] = (
                self.beamformer(size).with_rotation(self.part("rotation"))
                if with_rotation
                else self._beamformer(size)
            )
        return self._beamformers[size, with_rotation]

    def part(self, kind: str) -> Any:
        """The `Part` that instances of this kind share."""
        if kind not in self._parts:
            self._parts[kind] = self._part(kind)
        return self._parts[kind]

    def settings(self, kind: str) -> dict[str, tuple[str, Value | str]]:
        """The kind's errors by name, each with the design key that sets it."""
        section, own = getattr(self.design, SECTIONS[kind]), self.design.coupler
        settings = {
            name: (f"{SECTIONS[kind]}.{name}", getattr(section, name))
            for name in Coupler.model_fields
            if hasattr(section, name) and kind not in ("line", "matrix")
        }
        if kind == "coupler" and own:
            settings |= {n: (f"coupler.{n}", getattr(own, n)) for n in own.model_fields_set}
        return settings

    def _beamformer(self, size: int) -> Beamformer:
        parts: dict[str, Part] = {}
        if not self.matrices:
            topology, known = self._topology(size), None
        elif found := self.matrices.get(size):
            topology, known = around_matrix(found.steps_deg), found.known
            parts["M"] = kinds.Matrix(**self._from_units("matrix", found.units))
        else:
            raise InputError(
                f"matrix.file holds size {' and '.join(map(str, self.sizes))}, not {size}. Ask for "
                "that size, or add a file of this one."
            )
        parts |= {
            i.name: self.part(i.kind) for i in topology.netlist.instances if i.name not in parts
        }
        ohm = self.measured.reference_ohm
        return Beamformer(topology, parts, self.frequency_hz, self.center_hz, ohm, known)

    def _topology(self, size: int) -> Topology:
        is_planar = self.design.crossover is not None
        layout = Layout(
            self.design.matrix.topology,
            self.hybrid_kind,
            is_planar,
            self.part("crossover").delay_deg if is_planar else 0.0,
            self.part("coupler").delay_deg,
        )
        topology, trims = (
            generate(size, layout),
            (self.design.phase_shifter.trim_deg or {}).get(size),
        )
        if trims is None:
            return topology
        if len(trims) != (count := len(topology.netlist.of("shifter"))):
            raise InputError(
                f"phase_shifter.trim_deg lists {len(trims)} trims for size {size}, which has "
                f"{count} phase shifters. Give one for each, in the parts list's order."
            )
        return replace(topology, netlist=trimmed(topology.netlist, np.array(trims)))

    def _part(self, kind: str) -> Part:
        name, settings = SECTIONS[kind], self.settings(kind)
        model = "flat" if kind == "feed" else model_of(self.design, getattr(self.design, name))
        made: dict[str, Any] = {"center_hz": self.center_hz, "model": model, "values": {}}
        if model == "file" and kind in ("coupler", "line"):
            made["model"] = "flat"  # no file holds an unequal coupler or a bare line
        elif model == "file":
            made |= self._from_units(name, self.units[name])
        elif model == "microstrip" and (stackup := self.design.stackup):
            board: Any = {key: v if isinstance(v, str) else nominal(v) for key, v in stackup}
            ohm = self.measured.reference_ohm
            made["laminate"] = Laminate(self.center_hz, **board, reference_ohm=ohm)
            made["values"] = _values(
                {n: (f"stackup.{n}", getattr(stackup, n)) for n in STACKUP}, "matrix"
            )
        made["values"] = _values(settings, "part") | made["values"]
        made["fails_open"] = "failure_mode" in settings and settings["failure_mode"][1] == "open"
        return kinds.KINDS[kind](**made, **self._own_arguments(kind, model))

    def _own_arguments(self, kind: str, model: str) -> dict[str, Any]:
        design = self.design
        if kind == "hybrid":
            return {"kind": self.hybrid_kind}
        if kind == "crossover" and design.crossover:
            return {"flat_delay_deg": design.crossover.delay_deg}
        if kind == "coupler" and model == "file":
            given = design.coupler.model_fields_set if design.coupler else ()
            errors = self.part("hybrid").measured_errors()
            return {"inherited": {name: errors[name] for name in errors if name not in given}}
        return {"kind": design.phase_shifter.kind} if SECTIONS[kind] == "phase_shifter" else {}

    def _from_units(self, name: str, units: Units) -> dict[str, Any]:
        choice = Tolerance(
            f"{name}.file", 0, OneOf(len(units.s)), getattr(self.design, name).file_per
        )
        values = {"file": choice} if len(units.s) > 1 else {}
        return {"center_hz": self.center_hz, "model": "file", "units": units, "values": values}


def _values(
    settings: Mapping[str, tuple[str, Value | str]], usual_scope: str
) -> dict[str, tolerances.Value]:
    values: dict[str, tolerances.Value] = {}
    for name, (key, value) in settings.items():
        if isinstance(value, Distribution) and value.spread > 0:
            values[name] = Tolerance(key, value.nominal, value, value.per or usual_scope)
        elif name == "failure_rate" and isinstance(value, float) and value > 0:
            values[name] = Tolerance(key, 0, Chance(value))
        elif not isinstance(value, str):
            values[name] = nominal(value)
    return values


def _by_size(
    units: tuple[MeasuredPart, ...], frequency_hz: Real, center_hz: float
) -> dict[int, MeasuredMatrices]:
    result = {}
    for size in sorted({len(unit.steps_deg) for unit in units}):
        first, *_ = alike = [unit for unit in units if len(unit.steps_deg) == size]
        steps, ordered = np.round(first.steps_deg, 6).tolist(), []
        for unit in alike:
            own = np.round(unit.steps_deg, 6).tolist()
            if sorted(own) != sorted(steps):
                raise InputError(
                    f"matrix.file mixes designs: {first.data.name} and {unit.data.name} have "
                    "different beams. List units of one design for each size."
                )
            order = [*map(own.index, steps), *range(size, 2 * size)]
            ordered.append(replace(unit, data=unit.data.reordered(order)))
        known = np.all([unit.data.known for unit in ordered], axis=0)
        units_at = Units.of(ordered, frequency_hz, center_hz)
        result[size] = MeasuredMatrices(units_at, first.steps_deg, known, first.ports)
    return result
