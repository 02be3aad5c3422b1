"""The table of part kinds. Results list what varies in this order."""

from butlerkit.parts._crossover import Crossover
from butlerkit.parts._hybrid import HYBRID_KINDS, Coupler, Hybrid
from butlerkit.parts._matrix import Matrix
from butlerkit.parts._phase_shifter import SHIFTER_KINDS, Line, PhaseShifter
from butlerkit.parts.part import Part

__all__ = [
    "HYBRID_KINDS",
    "KINDS",
    "SHIFTER_KINDS",
    "Coupler",
    "Crossover",
    "Hybrid",
    "Line",
    "Matrix",
    "PhaseShifter",
]

KINDS: dict[str, type[Part]] = {
    "hybrid": Hybrid,
    "coupler": Coupler,
    "crossover": Crossover,
    "shifter": PhaseShifter,
    "line": Line,
    "feed": PhaseShifter,  # carries the errors given beside a measured matrix
    "matrix": Matrix,
    "rotation": PhaseShifter,  # turns a cluster's beams
}
