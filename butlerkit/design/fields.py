"""Checks for single values in a design. Each message is a sentence that follows the key."""

import difflib
import math
import numbers
import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import (
    BaseModel,
    ConfigDict,
    PlainValidator,
    ValidationInfo,
    field_serializer,
    model_validator,
)

DEFAULT_CENTER_GHZ = 60.0
MAX_DEPTH = 16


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
        return value


def changed_keys(section: Section) -> list[str]:
    """The keys that differ from their defaults. Writing a default out changes nothing."""
    fields = type(section).model_fields
    return [name for name, value in section if value != fields[name].default]


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Name the nearest choice, or all of them when none is near."""
    choices = list(choices)
    near = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.6)
    near = near or [choice for choice in choices if word and choice.startswith(word.lower())]
    return f"Did you mean {near[0]}?" if near else f"Choose from {', '.join(choices)}."


def checked_number(value: Any, low: float, high: float, *, infinite: bool = False) -> float:
    # Strict JSON has no infinity, so a resolved design spells it as text.
    if isinstance(value, str) and value.lower().lstrip("+-") in ("inf", "infinity"):
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value:
        raise ValueError(
            f"is {value!r:.60}, but must be a plain number. Write it without quotes or a unit, "
            "and with a decimal point"
        )
    try:
        result = float(value)
    except OverflowError:
        raise ValueError("has too many digits. Check it") from None
    if not low <= result <= high:
        rule = f"at least {low:g}" if result < low else f"at most {high:g}"
        raise ValueError(f"is {result:g}, but must be {rule}")
    if math.isinf(result) and not infinite:
        raise ValueError(f"is {result:g}, but must be finite")
    return result


def number(low: float = -math.inf, high: float = math.inf) -> PlainValidator:
    return PlainValidator(lambda value: checked_number(value, low, high))


def checked_whole(value: Any, low: int, high: int) -> int:
    result = checked_number(value, low, high)
    if not result.is_integer():
        raise ValueError(f"is {result:g}, but must be a whole number")
    return int(result)


def whole(low: int, high: int) -> PlainValidator:
    return PlainValidator(lambda value: checked_whole(value, low, high))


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


def choice(*names: str, aliases: dict[str, str] | None = None) -> PlainValidator:
    """One of `names`, in any case and with or without hyphens."""
    known = {name.replace("-", ""): name for name in names} | (aliases or {})

    def check(value: Any) -> str:
        word = f"{value:g}" if isinstance(value, float) else str(value)
        found = known.get(word.lower().replace("-", "").strip())
        if found is None:
            raise ValueError(f"is {word!r:.60}, which is not known. {suggestion(word, names)}")
        return found

    return PlainValidator(check)


def is_network(value: Any) -> bool:
    skrf = sys.modules.get("skrf")
    return skrf is not None and isinstance(value, skrf.Network)


def checked_path(value: Any, info: ValidationInfo) -> Path:
    """An absolute path. A relative one starts at the design file's folder."""
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise ValueError(f"is {value!r:.60}, but must be a path in quotes")
    folder = (info.context or {}).get("folder") or Path.cwd()
    text = os.path.expanduser(value)
    if not os.path.exists(Path(folder, text)):
        text = text.replace("\\", "/")
    return Path(os.path.abspath(Path(folder, text)))


def checked_source(value: Any, info: ValidationInfo) -> Any:
    """A path, or a `skrf.Network` in its place."""
    return value if is_network(value) else checked_path(value, info)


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
