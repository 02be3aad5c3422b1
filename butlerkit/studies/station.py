"""From a design to link cases: its channels, its receiver, and a bank of matrices for each size."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from butlerkit import link
from butlerkit._errors import InputError
from butlerkit.design import Design
from butlerkit.design.fields import changed_keys
from butlerkit.studies import options
from butlerkit.studies.drops import Case, Channels, FileDrops
from butlerkit.studies.inputs import Inputs
from butlerkit.studies.rotations import learn
from butlerkit.studies.runner import Runner
from butlerkit.studies.slicers import Bank, IdealBank, RealBank

_FEW_USERS = 8


class Station:
    """A design's base station. Making one loads and checks every file."""

    def __init__(self, design: Design, inputs: Inputs, site: "Station | None" = None) -> None:
        """With `site`, it has that station's channels instead of its own."""
        self.design, self.inputs, settings = design, inputs, design.link
        frequency_hz = np.array([(settings.frequency_ghz or design.center_ghz) * 1e9])
        self.hardware = inputs.hardware(design, frequency_hz, "link.frequency_ghz")
        self.scenario = link.Scenario(
            modulation=settings.modulation,
            jammer_db=settings.jammer_db,
            jammer_slots=settings.jammer_slots,
            data_symbols=settings.data_symbols,
            power_control_db=settings.power_control_db,
            evm_limit_percent=settings.evm_limit_percent,
        )
        self.receiver = link.Receiver(settings.detector, settings.adc_bits)
        self.channels: Channels
        self.training: Channels
        self.channels, self.training = (
            (site.channels, site.training) if site else self._load_channels(float(frequency_hz[0]))
        )
        elements = self.hardware.antennas
        self.elements = None if elements is None else int(elements.shape[-1])
        if self.elements and settings.antennas % self.elements:
            raise InputError(
                f"antennas.file has {self.elements} elements, which do not divide link.antennas = "
                f"{settings.antennas}. {_nearest_arrays(settings.antennas, self.elements)}"
            )
        if settings.users < _FEW_USERS and math.isfinite(settings.adc_bits):
            inputs.warn(
                f"With fewer than {_FEW_USERS} users, gain control has few pilot slots and the "
                "ADCs clip. That lowers the ideal rows too, and can hide what the hardware does."
            )
        inputs.assume("The channel is flat in frequency, and the LNAs and mixers do not compress.")

    def sizes(self, asked: Sequence[int] | int | None) -> list[int]:
        """The sizes asked for, checked. By default, 1 and all that can be built and that fit."""
        antennas, settings = self.design.link.antennas, self.design.link
        if asked is None and isinstance(settings.rotations, tuple):
            asked = [1, max(antennas // len(settings.rotations), 1)]
        elif asked is None and isinstance(settings.transform, Path):
            asked = [1, len(self.inputs.transform(settings.transform))]
        elif asked is None and self.hardware.measured:
            asked = [1, *self.hardware.sizes]
        elif asked is None:
            asked = [s for s in (1, *self.hardware.sizes) if (self.elements or antennas) % s == 0]
        sizes = options.sizes(asked)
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
            return options.trials(default if asked is None else asked)
        available = len(self.channels.drops)
        trials = options.trials(min(default, available) if asked is None else asked)
        if trials > available:
            kept = " beside those that train the rotations" if self._learns else ""
            raise InputError(
                f"{Path(self.channels.name).name} has {available} drops{kept}, but trials is "
                f"{trials}. A drop used twice would narrow the intervals falsely: ask for at most "
                f"{available} trials."
            )
        return trials

    def case(self, size: int, snr_db: tuple[float, ...], *, real: bool) -> Case:
        """The design's hardware or the ideal slicer, before any learning."""
        bank = self._real_bank(size) if real else self._ideal_bank(size)
        return Case(self.channels, self.scenario, bank, snr_db, (self.receiver,))

    def trained(self, case: Case, runner: Runner) -> Case:
        """The case with learned rotations, if the design asks for them."""
        if not self._learns or case.bank.size in (1, self.design.link.antennas):
            return case
        training = replace(case, channels=self.training, training=True)
        return replace(case, bank=learn(training, self.design.learning, runner, self.inputs))

    @property
    def _learns(self) -> bool:
        return self.design.link.rotations == "learned"

    def _ideal_bank(self, size: int) -> IdealBank:
        source = self.design.link.transform if size > 1 else "dft"
        if isinstance(source, str):
            link.check_transform(source, size)
            return IdealBank(source, size, self._rotations_rad(size))
        matrix = self.inputs.transform(source)
        if len(matrix) != size:
            raise InputError(
                f"link.transform has size {len(matrix)}, not {size}. Ask for that size."
            )
        return IdealBank(str(source), size, self._rotations_rad(size), matrix)

    def _real_bank(self, size: int) -> Bank:
        if size == 1 and self.elements is None:
            return self._ideal_bank(size)
        front, settings = self.design.front_end, self.design.link
        alpha = link.lna_noise_share(
            front.lna_gain_db, front.lna_noise_figure_db, front.backend_noise_figure_db
        )
        rotations = self._rotations_rad(size)
        needs_parts = settings.rotations != "none" and any(rotations)
        bank = RealBank(self.hardware, size, rotations, needs_parts, alpha)
        if size > 1:
            self.inputs.assume(
                "The SNR is that of the same receiver with a lossless slicer.",
                "Every cluster is its own manufactured unit, with phase shifters for its rotation.",
            )
            self.inputs.describe(self.hardware, [bank.netlist])
            for item in self.hardware.varied(bank.netlist):
                if item.name == "file":
                    self.inputs.warn(
                        f"The link draws from only the {item.law} units of {item.key}. Means "
                        "over drops, and their intervals, take them to be all of production."
                    )
        return bank

    def _rotations_rad(self, size: int) -> tuple[float, ...]:
        settings = self.design.link
        clusters = settings.antennas // size
        if size == 1 or settings.rotations == "none":
            return (0.0,) * clusters
        if isinstance(settings.rotations, str):
            return tuple(link.uniform_rotations(settings.antennas, size).tolist())
        if len(settings.rotations) != clusters:
            raise InputError(
                f"link.rotations lists {len(settings.rotations)} angles, but size {size} makes "
                f"{clusters} clusters. Give one angle in degrees for each cluster."
            )
        return tuple(np.radians(settings.rotations).tolist())

    def _load_channels(self, frequency_hz: float) -> tuple[Channels, Channels]:
        """The drops to test on, and those to learn from."""
        settings, center_hz = self.design.link, self.design.center_ghz * 1e9
        if isinstance(settings.channel, str):
            model = link.ClusterModel(
                "los" if settings.channel == "los" else "nlos",
                settings.antennas,
                settings.users,
                center_hz,
                frequency_hz,
                settings.sector_deg,
                settings.min_separation_deg,
                settings.distance_m,
            )
            self.inputs.warn(*model.notes)
            return model, model
        drops = self.inputs.channels(settings.channel, settings.antennas, settings.users)
        if frequency_hz != center_hz:
            self.inputs.warn(
                "A channel file holds one frequency, so link.frequency_ghz moves only the hardware."
            )
        if set(changed_keys(settings)) & {"sector_deg", "min_separation_deg", "distance_m"}:
            self.inputs.warn("A channel file fixes the placement, so the keys for it are unused.")
        tested = len(drops) - (self.design.learning.drops if self._learns else 0)
        if tested < 1:
            raise InputError(
                f"{settings.channel.name} has {len(drops)} drops, so learning.drops = "
                f"{self.design.learning.drops} leaves none to test on. Lower learning.drops."
            )
        name = str(settings.channel)
        return FileDrops(name, drops[:tested]), FileDrops(f"{name} (training)", drops[tested:])


def _nearest_arrays(antennas: int, size: int) -> str:
    below = antennas // size * size
    nearest = " or ".join(str(count) for count in (below, below + size) if count)
    return f"The nearest arrays that it divides have {nearest} antennas."
