"""The program openEMS: its input file, one run of it, and the runs that are kept."""

import contextlib
import hashlib
import os
import re
import shutil
import subprocess
import tempfile
import zipfile
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError, RunError
from butlerkit.media.stackup import LIGHT_M_S
from butlerkit.pcb.mesh import ABSORBER_CELLS, Mesh

PROGRAM = "openEMS"
PULSE_PERIODS = 3.0
_VACUUM_F_M = 8.8541878128e-12
_HIGHEST = 3  # times the centre frequency: the pulse has nothing above it

Box = tuple[float, float, float, float, float, float]  # two corners' x, y and z, in millimetres


class Probe(NamedTuple):
    """It records a voltage up along z, or a current along x through its box."""

    is_current: bool
    box: Box


@dataclass(frozen=True)
class Run:
    """One pulse into metal on a grounded substrate, whose lines run out through both ends of x."""

    mesh: Mesh
    center_hz: float
    height_mm: float
    permittivity: float
    loss_tangent: float  # at the centre frequency
    metal: Sequence[Box]
    source: Box
    probes: Sequence[Probe]
    periods: float  # of the centre frequency

    @property
    def step_s(self) -> float:
        """Return a time step just within Courant's limit."""
        smallest_m = np.array([np.diff(lines).min() for lines in self.mesh]) * 1e-3
        return float(0.99 / (LIGHT_M_S * np.linalg.norm(1 / smallest_m)))

    @property
    def steps(self) -> int:
        return round(self.periods / (self.center_hz * self.step_s))

    @property
    def updates(self) -> int:
        return self.steps * self.mesh.cells

    def xml(self) -> bytes:
        root = ElementTree.Element("openEMS")
        # Its own end criterion is looked at by the clock, and would make a run unrepeatable.
        fdtd = _add(root, "FDTD", NumberOfTimesteps=self.steps, TimeStep=self.step_s)
        fdtd.attrib |= {"endCriteria": "1e-300", "f_max": _text(_HIGHEST * self.center_hz)}
        # An odd pulse leaves no charge behind.
        periods = f"(t*{_text(self.center_hz)}-{PULSE_PERIODS / 2})"
        pulse = f"sin({_text(2 * np.pi)}*{periods})*exp(-4*{periods}^2)"
        _add(fdtd, "Excitation", Type=10, f0=_HIGHEST * self.center_hz, Function=pulse)
        ends = dict.fromkeys(("xmin", "xmax"), f"PML_{ABSORBER_CELLS}")
        _add(fdtd, "BoundaryCond", **ends, ymin="MUR", ymax="MUR", zmin="PEC", zmax="MUR")

        structure = _add(root, "ContinuousStructure", CoordSystem=0)
        things = _add(structure, "Properties")
        x, y, _ = self.mesh
        substrate = _add(things, "Material", Name="substrate")
        siemens_m = 2 * np.pi * self.center_hz * _VACUUM_F_M * self.permittivity * self.loss_tangent
        _add(substrate, "Property", Epsilon=self.permittivity, Kappa=siemens_m)
        _fill(substrate, [(x[0], y[0], 0, x[-1], y[-1], self.height_mm)], 0)
        _fill(_add(things, "Metal", Name="copper"), self.metal, 2)
        _fill(_add(things, "Excitation", Name="source", Type=0, Excite="0,0,-1"), [self.source], 1)
        for index, (is_current, box) in enumerate(self.probes):
            kind = (
                {"Type": 1, "Weight": 1, "NormDir": 0} if is_current else {"Type": 0, "Weight": -1}
            )
            _fill(_add(things, "ProbeBox", Name=f"probe{index}", **kind), [box], 0)
        grid = _add(structure, "RectilinearGrid", DeltaUnit=1e-3, CoordSystem=0)
        for axis, lines in zip("XYZ", self.mesh, strict=True):
            _add(grid, f"{axis}Lines").text = ",".join(map(_text, lines))
        return bytes(ElementTree.tostring(root))


