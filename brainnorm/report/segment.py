"""The report of `brainnorm segment`."""

from collections.abc import Mapping, Sequence

from brainnorm.batch.steps import step
from brainnorm.head import Analysis
from brainnorm.head.tissues.checks import BRAIN_ML, GM_SHARE
from brainnorm.head.tissues.quality import POOR
from brainnorm.io.tables import Table
from brainnorm.report import figures, lesions, mosaic, slices
from brainnorm.report.guide import guide
from brainnorm.report.page import (
    Block,
    Column,
    Key,
    Page,
    Picture,
    Row,
    Section,
    captioned,
    gallery,
    subject_grid,
)
from brainnorm.report.quick_view import QuickView
from brainnorm.report.wording import SOFTWARE, counted, left_out, paragraph
from brainnorm.space.image import Image
from brainnorm.tissue import Result, Tissues
from brainnorm.tissue.summary import headline_results

_TISSUES = {"gm_ml": "grey matter", "wm_ml": "white matter", "csf_ml": "CSF"}
_PURPLE = (150, 70, 255)
KEY = Key(
    {
        "Edge of the white matter": _PURPLE,
        "Edge of the grey matter": slices.ORANGE,
        "Outer edge of the CSF": slices.SKY,
    }
)
_ACROSS = 4
_FEWEST_TO_PLOT = 3
_COLUMNS = (
    Column("gm_ml", "GM (ml)", ",.0f"),
    Column("wm_ml", "WM (ml)", ",.0f"),
    Column("csf_ml", "CSF (ml)", ",.0f"),
    Column("rating", "Rating", ".0f"),
    Column("resolution_mm", "Resolution (mm)", ".2f"),
    Column("contrast_to_noise", "Contrast to noise", ".1f"),
    Column("inhomogeneity", "Inhomogeneity", ".1%"),
    Column("quality", "Quality", "+.1f"),
    Column("doubt", "Doubt", ".2f"),
)
_GUIDE = (
    (
        "Rating",
        "The next three on one fixed scale, from 0 to 100. It judges a scan alone.",
        "75 to 90 at about 1 mm; near 60 at 2 mm",
        "Below 50, use a better scan if there is one.",
    ),
    (
        "Resolution",
        "The size of a voxel",
        "0.8 to 1.3 mm",
        f"With a side above {POOR.resolution_mm:g} mm, compare only with scans like it.",
    ),
    (
        "Contrast to noise",
        "White less grey matter, over the noise",
        "7 to 15; more if the scan was resampled",
        f"Below {POOR.contrast_to_noise:g}, use only the sum of GM and WM.",
    ),
    (
        "Inhomogeneity",
        "How much the bias field varied, before it was removed",
        "Below 20%",
        f"Above {POOR.inhomogeneity:.0%}, check the outlines where the scan is darkest.",
    ),
    (
        "Quality",
        "The same three as a sum of z-scores within this cohort. Higher is better.",
        "−4 to +4",
        "Use it as a covariate if the groups differ in it.",
    ),
    (
        "Doubt",
        "The worst check of the scan. It also rises for an outlier in this cohort.",
        "Below 0.7",
        "Above 1, read the subject’s warning.",
    ),
)


@step("segment-picture")
def picture_of(head: Analysis) -> Picture:
    """For the study's report and the subject's page alike."""
    return picture(head.image, head.brain_tissues, "", head.subject.id, head.lesion)


def picture(
    image: Image, tissues: Tissues, caption: str, title: str = "", lesion: Image | None = None
) -> Picture:
    """The edges of white matter, grey matter and CSF on the scan."""
    white = tissues.probability("wm")
    brain = white.with_data(white.data + tissues.probability("gm").data)
    masks = [(brain, slices.ORANGE), (white, _PURPLE)]
    if not tissues.stripped:
        masks.insert(0, (brain.with_data(brain.data + tissues.probability("csf").data), slices.SKY))
    views = lesions.through(mosaic.views_through(masks[0][0], _ACROSS), lesion)
    views, masks = [QuickView.like(view) for view in views], masks + lesions.outline(lesion)
    return mosaic.outlined(image, views, caption, masks=masks, title=title)


