"""Run a study for the terminal: the result on standard output, all else on standard error."""

import codecs
import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import click

from butlerkit._errors import InputError
from butlerkit._options import STUDIES
from butlerkit._printable import printable
from butlerkit.cli import values

_QUIET_S = 10.0
_SPELLINGS = {
    "≥": ">=", "≤": "<=", "±": "+/-", "°": " deg", "─": "-", "–": "-", "−": "-", "×": "x",
    "…": "...", "Ω": "ohm", "µ": "u", "→": "->", "·": "*", "²": "^2", "λ": "lambda",
}  # fmt: skip


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """For a console or file whose code page lacks a sign, where "?" would lose its meaning."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    spelt = (_SPELLINGS.get(c) or c.encode("ascii", "backslashreplace").decode() for c in lacking)
    return "".join(spelt), error.end


SPELL_OUT = "butlerkit.spell_out"
codecs.register_error(SPELL_OUT, _spelt_out)


def run(study: str, /, **flags: Any) -> None:
    """Call the function `study` with the flags that were given."""
    import butlerkit
    from butlerkit.execution.workers import cluster

    as_json, spreads_out = flags.pop("json"), "workers" in flags
    scheduler = flags.pop("scheduler", None)
    if flags.get("export") and flags["out"] is None:
        raise InputError("--export writes files. Add --out DIR.")
    if settings := values.assignments(flags.pop("set", ()), "--set"):
        from butlerkit.design import load_design, parse_value

        start = STUDIES[study].no_design if flags["design"] is None else flags["design"]
        flags["design"] = load_design(start, {k: parse_value(v) for k, v in settings.items()})
    arguments = {name: value for name, value in flags.items() if value is not None}
    with cluster(scheduler) as client, _progress() as progress:
        if spreads_out:
            arguments |= {"client": client, "progress": progress}
        result = getattr(butlerkit, study)(**arguments)
    for warning in result.warnings:
        complain(f"Warning: {warning}")
    click.echo(result.to_json() if as_json else str(result))
    if "out" in arguments:
        complain(f"Saved, with the report in {result.report}")


def complain(message: str) -> None:
    click.echo(printable(message), err=True)


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal; in a log, a line now and then."""
    if not sys.stderr.isatty():
        logged_at: dict[str, float] = {}

        def log(label: str, done: int, total: int) -> None:
            if label not in logged_at or time.monotonic() - logged_at[label] > _QUIET_S:
                logged_at[label] = time.monotonic()
                complain(f"{label}: {done / total:.0%}" if done else f"{label}...")

        yield log
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Loading", total=None)

        def show(label: str, done: int, total: int) -> None:
            (bar.update if done else bar.reset)(
                task, description=label, completed=done, total=total
            )

        yield show
