"""What a registration gives back."""

from dataclasses import dataclass
from functools import cached_property

from brainnorm.io.printing import printable
from brainnorm.registration.inversion import invert
from brainnorm.registration.settings import Settings
from brainnorm.space.grids import empty_grid
from brainnorm.space.image import Array, Image
from brainnorm.space.jacobian import jacobian_determinant
from brainnorm.space.threads import using_threads
from brainnorm.space.transform import Affine, Chain, Warp


@printable
@dataclass(frozen=True, eq=False)
class Registration:
    """Hold the transform between two scans, and how well they match.

    Attributes
    ----------
    settings : Settings
    linear, warp : Affine, and Warp or None
        A point of the fixed image goes through `warp`, if there is one, and then through `linear`.
    quality : float
        The local correlation of the two brains after the linear fit, from 0 to 1.
    warnings : tuple of str
        Why the fit is doubted. It is empty for a good one.
    fixed_shape : tuple
    fixed_voxel_to_world : ndarray
    threads : int or None
    roughness : float or None
        The SD of the warp's log Jacobian over the fixed brain.
    fixed_space : str

    Examples
    --------
    >>> brainnorm.register("t1.nii.gz", "t2.nii.gz").fixed_to_moving([[0, 0, 0]])
    """

    settings: Settings
    linear: Affine
    warp: Warp | None
    quality: float
    warnings: tuple[str, ...]
    fixed_shape: tuple[int, int, int]
    fixed_voxel_to_world: Array
    threads: int | None = None
    roughness: float | None = None
    fixed_space: str = ""

    @property
    def flagged(self) -> bool:
        return bool(self.warnings)

    @property
    def fixed_to_moving(self) -> Affine | Chain:
        return self.linear if self.warp is None else Chain((self.warp, self.linear))

    @cached_property
    def moving_to_fixed(self) -> Affine | Chain:
        """The inverse. That of a warp is computed when it is first asked for."""
        if self.warp is None:
            return self.linear.inverse()
        with using_threads(self.threads):
            return Chain((self.linear.inverse(), invert(self.warp)))

    def jacobian_determinant(self) -> Image:
        """Moving volume over fixed volume at each fixed voxel, the linear part included."""
        like = empty_grid(self.fixed_shape, self.fixed_voxel_to_world, self.fixed_space)
        return jacobian_determinant(self.fixed_to_moving, like, self.threads)
