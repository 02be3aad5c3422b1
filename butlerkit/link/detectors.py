"""The table of detectors, and their equalisers in low-rank form.

A new detector is a row of `DETECTORS` and, unless it shares one, an `Equaliser`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal, Protocol

import numpy as np
import scipy  # it loads `linalg` on first use, which reading a design never waits for

from butlerkit._arrays import Complex, Real
from butlerkit._jit import fast_kernel


class Equaliser(Protocol):
    """Return the adjoint Wᴴ [beams, users] of a detector's matrix, without the paper's 1/γ.

    It is a new array in the precision of `training`. The channel estimate is
    Ĥ = `training`·`despread`, [beams, users] times a unitary matrix, which Ĥ·Ĥᴴ does not depend on.
    `jammer` is a factor F [beams, rank] of all jammers' covariance F·Fᴴ. `weight` [beams] is one
    over the RMS of noise plus distortion. `jammers` is how many the receiver expects.
    """

    def __call__(
        self,
        training: Complex,
        despread: Complex,
        jammer: Complex,
        weight: Real,
        *,
        ill_conditioned: bool,
        jammers: int = 1,
    ) -> Complex: ...


@dataclass(frozen=True)
class Detector:
    equaliser: Equaliser
    jammers: Literal["estimated", "known", "ignored"]  # an estimate comes from the silent slots
    projects: bool = False  # a projection mixes the beams, and so needs more precision


def lmmse_weights(
    training: Complex,
    despread: Complex,
    jammer: Complex,
    weight: Real,
    *,
    ill_conditioned: bool,
    jammers: int = 1,
) -> Complex:
    """Return the adjoint of SNIPS's and IAN's W = Ĥᴴ·(Ĥ·Ĥᴴ + F·Fᴴ + weight⁻²)⁻¹.

    With A = weight·[F, training], Wᴴ = weight·A·(I + Aᴴ·A)⁻¹·[0; despread], whose inverse does
    not grow with the array. `ill_conditioned` asks for the slower route that never forms Aᴴ·A.
    """
    if jammer.shape[1] > len(jammer):
        # With more silent slots than beams, a square factor gives the same covariance.
        jammer = np.conjugate(np.linalg.qr(jammer.conj().T, mode="r")).T
    real, rank = training.real.dtype, jammer.shape[1]
    whitened = np.empty((len(training), rank + len(despread)), training.dtype)
    for start, block in ((0, jammer), (2 * rank, training)):
        _row_scaler()(np.ascontiguousarray(block).view(real), weight, whitened.view(real), start)
    solved = (_solve_by_qr if ill_conditioned else _solve_by_cholesky)(whitened, despread)
    parts = solved.view(solved.real.dtype)
    _row_scaler()(parts, weight, parts, 0)
    return solved


def projection_weights(
    training: Complex,
    despread: Complex,
    jammer: Complex,
    weight: Real,
    *,
    ill_conditioned: bool,
    jammers: int = 1,
) -> Complex:
    """Return the adjoint of CHOPS's and POS's W = H̃ᴴ·(H̃·H̃ᴴ + weight⁻²)⁻¹·P, with H̃ = P·Ĥ.

    P is applied to the matrix, which is smaller than the data that the paper applies it to.
    """
    project = projector(jammer, jammers)
    adjoint = lmmse_weights(
        project(training), despread, jammer[:, :0], weight, ill_conditioned=ill_conditioned
    )
    return project(adjoint)


DETECTORS = {
    "snips": Detector(lmmse_weights, "estimated"),
    "chops": Detector(projection_weights, "estimated", projects=True),
    "pos": Detector(projection_weights, "known", projects=True),
    "ian": Detector(lmmse_weights, "known"),
    "unmitigated": Detector(lmmse_weights, "ignored"),
}


def projector(jammer: Complex, jammers: int) -> Callable[[Complex], Complex]:
    """Return the product with P, which removes the jammers whose covariance is F·Fᴴ.

    For one jammer P is the paper's I − F·Fᴴ / tr(F·Fᴴ). For K it projects out F's K strongest
    singular vectors. Where F is zero there is nothing to remove.
    """
    trace = float(np.vdot(jammer, jammer).real)
    if trace == 0:
        return lambda block: block
    basis, scale = (jammer, 1 / trace) if jammers == 1 else (_strongest(jammer, jammers), 1.0)
    return lambda block: block - basis @ (basis.conj().T @ block * scale)


def _strongest(factor: Complex, count: int) -> Complex:
    """Return a basis of so many left singular vectors, or of fewer if the rank is lower."""
    exact = factor.astype(complex, copy=False)
    # The small Gram matrix takes a fraction of an SVD's time, and QR restores the orthogonality.
    powers, vectors = np.linalg.eigh(exact.conj().T @ exact)
    kept = vectors[:, powers > 1e-14 * powers[-1]][:, ::-1][:, :count]
    return np.asarray(np.linalg.qr(exact @ kept)[0], factor.dtype)


@cache
def _row_scaler() -> Callable[[Real, Real, Real, int], None]:
    """Compile on first use, since a design's check of `DETECTORS` must not wait for Numba."""
    return fast_kernel(_scale_rows)


def _scale_rows(matrix: Real, scale: Real, out: Real, start: int) -> None:
    for index in range(len(matrix)):
        row, factor, into = matrix[index], matrix.dtype.type(scale[index]), out[index, start:]
        for column in range(len(row)):
            into[column] = row[column] * factor


def _solve_by_cholesky(whitened: Complex, despread: Complex) -> Complex:
    """Return A·(I + Aᴴ·A)⁻¹·[0; despread]."""
    dtype, rank, users = whitened.dtype, whitened.shape[1], len(despread)
    herk, trsm = scipy.linalg.get_blas_funcs(("herk", "trsm"), dtype=dtype)
    potrf = scipy.linalg.get_lapack_funcs("potrf", dtype=dtype)
    identity = np.eye(rank, dtype=dtype, order="F")
    # BLAS reads transposes without a copy, and is faster on lower triangles than on upper ones.
    gram = herk(1.0, whitened.T, beta=1.0, c=identity, lower=True, overwrite_c=True)
    # With (I + Aᴴ·A)ᵀ = L·Lᴴ, the wanted columns of the inverse are the last rows of L⁻ᴴ·L⁻¹,
    # where those of L⁻ᴴ are zero up to the diagonal.
    lower, failed = potrf(gram, lower=True, overwrite_a=True, clean=False)
    if failed:
        raise np.linalg.LinAlgError("The detector's Gram matrix is not positive definite.")
    rows = np.zeros((users, rank), dtype, order="F")
    corner = lower[-users:, -users:]
    rows[:, -users:] = trsm(1.0, corner, despread.T, side=1, lower=True, trans_a=2)
    rows = trsm(1.0, lower, rows, side=1, lower=True, overwrite_b=True)
    solved: Complex = whitened @ rows.T
    return solved


def _solve_by_qr(whitened: Complex, despread: Complex) -> Complex:
    """Return A·(I + Aᴴ·A)⁻¹·[0; despread] without forming Aᴴ·A.

    With [A; I] = [Q₁; Q₂]·R, Q₂ = R⁻¹ and so A·(I + Aᴴ·A)⁻¹ = Q₁·Q₂ᴴ.
    """
    beams, rank = whitened.shape
    orthonormal = np.linalg.qr(np.vstack([whitened, np.eye(rank)]))[0]
    solved: Complex = orthonormal[:beams] @ (orthonormal[-len(despread) :].conj().T @ despread)
    return solved
