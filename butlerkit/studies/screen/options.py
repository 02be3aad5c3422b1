"""The options of `screen`."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from butlerkit.studies.shared.options import About, RunOptions, UnitOptions

if TYPE_CHECKING:
    from butlerkit.design import DesignLike


@dataclass(frozen=True)
class ScreenOptions(UnitOptions, RunOptions):
    """Which boards of this lot pass, and what does production vary by?

    Each UNIT is a board's file, its folder of sweeps, a folder of boards, or a pattern such as
    "lot/*.s8p". With --out it saves a CSV for the factory, and learned.toml: the design with the
    spreads that the lot has.
    """

    example = 'design.toml "lot/*.s8p" --out results'

    design: Annotated["DesignLike", About("design", "A design, or whatever `load_design` takes.")]
    units: Annotated[
        Sequence[Any] | Any,
        About("sources", "Files, folders, patterns with * or ?, or each a `skrf.Network`."),
    ]
    _: KW_ONLY
