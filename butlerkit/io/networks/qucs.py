"""Qucs data sets: a list of values for each variable, with the first one varying fastest."""

import re
from dataclasses import dataclass, field
from itertools import product
from math import prod

import numpy as np

from butlerkit._wording import quoted
from butlerkit.io.networks.traces import Axis, Collector, Trace
from butlerkit.io.text.cells import as_complex
from butlerkit.io.text.files import Source
from butlerkit.io.text.titles import parse_title

_AGAIN = "The file is cut short or damaged: simulate again."


@dataclass
class _Variable:
    line: int
    over: list[str]  # the independent variables; none if it is one itself
    values: list[complex] = field(default_factory=list)


def is_qucs(name: str, head: str) -> bool:
    return head.lstrip().lower().startswith("<qucs dataset")


def read(text: str, source: Source, option_line: str | None) -> list[Trace]:
    found = Collector(source, option_line)
    variables = _variables(text, found)
    for name, variable in variables.items():
        # Qucs-S calls S[2,1] ac.v(s_2_1).
        title = parse_title(re.sub(r"(?i)(?:\w+\.)?(?:v\()?s_(\d+)_(\d+)\)?", r"S[\1,\2]", name))
        if not (title and title.entry and not title.form and variable.over[:1] == ["frequency"]):
            found.unused |= dict.fromkeys([name] if variable.over else [])
            continue
        frequency, *others = (variables.get(key, _Variable(0, [])).values for key in variable.over)
        if not 0 < len(variable.values) == len(frequency) * prod(map(len, others)):
            raise source.error(variable.line, f"{name} lacks values for its sweep. {_AGAIN}")
        lines = variable.line + 1 + np.arange(len(frequency))
        frequency_hz = found.frequencies(np.real(frequency), 1, lines)
        rows = np.reshape(variable.values, (-1, len(frequency)))
        for row, state in zip(rows, product(*reversed(others)), strict=True):
            values = (f"{value.real:.12g}" for value in reversed(state))
            axis = Axis(frequency_hz, tuple(zip(variable.over[1:], values, strict=True)), "")
            found.add(title, axis, row, lines)
            if found.given:
                found.add_reference(found.given.reference_ohm, axis, lines)
    return found.finished()


def _variables(text: str, found: Collector) -> dict[str, _Variable]:
    variables: dict[str, _Variable] = {}
    current = None
    for number, line in found.lines(text):
        if start := re.fullmatch(r"<(in)?dep (\S+)(.*)>", line := line.strip()):
            over = [] if start[1] else start[3].split()
            current = variables[start[2]] = _Variable(number, over)
        elif line.startswith("<"):
            current = None
        elif line and current:
            found.count(2, number)
            try:
                current.values.append(as_complex(line.lower()))
            except ValueError:
                raise found.source.error(
                    number, f"{quoted(line)} is not a number. {_AGAIN}"
                ) from None
    if current:
        raise found.source.error(current.line, f"this variable has no end. {_AGAIN}")
    return variables
