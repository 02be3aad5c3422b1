"""A matrix as parts on tracks.

A track is one signal path from a beam port to the antenna side. Parts sit on one track or on two,
in order from the beam side, and their ports are [inputs..., outputs...] in track order. A crossover
keeps each signal on its track and swaps where the two tracks lie on the board.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from butlerkit._arrays import Complex, Integers

PREFIXES = {
    "hybrid": "H",
    "coupler": "C",
    "crossover": "X",
    "shifter": "P",
    "line": "L",  # evens out the crossovers behind the last hybrids
    "feed": "F",  # carries the errors given beside a measured matrix
    "rotation": "R",
}


@dataclass(frozen=True)
class Element:
    role: str
    tracks: tuple[int, ...]
    column: int
    stage: int
    value: float = (
        0.0  # a line's phase lag in degrees, or the share of power that a coupler couples
    )


@dataclass(frozen=True, eq=False)
class Netlist:
    """Beam port k + 1 starts track k. Antenna n is port size + n + 1."""

    size: int
    elements: tuple[Element, ...]
    orders: tuple[tuple[int, ...], ...]  # the tracks from top to bottom as each column is entered
    antenna_tracks: tuple[int, ...]
    ideal: Complex  # the intended transmission [beam, antenna], up to a phase per beam
    steps_deg: tuple[float, ...] | None  # each beam's phase step; a Hadamard network has none
    measured: bool = False  # a measured matrix stands ahead of the elements

    @cached_property
    def roles(self) -> dict[str, Integers]:
        """Where each role's elements stand in `elements`."""
        roles = np.array([element.role for element in self.elements])
        return {role: np.flatnonzero(roles == role) for role in PREFIXES if role in roles}

    @cached_property
    def names(self) -> tuple[str, ...]:
        names = [""] * len(self.elements)
        for role, places in self.roles.items():
            for count, place in enumerate(places, 1):
                names[place] = f"{PREFIXES[role]}{count}"
        return tuple(names)

    @cached_property
    def serials(self) -> Integers:
        """A number for each element that the layout's crossovers and lines do not change."""
        is_routing = np.array([e.role in ("crossover", "line") for e in self.elements])
        crossings = np.cumsum([e.role == "crossover" for e in self.elements])
        return np.where(is_routing, -crossings, np.cumsum(~is_routing) - 1)

    def of(self, role: str) -> list[Element]:
        return [self.elements[place] for place in self.roles.get(role, ())]

    def with_rotation(self) -> "Netlist":
        """With the phase shifters of a cluster's rotation on the antenna side."""
        stage = max((element.stage for element in self.elements), default=0) + 1
        added = (Element("rotation", (t,), len(self.orders), stage) for t in self.antenna_tracks)
        return replace(
            self, elements=(*self.elements, *added), orders=(*self.orders, self.antenna_tracks)
        )


def steered(steps_deg: Iterable[float]) -> Complex:
    """The lossless transmission [beam, antenna] whose beams have these phase steps."""
    steps = np.radians(list(steps_deg))
    matrix: Complex = np.exp(1j * np.outer(steps, np.arange(steps.size))) / np.sqrt(steps.size)
    return matrix


def around_measurement(steps_deg: tuple[float, ...]) -> Netlist:
    tracks = tuple(range(len(steps_deg)))
    feeds = tuple(Element("feed", (track,), 0, 1) for track in tracks)
    return Netlist(len(tracks), feeds, (tracks,), tracks, steered(steps_deg), steps_deg, True)


class Groups:
    """Which tracks the parts so far have joined."""

    def __init__(self, size: int) -> None:
        self.of = [frozenset([track]) for track in range(size)]

    def join(self, tracks: Iterable[int]) -> frozenset[int]:
        joined = frozenset[int]().union(*(self.of[track] for track in tracks))
        for track in joined:
            self.of[track] = joined
        return joined
