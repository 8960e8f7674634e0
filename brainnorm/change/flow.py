"""The small warps that take a person's mean shape to each visit.

Every visit is matched to the mean of all, and the warps sum to nothing, so none is favoured. Each
round solves for a smooth step by Gauss-Newton. Only the step is kept smooth, and not the sum of the
steps, so the warps come to follow whatever the scans show.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from brainnorm.change.brightness import Levels, mean_of
from brainnorm.change.solving import solve
from brainnorm.space.image import Array
from brainnorm.space.threads import each
from brainnorm.space.volumes.fields import Field, dot
from brainnorm.space.volumes.grid import Filter, Grid
from brainnorm.space.volumes.sampling import sample

# Fluid gives way, so that a structure which shrinks does not drag its neighbours.
_STIFFNESS_OF_FLUID = 0.15
_OUTLIER = 0.15
"""A difference of brightness, over white matter's, at which a voxel counts half."""
_SMALL_VOXELS = 0.5
_TENSOR = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))
_ROWS = ((0, 1, 2), (1, 3, 4), (2, 4, 5))


class Flow:
    """How the mean image answers to a small shift, from which each round's step follows."""

    def __init__(
        self, images: Sequence[Array], weights: Array, levels: Levels, grid: Grid, nodes: Grid
    ) -> None:
        self._nodes, self._spread = nodes, Filter.between(nodes, grid)
        self._voxels_a_node = float(nodes.spacing_mm[0] / grid.spacing_mm[0])
        self._pool = pool = _pooling(self._spread)
        mean = mean_of(images)
        self._slopes = slopes = _slopes_of(mean, 1 / self._voxels_a_node)
        spread = sum((image - mean) ** 2 for image in images)
        trust = weights / (1 + spread * np.float32(4 / len(images) / _OUTLIER**2))
        self._weighted = weighted = [own * trust for own in (*slopes, mean)]
        tensor = np.array(each(lambda ij: pool(weighted[ij[0]] * slopes[ij[1]]), _TENSOR))
        *couplings, squares = each(lambda own: pool(own * mean), weighted)
        self._evidence = _Evidence(tensor, np.array(couplings), squares, nodes)
        typical = tensor[[0, 3, 5]].mean() / weights.mean()
        solid = pool(levels.tissue_share(mean, 0, 1) * weights)
        self._stiffness = typical * (_STIFFNESS_OF_FLUID + (1 - _STIFFNESS_OF_FLUID) * solid)

    def steps(
        self,
        images: Sequence[Array],
        reach_mm: float,
        iterations: int,
        rough: Sequence[Field] | None = None,
    ) -> list[Field]:
        """What each visit's warp should gain. A border's evidence spreads over `reach_mm`.

        Given the `rough` warps so far, it starts afresh: it fits an affine map again, and keeps
        their sum with the rest of the step smooth. That undoes what the scans do not show.
        """
        reach = np.float32(reach_mm / self._nodes.spacing_mm[0])
        membrane, evidence = _Membrane(self._stiffness * reach**2), self._evidence
        scaling = 1 / (evidence.diagonal + membrane.diagonal)

        def apply(shifts: Array) -> Array:
            return np.add(*each(lambda pull: pull(shifts), [evidence.pull, membrane.pull]))

        mean, found = mean_of(images), []
        for n, image in enumerate(images[1:], 1):
            forces = evidence.forces(self._sums(mean - image))
            shifts = np.zeros_like(forces)
            if rough is not None:
                shifts = evidence.affine(forces)
                forces -= evidence.pull(shifts) + membrane.pull(rough[n].shifts)
            found.append(shifts + solve(apply, forces, scaling, iterations))
        return [Field(shifts, self._nodes) for shifts in (-np.sum(found, axis=0), *found)]

    def moved(self, images: Sequence[Array], steps: Sequence[Field]) -> list[Array]:
        """By the slopes where a step is small, since interpolating would blur the image."""
        shifts = each(lambda step: self._spread(step.shifts), steps[1:])
        shifts.insert(0, -sum(shifts[1:], shifts[0]))

        def move(n: int) -> Array:
            own = shifts[n]
            moved = images[n] + dot(own, self._slopes)
            far = np.nonzero(dot(own, own) > (_SMALL_VOXELS / self._voxels_a_node) ** 2)
            voxels = np.array(far, np.float32) + self._voxels_a_node * np.array(
                [along[far] for along in own]
            )
            moved[far] = sample(images[n], voxels)
            return moved

        return each(move, range(len(images)))

    def _sums(self, lack: Array) -> Array:
        return np.array(each(lambda own: self._pool(own * lack), self._weighted))


