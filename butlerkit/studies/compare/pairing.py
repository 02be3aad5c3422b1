"""Pair a measurement with the matrix or the part of a design that it is of."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit._wording import listed, span
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.circuit.netlist import Instance, along_tracks
from butlerkit.circuit.topology import Topology
from butlerkit.diagnosis.residuals import MeasuredPaths
from butlerkit.hardware.matrices import Hardware
from butlerkit.io.networks.measurement import Measurement
from butlerkit.measured.identify.finders import identify_matrix, survey
from butlerkit.metrics import power
from butlerkit.parts.kinds import KINDS
from butlerkit.studies.compare.options import CompareOptions
from butlerkit.studies.shared import arguments
from butlerkit.studies.shared.study import Study

_MOST_POINTS = 401
_USUAL_SPAN, _FLAT_SPAN = 0.04, 0.005  # of the centre frequency, on each side


@dataclass(frozen=True)
class Pairing:
    """`ports` has the file's port, from 0, for each of the model's; None where it has none."""

    study: Study
    size: int
    part: str | None
    ports: tuple[int | None, ...] = ()

    def hardware(self, frequency_hz: Real) -> Hardware:
        return self.study.loader.hardware(self.study.design, frequency_hz, "the measurement")

    def model(self, frequency_hz: Real) -> Beamformer:
        whole = self.hardware(frequency_hz).beamformer(self.size)
        if self.part is None:
            return whole
        (instance,) = (each for each in whole.netlist.instances if each.name == self.part)
        tracks = range(instance.ports // 2)
        alone = Topology(along_tracks([(instance, tracks)], tracks), np.eye(len(tracks)) + 0j, None)
        part = replace(whole.parts[self.part], numbering=None)
        return replace(whole, topology=alone, parts={self.part: part}, known=None)

    def paths(self, data: Measurement, beams: int) -> MeasuredPaths:
        """A path that was measured both ways is their mean."""
        held = np.array([port is not None for port in self.ports])
        order = np.array([port or 0 for port in self.ports])
        counts = data.known[np.ix_(order, order)] * np.outer(held, held).astype(int)
        s = data.s[:, order[:, None], order] * counts
        sums, counts = (s + s.mT)[:, :beams, beams:], (counts + counts.T)[:beams, beams:]
        return MeasuredPaths(
            data.frequency_hz, sums[:, counts > 0] / counts[counts > 0], counts > 0
        )


def paired(data: Measurement, options: CompareOptions, study: Study) -> tuple[Pairing, Measurement]:
    """Return the pairing, and the measurement over the frequencies that are compared."""
    center = np.array([study.design.center_ghz * 1e9])
    hardware = study.loader.hardware(study.design, center, "center_ghz")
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
    study.loader.describe(hardware, whole)
    study.notes.read("band_ghz")
    if is_part:
        name, data = _the_part(data, options.part, whole, study)
        pairing = Pairing(study, whole.size, name, tuple(range(data.port_count)))
        return pairing, _in_band(data, hardware, pairing.model(center), study)
    pairing, data = Pairing(study, whole.size, None), _in_band(data, hardware, whole, study)
    return _with_ports(pairing, data, options), data


def _in_band(data: Measurement, hardware: Hardware, model: Beamformer, study: Study) -> Measurement:
    design, points = study.design, data.frequency_hz
    is_flat = all(part.model == "flat" for part in model.parts.values())
    reach = np.array([-1, 1]) * (_FLAT_SPAN if is_flat else _USUAL_SPAN)
    low, high = np.array(design.band_ghz or design.center_ghz * (1 + reach)) * 1e9
    lowest, highest = hardware.measured.coverage_hz
    inside = np.flatnonzero(
        (points >= max(low * (1 - 1e-9), lowest)) & (points <= min(high * (1 + 1e-9), highest))
    )
    if not inside.size:
        center = np.array([hardware.center_hz])
        nearest = data.at_points(abs(points - center).argmin(keepdims=True))
        return replace(nearest, frequency_hz=center, s=data.at(center))
    if design.band_ghz and (points[0] > low * (1 + 1e-9) or points[-1] < high * (1 - 1e-9)):
        study.notes.warn(f"{data.name} covers only {span(points[0], points[-1])} of band_ghz.")
    inside = inside[:: -(-inside.size // _MOST_POINTS)]
    return data.at_points(inside)


def _the_part(
    data: Measurement, name: str | None, whole: Beamformer, study: Study
) -> tuple[str, Measurement]:
    """The instance, and the measurement with its ports in that kind's order."""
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
    study.notes.warn(*found.part.data.warnings)
    if name is None:
        through = found.part.data.at(whole.center_hz)[0, 1, 0]

        def off_deg(each: Instance) -> float:
            s = whole.parts[each.name].at_center(each.conditions(whole.frequency_hz))
            return round(abs(float(np.angle(through / s[..., 1, 0].item(), deg=True))), 6)

        name = (min(fitting, key=off_deg) if found.kind == "two-port" else fitting[0]).name
        if len({(whole.parts[each.name], each.lag_deg) for each in fitting}) > 1:
            study.notes.warn(
                f"{data.name} is taken for {name}. If it is another part, name it with part."
            )
    if found.kind == "two-port":
        study.notes.assume(
            "The two-port's reference planes are the model's: no connector is taken out."
        )
    return name, found.part.data


def _with_ports(pairing: Pairing, data: Measurement, options: CompareOptions) -> Pairing:
    """Pair the ports in the model's own order, unless another is given, or only another fits."""
    few = data.at_points(np.array([len(data.s) // 2]))
    matrix, count, notes = pairing.model(few.frequency_hz), data.port_count, pairing.study.notes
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
    if not found.paths(few, beams).measured.any():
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
        if count == beams + size and _misfit(other, few, model) < misfit / 10:
            numbers = [str((port or 0) + 1) for port in other.ports]
            notes.warn(
                f"{data.name} does not fit the design's port order. It was read with beam_ports "
                f"{','.join(numbers[:beams])} and antenna_ports {','.join(numbers[beams:])}. If "
                "its own order is right, the board is wired wrongly: give the ports to compare so."
            )
            return other
    return found


def _stated_ports(
    data: Measurement, options: CompareOptions, beams: int, size: int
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
    """The share of each beam's power that lies in other beams, or is missing from the paths."""
    found = pairing.paths(data, model.shape[1])
    paths = np.zeros_like(model[0])
    paths[found.measured] = found.paths[0]
    overlap = power((paths * model[0].conj()).sum(axis=1)).sum()
    return float(
        1
        - overlap
        / max(power(paths).sum(axis=1) @ power(model[0] * found.measured).sum(axis=1), 1e-30)
    )
