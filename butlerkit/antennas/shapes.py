"""The rectangle of elements behind one cluster, and how such clusters tile a panel."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from butlerkit._arrays import Integers, Real
from butlerkit._checks import checked_whole
from butlerkit._errors import InputError
from butlerkit._wording import listed

MAX_SIZE = 4096
USUAL_LARGEST = 16  # of the shapes that are tried, or suggested, when none is asked for


@dataclass(frozen=True, order=True)
class Shape:
    """So many elements, in `tall` rows. Of equal sizes the flatter one sorts first."""

    size: int
    tall: int = 1

    @classmethod
    def of(cls, value: Any) -> "Shape":
        """Check a count, which is one row, or text such as "2x4", which is tall by wide."""
        if isinstance(value, Shape):
            return value
        if not isinstance(value, str):
            return cls(checked_whole(value, 1, MAX_SIZE))
        if not (
            found := re.fullmatch(r"\s*([1-9][0-9]{0,3})\s*[xX×]\s*([1-9][0-9]{0,3})\s*", value)
        ):
            raise ValueError(
                f"is {value!r:.40}, but must be a whole number such as 8, or a shape such as 2x4, "
                "which is tall by wide"
            )
        tall, wide = map(int, found.groups())
        return cls(checked_whole(tall * wide, 1, MAX_SIZE), tall)

    @property
    def wide(self) -> int:
        return self.size // self.tall

    @property
    def text(self) -> str:
        """The shape as results give it."""
        return f"{self.tall}x{self.wide}"

    @property
    def as_option(self) -> int | str:
        return self.size if self.tall == 1 else self.text

    @property
    def board_sizes(self) -> list[int]:
        """The sizes of the matrices that it is built of."""
        return sorted({self.tall, self.wide} - {1})

    def __str__(self) -> str:
        return str(self.as_option)


@dataclass(frozen=True)
class Panel:
    """A station's elements, numbered row by row. So are its clusters."""

    antennas: int
    rows: int = 1

    def __post_init__(self) -> None:
        if self.antennas % self.rows:
            fitting = listed((n for n in range(1, self.antennas + 1) if self.antennas % n == 0), 16)
            raise InputError(
                f"antennas.rows is {self.rows}, which does not divide link.antennas = "
                f"{self.antennas}. Change link.antennas, or choose from {fitting} rows."
            )

    @property
    def columns(self) -> int:
        return self.antennas // self.rows

    def is_tiled_by(self, shape: Shape) -> bool:
        return self.rows % shape.tall == 0 and self.columns % shape.wide == 0

    def shapes(self, largest: int) -> list[Shape]:
        """Return the shapes that tile the panel, up to a size."""
        every = (Shape(n, t) for n in range(1, largest + 1) for t in range(1, n + 1) if n % t == 0)
        return [shape for shape in every if self.is_tiled_by(shape)]

    def check(self, shape: Shape) -> None:
        if self.is_tiled_by(shape):
            return
        if self.rows == 1:
            raise InputError(
                f"Size {shape} is {shape.tall} elements tall, but the {self.antennas} antennas are "
                "in one row. Set antennas.rows for a panel, or choose from sizes "
                f"{listed(self.shapes(USUAL_LARGEST))}."
            )
        fitting = (each.text for each in self.shapes(max(USUAL_LARGEST, min(shape.size, 64))))
        raise InputError(
            f"Size {shape.text} does not tile the panel of {self.rows} rows by {self.columns} "
            f"columns. Shapes are tall by wide. Choose from {listed(fitting, 40)}."
        )

    def antenna_order(self, shape: Shape) -> Integers:
        """Return the antennas of each cluster in turn."""
        numbers = np.arange(self.antennas).reshape(
            -1, shape.tall, self.columns // shape.wide, shape.wide
        )
        return numbers.swapaxes(1, 2).ravel()

    def rotations_rad(self, shape: Shape, variants: int | None = None) -> tuple[Real, Real]:
        """Return each cluster's phase steps, upward and along a row, out of so many even ones.

        In one row, with a variant for each cluster, that is the paper's 2π·c / antennas.
        """
        down, across = self.rows // shape.tall, self.columns // shape.wide
        count = min(variants or down * across, down * across)
        i, k = np.divmod(np.arange(down * across), across)

        def steps(place: Integers, elements: int) -> Real:
            if elements == 1:
                return np.zeros(len(place))
            return np.asarray(2 * np.pi / (count * elements) * (place % count))

        return steps(i * across + k, shape.tall), steps(k * down + i, shape.wide)
