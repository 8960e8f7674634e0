"""The RF inhomogeneity of Evans 1993, section V, fitted to the mean's left/right ratio.

In AC-PC millimetres the field is f = 1 + a·(−x·sin t + (y − b)·cos t)². To first order its ratio
is ln f(x, y) − ln f(−x, y) = −2a·sin 2t·x·(y − b), so the angle t shows only in second-order terms.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from brainnorm.space.image import Array, Image, map_points, voxels_in
from brainnorm.space.transform import Affine

# Neighbouring voxels err together, so the fit is to blocks, whose scatter gives honest errors.
_BLOCK_MM = 16.0
_FEWEST_BLOCKS = 30
# Even an average brain is not its own mirror image: edges are this far from their twins.
_ASYMMETRY_MM = 2.0
_SIGNIFICANT_Z = 3.0
_ANGLES_DEGREES = np.array([angle for angle in range(-88, 90, 2) if angle], float)


@dataclass(frozen=True)
class RFField:
    """`a_per_mm2`, `b_mm` and `angle_degrees` are None where the data do not determine them.

    The field is then only its left/right part, exp(x·(twist·y + slope)), which they always do.
    """

    note: str
    twist_per_mm2: float = 0.0
    slope_per_mm: float = 0.0
    a_per_mm2: float | None = None
    b_mm: float | None = None
    angle_degrees: float | None = None
    imbalance: float = 0.0
    """The largest share by which mirror points in the brain differ."""

    def on(self, brain: Image, template_to_acpc: Affine) -> Array:
        """The field on a brain mask's grid, with a mean of 1 inside the brain."""
        matrix = template_to_acpc.matrix @ brain.voxel_to_world
        k, j, i = (axis.astype(np.float32) for axis in np.indices(brain.shape[::-1], sparse=True))
        x, y = (row[0] * i + row[1] * j + (row[2] * k + row[3]) for row in matrix[:2].tolist())
        if self.a_per_mm2 is None or self.b_mm is None or self.angle_degrees is None:
            field = np.exp(x * (self.twist_per_mm2 * y + self.slope_per_mm)).T
        else:
            field = _band(x, y, self.a_per_mm2, self.b_mm, self.angle_degrees).T
        return (field / float(voxels_in(brain.data, field).mean(dtype=float))).astype(np.float32)


def _band(x: Array, y: Array, a: float, b: float, angle_degrees: float) -> Array:
    angle = np.radians(angle_degrees)
    return np.maximum(1 + a * ((y - b) * np.cos(angle) - x * np.sin(angle)) ** 2, 0.2)


