"""The faults that a built matrix may have, and how large each one usually is.

A fault's setting is its value, then the numbers of its shape. The shape of a phase is its slope
over frequency, and that of a lumped element is its position in degrees of line. A launch may be any
mix of elements, so its reflection also has a phase and a slope of its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from butlerkit._arrays import Real
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.circuit.netlist import Instance
from butlerkit.parts.fixed import FixedNetwork, Load, Matrix
from butlerkit.parts.kinds import KINDS
from butlerkit.parts.part import ONE_ARM, one_arm_key
from butlerkit.parts.shifters import Connector, Feed
from butlerkit.parts.tolerances import Tolerance, nominal

# A loss is fitted as the share of the amplitude that is lost, times NEPER_DB. So a slight one is in
# dB, and a dead part has a finite value.
PHASE, LOSS, IMBALANCE = "phase_error_deg", "loss_db", "amplitude_imbalance_db"
# The lengths of all of a part's arms alike. Each kind of arm also has the two keys of its
# `dimensions_mm`, for its length and its impedance. All are in percent.
ARMS = "arm_length"
# A lumped element's value is the angle whose sine is what it reflects or couples.
SERIES, SHUNT, LAUNCH = "series", "shunt", "launch"
RESISTORS = ("series resistor", "shunt resistor")
DISCONTINUITIES = (SERIES, SHUNT, *RESISTORS)
NEAR_END, FAR_END = "near-end", "far-end"  # coupling between two feeds
LUMPED = (*DISCONTINUITIES, LAUNCH, NEAR_END, FAR_END)
BOARD_KEYS = ("permittivity", "height_mm", "etch_um", "loss_tangent", "core_mm", "registration_um")

Scope = Literal["part", "kind", "port", "ports", "side", "board"]


@dataclass(frozen=True)
class Fault:
    """An error of one part, of all parts of a kind, of some ports' feeds, or of the board.

    The scope "side" is for the cables that all beam ports, or all antenna ports, share.
    """

    key: str
    scope: Scope
    parts: tuple[str, ...] = ()  # instances, or the names of ports
    pin: int = 0  # from 0: the port of its parts at which a lumped element stands

    @property
    def zero(self) -> "Setting":
        has_shape = self.key in (PHASE, *LUMPED) or self.scope == "side"
        return (0.0,) * (4 if self.key == LAUNCH else 1 + has_shape)


Setting = tuple[float, ...]
Settings = dict[Fault, Setting]


class Sizes(NamedTuple):
    """The size of a typical fault, and that below which an error is not worth a new board."""

    typical: float
    notable: float


_SIZES = {
    PHASE: Sizes(15, 2),
    LOSS: Sizes(1.5, 0.2),
    IMBALANCE: Sizes(1.5, 0.2),
    ARMS: Sizes(5, 1),
    ONE_ARM: Sizes(10, 4),
    **dict.fromkeys((*DISCONTINUITIES, LAUNCH), Sizes(15, 5)),  # 5° reflects −21 dB
    **dict.fromkeys((NEAR_END, FAR_END), Sizes(5, 1.8)),  # 1.8° couples −30 dB
    # These are shares of the design's value, or for those in micrometres of a line's width.
    "permittivity": Sizes(0.08, 0.003),
    "height_mm": Sizes(0.1, 0.02),
    "core_mm": Sizes(0.15, 0.03),
    "etch_um": Sizes(0.07, 0.01),
    "registration_um": Sizes(0.07, 0.01),
    "loss_tangent": Sizes(0.7, 0.15),
}
_LEAST_TANGENT = 0.004  # a change of a smaller one hardly shows
_CENTRAL = np.array([0.005, 0.995])


def possible_faults(matrix: Beamformer, ports: Sequence[str | None]) -> Iterator[Fault]:
    """Lines come first, so that they stand for the parts that cannot be told from them.

    `ports` names those of the matrix's ports that were measured.
    """
    netlist = matrix.netlist
    kinds = [kind for kind in KINDS.values() if kind not in (Matrix, Load, Connector)]
    arms = {each.name: arm_keys(matrix, each) for each in netlist.instances}
    for kind in sorted(kinds, key=lambda kind: kind.ports != 2):
        names = tuple(each.name for each in netlist.of(kind))
        for key in (PHASE, LOSS, IMBALANCE) if kind.splits else (PHASE, LOSS):
            yield from (Fault(key, "part", (name,)) for name in names)
            if len(names) > 1 and kind not in (Feed, FixedNetwork):
                yield Fault(key, "kind", names)
    yield from _arm_faults(matrix, arms)
    yield from _discontinuities(matrix)
    if len(ports) > 2:
        yield from _port_faults(ports, len(netlist.beam_ports))
    if matrix.stackup:
        yield from (Fault(key, "board") for key in board_keys(matrix))


def board_keys(matrix: Beamformer) -> tuple[str, ...]:
    """The last two act only on strips on both sides of a core."""
    return BOARD_KEYS if matrix.stackup and matrix.stackup.core_mm else BOARD_KEYS[:-2]


def path_names(matrix: Beamformer, instance: Instance) -> tuple[str, str]:
    """Return what a splitter's paths from its first input to its two outputs are called."""
    part = matrix.parts[instance.name]
    is_drawn = part.model == "lines" or part.stackup
    is_coupled = is_drawn and part.structure(instance.conditions(matrix.frequency_hz)).is_coupled
    return ("coupled", "through") if is_coupled else ("through", "coupled")


