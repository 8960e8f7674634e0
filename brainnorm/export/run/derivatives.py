"""A run's images and transforms as a BIDS derivatives dataset, under fMRIPrep's names."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Arrays, Checkpoints
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.head import Analysis
from brainnorm.io.atomic import duplicate
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.cohort.people import entities_of
from brainnorm.io.images import write_image
from brainnorm.io.transforms import read_transform
from brainnorm.pipeline import Result
from brainnorm.problems import collect_warnings
from brainnorm.reference.structures import COLOURS, NAMES
from brainnorm.space.grids import empty_grid
from brainnorm.space.image import Image
from brainnorm.space.resample import resample
from brainnorm.version import __version__

FOLDER = "derivatives"
FILES = ("dataset_description.json", "README", ".bidsignore", "*dseg.tsv", "sub-*/**/*.*")
# In the order of their numbers in `dseg`, from 1.
_TISSUES = {"GM": "Gray Matter", "WM": "White Matter", "CSF": "Cerebrospinal Fluid"}
_T1, _MASK, _STRUCTURES = "desc-preproc_T1w", "desc-brain_mask", "desc-structures_dseg"
_MADE_BY = {
    "cranium": (_MASK,),
    "segment": (_T1, _MASK, "dseg", *(f"label-{name}_probseg" for name in _TISSUES)),
    "label": (_STRUCTURES,),
}
# Of the brightness of white matter, or of a probability. Rounding to it halves the files.
_STEP = np.float32(1 / 1024)
_README = """These files were made by BrainNorm {version}, and are named as fMRIPrep names them.

