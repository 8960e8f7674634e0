"""`cranium` in the report of `run`."""

from collections.abc import Mapping

from brainnorm.cranium import Head, Result
from brainnorm.head import Analysis
from brainnorm.report import cranium
from brainnorm.report.page import Block, Column
from brainnorm.report.run.parts import Part


class _Cranium(Part):
    title, holds = "Head size", "Intracranial and brain volumes, and their masks"
    volumes = (
        Column("icv_ml", "Intracranial (ml)", ",.0f"),
        Column("brain_ml", "Brain (ml)", ",.0f"),
    )
    section = "Cranium and brain"

    def methods(self, result: Result) -> str:
        return (
            "Head size was measured by fitting the skull to a reference (Fein et al. 2004), and "
            "intracranial volume from the skull’s inner surface."
        )

    def to_draw(self, result: Result) -> Mapping[str, Head]:
        return result.heads

    def draw(self, head: Analysis, found: Head) -> list[Block]:
        caption = (
            "The intracranial outline should run along the inner side of the dark skull, and the "
            "brain’s outline along the cortex."
        )
        return [cranium.KEY, cranium.picture(head.subject, found, caption)]


PART = _Cranium()
