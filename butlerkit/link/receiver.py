"""The fast path from the slicer's outputs to symbol estimates. `stages` defines what it computes.

Signal and noise stay apart until the quantiser, so that all SNRs share one sliced frame.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._jit import fast_kernel, kernel
from butlerkit.link.ofdm import empty_samples, fft_bins, to_bins
from butlerkit.link.quantiser import Quantiser
from butlerkit.link.settings import Receiver

# Solving through the Gram matrix costs the estimates at most about the rounding unit times
# `Observation.condition_bound`. Past the first limit double precision takes over, and past the
# second QR.
SINGLE_PRECISION_LIMIT = 6e4
GRAM_LIMIT = 1e9
# Samples in single precision move a few of the ADCs' codes, and with them an EVM by about one part
# in 10⁴. Up to this bound, a detector in single precision moves it no more.
ROUNDED_SAMPLES_LIMIT = 6e5


def input_level(signal: Complex, noise: Complex, noise_rms: float, slots: range) -> Real:
    """Return 1/g of the paper's gain control: each beam's RMS per real dimension over `slots`.

    The arrays are [samples, beams, slots], and a beam has one level for all samples. The level is
    kept in place of the gain because it stays finite on a dead beam.
    """
    return _rms(_parts(signal), _parts(noise), noise_rms, 2 * slots.start, 2 * slots.stop)


def within_range(level: Real, agc_range_db: float) -> Real:
    """Return the ADCs' levels, if no gain may exceed the lowest by more than this."""
    if math.isinf(agc_range_db):
        return level
    return np.asarray(np.maximum(level, level.max() * 10 ** (-agc_range_db / 20)))


def digitise(
    signal: Complex,
    noise: Complex,
    noise_rms: float,
    slots: range,
    level: Real,
    quantiser: Quantiser,
    dtype: type = np.complex128,
    scale: float = 1.0,
) -> Complex:
    """Return scale·r, with r = G⁻¹·Q(G·y) on both parts of y = signal + noise_rms·noise.

    Thresholds are compared in the precision of the signal, so `dtype` never changes a code.
    """
    samples = empty_samples(len(signal), signal.shape[1], len(slots), dtype)
    analog = _parts(signal), _parts(noise), noise_rms, 2 * slots.start
    steps = level * quantiser.step
    _quantise(*analog, steps, quantiser.levels, scale, _parts(samples))
    return samples


def _parts(samples: Complex) -> Real:
    return samples.view(samples.real.dtype)


# Each sample's block is contiguous. `ascontiguousarray` copies nothing, but tells Numba so, which
# then uses vector instructions.


@fast_kernel
def _rms(signal: Real, noise: Real, noise_rms: float, start: int, stop: int) -> Real:
    samples, beams, _ = signal.shape
    energies = np.zeros(beams)
    for sample in range(samples):
        cleans, noises = np.ascontiguousarray(signal[sample]), np.ascontiguousarray(noise[sample])
        for beam in range(beams):
            clean, added = cleans[beam, start:stop], noises[beam, start:stop]
            energy = 0.0
            for index in range(len(clean)):
                energy += (clean[index] + noise_rms * added[index]) ** 2
            energies[beam] += energy
    for beam in range(beams):
        energies[beam] = math.sqrt(energies[beam] / (samples * (stop - start)))
    return energies


@fast_kernel
def _quantise(
    signal: Real,
    noise: Real,
    noise_rms: float,
    start: int,
    steps: Real,
    levels: float,
    scale: float,
    out: Real,
) -> None:
    # Codes are whole numbers, which single precision clips as exactly as double.
    top, half = out.dtype.type(levels / 2 - 0.5), out.dtype.type(0.5)
    rms = signal.dtype.type(noise_rms)
    for sample in range(len(signal)):
        cleans, noises = np.ascontiguousarray(signal[sample]), np.ascontiguousarray(noise[sample])
        rows = np.ascontiguousarray(out[sample])
        for beam in range(len(rows)):
            clean, added, row = cleans[beam, start:], noises[beam, start:], rows[beam]
            if math.isinf(levels):
                for index in range(len(row)):
                    row[index] = (clean[index] + noise_rms * added[index]) * scale
                continue
            step = steps[beam]
            per_step = signal.dtype.type(1 / step if step > 0 else 0.0)
            unit = out.dtype.type(step * scale)
            for index in range(len(row)):
                code = np.floor((clean[index] + rms * added[index]) * per_step)
                row[index] = min(max(out.dtype.type(code) + half, -top), top) * unit


