"""Stage one: each scan on its own, fitted to the target. Adding subjects repeats none of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from brainnorm import registration
from brainnorm.batch.checkpoints import Arrays, Checkpoints
from brainnorm.batch.digests import Digested
from brainnorm.batch.steps import step
from brainnorm.head import Analysis
from brainnorm.head.fit import warn_if_cut
from brainnorm.io.arrays import write_arrays
from brainnorm.io.cohort import Subject
from brainnorm.io.images import read_voxels, write_image
from brainnorm.problems import InputError
from brainnorm.reference import Reference, load_reference
from brainnorm.space.grids import covering, empty_grid, lattice_mm
from brainnorm.space.image import Array, Image
from brainnorm.space.interpolation import inside
from brainnorm.space.resample import resample
from brainnorm.space.transform import Affine
from brainnorm.template import landmarks
from brainnorm.template.settings import Settings

_BIAS_GRID_MM = 3.0


@dataclass(frozen=True, eq=False)
class Scan:
    """What the later stages need to know of a subject, besides its voxels."""

    as_read: Digested[Subject]
    """With only the columns that stage one read, so later stages can depend on no other."""
    reference_to_subject: Array
    doubted: bool
    stripped: bool
    voxel_axes_mm: Array
    """The columns are a voxel's three edges."""
    files: Mapping[str, Path]
    """Its 'bias' field and its 'lesion', if it has them."""

    @property
    def subject(self) -> Subject:
        return self.as_read.value

    def load(self) -> Image:
        """The original voxels, without their bias field if one was fitted. A lesion is missing."""
        image = self.subject.image()
        if "bias" in self.files:
            with np.load(self.files["bias"]) as field:
                image = without_bias(image, field)
        if "lesion" in self.files:
            lesion = read_voxels(self.files["lesion"]).data > 0
            image = image.with_data(np.where(lesion, np.float32(np.nan), image.data))
        return image


def without_bias(image: Image, field: Arrays) -> Image:
    log_bias = resample(Image(field["log_bias"], field["bias_grid"]), image, threads=1)
    return image.with_data(image.data * np.exp(-log_bias.data))


def require(checkpoints: Checkpoints, step: str, subject: str, key: str) -> Arrays:
    if (stored := checkpoints.load(step, subject, key)) is None:
        raise InputError(
            f"Its working files in {checkpoints.folder} are gone or were changed by another run. "
            "Run again, with a folder that every worker can see."
        )
    return stored


def stage_one(
    subject: Subject, target: Digested[Reference | None], settings: Settings, store: Checkpoints
) -> Scan:
    """Align by landmarks where they are given, and otherwise automatically.

    Without a `target`, the built-in reference is the target.
    """
    head = Analysis(subject, store)
    found = _fit(head, target, settings.method, settings.bias_correction)
    return Scan(head.as_read(), *found)


@step("stage-one")
def _fit(
    head: Analysis, given: Digested[Reference | None], method: str, corrects_bias: bool
) -> tuple[Array, bool, bool, Array, dict[str, Path]]:
    """The fields of a `Scan`, from its second on."""
    target = given.value or load_reference()
    subject, image, mask = head.subject, head.image, head.subject.weights()
    stripped, doubted = head.stripped, False
    placed, complete = None, False
    if "landmarks" in subject.values:
        placed, complete = landmarks.reference_to_subject(
            subject.values["landmarks"], image, target
        )
    if placed is None or not complete:
        # A doubtful scan gets another chance against the cohort's mean, so nothing is said yet.
        affine = registration.Settings("affine", method)
        fit = head.fit(affine, target=target, weights=mask, initial=placed, judged=False)
        placed, doubted = fit.linear, bool(fit.flagged)
        if not doubted:
            head.check_kind()
    if not (stripped or doubted):
        _check_view(image, target, placed)
    files = {}
    if corrects_bias:
        files["bias"] = head.new_file("template-bias", ".npz")
        write_arrays(bias_field(image, target.brain_mask, placed), files["bias"])
    if head.lesion is not None:
        files["lesion"] = head.new_file("template-lesion", ".nii.gz")
        write_image(head.lesion, files["lesion"])
    return placed.matrix, doubted, stripped, image.voxel_to_world[:3, :3], files


def _check_view(image: Image, target: Reference, target_to_subject: Affine) -> None:
    """Only the upper half counts, since many protocols end at the cerebellum."""
    cavity = target.intracranial_mask
    points_mm = Affine(cavity.voxel_to_world)(np.argwhere(cavity.data))
    upper_mm = points_mm[points_mm[:, 2] > points_mm[:, 2].mean()]
    voxels = Affine(image.world_to_voxel @ target_to_subject.matrix)(upper_mm)
    voxel_ml = cavity.voxel_volume_mm3 * abs(np.linalg.det(target_to_subject.matrix)) / 1000
    warn_if_cut(
        np.count_nonzero(~inside(image.shape, voxels.T)) * voxel_ml,
        "it counts only where it reaches, and its size is fitted to the rest",
    )


def bias_field(image: Image, brain: Image, reference_to_subject: Affine) -> Arrays:
    """The logarithmic field, fitted in the brain, on a coarse grid that covers the whole scan."""
    from brainnorm.head.tissues.bias import fit_bias
    from brainnorm.space.volumes.volume import Volume

    grid = empty_grid((1, 1, 1), np.diag([_BIAS_GRID_MM] * 3 + [1.0]))
    grid = covering(grid, lattice_mm(image, 2))
    scan = Volume.of(grid.with_data(np.nan_to_num(resample(image, grid, threads=1).data)))
    grid = Image(scan.data, scan.grid.voxel_to_world)
    within = resample(brain, grid, reference_to_subject.inverse(), "nearest", threads=1).data > 0
    # The mask is fitted only linearly, so its rim may hold skull or scalp.
    log_bias = np.log(fit_bias(scan, ndimage.binary_erosion(within)))
    # Far from the brain the field is an extrapolation, so it is held to its range inside.
    log_bias = log_bias.clip(log_bias[within].min(), log_bias[within].max())
    return {"log_bias": log_bias, "bias_grid": grid.voxel_to_world}
