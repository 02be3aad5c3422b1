"""What all kinds of part share: a nominal response, with a datasheet's errors ahead of it.

Arrays are [matrix, frequency, instance, out, in], with length 1 along any axis that does not vary.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from butlerkit._arrays import Complex, Real, cascade
from butlerkit._errors import InputError
from butlerkit._jit import is_compiled
from butlerkit.io.networks.measurement import Measurement
from butlerkit.measured.part import MeasuredPart
from butlerkit.media import MEDIA
from butlerkit.media.stackup import ROOM_C, STACKUP, IdealLines, Lines, Stackup
from butlerkit.metrics import loss_db
from butlerkit.parts.sizing import Dimensions, sized
from butlerkit.parts.structures import Segment, Structure
from butlerkit.parts.tolerances import Value, nominal

ONE_ARM = "arm between "
IN_USE = "the frequencies in use"
# The design file's `model`: no lines, ideal ones, or lines in a medium.
MODELS = ("flat", "tem", *MEDIA)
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
    lag_deg: Real
    longest_lag_deg: Real  # in each one's column
    coupling: Real  # the share of the power
    reflection_deg: Real | float = 0.0
    drawn: Mapping[str, Real] = field(default_factory=dict)
    temperature_c: float = ROOM_C
    place: Real | float = 0  # among the instances of its kind

    @classmethod
    def at_center(cls, center_hz: float, coupling: float = 0.5) -> "Conditions":
        """Return the conditions of one nominal four-port at the centre frequency."""
        return cls(np.array([center_hz]), *np.reshape([0.0, 0.0, coupling], (3, 1, 1, 1)))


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
    """Return the phase slopes, fitted within 5 % of the centre so that noise evens out."""
    off = data.frequency_hz / center_hz - 1
    near = abs(off) <= max(0.05, np.sort(abs(off))[:3].max())
    lags_deg = -np.degrees(np.unwrap(np.angle(data.s[near]), axis=0))
    off = off[near] - off[near].mean()
    return np.asarray(np.tensordot(off, lags_deg, 1) / (off @ off or 1.0))


class Role(Enum):
    """What a kind of part does in a matrix. The causes of a shortfall group the losses by it."""

    SPLITTER = auto()
    SHIFTER = auto()
    ROUTING = auto()  # crossovers, and the lines beside them
    MEASURED = auto()  # a whole matrix, and its feeds
    PORT = auto()
    LOAD = auto()
    UNKNOWN = auto()


class Symbol(NamedTuple):
    width: float
    fill: str | None  # None draws a circle


@dataclass(frozen=True, eq=False, kw_only=True)
class Part:
    """How instances are made. A subclass is a kind of part, and holds all that is known of it."""

    name: ClassVar[str]  # in results, and in the labels of its random streams
    plural: ClassVar[str]
    listed_as: ClassVar[str]  # in the parts list
    role: ClassVar[Role]
    section: ClassVar[str] = ""  # of the design file, whose keys its instances share
    entry_type: ClassVar[str] = ""  # its `type` in a netlist
    prefixes: ClassVar[str] = ""  # the letters that name its instances in a built-in matrix
    ports: ClassVar[int] = 0  # where its file does not tell
    splits: ClassVar[bool] = False  # whether each input reaches every output
    errors: ClassVar[tuple[str, ...]] = ()
    keys: ClassVar[tuple[str, ...]] = ()  # the design keys that are fields of this class
    variants: ClassVar[tuple[str, ...]] = ()  # the values of its key `kind`
    placed_by: ClassVar[str] = ""  # the key that gives an instance its lag or its coupling
    symbol: ClassVar[Symbol] = Symbol(1.5, "#eeeeee")
    # Finds the part's ports in a measurement, and what `inspect` calls such a measurement.
    recognise: ClassVar[Callable[..., MeasuredPart] | None] = None
    found_as: ClassVar[tuple[str, ...]] = ()

    center_hz: float
    model: Literal["flat", "lines", "file"] = "flat"
    stackup: Stackup | None = None  # the medium of its lines, which are ideal without one
    dimensions_mm: Dimensions = ()  # what the user drew; the rest is sized
    keeps_phase: bool = False  # its feeds make up for its junctions, as a netlist's lags assume
    # Errors, the board's numbers, "failure_rate" (1 for a failed part) and "file" (a unit's index).
    values: Mapping[str, Value] = field(default_factory=dict)
    fails_open: bool = False
    units: MeasuredSamples | None = None
    # Where a netlist wires it by its file's port numbers: those, in the kind's order.
    numbering: tuple[int, ...] | None = None

    @classmethod
    def entry_keys(cls) -> set[str]:
        """Return the keys that one instance takes, beside those that say how to read a file."""
        usual = (
            {"printed", "dimensions_mm", "ports", "model", "failure_rate", "failure_mode", "serial"}
            if cls.errors
            else ()
        )
        return {*usual, *cls.errors, *cls.keys, cls.placed_by} - {""}

    def scattering(self, at: Conditions, lines: Complex | None = None) -> Complex:
        """Return the instances' S-matrices. `lines` is their `from_lines`, if that is known."""
        s = self._in_own_order(at, lines)
        if self.numbering is None:
            return s
        places = np.argsort(self.numbering)
        return s[..., places[:, None], places]

    def at_center(self, at: Conditions) -> Complex:
        """Return the part's response without errors. `at` holds the centre frequency alone."""
        units = self.units and replace(self.units, s=self.units.at_center[:, None])
        return replace(self, values={}, units=units, numbering=None).scattering(at)

    def _in_own_order(self, at: Conditions, lines: Complex | None) -> Complex:
        if self.model == "flat":
            response = self.flat(at)
        elif self.model == "file":
            response = self.from_file(at)
            response = self._on_this_board(response, at) if self.stackup else response
        else:
            response = self.from_lines(at) if lines is None else lines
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
        network = self.error_network(at, errors)
        if not (at.drawn and is_compiled.get()):
            return cascade(network, response)
        from butlerkit.parts.cascade_kernel import compiled_cascade  # Numba takes a second to load

        return compiled_cascade(network, response)

    def flat(self, at: Conditions) -> Complex:
        raise NotImplementedError

    def structure(self, at: Conditions) -> Structure:
        """Return the textbook's lines."""
        raise NotImplementedError

    def as_drawn(self, at: Conditions) -> Structure:
        """Return the part's lines with their dimensions on the stack-up, if there is one."""
        if self.stackup is None:
            return self.structure(at)
        structure, given = self.structure(at), self.dimensions_mm
        return sized(structure, self.stackup, given, keeps_phase=self.keeps_phase)

    def from_lines(self, at: Conditions) -> Complex:
        return _faulty(self.as_drawn(at), at).scattering(self._lines(at))

    def from_file(self, at: Conditions) -> Complex:
        assert self.units is not None
        chosen = at.drawn.get("file", np.zeros((1, 1, 1)))[:, 0].astype(int)
        return np.asarray(self.units.s[chosen].swapaxes(1, 2))

    def error_network(self, at: Conditions, errors: dict[str, Real]) -> Complex:
        raise NotImplementedError

    def listing(self, lag_deg: float, coupling: float) -> dict[str, str | float]:
        """Return an instance's entries in the parts list."""
        lag = {"lag_deg": lag_deg} if self.placed_by == "lag_deg" else {}
        split = {"coupling_db": float(loss_db(np.array(coupling)))} if coupling else {}
        return {"part": self.listed_as, **lag, **split}

    @property
    def behaviour(self) -> str:
        return {
            "flat": "the same at every frequency",
            "lines": self.stackup.description if self.stackup else "ideal lines over frequency",
            "file": "taken from file" + (", and follow the board" if self.stackup else ""),
        }[self.model]

    @property
    def has_junctions(self) -> bool:
        """Tell whether the part's lines, or those of its printed file, meet in junctions."""
        has_lines = self.model == "lines" or self.stackup is not None
        return has_lines and bool(self.structure(Conditions.at_center(self.center_hz)).junctions)

    @property
    def reflects(self) -> bool:
        """Tell whether the part has reflections or leaks whose phases must be assumed."""
        levels = ("return_loss_db", "isolation_db")
        may_open = self.fails_open and bool(self.values.get("failure_rate"))
        return may_open or any(self.values.get(name, math.inf) != math.inf for name in levels)

    @property
    def stray_power(self) -> float:
        """Return the share of an input's power that is nominally reflected or leaked."""
        return self.share("return_loss_db") + self.share("isolation_db")

    def warnings(self, label: str, loss_name: str = "loss_db") -> list[str]:
        """Warn of surprising nominal errors, and refuse those that no passive part can have."""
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

    def _lines(self, at: Conditions) -> Lines:
        if self.stackup is None:
            return IdealLines(self.frequency_ratio(at))
        board = {name: np.array(nominal(v)) for name, v in self.values.items() if name in STACKUP}
        frequency_hz = at.frequency_hz[None, :, None]
        return self.stackup.lines(frequency_hz, board | dict(at.drawn), at.temperature_c)

    def _on_this_board(self, s: Complex, at: Conditions) -> Complex:
        """Change a printed part's file as its model changes from the artwork to this board.

        The file is the model's part behind equal feeds. Those are taken off, the model's change is
        put ahead of what is left, and the feeds are put back as this board makes them.
        """
        assert self.stackup is not None
        structure, half = self.as_drawn(at), self.ports // 2
        drawn, made = self.stackup.as_drawn(at.frequency_hz[None, :, None]), self._lines(at)
        feeds_deg = self._feeds_deg(at)
        before, after = (
            np.exp(-lines(1.0, feeds_deg)[1])[..., None, None] for lines in (drawn, made)
        )
        undone = np.roll(np.linalg.inv(structure.scattering(drawn)), (half, half), (-2, -1))
        changed = _faulty(structure, at).scattering(made)
        return np.asarray(after * cascade(changed, undone, s / before))

    def _feeds_deg(self, at: Conditions) -> Real:
        """Return how much longer the file's paths are than the model's, with whole turns."""
        assert self.stackup is not None
        assert self.units is not None
        half, step = self.ports // 2, 1e-4
        near = self.stackup.as_drawn(self.center_hz * np.array([1, 1 + step])[None, :, None])
        model = self.as_drawn(at).scattering(near)[..., half:, :half]
        center = replace(self.units, s=self.units.at_center[:, None])
        alone = replace(at, frequency_hz=np.array([self.center_hz]), drawn={})
        file = replace(self, units=center).from_file(alone)[..., half:, :half]
        lag_deg = -np.angle((file * model[:, :1].conj()).sum(axis=(-2, -1)), deg=True)
        turn = (model[:, 1:] * model[:, :1].conj()).sum(axis=(-2, -1))
        slope_deg = self.file_slope_at(at) + np.angle(turn, deg=True) / step
        return np.asarray(lag_deg + 360 * np.round((slope_deg - lag_deg) / 360))

    def file_slope_at(self, at: Conditions) -> Real | float:
        """Return the group delay of the file's main paths, as a line's length in degrees."""
        assert self.units is not None
        half = self.ports // 2
        weights = abs(self.units.at_center[0, half:, :half]) ** 2
        return float(np.average(self.units.slope_deg[half:, :half], weights=weights))

    def _failed(self, errors: dict[str, Real], failed: Real) -> dict[str, Real]:
        """Add failures to the errors: a dead part absorbs, and an open one reflects."""
        broken = {"loss_db": FAILED_LOSS_DB, "isolation_db": np.inf}
        if self.fails_open:
            broken["return_loss_db"] = -10 * np.log10(1 - 10 ** (-FAILED_LOSS_DB / 10))
        return {n: np.where(failed, broken[n], errors[n]) for n in broken.keys() & errors.keys()}


