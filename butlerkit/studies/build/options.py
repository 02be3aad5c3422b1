"""The options of `build`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from butlerkit.studies.shared import options as shared
from butlerkit.studies.shared.options import About


@dataclass(frozen=True)
class BuildOptions(shared.Options):
    """What does this matrix look like? Datasheet, beams, schematic, Touchstone.

    The pictures, the parts list and the Touchstone file need --out. Several designs are set side
    by side.
    """

    example = "microstrip-28ghz --size 4 --out results"

    design: shared.DesignsOption = None
    _: KW_ONLY
    size: shared.ShapeOption = None
    points: Annotated[int | None, About("int", "Frequencies in the sweep.", 201)] = None
    at_ghz: Annotated[
        shared.Numbers | None,
        About("numbers", "Also give the figures and the beams at these frequencies."),
    ] = None
    sweep: shared.SweepOption = None
