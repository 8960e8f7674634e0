"""A scan made ready for matching: scaled intensities, a pyramid, and where to trust it."""

from copy import copy
from functools import cached_property

import numpy as np

from brainnorm.problems import InputError
from brainnorm.registration import anatomy
from brainnorm.registration.patches import scatter
from brainnorm.space.image import Array, Image
from brainnorm.space.volumes.grid import Grid
from brainnorm.space.volumes.sampling import inside
from brainnorm.space.volumes.volume import Volume, move

LEVELS_MM = (8.0, 4.0, 2.0, 1.0)


class Scan:
    """`role` is 'fixed' or 'moving', for messages. `mask` holds weights, on any grid."""

    is_symmetric = False
    """Set for a symmetric template, which is then sampled alike on both sides."""

    def __init__(self, image: Image, mask: Image | None, role: str) -> None:
        if image.data.ndim != 3 or min(image.shape) < 4:
            raise InputError(f"The {role} image must be one 3D volume of four or more slices.")
        self.grid = Grid.of(image)
        native = Volume.of(image)
        self._known: Volume | None = None
        if image.data.dtype.kind == "f" and not (known := np.isfinite(native.data)).all():
            self._known = native.with_data(known)
        blank = _scale_intensities(native.data, role)
        if self._known is not None:
            native = _filled(native, self._known)
        self.native = anatomy.without_noisy_air(native)
        self._levels: dict[float, Volume] = {}

        self.mask = self._weights(mask, role)

        self.stripped = False
        if blank:
            every_other = self.native.data[::2, ::2, ::2]
            grid = native.grid.box(np.zeros(3), np.array(every_other.shape), 2)
            self._support = Volume((every_other > 0).astype(np.float32), grid).coarsened(4)
            values = self._support.with_data(self.level(4).at(self._support.points_mm()))
            self.stripped = anatomy.is_stripped(values, self._support)

    @property
    def resolution_mm(self) -> float:
        """The finest level that the voxels support."""
        spacing_mm = self.native.grid.spacing_mm
        typical_mm = max(np.cbrt(spacing_mm.prod()), spacing_mm.max() / 2)
        return next((mm for mm in LEVELS_MM[::-1] if typical_mm < 1.45 * mm), LEVELS_MM[0])

    def level(self, spacing_mm: float) -> Volume:
        """The intensities at about this spacing."""
        if spacing_mm not in self._levels:
            from_native = spacing_mm <= max(2, self.resolution_mm)
            finer = self.native if from_native else self.level(spacing_mm / 2)
            self._levels[spacing_mm] = finer.coarsened(spacing_mm)
        return self._levels[spacing_mm]

    @cached_property
    def brain(self) -> Volume:
        """Rough weights over the brain and its edge."""
        if self.stripped:
            return self._support.with_data(np.clip(2 * self._support.data, 0, 1))
        return anatomy.find_brain(self.level(4))

    def unmasked(self) -> "Scan":
        """The same scan without the user's mask. The two share their pyramid."""
        if self.mask is None:
            return self
        twin = copy(self)
        twin.mask = None
        return twin

    def masked(self, mask: Image | None, role: str) -> "Scan":
        """The same scan with this mask. The two share their pyramid."""
        if mask is None:
            return self.unmasked()
        twin = copy(self)
        twin.mask = self._weights(mask, role)
        return twin

    def known_at(self, points_mm: Array) -> Array:
        """1 where the scan was measured, and 0 at NaN voxels and beyond the field of view."""
        if self._known is not None:
            return self._known.weight_at(points_mm)
        grid = self.native.grid
        return inside(grid.shape, move(grid.world_to_voxel, points_mm))

    def usable_at(self, points_mm: Array) -> Array:
        """As `known_at`, weighted by the user's mask."""
        known = self.known_at(points_mm)
        return known if self.mask is None else known * self.mask.weight_at(points_mm)

    def _weights(self, mask: Image | None, role: str) -> Volume | None:
        """A label map counts wherever it is positive; values between 0 and 1 are weights."""
        if mask is None:
            return None
        if mask.data.ndim != 3 or min(mask.shape) < 2 or not (mask.data > 0).any():
            raise InputError(f"The {role} mask must be one 3D volume with some voxels above zero.")
        weights = Volume.of(mask)
        weights = weights.with_data(np.clip(np.nan_to_num(weights.data), 0, 1))
        if not self.known_at(scatter(weights, 200)).any():
            raise InputError(
                f"The {role} mask covers none of the {role} image. Check that it was made for it."
            )
        return weights


def _scale_intensities(data: Array, role: str) -> bool:
    """Bring the background to 0 and bright tissue to 1, in place. True if much of it is blank."""
    stride = max(1, round(np.cbrt(data.size / 50_000)))
    values = np.sort(data[::stride, ::stride, ::stride], axis=None)
    values = values[np.isfinite(values)]
    if not values.size or values[0] == values[-1]:
        raise InputError(f"The {role} image is blank or of one value. Check the step that made it.")
    distinct, counts = np.unique(values, return_counts=True)
    blank, is_blank = distinct[counts.argmax()], counts.max() > 0.15 * values.size
    rest = values[values != blank] if is_blank else values
    low, high = rest[rest.size // 200], rest[-1 - rest.size // 100]
    if is_blank and blank > low:
        # A z-scored brain on zeros: its background belongs below its darkest tissue.
        high = max(high, blank)
        low -= (high - low) / 100
        was_blank = data == blank
        np.maximum(data, low + (high - low) / 200, out=data)
        data[was_blank] = low
    elif is_blank:
        low = blank
    data -= low
    data *= 1 / ((high if high > low else values[-1]) - low)
    data.clip(0, 1.5, out=data)
    return bool(is_blank) or values.size < 0.85 * data[::stride, ::stride, ::stride].size


def _filled(scan: Volume, known: Volume) -> Volume:
    """Continue the image into its missing voxels, so that blurring finds no edge there."""
    zeroed = scan.with_data(np.where(known.data > 0, scan.data, 0))
    nearby = zeroed.blurred(3).data / np.maximum(known.blurred(3).data, 1e-6)
    return scan.with_data(np.where(known.data > 0, zeroed.data, nearby))
