"""What runs in the background process, which has no scene."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm import change, labelling, normalization, pipeline, regions
from brainnorm.batch.ledger import doubtful_first
from brainnorm.batch.output import OutputFolder
from brainnorm.change import summary as change_summary
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.images import read_image, read_voxels
from brainnorm.io.labels import read_labels
from brainnorm.io.surfaces import read_mesh
from brainnorm.io.tables import Table
from brainnorm.pipeline.parts import part_of
from brainnorm.problems import InputError, collect_warnings
from brainnorm.reference.mni import load_mni
from brainnorm.reference.structures import Colour
from brainnorm.regions import summary as regions_summary
from brainnorm.report.run import parts
from brainnorm.report.wording import counted
from brainnorm.space.image import Image
from brainnorm.space.mesh import Mesh
from brainnorm.space.names import ALIGNED, TEMPLATE
from brainnorm.space.points import Points
from brainnorm.space.resample import resample
from brainnorm.space.segmentation import Segmentation
from brainnorm.space.transform import Transform
from ScanNormalizationLib import changes

# At 1 mm, a subject's labels take some 10 MB, each image or map 34 MB, and its warp more.
_MOST_LABELLED, _MOST_NORMALIZED, _MOST_WITH_TISSUES = 24, 8, 4

Moved = Image | Segmentation | Mesh | Points


@dataclass(frozen=True, eq=False)
class Head:
    """One subject's results. What its studies did not give is None or empty."""

    labels: Image | None = None
    target_to_subject: Transform | None = None
    normalized: Mapping[str, Moved] = field(default_factory=dict)
    """By the names of `normalization.Result.files`, and points as 'moved/COLUMN' too."""
    has_our_labels: bool = False
    """Whether the cohort says that its `labels` are BrainNorm's."""
    regions: Segmentation | None = None
    """An atlas's, on its T1's grid."""
    measured: Mapping[str, Image] = field(default_factory=dict)
    """By column, each image that was measured in regions, placed on the T1."""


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
    region_colours: Mapping[int, Colour] = field(default_factory=dict)
    courses: Mapping[str, changes.Course] = field(default_factory=dict)
    """By person."""


def check_run_folder(settings: pipeline.Settings, cohort: Cohort, output: OutputFolder) -> None:
    from brainnorm.export import run as export

    export.check_parts(output, cohort, settings)


def room_for(settings: Mapping[str, Any]) -> int | None:
    """From each study's settings, how many subjects' nodes the scene takes, if they have any."""
    if normalized := settings.get("normalize"):
        return _MOST_WITH_TISSUES if normalized.tissues else _MOST_NORMALIZED
    if (measured := settings.get("regions")) and measured.images:
        return _MOST_NORMALIZED
    if "change" in settings:
        return changes.MOST_VISITS
    return _MOST_LABELLED if {"label", "regions"} & {*settings} else None


def keep_labels(result: labelling.Result) -> Kept:
    headline = (
        f"Labelled {len(result.quality)} of {len(result.subjects)} scans. The structures are "
        "model-labelled: check their outlines before you use the volumes."
    )
    tables = _tables(result, ("volumes", *part_of("label").scene_tables))
    return _kept(headline, tables, result, result.quality, {"label": result})


def keep_normalized(result: normalization.Result) -> Kept:
    headline = f"Normalized {len(result.fits)} of {len(result.subjects)} scans {_how(result)}"
    tables = _tables(result, part_of("normalize").scene_tables)
    return _kept(headline, tables, result, result.fits, {"normalize": result})


def keep_regions(result: regions.Result) -> Kept:
    whose = (
        f"the atlas's regions, taken to be in {result.space}"
        if result.space
        else "the model-labelled structures"
    )
    what = " and ".join(["volumes", *(f"`{image}`" for image in result.settings.images)])
    headline = (
        f"Measured {what} in {whose}, for {len(result.quality)} of {len(result.subjects)} subjects."
    )
    lines = "\n".join([headline, *regions_summary.findings(result)])
    tables = _tables(result, ("regions", "means", "comparisons", "quality"))
    return _kept(lines, tables, result, result.quality, {"regions": result})