def one_arm_key(segment: Segment) -> str:
    """Return the key of a single arm's length, which ends in the ports that it joins."""
    return f"{ONE_ARM}{segment.nodes[0] + 1} and {segment.nodes[1] + 1}"


def _faulty(structure: Structure, at: Conditions) -> Structure:
    """Change the arms by the percentages that a diagnosis tries: of length, and of impedance."""

    def change(segment: Segment) -> Segment:
        keys = (*segment.keys, one_arm_key(segment))
        if not at.drawn.keys() & {*keys}:
            return segment
        length, ohm, own = (1 + at.drawn.get(key, 0.0) / 100 for key in keys)
        return segment._replace(length_deg=segment.length_deg * length * own, ohm_factor=ohm)

    return structure.changed(change)


Kind = type[Part]


def line_model(model: str) -> Literal["flat", "lines", "file"]:
    """Return what a design's `model` says of the circuit. The rest of it is the medium."""
    return "flat" if model == "flat" else "file" if model == "file" else "lines"


def scattered_deg(serial: Real) -> Real:
    """Return fixed phases that spread evenly round the circle, in steps of the golden angle.

    A datasheet gives no phase for a reflection. With one phase for all, the reflections of a
    chain of parts would add up to the worst case, or cancel.
    """
    phases: Real = serial * 180 * (3 - np.sqrt(5)) % 360
    return phases


def mean_phase_deg(waves: Complex) -> float:
    return float(np.angle(waves.sum(), deg=True))
