"""Each study's options: type, default and meaning. Flags and docstrings are made from them.

This module imports nothing heavy, so that `--help` answers at once.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

if TYPE_CHECKING:
    from butlerkit.design import DesignLike

Path = str | os.PathLike[str]


@dataclass(frozen=True)
class About:
    """`reads` is how a flag's text is parsed; `usual` is what a default of None stands for."""

    reads: str | tuple[str, ...] | None
    text: str
    usual: Any = None


_Design = Annotated[
    "DesignLike", About("design", "A design, or whatever `load_design` takes.", "planar-60ghz")
]
_Size = Annotated[int | None, About("int", "The matrix's size, unless a file fixes it.", 8)]
_Sizes = Annotated[
    Sequence[int] | int | None,
    About("numbers", "Cluster sizes, such as 1,4,8.", "1 and all that fit the array"),
]
_Sweep = Annotated[
    Mapping[str, Iterable[Any]] | None,
    About("sweep", "Values by design key. Every combination is run."),
]
_USER_DBM = "The mean user's power at one antenna in dBm, in place of the SNR."


class _LeftOut(int):
    """A default that can be told from the same number when it is given."""


@dataclass(frozen=True, kw_only=True)
class Options:
    no_design: ClassVar[dict[str, Any] | None] = None  # what stands in for one; None is the preset

    out: Annotated[
        Path | None, About("folder", "Save the report, tables, plots and JSON in this folder.")
    ] = None

    @classmethod
    def described(cls) -> dict[str, About]:
        """The study's own options first."""
        abouts = {field.name: field.type.__metadata__[0] for field in fields(cls)}  # type: ignore[union-attr]
        return {
            name: abouts[name]
            for name in (*cls.__annotations__, *reversed(abouts))
            if name in abouts
        }

    def usual(self, name: str) -> Any:
        return self.described()[name].usual


@dataclass(frozen=True, kw_only=True)
class RunOptions(Options):
    progress: Annotated[
        Callable[[str, int, int], None] | None,
        About(None, "Called with a label, the jobs done and the jobs in all."),
    ] = None
    client: Annotated[Any, About("scheduler", "A Dask client to run on instead.")] = None
    workers: Annotated[int | None, About("int", "Local processes.", "one for each core")] = None
    seed: Annotated[int, About("int", "The same seed gives the same numbers.")] = 0


@dataclass(frozen=True)
class TradeOptions(RunOptions):
    """Which cluster size serves the most users with this hardware?"""

    design: _Design = None
    _: KW_ONLY
    sizes: _Sizes = None
    snr_db: Annotated[Sequence[float] | float | None, About("numbers", "SNRs in dB.")] = (
        10,
        15,
        20,
        25,
        30,
    )
    user_dbm: Annotated[Sequence[float] | float | None, About("numbers", _USER_DBM)] = None
    trials: Annotated[
        int | None, About("int", "Drops of users and jammer, at most a channel file's.", 200)
    ] = None
    sweep: _Sweep = None


@dataclass(frozen=True)
class BuildOptions(Options):
    """What does this matrix look like? Datasheet, beams, schematic, Touchstone.

    The pictures, the parts list and the Touchstone file need --out.
    """

    design: _Design = None
    _: KW_ONLY
    size: _Size = None
    points: Annotated[int | None, About("int", "Frequencies in the sweep.", 201)] = None
    at_ghz: Annotated[
        Sequence[float] | float | None,
        About("numbers", "Also give the figures and the beams at these frequencies."),
    ] = None
    sweep: _Sweep = None


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """What a measurement's files may lack."""

    idle_loads: Annotated[
        Any,
        About("loads", "The loads on a folder's idle ports: a file, a folder, or one by port."),
    ] = None
    state: Annotated[
        str | float | None,
        About("text", 'Which state of the file: a value, or as in "bias=3, T=25".'),
    ] = None
    port_map: Annotated[
        Mapping[str, Sequence[int]] | None,
        About("port_map", "The device's ports for a sweep's file."),
    ] = None
    option_line: Annotated[
        str | None,
        About("text", 'For a file without one, such as "# Hz S RI R 50". Titles rule over it.'),
    ] = None
    columns: Annotated[
        Sequence[str] | None,
        About("titles", "A table's columns, such as frequency_ghz,S21_db,S21_deg."),
    ] = None
    port_count: Annotated[int | None, About("int", "For a file whose name does not give it.")] = (
        None
    )

    @property
    def reading(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in reversed(ReadOptions.__annotations__)}


@dataclass(frozen=True)
class CompareOptions(ReadOptions):
    """Why does my built matrix differ from its model?

    MEASURED is a whole matrix, some of its paths or beams, or one part. With --out it saves the
    design with the findings put in, as fitted.toml.
    """

    design: Annotated["DesignLike", About("design", "A design, or whatever `load_design` takes.")]
    measured: Annotated[Any, About("source", "A file, a folder of sweeps or a `skrf.Network`.")]
    _: KW_ONLY
    fit: Annotated[
        Sequence[str] | None,
        About(
            "words", "What to try, such as phase_error_deg,hybrid.loss_db,permittivity,P3.", "all"
        ),
    ] = None
    size: Annotated[int | None, About("int", "The matrix's size.", "from the file")] = None
    part: Annotated[str | None, About("text", "The instance, if one part was measured.")] = None
    beam_ports: Annotated[
        Sequence[int] | None, About("numbers", "The file's beam ports, in the model's order.")
    ] = None
    antenna_ports: Annotated[
        Sequence[int] | None, About("numbers", "The file's antenna ports, in array order.")
    ] = None