def page(result: Result, subjects: Table, pictures: Mapping[str, Picture]) -> Page:
    rows, means = result.by_doubt(), headline_results(result)
    mean, lowest = ("mean ", "lowest ") if len(rows) > 1 else ("", "")
    volumes = [(f"{means[f'mean_{key}']:,.0f} ml", mean + name) for key, name in _TISSUES.items()]
    return Page(
        title="Tissue segmentation",
        lead=f"{counted(len(rows), 'T1 scan was', 'T1 scans were')} divided into grey matter, "
        "white matter, CSF, bone, soft tissue and background, with no tissue prior.",
        headlines=[
            *volumes,
            (f"{min(result.tissues['rating']):.0f} of 100", f"{lowest}rating of image quality"),
        ],
        warnings=result.warnings,
        subjects=subjects,
        sections=[
            Section("Outlines, the most doubtful first", _outlines(rows, subjects, pictures)),
            Section("Volumes and quality", _measures(result, rows, subjects)),
        ],
        methods=_methods(result),
    )


def _outlines(rows: Sequence[Row], subjects: Table, pictures: Mapping[str, Picture]) -> list[Block]:
    def caption(row: Row) -> str:
        return (
            f"{row['subject']}: GM {row['gm_ml']:,.0f} ml, WM {row['wm_ml']:,.0f} ml, "
            f"CSF {row['csf_ml']:,.0f} ml, rating {row['rating']:.0f}."
            + lesions.in_caption(row["lesion_ml"])
        )

    shown = captioned(rows, subjects, pictures, caption)
    return [
        "The white matter’s outline should enclose what is bright, and the grey matter’s should "
        "follow the cortex. If it takes in scalp or leaves out brain, give a corrected brain mask "
        "in the column `mask`. If the white matter’s is wrong, leave the scan out with --exclude.",
        lesions.key(KEY, any(row["lesion_ml"] for row in rows)),
        *gallery(shown, len(rows), "the most doubtful. All maps are in the folder `tissues`"),
    ]


def _measures(result: Result, rows: Sequence[Row], subjects: Table) -> list[Block]:
    blocks: list[Block] = [
        paragraph(
            "An adult’s grey and white matter usually make 900 to 1,500 ml, of which 48 to 65% is "
            f"grey. A scan is flagged outside {BRAIN_ML[0]:,} to {BRAIN_ML[1]:,} ml, or "
            f"{100 * GM_SHARE[0]:.0f} to {GM_SHARE[1]:.0%}.",
            any(result.tissues["stripped"])
            and "Of a skull-stripped scan, CSF is only what the stripping left.",
        ),
        subject_grid(rows, _COLUMNS, subjects, "The most doubtful first.", "tissues.csv"),
        guide(_GUIDE),
    ]
    return [*blocks, _scatter(result)] if len(rows) >= _FEWEST_TO_PLOT else blocks


def _scatter(result: Result) -> Picture:
    groups = {subject.id: subject.text("group") for subject in result.cohort}
    rows = [
        {
            **r,
            "group": groups.get(r["subject"]),
            "grey": 100 * r["gm_ml"] / (r["gm_ml"] + r["wm_ml"]),
        }
        for r in result.tissues
    ]
    caption = "A point is a scan. A trend on the right means that quality may confound volumes."
    with figures.plot(caption, columns=2, height=3.4, name="tissue volumes") as drawn:
        volumes, shares = drawn.axes
        figures.scatter(volumes, rows, "wm_ml", "gm_ml")
        figures.legend(drawn.figure, volumes)
        volumes.set(xlabel="White matter (ml)", ylabel="Grey matter (ml)")
        figures.scatter(shares, rows, "quality", "grey")
        shares.set(xlabel="Quality (sum of z-scores)", ylabel="Grey matter (% of grey and white)")
    return drawn.picture


def _methods(result: Result) -> str:
    used = set(result.tissues["subject"])
    stripped = sum(result.tissues["stripped"])
    masked = sum(s.id in used and "mask" in s.values for s in result.cohort)
    return paragraph(
        f"The T1-weighted scans of {counted(len(used), 'subject')} were segmented with {SOFTWARE}.",
        left_out(result.subjects),
        stripped < len(used)
        and "Whole heads were registered to a reference, to find the brain and the cranial cavity.",
        stripped and f"{counted(stripped, 'scan was', 'scans were')} already skull-stripped.",
        masked and f"In {counted(masked, 'scan')}, a given mask outlined the brain.",
        lesions.methods(sum(map(bool, result.tissues["lesion_ml"]))),
        "Noise was reduced by non-local means, and a smooth multiplicative bias field was fitted "
        "together with the tissue intensities. The shares of grey matter, white matter and CSF in "
        "each voxel came from a mixture of three pure and two partial-volume classes with a Markov "
        "random field, without tissue priors, and were summed to give volumes.",
        len(used) > 1
        and "Quality was the sum of the z-scores of resolution, contrast to noise and "
        "inhomogeneity, each signed so that higher is better, after Wilke et al. (2017).",
    )
