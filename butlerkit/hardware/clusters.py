"""The matrices ahead of a station's ADCs, one for each cluster. Here circuit and link meet."""

from dataclasses import dataclass, field, replace

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.antennas.coupling import behind_antennas, reception, side_by_side
from butlerkit.antennas.shapes import Panel, Shape
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.circuit.topology import shortest_lags
from butlerkit.link.slicer import Slicer, make_slicer, rotated, transform
from butlerkit.metrics import excess_loss_db, phase_errors_deg, transmission
from butlerkit.parts.shifters import PhaseShifter, Rotation
from butlerkit.parts.tolerances import Sample, draw

Blocks = tuple[Complex, Complex | None]  # what the signal, and the LNAs' noise, passes through


@dataclass(frozen=True)
class Tiling:
    """Clusters that are several rows of a panel tall, with their phase steps from row to row."""

    panel: Panel
    shape: Shape
    upward_rad: tuple[float, ...]

    def rotated(self, paths: Complex, sideways_rad: Real) -> Complex:
        """Return each cluster's T, turned in both directions.

        There may be several arrays' clusters.
        """
        row, column = np.divmod(np.arange(self.shape.size), self.shape.wide)
        phase_rad = np.outer(self._upward_rad(sideways_rad), row) + np.outer(sideways_rad, column)
        return np.ascontiguousarray(paths * np.exp(-1j * phase_rad)[:, None, :])

    def lags_deg(self, sideways_rad: Real) -> Real:
        """Return the lags [cluster, shifter] on the column boards, and then on the row boards."""
        tall, wide = self.shape.tall, self.shape.wide
        upward = np.tile(_lags_deg(self._upward_rad(sideways_rad), tall), wide)
        return np.hstack([upward, np.tile(_lags_deg(sideways_rad, wide), tall)])

    def placed(self, slicer: Slicer) -> Slicer:
        return replace(slicer, antenna_order=self.panel.antenna_order(self.shape))

    def _upward_rad(self, sideways_rad: Real) -> Real:
        return np.resize(self.upward_rad, len(sideways_rad))


