"""Read each of a study's files once, and make hardware from them."""

from pathlib import Path

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError, Notes
from butlerkit.antennas.elements import Element
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.design.cautions import design_warnings, empty_design
from butlerkit.design.schema import Design, is_empty
from butlerkit.design.sections import FromFile
from butlerkit.hardware.assumptions import assumptions, warnings
from butlerkit.hardware.effects import hardware_verdicts
from butlerkit.hardware.matrices import Hardware
from butlerkit.hardware.measured_parts import MeasuredParts, load_measured_parts, reading
from butlerkit.io.channels import read_band
from butlerkit.io.networks.formats import holds_network
from butlerkit.io.patterns import Pattern, peak_doubts, read_pattern
from butlerkit.io.transforms import nearest_unitary, read_transform
from butlerkit.link.channels import FileDrops
from butlerkit.measured.assemble.load import InputFiles, cache_key
from butlerkit.measured.identify.parts import as_slicer
from butlerkit.metrics import transmission

_MAX_CHANNEL_BYTES = 1_700_000_000


class Loader:
    """What it has to say of the files goes to `notes`."""

    def __init__(self, notes: Notes, files: InputFiles | None = None) -> None:
        self.notes, self.files = notes, files or InputFiles()
        # What "native" means where the design names no file: a compared board's own reference.
        self.native_ohm: float | None = None
        self._parts: dict[str, MeasuredParts] = {}
        self._channels: dict[tuple[Path, int, int], FileDrops] = {}
        self._patterns: dict[tuple[Path, float, tuple[str, ...]], Pattern] = {}
        self._transforms: dict[tuple[Path, float], Complex] = {}

    def hardware(
        self, design: Design, frequency_hz: Real, what: str, edges_hz: Real | None = None
    ) -> Hardware:
        """Return the design's hardware at the frequencies that the design key `what` asks for.

        Its files must cover those, or the wider `edges_hz`.
        """
        covered_hz = frequency_hz if edges_hz is None else edges_hz
        needed_hz = {what: [float(covered_hz.min()), float(covered_hz.max())]}
        sections = [section for _, section in design if isinstance(section, FromFile)]
        entries = {n: reading(e) for n, e in (design.parts or {}).items() if e.sources}
        files = [*map(reading, sections), entries, design.netlist is None]
        key = cache_key(design.center_ghz, design.reference_ohm, needed_hz, files)
        if key not in self._parts:
            self._parts[key] = load_measured_parts(
                design, needed_hz, self.files.units, self.native_ohm
            )
        self.notes.warn(*self._parts[key].notes, *design_warnings(design))
        return Hardware(design, self._parts[key], frequency_hz, self._element(design))

    def warn_of(self, design: Design) -> None:
        self.notes.warn(*design_warnings(design))

    def describe(self, hardware: Hardware, beamformer: Beamformer) -> None:
        if beamformer.shape.tall > 1:
            self.notes.assume(
                "A cluster of several rows is a board behind each row, joined without loss or "
                "delay to a board across each column. Each board is its own manufactured unit."
            )
            for size in beamformer.shape.board_sizes:
                self.describe(hardware, hardware.beamformer(size))
            return
        if is_empty(hardware.design) and not hardware.design._origin.empty_file:
            self.notes.warn(empty_design())
        self.notes.warn(*warnings(hardware, beamformer))
        self.notes.judge(hardware_verdicts(hardware, beamformer))
        if self.native_ohm:
            self.notes.read("reference_ohm")
        self.notes.assume(*assumptions(hardware, beamformer))

    def channels(self, path: Path, antennas: int, users: int) -> FileDrops:
        key = (path, antennas, users)
        if key not in self._channels:
            channels, jammers, frequency_hz, notes = read_band(path, antennas=antennas, users=users)
            self._channels[key] = FileDrops(str(path), channels, jammers, frequency_hz)
            self.notes.warn(*notes)
            self.files.hash(path)
        if sum(drops.users.nbytes for drops in self._channels.values()) > _MAX_CHANNEL_BYTES:
            raise InputError(
                f"With {path.name}, the study's channel files pass the limit of "
                f"{_MAX_CHANNEL_BYTES // 10**6:,} MB in all. Run them in several studies."
            )
        return self._channels[key]

    def transform(self, path: Path, center_hz: float) -> Complex:
        """Return a matrix from a file of numbers, or a network's paths at the design's centre."""
        if (path, center_hz) not in self._transforms:
            if path.is_dir() or path.suffix.lower() == ".zip" or holds_network(path):
                try:
                    part = as_slicer(
                        self.files.measurement(path, reference_ohm="native"), center_hz
                    )
                except InputError as error:
                    raise InputError(f"link.transform: {error}") from None
                self.notes.warn(*part.data.warnings)
                matrix, notes = nearest_unitary(transmission(part.data.at(center_hz)[0]), path)
            else:
                matrix, notes = read_transform(path)
                self.files.hash(path)
            self._transforms[path, center_hz] = matrix
            self.notes.warn(*notes)
        return self._transforms[path, center_hz]

    def _element(self, design: Design) -> Element:
        pattern = design.antennas.pattern if design.antennas else "isotropic"
        if isinstance(pattern, Path):
            columns = design.antennas.pattern_columns if design.antennas else ()
            key = (pattern, design.center_ghz * 1e9, columns)
            if key not in self._patterns:
                self._patterns[key], notes = read_pattern(*key)
                self.notes.warn(*notes)
                self.files.hash(pattern)
            pattern = self._patterns[key]
        if isinstance(pattern, str):
            return Element(pattern)
        self.notes.warn(*peak_doubts(pattern))
        return Element("table", pattern)
