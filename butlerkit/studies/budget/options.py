"""The options of `budget`."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from butlerkit.studies.shared.options import USER_DBM, About, DesignOption, RunOptions, SizesOption


class _LeftOut(int):
    """A default that can be told from the same number when it is given."""


@dataclass(frozen=True)
class BudgetOptions(RunOptions):
    """How bad may this part be, and where does a size stop paying?"""

    design: DesignOption = None
    _: KW_ONLY
    vary: Annotated[
        str,
        About("text", "The key, such as hybrid.loss_db or phase_shifter.phase_error_deg.sigma."),
    ]
    served: Annotated[float, About("float", "The share of users to serve.")] = 0.4
    snr_db: Annotated[float | None, About("float", "The SNR in dB at which to serve them.")] = (
        _LeftOut(25)
    )
    user_dbm: Annotated[float | None, About("float", USER_DBM)] = None
    sizes: SizesOption = None
    between: Annotated[
        Sequence[float] | None, About("numbers", "The range to search.", "the key's usual one")
    ] = None
    trials: Annotated[int | None, About("int", "Drops at each value.", 100)] = None
