"""A whole design, its checks across sections, and changes to it by key."""

import math
import reprlib
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, PlainValidator, PrivateAttr, ValidationError, model_validator

from butlerkit._checks import checked_number, sentence, suggestion
from butlerkit._errors import InputError
from butlerkit._networks import json_scalar
from butlerkit.design.edits import changed, key_path
from butlerkit.design.fields import (
    DEFAULT_CENTER_GHZ,
    DistributionSection,
    Key,
    KeyRole,
    Section,
    changed_keys,
    checked_list,
    interval,
    number,
)
from butlerkit.design.instances import PartEntry, Wiring, check_entries, is_circuit, with_circuit
from butlerkit.design.receiver import FrontEnd, Learning, Link, Power, Spec
from butlerkit.design.sections import (
    AntennasSection,
    CouplerSection,
    CrossoverSection,
    HybridSection,
    LayoutSection,
    MatrixSection,
    PartSection,
    PhaseShifterSection,
    StackupSection,
)
from butlerkit.media import MEDIA
from butlerkit.media.stackup import ROOM_C

FORMAT = 1
_CELSIUS, _OHMS = (-200, 300), (0.1, 10_000)
_Mark = TypeVar("_Mark")


def _format(value: Any) -> int:
    if checked_number(value, 1, math.inf) != FORMAT:
        raise ValueError(
            f"is {value!r:.20}, but this butlerkit reads format {FORMAT}. If a newer butlerkit "
            "wrote the file, upgrade"
        )
    return FORMAT


def _reference(value: Any) -> float | str:
    if isinstance(value, str) and value.lower() != "native":
        raise ValueError(f'is {value!r:.60}, but must be a number without quotes, or "native"')
    return "native" if isinstance(value, str) else checked_number(value, *_OHMS)


def _temperature(value: Any) -> float | tuple[float, ...]:
    if not isinstance(value, list | tuple) and not getattr(value, "ndim", 0):
        return checked_number(value, *_CELSIUS)
    ends = checked_list(value, *_CELSIUS)
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError(f"is {list(ends)}, but must be one value, or [lowest, highest]")
    return ends


@dataclass(frozen=True)
class Origin:
    """Where a design's values came from. Designs with equal values are equal all the same."""

    empty_file: str | None = field(default=None, compare=False)
    is_preset: bool = field(default=False, compare=False)
    set_keys: tuple[str, ...] = field(default=(), compare=False)  # on top of the file's
    path: Path | None = field(default=None, compare=False)
    text: str = field(default="", compare=False, repr=False)  # of that file, as valid TOML


def owner(key: str) -> str:
    """Return the key that holds a dotted key's number: without `.sigma`, `.max` and the like."""
    path = key_path(key)
    return ".".join(path[: 3 if path[0] == "parts" else 2])


