"""The options of `compare`."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated

from butlerkit.studies.shared.options import About, SourceOption, UnitOptions

if TYPE_CHECKING:
    from butlerkit.design import DesignLike


@dataclass(frozen=True)
class CompareOptions(UnitOptions):
    """Why does my built matrix differ from its model?

    MEASURED is a whole matrix, some of its paths or beams, or one part. With --out it saves the
    design with the findings put in, as fitted.toml.
    """

    example = "design.toml board.s8p --out results"

    design: Annotated["DesignLike", About("design", "A design, or whatever `load_design` takes.")]
    measured: SourceOption
    _: KW_ONLY
    fit: Annotated[
        Sequence[str] | None,
        About(
            "words", "What to try, such as phase_error_deg,hybrid.loss_db,permittivity,P3.", "all"
        ),
    ] = None
