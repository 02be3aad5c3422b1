"""The table of part kinds. Results list what varies in this order."""

from butlerkit.parts._crossover import Crossover
from butlerkit.parts._fixed import FixedNetwork, Load
from butlerkit.parts._hybrid import HYBRID_KINDS, Coupler, Hybrid
from butlerkit.parts._matrix import Matrix
from butlerkit.parts._phase_shifter import (
    SHIFTER_KINDS,
    Connector,
    Line,
    PhaseShifter,
    usual_routing_deg,
)
from butlerkit.parts.part import Part

__all__ = [
    "HYBRID_KINDS",
    "KINDS",
    "SHIFTER_KINDS",
    "Connector",
    "Coupler",
    "Crossover",
    "Hybrid",
    "Line",
    "Load",
    "Matrix",
    "PhaseShifter",
    "usual_routing_deg",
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
    "network": FixedNetwork,
    "load": Load,
    "connector": Connector,
}
