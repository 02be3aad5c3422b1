"""The design file's hardware sections."""

import math
import os
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, StrictBool, ValidationInfo, model_serializer, model_validator

from butlerkit._checks import checked_choice, checked_number, checked_whole, named
from butlerkit.antennas.elements import PATTERNS
from butlerkit.design.fields import (
    DEFAULT_CENTER_GHZ,
    Key,
    Scope,
    Section,
    Value,
    Varying,
    checked_list,
    checked_source,
    choice,
    matching,
    name_or_path,
    nominal,
    number,
    port_list,
    whole,
)
from butlerkit.io.pattern_tables import names_pattern
from butlerkit.io.patterns import Pattern, checked_pattern
from butlerkit.io.text.cells import title_list
from butlerkit.media import MEDIA
from butlerkit.media.laminates import (
    FOIL_ALIASES,
    FOIL_ROUGHNESS_UM,
    checked_laminate,
    laminate_values,
)
from butlerkit.media.stackup import METAL_ALIASES, RESISTIVITY, STACKUP, THICKNESS_UM, Stackup
from butlerkit.parts.crossovers import COMPENSATIONS
from butlerkit.parts.hybrids import Hybrid
from butlerkit.parts.part import ERRORS, MODELS
from butlerkit.parts.shifters import PhaseShifter
from butlerkit.parts.synthesis import COUPLING_DB, SECTIONS

PORT_KEYS = ("ports", "beam_ports", "antenna_ports")
_STRUCTURE_ALIASES = {"coupledlines": "coupled-line", "ring": "rat-race"}


def _sources(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, list | tuple):
        return matching(value, info) or checked_source(value, info)
    if not value:
        raise ValueError("is an empty list. Name at least one file")
    lots = (matching(item, info) or (checked_source(item, info),) for item in value)
    return tuple(source for lot in lots for source in lot)


def _state(value: Any) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f'is {value!r:.60}, but must be a number, or text such as "bias=3"')
    return value


def _fixtures(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, dict):
        return checked_source(value, info)
    return {_count(port, "port"): checked_source(item, info) for port, item in value.items()}


def _count(key: Any, what: str) -> int:
    if not str(key).isdecimal():
        raise ValueError(f"has the key {key!r:.40}, but its keys must be {what} numbers")
    return checked_whole(int(key), 1, 10_000)


def _per_port(low: float, high: float) -> Key:
    def check(value: Any) -> float | tuple[float, ...]:
        if isinstance(value, list | tuple):
            return checked_list(value, low, high)
        return checked_number(value, low, high)

    return Key(low, high, check=check)


def _by_size(low: float, high: float) -> PlainValidator:
    def check(value: Any) -> dict[int, tuple[float, ...]]:
        if not isinstance(value, dict):
            raise ValueError("must be a table from size to a list, such as { 4 = [1, 0, …] }")
        return {_count(size, "size"): checked_list(each, low, high) for size, each in value.items()}

    return PlainValidator(check)


def _error(name: str, *facts: Any, **more: Any) -> Varying:
    ideal, low, high = ERRORS[name]
    return Varying(low, high, *facts, needs_nominal=ideal != 0, **more)


Loss = Annotated[Value, _error("loss_db", "lower", (0, 12), spread=8)]
Angle = Annotated[Value, _error("phase_error_deg", "nearer 0", (0, 90), spread=64)]
Isolation = Annotated[Value, _error("isolation_db", "higher", (6, 41), spread=16)]
Ports = Annotated[tuple[int, ...], PlainValidator(port_list)]
Model = Annotated[str | None, choice(*MODELS)]


def _dimensions(value: Any) -> dict[str, float]:
    if not isinstance(value, dict):
        raise ValueError("must be a table, such as { series_length = 1.97, series_width = 0.53 }")
    return {
        str(key): named(str(key), checked_number, size, 1e-4, 1e5) for key, size in value.items()
    }


