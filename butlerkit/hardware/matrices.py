"""From a design's hardware sections to beamformers, and the frequencies that they cover."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from butlerkit._arrays import Mask, Real
from butlerkit._errors import InputError
from butlerkit._wording import listed
from butlerkit.antennas.elements import Array, Element
from butlerkit.antennas.shapes import Panel, Shape
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.circuit.stacked import stacked
from butlerkit.circuit.topology import Layout, Topology, around_matrix, generate, trimmed
from butlerkit.design.schema import Design
from butlerkit.hardware.measured_parts import MeasuredParts
from butlerkit.hardware.part_models import PartModels, lot
from butlerkit.hardware.wiring import own_topology
from butlerkit.measured.part import MeasuredPart
from butlerkit.media.stackup import LIGHT_M_S, ROOM_C
from butlerkit.parts.fixed import Matrix
from butlerkit.parts.hybrids import Coupler
from butlerkit.parts.kinds import KINDS
from butlerkit.parts.part import IN_USE, MeasuredSamples
from butlerkit.parts.shifters import Connector, PhaseShifter, Rotation


def grid_hz(design: Design, *sweeps_hz: Real) -> Real:
    """Return the centre and these frequencies in rising order, with none twice."""
    center_hz = design.center_ghz * 1e9
    others = np.sort(np.concatenate([[], *sweeps_hz]))
    others = others[np.diff(others, prepend=-np.inf) > 1e-9 * center_hz]
    return np.sort([center_hz, *others[abs(others - center_hz) > 1e-9 * center_hz]])


def even_grid_hz(center_hz: float, low_hz: float, high_hz: float, points: int) -> Real:
    """Return the widest even grid of `points` within the range that holds the centre."""
    if high_hz - low_hz <= 1e-9 * center_hz:
        return np.array([center_hz])
    below = round((center_hz - low_hz) / (high_hz - low_hz) * (points - 1))
    sides = ((center_hz - low_hz, below), (high_hz - center_hz, points - 1 - below))
    step_hz = min(reach / count for reach, count in sides if count)
    return np.asarray(center_hz + step_hz * (np.arange(points) - below))


def band_hz(design: Design, points: int) -> Real:
    """Return the frequencies at which the spec must hold."""
    if design.band_ghz is None:
        return grid_hz(design)
    return grid_hz(design, np.linspace(*design.band_ghz, points) * 1e9)


def panel_of(design: Design) -> Panel:
    return Panel(design.link.antennas, design.antennas.rows if design.antennas else 1)


@dataclass(frozen=True)
class MeasuredMatrices:
    """The production units of one size, with their beams in the first unit's order."""

    units: MeasuredSamples
    topology: Topology
    known: Mask


