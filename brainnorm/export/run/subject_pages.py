"""A page of pictures for each subject of a run. The workers draw and write them."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from brainnorm.batch.ledger import Ledger
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.batch.steps import step
from brainnorm.export.drawing import draw_each
from brainnorm.head import Analysis
from brainnorm.io.filenames import file_name_for
from brainnorm.pipeline import Result
from brainnorm.pipeline.summary import key_volumes
from brainnorm.report.page import Column, Row, Section, write_page
from brainnorm.report.run import subject as report
from brainnorm.report.run.parts import part_of


def write(result: Result, output: OutputFolder, runner: Runner, ledger: Ledger) -> dict[str, str]:
    """Returns each page's place, by subject."""
    to_draw = functools.cache(lambda study, own: part_of(study).to_draw(own))
    columns = [column for study in result.studies for column in part_of(study).volumes]
    volumes, work = key_volumes(result), {}
    for subject, row in zip(result.cohort, result.measures, strict=True):
        drawn = {study: to_draw(study, own) for study, own in result.results_of(subject.id).items()}
        if found := {study: own[subject.id] for study, own in drawn.items() if subject.id in own}:
            work[subject.id] = subject, {**row, **volumes[subject.id]}, columns, found, output
    pages = draw_each(_write_subject, work, ledger, runner, result.workspace.checkpoints)
    for place in pages.values():
        output.file(place)
    return pages


def _write_subject(
    head: Analysis,
    row: Row,
    volumes: Sequence[Column],
    found: Mapping[str, Any],
    output: OutputFolder,
) -> str:
    sections = [_section(head, study, own) for study, own in found.items()]
    place = f"subjects/{file_name_for(head.subject.id)}.html"
    write_page(report.page(row, volumes, sections), output.staged(place))
    return place


@step(lambda study, _: f"page-{study}")
def _section(head: Analysis, study: str, found: Any) -> Section:
    return Section(part_of(study).section, part_of(study).draw(head, found))