class FromFile(Section):
    """Where measured data come from, and what lies between the instrument and the device."""

    file: Annotated[Any, PlainValidator(_sources)] = None
    port_count: Annotated[int | None, whole(1, 10_000)] = None
    option_line: str | None = None
    columns: Annotated[tuple[str, ...], PlainValidator(title_list)] | None = None
    port_map: dict[str, Ports] | None = None
    state: Annotated[str | float | None, PlainValidator(_state)] = None
    idle_loads: Annotated[Any, PlainValidator(_fixtures)] = None
    extension_delay_ps: Annotated[float | tuple[float, ...], _per_port(-1e6, 1e6)] = 0.0
    extension_loss_db: Annotated[float | tuple[float, ...], _per_port(0, 100)] = 0.0
    fixture: Annotated[Any, PlainValidator(_fixtures)] = None

    @property
    def sources(self) -> tuple[Any, ...]:
        if self.file is None:
            return ()
        return self.file if isinstance(self.file, tuple) else (self.file,)

    @property
    def pattern_columns(self) -> tuple[str, ...]:
        """Return the `columns`, if they title a pattern's file and not a network's."""
        return ()

    @model_validator(mode="after")
    def _needs_file(self) -> Self:
        names = [*FromFile.model_fields, *PORT_KEYS, "printed"]
        if self.pattern_columns:
            names.remove("columns")
        for name in names if self.file is None else ():
            if getattr(self, name, None) or (name == "state" and self.state is not None):
                raise ValueError(f"gives {name} but no file. Add the file, or remove {name}")
        return self


class Errors(Section):
    """What every part can get wrong."""

    loss_db: Loss = 0.0
    phase_error_deg: Angle = 0.0
    return_loss_db: Annotated[Value, _error("return_loss_db", "higher", (5, 40), spread=16)] = (
        math.inf
    )
    reflection_phase_deg: Annotated[Value, _error("reflection_phase_deg", spread=180)] = 0.0
    failure_rate: Annotated[float, number(0, 1, "lower", (0, 0.5))] = 0.0
    failure_mode: Annotated[str, choice("dead", "open")] = "dead"


class CouplerSection(Errors):
    """An unequal coupler of an odd-prime block. What is left out is the hybrid's."""

    amplitude_imbalance_db: Annotated[
        Value, _error("amplitude_imbalance_db", "nearer 0", (0, 24), spread=16)
    ] = 0.0
    isolation_db: Isolation = math.inf

    @model_serializer(mode="wrap")
    def _given_only(self, dump: Any) -> Any:
        """Dump only the given keys, since a written default would replace an inherited value."""
        is_whole = isinstance(self, HybridSection)
        return {k: v for k, v in dump(self).items() if is_whole or k in self.model_fields_set}


class PartSection(FromFile, Errors):
    model: Model = None
    ports: Ports | None = None
    file_per: Scope = "part"
    dimensions_mm: Annotated[dict[str, float] | None, PlainValidator(_dimensions)] = None
    printed: StrictBool | None = None

    @property
    def states_lines(self) -> bool:
        """Tell whether the section says how the part is made of lines."""
        return False


class HybridKeys(PartSection, CouplerSection):
    """What `[hybrid]` and an entry of `[parts]` both say of a hybrid."""

    kind: str | None = None
    structure: Annotated[str | None, choice(*SECTIONS, aliases=_STRUCTURE_ALIASES)] = None
    sections: Annotated[int | None, whole(1, 5)] = None

    @property
    def states_lines(self) -> bool:
        return bool(self.structure or self.sections)

    @property
    def stated_kind(self) -> str | None:
        """Return the hybrid's `kind`, or else the kind that its `structure` implies."""
        implied = "180" if self.structure == "rat-race" else "quadrature"
        return self.kind or (implied if self.structure else None)


class HybridSection(HybridKeys):
    kind: Annotated[str | None, choice(*Hybrid.variants, aliases={"90": "quadrature"})] = None
    coupling_db: Annotated[float | None, number(*COUPLING_DB)] = None

    @property
    def states_lines(self) -> bool:
        return super().states_lines or self.coupling_db is not None


class PhaseShifterSection(PartSection):
    kind: Annotated[str, choice(*PhaseShifter.variants)] = "delay-line"
    routing_deg: Annotated[float | None, number(0, 36_000)] = None
    equal_ripple: StrictBool = False
    trim_deg: Annotated[dict[int, tuple[float, ...]] | None, _by_size(-360, 360)] = None


