"""The fast path from the slicer's outputs to symbol estimates. `stages` defines what it computes.

Signal and noise stay apart until the quantiser, so that all SNRs share one sliced frame.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import get_blas_funcs

from butlerkit._arrays import Complex, Real
from butlerkit._jit import kernel
from butlerkit.link.adc import digitise, input_level
from butlerkit.link.detectors import lmmse_weights, projection_weights
from butlerkit.link.settings import Receiver

# Solving through the Gram matrix costs the estimates at most about the rounding unit times
# `Observation.condition_bound`. Past the first limit double precision takes over, and past the
# second QR.
SINGLE_PRECISION_LIMIT = 6e4
GRAM_LIMIT = 1e9


@dataclass(frozen=True, eq=False)
class SlicedFrame:
    """A frame at the slicer's outputs. Every SNR and receiver starts from the same one."""

    signal: Complex  # [beams, slots]: silent slots, pilots, data
    noise: Complex  # [beams, slots], at N0 = 1
    noise_gain: Real  # [beams], diag(C) / N0
    jammer: Complex  # [beams, 1], the true channel at the jammer's power, for the genie
    despread: Complex  # [users, users], the unitary S_Pᴴ / √users
    jammer_slots: int


@dataclass(frozen=True, eq=False)
class Observation:
    """What a detector works from. Each row depends on its own beam alone."""

    training: Complex  # [beams, users], the received pilots R_P / √users
    despread: Complex  # as in SlicedFrame
    jammer: Complex  # [beams, rank], a factor of the jammer's covariance
    data: Complex  # [beams, data symbols]
    weight: Real  # [beams]
    condition_bound: float  # about the Gram matrix's trace, which bounds its condition number

    @cached_property
    def channel(self) -> Complex:
        """The least-squares estimate Ĥ = R_P·S_Pᴴ / users."""
        return self.training @ self.despread


def detect(
    sliced: SlicedFrame, noise_power: float, receiver: Receiver, *, allow_single: bool = True
) -> Complex:
    """The symbol estimates s* = W·r, [users, data symbols]."""
    seen = observe(sliced, noise_power, receiver, allow_single=allow_single)
    detector = projection_weights if receiver.projects else lmmse_weights
    ill_conditioned = seen.condition_bound > GRAM_LIMIT
    adjoint = detector(
        seen.training, seen.despread, seen.jammer, seen.weight, ill_conditioned=ill_conditioned
    )
    # BLAS conjugates and scales as it multiplies, and it reads transposes without a copy.
    gemm = get_blas_funcs("gemm", dtype=adjoint.dtype)
    estimates: Complex = gemm(1 / receiver.quantiser.gain, seen.data.T, adjoint.T, trans_b=2).T
    return estimates


def observe(
    sliced: SlicedFrame, noise_power: float, receiver: Receiver, *, allow_single: bool = True
) -> Observation:
    """Gain control, conversion and estimation, in single precision where that is safe."""
    quantiser = receiver.quantiser
    analog = sliced.signal, sliced.noise, math.sqrt(noise_power)
    silent = range(sliced.jammer_slots)
    pilot = range(silent.stop, silent.stop + len(sliced.despread))
    data = range(pilot.stop, sliced.signal.shape[1])
    estimates_jammer = receiver.estimates_jammer
    given = sliced.jammer[:, : 0 if receiver.detector == "unmitigated" else 1]

    jammer_level = (
        input_level(*analog, silent) if estimates_jammer else np.linalg.norm(given, axis=1)
    )
    # The gains set on the pilots stay in force for the data.
    level = input_level(*analog, pilot)
    weight = _beam_weight(noise_power * sliced.noise_gain, level, quantiser.relative_distortion)
    condition_bound = _condition_bound(level, jammer_level, weight, receiver.projects)
    # Hundreds of dB of loss would take the squares out of single precision's range.
    single = allow_single and condition_bound < SINGLE_PRECISION_LIMIT and weight.max() < 1e9
    dtype = np.complex64 if single else np.complex128

    if estimates_jammer:
        jammer = digitise(*analog, silent, jammer_level, quantiser, dtype, len(silent) ** -0.5)
    else:
        jammer = given.astype(dtype)
    training = digitise(*analog, pilot, level, quantiser, dtype, len(pilot) ** -0.5)
    samples = digitise(*analog, data, level, quantiser, dtype)
    return Observation(training, sliced.despread, jammer, samples, weight, condition_bound)


@kernel
def _beam_weight(noise_power: Real, level: Real, distortion: float) -> Real:
    """(diag(C) + 2·D·γ⁻²·G⁻²)^(−1/2), and 0 for a beam that carries nothing at all."""
    weight = np.zeros(len(level))
    for beam in range(len(level)):
        variance = noise_power[beam] + distortion * level[beam] ** 2
        if variance > 0:
            weight[beam] = 1 / math.sqrt(variance)
    return weight


@kernel
def _condition_bound(level: Real, jammer_level: Real, weight: Real, projects: bool) -> float:
    """About the trace of the detector's Gram matrix, known before anything is converted."""
    jammer_term = np.sum((jammer_level * weight) ** 2)
    if projects and jammer_term > 0:
        # A projection moves power from every beam into the jammer's, however quiet those are.
        jammer_term *= np.sum(level**2) / np.sum(jammer_level**2)
    return 2 * float(np.sum((level * weight) ** 2) + jammer_term)
