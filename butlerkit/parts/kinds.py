"""The table of part kinds. Results list what varies in this order."""

from butlerkit.parts.crossovers import Crossover
from butlerkit.parts.fixed import FixedNetwork, Load, Matrix
from butlerkit.parts.hybrids import Coupler, Hybrid
from butlerkit.parts.part import Kind
from butlerkit.parts.shifters import Connector, Feed, Line, PhaseShifter, Rotation

KINDS: dict[str, Kind] = {
    kind.name: kind
    for kind in (
        *(Hybrid, Coupler, Crossover, PhaseShifter, Line),
        *(Feed, Matrix, Rotation, FixedNetwork, Load, Connector),
    )
}


def kind_of(name: str) -> Kind | None:
    """Return the kind of a built-in matrix's instance, by its name."""
    fitting = (kind for kind in KINDS.values() if name[1:].isdecimal() and name[0] in kind.prefixes)
    return next(fitting, None)
