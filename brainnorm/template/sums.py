"""Running sums over subjects, whose size does not depend on how many there are."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import ndimage

from brainnorm.space.image import Array
from brainnorm.space.threads import each, slabs


class RunningMoments:
    """Count, mean and variance of each element over the arrays added. NaN is missing.

    The arrays are single precision and the sums double, so the order of adding does not show.
    """

    def __init__(self, shape: Sequence[int]) -> None:
        self.count = np.zeros(shape, np.int32, "F")
        self.total = np.zeros(shape, order="F")
        self.squares = np.zeros(shape, order="F")

    def add(self, values: Array) -> None:
        def add_slab(slab: slice) -> None:
            present = np.isfinite(part := values.T[slab])
            part = np.where(present, part, 0).astype(float)
            self.count.T[slab] += present
            self.total.T[slab] += part
            part *= part
            self.squares.T[slab] += part

        each(add_slab, slabs(self.count.T.shape))

    def mean(self, fewest: float = 1) -> Array:
        """NaN where fewer than `fewest` arrays had a value."""
        return self._where(max(fewest, 1), lambda count, total, _: total / count)

    def variance(self) -> Array:
        """Divided by n - 1, and NaN where fewer than two arrays had a value."""
        return self._where(2, lambda n, total, squares: (squares - total**2 / n).clip(0) / (n - 1))

    def _where(self, fewest: float, formula: Callable[[Array, Array, Array], Array]) -> Array:
        found = np.empty(self.count.shape, np.float32, "F")

        def fill(slab: slice) -> None:
            count = np.where(self.count.T[slab] >= fewest, self.count.T[slab], np.nan)
            found.T[slab] = formula(count, self.total.T[slab], self.squares.T[slab])

        each(fill, slabs(found.T.shape))
        return found


class LabelVotes:
    """How many subjects give each voxel each label. Only the pairs that occur are stored."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.shape = shape
        # They take their full size with the first labels, which most cohorts lack.
        self.voters: Array = np.zeros((1, 1, 1), np.int32)
        self._background: Array = np.zeros((1, 1, 1), np.int32)
        self._counts: dict[int, tuple[Array, Array]] = {}

    def add(self, layers: Array, covered: Array) -> None:
        """`layers` is (n, i, j, k). The subject has no say where it is not `covered`."""
        self.voters = np.add(self.voters, covered, order="C")
        self._background = np.add(self._background, covered & ~layers.any(axis=0), order="C")
        for layer in layers:
            voxels = np.flatnonzero((layer != 0) & covered).astype(np.int32)
            labels = layer.ravel()[voxels]
            order = np.argsort(labels, kind="stable")
            values, starts = np.unique(labels[order], return_index=True)
            for label, own in zip(
                values.tolist(), np.split(voxels[order], starts[1:]), strict=False
            ):
                self._vote(label, own)

    def _vote(self, label: int, voxels: Array) -> None:
        known, counts = self._counts.get(label, (voxels[:0], voxels[:0]))
        places = np.searchsorted(known, voxels)
        new = np.append(known, -1)[places] != voxels
        counts = counts.copy()
        counts[places[~new]] += 1
        self._counts[label] = (
            np.insert(known, places[new], voxels[new]),
            np.insert(counts, places[new], 1),
        )

    def __iter__(self) -> Iterator[int]:
        return iter(sorted(self._counts))

    def __len__(self) -> int:
        return len(self._counts)

    def shares(self, label: int) -> Array:
        """The label's probabilities at the voxels where it occurs."""
        voxels, counts = self._counts[label]
        return counts / self.voters.ravel()[voxels]

    def probability(self, label: int) -> Array:
        # In the order of image files, since there may be hundreds to write.
        volume = np.zeros(self.shape, np.float32, order="F")
        volume[np.unravel_index(self._counts[label][0], self.shape)] = self.shares(label)
        return volume

    def most_likely(self) -> Array:
        """The background wins where most subjects have no label; otherwise the commonest label.

        A plain plurality would erode the brain wherever several labels share its edge.
        """
        winners = np.zeros(self.voters.size, np.int64)
        best = np.zeros(self.voters.size, np.int32)
        for label in self:
            voxels, counts = self._counts[label]
            ahead = counts > best[voxels]
            winners[voxels[ahead]], best[voxels[ahead]] = label, counts[ahead]
        # Neighbours settle a tie, or the brain of an even cohort would swell by half a voxel.
        lead = (2 * self._background - self.voters).astype(np.float32)
        outside = np.where(lead == 0, ndimage.uniform_filter(lead, 3), lead) > 0
        return np.where(outside, 0, winners.reshape(self.shape))
