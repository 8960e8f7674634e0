"""The one way to write a report: a page is a list of sections, and a section a list of blocks."""

import base64
import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from brainnorm.io.atomic import atomic_path
from brainnorm.io.tables import Table
from brainnorm.report.citations import cited_in
from brainnorm.report.provenance import Provenance
from brainnorm.report.wording import SOFTWARE, number, paragraph

Row = Mapping[str, Any]

MOST_ROWS = 2000
MOST_PICTURES = 60
"""Of single subjects. Each adds 100 to 200 kB to the page."""
_PICTURES_UNFOLDED = 6


class Spot(NamedTuple):
    """A subject's point in a plot, in percent of the picture from its top left corner."""

    x: float
    y: float
    subject: str


@dataclass(frozen=True)
class Picture:
    data: bytes
    """PNG or JPEG."""
    caption: str
    name: str = ""
    """A main figure has one, and is then written as a file too. Its `data` is PNG."""
    svg: bytes = b""
    spots: Sequence[Spot] = ()

    @property
    def uri(self) -> str:
        kind = "png" if self.data.startswith(b"\x89PNG") else "jpeg"
        return f"data:image/{kind};base64,{base64.b64encode(self.data).decode()}"


@dataclass(frozen=True)
class Flicker:
    """Two pictures of one size, shown in turn, so that the eye catches what moves."""

    first: Picture
    second: Picture
    caption: str


@dataclass(frozen=True)
class Column:
    """How one column of a Table is shown. `style` is a format such as ',.0f'; none means text."""

    key: str
    heading: str
    style: str | Callable[[Any], str] = ""
    link: str = ""
    """The key under which a row holds the address that its cell leads to."""

    def show(self, value: Any) -> str:
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return "–"
        if callable(self.style):
            return self.style(value)
        return number(value, self.style) if self.style else str(value)


@dataclass(frozen=True)
class Grid:
    """A table on the page. Rows past `most` are left to the file that `rest_in` names."""

    rows: Table | Sequence[Row]
    columns: Sequence[Column]
    caption: str = ""
    most: int = MOST_ROWS
    rest_in: str = "the CSV file"

    def shown_rows(self) -> list[Row]:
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


@dataclass(frozen=True)
class Key:
    """What each colour of the pictures below stands for."""

    colours: Mapping[str, tuple[int, int, int]]


@dataclass(frozen=True)
class Facts:
    """A few names, each with its text."""

    facts: Mapping[str, str]


@dataclass(frozen=True)
class Strip:
    """One subject's value, marked on a small histogram of the cohort's, if there is a cohort."""

    name: str
    value: str
    rank: tuple[int, int] | None = None
    """How many are smaller, and of how many."""
    low: str = ""
    high: str = ""
    place: float = 0
    """From 0 at `low` to 1 at `high`."""
    bars: Sequence[tuple[float, float]] = ()
    """Each one's place, and its height from 0 to 1."""


@dataclass(frozen=True)
class Strips:
    strips: Sequence[Strip]


Block = str | Picture | Flicker | Grid | Link | Folded | Key | Facts | Strips


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Marks:
    """The list of subjects that the reader has marked for `--exclude`."""

    folder: str
    """From the page to the output folder, all of whose pages share the list."""
    subject: str = ""
    """Whom this page can mark."""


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
    """A paragraph that a user can paste into a paper. The papers that it cites follow it."""
    keeps_failed: bool = False
    """Whether a subject who failed may still have some results."""
    up: Link | None = None
    """To the page that this one belongs to."""
    findings: Sequence[str] = ()
    """What was found, in sentences. The page opens with them."""
    verdict: tuple[str, str] | None = None
    """Of the one subject that the page is about: its status, and that in words."""
    previous: Link | None = None
    next: Link | None = None
    marks: Marks | None = None
    subject_pages: Mapping[str, str] = field(default_factory=dict)
    """Where a click on a subject's point leads."""

    @property
    def figures(self) -> list[Picture]:
        """The main ones."""
        return list(_named(block for section in self.sections for block in section.blocks))


