"""Where users and jammers stand, and their channels: the built-in ones, or a user's own."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit.antennas.elements import Array, Direction, Element

ARRAY_HEIGHT_M = 10.0
USER_HEIGHT_M = 1.5
VALID_RANGE_HZ = (6e9, 100e9)
# A strong direct ray leaves so little scattered power that no angles could reach a wide spread.
_MAX_AZIMUTH_SCALE, _MAX_ELEVATION_SCALE = 3.0, 1.5


@dataclass(frozen=True, eq=False)
class Drop:
    """One placement's raw channels on one subcarrier, before power control."""

    users: Complex  # [antennas, users]
    jammers: Complex  # [antennas, jammers]


@dataclass(frozen=True)
class _Environment:
    """A triple (a, b, σ) is the distribution normal(a + b·log10(1 + f/GHz), σ)."""

    k_factor_db: tuple[float, float, float] | None
    azimuth_spread_log10_deg: tuple[float, float, float]
    clusters: int
    rays: int
    ray_spread_deg: float
    delay_scaling: float
    cluster_shadowing_db: float
    path_loss_db_per_decade: float
    shadowing_db: float
    delay_spread_log10_s: tuple[float, float, float]
    delay_sigma_slope: float  # that σ has a term in log10(1 + f/GHz) too
    ray_delay_spread_s: float
    elevation_spread_log10_deg: tuple[float, float, float]
    ray_elevation_spread_deg: float


# mmMAGIC deliverable D2.2, table 4.2, urban microcell. The spreads in elevation are from
# QuaDRiGa's transcription of it.
_ENVIRONMENTS = {
    "los": _Environment(
        k_factor_db=(3.6, 4.6, 5.86),
        azimuth_spread_log10_deg=(1.69, -0.16, 0.28),
        clusters=2,
        rays=20,
        ray_spread_deg=3.0,
        delay_scaling=4.48,
        cluster_shadowing_db=6.67,
        path_loss_db_per_decade=19.2,
        shadowing_db=2.0,
        delay_spread_log10_s=(-7.45, -0.11, 0.28),
        delay_sigma_slope=-0.02,
        ray_delay_spread_s=16e-9,
        elevation_spread_log10_deg=(0.757, -0.159, 0.33),
        ray_elevation_spread_deg=1.2,
    ),
    "nlos": _Environment(
        k_factor_db=None,
        azimuth_spread_log10_deg=(0.88, 0.0, 0.30),
        clusters=3,
        rays=26,
        ray_spread_deg=10.0,
        delay_scaling=2.06,
        cluster_shadowing_db=3.0,
        path_loss_db_per_decade=45.0,
        shadowing_db=7.82,
        delay_spread_log10_s=(-7.22, 0.01, 0.26),
        delay_sigma_slope=0.01,
        ray_delay_spread_s=23.5e-9,
        elevation_spread_log10_deg=(-0.2, 0.0, 0.26),
        ray_elevation_spread_deg=0.3,
    ),
}


