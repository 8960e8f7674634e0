"""What runs in the background process, which has no scene."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm import labelling, normalization, pipeline
from brainnorm.batch.ledger import doubtful_first
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Progress, Runner
from brainnorm.io.cohort import CohortSource, read_cohort
from brainnorm.io.cohort.lesion_search import without_search
from brainnorm.io.images import read_voxels
from brainnorm.io.labels import read_labels
from brainnorm.io.surfaces import read_mesh
from brainnorm.io.tables import Table
from brainnorm.pipeline.parts import part_of
from brainnorm.problems import InputError, collect_warnings
from brainnorm.report.run import parts
from brainnorm.space.image import Image
from brainnorm.space.mesh import Mesh
from brainnorm.space.names import ALIGNED, TEMPLATE
from brainnorm.space.points import Points
from brainnorm.space.resample import resample
from brainnorm.space.segmentation import Segmentation
from brainnorm.space.transform import Transform
from brainnorm_slicer.task import Task

# At 1 mm, a subject's labels take some 10 MB, each image or map 34 MB, and its warp more.
_MOST_LABELLED, _MOST_NORMALIZED, _MOST_WITH_TISSUES = 24, 8, 4

Moved = Image | Segmentation | Mesh | Points


@dataclass(frozen=True, eq=False)
class Head:
    """One subject's results. What its studies did not give is None or empty."""

    scan_file: Path | None
    labels: Image | None
    target_to_subject: Transform | None
    normalized: Mapping[str, Moved]
    """By the names of `normalization.Result.files`, and points as 'moved/COLUMN' too."""
    has_our_labels: bool
    """Whether the cohort says that its `labels` are BrainNorm's."""
    lesion: Image | None = None


@dataclass(frozen=True, eq=False)
class Kept:
    """The part of a result that goes into the scene."""

    headline: str
    tables: Mapping[str, Table]
    subjects: Table
    warnings: tuple[str, ...]
    heads: Mapping[str, Head]
    """The most doubtful first."""
    left_out: int
    """How many further subjects have results in the output folder alone."""
    images: Mapping[str, Image] = field(default_factory=dict)
    windows: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The range to colour in each of the images that is an SD."""
    space: str = ""
    outlines: Segmentation | None = None
    """The target's brain and white matter."""


@dataclass(frozen=True)
class CheckedTask(Task):
    """`check` may refuse the output folder before any work is done."""

    check: Callable[[Path], None] | None = None

    def __call__(self, progress: Progress | None = None) -> Any:
        if self.check and self.output_folder:
            self.check(self.output_folder)
        return super().__call__(progress)


def check_run_folder(
    settings: pipeline.Settings, cohort: CohortSource, output_folder: Path
) -> None:
    from brainnorm.export import run as export

    # The run gives the warnings.
    with collect_warnings(), OutputFolder(output_folder, export.COMMAND, export.FILES) as output:
        export.check_parts(output, read_cohort(cohort), settings)


def room_for(labelled: bool, normalized: normalization.Settings | None) -> int | None:
    """How many subjects' nodes the scene takes, or None if they have none."""
    if normalized:
        return _MOST_WITH_TISSUES if normalized.tissues else _MOST_NORMALIZED
    return _MOST_LABELLED if labelled else None


def study(
    function: Callable[..., Any],
    source: CohortSource,
    most: int | None,
    runner: Runner,
    search: bool = True,
) -> Any:
    """Call a study's function, unless the cohort has more than `most` subjects.

    `search` says whether the scans are searched for lesions.
    """
    with collect_warnings() as warnings:
        cohort = read_cohort(source)
    if most is not None and len(cohort) > most:
        raise InputError(
            f"The scene takes these results for up to {most} subjects, and the cohort has "
            f"{len(cohort)}. Choose an output folder."
        )
    result = function(cohort if search else without_search(cohort), runner=runner)
    return replace(result, warnings=(*warnings, *result.warnings))


def keep_labels(result: labelling.Result) -> Kept:
    headline = (
        f"Labelled {len(result.quality)} of {len(result.subjects)} scans. The structures are "
        "model-labelled: check their outlines before you use the volumes."
    )
    tables = _tables(result, ("volumes", *part_of("label").scene_tables))
    return _kept(headline, tables, result, result.quality, result, None)


def keep_normalized(result: normalization.Result) -> Kept:
    headline = f"Normalized {len(result.fits)} of {len(result.subjects)} scans {_how(result)}"
    tables = _tables(result, part_of("normalize").scene_tables)
    return _kept(headline, tables, result, result.fits, None, result)


