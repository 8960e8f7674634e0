import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real scans and tables."""
    folder = os.environ.get("BRAINNORM_TEST_DATA")
    if not folder:
        pytest.skip("needs real data: set BRAINNORM_TEST_DATA to its folder")
    return Path(folder)
