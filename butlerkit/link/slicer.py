"""The analog network between antennas and ADCs, and the noise behind it."""

from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Real


@dataclass(frozen=True, eq=False)
class Slicer:
    """A block-diagonal network. Build it with `make_slicer` or `ideal_slicer`."""

    transmission: Complex  # [blocks, beam, antenna], with no more beams than antennas
    noise_colouring: Complex  # Q, of the same shape, with Q·Qᴴ = C / N0

    @property
    def noise_gain(self) -> Real:
        """diag(C) / N0, [beams]."""
        gain: Real = np.sum(np.abs(self.noise_colouring) ** 2, axis=-1).ravel()
        return gain


def lna_noise_share(
    lna_gain_db: float, lna_noise_figure_db: float, backend_noise_figure_db: float
) -> float:
    """α = (G·F1 − 1) / (G·F1 + F2 − 1): the share of the noise that a slicer's loss attenuates."""
    amplified = 10 ** ((lna_gain_db + lna_noise_figure_db) / 10)
    return (amplified - 1) / (amplified - 1 + 10 ** (backend_noise_figure_db / 10))


def make_slicer(
    transmission: Complex, alpha: float = 0.0, *, noise_transmission: Complex | None = None
) -> Slicer:
    """Real hardware, from each block's T[beam, antenna] and the `lna_noise_share`.

    `noise_transmission` is what the LNAs' noise passes through, if that is not what the signal
    passes through, as when the antennas' mismatch sits ahead of the LNAs.
    """
    signal_path = np.ascontiguousarray(transmission, complex)
    noise_path = signal_path if noise_transmission is None else noise_transmission
    return Slicer(signal_path, colour_noise(noise_path, alpha))


def colour_noise(transmission: Complex, alpha: float) -> Complex:
    """Q = U·sqrt(α·Σ² + 1 − α)·Vᴴ for T = U·Σ·Vᴴ, so that Q·Qᴴ = α·T·Tᴴ + (1 − α)·I.

    Of all square roots this is the one nearest to T. Lossless hardware therefore sees the very
    noise samples that the paper's slicer sees, and comparisons of the two stay paired.
    """
    gram = transmission @ transmission.conj().swapaxes(1, 2)
    gain = gram[:, :1, :1].real
    if np.all(np.abs(gram - gain * np.eye(gram.shape[1])) < 1e-13 * gain):
        # A uniform loss has Σ² = gain·I, which spares the decomposition.
        colouring: Complex = transmission * np.sqrt(alpha + (1 - alpha) / gain)
        return colouring
    left, singular, right = np.linalg.svd(transmission, full_matrices=False)
    coloured: Complex = (left * np.sqrt(alpha * singular**2 + (1 - alpha))[:, None, :]) @ right
    return coloured


def ideal_slicer(transform: Complex, rotations_rad: Real) -> Slicer:
    """The paper's slicer, for a unitary transform."""
    blocks = rotated(transform, rotations_rad)
    return Slicer(blocks, blocks)


def rotated(transmission: Complex, rotations_rad: Real) -> Complex:
    """The paper's V_c = T·diag(exp(−j·φ_c·s)), s = 0…S − 1, for each cluster c."""
    phase_rad = np.outer(rotations_rad, np.arange(transmission.shape[-1]))
    return np.ascontiguousarray(transmission * np.exp(-1j * phase_rad)[:, None, :])


def uniform_rotations(antennas: int, size: int) -> Real:
    """The paper's φ_c = 2π·c / antennas, with which the clusters' beams interleave evenly."""
    return 2 * np.pi / antennas * np.arange(antennas // size)
