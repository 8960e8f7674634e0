"""A lesion in any study's pictures and methods."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from brainnorm.report.page import Key
from brainnorm.report.slices import PLANES, Colour, View
from brainnorm.report.wording import counted
from brainnorm.space.image import Image, map_points

COLOUR: Colour = (80, 255, 0)
"""A bright green, which no structure or tissue has."""


def key(others: Key, has_lesion: bool) -> Key:
    return Key({**others.colours, "Lesion": COLOUR}) if has_lesion else others


def outline(lesion: Image | None) -> list[tuple[Image, Colour]]:
    """To add to the masks of `mosaic.outlined`."""
    return [] if lesion is None else [(lesion, COLOUR)]


def through(views: Sequence[View], lesion: Image | None) -> list[View]:
    """In each plane, the view nearest to the lesion's middle is moved onto it."""
    views = list(views)
    if lesion is None or not len(voxels := np.argwhere(lesion.data)):
        return views
    middle_mm = np.rint(np.median(map_points(lesion.voxel_to_world, voxels), axis=0))
    for axis, plane in enumerate(PLANES):
        own = [n for n, view in enumerate(views) if view.plane == plane]
        n = min(own, key=lambda n: abs(views[n].center_mm[axis] - middle_mm[axis]))
        moved_mm = np.where(np.arange(3) == axis, middle_mm, views[n].center_mm)
        views[n] = replace(views[n], center_mm=moved_mm)
    return views


def in_caption(lesion_ml: float) -> str:
    return f" Lesion: {lesion_ml:.3g} ml." if lesion_ml else ""


def methods(count: int) -> str:
    """Nothing if no scan has a lesion."""
    return (
        f"In {counted(count, 'scan')}, a lesion was left out. Unless its mask was given, it was "
        "outlined by a convolutional network that had learnt from simulated lesions."
        if count
        else ""
    )
