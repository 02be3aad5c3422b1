import os
from pathlib import Path

# pytest's own workers fill the cores. A test that needs more processes asks for them.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", LOKY_MAX_CPU_COUNT="1")

import numpy as np
import pytest
import skrf
from hypothesis import settings

from butlerkit import load_design, metrics
from butlerkit._errors import Notes
from butlerkit._networks import as_network
from butlerkit.circuit.solver import solve
from butlerkit.cli import main
from butlerkit.hardware.loader import Loader
from butlerkit.io.networks.measurement import Measurement

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of outside data, which is not ours to ship."""
    folder = os.environ.get("BUTLERKIT_REFERENCE_DATA")
    if not folder:
        pytest.skip("BUTLERKIT_REFERENCE_DATA does not name the folder of outside reference data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def root():
    return Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def hardware():
    """Make a design's hardware, by default at 60 GHz."""

    def make(design=None, ghz=None):
        design = load_design(design or {})
        frequency_hz = np.array(ghz or [design.center_ghz]) * 1e9
        return Loader(Notes()).hardware(design, frequency_hz, "band_ghz")

    return make


@pytest.fixture(scope="session")
def main_paths_error_deg(hardware):
    """Give the RMS phase error without the parts' reflections and leaks, which no line can undo."""

    def error(design, size):
        matrix = hardware(design).beamformer(size)
        stacks = {ports: np.where(abs(s) > 0.25, s, 0) for ports, s in matrix.stacks({}).items()}
        figures = metrics.figures(solve(matrix.netlist, stacks)[0], matrix.topology.ideal)
        return figures["rms_phase_error_deg"].item()

    return error


@pytest.fixture(scope="session")
def network():
    """Make a `skrf.Network` that holds one matrix from 50 to 70 GHz."""
    return lambda s, name="part": as_network(np.linspace(50e9, 70e9, 5), np.array(s, complex), name)


@pytest.fixture(scope="session")
def quadrature():
    """The S-matrix of a 90° hybrid, [in, in, out, out], with a loss."""

    def make(loss_db=0.0):
        through = np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2) * 10 ** (-loss_db / 20)
        return np.kron([[0, 1], [1, 0]], through)

    return make


@pytest.fixture
def small():
    """A link that runs in a moment."""
    return {"link.antennas": 48, "link.users": 6}


@pytest.fixture
def cli(capsys):
    """Run the command line in this process. Gives the exit code, stdout and stderr."""

    def run(*arguments):
        code = 0
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


class Lab:
    grid_hz = np.linspace(1e9, 2e9, 11)
    quadrature = np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2)
    rat_race = np.array([[1, 1], [1, -1]]) / np.sqrt(2)

    def passive(self, rng, ports, points=11, gain=0.9, reciprocal=False):
        s = rng.normal(size=(points, ports, ports, 2)) @ [1, 1j]
        s = s + s.swapaxes(1, 2) if reciprocal else s
        return gain * s / np.linalg.norm(s, 2, axis=(1, 2))[:, None, None]

    def two_sided(self, t, gain=0.93, stray=0.0, seed=0):
        """The reciprocal 2N-port with transmission t and 100 ps of delay, over `grid_hz`."""
        size = len(t)
        s = np.zeros((2 * size, 2 * size), dtype=complex)
        rng = np.random.default_rng(seed)
        s[:size, :size], s[size:, size:] = self.passive(rng, size, 2, stray, reciprocal=True)
        s[size:, :size], s[:size, size:] = gain * t, gain * t.T
        return s * np.exp(-2j * np.pi * self.grid_hz * 100e-12)[:, None, None]

    def butler(self, rng, size, half_step, phase_deg=0.0, ripple_db=0.0):
        """A transmission [antenna, beam] with shuffled beams, and the beams' phase steps."""
        steps_deg = 180 - (180 - (2 * rng.permutation(size) + half_step) * 180 / size) % 360
        phases_deg = np.outer(np.arange(size), steps_deg) + rng.uniform(0, 360, size)
        phases_deg += rng.normal(0, phase_deg, (size, size))
        levels_db = rng.uniform(-ripple_db / 2, ripple_db / 2, (size, size))
        t = 10 ** (levels_db / 20) * np.exp(1j * np.deg2rad(phases_deg))
        return t / np.linalg.norm(t, 2), steps_deg

    def measurement(self, s, known=None, grid_hz=None):
        known = np.ones(s.shape[1:], dtype=bool) if known is None else known
        grid_hz = self.grid_hz if grid_hz is None else np.asarray(grid_hz, dtype=float)
        return Measurement(
            "device", grid_hz, s * (known | known.T), known, np.full(s.shape[:2], 50 + 0j)
        )

    def network(self, s, grid_hz=None, ohm=50, **options):
        grid_hz = self.grid_hz if grid_hz is None else grid_hz
        return skrf.Network(f=grid_hz, f_unit="Hz", s=s, z0=ohm, name="device", **options)

    def delayed(self, s, grid_hz, delays_ps):
        """With a matched line on each port."""
        lines = np.exp(-2j * np.pi * np.outer(grid_hz, delays_ps) * 1e-12)
        return s * lines[:, :, None] * lines[:, None, :]

    def ports(self, s, ports):
        """What an analyser sees on these ports, from 1, with matched loads on the others."""
        index = np.array(ports) - 1
        return s[:, index[:, None], index]

    def write(self, path, s, grid_hz=None, ohm=50):
        rows = [f"# Hz S RI R {ohm}"]
        for frequency_hz, matrix in zip(
            self.grid_hz if grid_hz is None else grid_hz, s, strict=True
        ):
            entries = (matrix.T if len(matrix) == 2 else matrix).ravel()
            pairs = (f"{z.real:.15g} {z.imag:.15g}" for z in entries)
            rows.append(f"{frequency_hz:.15g} {' '.join(pairs)}")
        path.write_text("\n".join(rows) + "\n")
        return path

    def write_pairs(self, folder, s, pairs, name="P{}P{}.s2p"):
        for pair in pairs:
            self.write(folder / name.format(*pair), self.ports(s, pair))
        return folder


@pytest.fixture(scope="session")
def lab():
    return Lab()


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(scope="session")
def faults(root):
    return root / "tests" / "faults"
