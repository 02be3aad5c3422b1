"""What all kinds of part share: a nominal response, with a datasheet's errors ahead of it.

Arrays are [matrix, frequency, instance, out, in], with length 1 along any axis that does not vary.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit.circuit.solver import cascade
from butlerkit.io.networks.measurement import Measurement
from butlerkit.measured.part import MeasuredPart
from butlerkit.media.microstrip import ROOM_C, STACKUP, Laminate
from butlerkit.parts import structures
from butlerkit.parts.tolerances import Value, nominal

IN_USE = "the frequencies in use"
MODELS = ("flat", "tem", "microstrip")
# A failed part still passes this much, as a real one would, which keeps its phase defined.
FAILED_LOSS_DB = 60.0


class Error(NamedTuple):
    ideal: float
    low: float
    high: float


ERRORS = {
    "loss_db": Error(0.0, 0, 200),
    "phase_error_deg": Error(0.0, -3600, 3600),
    "return_loss_db": Error(math.inf, 0, math.inf),
    "reflection_phase_deg": Error(0.0, -3600, 3600),
    "amplitude_imbalance_db": Error(0.0, -60, 60),
    "isolation_db": Error(math.inf, 0, math.inf),
}
TWO_PORT_ERRORS = tuple(ERRORS)[:4]


@dataclass(frozen=True)
class Conditions:
    """Where some instances of a part stand, and what was drawn for them."""

    frequency_hz: Real
    value: Real  # as `Instance.value`
    longest: Real  # the largest value in each one's column
    reflection_deg: Real | float = 0.0
    drawn: Mapping[str, Real] = field(default_factory=dict)
    temperature_c: float = ROOM_C
    place: Real | float = 0  # among the instances of its kind


@dataclass(frozen=True, eq=False)
class MeasuredSamples:
    """Measured samples from a part's production, with their ports in the kind's order."""

    s: Complex  # [unit, frequency, out, in]
    at_center: Complex  # [unit, out, in]
    ports: tuple[int, ...]  # the first file's, from 1, in the kind's order
    slope_deg: Real  # [out, in]: the first unit's group delay, as a line's length at the centre
    names: tuple[str, ...]

    @classmethod
    def of(
        cls, found: Sequence[MeasuredPart], frequency_hz: Real, center_hz: float
    ) -> "MeasuredSamples":
        return cls(
            np.stack([unit.data.at(frequency_hz, what=IN_USE) for unit in found]),
            np.stack([unit.data.at(center_hz)[0] for unit in found]),
            found[0].ports,
            _slope_deg(found[0].data, center_hz),
            _unit_names([unit.data for unit in found]),
        )


def _unit_names(units: Sequence[Measurement]) -> tuple[str, ...]:
    """Name each unit by its file and state. Files of one name also get their place in the lot."""
    counts = Counter(unit.name for unit in units)
    return tuple(
        f"{unit.name} (unit {place})" if counts[unit.name] > 1 else unit.name
        for place, unit in enumerate(units, 1)
    )


def _slope_deg(data: Measurement, center_hz: float) -> Real:
    """From a straight line through the phases within 5 % of the centre, which evens out noise."""
    off = data.frequency_hz / center_hz - 1
    near = abs(off) <= max(0.05, np.sort(abs(off))[:3].max())
    lags_deg = -np.degrees(np.unwrap(np.angle(data.s[near]), axis=0))
    off = off[near] - off[near].mean()
    return np.asarray(np.tensordot(off, lags_deg, 1) / (off @ off or 1.0))


class Arm(NamedTuple):
    """A line of a part. Impedances are relative to the system's."""

    name: str
    impedance: float
    length_deg: float
    even_ratio: float = 1.0  # of coupled lines


class Symbol(NamedTuple):
    width: float
    fill: str | None  # None draws a circle


