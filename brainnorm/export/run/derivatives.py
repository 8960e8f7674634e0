"""A run's images and transforms as a BIDS derivatives dataset, under fMRIPrep's names."""

import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.digests import Digested
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.batch.step_files import newest
from brainnorm.batch.steps import step
from brainnorm.head import Analysis
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.cohort.outputs import files_written_in
from brainnorm.io.cohort.people import entities_of
from brainnorm.io.images import write_image
from brainnorm.io.transforms import read_transform
from brainnorm.pipeline import Result
from brainnorm.pipeline.parts import part_of
from brainnorm.pipeline.parts.cranium import BRAIN_MASK
from brainnorm.pipeline.parts.label import STRUCTURES
from brainnorm.pipeline.parts.segment import T1, TISSUES
from brainnorm.reference.structures import COLOURS, NAMES
from brainnorm.space.grids import empty_grid
from brainnorm.space.image import Image
from brainnorm.space.resample import resample
from brainnorm.space.rounding import in_steps, is_large
from brainnorm.studies import of_run
from brainnorm.version import __version__

FOLDER = "derivatives"
FILES = ("dataset_description.json", "README", ".bidsignore", "*dseg.tsv", "sub-*/**/*.*")
# The entities that BIDS allows in the name of a raw T1, in its order.
_OF_THE_SCAN = ("sub", "ses", "task", "acq", "ce", "rec", "run", "echo", "part", "chunk")
# Of the brightness of white matter, or of a probability. Rounding to it halves the files.
_STEP, _LARGE_T1_STEP, _LARGE_SHARE_STEP = 1 / 1024, 1 / 128, 1 / 256
_README = """These files were made by BrainNorm {version}, and are named as fMRIPrep names them.

desc-preproc_T1w is the scan without its bias field, scaled so that white matter is 1.
dseg and probseg are tissue classes. desc-structures_dseg holds model-labelled structures.
The transforms are ITK files: from-T1w_to-SPACE resamples a subject's images into SPACE.
The report, the tables and each study's settings are in the output folder of `brainnorm run`.
"""


@dataclass(frozen=True, eq=False)
class _Plan:
    """What all subjects share."""

    raw: Path
    target: Digested[Image | None]
    output: OutputFolder
    checkpoints: Checkpoints


def is_bids(cohort: Cohort) -> bool:
    """Whether each subject's scan has a BIDS name that tells it from the others."""
    if not (cohort.source is not None and cohort.source.is_dir() and all(map(entities_of, cohort))):
        return False
    return len(set(map(_stem_of, cohort))) == len(cohort)


def _stem_of(subject: Subject) -> str:
    """Its files' folder, and their names' start. The scan's `desc` and `space` are dropped."""
    entities = entities_of(subject)
    said = {key: f"{key}-{entities[key]}" for key in _OF_THE_SCAN if key in entities}
    folders = [said[key] for key in ("sub", "ses") if key in said]
    return "/".join([*folders, "anat", "_".join(said.values())])


def write(result: Result, output: OutputFolder, runner: Runner, ledger: Ledger) -> None:
    assert result.cohort.source is not None
    raw, normalized, grid = result.cohort.source, result.studies.get("normalize"), None
    if normalized:
        grid = empty_grid(normalized.mean.shape, normalized.mean.voxel_to_world, normalized.space)
    plan = _Plan(raw, Digested(grid), output, result.workspace.checkpoints)
    work = {}
    for subject in result.cohort:
        ran = result.studies_of(subject.id)
        settings = {study: result.settings.of(study) for study in ran if part_of(study).derivatives}
        files = normalized.files(subject.id) if normalized and "normalize" in ran else {}
        transforms = {name: files[name] for name in ("transform", "inverse") if name in files}
        if settings or transforms:
            work[subject.id] = (subject, settings, transforms, plan)
    for outcome in runner.map("Writing BIDS derivatives", _write_subject, work):
        if outcome.failure:
            ledger.warn(outcome.subject, f"It has no BIDS derivatives. {outcome.failure}")
        for name in outcome.value or ():
            output.file(name)
    _describe(output, raw)
    output.publish()


def expose(dataset: OutputFolder, output: OutputFolder) -> None:
    """In `BIDS/derivatives/NAME`, tools look for the dataset at the top, so it is put there too."""
    description = output.path / "dataset_description.json"
    is_another = description.exists() and description not in files_written_in(output.path)
    if output.path.parent.name != FOLDER or is_another:
        return
    for name in dataset.names:
        source, target = dataset.path / name, output.file(name)
        target.unlink(missing_ok=True)
        if name == ".bidsignore":
            others = (f"/{own}" for own in (*of_run(), "subjects", "figures", "*.csv", "*.html"))
            target.write_bytes("\n".join(["*_xfm.*", "/summary.json", *others, ""]).encode())
            continue
        try:
            os.link(source, target)
        except OSError:
            shutil.copyfile(source, target)


