"""From each subject's reference to the matrix that scales it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from brainnorm.agsn import factors
from brainnorm.agsn.axes import Axes
from brainnorm.agsn.settings import Settings
from brainnorm.batch.ledger import Ledger
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.problems import InputError, warn
from brainnorm.space.image import Array
from brainnorm.space.transform import Affine, rotation_of

_FACTOR_COLUMNS = ("sx", "sy", "sz")
_TILTED_DEGREES = 20
_MIRROR = np.diag([-1.0, 1.0, 1.0])


@dataclass(frozen=True, eq=False)
class Conventional:
    """The factors that fit a subject to a template, along the head's own x, y and z."""

    factors: Array
    axes: Array
    """Rows: those three directions in the subject's world."""


def require_conventional_factors(cohort: Cohort) -> None:
    if not ({*_FACTOR_COLUMNS} <= {*cohort.columns} or "transform" in cohort.columns):
        raise InputError(
            "The method `converted` needs the columns sx, sy and sz, or a column `transform` of "
            "matrices that fit each subject to a template. Add them, or join a table that has them."
        )


def conventional_factors(subject: Subject, invert: bool) -> Conventional:
    """From the subject's columns, or else from its matrix."""
    if any(column in subject.values for column in _FACTOR_COLUMNS):
        given = np.array([subject.number(column) for column in _FACTOR_COLUMNS])
        if (given <= 0).any():
            raise InputError("Its sx, sy and sz must be above zero.")
        return Conventional(1 / given if invert else given, np.eye(3))

    source = subject.require("transform")
    if isinstance(source, Affine):
        linear, in_voxel_axes = source.matrix[:3, :3], False
    else:
        linear, in_voxel_axes = _read_linear(source)
    if not np.isfinite(linear).all() or abs(np.linalg.det(linear)) < 1e-6:
        raise InputError(f"The matrix in {source} is not invertible. Register the subject again.")
    if invert:
        linear = np.linalg.inv(linear)
    if in_voxel_axes:
        # Templates are stored in x, y, z order, so the matrix shows which voxel axis is which.
        # FSL's x runs to the left.
        linear = _MIRROR @ factors.upright(linear) @ _MIRROR
    stretches = factors.stretches(linear)
    if np.allclose(stretches, 1, atol=1e-4):
        warn("Its transform is rigid, so it says nothing of size. Use a 9- or 12-parameter fit.")
    return Conventional(stretches, rotation_of(linear / stretches[:, None]))


def _read_linear(files: Any) -> tuple[Array, bool]:
    from brainnorm.io.transforms import read_linear_part

    part = read_linear_part(files)
    return part.moving_to_fixed, part.in_voxel_axes


def require_shape(reference: Axes, own_axes: bool) -> None:
    """Shape standardizing divides by the reference's three distances."""
    if np.isnan(reference.distances_mm).any():
        raise InputError(
            "Its reference has no principal-axis distances. From a table, shape standardizing "
            "needs one reference structure with the columns distance_x_mm, _y_mm and _z_mm."
        )
    if reference.distances_mm.min() < 1e-3:
        raise InputError("Its reference is flat, so its shape cannot be standardized.")
    if own_axes and np.isnan(reference.directions).any():
        raise InputError("Its reference has no axis directions to scale along.")


def group_scaling(
    subjects: Sequence[str],
    references: Axes,
    conventional: Sequence[Conventional],
    settings: Settings,
    ledger: Ledger,
) -> tuple[Array, Array]:
    """One group's factors (n, 3), and the matrices (n, 3, 3) that apply them."""
    directions = np.broadcast_to(np.eye(3), (len(subjects), 3, 3))
    if settings.method == "shape-preserving":
        found = factors.shape_preserving(references.volume_mm3)
    elif settings.method == "converted":
        found = factors.converted(np.array([own.factors for own in conventional]))
        directions = np.array([own.axes for own in conventional])
    else:
        distances = references.distances_mm
        orders = factors.orders_matching_shape(distances)
        _check_axes(subjects, references, orders, settings, ledger)
        if settings.own_axes:
            directions = np.take_along_axis(references.directions, orders[:, :, None], axis=1)
        if settings.own_axes or settings.isotropic:
            distances = np.take_along_axis(distances, orders, axis=1)
        found = factors.shape_standardizing(distances)
    if settings.isotropic:
        found = np.repeat(factors.isotropic(found)[:, None], 3, axis=1)
    return found, directions.transpose(0, 2, 1) @ (found[:, :, None] * directions)


def _check_axes(
    subjects: Sequence[str], references: Axes, orders: Array, settings: Settings, ledger: Ledger
) -> None:
    if np.isnan(references.directions).any():
        warn(
            "The table gives no axis directions. The reference's axes are taken as the world's, "
            "and other structures' distances and areas are scaled only by equal factors."
        )
    if settings.isotropic:
        return
    checks = zip(subjects, references.tilt_degrees(), references.undefined(), orders, strict=True)
    for subject, tilt, undefined, order in checks:
        if undefined:
            ledger.warn(
                subject,
                f"Its reference is about equally long along {' and '.join(undefined)}, so the "
                "directions of those axes are undefined.",
            )
        if (order != np.arange(3)).any():
            remedy = (
                "Its axes were paired with the group's by their lengths."
                if settings.own_axes
                else "Its factors distort it: scale along its own axes (--own-axes)."
            )
            ledger.warn(subject, f"Its reference seems turned by more than 45°. {remedy}")
        elif tilt > _TILTED_DEGREES and not settings.own_axes:
            ledger.warn(
                subject,
                f"Its reference's axes are {tilt:.0f}° from the world's, so its shape is only "
                "partly standardized. Scale along its own axes (--own-axes).",
            )
