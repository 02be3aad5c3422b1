"""A study's inputs: files loaded once, and the record of what went into a result."""

import hashlib
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import numpy as np

from butlerkit import link
from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError, InputWarning
from butlerkit._version import __version__
from butlerkit.circuit.assumptions import assumptions, warnings
from butlerkit.circuit.hardware import Hardware
from butlerkit.circuit.netlist import Netlist
from butlerkit.circuit.stock import Stock, load_stock
from butlerkit.design import Design, Distribution, as_json, value_at
from butlerkit.design.distributions import SPREADS
from butlerkit.design.doubts import doubts, empty_design
from butlerkit.design.fields import is_network
from butlerkit.design.parts import FromFile
from butlerkit.design.schema import is_empty, plain, validated
from butlerkit.measured import Measurement, load_measurement

RESULT_FORMAT = 1
_MAX_CHANNEL_BYTES = 1_700_000_000
_READ_WITH_FILE = (*FromFile.model_fields, "ports", "beam_ports", "antenna_ports", "kind")
_SIDE_EFFECTS = {
    r"front_end\..*": (
        "The SNR is that of the same receiver with a lossless slicer, so {key} changes only how "
        "much the slicer's loss counts. Its effect on the receiver's own noise figure comes on "
        "top, as a change of SNR."
    ),
    r"stackup\.(permittivity|height_mm)(\.nominal)?": (
        "The lines are sized anew for each value of {key}. To see how far the laminate of one "
        "layout may be off, vary {plain}.tolerance."
    ),
    "center_ghz": (
        "The matrix and the array are designed anew for each center_ghz. To run one design off "
        "its centre, vary link.frequency_ghz in trade, or widen band_ghz."
    ),
    r".*\.loss_db\.(sigma|tolerance)(_percent)?": (
        "No loss is drawn below 0 dB, so a wide {key} also raises the mean loss."
    ),
}


@dataclass(frozen=True)
class Record:
    """A finished study. `data` is strict JSON; `arrays` holds what is too long for that."""

    data: dict[str, Any]
    arrays: dict[str, Real] = field(default_factory=dict)


