"""A study's options as flags, and their values: lists, ranges and KEY=VALUE."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from decimal import Decimal
from typing import Any

import click

from butlerkit._errors import InputError
from butlerkit._wording import printable
from butlerkit.studies.shared.options import About, Options, ReadOptions, shown_default

_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?")
_MAX_STEPS = 10_000
_JSON = "Print one JSON object instead of tables."
_SET = "Set a design key, such as hybrid.loss_db=0.3. KEY= removes it. Repeatable."
_GROUPS = {
    "Changing the design": ("set", "sweep"),
    "Reading the files": (*ReadOptions.__annotations__, "reference_ohm"),
    "Running": ("seed", "workers", "scheduler"),
    "Output": ("out", "json", "export", "help"),
}
_SWEEP = "Run each value of a design key, such as hybrid.loss_db=0:1:0.25. Repeatable."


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


def _words(text: str, _: str) -> list[str]:
    return [word.strip().lower() for word in text.split(",")]


def _sizes(text: str, flag: str) -> list[Any]:
    """Read numbers and ranges, and leave shapes such as 2x4 as text, for the study to check."""
    items = (
        [item] if re.search(r"\d\s*[xX×]", item) else numbers(item, flag) for item in _split(text)
    )
    return [size for item in items for size in item]


def _size(text: str, _: str) -> int | str:
    with suppress(ValueError):
        return int(text)
    return text


def _value(text: str, _: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text


def _each(parse: Callable[[str, str], Any]) -> Callable[[tuple[str, ...], str], Any]:
    return lambda items, flag: {k: parse(v, flag) for k, v in assignments(items, flag).items()}


def _loads(items: tuple[str, ...], flag: str) -> Any:
    if len(items) == 1 and not items[0].partition("=")[0].isdecimal():
        return items[0]
    return assignments(items, flag)


# By `About.reads`: what parses the text, and click's own arguments.
_READERS: dict[str, tuple[Callable[[Any, str], Any] | None, dict[str, Any]]] = {
    "int": (None, {"type": int}),
    "float": (None, {"type": float}),
    "text": (None, {}),
    "flag": (None, {"is_flag": True}),
    "path": (None, {"metavar": "PATH"}),
    "folder": (None, {"metavar": "DIR"}),
    "value": (_value, {"metavar": "VALUE"}),
    "numbers": (numbers, {"metavar": "LIST"}),
    "size": (_size, {"metavar": "SIZE"}),
    "sizes": (_sizes, {"metavar": "LIST"}),
    "titles": (None, {"metavar": "LIST"}),
    "words": (_words, {"metavar": "LIST"}),
    "port_map": (_each(numbers), {"metavar": "FILE=PORTS", "multiple": True}),
    "keys": (None, {"metavar": "KEY[=LOW:HIGH]", "multiple": True}),
    "loads": (_loads, {"metavar": "[PORT=]PATH", "multiple": True}),
    "sweep": (_each(value_list), {"metavar": "KEY=LIST", "multiple": True, "help": _SWEEP}),
}


class StudyCommand(click.Command):
    """A study's command, with its options in groups and an example in its help."""

    def __init__(self, name: str, kind: type[Options], callback: Callable[..., None]) -> None:
        example = f"\b\nExample:\n  butlerkit {name} {kind.example}"
        super().__init__(name, None, callback, flags(kind), kind.__doc__, example)
        self.titles = {flag: title for title, flags in _GROUPS.items() for flag in flags}
        self.titles |= {
            flag: about.group for flag, about in kind.described().items() if about.group
        }

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Options": []}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                groups.setdefault(
                    self.titles.get(option.opts[-1].lstrip("-").replace("-", "_"), "Options"), []
                ).append(record)
        for title in sorted(
            groups, key=lambda title: [*_GROUPS].index(title) if title in _GROUPS else -1
        ):
            if groups[title]:
                with formatter.section(title):
                    formatter.write_dl(groups[title])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Warn of a flag that is given twice, since its first value is dropped."""
        params = [copy(each) for each in self.params]
        single = [
            p for p in params if isinstance(p, click.Option) and not (p.multiple or p.is_flag)
        ]
        for option in single:
            option.multiple = True
        given, _, _ = click.Command(None, params=params).make_parser(ctx).parse_args([*args])
        for option in single:
            # Scripts override a flag by repeating it.
            if len(set(given.get(str(option.name), ()))) > 1:
                warn_of_repeat(f"{option.opts[0]} is given")
        return super().parse_args(ctx, args)


def flags(kind: type[Options]) -> list[click.Parameter]:
    found = [flag for name, about in kind.described().items() for flag in _flags(kind, name, about)]
    return [*found, click.Option(["--json"], is_flag=True, help=_JSON)]


def _flags(kind: type[Options], name: str, about: About) -> Iterator[click.Parameter]:
    flag, default = f"--{name.rstrip('_').replace('_', '-')}", shown_default(kind, name)
    text = about.text + (f" [default: {default}]" if default else "")
    if about.reads in ("design", "designs"):
        count = -1 if about.reads == "designs" else 1
        yield click.Argument([name], required=not hasattr(kind, name), nargs=count)
        yield click.Option(["--set"], multiple=True, metavar="KEY=VALUE", help=_SET)
    elif about.reads == "source":
        yield click.Argument([name], metavar="PATH" if name == "source" else name.upper())
    elif about.reads == "sources":
        yield click.Argument([name], metavar="UNIT...", nargs=-1, required=True)
    elif about.reads == "scheduler":
        yield click.Option(
            ["--scheduler"], metavar="ADDRESS", help="Run on this Dask scheduler instead."
        )
    elif isinstance(about.reads, tuple):
        yield click.Option([flag], type=click.Choice(about.reads), help=text)
    elif about.reads:
        parse, arguments = _READERS[about.reads]

        def parsed(_context: Any, _option: Any, value: Any) -> Any:
            return None if value in (None, ()) else parse(value, flag) if parse else value

        usual: dict[str, Any] = {"help": text, "required": not hasattr(kind, name)}
        yield click.Option([flag, name], callback=parsed, **usual | arguments)
