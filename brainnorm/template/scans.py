"""Stage one: each scan on its own, fitted to the target. Adding subjects repeats none of it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from brainnorm import registration
from brainnorm.batch.checkpoints import Arrays, Checkpoints, fingerprint
from brainnorm.io.cohort import Subject
from brainnorm.problems import InputError, collect_warnings
from brainnorm.reference import Reference
from brainnorm.registration.to_reference import fit_to_reference, is_stripped
from brainnorm.space.grids import covering, empty_grid, lattice_mm
from brainnorm.space.image import Array, Image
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

    def mask(self) -> Image | None:
        return mask_of(self.subject)


def without_bias(image: Image, field: Arrays) -> Image:
    log_bias = resample(Image(field["log_bias"], field["bias_grid"]), image, threads=1)
    return image.with_data(image.data * np.exp(-log_bias.data))


def mask_of(subject: Subject) -> Image | None:
    return subject.image("mask") if "mask" in subject.values else None


def require(checkpoints: Checkpoints, step: str, subject: str, key: str) -> Arrays:
    if (stored := checkpoints.load(step, subject, key)) is None:
        raise InputError(
            f"Its working files in {checkpoints.folder} are gone or were changed by another run. "
            "Run again, with a folder that every worker can see."
        )
    return stored


def stage_one(
    subject: Subject,
    target: Reference,
    target_key: str,
    settings: Settings,
    checkpoints: Checkpoints,
) -> Scan:
    """Align by landmarks where they are given, and otherwise automatically."""
    files = [subject.require("image"), *map(subject.values.get, ("mask", "landmarks"))]
    inputs = (files, target_key, settings.method, settings.bias_correction)
    found = checkpoints.cached(
        "stage-one", subject.id, inputs, lambda: _fit(subject, target, settings)
    )
    return Scan(
        subject,
        fingerprint(inputs),
        found["reference_to_subject"],
        bool(found["doubted"]),
        bool(found["stripped"]),
        found["voxel_axes_mm"],
    )


def _fit(subject: Subject, target: Reference, settings: Settings) -> Arrays:
    image, mask = subject.image(), mask_of(subject)
    stripped, doubted = is_stripped(image), False
    placed, complete = None, False
    if "landmarks" in subject.values:
        placed, complete = landmarks.reference_to_subject(
            subject.values["landmarks"], image, target
        )
    if placed is None or not complete:
        # A doubtful scan gets another chance against the cohort's mean, so nothing is said yet.
        with collect_warnings():
            fit = fit_to_reference(
                image,
                registration.Settings("affine", settings.method),
                stripped=stripped,
                mask=mask,
                initial=placed,
                reference=target,
            )
        placed, doubted = fit.linear, fit.flagged
    found = {
        "reference_to_subject": placed.matrix,
        "doubted": np.array(doubted),
        "stripped": np.array(stripped),
        "voxel_axes_mm": image.voxel_to_world[:3, :3],
    }
    return found | (
        bias_field(image, target.brain_mask, placed) if settings.bias_correction else {}
    )


def bias_field(image: Image, brain: Image, reference_to_subject: Affine) -> Arrays:
    """The logarithmic field, fitted in the brain, on a coarse grid that covers the whole scan."""
    from brainnorm.registration.volume import Volume
    from brainnorm.tissue.bias import fit_bias

    grid = empty_grid((1, 1, 1), np.diag([_BIAS_GRID_MM] * 3 + [1.0]))
    grid = covering(grid, lattice_mm(image, 2))
    scan = Volume.of(grid.with_data(np.nan_to_num(resample(image, grid, threads=1).data)))
    grid = Image(scan.data, scan.grid.voxel_to_world)
    inside = resample(brain, grid, reference_to_subject.inverse(), "nearest", threads=1).data > 0
    # The mask is fitted only linearly, so its rim may hold skull or scalp.
    log_bias = np.log(fit_bias(scan, ndimage.binary_erosion(inside)))
    # Far from the brain the field is an extrapolation, so it is held to its range inside.
    log_bias = log_bias.clip(log_bias[inside].min(), log_bias[inside].max())
    return {"log_bias": log_bias, "bias_grid": grid.voxel_to_world}
