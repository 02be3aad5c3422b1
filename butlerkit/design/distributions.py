"""Manufacturing spread of a part's number."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, PrivateAttr, model_validator

from butlerkit._arrays import Real
from butlerkit._checks import checked_number
from butlerkit.design.fields import Section, number

Scope = Literal["part", "matrix", "array"]
SPREADS = ("sigma", "sigma_percent", "tolerance", "tolerance_percent")


class Distribution(Section):
    """Normal (`sigma`) or uniform (`tolerance`) about `nominal`, cut off at `min` and `max`.

    With `min` and `max` alone, half of the values are uniform on each side of `nominal`. A board is
    drawn for `nominal`, and `offset` moves all that is built.
    """

    nominal: Annotated[float, number()] = 0.0
    sigma: Annotated[float | None, number(0, 1e6)] = None
    sigma_percent: Annotated[float | None, number(0, 1000)] = None
    tolerance: Annotated[float | None, number(0, 1e6)] = None
    tolerance_percent: Annotated[float | None, number(0, 1000)] = None
    truncate_sigmas: Annotated[float | None, number(0.01, 100)] = None
    min: Annotated[float | None, number()] = None
    max: Annotated[float | None, number()] = None
    per: Scope | None = None
    offset: Annotated[float | None, number()] = None
    _physical: tuple[float, float] = PrivateAttr((-math.inf, math.inf))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [name for name in SPREADS if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(
                f"gives both {given[0]} and {given[1]}. Keep one; to cut a normal spread off, "
                "use truncate_sigmas, or min and max"
            )
        if given and given[0].endswith("percent") and "nominal" not in self.model_fields_set:
            raise ValueError(f"gives {given[0]} but no nominal. Add the nominal value")
        if self.truncate_sigmas is not None and not self.is_normal:
            raise ValueError("gives truncate_sigmas but no sigma. Add sigma, or remove it")
        low, high = self._cutoffs()
        if not low <= self.nominal <= high:
            raise ValueError(f"has its nominal {self.nominal:g} outside min and max. Widen them")
        return self

    @property
    def as_built(self) -> float:
        return self.nominal + (self.offset or 0.0)

    @property
    def is_normal(self) -> bool:
        return self.sigma is not None or self.sigma_percent is not None

    @property
    def is_range(self) -> bool:
        """Whether it is given as a datasheet's minimum, typical and maximum."""
        no_spread = all(getattr(self, name) is None for name in SPREADS)
        return no_spread and self.min is not None and self.max is not None

    @property
    def spread(self) -> float:
        """Sigma or half-width, in the number's own unit."""
        if self.is_range:
            return (self._cutoffs()[1] - self._cutoffs()[0]) / 2
        percent = self.sigma_percent or self.tolerance_percent or 0.0
        return self.sigma or self.tolerance or abs(self.nominal) * percent / 100

    def _cutoffs(self) -> tuple[float, float]:
        return (
            -math.inf if self.min is None else self.min,
            math.inf if self.max is None else self.max,
        )

    def quantile(self, probability: Real) -> Real:
        """Map uniform draws to values, so that a changed spread moves the same parts.

        The distribution is truncated, not clipped, at the physical range: no values pile up at
        0 dB loss.
        """
        offset = self.offset or 0.0
        low, high = self._physical
        return offset + self._about_nominal(probability, (low - offset, high - offset))

    def _about_nominal(self, probability: Real, physical: tuple[float, float]) -> Real:
        if self.spread == 0:
            return np.full_like(probability, self.nominal)
        if self.is_range:
            low, high = np.clip(self._cutoffs(), *physical)
            return np.asarray(np.interp(probability, [0, 0.5, 1], [low, self.nominal, high]))
        reach = self.spread * ((self.truncate_sigmas or math.inf) if self.is_normal else 1.0)
        low = max(self._cutoffs()[0], physical[0], self.nominal - reach)
        high = min(self._cutoffs()[1], physical[1], self.nominal + reach)
        if not self.is_normal:
            return low + (high - low) * probability
        from scipy.special import ndtr, ndtri

        with np.errstate(over="ignore"):  # a cut-off infinitely many sigmas away is fine
            first, last = ndtr((np.array([low, high]) - self.nominal) / self.spread)
        inside = np.clip(first + (last - first) * probability, 1e-16, 1 - 1e-16)
        values: Real = np.clip(self.nominal + self.spread * ndtri(inside), low, high)
        return values


Value = float | Distribution


def nominal(value: Value) -> float:
    return value.nominal if isinstance(value, Distribution) else value


def as_built(value: Value) -> float:
    return value.as_built if isinstance(value, Distribution) else value


def about(value: Distribution, nominal: float) -> Distribution:
    """The same spread about another nominal value."""
    return value.model_copy(update={"nominal": nominal})


def varying(low: float, high: float, *, needs_nominal: bool = False) -> PlainValidator:
    """A number within its physical range, or a distribution that is kept within it."""

    def check(value: Any) -> Value:
        if isinstance(value, Distribution):
            value = value.model_dump(exclude_unset=True)
        if not isinstance(value, dict):
            return checked_number(value, low, high, infinite=high == math.inf)
        distribution = Distribution.model_validate(value)
        if needs_nominal and "nominal" not in value:
            raise ValueError("has a spread but no nominal. Add the nominal value")
        checked_number(distribution.nominal, low, high)
        if not low <= distribution.as_built <= high:
            raise ValueError(
                f"is {distribution.as_built:g} with its offset, but must be from {low:g} to "
                f"{high:g}. The offset is added to the nominal value"
            )
        distribution._physical = (low, high)
        return distribution

    return PlainValidator(check)
