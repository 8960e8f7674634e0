"""Quick compression of arrays, in the stream format of zlib."""

import numpy as np
from numpy.typing import DTypeLike

from brainnorm.space.image import Array

try:
    from isal import isal_zlib as zlib  # Several times as fast.
except ImportError:
    import zlib  # type: ignore[no-redef]


def deflate(values: Array) -> bytes:
    """Of a flat array. Like bytes of its numbers are put together, as HDF5's shuffle does."""
    rows = np.ascontiguousarray(values).view(np.uint8).reshape(-1, values.itemsize)
    columns = np.empty(rows.shape[::-1], np.uint8)
    for place, column in enumerate(columns):
        column[:] = rows[:, place]
    return zlib.compress(columns.ravel().data, 1)


def inflate(packed: bytes, dtype: DTypeLike) -> Array:
    """The flat array that `deflate` was given."""
    size = np.dtype(dtype).itemsize
    columns = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(size, -1)
    rows = np.empty(columns.shape[::-1], np.uint8)
    for place, column in enumerate(columns):
        rows[:, place] = column
    return rows.view(dtype).ravel()
