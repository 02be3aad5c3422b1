"""From a design's sections, and its entries for single instances, to the parts' models."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit.circuit.netlist import Instance, Netlist
from butlerkit.design.fields import DistributionSection, Value, about, as_built, nominal
from butlerkit.design.instances import PartEntry
from butlerkit.design.schema import Design, model_of
from butlerkit.design.sections import SECTIONS, CouplerSection, CrossoverSection
from butlerkit.hardware.measured_parts import MeasuredParts
from butlerkit.media.microstrip import STACKUP, Laminate
from butlerkit.parts import kinds, tolerances
from butlerkit.parts.crossovers import CrossoverDelay
from butlerkit.parts.part import ERRORS, MeasuredSamples, Part
from butlerkit.parts.tolerances import Bernoulli, DiscreteUniform, Shifted, Tolerance

Settings = dict[str, tuple[str, Value | str]]  # errors by name, each with the key that sets it
_SIGNED = ("phase_error_deg", "amplitude_imbalance_db", "reflection_phase_deg")


class PartModels:
    """At given frequencies. Instances that are made alike share one `Part`."""

    def __init__(self, design: Design, measured: MeasuredParts, frequency_hz: Real) -> None:
        self.design, self.measured, self.frequency_hz = design, measured, frequency_hz
        self.center_hz = design.center_ghz * 1e9
        self.entries = design.parts or {}
        lots = {found for key, found in measured.units.items() if key not in ("matrix", "antennas")}
        self._units = {
            found: MeasuredSamples.of(found, frequency_hz, self.center_hz) for found in lots
        }
        self._parts: dict[Any, Part] = {}
        self._usual: dict[str, Any] = {}
        hybrids = measured.units.get("hybrid")
        usual = "180" if design.matrix.topology == "hadamard" else "quadrature"
        self.hybrid_kind = hybrids[0].kind if hybrids else design.hybrid.kind or usual

    @property
    def crossing(self) -> CrossoverDelay | None:
        section = self.design.crossover
        return self.part("crossover").crossing(section.compensation) if section else None

    @property
    def laminate(self) -> Laminate | None:
        if (stackup := self.design.stackup) is None:
            return None
        board: Any = {
            k: v if isinstance(v, str) else nominal(v)
            for k, v in stackup
            if k not in ("laminate", "foil")
        }
        return Laminate(self.center_hz, **board, reference_ohm=self.measured.reference_ohm)

    @property
    def has_plain_lines(self) -> bool:
        """Whether lines stand beside crossovers. Otherwise they are built as the shifters are."""
        return self.design.netlist is not None or bool(self.crossing and self.crossing.line_deg)

    def part(self, kind: str) -> Any:
        """The `Part` that instances of this kind share."""
        if kind not in self._usual:
            self._usual[kind] = self.make_part(kind)
        return self._usual[kind]

    def of(self, netlist: Netlist) -> dict[str, Part]:
        modelled = self.modelled_sections(netlist)
        return {
            each.name: self._own(each, modelled)
            if each.name in self.entries
            else self.part(each.kind)
            for each in netlist.instances
            if each.kind != "matrix"
        }

    def modelled_sections(self, netlist: Netlist) -> set[str]:
        """The sections whose numbers describe parts that have no file."""
        plain = {each.kind for each in netlist.instances if not self.has_own_file(each.name)}
        names = {_section_name(kind) for kind in plain}
        return {name for name in names if name not in self.measured.units}

    def has_own_file(self, name: str) -> bool:
        return f"parts.{name}" in self.measured.units

    def needs_serial(self, part: Part) -> bool:
        """Whether an instance's serial acts: on its own reflections, or on the rotations' ones."""
        return bool(part.reflects or self.part("rotation").reflects)

    def units(self, key: str) -> MeasuredSamples:
        return self._units[self.measured.units[key]]

    def settings(self, kind: str, name: str | None = None) -> Settings:
        """Of a kind of part, or with the entry of the instance `name` on top."""
        design, settings = self.design, Settings()
        if kind == "line" and design.crossover and self.has_plain_lines:
            settings["loss_db"] = ("crossover.line_loss_db", design.crossover.line_loss_db)
        elif kind in SECTIONS and kind not in ("line", "matrix"):
            settings = _given(SECTIONS[kind], self._section(kind), all_keys=True)
        if kind == "coupler" and design.coupler:
            settings |= _given("coupler", design.coupler)
        own = _given(f"parts.{name}", self.entries[name]) if name else {}
        for error, (key, value) in own.items():
            if isinstance(value, DistributionSection) and "nominal" not in value.model_fields_set:
                usual = settings.get(error, ("", 0.0))[1]
                if not (isinstance(usual, str) or self.has_own_file(str(name)) or value.is_range):
                    own[error] = (key, about(value, nominal(usual)))
        return settings | own

    def make_part(self, kind: str, name: str | None = None, *, spreads_only: bool = False) -> Any:
        """With `spreads_only`, the section's nominal errors are left out."""
        entry = self.entries[name] if name else PartEntry.model_construct()
        key = f"parts.{name}" if self.has_own_file(str(name)) else SECTIONS.get(kind, "")
        settings = self.settings(kind, name)
        values = _values(settings, "part")
        if spreads_only:
            values = _spreads(values) | {
                n: v for n, v in values.items() if n in entry.model_fields_set
            }
        model = "file" if entry.file is not None else entry.model or self._usual_model(kind)
        made: dict[str, Any] = {"model": model} | self._own_arguments(kind, entry, model, key)
        if model == "file":
            units = made["units"] = self.units(key)
            values |= lot(key, units, (entry if entry.sources else self._section(kind)).file_per)
            is_plain = self.design.netlist is None or kind == "rotation"
            made["numbering"] = (
                None if is_plain or units.ports == (*sorted(units.ports),) else units.ports
            )
        elif model == "microstrip" and (stackup := self.design.stackup):
            made["laminate"] = self.laminate
            values |= _values({n: (f"stackup.{n}", getattr(stackup, n)) for n in STACKUP}, "matrix")
        made["fails_open"] = settings.get("failure_mode", ("", ""))[1] == "open"
        inherited = made.pop("inherited", None)
        alike = (kind, *made.items(), *values.items(), str(inherited))
        if alike not in self._parts:
            made |= {"inherited": inherited} if inherited else {}
            self._parts[alike] = kinds.KINDS[kind](center_hz=self.center_hz, values=values, **made)
        return self._parts[alike]

    def _own(self, each: Instance, modelled: set[str]) -> Part:
        has_file = self.has_own_file(each.name)
        is_as_measured = has_file and _section_name(each.kind) in modelled
        part = self.make_part(each.kind, each.name, spreads_only=is_as_measured)
        if has_file and isinstance(part, kinds.PhaseShifter):
            part = self._parts.setdefault(
                (part, each.value), replace(part, untrimmed_lag_deg=each.value)
            )
        wanted = self.entries[each.name].kind
        if each.kind == "hybrid" and wanted not in (None, part.kind):
            raise InputError(
                f'parts.{each.name}.kind is "{wanted}", but hybrid.file holds a "{part.kind}" '
                f"hybrid. Remove parts.{each.name}.kind, or give the part its own model or file."
            )
        if each.kind == "hybrid" and self.design.netlist is None and part.kind != self.hybrid_kind:
            raise InputError(
                f'parts.{each.name} is a "{part.kind}" hybrid, but the matrix is made of '
                f'"{self.hybrid_kind}" ones. Set hybrid.kind, or wire your own [netlist].'
            )
        return part  # type: ignore[no-any-return]

    def _section(self, kind: str) -> Any:
        return getattr(self.design, SECTIONS[kind]) or CrossoverSection.model_construct()

    def _usual_model(self, kind: str) -> str:
        if kind in ("feed", "load"):
            return "flat"
        model = model_of(self.design, self._section(kind))
        if kind == "line" and self.has_plain_lines:
            models = (model, model_of(self.design, self._section("crossover")))
            return "microstrip" if "microstrip" in models else "tem"
        # No section's file holds an unequal coupler or a bare line.
        return "flat" if model == "file" and kind in ("coupler", "line") else model

    def _own_arguments(self, kind: str, entry: PartEntry, model: str, key: str) -> dict[str, Any]:
        design = self.design
        if kind == "hybrid":
            found = self.measured.units[key][0].kind if model == "file" else None
            return {"kind": found or entry.kind or self.hybrid_kind}
        if kind == "crossover":
            usual = self._section(kind).delay_deg
            return {"flat_delay_deg": usual if entry.delay_deg is None else entry.delay_deg}
        if (
            kind == "coupler"
            and design.hybrid.file is not None
            and not (entry.sources or entry.model)
        ):
            given = (
                entry.model_fields_set
                | (design.coupler or CouplerSection.model_construct()).model_fields_set
            )
            errors = self.part("hybrid").measured_errors()
            return {"inherited": {name: errors[name] for name in errors if name not in given}}
        if SECTIONS.get(kind) != "phase_shifter":
            return {}
        section, routing_deg = design.phase_shifter, design.phase_shifter.routing_deg
        if kind == "line" and self.has_plain_lines:
            return {"kind": entry.kind or "delay-line", "routing_deg": entry.routing_deg or 0.0}
        if entry.routing_deg is not None:
            routing_deg = entry.routing_deg
        elif routing_deg is None:
            # A netlist's author gives every line that the board has.
            is_whole = design.netlist and kind != "rotation"
            routing_deg = 0.0 if is_whole else kinds.usual_routing_deg(model_of(design, section))
        return {"kind": entry.kind or section.kind, "routing_deg": routing_deg}


