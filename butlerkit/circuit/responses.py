"""Each part's nominal response: flat, made of lines, or from a file.

Arrays are [matrix, frequency, part, out, in], with length 1 along any axis that does not vary.
"""

from collections.abc import Mapping

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.circuit import lines
from butlerkit.circuit.datasheet import figures, loss_db, power
from butlerkit.circuit.imperfections import hybrid_errors
from butlerkit.circuit.mesh import coupler_matrix
from butlerkit.circuit.microstrip import Laminate
from butlerkit.circuit.solver import cascade
from butlerkit.circuit.stock import IN_USE, Stock
from butlerkit.circuit.topology import hybrid_matrix
from butlerkit.design import Design, model_of

SECTIONS = {
    "hybrid": "hybrid",
    "coupler": "hybrid",
    "crossover": "crossover",
    "shifter": "phase_shifter",
    "line": "phase_shifter",
    "rotation": "phase_shifter",
    "feed": "matrix",
}
# A microstrip line must reach from one part to the next even where it shifts no phase.
SHORTEST_LINE_DEG = 90.0


class Responses:
    """The nominal parts of a design at given frequencies. It keeps no more of the files."""

    def __init__(self, design: Design, stock: Stock, frequency_hz: Real) -> None:
        self.design, self.frequency_hz = design, frequency_hz
        self.center_hz = design.center_ghz * 1e9
        self.laminate = (
            Laminate(design.stackup, self.center_hz, stock.reference_ohm)
            if design.stackup
            else None
        )
        self.files: dict[str, Complex] = {}  # [unit, frequency, out, in]
        self.at_center: dict[str, Complex] = {}  # [unit, out, in]
        for name in ("hybrid", "crossover", "phase_shifter"):
            if units := stock.units.get(name):
                self.files[name] = np.stack(
                    [unit.data.at(frequency_hz, what=IN_USE) for unit in units]
                )
                center = np.array([self.center_hz])
                self.at_center[name] = np.stack([unit.data.at(center)[0] for unit in units])
        default = "180" if design.matrix.topology == "hadamard" else "quadrature"
        hybrids = stock.units.get("hybrid")
        self.hybrid_kind = hybrids[0].kind if hybrids else design.hybrid.kind or default

    def model(self, role: str) -> str:
        if role == "feed":
            return "flat"
        model = model_of(self.design, getattr(self.design, SECTIONS[role]))
        # No file holds an unequal coupler or a bare line.
        return "flat" if model == "file" and role in ("coupler", "line") else model

    @property
    def crossover_delay_deg(self) -> float:
        if self.design.crossover is None:
            return 0.0
        if "crossover" in self.at_center:
            return -_mean_phase_deg(self.at_center["crossover"][:, [2, 3], [0, 1]])
        flat = self.model("crossover") == "flat"
        return self.design.crossover.delay_deg if flat else lines.CROSSOVER_DELAY_DEG

    @property
    def shifter_file_lag_deg(self) -> float:
        return -_mean_phase_deg(self.at_center["phase_shifter"][:, 1, 0])

    @property
    def coupler_delay_deg(self) -> float:
        return 0.0 if self.model("coupler") == "flat" else lines.BRANCH_LINE_DELAY_DEG

    @property
    def second_input_deg(self) -> float:
        """A measured 180° hybrid's difference port may have any phase; it is a phase per beam."""
        if self.hybrid_kind != "180" or "hybrid" not in self.at_center:
            return 0.0
        s = self.at_center["hybrid"]
        return _mean_phase_deg(s[:, 2, 1] * s[:, 2, 0].conj() - s[:, 3, 1] * s[:, 3, 0].conj())

    def of(self, role: str, values: Real, longest: Real, drawn: Mapping[str, Real]) -> Complex:
        """`values` are lags or coupled shares, and `longest` their columns' longest lags."""
        model = self.model(role)
        if role in ("shifter", "line", "rotation", "feed"):
            return self._line(role, values, longest, drawn)
        if model == "file":
            return self._units(role, drawn)
        if model != "flat":
            medium = self._medium(role, drawn)
            if role == "crossover":
                return lines.two_hybrid_crossover(medium)
            if role == "coupler":
                return lines.branch_line(medium, coupled=values)
            return (lines.rat_race if self.hybrid_kind == "180" else lines.branch_line)(medium)
        if role == "coupler":
            return self._flat_coupler(values, drawn)
        if role == "hybrid":
            return lines.matched(hybrid_matrix(self.hybrid_kind))[None, None, None]
        ratio = self._ratio if self.crossover_delay_deg else np.ones((1, 1, 1))
        delay = np.exp(-1j * np.radians(self.crossover_delay_deg) * ratio)
        return lines.matched(delay[..., None, None] * np.eye(2))

    def plain_length_deg(self, role: str, lag_deg: Real) -> Real:
        return lag_deg + (SHORTEST_LINE_DEG if self.model(role) == "microstrip" else 0.0)

    @property
    def _ratio(self) -> Real:
        return self.frequency_hz[None, :, None] / self.center_hz

    def _medium(self, role: str, drawn: Mapping[str, Real]) -> lines.Medium:
        if self.laminate is None or self.model(role) == "tem":
            return lines.lossless_medium(self._ratio)
        return self.laminate.medium(self.frequency_hz[None, :, None], drawn)

    def _units(self, section: str, drawn: Mapping[str, Real]) -> Complex:
        chosen = drawn.get("file", np.zeros((1, 1, 1)))[:, 0].astype(int)
        units: Complex = self.files[section][chosen].swapaxes(1, 2)
        return units

    def _line(self, role: str, lag_deg: Real, longest: Real, drawn: Mapping[str, Real]) -> Complex:
        model = self.model(role)
        if model == "flat":
            return lines.symmetric_two_port(0.0, np.exp(-1j * np.radians(lag_deg)))
        if model == "file":
            # The file gives loss, match and dispersion. An ideal shift gives each line its phase.
            missing_deg = lag_deg - self.shifter_file_lag_deg
            shift = lines.symmetric_two_port(0.0, np.exp(-1j * np.radians(missing_deg)))
            return cascade(self._units("phase_shifter", drawn), shift)
        medium, length_deg = self._medium(role, drawn), self.plain_length_deg(role, lag_deg)
        if self.design.phase_shifter.kind == "delay-line":
            return lines.delay_line(medium, length_deg=length_deg)
        sections, ratio = lines.schiffman_sections(lag_deg, longest)
        return lines.schiffman(medium, length_deg=length_deg, sections=sections, even_ratio=ratio)

    def _flat_coupler(self, coupled: Real, drawn: Mapping[str, Real]) -> Complex:
        ideal = lines.matched(coupler_matrix(np.arcsin(np.sqrt(coupled))))
        if "hybrid" not in self.at_center:
            return ideal
        # Couplers are made as the measured hybrid is, unless [coupler] says otherwise.
        s = self.at_center["hybrid"]
        like = figures(s, hybrid_matrix(self.hybrid_kind))
        taken = {
            "loss_db": loss_db(power(s[:, 2:, :2]).sum(axis=1)).mean(),
            "return_loss_db": like["return_loss_db"].mean(),
            "isolation_db": like["isolation_db"].mean(),
        }
        for name in taken.keys() & (
            self.design.coupler.model_fields_set if self.design.coupler else ()
        ):
            taken[name] = 0.0 if name == "loss_db" else np.inf
        zero = np.zeros(())
        errors = hybrid_errors(
            kind="quadrature",
            coupled=coupled,
            amplitude_imbalance_db=zero,
            phase_error_deg=zero,
            reflection_phase_deg=scattered_deg(np.arange(coupled.shape[-1]))
            + drawn.get("reflection_phase_deg", 0),
            **taken,
        )
        return cascade(errors, ideal)


def scattered_deg(index: Real) -> Real:
    """Fixed phases that spread evenly round the circle, in steps of the golden angle.

    A datasheet gives no phase for a reflection. With one phase for all, the reflections of a
    chain of parts would add up to the worst case, or cancel.
    """
    phases: Real = index * 180 * (3 - np.sqrt(5)) % 360
    return phases


def _mean_phase_deg(waves: Complex) -> float:
    return float(np.angle(waves.sum(), deg=True))
