"""Checks for single values in a design. Each message is a sentence that follows the key."""

import glob
import math
import os
import re
from collections.abc import Mapping
from itertools import islice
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

from butlerkit._checks import checked_choice, checked_number, checked_whole, suggestion
from butlerkit._networks import is_network

DEFAULT_CENTER_GHZ = 60.0
MAX_DEPTH = 16
MAX_LOT = 10_000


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
    """The keys that differ from their defaults. Writing a default out changes nothing."""
    fields = type(section).model_fields
    return [name for name, value in section if value != fields[name].default]


def number(low: float = -math.inf, high: float = math.inf) -> PlainValidator:
    return PlainValidator(lambda value: checked_number(value, low, high))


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


def choice(*names: str, aliases: Mapping[str, str] = {}) -> PlainValidator:
    return PlainValidator(lambda value: checked_choice(value, names, aliases))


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


def matching(value: Any, info: ValidationInfo) -> tuple[Path, ...]:
    """The paths that a pattern with * or ? stands for, in natural order; none for another value."""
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
