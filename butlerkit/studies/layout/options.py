"""The options of `layout`."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from butlerkit.studies.shared.options import About, DesignOption, Options, SizeOption


@dataclass(frozen=True)
class LayoutOptions(Options):
    """What do I send to the board house? Artwork, and the datasheet of the drawn board.

    The DXF, Gerber and Touchstone files need --out.
    """

    example = "microstrip-28ghz --size 4 --out results"

    design: DesignOption = None
    _: KW_ONLY
    size: SizeOption = None
    refine: Annotated[
        bool, About("flag", "Solve each distinct part in openEMS, and correct its lengths.")
    ] = False
    verify: Annotated[
        bool, About("flag", "Solve the whole artwork in openEMS, and compare it with the model.")
    ] = False
    workers: Annotated[int | None, About("int", "Threads for openEMS.", "one for each core")] = None
    progress: Annotated[
        Callable[[str, int, int], None] | None,
        About(None, "Called with a label, and the time steps done and in all of openEMS's run."),
    ] = None
