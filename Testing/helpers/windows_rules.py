"""Windows' rules for files, laid over this system's, as Microsoft's file API documents them.

A file that any handle has open cannot be renamed, replaced or removed. A read-only file cannot be
replaced or removed. `rename` replaces nothing. A path has at most 259 characters.
"""

import errno
import io
import os
import stat
import sys
import time
import types
from pathlib import Path

import psutil

from brainnorm.batch import lock


def impose(monkeypatch):
    """Files that this process opens stand for those that Excel has open. Returns the waits made."""
    real = {name: getattr(os, name) for name in ("replace", "unlink", "open")}
    real_open, waits = io.open, []

    def absolute(path, dir_fd=None):
        folder = "" if dir_fd is None else Path(f"/proc/self/fd/{dir_fd}").readlink()
        return Path(folder, path).absolute()

    def refuse_if_open(path):
        if str(path.resolve()) in {file.path for file in psutil.Process().open_files()}:
            raise PermissionError(errno.EACCES, "It is being used by another process", str(path))

    def refuse_if_kept(path):
        refuse_if_open(path)
        if path.is_file() and not path.stat().st_mode & stat.S_IWRITE:
            raise PermissionError(errno.EACCES, "Access is denied", str(path))

    def replace(source, target):
        refuse_if_open(absolute(source))
        if source != target:
            refuse_if_kept(absolute(target))
        real["replace"](source, target)

    def rename(source, target):
        if source != target and Path(target).exists():
            raise FileExistsError(errno.EEXIST, "That file already exists", str(target))
        replace(source, target)

    def unlink(path, *, dir_fd=None):
        refuse_if_kept(absolute(path, dir_fd))
        real["unlink"](path, dir_fd=dir_fd)

    def limited(opener):
        def open_short(path, *arguments, **options):
            if isinstance(path, str | Path) and len(str(absolute(path))) > 259:
                raise FileNotFoundError(errno.ENOENT, "Cannot find the path", str(path))
            return opener(path, *arguments, **options)

        return open_short

    def locking(descriptor, mode, count):
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "Permission denied") from None

    for function in (replace, rename, unlink):
        monkeypatch.setattr(os, function.__name__, function)
    monkeypatch.setattr(os, "open", limited(real["open"]))
    monkeypatch.setattr(io, "open", limited(real_open))
    monkeypatch.setattr(time, "sleep", waits.append)
    monkeypatch.setattr(lock, "sys", types.SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(locking=locking, LK_NBLCK=2))
    return waits
