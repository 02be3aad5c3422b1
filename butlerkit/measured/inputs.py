"""Read each of a study's measurements once, and keep the SHA-256 of all its inputs."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from butlerkit._errors import InputError
from butlerkit._networks import is_network, network_label
from butlerkit.io.formats import only
from butlerkit.measured.load import load_units
from butlerkit.measured.measurement import Measurement


def cache_key(*values: Any) -> str:
    return json.dumps(values, default=lambda value: id(value) if is_network(value) else str(value))


class InputFiles:
    def __init__(self) -> None:
        self.hashes: dict[str, str] = {}
        self._measurements: dict[str, tuple[Measurement, ...]] = {}

    def measurement(self, source: Any, **options: Any) -> Measurement:
        return only(self.units(source, **options))

    def units(self, source: Any, **options: Any) -> tuple[Measurement, ...]:
        """A measurement for each state that the source holds."""
        if isinstance(source, Path) and "<network " in str(source):
            raise InputError(
                "This was a skrf.Network, which a saved design or result does not hold. Write it "
                "to a Touchstone file, and give that file's path."
            )
        key = cache_key(source, options)
        if key not in self._measurements:
            self._measurements[key] = load_units(source, **options)
            loads = options.get("idle_loads")
            given = [source, *(loads.values() if isinstance(loads, Mapping) else [loads])]
            self.hash(*filter(is_network, given), *self._measurements[key][0].files)
        return self._measurements[key]

    def hash(self, *sources: Any) -> None:
        for source in sources:
            if is_network(source):
                content = b"".join(np.asarray(a).tobytes() for a in (source.f, source.s, source.z0))
                digest = hashlib.sha256(content).hexdigest()
                self.hashes[f"{network_label(source)} {digest[:8]}"] = digest
            elif str(source) not in self.hashes:
                with open(source, "rb") as file:
                    self.hashes[str(source)] = hashlib.file_digest(file, "sha256").hexdigest()
