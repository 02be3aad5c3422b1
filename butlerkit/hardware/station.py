"""From a design to a base station: its channels, its receiver and its clusters."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from butlerkit._errors import InputError, Notes
from butlerkit.antennas.elements import Array
from butlerkit.design.schema import Design
from butlerkit.hardware.clusters import BuiltClusters, Clusters, FixedClusters
from butlerkit.hardware.effects import link_verdicts
from butlerkit.hardware.loader import Loader
from butlerkit.hardware.matrices import Hardware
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
from butlerkit.link.slicer import check_transform, uniform_rotations


def chain_of(design: Design) -> RfFrontEnd | None:
    """None for a design that gives no bandwidth, and nothing that needs one."""
    levels = {f"front_end.{key}": value for key, value in design.front_end if key.endswith("_dbm")}
    levels["link.jammer_dbm"] = design.link.jammer_dbm
    given = [key for key, value in levels.items() if value not in (None, math.inf)]
    if design.link.bandwidth_mhz is None and not given:
        return None
    return needed_chain(design, ", ".join(given[:1]))


def needed_chain(design: Design, what: str) -> RfFrontEnd:
    """The receiver in absolute power, without which `what` has no meaning."""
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
    """None where the SNR says all, as in the paper's receiver."""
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
    """What all antennas' chains consume, if the design has a [power]."""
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


_FEW_USERS = 8


