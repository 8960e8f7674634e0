"""One subject's page in the output of `brainnorm run`."""

from collections.abc import Sequence

from brainnorm.report.page import Column, Link, Page, Row, Section
from brainnorm.report.wording import joined

_CORRECTED = {
    "brain": "brain mask",
    "icv": "intracranial mask",
    "icv_t2": "T2’s intracranial mask",
    "labels": "label map",
}


def page(row: Row, volumes: Sequence[Column], sections: Sequence[Section]) -> Page:
    """`row` has the subject's `measures`, and the `volumes`."""
    corrected = [_CORRECTED[name] for name in (row["corrected"] or "").split()]
    return Page(
        title=row["subject"],
        lead=(f"These results use your corrected {joined(corrected)}. " if corrected else "")
        + "Check each outline against the scan. The subject’s left is on the left. If a result is "
        "wrong, correct its mask or label map, or add --exclude and this subject’s name, and run "
        "the same command again.",
        up=Link("../report.html", "All subjects"),
        headlines=[
            (f"{column.show(row[column.key])} ml", column.heading.removesuffix(" (ml)").lower())
            for column in volumes
            if row.get(column.key) is not None and column.key != "brain_ml"
        ],
        warnings=[row["reason"]] if row["reason"] else [],
        sections=sections,
    )
