"""The report of `brainnorm run`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from brainnorm.io.tables import Table, column_key
from brainnorm.pipeline import Result
from brainnorm.pipeline.summary import headline_results, key_volumes
from brainnorm.report import figures
from brainnorm.report.page import (
    Block,
    Column,
    Grid,
    Link,
    Marks,
    Page,
    Picture,
    Row,
    Section,
    from_above,
)
from brainnorm.report.run.parts import part_of
from brainnorm.report.wording import SOFTWARE, counted, joined, left_out, paragraph

_FEWEST_TO_PLOT = 3
_DERIVATIVES = (
    "The folder `derivatives` holds the images and transforms again, as a BIDS dataset under "
    "fMRIPrep’s names."
)


def page(
    result: Result,
    subjects: Table,
    pages: Mapping[str, str],
    has_derivatives: bool = False,
    warnings: Sequence[str] = (),
    reports: Mapping[str, Page] | None = None,
) -> Page:
    """`pages` has the place of each subject's own page, and `reports` each study's report."""
    findings = {name: part_of(name).findings(own) for name, own in result.studies.items()}
    highlights = {
        name: [
            replace(section, blocks=from_above(section.blocks, name))
            for section in part_of(name).highlights(report)
        ]
        for name, report in (reports or {}).items()
    }
    groups = {s.id: s.text(column_key(result.settings.agsn.group_by)) for s in result.cohort}
    volumes, means = key_volumes(result), headline_results(result)
    every = (column for study in result.studies for column in part_of(study).volumes)
    columns = [column for column in every if means.get(f"mean_{column.key}") is not None]
    status = dict(zip(subjects["subject"], subjects["status"], strict=True))
    rows = [
        {
            **volumes[subject],
            "subject": subject,
            "page": pages.get(subject),
            "group": groups.get(subject),
            "doubt": row["doubt"],
            "check": _check(row, result.settings.studies, status[subject]),
        }
        for row in result.by_doubt()
        for subject in [row["subject"]]
    ]
    sound = subjects["status"].count("ok")
    mean = "mean " if len(subjects) > 1 else ""
    shown = {"icv_ml": "intracranial volume", "gm_ml": "grey matter", "hippocampi_ml": "hippocampi"}
    return Page(
        title="Cohort overview",
        findings=[sentence for own in findings.values() for sentence in own],
        lead=f"{counted(len(subjects), 'scan')} went through "
        f"{joined([f'`{name}`' for name in result.studies])}. Every subject’s numbers are in "
        "`measures.csv`.",
        headlines=[
            (f"{sound:,} of {len(subjects):,}", "passed every check"),
            *(
                (f"{column.show(means[f'mean_{column.key}'])} ml", mean + shown[column.key])
                for column in columns
                if column.key in shown
            ),
        ],
        warnings=(*result.warnings, *warnings),
        subjects=subjects,
        keeps_failed=True,
        sections=[
            *(section for name, own in highlights.items() if findings[name] for section in own),
            Section(
                "Subjects",
                _subjects(rows, columns, [*filter(None, dict.fromkeys(groups.values()))]),
            ),
            *(section for name, own in highlights.items() if not findings[name] for section in own),
            Section("Studies", _studies(result, has_derivatives)),
        ],
        methods=_methods(result),
        marks=Marks("./"),
        subject_pages=pages,
    )


def _check(steps: Row, studies: Sequence[str], status: str) -> str:
    if failed := [study for study in studies if steps.get(study) == "failed"]:
        return f"failed: {', '.join(failed)}"
    return "" if status == "ok" else status


def _subjects(rows: Sequence[Row], volumes: Sequence[Column], groups: Sequence[str]) -> list[Block]:
    columns = [
        Column("subject", "Subject", link="page"),
        *([Column("group", "Group")] if groups else []),
        *([Column("check", "Check")] if any(row["check"] for row in rows) else []),
        Column("doubt", "Doubt", ".2f"),
        *volumes,
    ]
    is_plotted = len(rows) >= _FEWEST_TO_PLOT and len(volumes) > 1
    return [
        "The most doubtful come first. Click a subject to see its outlines, or a heading to sort. "
        "On its page you can mark it for `--exclude`, and go on to the next. "
        "Doubt is the worst of a subject’s quality figures in any study. It is usually below 0.9, "
        "and above 1 it raises a warning.",
        Grid(rows, columns, rest_in="measures.csv"),
        *([_spread(rows, volumes, groups)] if is_plotted else []),
    ]


def _spread(rows: Sequence[Row], volumes: Sequence[Column], groups: Sequence[str]) -> Picture:
    size, *others = volumes
    others = others[-4:]
    flagged = {row["subject"] for row in rows if row["check"]}
    caption = (
        "Each point is a subject: point at it for its name, and click it for its page. Ringed ones "
        "have a warning or a failure. Look at anyone who lies far from the rest."
    )
    with figures.plot(caption, columns=len(others), height=3.1, name="volumes") as drawn:
        for axes, column in zip(drawn.axes, others, strict=True):
            known = [row for row in rows if None not in (row[size.key], row[column.key])]
            figures.scatter(axes, known, size.key, column.key, ringed=flagged, order=groups)
            axes.set(xlabel=size.heading, ylabel=column.heading)
            axes.locator_params(axis="x", nbins=3)
        figures.legend(drawn.figure, drawn.axes[0])
    return drawn.picture


def _studies(result: Result, has_derivatives: bool) -> list[Block]:
    rows = []
    for name in result.settings.studies:
        title, holds = part_of(name).title, part_of(name).holds
        row = {"title": title, "holds": "Not run: see the top of this page."}
        if name in result.studies:
            used = sum(name in result.studies_of(subject) for subject in result.subjects["subject"])
            row |= {"holds": holds, "page": f"{name}/report.html", "folder": name}
            row["used"] = f"{used:,}"
        rows.append(row)
    columns = [Column("title", "Report", link="page"), Column("folder", "Folder")]
    return [
        Grid(rows, [*columns, Column("used", "Subjects used", str), Column("holds", "Holds")]),
        *([_DERIVATIVES] if has_derivatives else []),
        Link("measures.csv", "Open measures.csv"),
    ]


def _methods(result: Result) -> str:
    used = sum(status != "failed" for status in result.subjects["status"])
    return paragraph(
        f"The T1-weighted scans of {counted(used, 'subject')} were analysed with {SOFTWARE}.",
        left_out(result.subjects),
        *(part_of(name).methods(own) for name, own in result.studies.items()),
    )
