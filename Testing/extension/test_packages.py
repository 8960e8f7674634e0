"""The offer to install what Slicer does not bundle, on each version of Slicer."""

import importlib
import importlib.metadata
import subprocess
import tomllib

import pytest
from PySide6.QtWidgets import QMessageBox

from brainnorm import InputError
from slicer_host.application import Host
from slicer_host.checks import run_manual


@pytest.fixture(params=["5.10", "5.12"])
def host(tmp_path, request):
    with Host(tmp_path, version=request.param) as started:
        yield started


@pytest.fixture
def packages(host, monkeypatch):
    module = importlib.import_module("brainnorm_slicer.gui.packages")
    monkeypatch.setattr(module, "REQUIREMENTS", dict(module.REQUIREMENTS))
    return module


def test_the_packages_offered_are_the_projects_that_slicer_lacks(packages, root):
    listed = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    # Slicer bundles the first six. tqdm is for terminals, and isal only makes reading faster.
    not_needed = ("numpy", "scipy", "SimpleITK", "vtk", "pillow", "pydicom", "tqdm", "isal")
    lacking = {wanted for wanted in listed if not wanted.startswith(not_needed)}
    assert set(packages.REQUIREMENTS.values()) == lacking


def test_nothing_is_asked_when_nothing_is_missing(host, packages):
    assert run_manual("Install")["ready"]
    assert host.messages == []


def test_one_question_comes_first_and_no_other_package_may_change(host, packages):
    installs = []
    host.pip = lambda *given: installs.append(given)
    packages.REQUIREMENTS |= {"not_there": "not-there>=1", "nibabel": "nibabel>=999"}
    host.answer = QMessageBox.StandardButton.Cancel
    assert not packages.offer_to_install()
    assert "not-there>=1" in host.messages.pop()
    assert not installs

    host.answer = QMessageBox.StandardButton.Ok
    packages.offer_to_install()
    assert len(host.messages) == 1
    ((wanted, held),) = installs
    assert wanted == ["nibabel>=999", "not-there>=1"]
    for name in ("numpy", "scipy", "pillow", "vtk", "pyparsing"):
        assert f"{name}=={importlib.metadata.version(name)}" in held
    assert not any(line.startswith("nibabel") for line in held)


def test_in_testing_mode_where_slicer_declines_every_question_none_is_asked(host, packages):
    installs = []
    host.testing, host.pip = True, lambda wanted, held: installs.append(wanted)
    packages.REQUIREMENTS["not_there"] = "not-there>=1"
    packages.offer_to_install()
    assert installs == [["not-there>=1"]]


def test_a_failed_download_says_what_to_check(host, packages):
    def fail(*_):
        raise subprocess.CalledProcessError(1, "pip")

    host.pip = fail
    packages.REQUIREMENTS["not_there"] = "not-there>=1"
    with pytest.raises(InputError, match="Check the network"):
        packages.offer_to_install()
