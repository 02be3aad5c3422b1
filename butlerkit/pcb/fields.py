"""The S-parameters of any artwork, from a field solver's runs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from shapely import affinity

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError, RunError
from butlerkit.media.stackup import THICKNESS_UM, Line, Stackup
from butlerkit.pcb import openems
from butlerkit.pcb.artwork import Artwork, Port
from butlerkit.pcb.mesh import Mesh, Resolution, mesh_over, metal_boxes
from butlerkit.pcb.openems import Box, Probe, Run

CELLS_PER_WIDTH = 6  # of a line with the ports' impedance
_CELLS_PER_WAVELENGTH = 40
_LEAST_CELLS = 1.5  # across the narrowest line. With fewer, the mesh can miss it
_MARGIN_HEIGHTS = 20  # a nearer wall absorbs some of the lines' own field
_UPDATES_PER_S = 1e8  # of one core, for the estimate of the cost
_CELLS_PER_THREAD = 50_000  # with fewer, threads mostly wait for each other
_MOST_CELLS = 50_000_000  # which take about 8 GB
_SOURCE_CLEARANCES = 4  # between probe and source. A nearer source radiates into the probe
_FADE = 0.25  # the share of a signal over which it is faded out
_SETTLED = 6e-3  # the most that the end of a run may add to a wave, relative to the largest
_CHECKED_WAVELENGTHS = 1.25  # an odd number of quarter waves tells the impedance best


class Sheet(NamedTuple):
    """What stands in for the design's metal, since the solver's is perfect and has no thickness.

    The lines are wider, and the substrate's permittivity and loss tangent differ, by as much as
    gives a line of the ports' impedance the closed form's impedance, speed and loss.
    """

    stackup: Stackup
    wider_mm: float

    @classmethod
    def like(cls, stackup: Stackup) -> "Sheet":
        from scipy.optimize import fsolve

        width_mm, center = stackup.size(stackup.reference_ohm)[0] * 1e3, np.array(stackup.center_hz)
        ohm, gamma = _line(stackup, width_mm, center)
        thin = replace(stackup, metal="perfect", thickness_um=THICKNESS_UM[0], etch_um=0.0)

        def misfit(guess: Real) -> list[Real]:
            made = _line(replace(thin, permittivity=guess[1]), width_mm * guess[0], center)
            return [made[0] / ohm - 1, made[1].imag / gamma.imag - 1]

        widened, permittivity = fsolve(misfit, [1.0, stackup.permittivity]).round(6).tolist()
        thin = replace(thin, permittivity=permittivity, loss_tangent=0.01)
        tangent = 0.01 * float(gamma.real / _line(thin, width_mm * widened, center)[1].real)
        return cls(replace(thin, loss_tangent=round(tangent, 7)), width_mm * (widened - 1))


class LineCheck(NamedTuple):
    """A plain line in the solver, beside its closed form, at the centre frequency."""

    solved_ohm: float
    closed_form_ohm: float
    solved_deg: float
    closed_form_deg: float


@dataclass(frozen=True)
class FieldSolver:
    stackup: Stackup
    kept: Path | None = None  # the folder of finished runs
    threads: int = 1
    progress: Callable[[str, int, int], None] | None = None
    cells_per_width: float = CELLS_PER_WIDTH

    def solve(
        self, artwork: Artwork, frequency_hz: Real, name: str, driven: Sequence[int] | None = None
    ) -> Complex:
        """Return s[frequency, out, in] at the ports' planes, for the stack-up's impedance.

        A path that neither starts nor ends at a driven port, or at its mirror image, is NaN.
        """
        if (finer := self.resolving(artwork)) is not self:
            return finer.solve(artwork, frequency_hz, name, driven)
        check = self.line_check
        ohm, gamma = _line(self.stackup, _widths(artwork)[:, None], frequency_hz)
        gamma = gamma.real + 1j * gamma.imag * check.solved_deg / check.closed_form_deg
        # The mesh's error in impedance is common to all lines, so it is taken out.
        scale = check.solved_ohm / check.closed_form_ohm
        setup, mirrors = _Setup(self, artwork), _mirrors(artwork)
        into, out_of = dict[int, Complex](), dict[int, Complex]()
        for port in _distinct(mirrors, driven):
            volts, amperes = setup.at_planes(port, frequency_hz, ohm * scale, gamma, name)
            drop = amperes * self.stackup.reference_ohm * scale
            into |= {image[port]: (volts + drop)[image] for image in mirrors}
            out_of |= {image[port]: (volts - drop)[image] for image in mirrors}
        return _scattering(into, out_of)

    def cost_s(self, artwork: Artwork, driven: Sequence[int] | None = None) -> float:
        """Estimate the time that solving takes on one core."""
        runs = len(_distinct(_mirrors(artwork), driven))
        return runs * _Setup(self.resolving(artwork), artwork).run(0).updates / _UPDATES_PER_S

    def resolving(self, artwork: Artwork) -> "FieldSolver":
        """Return this solver, or one whose cells are small enough for the narrowest line."""
        half = _LEAST_CELLS * self.resolution.edge_mm / 2
        copper = artwork.copper.buffer(self.sheet.wider_mm / 2, join_style="mitre")
        missed = copper - copper.buffer(-half, join_style="mitre").buffer(
            1.01 * half, join_style="mitre"
        )
        if np.all(shapely.length(shapely.get_parts(missed)) < 20 * half):
            return self
        return replace(self, cells_per_width=1.1 * self.cells_per_width).resolving(artwork)

    @cached_property
    def sheet(self) -> Sheet:
        return Sheet.like(self.stackup)

    @property
    def line_mm(self) -> tuple[float, float]:
        """Return the width and the wavelength of a line with the ports' impedance."""
        width_m, wavelength_m = self.stackup.size(self.stackup.reference_ohm)
        return width_m * 1e3, wavelength_m * 1e3

    @property
    def resolution(self) -> Resolution:
        (width, wavelength), height = self.line_mm, self.stackup.height_mm
        largest = wavelength / _CELLS_PER_WAVELENGTH
        edge = min(width, 3 * height, 3 * largest) / self.cells_per_width
        return Resolution(edge, largest, height, _MARGIN_HEIGHTS * height)

    @cached_property
    def line_check(self) -> LineCheck:
        width, wavelength = self.line_mm
        length, center = _CHECKED_WAVELENGTHS * wavelength, np.array([self.stackup.center_hz])
        ports = (Port(0.0, 0.0, width, -1), Port(length, 0.0, width, 1))
        setup = _Setup(self, Artwork(shapely.box(0, -width / 2, length, width / 2), ports))
        ohm, gamma = _line(self.stackup, _widths(setup.artwork)[:, None], center)
        (v1, v2), (i1, i2) = setup.at_planes(0, center, ohm, gamma, "a plain line")
        solved_ohm = np.sqrt((v1**2 - v2**2) / (i1**2 - i2**2))
        passed = (v2 - solved_ohm * i2) / (v1 + solved_ohm * i1)
        closed_form_deg = math.degrees(gamma[0, 0].imag * length)
        late_deg = -np.angle(passed * np.exp(gamma[0] * length), deg=True).item()
        return LineCheck(
            solved_ohm.real.item(), ohm[0, 0].item(), closed_form_deg + late_deg, closed_form_deg
        )


