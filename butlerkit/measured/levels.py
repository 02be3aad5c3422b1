"""Datasheet levels from the entries that are known. Arrays lead with any frequency axis."""

import numpy as np

from butlerkit._arrays import Complex, Mask, Real

_FLOOR = 1e-10  # keeps an ideal null finite, at 200 dB


def db(s: Complex) -> Real:
    return np.asarray(20 * np.log10(np.maximum(np.abs(s), _FLOOR)))


def worst_db(s: Complex, entries: Mask) -> Real:
    """The loss of the largest of these entries; 200 dB if there are none."""
    return -db(np.abs(s[..., entries]).max(axis=-1, initial=0))


def reflections(covered: Mask) -> Mask:
    return np.asarray(covered & np.eye(len(covered), dtype=bool))


def leaks(covered: Mask) -> Mask:
    """The paths between two ports of the same side, for ports ordered side by side."""
    side = np.arange(len(covered)) < len(covered) // 2
    return np.asarray(covered & (side[:, None] == side) & ~reflections(covered))


def forward(s: Complex) -> Complex:
    """The transmission [out, in] from the first half of the ports to the second."""
    half = s.shape[-1] // 2
    return s[..., half:, :half]


def imbalance_db(t: Complex) -> Real:
    """Largest minus smallest path of an input, for the worst input."""
    return np.asarray(np.ptp(db(t), axis=-2).max(axis=-1))


def excess_loss_db(t: Complex) -> Real:
    return np.asarray(-db(np.linalg.norm(t, axis=-2)).mean(axis=-1))


def phase_errors_deg(t: Complex, steps_deg: Real) -> Real:
    """Each path's phase against its input's ideal progression, with the input's mean removed."""
    position = np.arange(t.shape[-2])[:, None]
    residue = np.exp(1j * (np.angle(t) - np.deg2rad(position * steps_deg)))
    errors = np.angle(residue * residue.sum(axis=-2, keepdims=True).conj(), deg=True)
    return np.asarray(errors - errors.mean(axis=-2, keepdims=True))


def rms_phase_error_deg(t: Complex, steps_deg: Real) -> Real:
    return np.asarray(np.sqrt((phase_errors_deg(t, steps_deg) ** 2).mean(axis=(-2, -1))))