def find_program() -> str:
    if found := shutil.which(PROGRAM):
        return os.path.abspath(found)
    raise InputError(
        f"--refine and --verify need the field solver {PROGRAM}, which is not on the PATH. On "
        "Debian or Ubuntu, run: sudo apt install openems. For other systems, see "
        "https://docs.openems.de. All else works without it."
    )


def signals(run: Run, kept: Path | None, threads: int, progress: Callable[[int], None]) -> Real:
    """Return [probe, time or value, sample], from a run in the folder `kept` if it is there.

    `progress` is called with the time steps done.
    """
    xml = run.xml()
    path = kept and kept / f"{hashlib.sha256(xml).hexdigest()[:24]}.npz"
    if path:
        # A run that is missing or damaged is simply made again.
        damaged = (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile)
        with contextlib.suppress(*damaged), open(path, "rb") as file, np.load(file) as saved:
            return np.asarray(saved["signals"])
    with tempfile.TemporaryDirectory(prefix="butlerkit-") as folder:
        Path(folder, "run.xml").write_bytes(xml)
        last_words = _execute(folder, threads, progress)
        found = _read(Path(folder), run, last_words)
    if path:
        _keep(path, found)
    return found


def _execute(folder: str, threads: int, progress: Callable[[int], None]) -> str:
    """Run the program to its end, and return the last lines that it printed."""
    command = [find_program(), "run.xml", "--engine=multithreaded", f"--numThreads={threads}"]
    lines: deque[str] = deque(maxlen=3)
    try:
        # Should we be killed outright, its next line of progress meets a closed pipe and ends it.
        process = subprocess.Popen(
            command, cwd=folder, text=True, errors="replace",
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        )  # fmt: skip
    except OSError as error:
        raise RunError(f"Cannot start {command[0]}: {error.strerror}. Install it again.") from None
    with process:
        try:
            for line in process.stdout or ():
                if step := re.search(r"Timestep:\s*(\d+) ", line):
                    progress(int(step[1]))
                elif line.strip():
                    lines.append(line.strip())
            status = process.wait()
        finally:
            process.kill()
            process.wait()
    last_words = " ".join(lines)
    if status:
        raise RunError(
            f'{PROGRAM} ended with status {status}, after "{last_words}". Check that there is '
            "enough memory, and run again. With --out, finished runs are kept."
        )
    return last_words


def _read(folder: Path, run: Run, last_words: str) -> Real:
    try:
        tables = [
            [line.split() for line in text.splitlines() if not line.startswith("%")]
            for text in ((folder / f"probe{n}").read_text() for n in range(len(run.probes)))
        ]
        found = np.array([table[: min(map(len, tables))] for table in tables], float).swapaxes(1, 2)
        if found[:, 0, -1].min() * run.center_hz > run.periods - 0.5 and np.isfinite(found).all():
            return found
    except (OSError, ValueError):
        pass
    raise RunError(
        f'{PROGRAM} left no complete result, after "{last_words}". Check that {folder.parent} has '
        "free space, and that the program is version 0.0.35 or later."
    )


def _keep(path: Path, found: Real) -> None:
    partial = path.with_suffix(f".{os.getpid()}.npz")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(partial, signals=found)
        partial.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot keep the field solver's run in {path.parent}: {error.strerror}. Free some "
            "space or choose another folder, and run again."
        ) from None


def _add(parent: ElementTree.Element, tag: str, **values: str | float) -> ElementTree.Element:
    return ElementTree.SubElement(parent, tag, {key: _text(each) for key, each in values.items()})


def _fill(thing: ElementTree.Element, boxes: Sequence[Box], priority: int) -> None:
    shapes = _add(thing, "Primitives")
    for corners in boxes:
        box = _add(shapes, "Box", Priority=priority)
        for name, (x, y, z) in (("P1", corners[:3]), ("P2", corners[3:])):
            _add(box, name, X=x, Y=y, Z=z)


def _text(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"
