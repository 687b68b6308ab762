import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder that holds `lattices/` and `turn_by_turn/`."""
    folder = os.environ.get("MHLENS_TEST_DATA")
    if not folder:
        pytest.skip("MHLENS_TEST_DATA is unset, so there is no real data to test with")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def fixtures():
    return Path(__file__).parent / "fixtures"
