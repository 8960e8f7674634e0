"""A transform's local change of volume."""

import numpy as np

from brainnorm.space.grids import Block, block_points, fill_block, for_blocks
from brainnorm.space.image import Image
from brainnorm.space.transform import Affine, Transform


def jacobian_determinant(transform: Transform, like: Image, threads: int | None = None) -> Image:
    """Volume after the transform over volume before it, at each voxel of `like`.

    Derivatives are differences between neighbouring voxels, one-sided at the grid's faces.
    """
    result = np.empty(like.shape, np.float32, "F")
    if isinstance(transform, Affine):
        result[:] = np.linalg.det(transform.matrix)
        return like.with_data(result)
    signed_volume_mm3 = np.linalg.det(like.voxel_to_world)

    def work(block: Block) -> None:
        wider = tuple(
            slice(max(part.start - 1, 0), min(part.stop + 1, max(size, 2)))
            for part, size in zip(block, like.shape, strict=True)
        )
        sizes = [part.stop - part.start for part in wider]
        points = block_points(like, wider, transform).reshape(3, *sizes[::-1])
        own = [
            slice(b.start - w.start, b.stop - w.start) for b, w in zip(block, wider, strict=True)
        ]
        i, j, k = (np.gradient(points, axis=axis)[:, *own[::-1]] for axis in (3, 2, 1))
        volumes_mm3 = (i * np.cross(j, k, axis=0)).sum(axis=0)
        fill_block(result, block, volumes_mm3 / signed_volume_mm3)

    for_blocks(work, (0, 0, 0), like.shape, threads)
    return like.with_data(result)
