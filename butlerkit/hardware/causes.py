"""A station's hardware with one cause of its shortfall made ideal.

A datasheet's error is set to its ideal value. What a file or a line model holds of the same fault
is taken out of the part's S-matrix. All other tolerances keep their draws, so the runs are paired.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex, Mask, Real
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.hardware.clusters import BuiltClusters
from butlerkit.parts.fixed import Load, Matrix
from butlerkit.parts.hybrids import Coupler
from butlerkit.parts.part import ERRORS, Conditions, Kind, Part, Role

_TYPED = tuple(role for role in Role if role is not Role.UNKNOWN)
_EXACT_DEG = 1e-6


@dataclass(frozen=True)
class _Response:
    """Some instances' S-matrices, with the ports [inputs, outputs]."""

    s: Complex
    kind: Kind
    inputs: int
    coupling: Real

    @property
    def paths(self) -> Mask:
        """The entries that are meant to carry power."""
        side = np.arange(self.s.shape[-1]) < self.inputs
        across: Mask = side[:, None] != side
        return across if self.kind.splits else across & np.tile(np.eye(self.inputs) > 0, (2, 2))

    def power(self, entries: Mask) -> Real:
        """Return what these entries take of an input's power, on average."""
        taken = (metrics.power(self.s) * entries)[..., : self.inputs]
        return np.asarray(np.maximum(taken.sum(axis=(-2, -1), keepdims=True), 1e-300) / self.inputs)


_Repair = Callable[[_Response], Complex]


def _lossless(part: _Response) -> Complex:
    """Give the paths what the part dissipates. What it reflects and leaks stays."""
    gain = np.maximum(1 - part.power(~part.paths), 0) / part.power(part.paths)
    return np.where(part.paths, part.s * np.sqrt(gain), part.s)


def _matched(part: _Response) -> Complex:
    """Give the paths what the part reflects and leaks. The share that it dissipates stays."""
    accepted = np.maximum(1 - part.power(~part.paths), part.power(part.paths))
    return np.where(part.paths, part.s / np.sqrt(accepted), 0)


def _balanced(part: _Response) -> Complex:
    """Split each input's power as intended, with the phases as they are."""
    inputs, ports = part.inputs, part.s.shape[-1]
    share = np.full((1, 1), 1 / (ports - inputs))
    if part.kind is Coupler:
        share = abs(np.eye(2) - part.coupling[..., None, None])
    batch = np.broadcast_shapes(part.s.shape[:-2], share.shape[:-2])
    s = np.array(np.broadcast_to(part.s, (*batch, ports, ports)))
    for paths in (s[..., inputs:, :inputs], s[..., :inputs, inputs:].mT):
        power = metrics.power(paths).sum(axis=-2, keepdims=True)
        paths[...] = np.sqrt(power * share) * np.exp(1j * np.angle(paths))
    return s


@dataclass(frozen=True)
class _Cause:
    roles: tuple[Role, ...]
    errors: tuple[str, ...]
    repair: _Repair | None = None

    def reaches(self, kind: Kind) -> bool:
        return kind.role in self.roles and (kind.splits or self.repair is not _balanced)


