"""Find where a sampled curve crosses zero, and where to sample it next."""

from dataclasses import dataclass
from itertools import pairwise

# (value, height) pairs, in order from the good end of the range.
Curve = list[tuple[float, float]]


def rounded(value: float, *, whole: bool) -> float:
    """A value to sample, short enough to print and to recognise when it comes again."""
    return round(value) if whole else float(f"{value:.6g}")


@dataclass(frozen=True)
class Crossing:
    """Two neighbouring samples: the height is at least 0 at `inside`, and below at `outside`."""

    inside: tuple[float, float]
    outside: tuple[float, float]
    whole: bool  # the value takes whole numbers only

    @property
    def value(self) -> float:
        return self.inside[0] if self.whole else self._at(self._fraction)

    def next_probe(self, resolution: float) -> float | None:
        """The value to sample next, or `None` once heights within `resolution` enclose the zero."""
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
    """Where to look for the top of a hump, which may lie between the samples."""
    heights = [height for _, height in curve]
    top = max(heights)
    if top - max(heights[0], heights[-1]) < resolution:
        return []
    peak = heights.index(top)
    if top - min(heights[peak - 1 : peak + 2]) < resolution:
        return []
    middles = ((curve[peak][0] + curve[peak + side][0]) / 2 for side in (-1, 1))
    return [rounded(middle, whole=whole) for middle in middles]
