"""The bank of matrices ahead of the ADCs, ideal or manufactured. Here circuit and link meet."""

from dataclasses import dataclass, field

import numpy as np

from butlerkit import link
from butlerkit._arrays import Complex, Real
from butlerkit.circuit import antennas
from butlerkit.circuit.datasheet import transmission
from butlerkit.circuit.hardware import Hardware
from butlerkit.circuit.netlist import Netlist
from butlerkit.circuit.sampling import Sample, draw
from butlerkit.circuit.topology import shortest_lags

Blocks = tuple[Complex, Complex | None]  # what the signal, and the LNAs' noise, passes through


@dataclass(frozen=True)
class IdealBank:
    """The paper's slicer. `rotations_rad` has one angle for each cluster.

    A named transform is made when it is used, since a large one takes hundreds of megabytes.
    """

    name: str
    size: int
    rotations_rad: tuple[float, ...]
    from_file: Complex | None = field(default=None, compare=False)
    alpha = 0.0  # a lossless slicer leaves the noise white, wherever it arises

    @property
    def matrix(self) -> Complex:
        return link.transform(self.name, self.size) if self.from_file is None else self.from_file

    def slicers(self, seed: int, trials: range, stream: str = "") -> list[link.Slicer]:
        return [link.ideal_slicer(self.matrix, np.array(self.rotations_rad))] * len(trials)

    def candidates(
        self, seed: int, trial: int, stream: str, cluster: int, angles_rad: Real
    ) -> tuple[int, Blocks]:
        """The block that holds `cluster`, and that block for each of the cluster's angles."""
        return cluster, (link.ideal_slicer(self.matrix, angles_rad).transmission, None)


@dataclass(frozen=True)
class RealBank:
    """Every cluster is its own manufactured unit: new in each trial, or those of one `station`."""

    hardware: Hardware
    size: int
    rotations_rad: tuple[float, ...]
    has_rotation_parts: bool
    alpha: float
    station: int | None = None

    @property
    def netlist(self) -> Netlist:
        netlist = self.hardware.netlist(self.size)
        return netlist.with_rotation() if self.has_rotation_parts else netlist

    def sample(self, seed: int, arrays: range, stream: str = "") -> Sample:
        varied = self.hardware.varied(self.netlist) if self.size > 1 else []
        return draw(varied, seed, arrays, len(self.rotations_rad), stream)

    def slicers(self, seed: int, trials: range, stream: str = "") -> list[link.Slicer]:
        arrays = trials if self.station is None else range(self.station, self.station + 1)
        sample = self.sample(seed, arrays, stream)
        count = len(arrays) if sample else 1
        signal, noise = self._blocks(sample, np.tile(self.rotations_rad, count))
        made = [
            link.make_slicer(
                signal[blocks],
                self.alpha,
                noise_transmission=None if noise is None else noise[blocks],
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
        elements = self.hardware.antennas
        return 1 if elements is None else int(elements.shape[-1]) // self.size

    def _blocks(self, sample: Sample, rotations_rad: Real) -> Blocks:
        if self.size == 1:
            s = np.array([[[0, 1], [1, 0]]], complex)
        else:
            lags = shortest_lags(np.degrees(np.outer(rotations_rad, np.arange(self.size))))
            s = self.hardware.solve(self.netlist, sample, lags)[:, 0]
        s = np.broadcast_to(s, (len(rotations_rad), *s.shape[1:]))
        if self.hardware.antennas is None:
            return transmission(s), None
        joined = antennas.side_by_side(s.reshape(-1, self._clusters_per_block, *s.shape[1:]))
        has_lna = self.hardware.design.front_end.has_lna
        return antennas.behind_antennas(joined, self.hardware.antennas[0], has_lna=has_lna)


Bank = IdealBank | RealBank
