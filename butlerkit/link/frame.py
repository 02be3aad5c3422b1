"""One frame at the antennas: silent slots, then pilots, then data."""

import math
from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit.link.channels import Drop
from butlerkit.link.modulation import MODULATIONS
from butlerkit.link.settings import Scenario

# Channels saved at equal power differ by rounding, which must not be stretched into a spread.
_EQUAL_POWER_DB = 0.01


@dataclass(frozen=True, eq=False)
class Frame:
    """Every random draw of one trial. Symbols have unit energy, so the paper's Es is 1."""

    scenario: Scenario
    channel: Complex  # [antennas, users], after power control, with mean |entry|² of 1
    jammer: Complex  # [antennas], scaled to the jammer's power; zero without a jammer
    pilots: Complex  # [users, users]
    levels: Integers  # [users, 2·data_symbols], see Modulation.modulate
    symbols: Complex  # [users, data_symbols]
    signal: Complex  # [antennas, slots], users and jammer without noise
    noise: Complex  # [antennas, slots], white with unit variance

    def noise_power(self, snr_db: float) -> float:
        """The paper's N0, from SNR = ‖H‖² / (antennas·N0)."""
        return len(self.pilots) * 10 ** (-float(snr_db) / 10)


def draw_frame(drop: Drop, scenario: Scenario, rng: np.random.Generator) -> Frame:
    """y = H·s + j·w for all slots, with the noise kept apart so that any SNR can share it."""
    antennas, users = drop.users.shape
    silent = scenario.jammer_slots
    slots = silent + users + scenario.data_symbols
    modulation = MODULATIONS[scenario.modulation]

    noise = _complex_normal((antennas, slots), rng)
    jamming = _complex_normal((1, slots), rng)
    # Every modulation takes its leading bits from the same draw.
    levels = rng.integers(0, 16, (users, 2 * scenario.data_symbols), dtype=np.int32)
    levels >>= 4 - modulation.bits_per_axis

    channel = control_power(drop.users, scenario.power_control_db)
    jammer = _normalise(drop.jammer)[0] * 10 ** (scenario.jammer_db / 20)
    pilots = orthogonal_pilots(users)
    symbols = modulation.modulate(levels)
    sent = np.vstack([np.hstack([np.zeros((users, silent)), pilots, symbols]), jamming])
    signal = np.column_stack([channel, jammer]) @ sent
    return Frame(scenario, channel, jammer, pilots, levels, symbols, signal, noise)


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
    """DFT rows, which unlike Hadamard rows exist for every number of users."""
    index = np.arange(users)
    pilots: Complex = np.exp(-2j * np.pi * index / users)[np.outer(index, index) % users]
    return pilots


def _normalise(channel: Complex) -> tuple[Complex, Real]:
    """Each column at unit mean power, and the power that it had, in dB."""
    channel = np.asarray(channel, complex)
    magnitude = np.abs(channel)
    # Dividing by the peak first keeps the squares in range, whatever unit a file uses.
    peak = magnitude.max(axis=0)
    rms = peak * np.sqrt(np.mean((magnitude / peak) ** 2, axis=0))
    return channel / rms, 20 * np.log10(rms)


def _complex_normal(shape: tuple[int, int], rng: np.random.Generator) -> Complex:
    parts = rng.standard_normal((shape[0], 2 * shape[1]))
    parts *= math.sqrt(0.5)
    return parts.view(complex)