def lot(key: str, units: MeasuredSamples, scope: str) -> dict[str, tolerances.Value]:
    choice = Tolerance(f"{key}.file", 0, DiscreteUniform(units.names), scope)
    return {"file": choice} if len(units.s) > 1 else {}


def _section_name(kind: str) -> str:
    return "line" if kind == "line" else SECTIONS.get(kind, kind)


def _given(key: str, section: Any, *, all_keys: bool = False) -> Settings:
    return {
        name: (f"{key}.{name}", getattr(section, name))
        for name in CouplerSection.model_fields
        if (hasattr(section, name) if all_keys else name in section.model_fields_set)
    }


def _values(
    settings: Mapping[str, tuple[str, Value | str]], usual_scope: str
) -> dict[str, tolerances.Value]:
    values: dict[str, tolerances.Value] = {}
    for name, (key, value) in settings.items():
        if isinstance(value, DistributionSection) and value.spread > 0:
            values[name] = Tolerance(key, value.as_built, value, value.per or usual_scope)
        elif name == "failure_rate" and isinstance(value, float) and value > 0:
            values[name] = Tolerance(key, 0, Bernoulli(value))
        elif not isinstance(value, str):
            values[name] = as_built(value)
    return values


def _spreads(values: Mapping[str, tolerances.Value]) -> dict[str, tolerances.Value]:
    """What varies about a file's own values. A loss or a match cannot be made better on top."""
    return {
        name: replace(value, nominal=0.0, distribution=Shifted(value.distribution, -value.nominal))
        if value.nominal
        else value
        for name, value in values.items()
        if isinstance(value, Tolerance)
        and (name in _SIGNED or name not in ERRORS or not value.nominal)
    }
