"""The commands, and how they end."""

import atexit
import gc
import io
import os
import sys
from functools import partial
from pathlib import Path

import click

from butlerkit._errors import OUT_OF_MEMORY, RESUMES, InputError, RunError
from butlerkit._options import STUDIES
from butlerkit._version import __version__
from butlerkit.cli import terminal
from butlerkit.cli.flags import StudyCommand, flags


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="butlerkit")
def _cli() -> None:
    """Trade Butler-matrix hardware against cluster size in a jammed massive-MIMO link.

    DESIGN is a design file or a preset's name; without it, the preset planar-60ghz. A LIST is
    1,4,8 or START:STOP:STEP. To begin:

    \b
      butlerkit init > design.toml
      butlerkit trade design.toml --out results
    """


for _name, _kind in STUDIES.items():
    _cli.add_command(
        StudyCommand(
            _name, callback=partial(terminal.run, _name), params=flags(_kind), help=_kind.__doc__
        )
    )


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
    microstrip-28ghz or ideal.
    """
    from butlerkit.design.files import DEFAULT_PRESET, preset_text, write_new

    text = preset_text(preset or DEFAULT_PRESET)
    if out is None:
        click.echo(text, nl=False)
        return
    path = Path(out) if out.endswith(".toml") else Path(out, f"{preset or DEFAULT_PRESET}.toml")
    write_new(path, text)
    terminal.complain(f"Wrote {path}")


def main(arguments: list[str] | None = None) -> None:
    """A user's mistake exits 2 and a failure of the machine 1, with one message; Ctrl-C 130."""
    if arguments is None:
        # The process is ours. Searching the imports for garbage, as they load and again at the
        # exit, would take a tenth of a quick command's time.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # a search of every package
        # Apple's Accelerate takes its thread count only as it loads.
        os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=terminal.SPELL_OUT)
    try:
        _cli.main(arguments, "butlerkit", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        sys.exit(2)
    except InputError as error:
        terminal.complain(f"Error: {error}")
        sys.exit(2)
    except (RunError, MemoryError) as error:
        terminal.complain(f"Error: {error if isinstance(error, RunError) else OUT_OF_MEMORY}")
        sys.exit(1)
    except click.Abort as error:
        if isinstance(error.__context__, EOFError):  # click takes it for Ctrl-D at a prompt
            terminal.complain(
                f"Error: A file or a connection ended too early ({error.__context__}). Check that "
                f"the input files are complete. {RESUMES}"
            )
            sys.exit(1)
        terminal.complain(f"Interrupted. {RESUMES}")
        sys.exit(130)
