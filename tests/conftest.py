import os
from pathlib import Path

import pytest
from hypothesis import settings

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
