"""The measured entries of S, and their difference from a model's."""

from dataclasses import dataclass, replace

import numpy as np

from butlerkit._arrays import Complex, Integers, Mask, Real
from butlerkit.metrics import power

_USUAL_NOISE = 1e-3  # where the data cannot tell
_STRAY_WEIGHT = 0.7  # a model knows reflections and leaks less well than paths
_TERM_SPAN = 0.1  # the share of the centre frequency over which a misfit is taken as one value


@dataclass(frozen=True)
class Entries:
    """`waves[frequency, entry]` were measured between the model's ports `ends[entry]`.

    An entry that was measured both ways is their mean, and `asymmetry` is what that leaves of
    their RMS difference.
    """

    frequency_hz: Real
    waves: Complex
    ends: Integers  # [entry, 2]
    beams: int
    asymmetry: float = 0.0

    @classmethod
    def of(cls, frequency_hz: Real, s: Complex, known: Mask, beams: int) -> "Entries":
        counts = known.astype(int) + known.T
        first, second = np.nonzero(np.triu(counts))
        waves = (s * known + (s * known).mT)[:, first, second] / counts[first, second]
        gaps = power(s - s.mT)[:, np.triu(counts == 2, 1)]
        asymmetry = float(np.sqrt(np.median(gaps) / np.log(2)) / 2) if gaps.size else 0.0
        return cls(frequency_hz, waves, np.c_[first, second], beams, asymmetry)

    @property
    def is_path(self) -> Mask:
        return np.asarray((self.ends < self.beams).sum(axis=1) == 1)

    @property
    def level(self) -> float:
        """The RMS of the paths."""
        return rms(self.waves[:, self.is_path])

    @property
    def weights(self) -> Real:
        return np.where(self.is_path, 1.0, _STRAY_WEIGHT)

    @property
    def freedom(self) -> float:
        """How many independent real numbers a smooth misfit has.

        More points over the same sweep are no more evidence, since a model errs alike at all.
        """
        span = np.ptp(self.frequency_hz) / self.frequency_hz.mean()
        return float(2 * len(self.ends) * np.clip(span / _TERM_SPAN, 1, 2))

    def spaced(self, count: int) -> Integers:
        """Return the places of up to so many points, evenly over the sweep."""
        return np.unique(np.linspace(0, len(self.waves) - 1, count).round().astype(int))

    def at(self, points: Integers | Mask) -> "Entries":
        return replace(self, frequency_hz=self.frequency_hz[points], waves=self.waves[points])

    def only(self, kept: Mask) -> "Entries":
        return replace(self, waves=self.waves[:, kept], ends=self.ends[kept])

    def picked(self, s: Complex) -> Complex:
        """Return these entries of s[..., out, in]."""
        return np.asarray(s[..., self.ends[:, 0], self.ends[:, 1]])

    def residual(self, s: Complex) -> Complex:
        return np.asarray(self.waves - self.picked(s))

    def misfit(self, s: Complex) -> float:
        return rms(self.residual(s) * self.weights)

    def terms(self, waves: Complex) -> Real:
        """Return waves[..., frequency, entry] as real numbers that count `freedom` times in all."""
        scaled = waves * self.weights * np.sqrt(self.freedom / (2 * self.waves.size))
        scaled = scaled.reshape(*scaled.shape[:-2], -1)
        return np.concatenate([scaled.real, scaled.imag], axis=-1)

    def shared(self, s: Complex) -> Complex:
        """Return the factor [..., frequency] that all paths have beyond the model's."""
        model = self.picked(s)[..., self.is_path]
        overlap = (self.waves[..., self.is_path] * model.conj()).sum(axis=-1)
        return np.asarray(overlap / np.maximum(power(model).sum(axis=-1), 1e-30))

    def noise(self, s: Complex) -> float:
        """Return the RMS noise of a path: by its two directions, or by its roughness if less."""
        found = [self.asymmetry] if self.asymmetry > 1e-9 else []
        if len(self.waves) >= 7:
            turned = self.residual(s) * np.exp(-1j * np.angle(self.picked(s)))
            rough = power(np.diff(turned[:, self.is_path], 4, axis=0))
            found.append(float(np.sqrt(np.median(rough) / np.log(2) / 70)))
        return min(found, default=_USUAL_NOISE)


def rms(waves: Complex) -> float:
    return float(np.sqrt(power(waves).mean())) if waves.size else 0.0
