"""A view that samples an image no more finely than its voxels warrant."""

from dataclasses import replace

import numpy as np

from brainnorm.report.slices import View
from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Transform

_SAMPLES_PER_VOXEL = 1.25


class QuickView(View):
    """It enlarges what it sampled, which is quicker for a coarse image. Outside it, it gives 0."""

    @staticmethod
    def like(view: View, width_mm: float | None = None) -> View:
        return QuickView(view.plane, view.center_mm, width_mm or view.width_mm, view.pixels)

    def sample(
        self, image: Image, view_to_image: Transform | None = None, *, nearest: bool = False
    ) -> Array:
        count = int(_SAMPLES_PER_VOXEL * self.width_mm / image.spacing_mm.min()) + 2
        if nearest or count >= self.pixels:
            return super().sample(image, view_to_image, nearest=nearest)
        few = np.nan_to_num(View.sample(replace(self, pixels=count), image, view_to_image))
        gaps = np.linspace(0, count - 1, self.pixels)[:, None] - np.arange(count)
        enlarge = np.maximum(1 - np.abs(gaps), 0).astype(np.float32)
        return enlarge @ few @ enlarge.T
