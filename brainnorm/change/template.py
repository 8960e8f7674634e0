"""A person's own template: the mean of their visits, each of which is treated alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.digests import Digested
from brainnorm.batch.steps import Work, step
from brainnorm.change import skull
from brainnorm.change.brightness import mean_of
from brainnorm.change.deformation import Deformed, deform
from brainnorm.change.frame import Frame, frame_of, stretching
from brainnorm.change.matching import fit_visits, not_the_same
from brainnorm.change.source import Source, grown
from brainnorm.change.visit import Scan, Visit
from brainnorm.head import Analysis
from brainnorm.head.voxels import Box, box_round, cropped
from brainnorm.io.cohort import Subject
from brainnorm.io.images import write_image
from brainnorm.problems import collect_warnings
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.names import ALIGNED
from brainnorm.space.resample import resample
from brainnorm.space.threads import each, slabs
from brainnorm.space.transform import Affine
from brainnorm.space.volumes.grid import Filter, Grid, blur
from brainnorm.space.volumes.sampling import inside, sample
from brainnorm.space.volumes.volume import Volume

WHITE = 160
"""White matter's value in the template and the aligned visits, which are bytes."""
_GAIN_SD_MM = 8.0
_LEAST_SIGNAL = 0.05
_ENHANCED_LEVEL, _ENHANCED_RISE = 1.1, 0.3


@dataclass(frozen=True, eq=False)
class Aligned:
    """One visit in the person's space."""

    file: Path
    template_to_visit: Array
    """Rigid, and the skull's stretch if that was used."""
    likeness: float
    skull_size: float | None
    """Its skull's volume over the mean of the visits', if they were scaled by that."""
    contrast: float
    """How much darker its grey matter is than its white matter, as a fraction."""
    enhanced: float
    """The share of the cranium that is bright in this visit and not in another."""
    coverage: float
    """The share that it shows of what any visit shows of the cranium."""
    mismatch: float
    """The SD of what is left between it and the other visits, over the contrast."""


@dataclass(frozen=True, eq=False)
class Template:
    files: Mapping[str, Path]
    """The 'template', the visits as `Deformed` 'voxels', and any 'lesion' of any visit."""
    first_voxel: tuple[int, ...]
    """Of the box of `voxels`, within the template."""
    visits: Mapping[str, Aligned]
    """In the order of `voxels`."""
    strangers: Mapping[str, str]
    """Why each other visit was left out."""


def build(
    person: str, visits: Sequence[Visit], by_skull: bool, checkpoints: Checkpoints, threads: int
) -> Template:
    visits = sorted(visits, key=lambda visit: (visit.scan.digest, visit.id))
    work = Work(Subject(person), checkpoints, threads=threads)
    # A scan's facts follow from the columns that it read.
    scans = Digested([visit.scan for visit in visits], "as read")
    return _build(work, [visit.as_read for visit in visits], scans, by_skull)


@step("change-template")
def _build(
    work: Work, subjects: list[Digested[Subject]], given: Digested[list[Scan]], by_skull: bool
) -> Template:
    names, heads = [subject.value.id for subject in subjects], _Heads(subjects, work.checkpoints)
    with collect_warnings():  # Each visit has been told its own.
        fits, others = fit_visits([partial(heads.of, n) for n in range(len(names))], names)
        kept = sorted(fits)
        scans = [given.value[n] for n in kept]
        frame = frame_of(
            [fits[n].first_to_visit for n in kept],
            [scan.reference_to_scan for scan in scans],
            np.array([scan.spacing_mm.prod() for scan in scans]),
        )
        sources, cranium, lesion = _gathered(heads, kept, frame)
    del heads

    stretches = _skull_stretches(sources, scans, frame) if by_skull else None
    skull_sizes = [float(np.linalg.det(own)) for own in stretches or ()]
    to_visits = frame.poses
    if stretches:
        linears = (stretching(own, frame.centre_mm) for own in stretches)
        to_visits = [pose @ own for pose, own in zip(to_visits, linears, strict=True)]

    box = box_round(cranium, 4)
    region = cropped(Volume(cranium.astype(np.float32), frame.grid), box)
    parts = [own.around(region.grid, to) for own, to in zip(sources, frame.to_visits, strict=True)]
    deformed = deform(parts, frame.to_visits, region, lesion[box])
    del parts
    for sizes, skull_size in zip(deformed.sizes, skull_sizes, strict=False):
        sizes /= np.float32(skull_size)

    mean = mean_of(deformed.images)
    images = [
        _aligned(source, to_visit, frame.grid, mean, deformed.known, box)
        for source, to_visit in zip(sources, to_visits, strict=True)
    ]
    files = {"voxels": work.new_file("change-voxels", ".npz")}
    written = {"template": _as_bytes(_template(images, mean, deformed.known, box))}
    written |= {"lesion": lesion.view(np.uint8)} if lesion.any() else {}
    written |= {f"visit-{n}": _as_bytes(image) for n, image in enumerate(images)}
    files |= {name: work.new_file(f"change-mean-{name}", ".nii.gz") for name in written}
    each(lambda name: write_image(as_image(written[name], frame.grid), files[name]), written)
    deformed.save(files["voxels"])

    visits = {
        names[n]: Aligned(
            files.pop(f"visit-{place}"),
            to_visits[place],
            fits[n].likeness,
            skull_sizes[place] if skull_sizes else None,
            _contrast(images[place][box], mean, deformed),
            _enhanced([image[box][deformed.known][::5] for image in images], place),
            deformed.coverages[place],
            deformed.mismatch(place),
        )
        for place, n in enumerate(kept)
    }
    strangers = {names[n]: not_the_same(names[n], names[kept[0]], own) for n, own in others.items()}
    return Template(files, tuple(int(side.start) for side in box), visits, strangers)


