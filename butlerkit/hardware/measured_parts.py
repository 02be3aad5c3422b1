"""The measured parts that a design names, loaded and checked."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from butlerkit._errors import InputError
from butlerkit._wording import listed
from butlerkit.design import Design
from butlerkit.design.sections import PORT_KEYS, FromFile
from butlerkit.io.networks.formats import only, several_states
from butlerkit.io.networks.measurement import Measurement
from butlerkit.measured.assemble.fixtures import remove_fixtures
from butlerkit.measured.assemble.load import cache_key
from butlerkit.measured.identify.parts import as_antennas, as_beamformer, as_hadamard
from butlerkit.measured.lots import damaged
from butlerkit.measured.part import MeasuredPart
from butlerkit.parts.crossovers import Crossover
from butlerkit.parts.fixed import Matrix
from butlerkit.parts.hybrids import Hybrid
from butlerkit.parts.part import Kind
from butlerkit.parts.shifters import PhaseShifter

Reader = Callable[..., tuple[Measurement, ...]]  # as `measured.load_units`
_MOST_NAMED = 5
_ANY_BEAMFORMER = ' For another kind of beamformer, set matrix.topology = "other".'


@dataclass
class MeasuredParts:
    """Units by design section. Several units of a section are samples from its production."""

    units: dict[str, tuple[MeasuredPart, ...]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    reference_ohm: float = 50.0

    @property
    def coverage_hz(self) -> tuple[float, float]:
        """The frequencies that every file covers."""
        grids = [unit.data.frequency_hz for units in self.units.values() for unit in units]
        return (
            float(max((grid[0] for grid in grids), default=0.0)),
            float(min((grid[-1] for grid in grids), default=np.inf)),
        )


def load_measured_parts(
    design: Design, needed_hz: dict[str, list[float]], read: Reader, native_ohm: float | None
) -> MeasuredParts:
    """Load every file. `needed_hz` gives, by design key, frequencies that they must cover."""
    center_hz = design.center_ghz * 1e9
    needed_hz = {"center_ghz": [center_hz], **needed_hz}
    everything = [frequency for frequencies in needed_hz.values() for frequency in frequencies]
    band_hz = (min(everything), max(everything))
    found, read = MeasuredParts(), partial(read, reference_ohm=design.reference_ohm)
    ready: dict[str, list[MeasuredPart]] = {}  # many instances may share one file
    for name, (section, identify) in _identifiers(design).items():
        units, errors = [], []
        for source in section.sources:
            try:
                if (alike := cache_key(source, reading(section), identify)) not in ready:
                    ports = {key: value for key, value in section if key in PORT_KEYS and value}
                    states = _load(source, section, read, is_lot=name != "antennas")
                    for data, (key, frequencies) in product(states, needed_hz.items()):
                        data.at(np.array(frequencies), what=key)
                    ready[alike] = [
                        identify(d, center_hz, band_hz=band_hz, **ports) for d in states
                    ]
                    found.notes += [note for unit in ready[alike] for note in unit.data.warnings]
                units += ready[alike]
            except InputError as error:
                advice = _ANY_BEAMFORMER if "a Butler matrix" in str(error) else ""
                errors.append(InputError(f"{name}.file: {error}{advice}"))
                is_missing = isinstance(source, Path) and not source.exists()
                if is_missing or 2 * len(errors) >= len(section.sources):
                    raise errors[-1 if is_missing else 0] from None
        if units:
            _check_alike(name, section, units)
            found.units[name], notes = _sound(name, units, errors, (*band_hz, center_hz))
            found.notes += notes
    found.reference_ohm = _system_ohm(design, found, native_ohm)
    return found


def _sound(
    key: str, units: list[MeasuredPart], errors: list[InputError], frequency_hz: tuple[float, ...]
) -> tuple[tuple[MeasuredPart, ...], list[str]]:
    """Return a lot without its damaged units, and notes on all that were left out."""
    notes = [f"A unit was left out of the lot. {error}" for error in errors[:_MOST_NAMED]]
    is_damaged = np.zeros(len(units), bool)
    if len({len(unit.ports) for unit in units}) == 1:
        is_damaged = damaged(np.array([unit.data.at(frequency_hz) for unit in units]))
    if names := [unit.data.name for unit, bad in zip(units, is_damaged, strict=True) if bad]:
        notes.append(
            f"{key}.file: {listed(names, _MOST_NAMED)} stood far from the rest of the lot, as a "
            "damaged unit does, and was left out."
        )
    if lost := len(errors) + len(names):
        notes.append(
            f"The results are those of the {len(units) - len(names)} sound units of {key}.file, "
            f"without {lost} more. `butlerkit screen` counts and diagnoses them all."
        )
    return tuple(unit for unit, bad in zip(units, is_damaged, strict=True) if not bad), notes


def _system_ohm(design: Design, found: MeasuredParts, native_ohm: float | None) -> float:
    """Return the one impedance that sizes lines and labels what is exported."""
    if design.reference_ohm != "native":
        return design.reference_ohm
    spans = {
        unit.data.name: unit.data.reference_range_ohm
        for units in found.units.values()
        for unit in units
    }
    if native_ohm:
        spans["the measurement"] = (native_ohm, native_ohm)
    ends = [end for span in spans.values() for end in span] or [50.0]
    if max(ends) <= min(ends) * (1 + 1e-6):
        return ends[0]
    named = "; ".join(
        f"{name}: {low:.4g}{f' to {high:.4g}' if high > low else ''} ohm"
        for name, (low, high) in list(spans.items())[:4]
    )
    if design.stackup:
        raise InputError(
            f'reference_ohm is "native", but the files have no one reference ({named}) for which '
            "to size printed lines. Give reference_ohm as a number."
        )
    found.notes.append(
        f'With reference_ohm = "native", the files ({named}) are joined as if their references '
        "matched. Results are normalised to those references, and exported under a label of 50 ohm."
    )
    return 50.0


def reading(section: FromFile) -> list[Any]:
    """Return all that decides what a section's files are read as."""
    names = (*FromFile.model_fields, *PORT_KEYS, "kind", "type", "topology")
    return [getattr(section, name, None) for name in names]


