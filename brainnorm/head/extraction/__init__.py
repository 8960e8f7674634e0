"""The brain and intracranial masks of a T1."""

from dataclasses import dataclass

import numpy as np

from brainnorm.head.extraction.brain import brain_within
from brainnorm.head.extraction.rays import DEPTHS_MM, Rays
from brainnorm.head.extraction.surface import Wall, find_wall, read_profiles
from brainnorm.head.fit import fit_to_reference
from brainnorm.head.voxels import filled, is_blank
from brainnorm.problems import InputError
from brainnorm.reference.skull import load_vault
from brainnorm.registration import Registration
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Array, Image

TIGHTNESS = 0.5


@dataclass(frozen=True, eq=False)
class Extraction:
    """The masks are boolean, on the scan's grid. The brain includes its ventricles."""

    brain: Image
    intracranial: Image
    """Of a stripped scan, only what the stripping left: its volume is not the cranium's."""
    fit: Registration
    """Affine, with the reference fixed and the scan moving."""
    wall: Wall | None
    """The intracranial surface, which a stripped scan does not show."""
    beyond_view_ml: float
    """The intracranial volume that is estimated to lie outside the scan's grid."""

    @property
    def stripped(self) -> bool:
        return self.wall is None


def extract(image: Image, tightness: float = TIGHTNESS, *, threads: int | None = 1) -> Extraction:
    """Place the reference on the scan, find the inside of the skull, then the brain within that.

    `tightness`, from 0 to 1, says how bright a voxel must be to count as brain and not as CSF.
    """
    check_tightness(tightness)
    scan = Scan(image, None, "T1")
    fit = fit_to_reference(image, stripped=scan.stripped, threads=threads)
    rays = Rays(load_vault(), fit.linear)
    if scan.stripped:
        wall, intracranial, beyond_ml = None, left_by_stripping(image, rays), 0.0
    else:
        wall = find_wall(rays, *read_profiles(scan, rays))
        intracranial, beyond_ml = rays.enclosed(wall.depths_mm.clip(*DEPTHS_MM[[0, -1]]), image)
    if intracranial.sum() * image.voxel_volume_mm3 < 50_000:
        raise InputError(
            "No brain was found. Check that it is a T1 of a head, with true voxel sizes."
        )
    brain = brain_within(image, scan.native, image.with_data(intracranial), fit.linear, tightness)
    return Extraction(brain, image.with_data(intracranial), fit, wall, beyond_ml)


def check_tightness(tightness: float) -> None:
    if not 0 <= tightness <= 1:
        raise InputError(f"The tightness must be from 0 to 1, not {tightness}.")


def left_by_stripping(image: Image, rays: Rays) -> Array:
    """What is not blank, but for any spinal cord or stray tissue far from the brain."""
    near, _ = rays.enclosed(np.full(len(rays.vault.normals), 8.0), image)
    return filled(near & ~is_blank(image.data))
