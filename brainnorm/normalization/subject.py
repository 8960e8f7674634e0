"""One subject's normalization, in steps that are each kept until their own inputs change."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Arrays, Checkpoints, fingerprint
from brainnorm.head import Analysis
from brainnorm.io.cohort import Subject
from brainnorm.io.filenames import file_name_for
from brainnorm.io.images import read_voxels, write_image
from brainnorm.io.labels import write_segmentation
from brainnorm.io.surfaces import write_mesh
from brainnorm.io.transforms import write_transform
from brainnorm.normalization import companions, lesions, points, quality
from brainnorm.normalization.settings import Settings
from brainnorm.normalization.targets import Target
from brainnorm.normalization.tissue_maps import MAPS, smoothed, tissue_maps
from brainnorm.problems import InputError, collect_warnings, warn
from brainnorm.registration import Registration
from brainnorm.registration.quality import roughness
from brainnorm.space.image import Image
from brainnorm.space.mesh import Mesh
from brainnorm.space.points import Points
from brainnorm.space.resample import resample
from brainnorm.space.segmentation import Segmentation
from brainnorm.space.transform import chain
from brainnorm.space.volumes.volume import Volume

_LEAST_SEEN = 0.97


@dataclass(frozen=True, eq=False)
class Plan:
    """What all subjects share. `target_key` is a digest of the target."""

    target: Target
    target_key: str
    settings: Settings
    checkpoints: Checkpoints


@dataclass(frozen=True, eq=False)
class Normalized:
    """`files` are named as in `Result.files`. `key` changes whenever the image does."""

    key: str
    files: dict[str, Path]
    figures: dict[str, float]
    points: list[dict[str, Any]]


def normalize_subject(subject: Subject, plan: Plan) -> Normalized:
    """Only the T1 must succeed. Whatever else fails is left out, with a warning."""
    steps = _Steps(subject, plan)
    steps.head.check_kind()
    figures = steps.transforms() | steps.image()
    if plan.settings.tissues:
        with _optional("Its tissue maps could not be made."):
            steps.tissues()
    for column in companions.image_columns(subject):
        with _optional(f"Its `{column}` was not moved."):
            steps.volume(column)
    for name, surface in companions.surfaces_of(subject).items():
        with _optional(f"Its surface `{name}` was not moved."):
            steps.surface(name, surface)
    rows = []
    for name, source in points.lists_of(subject).items():
        with _optional(f"Its `{name}` were not moved."):
            rows += steps.points(name, source)
    return Normalized(steps.key, steps.files, figures, rows)


@contextmanager
def _optional(consequence: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        warn(f"{consequence} {error}")


class _Steps:
    def __init__(self, subject: Subject, plan: Plan) -> None:
        self.plan, self.subject = plan, subject
        self.head = Analysis(subject, plan.checkpoints)
        self.companions = companions.Companions(self.head, plan.settings.already_aligned)
        self.grid = plan.target.grid(plan.settings.voxel_size_mm)
        self.files: dict[str, Path] = {}
        lesion = companions.LESION in subject.values and self.companions.inputs(companions.LESION)
        settings = plan.settings.transform, plan.settings.voxel_size_mm
        self.key = fingerprint((self.head.key, plan.target_key, settings, lesion))

    @cached_property
    def healthy(self) -> Image | None:
        return self.companions.healthy()

    @cached_property
    def fit(self) -> Registration:
        """The target is fixed. The study of the head has found the pose already."""
        target, kind, healthy = self.plan.target, self.plan.settings.transform, self.healthy
        with collect_warnings():  # `transforms` reports the fit's doubts.
            start = target.to_reference and chain(target.to_reference, self.head.affine.linear)
            if healthy is not None:
                return lesions.fit_around_lesion(self.head, healthy, kind, target.anatomy, start)
            return self.head.fit(kind, target=target.anatomy, initial=start)

    @cached_property
    def structures(self) -> Image | None:
        with _optional("Its points have only the target’s names, as `target_structure`."):
            return self.head.structures.labels
        return None

    def transforms(self) -> dict[str, float]:
        forward, inverse = self._path("transform", ".h5"), self._path("inverse", ".h5")

        def compute() -> Arrays:
            fit, scan = self.fit, self.head.image
            for doubt in fit.warnings:
                warn(doubt)
            write_transform(fit.fixed_to_moving, forward, self.grid, scan)
            write_transform(fit.moving_to_fixed, inverse, scan, self.grid)
            brain = Volume.of(self.plan.target.coarse[1])
            return _arrays(
                roughness=np.nan if fit.warp is None else roughness(fit.warp, brain),
                linear_quality=fit.quality,
                linear_volume_factor=np.linalg.det(fit.linear.matrix),
                flagged=fit.flagged,
                stripped=self.head.stripped,
            )

        return _numbers(self._kept("transform", (), compute, transform=forward, inverse=inverse))

    def image(self) -> dict[str, float]:
        path = self._path("image")

        def compute() -> Arrays:
            scan, target_to_scan = self.head.image, self.fit.fixed_to_moving
            moved = resample(scan, self.grid, target_to_scan, threads=1)
            write_image(moved.with_data(moved.data.astype(np.float32, copy=False)), path)
            match, level, seen = quality.match(scan, self.plan.target, target_to_scan, self.healthy)
            if seen < _LEAST_SEEN:
                warn(
                    f"{1 - seen:.0%} of the target’s brain lies outside its field of view, and is "
                    "zero in its images. Leave that part out of any comparison."
                )
            return _arrays(match=match, level=level)

        return _numbers(self._kept("image", (), compute, image=path))

    def tissues(self) -> None:
        paths = {name: self._path(name) for name in MAPS}
        mask, fwhm_mm = self.subject.values.get("mask"), self.plan.settings.smooth_fwhm_mm

        def compute() -> Arrays:
            maps = tissue_maps(self.head.tissues, self.grid, self.fit.fixed_to_moving)
            for path, image in zip(paths.values(), maps, strict=True):
                write_image(image, path)
            return {}

        self._kept("tissues", mask, compute, **paths)
        if fwhm_mm:
            copies = {f"{name}_smoothed": self._path(f"{name}_smoothed") for name in MAPS}

            def smooth() -> Arrays:
                for path, copy in zip(paths.values(), copies.values(), strict=True):
                    image = replace(read_voxels(path), space=self.grid.space)
                    write_image(smoothed(image, fwhm_mm), copy)
                return {}

            self._kept("smoothed", (mask, fwhm_mm), smooth, **copies)

    def volume(self, column: str) -> None:
        name, source = f"moved/{column}", self.subject.values[column]
        has_names = isinstance(source, Segmentation) or ".seg." in getattr(source, "name", "")
        path = self._path(name, ".seg.nrrd" if has_names else ".nii.gz")

        def compute() -> Arrays:
            moved = self.companions.moved(column, self.grid, self.fit.fixed_to_moving)
            if isinstance(moved, Segmentation) and has_names:
                write_segmentation(moved, path)
            else:
                write_image(moved.layers[0] if isinstance(moved, Segmentation) else moved, path)
            return {}

        self._kept(name, self.companions.inputs(column), compute, **{name: path})

    def surface(self, column: str, source: Mesh | Path) -> None:
        name = f"moved/{column}"
        path = self._path(name, ".gii")

        def compute() -> Arrays:
            target_to_scan = self.fit.fixed_to_moving
            moved = companions.moved_surface(source, self.head.image, target_to_scan, column)
            write_mesh(moved, path, self.grid)
            return {}

        self._kept(name, source, compute, **{name: path})

    def points(self, name: str, source: Points | Path) -> list[dict[str, Any]]:
        """Always read afresh, since a list's meaning may depend on the files beside it."""
        labels = self.structures, self.plan.target.anatomy.labels
        return points.moved_rows(name, source, self.head.image, self.fit.fixed_to_moving, *labels)

    def _path(self, name: str, ending: str = ".nii.gz") -> Path:
        return self.plan.checkpoints.file(_step(name), self.subject.id, ending)

    def _kept(self, step: str, inputs: Any, compute: Callable[[], Arrays], **files: Path) -> Arrays:
        found = self.plan.checkpoints.cached(
            _step(step), self.subject.id, (self.key, inputs), compute, files=list(files.values())
        )
        self.files |= files
        return found


def _step(name: str) -> str:
    return "normalize-" + "-".join(map(file_name_for, name.split("/", 1)))


def _arrays(**numbers: float) -> Arrays:
    return {name: np.array(number) for name, number in numbers.items()}


def _numbers(arrays: Arrays) -> dict[str, float]:
    return {name: array.item() for name, array in arrays.items()}
