"""IXI heads warped onto the real MNI152NLin2009cAsym, and what they have in common there."""

from collections.abc import Sequence

import numpy as np

from brainnorm import Image, Runner, Subject
from brainnorm.batch.checkpoints import Arrays, Checkpoints
from brainnorm.batch.steps import Work, step
from brainnorm.registration import Settings, register
from brainnorm.registration.placement import Placement
from brainnorm.space.image import Array
from brainnorm.space.resample import resample
from brainnorm.space.volumes.grid import Filter
from brainnorm.space.volumes.volume import Volume

_LANCZOS_LOBES = 4


def average(
    subjects: Sequence[Subject], real: Image, region: Array, runner: Runner
) -> tuple[Array, Array]:
    """The mean T1 on the real template's grid, and each head's labels of the voxels in `region`."""
    total, count = np.zeros((2, *real.shape), np.float32)
    labels = []
    arguments = {subject.id: (subject, real, region, runner.checkpoints) for subject in subjects}
    for outcome in runner.map("Warping heads", _warped, arguments):
        if outcome.value is None or outcome.warnings:
            raise SystemExit(f"{outcome.subject}: {outcome.failure or outcome.warnings}")
        t1, own = outcome.value
        seen = np.isfinite(t1)
        total += np.where(seen, t1, 0)
        count += seen
        labels.append(own)
    return total / np.maximum(count, 1), np.array(labels)


def _warped(
    subject: Subject, real: Image, region: Array, checkpoints: Checkpoints
) -> tuple[Array, Array]:
    image = subject.image()
    found = _fit(Work(subject, checkpoints), real)
    real_to_head = Placement.from_arrays(found).fixed_to_moving
    t1 = resample(_doubled(image), real, real_to_head, fill=np.nan, threads=1).data
    labels = resample(subject.image("labels"), real, real_to_head, "nearest", threads=1).data
    return t1 * (100 / np.nanmean(t1[labels > 1])), labels[region].astype(np.uint8)


def _doubled(image: Image) -> Image:
    """With voxels of half the size, by Lanczos interpolation, which keeps the finest detail."""
    volume = Volume.of(image)
    matrices = []
    for size in volume.grid.shape:
        gaps = np.arange(2 * size - 1)[:, None] / 2 - np.arange(size)
        taps = np.sinc(gaps) * np.sinc(gaps / _LANCZOS_LOBES) * (np.abs(gaps) < _LANCZOS_LOBES)
        matrices.append(taps / taps.sum(axis=1, keepdims=True))
    data = Filter(matrices)(volume.data)
    return Image(data, volume.grid.box(np.zeros(3), np.array(data.shape), 0.5).voxel_to_world)


@step("target")
def _fit(work: Work, real: Image) -> Arrays:
    fit = register(real, work.subject.image(), Settings("diffeomorphic"), threads=1)
    return Placement.of(fit).to_arrays()