def arm_keys(matrix: Beamformer, instance: Instance) -> tuple[str, ...]:
    """Return the keys of a four-port's lengths and widths, if it is made of lines."""
    part = matrix.parts[instance.name]
    if instance.ports != 4 or not (part.model == "lines" or part.stackup):
        return ()
    segments = part.structure(instance.conditions(matrix.frequency_hz)).segments
    keys = [key for each in segments for key in each.keys if key]
    is_ring = (
        part.splits and len(segments) == len({node for s in segments for node in s.nodes}) == 4
    )
    return tuple(dict.fromkeys(keys + [one_arm_key(each) for each in segments if is_ring]))


def _arm_faults(matrix: Beamformer, arms: dict[str, tuple[str, ...]]) -> Iterator[Fault]:
    kinds = {each.name: each.kind for each in matrix.netlist.instances}
    for key in (ARMS, *dict.fromkeys(key for keys in arms.values() for key in keys)):
        names = tuple(n for n, keys in arms.items() if (keys[2:] if key == ARMS else key in keys))
        yield from (Fault(key, "part", (name,)) for name in names)
        if ONE_ARM in key:
            continue
        alike = (tuple(n for n in names if kinds[n] is kinds[name]) for name in names)
        yield from (Fault(key, "kind", some) for some in dict.fromkeys((*alike, names)) if some[1:])


def _discontinuities(matrix: Beamformer) -> Iterator[Fault]:
    """One may lie anywhere along a two-port, or where two larger parts meet."""
    ports = {each.name: each.ports for each in matrix.netlist.instances}
    pins = [(name, 1) for name, count in ports.items() if count == 2]
    pins += [a for a, b in matrix.netlist.connections if min(ports[a[0]], ports[b[0]]) > 2]
    for name, port in pins:
        yield from (Fault(key, "part", (name,), port - 1) for key in DISCONTINUITIES)


def _port_faults(ports: Sequence[str | None], beams: int) -> Iterator[Fault]:
    sides = [tuple(filter(None, side)) for side in (ports[:beams], ports[beams:])]
    for side in sides:
        yield from (Fault(key, "side", side) for key in (PHASE, LOSS))
        for name in side:
            yield from (
                Fault(key, "port", (name,)) for key in (PHASE, LOSS, *DISCONTINUITIES, LAUNCH)
            )
        for pair in pairwise(side):
            yield from (Fault(key, "ports", pair) for key in (NEAR_END, FAR_END))
    yield from (Fault(LAUNCH, "ports", some) for some in (sides[0] + sides[1], *sides) if some[1:])


def sizes(matrix: Beamformer, fault: Fault) -> Sizes:
    typical, notable = _SIZES.get(ONE_ARM if ONE_ARM in fault.key else fault.key, _SIZES[ARMS])
    if fault.scope != "board":
        return Sizes(typical, notable)
    assert matrix.stackup is not None
    unit = max(board_value(matrix, fault.key), _LEAST_TANGENT)
    unit = 1e3 * matrix.stackup.width_mm(1.0) if fault.key.endswith("_um") else unit
    return Sizes(typical * unit, notable * unit)


def board_value(matrix: Beamformer, key: str) -> float:
    return nominal(next(part.values[key] for part in matrix.parts.values() if part.stackup))


def stated_tolerance(matrix: Beamformer, fault: Fault) -> Tolerance | None:
    """Return the design's own spread of this error."""
    if fault.scope not in ("part", "kind", "board"):
        return None
    on_board = (part for part in matrix.parts.values() if part.stackup)
    value = (matrix.parts[fault.parts[0]] if fault.parts else next(on_board)).values.get(fault.key)
    fits = isinstance(value, Tolerance) and (value.scope == "part") == (fault.scope == "part")
    return value if fits else None  # type: ignore[return-value]


def stated_sigma(matrix: Beamformer, fault: Fault) -> float:
    value = stated_tolerance(matrix, fault)
    return float(value.distribution.quantile(np.arange(0.005, 1, 0.01)).std()) if value else 0.0


def sound_range(matrix: Beamformer, fault: Fault) -> Real:
    """Return the lowest and highest value that is slight, or within the design's tolerance."""
    if fault.scope == "side":
        return np.array([-np.inf, np.inf])
    stated, notable = stated_tolerance(matrix, fault), sizes(matrix, fault).notable
    low, high = stated.distribution.quantile(_CENTRAL) - stated.nominal if stated else (0, 0)
    return np.array([min(low, -notable), max(high, notable)])
