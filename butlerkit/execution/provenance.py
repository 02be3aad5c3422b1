"""All that decides a result. It heads the result's JSON, and names its checkpoints."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit._networks import json_scalar
from butlerkit._version import __version__

RESULT_FORMAT = 1


@dataclass(frozen=True)
class Record:
    """A finished study. `data` is strict JSON; `arrays` holds what is too long for that."""

    data: dict[str, Any]
    arrays: dict[str, Real] = field(default_factory=dict)


@dataclass
class Provenance:
    study: str
    hashes: Mapping[str, str]  # by input file
    seed: int | None = None
    design: Any = None  # as nested dictionaries, with every default filled in
    design_given: Any = None
    options: dict[str, Any] = field(default_factory=dict)

    def header(self) -> dict[str, Any]:
        return {
            "format": RESULT_FORMAT,
            "study": self.study,
            "version": __version__,
            "seed": self.seed,
            "options": strict(self.options),
            "design": strict(self.design),
            "design_given": strict(self.design_given),
            "inputs": [{"file": name, "sha256": digest} for name, digest in self.hashes.items()],
        }


def strict(value: Any) -> Any:
    """Return `value` in plain JSON types. NaN becomes null, and an infinity becomes text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and math.isnan(value) else json_scalar(value)