@dataclass(frozen=True)
class InspectOptions(ReadOptions):
    """What is in this network file or folder of sweeps, and is it sound?"""

    source: Annotated[Any, About("source", "A file, a folder of sweeps or a `skrf.Network`.")]
    _: KW_ONLY
    center_ghz: Annotated[
        float | None, About("float", "Read the figures here.", "from the data")
    ] = None
    antenna_ports: Annotated[
        Sequence[int] | None, About("numbers", "A matrix's antenna ports, in array order.")
    ] = None
    beam_ports: Annotated[Sequence[int] | None, About("numbers", "A matrix's beam ports.")] = None
    reference_ohm: Annotated[
        float | Literal["native"],
        About("value", 'The system\'s impedance, or "native" for the data as written.'),
    ] = 50.0


@dataclass(frozen=True)
class ToleranceOptions(RunOptions):
    """What yield, and which tolerance limits it?

    With --out it saves every trial's values, the worst trial as Touchstone, and the trimmed design.
    """

    design: _Design = None
    _: KW_ONLY
    size: _Size = None
    trials: Annotated[int | None, About("int", "Matrices to make.", 2000)] = None
    precision: Annotated[
        float | None, About("float", "Run until the yield is known to ± this, such as 0.01.")
    ] = None
    points: Annotated[int, About("int", "Frequencies in the band.")] = 11
    corners: Annotated[
        bool, About("flag", "Also solve every corner of the board-wide values and the temperature.")
    ] = False
    trim: Annotated[
        str | None, About(("yield", "phase"), 'Centre the phase shifters for "yield" or "phase".')
    ] = None
    export: Annotated[
        Sequence[int | str],
        About("words", "Trials to save as Touchstone beside the worst, such as best,17."),
    ] = ()
    served: Annotated[
        float | None, About("float", "Add the system yield for this share of users, such as 0.4.")
    ] = None
    snr_db: Annotated[float | None, About("float", "The system yield's SNR in dB.", 25.0)] = None
    user_dbm: Annotated[float | None, About("float", _USER_DBM)] = None
    stations: Annotated[int | None, About("int", "Base stations for the system yield.", 100)] = None
    drops: Annotated[int | None, About("int", "Drops for each station.", 40)] = None
    sweep: _Sweep = None


@dataclass(frozen=True)
class BudgetOptions(RunOptions):
    """How bad may this part be, and where does a size stop paying?"""

    design: _Design = None
    _: KW_ONLY
    vary: Annotated[
        str,
        About("text", "The key, such as hybrid.loss_db or phase_shifter.phase_error_deg.sigma."),
    ]
    served: Annotated[float, About("float", "The share of users to serve.")] = 0.4
    snr_db: Annotated[float | None, About("float", "The SNR in dB at which to serve them.")] = (
        _LeftOut(25)
    )
    user_dbm: Annotated[float | None, About("float", _USER_DBM)] = None
    sizes: _Sizes = None
    between: Annotated[
        Sequence[float] | None, About("numbers", "The range to search.", "the key's usual one")
    ] = None
    trials: Annotated[int | None, About("int", "Drops at each value.", 100)] = None


@dataclass(frozen=True)
class PaperOptions(RunOptions):
    """Does the link reproduce the published results?

    Without DESIGN the slicers are ideal. With one, its hardware is drawn over the ideal curves.
    """

    no_design: ClassVar[dict[str, Any] | None] = {}

    design: Annotated["DesignLike", About("design", "Hardware to draw over the ideal curves.")] = (
        None
    )
    _: KW_ONLY
    figures: Annotated[
        Sequence[str] | None,
        About(
            "words", "Some of: digital, sizes, bits, jammer, transforms, rotations, learned.", "all"
        ),
    ] = None
    channels: Annotated[Sequence[str] | None, About("words", "los, nlos or both.", "both")] = None
    los_file: Annotated[Path | None, About("path", "Channels in place of the LoS model.")] = None
    nlos_file: Annotated[Path | None, About("path", "The same for NLoS.")] = None
    snr_db: Annotated[
        Sequence[float] | float | None,
        About("numbers", "SNRs of the curves in dB.", (0, 5, 10, 12.5, 15, 17.5, 20, 22.5, 25, 30)),
    ] = None
    trials: Annotated[int | None, About("int", "Drops for each curve.", 100)] = None


STUDIES: dict[str, type[Options]] = {
    "trade": TradeOptions,
    "build": BuildOptions,
    "inspect": InspectOptions,
    "compare": CompareOptions,
    "tolerance": ToleranceOptions,
    "budget": BudgetOptions,
    "paper": PaperOptions,
}


def shown_default(kind: type[Options], name: str) -> str:
    value = getattr(kind, name, None)
    value = kind.described()[name].usual if value is None else value
    values = (
        value if isinstance(value, tuple) else () if value is None or value is False else (value,)
    )
    return ",".join(each if isinstance(each, str) else f"{each:g}" for each in values)