def _identifiers(design: Design) -> dict[str, tuple[Any, Callable[..., MeasuredPart]]]:
    """Return each section in use and the function that identifies its files, by key.

    A whole matrix leaves only the rotations' phase shifters in use.
    """
    result: dict[str, tuple[Any, Any]] = {}
    kinds: list[Kind] = [Matrix, PhaseShifter, Hybrid, Crossover]
    for kind in kinds[:2] if design.matrix.sources else kinds:
        if section := getattr(design, kind.section):
            result[kind.section] = section, kind.recognise
    if others := {"hadamard": as_hadamard, "other": as_beamformer}.get(design.matrix.topology):
        result["matrix"] = design.matrix, others
    if design.antennas:
        result["antennas"] = design.antennas, as_antennas
    for name, entry in (design.parts or {}).items():
        kind = entry.kind_of_part(name, design.netlist is not None)
        result[f"parts.{name}"] = entry, kind.recognise
    return result


def _load(source: Any, section: FromFile, read: Reader, *, is_lot: bool) -> list[Measurement]:
    """Load a section's files. With `is_lot`, a file's states are units to draw from."""
    units = read(
        source,
        port_count=section.port_count,
        option_line=section.option_line,
        port_map=section.port_map,
        state=section.state,
        columns=None if section.pattern_columns else section.columns,
        idle_loads=section.idle_loads,
    )
    if len(units) > 1 and is_lot:
        note = f"{several_states(units)} They serve as a lot to draw from; to use one, set state."
        return [_deembedded(unit.with_warnings(note), section, read) for unit in units]
    return [_deembedded(only(units), section, read)]


def _deembedded(data: Measurement, section: FromFile, read: Reader) -> Measurement:
    def fixture(source: Any) -> Measurement:
        if len(states := read(source)) > 1:
            raise InputError(f"The fixture {several_states(states)} Export one of them.")
        return states[0]

    if isinstance(section.fixture, dict):
        fixtures = {port: fixture(item) for port, item in section.fixture.items()}
    elif section.fixture is not None:
        fixtures = dict.fromkeys(range(1, data.s.shape[-1] + 1), fixture(section.fixture))
    elif section.extension_delay_ps or section.extension_loss_db:
        fixtures = None
    else:
        return data
    return remove_fixtures(
        data,
        delay_ps=section.extension_delay_ps,
        loss_db=section.extension_loss_db,
        fixtures=fixtures,
    )


def _check_alike(key: str, section: Any, units: list[MeasuredPart]) -> None:
    first, wanted = units[0], getattr(section, "kind", None)
    for unit in units:
        if unit.kind in Hybrid.variants and wanted not in (None, unit.kind):
            raise InputError(
                f'{key}.kind is "{wanted}", but {unit.data.name} holds a "{unit.kind}" hybrid. '
                f"Remove {key}.kind, or correct it."
            )
        if unit.kind != first.kind:
            raise InputError(
                f"{key}.file mixes kinds: {first.data.name} is {first.kind} and "
                f"{unit.data.name} is {unit.kind}. List units of one design."
            )
        if key != "matrix" and len(unit.ports) != len(first.ports):
            raise InputError(
                f"{key}.file mixes a {len(first.ports)}-port with a {len(unit.ports)}-port. List "
                "units of one design."
            )
