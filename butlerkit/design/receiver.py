"""The design file's receiver, link and spec sections."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, ValidationInfo, create_model, field_validator, model_validator

from butlerkit._arrays import Real
from butlerkit._checks import checked_number, suggestion
from butlerkit.design.fields import (
    Key,
    KeyRole,
    Section,
    checked_list,
    choice,
    interval,
    name_or_path,
    number,
    whole,
)
from butlerkit.link.channels import ClusterModel
from butlerkit.link.detectors import DETECTORS
from butlerkit.link.quantiser import MAX_BITS, checked_bits
from butlerkit.link.settings import (
    IIP3_OVER_P1DB_DB,
    MAX_JAMMER_DB,
    MAX_JAMMERS,
    MODULATIONS,
    Receiver,
    Scenario,
)
from butlerkit.link.slicer import TRANSFORMS, lna_noise_share
from butlerkit.metrics import FIGURES

MAX_PAD_DB = 40
_ROTATIONS = ("uniform", "none", "learned")


def _rotations(value: Any) -> str | tuple[float, ...]:
    if not isinstance(value, str):
        return checked_list(value, -360, 360)
    if value.lower() not in _ROTATIONS:
        raise ValueError(f"is {value!r:.60}, which is not known. {suggestion(value, _ROTATIONS)}")
    return value.lower()


def _compression(search: tuple[float, float]) -> Key:
    """Describe a compression point in dBm. An infinite one is a linear amplifier."""

    def check(value: Any) -> float:
        if checked_number(value, -100, math.inf, infinite=True) == math.inf:
            return math.inf
        return checked_number(value, -100, 100)

    return Key(-100, 100, "higher", search, check=check)


def _jammer(high: float, search: tuple[float, float] | None = None) -> Key:
    check = partial(checked_number, low=-math.inf, high=high, infinite=True)
    return Key(-math.inf, high, "lower", search, check=check)


def _pad(value: Any) -> float | str:
    if not isinstance(value, str):
        return checked_number(value, 0, MAX_PAD_DB)
    if value.lower() != "best":
        raise ValueError(f'is {value!r:.60}, but must be a loss in dB without quotes, or "best"')
    return "best"


def _gain_range(value: Any) -> float:
    return checked_number(value, 0, math.inf, infinite=True)


class FrontEnd(Section):
    lna_gain_db: Annotated[float, number(0, 100, "higher", (0, 35))] = 0.0
    lna_noise_figure_db: Annotated[float, number(0, 50, "lower", (0, 21))] = 0.0
    backend_noise_figure_db: Annotated[float, number(0, 50, "lower", (0, 28))] = 0.0
    lna_p1db_dbm: Annotated[float | None, _compression((-60, 10))] = None
    lna_iip3_dbm: Annotated[float | None, _compression((-50, 20))] = None
    backend_p1db_dbm: Annotated[float | None, _compression((-50, 20))] = None
    backend_iip3_dbm: Annotated[float | None, _compression((-40, 30))] = None
    pad_db: Annotated[float | Literal["best"], Key(0, MAX_PAD_DB, "lower", (0, 32), check=_pad)] = (
        0.0
    )
    phase_noise_deg: Annotated[float, number(0, 30, "lower", (0, 16))] = Receiver.phase_noise_deg
    agc_range_db: Annotated[float, Key(0, math.inf, "higher", (0, 42), check=_gain_range)] = (
        Receiver.agc_range_db
    )

    @model_validator(mode="after")
    def _one_compression_point(self) -> Self:
        for stage in ("lna", "backend"):
            if None not in (getattr(self, f"{stage}_p1db_dbm"), getattr(self, f"{stage}_iip3_dbm")):
                raise ValueError(
                    f"has both {stage}_p1db_dbm and {stage}_iip3_dbm, but the model's IIP3 is "
                    f"always {IIP3_OVER_P1DB_DB:.2f} dB above its P1dB. Keep one: the IIP3 if the "
                    "jammer stays well below compression, and else the P1dB"
                )
        return self

    def p1db_dbm(self, stage: Literal["lna", "backend"]) -> float:
        """Return the input-referred compression point, however it was given."""
        p1db, iip3 = getattr(self, f"{stage}_p1db_dbm"), getattr(self, f"{stage}_iip3_dbm")
        return float(
            iip3 - IIP3_OVER_P1DB_DB if iip3 is not None else math.inf if p1db is None else p1db
        )

    @property
    def has_lna(self) -> bool:
        return (
            max(self.lna_gain_db, self.lna_noise_figure_db) > 0 or self.p1db_dbm("lna") < math.inf
        )

    @property
    def compresses(self) -> bool:
        return min(self.p1db_dbm("lna"), self.p1db_dbm("backend")) < math.inf

    @property
    def chooses_pad(self) -> bool:
        """Tell whether the pad needs a search. Between linear amplifiers the best pad is none."""
        return self.pad_db == "best" and self.compresses

    @property
    def alpha(self) -> float:
        return lna_noise_share(
            self.lna_gain_db, self.lna_noise_figure_db, self.backend_noise_figure_db
        )


class Power(Section):
    """What each antenna's chain consumes."""

    lna_mw: Annotated[float, number(0, 1e6, "lower")] = 0.0
    backend_mw: Annotated[float, number(0, 1e6, "lower")] = 0.0
    adc_fj_per_step: Annotated[float, number(0, 1e6, "lower")] = 0.0
    data_pj_per_bit: Annotated[float, number(0, 1e6, "lower")] = 0.0

    def chain_w(self, bandwidth_hz: float, adc_bits: float) -> float:
        """Return one chain's power, with ADCs for I and Q that each sample at the bandwidth."""
        steps_j = self.adc_fj_per_step and 1e-15 * self.adc_fj_per_step * 2**adc_bits
        data_j = self.data_pj_per_bit and 1e-12 * self.data_pj_per_bit * adc_bits
        return 1e-3 * (self.lna_mw + self.backend_mw) + 2 * bandwidth_hz * (steps_j + data_j)


