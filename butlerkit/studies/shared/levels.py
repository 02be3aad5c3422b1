"""The users' power at which a study runs, as an SNR or in dBm, and the receiver's levels there."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from butlerkit._errors import InputError
from butlerkit.execution.checkpoint import Arrays
from butlerkit.hardware.station import Station, needed_chain
from butlerkit.link.front_end import BEAMS, STAGES, RfFrontEnd, stage_powers
from butlerkit.studies.shared import arguments
from butlerkit.studies.shared.drops import Case, run_cases
from butlerkit.studies.shared.study import Study

_USER_RANGE_DBM = (-200.0, 50.0)
_DIAGRAM_DROPS = 20


@dataclass(frozen=True)
class UserPowers:
    """In dBm, each design has its own SNRs, which follow from its noise."""

    values: tuple[float, ...]
    in_dbm: bool

    @classmethod
    def asked(cls, snr_db: Any, user_dbm: Any, default: Any) -> "UserPowers":
        """Return the powers rising, and each once.

        None stands for no `snr_db`, as does the very object `default`.
        """
        given = cls.listed(snr_db, user_dbm, default)
        return cls(tuple(sorted(set(given.values))), given.in_dbm)

    @classmethod
    def one(cls, snr_db: Any, user_dbm: Any, default: Any) -> "UserPowers":
        for name, value in (("snr_db", snr_db), ("user_dbm", user_dbm)):
            if value is not None:
                arguments.number(name, value, -math.inf, math.inf)
        return cls.listed(snr_db, user_dbm, default)

    @classmethod
    def listed(cls, snr_db: Any, user_dbm: Any, default: Any) -> "UserPowers":
        snr_db = default if snr_db is None else snr_db
        name, values, span = "snr_db", snr_db, arguments.SNR_RANGE_DB
        if user_dbm is not None:
            if snr_db is not default:
                raise InputError("snr_db and user_dbm both set the users' power. Give one.")
            name, values, span = "user_dbm", user_dbm, _USER_RANGE_DBM
        checked = (arguments.number(name, v, *span) for v in arguments.listed(name, values))
        return cls(tuple(checked), user_dbm is not None)

    def snr_db(self, station: Station) -> tuple[float, ...]:
        if not self.in_dbm:
            return self.values
        chain, (low, high) = needed_chain(station.design, "user_dbm"), arguments.SNR_RANGE_DB
        for value in self.values:
            if not low <= chain.snr_db(value) <= high:
                raise InputError(
                    f"user_dbm is {value:g}, which is an SNR of {chain.snr_db(value):.1f} dB in "
                    f"{chain.bandwidth_hz / 1e6:g} MHz behind a noise figure of "
                    f"{chain.noise_figure_db:.1f} dB. The link runs from {low:g} to {high:g} dB: "
                    f"give {chain.user_dbm(low):.1f} to {chain.user_dbm(high):.1f} dBm."
                )
        return tuple(map(chain.snr_db, self.values))

    def user_dbm(self, station: Station) -> tuple[float | None, ...]:
        if self.in_dbm:
            return self.values
        chain = station.chain
        return tuple(chain.user_dbm(value) if chain else None for value in self.values)


def level_rows(case: Case, station: Station, trials: int, study: Study) -> list[dict[str, Any]]:
    """Return the level diagram at the case's one SNR.

    Without a bandwidth nothing has a level in dBm.
    """
    if (chain := station.chain) is None:
        return []
    drops, score = min(trials, _DIAGRAM_DROPS), partial(_powers, chain)
    found = [powers for (powers,) in run_cases([case], drops, study, "", score)]
    receiver = station.receiver
    with np.errstate(divide="ignore"):
        levels_dbm = 10 * np.log10(np.concatenate(found).mean(axis=0))
        # Quantisation noise is a fixed share of the power that gain control sets an ADC to.
        floor_db = 10 * np.log10(receiver.quantiser.relative_distortion / 2)
    lowest_dbm = levels_dbm[-1, -1] - receiver.agc_range_db
    limits = (chain.lna_p1db_dbm, math.inf, chain.backend_p1db_dbm, chain.backend_p1db_dbm)
    rows = []
    for stage, (users, noise, jammer, setting), p1db_dbm in zip(
        STAGES, levels_dbm, limits, strict=True
    ):
        total = 10 * np.log10(sum(10 ** (part / 10) for part in (users, noise, jammer)))
        row = {"stage": stage, "users_dbm": users, "noise_dbm": noise, "jammer_dbm": jammer}
        row |= {"total_dbm": total, "p1db_dbm": p1db_dbm if math.isfinite(p1db_dbm) else None}
        row |= dict.fromkeys(("quantisation_dbm", "phase_noise_dbm", "agc_limit_dbm"))
        if stage in BEAMS:
            row["quantisation_dbm"] = setting + floor_db
            if receiver.phase_noise_deg:
                row["phase_noise_dbm"] = total + 20 * math.log10(
                    math.radians(receiver.phase_noise_deg)
                )
            if math.isfinite(lowest_dbm):
                row["agc_limit_dbm"] = lowest_dbm
        if stage != "LNA output" or station.design.front_end.has_lna:
            rows.append(row)
    return rows


def _powers(chain: RfFrontEnd, seed: int, cases: list[Case], drops: range) -> list[Arrays]:
    (case,) = cases
    settings = chain, case.snr_db[0], case.receivers[0].agc_range_db
    # The levels follow from the channels, which are drawn apart from the slots.
    case = replace(case, scenario=replace(case.scenario, jammer_slots=1, data_symbols=1))
    powers = [
        stage_powers(case.frames(seed, drop), slicer.padded(case.pad_db(0), case.alpha), *settings)
        for drop in drops
        for slicer in case.clusters.slicers(seed, range(drop, drop + 1))
    ]
    return [{"scores": np.array(powers)}]