def fit(
    mean: Image,
    variance_of_mean: Array,
    brain: Array,
    template_to_acpc: Affine,
    angle_degrees: float | None = None,
) -> RFField:
    x, y, log_ratio, weights = _block_ratios(mean, variance_of_mean, brain, template_to_acpc)
    if len(x) < _FEWEST_BLOCKS:
        return RFField("Too little of the brain is covered on both sides to fit an RF field.")
    root = np.sqrt(weights)
    design = np.column_stack([2 * x * y, 2 * x]) * root[:, None]
    (twist, slope), *_ = np.linalg.lstsq(design, log_ratio * root)
    explained = design @ (twist, slope)
    scatter = np.sum((log_ratio * root - explained) ** 2) / (len(x) - 2)
    if np.sum(explained**2) <= 2 * _SIGNIFICANT_Z**2 * scatter:
        return RFField(
            "No left/right imbalance stands out from the anatomy's own, so none is removed."
        )

    imbalance = float(np.expm1(np.abs(explained / root).max()))
    twist_error = np.sqrt(scatter * np.linalg.inv(design.T @ design)[0, 0])
    seen = {"twist_per_mm2": float(twist), "slope_per_mm": float(slope), "imbalance": imbalance}
    only = "so only the field's left/right part is removed."
    if abs(twist) <= _SIGNIFICANT_Z * twist_error:
        return RFField(f"The imbalance is a plain gradient, which fixes no band, {only}", **seen)

    def at(angle: float) -> tuple[float, float, float]:
        from scipy.optimize import least_squares

        def misfit(ab: Array) -> Array:
            right, left = (_band(side, y, ab[0], ab[1], angle) for side in (x, -x))
            return (np.log(right / left) - log_ratio) * root

        start = -twist / np.sin(np.radians(2 * angle)), -slope / twist
        found = least_squares(misfit, start, x_scale=(1e-5, 10))
        return 2 * found.cost, float(found.x[0]), float(found.x[1])

    if angle_degrees is not None:
        _, a, b = at(angle_degrees)
        return RFField(
            "The band's angle was given.", a_per_mm2=a, b_mm=b, angle_degrees=angle_degrees, **seen
        )
    profile = np.array([at(angle) for angle in _ANGLES_DEGREES])
    best = int(profile[:, 0].argmin())
    allowed = _ANGLES_DEGREES[profile[:, 0] <= profile[best, 0] * (1 + _SIGNIFICANT_Z**2 / len(x))]
    # Near 0° or 90° a huge symmetric field would rest on a faint asymmetry.
    if np.ptp(allowed) > 10 or not 15 <= abs(_ANGLES_DEGREES[best]) <= 75:
        note = f"A left/right ratio does not determine the band's angle or depth here, {only}"
        return RFField(note, b_mm=float(-slope / twist), **seen)
    _, a, b = profile[best].tolist()
    angle = float(_ANGLES_DEGREES[best])
    return RFField("The band's angle was fitted.", a_per_mm2=a, b_mm=b, angle_degrees=angle, **seen)


def _block_ratios(
    mean: Image, variance_of_mean: Array, brain: Array, template_to_acpc: Affine
) -> Array:
    """Rows x, y, log(right / left) and inverse variance, with a column for each block."""
    values = np.nan_to_num(mean.data)
    usable = ndimage.binary_erosion(brain & (values > 0), iterations=2)
    slopes = np.gradient(ndimage.gaussian_filter(values, 1.5 / mean.spacing_mm), *mean.spacing_mm)
    variance = ndimage.uniform_filter(np.nan_to_num(variance_of_mean), 3).clip(0)
    variance = variance + _ASYMMETRY_MM**2 * sum(slope**2 for slope in slopes)
    # Error propagation: relative variances add in a quotient.
    relative = np.where(usable, variance / np.maximum(values, 1e-6) ** 2 + 0.005**2, 1)

    voxel_to_acpc = template_to_acpc.matrix @ mean.voxel_to_world
    voxels = np.argwhere(usable)
    points = map_points(voxel_to_acpc, voxels)
    voxels, points = voxels[points[:, 0] > 4], points[points[:, 0] > 4]
    twins = map_points(np.linalg.inv(voxel_to_acpc), points * (-1, 1, 1)).T
    left, left_relative, left_usable = (
        ndimage.map_coordinates(volume, twins, float, order=1)
        for volume in (values, relative, usable.astype(np.float32))
    )
    both = left_usable > 0.999
    here, points = tuple(voxels[both].T), points[both]
    log_ratio = np.log(values[here] / left[both])
    weights = 1 / (relative[here] + left_relative[both])

    _, block = np.unique(np.floor(points / _BLOCK_MM), axis=0, return_inverse=True)
    order = np.lexsort((log_ratio, block.ravel()))
    rows = []
    for members in np.split(order, np.flatnonzero(np.diff(block.ravel()[order])) + 1):
        if len(members) * mean.voxel_volume_mm3 > 0.1 * _BLOCK_MM**3:
            # The weighted mean of the middle half, which a sulcus on one side cannot move.
            own = weights[members]
            middle = members[np.abs((own.cumsum() - own / 2) / own.sum() - 0.5) <= 0.25]
            columns = np.column_stack([points[middle, :2], log_ratio[middle]])
            if len(middle):
                rows.append((*np.average(columns, axis=0, weights=weights[middle]), own.sum()))
    return np.reshape(rows, (-1, 4)).T
