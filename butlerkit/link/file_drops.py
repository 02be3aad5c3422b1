"""Channels that a user brings, in place of the built-in ones."""

from dataclasses import dataclass, field, replace

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.link.channels import ClusterModel, Drop


@dataclass(frozen=True)
class FileDrops:
    """Drops `first`, `first + 1`, … of a channel file."""

    name: str
    users: Complex = field(compare=False)  # [drop, frequency, antenna, user]
    jammers: Complex | None = field(compare=False)  # [drop, frequency, antenna]
    frequency_hz: Real | None = field(default=None, compare=False)  # a flat file gives none
    places: tuple[int, ...] = (0,)  # each subcarrier's frequency in the file
    first: int = 0

    def __len__(self) -> int:
        return len(self.users)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of subcarriers, antennas and users."""
        return len(self.places), self.users.shape[2], self.users.shape[3]

    def flattened(self, subcarriers: int) -> "FileDrops":
        """With the carrier's channel on so many subcarriers."""
        return replace(self, places=(self.places[len(self.places) // 2],) * subcarriers)

    def band(self, trial: int) -> list[Drop]:
        at = trial - self.first
        users = self.users[at]
        # A jammer that is off still needs a direction.
        jammers = np.ones(users.shape[:2], complex) if self.jammers is None else self.jammers[at]
        return [Drop(users[place], jammers[place]) for place in self.places]

    def only(self, trials: range) -> "FileDrops":
        kept = slice(trials.start - self.first, trials.stop - self.first)
        jammers = None if self.jammers is None else self.jammers[kept]
        return replace(self, users=self.users[kept], jammers=jammers, first=trials.start)


Channels = ClusterModel | FileDrops
