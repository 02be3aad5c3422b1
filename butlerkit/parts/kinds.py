"""The table of part kinds. Results list what varies in this order."""

from butlerkit.parts.crossovers import Crossover
from butlerkit.parts.fixed import FixedNetwork, Load, Matrix
from butlerkit.parts.hybrids import HYBRID_KINDS, Coupler, Hybrid
from butlerkit.parts.part import Part
from butlerkit.parts.shifters import SHIFTER_KINDS, Connector, Line, PhaseShifter, usual_routing_deg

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
