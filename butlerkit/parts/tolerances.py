"""Draw the values of manufactured parts.

Every tolerance has its own stream of uniform numbers, and a trial reads a fixed stretch of it. So
a trial's parts depend only on the seed and the trial's index, and changing one distribution moves
the same parts by the same quantiles and leaves all others alone.
"""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from butlerkit._arrays import Real


class Distribution(Protocol):
    def quantile(self, probability: Real) -> Real: ...


@dataclass(frozen=True)
class Bernoulli:
    """This distribution gives 1 at the given rate, and 0 otherwise."""

    rate: float

    def quantile(self, probability: Real) -> Real:
        return (probability < self.rate).astype(float)


@dataclass(frozen=True)
class DiscreteUniform:
    """This distribution gives the index of one of the measured units with these names."""

    names: tuple[str, ...]

    @property
    def count(self) -> int:
        return len(self.names)

    def quantile(self, probability: Real) -> Real:
        return np.asarray(np.floor(probability * self.count))


@dataclass(frozen=True)
class Shifted:
    distribution: Distribution
    by: float

    def quantile(self, probability: Real) -> Real:
        return self.distribution.quantile(probability) + self.by


@dataclass(frozen=True)
class Tolerance:
    """A number that varies in production. `key` names it in results, and seeds its stream."""

    key: str
    nominal: float
    distribution: Distribution
    scope: str = "part"  # one value for each "part", each "matrix", or the whole "array"
    board: str = ""  # in a panel's stacks, the one whose value for a whole matrix this is


Value = float | Tolerance


def nominal(value: Value) -> float:
    return value.nominal if isinstance(value, Tolerance) else value


@dataclass(frozen=True)
class RandomParameter:
    """A tolerance, as it reaches the parameter `name` of some instances of one kind.

    Its stream has a column for each of the `peers` of that kind, so an instance that is given
    values of its own leaves the others' as they were.
    """

    name: str
    tolerance: Tolerance
    kind: str
    instances: tuple[str, ...]
    columns: tuple[int, ...]
    peers: int

    @property
    def key(self) -> str:
        return self.tolerance.key

    @property
    def is_per_part(self) -> bool:
        return self.tolerance.scope == "part"


# Values are [matrix, instance], with one column where a matrix's instances share the value.
Sample = dict[RandomParameter, Real]


def draw(
    parameters: Iterable[RandomParameter],
    seed: int,
    arrays: range,
    matrices: int = 1,
    stream: str = "",
) -> Sample:
    """Draw the parts of `matrices` matrices in each of the antenna arrays numbered `arrays`.

    Samples from different `stream`s are independent.
    """
    sample = {}
    for item in parameters:
        rows = 1 if item.tolerance.scope == "array" else matrices
        peers, columns = (item.peers, list(item.columns)) if item.is_per_part else (1, [0])
        label = f"{stream}/{item.key}{item.tolerance.board}/{item.kind if item.is_per_part else ''}"
        bits = np.random.PCG64(
            np.random.SeedSequence(seed, spawn_key=(zlib.crc32(label.encode()),))
        )
        bits.advance(arrays.start * rows * peers)
        uniform = np.random.Generator(bits).random((len(arrays), rows, peers))
        values = item.tolerance.distribution.quantile(uniform[..., columns])
        shape = (len(arrays), matrices, len(columns))
        sample[item] = np.broadcast_to(values, shape).reshape(-1, len(columns))
    return sample
