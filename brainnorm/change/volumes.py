"""Each structure's volume at each visit, from one label map of the person.

A voxel of the mean shape has a size at each visit, by the warp, and a share of tissue, by its
brightness. What the warp misses of a border's shift is left in the brightness, so their product
holds all of it. A voxel's tissue counts for the nearest structure, and its fluid for the nearest
space of fluid.
"""

import itertools

import numpy as np

from brainnorm.change.deformation import Deformed
from brainnorm.change.source import grown
from brainnorm.reference.structures import GROUPS
from brainnorm.space.image import Array
from brainnorm.space.volumes.grid import Filter, Grid

LABELS = 256
OUTER_FLUID = 1
_WINDOW = (0.45, 0.8)
"""Of the way from fluid to grey matter. Beyond it, a change of brightness is no change of share."""
_WINDOW_OF_CORTEX = (0.55, 0.95)
"""Most sulci are too narrow to be as dark as fluid."""
MAP_SD_MM = 3.0
_IS_VENTRICLE = np.isin(np.arange(LABELS), list(GROUPS["Ventricles"]))
_IS_FLUID = _IS_VENTRICLE | np.isin(np.arange(LABELS), (OUTER_FLUID, 46))
_IS_TISSUE = ~_IS_FLUID & (np.arange(LABELS) > 0)
_IS_CORTEX = np.isin(np.arange(LABELS), [*GROUPS["Cerebral cortex"], *GROUPS["Cerebellum"]])
_BORDER_VOXELS = 2.3
# Stripping leaves each visit its own edge. So far beyond the common one, the warp alone counts.
_BEYOND_KNOWN_VOXELS = 3


class Tally:
    """`labels` are on the grid of the `Deformed` visits."""

    def __init__(self, labels: Array, deformed: Deformed) -> None:
        known, self._labels = deformed.known, labels
        self._at = at = np.flatnonzero(known | (labels > 0) & grown(known, _BEYOND_KNOWN_VOXELS))
        own, is_known = labels.ravel()[at], known.ravel()[at]
        self.seen_voxels = np.bincount(own, minlength=LABELS)
        self._sizes = [sizes.ravel()[at] for sizes in deformed.sizes]
        values = np.array([image.ravel()[at] for image in deformed.images])
        levels = deformed.levels
        has_tissue = levels.tissue_share(values.max(axis=0), *_WINDOW) > 0
        of_tissue = _nearest(labels * _IS_TISSUE[labels], at, has_tissue)
        shares = np.where(
            _IS_CORTEX[of_tissue],
            levels.tissue_share(values, *_WINDOW_OF_CORTEX),
            levels.tissue_share(values, *_WINDOW),
        )
        is_edge = ~deformed.inner.ravel()[at]
        shares[:, is_edge] = shares[:, is_edge].mean(axis=0)
        shares[:, ~is_known] = _IS_TISSUE[own[~is_known]]
        of_fluid = _nearest(labels * _IS_FLUID[labels], at, shares.min(axis=0) < 1)
        self._shares, self._of_tissue = shares, np.where(of_tissue > 0, of_tissue, own)
        # A sulcus that is too narrow to have a label is still fluid around the brain.
        self._of_fluid = np.where(of_fluid > 0, of_fluid, OUTER_FLUID)

    def gains_voxels(self) -> Array:
        """(visits, labels): each volume, less its mean over the visits.

        A structure's shares do not sum to its labelled voxels. The rest changes as the whole does,
        so that a head which shrinks evenly loses as much in every structure.
        """
        totals = [
            np.bincount(self._of_tissue, sizes * shares, LABELS)
            + np.bincount(self._of_fluid, sizes * (1 - shares), LABELS)
            for sizes, shares in zip(self._sizes, self._shares, strict=True)
        ]
        mean = np.mean(totals, axis=0)
        wholes = np.array([sizes.mean(dtype=float) for sizes in self._sizes])
        rest = np.outer(wholes / wholes.mean() - 1, self.seen_voxels - mean)
        return np.array(totals) - mean + rest

    def change_map(self, first: int, last: int, grid: Grid) -> Array:
        """In percent: of the tissue round each voxel of the brain, or of its ventricle's fluid."""
        nodes = grid.respaced(max(2.0, grid.spacing_mm[0]))
        pool, spread = Filter.between(grid, nodes, MAP_SD_MM), Filter.between(nodes, grid)

        def pooled(amounts: Array) -> Array:
            volume = np.zeros(grid.shape, np.float32)
            volume.ravel()[self._at] = amounts
            return pool(volume)

        percents, seen = np.zeros(grid.shape, np.float32), np.zeros(grid.shape, np.uint8)
        seen.ravel()[self._at] = self._labels.ravel()[self._at]
        for kind, owners, is_fluid in (
            (_IS_TISSUE, self._of_tissue, False),
            (_IS_VENTRICLE, self._of_fluid, True),
        ):
            before, after = (
                pooled(self._sizes[n] * np.abs(is_fluid - self._shares[n]) * kind[owners])
                for n in (first, last)
            )
            found = spread(200 * (after - before) / np.maximum(after + before, 1e-3))
            np.copyto(percents, found, where=kind[seen])
        return percents


def _nearest(labels: Array, at: Array, wanted: Array) -> Array:
    """For the flat indices `at`: the label there, or if `wanted` one close by, or else 0."""
    flat, steps = labels.ravel(), np.array([labels.shape[1] * labels.shape[2], labels.shape[2], 1])
    found = flat[at]
    ways = np.array(list(itertools.product(range(-2, 3), repeat=3)))
    lengths = np.linalg.norm(ways, axis=1)
    left = np.flatnonzero((found == 0) & wanted)
    for n in np.argsort(lengths, kind="stable")[1 : np.sum(lengths < _BORDER_VOXELS)]:
        found[left] = there = flat.take(at[left] + ways[n] @ steps, mode="clip")
        left = left[there == 0]
    return found
