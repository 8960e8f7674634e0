import importlib
import os
from pathlib import Path

import pytest


class SkippedFile(pytest.File):
    def collect(self):
        pytest.skip(f"needs slicer-core and PySide6: {lacking}")


# Not every platform has these. CI has, so there the error is left to fail the run.
try:
    application = importlib.import_module("slicer_host.application")
    lacking = None
except ImportError as error:
    if os.environ.get("CI"):
        raise
    lacking = error


def pytest_pycollect_makemodule(module_path, parent):
    return SkippedFile.from_parent(parent, path=module_path) if lacking else None


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[2]


@pytest.fixture
def session(tmp_path):
    """Real MRML with no application around it."""
    return application.Session(tmp_path / "session")


@pytest.fixture
def scene(session):
    return session.scene


@pytest.fixture
def host(tmp_path):
    with application.Host(tmp_path / "host") as started:
        yield started
