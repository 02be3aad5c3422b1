"""3 dB hybrids and unequal couplers, with the ports [in 1, in 2, out 1, out 2]."""

from dataclasses import dataclass

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex, Real, cascade
from butlerkit.measured.identify.parts import as_coupler, as_hybrid
from butlerkit.parts import structures
from butlerkit.parts.imperfections import hybrid_errors
from butlerkit.parts.part import (
    ERRORS,
    Conditions,
    Part,
    Role,
    Symbol,
    mean_phase_deg,
    scattered_deg,
)
from butlerkit.parts.structures import Structure, coupler_matrix, hybrid_matrix
from butlerkit.parts.synthesis import HybridForm


@dataclass(frozen=True, eq=False, kw_only=True)
class Hybrid(Part):
    name = section = entry_type = "hybrid"
    plural, role, prefixes = "Hybrids", Role.SPLITTER, "H"
    ports, splits, errors = 4, True, tuple(ERRORS)
    keys, variants = ("kind", "structure", "sections", "coupling_db"), ("quadrature", "180")
    found_as = ("hybrid-90", "hybrid-180")
    symbol = Symbol(1.5, "#dbe8f7")
    recognise = staticmethod(as_hybrid)

    kind: str = "quadrature"
    form: HybridForm = HybridForm()

    def flat(self, at: Conditions) -> Complex:
        return structures.matched(hybrid_matrix(self.kind))[None, None, None]

    def structure(self, at: Conditions) -> Structure:
        return structures.rat_race() if self.kind == "180" else self.form.lines()

    def error_network(self, at: Conditions, errors: dict[str, Real]) -> Complex:
        return hybrid_errors(
            kind=self.kind, coupled=np.array(0.5), second_input_deg=self._second_input_deg, **errors
        )

    @property
    def listed_as(self) -> str:  # type: ignore[override]
        return "hybrid-180" if self.kind == "180" else "hybrid-90"

    @property
    def behaviour(self) -> str:
        return _behaviour(self, self.form) or super().behaviour

    def warnings(self, label: str, loss_name: str = "loss_db") -> list[str]:
        swapped = (
            f"{label}.isolation_db is worse than {label}.return_loss_db. That holds at the inputs; "
            "at the outputs, conservation of energy swaps the two figures."
        )
        is_swapped = self.share("isolation_db") > self.share("return_loss_db")
        return super().warnings(label, loss_name) + [swapped] * is_swapped

    def measured_errors(self) -> dict[str, float]:
        """Return the mean loss, match and isolation of the hybrid's files."""
        assert self.units is not None
        found = metrics.figures(self.units.at_center.mT, hybrid_matrix(self.kind))
        found["loss_db"] = found["excess_loss_db"]
        return {n: float(found[n].mean()) for n in ("loss_db", "return_loss_db", "isolation_db")}

    @property
    def _second_input_deg(self) -> float:
        """Return the phase of a measured 180° hybrid's difference port.

        It may have any value, since it only adds a constant phase to a beam.
        """
        if self.kind != "180" or self.units is None:
            return 0.0
        s = self.units.at_center
        return mean_phase_deg(s[:, 2, 1] * s[:, 2, 0].conj() - s[:, 3, 1] * s[:, 3, 0].conj())


@dataclass(frozen=True, eq=False, kw_only=True)
class Coupler(Part):
    """A 90° coupler whose instances give the share of power that they couple."""

    name = entry_type = "coupler"
    plural, listed_as, section = "Unequal couplers", "coupler-90", "hybrid"
    role, prefixes, placed_by = Role.SPLITTER, "C", "coupling_db"
    ports, splits, errors = 4, True, tuple(ERRORS)
    keys = ("structure", "sections")
    symbol = Symbol(1.5, "#dcf0e4")
    recognise = staticmethod(as_coupler)

    # Errors of a measured hybrid, for couplers that are made as it is.
    inherited: tuple[tuple[str, float], ...] | None = None
    form: HybridForm = HybridForm()

    def flat(self, at: Conditions) -> Complex:
        ideal = structures.matched(coupler_matrix(np.arcsin(np.sqrt(at.coupling))))
        if self.inherited is None:
            return ideal
        errors = {name: np.array(error.ideal) for name, error in ERRORS.items()}
        errors |= {name: np.array(value) for name, value in self.inherited}
        turns_deg = scattered_deg(np.asarray(at.place))
        errors["reflection_phase_deg"] = turns_deg + at.drawn.get("reflection_phase_deg", 0)
        return cascade(self.error_network(at, errors), ideal)

    def structure(self, at: Conditions) -> Structure:
        return self.form.lines(at.coupling)

    def error_network(self, at: Conditions, errors: dict[str, Real]) -> Complex:
        return hybrid_errors(kind="quadrature", coupled=at.coupling, second_input_deg=0.0, **errors)

    @property
    def file_share(self) -> float:
        """Return the share of the power that the coupler's files couple."""
        assert self.units is not None
        through, coupled = metrics.power(self.units.at_center[:, 2:, 0]).mean(axis=0)
        return float(coupled / (through + coupled))

    @property
    def behaviour(self) -> str:
        return _behaviour(self, self.form) or super().behaviour

    @property
    def delay_deg(self) -> float:
        return 0.0 if self.model == "flat" else self.form.delay_deg

    @property
    def reflects(self) -> bool:
        return super().reflects or self.inherited is not None


def _behaviour(part: Part, form: HybridForm) -> str:
    """Describe printed coupled lines, or nothing."""
    if part.model != "lines" or not (part.stackup and form.is_coupled):
        return ""
    ends = "bond wires" if form.structure == "lange" else "steps"
    return f"coupled {part.stackup.name}, without the bends and {ends} at the sections' ends"
