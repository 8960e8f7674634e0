"""`change` in the report of `run`."""

from collections.abc import Mapping
from dataclasses import replace

from brainnorm.change import Result
from brainnorm.change.summary import findings
from brainnorm.head import Analysis
from brainnorm.report import change
from brainnorm.report.change import comparisons, pictures
from brainnorm.report.page import Block, Page, Section
from brainnorm.report.run.parts import Part


class _Change(Part):
    title, holds = "Change between visits", "Each person’s change and yearly rate, and maps of it"
    section = "Change between visits"

    def methods(self, result: Result) -> str:
        return change.methods(result)

    def findings(self, result: Result) -> list[str]:
        return findings(result)

    def highlights(self, report: Page) -> list[Section]:
        titles = {change.COURSES: "Change between visits", comparisons.TITLE: "Rates by group"}
        kept = (own for own in report.sections if own.title in titles)
        return [replace(own, title=titles[own.title]) for own in kept]

    def to_draw(self, result: Result) -> Mapping[str, pictures.Drawing]:
        """On the page of each person's last visit."""
        last = {row["person"]: row["subject"] for row in result.visits}
        return {visit: pictures.to_draw(result, person) for person, visit in last.items()}

    def draw(self, head: Analysis, found: pictures.Drawing) -> list[Block]:
        drawn = pictures.draw(found)
        return [drawn.flicker, drawn.coloured]


PART = _Change()
