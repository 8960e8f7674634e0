"""Three slices through an image, for a notebook."""

import io

import numpy as np

from brainnorm.space.grids import box_corners, empty_grid
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.resample import resample

_SIDE_PIXELS = 220
# The directions in RAS that run right and down in an axial, a coronal and a sagittal slice.
_VIEWS = (((1, 0, 0), (0, -1, 0)), ((1, 0, 0), (0, 0, -1)), ((0, 1, 0), (0, 0, -1)))


def as_png(image: Image) -> bytes:
    """Of its first volume, through the middle of its grid. The subject's left is on the left."""
    from PIL import Image as Picture
    from PIL import ImageDraw

    volume = image.with_data(image.data[..., 0]) if image.data.ndim == 4 else image
    corners_mm = map_points(
        volume.voxel_to_world, box_corners(np.zeros(3), np.array(volume.shape) - 1)
    )
    pixel_mm = (np.ptp(corners_mm, axis=0).max() + volume.spacing_mm.max()) / _SIDE_PIXELS
    slices = [_slice(volume, corners_mm.mean(axis=0), np.array(view) * pixel_mm) for view in _VIEWS]
    values = np.nan_to_num(np.hstack(slices).astype(float), posinf=0, neginf=0)
    low, high = np.quantile(values[values != 0], (0.005, 0.995)) if values.any() else (0, 1)
    low = min(low, 0)
    grey = np.clip((values - low) / ((high - low) or 1), 0, 1)
    picture = Picture.fromarray(np.rint(255 * grey).astype(np.uint8)).convert("RGB")
    for n, side in enumerate("LLP"):
        ImageDraw.Draw(picture).text((n * _SIDE_PIXELS + 4, 4), side, fill="gold", font_size=14)
    picture.save(content := io.BytesIO(), "PNG")
    return content.getvalue()


def _slice(volume: Image, centre_mm: Array, steps_mm: Array) -> Array:
    to_world = np.eye(4)
    to_world[:3, :3] = np.column_stack([*steps_mm, np.cross(*steps_mm)])
    to_world[:3, 3] = centre_mm - steps_mm.sum(axis=0) * (_SIDE_PIXELS - 1) / 2
    plane = empty_grid((_SIDE_PIXELS, _SIDE_PIXELS, 1), to_world)
    return resample(volume, plane, None, "nearest", threads=1).data[..., 0].T
