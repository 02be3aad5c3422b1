"""Read from a sweep's file name which device ports the analyser was connected to."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from butlerkit.io.limits import MAX_PORTS
from butlerkit.io.touchstone.header import EXTENSION

_PORT = r"p(?:orts?)?[ _-]?"
_JOIN = r"(?:[ _,&+-]*(?:to|and)[ _-]*|[ _,&+-]+)"
# Not the start of a longer number, a decimal, a size such as 4x4 or a quantity with a unit.
_NUMBER = r"\d{1,2}(?!\d|\.\d|x\d|[ _]?(?:[kmg]?hz|db|deg|mm))"
_START = r"(?<![a-z0-9])"
_LABELLED = rf"{_PORT}{_NUMBER}(?:{_JOIN}?{_PORT}{_NUMBER})*"
_LISTED = rf"{_START}{_PORT}{_NUMBER}(?:{_JOIN}{_NUMBER}(?![a-z]))*"
_ENTRY = rf"{_START}s(\d)(\d)(?![\d.]|[kmg]?hz)"
_SEPARATED_ENTRY = rf"{_START}s[ _(]?(\d\d?)[ _,-]({_NUMBER})(?![a-z])"
_BARE = rf"(?<![a-z0-9.])\d+(?![a-su-z\d.])(?:{_JOIN}\d+(?![a-su-z\d.]))*"


@dataclass(frozen=True)
class NamedPorts:
    ports: tuple[int, ...]  # as written
    style: Literal["ports", "entry", "bare"]  # P1P5, S51 or 1-5


def separates_entries(names: Iterable[str]) -> bool:
    """Whether S12_3 means ports 12 and 3. Only names such as S1_5 beside it can tell."""
    firsts = (first for name in names for first, _ in re.findall(_SEPARATED_ENTRY, _stem(name)))
    return any(len(first) == 1 or "0" in first for first in firsts)


def ports_from_name(name: str, count: int, *, separated: bool = False) -> NamedPorts | None:
    """The `count` ports in a name, or None unless it gives them in exactly one way."""
    stem = _stem(name)
    runs = rf"{_START}{_PORT}([1-9]{{{count}}})(?![a-z\d.])"
    readings: list[tuple[Literal["ports", "entry", "bare"], list[list[str]]]] = [
        ("ports", _numbers(_START + _LABELLED, stem)),
        ("ports", _numbers(_LABELLED, stem) if count > 1 else []),
        ("ports", _numbers(_LISTED, stem)),
        ("entry", re.findall(_SEPARATED_ENTRY, stem) if separated else []),
        ("entry", re.findall(_ENTRY, stem)),
        ("bare", [list(digits) for digits in re.findall(runs, stem)]),
        ("bare", _numbers(_BARE, stem) if count > 1 else []),
        ("bare", [list(stem)] if re.fullmatch("[1-9]+", stem) else []),
    ]
    for style, found in readings:
        if style == "entry" and count == 1:
            found = [numbers[:1] for numbers in found if numbers[0] == numbers[1]]
        choices = {tuple(map(int, numbers)) for numbers in found if len(numbers) == count}
        choices = {
            ports for ports in choices if len(set(ports)) == count and max(ports) <= MAX_PORTS
        }
        if choices:
            return NamedPorts(choices.pop(), style) if len(choices) == 1 else None
    return None


def _stem(name: str) -> str:
    return str(EXTENSION.split(name.lower())[0].removesuffix(".ts"))


def _numbers(pattern: str, stem: str) -> list[list[str]]:
    return [re.findall(r"\d+", match[0]) for match in re.finditer(pattern, stem)]