class Hardware:
    """A design's matrices of every size, at given frequencies."""

    def __init__(
        self, design: Design, measured: MeasuredParts, frequency_hz: Real, element: Element
    ) -> None:
        self.design, self.measured, self.frequency_hz = design, measured, frequency_hz
        self.center_hz = design.center_ghz * 1e9
        self.models = PartModels(design, measured, frequency_hz)
        self.matrices = self._measured_matrices()
        elements = measured.units.get("antennas")
        self.antennas = elements[0].data.at(frequency_hz, what=IN_USE) if elements else None
        spacing_mm = design.antennas.spacing_mm if design.antennas else None
        wavelength_m = LIGHT_M_S / self.center_hz
        self.array = Array.spaced(spacing_mm, wavelength_m, element, "antennas.spacing_mm")
        self._beamformers: dict[int, Beamformer] = {}
        self._own: Topology | None
        self._own, self.notes = own_topology(self.models) if design.netlist else (None, [])
        is_built_in = not self.has_own_sizes
        if (
            is_built_in
            and design.matrix.topology == "hadamard"
            and self.models.hybrid_kind != "180"
        ):
            raise InputError(
                'A Hadamard network is made of 180° hybrids. Set hybrid.kind = "180", or give a '
                "180° hybrid's file."
            )
        missing = set(design.parts or ())
        for size in reversed(self.sizes):
            missing -= missing and {each.name for each in self.topology(size).netlist.instances}
        if missing:
            self.refuse_unknown(sorted(missing), max(self.sizes), "No size of this matrix has")

    @property
    def has_own_sizes(self) -> bool:
        """Whether a netlist or measured matrices fix them."""
        return bool(self.matrices or self._own)

    @property
    def sizes(self) -> tuple[int, ...]:
        if self._own:
            return (self._own.netlist.size,)
        return tuple(sorted(self.matrices)) or Layout(self.design.matrix.topology).sizes

    @cached_property
    def temperatures_c(self) -> tuple[float, ...]:
        """The one nearest to room temperature, then the other ends of a range."""
        ends = np.ravel(self.design.temperature_c).tolist()
        usual = min(max(ROOM_C, ends[0]), ends[-1])
        return tuple(dict.fromkeys([usual, *(ends if self.design.stackup else ())]))

    def beamformer(self, size: int) -> Beamformer:
        if size not in self._beamformers:
            self._beamformers[size] = self._with_connectors(self._beamformer(size))
        return self._beamformers[size]

    def shaped(self, shape: Shape) -> Beamformer:
        """Return one row's matrix, or the two stacks of a taller cluster."""
        if shape.tall == 1:
            return self.beamformer(shape.size)
        return self.cluster(shape, with_rotation=False)

    def cluster(self, shape: Shape | int, *, with_rotation: bool) -> Beamformer:
        """Return the matrix as the link has it, with an output for each antenna."""
        if isinstance(shape, Shape) and shape.tall > 1:
            if any(len(self.topology(size).ideal) != size for size in shape.board_sizes):
                raise InputError(
                    f"Size {shape} is made of stacked boards, which need as many beams as "
                    "antennas. This matrix has not, so choose a size that is one row."
                )
            boards = {n: self.cluster(n, with_rotation=with_rotation) for n in shape.board_sizes}
            return stacked(boards[shape.tall], boards.get(shape.wide))
        size = Shape.of(shape).size
        matrix = self.beamformer(size)
        if (beams := len(matrix.netlist.beam_ports)) > size:
            raise InputError(
                f"The matrix has {beams} beams for {size} antennas, but the link has one ADC for "
                f"each antenna. Keep {size} beam ports, and end the others in loads."
            )
        matrix = matrix.with_dummy_beam_ports()
        return matrix.with_rotation(self.models.part(Rotation)) if with_rotation else matrix

    @cached_property
    def layout(self) -> Layout:
        models, name = self.models, self.design.matrix.topology
        coupler = models.part(Coupler)
        stackup = coupler.stackup if coupler.stackup and coupler.stackup.junctions else None
        is_passed = coupler.form.is_wideband and models.has_plain_lines
        return Layout(
            name, models.hybrid_kind, models.crossing, coupler.delay_deg, stackup, coupler.form,
            is_passed,
        )  # fmt: skip

    def topology(self, size: int) -> Topology:
        """Return the wiring of this size, before any trims."""
        if not self.has_own_sizes:
            return generate(size, self.layout)
        if size not in self.sizes:
            source, remedy = "matrix.file holds", ", or add a file of this one"
            source, remedy = ("[netlist] has", "") if self._own else (source, remedy)
            raise InputError(
                f"{source} size {' and '.join(map(str, self.sizes))}, not {size}. Ask for that "
                f"size{remedy}."
            )
        return self._own or self.matrices[size].topology

    def unknown_parts(self, size: int) -> list[str]:
        """Return the entries of `[parts]` that this size has no instance for."""
        names = {each.name for each in self.topology(size).netlist.instances}
        return [name for name in self.design.parts or () if name not in names]

    def refuse_unknown(self, names: list[str], size: int, lead: str) -> None:
        netlist = self.topology(size).netlist
        alike = (netlist.of(kind) for kind in KINDS.values() if kind is not Matrix)
        valid = listed(f"{each[0].name} to {each[-1].name}" for each in alike if each)
        raise InputError(f"[parts]: {lead} {listed(names)}. Size {size} has {valid}.")

    def _beamformer(self, size: int) -> Beamformer:
        topology, found = self.topology(size), self.matrices.get(size)
        parts = self.models.of(topology.netlist)
        if found:
            values = lot("matrix", found.units, self.design.matrix.file_per)
            parts["M"] = Matrix(
                center_hz=self.center_hz, model="file", units=found.units, values=values
            )
        elif (trims := (self.design.phase_shifter.trim_deg or {}).get(size)) is not None:
            if len(trims) != (count := len(topology.netlist.of(PhaseShifter))):
                raise InputError(
                    f"phase_shifter.trim_deg lists {len(trims)} trims for size {size}, which has "
                    f"{count} phase shifters. Give one for each, in the parts list's order."
                )
            topology = replace(topology, netlist=trimmed(topology.netlist, np.array(trims)))
        return Beamformer(
            topology,
            parts,
            self.frequency_hz,
            self.center_hz,
            self.measured.reference_ohm,
            found.known if found else None,
            self.array,
            temperatures_c=self.temperatures_c,
        )

    def _with_connectors(self, matrix: Beamformer) -> Beamformer:
        """Add the losses and lags that `[matrix]` gives for this size's ports."""
        count, errors = len(matrix.netlist.ports), {}
        for key, name in (("port_loss_db", "loss_db"), ("port_lag_deg", "phase_error_deg")):
            errors[name] = (getattr(self.design.matrix, key) or {}).get(matrix.size, [0.0] * count)
            if len(errors[name]) != count:
                raise InputError(
                    f"matrix.{key} lists {len(errors[name])} values for size {matrix.size}, which "
                    f"has {count} ports. Give one for each, the beam ports first."
                )
        for port in range(count):
            if values := {name: each[port] for name, each in errors.items() if each[port]}:
                name = f"connector {port + 1}"
                part = Connector(center_hz=self.center_hz, values=values)
                matrix = matrix.rewired(matrix.netlist.with_connector(name, port), **{name: part})
        return matrix

    def _measured_matrices(self) -> dict[int, MeasuredMatrices]:
        by_size: dict[int, list[MeasuredPart]] = {}
        for unit in self.measured.units.get("matrix", ()):
            by_size.setdefault(unit.ideal.shape[1], []).append(unit)
        result, name = {}, self.design.matrix.topology
        for size, (first, *others) in sorted(by_size.items()):
            ideal, steps = first.ideal, first.steps_deg or None
            ordered = [first, *(self._like(first, unit) for unit in others)]
            known = np.all([unit.data.known for unit in ordered], axis=0)
            units = MeasuredSamples.of(ordered, self.frequency_hz, self.center_hz)
            result[size] = MeasuredMatrices(units, around_matrix(ideal, steps, name), known)
        return result

    def _like(self, first: MeasuredPart, unit: MeasuredPart) -> MeasuredPart:
        """Return `unit` with its beams in the order of `first`'s."""
        wanted, own = first.ideal, unit.ideal
        if wanted.shape == own.shape:
            overlaps, beams = abs(wanted @ own.conj().T), list(range(len(own)))
            order = beams if overlaps.diagonal().min() > 0.9 else overlaps.argmax(axis=1).tolist()
            if sorted(order) == beams and overlaps[beams, order].min() > 0.9:
                ports = [*order, *range(len(order), len(unit.ports))]
                return replace(unit, data=unit.data.reordered(ports))
        raise InputError(
            f"matrix.file mixes designs: {first.data.name} and {unit.data.name} have different "
            "beams. List units of one design for each size."
        )
