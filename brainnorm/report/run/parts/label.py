"""`label` in the report of `run`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from brainnorm.head import Analysis
from brainnorm.labelling import Result
from brainnorm.report import label, lesions
from brainnorm.report.page import Block, Column, Page, Picture, Section
from brainnorm.report.run.parts import Part
from brainnorm.report.wording import counted, paragraph


class _Label(Part):
    title, holds = "Structures", "A label map of each scan, and each structure’s volume"
    volumes = (
        Column("ventricles_ml", "Ventricles (ml)", ".1f"),
        Column("hippocampi_ml", "Hippocampi (ml)", ".2f"),
    )
    section = "Structures"

    def methods(self, result: Result) -> str:
        corrected = sum("labels" in (own or "") for own in result.quality["corrected"])
        return paragraph(
            label.METHODS,
            corrected and f"The label maps of {counted(corrected, 'subject')} were then corrected.",
            lesions.methods(sum(map(bool, result.quality["lesion_ml"]))),
        )

    def highlights(self, report: Page) -> list[Section]:
        blocks = (block for section in report.sections[:1] for block in section.blocks)
        first = next((block for block in blocks if isinstance(block, Picture)), None)
        key = lesions.key(label.KEY, first is not None and "Lesion:" in first.caption)
        return [Section("The most doubtful labels", [key, first])] if first else []

    def to_draw(self, result: Result) -> Mapping[str, Path]:
        return {subject: result.files(subject)["labels"] for subject in result.quality["subject"]}

    def draw(self, head: Analysis, found: Path) -> list[Block]:
        caption = (
            "These structures are model-labelled. In the close-ups of the middle row, the "
            "hippocampus should hold no dark fluid."
        )
        return [
            lesions.key(label.KEY, head.lesion is not None),
            replace(label.picture_of(head, found), caption=caption),
        ]


PART = _Label()