class Link(Section):
    antennas: Annotated[int, whole(2, 4096), KeyRole.HARDWARE] = 256
    users: Annotated[int, whole(1, 512, "lower", (1, 100))] = 32
    adc_bits: Annotated[
        float, whole(1, MAX_BITS, "higher", (1, 10), check=checked_bits), KeyRole.HARDWARE
    ] = Receiver.adc_bits
    jammer_db: Annotated[float, _jammer(MAX_JAMMER_DB, (-10, 60))] = Scenario.jammer_db
    detector: Annotated[str, choice(*DETECTORS), KeyRole.HARDWARE] = Receiver.detector
    channel: Annotated[str | Path, name_or_path("los", "nlos")] = "los"
    modulation: Annotated[str, choice(*MODULATIONS, aliases={"4qam": "qpsk"})] = Scenario.modulation
    evm_limit_percent: Annotated[float | None, number(0.01, 100)] = None
    frequency_ghz: Annotated[float | None, number(1e-6, 1e4)] = None
    jammer_slots: Annotated[int, whole(1, 1024, "higher", (1, 256)), KeyRole.HARDWARE] = (
        Scenario.jammer_slots
    )
    data_symbols: Annotated[int, whole(1, 2048)] = Scenario.data_symbols
    power_control_db: Annotated[float, number(0, 30, "lower", (0, 20))] = Scenario.power_control_db
    sector_deg: Annotated[float, number(1, 180)] = ClusterModel.sector_deg
    min_separation_deg: Annotated[float, number(0, 90)] = ClusterModel.min_separation_deg
    distance_m: Annotated[tuple[float, float], interval(1, 10_000)] = ClusterModel.distance_m
    transform: Annotated[str | Path, name_or_path(*TRANSFORMS), KeyRole.HARDWARE] = "dft"
    rotations: Annotated[str | tuple[float, ...], PlainValidator(_rotations), KeyRole.HARDWARE] = (
        "uniform"
    )
    bandwidth_mhz: Annotated[float | None, number(1e-6, 1e6)] = None
    subcarriers: Annotated[int, whole(1, 1024)] = 1
    jammer_dbm: Annotated[float | None, _jammer(50)] = None
    jammers: Annotated[int, whole(1, MAX_JAMMERS, "lower", (1, 8))] = Receiver.jammers
    board_variants: Annotated[int | None, whole(1, 4096, "higher", (1, 8)), KeyRole.HARDWARE] = None

    @model_validator(mode="after")
    def _one_jammer_power(self) -> Self:
        # A resolved design has jammer_db's default filled in.
        if self.jammer_dbm is not None and self.jammer_db != Scenario.jammer_db:
            raise ValueError("has both jammer_db and jammer_dbm for the jammer's power. Keep one")
        return self

    @model_validator(mode="after")
    def _enough_antennas(self) -> Self:
        if self.users + self.jammers > self.antennas:
            jammers = "the jammer" if self.jammers == 1 else f"{self.jammers} jammers"
            raise ValueError(
                f"has {self.users} users, but {self.antennas} antennas can separate at most "
                f"{max(self.antennas - self.jammers, 0)} from {jammers}. Lower link.users or raise "
                "link.antennas"
            )
        return self


