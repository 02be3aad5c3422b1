import runpy
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from butlerkit.link.channels import ClusterModel
from butlerkit.link.frame import draw_frame
from butlerkit.link.settings import Scenario
from butlerkit.link.slicer import ideal_slicer, transform, uniform_rotations


@pytest.fixture(scope="module", autouse=True)
def _one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def literal(root):
    """The paper's equations with dense algebra, as the benchmark writes them."""
    return SimpleNamespace(**runpy.run_path(str(root / "benchmarks" / "link.py")))


@pytest.fixture(scope="session")
def make_frame():
    def make(antennas=64, users=8, seed=0, kind="los", jammers=1, **scenario):
        rng = np.random.default_rng(seed)
        drop = ClusterModel(kind, antennas, users, 60e9, 60e9, jammers=jammers).draw(rng)
        return draw_frame(drop, Scenario(**scenario), rng)

    return make


@pytest.fixture(scope="session")
def dft_slicer():
    def make(antennas=64, size=8):
        rotations_rad = uniform_rotations(antennas, size)
        return ideal_slicer(transform("dft", size), rotations_rad)

    return make


@pytest.fixture(scope="session")
def roughen():
    """Lossy blocks with random errors, neither unitary nor symmetric."""

    def make(blocks, seed=0):
        errors = np.random.default_rng(seed).normal(0, 0.1, (2, *blocks.shape))
        return 0.6 * blocks * (1 + errors[0] + 1j * errors[1])

    return make


@pytest.fixture
def in_double_precision(monkeypatch):
    """Keep the samples behind compressing LNAs in double precision, for exact identities."""
    monkeypatch.setattr("butlerkit.link.samples.SINGLE_PRECISION_RANGE", 0)
