"""Spherical registration of two cortices by their folding, and by landmark curves."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from brainnorm.batch.keywords import with_keywords
from brainnorm.batch.runner import Progress
from brainnorm.io.printing import printable
from brainnorm.problems import InputError, collect_warnings, warn
from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh
from brainnorm.surface import folding, geometry, unfold, warp
from brainnorm.surface.correspondence import Correspondence, require_same_side
from brainnorm.surface.geometry import unit
from brainnorm.surface.hemisphere import Hemisphere
from brainnorm.surface.landmarks import CurvePairs
from brainnorm.surface.locate import locate_on_sphere
from brainnorm.surface.parcels import dice_by_parcel
from brainnorm.surface.reading import read_hemisphere
from brainnorm.surface.spheres import icosphere
from brainnorm.surface.topology import require_sphere_topology

_CORRELATION = 0.75
# A real cortex reaches 0.64 on the built-in one, and a wrong hemisphere 0.48.
_COARSE_CORRELATION = 0.55
LEAST_DICE = 0.6
_FARTHEST_LANDMARK_MM = 5.0
_STEPS = 4


@dataclass(frozen=True)
class Settings:
    """Say how freely `register_surface` may distort the sphere.

    Parameters
    ----------
    stiffness : float
        Greater values allow less distortion and match less detail.

    Examples
    --------
    >>> brainnorm.surface.Settings(stiffness=2)
    """

    stiffness: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.stiffness < np.inf:
            raise InputError(f"The stiffness must be a positive number, not {self.stiffness}.")


@dataclass(frozen=True)
class Quality:
    """Hold the measures of how well two cortices were matched.

    Attributes
    ----------
    correlation : float
        Of the two cortices' convexity (sulc) over the sphere, after registration.
    rotation_correlation : float
        The same after the best rotation alone.
    flipped_faces : int
    areal_distortion : float
        The mean of |log2| of each face's change in area on the sphere.
    dice : float or None
        The mean overlap of the parcels that both have. Parcels play no part in the registration.
    rotation_dice : float or None
    dice_by_parcel : mapping of str to float
    landmark_distance_mm : mapping of str to float
        What is left between each pair of curves, on a sphere of radius 100 mm.

    Examples
    --------
    >>> brainnorm.surface.register_surface("fsaverage", "bert").quality.correlation
    """

    correlation: float
    rotation_correlation: float
    flipped_faces: int
    areal_distortion: float
    dice: float | None
    rotation_dice: float | None
    dice_by_parcel: Mapping[str, float]
    landmark_distance_mm: Mapping[str, float]


@printable
@dataclass(frozen=True, eq=False)
class Result(Correspondence):
    """Hold the `Correspondence` that `register_surface` finds.

    Its `moving_sphere` holds the moving cortex's vertices on the fixed one's sphere.

    Attributes
    ----------
    quality : Quality
    settings : Settings
    warnings : tuple of str

    Examples
    --------
    >>> brainnorm.surface.register_surface("fsaverage", "bert").moving_sphere
    """

    quality: Quality
    settings: Settings
    warnings: tuple[str, ...]
    _rotated: Correspondence
    _convexity: tuple[Array, Array]
    """Of the fixed and the moving cortex, as it drove the registration."""


@with_keywords(Settings)
def register_surface(
    fixed: Hemisphere | str | Path,
    moving: Hemisphere | str | Path,
    settings: Settings | None = None,
    *,
    side: str | None = None,
    fixed_landmarks: Mapping[str, Array] | None = None,
    moving_landmarks: Mapping[str, Array] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Match the moving cortex's folds to the fixed one's, one to one.

    Parameters
    ----------
    fixed, moving : Hemisphere or path
    settings : Settings, optional
    side : {'lh', 'rh'}, optional
        Which hemisphere to read from a folder.
    fixed_landmarks, moving_landmarks : mapping of str to ndarray, optional
        Curves on each cortex, paired by name. Each is points (n, 3) in RAS millimetres, in order
        from either end.
    progress : callable, optional
    **options
        `stiffness`, as in `Settings`.

    Returns
    -------
    Result

    Examples
    --------
    >>> brainnorm.surface.register_surface("fsaverage", "bert", side="lh").quality
    """
    settings = settings or Settings()

    def reached(step: int) -> None:
        if progress:
            progress("Registering surfaces", step, _STEPS)

    with collect_warnings() as warnings:
        reached(0)
        side = side or next((h.side for h in (fixed, moving) if isinstance(h, Hemisphere)), None)
        if not isinstance(moving, Hemisphere):
            moving = read_hemisphere(moving, side)
        if not isinstance(fixed, Hemisphere):
            fixed = read_hemisphere(fixed, moving.side)
        require_same_side(fixed, moving)
        fixed_sphere, moving_sphere = _sphere_of(fixed), _sphere_of(moving)
        curves = CurvePairs.of(fixed, moving, fixed_landmarks or {}, moving_landmarks or {})
        reached(1)

        fixed_folds, moving_folds = _folding(fixed, moving), _folding(moving, fixed)
        target, source = _on_grid(fixed_sphere, fixed_folds), _on_grid(moving_sphere, moving_folds)
        # A curve's middle is the same whichever way it was drawn.
        middles = unit(curves.fixed.mean(axis=1)), unit(curves.moving.mean(axis=1))
        rotation = warp.find_rotation(target, source, *middles)
        curves = curves.running_alike(rotation)
        reached(2)

        marks = curves.fixed.reshape(-1, 3), curves.moving.reshape(-1, 3)
        warped = warp.find_warp(target, source, rotation, *marks, settings.stiffness)
        faces = moving_sphere.faces
        landed = Mesh(
            unfold.untangled_sphere(Mesh(warped(moving_sphere.vertices_mm), faces)), faces
        )
        reached(3)

        turned = Mesh(moving_sphere.vertices_mm @ rotation.T, faces)
        rotated = Correspondence(fixed, moving, fixed_sphere, turned)
        registered = Correspondence(fixed, moving, fixed_sphere, landed)
        apart = geometry.length(warped(marks[1]) - marks[0]).reshape(curves.fixed.shape[:2])
        apart_mm = (unfold.SPHERE_RADIUS_MM * apart.mean(axis=1)).tolist()
        convexity = fixed_folds[:, 0], moving_folds[:, 0]
        quality = _measure(
            rotated, registered, convexity, dict(zip(curves.names, apart_mm, strict=True))
        )
        _warn_of(quality, least_correlation(fixed, moving))
        reached(_STEPS)
    for message in warnings:
        warn(message)
    return Result(
        fixed, moving, fixed_sphere, landed, quality, settings, tuple(warnings), rotated, convexity
    )


