"""From a design to a base station: its channels, its receiver and its clusters."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError, Notes
from butlerkit.antennas.elements import Array
from butlerkit.antennas.shapes import USUAL_LARGEST, Shape
from butlerkit.design.schema import Design
from butlerkit.hardware.clusters import BuiltClusters, Clusters, FixedClusters, Tiling
from butlerkit.hardware.effects import link_verdicts
from butlerkit.hardware.loader import Loader
from butlerkit.hardware.matrices import Hardware, panel_of
from butlerkit.hardware.subcarriers import (
    band_edges_hz,
    carrier_hz,
    coarse_sampling,
    offsets_hz,
    places_in_file,
)
from butlerkit.link.channels import Channels, ClusterModel, FileDrops
from butlerkit.link.front_end import RfFrontEnd
from butlerkit.link.settings import MAX_JAMMER_DB, Receiver, Scenario
from butlerkit.link.slicer import check_transform


def chain_of(design: Design) -> RfFrontEnd | None:
    """Return the front end, or None if the design neither gives nor needs a bandwidth."""
    levels = {f"front_end.{key}": value for key, value in design.front_end if key.endswith("_dbm")}
    levels["link.jammer_dbm"] = design.link.jammer_dbm
    given = [key for key, value in levels.items() if value not in (None, math.inf)]
    if design.link.bandwidth_mhz is None and not given:
        return None
    return needed_chain(design, ", ".join(given[:1]))


def needed_chain(design: Design, what: str) -> RfFrontEnd:
    """Return the receiver in absolute power, without which `what` has no meaning."""
    front, settings = design.front_end, design.link
    if settings.bandwidth_mhz is None:
        raise InputError(
            f"{what} needs the channel's bandwidth, which sets the noise in dBm and the ADCs' "
            "rate. Add link.bandwidth_mhz."
        )
    return RfFrontEnd(
        settings.bandwidth_mhz * 1e6,
        settings.users,
        front.lna_gain_db,
        front.lna_noise_figure_db,
        front.backend_noise_figure_db,
        front.p1db_dbm("lna"),
        front.p1db_dbm("backend"),
        settings.jammer_dbm,
    )


def simulated_chain(chain: RfFrontEnd | None, snr_db: Sequence[float]) -> RfFrontEnd | None:
    """Return the chain, or None where the SNR says all, as in the paper's receiver."""
    if chain is None or chain.jammer_dbm is None:
        return chain if chain and chain.compresses else None
    user_dbm = chain.user_dbm(min(snr_db))
    if chain.jammer_dbm - user_dbm > MAX_JAMMER_DB:
        raise InputError(
            f"link.jammer_dbm is {chain.jammer_dbm:g}, which is more than {MAX_JAMMER_DB} dB "
            f"above users of {user_dbm:.1f} dBm. Lower it, or raise the users' power."
        )
    return chain


def power_w(design: Design, notes: Notes) -> float | None:
    """Return what all antennas' chains consume, if the design has a [power]."""
    power, settings = design.power, design.link
    if power is None:
        return None
    notes.read("power")
    converts = power.adc_fj_per_step or power.data_pj_per_bit
    bandwidth_hz = needed_chain(design, "[power]").bandwidth_hz if converts else 0.0
    if power.lna_mw and not design.front_end.has_lna:
        notes.warn("power.lna_mw is counted, though [front_end] has no LNA.")
    watts = settings.antennas * power.chain_w(bandwidth_hz, settings.adc_bits)
    if math.isinf(watts):
        notes.warn(
            "ADCs of infinitely many bits take infinite power, so the front leaves them out."
        )
    return watts


def receiver_assumptions(design: Design, chain: RfFrontEnd | None) -> Iterator[str]:
    settings = design.link
    if settings.subcarriers == 1:
        yield "The channel is flat in frequency."
    else:
        yield (
            f"The link is OFDM, with {settings.subcarriers} subcarriers that sample "
            f"{settings.bandwidth_mhz:g} MHz. The cyclic prefix covers every delay, the jammer's "
            "too. A jammer without one has a higher rank, which is not modelled."
        )
    if chain and chain.compresses:
        yield (
            "Amplifiers compress along Rapp's curve with p = 1, with no change of phase, and all "
            "of their distortion falls in the band. The ideal rows compress too, and since a "
            "matrix's loss shields the back end, the design may beat them."
        )
    else:
        yield "The LNAs and mixers do not compress."
    if design.front_end.pad_db:
        yield "The pad is in the ideal rows too. The SNR leaves it out, so it costs sensitivity."
    if design.front_end.phase_noise_deg:
        yield (
            "Phase noise is independent from chain to chain and from sample to sample. What all "
            "chains share is left out."
        )
    if settings.jammers > 1:
        yield f"Each of the {settings.jammers} jammers is independent, and has the full power."


