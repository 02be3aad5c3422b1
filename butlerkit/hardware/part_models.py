"""From a design's sections, and its entries for single instances, to the parts' models."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from butlerkit._arrays import Real
from butlerkit._checks import suggestion
from butlerkit._errors import InputError
from butlerkit.circuit.netlist import Instance, Netlist
from butlerkit.design.fields import DistributionSection, Value, about, as_built, nominal
from butlerkit.design.instances import PartEntry
from butlerkit.design.schema import Design, model_of
from butlerkit.design.sections import CouplerSection, CrossoverSection, LayoutSection
from butlerkit.hardware.measured_parts import MeasuredParts
from butlerkit.media import MEDIA
from butlerkit.media.stackup import STACKUP, Stackup
from butlerkit.parts import tolerances
from butlerkit.parts.crossovers import Crossover, CrossoverDelay
from butlerkit.parts.fixed import Matrix
from butlerkit.parts.hybrids import Coupler, Hybrid
from butlerkit.parts.part import ERRORS, Conditions, Kind, MeasuredSamples, Part, line_model
from butlerkit.parts.shifters import SHORTEST_LINE_DEG, Line, PhaseShifter, Rotation
from butlerkit.parts.sizing import dimension_keys
from butlerkit.parts.synthesis import HybridForm, band_reach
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
        self._usual: dict[Kind, Any] = {}
        hybrids = measured.units.get("hybrid")
        usual = "180" if design.matrix.topology == "hadamard" else "quadrature"
        self.hybrid_kind = hybrids[0].kind if hybrids else design.hybrid.stated_kind or usual
        self.reach = band_reach(design.center_ghz, design.band_ghz)

    @cached_property
    def crossing(self) -> CrossoverDelay | None:
        section = self.design.crossover
        return self.part(Crossover).crossing(section.compensation) if section else None

    @cached_property
    def stackup(self) -> Stackup | None:
        if (section := self.design.stackup) is None:
            return None
        numbers: Any = {
            key: value if isinstance(value, str | bool | None) else nominal(value)
            for key, value in section
            if key not in ("laminate", "foil", "medium", "solved_for")
        }
        ohm, rules = self.measured.reference_ohm, self.design.layout or LayoutSection()
        numbers |= {"min_width_mm": rules.min_width_mm, "min_gap_mm": rules.min_gap_mm}
        return MEDIA[section.medium](self.center_hz, **numbers, reference_ohm=ohm)

    @property
    def has_plain_lines(self) -> bool:
        """Whether lines stand beside crossovers or couplers. Else they are built as shifters."""
        if self.design.netlist is not None:
            return True
        if self.crossing and (self.crossing.delay_deg or self.crossing.line_deg):
            return bool(self.crossing.line_deg)
        return bool(self.part(Coupler).form.is_wideband)

    def part(self, kind: Kind) -> Any:
        """Return the `Part` that instances of this kind share."""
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
            if each.kind is not Matrix
        }

    def modelled_sections(self, netlist: Netlist) -> set[str]:
        """Return the sections whose numbers describe parts that have no file."""
        plain = {each.kind for each in netlist.instances if not self.has_own_file(each.name)}
        names = {_section_name(kind) for kind in plain}
        return {name for name in names if name not in self.measured.units}

    def has_own_file(self, name: str) -> bool:
        return f"parts.{name}" in self.measured.units

    def needs_serial(self, part: Part) -> bool:
        """Return whether an instance's serial acts on its own reflections or the rotations'."""
        return bool(part.reflects or self.part(Rotation).reflects)

    def units(self, key: str) -> MeasuredSamples:
        return self._units[self.measured.units[key]]

    def settings(self, kind: Kind, name: str | None = None) -> Settings:
        """Return the errors of a kind of part, with the entry of the instance `name` on top."""
        design, settings = self.design, Settings()
        if kind is Line and design.crossover and self.has_plain_lines:
            settings["loss_db"] = ("crossover.line_loss_db", design.crossover.line_loss_db)
        elif kind.section and kind not in (Line, Matrix):
            settings = _given(kind.section, self._section(kind), all_keys=True)
        if kind is Coupler and design.coupler:
            settings |= _given("coupler", design.coupler)
        own = _given(f"parts.{name}", self.entries[name]) if name else {}
        for error, (key, value) in own.items():
            if isinstance(value, DistributionSection) and "nominal" not in value.model_fields_set:
                usual = settings.get(error, ("", 0.0))[1]
                if not (isinstance(usual, str) or self.has_own_file(str(name)) or value.is_range):
                    own[error] = (key, about(value, nominal(usual)))
        return settings | own

    def make_part(self, kind: Kind, name: str | None = None, *, spreads_only: bool = False) -> Any:
        """Make a part. With `spreads_only`, the section's nominal errors are left out."""
        entry = self.entries[name] if name else PartEntry.model_construct()
        key = f"parts.{name}" if self.has_own_file(str(name)) else kind.section
        settings = self.settings(kind, name)
        values = _values(settings, "part")
        if spreads_only:
            given = {n: v for n, v in values.items() if n in entry.model_fields_set}
            values = _spreads(values) | given
        model = "file" if entry.file is not None else entry.model or self.usual_model(kind)
        if model == "flat" and entry.states_lines and not (entry.model or self.design.hybrid.model):
            model = "tem"
        fields: dict[str, Any] = {"model": line_model(model)} | self._own_fields(
            kind, name, entry, model, key
        )
        if model == "file":
            units = fields["units"] = self.units(key)
            values |= lot(key, units, (entry if entry.sources else self._section(kind)).file_per)
            is_plain = self.design.netlist is None or kind is Rotation
            is_in_order = is_plain or units.ports == (*sorted(units.ports),)
            fields["numbering"] = None if is_in_order else units.ports
        home = entry if entry.sources or not kind.section else self._section(kind)
        if (model in MEDIA or (model == "file" and home.printed)) and (
            stackup := self.design.stackup
        ):
            sizes = self._dimensions(kind, name)
            fields |= {"stackup": self.stackup, "dimensions_mm": (*sizes.items(),)}
            # A netlist's lags were worked out for the textbook's parts.
            fields["keeps_phase"] = self.design.netlist is not None and model in MEDIA
            board = {name: (f"stackup.{name}", v) for name, v in stackup if name in STACKUP}
            values |= _values({n: board[n] for n in STACKUP if board[n][1] is not None}, "matrix")
        fields["fails_open"] = settings.get("failure_mode", ("", ""))[1] == "open"
        alike = (kind, *fields.items(), *values.items())
        if alike not in self._parts:
            self._parts[alike] = part = kind(center_hz=self.center_hz, values=values, **fields)
            _check_dimensions(part, f"parts.{name}" if entry.dimensions_mm else kind.section)
        return self._parts[alike]

    def _dimensions(self, kind: Kind, name: str | None) -> dict[str, float]:
        """Return an instance's own dimensions, on top of those of its kind's section."""
        has_section = kind.section == kind.entry_type or kind is Rotation
        usual = self._section(kind).dimensions_mm if has_section else None
        return (usual or {}) | ((name and self.entries[name].dimensions_mm) or {})

    def _own(self, each: Instance, modelled: set[str]) -> Part:
        has_file = self.has_own_file(each.name)
        is_as_measured = has_file and _section_name(each.kind) in modelled
        part = self.make_part(each.kind, each.name, spreads_only=is_as_measured)
        if isinstance(part, PhaseShifter) and (has_file or "length" in dict(part.dimensions_mm)):
            part = self._parts.setdefault(
                (part, each.lag_deg), replace(part, untrimmed_lag_deg=each.lag_deg)
            )
        wanted = self.entries[each.name].stated_kind
        if each.kind is Hybrid and wanted not in (None, part.kind):
            raise InputError(
                f'parts.{each.name}.kind is "{wanted}", but hybrid.file holds a "{part.kind}" '
                f"hybrid. Remove parts.{each.name}.kind, or give the part its own model or file."
            )
        if each.kind is Hybrid and self.design.netlist is None and part.kind != self.hybrid_kind:
            raise InputError(
                f'parts.{each.name} is a "{part.kind}" hybrid, but the matrix is made of '
                f'"{self.hybrid_kind}" ones. Set hybrid.kind, or wire your own [netlist].'
            )
        return part  # type: ignore[no-any-return]

    def _section(self, kind: Kind) -> Any:
        return getattr(self.design, kind.section) or CrossoverSection.model_construct()

    def usual_model(self, kind: Kind) -> str:
        """Return the design's `model` for the instances that give none."""
        if "model" not in kind.entry_keys():
            return "flat"
        model = model_of(self.design, self._section(kind) if kind.section else PartEntry())
        if kind is Line and self.has_plain_lines:
            models = (model, model_of(self.design, self._section(Crossover)))
            return next((each for each in models if each in MEDIA), "tem")
        # No section's file holds an unequal coupler or a bare line.
        return "flat" if model == "file" and kind in (Coupler, Line) else model

    def _own_fields(
        self, kind: Kind, name: str | None, entry: PartEntry, model: str, key: str
    ) -> dict[str, Any]:
        """Return the kind's own keys: from the entry, the section or the board's needs."""
        design, usual = self.design, dict[str, Any]()
        is_plain_line = kind is Line and self.has_plain_lines
        if issubclass(kind, PhaseShifter):
            # A netlist's author gives every line that the board has.
            is_whole = is_plain_line or (design.netlist and kind is not Rotation)
            is_printed = model_of(design, design.phase_shifter) in MEDIA
            usual["routing_deg"] = SHORTEST_LINE_DEG if is_printed and not is_whole else 0.0
        if "model" not in kind.entry_keys():
            return {}
        for home in (entry,) if is_plain_line or not kind.section else (self._section(kind), entry):
            usual |= {n: value for n in kind.keys if (value := getattr(home, n)) is not None}
        if kind is Hybrid:
            measured = self.measured.units[key][0].kind if model == "file" else None
            usual["kind"] = measured or entry.stated_kind or self.hybrid_kind
        if kind in (Hybrid, Coupler):
            given = {n: usual.pop(n) for n in HybridForm.KEYS if n in usual}
            home = entry if entry.sources else design.hybrid
            has_lines = home.printed if model == "file" else model != "flat"
            usual["form"] = self._form(kind, name, usual.get("kind"), given if has_lines else {})
        if usual.pop("equal_ripple", False):
            usual["reach"] = self.reach
        if (
            kind is Coupler
            and design.hybrid.file is not None
            and not (entry.sources or entry.model)
        ):
            own = entry.model_fields_set | getattr(design.coupler, "model_fields_set", set())
            errors = self.part(Hybrid).measured_errors().items()
            usual["inherited"] = tuple(pair for pair in errors if pair[0] not in own) or None
        return usual

    def _form(
        self, kind: Kind, name: str | None, variant: str | None, given: dict[str, Any]
    ) -> HybridForm:
        entry = self.entries[name] if name else PartEntry.model_construct()
        home = f"parts.{name}." if entry.states_lines or entry.kind else "hybrid."
        if kind is Coupler and given.get("structure") == "rat-race" and not entry.structure:
            del given["structure"]
        usual: dict[str, Any] = {"structure": "rat-race"} if variant == "180" else {}
        form = HybridForm(**usual | given, reach=self.reach)
        if (variant == "180") != (form.structure == "rat-race"):
            angle = "180°" if variant == "180" else "90°"
            raise InputError(
                f'{home}structure is "{form.structure}", which is no {angle} {kind.name}. A 180° '
                'hybrid is a "rat-race", and all other structures are 90° ones.'
            )
        return form.checked(home)


def lot(key: str, units: MeasuredSamples, scope: str) -> dict[str, tolerances.Value]:
    choice = Tolerance(f"{key}.file", 0, DiscreteUniform(units.names), scope)
    return {"file": choice} if len(units.s) > 1 else {}


def _check_dimensions(part: Part, home: str) -> None:
    if not part.dimensions_mm:
        return
    structure = part.structure(Conditions.at_center(part.center_hz))
    assert part.stackup is not None
    valid = {k: 0 for s in structure.by_name.values() for k in dimension_keys(s, part.stackup)}
    for key in dict(part.dimensions_mm).keys() - valid.keys():
        raise InputError(f"{home}.dimensions_mm has no {key:.40}. {suggestion(key, valid)}")


def _section_name(kind: Kind) -> str:
    return kind.name if kind is Line else kind.section or kind.name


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
    """Return what varies about a file's own values.

    A loss or a match cannot be made better on top.
    """
    return {
        name: replace(value, nominal=0.0, distribution=Shifted(value.distribution, -value.nominal))
        if value.nominal
        else value
        for name, value in values.items()
        if isinstance(value, Tolerance)
        and (name in _SIGNED or name not in ERRORS or not value.nominal)
    }