def _sphere_of(hemisphere: Hemisphere) -> Mesh:
    require_sphere_topology(hemisphere.surface, hemisphere.name)
    if unfold.flipped_on_sphere(hemisphere.spherical).mean() > 0.5:
        raise InputError(f"The sphere of {hemisphere.name} is mirrored. Give its own, or none.")
    return hemisphere.spherical


def _folding(own: Hemisphere, other: Hemisphere) -> Array:
    """Convexity and curvature at the vertices, obtained in the same way for both cortices."""
    mesh = own.surface if other.white is None else own.folded
    curvature = folding.mean_curvature(mesh)

    def given(part: str) -> Array | None:
        values = getattr(own, part)
        if values is None or getattr(other, part) is None:
            return None
        if np.ptp(values) == 0:
            raise InputError(f"The {part} of {own.name} is the same everywhere. Make it again.")
        if np.corrcoef(values, curvature)[0, 1] < -0.2:  # As Caret and the HCP store them.
            warn(f"The {part} of {own.name} is greatest on gyri, so its sign was reversed.")
            return -values
        return values

    sulc, curv = given("sulc"), given("curv")
    return np.column_stack(
        [folding.convexity_mm(mesh) if sulc is None else sulc, curvature if curv is None else curv]
    )


def _on_grid(sphere: Mesh, values: Array) -> Array:
    # FreeSurfer's curvature has rare values hundreds of times too large.
    clipped = values.clip(*np.percentile(values, [0.2, 99.8], axis=0))
    return locate_on_sphere(sphere, icosphere(warp.FEATURE_LEVEL).vertices_mm).interpolate(clipped)


def _measure(
    rotated: Correspondence,
    registered: Correspondence,
    convexity: tuple[Array, Array],
    landmark_distance_mm: Mapping[str, float],
) -> Quality:
    fixed, moving = registered.fixed, registered.moving
    areas = geometry.vertex_areas(moving.folded)

    def agreement(pair: Correspondence) -> tuple[float, dict[str, float]]:
        landed = locate_on_sphere(pair.fixed_sphere, pair.moving_sphere.vertices_mm)
        spread = np.cov(landed.interpolate(convexity[0]), convexity[1], aweights=areas)
        correlation = float(spread[0, 1] / np.sqrt(spread[0, 0] * spread[1, 1]))
        if fixed.parcellation is None or moving.parcellation is None:
            return correlation, {}
        given = fixed.parcellation.at(landed.nearest_vertices)
        return correlation, dice_by_parcel(moving.parcellation, given, areas)

    def mean(dice: Mapping[str, float]) -> float | None:
        return float(np.mean(list(dice.values()))) if dice else None

    correlation, dice = agreement(registered)
    rotation_correlation, rotation_dice = agreement(rotated)
    before, after = (geometry.face_areas(p.moving_sphere) + 1e-12 for p in (rotated, registered))
    change = np.log2(after / after.sum() / (before / before.sum()))
    return Quality(
        correlation=correlation,
        rotation_correlation=rotation_correlation,
        flipped_faces=int(unfold.flipped_on_sphere(registered.moving_sphere).sum()),
        areal_distortion=float(np.average(np.abs(change), weights=before)),
        dice=mean(dice),
        rotation_dice=mean(rotation_dice),
        dice_by_parcel=dice,
        landmark_distance_mm=landmark_distance_mm,
    )


def least_correlation(fixed: Hemisphere, moving: Hemisphere) -> float:
    """Below this, the folds match poorly."""
    return _COARSE_CORRELATION if fixed._is_coarse or moving._is_coarse else _CORRELATION


def _warn_of(quality: Quality, least: float) -> None:
    remedy = (
        "Check that both are the same hemisphere, and that all files of each are one subject's."
    )
    if not quality.correlation >= least:
        warn(f"The folds match poorly: their correlation is {quality.correlation:.2f}. {remedy}")
    if quality.dice is not None and quality.dice < LEAST_DICE:
        warn(f"The parcels overlap poorly: their mean Dice is {quality.dice:.2f}. {remedy}")
    if quality.flipped_faces:
        warn(f"{quality.flipped_faces} faces stay flipped. Check the moving sphere for folds.")
    for name, distance in quality.landmark_distance_mm.items():
        if distance > _FARTHEST_LANDMARK_MM:
            warn(f"The curves '{name}' stay {distance:.0f} mm apart. Check that they correspond.")
