"""The options of `trade`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from butlerkit.studies.shared import options as shared
from butlerkit.studies.shared.options import About


@dataclass(frozen=True)
class TradeOptions(shared.RunOptions):
    """Which cluster size serves the most users with this hardware?

    Several designs are compared on the same drops.
    """

    example = "planar-60ghz --sizes 4,8,16 --snr-db 25 --out results"

    design: shared.DesignsOption = None
    _: KW_ONLY
    sizes: shared.SizesOption = None
    snr_db: Annotated[shared.Numbers | None, About("numbers", "SNRs in dB.")] = shared.USUAL_SNRS_DB
    user_dbm: Annotated[shared.Numbers | None, About("numbers", shared.USER_DBM)] = None
    trials: Annotated[
        int | None,
        About("int", "Drops of users and jammer, at most a channel file's.", shared.USUAL_DROPS),
    ] = None
    sweep: shared.SweepOption = None
