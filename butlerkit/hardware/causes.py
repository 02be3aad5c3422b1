"""A station's hardware with one cause of its shortfall made ideal.

A datasheet's error is set to its ideal value. What a file or a line model holds of the same fault
is taken out of the part's S-matrix. All other tolerances keep their draws, so the runs are paired.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex, Mask, Real
from butlerkit.hardware.beamformer import Beamformer
from butlerkit.hardware.clusters import BuiltClusters
from butlerkit.parts.part import ERRORS, Conditions, Part

# From an instance's S-matrix, its kind and its `Conditions.value` to the S-matrix without a fault.
_Repair = Callable[[Complex, str, Real], Complex]

_SPLITTERS = ("hybrid", "coupler", "matrix")
SEPARABLE_KINDS = (*_SPLITTERS, "crossover", "line", "shifter", "rotation", "feed")
_EXACT_DEG = 1e-6


def _lossless(s: Complex, kind: str, value: Real) -> Complex:
    """The paths gain what the part dissipates. What it reflects and leaks stays."""
    paths, passed, stray = _split(s, kind)
    return np.where(paths, s * np.sqrt(np.maximum(1 - stray, 0) / passed), s)


def _matched(s: Complex, kind: str, value: Real) -> Complex:
    """The paths gain what the part reflects and leaks. The share that it dissipates stays."""
    paths, passed, stray = _split(s, kind)
    return np.where(paths, s / np.sqrt(np.maximum(1 - stray, passed)), 0)


def _balanced(s: Complex, kind: str, value: Real) -> Complex:
    """Each input's power is split as intended, with the phases as they are."""
    lines = s.shape[-1] // 2
    share = np.full((lines, lines), 1 / lines)
    if kind == "coupler":
        share = np.where(np.eye(2, dtype=bool), 1 - value[..., None, None], value[..., None, None])
    s = np.broadcast_to(s, (*np.broadcast_shapes(s.shape[:-2], share.shape[:-2]), *s.shape[-2:]))
    s = s.copy()
    for paths in (s[..., lines:, :lines], s[..., :lines, lines:].mT):
        power = metrics.power(paths).sum(axis=-2, keepdims=True)
        paths[...] = np.sqrt(power * share) * np.exp(1j * np.angle(paths))
    return s


def _split(s: Complex, kind: str) -> tuple[Mask, Real, Real]:
    """The intended paths of ports [inputs, outputs], and a port's mean power on and off them."""
    lines = s.shape[-1] // 2
    block = np.ones((lines, lines)) if kind in _SPLITTERS else np.eye(lines)
    paths = np.kron([[0, 1], [1, 0]], block) > 0
    passed, stray = (
        (metrics.power(s) * mask).sum(axis=(-2, -1), keepdims=True) / (2 * lines)
        for mask in (paths, ~paths)
    )
    return paths, np.maximum(passed, 1e-300), stray


@dataclass(frozen=True)
class _Cause:
    kinds: tuple[str, ...]
    errors: tuple[str, ...]
    repair: _Repair | None = None