def as_image(data: Array, grid: Grid) -> Image:
    """From the axes z, y and x of a frame to x, y and z."""
    return Image(data.T, grid.voxel_to_world[:, [2, 1, 0, 3]], ALIGNED)


class _Heads:
    """The visits' analyses. Only the first and the latest stay in memory."""

    def __init__(self, subjects: Sequence[Digested[Subject]], checkpoints: Checkpoints) -> None:
        self._subjects, self._checkpoints = subjects, checkpoints
        self._kept: dict[int, Analysis] = {}

    def of(self, n: int) -> Analysis:
        if n not in self._kept:
            self._kept = dict(list(self._kept.items())[:1])
            self._kept[n] = Analysis(self._subjects[n].value, self._checkpoints)
        return self._kept[n]


def _gathered(
    heads: _Heads, kept: Sequence[int], frame: Frame
) -> tuple[list[Source], Array, Array]:
    """Each visit's voxels; and where, in the frame, any visit has its cranium and its lesion."""
    sources, like = [], as_image(np.zeros(frame.grid.shape, bool), frame.grid)
    cranium, lesion = np.zeros((2, *frame.grid.shape), bool)
    for n, to_visit in zip(kept, frame.to_visits, strict=True):
        head = heads.of(n)
        corners_mm = map_points(to_visit, frame.corners_mm)
        placed = partial(
            resample, like=like, like_to_image=Affine(to_visit), interpolation="nearest", threads=1
        )
        jobs: list[Callable[[], Any]] = [
            partial(Source.of, head.image, head.stripped, head.lesion, corners_mm),
            partial(placed, head.intracranial),
        ]
        source, within = each(lambda job: job(), jobs)
        sources.append(source)
        cranium |= within.data.T > 0
        if head.lesion is not None:
            lesion |= placed(head.lesion).data.T > 0
    return sources, grown(cranium, 1), lesion


def _skull_stretches(
    sources: Sequence[Source], scans: Sequence[Scan], frame: Frame
) -> list[Array] | None:
    walls_mm = [
        map_points(np.linalg.inv(pose), scan.wall_mm)
        for pose, scan in zip(frame.poses, scans, strict=True)
        if scan.wall_mm is not None
    ]
    if len(walls_mm) < len(scans):
        return None
    return skull.stretches(sources, frame.poses, np.mean(walls_mm, axis=0), frame.centre_mm)


def _aligned(
    source: Source, to_visit: Array, grid: Grid, mean: Array, known: Array, box: Box
) -> Array:
    """The whole visit, with the brightness of the mean."""
    volume, image = source.volume, np.empty(grid.shape, np.float32)
    to_voxels = volume.grid.world_to_voxel @ to_visit @ grid.voxel_to_world

    def fill(slab: slice) -> None:
        voxels = grid.coordinates(to_voxels, slab)
        image[slab] = sample(volume.data, voxels) * (inside(volume.grid.shape, voxels) > 0)

    each(fill, slabs(grid.shape))
    nodes = grid.respaced(4.0)
    pool = Filter.between(cropped(Volume(image, grid), box).grid, nodes, 2.0)
    weights = mean * known
    wanted, found = (
        blur(own, nodes, _GAIN_SD_MM) + 1e-2 * blur(own, nodes, 4 * _GAIN_SD_MM) + 1e-6 * own.mean()
        for own in (pool(mean * weights), pool(image[box] * weights))
    )
    return image * Filter.between(nodes, grid)(wanted / found)


def _template(images: Sequence[Array], mean: Array, known: Array, box: Box) -> Array:
    """Beyond what all show of the cranium, it is the mean of the visits that show anything."""
    counts = sum(image > _LEAST_SIGNAL for image in images)
    template = sum(images[1:], images[0]) / np.maximum(counts, 1).astype(np.float32)
    np.copyto(template[box], mean, where=known)
    return template


def _as_bytes(image: Array) -> Array:
    return (image * WHITE + 0.5).clip(0, 255).astype(np.uint8)


def _enhanced(values: Sequence[Array], n: int) -> float:
    rise = values[n] - np.min(values, axis=0)
    return float(np.mean((values[n] > _ENHANCED_LEVEL) & (rise > _ENHANCED_RISE)))


def _contrast(image: Array, mean: Array, deformed: Deformed) -> float:
    own, typical = (values[deformed.known][::5] for values in (image, mean))
    near = (1 - deformed.levels.grey) / 8
    grey, white = (np.median(own[abs(typical - at) < near]) for at in (deformed.levels.grey, 1))
    return float(1 - grey / white)
