"""The errors that a built matrix may have, and its paths with any of them put in.

They are put on the parts' finished S-matrices, so they may have either sign, on any part.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Mask, Real, cascade
from butlerkit.circuit import solver
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.circuit.netlist import Instance
from butlerkit.media.stackup import STACKUP
from butlerkit.parts.fixed import FixedNetwork, Load, Matrix
from butlerkit.parts.kinds import KINDS
from butlerkit.parts.part import ERRORS
from butlerkit.parts.shifters import Connector, Feed
from butlerkit.parts.tolerances import Bernoulli, Sample, Tolerance, nominal

PHASE, LOSS, IMBALANCE = "phase_error_deg", "loss_db", "amplitude_imbalance_db"
_CHUNK = 64


@dataclass(frozen=True)
class Fault:
    """An error of one "part", of every part of a "kind", of a "port", or of the "board"."""

    key: str
    scope: str
    parts: tuple[str, ...] = ()
    port: int = 0  # from 0


def possible_faults(matrix: Beamformer) -> Iterator[Fault]:
    """Lines come first, so that they stand for the parts that cannot be told from them."""
    kinds = (kind for kind in KINDS.values() if kind not in (Matrix, Load, Connector))
    for kind in sorted(kinds, key=lambda kind: kind.ports != 2):
        names = tuple(each.name for each in matrix.netlist.of(kind))
        for key in (PHASE, LOSS, IMBALANCE) if kind.splits else (PHASE, LOSS):
            yield from (Fault(key, "part", (name,)) for name in names)
            if len(names) > 1 and kind not in (Feed, FixedNetwork):
                yield Fault(key, "kind", names)
    for port in range(len(matrix.netlist.ports)):
        yield from (Fault(key, "port", port=port) for key in (PHASE, LOSS))
    if board := next((part.values for part in matrix.parts.values() if part.stackup), None):
        height = ["height_mm"] if isinstance(board["height_mm"], Tolerance) else []
        yield from (Fault(key, "board") for key in ("permittivity", "etch_um", *height))


def board_value(matrix: Beamformer, key: str) -> float:
    return nominal(next(part.values[key] for part in matrix.parts.values() if part.stackup))


def stated_tolerance(matrix: Beamformer, fault: Fault) -> Tolerance | None:
    """The design's own spread of this error."""
    if fault.scope == "port":
        return None
    on_board = (part for part in matrix.parts.values() if part.stackup)
    value = (matrix.parts[fault.parts[0]] if fault.parts else next(on_board)).values.get(fault.key)
    fits = isinstance(value, Tolerance) and (value.scope == "part") == (fault.scope == "part")
    return value if fits else None  # type: ignore[return-value]