@fast_kernel
def _turn(signal: Real, noise: Real, noise_rms: float, cos: Real, sin: Real, out: Real) -> None:
    for index in range(len(cos)):
        real = signal[2 * index] + noise_rms * noise[2 * index]
        imag = signal[2 * index + 1] + noise_rms * noise[2 * index + 1]
        out[2 * index] = real * cos[index] - imag * sin[index]
        out[2 * index + 1] = real * sin[index] + imag * cos[index]


@dataclass(frozen=True, eq=False)
class SlicedFrame:
    """The back ends' outputs, signal + noise_rms·noise. A flat link's slot has one sample."""

    signal: Complex  # [samples, beams, slots]: silent slots, pilots, data
    noise: Complex
    noise_rms: float
    noise_power: Real  # [subcarriers, beams], diag(C)
    jammers: Complex  # [subcarriers, beams, jammers], the true channels at their power
    despread: Sequence[Complex]  # each subcarrier's `Frame.despread`
    jammer_slots: int
    # From the phase noise's RMS in degrees to the cosines and sines of each sample's angles.
    turns: Callable[[float], list[tuple[Real, Real]]] | None = None

    @property
    def slots(self) -> tuple[range, range, range]:
        """The silent slots, the pilots and the data."""
        silent = range(self.jammer_slots)
        pilot = range(silent.stop, silent.stop + len(self.despread[0]))
        return silent, pilot, range(pilot.stop, self.signal.shape[-1])

    @cached_property
    def pilot_level(self) -> Real:
        """Each beam's `input_level` over the pilots, which phase noise does not change."""
        return input_level(self.signal, self.noise, self.noise_rms, self.slots[1])

    @property
    def gain_spread_db(self) -> float:
        """How far apart gain control would set the chains for pilots and data, if it could."""
        live = self.pilot_level[self.pilot_level > 0]
        return 20 * math.log10(live.max() / live.min()) if live.size else 0.0

    def at_adcs(self, receiver: Receiver) -> tuple[Complex, Complex, float]:
        """Return the signal, noise and noise_rms, behind the chains' phase noise."""
        if not receiver.phase_noise_deg:
            return self.signal, self.noise, self.noise_rms
        assert self.turns is not None
        turned, turns = empty_samples(*self.signal.shape), self.turns(receiver.phase_noise_deg)
        for *blocks, (cos, sin) in zip(self.signal, self.noise, turned, turns, strict=True):
            signal, noise, out = (_parts(block.reshape(-1)) for block in blocks)
            _turn(signal, noise, self.noise_rms, cos, sin, out)
        return turned, turned, 0.0

    def expected_noise(self, receiver: Receiver) -> Real:
        """Return the variance [subcarriers, beams] that a detector expects ahead of the ADCs."""
        if not receiver.phase_noise_deg:
            return self.noise_power
        return np.asarray(self.noise_power + receiver.phase_variance * 2 * self.pilot_level**2)


@dataclass(frozen=True, eq=False)
class Observation:
    """What a detector works from. Each row depends on its own beam alone."""

    training: Complex  # [beams, users], the received pilots R_P / √users
    despread: Complex  # [users, users]
    jammer: Complex  # [beams, rank], a factor of the jammers' covariance
    data: Complex  # [beams, data symbols]
    weight: Real  # [beams]
    condition_bound: float  # about the Gram matrix's trace, which bounds its condition number

    @cached_property
    def channel(self) -> Complex:
        """The least-squares estimate Ĥ = R_P·S_Pᴴ / users."""
        return self.training @ self.despread


