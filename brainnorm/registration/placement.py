"""A fit as a study keeps it: stored in checkpoints, and carried to a fixed image that moves."""

from dataclasses import dataclass

import numpy as np

from brainnorm.batch.checkpoints import Arrays
from brainnorm.registration import Registration
from brainnorm.space.image import Array, Image
from brainnorm.space.resample import resample
from brainnorm.space.transform import Affine, Chain, Warp
from brainnorm.space.volumes.fields import Field


@dataclass(frozen=True, eq=False)
class Placement:
    """A fixed point goes through `warp`, if there is one, and then through `linear`."""

    linear: Array
    warp: Warp | None = None

    @classmethod
    def of(cls, fit: Registration) -> "Placement":
        return cls(fit.linear.matrix, fit.warp)

    @property
    def fixed_to_moving(self) -> Affine | Chain:
        linear = Affine(self.linear)
        return linear if self.warp is None else Chain((self.warp, linear))

    def after(self, new_to_old: "Placement") -> "Placement":
        """The placement of a fixed image that has been stretched, or else warped."""
        if self.warp is None or new_to_old.warp is None:
            return Placement(self.linear @ new_to_old.linear, self.warp)
        step = resample(new_to_old.warp.displacement_mm, self.warp.displacement_mm, threads=1)
        field = Field.of(self.warp).after(Field.of(Warp(step)).shifts)
        return Placement(self.linear, field.unfolded().as_warp())

    def to_arrays(self) -> Arrays:
        if self.warp is None:
            return {"linear": self.linear}
        field = self.warp.displacement_mm
        return {"linear": self.linear, "shifts": field.data, "grid": field.voxel_to_world}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Placement":
        warp = Warp(Image(arrays["shifts"], arrays["grid"])) if "shifts" in arrays else None
        return cls(arrays["linear"], warp)


STILL = Warp(Image(np.zeros((2, 2, 2, 3), np.float32), np.eye(4)))
"""Starting from a warp, even this one, tells a registration to keep the linear part."""
