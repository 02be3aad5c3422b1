"""An odd-prime DFT block as a mesh of unequal couplers.

This is the rectangular decomposition of Clements et al. (Optica 3, 2016): p(p − 1)/2 couplers
between neighbouring lines, p columns deep.
"""

from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.parts.structures import coupler_matrix


@dataclass(frozen=True)
class Cell:
    """A coupler on lines `line` and `line + 1`, with the phase advances (rad) around it."""

    line: int
    coupled: float
    before: Real
    after: Real


def dft_mesh(size: int) -> list[list[Cell]]:
    """Return columns of cells whose product is exp(+2πj·n·k/size)/√size, up to input phases."""
    columns: list[list[Cell]] = []
    free = np.zeros(size, int)
    for line, unitary in _factors(size):
        column = int(free[line : line + 2].max())
        free[line : line + 2] = column + 1
        if column == len(columns):
            columns.append([])
        columns[column].append(_cell(line, unitary))
    return [sorted(column, key=lambda cell: cell.line) for column in columns]


def _factors(size: int) -> list[tuple[int, Complex]]:
    """Find two-line unitaries in signal order, by nulling the matrix from both sides in turn."""
    index = np.arange(size)
    rest = np.exp(2j * np.pi * np.outer(index, index) / size) / np.sqrt(size)
    first: list[tuple[int, Complex]] = []
    last: list[tuple[int, Complex]] = []
    for diagonal in range(size - 1):
        for step in range(diagonal + 1):
            if diagonal % 2 == 0:
                line = diagonal - step
                a, b = rest[size - 1 - step, line : line + 2]
                turn = np.array([[b, a.conj()], [-a, b.conj()]]) / np.hypot(abs(a), abs(b))
                rest[:, line : line + 2] = rest[:, line : line + 2] @ turn
                first.append((line, turn.conj().T))
            else:
                line = size - 2 - diagonal + step
                a, b = rest[line : line + 2, step]
                turn = np.array([[a.conj(), b.conj()], [-b, a]]) / np.hypot(abs(a), abs(b))
                rest[line : line + 2] = turn @ rest[line : line + 2]
                last.insert(0, (line, turn.conj().T))
    # What is left is a phase per line. Moved through the first half, it ends at the inputs.
    phases = np.diag(rest)
    moved = [
        (line, phases[line : line + 2, None] * unitary / phases[line : line + 2])
        for line, unitary in first
    ]
    return moved + last


def _cell(line: int, unitary: Complex) -> Cell:
    coupled = float(abs(unitary[1, 0]) ** 2)
    phases = np.angle(unitary / coupler_matrix(np.arcsin(np.sqrt(coupled))))
    return Cell(line, coupled, before=phases[0] - phases[0, 0], after=phases[:, 0])