_FEW_USERS = 8


class Station:
    """A design's base station. Making one loads and checks every file."""

    def __init__(
        self,
        design: Design,
        loader: Loader,
        site: "Station | None" = None,
        drops: FileDrops | None = None,
    ) -> None:
        """Take the channels of `site`, or else these `drops`, or else the design's own."""
        self.design, self.loader, self.notes, settings = design, loader, loader.notes, design.link
        self.frequency_hz = carrier_hz(design) + offsets_hz(design)  # of the subcarriers
        self.hardware = self.hardware_of(design)
        self.scenario = Scenario(**{key: getattr(settings, key) for key in vars(Scenario())})
        if settings.jammer_dbm is not None:
            self.scenario = replace(self.scenario, jammer_db=0.0)
        self.chain = chain_of(design)
        self.panel, front = panel_of(design), design.front_end
        self.receiver = Receiver(
            settings.detector,
            settings.adc_bits,
            settings.jammers,
            front.phase_noise_deg,
            front.agc_range_db,
        )
        self.channels: Channels
        self.training: Channels
        self.channels, self.training = (
            (site.channels, site.training) if site else self._load_channels(drops)
        )
        elements = self.hardware.antennas
        self.elements = None if elements is None else int(elements.shape[-1])
        if self.elements and settings.antennas % self.elements:
            raise InputError(
                f"antennas.file has {self.elements} elements, which do not divide link.antennas = "
                f"{settings.antennas}. {_nearest_arrays(settings.antennas, self.elements)}"
            )
        if self.elements and self.panel.columns % self.elements:
            raise InputError(
                f"antennas.file has {self.elements} elements, which the link takes as neighbours "
                f"in a row, but the panel's rows have {self.panel.columns}. Change antennas.rows."
            )
        if self.elements and self.panel.rows > 1:
            self.notes.assume("The elements of antennas.file lie in a row. Rows are not coupled.")
        if settings.jammer_slots < settings.jammers and self.receiver.method.jammers == "estimated":
            self.notes.warn(
                f"{settings.jammer_slots} silent slots cannot show {settings.jammers} jammers, so "
                "some stay unsuppressed. Raise link.jammer_slots."
            )
        if settings.users < _FEW_USERS and math.isfinite(settings.adc_bits):
            self.notes.warn(
                f"With fewer than {_FEW_USERS} users, gain control has few pilot slots and the "
                "ADCs clip. That lowers the ideal rows too, and can hide what the hardware does. "
                f"There is one slot for each user, so check the verdict with {_FEW_USERS} too."
            )
        is_los = isinstance(self.channels, ClusterModel) and self.channels.kind == "los"
        self.notes.warn(*coarse_sampling(design, front.compresses, is_los))
        self.notes.assume(*receiver_assumptions(design, self.chain))

    @property
    def band_key(self) -> str:
        """What sets the frequencies that files must cover."""
        return (
            "link.frequency_ghz"
            if len(self.frequency_hz) == 1
            else "the band of link.bandwidth_mhz"
        )

    def hardware_of(self, design: Design) -> Hardware:
        """Return any design's hardware on this station's subcarriers."""
        edges_hz = band_edges_hz(self.design)
        return self.loader.hardware(design, self.frequency_hz, self.band_key, edges_hz)

    def sizes(self, asked: Sequence[Shape] | None) -> list[Shape]:
        """Return the sizes asked for, checked.

        By default, 1 and all that can be built and that fit.
        """
        antennas, shapes = self.panel.antennas, sorted(set(asked or self._usual_sizes()))
        for shape in shapes:
            size = shape.size
            if self.panel.rows == shape.tall == 1 and antennas % size:
                fitting = ", ".join(map(str, self.panel.shapes(USUAL_LARGEST)))
                raise InputError(
                    f"Size {size} does not divide link.antennas = {antennas}. "
                    f"{_nearest_arrays(antennas, size)} Or choose from sizes {fitting}."
                )
            self.panel.check(shape)
            if shape.tall > 1 and (reason := self._needs_rows):
                raise InputError(
                    f"Size {shape} is {shape.tall} rows tall, but {reason}. Leave that out, or "
                    "choose sizes that are one row."
                )
            if self.elements and self.elements % size and self.builds(shape):
                raise InputError(
                    f"antennas.file has {self.elements} elements, so it says nothing of a cluster "
                    f"of {size}. Choose sizes that divide {self.elements}, or give a larger file."
                )
        return shapes

    def _usual_sizes(self) -> list[Shape]:
        settings, hardware = self.design.link, self.hardware
        if isinstance(settings.rotations, tuple):
            return [Shape(1), Shape(max(settings.antennas // len(settings.rotations), 1))]
        if isinstance(settings.transform, Path):
            center_hz = self.design.center_ghz * 1e9
            return [Shape(1), Shape(len(self.loader.transform(settings.transform, center_hz)))]
        row = self.elements or self.panel.columns
        shapes = [Shape(n) for n in (1, *hardware.sizes) if hardware.has_own_sizes or row % n == 0]
        taller = () if self._needs_rows else self.panel.shapes(USUAL_LARGEST)
        return shapes + [shape for shape in taller if shape.tall > 1 and self.builds(shape)]

    @property
    def _needs_rows(self) -> str:
        """Say what keeps the clusters to one row, if anything does."""
        if self.design.link.rotations not in ("uniform", "none"):
            return "learned or listed link.rotations turn a cluster only sideways"
        return "the link takes the elements of antennas.file as one row" if self.elements else ""

    def builds(self, shape: Shape) -> bool:
        return all(size in self.hardware.sizes for size in shape.board_sizes)

    def trials(self, asked: int | None, default: int) -> int:
        """Return the number of trials.

        A channel file caps the default, and refuses more than it has drops.
        """
        if not isinstance(self.channels, FileDrops):
            return default if asked is None else asked
        available = len(self.channels)
        trials = min(default, available) if asked is None else asked
        if trials > available:
            kept = f" beside those that {self._trained}" if self._trained else ""
            raise InputError(
                f"{Path(self.channels.name).name} has {available} drops{kept}, but trials is "
                f"{trials}. A drop used twice would narrow the intervals falsely: ask for at most "
                f"{available} trials."
            )
        return trials

    @property
    def learns(self) -> bool:
        return self.design.link.rotations == "learned"

    @property
    def _trained(self) -> str:
        """Say what the drops that are kept out of the result are for, if any are."""
        if self.learns:
            return "train the rotations"
        return "choose the pads" if self.design.front_end.chooses_pad else ""

    def ideal_clusters(self, size: Shape | int) -> FixedClusters:
        shape = Shape.of(size)
        self.notes.judge(link_verdicts(self.design, shape.size, is_ideal=True))
        source = self.design.link.transform if shape.size > 1 else "dft"
        rotations, tiling = self.rotations_rad(shape), self._tiling(shape)
        if isinstance(source, str):
            check_transform(source, shape.size)
            return FixedClusters(source, shape.size, rotations, tiling=tiling)
        matrix = self.loader.transform(source, self.design.center_ghz * 1e9)
        if len(matrix) != shape.size:
            raise InputError(
                f"link.transform has size {len(matrix)}, not {shape.size}. Ask for that size."
            )
        return FixedClusters(str(source), shape.size, rotations, matrix, tiling=tiling)

    def built_clusters(self, size: Shape | int) -> Clusters:
        """Return the design's hardware, before any learning."""
        shape = Shape.of(size)
        self.notes.judge(link_verdicts(self.design, shape.size, is_ideal=False))
        if shape.size == 1 and self.elements is None:
            return self.ideal_clusters(shape)
        front, beamformer = self.design.front_end, None
        rotations, tiling = self.rotations_rad(shape), self._tiling(shape)
        if shape.size > 1:
            is_rotated = any(rotations) or bool(tiling and any(tiling.upward_rad))
            beamformer = self.hardware.cluster(shape, with_rotation=is_rotated)
            self.notes.assume(
                "The SNR is that of the same receiver with a lossless slicer.",
                "Every cluster is its own manufactured unit, with phase shifters for its rotation.",
            )
            self.loader.describe(self.hardware, beamformer)
            if (temperatures_c := beamformer.temperatures_c)[1:]:
                self.notes.warn(
                    f"The link runs at {temperatures_c[0]:g} °C. For the ends of temperature_c, "
                    "sweep that key."
                )
            for key, names in beamformer.lots.items():
                self.notes.warn(
                    f"The link draws from only the {len(names)} units of {key}. Means over "
                    "drops, and their intervals, take them to be all of production."
                )
        elements = self.hardware.antennas
        return BuiltClusters(
            beamformer, rotations, front.alpha, elements, front.has_lna, tiling=tiling
        )

    def _tiling(self, shape: Shape) -> Tiling | None:
        if shape.tall == 1:
            return None
        return Tiling(self.panel, shape, tuple(self._even_rotations_rad(shape)[0].tolist()))

    def _even_rotations_rad(self, shape: Shape) -> tuple[Real, Real]:
        """Return the upward and sideways steps, which are also where learning starts."""
        settings = self.design.link
        variants = {"none": 1, "uniform": settings.board_variants}.get(str(settings.rotations))
        return self.panel.rotations_rad(shape, variants)

    def rotations_rad(self, shape: Shape) -> tuple[float, ...]:
        """Return each cluster's phase step along a row."""
        settings, size = self.design.link, shape.size
        clusters = settings.antennas // size
        if size == 1 or isinstance(settings.rotations, str):
            return tuple(self._even_rotations_rad(shape)[1].tolist())
        if len(settings.rotations) != clusters:
            raise InputError(
                f"link.rotations lists {len(settings.rotations)} angles, but size {size} makes "
                f"{clusters} clusters. Give one angle in degrees for each cluster."
            )
        return tuple(np.radians(settings.rotations).tolist())

    def _load_channels(self, drops: FileDrops | None) -> tuple[Channels, Channels]:
        """Return the drops to test on, and those to learn from."""
        settings, center_hz = self.design.link, self.design.center_ghz * 1e9
        array = self.hardware.array
        if drops is None and isinstance(settings.channel, str):
            model = ClusterModel(
                "los" if settings.channel == "los" else "nlos",
                settings.antennas,
                settings.users,
                center_hz,
                carrier_hz(self.design),
                settings.sector_deg,
                settings.min_separation_deg,
                settings.distance_m,
                array,
                tuple(offsets_hz(self.design).tolist()),
                settings.jammers,
                self.panel.rows,
            )
            self.notes.warn(*model.notes)
            return model, model
        if drops is None:
            drops = self.loader.channels(Path(settings.channel), settings.antennas, settings.users)
        name = Path(drops.name).name
        self._check_jammers(drops, name)
        places = places_in_file(self.design, name, drops.frequency_hz, self.notes)
        drops = replace(drops, places=places, jammers_used=settings.jammers)
        if array != Array():
            self.notes.warn(
                "A channel file already holds its elements, so antennas.spacing_mm and "
                "antennas.pattern have no effect on the link."
            )
        tested = len(drops) - (self.design.learning.drops if self._trained else 0)
        if tested < 1:
            raise InputError(
                f"{name} has {len(drops)} drops, so learning.drops = "
                f"{self.design.learning.drops} leaves none to test on. Lower learning.drops."
            )
        training = replace(
            drops.only(range(tested, len(drops))), name=f"{drops.name} (training)", first=0
        )
        return drops.only(range(tested)), training

    def _check_jammers(self, drops: FileDrops, name: str) -> None:
        settings = self.design.link
        key = "jammer_db" if settings.jammer_dbm is None else "jammer_dbm"
        if drops.jammers is None:
            if getattr(settings, key) > -math.inf:
                raise InputError(
                    f"{name} has no array named J, but link.{key} asks for a jammer. Save the "
                    "jammer's channels as J, or set link.jammer_db = -inf, with no link.jammer_dbm."
                )
        elif (held := drops.jammers.shape[-1]) < settings.jammers:
            raise InputError(
                f"link.jammers is {settings.jammers}, but J in {name} holds {held}. Lower "
                "link.jammers, or give J a last axis with a channel for each jammer."
            )
        elif held > settings.jammers:
            self.notes.assume(f"Of the {held} jammers in {name}, link.jammers takes the first.")


def _nearest_arrays(antennas: int, size: int) -> str:
    below = antennas // size * size
    nearest = " or ".join(str(count) for count in (below, below + size) if count)
    return f"The nearest arrays that it divides have {nearest} antennas."