desc-preproc_T1w is the scan without its bias field, scaled so that white matter is 1.
dseg and probseg are tissue classes. desc-structures_dseg holds model-labelled structures.
The transforms are ITK files: from-T1w_to-SPACE resamples a subject's images into SPACE.
The report, the tables and each study's settings are in the folder above this one.
"""


@dataclass(frozen=True, eq=False)
class _Plan:
    """What all subjects share."""

    raw: Path
    tightness: float
    target: Image | None
    output: OutputFolder
    checkpoints: Checkpoints


def is_bids(cohort: Cohort) -> bool:
    return cohort.source is not None and cohort.source.is_dir() and all(map(entities_of, cohort))


def write(result: Result, output: OutputFolder, runner: Runner, ledger: Ledger) -> None:
    assert result.cohort.source is not None
    raw, normalized = result.cohort.source, result.studies.get("normalize")
    mean = normalized and normalized.mean
    target = mean and empty_grid(mean.shape, mean.voxel_to_world, mean.space)
    plan = _Plan(raw, result.settings.cranium.tightness, target, output, result._checkpoints)
    work = {}
    for subject in result.cohort:
        ran = result.studies_of(subject.id)
        names = sorted({name for study in ran for name in _MADE_BY.get(study, ())})
        files = normalized.files(subject.id) if normalized and "normalize" in ran else {}
        transforms = {name: files[name] for name in ("transform", "inverse") if name in files}
        if names or transforms:
            work[subject.id] = (subject, names, transforms, plan)
    for outcome in runner.map("Writing BIDS derivatives", _write_subject, work):
        if outcome.failure:
            ledger.warn(outcome.subject, f"It has no BIDS derivatives. {outcome.failure}")
        for name in outcome.value or ():
            output.file(name)
    _describe(output, raw)
    output.publish()


def _describe(output: OutputFolder, raw: Path) -> None:
    description = {
        "Name": "BrainNorm",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "BrainNorm", "Version": __version__}],
        "DatasetLinks": {"raw": raw.absolute().as_uri()},
    }
    tissues = [(n, name, short) for n, (short, name) in enumerate(_TISSUES.items(), start=1)]
    structures = [(n, name, "#{:02x}{:02x}{:02x}".format(*COLOURS[n])) for n, name in NAMES.items()]
    texts = {
        "dataset_description.json": _json(description),
        "README": _README.format(version=__version__),
        # BIDS has no names for transforms yet.
        ".bidsignore": "*_xfm.*\n",
        "dseg.tsv": _tsv([("index", "name", "abbreviation"), *tissues]),
        f"{_STRUCTURES}.tsv": _tsv([("index", "name", "color"), *structures]),
    }
    for name, text in texts.items():
        output.file(name).write_bytes(text.encode())


def _write_subject(
    subject: Subject, names: list[str], transforms: Mapping[str, Path], plan: _Plan
) -> list[str]:
    """The places of the files that were staged."""
    entities, head = entities_of(subject), Analysis(subject, plan.checkpoints)
    folders = [f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities]
    stem = "/".join([*folders, "anat", "_".join(map("-".join, entities.items()))])
    target = plan.target if transforms else None
    space = re.sub(r"[^A-Za-z0-9]", "", target.space) or "target" if target else ""
    places = [*names, *(f"space-{space}_{name}" for name in names if target)]
    kept = {p: plan.checkpoints.file(f"bids-{p}", subject.id, ".nii.gz") for p in places}

    def compute() -> Arrays:
        target_to_scan = read_transform(transforms["transform"]) if target else None
        for group in _groups(dict(_images(head, names, plan.tightness))):
            for name, image in group.items():
                write_image(_rounded(image), kept[name])
            if target:
                first = next(iter(group.values()))
                stack = first.with_data(np.stack([own.data.T for own in group.values()]).T)
                how = "linear" if stack.data.dtype.kind == "f" else "nearest"
                moved = resample(stack, target, target_to_scan, how, threads=1).data
                for n, name in enumerate(group):
                    image = target.with_data(moved[..., n])
                    write_image(_rounded(image), kept[f"space-{space}_{name}"])
        return {}

    inputs = head.key, subject.values.get("mask"), plan.tightness, places, transforms
    with collect_warnings():  # The studies have given them.
        plan.checkpoints.cached("bids", subject.id, inputs, compute, files=list(kept.values()))
        stripped = head.stripped

    copies = {f"{stem}_{place}.nii.gz": path for place, path in kept.items()}
    if target:
        copies[f"{stem}_from-T1w_to-{space}_mode-image_xfm.h5"] = transforms["transform"]
        copies[f"{stem}_from-{space}_to-T1w_mode-image_xfm.h5"] = transforms["inverse"]
    for name, path in copies.items():
        duplicate(path, plan.output.staged(name))

    source = subject.values["image"]
    inside = source.is_relative_to(plan.raw)
    sources = [f"bids:raw:{source.relative_to(plan.raw).as_posix()}" if inside else source.as_uri()]
    sidecars = {f"{stem}_{p}.json": _sidecar(p, sources, stripped, target, plan) for p in places}
    for name, fields in sidecars.items():
        plan.output.staged(name).write_bytes(_json(fields).encode())
    return [*copies, *sidecars]


def _groups(images: Mapping[str, Image]) -> Iterator[dict[str, Image]]:
    """Those that are resampled alike, so that their places are worked out once."""
    for endings in (("T1w",), ("probseg",), ("mask", "dseg")):
        if group := {name: image for name, image in images.items() if name.endswith(endings)}:
            yield group


def _rounded(image: Image) -> Image:
    is_float = image.data.dtype.kind == "f"
    return image.with_data(np.rint(image.data / _STEP) * _STEP) if is_float else image


def _images(
    head: Analysis, names: Collection[str], tightness: float
) -> Iterator[tuple[str, Image]]:
    """On the scan's grid."""
    if _MASK in names:
        brain = head.brain(tightness)
        yield _MASK, brain.with_data(brain.data.astype(np.uint8))
    if _STRUCTURES in names:
        yield _STRUCTURES, head.structures.labels
    if _T1 in names:
        tissues = head.tissues
        yield _T1, tissues.corrected
        classes = np.zeros(tissues.corrected.shape, np.uint8, order="F")
        largest, total = (np.zeros_like(classes, np.float32) for _ in range(2))
        for number, name in enumerate(_TISSUES, start=1):
            share = tissues.probability(name.lower())
            yield f"label-{name}_probseg", share
            classes[share.data > largest] = number
            np.maximum(largest, share.data, out=largest)
            total += share.data
        classes[total < 0.5] = 0
        yield "dseg", tissues.corrected.with_data(classes)


def _sidecar(
    place: str, sources: list[str], stripped: bool, target: Image | None, plan: _Plan
) -> dict[str, Any]:
    fields: dict[str, Any] = {"Sources": sources}
    if place.endswith(_T1):
        fields["SkullStripped"] = stripped
    if place.endswith(_MASK):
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
