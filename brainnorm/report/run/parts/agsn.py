"""`agsn` in the report of `run`."""

from collections.abc import Mapping

from brainnorm.agsn import Result
from brainnorm.report.agsn import comparisons, findings, individuals, methods
from brainnorm.report.page import Link, Page, Section
from brainnorm.report.run.parts import Part


class _Agsn(Part):
    title = "Volumes and groups"
    holds = "Volumes controlled for size, and any comparison of groups or with controls"

    def methods(self, result: Result) -> str:
        return methods.tests(result) or methods.scaling(result)

    def findings(self, result: Result) -> list[str]:
        return findings.sentences(result)

    def highlights(self, report: Page) -> list[Section]:
        return [s for s in report.sections if s.title in (comparisons.TITLE, individuals.TITLE)]

    def links(self, result: Result) -> Mapping[str, Link]:
        text = "This person’s centiles among the controls"
        return {s: Link(individuals.place_of(s), text) for s in set(result.individuals["subject"])}


PART = _Agsn()
