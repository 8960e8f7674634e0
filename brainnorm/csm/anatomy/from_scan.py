"""A cortical surface for a patient who has only a T1."""

import functools
import re
from dataclasses import replace

import numpy as np
from scipy import ndimage

from brainnorm.head.tissues.brain import cropped
from brainnorm.problems import collect_warnings
from brainnorm.reference import Reference
from brainnorm.space.grids import regrid
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.inverse import inverse_points
from brainnorm.space.mesh import Mesh
from brainnorm.space.resample import resample
from brainnorm.space.transform import Transform, Warp
from brainnorm.space.volumes.volume import Volume
from brainnorm.surface import Hemisphere, extract_hemisphere
from brainnorm.surface.folding import mean_curvature
from brainnorm.surface.geometry import smoothed, unit, vertex_normals
from brainnorm.surface.simplify import faired

_SPACING_MM = 1.5
_INVERSE_GRID_MM = 4.0
_BLUR_MM = 0.7
# Where CSF is 0, grey matter 0.5 and white matter 1.
_MIDDLE_OF_CORTEX = 0.56
_STEP_MM, _FARTHEST_MM, _SMOOTHING_MM = 0.25, 3.0, 1.5
_RISE = 0.03
_CORTICAL_LABELS = range(100, 208)
_NOT_CEREBRUM = re.compile(r"Cerebell|BrainStem|4thVentricle")
_DEEP = re.compile(
    r"Ventricle|Caudate|Putamen|Pallidum|Thalamus|Accumbens|Capsule|Fornix|VentralDC"
    r"|Hippocampus|Amygdala|BasalForebrain|CorpusCallosum"
)
_CSF = 1
_HEMISPHERE, _FILLED = 1, 2


def cortical_names(reference: Reference, side: str) -> dict[int, str]:
    """The reference's parcels on one side, named without it."""
    ending = "_L" if side == "lh" else "_R"
    return {
        label: name.removesuffix(ending)
        for label, name in reference.names.items()
        if label in _CORTICAL_LABELS and name.endswith(ending)
    }


def cortex_from_scan(
    grey_matter: Image,
    white_matter: Image,
    reference_to_scan: Transform,
    reference: Reference,
    side: str,
    middle_level: float = _MIDDLE_OF_CORTEX,
) -> Hemisphere:
    """The scan's own tissues draw the surface. The reference only says which are this hemisphere's.

    An average of scans needs a lower `middle_level`, because its thin gyri have lost their white
    matter.
    """
    whole, white = Volume.of(grey_matter), Volume.of(white_matter).data
    brain, part = cropped(whole, (whole.data > 0) | (white > 0))
    grey, white = brain.data, white[part]

    box = Image(grey, brain.grid.voxel_to_world)
    scan_to_reference = _rough_inverse(reference_to_scan, box)
    regions = resample(_regions(reference, side), box, scan_to_reference, "labels", threads=1).data
    white = np.where(regions == _FILLED, 1, white * (regions > 0))
    grey = np.minimum(grey * (regions > 0), 1 - white)
    # Banks that touch leave no gap at the pial surface, but they do in the middle of the cortex.
    brightness = ndimage.gaussian_filter(white + grey / 2, _BLUR_MM / box.spacing_mm)
    within = box.with_data(np.clip(brightness + 0.5 - middle_level, 0, 1))
    middle = extract_hemisphere(within, side, midline_x_mm=None, spacing_mm=_SPACING_MM)
    return replace(middle, surface=_grown(middle.surface, within, box.with_data(grey + white)))


def _rough_inverse(transform: Transform, box: Image) -> Warp:
    """On a coarse grid, which is enough to tell one hemisphere from its neighbours."""
    step = _INVERSE_GRID_MM / box.spacing_mm
    grid = regrid(box, np.zeros(3), np.array(box.shape) // step + 2, step)
    nodes = _voxel_centres_mm(grid)
    with collect_warnings():  # A few nodes without an exact inverse cannot move an outline.
        origins = inverse_points(transform, nodes.reshape(-1, 3), approximate=True)
    return Warp(grid.with_data(origins.reshape(nodes.shape) - nodes))


def _voxel_centres_mm(grid: Image) -> Array:
    return map_points(grid.voxel_to_world, np.moveaxis(np.indices(grid.shape), 0, -1))


def _grown(middle: Mesh, within: Image, cerebrum: Image) -> Mesh:
    """Move outwards to the edge of the grey matter, stopping short of the opposite bank."""
    normals = unit(smoothed(middle, vertex_normals(middle), _SMOOTHING_MM))
    reach_mm = np.arange(1, 2 * _FARTHEST_MM / _STEP_MM + 1) * _STEP_MM
    rays = middle.vertices_mm[:, None] + reach_mm[:, None] * normals[:, None]

    def along_rays(image: Image) -> Array:
        voxels = np.moveaxis(map_points(image.world_to_voxel, rays), -1, 0)
        return ndimage.map_coordinates(image.data, voxels, order=1)

    in_grey_mm = _STEP_MM * np.cumprod(along_rays(cerebrum) > 0.5, axis=1).sum(axis=1)
    level = along_rays(within)
    # The opposite bank begins where the ray grows brighter again.
    opposite = level > np.minimum.accumulate(level, axis=1) + _RISE
    darkest = np.where(opposite.cumsum(axis=1) > 0, np.inf, level).argmin(axis=1)
    to_gap_mm = np.where(opposite.any(axis=1), _STEP_MM * (darkest - 1), np.inf)
    # In a hollow the normals meet, and going as far as that would turn the surface inside out.
    to_focus_mm = 1 / np.maximum(4 * mean_curvature(middle), 1 / _FARTHEST_MM)
    outwards_mm = np.minimum.reduce([in_grey_mm, to_gap_mm.clip(0), to_focus_mm])
    outwards_mm = smoothed(middle, outwards_mm, _SMOOTHING_MM)
    return faired(Mesh(middle.vertices_mm + outwards_mm[:, None] * normals, middle.faces), 3)


@functools.lru_cache(maxsize=2)
def _regions(reference: Reference, side: str) -> Image:
    """The space that belongs to one cerebral hemisphere, and its core, which is no cortex."""
    labels = reference.labels
    nearest = ndimage.distance_transform_edt(
        np.isin(labels.data, (0, _CSF)), return_distances=False, return_indices=True
    )
    spread = labels.data[tuple(nearest)]

    def named(pattern: re.Pattern[str] | str) -> list[int]:
        return [label for label, name in reference.names.items() if re.search(pattern, name)]

    x = _voxel_centres_mm(labels)[..., 0]
    left = np.isin(spread, named("_L$")) | (~np.isin(spread, named("_R$")) & (x < 0))
    own = (left == (side == "lh")) & ~np.isin(spread, named(_NOT_CEREBRUM))
    regions = own * np.where(np.isin(labels.data, named(_DEEP)), _FILLED, _HEMISPHERE)
    return labels.with_data(regions.astype(np.uint8))