_CAUSES = {
    "hybrid loss": _Cause((Role.SPLITTER,), ("loss_db",), _lossless),
    "crossover loss": _Cause((Role.ROUTING,), ("loss_db",), _lossless),
    "matrix loss": _Cause((Role.MEASURED,), ("loss_db",), _lossless),
    "shifter loss": _Cause((Role.SHIFTER,), ("loss_db",), _lossless),
    "port loss": _Cause((Role.PORT,), ("loss_db",), _lossless),
    "imbalance": _Cause((Role.SPLITTER, Role.MEASURED), ("amplitude_imbalance_db",), _balanced),
    "phase errors": _Cause(_TYPED, ("phase_error_deg",)),
    "mismatch and leakage": _Cause(_TYPED, ("return_loss_db", "isolation_db"), _matched),
    "failed parts": _Cause(_TYPED, ("failure_rate",)),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class _Repaired(Part):
    part: Part
    kind: Kind
    inputs: int
    repair: _Repair

    def _in_own_order(self, at: Conditions, lines: Complex | None) -> Complex:
        s = self.part.scattering(at)
        repaired = self.repair(_Response(s, self.kind, self.inputs, at.coupling))
        if "failure_rate" not in at.drawn:
            return repaired
        return np.where(at.drawn["failure_rate"][..., None, None] > 0, s, repaired)


def without_each_cause(clusters: BuiltClusters) -> Iterator[tuple[str, BuiltClusters | None]]:
    """Yield each cause by name, with the clusters free of it; None if they have nothing of it."""
    matrix = clusters.beamformer
    roles = {instance.kind.role for instance in matrix.netlist.instances} if matrix else set()
    for name, cause in _CAUSES.items():
        ideal, is_given = clusters, matrix is not None and _is_given(matrix, cause)
        if matrix is None:
            is_listed = name == "mismatch and leakage" and clusters.elements is not None
        elif name in ("hybrid loss", "crossover loss"):
            is_listed = Role.MEASURED not in roles or bool(roles & set(cause.roles))
        else:
            rare = {
                "matrix loss": Role.MEASURED in roles,
                "port loss": is_given,
                "failed parts": is_given,
            }
            is_listed = rare.get(name, True)
        if not is_listed:
            continue
        if matrix:
            ideal = replace(ideal, beamformer=_without(matrix, cause))
        if name == "phase errors" and ideal.beamformer:
            ideal = replace(ideal, exact_phases=_has_other_phase_errors(ideal.beamformer))
        if name == "mismatch and leakage" and ideal.elements is not None:
            ideal = replace(ideal, elements=np.zeros_like(ideal.elements))
        yield name, ideal if is_given or _differ(clusters, ideal) else None


def without_dispersion(clusters: BuiltClusters) -> BuiltClusters | None:
    """Return the clusters as at the carrier, or None if no subcarrier differs from that."""
    flat = clusters.at_carrier()
    return flat if _differ(clusters, flat) else None


def _is_given(matrix: Beamformer, cause: _Cause) -> bool:
    """Return whether a datasheet's value has the fault, or a measured unit of a lot may."""
    for instance in matrix.netlist.instances:
        values = matrix.parts[instance.name].values if cause.reaches(instance.kind) else {}
        ideals = {name: ERRORS[name].ideal if name in ERRORS else 0.0 for name in cause.errors}
        if any(values.get(name, ideal) != ideal for name, ideal in ideals.items()):
            return True
        if "file" in values and "failure_rate" not in cause.errors:
            return True
    return False


def _without(matrix: Beamformer, cause: _Cause) -> Beamformer:
    made: dict[tuple[Kind, Part], Part] = {}  # instances that shared a part still do
    parts = dict(matrix.parts)
    for instance in matrix.netlist.instances:
        key = instance.kind, parts[instance.name]
        if cause.reaches(instance.kind):
            is_whole = key[0] is Matrix and matrix.shape.tall == 1
            inputs = len(matrix.topology.ideal) if is_whole else instance.ports // 2
            made[key] = parts[instance.name] = made.get(key) or _ideal_part(*key, inputs, cause)
    return replace(matrix, parts=parts)


def _ideal_part(kind: Kind, part: Part, inputs: int, cause: _Cause) -> Part:
    values = {name: value for name, value in part.values.items() if name not in cause.errors}
    if kind is Load and cause.repair:
        return Load(center_hz=part.center_hz)
    # A flat coupler may hold the errors of a measured hybrid.
    if cause.repair is None or (part.model == "flat" and kind is not Coupler):
        return replace(part, values=values)
    return _Repaired(
        center_hz=part.center_hz,
        values=values,
        numbering=part.numbering,
        part=replace(part, values=values, numbering=None),
        kind=kind,
        inputs=inputs,
        repair=cause.repair,
    )


def _has_other_phase_errors(matrix: Beamformer) -> bool:
    """Return whether files, boards, trims or wiring leave errors beside the parts' values."""
    if any(part.units or part.stackup for part in matrix.parts.values()):
        return True
    # Ripple, and unequal losses in a mesh, turn phases too, but those are causes of their own.
    s = _without(matrix, _Cause(_TYPED, tuple(ERRORS), _matched)).solve()[0]
    paths = metrics.transmission(s[len(s) // 2])[: len(matrix.topology.ideal)]
    return bool(metrics.rms_phase_error_deg(paths, matrix.topology.ideal) > _EXACT_DEG)


def _differ(first: BuiltClusters, second: BuiltClusters) -> bool:
    one, other = (each.slicers(0, range(1))[0].transmission for each in (first, second))
    return not np.allclose(one, other, rtol=0, atol=1e-9)
