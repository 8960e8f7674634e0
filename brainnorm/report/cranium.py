"""The report of head sizes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from brainnorm.cranium import Result
from brainnorm.cranium.validation import Validation
from brainnorm.io.tables import Table
from brainnorm.report.cranium_figures import validation_plots
from brainnorm.report.page import Block, Column, Folded, Grid, Page, Picture, Section, p_value
from brainnorm.version import __version__

CITATIONS = (
    "Fein G, Di Sclafani V, Taylor C, et al. (2004). Controlling for premorbid brain size in "
    "imaging studies: T1-derived cranium scaling factor vs. T2-derived intracranial vault volume. "
    "Psychiatry Research: Neuroimaging 131, 169–176.",
    "Smith SM, Zhang Y, Jenkinson M, et al. (2002). Accurate, robust, and automated longitudinal "
    "and cross-sectional brain change analysis. NeuroImage 17, 479–489.",
)
# Each picture adds about 100 kB to the page.
MOST_PICTURES = 500
_PICTURES_UNFOLDED = 6
_SIZES = (
    Column("cranium_scaling", "Cranium scaling", ".3f"),
    Column("icv_ml", "Intracranial (ml)", ",.0f"),
    Column("icv_t2_ml", "From T2 (ml)", ",.0f"),
    Column("brain_ml", "Brain (ml)", ",.0f"),
    Column("normalized_brain_ml", "Normalized brain (ml)", ",.0f"),
)
_QUESTIONS = {
    "cranium_scaling": "Does cranium scaling predict the volume?",
    "group": "Do groups differ once it is allowed for?",
    "group:cranium_scaling": "Does the slope differ between groups?",
    "age": "Does age matter once it is allowed for?",
    "age:cranium_scaling": "Does the slope change with age?",
}


def headline_results(result: Result) -> dict[str, Any]:
    headline: dict[str, Any] = {"subjects_used": len(result.cranium)}
    for column in _SIZES:
        values = [value for value in result.cranium[column.key] if value is not None]
        headline[column.key] = {
            "n": len(values),
            "mean": np.mean(values) if values else None,
            "sd": np.std(values, ddof=1) if len(values) > 1 else None,
        }
    if validation := result.validation:
        headline["validation"] = {
            "against": validation.against,
            "correlations": list(validation.correlations),
            "ancova": list(validation.ancova),
            "agreement": validation.agreement.rows[0],
        }
    return headline


def page(result: Result, subjects: Table, pictures: Mapping[str, Picture]) -> Page:
    headline = headline_results(result)
    sizes = [column for column in _SIZES if headline[column.key]["n"]]
    headlines = [(f"{len(result.cranium)} of {len(subjects)}", "subjects measured")]
    for column in (c for c in sizes if c.key in ("cranium_scaling", "icv_ml", "brain_ml")):
        mean, sd = headline[column.key]["mean"], headline[column.key]["sd"]
        figure = column.show(mean) + ("" if sd is None else f" ± {column.show(sd)}")
        headlines.append((figure, column.heading.lower() + ("" if sd is None else ", mean ± SD")))
    columns = [Column("subject", "Subject"), *sizes, Column("doubt", "Doubt", ".2f")]
    if any(result.cranium["corrected"]):
        columns.append(Column("corrected", "Corrected masks"))
    table = Grid(
        result.cranium,
        columns,
        "Normalized brain is brain volume divided by cranium scaling. A doubt above 1 is flagged.",
        rest_in="cranium.csv",
    )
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
            Section("Sizes", [table]),
        ],
        methods=f"Head size was measured with BrainNorm {__version__}, after Fein et al. (2004). "
        "Each T1 was registered to a reference of MNI152's size: the brain gave rotation and "
        "translation, and points on the outer skull gave scale and skew (Smith et al. 2002). The "
        "cranium scaling factor is the reciprocal of that transform's determinant. Intracranial "
        "volume was measured within a surface fitted to the inside of the skull, and brain volume, "
        "ventricles included, within that surface "
        f"at a tightness of {result.settings.tightness:g}.",
        citations=CITATIONS,
    )


def _outlines(
    result: Result, subjects: Table, pictures: Mapping[str, Picture], sizes: Sequence[Column]
) -> Section:
    reasons = {row["subject"]: row["reason"] for row in subjects}

    def captioned(row: Mapping[str, Any]) -> Picture:
        shown = ", ".join(
            f"{c.key} {c.show(row[c.key])}" for c in sizes[:-1] or sizes if row[c.key]
        )
        caption = f"{row['subject']}: {shown}. {reasons[row['subject']]}"
        return replace(pictures[row["subject"]], caption=caption.strip())

    shown = [captioned(row) for row in result.by_doubt() if row["subject"] in pictures]
    blocks: list[Block] = [
        "The most doubtful come first. Red is the brain, blue the intracranial surface, and the "
        "yellow points are the outer skull. Heads are shown upright and at the reference's size.",
        *shown[:_PICTURES_UNFOLDED],
    ]
    if rest := shown[_PICTURES_UNFOLDED:]:
        blocks.append(Folded(f"{len(rest)} more subjects", rest))
    if (unshown := len(result.cranium) - MOST_PICTURES) > 0:
        blocks.append(f"The {unshown} least doubtful have no picture. Their masks are in masks/.")
    return Section("Outlines", blocks)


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
        Column("limit_low_ml", "Limits from", "+.1f"),
        Column("limit_high_ml", "to", "+.1f"),
        Column("mean_absolute_error", "Mean absolute error", ".2%"),
    ]
    questions = [{**row, "question": _QUESTIONS[row["term"]]} for row in validation.ancova]
    return Section(
        f"Validation against {validation.against}",
        [
            f"{outside} of {len(points)} subjects lie outside the 95% prediction interval. "
            "Subjects with warnings are included.",
            validation_plots(validation),
            Grid(validation.correlations, correlations, "Correlation with the known volume."),
            Grid(
                questions, ancova, "Analysis of covariance, with the known volume as the outcome."
            ),
            Grid(validation.agreement, agreement, "Agreement of icv_ml with the known volume."),
        ],
    )
