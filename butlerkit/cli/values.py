"""Flag values: lists, ranges and KEY=VALUE."""

import re
from decimal import Decimal
from typing import Any

import click

from butlerkit._errors import InputError
from butlerkit._printable import printable

_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?")
_MAX_STEPS = 10_000


def value_list(text: str, flag: str) -> list[Any]:
    """`1,4,8`, or `0:30:5` from 0 to 30 in steps of 5, or a mix of both."""
    from butlerkit.design import parse_value

    values = []
    for item in _split(text):
        if found := _RANGE.fullmatch(item):
            values += _steps(*(Decimal(part or 1) for part in found.groups()), flag=flag)
        elif item.strip():
            values.append(parse_value(item))
        else:
            raise InputError(f"{flag} {text!r} has an empty value. Write 1,4,8 or 0:30:5.")
    return values


def numbers(text: str, flag: str) -> list[Any]:
    values = value_list(text, flag)
    if not all(isinstance(value, int | float) for value in values):
        raise InputError(f"{flag} {text!r} is not a list of numbers. Write 1,4,8 or 0:30:5.")
    return values


def assignments(items: tuple[str, ...], flag: str) -> dict[str, str]:
    """Of two values for one key the later wins, with a warning."""
    result: dict[str, str] = {}
    for item in items:
        key, equals, value = item.partition("=")
        if not equals or not key.strip():
            examples = {"--port-map": "P1P5.s2p=1,5", "--idle-loads": "3=load.s1p"}
            example = examples.get(flag, "hybrid.loss_db=0.3")
            raise InputError(f"{flag} {item!r} must be KEY=VALUE, such as {example}.")
        if result.get(key.strip(), value) != value:
            warn_of_repeat(f"{flag} gives {key.strip()}")
        result[key.strip()] = value
    return result


def warn_of_repeat(what: str) -> None:
    click.echo(printable(f"Warning: {what} twice. The last one counts."), err=True)


def _steps(start: Decimal, stop: Decimal, step: Decimal, *, flag: str) -> list[float]:
    if step == 0 or not 0 <= (stop - start) / step <= _MAX_STEPS:
        raise InputError(
            f"{flag} cannot go from {start} to {stop} in steps of {step}. Write START:STOP:STEP, "
            "such as 0:30:5."
        )
    values = [start + index * step for index in range(int((stop - start) / step) + 1)]
    is_whole = all(value == int(value) and abs(value) < 2**53 for value in values)
    return [int(value) if is_whole else float(value) for value in values]


def _split(text: str) -> list[str]:
    """At the commas outside brackets and quotes."""
    items, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'" and not items[-1].strip():
            quote = character
        else:
            depth += (character in "[{") - (character in "]}")
        if character == "," and not depth and not quote:
            items.append("")
        else:
            items[-1] += character
    return items
