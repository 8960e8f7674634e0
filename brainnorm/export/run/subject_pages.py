"""A page of pictures for each subject of a run. The workers draw and write them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Arrays, Checkpoints
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.export.drawing import draw_each
from brainnorm.head import Analysis
from brainnorm.io.cohort import Subject
from brainnorm.io.filenames import file_name_for
from brainnorm.io.images import read_voxels
from brainnorm.normalization.targets import Target
from brainnorm.pipeline import Result
from brainnorm.pipeline.summary import key_volumes
from brainnorm.problems import collect_warnings
from brainnorm.report.page import write_page
from brainnorm.report.run import subject as report


@dataclass(frozen=True, eq=False)
class _Plan:
    """What all subjects share."""

    tightness: float
    target: Target | None
    output: OutputFolder
    checkpoints: Checkpoints


@dataclass(frozen=True, eq=False)
class _Found:
    """What the studies found of one subject."""

    studies: list[str]
    row: Mapping[str, Any]
    cranium: Any
    normalized: Path | None


def write(result: Result, output: OutputFolder, runner: Runner, ledger: Ledger) -> dict[str, str]:
    """Returns each page's place, by subject."""
    cranium, normalized = map(result.studies.get, ("cranium", "normalize"))
    target = normalized and normalized._plan.target
    plan = _Plan(result.settings.cranium.tightness, target, output, result._checkpoints)
    volumes, work = key_volumes(result), {}
    for subject, fate in zip(result.cohort, result.subjects, strict=True):
        studies = result.studies_of(subject.id)
        found = _Found(
            studies,
            {**fate, **volumes[subject.id]},
            cranium.heads[subject.id] if cranium and "cranium" in studies else None,
            normalized.files(subject.id)["image"]
            if normalized and "normalize" in studies
            else None,
        )
        if set(studies) & set(report.PICTURED):
            work[subject.id] = subject, found, plan
    pages = draw_each(_write_subject, work, ledger, runner)
    for place in pages.values():
        output.file(place)
    return pages


def _write_subject(subject: Subject, found: _Found, plan: _Plan) -> str:
    head = Analysis(subject, plan.checkpoints)

    def draw() -> Arrays:
        pictures: dict[str, bytes] = {}
        if found.cranium is not None:
            pictures |= report.cranium_pictures(subject, found.cranium)
        if "segment" in found.studies:
            pictures |= report.tissue_pictures(head.image, head.tissues)
        if "label" in found.studies:
            pictures |= report.label_pictures(head.image, head.structures.labels)
        if found.normalized and plan.target:
            pictures |= report.warp_pictures(read_voxels(found.normalized), plan.target)
        return {name: np.frombuffer(data, np.uint8) for name, data in pictures.items()}

    files = [subject.values.get(column) for column in ("mask", "t2")]
    with collect_warnings():  # The studies have given them.
        drawn = head.kept("page", (found.studies, files, plan.tightness, found.normalized), draw)
    place = f"subjects/{file_name_for(subject.id)}.html"
    page = report.page(found.row, {name: data.tobytes() for name, data in drawn.items()})
    write_page(page, plan.output.staged(place))
    return place
