"""Pair a measurement with the matrix or the part of a design that it is of."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError, Notes
from butlerkit._wording import listed, span
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.circuit.netlist import Instance, along_tracks
from butlerkit.circuit.topology import Topology
from butlerkit.design import Design
from butlerkit.hardware.loader import Loader
from butlerkit.hardware.matrices import Hardware
from butlerkit.io.networks.measurement import Measurement
from butlerkit.measured.identify.finders import identify_matrix, survey
from butlerkit.metrics import power
from butlerkit.parts.hybrids import Hybrid
from butlerkit.parts.kinds import KINDS
from butlerkit.parts.structures import hybrid_matrix
from butlerkit.studies.shared import arguments
from butlerkit.studies.shared.options import UnitOptions

_MOST_POINTS = 201
# How far from the centre a model is used, as a share of it: with no flat part, with some, with all.
_SPANS = (0.25, 0.04, 0.005)


@dataclass(frozen=True)
class Pairing:
    """`ports` has the file's port, from 0, for each of the model's; None where it has none."""

    design: Design
    loader: Loader
    size: int
    part: str | None
    ports: tuple[int | None, ...] = ()

    def hardware(self, frequency_hz: Real) -> Hardware:
        return self.loader.hardware(self.design, frequency_hz, "the measurement")

    def model(self, frequency_hz: Real) -> Beamformer:
        whole = self.hardware(frequency_hz).beamformer(self.size)
        if self.part is None:
            return whole
        (instance,) = (each for each in whole.netlist.instances if each.name == self.part)
        tracks = range(instance.ports // 2)
        part = replace(whole.parts[self.part], numbering=None)
        ideal = hybrid_matrix(part.kind).T if isinstance(part, Hybrid) else np.eye(len(tracks)) + 0j
        alone = Topology(along_tracks([(instance, tracks)], tracks), ideal, None)
        return replace(whole, topology=alone, parts={self.part: part}, known=None)

    def ordered(self, data: Measurement) -> Measurement:
        """Return the measurement with the model's ports. Those that it lacks are not `known`."""
        held = np.array([port is not None for port in self.ports])
        data = data.reordered([port or 0 for port in self.ports])
        return replace(data, known=data.known & np.outer(held, held))

    def swept(self, data: Measurement, *, in_band: bool = False) -> Measurement:
        """Return the measurement over the frequencies at which the model is held against it."""
        design, points = self.design, data.frequency_hz
        center = np.array([design.center_ghz * 1e9])
        flat = [part.model == "flat" for part in self.model(center).parts.values()]
        reach = _SPANS[max(any(flat), in_band) + all(flat)]
        low, high = center * (1 + np.array([-reach, reach]))
        if design.band_ghz:
            band = np.array(design.band_ghz) * 1e9
            low, high = band if in_band or any(flat) else (min(low, band[0]), max(high, band[1]))
        lowest, highest = self.hardware(center).measured.coverage_hz
        inside = np.flatnonzero(
            (points >= max(low * (1 - 1e-9), lowest)) & (points <= min(high * (1 + 1e-9), highest))
        )
        if not inside.size:
            nearest = data.at_points(abs(points - center).argmin(keepdims=True))
            return replace(nearest, frequency_hz=center, s=data.at(center))
        frequency_hz = points[inside[:: -(-inside.size // _MOST_POINTS)]]
        # The spec is judged up to the band's edges, so the model must reach them too.
        edges = np.clip(
            np.array(design.band_ghz or ()) * 1e9, max(points[0], lowest), min(points[-1], highest)
        )
        is_beyond = (edges < frequency_hz[0] * (1 - 1e-9)) | (edges > frequency_hz[-1] * (1 + 1e-9))
        frequency_hz = np.unique(np.r_[frequency_hz, edges[is_beyond]])
        nearest = data.at_points(abs(points - frequency_hz[:, None]).argmin(axis=1))
        return replace(nearest, frequency_hz=frequency_hz, s=data.at(frequency_hz, what="band_ghz"))


def paired(
    data: Measurement, options: UnitOptions, design: Design, loader: Loader
) -> tuple[Pairing, Measurement]:
    """Return the pairing, and the measurement with the model's ports."""
    center, points = np.array([design.center_ghz * 1e9]), data.frequency_hz
    hardware = loader.hardware(design, center, "center_ghz")
    size, count = options.size, data.port_count
    has_ports = options.beam_ports is not None or options.antenna_ports is not None
    is_whole = size == 2 or hardware.sizes == (2,) or has_ports
    is_part = options.part is not None or (count <= 4 and not is_whole)
    if size is None and hardware.has_own_sizes:
        size = min(hardware.sizes, key=lambda each: abs(2 * each - count))
    elif size is None and options.antenna_ports is not None:
        size = len(arguments.listed("antenna_ports", options.antenna_ports))
    elif size is None:
        size = 4 if is_part else count - 1 if count % 2 else count // 2
    whole = hardware.beamformer(arguments.whole("size", size, 0, 4096))
    if unknown := hardware.unknown_parts(whole.size):
        hardware.refuse_unknown(unknown, whole.size, "This matrix has no")
    loader.describe(hardware, whole)
    loader.notes.read("band_ghz", "spec")
    low, high = np.array(design.band_ghz or center.repeat(2) / 1e9) * 1e9
    data.within_range(
        np.clip(points[0], low, high), what="band_ghz" if high > low else "center_ghz"
    )
    if points[0] > low * (1 + 1e-9) or points[-1] < high * (1 - 1e-9):
        loader.notes.warn(f"{data.name} covers only {span(points[0], points[-1])} of band_ghz.")
    if is_part:
        name, data = _the_part(data, options.part, whole, loader.notes)
        return Pairing(design, loader, whole.size, name, tuple(range(data.port_count))), data
    pairing = _with_ports(Pairing(design, loader, whole.size, None), data, options)
    return pairing, pairing.ordered(data)


def _the_part(
    data: Measurement, name: str | None, whole: Beamformer, notes: Notes
) -> tuple[str, Measurement]:
    """Return the instance, and the measurement with its ports in that kind's order."""
    found = survey(data, whole.center_hz)
    kinds = [kind for kind in KINDS.values() if found.kind in kind.found_as]
    fitting = [each for kind in kinds for each in whole.netlist.of(kind)]
    if found.part is None or not kinds:
        raise InputError(
            f"{data.name} is no hybrid, crossover or two-port at center_ghz; `butlerkit inspect` "
            "tells why. For some ports of a whole matrix, give beam_ports and antenna_ports."
        )
    if not fitting or name not in (None, *(each.name for each in fitting)):
        valid = (
            f"Choose part from {listed((i.name for i in fitting), 16)}."
            if fitting
            else "Check the design."
        )
        raise InputError(
            f"{data.name} is a {found.kind}, and the matrix of size {whole.size} has no such part"
            f"{f' named {name:.40}' if name else ''}. {valid}"
        )
    notes.warn(*found.part.data.warnings)
    if name is None:
        through = found.part.data.at(whole.center_hz)[0, 1, 0]

        def off_deg(each: Instance) -> float:
            s = whole.parts[each.name].at_center(each.conditions(whole.frequency_hz))
            return round(abs(float(np.angle(through / s[..., 1, 0].item(), deg=True))), 6)

        name = (min(fitting, key=off_deg) if found.kind == "two-port" else fitting[0]).name
        if len({(whole.parts[each.name], each.lag_deg) for each in fitting}) > 1:
            notes.warn(
                f"{data.name} is taken for {name}. If it is another part, name it with part."
            )
    if found.kind == "two-port":
        notes.assume("The two-port's reference planes are the model's: no connector is taken out.")
    return name, found.part.data


def _with_ports(pairing: Pairing, data: Measurement, options: UnitOptions) -> Pairing:
    """Pair the ports in the model's own order, unless another is given, or only another fits."""
    few = pairing.swept(data, in_band=True)
    few = few.at_points(np.array([len(few.s) // 2]))
    matrix, count, notes = pairing.model(few.frequency_hz), data.port_count, pairing.loader.notes
    model, beams, size = matrix.paths(matrix.solve()[0]), len(matrix.topology.ideal), matrix.size
    own, antennas = _stated_ports(data, options, beams, size)
    if len(own) < beams:
        found = _by_beams(pairing, few, model, own, antennas)
        taken = [
            f"port {p + 1} as beam port {k + 1}"
            for k, p in enumerate(found.ports[:beams])
            if p is not None
        ]
        notes.warn(f"{data.name} holds only some beams. By their phases, it has {listed(taken)}.")
    else:
        found = replace(pairing, ports=(*own, *antennas))
    if not found.ordered(few).covered[:beams, beams:].any():
        raise InputError(
            f"{data.name} holds no path from a beam port to an antenna port. Check its ports."
        )
    is_given = options.beam_ports is not None or options.antenna_ports is not None
    if is_given or (misfit := _misfit(found, few, model)) < 0.6:
        return found
    with suppress(InputError):
        order = [
            port - 1 for port in identify_matrix(few, few.frequency_hz[0], None, None)[0].ports
        ]
        other = _by_beams(pairing, few, model, order[:beams], order[beams:])
        # Two exchanged ports are more likely a slip than a numbering, so the diagnosis names them.
        moved = sum(a != b for a, b in zip(found.ports, other.ports, strict=True))
        if count == beams + size and moved > 2 and _misfit(other, few, model) < misfit / 10:
            numbers = [str((port or 0) + 1) for port in other.ports]
            notes.warn(
                f"{data.name} does not fit the design's port order. It was read with beam_ports "
                f"{','.join(numbers[:beams])} and antenna_ports {','.join(numbers[beams:])}. If "
                "its own order is right, the board is wired wrongly: give the ports to compare so."
            )
            return other
    return found


def _stated_ports(
    data: Measurement, options: UnitOptions, beams: int, size: int
) -> tuple[list[int], list[int]]:
    """Return the file's beam and antenna ports from 0: as given, or else with the antennas last."""
    count = data.port_count
    asked = (("beam_ports", options.beam_ports), ("antenna_ports", options.antenna_ports))
    given = [None if ports is None else arguments.listed(key, ports) for key, ports in asked]
    own = given[0] and data.port_indices(given[0], len(given[0]), "beam_ports")
    antennas = given[1] and data.port_indices(given[1], size, "antenna_ports")
    antennas = antennas or [port for port in range(count) if not own or port not in own][-size:]
    own = own or [port for port in range(count) if port not in antennas]
    if len(antennas) < size or not 1 <= len(own) <= beams or set(own) & set(antennas):
        raise InputError(
            f"{data.name} has {count} ports, but the design's matrix has {beams} beams and {size} "
            "antennas. Give size, or the file's beam_ports and antenna_ports, all different."
        )
    return own, antennas


def _by_beams(
    pairing: Pairing, data: Measurement, model: Complex, own: list[int], antennas: list[int]
) -> Pairing:
    from scipy.optimize import linear_sum_assignment

    paths = (data.s[0] * data.known + (data.s[0] * data.known).T)[np.ix_(own, antennas)]
    rows, beams = linear_sum_assignment(-abs(paths @ model[0].conj().T))
    ports = {int(beam): own[row] for row, beam in zip(rows, beams, strict=True)}
    return replace(pairing, ports=(*map(ports.get, range(model.shape[1])), *antennas))


def _misfit(pairing: Pairing, data: Measurement, model: Complex) -> float:
    """Return the share of each beam's power that lies in other beams, or is missing."""
    data, beams = pairing.ordered(data), model.shape[1]
    paths = np.where(data.known, data.s[0], data.s[0].T * data.known.T)[:beams, beams:]
    measured = data.covered[:beams, beams:]
    overlap = power((paths * model[0].conj()).sum(axis=1)).sum()
    return float(
        1 - overlap / max(power(paths).sum(axis=1) @ power(model[0] * measured).sum(axis=1), 1e-30)
    )
