"""Labelled voxels, in layers where structures overlap."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from brainnorm.problems import InputError, warn
from brainnorm.space.image import Array, Image

# Room for labels that were stored as scaled integers.
_ROUNDING = 0.05
_MOST_CUT_MM2 = 1500
_MIX_UP = "It looks like {}, not a label map. Check that the scan and its labels are not swapped."


@dataclass(frozen=True, eq=False)
class Segmentation:
    """Hold label maps on one grid, in layers where structures overlap.

    Parameters
    ----------
    layers : tuple of Image
        Maps of integers. 0 is the background, and each label lies in one layer.
    names : mapping of int to str, optional
        The names that came with the voxels, as a Slicer segmentation's do. Such structures are
        matched between subjects by name, because Slicer numbers segments in the order in which
        they were made.

    Examples
    --------
    >>> brainnorm.Segmentation((brainnorm.read_image("aseg.mgz"),), {17: "Left hippocampus"})
    """

    layers: tuple[Image, ...]
    names: Mapping[int, str] = field(default_factory=dict)

    def to_nibabel(self) -> Any:
        """Convert it to a `nibabel.Nifti1Image`. Several layers become a fourth axis."""
        stacked = np.stack([layer.data for layer in self.layers], axis=-1)
        return (
            self.layers[0].with_data(stacked if self.layers[1:] else stacked[..., 0]).to_nibabel()
        )


def as_label_map(image: Image, source: str = "The image") -> Image:
    """Return the image with integer voxels, or refuse it if it does not hold labels."""
    data = image.data
    if data.ndim == 4:
        raise InputError(
            f"{source} holds {data.shape[3]} volumes. "
            + _MIX_UP.format("probability maps or a time series")
        )
    if data.dtype.kind == "f":
        data = _whole_numbers(data, source)
    elif data.dtype.kind == "b":
        data = data.view(np.uint8)
    if _varies_like_intensity(data):
        raise InputError(
            f"{source} changes value from nearly every voxel to the next. "
            + _MIX_UP.format("an intensity image or a probability map")
        )
    return image.with_data(data)


def looks_labelled(data: Array) -> bool:
    """Whether it holds whole numbers that mostly equal their neighbours."""
    here, beside = data[:-1:3, ::3, ::3], data[1::3, ::3, ::3]
    values = here[here != 0]
    if not values.size or (values != np.round(values)).any():
        return False
    return bool(np.mean(values == beside[here != 0]) > 0.6)


def is_cut(labels: Image, share_of_next: float = 0.7) -> bool:
    """Whether what is labelled runs off the grid.

    A round body that only touches a face, as in a tight crop, is much wider in the next slice.
    So a face counts only if it holds over this share of that slice.
    """
    for axis, spacing_mm in enumerate(labels.spacing_mm):
        slices = np.moveaxis(labels.data, axis, 0)
        for outer, inner in ((0, 1), (-1, -2)) if len(slices) > 1 else ():
            count = np.count_nonzero(slices[outer])
            is_large = count * labels.voxel_volume_mm3 / spacing_mm > _MOST_CUT_MM2
            if is_large and count > share_of_next * np.count_nonzero(slices[inner]):
                return True
    return False


def _whole_numbers(data: Array, source: str) -> Array:
    finite = np.isfinite(data)
    if not finite.all():
        warn(f"{source} has {data.size - np.count_nonzero(finite)} NaN voxels, left unlabelled.")
        data = np.where(finite, data, 0)
    low, high = float(data.min()), float(data.max())
    if max(-low, high) >= 2**53:
        raise InputError(f"{source} has values up to {high:g}. " + _MIX_UP.format("an image"))
    labels = np.empty_like(data, dtype=np.int32 if max(-low, high) < 2**31 else np.int64)
    slowest = int(np.argmax(np.abs(data.strides)))
    for plane, rounded in zip(
        np.moveaxis(data, slowest, 0), np.moveaxis(labels, slowest, 0), strict=True
    ):
        rounded[:] = np.rint(plane)
        if np.abs(plane - rounded).max() > _ROUNDING:
            likely = (
                "a probability map"
                if low >= -0.01 and high <= 1.01
                else "an intensity image (or labels resampled with interpolation)"
            )
            raise InputError(f"{source} has fractional values. " + _MIX_UP.format(likely))
    return labels


def _varies_like_intensity(data: Array) -> bool:
    """Whether the typical value's voxels mostly touch other non-zero values.

    Each value counts once, so a flat background or a white-matter plateau cannot hide the rest.
    """
    step = max(1, round((data.size / 60_000) ** (1 / 3)))
    sample = (slice(0, -1, step),) * 3
    here = data[sample]
    inside = here != 0
    values, which, counts = np.unique(here[inside], return_inverse=True, return_counts=True)
    if len(values) < 8:
        return False
    changes = []
    for axis in range(3):
        shifted = list(sample)
        shifted[axis] = slice(1, None, step)
        neighbour = data[tuple(shifted)][inside]
        changed = (neighbour != values[which]) & (neighbour != 0)
        changes.append(np.median(np.bincount(which, changed) / counts))
    # The smoothest axis decides, so that thick slices do not count against a label map.
    return bool(min(changes) > 0.6)
