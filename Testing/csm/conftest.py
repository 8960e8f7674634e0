import pytest

from brainnorm import csm
from brainnorm.surface import read_hemisphere


@pytest.fixture(scope="session")
def settings(data):
    return csm.Settings(atlas=data / "surfaces/fsaverage5")


@pytest.fixture(scope="session")
def average(settings):
    return read_hemisphere(settings.atlas)


@pytest.fixture(scope="session")
def ecog(data):
    return read_hemisphere(data / "surfaces/sample-ecog")
