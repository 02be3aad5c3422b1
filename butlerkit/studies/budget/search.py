"""The range over which `budget` searches a key, and where a sampled curve crosses its target."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from butlerkit._errors import InputError
from butlerkit._wording import ghz, span
from butlerkit.design import Design, value_at
from butlerkit.design.schema import key_facts
from butlerkit.hardware.loader import Loader
from butlerkit.hardware.station import needed_chain
from butlerkit.hardware.subcarriers import carrier_hz
from butlerkit.studies.shared.arguments import LINK_SECTIONS
from butlerkit.studies.shared.levels import UserPowers

# (value, height) pairs, in order from the good end of the range.
Curve = list[tuple[float, float]]


def rounded(value: float, *, whole: bool) -> float:
    """Round a value to sample, so that it prints short and is recognised when it comes again."""
    return round(value) if whole else float(f"{value:.6g}")


@dataclass(frozen=True)
class Crossing:
    """A crossing lies between two neighbouring samples.

    The height above the target is at least 0 at `inside`, and below 0 at `outside`.
    """

    inside: tuple[float, float]
    outside: tuple[float, float]
    whole: bool  # the value takes whole numbers only

    @property
    def value(self) -> float:
        return self.inside[0] if self.whole else self._at(self._fraction)

    def next_probe(self, resolution: float) -> float | None:
        """Return the next value to sample, or None once the zero is closely enough enclosed."""
        if self.whole:
            middle = round(self._at(0.5))
            return None if middle in (self.inside[0], self.outside[0]) else middle
        if self.inside[1] - self.outside[1] < resolution:
            return None
        # Keeping off the ends shrinks the bracket from both sides on a bent curve.
        return rounded(self._at(min(max(self._fraction, 0.25), 0.75)), whole=False)

    @property
    def _fraction(self) -> float:
        return self.inside[1] / (self.inside[1] - self.outside[1])

    def _at(self, fraction: float) -> float:
        return self.inside[0] + fraction * (self.outside[0] - self.inside[0])


def first_crossing(curve: Curve, *, whole: bool, falling: bool = True) -> Crossing | None:
    for a, b in pairwise(curve):
        inside, outside = (a, b) if falling else (b, a)
        if inside[1] >= 0 > outside[1]:
            return Crossing(inside, outside, whole)
    return None


def around_peak(curve: Curve, resolution: float, *, whole: bool) -> list[float]:
    """Return the values at which to look for a hump's top, which may lie between the samples."""
    heights = [height for _, height in curve]
    top = max(heights)
    if top - max(heights[0], heights[-1]) < resolution:
        return []
    peak = heights.index(top)
    if top - min(heights[peak - 1 : peak + 2]) < resolution:
        return []
    middles = ((curve[peak][0] + curve[peak + side][0]) / 2 for side in (-1, 1))
    return [rounded(middle, whole=whole) for middle in middles]


@dataclass(frozen=True)
class Range:
    best: float
    worst: float
    whole: bool
    is_logarithmic: bool = False
    is_given: bool = False  # by the user, whose ends may come in either order

    def grid(self) -> list[float]:
        """Return the first values to sample. An error that starts at zero takes doubling steps."""
        from_zero = self.best == 0 and not self.whole
        steps = np.array([0, *0.5 ** np.arange(6, -1, -1)]) if from_zero else np.linspace(0, 1, 8)
        values = self.best + steps * (self.worst - self.best)
        if self.is_logarithmic:
            values = np.geomspace(self.best, self.worst, 8)
        return list(dict.fromkeys(rounded(v, whole=self.whole) for v in values))


