"""`segment` in the report of `run`."""

from collections.abc import Mapping
from dataclasses import replace

from brainnorm.head import Analysis
from brainnorm.report import lesions, segment
from brainnorm.report.page import Block, Column
from brainnorm.report.run.parts import Part
from brainnorm.tissue import Result


class _Segment(Part):
    title, holds = "Tissues", "Grey matter, white matter and CSF, and each scan’s quality"
    volumes = (
        Column("gm_ml", "Grey matter (ml)", ",.0f"),
        Column("wm_ml", "White matter (ml)", ",.0f"),
    )
    section = "Tissues"

    def methods(self, result: Result) -> str:
        return (
            "The brain was divided into grey matter, white matter and CSF by its intensities, "
            "without a tissue prior."
        )

    def to_draw(self, result: Result) -> Mapping[str, None]:
        return dict.fromkeys(result.tissues["subject"])

    def draw(self, head: Analysis, found: None) -> list[Block]:
        caption = (
            "The outlines should enclose the bright white matter, and the grey ribbon around it."
        )
        return [
            lesions.key(segment.KEY, head.lesion is not None),
            replace(segment.picture_of(head), caption=caption),
        ]


PART = _Segment()
