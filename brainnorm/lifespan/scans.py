"""Tissue maps from raw scans: segment each, and carry its classes to the reference."""

import zlib
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from brainnorm.batch.checkpoints import Arrays, Checkpoints
from brainnorm.batch.steps import step
from brainnorm.head import Analysis
from brainnorm.io.cohort import Subject
from brainnorm.lifespan.maps import CLASSES, T1, Grid, reference_grid
from brainnorm.lifespan.settings import COMPARED_KINDS, Settings
from brainnorm.reference import load_reference
from brainnorm.space.image import Array, Image
from brainnorm.space.jacobian import jacobian_determinant
from brainnorm.space.resample import resample
from brainnorm.space.transform import Warp

COMPARED_CLASSES = ("gm", "wm")
# Finer than any segmentation is true, and coarse enough for the kept maps to compress.
_STEP = 2.0**-8
_BRIGHTEST = 3.0
_SD_PER_SPACING = 0.45


@dataclass(frozen=True)
class RawScans:
    """The six classes and the T1 under `kind`, and then GM and WM under each of `others`.

    Its maps outlast the run in `checkpoints`, since they take far longer than a fit to them.
    """

    kind: str
    others: tuple[str, ...]
    checkpoints: Checkpoints

    @staticmethod
    def of(settings: Settings, checkpoints: Checkpoints) -> "RawScans":
        compared = COMPARED_KINDS if settings.compare_transforms else ()
        others = tuple(kind for kind in compared if kind != settings.transform)
        return RawScans(settings.transform, others, checkpoints)

    @property
    def grid(self) -> Grid:
        return reference_grid()

    @property
    def kinds(self) -> tuple[str, ...]:
        return self.kind, *self.others

    @property
    def names(self) -> tuple[str, ...]:
        extra = (self.name_of(name, kind) for kind in self.others for name in COMPARED_CLASSES)
        return *CLASSES, T1, *extra

    def name_of(self, name: str, kind: str) -> str:
        return name if kind == self.kind else f"{name} under {kind}"

    def maps(self, subject: Subject) -> dict[str, Array]:
        """Also `quality`, `stripped`, `determinant`, and `deformation_ml` for each of `kinds`."""
        found = dict(_normalized(Analysis(subject, self.checkpoints), self.kind, self.others))
        steps = np.frombuffer(zlib.decompress(found.pop("maps").tobytes()), "<f2")
        volumes = steps.astype(np.float32).reshape(-1, *self.grid.shape[::-1]) * _STEP
        return found | {name: volume.T for name, volume in zip(self.names, volumes, strict=True)}


@step("normalized")
def _normalized(head: Analysis, main_kind: str, others: tuple[str, ...]) -> Arrays:
    reference = load_reference()
    tissues, stripped = head.tissues, head.stripped
    t1 = tissues.corrected
    sources = {name: tissues.probability(name) for name in CLASSES}
    sources[T1] = t1.with_data(np.minimum(t1.data, _BRIGHTEST))
    if (lesion := head.lesion) is not None:  # It is missing, and so takes the cohort's mean.
        missing = np.where(lesion.data, np.float32(np.nan), np.float32(0))
        sources = {name: own.with_data(own.data + missing) for name, own in sources.items()}
    sources = {name: _antialiased(image, reference.t1) for name, image in sources.items()}

    maps: list[Array] = []
    deformations_ml = []
    for kind in (main_kind, *others):
        fit = head.fit(kind)
        for name in sources if kind == main_kind else COMPARED_CLASSES:
            # Beyond the view of a whole head nothing is known; round a stripped brain, all is.
            fill = float(name == "background") if stripped else np.nan
            moved = resample(sources[name], reference.t1, fit.fixed_to_moving, fill=fill, threads=1)
            maps.append(moved.data)
        deformations_ml.append(deformation_ml(fit.warp, reference.brain_mask))
    return {
        "maps": _packed(maps),
        "quality": np.array(astuple(tissues.quality)),
        "stripped": np.array(stripped),
        "determinant": np.array(1 / abs(np.linalg.det(head.affine.linear.matrix))),
        "deformation_ml": np.array(deformations_ml),
    }


def deformation_ml(warp: Warp | None, brain: Image) -> float:
    """The volume that a warp adds or removes, summed over the brain: Σ |J − 1|."""
    if warp is None:
        return 0.0
    change = jacobian_determinant(warp, brain, threads=1).data[brain.data > 0] - 1
    return float(np.abs(change).sum(dtype=float)) * brain.voxel_volume_mm3 / 1000


def _antialiased(image: Image, like: Image) -> Image:
    """Blurred so that sampling at the coarser spacing of `like` misses no thin sheet."""
    from scipy import ndimage

    coarser = like.spacing_mm.min() / image.spacing_mm
    sd_voxels = np.where(coarser > 1.1, _SD_PER_SPACING * np.sqrt(np.abs(coarser**2 - 1)), 0)
    return image.with_data(ndimage.gaussian_filter(image.data, sd_voxels, truncate=3))


def _packed(maps: Sequence[Array]) -> Array:
    """Half precision holds these whole numbers exactly, and NaN too."""
    steps = np.rint(np.array([volume.T for volume in maps]) / _STEP).astype("<f2")
    return np.frombuffer(zlib.compress(steps.tobytes(), 1), np.uint8)
