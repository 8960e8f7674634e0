"""The report of head sizes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from brainnorm.cranium import Result, checks
from brainnorm.cranium.summary import headline_results
from brainnorm.cranium.validation import Validation
from brainnorm.io.tables import Table
from brainnorm.report.cranium.plots import KEY, picture, picture_of, validation_plots
from brainnorm.report.guide import guide
from brainnorm.report.page import (
    MOST_PICTURES,
    Column,
    Grid,
    Page,
    Picture,
    Row,
    Section,
    gallery,
    subject_grid,
)
from brainnorm.report.wording import SOFTWARE, counted, left_out, p_value, paragraph

__all__ = ["KEY", "MOST_PICTURES", "page", "picture", "picture_of"]

_SIZES = (
    Column("cranium_scaling", "Cranium scaling", ".3f"),
    Column("icv_ml", "Intracranial (ml)", ",.0f"),
    Column("icv_t2_ml", "From T2 (ml)", ",.0f"),
    Column("brain_ml", "Brain (ml)", ",.0f"),
    Column("normalized_brain_ml", "Normalized brain (ml)", ",.0f"),
)
_QUALITY = (
    Column("registration_quality", "Registration", ".2f"),
    Column("skull_coverage", "Skull found", ".0%"),
    Column("skull_distance_mm", "Skull distance (mm)", ".1f"),
    Column("skull_unevenness_mm", "Unevenness (mm)", ".1f"),
    Column("doubt", "Doubt", ".2f"),
)
_USUAL_SIZES = (
    "Adults usually have a cranium scaling of 0.6 to 0.95, an intracranial volume of 1,100 to "
    "1,900 ml, and a brain fraction of 80 to 93%."
)
_USE_ICV = "look at the dots. If they miss the skull, use the intracranial volume."
_GUIDE = (
    (
        "Registration",
        "Local correlation with the reference",
        "0.50 to 0.70",
        "With a warning, check that the scan is a T1 of a head.",
    ),
    (
        "Skull found",
        "The share of the outer skull that was found",
        "Above 95%",
        f"Below {checks.LEAST_COVERAGE:.0%}, {_USE_ICV}",
    ),
    (
        "Skull distance",
        "How unlike the reference’s the skull’s shape is",
        "1.2 to 3.2 mm",
        f"Above {checks.MOST_DISTANCE_MM:g} mm, {_USE_ICV}",
    ),
    (
        "Unevenness",
        "How far the skull’s thickness strays from the usual pattern",
        "0.8 to 1.7 mm",
        f"Above {checks.MOST_UNEVENNESS_MM:g} mm, {_USE_ICV}",
    ),
    ("Doubt", "The worst check of the head", "Below 0.9", "Above 1, read the subject’s warning."),
)
_CAPTIONS = {
    "cranium_scaling": "cranium scaling {}",
    "icv_ml": "intracranial {} ml",
    "icv_t2_ml": "from T2 {} ml",
    "brain_ml": "brain {} ml",
}
_QUESTIONS = {
    "cranium_scaling": "Does cranium scaling predict the volume?",
    "group": "Do groups differ once it is allowed for?",
    "group:cranium_scaling": "Does the slope differ between groups?",
    "age": "Does age matter once it is allowed for?",
    "age:cranium_scaling": "Does the slope change with age?",
}


def page(result: Result, subjects: Table, pictures: Mapping[str, Picture]) -> Page:
    headline = headline_results(result)
    sizes = [column for column in _SIZES if headline[column.key]["n"]]
    headlines = [(f"{len(result.cranium):,} of {len(subjects):,}", "subjects measured")]
    for column in (c for c in sizes if c.key in ("cranium_scaling", "icv_ml", "brain_ml")):
        mean, sd = headline[column.key]["mean"], headline[column.key]["sd"]
        figure = column.show(mean) + ("" if sd is None else f" ± {column.show(sd)}")
        headlines.append((figure, column.heading.lower() + ("" if sd is None else ", mean ± SD")))
    columns = [*sizes, Column("brain_fraction", "Brain fraction", ".0%")]
    if any(result.cranium["corrected"]):
        columns.append(Column("corrected", "Corrected masks"))
    caption = (
        "Normalized brain is the brain’s volume divided by cranium scaling. Brain fraction is its "
        "share of the intracranial volume."
    )
    table = subject_grid(result.by_doubt(), columns, subjects, caption, "cranium.csv")
    of_quality = [Column("subject", "Subject"), *_QUALITY]
    quality = Grid(result.by_doubt(), of_quality, "The most doubtful first.", rest_in="cranium.csv")
    return Page(
        title="Cranium scaling",
        lead="Head size from the outer skull, which atrophy does not move, and the volumes within "
        "it. Cranium scaling has no units: it is 1 for MNI152, which is larger than most heads.",
        headlines=headlines,
        warnings=result.warnings,
        subjects=subjects,
        sections=[
            *([_validation(result.validation)] if result.validation else []),
            _outlines(result, subjects, pictures, sizes),
            Section("Sizes", [_USUAL_SIZES, table]),
            Section("Quality", [quality, guide(_GUIDE)]),
        ],
        methods=_methods(result, subjects),
    )


def _methods(result: Result, subjects: Table) -> str:
    table = result.cranium
    heads, with_t2, corrected, cut_off = (
        sum(map(bool, table[key]))
        for key in ("cranium_scaling", "icv_t2_ml", "corrected", "icv_beyond_view_ml")
    )
    return paragraph(
        f"{'Head size' if heads else 'Brain volume'} was measured from the T1-weighted scans of "
        f"{counted(len(table), 'subject')} with {SOFTWARE}.",
        left_out(subjects),
        heads
        and "Following Fein et al. (2004), each scan was registered to a reference of MNI152’s "
        "size: the brain gave rotation and translation, and points on the outer skull gave scale "
        "and skew (Smith et al. 2002). The cranium scaling factor is the reciprocal of that "
        "transform’s determinant. Intracranial volume was measured within a surface fitted to the "
        "inside of the skull.",
        cut_off and "Any part of it beyond the field of view was estimated.",
        "Brain volume, ventricles included, came from a mask made at a tightness of "
        f"{result.settings.tightness:g}, on a scale from 0 to 1.",
        0 < heads < len(table)
        and f"{counted(len(table) - heads, 'skull-stripped scan')} gave only a brain volume.",
        with_t2
        and f"In {counted(with_t2, 'subject')}, intracranial volume was also measured on a "
        "T2-weighted scan, to the outer edge of the CSF.",
        corrected
        and f"In {counted(corrected, 'subject')}, corrected masks replaced automatic ones.",
        result.validation
        and f"In {counted(len(result.validation.points), 'subject')}, the factor was compared with "
        f"{'the T2 volume' if result.validation.against == 'icv_t2_ml' else 'a known volume'} by "
        "Pearson correlation and analysis of covariance, and the T1’s intracranial volume by "
        "intraclass correlation and 95% limits of agreement.",
    )


def _outlines(
    result: Result, subjects: Table, pictures: Mapping[str, Picture], sizes: Sequence[Column]
) -> Section:
    reasons = {row["subject"]: row["reason"] for row in subjects}

    def captioned(row: Row) -> Picture:
        shown = ", ".join(
            _CAPTIONS[c.key].format(c.show(row[c.key]))
            for c in sizes
            if c.key in _CAPTIONS and row[c.key]
        )
        caption = f"{row['subject']}: {shown}. {reasons[row['subject']]}"
        return replace(pictures[row["subject"]], caption=caption.strip())

    rows = [row for row in result.by_doubt()[:MOST_PICTURES] if row["subject"] in pictures]
    return Section(
        "Outlines",
        [
            "The most doubtful come first. Heads are shown upright, in the reference’s size and "
            "coordinates. The intracranial outline should run along the inner side of the dark "
            "skull, the brain’s along the cortex, and the dots where the skull meets the scalp. "
            "If an outline is wrong, correct a copy of its mask and give it in the column "
            "`icv_mask` or `brain_mask`.",
            KEY,
            *gallery(
                [captioned(row) for row in rows],
                len(result.cranium),
                "the most doubtful. Everyone’s masks are in the folder `masks`",
            ),
        ],
    )


def _validation(validation: Validation) -> Section:
    points = validation.points
    outside = sum(
        not row["prediction_low_ml"] <= row["known_ml"] <= row["prediction_high_ml"]
        for row in points
    )
    n, p = Column("n", "n", "d"), Column("p", "p", p_value)
    correlations = [
        Column("measure", "Measure"),
        Column("group", "Group"),
        n,
        Column("r", "r", ".3f"),
        Column("r_low", "95% from", ".3f"),
        Column("r_high", "to", ".3f"),
        Column("r2", "Variance explained", ".0%"),
        p,
    ]
    ancova = [
        Column("question", "Question"),
        n,
        Column("df", "df", "d"),
        Column("df_residual", "Residual df", "d"),
        Column("f", "F", ",.2f"),
        p,
    ]
    agreement = [
        n,
        Column("icc_agreement", "ICC, agreement", ".3f"),
        Column("icc_consistency", "ICC, consistency", ".3f"),
        Column("bias_ml", "Bias (ml)", "+.1f"),
        Column("limit_low_ml", "Limits from (ml)", "+.1f"),
        Column("limit_high_ml", "to (ml)", "+.1f"),
        Column("mean_absolute_error", "Mean absolute error", ".2%"),
    ]
    questions = [{**row, "question": _QUESTIONS[row["term"]]} for row in validation.ancova]
    return Section(
        f"Validation against {validation.against}",
        [
            f"{outside:,} of {len(points):,} subjects lie outside the 95% prediction interval. "
            "Subjects with warnings are included.",
            validation_plots(validation),
            Grid(validation.correlations, correlations, "Correlation with the known volume."),
            Grid(
                questions, ancova, "Analysis of covariance, with the known volume as the outcome."
            ),
            Grid(
                validation.agreement,
                agreement,
                "Agreement of the T1’s intracranial volume with the known one.",
            ),
        ],
    )
