"""Match the visits' bias fields, contrast and sharpness, without matching their change away.

Tissue is lost at its borders with fluid, so voxels that hold any fluid take no part in a fit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from brainnorm.change.gain import Smoother
from brainnorm.change.source import shrunk
from brainnorm.head.shading import envelope
from brainnorm.problems import InputError
from brainnorm.space.image import Array
from brainnorm.space.threads import each
from brainnorm.space.volumes.grid import Filter, Grid
from brainnorm.space.volumes.volume import Volume

BRIGHTEST = 1.2
"""Over white matter. Anything brighter is a vessel or fat, whose brightness varies."""
_GAIN_SD_MM, _SHADING_SD_MM = 6.0, 20.0
_PURE = (0.7, 1.0)
"""Of the way from fluid to grey matter: where a voxel starts to count for the gain, and counts."""
_AT_BORDERS = 0.3
"""The weight for the gain of a voxel that is not flat. The rim of the brain has few others."""
_SAMPLES = 250_000
_DARKEST = 0.05
_RIDGE = (3.0,) * 3 + (1e-3,) * 6
_DEEP_MM, _DARKEST_CENTILE = 8, 0.2
_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))


@dataclass(frozen=True)
class Levels:
    """Brightness over that of white matter."""

    fluid: float
    grey: float

    def tissue_share(self, values: Array, low: float, high: float) -> Array:
        """From 0 to 1, as values go from `low` to `high` of the way from fluid to grey matter."""
        gap = self.grey - self.fluid
        shares = (values - np.float32(self.fluid + low * gap)) / np.float32((high - low) * gap)
        return shares.clip(0, 1, out=shares)


def levelled(images: Sequence[Array], known: Array, grid: Grid) -> list[Array]:
    """With the white matter of their mean at 1 everywhere.

    `images` are aligned on an isotropic grid, and `known` is where all of them show the cranium.
    """
    step = max(1, round(2 / grid.spacing_mm[0]))
    every = (slice(None, None, step),) * 3
    within = np.ascontiguousarray(known[every])
    scales = [np.percentile(image[every][within], 75) for image in images]
    mean = mean_of([image[every] / scale for image, scale in zip(images, scales, strict=True)])
    coarse = grid.box(np.zeros(3), np.array(mean.shape), step)
    shading = envelope(Volume(mean, coarse).blurred(1.0), within)
    shading *= Sample(mean / shading, within, coarse).shading()
    shading = Filter.between(coarse, grid)(shading)
    return [image / (scale * shading) for image, scale in zip(images, scales, strict=True)]


def mean_of(images: Sequence[Array]) -> Array:
    return sum(images[1:], images[0]) / np.float32(len(images))


def _contrast(mean: Array, levels: Levels, offsets: Array) -> Array:
    """Linear between the offsets at fluid, grey matter and white matter."""
    below = (offsets[1] - offsets[0]) / np.float32(levels.grey - levels.fluid)
    above = (offsets[2] - offsets[1]) / np.float32(1 - levels.grey)
    from_grey = np.minimum(mean, 1) - np.float32(levels.grey)
    return offsets[1] + from_grey * np.where(from_grey < 0, below, above)


def _curvature(image: Array, weights: Array) -> Array:
    """A weighted sum of the second derivatives, which is what a slight blur adds."""
    flat, total = image.ravel(), np.zeros(image.size, np.float32)
    steps = _steps(image)
    margin = steps[0] + steps[1]

    def shifted(by: int) -> Array:
        return flat[margin + by : flat.size - margin + by]

    for weight, (a, b) in zip(weights, _PAIRS, strict=True):
        total[margin:-margin] += weight * _second_derivative(shifted, steps[a], steps[b])
    return total.reshape(image.shape)


def _second_derivative(shifted: Callable[[int], Array], a: int, b: int) -> Array:
    if a == b:
        return shifted(a) + shifted(-a) - 2 * shifted(0)
    return (shifted(a + b) + shifted(-a - b) - shifted(a - b) - shifted(b - a)) / 4


def _steps(image: Array) -> tuple[int, int, int]:
    return image.shape[1] * image.shape[2], image.shape[2], 1


class Sample:
    """Voxels of the visits' mean that show one tissue, or a border of grey and white matter."""

    def __init__(self, mean: Array, known: Array, grid: Grid) -> None:
        spacing_mm, steps, flat = grid.spacing_mm[0], _steps(mean), mean.ravel()
        inner = known.copy()
        inner[[0, -1]] = inner[:, [0, -1]] = inner[:, :, [0, -1]] = False
        at = np.flatnonzero(inner)
        at = at[:: max(1, len(at) // _SAMPLES) | 1]
        values = flat[at]
        slopes = np.sqrt(sum((flat[at + step] - flat[at - step]) ** 2 for step in steps))
        flatness = 1 / (1 + (slopes / (np.percentile(slopes, 35) + 1e-6)) ** 4)
        is_deep = shrunk(known, round(_DEEP_MM / spacing_mm)).ravel()[at]
        if not is_deep.any():
            raise InputError(
                "The visits show too little of the brain in common. Give scans of the whole brain."
            )
        fluid, grey, self._white = _three_levels(values, flatness, values[is_deep])
        self.levels = Levels(fluid / self._white, grey / self._white)

        is_tissue, is_dim = mean > (fluid + grey) / 2, values < BRIGHTEST * self._white
        solid = shrunk(is_tissue & inner, 1).ravel()[at] & is_dim
        liquid = shrunk(~is_tissue, 1).ravel()[at] & is_deep
        kept = is_tissue.ravel()[at] & is_dim | liquid
        self._at, self._values = at[kept], values[kept]
        self._solid, self._flatness = solid[kept], flatness[kept].astype(np.float32)
        self._clear = (solid | liquid)[kept]
        voxels = np.array(np.unravel_index(self._at, mean.shape), np.float32)
        self._smoother = Smoother(voxels, grid)

    def shading(self) -> Array:
        """The brightness of the mean's white matter at each voxel."""
        misfits = self._values / self._white - 1
        width = (1 - self.levels.grey) / 3
        weights = self._flatness * self._solid * np.exp(-0.5 * (misfits / width) ** 2)
        found = self._smoother.fit(misfits[None], weights, _SHADING_SD_MM)[0]
        return self._smoother.on_grid(np.float32(self._white) * (1 + found.clip(-0.2, 0.2)))

    def with_one_gain(self, images: Sequence[Array], is_first: bool = False) -> list[Array]:
        """Each with the bias field of their mean. Until then, a dark voxel need not be fluid."""
        own = np.array([np.maximum(image.ravel()[self._at], _DARKEST) for image in images])
        values, ratios = own.mean(axis=0), np.log(own)
        ratios -= ratios.mean(axis=0)
        pure = self.levels.tissue_share(values if is_first else own.min(axis=0), *_PURE)
        weights = (self._flatness + _AT_BORDERS) * pure * values * _trust(ratios * values)
        found = self._smoother.fit(ratios[1:], weights, _GAIN_SD_MM)
        gains = np.exp(-np.array([-found.sum(axis=0), *found]).clip(-1, 1))
        return each(lambda n: images[n] * self._smoother.on_grid(gains[n]), range(len(images)))

    def matched(self, images: Sequence[Array]) -> list[Array]:
        """Each with the bias field, contrast and sharpness of their mean."""
        images = self.with_one_gain(images)
        mean, at = mean_of(images), self._at[self._clear]
        flat, steps = mean.ravel(), _steps(mean)
        hats = [_contrast(flat[at], self.levels, one) for one in np.eye(3, dtype=np.float32)]
        curves = [
            _second_derivative(lambda by: flat[at + by], steps[a], steps[b]) for a, b in _PAIRS
        ]
        design = np.array([*hats, *curves], float)
        # Flat voxels give the contrast and borders the sharpness, each allowing for the other.
        tests = design * np.array([self._flatness] * 3 + [self._solid] * 6)[:, self._clear]
        misfits = np.array([image.ravel()[at] - flat[at] for image in images])
        tests *= _trust(misfits)
        products, sums = (np.einsum("in,jn->ij", tests, own) for own in (design, misfits))
        terms = np.linalg.solve(products + np.diag(_RIDGE), sums).T.astype(np.float32)
        for image, own in zip(images[1:], terms[1:], strict=True):
            parts = (
                partial(_contrast, mean, self.levels, own[:3]),
                partial(_curvature, mean, own[3:]),
            )
            excess = np.add(*each(lambda part: part(), parts))
            image -= excess
            images[0] += excess
        return images


def _trust(misfits: Array) -> Array:
    """One weight for all visits, so that they are treated alike."""
    sizes = np.sqrt(np.mean(misfits**2, axis=0))
    return 1 / (1 + (sizes / (5 * np.median(sizes) + 0.01)) ** 2)


def _three_levels(values: Array, weights: Array, deep: Array) -> tuple[float, float, float]:
    """Fluid, by the darkest `deep` values; and grey and white matter, by weighted medians."""
    edges = np.linspace(0, 1.5, 301)
    below = np.append(0, np.histogram(values, edges, weights=weights)[0].cumsum())

    def at_share(low: float, high: float, share: float) -> float:
        ends = np.interp([low, high], edges, below)
        return float(np.interp(ends[0] + share * (ends[1] - ends[0]), below, edges))

    grey, white = (at_share(0, 1.5, share) for share in (0.3, 0.8))
    fluid = darkest = float(np.percentile(deep, _DARKEST_CENTILE))
    for _ in range(8):
        dark, bright = (fluid + grey) / 2, (grey + white) / 2
        fluid = float(np.median(deep[deep <= darkest + max(grey - darkest, 0) / 4]))
        grey = at_share(dark, bright, 0.5)
        white = at_share(bright, 1.5, 0.5)
    return min(fluid, 0.8 * grey), min(grey, 0.95 * white), white