@dataclass(frozen=True, eq=False, kw_only=True)
class Part:
    """How instances are made. A subclass is a kind of part, and gives its own responses."""

    plural: ClassVar[str]
    ports: ClassVar[int] = 0  # where its file does not tell
    errors: ClassVar[tuple[str, ...]] = ()
    symbol: ClassVar[Symbol] = Symbol(1.5, "#eeeeee")
    # Finds the part's ports in a measurement, as `measured.as_hybrid` does.
    recognise: ClassVar[Callable[..., MeasuredPart] | None] = None

    center_hz: float
    model: str = "flat"  # one of MODELS, or "file"
    # Errors, the board's numbers, "failure_rate" (1 for a failed part) and "file" (a unit's index).
    values: Mapping[str, Value] = field(default_factory=dict)
    fails_open: bool = False
    laminate: Laminate | None = None
    units: MeasuredSamples | None = None
    # Where a netlist wires it by its file's port numbers: those, in the kind's order.
    numbering: tuple[int, ...] | None = None

    def scattering(self, at: Conditions) -> Complex:
        s = self._in_own_order(at)
        if self.numbering is None:
            return s
        places = np.argsort(self.numbering)
        return s[..., places[:, None], places]

    def at_center(self, at: Conditions) -> Complex:
        """Without errors. `at` holds the centre frequency alone."""
        units = self.units and replace(self.units, s=self.units.at_center[:, None])
        return replace(self, values={}, units=units, numbering=None).scattering(at)

    def _in_own_order(self, at: Conditions) -> Complex:
        if self.model == "flat":
            response = self.flat(at)
        elif self.model == "file":
            response = self.from_file(at)
        else:
            response = self.from_lines(self._medium(at), at)
        errors = {name: self.values.get(name, ERRORS[name].ideal) for name in self.errors}
        if not at.drawn.keys() & {*errors, "failure_rate"} and all(
            value == ERRORS[name].ideal for name, value in errors.items()
        ):
            return response
        made = {n: at.drawn.get(n, np.full((1, 1, 1), nominal(v))) for n, v in errors.items()}
        made["reflection_phase_deg"] = made["reflection_phase_deg"] + at.reflection_deg
        if "failure_rate" in at.drawn:
            made |= self._failed(made, at.drawn["failure_rate"] > 0)
        return self.with_errors(response, at, made)

    def with_errors(self, response: Complex, at: Conditions, errors: dict[str, Real]) -> Complex:
        return cascade(self.error_network(at, errors), response)

    def flat(self, at: Conditions) -> Complex:
        raise NotImplementedError

    def from_lines(self, medium: structures.Medium, at: Conditions) -> Complex:
        raise NotImplementedError

    def from_file(self, at: Conditions) -> Complex:
        assert self.units is not None
        chosen = at.drawn.get("file", np.zeros((1, 1, 1)))[:, 0].astype(int)
        return np.asarray(self.units.s[chosen].swapaxes(1, 2))

    def error_network(self, at: Conditions, errors: dict[str, Real]) -> Complex:
        raise NotImplementedError

    def arms(self, value: float, longest: float) -> list[Arm]:
        """The lines of one instance."""
        raise NotImplementedError

    def listing(self, value: float) -> dict[str, str | float]:
        """An instance's entries in the parts list."""
        raise NotImplementedError

    @property
    def behaviour(self) -> str:
        return {
            "flat": "the same at every frequency",
            "tem": "ideal lines over frequency",
            "microstrip": "microstrip without junction effects, bends or radiation",
            "file": "taken from file",
        }[self.model]

    @property
    def reflects(self) -> bool:
        """Whether it has reflections or leaks whose phases come from no model or file."""
        levels = ("return_loss_db", "isolation_db")
        may_open = self.fails_open and bool(self.values.get("failure_rate"))
        return may_open or any(self.values.get(name, math.inf) != math.inf for name in levels)

    @property
    def stray_power(self) -> float:
        """The share of an input's power that is nominally reflected or leaked."""
        return self.share("return_loss_db") + self.share("isolation_db")

    def warnings(self, label: str, loss_name: str = "loss_db") -> list[str]:
        """What may surprise in the nominal errors. Those that no passive part has are refused."""
        if self.stray_power >= 1:
            raise InputError(
                f"The {label}'s return_loss_db and isolation_db leave no power for its through "
                "path. Give them as positive dB, such as 20; leave one out to make it perfect."
            )
        given_db = nominal(self.values.get("loss_db", 0.0))
        if given_db >= (least_db := -10 * math.log10(1 - self.stray_power)) - 0.01:
            return []
        return [
            f"{loss_name} is {given_db:g} dB, but what the part reflects and leaks already costs "
            f"{least_db:.2f} dB. That is used instead, so the lower value has no effect."
        ]

    def share(self, name: str) -> float:
        return float(10 ** (-nominal(self.values.get(name, math.inf)) / 10))

    def frequency_ratio(self, at: Conditions) -> Real:
        return at.frequency_hz[None, :, None] / self.center_hz

    def _medium(self, at: Conditions) -> structures.Medium:
        if self.laminate is None or self.model == "tem":
            return structures.lossless_medium(self.frequency_ratio(at))
        board = {name: np.array(nominal(v)) for name, v in self.values.items() if name in STACKUP}
        frequency_hz = at.frequency_hz[None, :, None]
        return self.laminate.medium(frequency_hz, board | dict(at.drawn), at.temperature_c)

    def _failed(self, errors: dict[str, Real], failed: Real) -> dict[str, Real]:
        """A dead part absorbs what enters it, and an open one reflects it."""
        broken = {"loss_db": FAILED_LOSS_DB, "isolation_db": np.inf}
        if self.fails_open:
            broken["return_loss_db"] = -10 * np.log10(1 - 10 ** (-FAILED_LOSS_DB / 10))
        return {n: np.where(failed, broken[n], errors[n]) for n in broken.keys() & errors.keys()}


def scattered_deg(serial: Real) -> Real:
    """Fixed phases that spread evenly round the circle, in steps of the golden angle.

    A datasheet gives no phase for a reflection. With one phase for all, the reflections of a
    chain of parts would add up to the worst case, or cancel.
    """
    phases: Real = serial * 180 * (3 - np.sqrt(5)) % 360
    return phases


def mean_phase_deg(waves: Complex) -> float:
    return float(np.angle(waves.sum(), deg=True))
