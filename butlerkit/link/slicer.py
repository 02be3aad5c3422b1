"""The analog network between antennas and ADCs, ideal or real, and the noise behind it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._errors import InputError

Modes = tuple[Real, Complex]

_POWERS_OF_TWO_ONLY = ("haar", "hadamard", "noiselet")


def _dft(size: int) -> Complex:
    index = np.arange(size)
    return np.exp(-2j * np.pi * (np.outer(index, index) % size) / size)


def _hartley(size: int) -> Real:
    fourier = _dft(size)
    cosine_plus_sine: Real = fourier.real - fourier.imag
    return cosine_plus_sine


def _dct(size: int) -> Real:
    """Return the rows of the DCT of type II."""
    index = np.arange(size)
    return np.cos(np.pi * np.outer(index, index + 0.5) / size)


def _hadamard(size: int) -> Real:
    """Return the Hadamard matrix of Sylvester's construction."""
    return np.ones((1, 1)) if size == 1 else np.kron([[1, 1], [1, -1]], _hadamard(size // 2))


def _haar(size: int) -> Real:
    if size == 1:
        return np.ones((1, 1))
    return np.vstack([np.kron(_haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])])


def _noiselet(size: int) -> Complex:
    """Return the noiselets of Coifman, Geshwind and Meyer.

    Each row spawns two of twice the length.
    """
    if size == 1:
        return np.ones((1, 1))
    parent = _noiselet(size // 2)
    children = [np.kron(pair, parent) for pair in ([1 - 1j, 1 + 1j], [1 + 1j, 1 - 1j])]
    return np.stack(children, axis=1).reshape(size, size)


# Each gives orthogonal rows, which `transform` scales to unit length.
_BUILDERS: dict[str, Callable[[int], Complex]] = {
    "dft": _dft,
    "haar": _haar,
    "hadamard": _hadamard,
    "hartley": _hartley,
    "dct": _dct,
    "noiselet": _noiselet,
}
TRANSFORMS = tuple(_BUILDERS)


def transform(name: str, size: int) -> Complex:
    """Return the unitary matrix T[beam, antenna] of that name."""
    check_transform(name, size)
    rows = _BUILDERS[name](size).astype(complex, copy=False)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows


def check_transform(name: str, size: int) -> None:
    if name in _POWERS_OF_TWO_ONLY and size & (size - 1):
        raise InputError(
            f'link.transform is "{name}", which is built only for powers of two, but the cluster '
            f'size is {size}. Choose such a size, or use "dft", "hartley" or "dct".'
        )


def transform_name(transform: str | Path) -> str:
    name = Path(transform).name
    if name not in TRANSFORMS:
        return name
    return f"the {name.upper() if len(name) == 3 else name.title()} transform"


@dataclass(frozen=True, eq=False)
class Slicer:
    """A block-diagonal network. Build it with `make_slicer` or `ideal_slicer`.

    An array that differs between subcarriers has those on a leading axis.
    """

    transmission: Complex  # [blocks, beam, antenna], with no more beams than antennas
    noise_colouring: Complex  # Q, of the same shape, with Q·Qᴴ = C / N0
    # Where coupled elements stand ahead of LNAs, the transmission is `matrix`·`reception`.
    matrix: Complex | None = None
    reception: Complex | None = None
    antenna_order: Integers | None = None  # the blocks' antennas in turn, if not as numbered
    unpadded: "tuple[Slicer, float] | None" = None  # with the pad's gain, to share its `modes`

    def in_order(self, by_antenna: Complex) -> Complex:
        """Put an array's rows in the order in which the blocks take the antennas."""
        return by_antenna if self.antenna_order is None else by_antenna[self.antenna_order]

    def padded(self, pad_db: float, alpha: float) -> "Slicer":
        """Add a matched attenuator at 290 K to each beam, which is one more passive loss."""
        if not pad_db:
            return self
        gain, (powers, vectors) = 10 ** (-pad_db / 20), self.modes
        # The pad changes only the singular values of the Q of `colour_noise`.
        before, after = (alpha * share * powers + (1 - alpha) for share in (1, gain**2))
        change = np.sqrt(after / np.maximum(before, np.finfo(float).tiny))
        return replace(
            self,
            transmission=gain * self.transmission,
            noise_colouring=self.noise_colouring @ (vectors * change) @ adjoint(vectors),
            matrix=None if self.matrix is None else gain * self.matrix,
            unpadded=(self, gain),
        )

    @cached_property
    def modes(self) -> Modes:
        """The eigenvalues [..., 1, mode] and eigenvectors of Tᴴ·T, for the T behind the LNAs."""
        if self.unpadded:
            slicer, gain = self.unpadded
            return gain**2 * slicer.modes[0], slicer.modes[1]
        gram = adjoint(self.behind_lnas) @ self.behind_lnas
        if (gains := uniform_gain(gram)) is not None:
            return gains, np.eye(gram.shape[-1])
        gains, vectors = np.linalg.eigh(gram)
        return np.maximum(gains[..., None, :], 0), vectors

    @property
    def ahead_of_lnas(self) -> Complex:
        blocks, _, size = self.transmission.shape[-3:]
        return np.ones((blocks * size, 1, 1), complex) if self.reception is None else self.reception

    @property
    def behind_lnas(self) -> Complex:
        return self.transmission if self.matrix is None else self.matrix

    @cached_property
    def noise_gain(self) -> Real:
        """diag(C) / N0, [beams]."""
        gain: Real = np.sum(np.abs(self.noise_colouring) ** 2, axis=-1)
        return gain.reshape(*gain.shape[:-2], -1)


def on_subcarrier(blocks: Complex, subcarrier: int) -> Complex:
    return blocks[subcarrier] if blocks.ndim == 4 else blocks


def through(blocks: Complex, samples: Complex, out: Complex | None = None) -> Complex:
    """Return a block-diagonal network's outputs.

    If the samples fill one block, every block gets them.
    """
    count, beams, size = blocks.shape
    slots = samples.shape[1]
    out = np.empty((count * beams, slots), complex) if out is None else out
    # NumPy's matrix product has a slow path for an inner dimension of 1.
    product = np.multiply if size == 1 else np.matmul
    product(blocks, samples.reshape(-1, size, slots), out=out.reshape(count, beams, slots))
    return out


def adjoint(matrix: Complex) -> Complex:
    return matrix.conj().swapaxes(-1, -2)


def lna_noise_share(
    lna_gain_db: float, lna_noise_figure_db: float, backend_noise_figure_db: float
) -> float:
    """Return the share of the noise that a slicer's loss attenuates.

    It is α = (G·F1 − 1) / (G·F1 + F2 − 1).
    """
    amplified = 10 ** ((lna_gain_db + lna_noise_figure_db) / 10)
    return (amplified - 1) / (amplified - 1 + 10 ** (backend_noise_figure_db / 10))


def make_slicer(
    transmission: Complex,
    alpha: float = 0.0,
    *,
    noise_transmission: Complex | None = None,
    reception: Complex | None = None,
) -> Slicer:
    """Return real hardware, from each block's T[beam, antenna] and the `lna_noise_share`.

    `noise_transmission` is what the LNAs' noise passes through, if that is not what the signal
    passes through, as when the antennas' `reception` sits ahead of the LNAs.
    """
    signal_path = np.ascontiguousarray(transmission, complex)
    noise_path = signal_path if noise_transmission is None else noise_transmission
    return Slicer(signal_path, colour_noise(noise_path, alpha), noise_transmission, reception)


def colour_noise(transmission: Complex, alpha: float) -> Complex:
    """Return Q = U·sqrt(α·Σ² + 1 − α)·Vᴴ for T = U·Σ·Vᴴ, so that Q·Qᴴ = α·T·Tᴴ + (1 − α)·I.

    Of all square roots this is the one nearest to T. Lossless hardware therefore sees the very
    noise samples that the paper's slicer sees, and comparisons of the two stay paired.
    """
    gram = transmission @ adjoint(transmission)
    if (gain := uniform_gain(gram)) is not None:
        colouring: Complex = transmission * np.sqrt(alpha + (1 - alpha) / gain)
        return colouring
    # With G = T·Tᴴ and the covariance C, Q = (C·G)^(−1/2)·C·T.
    covariance = alpha * gram + (1 - alpha) * np.eye(gram.shape[-1], dtype=complex)
    if (iterated := _divide_by_root(covariance @ transmission, covariance @ gram)) is not None:
        return iterated
    left, singular, right = np.linalg.svd(transmission, full_matrices=False)
    coloured: Complex = (left * np.sqrt(alpha * singular**2 + (1 - alpha))[..., None, :]) @ right
    return coloured


def _divide_by_root(matrices: Complex, squares: Complex) -> Complex | None:
    """Return squares^(−1/2)·matrices, if each Hermitian square is near enough to a multiple of I.

    That holds for a working Butler matrix. Newton–Schulz steps then take half the time of an SVD.
    """
    identity = np.eye(squares.shape[-1], dtype=complex)
    mean = np.einsum("...ii", squares).real[..., None, None] / len(identity)
    if not mean.min() > 1e-200:
        return None
    matrices, squares = matrices * (mean**-0.5 + 0j), squares * (1 / mean + 0j)
    while True:
        step = np.subtract(identity, squares, order="C")
        # The Frobenius norm bounds each eigenvalue's distance from 1, and a step squares that.
        parts = step.view(float).reshape(mean.size, -1)
        squared_distance = np.einsum("ij,ij->i", parts, parts).max()
        if not squared_distance < 0.9:
            return None
        parts *= 0.5
        step += identity
        matrices = step @ matrices
        if squared_distance < 1e-13:
            return np.asarray(matrices)
        squares = step @ squares @ step


def uniform_gain(gram: Complex) -> Real | None:
    """Return each block's gain if all have Σ² = gain·I, which spares a decomposition."""
    gain = gram[..., :1, :1].real
    return gain if np.all(np.abs(gram - gain * np.eye(gram.shape[-1])) < 1e-13 * gain) else None


def ideal_slicer(transform: Complex, rotations_rad: Real) -> Slicer:
    """Return the paper's slicer, for a unitary transform."""
    blocks = rotated(transform, rotations_rad)
    return Slicer(blocks, blocks)


def rotated(transmission: Complex, rotations_rad: Real) -> Complex:
    """Return the paper's V_c = T·diag(exp(−j·φ_c·s)), s = 0…S − 1, for each cluster c."""
    phase_rad = np.outer(rotations_rad, np.arange(transmission.shape[-1]))
    return np.ascontiguousarray(transmission * np.exp(-1j * phase_rad)[:, None, :])


def uniform_rotations(antennas: int, size: int) -> Real:
    """Return the paper's φ_c = 2π·c / antennas, which interleave the clusters' beams evenly."""
    return 2 * np.pi / antennas * np.arange(antennas // size)
