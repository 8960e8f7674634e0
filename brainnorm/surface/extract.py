"""A closed pial-like surface of one hemisphere, from tissue probabilities or a mask."""

import numpy as np
from scipy import ndimage

from brainnorm.io.cortex import SIDES, require_side
from brainnorm.io.images import ImageSource, as_image
from brainnorm.problems import InputError, warn
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.mesh import Mesh
from brainnorm.surface.hemisphere import Hemisphere
from brainnorm.surface.simplify import faired, without_short_edges
from brainnorm.surface.voxel_topology import boundary, grow_ball

_BLUR_MM = 0.6
_PADDING = 3
_FAIRING_STEPS = 10
_LEAST_ENCLOSED = 0.8
_THINNEST_CORTEX_MM = 1.5
_RIDGE_SLOPE = 0.6
# The surface grows outwards through these depths, so each handle is cut at its thinnest.
_LEVELS_MM = np.array([8, 5, 3, 2, 1.5, 1, 0.5, 0, -0.5, -1, -1.5, -2, -2.5, -3, -4, -6, -1e3])


def extract_hemisphere(
    brain: ImageSource,
    side: str,
    *,
    white: ImageSource | None = None,
    midline_x_mm: float | None = 0.0,
    spacing_mm: float = 1.5,
) -> Hemisphere:
    """Draw the surface at which a brain's mask falls to 0.5, always with a sphere's topology.

    Parameters
    ----------
    brain : image or path
        A mask or probability of the cerebrum: grey and white matter with the ventricles, and
        without cerebellum or brainstem.
    side : {'lh', 'rh'}
    white : image or path, optional
        The probability of white matter. With it, tight sulci are opened where the grey of two banks
        touches.
    midline_x_mm : float or None
        The plane at which the hemispheres are parted. 0 suits AC-PC space. Give None when `brain`
        holds just one.
    spacing_mm : float
        Of the grid on which it is drawn.

    Returns
    -------
    Hemisphere

    Examples
    --------
    >>> brainnorm.surface.extract_hemisphere("cerebrum.nii.gz", "lh").area_cm2
    """
    require_side(side)
    brain = _probability(brain, "brain")
    shape, voxel_to_world = _grid(brain, side, midline_x_mm, spacing_mm)
    inside = _sampled(brain, shape, voxel_to_world) - 0.5
    if midline_x_mm is not None:
        x = voxel_to_world[0, 3] + spacing_mm * np.arange(shape[0]) - midline_x_mm
        inside = np.minimum(inside, (x if side == "rh" else -x)[:, None, None] / (2 * spacing_mm))
    mask = ndimage.binary_fill_holes(np.pad(inside[1:-1, 1:-1, 1:-1] > 0, 1))
    if mask.sum() < 100:
        raise InputError(f"The brain image has almost no {SIDES[side]} hemisphere. Check it.")
    core = mask
    if white is not None:
        core = mask & (_sampled(_probability(white, "white matter"), shape, voxel_to_world) > 0.5)
        if not core.any():
            raise InputError("The white matter image lies outside the brain. Check their spaces.")
    within, beyond = (ndimage.distance_transform_edt(m, spacing_mm) for m in (core, ~core))
    if white is not None:
        mask &= ~_between_banks(beyond, spacing_mm)
    ball = grow_ball(np.where(mask, within - beyond, -np.inf), _LEVELS_MM)
    if ball.sum() < _LEAST_ENCLOSED * mask.sum():
        warn(
            f"The {SIDES[side]} surface encloses only {ball.sum() / mask.sum():.0%} of the brain "
            "on that side, because the rest is detached. Check the segmentation."
        )
    agreeing = ball == (inside > 0)
    field = np.where(agreeing, inside, np.where(ball, 0.5, -0.1))
    rough = boundary(field)
    mesh = faired(Mesh(map_points(voxel_to_world, rough.vertices_mm), rough.faces), 3)
    mesh = faired(without_short_edges(mesh, 0.7 * spacing_mm), _FAIRING_STEPS)
    return Hemisphere(side, mesh, name=f"The extracted {SIDES[side]} surface", _is_coarse=True)


def _probability(source: ImageSource, what: str) -> Image:
    image = as_image(source)
    data = np.nan_to_num(image.data.astype(np.float32))
    if data.ndim != 3 or not 0.5 < data.max() < 1.05:
        raise InputError(
            f"The {what} image must be one mask or probability map, with values from 0 to 1; "
            f"this one has shape {data.shape} and reaches {data.max():g}."
        )
    # Cropping saves most of the time that blurring takes.
    box = ndimage.find_objects((data > 0.01).view(np.uint8))[0]
    shift = np.eye(4)
    shift[:3, 3] = [part.start - _PADDING for part in box]
    return Image(np.pad(data[box], _PADDING), image.voxel_to_world @ shift)


def _grid(
    brain: Image, side: str, midline_x_mm: float | None, spacing_mm: float
) -> tuple[tuple[int, ...], Array]:
    """Cubic voxels along the world's axes, around one hemisphere."""
    points = map_points(brain.voxel_to_world, np.argwhere(brain.data > 0.5))
    if midline_x_mm is not None:
        left = points[:, 0] < midline_x_mm
        if not 0.3 < left.mean() < 0.7:
            raise InputError(
                f"The plane x = {midline_x_mm:g} mm has {left.mean():.0%} of the brain to its "
                "left, so it is not the midline. Align the brain to AC-PC first."
            )
        points = points[left == (side == "lh")]
    margin = _PADDING * spacing_mm + brain.spacing_mm.max()
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    voxel_to_world = np.diag([spacing_mm] * 3 + [1.0])
    voxel_to_world[:3, 3] = low
    return tuple(np.ceil((high - low) / spacing_mm).astype(int) + 1), voxel_to_world


def _sampled(image: Image, shape: tuple[int, ...], voxel_to_world: Array) -> Array:
    blurred = ndimage.gaussian_filter(image.data, _BLUR_MM / image.spacing_mm)
    to_source = image.world_to_voxel @ voxel_to_world
    return ndimage.affine_transform(
        blurred, to_source, output_shape=shape, order=1, mode="grid-constant"
    )


def _between_banks(from_white_mm: Array, spacing_mm: float) -> Array:
    """Ridges of the distance from white matter, where its slope drops from 1 towards 0."""
    slopes = np.gradient(ndimage.gaussian_filter(from_white_mm, 0.5), spacing_mm)
    level = sum(slope**2 for slope in slopes) < _RIDGE_SLOPE**2
    return level & (from_white_mm > _THINNEST_CORTEX_MM)
