"""The matrices ahead of a station's ADCs, one for each cluster. Here circuit and link meet."""

from dataclasses import dataclass, field, replace

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.antennas.coupling import behind_antennas, reception, side_by_side
from butlerkit.circuit.tolerances import Sample, draw
from butlerkit.circuit.topology import shortest_lags
from butlerkit.hardware.beamformer import Beamformer
from butlerkit.link.slicer import Slicer, ideal_slicer, make_slicer, rotated
from butlerkit.link.transforms import transform
from butlerkit.metrics import excess_loss_db, phase_errors_deg, transmission
from butlerkit.parts.kinds import PhaseShifter

Blocks = tuple[Complex, Complex | None]  # what the signal, and the LNAs' noise, passes through


@dataclass(frozen=True)
class FixedClusters:
    """A transform or a given T[..., beam, antenna], with a lossless rotation in each cluster.

    A named transform is made when it is used, since a large one takes hundreds of megabytes.
    """

    name: str
    size: int
    rotations_rad: tuple[float, ...]
    given: Complex | None = field(default=None, compare=False)
    is_lossless: bool = True
    alpha: float = 0.0  # see `lna_noise_share`

    @property
    def matrix(self) -> Complex:
        return transform(self.name, self.size) if self.given is None else self.given

    @property
    def excess_loss_db(self) -> float:
        return 0.0 if self.is_lossless else float(excess_loss_db(self.matrix).mean())

    def slicers(self, seed: int, trials: range, stream: str = "") -> list[Slicer]:
        slicer = ideal_slicer(self.matrix, np.array(self.rotations_rad))
        slicer = slicer if self.is_lossless else make_slicer(slicer.transmission, self.alpha)
        return [slicer] * len(trials)

    def candidates(
        self, seed: int, trial: int, stream: str, cluster: int, angles_rad: Real
    ) -> tuple[int, Blocks]:
        """The block that holds `cluster`, and that block for each of the cluster's angles."""
        matrix = self.matrix
        return cluster, (rotated(matrix[cluster] if matrix.ndim == 3 else matrix, angles_rad), None)


@dataclass(frozen=True)
class BuiltClusters:
    """Every cluster is its own manufactured unit: new in each trial, or those of one `station`."""

    beamformer: Beamformer | None  # a cluster of one antenna has none
    rotations_rad: tuple[float, ...]
    alpha: float
    elements: Complex | None = field(default=None, compare=False)  # S of a row of antennas
    has_lna: bool = False
    station: int | None = None
    exact_phases: bool = False  # every path's phase error is taken out, to find what they cost

    @property
    def size(self) -> int:
        return self.beamformer.size if self.beamformer else 1

    @property
    def excess_loss_db(self) -> float:
        """That of the nominal matrix's datasheet, which leaves the rotation out."""
        if not (matrix := self.beamformer):
            return 0.0
        bare = PhaseShifter(center_hz=matrix.center_hz)
        parts = {**matrix.parts, **{each.name: bare for each in matrix.netlist.of("rotation")}}
        paths = transmission(replace(matrix, parts=parts).solve())
        return float(excess_loss_db(paths[..., : len(matrix.topology.ideal), :]).mean())

    def sample(self, seed: int, arrays: range, stream: str = "") -> Sample:
        parameters = self.beamformer.random_parameters if self.beamformer else []
        return draw(parameters, seed, arrays, len(self.rotations_rad), stream)

    def slicers(self, seed: int, trials: range, stream: str = "") -> list[Slicer]:
        arrays = trials if self.station is None else range(self.station, self.station + 1)
        sample = self.sample(seed, arrays, stream)
        count = len(arrays) if sample else 1
        signal, noise = self._blocks(sample, np.tile(self.rotations_rad, count))
        ahead = None
        if self.elements is not None and self.has_lna:
            ahead = np.repeat(reception(self.elements)[None], len(signal) // count, axis=0)
        made = [
            make_slicer(
                signal[blocks],
                self.alpha,
                noise_transmission=None if noise is None else noise[blocks],
                reception=ahead,
            )
            for blocks in np.arange(len(signal)).reshape(count, -1)
        ]
        return made * (len(trials) // count)

    def candidates(
        self, seed: int, trial: int, stream: str, cluster: int, angles_rad: Real
    ) -> tuple[int, Blocks]:
        """The block that holds `cluster`, and that block for each of the cluster's angles."""
        block, place = divmod(cluster, self._clusters_per_block)
        clusters = block * self._clusters_per_block + np.arange(self._clusters_per_block)
        rotations = np.tile(np.array(self.rotations_rad)[clusters], (len(angles_rad), 1))
        rotations[:, place] = angles_rad
        rows = np.tile(clusters, len(angles_rad))
        sample = self.sample(seed, range(trial, trial + 1), stream)
        return block, self._blocks({k: v[rows] for k, v in sample.items()}, rotations.ravel())

    @property
    def _clusters_per_block(self) -> int:
        """Coupled elements tie all the clusters behind one antenna file into one block."""
        return 1 if self.elements is None else len(self.elements) // self.size

    def _blocks(self, sample: Sample, rotations_rad: Real) -> Blocks:
        if self.beamformer is None:
            s = np.array([[[0, 1], [1, 0]]], complex)
        else:
            lags = shortest_lags(np.degrees(np.outer(rotations_rad, np.arange(self.size))))
            s = self.beamformer.solve(sample, lags)[:, 0]
            if self.exact_phases:
                s = _with_phases(s, rotated(self.beamformer.topology.ideal, rotations_rad))
        s = np.broadcast_to(s, (len(rotations_rad), *s.shape[1:]))
        if self.elements is None:
            return transmission(s), None
        joined = side_by_side(s.reshape(-1, self._clusters_per_block, *s.shape[1:]))
        return behind_antennas(joined, self.elements, has_lna=self.has_lna)


def _with_phases(s: Complex, ideal: Complex) -> Complex:
    """Each cluster's matrix with the phases of its `ideal` paths, up to one for each beam."""
    s = np.array(np.broadcast_to(s, (len(ideal), *s.shape[1:])))
    paths = transmission(s)[..., : ideal.shape[-2], :]
    paths *= np.exp(-1j * np.radians(phase_errors_deg(paths, ideal)))
    return s


Clusters = FixedClusters | BuiltClusters