def detect(seen: Observation, receiver: Receiver) -> Complex:
    """Return the symbol estimates s* = W·r, [users, data symbols]."""
    ill_conditioned = seen.condition_bound > GRAM_LIMIT
    adjoint = receiver.method.equaliser(
        seen.training,
        seen.despread,
        seen.jammer,
        seen.weight,
        ill_conditioned=ill_conditioned,
        jammers=receiver.jammers,
    )
    parts = _parts(np.conjugate(adjoint, out=adjoint))
    parts *= 1 / receiver.quantiser.gain
    estimates: Complex = adjoint.T @ seen.data
    return estimates


def observe(
    sliced: SlicedFrame, receiver: Receiver, *, allow_single: bool = True
) -> Iterator[Observation]:
    """Set the gains, convert, and estimate on each subcarrier, in single precision if safe."""
    quantiser, method = receiver.quantiser, receiver.method
    analog, (silent, pilot, data) = sliced.at_adcs(receiver), sliced.slots
    estimates_jammer = method.jammers == "estimated"
    given = sliced.jammers[..., :0] if method.jammers == "ignored" else sliced.jammers

    if estimates_jammer:
        jammer_level = within_range(input_level(*analog, silent), receiver.agc_range_db)
    else:
        jammer_level = _level(given)
    # The gains set on the pilots stay in force for the data.
    level = within_range(sliced.pilot_level, receiver.agc_range_db)
    noise_power = sliced.expected_noise(receiver)
    weights, bound, heaviest = _weights_and_bound(
        noise_power, level, jammer_level, quantiser.relative_distortion, method.projects
    )
    # Hundreds of dB of loss would take the squares out of single precision's range.
    limit = ROUNDED_SAMPLES_LIMIT if sliced.signal.dtype == np.complex64 else SINGLE_PRECISION_LIMIT
    dtype = np.complex64 if allow_single and bound < limit and heaviest < 1e9 else np.complex128

    def convert(slots: range, level: Real, scale: float) -> Complex:
        return to_bins(digitise(*analog, slots, level, quantiser, dtype, scale))

    jammers = convert(silent, jammer_level, len(silent) ** -0.5) if estimates_jammer else None
    training, samples = convert(pilot, level, len(pilot) ** -0.5), convert(data, level, 1.0)
    for k, place in enumerate(fft_bins(len(weights))):
        jammer = given[k].astype(dtype) if jammers is None else jammers[place]
        yield Observation(
            training[place], sliced.despread[k], jammer, samples[place], weights[k], bound
        )


def _level(jammer: Complex) -> Real:
    level: Real = np.linalg.norm(jammer, axis=-1).max(axis=0)
    return level


@kernel
def _weights_and_bound(
    noise_power: Real, level: Real, jammer_level: Real, distortion: float, projects: bool
) -> tuple[Real, float, float]:
    """Return each subcarrier's weights, the largest `condition_bound`, and the largest weight.

    A weight is (diag(C) + 2·D·γ⁻²·G⁻²)^(−1/2), and 0 for a beam that carries nothing at all.
    """
    weights = np.zeros(noise_power.shape)
    bound = heaviest = 0.0
    for k in range(len(weights)):
        users = jammer = users_power = jammer_power = 0.0
        for beam in range(len(level)):
            variance = noise_power[k, beam] + distortion * level[beam] ** 2
            weight = weights[k, beam] = 1 / math.sqrt(variance) if variance > 0 else 0.0
            heaviest = max(heaviest, weight)
            users += (level[beam] * weight) ** 2
            jammer += (jammer_level[beam] * weight) ** 2
            users_power += level[beam] ** 2
            jammer_power += jammer_level[beam] ** 2
        if projects and jammer > 0:
            # A projection moves power from every beam into the jammer's, however quiet those are.
            jammer *= users_power / jammer_power
        bound = max(bound, 2 * (users + jammer))
    return weights, bound, heaviest
