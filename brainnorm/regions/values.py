"""An image's values in each region, from its own voxels: only the labels are resampled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.interpolation import inside
from brainnorm.space.resample import resample
from brainnorm.space.transform import Affine

_POINTS_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class Values:
    """Each is an array with an entry for each region. NaN where nothing was measured."""

    mean: Array
    median: Array
    sd: Array
    voxels: Array
    """Those that were used. It is 0 for a region that holds no voxel's centre."""
    missing: Array
    zeros: Array
    """Among those that were used."""
    coverage: Array
    """The share of the region's volume that lies in voxels with a value."""
    series: Array | None
    """Of a 4D image: each volume's means, as (volumes, regions)."""


class _ByLabel:
    """Some voxels of an image, by the label that each has. They are places in its flat array."""

    def __init__(self, labels: Array, places: Array) -> None:
        order = np.argsort(labels, kind="stable")
        present, starts = np.unique(labels[order], return_index=True)
        self._places = dict(
            zip(present.tolist(), np.split(places[order], starts[1:]), strict=False)
        )

    def of(self, members: Sequence[int]) -> Array:
        own = [self._places[label] for label in members if label in self._places]
        return np.concatenate(own) if own else np.empty(0, np.intp)


def values_in(
    image: Image,
    known: Array,
    labels: Image,
    labels_to_image: Affine,
    regions: Sequence[Sequence[int]],
) -> Values:
    """A voxel belongs to the region that holds its centre, and counts if it is `known`.

    A region that holds no centre takes the voxels that it lies in, by its share of each. The
    volumes of a 4D image are averaged first.
    """
    on_image = resample(labels, image, labels_to_image.inverse(), "nearest", threads=1).data
    places = np.flatnonzero(on_image := on_image.ravel("F"))
    centred = _ByLabel(on_image[places], places)
    overlapped = _ByLabel(*_places_under(labels, image, labels_to_image))
    flat = mean_volume(image).data.ravel("F")
    # The place -1 stands for all that lies beyond the image.
    is_known = np.append(known.ravel("F"), False)
    frames = image.data.reshape((len(flat), -1), order="F") if image.data.ndim == 4 else None

    found = np.full((7, len(regions)), np.nan)
    series = None if frames is None else np.full((frames.shape[1], len(regions)), np.nan)
    for n, members in enumerate(regions):
        own, under = centred.of(members), overlapped.of(members)
        used, covered = own[is_known[own]], under[is_known[under]]
        coverage = len(covered) / len(under) if len(under) else np.nan
        found[3:, n] = len(used), len(own) - len(used), np.count_nonzero(flat[used] == 0), coverage
        if len(used := used if len(own) else covered):
            values = flat[used].astype(float)
            found[:3, n] = values.mean(), np.median(values), values.std()
            if frames is not None and series is not None:
                series[:, n] = [frame[used].mean(dtype=float) for frame in frames.T]
    mean, median, sd, voxels, missing, zeros, coverages = found
    return Values(mean, median, sd, voxels, missing, zeros, coverages, series)


def mean_volume(image: Image) -> Image:
    """A voxel is missing if it is so in any volume."""
    return image if image.data.ndim == 3 else image.with_data(image.data.mean(axis=3, dtype=float))


def _places_under(labels: Image, image: Image, labels_to_image: Affine) -> tuple[Array, Array]:
    """Each labelled voxel's label, and the image's voxel that it lies in."""
    flat = labels.data.ravel("F")
    labelled = np.flatnonzero(flat)
    places = np.empty(len(labelled), np.intp)
    matrix = image.world_to_voxel @ labels_to_image.matrix @ labels.voxel_to_world
    for start in range(0, len(labelled), _POINTS_AT_ONCE):
        part = slice(start, start + _POINTS_AT_ONCE)
        voxels = np.column_stack(np.unravel_index(labelled[part], labels.shape, "F"))
        at = map_points(matrix, voxels).T
        nearest = np.ravel_multi_index(np.floor(at + 0.5).astype(np.intp), image.shape, "clip", "F")
        places[part] = np.where(inside(image.shape, at), nearest, -1)
    return flat[labelled], places
