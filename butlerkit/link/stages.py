"""The link as stateless stages, one for each of the paper's equations.

They define what the fast path in `receiver` must give. Samples are [beams, slots].
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from butlerkit._arrays import Complex, Real
from butlerkit._checks import checked_number, checked_whole, named
from butlerkit._errors import InputError
from butlerkit.link.detectors import projector
from butlerkit.link.frame import Frame
from butlerkit.link.quantiser import checked_bits, optimal_quantiser
from butlerkit.link.settings import MAX_JAMMERS, Receiver
from butlerkit.link.slicer import Slicer, through


def gain_control(samples: ArrayLike) -> Real:
    """Each beam's gain that brings the real and imaginary parts of its samples to unit power.

    Parameters
    ----------
    samples : array_like, shape (beams, slots)
        Complex samples ahead of the ADCs.

    Returns
    -------
    numpy.ndarray, shape (beams,)
        The diagonal of the paper's G, as amplitude ratios. It is infinite on a silent beam.

    Examples
    --------
    >>> butlerkit.link.gain_control([[2 + 2j, 2 - 2j]])
    array([0.5])
    """
    with np.errstate(divide="ignore"):
        return np.asarray(np.sqrt(2 / np.mean(abs(_samples("samples", samples)) ** 2, axis=1)))


def quantize(samples: ArrayLike, adc_bits: float = 4, gains: ArrayLike | None = None) -> Complex:
    """Convert both parts of each sample with the uniform quantiser that suits a Gaussian best.

    Parameters
    ----------
    samples : array_like, shape (beams, slots)
        Complex samples ahead of the ADCs.
    adc_bits : int or inf, default 4
        From 1 to 16. With ``inf`` the samples pass unchanged.
    gains : array_like, shape (beams,), optional
        The gain ahead of each ADC, which is undone behind it. By default `gain_control` of the
        samples themselves.

    Returns
    -------
    numpy.ndarray, shape (beams, slots)
        The paper's r = G⁻¹·Q(G·y), in the unit of the samples.

    Examples
    --------
    >>> butlerkit.link.quantize([[0.3 - 2j]], adc_bits=1, gains=[1]).round(3)
    array([[0.798-0.798j]])
    """
    y = _samples("samples", samples)
    quantiser = optimal_quantiser(named("adc_bits", checked_bits, adc_bits))
    gain = gain_control(y) if gains is None else _per_beam("gains", gains, len(y))
    if not (gain > 0).all():
        raise InputError("gains holds a 0, which cannot be undone. Give gains above 0.")
    if math.isinf(quantiser.levels):
        return y.copy()
    step, top = quantiser.step / gain[:, None], quantiser.levels / 2
    codes = np.floor(y.view(float) / np.where(step > 0, step, 1))
    return np.asarray((np.clip(codes, -top, top - 1) + 0.5) * step).view(complex)


def snips(
    y_jammer: ArrayLike,
    y_pilot: ArrayLike,
    y_data: ArrayLike,
    pilots: ArrayLike,
    noise_power: ArrayLike,
    adc_bits: float = 4,
) -> Complex:
    """Detect by soft nulling: an LMMSE equaliser that treats the jammer as coloured noise.

    The three blocks are taken behind the slicer and ahead of the ADCs. Gain control is set on the
    silent slots for those, and on the pilots for pilots and data. With Ĥ the least-squares
    channel estimate and C the jammer's sample covariance, the estimates are
    γ⁻¹·Ĥᴴ·(Ĥ·Ĥᴴ + C + N0 + 2·D·γ⁻²·G⁻²)⁻¹·r, for symbols of unit energy.

    Parameters
    ----------
    y_jammer : array_like, shape (beams, silent slots)
        What arrives while the users are silent.
    y_pilot : array_like, shape (beams, pilot slots)
        What arrives during the pilots.
    y_data : array_like, shape (beams, data slots)
        What arrives during the data.
    pilots : array_like, shape (users, pilot slots)
        What each user sent, with independent rows.
    noise_power : float or array_like, shape (beams,)
        The thermal noise's variance N0, in the square of the samples' unit.
    adc_bits : int or inf, default 4
        As for `quantize`.

    Returns
    -------
    numpy.ndarray, shape (users, data slots)
        The symbol estimates.

    Examples
    --------
    One user sends 1 and then −1, beside a jammer that is 40 dB stronger.

    >>> user, jammer = np.array([[1], [1]]), np.array([[100], [-100]])
    >>> blocks = jammer, user + jammer, user * [1, -1] + jammer
    >>> butlerkit.link.snips(*blocks, [[1]], 1e-6, np.inf).real.round(1)
    array([[ 1., -1.]])
    """
    return _checked_detect("snips", (y_jammer, y_pilot, y_data), pilots, noise_power, adc_bits)


def chops(
    y_jammer: ArrayLike,
    y_pilot: ArrayLike,
    y_data: ArrayLike,
    pilots: ArrayLike,
    noise_power: ArrayLike,
    adc_bits: float = 4,
    *,
    jammers: int = 1,
) -> Complex:
    """Detect by projection: remove the jammer's direction, then equalise as if it were silent.

    The projection is P = I − C/tr(C), with C the jammer's sample covariance. For several jammers
    it removes as many of C's strongest eigenvectors.

    Parameters
    ----------
    y_jammer, y_pilot, y_data, pilots, noise_power, adc_bits
        As for `snips`.
    jammers : int, default 1
        How many jammers to remove.

    Returns
    -------
    numpy.ndarray, shape (users, data slots)
        The symbol estimates.

    Examples
    --------
    >>> user, jammer = np.array([[1], [1]]), np.array([[100], [-100]])
    >>> blocks = jammer, user + jammer, user * [1, -1] + jammer
    >>> butlerkit.link.chops(*blocks, [[1]], 1e-6, np.inf).real.round(1)
    array([[ 1., -1.]])
    """
    blocks, jammers = (
        (y_jammer, y_pilot, y_data),
        named("jammers", checked_whole, jammers, 1, MAX_JAMMERS),
    )
    return _checked_detect("chops", blocks, pilots, noise_power, adc_bits, jammers)


def receive(frame: Frame, slicer: Slicer, snr_db: float, receiver: Receiver) -> Complex:
    """Run a frame from the antennas to its estimates, for the paper's detectors."""
    noise_power, silent = frame.noise_power(snr_db), frame.scenario.jammer_slots
    y = through(slicer.transmission, slicer.in_order(frame.signal))
    y += math.sqrt(noise_power) * through(slicer.noise_colouring, slicer.in_order(frame.noise))
    y *= np.exp(
        1j * math.radians(receiver.phase_noise_deg) * frame.phase_noise[: len(y)].astype(float)
    )
    y_jammer, y_pilot, y_data = np.split(y, [silent, silent + len(frame.pilots)], axis=1)
    if receiver.method.jammers == "estimated":
        jammer = estimate_jammer(y_jammer, receiver)
    elif receiver.method.jammers == "known":
        jammer = through(slicer.transmission, slicer.in_order(frame.jammers))
    else:
        jammer = y_jammer[:, :0]
    return detect(y_pilot, y_data, frame.pilots, jammer, noise_power * slicer.noise_gain, receiver)


