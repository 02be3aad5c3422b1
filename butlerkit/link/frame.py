"""One frame at the antennas: silent slots, then pilots, then data."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._jit import kernel
from butlerkit.link.channels import Drop
from butlerkit.link.settings import MODULATIONS, Scenario

# Channels saved at equal power differ by rounding, which must not be stretched into a spread.
_EQUAL_POWER_DB = 0.01


@dataclass(frozen=True, eq=False)
class Frame:
    """Every random draw of one trial on one subcarrier. Symbols have the paper's Es = 1."""

    scenario: Scenario
    channel: Complex  # [antennas, users], after power control, with mean |entry|² of 1
    jammers: Complex  # [antennas, jammers], each scaled to its power; zero if they are off
    pilots: Complex  # [users, users]
    levels: Integers  # [users, 2·data_symbols], see Modulation.modulate
    symbols: Complex  # [users, data_symbols]
    signal: Complex  # [antennas, slots], users and jammers without noise
    noise: Complex  # [antennas, slots], white with unit variance
    jamming: Complex  # [jammers, slots], what they send
    more_noise_seed: int

    @cached_property
    def more_noise(self) -> Complex:
        """Draw noise that is independent of `noise`. Only an LNA that compresses needs it."""
        return _complex_normal(self.noise.shape, np.random.default_rng(self.more_noise_seed))

    @cached_property
    def phase_noise(self) -> Real:
        """Draw each chain's angle in each slot, in standard deviations."""
        rng = np.random.default_rng([self.more_noise_seed, 1])
        return rng.standard_normal(self.noise.shape, np.float32)

    @cached_property
    def despread(self) -> Complex:
        """The unitary S_Pᴴ / √users."""
        despread: Complex = self.pilots.conj().T * len(self.pilots) ** -0.5
        return despread

    def noise_power(self, snr_db: float) -> float:
        """Return the paper's N0, from SNR = ‖H‖² / (antennas·N0)."""
        return len(self.pilots) * 10 ** (-float(snr_db) / 10)


class Band(tuple[Frame, ...]):
    """One trial's frames, one for each subcarrier."""

    @classmethod
    def of(cls, frames: Frame | Iterable[Frame]) -> "Band":
        if isinstance(frames, cls):
            return frames
        return cls([frames] if isinstance(frames, Frame) else frames)

    def by_antenna(self, dtype: type) -> Complex:
        """Return the samples [antenna, subcarrier, `signal` or `noise` or `more_noise`, slot]."""
        if dtype not in self._by_antenna:
            blocks = [each for f in self for each in (f.signal, f.noise, f.more_noise)]
            stacked: Complex = np.stack(blocks, axis=1, dtype=dtype)
            self._by_antenna[dtype] = stacked.reshape(len(stacked), len(self), 3, -1)
        return self._by_antenna[dtype]

    @cached_property
    def _by_antenna(self) -> dict[type, Complex]:
        return {}


def draw_frame(drop: Drop, scenario: Scenario, rng: np.random.Generator) -> Frame:
    """Draw y = H·s + J·w for all slots. The noise is kept apart, so that any SNR can share it."""
    return draw_frames([drop], scenario, rng)[0]


def draw_frames(drops: Sequence[Drop], scenario: Scenario, rng: np.random.Generator) -> Band:
    """Return a frame for each subcarrier's channels. Powers are set on the mean over the band."""
    users = drops[0].users.shape[1]
    channels = control_power(np.vstack([drop.users for drop in drops]), scenario.power_control_db)
    jammers = _normalise(np.vstack([drop.jammers for drop in drops]))[0]
    jammers *= 10 ** (scenario.jammer_db / 20)
    pilots = [orthogonal_pilots(users)] * len(drops)
    if len(drops) > 1:
        # Equal pilots on all subcarriers would add up to one peak in time, which clips.
        pilots = [*pilots * np.exp(2j * np.pi * rng.random((len(drops), users, 1)))]
    each = zip(np.split(channels, len(drops)), np.split(jammers, len(drops)), pilots, strict=True)
    return Band(_transmit(scenario, *subcarrier, rng) for subcarrier in each)


def _transmit(
    scenario: Scenario,
    channel: Complex,
    jammers: Complex,
    pilots: Complex,
    rng: np.random.Generator,
) -> Frame:
    antennas, users = channel.shape
    silent = scenario.jammer_slots
    slots = silent + users + scenario.data_symbols
    modulation = MODULATIONS[scenario.modulation]

    noise = _complex_normal((antennas, slots), rng)
    jamming = _complex_normal((jammers.shape[1], slots), rng)
    # Every modulation takes its leading bits from the same draw.
    levels = rng.integers(0, 16, (users, 2 * scenario.data_symbols), dtype=np.int32)
    levels >>= 4 - modulation.bits_per_axis

    symbols = modulation.modulate(levels)
    sent = np.vstack([np.hstack([np.zeros((users, silent)), pilots, symbols]), jamming])
    signal = np.hstack([channel, jammers]) @ sent
    seed = int(rng.integers(2**63))
    return Frame(scenario, channel, jammers, pilots, levels, symbols, signal, noise, jamming, seed)


def control_power(channel: Complex, half_span_db: float) -> Complex:
    """Map the users' powers linearly in dB onto ±half_span_db, and their mean power to 1."""
    unit, power_db = _normalise(channel)
    span_db = np.ptp(power_db)
    if span_db < _EQUAL_POWER_DB:
        return unit
    power = 10 ** (2 * half_span_db * (power_db - power_db.min()) / span_db / 10)
    controlled: Complex = unit * np.sqrt(power / power.mean())
    return controlled


def orthogonal_pilots(users: int) -> Complex:
    """Return DFT rows, which unlike Hadamard rows exist for every number of users."""
    index = np.arange(users)
    pilots: Complex = np.exp(-2j * np.pi * index / users)[np.outer(index, index) % users]
    return pilots


def _normalise(channel: Complex) -> tuple[Complex, Real]:
    """Return each column at unit mean power, and the power that it had, in dB."""
    channel = np.asarray(channel, complex)
    magnitude = np.abs(channel)
    # Dividing by the peak first keeps the squares in range, whatever unit a file uses.
    peak = magnitude.max(axis=0)
    rms = peak * np.sqrt(np.mean((magnitude / peak) ** 2, axis=0))
    return channel / rms, 20 * np.log10(rms)


def _complex_normal(shape: tuple[int, ...], rng: np.random.Generator) -> Complex:
    parts = np.empty((shape[0], 2 * shape[1]))
    _normal_filler()(rng, parts.reshape(-1))
    return parts.view(complex)


@cache
def _normal_filler() -> Callable[[np.random.Generator, Real], None]:
    """Compile on first use, since reading a design must not wait for Numba."""
    return kernel(_fill_with_normals)


def _fill_with_normals(rng: np.random.Generator, parts: Real) -> None:
    """Draw the very numbers that NumPy would, in less than half its time."""
    for index in range(len(parts)):
        parts[index] = rng.standard_normal() * math.sqrt(0.5)