class Design(Section):
    """Hardware, receiver and link, from `load_design`. Its attributes are the design file's keys.

    Examples
    --------
    >>> design = butlerkit.load_design()
    >>> design.center_ghz, design.with_values({"link.adc_bits": 5}).link.adc_bits
    (60.0, 5)
    """

    format: Annotated[int, PlainValidator(_format)] = FORMAT
    center_ghz: Annotated[float, number(1e-6, 1e4), KeyRole.CONDITION] = DEFAULT_CENTER_GHZ
    band_ghz: Annotated[tuple[float, float] | None, interval(1e-6, 1e4)] = None
    reference_ohm: Annotated[float | Literal["native"], Key(*_OHMS, check=_reference)] = 50.0
    temperature_c: Annotated[
        float | tuple[float, ...], Key(*_CELSIUS, check=_temperature), KeyRole.CONDITION
    ] = ROOM_C
    # A section of defaults needs no validator of its own, which takes a while to build.
    hybrid: HybridSection = HybridSection.model_construct()
    coupler: CouplerSection | None = None
    phase_shifter: PhaseShifterSection = PhaseShifterSection.model_construct()
    crossover: CrossoverSection | None = None
    matrix: MatrixSection = MatrixSection.model_construct()
    parts: dict[str, PartEntry] | None = None
    netlist: Wiring | None = None
    antennas: AntennasSection | None = None
    stackup: StackupSection | None = None
    layout: LayoutSection | None = None
    front_end: FrontEnd = FrontEnd.model_construct()
    power: Power | None = None
    link: Annotated[Link, KeyRole.CONDITION] = Link.model_construct()
    learning: Learning = Learning.model_construct()
    spec: Spec = Spec.model_construct()
    _origin: Origin = PrivateAttr(Origin())

    @model_validator(mode="before")
    @classmethod
    def _from_circuit(cls, value: Any) -> Any:
        has_circuit = isinstance(value, Mapping) and is_circuit(value.get("netlist"))
        return with_circuit(value) if has_circuit else value

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        check_entries(self.parts, self.netlist is not None)
        if self.netlist and self.matrix.file is not None:
            raise ValueError("[netlist] and matrix.file each give the whole matrix. Keep one")
        if self.netlist and self.netlist.steps_deg and self.matrix.topology == "hadamard":
            raise ValueError("A Hadamard network has no phase steps. Remove netlist.steps_deg")
        if self.matrix.topology == "other" and not self.netlist and self.matrix.file is None:
            raise ValueError('matrix.topology = "other" needs matrix.file or a [netlist]. Add one')
        return self

    @model_validator(mode="after")
    def _has_its_stackup(self) -> Self:
        sections = [part for part in (self.hybrid, self.phase_shifter, self.crossover) if part]
        parts = [*sections, *(self.parts or {}).values()]
        media = {part.model for part in parts if part.model in MEDIA and not part.sources}
        needs = {
            **{f'model = "{medium}"': medium in media for medium in MEDIA},
            "printed = true": any(part.printed for part in parts),
            "dimensions_mm": any(part.dimensions_mm for part in parts),
        }
        if self.stackup is None:
            for what in filter(needs.get, needs):
                raise ValueError(f"{what} needs a [stackup]. Add one")
        elif not any(model_of(self, part) in MEDIA for part in sections) and not any(
            part.printed or part.model in MEDIA for part in parts
        ):
            raise ValueError(
                "[stackup] is given, but no part uses it. Set a part's model = "
                f'"{self.stackup.medium}"'
            )
        for other in media - {self.stackup.medium} if self.stackup else ():
            raise ValueError(
                f'A part has model = "{other}", but stackup.medium is not that. One board has one '
                "medium, so set stackup.medium or remove the model"
            )
        if "length" in (self.phase_shifter.dimensions_mm or ()):
            raise ValueError(
                "phase_shifter.dimensions_mm gives all shifters one length. Give each its own in "
                "[parts]"
            )
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.band_ghz and not self.band_ghz[0] <= self.center_ghz <= self.band_ghz[1]:
            raise ValueError(
                f"band_ghz is {self.band_ghz[0]:g}–{self.band_ghz[1]:g}, which misses center_ghz "
                f"= {self.center_ghz:g}. Move the band or the centre"
            )
        shifter_model = model_of(self, self.phase_shifter)
        if self.phase_shifter.kind == "schiffman" and shifter_model in ("flat", "file"):
            raise ValueError(
                'A Schiffman phase shifter is made of lines. Set phase_shifter.model to "tem", or '
                "to the medium of a [stackup], and give no file"
            )
        if self.crossover and self.crossover.delay_deg and model_of(self, self.crossover) != "flat":
            raise ValueError(
                "crossover.delay_deg is for the flat model; this crossover has its own delay. "
                "Remove the key"
            )
        for name, entry in (self.parts or {}).items():
            _check_model(self, name, entry)
        loss = self.coupler and self.coupler.loss_db
        if isinstance(loss, DistributionSection) and "nominal" not in loss.model_fields_set:
            raise ValueError(
                "coupler.loss_db has a spread but no nominal, and would replace the hybrid's loss "
                "with 0 dB. Add the nominal value"
            )
        return self

    def with_values(self, values: Mapping[str, Any]) -> "Design":
        """Change some keys in a copy.

        Parameters
        ----------
        values : dict
            By dotted key, such as ``{"hybrid.loss_db": 0.3}``. None removes a key.

        Returns
        -------
        Design
        """
        for key, value in values.items():
            if value is None:
                _check_known(key_path(key))
        design = validated(changed(plain(self, given_only=True), values))
        given = [owner(key) for key, value in values.items() if value is not None]
        kept = [key for key in self._origin.set_keys if value_at(design, key) is not None]
        design._origin = replace(self._origin, set_keys=(*kept, *given))
        return design


def _check_model(design: Design, name: str, entry: PartEntry) -> None:
    if entry.kind != "schiffman" and not entry.delay_deg:
        return
    section = design.crossover or CrossoverSection() if entry.delay_deg else design.phase_shifter
    model = model_of(design, entry if entry.file is not None or entry.model else section)
    if entry.delay_deg and model != "flat":
        raise ValueError(f'parts.{name}.delay_deg is for the flat model. Add model = "flat"')
    if entry.kind == "schiffman" and model in ("flat", "file"):
        raise ValueError(f'parts.{name} is a Schiffman shifter, made of lines. Add model = "tem"')


def is_empty(design: Design) -> bool:
    return not changed_keys(design)


def model_of(design: Design, part: PartSection) -> str:
    """Return a part's model: "file", "flat", "tem", or the stack-up's medium."""
    if part.file is not None:
        return "file"
    usual = "tem" if part.states_lines else "flat"
    return part.model or (design.stackup.medium if design.stackup else usual)


