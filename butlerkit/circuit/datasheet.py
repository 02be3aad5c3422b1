"""The figures that a Butler matrix is bought by."""

from collections.abc import Mapping

import numpy as np

from butlerkit._arrays import Complex, Mask, Real
from butlerkit.design.system import Limit

# A perfect match or isolation is reported as this, which keeps every figure finite.
CEILING_DB = 200.0

DEFINITIONS = {
    "excess_loss_db": "A beam's power summed over the antennas; mean over beams. No split in it",
    "insertion_loss_db": "Worst single path, split included",
    "amplitude_imbalance_db": "Largest minus smallest path of a beam; worst beam",
    "rms_phase_error_deg": "Against the beam's ideal phases, its mean removed; RMS over all paths",
    "peak_phase_error_deg": "The same; worst path",
    "return_loss_db": "Worst port",
    "isolation_db": "Worst pair of beam ports",
}
HIGHER_IS_BETTER = ("return_loss_db", "isolation_db")


def transmission(s: Complex) -> Complex:
    """T[..., beam, antenna], in the receiving direction."""
    size = s.shape[-1] // 2
    return s[..., :size, size:]


def loss_db(power: Real) -> Real:
    loss: Real = -10 * np.log10(np.maximum(power, 10 ** (-CEILING_DB / 10)))
    return loss + 0.0  # no negative zero


def power(wave: Complex) -> Real:
    result: Real = wave.real**2 + wave.imag**2
    return result


def phase_errors_deg(paths: Complex, ideal: Complex) -> Real:
    """Each path's phase against its beam's ideal phases, with the beam's mean removed."""
    relative = paths * ideal.conj()
    # Measured from the beam's own direction in the complex plane, no error wraps around.
    errors = np.angle(relative * relative.sum(axis=-1, keepdims=True).conj(), deg=True)
    centered: Real = errors - errors.mean(axis=-1, keepdims=True)
    return centered


def figures(s: Complex, ideal: Complex, known: Mask | None = None) -> dict[str, Real]:
    """The figures of s[..., out, in]. One that rests on entries not `known` is left out."""
    size = s.shape[-1] // 2
    paths = power(transmission(s))
    errors = phase_errors_deg(transmission(s), ideal)
    weakest = loss_db(paths.min(axis=-1))
    result = {
        "excess_loss_db": loss_db(paths.sum(axis=-1)).mean(axis=-1),
        "insertion_loss_db": weakest.max(axis=-1),
        "amplitude_imbalance_db": (weakest - loss_db(paths.max(axis=-1))).max(axis=-1),
        "rms_phase_error_deg": np.sqrt((errors**2).mean(axis=(-2, -1))),
        "peak_phase_error_deg": abs(errors).max(axis=(-2, -1)),
    }
    entries = {
        "return_loss_db": np.diag_indices(2 * size),
        "isolation_db": np.nonzero(~np.eye(size, dtype=bool)),
    }
    for name, (rows, columns) in entries.items():
        if known is None or (known | known.T)[rows, columns].all():
            result[name] = loss_db(power(s[..., rows, columns]).max(axis=-1))
    return result


def worst_over_band(values: Mapping[str, Real]) -> dict[str, Real]:
    """Each figure's worst value along the last axis."""
    return {
        name: value.min(axis=-1) if name in HIGHER_IS_BETTER else value.max(axis=-1)
        for name, value in values.items()
    }


def margin(value: Real, limit: Limit) -> Real:
    """How far inside its limit a figure is; negative when it fails."""
    below = np.inf if limit.max is None else limit.max - value
    above = np.inf if limit.min is None else value - limit.min
    # Rounding must not fail a figure that sits exactly on its limit.
    return np.asarray(np.minimum(below, above) + 1e-9)
