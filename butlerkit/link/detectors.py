"""The paper's linear detectors in low-rank form, in the precision of their arguments.

Shapes: `channel` is [beams, users]. `jammer` is a factor F [beams, rank] of the jammer's
covariance F·Fᴴ. `weight` [beams] is one over the RMS of noise plus distortion. Each detector
returns its matrix W [users, beams] without the leading 1/γ.
"""

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from butlerkit._arrays import Complex, Real


def estimate_channel(received: Complex, pilots: Complex) -> Complex:
    """Least squares from orthogonal pilots: Ĥ = R_P·S_Pᴴ / users."""
    channel: Complex = received @ (pilots.conj().T / len(pilots)).astype(received.dtype)
    return channel


def estimate_jammer(received: Complex) -> Complex:
    """The factor F of the covariance estimate R_J·R_Jᴴ / slots."""
    factor: Complex = received * received.shape[1] ** -0.5
    return factor


def soft_null(channel: Complex, jammer: Complex, weight: Real, *, stiff: bool) -> Complex:
    """SNIPS and IAN: W = Ĥᴴ·(Ĥ·Ĥᴴ + F·Fᴴ + weight⁻²)⁻¹.

    With A = weight·[F, Ĥ] these are the last rows of (I + Aᴴ·A)⁻¹·Aᴴ·weight, whose inverse does
    not grow with the array. `stiff` asks for the slower route that never forms Aᴴ·A.
    """
    scale = weight.astype(channel.real.dtype)[:, None]
    whitened = np.hstack([jammer, channel])
    _scale_rows(whitened, scale)
    solve = _solve_by_qr if stiff else _solve_by_cholesky
    adjoint = solve(whitened, channel.shape[1])
    _scale_rows(adjoint, scale)
    return np.conjugate(adjoint, out=adjoint).T


def hard_null(channel: Complex, jammer: Complex, weight: Real, *, stiff: bool) -> Complex:
    """CHOPS and POS: W = H̃ᴴ·(H̃·H̃ᴴ + weight⁻²)⁻¹·P with H̃ = P·Ĥ.

    P is applied to the matrix, which is smaller than the data that the paper applies it to.
    """
    equaliser = soft_null(project(channel, jammer), jammer[:, :0], weight, stiff=stiff)
    return project(equaliser.conj().T, jammer).conj().T


def project(block: Complex, jammer: Complex) -> Complex:
    """P·block, with P = I − F·Fᴴ / tr(F·Fᴴ). Where F is zero there is nothing to remove."""
    trace = np.vdot(jammer, jammer).real
    if trace == 0:
        return block
    projected: Complex = block - jammer @ (jammer.conj().T @ block / trace)
    return projected


def _scale_rows(matrix: Complex, scale: Real) -> None:
    # On the real view, NumPy does not first make the scale complex.
    parts = matrix.view(scale.dtype)
    parts *= scale


def _solve_by_cholesky(whitened: Complex, users: int) -> Complex:
    """The last `users` columns of A·(I + Aᴴ·A)⁻¹."""
    rank = whitened.shape[1]
    herk = get_blas_funcs("herk", dtype=whitened.dtype)
    posv = get_lapack_funcs("posv", dtype=whitened.dtype)
    identity = np.eye(rank, dtype=whitened.dtype, order="F")
    wanted = identity[:, -users:].copy(order="F")
    # BLAS reads the transpose without a copy, and so works on the conjugate of I + Aᴴ·A.
    gram = herk(1.0, whitened.T, beta=1.0, c=identity, lower=True, overwrite_c=True)
    _, columns, failed = posv(gram, wanted, lower=True, overwrite_a=True, overwrite_b=True)
    if failed:
        raise np.linalg.LinAlgError("The detector's Gram matrix is not positive definite.")
    solved: Complex = whitened @ columns.conj()
    return solved


def _solve_by_qr(whitened: Complex, users: int) -> Complex:
    """The same from [A; I] = [Q₁; Q₂]·R, where Q₂ = R⁻¹ and so A·(I + Aᴴ·A)⁻¹ = Q₁·Q₂ᴴ."""
    beams, rank = whitened.shape
    orthonormal = np.linalg.qr(np.vstack([whitened, np.eye(rank)]))[0]
    solved: Complex = orthonormal[:beams] @ orthonormal[-users:].conj().T
    return solved
