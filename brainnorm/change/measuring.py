"""Label a person's template once, and measure every visit with those labels."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.steps import step
from brainnorm.change import volumes
from brainnorm.change.deformation import Deformed
from brainnorm.change.template import Template, as_image
from brainnorm.change.visit import UNCORRECTED
from brainnorm.head import Analysis, corrections
from brainnorm.io.cohort import Subject
from brainnorm.io.cohort.lesion_search import FIND_LESIONS
from brainnorm.io.images import read_image, write_image
from brainnorm.problems import InputError, collect_warnings, listing, warn
from brainnorm.reference import Reference
from brainnorm.reference.mni import load_mni, reference_of
from brainnorm.registration import Settings
from brainnorm.space.grids import regrid
from brainnorm.space.image import Array, Image
from brainnorm.space.resample import resample
from brainnorm.space.threads import each
from brainnorm.space.transform import Affine
from brainnorm.space.volumes.grid import Grid

_TO_MNI = Settings("diffeomorphic", finest_mm=2)
_MAP_STEPS = 16
"""In one percent. Rounding to them keeps the files small."""
_IN_TEMPLATE = "The mean of the visits was labelled. "


@dataclass(frozen=True, eq=False)
class Measured:
    files: Mapping[str, Path]
    """The 'labels', and the maps of change in the person's 'own' space and in 'mni'."""
    labelled_mm3: Array
    """By label, as are the others."""
    seen_mm3: Array
    gains_mm3: Mapping[str, Array]
    """For each visit: the volume of the part that is seen, less its mean over the visits."""
    doubt: float


def template_subject(person: str, template: Template) -> Subject:
    """A template is analysed, and its labels are corrected, as any scan."""
    files = template.files
    values = {"image": files["template"], corrections.LESION: files.get("lesion")}
    return Subject(f"{person}_template", values | {FIND_LESIONS: "no"})


def measure_person(
    subject: Subject,
    template: Template,
    ends: tuple[str, str],
    corrected: Mapping[str, Path],
    checkpoints: Checkpoints,
    threads: int,
) -> Measured:
    """`ends` are the first and last visit. `corrected` has any visit's file of corrections."""
    head = Analysis(subject, checkpoints, threads=threads)
    edits = [
        (corrected[v], own.template_to_visit)
        for v, own in template.visits.items()
        if v in corrected
    ]
    if edits and corrections.COLUMNS["labels"] in subject.values:
        warn(
            "The label map of its person's template was corrected, and stands as you drew it. The "
            f"corrections of {listing(list(corrected))} are not laid over it."
        )
        edits = []
    order = list(template.visits)
    try:
        with collect_warnings() as warnings:
            found = _measure(
                head, template.files["voxels"], template.first_voxel, order, ends, edits
            )
    except InputError as error:
        raise InputError(_IN_TEMPLATE + str(error)) from error
    for message in warnings:
        warn(_IN_TEMPLATE + message)
    return found


@step("change")
def _measure(
    head: Analysis,
    voxels: Path,
    first_voxel: tuple[int, ...],
    order: list[str],
    ends: tuple[str, str],
    edits: list[tuple[Path, Array]],
) -> Measured:
    labels, deformed = _with_edits(head.structures.labels, edits), Deformed.load(voxels)
    shape = deformed.known.shape
    box = tuple(slice(at, at + size) for at, size in zip(first_voxel, shape, strict=True))
    grid = Grid(labels.shape[::-1], labels.voxel_to_world[:, [2, 1, 0, 3]])
    tally = volumes.Tally(np.ascontiguousarray(labels.data.T[box]), deformed)

    percents = np.zeros(grid.shape, np.float32)
    first, last = map(order.index, ends)
    percents[box] = tally.change_map(first, last, grid.box(np.zeros(3), np.array(shape)))
    own = as_image(percents, grid)
    images = {"own": own, "mni": _in_mni(head, own)}
    images = {k: v.with_data(np.rint(v.data * _MAP_STEPS) / _MAP_STEPS) for k, v in images.items()}
    images["labels"] = labels
    files = {name: head.new_file(f"change-{name}", ".nii.gz") for name in images}
    each(lambda name: write_image(images[name], files[name]), images)
    voxel_mm3 = labels.voxel_volume_mm3
    return Measured(
        files,
        np.bincount(labels.data[labels.data > 0], minlength=volumes.LABELS) * voxel_mm3,
        tally.seen_voxels * voxel_mm3,
        dict(zip(order, tally.gains_voxels() * voxel_mm3, strict=True)),
        head.structures.quality.doubt,
    )


def _with_edits(labels: Image, edits: Sequence[tuple[Path, Array]]) -> Image:
    for file, template_to_visit in edits:
        to_visit = Affine(template_to_visit)
        own = resample(read_image(file), labels, to_visit, "nearest", UNCORRECTED, threads=1).data
        labels = labels.with_data(np.where(own == UNCORRECTED, labels.data, own))
    return labels


def _in_mni(head: Analysis, image: Image) -> Image:
    mni = _coarse_mni()
    warp = head.fit(_TO_MNI, target=mni, initial=head.affine.linear)
    return resample(image, mni.t1, warp.fixed_to_moving, threads=head.threads)


@functools.cache
def _coarse_mni() -> Reference:
    """At 2 mm, which is finer than the map's smoothing."""
    mni, tissues = load_mni()

    def halved(image: Image) -> Image:
        data = image.data[::2, ::2, ::2].copy("K")
        return regrid(image, np.zeros(3), data.shape, 2).with_data(data)

    return reference_of(halved(mni.t1), halved(mni.labels), halved(tissues), mni.ac_pc_midline_mm)
