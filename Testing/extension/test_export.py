"""`run.py export-extension`."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import run
from extension_tools import export


def git(folder, *words):
    return subprocess.check_output(["git", *map(str, words)], cwd=folder, text=True).splitlines()


@pytest.fixture(autouse=True)
def publisher(monkeypatch, tmp_path):
    settings = tmp_path / "gitconfig"
    settings.write_text("[user]\nname = Publisher\nemail = publisher@example.invalid\n")
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(settings))
    return settings


@pytest.fixture
def small(root, tmp_path):
    """A checkout of three files, with a fourth only in its history."""
    folder = tmp_path / "checkout"
    folder.mkdir()
    for name in ("CMakeLists.txt", "BrainNorm.json", "README.md", "LICENSE"):
        shutil.copy(root / name, folder)
    git(folder, "init", "-q")
    git(folder, "add", ".")
    git(folder, "commit", "-m", "First")
    git(folder, "rm", "LICENSE")
    git(folder, "commit", "-m", "Second")
    return folder


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="the stand-in's launcher is a shell script")
def test_a_clone_of_the_export_fits_the_index_and_installs_and_runs(root, tmp_path, capsys):
    if not (root / ".git").exists():
        pytest.skip("needs a git clone")
    assert run.main(["export-extension", str(tmp_path / "SlicerBrainNorm")]) == 0
    git(tmp_path, "clone", "-q", "--no-local", "--branch", "main", "SlicerBrainNorm", "clone")
    clone = tmp_path / "clone"
    assert len(git(clone, "rev-list", "--all")) == 1
    # The Index allows 100 MB. The rest is room for later releases.
    assert sum(f.stat().st_size for f in clone.rglob("*") if f.is_file()) < 75 * 1024**2

    cmake = shutil.which("cmake", path=Path(sys.executable).parent) or "cmake"
    stand_in = f"-DSlicer_DIR={root / 'Testing' / 'slicer_host'}"
    subprocess.run([cmake, "-S", clone, "-B", tmp_path / "build", stand_in], check=True)
    subprocess.run([cmake, "--install", tmp_path / "build", "--prefix", tmp_path], check=True)
    program = tmp_path / "Slicer"
    program.write_text(
        f'#!/bin/sh\ncd /\nPYTHONPATH="{root / "Testing"}" '
        f'exec "{sys.executable}" -m slicer_host.launcher "$@"\n'
    )
    program.chmod(0o755)
    installed = next(tmp_path.glob("lib/*/qt-scripted-modules"))
    capsys.readouterr()
    only = ["--modules", "AGSN", "--no-batch"]
    run.main(["test-slicer", str(tmp_path), "--extension", str(installed), *only])
    printed = capsys.readouterr().out
    assert printed.endswith("1 of 1 checks passed.\n"), printed


def test_history_and_untracked_files_stay_behind_and_the_publisher_is_told(small, capsys):
    (small / "patient.nii.gz").touch()
    (small / "README.md").write_text("Edited")
    target = small / "SlicerBrainNorm"
    assert export.main([str(target)], small) == 0
    objects = {line.partition(" ")[2] for line in git(target, "rev-list", "--objects", "--all")}
    assert objects == {"", "BrainNorm.json", "CMakeLists.txt", "README.md"}
    assert git(target, "show", "main:README.md") == ["Edited"]
    printed = capsys.readouterr().out
    assert "uncommitted changes to: README.md\n" in printed
    assert "does not track them: patient.nii.gz\n" in printed


def test_the_list_names_each_address_and_the_licence_until_they_are_there(small):
    address = "https://example.invalid/SlicerBrainNorm"
    names = ("HOMEPAGE", "ICONURL", "SCREENSHOTURLS")
    cmake, entry = small / "CMakeLists.txt", small / "BrainNorm.json"
    cmake.write_text("".join(f'set(EXTENSION_{name} "NA")\n' for name in names))
    entry.write_text(json.dumps({"scm_url": "https://example.invalid/BrainNorm.git"}))
    wanted = export.still_to_supply(small)
    assert all(
        word in item for word, item in zip((*names, "scm_url", "Part B"), wanted, strict=True)
    )

    cmake.write_text(cmake.read_text().replace("NA", address))
    entry.write_text(json.dumps({"scm_url": f"{address}.git"}))
    (licence := small / export.LABELS_LICENCE).parent.mkdir(parents=True)
    licence.touch()
    assert export.still_to_supply(small) == wanted[-1:]
    licence.write_text("Part B")
    assert export.still_to_supply(small) == []


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("name", "starts with 'Slicer'"),
        ("exists", "exists already"),
        ("size", "The largest files are README.md"),
        ("no author", "`git commit` failed"),
        ("no clone", "not a git clone"),
    ],
)
def test_a_refusal_says_why_and_writes_nothing(
    small, tmp_path, monkeypatch, capsys, fault, message
):
    target = tmp_path / ("BrainNorm" if fault == "name" else "SlicerBrainNorm")
    if fault == "exists":
        target.mkdir()
    elif fault == "size":
        monkeypatch.setattr(export, "LIMIT_MB", 0.001)
    elif fault == "no author":
        monkeypatch.setenv("GIT_AUTHOR_NAME", "")
    elif fault == "no clone":
        (small / ".git").rename(small / "moved")
    before = sorted(tmp_path.iterdir())
    assert export.main([str(target)], small) == 2
    assert message in capsys.readouterr().err
    assert sorted(tmp_path.iterdir()) == before
