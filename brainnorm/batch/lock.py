"""A lock between processes, which the system gives back however its holder ends."""

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO


class Held(Exception):
    """Another holder has the lock."""


class Lock:
    """Takes the lock on a file at once, or raises `Held`.

    Some cluster file systems have no locks. There it is taken regardless, and not `enforced`.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._file = path, path.open("ab")
        try:
            self.enforced = _take(self._file)
            # The last holder may have removed the file between our opening and locking it.
            # Not on Windows, where some network drives also have no steady ids for files.
            if sys.platform != "win32" and not (
                path.exists() and os.path.samestat(os.fstat(self._file.fileno()), path.stat())
            ):
                raise Held
        except BaseException:
            self._file.close()
            raise

    def release(self) -> None:
        if self._file.closed:
            return
        if sys.platform == "win32":  # Which removes no file that anyone has open.
            self._file.close()
        with suppress(OSError):
            self._path.unlink()
        self._file.close()


def _take(file: BinaryIO) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            raise Held from error
        return False
    return True