def keep_change(result: change.Result) -> Kept:
    headline = (
        f"Measured the change of {counted(len(result.people), 'person', 'people')}, from "
        f"{len(result.visits)} of {len(result.subjects)} scans. The structures are model-labelled."
    )
    lines = "\n".join([headline, *change_summary.findings(result)])
    tables = _tables(result, ("changes", "means", "comparisons", "volumes", "visits"))
    return _kept(lines, tables, result, result.visits, {"change": result})


def keep_run(result: pipeline.Result) -> Kept:
    done, tables = result.studies, _tables(result, ("measures", "steps"))
    for name, own in done.items():
        for table in part_of(name).scene_tables:
            # Several studies compare groups, and the plain name is aGSN's.
            is_shared = table == "comparisons" and name != "agsn"
            tables[f"{name}_{table}" if is_shared else table] = getattr(own, table)
        part_of(name).tidy(own)
    whole = sum(status != "failed" for status in result.subjects["status"])
    headline = f"Took {whole} of {len(result.subjects)} scans through {', '.join(done)}."
    if "label" in done:
        headline += " The structures are model-labelled."
    if "normalize" in done:
        headline += f" Normalized {_how(done['normalize'])}"
    findings = (line for name, own in done.items() for line in parts.part_of(name).findings(own))
    headline = "\n".join([headline, *findings])
    kept = _kept(headline, tables, result, result.steps, done)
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
    headline: str, tables: Mapping[str, Table], result: Any, doubts: Table, done: Mapping[str, Any]
) -> Kept:
    """`doubts` has the columns `subject` and `doubt`. `done` has each study's result."""
    measured = {
        name: set((done[name].fits if name == "normalize" else done[name].quality)["subject"])
        for name in ("label", "normalize", "regions")
        if name in done
    }
    doubtful = (row["subject"] for row in doubtful_first(doubts, result.subjects))
    ids = [subject for subject in doubtful if any(subject in own for own in measured.values())]
    room = room_for({name: getattr(own, "settings", None) for name, own in done.items()})
    given, heads = {subject.id: subject for subject in result.cohort}, {}
    with collect_warnings():  # These are our own files, and the study has judged their contents.
        for subject in ids[:room]:
            own = {name: done[name] for name in measured if subject in measured[name]}
            heads[subject] = _head(given[subject], own)
    kept = Kept(headline, tables, result.subjects, result.warnings, heads, len(ids) - len(heads))
    if "regions" in done:
        kept = replace(kept, region_colours=done["regions"].colours)
    if "normalize" in done:
        kept = _with_target(kept, done["normalize"])
    return _with_courses(kept, done["change"]) if "change" in done else kept


def _with_courses(kept: Kept, result: change.Result) -> Kept:
    courses = changes.courses_of(result)
    left_out = len(result.visits) - sum(len(course.visits) for course in courses.values())
    images = {**kept.images, "mni": load_mni()[0].t1}
    return replace(kept, courses=courses, images=images, left_out=max(kept.left_out, left_out))


def _head(subject: Subject, done: Mapping[str, Any]) -> Head:
    head = Head(has_our_labels=subject.values.get("labelled_by") == labelling.LABELLED_BY)
    if labelled := done.get("label"):
        head = replace(head, labels=labelled.labels(subject.id))
    if normalized := done.get("normalize"):
        transform = normalized.target_to_subject(subject.id)
        head = replace(head, target_to_subject=transform, normalized=_moved(normalized, subject.id))
    if measured := done.get("regions"):
        labels, head = (
            measured.labels(subject.id),
            replace(head, measured=_placed(measured, subject.id)),
        )
        if measured.settings.atlas is None:
            return replace(head, labels=labels)
        return replace(head, regions=Segmentation((labels,), measured.names))
    return head


def _placed(result: regions.Result, subject: str) -> dict[str, Image]:
    """Each with its own voxels. Of a series, the mean."""
    values, images = next(s.values for s in result.cohort if s.id == subject), {}
    for column in result.settings.images:
        with suppress(InputError):  # The subject's verdict says why it was not measured.
            to_t1, own = result.transform(subject, column).inverse(), values[column]
            own = own.layers[0] if isinstance(own, Segmentation) else own
            image = own if isinstance(own, Image) else read_image(own, components=True)
            data = image.data if image.data.ndim == 3 else image.data.mean(axis=3, dtype=np.float32)
            images[column] = Image(data, to_t1.matrix @ image.voxel_to_world)
    return images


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
