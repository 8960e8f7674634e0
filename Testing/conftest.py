import os
from pathlib import Path

import pytest
from hypothesis import settings

import shared_analyses

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")
shared_analyses.install()

# Started first, so that no worker is left alone with one of them at the end.
_LONGEST = (
    *("cli/test_demo", "pipeline/test_repeated_runs", "pipeline/test_run"),
    *("template/test_study", "tissue/test_segmenting", "report/test_every_report"),
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: f"{item.path.parent.name}/{item.path.stem}" not in _LONGEST)


@pytest.fixture(scope="session", autouse=True)
def _share_analyses(tmp_path_factory):
    """Among pytest's workers, and with the processes that tests start."""
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "analyses"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(shared_analyses.FOLDER, os.environ.get(shared_analyses.FOLDER, str(folder)))
        patch.setenv("PYTHONPATH", str(Path(shared_analyses.__file__).parent), prepend=os.pathsep)
        yield


@pytest.fixture(autouse=True)
def _unless_told_not_to(request, monkeypatch):
    if request.node.get_closest_marker("own_analysis"):
        monkeypatch.delenv(shared_analyses.FOLDER)


@pytest.fixture(scope="session")
def data():
    """The folder of real scans and tables."""
    folder = os.environ.get("BRAINNORM_TEST_DATA")
    if not folder:
        pytest.skip("needs real data: set BRAINNORM_TEST_DATA to its folder")
    return Path(folder)
