"""Run a user's detector, which takes the arguments of `stages.snips`, on a sliced frame."""

import math
from collections.abc import Iterator

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit.link.receiver import SlicedFrame, observe
from butlerkit.link.settings import Receiver

_Inputs = tuple[list[Complex], Real, float]  # the three blocks, the noise power and the bits


def own_estimates(sliced: SlicedFrame, receiver: Receiver) -> Iterator[Complex]:
    """Yield each subcarrier's symbol estimates, [users, data symbols]."""
    assert receiver.own_detector is not None
    # A detector sees one subcarrier and no range of gains, so then it cannot convert for itself.
    converts = len(sliced.despread) == 1 and math.isinf(receiver.agc_range_db)
    inputs = (_analog if converts else _converted)(sliced, receiver)
    for (blocks, noise_power, bits), despread in zip(inputs, sliced.despread, strict=True):
        pilots = despread.conj().T * math.sqrt(len(despread))
        estimates = receiver.own_detector(*blocks, pilots, noise_power, bits)
        yield _checked(estimates, (len(pilots), len(sliced.slots[2])))


def _analog(sliced: SlicedFrame, receiver: Receiver) -> Iterator[_Inputs]:
    signal, noise, noise_rms = sliced.at_adcs(receiver)
    samples = np.add(signal[0], noise_rms * noise[0], dtype=complex)
    blocks = [samples[:, slots] for slots in sliced.slots]
    yield blocks, sliced.expected_noise(receiver)[0].copy(), receiver.adc_bits


def _converted(sliced: SlicedFrame, receiver: Receiver) -> Iterator[_Inputs]:
    """Yield the ADCs' outputs as if they were analog, with quantisation among the noise."""
    silent, pilot, _ = sliced.slots
    for seen in observe(sliced, receiver, allow_single=False):
        training = [seen.jammer * math.sqrt(len(silent)), seen.training * math.sqrt(len(pilot))]
        # A beam that carries nothing has no weight, and any noise power suits it.
        noise_power = np.where(seen.weight > 0, seen.weight, 1.0) ** -2
        yield [*training, seen.data / receiver.quantiser.gain], noise_power, math.inf


def _checked(given: object, shape: tuple[int, int]) -> Complex:
    estimates = np.asarray(given)
    if estimates.shape != shape or estimates.dtype.kind not in "iufc":
        raise InputError(
            f"detector returned shape {estimates.shape} and type {estimates.dtype}. Return the "
            f"symbol estimates as numbers of shape (users, data slots), which is {shape}."
        )
    if not np.isfinite(estimates).all():
        raise InputError("detector returned NaN or infinity. Return finite symbol estimates.")
    return estimates.astype(complex)
