"""The commands: how they run, what they print, and how they end."""

import atexit
import codecs
import contextlib
import gc
import io
import os
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click

from butlerkit._errors import OUT_OF_MEMORY, RESUMES, InputError, RunError
from butlerkit._version import __version__
from butlerkit._wording import printable
from butlerkit.cli.flags import StudyCommand, assignments
from butlerkit.studies import STUDIES, study_class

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
    as_json, options = flags.pop("json"), study_class(study, "options")
    scheduler = flags.pop("scheduler", None)
    if flags.get("export") and flags["out"] is None:
        raise InputError("--export writes files. Add --out DIR.")
    settings = assignments(flags.pop("set", ()), "--set")
    if "design" in flags:
        flags["design"] = _designs(flags["design"], options.no_design, settings)
    # These take a while to load, which a mistake in the design need not wait for.
    import butlerkit
    from butlerkit.execution.workers import cluster

    arguments = {name: value for name, value in flags.items() if value is not None}
    with cluster(scheduler) as client, _progress() as progress:
        offered = {"client": client, "progress": progress}
        arguments |= {name: offered[name] for name in offered.keys() & options.described()}
        result = getattr(butlerkit, study)(**arguments)
    answer, tables = (result.to_json(), "") if as_json else result._as_text()
    click.echo(answer)
    for warning in result.warnings:
        complain(f"Warning: {warning}")
    if tables:
        click.echo(f"\n{tables}")
    if "out" in arguments:
        complain(f"Saved, with the report in {result.report}")


def _designs(given: Any, usual: Any, settings: dict[str, str]) -> Any:
    """Return the one design or the list of several, each with the keys of --set."""
    from butlerkit.design import load_design, parse_value

    sources = list(given or [None]) if isinstance(given, tuple) else [given]
    values = {key: parse_value(value) for key, value in settings.items()}
    designs = [load_design(usual if each is None else each, values) for each in sources]
    return designs if designs[1:] else designs[0]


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


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="butlerkit")
def _cli() -> None:
    """Trade Butler-matrix hardware against cluster size in a jammed massive-MIMO link.

    DESIGN is a design file or a preset's name. Without one, a command takes the preset
    planar-60ghz. A LIST is written 1,4,8 or START:STOP:STEP. To begin:

    \b
      butlerkit init > design.toml
      butlerkit trade design.toml --out results
    """


for _name in STUDIES:
    _kind = study_class(_name, "options")
    _cli.add_command(StudyCommand(_name, _kind, partial(run, _name)))


@_cli.command()
@click.argument("preset", required=False)
@click.option(
    "--out",
    metavar="DIR",
    help="Write PRESET.toml here, or to this .toml file, instead of printing.",
)
def init(preset: str | None, out: str | None) -> None:
    """Print a commented design file to start from.

    PRESET is planar-60ghz (the default), planar-60ghz-lna, receiver-60ghz, chip-60ghz,
    microstrip-28ghz, stripline-octave or ideal.
    """
    from butlerkit.design.files import DEFAULT_PRESET, preset_text, write_new

    text = preset_text(preset or DEFAULT_PRESET)
    if out is None:
        click.echo(text, nl=False)
        return
    path = Path(out) if out.endswith(".toml") else Path(out, f"{preset or DEFAULT_PRESET}.toml")
    write_new(path, text)
    complain(f"Wrote {path}")


def main(arguments: list[str] | None = None) -> None:
    """A user's mistake exits 2 and a failure of the machine 1, with one message; Ctrl-C 130."""
    if arguments is None:
        # The process is ours. Searching the imports for garbage, as they load and again at the
        # exit, would take a tenth of a quick command's time.
        gc.set_threshold(700_000)
        atexit.register(gc.freeze)
        os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # a search of every package
        # Apple's Accelerate takes its thread count only as it loads.
        os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    try:
        _cli.main(arguments, "butlerkit", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        sys.exit(2)
    except InputError as error:
        complain(f"Error: {error}")
        sys.exit(2)
    except (RunError, MemoryError) as error:
        complain(f"Error: {error if isinstance(error, RunError) else OUT_OF_MEMORY}")
        sys.exit(1)
    except click.Abort as error:
        if isinstance(error.__context__, EOFError):  # click takes it for Ctrl-D at a prompt
            complain(
                f"Error: A file or a connection ended too early ({error.__context__}). Check that "
                f"the input files are complete. {RESUMES}"
            )
            sys.exit(1)
        complain(f"Interrupted. {RESUMES}")
        sys.exit(130)
