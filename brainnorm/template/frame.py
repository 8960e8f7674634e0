"""Where the template lies, how large it is, and how its average shape is restored each round."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from brainnorm.head import Analysis
from brainnorm.io.cohort import Subject
from brainnorm.io.cohort.lesion_search import FIND_LESIONS
from brainnorm.io.images import read_image
from brainnorm.problems import InputError, collect_warnings, warn
from brainnorm.reference import Reference, load_reference
from brainnorm.registration import Settings, register
from brainnorm.registration.landmarks import acpc_alignment
from brainnorm.space.grids import empty_grid
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.names import ALIGNED, TEMPLATE
from brainnorm.space.resample import resample
from brainnorm.space.transform import Affine, rotation_of

TargetSource = str | Path | Image | Reference | None

# The outer faces of MNI152's voxels, and the room added round a template of another size.
_MNI_BOX_MM = np.array([[-91.0, -127.0, -73.0], [91.0, 91.0, 109.0]])
_MARGIN_MM = 8.0


@dataclass(frozen=True, eq=False)
class Target:
    """What stage one registers to. Only a `stereotaxic` one sets the template's size."""

    reference: Reference
    stereotaxic: bool
    grid: Image | None = None

    @property
    def space(self) -> str:
        """Of a template whose scans are fitted to it linearly."""
        if self.grid is not None:
            return self.grid.space or ALIGNED
        return "MNI152" if self.stereotaxic else TEMPLATE

    @classmethod
    def of(cls, source: TargetSource) -> "Target":
        if source is None or (isinstance(source, str) and source.lower() == "mni"):
            return cls(load_reference(), source is not None)
        if isinstance(source, Reference):
            return cls(source, True, source.t1)
        image = source if isinstance(source, Image) else read_image(source)
        return cls(_as_reference(image), True, image)


def _as_reference(image: Image) -> Reference:
    """A user's target, with the built-in reference's masks and landmarks carried onto it."""
    built_in = load_reference()
    head = Analysis(Subject("target", {"image": image, FIND_LESIONS: "no"}), threads=None)
    fit = head.fit("affine", judged=False)
    if fit.flagged:
        raise InputError(
            "The target does not look like a human head or brain: the built-in reference could not "
            f"be fitted to it (quality {fit.quality:.2f}). Give an MR image, not a mask or labels."
        )
    if np.linalg.norm(image.spacing_mm) > 8:
        warn("The target's voxels are coarse, and the template takes its grid. Set a voxel size.")
    inside = resample(built_in.intracranial_mask, image, fit.moving_to_fixed, "nearest")
    # The fit is only linear, so the wider mask is the one that surely holds the whole brain.
    brain = inside.with_data(inside.data | (image.data > 0)) if head.stripped else inside
    return replace(
        built_in,
        t1=image,
        intracranial_mask=inside,
        brain_mask=brain,
        ac_pc_midline_mm=fit.linear(built_in.ac_pc_midline_mm),
    )


def grid_for(
    target: Target, reference_to_template: Array, spacing_mm: float | None, usual_mm: float
) -> Image:
    """The target's own grid, MNI152's, or a box round the head with a voxel at the origin."""
    if target.grid is not None and spacing_mm is None:
        return empty_grid(target.grid.shape, target.grid.voxel_to_world)
    spacing_mm = spacing_mm or usual_mm
    if target.grid is not None:
        step = spacing_mm / target.grid.spacing_mm
        shape = np.ceil(np.array(target.grid.shape) / step - 1e-6)
        return empty_grid(shape, target.grid.voxel_to_world @ np.diag([*step, 1]))
    if target.stereotaxic:
        matrix = np.diag([-spacing_mm, spacing_mm, spacing_mm, 1])
        matrix[:3, 3] = 90, -126, -72
        return empty_grid(np.ceil(np.ptp(_MNI_BOX_MM, axis=0) / spacing_mm), matrix)
    # The middles of the box's faces, since a head does not reach its corners.
    middle = _MNI_BOX_MM.mean(axis=0)
    faces = [np.where(np.eye(3)[axis], end, middle) for axis, end in product(range(3), _MNI_BOX_MM)]
    reached = map_points(reference_to_template, np.array(faces))
    low = np.floor((reached.min(axis=0) - _MARGIN_MM) / spacing_mm)
    high = np.ceil((reached.max(axis=0) + _MARGIN_MM) / spacing_mm)
    high[0] = max(high[0], -low[0])
    low[0] = -high[0]
    matrix = np.diag([spacing_mm] * 3 + [1.0])
    matrix[:3, 3] = low * spacing_mm
    return empty_grid(high - low + 1, matrix)


