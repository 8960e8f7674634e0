"""Writes that leave either the whole file or none."""

import errno
import os
import shutil
import stat
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PARTIAL_PREFIX = ".partial-"
# Enough for any ending, or for a name such as lh.sphere.reg. Windows limits a path's length.
_NAME_KEPT = 24
# On Windows, virus scanners, indexers and cloud drives hold a new file for a moment.
_WAITS_S = (0.02, 0.1, 0.4, 1.0)


class FileInUse(PermissionError):
    """Windows will not rename, replace or remove a file that another program has open."""


def in_use(path: Path) -> FileInUse:
    return FileInUse(
        f"{path} cannot be replaced: it is open in another program, such as Excel, or it is "
        "write-protected. Close it, then run the same command again."
    )


@contextmanager
def atomic_path(path: Path, *, synced: bool = True) -> Iterator[Path]:
    """Give a scratch path beside `path`, with the same ending, and rename it on success.

    Only a file whose reader checks it may skip being `synced`, which guards against a power cut.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:8]}-{path.name[-_NAME_KEPT:]}")
    try:
        yield partial
        if synced:
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        move(partial, path, blamed=path)
    finally:
        with suppress(OSError):  # A writer that failed may still have it open.
            partial.unlink()


def move(source: Path, target: Path, blamed: Path) -> None:
    """Rename a file, over any at `target`. If that stays forbidden, the error names `blamed`."""
    for wait_s in (*_WAITS_S, None):
        try:
            source.replace(target)
            return
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EPERM, errno.EBUSY):
                raise
            if wait_s is None:
                raise in_use(blamed) from error
            time.sleep(wait_s)


def remove_tree(folder: Path) -> None:
    """Remove all that can be removed, with read-only files, which Windows would keep."""
    shutil.rmtree(folder, ignore_errors=True)
    if folder.is_dir() and not folder.is_symlink():
        for file in folder.rglob("*"):
            with suppress(OSError):
                if file.is_file() and not file.is_symlink():
                    file.chmod(stat.S_IREAD | stat.S_IWRITE)
        shutil.rmtree(folder, ignore_errors=True)
