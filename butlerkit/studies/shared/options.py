"""What the studies' options share. Flags and docstrings are made from their fields.

No module of options imports anything heavy, so that `--help` answers at once.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

if TYPE_CHECKING:
    from butlerkit.design import DesignLike

Path = str | os.PathLike[str]
Numbers = Sequence[float] | float

USUAL_SIZE, USUAL_DROPS, BAND_POINTS = 8, 200, 11
USUAL_SNRS_DB = (10, 15, 20, 25, 30)
USER_DBM = "The mean user's power at one antenna in dBm, in place of the SNR."


@dataclass(frozen=True)
class About:
    """`reads` is how a flag's text is parsed; `usual` is what a default of None stands for."""

    reads: str | tuple[str, ...] | None
    text: str
    usual: Any = None
    group: str = ""  # its heading in --help, if it is not among the study's main options


DesignOption = Annotated[
    "DesignLike", About("design", "A design, or whatever `load_design` takes.", "planar-60ghz")
]
DesignsOption = Annotated[
    "DesignLike | list[DesignLike]",
    About("designs", "A design as `load_design` takes it, or a list to compare.", "planar-60ghz"),
]
SizeOption = Annotated[
    int | None, About("int", "The matrix's size, unless a file fixes it.", USUAL_SIZE)
]
ShapeOption = Annotated[
    int | str | None,
    About("size", "The matrix's size, unless a file fixes it, or a shape such as 2x4.", USUAL_SIZE),
]
SizesOption = Annotated[
    Sequence[int | str] | int | str | None,
    About(
        "sizes",
        "Cluster sizes, such as 1,4,8, or on a panel 2x4, tall by wide.",
        "1 and all that fit the array",
    ),
]
SweepOption = Annotated[
    Mapping[str, Iterable[Any]] | None,
    About("sweep", "Values by design key. Every combination is run."),
]
VaryOption = Sequence[str] | Mapping[str, Sequence[float] | None] | str
SourceOption = Annotated[Any, About("source", "A file, a folder of sweeps or a `skrf.Network`.")]


@dataclass(frozen=True, kw_only=True)
class Options:
    no_design: ClassVar[dict[str, Any] | None] = None  # what stands in for one; None is the preset
    example: ClassVar[str] = ""  # of its command's arguments, for --help

    out: Annotated[
        Path | None, About("folder", "Save the report, tables, plots and JSON in this folder.")
    ] = None

    @classmethod
    def described(cls) -> dict[str, About]:
        """The study's own options first."""
        abouts = {field.name: field.type.__metadata__[0] for field in fields(cls)}  # type: ignore[union-attr]
        names = (*cls.__annotations__, *reversed(abouts))
        return {name: abouts[name] for name in names if name in abouts}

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


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """What a measurement's files may lack."""

    idle_loads: Annotated[
        Any, About("loads", "The loads on a folder's idle ports: a file, a folder, or one by port.")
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


@dataclass(frozen=True, kw_only=True)
class UnitOptions(ReadOptions):
    """What a measurement is of, where its file does not tell."""

    antenna_ports: Annotated[
        Sequence[int] | None, About("numbers", "The file's antenna ports, in array order.")
    ] = None
    beam_ports: Annotated[
        Sequence[int] | None, About("numbers", "The file's beam ports, in the model's order.")
    ] = None
    part: Annotated[str | None, About("text", "The instance, if one part was measured.")] = None
    size: Annotated[int | None, About("int", "The matrix's size.", "from the file")] = None


def shown_default(kind: type[Options], name: str) -> str:
    value = getattr(kind, name, None)
    value = kind.described()[name].usual if value is None else value
    if value is None or value is False:
        return ""
    values = value if isinstance(value, tuple) else (value,)
    return ",".join(each if isinstance(each, str) else f"{each:g}" for each in values)