class Learning(Section):
    """The coordinate descent behind `link.rotations = "learned"`. The `drops` choose pads too."""

    drops: Annotated[int, whole(1, 10_000)] = 24
    angles: Annotated[int, whole(2, 1000)] = 12
    passes: Annotated[int, whole(1, 1000)] = 1
    snr_db: Annotated[float, number(-30, 100)] = 20.0


class Limit(Section):
    min: Annotated[float | None, number()] = None
    max: Annotated[float | None, number()] = None

    @model_validator(mode="before")
    @classmethod
    def _is_table(cls, value: Any) -> Any:
        if not isinstance(value, dict | Limit):
            raise ValueError("must say which way it limits. Write { max = … } or { min = … }")
        return value

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("sets no limit. Give min or max")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("has min above max, which nothing can meet. Swap them")
        return self

    def margin(self, value: Real) -> Real:
        """Return how far inside the limit a figure is. The margin is negative when it fails."""
        below = np.inf if self.max is None else self.max - value
        above = np.inf if self.min is None else value - self.min
        # Rounding must not fail a figure that sits exactly on its limit.
        return np.asarray(np.minimum(below, above) + 1e-9)


class _Limits(Section):
    @field_validator("*")
    @classmethod
    def _can_be_met(cls, limit: Limit, info: ValidationInfo) -> Limit:
        low, high = FIGURES[str(info.field_name)].span
        if all(bound is None or low <= bound <= high for bound in (limit.min, limit.max)):
            return limit
        if low == 0:
            raise ValueError(
                "is negative, but this figure is positive, as return loss and isolation are. "
                "For S11 below −15 dB write return_loss_db = { min = 15 }"
            )
        if high == 0:
            raise ValueError("is a level against the beam's peak. Write it as negative dB")
        raise ValueError(f"must be from {low:g} to {high:g}. Write it as in {{ max = 1.5 }}")

    @property
    def limits(self) -> dict[str, Limit]:
        return {name: limit for name, limit in self if limit is not None}

    def margins(self, figures: Mapping[str, Real]) -> dict[str, Real]:
        return {name: limit.margin(figures[name]) for name, limit in self.limits.items()}


if TYPE_CHECKING:
    Spec = _Limits
else:
    _KEYS = dict.fromkeys(FIGURES, (Limit | None, None))
    Spec = create_model("Spec", __base__=_Limits, __module__=__name__, **_KEYS)
