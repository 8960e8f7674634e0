"""A page of pictures for each subject of a run. The workers draw and write them."""

import functools
from collections.abc import Mapping
from typing import Any

from brainnorm.batch.ledger import Ledger
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.batch.steps import step
from brainnorm.export.drawing import draw_each
from brainnorm.head import Analysis
from brainnorm.pipeline import Result
from brainnorm.report.page import Section, write_page
from brainnorm.report.run import subject as report
from brainnorm.report.run.parts import part_of


def write(result: Result, output: OutputFolder, runner: Runner, ledger: Ledger) -> dict[str, str]:
    """Returns each page's place, by subject."""
    to_draw = functools.cache(lambda study, own: part_of(study).to_draw(own))
    found = {}
    for subject in (row["subject"] for row in result.by_doubt()):
        drawn = {study: to_draw(study, own) for study, own in result.results_of(subject).items()}
        if any(subject in own for own in drawn.values()):
            found[subject] = {study: own[subject] for study, own in drawn.items() if subject in own}
    drafts = dict(report.drafts(result, list(found)))
    work = {s.id: (s, drafts[s.id], found[s.id], output) for s in result.cohort if s.id in found}
    pages = draw_each(_write_subject, work, ledger, runner, result.workspace.checkpoints)
    for place in pages.values():
        output.file(place)
    return pages


def _write_subject(
    head: Analysis, draft: report.Draft, found: Mapping[str, Any], output: OutputFolder
) -> str:
    sections = [_section(head, study, own) for study, own in found.items()]
    place = report.place_of(head.subject.id)
    write_page(draft.with_scan(_voxels(head), sections), output.staged(place))
    return place


@step("page-voxels")
def _voxels(head: Analysis) -> str:
    return report.voxels(head.image.spacing_mm.tolist(), head.image.shape)


@step(lambda study, _: f"page-{study}")
def _section(head: Analysis, study: str, found: Any) -> Section:
    return Section(part_of(study).section, part_of(study).draw(head, found))
