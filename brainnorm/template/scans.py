"""Stage one: each scan on its own, fitted to the target. Adding subjects repeats none of it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from brainnorm import registration
from brainnorm.batch.checkpoints import Arrays, Checkpoints, fingerprint
from brainnorm.head import Analysis
from brainnorm.head.fit import warn_if_cut
from brainnorm.io.cohort import Subject
from brainnorm.problems import InputError, collect_warnings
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

    subject: Subject
    key: str
    """Changes whenever the subject's files, or anything that stage one depends on, does."""
    reference_to_subject: Array
    doubted: bool
    stripped: bool
    voxel_axes_mm: Array
    """The columns are a voxel's three edges."""

    def load(self, checkpoints: Checkpoints) -> Image:
        """The original voxels, without their bias field if one was fitted."""
        with collect_warnings():  # Stage one has reported them.
            image = self.subject.image()
        stored = require(checkpoints, "stage-one", self.subject.id, self.key)
        return without_bias(image, stored) if "log_bias" in stored else image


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
    subject: Subject,
    target: Reference | None,
    target_key: str,
    settings: Settings,
    checkpoints: Checkpoints,
) -> Scan:
    """Align by landmarks where they are given, and otherwise automatically.

    Without a `target`, the built-in reference is the target.
    """
    files = [subject.require("image"), *map(subject.values.get, ("mask", "landmarks"))]
    inputs = (files, target_key, settings.method, settings.bias_correction)
    head, target = Analysis(subject, checkpoints), target or load_reference()
    found = checkpoints.cached(
        "stage-one", subject.id, inputs, lambda: _fit(head, target, settings)
    )
    return Scan(
        subject,
        fingerprint(inputs),
        found["reference_to_subject"],
        bool(found["doubted"]),
        bool(found["stripped"]),
        found["voxel_axes_mm"],
    )


def _fit(head: Analysis, target: Reference, settings: Settings) -> Arrays:
    subject, image, mask = head.subject, head.image, head.subject.weights()
    stripped, doubted = head.stripped, False
    placed, complete = None, False
    if "landmarks" in subject.values:
        placed, complete = landmarks.reference_to_subject(
            subject.values["landmarks"], image, target
        )
    if placed is None or not complete:
        # A doubtful scan gets another chance against the cohort's mean, so nothing is said yet.
        with collect_warnings():
            affine = registration.Settings("affine", settings.method)
            fit = head.fit(affine, target=target, weights=mask, initial=placed)
        placed, doubted = fit.linear, fit.flagged
        if not doubted:
            head.check_kind()
    if not (stripped or doubted):
        _check_view(image, target, placed)
    found = {
        "reference_to_subject": placed.matrix,
        "doubted": np.array(doubted),
        "stripped": np.array(stripped),
        "voxel_axes_mm": image.voxel_to_world[:3, :3],
    }
    return found | (
        bias_field(image, target.brain_mask, placed) if settings.bias_correction else {}
    )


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