def limited_gains(samples: Complex, agc_range_db: float) -> Real:
    """Return `gain_control`, with no gain further above the lowest than this."""
    gains = gain_control(samples)
    return np.asarray(np.minimum(gains, gains.min() * 10 ** (agc_range_db / 20)))


def estimate_jammer(y_jammer: Complex, receiver: Receiver) -> Complex:
    """Return a factor F of the jammers' sample covariance F·Fᴴ."""
    gains = limited_gains(y_jammer, receiver.agc_range_db)
    return np.asarray(quantize(y_jammer, receiver.adc_bits, gains) / math.sqrt(y_jammer.shape[1]))


def detect(
    y_pilot: Complex,
    y_data: Complex,
    pilots: Complex,
    jammer: Complex,
    noise_power: Real,
    receiver: Receiver,
) -> Complex:
    gains, quantiser = limited_gains(y_pilot, receiver.agc_range_db), receiver.quantiser
    r_pilot, r_data = (quantize(y, receiver.adc_bits, gains) for y in (y_pilot, y_data))
    channel = r_pilot @ np.linalg.pinv(pilots)
    if receiver.method.projects:
        project = projector(jammer, receiver.jammers)
        channel, r_data, jammer = project(channel), project(r_data), jammer[:, :0]
    phase_noise = receiver.phase_variance * np.mean(abs(y_pilot) ** 2, axis=1)
    variance = noise_power + phase_noise + quantiser.relative_distortion / gains**2
    return np.asarray(lmmse_equalizer(channel, jammer, variance) @ r_data / quantiser.gain)


