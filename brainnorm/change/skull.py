"""A scanner's drift of scale between visits, as the skull shows it (after Fein 2004).

Atrophy cannot move the skull. Each visit's brightness is read along rays through it, and each ray's
shift against the mean of the visits gives one equation for that visit's stretch.
"""

from collections.abc import Sequence

import numpy as np

from brainnorm.change.source import Source
from brainnorm.reference.skull import load_skull, load_vault
from brainnorm.space.image import Array
from brainnorm.space.threads import each
from brainnorm.space.transform import affine_of
from brainnorm.space.volumes.volume import move

_STEP_MM = 0.5
_DEPTHS_MM = np.arange(2.5, 14, _STEP_MM, dtype=np.float32)
"""Outwards from the intracranial surface. The brain's edge must stay out of them."""
_BEYOND_SKULL_MM = 3.0
"""The scalp counts for no further than this, since it thickens and thins with a person's weight."""
_SMOOTHING_MM = 0.8
_ROUNDS = 5
_LEAST_RAYS_SHARE = 0.4
_ENTRIES = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
_RESTRAINT = 1e-3


def stretches(
    sources: Sequence[Source], poses: Sequence[Array], wall_mm: Array, centre_mm: Array
) -> list[Array] | None:
    """For each visit, the symmetric 3 × 3 matrix by which it is larger than their mean.

    `poses` are the rigid maps from the template to the visits, and `wall_mm` is the intracranial
    surface in the template, at the vault's vertices. None if too little of the skull is seen.
    """
    skull, normals = load_skull(), load_vault().normals.astype(np.float32)
    points_mm = wall_mm.T[..., None] + normals.T[..., None] * _DEPTHS_MM
    window = np.clip(skull.thickness_mm[:, None] + _BEYOND_SKULL_MM - _DEPTHS_MM, 0, 1)
    is_seen = skull.usable.astype(bool)
    for source, pose in zip(sources, poses, strict=True):
        is_seen = is_seen & (source.known_at(move(pose, points_mm)).min(axis=1) > 0.99)
    if is_seen.mean() < _LEAST_RAYS_SHARE:
        return None
    points_mm, window, normals = points_mm[:, is_seen], window[is_seen], normals[is_seen]
    # In units of about a head's radius, so that all nine unknowns are in mm.
    radius_mm = np.linalg.norm(wall_mm - centre_mm, axis=1).mean()
    places = (points_mm[..., len(_DEPTHS_MM) // 3].T - centre_mm) / radius_mm
    design = np.hstack(
        [np.einsum("ri,bij,rj->rb", normals, np.eye(6)[:, _ENTRIES], places), normals]
    )

    volumes = each(lambda source: source.volume.blurred(_SMOOTHING_MM), sources)
    found = np.zeros((len(sources), 9))
    for _ in range(_ROUNDS):
        profiles = []
        for volume, pose, own in zip(volumes, poses, found, strict=True):
            linear = np.eye(3) + own[_ENTRIES] / radius_mm
            stretch = affine_of(linear, centre_mm + own[6:] - linear @ centre_mm).matrix
            profiles.append(volume.at(move(pose @ stretch, points_mm)))
        shifts_mm, weights = _shifts_mm(np.array(profiles), window)
        found += [_robust_fit(design, own, weights) for own in shifts_mm]
        found -= found.mean(axis=0)
    return [np.eye(3) + own[_ENTRIES] / radius_mm for own in found]


def _shifts_mm(profiles: Array, window: Array) -> tuple[Array, Array]:
    """How far outwards each visit's profile lies from their mean, and each ray's weight."""

    def dot(a: Array, b: Array) -> Array:
        return (a * b * window).sum(axis=-1, keepdims=True)

    def centred(values: Array) -> Array:
        return values - dot(values, np.ones(1)) / window.sum(axis=-1, keepdims=True)

    profiles = centred(profiles)
    profiles /= np.sqrt(dot(profiles, profiles)) + 1e-9
    mean = profiles.mean(axis=0)
    slopes = centred(np.gradient(mean, _STEP_MM, axis=-1))
    slopes -= mean * dot(slopes, mean) / (dot(mean, mean) + 1e-9)
    steepness = dot(slopes, slopes) + 1e-9
    shifts_mm = -dot(profiles - mean, slopes) / steepness
    left = profiles - mean + shifts_mm * slopes
    misfits = dot(left, left).mean(axis=0)
    return shifts_mm[..., 0], (steepness / (misfits + np.median(misfits) + 1e-9))[:, 0]


def _robust_fit(design: Array, shifts_mm: Array, weights: Array) -> Array:
    trusted = weights
    for _ in range(4):
        weighted = design.T * trusted
        ridge = _RESTRAINT * trusted.sum() * np.eye(design.shape[1])
        found = np.linalg.solve(weighted @ design + ridge, weighted @ shifts_mm)
        misfits = shifts_mm - design @ found
        trusted = weights / (1 + (misfits / (3 * np.median(np.abs(misfits)) + 1e-6)) ** 2)
    return found
