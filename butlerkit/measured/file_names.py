"""Read from a sweep's file name which device ports the analyser was connected to."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from butlerkit.io.limits import MAX_FOLDER_PORTS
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
_INPUT = rf"{_START}(?:in|input|beam|b)[ _-]?({_NUMBER})"
_OUTPUT = rf"(?<![a-z])(?:out|output|ant|antenna|a)[ _-]?({_NUMBER})"
_END = r"[a-z][ _-](\d{2,4})$"


@dataclass(frozen=True)
class NamedPorts:
    ports: tuple[int, ...]  # as written
    style: Literal["ports", "entry", "bare", "sides"]  # P1P5, S51, 1-5 or in1_out1


class Names:
    """The names of one folder, since some ways of naming ports show only in all of them."""

    def __init__(self, names: Sequence[str]) -> None:
        self.separated = _separates_entries(names)
        sides = {name: pair for name in names if (pair := _sides(name))}
        inputs, outputs = ({pair[k] for pair in sides.values()} for k in (0, 1))
        # Where both sides count from 1, the outputs follow the inputs of a square matrix.
        offset = max(inputs | outputs) if inputs & outputs else 0
        self.sides = {name: (a, b and b + offset) for name, (a, b) in sides.items()}
        # Serial numbers also end names, but they reach 10 or 11, or stand beside clearer names.
        ends = [end[1] for name in names if (end := re.search(_END, _stem(name)))]
        self.reads_ends = not sides and all(
            "0" not in end and len(set(end)) == len(end) for end in ends
        )
        self.reads_ends &= not any(self._plainly(name, 2) for name in names)

    def _plainly(self, name: str, count: int) -> NamedPorts | None:
        return ports_from_name(name, count, separated=self.separated)

    def ports(self, name: str, count: int) -> NamedPorts | None:
        if found := self._plainly(name, count):
            return found
        if count == 2 and name in self.sides and max(self.sides[name]) <= MAX_FOLDER_PORTS:
            return NamedPorts(self.sides[name], "sides")
        end = re.search(_END, _stem(name))
        if self.reads_ends and end and len(end[1]) == count:
            return NamedPorts(tuple(map(int, end[1])), "bare")
        return None

    def entry(self, name: str) -> tuple[int, int] | None:
        """The out and in of a name such as S31 or S33, from 1."""
        stem = _stem(name)
        found = (self.separated and re.findall(_SEPARATED_ENTRY, stem)) or re.findall(_ENTRY, stem)
        entries = {(int(out), int(into)) for out, into in found}
        return (
            entries.pop() if len(entries) == 1 and max(max(entries)) <= MAX_FOLDER_PORTS else None
        )


def _separates_entries(names: Iterable[str]) -> bool:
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
            ports
            for ports in choices
            if len(set(ports)) == count and max(ports) <= MAX_FOLDER_PORTS
        }
        if choices:
            return NamedPorts(choices.pop(), style) if len(choices) == 1 else None
    return None


def _sides(name: str) -> tuple[int, int] | None:
    inputs, outputs = (re.findall(pattern, _stem(name)) for pattern in (_INPUT, _OUTPUT))
    return (int(inputs[0]), int(outputs[0])) if len(inputs) == len(outputs) == 1 else None


def _stem(name: str) -> str:
    return re.sub(r"\.[a-z]{2,4}$", "", EXTENSION.split(name.lower())[0])


def _numbers(pattern: str, stem: str) -> list[list[str]]:
    return [re.findall(r"\d+", match[0]) for match in re.finditer(pattern, stem)]
