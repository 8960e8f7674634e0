"""Temporary folders that do not outlast a killed process for good."""

import shutil
import socket
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path

from brainnorm.batch.lock import Held, Lock
from brainnorm.io.filenames import file_name_for


class Scratch:
    """An empty folder at `path`, removed by `remove`, or once this object or its process is gone.

    What a killed process leaves is removed when this machine next makes one.
    """

    def __init__(self) -> None:
        # Machines that share a temporary folder may not share its locks.
        prefix = f"brainnorm-scratch-{file_name_for(socket.gethostname())}+"
        _remove_abandoned(prefix)
        root = Path(tempfile.mkdtemp(prefix=prefix))
        self.remove = weakref.finalize(self, _remove, root, Lock(root / "lock"))
        self.path = root / "files"
        self.path.mkdir()


def _remove_abandoned(prefix: str) -> None:
    # `files` is made after the lock is taken, so a folder that is just being made is not seen.
    for files in list(Path(tempfile.gettempdir()).glob(f"{prefix}*/files")):
        with suppress(Held, OSError):
            if (lock := Lock(files.with_name("lock"))).enforced:
                _remove(files.parent, lock)
            lock.release()


def _remove(root: Path, lock: Lock) -> None:
    shutil.rmtree(root / "files", ignore_errors=True)
    lock.release()
    with suppress(OSError):
        root.rmdir()
