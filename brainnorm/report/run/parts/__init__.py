"""What each study adds to the report of `run`. Its module here holds its `PART`."""

from collections.abc import Mapping
from typing import Any

from brainnorm.head import Analysis
from brainnorm.report.page import Block, Column, Link, Page, Section
from brainnorm.studies import module_of


class Part:
    """A study sets `title` and `holds`, and overrides whatever else applies to it."""

    title: str
    holds: str
    """What its own folder and report hold."""
    volumes: tuple[Column, ...] = ()
    """How its `key_volumes` are shown."""
    section = ""
    """The heading of its pictures on a subject's page, if it has any."""

    def methods(self, result: Any) -> str:
        """Its sentences of the methods paragraph, from the settings that were used."""
        raise NotImplementedError

    def findings(self, result: Any) -> list[str]:
        """The sentences that the report and the panel open with."""
        return []

    def highlights(self, report: Page) -> list[Section]:
        """What the report of the run repeats from the study's own."""
        return []

    def links(self, result: Any) -> Mapping[str, Link]:
        """By subject, a further page about it within the study's folder."""
        return {}

    def to_draw(self, result: Any) -> Mapping[str, Any]:
        """By subject, what `draw` needs of the result. It is sent to a worker."""
        return {}

    def draw(self, head: Analysis, found: Any) -> list[Block]:
        """The subject's pictures, with their key and captions."""
        raise NotImplementedError


def part_of(name: str) -> Part:
    return module_of(name, "report.run.parts").PART
