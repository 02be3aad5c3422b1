"""A design's single values: their ranges, their checks, and their spread in production."""

import glob
import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum, auto
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    PlainValidator,
    PrivateAttr,
    ValidationInfo,
    field_serializer,
    model_validator,
)

from butlerkit._arrays import Real
from butlerkit._checks import checked_choice, checked_number, checked_whole, suggestion
from butlerkit._networks import is_network

DEFAULT_CENTER_GHZ = 60.0
MAX_DEPTH = 16
MAX_LOT = 10_000
SPREADS = ("sigma", "sigma_percent", "tolerance", "tolerance_percent")

Scope = Literal["part", "matrix", "array"]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, defer_build=True, ser_json_inf_nan="strings"
    )

    @model_validator(mode="before")
    @classmethod
    def _none_is_left_out(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        return {k: v for k, v in value.items() if v is not None or k not in cls.model_fields}

    @field_serializer("*")
    def _by_its_own_type(self, value: Any) -> Any:
        for each in value.values() if isinstance(value, dict) else [value]:
            if isinstance(each, Section):
                each.model_rebuild()  # a deferred section has no serializer until then
        return value


def changed_keys(section: Section) -> list[str]:
    """Return the keys that differ from their defaults, whether or not those are written out."""
    fields = type(section).model_fields
    return [name for name, value in section if value != fields[name].default]


@dataclass(frozen=True)
class Key:
    """A key describes one number of the design, and as an annotation also checks its value.

    `search` is the range that a budget usually covers, and `spread` the widest spread that it
    tries. `check` stands in for the plain check of the range.
    """

    low: float = -math.inf
    high: float = math.inf
    better: Literal["lower", "higher", "nearer 0"] | None = None
    search: tuple[float, float] | None = None
    _: KW_ONLY
    is_whole: bool = False
    spread: float | None = None
    check: Callable[[Any], Any] | None = None

    def checked(self, value: Any) -> Any:
        if self.check:
            return self.check(value)
        if self.is_whole:
            return checked_whole(value, int(self.low), int(self.high))
        return checked_number(value, self.low, self.high)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return PlainValidator(self.checked).__get_pydantic_core_schema__(source, handler)


class KeyRole(Enum):
    """This marks a key's role. An unmarked key has its section's role, or else is hardware."""

    HARDWARE = auto()
    CONDITION = auto()  # the scene or the yardstick, of which no value can be best


number = Key
whole = partial(Key, is_whole=True)


def checked_list(value: Any, low: float, high: float) -> tuple[float, ...]:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, list | tuple) or not value:
        raise ValueError(f"is {value!r:.60}, but must be a list of numbers in square brackets")
    return tuple(checked_number(item, low, high) for item in value)


def interval(low: float, high: float) -> PlainValidator:
    def check(value: Any) -> tuple[float, ...]:
        edges = checked_list(value, low, high)
        if len(edges) != 2 or edges[0] > edges[1]:
            raise ValueError(f"is {list(edges)}, but must be [lowest, highest]")
        return edges

    return PlainValidator(check)


def port_list(value: Any) -> tuple[int, ...]:
    ports = tuple(checked_whole(port, 1, 10_000) for port in checked_list(value, 1, 10_000))
    if len(set(ports)) < len(ports):
        raise ValueError(f"is {list(ports)}, which names a port twice. Name each once")
    return ports


def choice(*names: str, aliases: Mapping[str, str] = {}) -> PlainValidator:
    return PlainValidator(lambda value: checked_choice(value, names, aliases))


def checked_path(value: Any, info: ValidationInfo | None) -> Path:
    """Return an absolute path. A relative one starts at the design file's folder."""
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise ValueError(f"is {value!r:.60}, but must be a path in quotes")
    folder = ((info and info.context) or {}).get("folder") or Path.cwd()
    text = os.path.expanduser(value)
    if not os.path.exists(Path(folder, text)):
        text = text.replace("\\", "/")
    return Path(os.path.abspath(Path(folder, text)))


def checked_source(value: Any, info: ValidationInfo | None) -> Any:
    """Return a checked path, or the `skrf.Network` that was given in its place."""
    return value if is_network(value) else checked_path(value, info)


def matching(value: Any, info: ValidationInfo | None) -> tuple[Path, ...]:
    """Return the paths that match a pattern with * or ?, in natural order; else nothing."""
    if not isinstance(value, str | os.PathLike) or not re.search(r"[*?]", str(value)):
        return ()
    path = checked_path(value, info)
    if os.path.exists(path) or str(value).startswith("<network "):
        return ()
    # Brackets are common in folders' names, so they stand for themselves.
    matches = list(islice(glob.iglob(str(path).replace("[", "[[]")), MAX_LOT + 1))
    if not matches:
        raise ValueError(f"is {str(value)!r:.80}, which matches nothing in {path.parent}. Check it")
    if len(matches) > MAX_LOT:
        raise ValueError(f"is {str(value)!r:.80}, which matches over {MAX_LOT:,} files. Narrow it")

    def natural(text: str) -> tuple[list[Any], str]:
        pieces = re.split(r"([0-9]+)", text.lower())
        return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)], text

    return tuple(map(Path, sorted(matches, key=natural)))


def name_or_path(*names: str) -> PlainValidator:
    def check(value: Any, info: ValidationInfo) -> str | Path:
        if isinstance(value, str) and value.lower() in names:
            return value.lower()
        path = checked_path(value, info)
        if not path.suffix and not os.path.exists(path):
            raise ValueError(
                f"is {value!r:.60}, which is neither a known name nor a file. "
                f"{suggestion(str(value), names)}"
            )
        return path

    return PlainValidator(check)


