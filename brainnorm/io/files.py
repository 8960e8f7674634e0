"""Opening a user's file so that whatever is wrong with it becomes an InputError that names it."""

import errno
import gzip
import io
import os
import re
import stat
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from brainnorm.io.limits import FILE_BYTES
from brainnorm.problems import InputError

_BYTES_AT_ONCE = 1 << 20
# Deflate cannot pack more bytes than this into one.
_MOST_DEFLATED = 1032
# What each kind of stand-in starts with. Without links, as on Windows, git saves one as its path.
_POINTERS = {
    rb"(/|(\.\./)*\.git/)annex/objects/": "datalad get",
    rb"version https://git-lfs\.": "git lfs pull",
}
_LONGEST_POINTER_BYTES = 1024


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Blame the file for any error in the block. `kind` is what it should be, as 'a surface'."""
    try:
        require_fetched(path)
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        yield
    except InputError as error:
        if path.name in str(error):
            raise
        raise InputError(f"{path}: {error}") from error
    except (ImportError, MemoryError, Warning):
        raise
    except Exception as error:  # The libraries raise a dozen unrelated types for a bad file.
        if isinstance(error, OSError) and error.errno == errno.ENAMETOOLONG:
            raise InputError(f"{path} is too long for a file's name. Check the path.") from error
        if path.is_dir() and isinstance(error, OSError):
            raise InputError(f"{path} is a folder, not {kind}. Name a file in it.") from error
        if isinstance(error, PermissionError):
            raise InputError(
                f"{path} may not be read. Check its permissions, or close the program that has it."
            ) from error
        raise InputError(
            f"{path} is truncated, damaged or not {kind}. Copy or make it again."
        ) from error


def is_listed(path: Path) -> bool:
    """Whether there is such a file, even if only as a link to content that was not fetched."""
    return os.path.isfile(path) or (os.path.islink(path) and not os.path.exists(path))  # noqa: PTH110, PTH113, PTH114


def require_fetched(path: Path) -> None:
    """Refuse what DataLad, git-annex or Git LFS leaves in place of a file's content."""
    try:
        status = path.stat()
        is_small = stat.S_ISREG(status.st_mode) and status.st_size < _LONGEST_POINTER_BYTES
        start = read_start(path, _LONGEST_POINTER_BYTES) if is_small else b""
    except OSError:
        if not os.path.islink(path):  # noqa: PTH114 (it takes a name of any length)
            return
        if "annex" not in (target := path.readlink()).parts:
            raise InputError(
                f"{path} is a link to {target}, which does not exist. Fetch that file, as with "
                "`datalad get`, or correct the link."
            ) from None
        start = b"/annex/objects/"
    for pointer, command in _POINTERS.items():
        if re.match(pointer, start):
            raise InputError(
                f"{path} stands for content that has not been fetched. Fetch it with `{command}`."
            )


def read_bytes(path: Path, kind: str) -> bytes:
    """The whole file, unpacked if it is gzipped."""
    with reading(path, kind):
        FILE_BYTES.check(path.stat().st_size, path)
        content = path.read_bytes()
        if not content.startswith(b"\x1f\x8b"):
            return content
        unpacked = io.BytesIO()
        with gzip.open(io.BytesIO(content)) as stream:
            while unpacked.write(stream.read(_BYTES_AT_ONCE)):
                FILE_BYTES.check(unpacked.tell(), path, f"over {FILE_BYTES.most:,}")
        return unpacked.getvalue()


def read_start(path: Path, count: int) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def require_room_for(byte_count: int, path: Path, *, packed: bool) -> None:
    """Raise EOFError if the file is too short to hold so much, before memory is set aside."""
    if byte_count > path.stat().st_size * (_MOST_DEFLATED if packed else 1):
        raise EOFError


def check_archive(path: Path) -> None:
    """Refuse a zip file, such as a workbook, that would unpack beyond the limit."""
    with zipfile.ZipFile(path) as archive:
        FILE_BYTES.check(sum(member.file_size for member in archive.infolist()), path)