@dataclass(frozen=True)
class FaultyMatrix:
    """Its paths are [..., frequency, path], for the `measured` entries of T[beam, antenna]."""

    matrix: Beamformer
    faults: Sequence[Fault]
    measured: Mask

    def paths(self, values: Real) -> Complex:
        return self._solved(self._stacks(self._sound(values), values), values[None])[0]  # type: ignore[no-any-return]

    def variants(self, values: Real, changes: Sequence[tuple[int, float]]) -> Complex:
        """The paths with each change added to one of the values, in turn."""
        sound, netlist = self._sound(values), self.matrix.netlist
        usual = self._stacks(sound, values)
        places = {
            i.name: (i, slot) for i, slot in zip(netlist.instances, netlist.slots, strict=True)
        }
        found = []
        for first in range(0, len(changes), _CHUNK):
            some = changes[first : first + _CHUNK]
            rows = np.tile(values, (len(some), 1))
            stacks = {ports: s.repeat(len(some), axis=0) for ports, s in usual.items()}
            for row, (index, change) in enumerate(some):
                rows[row, index] += change
                if self.faults[index].scope == "board":
                    for ports, s in self._stacks(self._sound(rows[row]), rows[row]).items():
                        stacks[ports][row] = s[0]
                errors = self._errors(rows[row], self.faults[index].parts)
                for each, slot in (places[name] for name in self.faults[index].parts):
                    s = self._with(each, sound[each.ports][0, :, slot], errors[each.name])
                    stacks[each.ports][row, :, slot] = s
            found.append(self._solved(stacks, rows))
        return np.concatenate(found)

    def _sound(self, values: Real) -> solver.Stacks:
        """The parts on the board that these values give, at every frequency."""
        matrix, sample = self.matrix, Sample()
        for fault, value in zip(self.faults, values, strict=True):
            if fault.scope == "board":
                given = {fault.key: Tolerance(fault.key, 0, Bernoulli(0), "matrix")}
                items = matrix.parameters({n: given for n, p in matrix.parts.items() if p.stackup})
                value = np.clip(board_value(matrix, fault.key) + value, *STACKUP[fault.key])
                sample |= dict.fromkeys(items, np.full((1, 1), value))
        return {ports: matrix.over_grid(s) for ports, s in matrix.stacks(sample).items()}

    def _errors(self, values: Real, names: Sequence[str]) -> dict[str, dict[str, float]]:
        errors = {name: dict.fromkeys((PHASE, LOSS, IMBALANCE), 0.0) for name in names}
        for fault, value in zip(self.faults, values.tolist(), strict=True):
            for name in fault.parts:
                if name in errors:
                    errors[name][fault.key] += value
        return errors

    def _stacks(self, sound: solver.Stacks, values: Real) -> solver.Stacks:
        netlist, stacks = self.matrix.netlist, {ports: s.copy() for ports, s in sound.items()}
        errors = self._errors(values, [each.name for each in netlist.instances])
        for each, slot in zip(netlist.instances, netlist.slots, strict=True):
            if any(errors[each.name].values()):
                s = stacks[each.ports][0, :, slot]
                s[:] = self._with(each, s, errors[each.name])
        return stacks

    def _with(self, each: Instance, s: Complex, errors: dict[str, float]) -> Complex:
        """One instance's s[frequency, out, in] with these errors."""
        matrix, part, half = self.matrix, self.matrix.parts[each.name], each.ports // 2
        order = np.subtract(part.numbering or range(1, each.ports + 1), 1)
        s = s[:, order[:, None], order]
        if errors[IMBALANCE]:
            only = {n: np.array(e.ideal) for n, e in ERRORS.items()} | {
                IMBALANCE: np.array(errors[IMBALANCE])
            }
            s = cascade(
                part.error_network(each.conditions(matrix.frequency_hz), only), s[None, :, None]
            )[0, :, 0]
        # How much of the loss, and of the phase, lies at each port.
        losses = phases = (np.arange(each.ports) < half) * 1.0
        if each.kind is FixedNetwork:
            losses = phases = np.full(each.ports, 0.5)
        elif each.kind.splits:
            phases = np.array([0, 0, -0.5, 0.5])
        is_length = each.ports == 2 and part.model != "flat"
        growth = matrix.frequency_hz[:, None] / matrix.center_hz if is_length else np.ones((1, 1))
        lag_deg = errors[PHASE] * growth
        planes = _passed(errors[LOSS] * losses, lag_deg * phases)
        back = np.argsort(order)
        return np.asarray(planes[:, :, None] * s * planes[:, None, :])[:, back[:, None], back]

    def _solved(self, stacks: solver.Stacks, rows: Real) -> Complex:
        ports = {
            key: np.zeros((len(rows), len(self.matrix.netlist.ports))) for key in (LOSS, PHASE)
        }
        for fault, values in zip(self.faults, rows.T, strict=True):
            if fault.scope == "port":
                ports[fault.key][:, fault.port] += values
        planes = _passed(ports[LOSS], ports[PHASE])[:, None]
        s = planes[..., None] * solver.solve(self.matrix.netlist, stacks) * planes[..., None, :]
        return self.matrix.paths(s)[..., self.measured]


def _passed(loss_db: Real, lag_deg: Real) -> Complex:
    return np.asarray(10 ** (-loss_db / 20) * np.exp(-1j * np.radians(lag_deg)))
