"""One frame at the antennas: silent slots, then pilots, then data."""

import math
from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._errors import InputError
from butlerkit.link.channels import Drop, check_array_holds_users
from butlerkit.link.modulation import MODULATIONS

MAX_JAMMER_DB = 100.0
SNR_RANGE_DB = (-100.0, 100.0)
# Channels saved at equal power differ by rounding, which must not be stretched into a spread.
_EQUAL_POWER_DB = 0.01


@dataclass(frozen=True)
class Scenario:
    """What is sent. `jammer_db` is the paper's ρ, over the mean user; −inf means no jammer."""

    modulation: str = "16qam"
    jammer_db: float = 25.0
    jammer_slots: int = 32
    data_symbols: int = 128
    power_control_db: float = 3.0
    evm_limit_percent: float | None = None

    def __post_init__(self) -> None:
        if self.modulation not in MODULATIONS:
            raise InputError(
                f'link.modulation is "{self.modulation}". Use one of {", ".join(MODULATIONS)}.'
            )
        if not self.jammer_db <= MAX_JAMMER_DB:
            raise InputError(
                f"link.jammer_db is {self.jammer_db:g}, but the arithmetic is verified only up to "
                f"{MAX_JAMMER_DB:g} dB. Give a weaker jammer, or -inf for none."
            )
        for key in ("jammer_slots", "data_symbols"):
            if getattr(self, key) < 1:
                raise InputError(f"link.{key} is {getattr(self, key)}. Give at least 1.")
        if not 0 <= self.power_control_db <= 60:
            raise InputError(
                f"link.power_control_db is {self.power_control_db:g}. Give half the span of the "
                "users' powers, from 0 (all equal) to 60 dB."
            )
        if self.evm_limit_percent is not None and not 0 < self.evm_limit_percent < math.inf:
            raise InputError(
                f"link.evm_limit_percent is {self.evm_limit_percent:g}. Give a limit above 0, or "
                "leave it out for the 3GPP limit."
            )

    @property
    def rmsse_limit(self) -> float:
        """A user whose RMSSE stays below this ratio is served."""
        return (self.evm_limit_percent or MODULATIONS[self.modulation].evm_limit_percent) / 100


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
        low_db, high_db = SNR_RANGE_DB
        if not low_db <= snr_db <= high_db:
            raise InputError(
                f"An SNR of {snr_db:g} dB is outside the range in which the arithmetic is "
                f"verified. Give SNRs from {low_db:g} to {high_db:g} dB."
            )
        return len(self.pilots) * 10 ** (-float(snr_db) / 10)


def draw_frame(drop: Drop, scenario: Scenario, rng: np.random.Generator) -> Frame:
    """y = H·s + j·w for all slots, with the noise kept apart so that any SNR can share it."""
    _check_drop(drop)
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


def _check_drop(drop: Drop) -> None:
    if drop.users.ndim != 2 or drop.jammer.shape != drop.users.shape[:1]:
        raise InputError(
            f"A drop has user channels of shape {drop.users.shape} and a jammer channel of shape "
            f"{drop.jammer.shape}. Give (antennas, users) and (antennas,)."
        )
    check_array_holds_users(*drop.users.shape)
    for channel in (drop.users, drop.jammer):
        if not (np.isfinite(channel).all() and channel.any(axis=0).all()):
            raise InputError(
                "A drop has a channel that is all zero or not finite. Give every user and the "
                "jammer a finite channel; for no jammer, set link.jammer_db to -inf."
            )
