"""The report of `brainnorm label`."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from brainnorm.batch.steps import step
from brainnorm.head import Analysis
from brainnorm.head.structures import checks
from brainnorm.io.images import read_image
from brainnorm.io.tables import Table
from brainnorm.labelling import Result
from brainnorm.labelling.summary import HEADLINES, by_doubt, headline_results, volumes_ml
from brainnorm.reference.structures import COLOURS, DEEP, GROUPS, NAMES, PAIRS, both_sides
from brainnorm.report import figures, lesions, mosaic
from brainnorm.report.page import (
    Block,
    Column,
    Folded,
    Grid,
    Key,
    Page,
    Picture,
    Row,
    Section,
    captioned,
    gallery,
    subject_grid,
)
from brainnorm.report.slices import View
from brainnorm.report.wording import SOFTWARE, counted, left_out, paragraph
from brainnorm.space.image import Array, Image, map_points

_OUTLINES = {
    **{name.capitalize(): (both_sides(name), COLOURS[PAIRS[name][0]]) for name in DEEP[:-1]},
    "Ventricles": (GROUPS["Ventricles"], COLOURS[PAIRS["lateral ventricle"][0]]),
    "Cerebral cortex": (GROUPS["Cerebral cortex"], (225, 45, 45)),
    "Cerebellum": (GROUPS["Cerebellum"] - both_sides("cerebellar white matter"), (165, 125, 255)),
    "Brainstem and other nuclei": (
        both_sides("accumbens", "basal forebrain", "ventral diencephalon") | {35},
        (170, 215, 130),
    ),
}
KEY = Key({name: colour for name, (_, colour) in _OUTLINES.items()})
METHODS = (
    "Each scan was warped to a symmetric template that carries a probabilistic atlas of "
    f"{len(NAMES)} structures. A convolutional network corrected the atlas's labels by what the "
    "scan showed, at 2 mm, and the borders were then placed at the scan's own resolution. The "
    "atlas and the network were made from 92 model-labelled adult scans of the IXI dataset, so "
    "these labels are model-labelled too."
)
OUTLINED = {label: colour for labels, colour in _OUTLINES.values() for label in labels}
_ACROSS, _CLOSE_UP_MM = 4, 100
_FEWEST_TO_PLOT = 3
_STYLES = dict(zip(HEADLINES, (",.0f", ".1f", ".2f", ".2f"), strict=True))
# The page has no room for the ventricles too.
_IN_TABLE = ("brain_ml", "left_hippocampus_ml", "right_hippocampus_ml")
_COLUMNS = (
    *(Column(key, f"{HEADLINES[key]} (ml)", _STYLES[key]) for key in _IN_TABLE),
    Column("confidence", "Confidence", ".2f"),
    Column("agreement", "Agreement", ".2f"),
    Column("asymmetry", "Asymmetry", ".2f"),
    Column("noise", "Noise", ".2f"),
    Column("doubt", "Doubt", ".2f"),
)


@step("label-picture")
def picture_of(head: Analysis, labels: Path) -> Picture:
    """For the study's report and the subject's page alike."""
    return picture(head.image, read_image(labels), "", head.subject.id, head.lesion)


def picture(
    image: Image, labels: Image, caption: str, title: str = "", lesion: Image | None = None
) -> Picture:
    """Outlines on the scan. The coronal row is a close-up of the deep structures."""
    views = lesions.through(mosaic.views_through(labels, _ACROSS), lesion)
    hippocampi, thalami = (_points_mm(labels, name) for name in ("hippocampus", "thalamus"))
    if len(hippocampi) and len(thalami):
        middle = (hippocampi.mean(axis=0) + thalami.mean(axis=0)) / 2
        back, front = np.percentile(hippocampi[:, 1], (15, 97))
        views[_ACROSS : 2 * _ACROSS] = [
            View("coronal", np.array([middle[0], y, middle[2] + 8]), _CLOSE_UP_MM, views[0].pixels)
            for y in np.rint([back, (back + front) / 2, front - 2, front + 11])
        ]
    return mosaic.outlined(
        image,
        views,
        caption,
        masks=lesions.outline(lesion),
        labels=(labels, OUTLINED),
        title=title,
    )


def _points_mm(labels: Image, name: str) -> Array:
    some = labels.data[::2, ::2, ::2]
    left, right = PAIRS[name]
    return map_points(labels.voxel_to_world, 2 * np.argwhere((some == left) | (some == right)))


def page(result: Result, subjects: Table, pictures: Mapping[str, Picture]) -> Page:
    volumes, means = volumes_ml(result), headline_results(result)
    rows = [
        {**row, **{key: volumes[row["subject"]][name] for key, name in HEADLINES.items()}}
        for row in by_doubt(result)
    ]
    mean = "mean volume" if len(rows) > 1 else "volume"
    return Page(
        title="Brain structures",
        lead=f"{counted(len(rows), 'T1 scan was', 'T1 scans were')} divided into {len(NAMES)} "
        "named structures. The labels are model-labelled, so look at the outlines before you use "
        "the volumes.",
        headlines=[
            (f"{means[f'mean_{key}']:{_STYLES[key]}} ml", f"{mean} of the {name.lower()}")
            for key, name in HEADLINES.items()
        ],
        warnings=result.warnings,
        subjects=subjects,
        sections=[
            Section("Outlines, the most doubtful first", _outlines(rows, subjects, pictures)),
            Section("Subjects", _subjects(rows, subjects)),
            Section("Volumes", _structures(result, volumes)),
        ],
        methods=paragraph(
            f"The T1-weighted scans of {counted(len(rows), 'subject')} were labelled with "
            f"{SOFTWARE}.",
            left_out(subjects),
            METHODS,
            lesions.methods(sum(bool(row["lesion_ml"]) for row in rows)),
            "A structure's volume was its number of voxels times the volume of a voxel.",
        ),
    )


def _outlines(rows: Sequence[Row], subjects: Table, pictures: Mapping[str, Picture]) -> list[Block]:
    def caption(row: Row) -> str:
        return (
            f"{row['subject']}: brain {row['brain_ml']:,.0f} ml, ventricles "
            f"{row['ventricles_ml']:.1f} ml, hippocampus {row['left_hippocampus_ml']:.1f} ml "
            f"on the left and {row['right_hippocampus_ml']:.1f} ml on the right."
            + lesions.in_caption(row["lesion_ml"])
        )

    shown = captioned(rows, subjects, pictures, caption)
    return [
        "The cortex's outlines should follow the grey ribbon. In the close-ups of the middle row, "
        "the hippocampus should hold no dark fluid. If the outlines are wrong, leave the subject "
        "out with --exclude, or correct its label map in 3D Slicer.",
        lesions.key(KEY, any(row["lesion_ml"] for row in rows)),
        *gallery(shown, len(rows), "the most doubtful. All label maps are in the folder `labels`"),
    ]


def _subjects(rows: Sequence[Row], subjects: Table) -> list[Block]:
    return [
        "Confidence is how sure the network was of its labels: usually 0.90 to 0.93, with a "
        f"warning below {checks.LEAST_CONFIDENCE:.2f}. Agreement is the share of the brain that "
        "kept the label which the warp alone gave it: usually 0.74 to 0.82, with a warning below "
        f"{checks.LEAST_AGREEMENT:.2f}. Asymmetry is the largest ratio between the two sides of a "
        f"deep grey structure: usually below 1.25, with a warning above {checks.MOST_ASYMMETRY}. "
        "Noise is the grain of sound white matter, which motion raises and dark patches do not: "
        f"usually below 0.16, with a warning above {checks.MOST_NOISE}. Doubt is the worst of the "
        "four, on a scale where 1 raises the warning. It is usually below 0.85. Slight motion may "
        "raise no warning, so look at the scans too.",
        subject_grid(rows, _COLUMNS, subjects, "The most doubtful first.", "quality.csv"),
    ]


def _structures(result: Result, volumes: Mapping[str, Mapping[str, float]]) -> list[Block]:
    several, means = len(volumes) > 1, {row["name"]: row for row in result.means}

    def grid(names: Iterable[str], unit_mm3: float, unit: str, style: str) -> Grid:
        rows = [
            {**row, **{key: row[key] and row[key] / unit_mm3 for key in ("mean_mm3", "sd_mm3")}}
            for name in names
            if (row := means.get(name))
        ]
        spread = [Column("sd_mm3", f"SD ({unit})", style), Column("n", "Subjects", ",d")]
        columns = [
            Column("name", "Structure"),
            Column("mean_mm3", f"{'Mean' if several else 'Volume'} ({unit})", style),
            *(spread if several else []),
        ]
        return Grid(rows, columns)

    deep = [NAMES[n] for name in DEEP for n in PAIRS[name]]
    return [
        "These volumes are not corrected for the size of the head. For that, give this folder's "
        "cohort.csv to `brainnorm agsn`.",
        *([_sides(volumes)] if len(volumes) >= _FEWEST_TO_PLOT else []),
        grid(deep, 1, "mm³", ",.0f"),
        Folded("Lobes and other groups", [grid(GROUPS, 1000, "ml", ",.1f")]),
        Folded("Every structure", [grid(NAMES.values(), 1, "mm³", ",.0f")]),
    ]


def _sides(volumes: Mapping[str, Mapping[str, float]]) -> Picture:
    caption = (
        "Left against right, in ml. A point is a subject. One far from the line of equal sides "
        "has disease on one side, or a wrong outline."
    )
    with figures.plot(caption, columns=4, rows=2, height=5.2, name="left against right") as drawn:
        for axes, name in zip(drawn.axes, (*DEEP, "cerebellar cortex"), strict=True):
            sides = [[own[NAMES[n]] for own in volumes.values()] for n in PAIRS[name]]
            points = axes.scatter(*sides, color=figures.BLUE, **figures.dots(len(volumes)))
            figures.name_points(points, list(volumes))
            ends = min(*axes.get_xlim(), *axes.get_ylim()), max(*axes.get_xlim(), *axes.get_ylim())
            axes.plot(ends, ends, color=figures.GREY, linewidth=1, zorder=0)
            axes.set(title=name.capitalize(), xlabel="Left (ml)", ylabel="Right (ml)")
    return drawn.picture
