from dataclasses import replace
from functools import cache

import numpy as np

from brainnorm.csm.atlas import reference_cortex
from brainnorm.report import register_surface
from brainnorm.surface import register_surface as register_cortices


@cache
def result():
    atlas = reference_cortex("lh")
    bent = atlas.sphere + 9 * np.sin(atlas.sphere[:, [1, 2, 0]] / 35)
    return register_cortices(
        atlas, replace(atlas, sphere=100 * bent / np.linalg.norm(bent, axis=1)[:, None])
    )


def surface_page(count, folder):
    return register_surface.page(result())
