"""3 dB hybrids and unequal couplers, with the ports [in 1, in 2, out 1, out 2]."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex, Real
from butlerkit.circuit.mesh import coupler_matrix, hybrid_matrix
from butlerkit.circuit.solver import cascade
from butlerkit.measured.identify.parts import as_coupler, as_hybrid
from butlerkit.parts import structures
from butlerkit.parts.imperfections import hybrid_errors
from butlerkit.parts.part import (
    ERRORS,
    Arm,
    Conditions,
    Part,
    Symbol,
    mean_phase_deg,
    scattered_deg,
)

HYBRID_KINDS = ("quadrature", "180")


@dataclass(frozen=True, eq=False, kw_only=True)
class Hybrid(Part):
    plural = "Hybrids"
    ports = 4
    errors = tuple(ERRORS)
    symbol = Symbol(1.5, "#dbe8f7")
    recognise = staticmethod(as_hybrid)

    kind: str = "quadrature"

    def flat(self, at: Conditions) -> Complex:
        return structures.matched(hybrid_matrix(self.kind))[None, None, None]

    def from_lines(self, medium: structures.Medium, at: Conditions) -> Complex:
        return (structures.rat_race if self.kind == "180" else structures.branch_line)(medium)

    def error_network(self, at: Conditions, errors: dict[str, Real]) -> Complex:
        return hybrid_errors(
            kind=self.kind, coupled=np.array(0.5), second_input_deg=self._second_input_deg, **errors
        )

    def arms(self, value: float, longest: float) -> list[Arm]:
        if self.kind != "180":
            return branch_line_arms(0.5)
        ring = structures.RING_IMPEDANCE
        return [Arm("3 x short arc", ring, 90.0), Arm("1 x long arc", ring, 270.0)]

    def listing(self, value: float) -> dict[str, str | float]:
        name = "hybrid-180" if self.kind == "180" else "hybrid-90"
        return {"part": name, "coupling_db": float(metrics.loss_db(np.array(value)))}

    def warnings(self, label: str, loss_name: str = "loss_db") -> list[str]:
        swapped = (
            f"{label}.isolation_db is worse than {label}.return_loss_db. That holds at the inputs; "
            "at the outputs, conservation of energy swaps the two figures."
        )
        is_swapped = self.share("isolation_db") > self.share("return_loss_db")
        return super().warnings(label, loss_name) + [swapped] * is_swapped

    def measured_errors(self) -> dict[str, float]:
        """The mean loss, match and isolation of its files."""
        assert self.units is not None
        found = metrics.figures(self.units.at_center.mT, hybrid_matrix(self.kind))
        found["loss_db"] = found["excess_loss_db"]
        return {n: float(found[n].mean()) for n in ("loss_db", "return_loss_db", "isolation_db")}

    @property
    def _second_input_deg(self) -> float:
        """A measured 180° hybrid's difference port may have any phase; it is a phase per beam."""
        if self.kind != "180" or self.units is None:
            return 0.0
        s = self.units.at_center
        return mean_phase_deg(s[:, 2, 1] * s[:, 2, 0].conj() - s[:, 3, 1] * s[:, 3, 0].conj())


@dataclass(frozen=True, eq=False, kw_only=True)
class Coupler(Part):
    """A 90° coupler whose instances give the share of power that they couple."""

    plural = "Unequal couplers"
    ports = 4
    errors = tuple(ERRORS)
    symbol = Symbol(1.5, "#dcf0e4")
    recognise = staticmethod(as_coupler)

    # Errors of a measured hybrid, for couplers that are made as it is.
    inherited: Mapping[str, float] | None = None

    def flat(self, at: Conditions) -> Complex:
        ideal = structures.matched(coupler_matrix(np.arcsin(np.sqrt(at.value))))
        if self.inherited is None:
            return ideal
        errors = {n: np.array(self.inherited.get(n, error.ideal)) for n, error in ERRORS.items()}
        turns_deg = scattered_deg(np.asarray(at.place))
        errors["reflection_phase_deg"] = turns_deg + at.drawn.get("reflection_phase_deg", 0)
        return cascade(self.error_network(at, errors), ideal)

    def from_lines(self, medium: structures.Medium, at: Conditions) -> Complex:
        return structures.branch_line(medium, coupled=at.value)

    def error_network(self, at: Conditions, errors: dict[str, Real]) -> Complex:
        return hybrid_errors(kind="quadrature", coupled=at.value, second_input_deg=0.0, **errors)

    def arms(self, value: float, longest: float) -> list[Arm]:
        return branch_line_arms(value)

    def listing(self, value: float) -> dict[str, str | float]:
        return {"part": "coupler-90", "coupling_db": float(metrics.loss_db(np.array(value)))}

    @property
    def file_share(self) -> float:
        """The share of the power that its files couple."""
        assert self.units is not None
        through, coupled = metrics.power(self.units.at_center[:, 2:, 0]).mean(axis=0)
        return float(coupled / (through + coupled))

    @property
    def delay_deg(self) -> float:
        return 0.0 if self.model == "flat" else structures.BRANCH_LINE_DELAY_DEG

    @property
    def reflects(self) -> bool:
        return super().reflects or self.inherited is not None


def branch_line_arms(coupled: float, count: int = 2) -> list[Arm]:
    series, shunt = map(float, structures.branch_line_impedances(coupled))
    return [Arm(f"{count} x series arm", series, 90.0), Arm(f"{count} x shunt arm", shunt, 90.0)]