def from_above(blocks: Sequence[Block], folder: str) -> list[Block]:
    """The blocks of a report in `folder`, with their links as the folder above needs them."""

    def moved(block: Block) -> Block:
        if isinstance(block, Folded):
            return replace(block, blocks=from_above(block.blocks, folder))
        if isinstance(block, Link):
            return replace(block, target=f"{folder}/{block.target}")
        if isinstance(block, Grid):
            keys = [column.link for column in block.columns if column.link]
            rows = [{**r, **{k: f"{folder}/{r[k]}" for k in keys if r.get(k)}} for r in block.rows]
            return replace(block, rows=rows, rest_in=f"{folder}/{block.rest_in}")
        return block

    return list(map(moved, blocks))


def _named(blocks: Iterable[Block]) -> Iterator[Picture]:
    """The pictures that have a name."""
    for block in blocks:
        if isinstance(block, Folded):
            yield from _named(block.blocks)
        elif isinstance(block, Picture) and block.name:
            yield block


def warnings_of(subjects: Table) -> dict[str, str]:
    """The reason of each subject who has a warning."""
    return {row["subject"]: row["reason"] for row in subjects if row["status"] == "warning"}


def subject_grid(
    rows: Iterable[Row], columns: Sequence[Column], subjects: Table, caption: str, rest_in: str
) -> Grid:
    """A row for each subject. Those with a warning are marked, and move to the top."""
    warned = warnings_of(subjects)
    marked = [{**row, "check": "warning" if row["subject"] in warned else ""} for row in rows]
    marked.sort(key=lambda row: not row["check"])
    who = [Column("subject", "Subject"), *([Column("check", "Check")] if warned else [])]
    return Grid(marked, [*who, *columns], caption, rest_in=rest_in)


def captioned(
    rows: Sequence[Row],
    subjects: Table,
    pictures: Mapping[str, Picture],
    caption: Callable[[Row], str],
) -> list[Picture]:
    """The pictures of the first rows, each with its caption and then its subject's warning."""
    warned = warnings_of(subjects)
    return [
        replace(pictures[name], caption=paragraph(caption(row), warned.get(name)))
        for row in rows[:MOST_PICTURES]
        if (name := row["subject"]) in pictures
    ]


def gallery(pictures: Sequence[Picture | Flicker], subjects: int, choice: str) -> list[Block]:
    """Pictures of single subjects, the first few open. `choice` says which of all have one."""
    blocks: list[Block] = [*pictures[:_PICTURES_UNFOLDED]]
    if len(pictures) < subjects:
        blocks.insert(0, f"{len(pictures)} of the {subjects:,} subjects are pictured: {choice}.")
    if rest := pictures[_PICTURES_UNFOLDED:]:
        blocks.append(Folded(f"Show {len(rest)} more", rest))
    return blocks


@dataclass(frozen=True)
class _Reasons:
    """Why subjects failed or were warned of. A reason that several share is given once."""

    count: int
    subjects_by_reason: Mapping[str, Sequence[str]]

    @staticmethod
    def of(subjects: Iterable[Row], status: str) -> "_Reasons":
        rows = [row for row in subjects if row["status"] == status]
        by_reason = defaultdict(list)
        for row in rows[:MOST_ROWS]:
            by_reason[row["reason"]].append(row["subject"])
        # What is said of one subject must not be lost under what is said of hundreds.
        return _Reasons(len(rows), dict(sorted(by_reason.items(), key=lambda pair: len(pair[1]))))


@functools.cache
def _template() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html")


def write_page(page: Page, path: Path, provenance: Provenance | None = None) -> None:
    subjects = list(page.subjects or ())
    html = _template().render(
        page=page,
        provenance=provenance,
        software=SOFTWARE,
        citations=cited_in(page.methods),
        most_rows=MOST_ROWS,
        kind=lambda block: type(block).__name__,
        failed=_Reasons.of(subjects, "failed"),
        warned=_Reasons.of(subjects, "warning"),
        total=len(subjects),
    )
    with atomic_path(path) as partial:
        partial.write_text(html, encoding="utf-8")