@dataclass(frozen=True)
class FixedClusters:
    """A transform or a given T[..., beam, antenna], with a lossless rotation in each cluster.

    A given one may have an axis of clusters, and ahead of that one of subcarriers. A named
    transform is made when it is used, since a large one takes hundreds of megabytes.
    """

    name: str
    size: int
    rotations_rad: tuple[float, ...]
    given: Complex | None = field(default=None, compare=False)
    is_lossless: bool = True
    alpha: float = 0.0  # see `lna_noise_share`
    tiling: Tiling | None = None

    @property
    def matrix(self) -> Complex:
        if self.given is not None:
            return self.given
        if self.tiling is None:
            return transform(self.name, self.size)
        shape = self.tiling.shape
        return np.kron(transform(self.name, shape.tall), transform(self.name, shape.wide))

    @property
    def excess_loss_db(self) -> float:
        return 0.0 if self.is_lossless else float(excess_loss_db(self.matrix).mean())

    def at_carrier(self) -> "FixedClusters":
        """Return the clusters as they are at the carrier, on every subcarrier."""
        if self.given is None or self.given.ndim < 4:
            return self
        return replace(self, given=self.given[len(self.given) // 2, 0])

    def slicers(self, seed: int, trials: range, stream: str = "") -> list[Slicer]:
        turn = self.tiling.rotated if self.tiling else rotated
        blocks = turn(self.matrix, np.array(self.rotations_rad))
        slicer = Slicer(blocks, blocks) if self.is_lossless else make_slicer(blocks, self.alpha)
        return [self.tiling.placed(slicer) if self.tiling else slicer] * len(trials)

    def candidates(
        self, seed: int, trial: int, stream: str, cluster: int, angles_rad: Real
    ) -> tuple[int, Blocks]:
        """Return the block that holds `cluster`, and that block at each of its angles."""
        matrix = self.matrix
        return cluster, (rotated(matrix[cluster] if matrix.ndim == 3 else matrix, angles_rad), None)


@dataclass(frozen=True)
class BuiltClusters:
    """Every cluster is its own manufactured unit: new in each trial, or those of one `station`."""

    beamformer: Beamformer | None  # a cluster of one antenna has none
    rotations_rad: tuple[float, ...]
    alpha: float
    elements: Complex | None = field(
        default=None, compare=False
    )  # antennas' S[subcarrier, out, in]
    has_lna: bool = False
    station: int | None = None
    exact_phases: bool = False  # every path's phase error is taken out, to find what they cost
    tiling: Tiling | None = None

    @property
    def size(self) -> int:
        return self.beamformer.size if self.beamformer else 1

    @property
    def excess_loss_db(self) -> float:
        """The loss on the nominal matrix's datasheet, which leaves the rotation out."""
        if not (matrix := self.beamformer):
            return 0.0
        bare = PhaseShifter(center_hz=matrix.center_hz)
        parts = {**matrix.parts, **{each.name: bare for each in matrix.netlist.of(Rotation)}}
        paths = transmission(replace(matrix, parts=parts).solve())
        return float(excess_loss_db(paths[..., : len(matrix.topology.ideal), :]).mean())

    def at_carrier(self) -> "BuiltClusters":
        """Return the clusters as they are at the carrier, on every subcarrier."""
        elements = None if self.elements is None else self.elements[[len(self.elements) // 2]]
        matrix = self.beamformer and _at_carrier(self.beamformer)
        return replace(self, beamformer=matrix, elements=elements)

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
            each = reception(self.elements)[:, None]
            ahead = _if_dispersive(np.repeat(each, signal.shape[-3] // count, axis=1))
        noises = [None] * count if noise is None else np.split(noise, count, axis=-3)
        made = [
            make_slicer(paths, self.alpha, noise_transmission=noise_paths, reception=ahead)
            for paths, noise_paths in zip(np.split(signal, count, axis=-3), noises, strict=True)
        ]
        made = [*map(self.tiling.placed, made)] if self.tiling else made
        return made * (len(trials) // count)

    def candidates(
        self, seed: int, trial: int, stream: str, cluster: int, angles_rad: Real
    ) -> tuple[int, Blocks]:
        """Return the block that holds `cluster`, and that block at each of its angles."""
        block, place = divmod(cluster, self._clusters_per_block)
        clusters = block * self._clusters_per_block + np.arange(self._clusters_per_block)
        rotations = np.tile(np.array(self.rotations_rad)[clusters], (len(angles_rad), 1))
        rotations[:, place] = angles_rad
        rows = np.tile(clusters, len(angles_rad))
        sample = self.sample(seed, range(trial, trial + 1), stream)
        return block, self._blocks({k: v[rows] for k, v in sample.items()}, rotations.ravel())

    @property
    def _clusters_per_block(self) -> int:
        """The number of clusters behind one antenna file, whose coupling ties them into a block."""
        return 1 if self.elements is None else self.elements.shape[-1] // self.size

    def _blocks(self, sample: Sample, rotations_rad: Real) -> Blocks:
        """Return T[block, beam, antenna], behind an axis of subcarriers if those differ."""
        if self.beamformer is None:
            s = np.array([[[[0, 1], [1, 0]]]], complex)
        else:
            lags = (
                self.tiling.lags_deg(rotations_rad)
                if self.tiling
                else _lags_deg(rotations_rad, self.size)
            )
            s = self.beamformer.solve(sample, lags).swapaxes(0, 1)
        s = np.broadcast_to(s, (len(s), len(rotations_rad), *s.shape[2:]))
        if self.beamformer and self.exact_phases:
            turn = self.tiling.rotated if self.tiling else rotated
            s = _with_phases(s, turn(self.beamformer.topology.ideal, rotations_rad))
        if self.elements is None:
            return _if_dispersive(transmission(s)), None
        joined = side_by_side(s.reshape(len(s), -1, self._clusters_per_block, *s.shape[2:]))
        signal, noise = behind_antennas(joined, self.elements[:, None], has_lna=self.has_lna)
        return _if_dispersive(signal), _if_dispersive(noise)


def _lags_deg(rotations_rad: Real, size: int) -> Real:
    return shortest_lags(np.degrees(np.outer(rotations_rad, np.arange(size))))


def _if_dispersive(blocks: Complex) -> Complex:
    return blocks if len(blocks) > 1 else blocks[0]


def _at_carrier(matrix: Beamformer) -> Beamformer:
    kept = [len(matrix.frequency_hz) // 2]
    narrowed = {
        part: replace(part, units=replace(part.units, s=part.units.s[:, kept]))
        for part in set(matrix.parts.values())
        if part.units
    }
    parts = {name: narrowed.get(part, part) for name, part in matrix.parts.items()}
    return replace(matrix, parts=parts, frequency_hz=matrix.frequency_hz[kept])


def _with_phases(s: Complex, ideal: Complex) -> Complex:
    """Return s[subcarrier, cluster] without the phase errors that its paths have at the carrier."""
    s = s.copy()
    paths = transmission(s)[..., : ideal.shape[-2], :]
    paths *= np.exp(-1j * np.radians(phase_errors_deg(paths[len(s) // 2], ideal)))
    return s


Clusters = FixedClusters | BuiltClusters


def board_counts(clusters: Clusters) -> tuple[int, int]:
    """Return how many matrices a station has, and how many of them differ in size or rotation."""
    shape = clusters.tiling.shape if clusters.tiling else Shape(clusters.size)
    upward_rad = clusters.tiling.upward_rad if clusters.tiling else ()
    stacks = [
        (shape.wide, shape.tall, clusters.rotations_rad),
        (shape.tall, shape.wide, upward_rad),
    ]
    boards = [
        (size, round(float(np.degrees(angle)), 6) % 360)
        for size, count, angles in stacks
        if size > 1
        for angle in angles * count
    ]
    return len(boards), len(set(boards))