def keep_run(result: pipeline.Result) -> Kept:
    done, tables = result.studies, _tables(result, ("measures", "steps"))
    for name, own in done.items():
        tables |= _tables(own, part_of(name).scene_tables)
        part_of(name).tidy(own)
    whole = sum(status != "failed" for status in result.subjects["status"])
    headline = f"Took {whole} of {len(result.subjects)} scans through {', '.join(done)}."
    if "label" in done:
        headline += " The structures are model-labelled."
    if "normalize" in done:
        headline += f" Normalized {_how(done['normalize'])}"
    findings = (line for name, own in done.items() for line in parts.part_of(name).findings(own))
    headline = "\n".join([headline, *findings])
    kept = _kept(headline, tables, result, result.steps, done.get("label"), done.get("normalize"))
    if not (template := done.get("template")):
        return kept
    images = {**kept.images, "template_mean": template.mean, "template_sd": template.sd}
    windows = {**kept.windows, "template_sd": _window(template.sd, template.brain_mask)}
    return replace(kept, images=images, windows=windows)


def _tables(result: Any, names: Iterable[str]) -> dict[str, Table]:
    return {name: getattr(result, name) for name in names}


def _how(result: normalization.Result) -> str:
    return f"to {result.target.description} ({result.settings.transform})."


def _kept(
    headline: str,
    tables: Mapping[str, Table],
    result: Any,
    doubts: Table,
    labelled: labelling.Result | None,
    normalized: normalization.Result | None,
) -> Kept:
    """`doubts` has the columns `subject` and `doubt`."""
    with_labels = set(labelled.quality["subject"] if labelled else ())
    with_warp = set(normalized.fits["subject"] if normalized else ())
    rows = doubtful_first(doubts, result.subjects)
    ids = [s for row in rows if (s := row["subject"]) in with_labels or s in with_warp]
    values = {subject.id: subject.values for subject in result.cohort}
    heads = {}
    with collect_warnings():  # These are our own files, and the study has judged their contents.
        for subject in ids[: room_for(bool(labelled), normalized.settings if normalized else None)]:
            scan, own = values[subject]["image"], normalized if subject in with_warp else None
            heads[subject] = Head(
                scan if isinstance(scan, Path) else None,
                labelled.labels(subject) if labelled and subject in with_labels else None,
                own.target_to_subject(subject) if own else None,
                _moved(own, subject) if own else {},
                values[subject].get("labelled_by") == labelling.LABELLED_BY,
                _lesion(labelled, subject) if labelled and subject in with_labels else None,
            )
    kept = Kept(headline, tables, result.subjects, result.warnings, heads, len(ids) - len(heads))
    return _with_target(kept, normalized) if normalized else kept


def _lesion(result: labelling.Result, subject: str) -> Image | None:
    file = result.files(subject).get("lesion")
    return None if file is None else read_voxels(file)


def _with_target(kept: Kept, result: normalization.Result) -> Kept:
    target = result.target
    images, windows = {"target": target.anatomy.t1}, {}
    if result.sd is not None:
        images |= {"mean": result.mean, "sd": result.sd}
        windows["sd"] = _window(result.sd, target.anatomy.brain_mask)
    masks = target.anatomy.brain_mask, target.white_matter
    layers = (m.with_data((m.data > 0) * np.uint8(n)) for n, m in enumerate(masks, start=1))
    outlines = Segmentation(tuple(layers), {1: "Brain", 2: "White matter"})
    space = "target" if result.space in (ALIGNED, TEMPLATE) else result.space
    return replace(kept, images=images, windows=windows, space=space, outlines=outlines)


def _window(sd: Image, brain_mask: Image) -> tuple[float, float]:
    """It covers the quarter of the brain where the SD is highest."""
    brain = resample(brain_mask, sd, None, "nearest").data > 0
    low, high = np.nanpercentile(sd.data[brain], [75, 99.5]).tolist()
    return max(low, 1e-6), max(high, 2e-6)


def _moved(result: normalization.Result, subject: str) -> dict[str, Moved]:
    files = result.files(subject)
    moved = {n: _read(n, path) for n, path in files.items() if n not in ("transform", "inverse")}
    rows = [row for row in result.points if row["subject"] == subject]
    for name in dict.fromkeys(row["list"] for row in rows):
        own = [row for row in rows if row["list"] == name]
        moved[f"moved/{name}"] = Points(
            tuple(row["name"] for row in own),
            np.array([[row[axis] for axis in "xyz"] for row in own], float),
            {"description": tuple(row.get("description") or "" for row in own)},
        )
    return moved


def _read(name: str, path: Path) -> Moved:
    if path.suffix == ".gii":
        return read_mesh(path)
    if path.name.endswith(".seg.nrrd"):
        return read_labels(path)
    image = read_voxels(path)
    # The study writes every scan as floats, and so whole numbers are labels.
    is_labels = name.startswith("moved/") and image.data.dtype.kind in "iu"
    return Segmentation((image,)) if is_labels else image
