"""`cranium` in the report of `run`."""

from collections.abc import Mapping
from dataclasses import replace

from brainnorm.cranium import Head, Result
from brainnorm.head import Analysis
from brainnorm.report import cranium
from brainnorm.report.page import Block, Column
from brainnorm.report.run.parts import Part
from brainnorm.report.wording import counted, paragraph


class _Cranium(Part):
    title, holds = "Head size", "Intracranial and brain volumes, and their masks"
    volumes = (
        Column("icv_ml", "Intracranial (ml)", ",.0f"),
        Column("brain_ml", "Brain (ml)", ",.0f"),
    )
    section = "Cranium and brain"

    def methods(self, result: Result) -> str:
        heads, with_t2, corrected = (
            sum(map(bool, result.cranium[key]))
            for key in ("cranium_scaling", "icv_t2_ml", "corrected")
        )
        stripped = len(result.cranium) - heads
        return paragraph(
            heads
            and "Head size was measured by fitting the skull to a reference (Fein et al. 2004), "
            "and intracranial volume from the skull’s inner surface.",
            stripped and f"{counted(stripped, 'skull-stripped scan')} gave no head size.",
            with_t2
            and f"In {counted(with_t2, 'subject')}, a T2 gave a second intracranial volume.",
            f"Brain masks had a tightness of {result.settings.tightness:g}, from 0 to 1.",
            corrected and f"The masks of {counted(corrected, 'subject')} were corrected.",
        )

    def to_draw(self, result: Result) -> Mapping[str, Head]:
        return result.heads

    def draw(self, head: Analysis, found: Head) -> list[Block]:
        caption = (
            "The intracranial outline should run along the inner side of the dark skull, and the "
            "brain’s outline along the cortex."
        )
        return [cranium.KEY, replace(cranium.picture_of(head, found), caption=caption)]


PART = _Cranium()
