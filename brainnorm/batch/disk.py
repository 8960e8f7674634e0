"""Telling a disk that takes no more from a fault of one subject's files."""

import errno

from brainnorm.io.atomic import FileInUse

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# ERROR_HANDLE_DISK_FULL and ERROR_DISK_QUOTA_EXCEEDED, which Python reports as EINVAL.
_NO_ROOM_ON_WINDOWS = (39, 1295)


def is_full(error: BaseException) -> bool:
    """Whether a write ran out of space, of quota, or into a limit on a file's size."""
    return isinstance(error, OSError) and (
        error.errno in _NO_ROOM or getattr(error, "winerror", None) in _NO_ROOM_ON_WINDOWS
    )


def is_failed_write(error: BaseException) -> bool:
    """ITK, VTK and numpy do not say why a write failed: theirs is an OSError with no number."""
    if isinstance(error, FileInUse):
        return True
    return is_full(error) or (type(error) is OSError and error.errno in (None, errno.EROFS))
