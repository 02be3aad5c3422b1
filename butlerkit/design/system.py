"""The design file's receiver, link and spec sections."""

import math
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from butlerkit.design.fields import (
    Section,
    checked_list,
    checked_number,
    checked_whole,
    choice,
    interval,
    name_or_path,
    number,
    suggestion,
    whole,
)

TRANSFORMS = ("dft", "haar", "hadamard", "hartley", "dct", "noiselet")
_ROTATIONS = ("uniform", "none", "learned")


def _adc_bits(value: Any) -> float:
    if checked_number(value, 1, math.inf, infinite=True) == math.inf:
        return math.inf
    return checked_whole(value, 1, 16)


def _jammer_db(value: Any) -> float:
    return checked_number(value, -math.inf, 100, infinite=True)


def _rotations(value: Any) -> str | tuple[float, ...]:
    if not isinstance(value, str):
        return checked_list(value, -360, 360)
    if value.lower() not in _ROTATIONS:
        raise ValueError(f"is {value!r:.60}, which is not known. {suggestion(value, _ROTATIONS)}")
    return value.lower()


class FrontEnd(Section):
    lna_gain_db: Annotated[float, number(0, 100)] = 0.0
    lna_noise_figure_db: Annotated[float, number(0, 50)] = 0.0
    backend_noise_figure_db: Annotated[float, number(0, 50)] = 0.0

    @property
    def has_lna(self) -> bool:
        return self.lna_gain_db > 0 or self.lna_noise_figure_db > 0


class Link(Section):
    antennas: Annotated[int, whole(2, 4096)] = 256
    users: Annotated[int, whole(1, 512)] = 32
    adc_bits: Annotated[float, PlainValidator(_adc_bits)] = 4
    jammer_db: Annotated[float, PlainValidator(_jammer_db)] = 25.0
    detector: Annotated[str, choice("snips", "chops", "pos", "ian", "unmitigated")] = "snips"
    channel: Annotated[str | Path, name_or_path("los", "nlos")] = "los"
    modulation: Annotated[
        str, choice("qpsk", "16qam", "64qam", "256qam", aliases={"4qam": "qpsk"})
    ] = "16qam"
    evm_limit_percent: Annotated[float | None, number(0.01, 100)] = None
    frequency_ghz: Annotated[float | None, number(1e-6, 1e4)] = None
    jammer_slots: Annotated[int, whole(1, 1024)] = 32
    data_symbols: Annotated[int, whole(1, 2048)] = 128
    power_control_db: Annotated[float, number(0, 30)] = 3.0
    sector_deg: Annotated[float, number(1, 180)] = 120.0
    min_separation_deg: Annotated[float, number(0, 90)] = 1.0
    distance_m: Annotated[tuple[float, float], interval(1, 10_000)] = (10.0, 100.0)
    transform: Annotated[str | Path, name_or_path(*TRANSFORMS)] = "dft"
    rotations: Annotated[str | tuple[float, ...], PlainValidator(_rotations)] = "uniform"

    @model_validator(mode="after")
    def _enough_antennas(self) -> Self:
        if self.users >= self.antennas:
            raise ValueError(
                f"has {self.users} users, but {self.antennas} antennas can separate at most "
                f"{self.antennas - 1} from the jammer. Lower link.users or raise link.antennas"
            )
        return self


class Learning(Section):
    """The coordinate descent behind `link.rotations = "learned"`."""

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
        if (self.min or 0) < 0 or (self.max or 0) < 0:
            raise ValueError(
                "is negative, but every figure is positive, return loss and isolation too. "
                "For S11 below −15 dB write return_loss_db = { min = 15 }"
            )
        return self


class Spec(Section):
    excess_loss_db: Limit | None = None
    insertion_loss_db: Limit | None = None
    amplitude_imbalance_db: Limit | None = None
    rms_phase_error_deg: Limit | None = None
    peak_phase_error_deg: Limit | None = None
    return_loss_db: Limit | None = None
    isolation_db: Limit | None = None

    @property
    def limits(self) -> dict[str, Limit]:
        return {name: limit for name, limit in self if limit is not None}
