"""One subject's page in the output of `brainnorm run`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from brainnorm.io.cohort import covariates
from brainnorm.io.filenames import file_name_for
from brainnorm.pipeline import Result
from brainnorm.pipeline.summary import Spread, key_volumes, spreads
from brainnorm.report.page import Block, Column, Facts, Link, Marks, Page, Section, Strip, Strips
from brainnorm.report.run.parts import part_of
from brainnorm.report.wording import joined

_FOLDER = "subjects"
_CORRECTED = {
    "brain": "brain mask",
    "icv": "intracranial mask",
    "icv_t2": "T2’s intracranial mask",
    "labels": "label map",
}
_VERDICTS = {
    "ok": "This scan passed every automatic check.",
    "warning": "Check this scan. It has a warning, and is still included in the results.",
    "failed": "This scan failed, and is left out of every mean, template and test.",
}
_FEWEST_TO_COMPARE = 3
_MOST_COVARIATES = 12


@dataclass(frozen=True)
class Draft:
    """A subject's page, but for what only its scan can tell."""

    page: Page
    file: str
    covariates: Mapping[str, str]
    blocks: Sequence[Block]

    def with_scan(self, voxels: str, pictures: Sequence[Section]) -> Page:
        facts = Facts({"File": self.file, "Voxels": voxels, **self.covariates})
        return replace(self.page, sections=[Section("This scan", [facts, *self.blocks]), *pictures])


def place_of(subject: str) -> str:
    return f"{_FOLDER}/{file_name_for(subject)}.html"


def voxels(spacing_mm: Sequence[float], shape: Sequence[int]) -> str:
    sizes = " × ".join(f"{mm:.3g}" for mm in spacing_mm)
    return f"{sizes} mm, on a grid of {' × '.join(map(str, shape))}"


def drafts(result: Result, order: Sequence[str]) -> Iterator[tuple[str, Draft]]:
    """For these subjects, each linked to its neighbours in this order."""
    parts = {name: part_of(name) for name in result.studies}
    columns = [column for part in parts.values() for column in part.volumes]
    further = [
        {subject: replace(link, target=f"../{name}/{link.target}") for subject, link in own.items()}
        for name, part in parts.items()
        for own in [part.links(result.studies[name])]
    ]
    rows = {row["subject"]: row for row in result.measures}
    values = {subject.id: subject.values for subject in result.cohort}
    volumes, among, given = key_volumes(result), spreads(result), covariates(result.cohort)
    links = [None, *(Link(f"{file_name_for(subject)}.html", subject) for subject in order), None]
    for n, subject in enumerate(order):
        row, file = rows[subject], values[subject].get("image")
        corrected = [_CORRECTED.get(name, name) for name in (row["corrected"] or "").split()]
        page = Page(
            title=subject,
            verdict=(row["status"], _VERDICTS[row["status"]]),
            lead=(f"These results use your corrected {joined(corrected)}. " if corrected else "")
            + "Check each outline against the scan. The subject’s left is on the left. If a result "
            "is wrong, correct its mask or label map, or mark the subject above for `--exclude`. "
            "Then run the same command again.",
            warnings=[row["reason"]] if row["reason"] else [],
            up=Link("../report.html", "All subjects"),
            previous=links[n],
            next=links[n + 2],
            marks=Marks("../", subject),
        )
        blocks = [
            *_volumes(columns, volumes[subject], among),
            *(own[subject] for own in further if subject in own),
        ]
        where = str(file) if isinstance(file, Path) else "None: it came from Python or 3D Slicer."
        yield subject, Draft(page, where, _covariates(given, values[subject]), blocks)


def _covariates(columns: Sequence[str], values: Mapping[str, Any]) -> dict[str, str]:
    def shown(value: Any) -> str:
        return f"{value:.10g}" if isinstance(value, float) else str(value)

    said = [f"{column}: {shown(values.get(column, 'missing'))}" for column in columns]
    if (more := len(said) - _MOST_COVARIATES) > 0:
        said[_MOST_COVARIATES:] = [f"{more} more in measures.csv"]
    return {"Covariates": " · ".join(said)} if said else {}


def _volumes(
    columns: Sequence[Column], own: Mapping[str, float | None], among: Mapping[str, Spread]
) -> list[Block]:
    strips = []
    for column in columns:
        if (value := own.get(column.key)) is None:
            continue
        strip = Strip(column.heading, column.show(value))
        if (spread := among.get(column.key)) and len(spread.values) >= _FEWEST_TO_COMPARE:
            strip = replace(
                strip,
                rank=spread.rank(value),
                low=column.show(spread.values[0]),
                high=column.show(spread.values[-1]),
                place=spread.place(value),
                bars=spread.bars,
            )
        strips.append(strip)
    return [Strips(strips)] if strips else []
