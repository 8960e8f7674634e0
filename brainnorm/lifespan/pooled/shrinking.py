"""Shrinking each voxel's effects towards its neighbours', as far as they look like chance.

A map of one effect is split into bands of detail, from single voxels to whole lobes. Each band is
kept where it is stronger than the same band in maps of pure chance, and faded where it is not: a
local Wiener filter. No band changes the map's total, so the tissue's volume keeps its whole effect.
"""

from collections.abc import Iterator

import numpy as np

from brainnorm.space.image import Array

# Widths in voxels of the blurs between bands, and of the windows in which each band is judged.
_BLURS = (3, 5, 9, 17)
_WINDOWS = (7, 11, 19, 35)
# A band is dropped where its power is under this many times that of chance.
_DOUBT = 1.5


class Pool:
    """`variance` is each voxel's over the subjects, and `chance` holds maps without any effect."""

    def __init__(self, variance: Array, chance: Array) -> None:
        self._variance = variance
        self._nearby = [_inverse(_blur(variance, width)) for width in _BLURS]
        powers = np.zeros((len(_BLURS), *variance.shape), np.float32)
        for volume in chance:
            for power, band in zip(powers, self._bands(volume), strict=True):
                power += band * band
        self._noise = [
            _box(power, window) * (_DOUBT / len(chance))
            for power, window in zip(powers, _WINDOWS, strict=True)
        ]

    def shrunk(self, effect: Array, total: float) -> Array:
        """The map of `effect` without what chance explains, adding up to `total`."""
        kept = effect.copy()
        for band, noise, window in zip(self._bands(effect), self._noise, _WINDOWS, strict=True):
            kept -= band * np.clip(noise * _inverse(_box(band * band, window)), 0, 1)
        share = (total - kept.sum(dtype=float)) / self._variance.sum(dtype=float)
        return kept + np.float32(share) * self._variance

    def _bands(self, volume: Array) -> Iterator[Array]:
        """A voxel takes a share of its neighbours' effect in proportion to its own variance.

        So nothing leaks into voxels that are the same in everyone, such as the air round the head.
        """
        finer = volume
        for width, nearby in zip(_BLURS, self._nearby, strict=True):
            coarser = _blur(volume, width) * nearby * self._variance
            yield finer - coarser
            finer = coarser


def _box(volume: Array, width: int) -> Array:
    from scipy import ndimage

    return ndimage.uniform_filter(volume, width, mode="reflect")


def _blur(volume: Array, width: int) -> Array:
    return _box(_box(volume, width), width) if width > 3 else _box(volume, width)


def _inverse(values: Array) -> Array:
    return 1 / np.maximum(values, 1e-12)
