import os
from pathlib import Path

# pytest's own workers fill the cores. A test that needs more processes asks for them.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", LOKY_MAX_CPU_COUNT="1")

import numpy as np
import pytest
from hypothesis import settings

from butlerkit import load_design
from butlerkit._networks import as_network
from butlerkit._notes import Notes
from butlerkit.cli import main
from butlerkit.design.loader import Loader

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
