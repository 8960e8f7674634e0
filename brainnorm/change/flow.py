"""The small warps that take a person's mean shape to each visit.

Every visit is matched to the mean of all, and the warps sum to nothing, so none is favoured. Each
round solves for a smooth step by Gauss-Newton. Only the step is kept smooth, and not the sum of the
steps, so the warps come to follow whatever the scans show.
"""

from collections.abc import Sequence

import numpy as np

from brainnorm.change.brightness import Levels, mean_of
from brainnorm.change.solving import solve
from brainnorm.space.image import Array
from brainnorm.space.threads import each
from brainnorm.space.volumes.fields import Field, dot
from brainnorm.space.volumes.grid import Filter, Grid
from brainnorm.space.volumes.sampling import sample

# Fluid gives way, so that a structure which shrinks does not drag its neighbours.
STIFFNESS_OF_FLUID = 0.15
OUTLIER = 0.15
"""A difference of brightness, over white matter's, at which a voxel counts half."""
_ITERATIONS = 20
GAIN_SD_NODES = 1.0
_SMALL_VOXELS = 0.5
_TENSOR = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))
_ROWS = ((0, 1, 2), (1, 3, 4), (2, 4, 5))


class Flow:
    """How the mean image answers to a small shift, from which each round's step follows."""

    def __init__(
        self, images: Sequence[Array], weights: Array, levels: Levels, grid: Grid, nodes: Grid
    ) -> None:
        self._grid, self._nodes, self._pool = grid, nodes, _pooling(grid, nodes)
        mean = mean_of(images)
        self._slopes = _slopes_of(mean, grid.spacing_mm[0] / nodes.spacing_mm[0])
        spread = sum((image - mean) ** 2 for image in images)
        spread *= np.float32(4 / len(images) / OUTLIER**2)
        trust = weights / (1 + spread)
        self._weighted, self._weighted_mean = self._slopes * trust, mean * trust
        self._gain = _Gain(
            np.array(each(self._pool, self._weighted * mean)),
            self._pool(self._weighted_mean * mean),
            nodes,
        )
        self._tensor = np.array(
            each(lambda ij: self._pool(self._weighted[ij[0]] * self._slopes[ij[1]]), _TENSOR)
        )
        typical = self._tensor[[0, 3, 5]].mean() / weights.mean()
        solid = self._pool(levels.tissue_share(mean, 0, 1) * weights)
        self._stiffness = typical * (STIFFNESS_OF_FLUID + (1 - STIFFNESS_OF_FLUID) * solid)

    def steps(
        self, images: Sequence[Array], reach_mm: float, rough: Sequence[Field] | None = None
    ) -> list[Field]:
        """What each visit's warp should gain. A border's evidence spreads over `reach_mm`.

        Given the `rough` warps so far, their sum with the step is kept smooth instead. That undoes
        whatever they hold that the scans do not show.
        """
        reach = np.float32(reach_mm / self._nodes.spacing_mm[0])
        system = _System(self._tensor, self._stiffness * reach**2, self._gain)
        mean = mean_of(images)
        found = []
        for n, image in enumerate(images[1:], 1):
            lack = mean - image
            forces = np.array(each(self._pool, self._weighted * lack))
            forces -= self._gain.couplings * self._gain.fitted(
                self._pool(self._weighted_mean * lack)
            )
            if rough is not None:
                forces -= system.tension(rough[n].shifts)
            found.append(system.solve(forces))
        return [Field(shifts, self._nodes) for shifts in (-sum(found), *found)]

    def moved(self, image: Array, step: Field) -> Array:
        """By the slopes where the step is small, since interpolating would blur the image."""
        shifts = Filter.between(self._nodes, self._grid)(step.shifts)
        moved = image + np.einsum("a...,a...->...", shifts, self._slopes)
        voxels_a_node = np.float32(self._nodes.spacing_mm[0] / self._grid.spacing_mm[0])
        far = np.nonzero(dot(shifts, shifts) > (_SMALL_VOXELS / voxels_a_node) ** 2)
        voxels = np.array(far, np.float32) + voxels_a_node * shifts[(slice(None), *far)]
        moved[far] = sample(image, voxels)
        return moved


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