class _Setup:
    """A setup places artwork in the solver. Each port's line runs out past a probe and a source."""

    def __init__(self, solver: FieldSolver, artwork: Artwork) -> None:
        self.solver, self.artwork, height = solver, artwork, solver.stackup.height_mm
        # Fields other than the line's own die out within this. Any more lets the ports couple.
        self.clear_mm = max(_widths(artwork)) + 2 * height
        self.probe_mm = 0.0 if _ends_in_lines(artwork, self.clear_mm) else self.clear_mm
        left, _, right, _ = artwork.copper.bounds
        planes = [port.x_mm for port in artwork.ports]
        self.source_mm = self.probe_mm + _SOURCE_CLEARANCES * self.clear_mm
        reach = self.source_mm + 2 * solver.resolution.largest_mm
        left, right = min(left, min(planes) - reach), max(right, max(planes) + reach)
        far = right - left + solver.line_mm[1]
        feeds = [
            shapely.box(x, y - width / 2, x + side * far, y + width / 2)
            for x, y, width, side in artwork.ports
        ]
        # Growing each piece first closes any seam that rounding left between them.
        seam = 1e-3 * solver.resolution.edge_mm
        joined = shapely.union_all(
            shapely.buffer([artwork.copper, *feeds], seam, join_style="mitre")
        )
        self.copper = joined.buffer(solver.sheet.wider_mm / 2 - seam, join_style="mitre")
        self.copper = self.copper.simplify(seam)
        self.mesh: Mesh = mesh_over(self.copper, left, right, solver.resolution)
        if self.mesh.cells > _MOST_CELLS:
            raise InputError(
                f"This artwork needs {self.mesh.cells / 1e6:.0f} million cells in the solver, "
                f"and {_MOST_CELLS / 1e6:.0f} million are the most. Solve a smaller --size, which "
                "has the same parts."
            )

    def run(self, driven: int) -> Run:
        sheet, (x, _, z) = self.solver.sheet.stackup, self.mesh
        height, port = z[self.solver.resolution.layers], self.artwork.ports[driven]
        source_x = x[self._column(port, self.source_mm)]
        low, high = port.y_mm - port.width_mm / 2, port.y_mm + port.width_mm / 2
        wavelengths = self.artwork.copper.envelope.length / 2 / self.solver.line_mm[1]
        boxes = metal_boxes(self.copper, self.mesh)
        return Run(
            self.mesh, sheet.center_hz, height, sheet.permittivity, sheet.loss_tangent,
            metal=[(x0, y0, height, x1, y1, height) for x0, y0, x1, y1 in boxes],
            source=(source_x, low, 0, source_x, high, height),
            probes=[probe for each in self.artwork.ports for probe in self._probes(each)],
            periods=openems.PULSE_PERIODS + math.ceil(7 + 4 * wavelengths),
        )  # fmt: skip

    def at_planes(
        self, driven: int, frequency_hz: Real, ohm: Real, gamma: Complex, name: str
    ) -> tuple[Complex, Complex]:
        """Return the voltage and the inward current [port, frequency] at the ports' planes."""
        spectra = self._settled(driven, frequency_hz, name)
        x, ports = self.mesh.x, self.artwork.ports
        columns = np.array([[self._column(port, self.probe_mm)] for port in ports])
        planes, sides = np.array([[[port.x_mm], [port.side]] for port in ports]).swapaxes(0, 1)
        # The current is known half-way between two voltages.
        half_cell = (x[columns + 1] - x[columns]) / 2
        volts = (spectra[0::3] + spectra[1::3]) / (2 * np.cosh(gamma * half_cell))
        amperes = -sides * spectra[2::3]
        way = gamma * sides * (x[columns] + half_cell - planes)
        cosh, sinh = np.cosh(way), np.sinh(way)
        return volts * cosh - amperes * ohm * sinh, amperes * cosh - volts / ohm * sinh

    def _settled(self, driven: int, frequency_hz: Real, name: str) -> Complex:
        """Return [probe, frequency] from a run so long that a shorter one would give the same."""
        run = self.run(driven)
        for stretch in (1, 2, 4):
            found = self._signals(replace(run, periods=run.periods * stretch), driven, name)
            spectra, shorter = (_spectra(found, frequency_hz, share) for share in (1.0, 0.85))
            if np.all(abs(spectra - shorter)[0::3] < _SETTLED * abs(spectra[0::3]).max(axis=0)):
                return spectra
        raise RunError(
            f"The fields in {name} still ring after {run.periods * stretch:.0f} periods, so the "
            "solver's result cannot be trusted. Use a thinner substrate, which radiates less."
        )

    def _signals(self, run: Run, driven: int, name: str) -> Real:
        solver, label = self.solver, f"{name} from port {driven + 1}"

        def show(done: int) -> None:
            if solver.progress:
                solver.progress(label, done, run.steps)

        show(0)
        threads = min(solver.threads, max(run.mesh.cells // _CELLS_PER_THREAD, 1))
        return openems.signals(run, solver.kept, threads, show)

    def _column(self, port: Port, beyond_mm: float) -> int:
        """Return the cell along x that lies this far beyond a port's plane."""
        return int(np.searchsorted(self.mesh.x, port.x_mm + port.side * beyond_mm)) - 1

    def _probes(self, port: Port) -> list[Probe]:
        x, y, z = self.mesh
        column, layer = self._column(port, self.probe_mm), self.solver.resolution.layers
        middle, between = y[abs(y - port.y_mm).argmin()], x[column : column + 2].mean()
        half = (port.width_mm + self.solver.sheet.wider_mm) / 2
        low, high = np.searchsorted(y, [port.y_mm - half, port.y_mm + half])
        loop: Box = (
            between, y[low - 1 : low + 1].mean(), z[layer - 1 : layer + 1].mean(),
            between, y[high - 1 : high + 1].mean(), z[layer : layer + 2].mean(),
        )  # fmt: skip
        volts = [Probe(False, (at, middle, 0, at, middle, z[layer])) for at in x[column:][:2]]
        return [*volts, Probe(True, loop)]


def _line(stackup: Stackup, drawn_mm: Real | float, frequency_hz: Real) -> Line:
    """Return the closed form's impedance in ohm, and its propagation per millimetre."""
    width_m = np.asarray(drawn_mm * 1e-3 - stackup.etch_um * 1e-6)
    ohm, gamma = stackup.analyse(width_m, frequency_hz, {})
    return ohm, gamma * 1e-3


def _spectra(signals: Real, frequency_hz: Real, share: float) -> Complex:
    """Transform this share of each signal. A fade keeps out what rings at other frequencies."""
    times, values = signals.swapaxes(0, 1)
    fade = np.sin(np.pi / 2 * np.clip((1 - times / (share * times.max())) / _FADE, 0, 1)) ** 2
    turns = np.exp(-2j * np.pi * times[..., None] * frequency_hz)
    return np.asarray(np.einsum("pt,ptf->pf", values * fade, turns))


def _widths(artwork: Artwork) -> Real:
    return np.array([port.width_mm for port in artwork.ports])


def _ends_in_lines(artwork: Artwork, length_mm: float) -> bool:
    """Tell whether there is only plain line for this length behind every port's plane."""
    for x, y, width, side in artwork.ports:
        around = shapely.box(x, y - width, x - side * length_mm, y + width)
        if abs(artwork.copper.intersection(around).area / (width * length_mm) - 1) > 1e-3:
            return False
    return True


def _mirrors(artwork: Artwork) -> list[list[int]]:
    """Return the ports' images under each reflection that leaves the artwork as it is."""
    ports = np.array(artwork.ports)
    middle, near = (ports[:, :2].min(0) + ports[:, :2].max(0)) / 2, 1e-3 * ports[:, 2].min()
    found = []
    for x, y in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        images = ports * [x, y, 1, x] + [*(middle * [1 - x, 1 - y]), 0, 0]
        apart = abs(images[:, None] - ports).max(axis=2)
        copper = affinity.scale(artwork.copper, x, y, origin=tuple(middle))
        if apart.min(axis=1).max() < near and artwork.copper.buffer(near).covers(copper):
            found.append(apart.argmin(axis=1).tolist())
    return found


def _distinct(mirrors: list[list[int]], driven: Sequence[int] | None) -> list[int]:
    """Return the ports that need a run, since no other is their mirror image."""
    ports = mirrors[0] if driven is None else driven
    return sorted({min(image[port] for image in mirrors) for port in ports})


def _scattering(into: dict[int, Complex], out_of: dict[int, Complex]) -> Complex:
    """Return S from each driven port's waves [port, frequency].

    A little comes back from the ends of the other ports' lines. Reciprocity tells where it goes.
    """
    driven = sorted(into)
    a, b = (np.array([waves[port] for port in driven]).T for waves in (into, out_of))
    idle = [port for port in range(a.shape[1]) if port not in driven]
    inverse = np.linalg.inv(a[:, driven])
    columns = b @ inverse
    columns[:, driven] -= columns[:, idle].swapaxes(1, 2) @ a[:, idle] @ inverse
    s = np.full((len(a), a.shape[1], a.shape[1]), np.nan, complex)
    s[:, driven, :] = columns.swapaxes(1, 2)
    s[:, :, driven] = columns
    return s
