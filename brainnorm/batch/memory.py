"""Letting a process of our own keep the memory that it frees, for its next arrays."""

import ctypes
import sys
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """Linux's C library would otherwise ask for fresh, cleared pages for every large array."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            set_option = ctypes.CDLL(None).mallopt
            set_option(_MMAP_THRESHOLD, 32 * 2**20)
            set_option(_TRIM_THRESHOLD, 256 * 2**20)
