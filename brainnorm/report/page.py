"""The one way to write a report: a page is a list of sections, and a section a list of blocks."""

import base64
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from brainnorm.io.atomic import atomic_path
from brainnorm.io.tables import Table
from brainnorm.version import __version__


@dataclass(frozen=True)
class Picture:
    data: bytes
    """PNG or JPEG."""
    caption: str

    @property
    def uri(self) -> str:
        kind = "png" if self.data.startswith(b"\x89PNG") else "jpeg"
        return f"data:image/{kind};base64,{base64.b64encode(self.data).decode()}"


@dataclass(frozen=True)
class Column:
    """How one column of a Table is shown. `style` is a format such as ',.0f'; none means text."""

    key: str
    heading: str
    style: str | Callable[[Any], str] = ""

    def show(self, value: Any) -> str:
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return "–"
        if callable(self.style):
            return self.style(value)
        if not self.style:
            return str(value)
        shown = format(value, self.style)
        # What rounds to zero has no sign.
        return shown.replace("-", "−") if shown.strip("+-0.%") else shown.lstrip("+-")


@dataclass(frozen=True)
class Grid:
    """A table on the page. Rows past `most` are left to the file that `rest_in` names."""

    rows: Table | Sequence[Mapping[str, Any]]
    columns: Sequence[Column]
    caption: str = ""
    most: int = 1000
    rest_in: str = "the CSV file"

    def shown_rows(self) -> list[Mapping[str, Any]]:
        return list(itertools.islice(self.rows, self.most))


@dataclass(frozen=True)
class Link:
    """To another file, by its path from the report."""

    target: str
    text: str


@dataclass(frozen=True)
class Folded:
    """Blocks that stay closed until they are clicked."""

    title: str
    blocks: Sequence["Block"]


Block = str | Picture | Grid | Link | Folded


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    title: str
    lead: str
    """One or two sentences that say what was done."""
    headlines: Sequence[tuple[str, str]] = ()
    """Each is a figure and what it measures."""
    warnings: Sequence[str] = ()
    subjects: Table | None = None
    """The rows of `subjects.csv`. Failures and warnings go at the top of the page."""
    sections: Sequence[Section] = ()
    methods: str = ""
    """A paragraph that a user can paste into a paper."""
    citations: Sequence[str] = ()


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def write_page(page: Page, path: Path) -> None:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    subjects = list(page.subjects or ())
    html = environment.get_template("page.html").render(
        page=page,
        version=__version__,
        kind=lambda block: type(block).__name__,
        failed=[row for row in subjects if row["status"] == "failed"],
        warned=[row for row in subjects if row["status"] == "warning"],
        total=len(subjects),
    )
    with atomic_path(path) as partial:
        partial.write_text(html, encoding="utf-8")