class _Evidence:
    """The least squares of shifts, with a gain round each place that is fitted alongside.

    Without that gain, an error of 1% in the bias field would move a border by a twentieth of a
    voxel, which is as much as a year's loss.
    """

    def __init__(self, tensor: Array, couplings: Array, squares: Array, nodes: Grid) -> None:
        """Means round each node: of slope times slope, slope times brightness, and its square."""
        self._tensor, self._couplings, self.diagonal = tensor, couplings, tensor[[0, 3, 5]]
        step_mm = nodes.spacing_mm[0]
        self._gather = Filter.between(nodes, nodes.respaced(2 * step_mm), step_mm)
        self._scatter = self._gather.transposed()
        near = self._gather(squares)
        overlap = np.median(self._scatter(np.ones_like(near)))
        self._scaling = 1 / (near + 1e-4 * near.max()) / overlap

    def forces(self, sums: Array) -> Array:
        """From the means of a difference of brightness, times each slope and the brightness."""
        return sums[:3] - self._of_gain(sums[3])

    def pull(self, shifts: Array) -> Array:
        """The forces that these shifts would answer."""
        pull = -self._of_gain(dot(self._couplings, shifts))
        for out, row in zip(pull, _ROWS, strict=True):
            for entry, along in zip(row, shifts, strict=True):
                out += self._tensor[entry] * along
        return pull

    def affine(self, forces: Array) -> Array:
        """The shifts of the affine map that best answers these forces."""
        ramps = self._ramps
        sums = [(own * ramp).sum(dtype=float) for own in forces for ramp in ramps]
        weights = np.linalg.lstsq(self._affine_matrix, sums)[0].astype(np.float32).reshape(3, 4)
        return np.array(
            [sum(w * ramp for w, ramp in zip(row, ramps, strict=True)) for row in weights]
        )

    def _of_gain(self, sums: Array) -> Array:
        return self._couplings * self._scatter(self._gather(sums) * self._scaling)

    @cached_property
    def _ramps(self) -> list[Array]:
        shape = self.diagonal.shape[1:]
        along = np.ix_(*(np.linspace(-1, 1, size, dtype=np.float32) for size in shape))
        return [np.ones((1, 1, 1), np.float32), *along]

    @cached_property
    def _affine_matrix(self) -> Array:
        ramps, matrix = self._ramps, np.zeros((3, 4, 3, 4))
        for (a, b), entry in zip(_TENSOR, self._tensor, strict=True):
            for i, j in itertools.combinations_with_replacement(range(4), 2):
                total = (entry * (ramps[i] * ramps[j])).sum(dtype=float)
                matrix[a, i, b, j] = matrix[a, j, b, i] = total
            matrix[b, :, a] = matrix[a, :, b]
        near = [self._gather(own * ramp).ravel() for own in self._couplings for ramp in ramps]
        gains = np.array(near, float)
        return matrix.reshape(12, 12) - np.einsum("in,jn->ij", gains * self._scaling.ravel(), gains)


class _Membrane:
    """Springs between neighbouring nodes."""

    def __init__(self, stiffness: Array) -> None:
        shape = stiffness.shape
        self._steps = (shape[1] * shape[2], shape[2], 1)
        self._links, total = [], np.zeros(stiffness.size, np.float32)
        for axis, step in enumerate(self._steps):
            link = 2 / (1 / stiffness + 1 / np.roll(stiffness, -1, axis))
            np.moveaxis(link, axis, 0)[-1] = 0
            self._links.append(link.ravel()[:-step])
            total[:-step] += self._links[-1]
            total[step:] += self._links[-1]
        self.diagonal = total.reshape(shape)

    def pull(self, shifts: Array) -> Array:
        pull = shifts * self.diagonal
        for own, out in zip(shifts.reshape(3, -1), pull.reshape(3, -1), strict=True):
            for link, step in zip(self._links, self._steps, strict=True):
                out[:-step] -= link * own[step:]
                out[step:] -= link * own[:-step]
        return pull


def summed(fields: Sequence[Field], further: Sequence[Field]) -> list[Field]:
    return [Field(a.shifts + b.shifts, a.grid) for a, b in zip(fields, further, strict=True)]


def _slopes_of(image: Array, step: float) -> Array:
    """Of shape (3, i, j, k), where voxels are `step` apart.

    Of the fourth order, since plain differences read a sharp edge as shallower than it is.
    """
    slopes = np.zeros((3, *image.shape), np.float32)

    def fill(axis: int) -> None:
        along, slope = np.moveaxis(image, axis, 0), np.moveaxis(slopes[axis], axis, 0)[2:-2]
        np.subtract(along[3:-1], along[1:-3], out=slope)
        slope *= 8
        slope -= along[4:]
        slope += along[:-4]
        slope *= np.float32(1 / 12 / step)

    each(fill, range(3))
    return slopes


def _pooling(spreading: Filter) -> Filter:
    """The mean round each node, with the weights by which the node is interpolated."""
    matrices = spreading.transposed().matrices
    return Filter([own / np.maximum(own.sum(axis=1, keepdims=True), 1e-9) for own in matrices])