_CAUSES = {
    "hybrid loss": _Cause(("hybrid", "coupler"), ("loss_db",), _lossless),
    "crossover loss": _Cause(("crossover", "line"), ("loss_db",), _lossless),
    "matrix loss": _Cause(("matrix", "feed"), ("loss_db",), _lossless),
    "shifter loss": _Cause(("shifter", "rotation"), ("loss_db",), _lossless),
    "imbalance": _Cause(_SPLITTERS, ("amplitude_imbalance_db",), _balanced),
    "phase errors": _Cause(SEPARABLE_KINDS, ("phase_error_deg",)),
    "mismatch and leakage": _Cause(SEPARABLE_KINDS, ("return_loss_db", "isolation_db"), _matched),
    "failed parts": _Cause(SEPARABLE_KINDS, ("failure_rate",)),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class _Repaired(Part):
    part: Part
    kind: str
    repair: _Repair

    def scattering(self, at: Conditions) -> Complex:
        s = self.part.scattering(at)
        repaired = self.repair(s, self.kind, at.value)
        if "failure_rate" not in at.drawn:
            return repaired
        return np.where(at.drawn["failure_rate"][..., None, None] > 0, s, repaired)


def without_each_cause(clusters: BuiltClusters) -> Iterator[tuple[str, BuiltClusters | None]]:
    """Each cause by name, with the clusters free of it; None if they have nothing of it."""
    matrix = clusters.beamformer
    kinds = {instance.kind for instance in matrix.netlist.instances} if matrix else set()
    for name, cause in _CAUSES.items():
        ideal, is_given = clusters, matrix is not None and _is_given(matrix, cause)
        if name in ("hybrid loss", "crossover loss"):
            is_listed = "matrix" not in kinds or bool(kinds & set(cause.kinds))
        else:
            is_listed = {"matrix loss": "matrix" in kinds, "failed parts": is_given}.get(name, True)
        if not is_listed:
            continue
        if matrix:
            ideal = replace(ideal, beamformer=_without(matrix, cause))
        if name == "phase errors" and ideal.beamformer:
            ideal = replace(ideal, exact_phases=_has_other_phase_errors(ideal.beamformer))
        if name == "mismatch and leakage" and ideal.elements is not None:
            ideal = replace(ideal, elements=np.zeros_like(ideal.elements))
        yield name, ideal if is_given or _differ(clusters, ideal) else None


def _is_given(matrix: Beamformer, cause: _Cause) -> bool:
    """Whether a datasheet's value has the fault, or one of several measured units may have it."""
    for instance in matrix.netlist.instances:
        values = matrix.parts[instance.name].values if instance.kind in cause.kinds else {}
        ideals = {name: ERRORS[name].ideal if name in ERRORS else 0.0 for name in cause.errors}
        if any(values.get(name, ideal) != ideal for name, ideal in ideals.items()):
            return True
        if "file" in values and "failure_rate" not in cause.errors:
            return True
    return False


def _without(matrix: Beamformer, cause: _Cause) -> Beamformer:
    made: dict[tuple[str, Part], Part] = {}  # instances that shared a part still do
    parts = dict(matrix.parts)
    for instance in matrix.netlist.instances:
        key = instance.kind, parts[instance.name]
        if instance.kind in cause.kinds:
            made[key] = parts[instance.name] = made.get(key) or _ideal_part(*key, cause)
    return replace(matrix, parts=parts)


def _ideal_part(kind: str, part: Part, cause: _Cause) -> Part:
    values = {name: value for name, value in part.values.items() if name not in cause.errors}
    part = replace(part, values=values)
    # A flat coupler may hold the errors of a measured hybrid.
    if cause.repair is None or (part.model == "flat" and kind != "coupler"):
        return part
    return _Repaired(
        center_hz=part.center_hz, values=values, part=part, kind=kind, repair=cause.repair
    )


def _has_other_phase_errors(matrix: Beamformer) -> bool:
    """Whether files, boards, trims or the wiring leave errors that no part's value stands for."""
    if any(part.model in ("file", "microstrip") for part in matrix.parts.values()):
        return True
    # Ripple, and unequal losses in a mesh, turn phases too, but those are causes of their own.
    s = _without(matrix, _Cause(SEPARABLE_KINDS, tuple(ERRORS), _matched)).solve()[0]
    paths = metrics.transmission(s[len(s) // 2])
    return bool(metrics.rms_phase_error_deg(paths, matrix.topology.ideal) > _EXACT_DEG)


def _differ(first: BuiltClusters, second: BuiltClusters) -> bool:
    one, other = (each.slicers(0, range(1))[0].transmission for each in (first, second))
    return not np.allclose(one, other, rtol=0, atol=1e-9)
