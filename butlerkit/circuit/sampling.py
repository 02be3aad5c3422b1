"""Draw the values of manufactured parts.

Every design key has its own stream of uniform numbers, and a trial reads a fixed stretch of it. So
a trial's parts depend only on the seed and the trial's index, and changing one key's distribution
moves the same parts by the same quantiles and leaves all others alone.
"""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Real
from butlerkit.design import Distribution


@dataclass(frozen=True)
class Varied:
    """One design key that varies, for the parts of one role."""

    key: str
    role: str
    scope: str  # "part", "matrix" or "array"
    parts: int
    law: Distribution | float | int  # a distribution, a failure rate, or a count of measured units

    @property
    def name(self) -> str:
        return self.key.partition(".")[2]

    def quantile(self, probability: Real) -> Real:
        if isinstance(self.law, Distribution):
            return self.law.quantile(probability)
        if self.name == "file":
            return np.floor(probability * self.law)
        return (probability < self.law).astype(float)


# Values are [matrix, part], with one column where a matrix's parts share the value.
Sample = dict[Varied, Real]


def draw(
    varied: Iterable[Varied], seed: int, arrays: range, matrices: int = 1, stream: str = ""
) -> Sample:
    """The parts of `matrices` matrices in each of the antenna arrays numbered `arrays`.

    Samples from different `stream`s are independent.
    """
    sample = {}
    for item in varied:
        shape = (
            1 if item.scope == "array" else matrices,
            item.parts if item.scope == "part" else 1,
        )
        label = f"{stream}/{item.key}/{item.role if item.scope == 'part' else ''}"
        bits = np.random.PCG64(
            np.random.SeedSequence(seed, spawn_key=(zlib.crc32(label.encode()),))
        )
        bits.advance(arrays.start * shape[0] * shape[1])
        values = item.quantile(np.random.Generator(bits).random((len(arrays), *shape)))
        sample[item] = np.broadcast_to(values, (len(arrays), matrices, shape[1])).reshape(
            -1, shape[1]
        )
    return sample