class CrossoverSection(PartSection):
    isolation_db: Isolation = math.inf
    delay_deg: Annotated[float, number(0, 36_000)] = 0.0
    compensation: Annotated[str, choice(*COMPENSATIONS)] = "line"
    line_loss_db: Loss = 0.0


class LayoutSection(Section):
    """What `layout` must keep to. Without a pitch, the ports lie as the parts fall."""

    antenna_pitch_mm: Annotated[float | None, number(1e-3, 1e4)] = None
    beam_pitch_mm: Annotated[float | None, number(1e-3, 1e4)] = None
    min_width_mm: Annotated[float, number(0, 100)] = 0.1
    min_gap_mm: Annotated[float, number(0, 100)] = 0.1
    bend_shortening: Annotated[float | None, number(0, 2)] = None


class MatrixSection(FromFile):
    topology: Annotated[str, choice("butler", "hadamard", "other")] = "butler"
    beam_ports: Ports | None = None
    antenna_ports: Ports | None = None
    file_per: Annotated[str, choice("matrix", "array")] = "matrix"
    loss_db: Loss = 0.0
    phase_error_deg: Angle = 0.0
    port_loss_db: Annotated[dict[int, tuple[float, ...]] | None, _by_size(0, 200)] = None
    port_lag_deg: Annotated[dict[int, tuple[float, ...]] | None, _by_size(-3600, 3600)] = None

    @model_validator(mode="after")
    def _file_or_parts(self) -> Self:
        if self.file is None and (self.loss_db != 0 or self.phase_error_deg != 0):
            raise ValueError(
                "gives errors for a measured matrix, but no file. Add the file, or put the "
                "errors in [hybrid] and [phase_shifter]"
            )
        return self


def _pattern(value: Any, info: ValidationInfo) -> str | Path | Pattern:
    if isinstance(value, str | os.PathLike):
        found: str | Path = name_or_path(*PATTERNS).func(value, info)  # type: ignore[call-arg]
        return found
    rows = value.tolist() if hasattr(value, "tolist") else value
    rows = [
        checked_list(row, -3600, 3600) for row in (rows if isinstance(rows, list | tuple) else ())
    ]
    if len({len(row) for row in rows}) != 1:
        raise ValueError(
            f"must be one of {', '.join(PATTERNS)}, a file, or rows of [angle_deg, gain_db]"
        )
    return checked_pattern(np.array(rows), "is a table that")


class AntennasSection(FromFile):
    spacing_mm: Annotated[float | None, number(1e-3, 1e5)] = None
    pattern: Annotated[str | Path | Pattern, PlainValidator(_pattern)] = "isotropic"
    rows: Annotated[int, whole(1, 4096)] = 1

    @property
    def pattern_columns(self) -> tuple[str, ...]:
        if not (self.columns and isinstance(self.pattern, Path)):
            return ()
        return self.columns if self.file is None or names_pattern(self.columns) else ()

    @model_validator(mode="after")
    def _one_file(self) -> Self:
        if len(self.sources) > 1 or not self.model_fields_set:
            raise ValueError(
                "needs rows, spacing_mm, pattern, or one file with a port for each element. Set "
                "antennas.file"
            )
        return self


_Drift = Annotated[float, number(-3000, 3000)]


