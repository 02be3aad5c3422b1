"""A matrix with any of its faults put in, solved for the waves at every part.

The network is reciprocal, so a change ΔS of one part changes the whole by Aᵀ·ΔS·A, where A are the
waves that enter that part. One solution therefore gives the effect of every small fault, and
nearly that of a large one. Faults act on the parts' finished S-matrices, so they may have any sign.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from butlerkit._arrays import Complex, Real, from_entries
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.diagnosis.faults import (
    ARMS,
    BOARD_KEYS,
    FAR_END,
    IMBALANCE,
    LAUNCH,
    LOSS,
    LUMPED,
    NEAR_END,
    PHASE,
    RESISTORS,
    SHUNT,
    Fault,
    Setting,
    Settings,
    arm_keys,
    board_keys,
    board_value,
    sizes,
)
from butlerkit.media.stackup import STACKUP
from butlerkit.metrics import NEPER_DB
from butlerkit.parts.fixed import FixedNetwork
from butlerkit.parts.structures import matched, symmetric_two_port
from butlerkit.parts.tolerances import Bernoulli, RandomParameter, Tolerance, nominal

Block = str | tuple[Fault, int]  # an instance, a port's feed, or one of a fault's lumped elements
Pin = tuple[Block, int]
_NUDGE = 1e-4  # of a typical fault
_FARTHEST_DEG = 1440.0  # from the circuit, at which a launch is looked for


class FaultyMatrix:
    """Each port has a feed, a two-port named in `ports`, that passes `feeds[frequency, port]`."""

    def __init__(self, matrix: Beamformer, ports: Sequence[str], feeds: Complex) -> None:
        self.matrix, self.ports, self.feeds = matrix, tuple(ports), feeds
        self.instances = {each.name: each for each in matrix.netlist.instances}
        self.ratio = matrix.frequency_hz / matrix.center_hz
        self.arms = {name: arm_keys(matrix, each) for name, each in self.instances.items()}
        netlist = matrix.netlist
        wires = [((a, i - 1), (b, k - 1)) for (a, i), (b, k) in netlist.connections]
        wires += [
            ((a, i - 1), (name, 0)) for (a, i), name in zip(netlist.ports, ports, strict=True)
        ]
        self.partners: dict[Pin, Pin] = {a: b for wire in wires for a, b in (wire, wire[::-1])}
        self._made: tuple[bytes, dict[str, Complex]] = (b"", {})

    def solve(self, settings: Settings) -> "Solution":
        return Solution(self, settings)

    def made(self, settings: Settings, *, nudged: bool = False) -> dict[str, Complex]:
        """Return each instance's s[row, frequency, out, in] with the faults of its own making.

        With `nudged`, row 1 + k has the k-th of `nudges` added in all parts.
        """
        values = self._drawn(settings)
        key = b"".join(each.tobytes() for each in values.values()) + bytes([nudged])
        if self._made[0] not in (key, key[:-1] + b"\1"):
            sample = {}
            for item, row in values.items():
                steps = [0.0, *(step * (name == item.name) for name, step in self.nudges.items())]
                sample[item] = row + np.array(steps if nudged else [0.0])[:, None]
            rows = (1 + nudged * len(self.nudges), len(self.ratio))
            stacks = self.matrix.stacks(sample)
            stacks = {n: np.broadcast_to(s, (*rows, *s.shape[2:])) for n, s in stacks.items()}
            self._made = key, self.matrix.netlist.by_name(stacks)
        return self._made[1]

    def made_keys(self, fault: Fault) -> Iterator[tuple[str, str]]:
        """Give each instance and key that the fault changes before the part is computed."""
        for name in fault.parts or (n for n, part in self.matrix.parts.items() if part.stackup):
            lengths = (key for key in self.arms[name] if key.endswith("length"))
            yield from ((name, key) for key in (lengths if fault.key == ARMS else [fault.key]))

    @cached_property
    def nudges(self) -> dict[str, float]:
        faults = (
            Fault(item.name, "board" if item.name in BOARD_KEYS else "part") for item in self._usual
        )
        return {fault.key: _NUDGE * sizes(self.matrix, fault).typical for fault in faults}

    def is_two_port(self, name: str) -> bool:
        return name in self.instances and self.instances[name].ports == 2

    def neighbours(self, name: str) -> set[Block]:
        """Return the four-port that a part is, or those that its line leads to."""
        if name in self.instances and not self.is_two_port(name):
            return {name}
        found: set[Block] = set()
        for pin in (self.partners.get((name, k)) for k in (0, 1)):
            while pin and self.is_two_port(str(pin[0])):
                pin = self.partners[pin[0], 1 - pin[1]]
            found |= {pin[0]} - {*self.ports} if pin else set()
        return found

    def gains(self, fault: Fault, value: float) -> bool:
        """Tell whether a fault would make one of the matrix's parts pass more than enters it."""
        made = (self.made({})[n][0, self.matrix.center] for n in fault.parts if n in self.instances)
        passed = (np.linalg.norm(s, 2) * (1 - value / NEPER_DB) for s in made)
        if fault.key in RESISTORS:
            return value < 0
        return fault.key == LOSS and max(passed, default=0) > 1.02

    def planes(self, name: str, settings: Settings) -> Complex:
        """Return the factors [frequency, port] that put these phases and losses on a part."""
        losses, lags = self._shares[name]
        factors = np.ones((len(self.ratio), len(lags)), complex)
        is_line = name in self.ports or (
            self.is_two_port(name) and self.matrix.parts[name].model != "flat"
        )
        for fault, (value, *slope) in settings.items():
            # A line's phase grows in proportion to frequency.
            growth = sum(slope) + value * (is_line and fault.key == PHASE)
            error = (value + growth * (self.ratio - 1))[:, None]
            is_loss = fault.key == LOSS
            factors *= (
                1 - error * losses / NEPER_DB if is_loss else np.exp(-1j * np.radians(error * lags))
            )
        return factors

    def element(self, fault: Fault, setting: Sequence[Real | float]) -> Complex:
        """Return a lumped element's s[..., frequency, out, in], as it looks from its pin."""
        value, position_deg, *more = (np.asarray(each)[..., None] for each in setting)
        angle = np.radians(value) + 0 * self.ratio
        way = np.exp(-position_deg * self._per_degree[fault.parts[0] in self.ports])
        if fault.key in (NEAR_END, FAR_END):
            along, across, none = np.cos(angle), -1j * np.sin(angle), 0 * angle
            if fault.key == FAR_END:
                return matched(from_entries([[along, across * way], [across / way, along]]))
            near, far = across * way**2, across / way**2
            rows = [[none, near, along, none], [near, none, none, along]]
            return from_entries([*rows, [along, none, none, far], [none, along, far, none]])
        if fault.key == LAUNCH:
            angle = angle * self.ratio ** more[1]
            near = np.sin(angle) * way**2 * np.exp(1j * np.radians(more[0]))
            return from_entries([[near, np.cos(angle)], [np.cos(angle), -near.conj()]])
        if fault.key in RESISTORS:
            reflection = np.sin(angle) + 0j
        else:  # an inductive reactance, or a capacitive susceptance, grows with frequency
            half = np.tan(angle) * np.where(np.tan(angle) > 0, self.ratio, 1 / self.ratio)
            reflection = 1j * half / (1 + 1j * half)
        through, reflection = 1 - reflection, -reflection if SHUNT in fault.key else reflection
        return from_entries([[reflection * way**2, through], [through, reflection / way**2]])

    def length_deg(self, name: str) -> float:
        """Return the length of line along which a lumped element may lie."""
        if name in self.ports:
            lags_deg = -np.degrees(np.unwrap(np.angle(self.feeds[:, self.ports.index(name)])))
            slope_deg = (lags_deg[-1] - lags_deg[0]) / (np.ptp(self.ratio) or np.inf)
            return float(np.clip(slope_deg + 45, 90, _FARTHEST_DEG))
        each, part = self.instances[name], self.matrix.parts[name]
        if each.ports != 2:
            return 0.0
        if part.model != "lines":
            return max(each.lag_deg, 180.0)
        at = each.conditions(self.matrix.frequency_hz, self.matrix.netlist.longest_lag_deg(each))
        return float(sum(np.sum(line.length_deg) for line in part.as_drawn(at).segments))

    @cached_property
    def _per_degree(self) -> tuple[Complex, Complex]:
        """Return γ for one degree of the board's line, and of a feed."""
        ideal, stackup = 1j * np.radians(self.ratio), self.matrix.stackup
        return stackup.as_drawn(self.matrix.frequency_hz)(1.0, 1.0)[1] if stackup else ideal, ideal

    @cached_property
    def _shares(self) -> dict[str, Real]:
        """Return how much of a part's loss, and of its phase error, lies at each of its ports."""
        shares = dict.fromkeys(self.ports, np.array([[1.0, 0.0]] * 2))
        for name, each in self.instances.items():
            losses = lags = (np.arange(each.ports) < each.ports // 2) * 1.0
            if each.kind is FixedNetwork:
                losses = lags = np.full(each.ports, 0.5)
            elif each.kind.splits and each.ports == 4:
                lags = np.array([0, 0, -0.5, 0.5])
            order = np.argsort(self.matrix.parts[name].numbering or range(each.ports))
            shares[name] = np.array([losses, lags])[:, order]
        return shares

    @cached_property
    def _usual(self) -> dict[RandomParameter, Real]:
        """Return the design's own values of all that `made` can change."""
        matrix, tried = self.matrix, dict[str, dict[str, Tolerance]]()
        for name, part in matrix.parts.items():
            own = (*self.arms.get(name, ()), *{IMBALANCE} & {*part.errors})
            tried[name] = {key: Tolerance(key, 0, Bernoulli(0)) for key in own}
            for key in board_keys(matrix) if part.stackup else ():
                tried[name][key] = Tolerance(key, 0, Bernoulli(0), "matrix")
        return {
            item: np.array(
                [nominal(matrix.parts[n].values.get(item.name, 0)) for n in item.instances]
            )
            if item.is_per_part
            else np.array([board_value(matrix, item.name)])
            for item in matrix.parameters(tried)
        }

    def _drawn(self, settings: Settings) -> dict[RandomParameter, Real]:
        added: dict[tuple[str, str], float] = {}
        for fault, (value, *_) in settings.items():
            for place in () if fault.key in (PHASE, LOSS, *LUMPED) else self.made_keys(fault):
                added[place] = added.get(place, 0.0) + value
        drawn = {}
        for item, usual in self._usual.items():
            values = usual + [added.get((n, item.name), 0.0) for n in item.instances[: len(usual)]]
            low, high = STACKUP.get(item.name, (-50, 50))
            if item.name.endswith("_um"):
                high = -(low := -5 * self.nudges[item.name] / _NUDGE)
            elif item.name in ("permittivity", "height_mm", "core_mm"):
                low, high = max(low, usual[0] / 2), usual[0] * 2
            drawn[item] = np.clip(values, np.minimum(low, usual), np.maximum(high, usual))
        return drawn


class Solution:
    """`s[frequency, out, in]` is the whole network, behind its feeds."""

    def __init__(self, model: FaultyMatrix, settings: Settings) -> None:
        self.model, self.settings = model, settings
        self._bare = {name: s[0] for name, s in model.made(settings).items()}
        feeds = symmetric_two_port(0.0, model.feeds.T)
        self._bare |= dict(zip(model.ports, feeds, strict=True))
        self._errors: dict[str, Settings] = {name: {} for name in self._bare}
        for fault, setting in settings.items():
            for name in fault.parts if fault.key in (PHASE, LOSS) else ():
                self._errors[name][fault] = setting
        self._planes = {name: model.planes(name, errors) for name, errors in self._errors.items()}
        self._blocks: dict[Block, Complex] = {
            name: _between(self._planes[name], s) for name, s in self._bare.items()
        }
        self._partners = dict(model.partners)
        for fault in (fault for fault in settings if fault.key in LUMPED):
            self._insert(fault)
        self.s, self._waves = _waves(self._blocks, self._partners, model.ports)

    @property
    def feeds(self) -> Complex:
        """What each port's feed passes, [frequency, port]."""
        return np.stack([self._blocks[name][:, 1, 0] for name in self.model.ports], axis=1)

    def slope(self, fault: Fault, number: int = 0, setting: Setting | None = None) -> Complex:
        """Return the derivative of `s` by one number of a fault's setting.

        `setting` gives the shape of a fault that is not in the network.
        """
        if fault.key in (PHASE, LOSS, *LUMPED):
            nudged = [*self.settings.get(fault, setting or fault.zero)]
            nudged[number] += _NUDGE
            return self.change(fault, nudged) / _NUDGE
        made, total = self.model.made(self.settings, nudged=True), np.zeros_like(self.s)
        for name, key in self.model.made_keys(fault):
            change = made[name][1 + [*self.model.nudges].index(key)] - made[name][0]
            waves = self._planes[name][..., None] * self._waves[name]
            total += waves.mT @ (change / self.model.nudges[key]) @ waves
        return total

    def change(self, fault: Fault, setting: Sequence[float]) -> Complex:
        """Return about what another setting adds to `s`."""
        return np.asarray(
            sum(waves.mT @ each @ waves for waves, each in self.changes(fault, setting))
        )

    def changes(self, fault: Fault, setting: Sequence[Any]) -> Iterator[tuple[Complex, Complex]]:
        """Give the waves into each block that the fault is in, and its ΔS at another setting."""
        model = self.model
        if fault.key in LUMPED:
            old = self.settings.get(fault, fault.zero)
            change = model.element(fault, setting) - model.element(fault, old)
            for place, pins in enumerate(_pins(fault)):
                if fault in self.settings:
                    yield self._waves[fault, place], change
                    continue
                # What would enter the element enters the pin and its partner now.
                ends = (*pins, *(self._partners[pin] for pin in pins))
                yield np.stack([self._waves[block][:, k] for block, k in ends], axis=1), change
            return
        for name in fault.parts:
            planes = model.planes(name, self._errors[name] | {fault: (*setting,)})
            changed = _between(planes, self._bare[name])
            yield self._waves[name], changed - self._blocks[name]

    def _insert(self, fault: Fault) -> None:
        s = self.model.element(fault, self.settings[fault])
        for place, pins in enumerate(_pins(fault)):
            self._blocks[fault, place] = s
            for k, end in enumerate((*(self._partners[pin] for pin in pins), *pins)):
                self._partners |= {end: ((fault, place), k), ((fault, place), k): end}


def _pins(fault: Fault) -> list[list[Pin]]:
    """Return the pins at which each of the fault's elements stands."""
    pins: list[Pin] = [(name, fault.pin) for name in fault.parts]
    return [pins] if fault.key in (NEAR_END, FAR_END) else [[pin] for pin in pins]


def _between(planes: Complex, s: Complex) -> Complex:
    return np.asarray(planes[:, :, None] * s * planes[:, None, :])


def _waves(
    blocks: dict[Block, Complex], partners: dict[Pin, Pin], ports: Sequence[str]
) -> tuple[Complex, dict[Block, Complex]]:
    """Return S, and by block the waves [frequency, pin, driven port] that enter it."""
    from scipy.sparse import csc_array, identity
    from scipy.sparse.linalg import splu

    pins = [(block, k) for block, s in blocks.items() for k in range(s.shape[-1])]
    places, count = {pin: place for place, pin in enumerate(pins)}, len(pins)
    entries = np.array(
        [
            (places[partners[block, out]] if (block, out) in partners else -1, places[block, k])
            for block, out in pins
            for k in range(blocks[block].shape[-1])
        ]
    )
    values = np.concatenate([s.reshape(len(s), -1) for s in blocks.values()], axis=1)
    inside, points = entries[:, 0] >= 0, len(values)
    rows, columns = entries[inside].T[:, None] + count * np.arange(points)[:, None]
    passed = csc_array(
        (values[:, inside].ravel(), (rows.ravel(), columns.ravel())), (points * count,) * 2
    )
    driven = np.zeros((points, count, len(ports)), complex)
    driven[:, [places[name, 1] for name in ports], range(len(ports))] = 1
    # The trace of loss keeps a lossless cavity between two opens solvable.
    system = identity(points * count, format="csc") * (1 + 1e-12) - passed
    solved = splu(system).solve(driven.reshape(-1, len(ports))).reshape(driven.shape)
    waves = {b: solved[:, places[b, 0] :][:, : s.shape[-1]] for b, s in blocks.items()}
    return np.concatenate([blocks[name][:, 1:] @ waves[name] for name in ports], axis=1), waves