def search_range(
    design: Design,
    key: str,
    given: Sequence[float] | None,
    power: UserPowers | None,
    loader: Loader,
) -> Range:
    """Return the range to search. A budget for the yield has no `power`."""
    value_at(design, key)
    if power:
        _refuse_without_budget(design, key, power, loader)
    elif key.partition(".")[0] in LINK_SECTIONS:
        raise InputError(
            f"{key} has no effect on a matrix's yield. Leave it out, or give --served in place of "
            "--yield."
        )
    facts = key_facts(key)
    if given is not None:
        return Range(given[0], given[1], facts.is_whole, is_given=True)
    if key == "link.bandwidth_mhz":
        widest_mhz = _widest_mhz(design, loader)
        return Range(rounded(widest_mhz / 128, whole=False), widest_mhz, False, True)
    if key == "link.jammer_dbm" and power:
        user_dbm = power.values[0]
        if not power.in_dbm:
            user_dbm = needed_chain(design, key).user_dbm(user_dbm)
        above = search_range(design, "link.jammer_db", None, power, loader)
        low, high = round(user_dbm) + above.best, round(user_dbm) + above.worst
        return Range(low, min(high, facts.high), False)
    if facts.search is None:
        raise InputError(
            f"{key} has no usual range to search. Give one as --vary {key}=LOW:HIGH, or for a "
            "single key with --between LOW,HIGH."
        )
    best, worst = sorted(facts.search, reverse=facts.better == "higher")
    if key == "link.users":
        worst = min(3 * design.link.users, design.link.antennas - design.link.jammers, worst)
    link = design.link
    if key == "link.jammers":
        worst = min(worst, link.antennas - link.users)
        if isinstance(link.channel, Path):
            held = loader.channels(link.channel, link.antennas, link.users).jammers
            worst = min(worst, 1 if held is None else held.shape[-1])
    return Range(best, worst, facts.is_whole)


def _refuse_without_budget(design: Design, key: str, power: UserPowers, loader: Loader) -> None:
    if key == "front_end.lna_noise_figure_db" and not power.in_dbm:
        raise InputError(
            f"{key} has no budget at a given SNR: that is stated behind the receiver's noise "
            "figure, so a noisier LNA would seem to help. Give --user-dbm in place of the SNR, "
            "with link.bandwidth_mhz."
        )
    if key.startswith("power."):
        raise InputError(
            f"{key} has no budget, since it serves no user. Compare watts with: trade --sweep"
        )
    if key == "antennas.rows":
        raise InputError(
            f"{key} has no budget, since each size must tile the panel. Compare panels with: "
            "trade --sweep antennas.rows=1,4,16"
        )
    if key == "link.antennas":
        raise InputError(
            f"{key} has no budget, since each size must divide it. Compare arrays with: trade "
            "--sweep link.antennas=64,128,256"
        )
    link = design.link
    if key == "link.bandwidth_mhz" and link.subcarriers > 1 and isinstance(link.channel, Path):
        drops = loader.channels(link.channel, link.antennas, link.users)
        if drops.frequency_hz is not None:
            raise InputError(
                f"{key} has no budget on {link.channel.name}, which holds only its own "
                'frequencies. Use "los", "nlos" or a flat file, or run trade with --sweep over '
                "bandwidths whose subcarriers the file holds."
            )


def _widest_mhz(design: Design, loader: Loader) -> float:
    """Return the widest bandwidth to search: a quarter of the carrier, or what the files cover."""
    middle_hz = carrier_hz(design)
    hardware = loader.hardware(design, np.array([middle_hz]), "link.frequency_ghz")
    low_hz, high_hz = hardware.measured.coverage_hz
    covered_hz = 2 * min(middle_hz - low_hz, high_hz - middle_hz)
    if design.link.subcarriers == 1 or covered_hz >= middle_hz / 4:
        return rounded(middle_hz / 4e6, whole=False)
    if covered_hz < 1e-6 * middle_hz:
        raise InputError(
            f"The design's files cover {span(low_hz, high_hz)}, which leaves no band around the "
            f"link's {ghz(middle_hz)}. Give files that reach further on both sides."
        )
    loader.notes.warn(f"The design's files cover {span(low_hz, high_hz)}, which ends the search.")
    # The search rounds to six digits, which must not take it outside.
    digit_mhz = 10 ** (math.floor(math.log10(covered_hz / 1e6)) - 5)
    return rounded(math.floor(covered_hz / 1e6 / digit_mhz + 1e-6) * digit_mhz, whole=False)
