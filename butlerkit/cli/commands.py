"""The commands and their flags. A flag that is left out takes the function's default."""

import io
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from butlerkit._errors import OUT_OF_MEMORY, RESUMES, InputError, RunError
from butlerkit._version import __version__
from butlerkit.cli import terminal, values

_Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def _numbers(flag: str, text: str) -> _Decorator:
    def parse(_context: Any, _option: Any, value: str | None) -> list[Any] | None:
        return None if value is None else values.numbers(value, flag)

    return click.option(flag, metavar="LIST", callback=parse, help=text)


def _words(flag: str, text: str) -> _Decorator:
    def parse(_context: Any, _option: Any, value: str | None) -> list[str] | None:
        return None if value is None else [word.strip().lower() for word in value.split(",")]

    return click.option(flag, metavar="LIST", callback=parse, help=text)


def _together(*decorators: _Decorator) -> _Decorator:
    def apply(function: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


_design = _together(
    click.argument("design", required=False),
    click.option(
        "--set",
        multiple=True,
        metavar="KEY=VALUE",
        help="Set a design key, such as hybrid.loss_db=0.3. KEY= removes it. Repeatable.",
    ),
)
_sweep = click.option(
    "--sweep",
    multiple=True,
    metavar="KEY=LIST",
    help="Run each value of a design key, such as hybrid.loss_db=0:1:0.25. Repeatable.",
)
_size = click.option(
    "--size", type=int, help="The matrix's size. [default: 8, or the measured one's]"
)
_sizes = _numbers("--sizes", "Cluster sizes, such as 1,4,8. [default: all that fit the array]")
_one_snr = click.option(
    "--snr-db", type=float, help="The SNR at which --served must be met. [default: 25]"
)
_runs = _together(
    click.option("--seed", type=int, help="The same seed gives the same numbers. [default: 0]"),
    click.option("--workers", type=int, help="Local processes. [default: one for each core]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler instead."),
)
_output = _together(
    click.option("--out", metavar="DIR", help="Save the report, tables, plots and JSON here."),
    click.option("--json", is_flag=True, help="Print one JSON object instead of tables."),
)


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


@_cli.command()
@_design
@_sizes
@_numbers("--snr-db", "SNRs, such as 10,25 or 0:30:5. [default: 10:30:5]")
@click.option("--trials", type=int, help="Drops of users and jammer. [default: 200]")
@_sweep
@_runs
@_output
def trade(**flags: Any) -> None:
    """Which cluster size serves the most users with this hardware?"""
    terminal.run("trade", flags)


@_cli.command()
@_design
@_size
@click.option("--points", type=int, help="Frequencies in the sweep. [default: 201]")
@_sweep
@_output
def build(**flags: Any) -> None:
    """What does this matrix look like? Datasheet, beams, schematic, Touchstone.

    The pictures, the parts list and the Touchstone file need --out.
    """
    terminal.run("build", flags)


@_cli.command()
@click.argument("source", metavar="PATH")
@click.option("--center-ghz", type=float, help="Read the figures here. [default: from the data]")
@click.option("--port-count", type=int, help="For a file whose name does not give it.")
@click.option("--option-line", metavar="TEXT", help='For a file without one: "# Hz S RI R 50".')
@click.option(
    "--port-map",
    multiple=True,
    metavar="FILE=PORTS",
    help="A sweep's ports: a.s2p=1,5. Repeatable.",
)
@_numbers("--antenna-ports", "A matrix's antenna ports in array order, such as 5,6,7,8.")
@_numbers("--beam-ports", "A matrix's beam ports, such as 1,2,3,4.")
@click.option(
    "--reference-ohm",
    metavar="OHM",
    help='The system\'s impedance, or "native" for the data as written. [default: 50]',
)
@_output
def inspect(port_map: tuple[str, ...], **flags: Any) -> None:
    """What is in this Touchstone file or folder of sweeps, and is it sound?"""
    mapped = values.assignments(port_map, "--port-map")
    ports = {name: values.numbers(text, "--port-map") for name, text in mapped.items()}
    with suppress(TypeError, ValueError):
        flags["reference_ohm"] = float(flags["reference_ohm"])
    terminal.run("inspect", flags | {"port_map": ports or None})


@_cli.command()
@_design
@_size
@click.option("--trials", type=int, help="Matrices to make. [default: 2000]")
@click.option(
    "--precision", type=float, help="Run until the yield is known to ± this, such as 0.01."
)
@click.option("--points", type=int, help="Frequencies in the band. [default: 11]")
@click.option(
    "--trim", type=click.Choice(["yield", "phase"]), help="Centre the phase shifters for this goal."
)
@_words("--export", "Trials to save as Touchstone beside the worst, such as best,17.")
@click.option(
    "--served", type=float, help="Add the system yield for this share of users, such as 0.4."
)
@_one_snr
@click.option("--stations", type=int, help="Base stations for --served. [default: 100]")
@click.option("--drops", type=int, help="Drops for each station. [default: 40]")
@_sweep
@_runs
@_output
def tolerance(**flags: Any) -> None:
    """What yield, and which tolerance limits it?

    With --out it saves every trial's values, the worst trial as Touchstone, and the trimmed design.
    """
    if flags["export"] and flags["out"] is None:
        raise InputError("--export writes files. Add --out DIR.")
    terminal.run("tolerance", flags)


@_cli.command()
@_design
@click.option(
    "--vary",
    required=True,
    metavar="KEY",
    help="The design key, such as hybrid.loss_db or phase_shifter.phase_error_deg.sigma.",
)
@click.option("--served", type=float, help="The share of users to serve. [default: 0.4]")
@_one_snr
@_sizes
@_numbers("--between", "The range to search, such as 0,3. [default: the key's usual one]")
@click.option("--trials", type=int, help="Drops at each value. [default: 100]")
@_runs
@_output
def budget(**flags: Any) -> None:
    """How bad may this part be, and where does a size stop paying?"""
    terminal.run("budget", flags)


@_cli.command()
@_design
@_words(
    "--figures",
    "Some of: digital, sizes, bits, jammer, transforms, rotations, learned. [default: all]",
)
@_words("--channels", "los, nlos or both. [default: both]")
@click.option(
    "--los-file", metavar="PATH", help="A channel file in place of the built-in LoS model."
)
@click.option("--nlos-file", metavar="PATH", help="The same for NLoS.")
@_numbers("--snr-db", "SNRs of the curves. [default: 0,5,10:25:2.5,30]")
@click.option("--trials", type=int, help="Drops for each curve. [default: 100]")
@_runs
@_output
def paper(**flags: Any) -> None:
    """Does the link reproduce the published results?

    Without DESIGN the slicers are ideal. With one, its hardware is drawn over the ideal curves.
    """
    terminal.run("paper", flags)


@_cli.command()
@click.argument("preset", required=False)
@click.option(
    "--out",
    metavar="DIR",
    help="Write PRESET.toml here, or to this .toml file, instead of printing.",
)
def init(preset: str | None, out: str | None) -> None:
    """Print a commented design file to start from.

    PRESET is planar-60ghz (the default), planar-60ghz-lna, chip-60ghz, microstrip-28ghz or ideal.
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
