"""The options of `paper`."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from butlerkit.studies.shared.options import About, Numbers, Path, RunOptions

if TYPE_CHECKING:
    from butlerkit.design import DesignLike


@dataclass(frozen=True)
class PaperOptions(RunOptions):
    """Does the link reproduce the published results?

    Without DESIGN the slicers are ideal. With one, its hardware is drawn over the ideal curves.
    """

    example = "--trials 50 --out results"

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
    nlos_file: Annotated[
        Path | None, About("path", "A channel file to use in place of the built-in NLoS drops.")
    ] = None
    snr_db: Annotated[
        Numbers | None,
        About("numbers", "SNRs of the curves in dB.", (0, 5, 10, 12.5, 15, 17.5, 20, 22.5, 25, 30)),
    ] = None
    trials: Annotated[int | None, About("int", "Drops for each curve.", 100)] = None