def _pooling(grid: Grid, nodes: Grid) -> Filter:
    """The mean round each node, with the weights by which the node is interpolated."""
    matrices = Filter.between(nodes, grid).transposed().matrices
    return Filter([own / np.maximum(own.sum(axis=1, keepdims=True), 1e-9) for own in matrices])


class _Gain:
    """A gain of its own round each place, which is fitted together with the shifts.

    Otherwise an error of 1% in the bias field would move a border by a twentieth of a voxel.
    """

    def __init__(self, couplings: Array, squares: Array, nodes: Grid) -> None:
        """Sums at each node: of the slopes times the brightness, and of its square."""
        self.couplings = couplings
        sd_mm = GAIN_SD_NODES * nodes.spacing_mm[0]
        self._gather = Filter.between(nodes, nodes, sd_mm)
        near = self._gather(squares)
        self._scaling = 1 / (near + 1e-4 * near.max())

    def fitted(self, sums: Array) -> Array:
        return self._gather(self._gather(sums) * self._scaling)

    def explained(self, shifts: Array) -> Array:
        """The part of T u that a gain could give as well."""
        sums = dot(self.couplings, shifts.reshape(self.couplings.shape))
        return (self.couplings * self.fitted(sums)).reshape(shifts.shape)


class _System:
    """(T + L) u = b, with a 3 × 3 matrix T at each node and a membrane L between neighbours."""

    def __init__(self, tensor: Array, stiffness: Array, gain: _Gain) -> None:
        self._gain = gain
        shape = stiffness.shape
        self._steps = (shape[1] * shape[2], shape[2], 1)
        self._links, total = [], np.zeros(stiffness.size, np.float32)
        for axis, step in enumerate(self._steps):
            link = 2 / (1 / stiffness + 1 / np.roll(stiffness, -1, axis))
            np.moveaxis(link, axis, 0)[-1] = 0
            self._links.append(link.ravel()[:-step])
            total[:-step] += self._links[-1]
            total[step:] += self._links[-1]
        self._tensor = tensor.reshape(6, -1).copy()
        self._tensor[[0, 3, 5]] += total
        self._scaling = 1 / self._tensor[[0, 3, 5]]

    def solve(self, forces: Array) -> Array:
        def apply(shifts: Array) -> Array:
            pushed = np.empty_like(shifts)
            flat, out = shifts.reshape(3, -1), pushed.reshape(3, -1)
            each(lambda axis: self._apply(flat, axis, out[axis]), range(3))
            pushed -= self._gain.explained(shifts)
            return pushed

        return solve(apply, forces, self._scaling.reshape(forces.shape), _ITERATIONS)

    def tension(self, shifts: Array) -> Array:
        """L u."""
        flat, total = shifts.reshape(3, -1), np.zeros((3, shifts[0].size), np.float32)
        for link, step in zip(self._links, self._steps, strict=True):
            pull = link * (flat[:, :-step] - flat[:, step:])
            total[:, :-step] += pull
            total[:, step:] -= pull
        return total.reshape(shifts.shape)

    def _apply(self, shifts: Array, axis: int, out: Array) -> None:
        first, second, third = _ROWS[axis]
        np.multiply(self._tensor[first], shifts[0], out=out)
        out += self._tensor[second] * shifts[1]
        out += self._tensor[third] * shifts[2]
        for link, step in zip(self._links, self._steps, strict=True):
            out[:-step] -= link * shifts[axis, step:]
            out[step:] -= link * shifts[axis, :-step]


def summed(fields: Sequence[Field], further: Sequence[Field]) -> list[Field]:
    return [Field(a.shifts + b.shifts, a.grid) for a, b in zip(fields, further, strict=True)]