def lmmse_equalizer(channel: Complex, jammer: Complex, variance: Real) -> Complex:
    """Return W = Hᴴ·(H·Hᴴ + F·Fᴴ + diag(variance))⁻¹ by QR, so a strong jammer costs no digits."""
    weight = np.where(variance > 0, variance, np.inf) ** -0.5
    whitened = weight[:, None] * np.hstack([jammer, channel])
    q = np.linalg.qr(np.vstack([whitened, np.eye(whitened.shape[1])]))[0]
    return np.asarray(q[-channel.shape[1] :] @ q[: len(channel)].conj().T * weight)


def _checked_detect(
    detector: str,
    blocks: tuple[Any, ...],
    pilots: Any,
    noise_power: Any,
    adc_bits: Any,
    jammers: int = 1,
) -> Complex:
    y_jammer, y_pilot, y_data = map(_samples, ("y_jammer", "y_pilot", "y_data"), blocks)
    pilots = _samples("pilots", pilots)
    if not len(y_jammer) == len(y_pilot) == len(y_data) or pilots.shape[1] != y_pilot.shape[1]:
        raise InputError(
            f"y_jammer, y_pilot, y_data and pilots have the shapes {y_jammer.shape}, "
            f"{y_pilot.shape}, {y_data.shape} and {pilots.shape}. Give each block a row for each "
            "beam, and pilots a column for each of y_pilot's."
        )
    if np.linalg.matrix_rank(pilots) < len(pilots):
        raise InputError("pilots cannot tell the users apart. Give independent rows.")
    noise = _per_beam("noise_power", noise_power, len(y_data))
    receiver = Receiver(detector, named("adc_bits", checked_bits, adc_bits), jammers)
    if math.isinf(receiver.adc_bits) and not noise.all():
        raise InputError("With no quantisation, noise_power must be above 0. Give a small value.")
    jammer = estimate_jammer(y_jammer, receiver)
    return detect(y_pilot, y_data, pilots, jammer, noise, receiver)


def _samples(name: str, given: Any) -> Complex:
    samples = np.asarray(given)
    is_numeric = samples.dtype.kind in "iufc" and np.isfinite(samples).all()
    if samples.ndim != 2 or not samples.size or not is_numeric:
        raise InputError(
            f"{name} has shape {samples.shape} and type {samples.dtype}. Give finite numbers in "
            "rows, with a column for each slot."
        )
    return np.ascontiguousarray(samples, complex)


def _per_beam(name: str, given: Any, beams: int) -> Real:
    if np.shape(given) not in ((), (beams,)):
        raise InputError(f"{name} has shape {np.shape(given)}. Give one value, or {beams}.")
    values = np.broadcast_to(given, beams).tolist()
    return np.array([named(name, checked_number, v, 0, np.inf, infinite=True) for v in values])