def plain(value: Any, *, given_only: bool = False) -> Any:
    """Return sections as nested dictionaries."""
    if isinstance(value, BaseModel):
        only = given_only or type(value) in (CouplerSection, PartEntry)
        unused = "jammer_db" if isinstance(value, Link) and value.jammer_dbm is not None else ""
        return {
            name: plain(item, given_only=given_only)
            for name, item in value
            if item is not None and name != unused and (name in value.model_fields_set or not only)
        }
    if isinstance(value, dict):
        return {str(name): plain(item) for name, item in value.items()}
    return value


def as_json(value: Any) -> Any:
    """Return a design, or a part of one, in strict JSON's types, with every default filled in."""
    value = plain(value)
    if isinstance(value, dict):
        return {name: as_json(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return json_scalar(value)


def validated(data: Mapping[str, Any], folder: Path | None = None, place: str = "") -> Design:
    try:
        return Design.model_validate(data, context={"folder": folder})
    except RecursionError:
        raise InputError(f"{place}The design is nested too deeply. Check its tables.") from None
    except ValidationError as error:
        problems = [_sentence(problem) for problem in error.errors()]
        more = [f"There are {len(problems) - 5} more."] if len(problems) > 5 else []
        raise InputError(place + " ".join(problems[:5] + more)) from None


def _sentence(problem: Mapping[str, Any]) -> str:
    path = tuple(str(name) for name in problem["loc"])
    key = ".".join(path)
    if problem["type"] == "extra_forbidden":
        return _unknown(path)
    if problem["type"] == "missing":
        return f"{key} is missing. Add it."
    if problem["type"] in ("model_type", "dict_type"):
        return f"{key} must be a table of keys, such as [{key}] followed by its lines."
    if problem["type"] != "value_error":
        return f"{key} is {reprlib.repr(problem['input'])}: {problem['msg']}."
    return sentence(key, str(problem["ctx"]["error"]))


def section_at(path: tuple[str, ...]) -> type[BaseModel] | None:
    """Return the kind of table that a path of keys names, if it names one."""
    section: type[BaseModel] = Design
    if path[:1] == ("parts",):  # its keys are the user's names
        if len(path) == 1:
            return None
        section, path = PartEntry, path[2:]
    for name in path:
        found = section.model_fields.get(name)
        options = (found.annotation, *typing.get_args(found.annotation)) if found else ()
        tables = [kind for kind in options if isinstance(kind, type) and issubclass(kind, Section)]
        if not tables:
            return None
        section = tables[0]
    return section


def _mark(path: tuple[str, ...], kind: type[_Mark]) -> _Mark | None:
    """Find the annotation of this kind on the field that a path names."""
    section = section_at(path[:-1])
    found = section.model_fields.get(path[-1]) if section else None
    return next((m for m in found.metadata if isinstance(m, kind)), None) if found else None


def key_facts(key: str) -> Key:
    """Return a dotted key's range, better direction and so on. Only a number has any."""
    path = key_path(key.removesuffix(".nominal"))
    facts, outer = _mark(path, Key) or Key(), _mark(path[:-1] or path, Key) or Key()
    if path[-1] in ("sigma", "tolerance") and outer.spread:
        return replace(facts, search=(0, outer.spread))
    return facts


def is_condition(key: str) -> bool:
    """Tell whether a key changes what is asked of the hardware, and not the hardware itself."""
    path = key_path(key)
    return (_mark(path[:2], KeyRole) or _mark(path[:1], KeyRole)) is KeyRole.CONDITION


def _check_known(path: tuple[str, ...]) -> None:
    for depth, name in enumerate(path):
        section = section_at(path[:depth])
        if section is not None and name not in section.model_fields:
            raise InputError(_unknown(path[: depth + 1]))


def _unknown(path: tuple[str, ...]) -> str:
    *parents, name = path
    section = section_at(tuple(parents)) or DistributionSection
    homes = [
        f"[{top}]"
        for top in Design.model_fields
        if (other := section_at((top,))) is not None and name in other.model_fields
    ]
    if section is PartEntry:
        advice = suggestion(name, section.model_fields)
    elif name in Design.model_fields:
        advice = "It belongs at the top of the file, before any [section]."
    elif homes:
        advice = f"It belongs in {' or '.join(homes)}."
    else:
        advice = suggestion(name, section.model_fields)
    return f"{'.'.join(path):.80} is not a design key. {advice}"


def value_at(design: Design, key: str) -> Any:
    """Return the value of a dotted key, or `None` where it is not set."""
    path = key_path(key)
    _check_known(path)
    value: Any = design
    for name in path:
        if isinstance(value, dict):
            value = value.get(name)
        elif name != "nominal" or isinstance(value, BaseModel):
            value = getattr(value, name, None)
    return value