class Inputs:
    """Loads a study's files, and collects its warnings, assumptions and file hashes."""

    def __init__(self, study: str, design: Design | None, seed: int | None) -> None:
        self.study, self.design, self.seed = study, design, seed
        self.options: dict[str, Any] = {}
        self._warnings: dict[str, None] = {}
        self._assumptions: dict[str, None] = {}
        self._hashes: dict[str, str] = {}
        self._measurements: dict[str, Measurement] = {}
        self._stocks: dict[str, Stock] = {}
        self._channels: dict[tuple[Path, int, int], tuple[link.Drop, ...]] = {}
        self._transforms: dict[Path, Complex] = {}
        if design is not None and design._empty_file:
            self.warn(*doubts(design))

    def warn(self, *sentences: str) -> None:
        self._warnings.update(dict.fromkeys(sentences))

    def assume(self, *sentences: str) -> None:
        self._assumptions.update(dict.fromkeys(sentences))

    def used(self, *sources: Any) -> None:
        """Note the hash of each file or network."""
        for source in sources:
            if is_network(source):
                content = b"".join(np.asarray(a).tobytes() for a in (source.f, source.s, source.z0))
                digest = hashlib.sha256(content).hexdigest()
                self._hashes[f"{as_json(source)} {digest[:8]}"] = digest
            elif str(source) not in self._hashes:
                with open(source, "rb") as file:
                    self._hashes[str(source)] = hashlib.file_digest(file, "sha256").hexdigest()

    def stock(self, design: Design, needed_hz: dict[str, list[float]]) -> Stock:
        sections = [section for _, section in design if isinstance(section, FromFile)]
        reading = [[getattr(s, name, None) for name in _READ_WITH_FILE] for s in sections]
        key = _key(design.center_ghz, design.reference_ohm, needed_hz, reading)
        if key not in self._stocks:
            self._stocks[key] = load_stock(design, needed_hz, self.measurement)
            self.warn(*self._stocks[key].notes)
        return self._stocks[key]

    def measurement(self, source: Any, **options: Any) -> Measurement:
        if isinstance(source, Path) and "<network " in str(source):
            raise InputError(
                "This was a skrf.Network, which a saved design or result does not hold. Write it "
                "to a Touchstone file, and give that file's path."
            )
        key = _key(source, options)
        if key not in self._measurements:
            self._measurements[key] = load_measurement(source, **options)
            self.used(*([source] if is_network(source) else self._measurements[key].files))
        return self._measurements[key]

    def hardware(self, design: Design, frequency_hz: Real, what: str) -> Hardware:
        """The design's hardware at the frequencies that the design key `what` asks for."""
        edges = [float(frequency_hz.min()), float(frequency_hz.max())]
        stock = self.stock(design, {what: edges})
        self.warn(*doubts(design))
        if list(_networks(plain(design))):
            # Workers get the few frequencies that they need, not the user's whole networks.
            design = validated(as_json(plain(design, given_only=True)))
        return Hardware(design, stock, frequency_hz)

    def describe(self, hardware: Hardware, netlists: list[Netlist]) -> None:
        if is_empty(hardware.design) and not hardware.design._empty_file:
            self.warn(empty_design())
        self.warn(*warnings(hardware, netlists))
        self.assume(*assumptions(hardware, netlists))

    def channels(self, path: Path, antennas: int, users: int) -> tuple[link.Drop, ...]:
        key = (path, antennas, users)
        if key not in self._channels:
            with catch_warnings(record=True, action="always", category=InputWarning) as caught:
                self._channels[key] = link.load_channels(path, antennas=antennas, users=users)
            self.warn(*(str(warning.message) for warning in caught or ()))
            self.used(path)
            loaded = [drops[0].users.nbytes * len(drops) for drops in self._channels.values()]
            if sum(loaded) > _MAX_CHANNEL_BYTES:
                raise InputError(
                    f"With {path.name}, the study's channel files pass the limit of "
                    f"{_MAX_CHANNEL_BYTES // 10**6:,} MB in all. Run them in several studies."
                )
        return self._channels[key]

    def transform(self, path: Path) -> Complex:
        if path not in self._transforms:
            self._transforms[path], notes = link.load_transform(path)
            self.warn(*notes)
            self.used(path)
        return self._transforms[path]

    def note_varied(self, keys: Iterable[str]) -> None:
        """Warn where varying a key does more, or less, than it seems to."""
        keys = list(keys)
        for key in keys:
            has_own_spread = any(f"{key}.{name}" in keys for name in SPREADS)
            given = self.design and value_at(self.design, key)
            if isinstance(given, Distribution) and not has_own_spread:
                self.warn(
                    f"Each value of {key} replaces its whole distribution. To keep the spread, "
                    f"vary {key}.nominal."
                )
            for pattern, sentence in _SIDE_EFFECTS.items():
                if re.fullmatch(pattern, key):
                    self.warn(sentence.format(key=key, plain=key.removesuffix(".nominal")))

    def header(self) -> dict[str, Any]:
        """All that decides the result."""
        return {
            "format": RESULT_FORMAT,
            "study": self.study,
            "version": __version__,
            "seed": self.seed,
            "options": strict(self.options),
            "design": as_json(self.design),
            "inputs": [{"file": name, "sha256": digest} for name, digest in self._hashes.items()],
        }

    def record(self, results: Mapping[str, Any], arrays: dict[str, Real] | None = None) -> Record:
        notes = {"warnings": [*self._warnings], "assumptions": [*self._assumptions]}
        return Record(strict({**self.header(), **results, **notes}), arrays or {})


def strict(value: Any) -> Any:
    """Plain JSON types. NaN becomes null, and an infinity becomes text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and math.isnan(value) else as_json(value)


def _key(*values: Any) -> str:
    return json.dumps(values, default=lambda value: id(value) if is_network(value) else str(value))


def _networks(value: Any) -> Iterator[Any]:
    if is_network(value):
        yield value
    elif isinstance(value, dict | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _networks(item)