def _describe(output: OutputFolder, raw: Path) -> None:
    description = {
        "Name": "BrainNorm",
        "BIDSVersion": "1.10.1",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "BrainNorm", "Version": __version__}],
        "DatasetLinks": {"raw": raw.absolute().as_uri()},
    }
    tissues = [(n, name, short) for n, (short, name) in enumerate(TISSUES.items(), start=1)]
    structures = [(n, name, "#{:02x}{:02x}{:02x}".format(*COLOURS[n])) for n, name in NAMES.items()]
    texts = {
        "dataset_description.json": _json(description),
        "README": _README.format(version=__version__),
        # BIDS has no names for transforms yet.
        ".bidsignore": "*_xfm.*\n",
        "dseg.tsv": _tsv([("index", "name", "abbreviation"), *tissues]),
        f"{STRUCTURES}.tsv": _tsv([("index", "name", "color"), *structures]),
    }
    for name, text in texts.items():
        output.file(name).write_bytes(text.encode())


def _write_subject(
    subject: Subject, settings: Mapping[str, Any], transforms: Mapping[str, Path], plan: _Plan
) -> list[str]:
    """The places of the files that were staged. `settings` are those of each study with images."""
    stem, head = _stem_of(subject), Analysis(subject, plan.checkpoints)
    target, stripped = plan.target.value if transforms else None, head.stripped
    places = _write_images(head, settings, transforms.get("transform"), plan.target)

    copies = {f"{stem}_{place}.nii.gz": newest(path) for place, path in places.items()}
    for name, path in copies.items():
        plan.output.copy(path, name)
    if target:
        space = _space_of(target)
        for name, ends in {
            "transform": f"from-T1w_to-{space}",
            "inverse": f"from-{space}_to-T1w",
        }.items():
            copies[place := f"{stem}_{ends}_mode-image_xfm.h5"] = transforms[name]
            plan.output.copy(transforms[name], place)

    source = subject.values["image"]
    inside = source.is_relative_to(plan.raw)
    sources = [f"bids:raw:{source.relative_to(plan.raw).as_posix()}" if inside else source.as_uri()]
    sidecars = {f"{stem}_{p}.json": _sidecar(p, sources, stripped, target, plan) for p in places}
    for name, fields in sidecars.items():
        plan.output.staged(name).write_bytes(_json(fields).encode())
    return [*copies, *sidecars]


@step("bids")
def _write_images(
    head: Analysis,
    settings: Mapping[str, Any],
    transform: Path | None,
    target: Digested[Image | None],
) -> dict[str, Path]:
    """By the end of each one's name. With a `transform`, each is on the target's grid too."""
    images: dict[str, Image] = {}
    for study, own in settings.items():
        # Of two studies that make one image, the first counts.
        images = dict(part_of(study).derivative_images(head, own)) | images
    files, grid = {}, target.value if transform else None
    target_to_scan = read_transform(transform) if transform else None

    def write(place: str, image: Image) -> None:
        files[place] = head.new_file(f"bids-{place}", ".nii.gz")
        write_image(_rounded(image, place), files[place])

    for group in _groups(images):
        for name, image in group.items():
            write(name, image)
        if grid:
            first = next(iter(group.values()))
            stack = first.with_data(np.stack([own.data.T for own in group.values()]).T)
            how = "linear" if stack.data.dtype.kind == "f" else "nearest"
            moved = resample(stack, grid, target_to_scan, how, threads=1).data
            for n, name in enumerate(group):
                write(f"space-{_space_of(grid)}_{name}", grid.with_data(moved[..., n]))
    return files


def _space_of(target: Image) -> str:
    return re.sub(r"[^A-Za-z0-9+]", "", target.space) or "target"


def _groups(images: Mapping[str, Image]) -> Iterator[dict[str, Image]]:
    """Those that are resampled alike, so that their places are worked out once."""
    for endings in (("T1w",), ("probseg",), ("mask", "dseg")):
        if group := {name: image for name, image in images.items() if name.endswith(endings)}:
            yield group


def _rounded(image: Image, place: str) -> Image:
    if image.data.dtype.kind != "f":
        return image
    coarse = _LARGE_T1_STEP if place.endswith(T1) else _LARGE_SHARE_STEP
    return image.with_data(in_steps(image.data, coarse if is_large(image) else _STEP))


def _sidecar(
    place: str, sources: list[str], stripped: bool, target: Image | None, plan: _Plan
) -> dict[str, Any]:
    fields: dict[str, Any] = {"Sources": sources}
    if place.endswith(T1):
        fields["SkullStripped"] = stripped
    if place.endswith(BRAIN_MASK):
        fields["Type"] = "Brain"
    if not place.startswith("space-") or target is None:
        fields["SpatialReference"] = sources[0]
    elif not target.space.startswith("MNI152N"):
        fields["SpatialReference"] = (
            plan.output.path.parent / "normalize/target/t1.nii.gz"
        ).as_uri()
    return fields


def _json(fields: Mapping[str, Any]) -> str:
    return json.dumps(fields, indent=2) + "\n"


def _tsv(rows: list[Any]) -> str:
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)
