"""One subject's page in the output of `brainnorm run`."""

from collections.abc import Mapping

from brainnorm.cranium import Head
from brainnorm.io.cohort import Subject
from brainnorm.normalization.targets import Target
from brainnorm.report import cranium, label, mosaic, normalize, segment
from brainnorm.report.page import Block, Column, Flicker, Link, Page, Picture, Row, Section
from brainnorm.space.image import Image
from brainnorm.tissue import Tissues

VOLUMES = (
    Column("icv_ml", "Intracranial (ml)", ",.0f"),
    Column("brain_ml", "Brain (ml)", ",.0f"),
    Column("gm_ml", "Grey matter (ml)", ",.0f"),
    Column("wm_ml", "White matter (ml)", ",.0f"),
    Column("ventricles_ml", "Ventricles (ml)", ".1f"),
    Column("hippocampi_ml", "Hippocampi (ml)", ".2f"),
)
# Each study's title, its colours, and what to look for.
PICTURED = {
    "cranium": (
        "Cranium and brain",
        cranium.KEY,
        "The intracranial outline should run along the inner side of the dark skull, and the "
        "brain’s outline along the cortex.",
    ),
    "segment": (
        "Tissues",
        segment.KEY,
        "The outlines should enclose the bright white matter, and the grey ribbon around it.",
    ),
    "label": (
        "Structures",
        label.KEY,
        "These structures are model-labelled. In the close-ups of the middle row, the hippocampus "
        "should hold no dark fluid.",
    ),
    "normalize": (
        "Normalization",
        normalize.KEY,
        "The target’s outlines on the normalized scan. They should follow the brain’s edge, the "
        "ventricles and the larger folds.",
    ),
}
_IN_TURN = "Target", "Normalized scan"


def cranium_pictures(subject: Subject, head: Head) -> dict[str, bytes]:
    return {"cranium": cranium.picture(subject, head, "").data}


def tissue_pictures(image: Image, tissues: Tissues) -> dict[str, bytes]:
    return {"segment": segment.picture(image, tissues, "").data}


def label_pictures(image: Image, labels: Image) -> dict[str, bytes]:
    return {"label": label.picture(image, labels, "").data}


def warp_pictures(normalized: Image, target: Target) -> dict[str, bytes]:
    views = mosaic.views_through(target.anatomy.brain_mask)
    pair = mosaic.flicker(target.anatomy.t1, normalized, views, "", _IN_TURN)
    return {
        "normalize": normalize.picture(normalized, target, "").data,
        "target": pair.first.data,
        "normalized": pair.second.data,
    }


def page(row: Row, pictures: Mapping[str, bytes]) -> Page:
    """`row` has the columns of `subjects.csv` and of VOLUMES."""
    sections = []
    for study, (title, key, caption) in PICTURED.items():
        if study in pictures:
            blocks: list[Block] = [key, Picture(pictures[study], caption)]
            if study == "normalize":
                pair = map(Picture, (pictures["target"], pictures["normalized"]), _IN_TURN)
                caption = "The target and the scan, in turn. Where they agree, nothing moves."
                blocks.append(Flicker(next(pair), next(pair), caption))
            sections.append(Section(title, blocks))
    return Page(
        title=row["subject"],
        lead="Check each outline against the scan. The subject’s left is on the left. If a result "
        "is wrong, run the same command again with --exclude and this subject’s name.",
        up=Link("../report.html", "All subjects"),
        headlines=[
            (f"{column.show(row[column.key])} ml", column.heading.removesuffix(" (ml)").lower())
            for column in VOLUMES
            if row.get(column.key) is not None and column.key != "brain_ml"
        ],
        warnings=[row["reason"]] if row["reason"] else [],
        sections=sections,
    )
