"""The options of `budget`."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from butlerkit.studies.shared import options as shared
from butlerkit.studies.shared.options import About


class _LeftOut(int):
    """This integer marks a default, so that it can be told from the same number when given."""


class _LeftOutShare(float):
    """This float marks a default share, so that it can be told from the same share when given."""


@dataclass(frozen=True)
class BudgetOptions(shared.RunOptions):
    """How bad may these parts be, each alone and all together?

    With --out it saves the design at its limits, and a page to send to a supplier.
    """

    example = "planar-60ghz --vary hybrid.loss_db --vary crossover.loss_db --served 0.4"

    design: shared.DesignOption = None
    _: KW_ONLY
    vary: Annotated[
        shared.VaryOption,
        About(
            "keys",
            "A key, such as hybrid.loss_db or phase_shifter.phase_error_deg.sigma, with its range "
            "if need be. Several give limits that hold together.",
        ),
    ]
    weights: Annotated[
        Sequence[float] | None,
        About("numbers", "Each key's share of the margin, in the order of vary.", "equal"),
    ] = None
    served: Annotated[float, About("float", "The share of users to serve.")] = _LeftOutShare(0.4)
    snr_db: Annotated[float | None, About("float", "The SNR in dB at which to serve them.")] = (
        _LeftOut(25)
    )
    user_dbm: Annotated[float | None, About("float", shared.USER_DBM)] = None
    yield_: Annotated[
        float | None, About("float", "The yield to reach against the spec, in place of users.")
    ] = None
    points: Annotated[
        int | None, About("int", "Frequencies in the band, for a yield.", shared.BAND_POINTS)
    ] = None
    sizes: shared.SizesOption = None
    between: Annotated[
        Sequence[float] | None,
        About("numbers", "The range to search, for a single key.", "the key's usual one"),
    ] = None
    trials: Annotated[
        int | None, About("int", "Drops or matrices at each value.", "100 drops, or 1000 matrices")
    ] = None
    sweep: shared.SweepOption = None
