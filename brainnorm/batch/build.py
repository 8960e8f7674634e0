"""Which code this process computes with: BrainNorm's own files, and the numerical libraries."""

import functools
import hashlib
import os
import time
from pathlib import Path

from brainnorm.version import IMPORTED_AT, __version__

_LIBRARIES = ("numpy", "scipy", "SimpleITK", "vtk", "nibabel")
_TEXT = (".py", ".json", ".csv", ".tsv", ".txt", ".html", ".css", ".js")
_NOT_CODE = (".pyc", ".md", ".typed", "~")


@functools.cache
def stamp() -> str:
    """A line that differs between any two installations that may give different numbers.

    It is taken from the files themselves, so nobody has to remember to raise a version.
    """
    return ", ".join([f"BrainNorm {__version__} ({_own_files()})", *map(_library, _LIBRARIES)])


def digest() -> str:
    """A few characters that tell apart two builds which bear one version."""
    return _own_files()[:7]


@functools.cache
def _own_files() -> str:
    return files_digest(Path(__file__).parents[1], IMPORTED_AT)


def files_digest(package: Path, loaded_at: float) -> str:
    """Of the package's source and data, wherever it lies and whatever its line endings."""
    digest, changed = hashlib.sha256(), False
    for name in _file_names(package):
        with (package / name).open("rb") as file:
            if name.endswith(_TEXT):
                own = hashlib.sha256(file.read().replace(b"\r\n", b"\n"))
            else:
                own = hashlib.file_digest(file, "sha256")
            status = os.fstat(file.fileno())
        digest.update(name.encode() + own.digest())
        # A time in the future comes from another machine's clock, not from an upgrade.
        changed |= any(loaded_at < t <= time.time() for t in (status.st_mtime, status.st_ctime))
    # After an upgrade, a process that is still running has neither the old code nor the new.
    return digest.hexdigest()[:16] + (f", changed since it was loaded at {loaded_at}" * changed)


def _file_names(folder: Path, prefix: str = "") -> list[str]:
    names = []
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if entry.name.startswith((".", "__pycache__")) or entry.name.endswith(_NOT_CODE):
            continue
        name = prefix + entry.name
        names += _file_names(folder / entry.name, f"{name}/") if entry.is_dir() else [name]
    return names


def _library(name: str) -> str:
    """Without importing it, which takes up to a second."""
    from importlib import metadata

    try:
        return f"{name} {metadata.version(name)}"
    except metadata.PackageNotFoundError:
        return f"{name} of no stated version"