class StackupSection(Section):
    laminate: Annotated[str | None, PlainValidator(checked_laminate)] = None
    permittivity: Annotated[Value, Varying(*STACKUP["permittivity"], needs_nominal=True, spread=1)]
    height_mm: Annotated[Value, Varying(*STACKUP["height_mm"], needs_nominal=True)]
    loss_tangent: Annotated[
        Value, Varying(*STACKUP["loss_tangent"], "lower", (0, 0.2), spread=0.02)
    ] = 0.0
    metal: Annotated[str, choice(*RESISTIVITY, aliases=METAL_ALIASES)] = Stackup.metal
    thickness_um: Annotated[float, number(*THICKNESS_UM)] = Stackup.thickness_um
    roughness_um: Annotated[Value, Varying(*STACKUP["roughness_um"], "lower", (0, 8), spread=4)] = (
        0.0
    )
    etch_um: Annotated[Value, Varying(*STACKUP["etch_um"], "nearer 0", spread=64)] = 0.0
    permittivity_ppm_per_c: _Drift = 0.0
    expansion_ppm_per_c: _Drift = 0.0
    height_ppm_per_c: _Drift = 0.0
    medium: Annotated[str, choice(*MEDIA)] = "microstrip"
    junctions: StrictBool = True
    foil: Annotated[str | None, choice(*FOIL_ROUGHNESS_UM, aliases=FOIL_ALIASES)] = None
    solved_for: dict[str, float | str] | None = None
    core_mm: Annotated[Value | None, Varying(*STACKUP["core_mm"], needs_nominal=True)] = None
    registration_um: Annotated[
        Value, Varying(*STACKUP["registration_um"], "nearer 0", (0, 256), spread=256)
    ] = 0.0

    @model_validator(mode="after")
    def _has_its_layers(self) -> Self:
        if self.core_mm is not None and self.medium != "stripline":
            raise ValueError(
                "gives core_mm, which lies between the two layers of a stripline. Set medium = "
                '"stripline", or give the thickness of a microstrip\'s substrate as height_mm'
            )
        return self

    @property
    def nominal_board(self) -> dict[str, float | str]:
        """Return the nominal values that a printed part's file depends on."""
        numbers = ["permittivity", "height_mm", "loss_tangent", "thickness_um", "roughness_um"]
        numbers += ["core_mm"] if self.core_mm else []
        words = {"metal": self.metal, "medium": self.medium}
        return {key: nominal(getattr(self, key)) for key in numbers} | words

    @model_validator(mode="after")
    def _is_as_solved(self) -> Self:
        board = self.nominal_board
        for key, solved in (self.solved_for or {}).items():
            if key not in board:
                raise ValueError(f"has {key} in solved_for, which takes only {', '.join(board)}")
            if board[key] != solved:
                raise ValueError(
                    f"has {key} = {board[key]}, but by solved_for the parts' files were solved for "
                    f"{solved}, and a new nominal value does not change them. Refine the original "
                    "design on the new stack-up. To see these parts on a board that differs, "
                    "keep the nominal value and give the difference as its offset"
                )
        return self

    @property
    def filled_in(self) -> set[str]:
        """Return the keys whose nominal values come from the laminate or the foil."""
        known = laminate_values(self.laminate, DEFAULT_CENTER_GHZ) if self.laminate else {}
        return {
            key
            for key in (*known, *(["roughness_um"] if self.foil else []))
            if key not in self.model_fields_set
            or "nominal" not in getattr(getattr(self, key), "model_fields_set", ["nominal"])
        }

    @model_validator(mode="wrap")
    @classmethod
    def _filled(cls, value: Any, validate: Any, info: ValidationInfo) -> Any:
        """Fill in a laminate's and a foil's values as if left out, so that others replace them."""
        if not isinstance(value, dict):
            return validate(value)
        usual: dict[str, float] = {}
        try:
            if value.get(what := "laminate") is not None:
                center_ghz = (info.data or {}).get("center_ghz", DEFAULT_CENTER_GHZ)
                usual = laminate_values(checked_laminate(value[what]), center_ghz)
            if value.get(what := "foil") is not None:
                foil = checked_choice(value[what], FOIL_ROUGHNESS_UM, FOIL_ALIASES)
                usual["roughness_um"] = FOIL_ROUGHNESS_UM[foil]
        except ValueError as error:
            raise ValueError(f"names a {what} that {error}") from None
        given = {key: item for key, item in value.items() if item is not None}
        spreads = [k for k in usual if isinstance(given.get(k), dict) and "nominal" not in given[k]]
        stackup = validate(usual | given | {k: given[k] | {"nominal": usual[k]} for k in spreads})
        stackup.model_fields_set.difference_update(usual.keys() - given.keys())
        for key in spreads:
            getattr(stackup, key).model_fields_set.discard("nominal")
        return stackup
