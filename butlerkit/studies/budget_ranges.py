"""The values over which `budget` searches a key."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from butlerkit._errors import InputError
from butlerkit.design import Design, value_at
from butlerkit.design.receiver import needed_chain
from butlerkit.studies import arguments
from butlerkit.studies.levels import UserPowers
from butlerkit.studies.search import rounded

_WHOLE = ("adc_bits", "users", "jammer_slots", "data_symbols")
# From the best value to the worst.
_VALUES = {
    "loss_db": (0, 12),
    "phase_error_deg": (0, 90),
    "amplitude_imbalance_db": (0, 24),
    "return_loss_db": (40, 5),
    "isolation_db": (41, 6),
    "failure_rate": (0, 0.5),
    "lna_gain_db": (35, 0),
    "lna_noise_figure_db": (0, 21),
    "lna_p1db_dbm": (10, -60),
    "lna_iip3_dbm": (20, -50),
    "backend_p1db_dbm": (20, -50),
    "backend_iip3_dbm": (30, -40),
    "backend_noise_figure_db": (0, 28),
    "adc_bits": (10, 1),
    "jammer_db": (-10, 60),
    "jammer_slots": (256, 1),
    "power_control_db": (0, 20),
    "loss_tangent": (0, 0.2),
    "roughness_um": (0, 8),
}
_SPREADS = {
    "loss_db": 8,
    "phase_error_deg": 64,
    "amplitude_imbalance_db": 16,
    "return_loss_db": 16,
    "isolation_db": 16,
    "reflection_phase_deg": 180,
    "permittivity": 1,
}


@dataclass(frozen=True)
class Range:
    best: float
    worst: float
    whole: bool

    def grid(self) -> list[float]:
        """An error that starts at zero is sampled in doubling steps."""
        from_zero = self.best == 0 and not self.whole
        steps = np.array([0, *0.5 ** np.arange(6, -1, -1)]) if from_zero else np.linspace(0, 1, 8)
        values = self.best + steps * (self.worst - self.best)
        return list(dict.fromkeys(rounded(v, whole=self.whole) for v in values))


def search_range(
    design: Design, key: str, given: Sequence[float] | None, power: UserPowers
) -> Range:
    value_at(design, key)
    if key == "front_end.lna_noise_figure_db" and not power.in_dbm:
        raise InputError(
            f"{key} has no budget at a given SNR: that is stated behind the receiver's noise "
            "figure, so a noisier LNA would seem to help. Give --user-dbm in place of the SNR, "
            "with link.bandwidth_mhz."
        )
    if key.startswith("power."):
        raise InputError(
            f"{key} has no budget, since it serves no user. Compare watts with: trade --sweep"
        )
    if key == "link.antennas":
        raise InputError(
            f"{key} has no budget, since each size must divide it. Compare arrays with: trade "
            "--sweep link.antennas=64,128,256"
        )
    *parents, name = key.removesuffix(".nominal").split(".")
    if given is not None:
        ends = [
            arguments.number("between", end, -1e9, 1e9)
            for end in arguments.listed("between", given)
        ]
        if len(ends) != 2 or ends[0] == ends[1]:
            raise InputError("between must be two different values, such as 0,3.")
        return Range(ends[0], ends[1], name in _WHOLE)
    if name in _VALUES:
        return Range(*_VALUES[name], name in _WHOLE)
    if name == "jammer_dbm":
        user_dbm = power.values[0]
        if not power.in_dbm:
            user_dbm = needed_chain(design, key).user_dbm(user_dbm)
        return Range(round(user_dbm) - 10, min(round(user_dbm) + 60, 50), False)
    if name == "users":
        return Range(1, min(3 * design.link.users, design.link.antennas - 1, 100), True)
    if name in ("sigma_percent", "tolerance_percent"):
        return Range(0, 32, False)
    if name in ("sigma", "tolerance") and parents and parents[-1] in _SPREADS:
        return Range(0, _SPREADS[parents[-1]], False)
    raise InputError(f"{key} has no usual range to search. Give one with --between LOW,HIGH.")
