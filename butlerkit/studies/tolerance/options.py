"""The options of `tolerance`."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from butlerkit.studies.shared import options as shared
from butlerkit.studies.shared.options import About

_SYSTEM = "The yield of whole base stations"


@dataclass(frozen=True)
class ToleranceOptions(shared.RunOptions):
    """What yield, and which tolerance limits it?

    With --out it saves every trial's values, the worst trial as Touchstone, and the trimmed design.
    Several designs are compared on the same draws.
    """

    example = "microstrip-28ghz --size 4 --trials 500 --out results"

    design: shared.DesignsOption = None
    _: KW_ONLY
    size: shared.ShapeOption = None
    trials: Annotated[int | None, About("int", "Matrices to make.", 2000)] = None
    precision: Annotated[
        float | None, About("float", "Run until the yield is known to ± this, such as 0.01.")
    ] = None
    points: Annotated[int, About("int", "Frequencies in the band.")] = shared.BAND_POINTS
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
        float | None,
        About("float", "Add the system yield for this share of users, such as 0.4.", group=_SYSTEM),
    ] = None
    snr_db: Annotated[
        float | None, About("float", "The system yield's SNR in dB.", 25.0, _SYSTEM)
    ] = None
    user_dbm: Annotated[float | None, About("float", shared.USER_DBM, group=_SYSTEM)] = None
    stations: Annotated[
        int | None, About("int", "Base stations for the system yield.", 100, _SYSTEM)
    ] = None
    drops: Annotated[int | None, About("int", "Drops for each station.", 40, _SYSTEM)] = None
    sweep: shared.SweepOption = None
