"""The amplifiers on both sides of the slicer, and the levels along the receiver, in absolute power.

The link's samples are in units of the mean user's amplitude at one antenna, with the LNA's gain
divided out. An SNR therefore fixes every level in dBm, once the bandwidth is known.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._jit import fast_kernel
from butlerkit.link.frame import Frame
from butlerkit.link.ofdm import empty_samples
from butlerkit.link.receiver import within_range
from butlerkit.link.settings import SATURATION_OVER_P1DB_DB
from butlerkit.link.slicer import (
    Modes,
    Slicer,
    adjoint,
    lna_noise_share,
    on_subcarrier,
    through,
)

THERMAL_DBM_PER_HZ = 10 * math.log10(1.380649e-23 * 290 / 1e-3)

BEAMS = ("mean beam", "worst beam")
STAGES = ("antenna", "LNA output", *BEAMS)


@dataclass(frozen=True)
class RfFrontEnd:
    """Antenna, LNA, slicer and back end. Compression points are input-referred."""

    bandwidth_hz: float
    users: int
    lna_gain_db: float = 0.0
    lna_noise_figure_db: float = 0.0
    backend_noise_figure_db: float = 0.0
    lna_p1db_dbm: float = math.inf
    backend_p1db_dbm: float = math.inf
    jammer_dbm: float | None = None  # at one antenna; the frames then hold the jammer at 0 dB

    @property
    def compresses(self) -> bool:
        return math.isfinite(min(self.lna_p1db_dbm, self.backend_p1db_dbm))

    @property
    def thermal_dbm(self) -> float:
        return THERMAL_DBM_PER_HZ + 10 * math.log10(self.bandwidth_hz)

    @property
    def noise_figure_db(self) -> float:
        """Friis' F1 + (F2 − 1)/G, of the receiver with a lossless slicer."""
        behind = (_ratio(self.backend_noise_figure_db) - 1) / _ratio(self.lna_gain_db)
        return 10 * math.log10(_ratio(self.lna_noise_figure_db) + behind)

    @property
    def alpha(self) -> float:
        return lna_noise_share(
            self.lna_gain_db, self.lna_noise_figure_db, self.backend_noise_figure_db
        )

    @property
    def antenna_noise_share(self) -> float:
        """β, the share of the paper's N0 that passes through the LNAs."""
        return _ratio(self.lna_noise_figure_db - self.noise_figure_db)

    def snr_db(self, user_dbm: float) -> float:
        """Return the paper's SNR: all users over the receiver's noise, at one antenna."""
        return user_dbm + 10 * math.log10(self.users) - self.thermal_dbm - self.noise_figure_db

    def user_dbm(self, snr_db: float) -> float:
        return snr_db - self.snr_db(0.0)

    def jammer_gain(self, snr_db: float) -> float:
        """Return what a frame's jammer must be multiplied by at this SNR."""
        if self.jammer_dbm is None:
            return 1.0
        return math.sqrt(_ratio(self.jammer_dbm - self.user_dbm(snr_db)))

    def saturation(self, snr_db: float) -> tuple[float, float]:
        """Return Psat of the LNA and of the back end, in the samples' unit."""
        offset_db = SATURATION_OVER_P1DB_DB - self.user_dbm(snr_db)
        return (
            _ratio(self.lna_p1db_dbm + offset_db),
            _ratio(self.backend_p1db_dbm - self.lna_gain_db + offset_db),
        )


def compress(signal: Complex, noise: Complex, noise_rms: float, saturation: float) -> Complex:
    """Apply Rapp's x / √(1 + |x|²/Psat) to x[sample, row, slot] = signal + noise_rms·noise."""
    out = empty_samples(*signal.shape)
    for blocks in zip(signal, noise, out, strict=True):
        clean, added, parts = (block.reshape(-1).view(float) for block in blocks)
        _rapp(clean, added, parts, noise_rms, 1 / saturation)
    return out


def antenna_noise_weights(modes: Modes, alpha: float, beta: float) -> tuple[Complex, Complex]:
    """Return the blocks A and B for the noise A·w + B·w′ at the LNAs' inputs, at N0 = 1.

    The linear link has all noise behind a matrix T with these `modes` as Q·w, see `colour_noise`.
    The part that passes the LNAs is white, of power β, and has the covariance β·T with that.
    Drawing it given w, with fresh noise w′ for what w leaves open, makes a receiver that hardly
    compresses equal the linear one sample for sample.
    """
    gains, vectors = modes
    shared = beta**2 * gains / (alpha * gains + 1 - alpha)
    first, second = (
        (vectors * np.sqrt(power)) @ adjoint(vectors)
        for power in (shared, np.maximum(beta - shared, 0))
    )
    return first.astype(complex), second.astype(complex)


@fast_kernel
def _rapp(signal: Real, noise: Real, out: Real, noise_rms: float, per_saturation: float) -> None:
    for index in range(len(out) // 2):
        real = signal[2 * index] + noise_rms * noise[2 * index]
        imag = signal[2 * index + 1] + noise_rms * noise[2 * index + 1]
        gain = 1 / math.sqrt(1 + (real * real + imag * imag) * per_saturation)
        out[2 * index], out[2 * index + 1] = real * gain, imag * gain


def _ratio(db: float) -> float:
    return float(10 ** (db / 10))


def stage_powers(
    frames: Sequence[Frame],
    slicer: Slicer,
    chain: RfFrontEnd,
    snr_db: float,
    agc_range_db: float = math.inf,
) -> Real:
    """Return milliwatts over the band, [stage, all users or noise or all jammers or ADCs' setting].

    An ADC is set to its beam's total, or to more where gain control runs out of range.
    An amplifier's noise is counted at its input. The worst beam is that with the most power.
    """
    noise_power, jammer_gain = frames[0].noise_power(snr_db), chain.jammer_gain(snr_db)

    def behind(blocks: Complex, noise: Real | float) -> Real:
        outputs = (
            through(
                on_subcarrier(blocks, k),
                slicer.in_order(np.hstack([f.channel, jammer_gain * f.jammers])),
            )
            for k, f in enumerate(frames)
        )
        power = sum(abs(each) ** 2 for each in outputs) / np.array(len(frames))
        users, jammers = np.split(power, [len(frames[0].pilots)], axis=1)
        return np.stack(np.broadcast_arrays(users.sum(axis=1), noise, jammers.sum(axis=1)))

    elements = slicer.ahead_of_lnas
    antenna = behind(elements, noise_power * chain.antenna_noise_share).mean(axis=1)
    beams = behind(slicer.transmission, noise_power * np.atleast_2d(slicer.noise_gain).mean(axis=0))
    antenna = np.append(antenna, antenna.sum())
    beams = np.vstack([beams, within_range(np.sqrt(beams.sum(axis=0)), agc_range_db) ** 2])
    amplified = np.array([antenna, beams.mean(axis=1), beams[:, beams[:3].sum(axis=0).argmax()]])
    powers = np.vstack([antenna, amplified * 10 ** (chain.lna_gain_db / 10)])
    return np.asarray(powers * 10 ** (chain.user_dbm(snr_db) / 10))
