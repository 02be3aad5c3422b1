"""Measured paths against a model's, with what all paths share taken out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from butlerkit._arrays import Complex, Integers, Mask, Real
from butlerkit.metrics import power

_TERMS = 3
_FEW_POINTS = 5
_USUAL_NOISE = 1e-3  # where the sweep is too short to tell
# No model is trusted further than these shares of a path, and of what is to be explained.
_LEAST_ERROR, _LEAST_SHARE = 2e-3, 0.02
# An error may be flat or grow with frequency. Slopes count only as far as that makes no odds.
_SLOPE_SPAN = 0.004


@dataclass(frozen=True)
class MeasuredPaths:
    """`paths[frequency, path]` are the `measured` entries of T[beam, antenna]."""

    frequency_hz: Real
    paths: Complex
    measured: Mask
    noise: float = _USUAL_NOISE  # RMS, of one value

    @property
    def level(self) -> float:
        return float(np.sqrt(power(self.paths).mean()))

    @property
    def shares(self) -> bool:
        """Whether there are several paths, so that a common loss and phase can be told."""
        return bool(self.paths.shape[-1] > 1)

    @cached_property
    def few(self) -> Integers:
        return self.spaced(_FEW_POINTS)

    def spaced(self, count: int) -> Integers:
        """The places of up to so many points, evenly over the sweep."""
        return np.unique(np.linspace(0, len(self.paths) - 1, count).round().astype(int))

    def at(self, points: Integers) -> "MeasuredPaths":
        return replace(self, frequency_hz=self.frequency_hz[points], paths=self.paths[points])

    def with_noise_from(self, model: Complex) -> "MeasuredPaths":
        """Second differences over frequency leave the noise, and little of anything smooth."""
        if len(self.paths) < 7:
            return self
        rough = power(np.diff(self.residual(model) * _turned_back(model), 2, axis=0))
        return replace(self, noise=float(np.sqrt(np.median(rough) / np.log(2) / 6)))

    def shared(self, model: Complex) -> Complex:
        """The factor [..., frequency, 1] that cables and connectors put on every path."""
        if not self.shares:
            return np.ones_like(model)
        overlap = (self.paths * model.conj()).sum(axis=-1, keepdims=True)
        return np.asarray(overlap / np.maximum(power(model).sum(axis=-1, keepdims=True), 1e-30))

    def residual(self, model: Complex) -> Complex:
        """In the measurement's own level, and the model's phase."""
        shared = self.shared(model)
        return np.asarray((self.paths - shared * model) * _turned_back(shared))

    def unshared(self, change: Complex, model: Complex) -> Complex:
        """What a small change of the model at the `few` points takes off the residual."""
        if not self.shares:
            return change
        along = (change * model.conj()).sum(axis=-1) / power(model).sum(axis=-1)
        return np.asarray(
            (change - along[..., None] * model) * abs(self.at(self.few).shared(model))
        )

    def terms(self, waves: Complex, reference: Complex, points: Integers | None = None) -> Real:
        """Each path's mean, slope and curvature as real numbers [..., term], at these points."""
        kept = slice(None) if points is None else points
        found = np.linalg.pinv(self._basis[kept]) @ (waves * _turned_back(reference[kept]))
        span = self.frequency_hz.std() / self.frequency_hz.mean()
        found[..., 1:, :] *= _SLOPE_SPAN / max(span, _SLOPE_SPAN)
        found = found.reshape(*found.shape[:-2], -1)
        return np.concatenate([found.real, found.imag], axis=-1)

    def term_noise(self, model: Complex) -> float:
        """The least that each term is uncertain by."""
        left = np.sqrt(power(self.residual(model)).mean())
        errors = (
            self.noise / np.sqrt(2 * len(self.paths)),
            _LEAST_ERROR * self.level,
            _LEAST_SHARE * left,
        )
        return float(np.linalg.norm(errors))

    @property
    def freedom(self) -> int:
        """Of the means, which carry nearly all the weight."""
        return int(2 * (self.paths.shape[-1] - self.shares))

    @cached_property
    def _basis(self) -> Real:
        """Polynomials over the sweep that are orthogonal, with a mean square of 1."""
        off = (self.frequency_hz - self.frequency_hz.mean()) / (np.ptp(self.frequency_hz) or 1)
        return np.asarray(
            np.linalg.qr(np.vander(off, min(_TERMS, len(off)), True))[0] * len(off) ** 0.5
        )


def _turned_back(waves: Complex) -> Complex:
    return np.asarray(np.exp(-1j * np.angle(waves)))
