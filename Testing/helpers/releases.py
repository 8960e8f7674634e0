"""The releases, as git has them. No edit to a file of today can change what they promised."""

import io
import subprocess
import tarfile
from pathlib import Path

import pytest

RELEASES = ("9713b03", "35e9442")
ROOT = Path(__file__).parents[2]


def _git(*words):
    try:
        done = subprocess.run(["git", *words], cwd=ROOT, capture_output=True, check=False)
    except FileNotFoundError:
        return None
    return None if done.returncode else done.stdout


def text_of(release, file):
    """None in a copy that has no history."""
    content = _git("show", f"{release}:{file}")
    return content and content.decode()


def unpack(release, folder):
    """Its source, without the tests and pictures."""
    archive = _git("archive", release, "--", ".", ":!Testing", ":!Resources")
    if archive is None:
        pytest.skip(f"needs the commit {release} in git's history")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
