"""Work on a volume in slabs that fit the processor's cache, on several threads.

numpy releases the GIL, so threads do run side by side. Slabs never depend on the number of threads,
and so neither do results.
"""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

SLAB_VOXELS = 65_536
# Beyond this, threads mostly wait for the GIL.
_MOST_THREADS = 4

# Unset inside the pool's own threads, so nested work runs in place and cannot deadlock.
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Let `each` use `count` threads inside the block; None means the cores there are."""
    count = count or min(os.cpu_count() or 1, _MOST_THREADS)
    with ThreadPoolExecutor(count) as pool:
        token = _pool.set(pool if count > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)


def each(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` of every item, in order."""
    pool, items = _pool.get(), list(items)
    if pool is None or len(items) == 1:
        return [work(item) for item in items]
    return list(pool.map(work, items))


def slabs(shape: Sequence[int], voxels: int = SLAB_VOXELS) -> list[slice]:
    """Cut the first axis into nearly equal runs of about `voxels` elements."""
    count = min(shape[0], max(1, round(math.prod(shape) / voxels)))
    return [slice(shape[0] * i // count, shape[0] * (i + 1) // count) for i in range(count)]