@dataclass(frozen=True)
class ClusterModel:
    """Scattering clusters on the mmMAGIC UMi parameters, as an array sees them.

    `center_hz` sets the statistics. `frequency_hz` changes only the elements' electrical spacing,
    so a sweep keeps every ray.
    """

    kind: str
    antennas: int
    users: int
    center_hz: float
    frequency_hz: float
    sector_deg: float = 120.0
    min_separation_deg: float = 1.0
    distance_m: tuple[float, float] = (10.0, 100.0)
    array: Array = Array()
    offsets_hz: tuple[float, ...] = (0.0,)  # of the subcarriers, from `frequency_hz`
    jammers: int = 1
    rows: int = 1  # of a panel. A single row sees every ray at the direct one's elevation

    def __post_init__(self) -> None:
        # The margin lets a sector be filled exactly by a separation such as 0.1°.
        room_deg = self.sector_deg * (1 + 1e-12)
        if (self.users + self.jammers - 1) * self.min_separation_deg > room_deg:
            most = max(int(room_deg / self.min_separation_deg) + 1 - self.jammers, 0)
            jammers = "the jammer" if self.jammers == 1 else f"{self.jammers} jammers"
            raise InputError(
                f"link.users is {self.users}, but a {self.sector_deg:g}° sector holds at most "
                f"{most} users and {jammers} when they stand "
                f"{self.min_separation_deg:g}° apart. Lower link.users or "
                "link.min_separation_deg, or widen link.sector_deg."
            )

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the results should know about this model's use."""
        low_hz, high_hz = VALID_RANGE_HZ
        outside = [f for f in (self.center_hz, self.frequency_hz) if not low_hz <= f <= high_hz]
        if not outside:
            return ()
        return (
            f"The built-in channel's parameters hold from {low_hz / 1e9:g} to {high_hz / 1e9:g} "
            f"GHz and are extrapolated to {outside[0] / 1e9:g} GHz. For channels made for this "
            "band, set link.channel to an .npz or .mat file.",
        )

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of subcarriers, antennas and users."""
        return len(self.offsets_hz), self.antennas, self.users

    def flattened(self, subcarriers: int) -> "ClusterModel":
        """Put the carrier's channel on so many subcarriers."""
        return replace(self, offsets_hz=(0.0,) * subcarriers)

    def draw(self, rng: np.random.Generator) -> Drop:
        """Return a drop at the carrier."""
        return self.flattened(1).draw_band(rng)[0]

    def draw_band(self, rng: np.random.Generator) -> list[Drop]:
        """Place the users and the jammers, and draw their channels on each subcarrier.

        The rays and their delays do not depend on the subcarriers.
        """
        environment = _ENVIRONMENTS[self.kind]
        terminals = self.users + self.jammers
        azimuth_deg = place(terminals, self.sector_deg, self.min_separation_deg, rng)
        ground_m = rng.uniform(*self.distance_m, terminals)
        slant_m = np.hypot(ground_m, ARRAY_HEIGHT_M - USER_HEIGHT_M)
        # The path loss's constant term is left out: the SNR is set per drop.
        gain_db = rng.normal(
            -environment.path_loss_db_per_decade * np.log10(slant_m), environment.shadowing_db
        )
        offset_deg, power, normalised_delay = _draw_rays(
            environment, terminals, self.center_hz, rng
        )
        amplitude = np.sqrt(power * 10 ** (gain_db[:, None] / 10))
        weight = amplitude * np.exp(2j * np.pi * rng.random(power.shape))
        delay_s = _draw_delays(environment, power, normalised_delay, self.center_hz, rng)
        ray_deg = azimuth_deg[:, None] + offset_deg
        elevation_rad = np.arctan2(USER_HEIGHT_M - ARRAY_HEIGHT_M, ground_m)[:, None]
        if self.rows > 1:
            offsets_deg = _draw_elevations(environment, power, self.center_hz, rng)
            elevation_rad = elevation_rad + np.radians(offsets_deg)
        direction = Direction.towards(np.radians(ray_deg), elevation_rad)
        if self.array.element != Element():
            weight = weight * self.array.element(ray_deg, np.degrees(elevation_rad))
        drops = {}
        for offset_hz in set(self.offsets_hz):
            ratio = (self.frequency_hz + offset_hz) / self.center_hz
            delayed = weight * np.exp(-2j * np.pi * offset_hz * delay_s) if offset_hz else weight
            channels = self.array.sum_of_rays(delayed, direction, ratio, self.antennas, self.rows).T
            drops[offset_hz] = Drop(channels[:, : self.users], channels[:, self.users :])
        return [drops[offset_hz] for offset_hz in self.offsets_hz]


def place(count: int, sector_deg: float, separation_deg: float, rng: np.random.Generator) -> Real:
    """Return the azimuths, uniform over all placements that keep the separation.

    Taking the compulsory gaps out of the sector leaves free points, so nothing is rejected.
    """
    slack_deg = max(sector_deg - (count - 1) * separation_deg, 0.0)
    ordered_deg = np.sort(rng.uniform(0, slack_deg, count)) + separation_deg * np.arange(count)
    return rng.permutation(ordered_deg - sector_deg / 2)


def _draw_rays(
    environment: _Environment, terminals: int, center_hz: float, rng: np.random.Generator
) -> tuple[Real, Real, Real]:
    """Return each ray's azimuth off the direct direction and its share of power, [terminals, rays].

    The third array is each cluster's delay over the delay spread. Late clusters are weak.
    """
    shape = (terminals, environment.clusters)
    uniform = 1 - rng.random(shape)
    power = uniform ** (environment.delay_scaling - 1)
    power *= 10 ** (rng.normal(0, environment.cluster_shadowing_db, shape) / 10)
    power /= power.sum(axis=1, keepdims=True)
    direct = np.zeros((terminals, 1))
    if environment.k_factor_db is not None:
        k_factor = 10 ** (_normal(environment.k_factor_db, terminals, center_hz, rng) / 10)
        direct = k_factor / (k_factor + 1)
    power *= 1 - direct

    offset_deg = rng.uniform(-90, 90, shape)
    wanted_deg = 10 ** _normal(environment.azimuth_spread_log10_deg, terminals, center_hz, rng)
    offset_deg = _scaled_to_spread(offset_deg, power, wanted_deg, _MAX_AZIMUTH_SCALE)
    ray_deg = rng.normal(np.repeat(offset_deg, environment.rays, 1), environment.ray_spread_deg)
    ray_power = np.repeat(power / environment.rays, environment.rays, 1)
    normalised_delay = -environment.delay_scaling * np.log(uniform)
    return (
        np.hstack([np.zeros_like(direct), ray_deg]),
        np.hstack([direct, ray_power]),
        normalised_delay,
    )