class Station:
    """A design's base station. Making one loads and checks every file."""

    def __init__(self, design: Design, loader: Loader, site: "Station | None" = None) -> None:
        """With `site`, it has that station's channels instead of its own."""
        self.design, self.loader, self.notes, settings = design, loader, loader.notes, design.link
        self.frequency_hz = carrier_hz(design) + offsets_hz(design)  # of the subcarriers
        self.hardware = self.hardware_of(design)
        self.scenario = Scenario(**{key: getattr(settings, key) for key in vars(Scenario())})
        if settings.jammer_dbm is not None:
            self.scenario = replace(self.scenario, jammer_db=0.0)
        self.chain = chain_of(design)
        self.receiver = Receiver(settings.detector, settings.adc_bits)
        self.channels: Channels
        self.training: Channels
        self.channels, self.training = (
            (site.channels, site.training) if site else self._load_channels()
        )
        key = "jammer_db" if settings.jammer_dbm is None else "jammer_dbm"
        lacks_jammer = isinstance(self.channels, FileDrops) and self.channels.jammers is None
        if lacks_jammer and getattr(settings, key) > -math.inf:
            raise InputError(
                f"The channel file has no array named J, but link.{key} asks for a jammer. Save "
                "the jammer's channels as J, or set link.jammer_db = -inf, with no link.jammer_dbm."
            )
        elements = self.hardware.antennas
        self.elements = None if elements is None else int(elements.shape[-1])
        if self.elements and settings.antennas % self.elements:
            raise InputError(
                f"antennas.file has {self.elements} elements, which do not divide link.antennas = "
                f"{settings.antennas}. {_nearest_arrays(settings.antennas, self.elements)}"
            )
        if settings.users < _FEW_USERS and math.isfinite(settings.adc_bits):
            self.notes.warn(
                f"With fewer than {_FEW_USERS} users, gain control has few pilot slots and the "
                "ADCs clip. That lowers the ideal rows too, and can hide what the hardware does."
            )
        self.notes.warn(*coarse_sampling(design, bool(self.chain and self.chain.compresses)))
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
        """Any design's, on this station's subcarriers."""
        edges_hz = band_edges_hz(self.design)
        return self.loader.hardware(design, self.frequency_hz, self.band_key, edges_hz)

    def sizes(self, asked: list[int] | None) -> list[int]:
        """The sizes asked for, checked. By default, 1 and all that can be built and that fit."""
        antennas, settings = self.design.link.antennas, self.design.link
        if asked is None and isinstance(settings.rotations, tuple):
            asked = [1, max(antennas // len(settings.rotations), 1)]
        elif asked is None and isinstance(settings.transform, Path):
            center_hz = self.design.center_ghz * 1e9
            asked = [1, len(self.loader.transform(settings.transform, center_hz))]
        elif asked is None and self.hardware.has_own_sizes:
            asked = [1, *self.hardware.sizes]
        elif asked is None:
            asked = [s for s in (1, *self.hardware.sizes) if (self.elements or antennas) % s == 0]
        sizes = sorted(set(asked))
        for size in sizes:
            if antennas % size:
                fitting = [str(s) for s in range(1, 17) if antennas % s == 0]
                raise InputError(
                    f"Size {size} does not divide link.antennas = {antennas}. "
                    f"{_nearest_arrays(antennas, size)} Or choose from sizes {', '.join(fitting)}."
                )
            if self.elements and self.elements % size and self.builds(size):
                raise InputError(
                    f"antennas.file has {self.elements} elements, so it says nothing of a cluster "
                    f"of {size}. Choose sizes that divide {self.elements}, or give a larger file."
                )
        return sizes

    def builds(self, size: int) -> bool:
        return size == 1 or size in self.hardware.sizes

    def trials(self, asked: int | None, default: int) -> int:
        """A channel file caps the default, and refuses more trials than it has drops."""
        if not isinstance(self.channels, FileDrops):
            return default if asked is None else asked
        available = len(self.channels)
        trials = min(default, available) if asked is None else asked
        if trials > available:
            kept = " beside those that train the rotations" if self.learns else ""
            raise InputError(
                f"{Path(self.channels.name).name} has {available} drops{kept}, but trials is "
                f"{trials}. A drop used twice would narrow the intervals falsely: ask for at most "
                f"{available} trials."
            )
        return trials

    @property
    def learns(self) -> bool:
        return self.design.link.rotations == "learned"

    def ideal_clusters(self, size: int) -> FixedClusters:
        self.notes.judge(link_verdicts(self.design, size, is_ideal=True))
        source = self.design.link.transform if size > 1 else "dft"
        if isinstance(source, str):
            check_transform(source, size)
            return FixedClusters(source, size, self.rotations_rad(size))
        matrix = self.loader.transform(source, self.design.center_ghz * 1e9)
        if len(matrix) != size:
            raise InputError(
                f"link.transform has size {len(matrix)}, not {size}. Ask for that size."
            )
        return FixedClusters(str(source), size, self.rotations_rad(size), matrix)

    def built_clusters(self, size: int) -> Clusters:
        """The design's hardware, before any learning."""
        self.notes.judge(link_verdicts(self.design, size, is_ideal=False))
        if size == 1 and self.elements is None:
            return self.ideal_clusters(size)
        front, rotations, beamformer = self.design.front_end, self.rotations_rad(size), None
        if size > 1:
            beamformer = self.hardware.cluster(size, with_rotation=any(rotations))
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
        return BuiltClusters(beamformer, rotations, front.alpha, elements, front.has_lna)

    def rotations_rad(self, size: int) -> tuple[float, ...]:
        settings = self.design.link
        clusters = settings.antennas // size
        if size == 1 or settings.rotations == "none":
            return (0.0,) * clusters
        if isinstance(settings.rotations, str):
            return tuple(uniform_rotations(settings.antennas, size).tolist())
        if len(settings.rotations) != clusters:
            raise InputError(
                f"link.rotations lists {len(settings.rotations)} angles, but size {size} makes "
                f"{clusters} clusters. Give one angle in degrees for each cluster."
            )
        return tuple(np.radians(settings.rotations).tolist())

    def _load_channels(self) -> tuple[Channels, Channels]:
        """The drops to test on, and those to learn from."""
        settings, center_hz = self.design.link, self.design.center_ghz * 1e9
        array = self.hardware.array
        if isinstance(settings.channel, str):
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
            )
            self.notes.warn(*model.notes)
            return model, model
        drops = self.loader.channels(settings.channel, settings.antennas, settings.users)
        places = places_in_file(self.design, settings.channel, drops.frequency_hz, self.notes)
        drops = replace(drops, places=places)
        if array != Array():
            self.notes.warn(
                "A channel file already holds its elements, so antennas.spacing_mm and "
                "antennas.pattern have no effect on the link."
            )
        tested = len(drops) - (self.design.learning.drops if self.learns else 0)
        if tested < 1:
            raise InputError(
                f"{settings.channel.name} has {len(drops)} drops, so learning.drops = "
                f"{self.design.learning.drops} leaves none to test on. Lower learning.drops."
            )
        training = replace(
            drops.only(range(tested, len(drops))), name=f"{drops.name} (training)", first=0
        )
        return drops.only(range(tested)), training


def _nearest_arrays(antennas: int, size: int) -> str:
    below = antennas // size * size
    nearest = " or ".join(str(count) for count in (below, below + size) if count)
    return f"The nearest arrays that it divides have {nearest} antennas."
