"""Telling a disk that takes no more from a fault of one subject's files."""

import errno

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_full(error: BaseException) -> bool:
    """Whether a write ran out of space, of quota, or into a limit on a file's size."""
    return isinstance(error, OSError) and error.errno in _NO_ROOM


def is_failed_write(error: BaseException) -> bool:
    """ITK, VTK and numpy do not say why a write failed: theirs is an OSError with no number."""
    return is_full(error) or (type(error) is OSError and error.errno in (None, errno.EROFS))