def _draw_elevations(
    environment: _Environment, power: Real, center_hz: float, rng: np.random.Generator
) -> Real:
    """Draw each ray's elevation off the direct one's, in degrees, [terminals, rays]."""
    by_cluster = power[:, 1:].reshape(len(power), environment.clusters, -1).sum(axis=-1)
    wanted_deg = 10 ** _normal(environment.elevation_spread_log10_deg, len(power), center_hz, rng)
    offset_deg = rng.uniform(-90, 90, by_cluster.shape)
    offset_deg = _scaled_to_spread(offset_deg, by_cluster, wanted_deg, _MAX_ELEVATION_SCALE)
    ray_deg = np.repeat(offset_deg, environment.rays, 1)
    ray_deg = rng.normal(ray_deg, environment.ray_elevation_spread_deg)
    return np.hstack([np.zeros_like(wanted_deg), ray_deg])


def _normal(
    parameters: tuple[float, float, float],
    terminals: int,
    center_hz: float,
    rng: np.random.Generator,
) -> Real:
    constant, slope, sigma = parameters
    return rng.normal(constant + slope * math.log10(1 + center_hz / 1e9), sigma, (terminals, 1))


def _scaled_to_spread(offset_deg: Real, power: Real, wanted_deg: Real, most: float) -> Real:
    scale = wanted_deg / np.maximum(_rms_spread(offset_deg, power), wanted_deg / most)
    return np.asarray(offset_deg * scale)


def _draw_delays(
    environment: _Environment,
    power: Real,
    normalised_delay: Real,
    center_hz: float,
    rng: np.random.Generator,
) -> Real:
    """Draw each ray's delay behind the direct one, in seconds, [terminals, rays].

    Two or three clusters and a strong direct ray fall short of the drawn delay spread, so each
    terminal's delays are scaled until their power-weighted RMS spread equals it.
    """
    constant, slope, sigma = environment.delay_spread_log10_s
    decades = math.log10(1 + center_hz / 1e9)
    sigma += environment.delay_sigma_slope * decades
    spread_s = 10 ** rng.normal(constant + slope * decades, sigma, (len(normalised_delay), 1))
    delay_s = np.repeat(spread_s * normalised_delay, environment.rays, 1)
    delay_s += rng.exponential(environment.ray_delay_spread_s, delay_s.shape)
    delay_s *= spread_s / _rms_spread(delay_s, power[:, 1:])
    return np.hstack([np.zeros_like(spread_s), delay_s])


def _rms_spread(offset: Real, power: Real) -> Real:
    """Return the power-weighted RMS spread.

    What `power` lacks to 1 is the direct ray, at offset 0.
    """
    mean = np.sum(power * offset, axis=1, keepdims=True)
    mean_square = np.sum(power * offset**2, axis=1, keepdims=True)
    spread: Real = np.sqrt(np.maximum(mean_square - mean**2, 0))
    return spread


@dataclass(frozen=True)
class FileDrops:
    """Drops `first`, `first + 1`, … of a channel file."""

    name: str
    users: Complex = field(compare=False)  # [drop, frequency, antenna, user]
    jammers: Complex | None = field(compare=False)  # [drop, frequency, antenna, jammer]
    frequency_hz: Real | None = field(default=None, compare=False)  # a flat file gives none
    places: tuple[int, ...] = (0,)  # each subcarrier's frequency in the file
    first: int = 0
    jammers_used: int = 1  # the first so many

    def __len__(self) -> int:
        return len(self.users)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of subcarriers, antennas and users."""
        return len(self.places), self.users.shape[2], self.users.shape[3]

    def flattened(self, subcarriers: int) -> "FileDrops":
        """Put the carrier's channel on so many subcarriers."""
        return replace(self, places=(self.places[len(self.places) // 2],) * subcarriers)

    def band(self, trial: int) -> list[Drop]:
        at = trial - self.first
        users = self.users[at]
        # A jammer that is off still needs a direction.
        jammers = np.ones_like(users[..., :1]) if self.jammers is None else self.jammers[at]
        jammers = jammers[..., : self.jammers_used]
        return [Drop(users[place], jammers[place]) for place in self.places]

    def only(self, trials: range) -> "FileDrops":
        kept = slice(trials.start - self.first, trials.stop - self.first)
        jammers = None if self.jammers is None else self.jammers[kept]
        return replace(self, users=self.users[kept], jammers=jammers, first=trials.start)


Channels = ClusterModel | FileDrops