def own_frame(reference_to_subjects: Sequence[Array], ac_pc_midline_mm: Array) -> Array:
    """From the reference to the cohort's mean size and shape, in AC-PC orientation."""
    stretch = mean_stretch(reference_to_subjects, "affine")
    return acpc_alignment(*map_points(stretch, ac_pc_midline_mm)).matrix @ stretch


def mean_stretch(template_to_subjects: Sequence[Array], kind: str) -> Array:
    """The stretch about the origin that gives the template its subjects' mean shape and volume.

    Shapes are averaged as logarithms. Volumes are averaged as they are, since a geometric mean
    would leave the template half a percent too small.
    """
    linear = np.array(template_to_subjects)[:, :3, :3]
    squares, axes = np.linalg.eigh(linear.transpose(0, 2, 1) @ linear)
    log_shape = (axes * np.log(squares)[:, None, :] / 2 @ axes.transpose(0, 2, 1)).mean(axis=0)
    logs, axes = np.linalg.eigh(log_shape)
    stretch = np.eye(4)
    stretch[:3, :3] = axes * np.exp(logs) @ axes.T
    stretch[:3, :3] *= np.cbrt(np.linalg.det(linear).mean() / np.exp(logs.sum()))
    return nearest_of_kind(stretch, kind, np.zeros(3))


def nearest_of_kind(matrix: Array, kind: str, center_mm: Array) -> Array:
    """The matrix without the freedoms that `kind` lacks. `center_mm` lands where it did."""
    if kind not in ("rigid", "similarity", "scaled"):
        return matrix
    rotation = rotation_of(matrix[:3, :3])
    scales = (rotation.T @ matrix[:3, :3]).diagonal() if kind == "scaled" else np.ones(3)
    size = 1 if kind == "rigid" else np.cbrt(np.linalg.det(matrix) / scales.prod())
    nearest = np.eye(4)
    nearest[:3, :3] = rotation * scales * size
    nearest[:3, 3] = map_points(matrix, center_mm) - nearest[:3, :3] @ center_mm
    return nearest


def center_of(mask: Image) -> Array:
    counts = (np.count_nonzero(mask.data, axis=others) for others in ((1, 2), (0, 2), (0, 1)))
    voxel = [np.average(np.arange(len(own)), weights=own) for own in counts]
    return map_points(mask.voxel_to_world, np.array(voxel))


def to_acpc(reference: Reference, reference_to_template: Array) -> Affine:
    """From the template to its own AC-PC frame."""
    return acpc_alignment(*map_points(reference_to_template, reference.ac_pc_midline_mm))


def on_own_midline(mean: Image, brain: Image, template_to_acpc: Affine) -> Affine:
    """The AC-PC frame, moved onto the plane about which the mean is most nearly symmetric.

    A plane that is a millimetre off turns every edge into a left/right difference.
    """
    acpc_to_template = template_to_acpc.inverse()
    mirror = acpc_to_template.matrix @ np.diag([-1.0, 1, 1, 1]) @ template_to_acpc.matrix
    with collect_warnings():
        fit = register(
            mean,
            Image(mean.data, mirror @ mean.voxel_to_world),
            Settings("rigid"),
            fixed_mask=brain,
            initial=Affine(np.eye(4)),
        )
    if fit.flagged:
        return template_to_acpc
    landmarks_mm = acpc_to_template(np.array([(0, 0, 0), (0, -60, 0), (0, 0, 60.0)]))
    twins_mm = map_points(mirror, fit.linear(landmarks_mm))
    return acpc_alignment(*(landmarks_mm + twins_mm) / 2)
