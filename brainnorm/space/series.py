"""One volume to align a series by, however noisy some of its frames are."""

import numpy as np

from brainnorm.space.image import Array, Image

# Of the brightest tissue. Neighbouring voxels of an MR scan differ by less, also in the brain.
_NOISY_ABOVE = 0.06
_SMOOTHING_MM = 2.0


def weighted_mean(series: Image) -> Image:
    """Each frame counts by its signal over its noise's variance, which leaves the least noise.

    The short first frames of a dynamic PET hold little but noise, and would swamp a plain mean.
    """
    if series.data.ndim == 3:
        return series
    frames = np.moveaxis(series.data, 3, 0)
    weights = np.array([_weight(_finite(frame)) for frame in frames])
    weights = weights / weights.sum() if weights.any() else np.full(len(frames), 1 / len(frames))
    mean = np.zeros(series.shape, np.float32)
    for frame, weight in zip(frames, weights, strict=True):
        mean += np.float32(weight) * _finite(frame)
    return series.with_data(mean)


def without_noise(image: Image) -> Image:
    """A noisy image, slightly smoothed. Any other stays as it is."""
    from scipy.ndimage import gaussian_filter

    data = _finite(image.data)
    changes = np.abs(np.diff(data, axis=0))[data[1:] != 0]
    if not changes.size or np.median(changes) < _NOISY_ABOVE * np.quantile(np.abs(data), 0.99):
        return image
    return image.with_data(gaussian_filter(data, _SMOOTHING_MM / image.spacing_mm))


def _weight(frame: Array) -> float:
    variance = np.mean(np.square(np.diff(frame, axis=0), dtype=float)) if len(frame) > 1 else 0
    return max(float(frame.mean(dtype=float)), 0) / float(variance) if variance else 0.0


def _finite(data: Array) -> Array:
    return np.nan_to_num(data.astype(np.float32), posinf=0, neginf=0)