class DistributionSection(Section):
    """Normal (`sigma`) or uniform (`tolerance`) about `nominal`, cut off at `min` and `max`.

    With `min` and `max` alone, half of the values are uniform on each side of `nominal`. A board is
    drawn for `nominal`, and `offset` moves all that is built.
    """

    nominal: Annotated[float, number()] = 0.0
    sigma: Annotated[float | None, number(0, 1e6, "lower")] = None
    sigma_percent: Annotated[float | None, number(0, 1000, "lower", (0, 32))] = None
    tolerance: Annotated[float | None, number(0, 1e6, "lower")] = None
    tolerance_percent: Annotated[float | None, number(0, 1000, "lower", (0, 32))] = None
    truncate_sigmas: Annotated[float | None, number(0.01, 100)] = None
    min: Annotated[float | None, number()] = None
    max: Annotated[float | None, number()] = None
    per: Scope | None = None
    offset: Annotated[float | None, number()] = None
    _physical: tuple[float, float] = PrivateAttr((-math.inf, math.inf))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [name for name in SPREADS if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(
                f"gives both {given[0]} and {given[1]}. Keep one; to cut a normal spread off, "
                "use truncate_sigmas, or min and max"
            )
        if given and given[0].endswith("percent") and "nominal" not in self.model_fields_set:
            raise ValueError(f"gives {given[0]} but no nominal. Add the nominal value")
        if self.truncate_sigmas is not None and not self.is_normal:
            raise ValueError("gives truncate_sigmas but no sigma. Add sigma, or remove it")
        low, high = self._cutoffs()
        if not low <= self.nominal <= high:
            raise ValueError(f"has its nominal {self.nominal:g} outside min and max. Widen them")
        return self

    @property
    def as_built(self) -> float:
        return self.nominal + (self.offset or 0.0)

    @property
    def is_normal(self) -> bool:
        return self.sigma is not None or self.sigma_percent is not None

    @property
    def is_range(self) -> bool:
        """Tell whether the distribution is a datasheet's minimum, typical and maximum."""
        no_spread = all(getattr(self, name) is None for name in SPREADS)
        return no_spread and self.min is not None and self.max is not None

    @property
    def spread(self) -> float:
        """Return the sigma or the half-width, in the number's own unit."""
        if self.is_range:
            return (self._cutoffs()[1] - self._cutoffs()[0]) / 2
        percent = self.sigma_percent or self.tolerance_percent or 0.0
        return self.sigma or self.tolerance or abs(self.nominal) * percent / 100

    def _cutoffs(self) -> tuple[float, float]:
        return (
            -math.inf if self.min is None else self.min,
            math.inf if self.max is None else self.max,
        )

    def quantile(self, probability: Real) -> Real:
        """Map uniform draws to values, so that a changed spread moves the same parts.

        The distribution is truncated, not clipped, at the physical range: no values pile up at
        0 dB loss.
        """
        offset = self.offset or 0.0
        low, high = self._physical
        return offset + self._about_nominal(probability, (low - offset, high - offset))

    def _about_nominal(self, probability: Real, physical: tuple[float, float]) -> Real:
        if self.spread == 0:
            return np.full_like(probability, self.nominal)
        if self.is_range:
            low, high = np.clip(self._cutoffs(), *physical)
            return np.asarray(np.interp(probability, [0, 0.5, 1], [low, self.nominal, high]))
        reach = self.spread * ((self.truncate_sigmas or math.inf) if self.is_normal else 1.0)
        low = max(self._cutoffs()[0], physical[0], self.nominal - reach)
        high = min(self._cutoffs()[1], physical[1], self.nominal + reach)
        if not self.is_normal:
            return low + (high - low) * probability
        from scipy.special import ndtr, ndtri

        with np.errstate(over="ignore"):  # a cut-off infinitely many sigmas away is fine
            first, last = ndtr((np.array([low, high]) - self.nominal) / self.spread)
        inside = np.clip(first + (last - first) * probability, 1e-16, 1 - 1e-16)
        values: Real = np.clip(self.nominal + self.spread * ndtri(inside), low, high)
        return values


Value = float | DistributionSection


def nominal(value: Value) -> float:
    return value.nominal if isinstance(value, DistributionSection) else value


def as_built(value: Value) -> float:
    return value.as_built if isinstance(value, DistributionSection) else value


def about(value: DistributionSection, nominal: float) -> DistributionSection:
    """Return a copy of a distribution with another nominal value."""
    return value.model_copy(update={"nominal": nominal})


@dataclass(frozen=True)
class Varying(Key):
    """A number within its physical range, or a distribution that is kept within it."""

    needs_nominal: bool = field(default=False, kw_only=True)

    def checked(self, value: Any) -> Value:
        low, high = self.low, self.high
        if isinstance(value, DistributionSection):
            value = value.model_dump(exclude_unset=True)
        if not isinstance(value, dict):
            return checked_number(value, low, high, infinite=high == math.inf)
        distribution = DistributionSection.model_validate(value)
        if self.needs_nominal and "nominal" not in value:
            raise ValueError("has a spread but no nominal. Add the nominal value")
        checked_number(distribution.nominal, low, high)
        if not low <= distribution.as_built <= high:
            raise ValueError(
                f"is {distribution.as_built:g} with its offset, but must be from {low:g} to "
                f"{high:g}. The offset is added to the nominal value"
            )
        distribution._physical = (low, high)
        return distribution
