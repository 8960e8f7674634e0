"""The intracranial surface of a T1: where the CSF ends and the skull begins.

Both are dark, so no threshold parts them. A small network reads the brightness along a ray and its
neighbours, and says how far away the edge is and how sure that is. It was fitted to profiles whose
contrast, skull and atrophy were varied at random; see training/skull.py.
"""

from dataclasses import dataclass

import numpy as np

from brainnorm.head.extraction.rays import DEPTHS_MM, Rays, along
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Array

_READ_AT_MM = np.array([-14, -11, -8.5, -6.5, *range(-5, 7), 7.5, 9, 11, 13, 15, 17.5, 20])
_STIFFNESSES = (10, 3, 1, 0.5, 0.25, 0.12)
# Nothing but air, or a blanked region, is this dark beside white matter.
_BLANK_BELOW = 0.04


@dataclass(frozen=True, eq=False)
class Wall:
    """What was found along each ray."""

    rays: Rays
    profiles: Array
    """Brightness at DEPTHS_MM, where the white matter nearby is about 1."""
    known: Array
    """1 at the depths that are within the field of view."""
    depths_mm: Array
    """Of the intracranial surface."""
    errors_mm: Array
    """The expected error of each depth, from its own ray alone."""
    seen: Array
    """Whether the scan shows the skull on this ray."""


def read_profiles(scan: Scan, rays: Rays) -> tuple[Array, Array]:
    """A Wall's `profiles` and `known`."""
    samples_mm = rays.samples_mm()
    known = scan.known_at(samples_mm)
    return relative(scan.level(2).at(samples_mm), known, rays), known


def find_wall(rays: Rays, profiles: Array, known: Array) -> Wall:
    """Move a surface from the reference's vault to the scan's, ever less stiffly."""
    depths_mm = np.zeros(len(profiles))
    for stiffness in _STIFFNESSES:
        seen = _seen(profiles, known, depths_mm, rays)
        shifts_mm, log_errors = predict(features(profiles, depths_mm, rays), rays.vault.layers).T
        errors_mm = np.exp(log_errors)
        depths_mm = rays.fitted(depths_mm + shifts_mm, seen / (0.1 + errors_mm**2), stiffness)
    return Wall(rays, profiles, known, depths_mm, errors_mm, seen)


def relative(profiles: Array, known: Array, rays: Rays) -> Array:
    """Divided by the white matter under the ray and its neighbours, which removes shading."""
    deep = (DEPTHS_MM > -24) & (DEPTHS_MM < -6)
    brightest = (profiles * known)[:, deep].max(axis=1)
    typical = np.percentile(brightest, 70)
    weights = (brightest > typical / 4).astype(np.float32) + 1e-4
    total, weight = (rays.averaged(values, 80) for values in (brightest * weights, weights))
    return profiles / np.maximum(total / weight, typical / 4 + 1e-6)[:, None]


def features(profiles: Array, depths_mm: Array, rays: Rays) -> Array:
    """For each ray: the brightness round its depth at three widths, and its place on the head."""
    own = along(profiles, depths_mm[:, None] + _READ_AT_MM)
    own = 4 * own / (1 + own) - 1.3
    near = rays.averaged(own, 2)
    wide = rays.averaged(near[:, ::2], 10)
    x, y, z = (rays.vault.vertices_mm.T / 60).astype(np.float32)
    place = np.column_stack([np.abs(x), y, z])
    waves = [wave(cycles * place) for cycles in (2, 5) for wave in (np.sin, np.cos)]
    return np.hstack([own, near, wide, place, *waves, rays.vault.normals[:, 1:]], dtype=np.float32)


def predict(inputs: Array, layers: tuple[Array, ...]) -> Array:
    """Columns: how far outwards the edge lies, and the logarithm of that figure's error."""
    for layer in layers[:-1]:
        inputs = np.maximum(inputs @ layer[:-1] + layer[-1], 0)
    return inputs @ layers[-1][:-1] + layers[-1][-1]


def _seen(profiles: Array, known: Array, depths_mm: Array, rays: Rays) -> Array:
    """False where the ray leaves the field of view, or the head has been blanked out."""
    in_view = along(known, depths_mm[:, None] + np.array([-4, 0, 4])).min(axis=1) > 0.99
    beyond = along(profiles, depths_mm[:, None] + np.arange(3, 22, 2)).max(axis=1)
    # Under the brain, the air of the sinuses and ears is as dark.
    on_top = rays.vault.normals[:, 2] > -0.2
    return in_view & ((beyond > _BLANK_BELOW) | ~on_top)
