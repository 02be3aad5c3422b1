"""A study's options as flags. A flag that is left out takes the option's default."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from typing import Any

import click

from butlerkit._errors import InputError
from butlerkit._options import About, Options, shown_default
from butlerkit.cli import values

_JSON = "Print one JSON object instead of tables."
_SET = "Set a design key, such as hybrid.loss_db=0.3. KEY= removes it. Repeatable."
_SWEEP = "Run each value of a design key, such as hybrid.loss_db=0:1:0.25. Repeatable."


def _words(text: str, _: str) -> list[str]:
    return [word.strip().lower() for word in text.split(",")]


def _value(text: str, _: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text


def _each(parse: Callable[[str, str], Any]) -> Callable[[tuple[str, ...], str], Any]:
    return lambda items, flag: {
        k: parse(v, flag) for k, v in values.assignments(items, flag).items()
    }


def _loads(items: tuple[str, ...], flag: str) -> Any:
    if len(items) == 1 and not items[0].partition("=")[0].isdecimal():
        return items[0]
    return values.assignments(items, flag)


# By `About.reads`: what parses the text, and click's own arguments.
_READERS: dict[str, tuple[Callable[[Any, str], Any] | None, dict[str, Any]]] = {
    "int": (None, {"type": int}),
    "float": (None, {"type": float}),
    "text": (None, {}),
    "flag": (None, {"is_flag": True}),
    "path": (None, {"metavar": "PATH"}),
    "folder": (None, {"metavar": "DIR"}),
    "value": (_value, {"metavar": "VALUE"}),
    "numbers": (values.numbers, {"metavar": "LIST"}),
    "titles": (None, {"metavar": "LIST"}),
    "words": (_words, {"metavar": "LIST"}),
    "port_map": (_each(values.numbers), {"metavar": "FILE=PORTS", "multiple": True}),
    "loads": (_loads, {"metavar": "[PORT=]PATH", "multiple": True}),
    "sweep": (_each(values.value_list), {"metavar": "KEY=LIST", "multiple": True, "help": _SWEEP}),
}


class StudyCommand(click.Command):
    """A command that never drops the first of two values for a flag without a word."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        params = [copy(each) for each in self.params]
        single = [
            p for p in params if isinstance(p, click.Option) and not (p.multiple or p.is_flag)
        ]
        for option in single:
            option.multiple = True
        given, _, _ = click.Command(None, params=params).make_parser(ctx).parse_args([*args])
        for option in single:
            if len(set(given.get(str(option.name), ()))) < 2:
                continue
            if option.name == "vary":
                raise InputError(
                    "--vary is given twice, but a budget is for one key, with all others as "
                    "designed. Run one budget for each key; two limits do not hold together."
                )
            # Scripts override a flag by repeating it.
            values.warn_of_repeat(f"{option.opts[0]} is given")
        return super().parse_args(ctx, args)


def flags(kind: type[Options]) -> list[click.Parameter]:
    found = [flag for name, about in kind.described().items() for flag in _flags(kind, name, about)]
    return [*found, click.Option(["--json"], is_flag=True, help=_JSON)]


def _flags(kind: type[Options], name: str, about: About) -> Iterator[click.Parameter]:
    flag, default = f"--{name.replace('_', '-')}", shown_default(kind, name)
    text = about.text + (f" [default: {default}]" if default else "")
    if about.reads == "design":
        yield click.Argument([name], required=not hasattr(kind, name))
        yield click.Option(["--set"], multiple=True, metavar="KEY=VALUE", help=_SET)
    elif about.reads == "source":
        yield click.Argument([name], metavar="PATH" if name == "source" else name.upper())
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
        yield click.Option([flag], callback=parsed, **usual | arguments)
