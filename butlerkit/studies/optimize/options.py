"""The options of `optimize`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from butlerkit.studies.shared import options as shared
from butlerkit.studies.shared.options import About


@dataclass(frozen=True)
class OptimizeOptions(shared.RunOptions):
    """Which nominal values give the best yield?

    With --out it saves the design with those values.
    """

    example = "microstrip-28ghz --size 4 --vary center_ghz --out results"

    design: shared.DesignOption = None
    _: KW_ONLY
    vary: Annotated[
        shared.VaryOption,
        About(
            "keys",
            "A key to move, such as center_ghz, phase_shifter.trim_deg or "
            "hybrid.dimensions_mm.series_length, with its range if need be. There may be several.",
        ),
    ]
    size: shared.ShapeOption = None
    trials: Annotated[
        int, About("int", "Fresh matrices to judge the gain on. The search uses a fifth as many.")
    ] = 2000
    points: Annotated[int, About("int", "Frequencies in the band.")] = shared.BAND_POINTS
