"""The table that tells a reader how to judge a report's quality figures."""

from collections.abc import Iterable

from brainnorm.report.page import Column, Grid

_HEADINGS = ("Figure", "What it measures", "Usual range", "What to do")


def guide(rows: Iterable[tuple[str, str, str, str]]) -> Grid:
    """Each row is a figure's name, what it measures, its usual range and what to do beyond it."""
    return Grid(
        [dict(zip(_HEADINGS, row, strict=True)) for row in rows],
        [Column(heading, heading) for heading in _HEADINGS],
        "How to read the quality figures.",
    )
