"""`regions` in the report of `run`."""

from collections.abc import Mapping
from dataclasses import replace

from brainnorm.head import Analysis
from brainnorm.regions import Result
from brainnorm.regions.summary import findings
from brainnorm.report import regions
from brainnorm.report.page import Block, Page, Section
from brainnorm.report.regions import comparisons, pictures
from brainnorm.report.run.parts import Part


class _Regions(Part):
    title, holds = "Values by region", "Each region’s volume, and each further image’s values in it"
    section = regions.OUTLINES

    def methods(self, result: Result) -> str:
        return regions.methods(result)

    def findings(self, result: Result) -> list[str]:
        return findings(result)

    def highlights(self, report: Page) -> list[Section]:
        compared = (own for own in report.sections if own.title == comparisons.TITLE)
        return [replace(own, title="Group comparisons by region") for own in compared]

    def to_draw(self, result: Result) -> Mapping[str, pictures.Drawing]:
        return pictures.to_draw(result)

    def draw(self, head: Analysis, found: pictures.Drawing) -> list[Block]:
        caption = "The outlines should follow the anatomy that the image shows."
        return [
            *pictures.key(found.is_atlas, "lesion" in found.files),
            *(replace(own, caption=caption) for own in pictures.draw(head, found).values()),
        ]


PART = _Regions()
