"""The report of `brainnorm segment`."""

import numpy as np

from brainnorm.head.tissues.intensities import robust_sd
from brainnorm.report import figures, slices
from brainnorm.report.page import (
    MOST_PICTURES,
    Block,
    Column,
    Key,
    Page,
    Picture,
    Row,
    Section,
    gallery,
    subject_grid,
    warnings_of,
)
from brainnorm.report.wording import SOFTWARE, counted, left_out, paragraph
from brainnorm.space.image import Array
from brainnorm.tissue import Result

_TISSUES = {"gm_ml": "grey matter", "wm_ml": "white matter", "csf_ml": "CSF"}
# In the order of the classes. They differ in lightness as well as in hue.
KEY = Key(
    {
        "Grey matter": (230, 140, 0),
        "White matter": (255, 255, 255),
        "CSF": (0, 90, 220),
        "Bone": (205, 160, 225),
        "Soft tissue": (95, 85, 75),
    }
)
_FEWEST_TO_PLOT = 3
_COLUMNS = (
    Column("gm_ml", "GM (ml)", ",.0f"),
    Column("wm_ml", "WM (ml)", ",.0f"),
    Column("csf_ml", "CSF (ml)", ",.0f"),
    Column("resolution_mm", "Resolution (mm)", ".2f"),
    Column("contrast_to_noise", "Contrast to noise", ".1f"),
    Column("inhomogeneity", "Inhomogeneity", ".1%"),
    Column("quality", "Quality", "+.1f"),
)


def headline_results(result: Result) -> dict[str, float]:
    return {f"mean_{column}": float(np.mean(result.tissues[column])) for column in _TISSUES}


def page(result: Result) -> Page:
    rows, means = _most_doubtful_first(result), headline_results(result)
    mean = "mean " if len(rows) > 1 else ""
    return Page(
        title="Tissue segmentation",
        lead=f"{counted(len(rows), 'T1 scan was', 'T1 scans were')} divided into grey matter, "
        "white matter, CSF, bone, soft tissue and background, with no tissue prior.",
        headlines=[
            (f"{means[f'mean_{column}']:,.0f} ml", mean + name) for column, name in _TISSUES.items()
        ],
        warnings=result.warnings,
        subjects=result.subjects,
        sections=[
            Section("Overlays, the most doubtful first", _overlays(result, rows)),
            Section("Volumes and quality", _measures(result, rows)),
        ],
        methods=_methods(result),
    )


def _most_doubtful_first(result: Result) -> list[Row]:
    """Warned subjects lead. Then comes whoever is most unusual, in quality or in share of GM."""
    gm, wm, quality = (np.array(result.tissues[key]) for key in ("gm_ml", "wm_ml", "quality"))
    doubt = np.maximum(np.abs(_robust_z(gm / (gm + wm))), -_robust_z(quality))
    warned = warnings_of(result.subjects)
    rows = list(result.tissues)
    order = np.lexsort((-doubt, [row["subject"] not in warned for row in rows]))
    return [rows[n] for n in order]


def _robust_z(values: Array) -> Array:
    deviations = values - np.median(values)
    return deviations / (robust_sd(deviations) or 1)


def _overlays(result: Result, rows: list[Row]) -> list[Block]:
    warned = warnings_of(result.subjects)
    pictures = [
        _overlay(
            result._views[row["subject"]],
            row["subject"],
            f"{row['subject']}: GM {row['gm_ml']:,.0f} ml, WM {row['wm_ml']:,.0f} ml, "
            f"CSF {row['csf_ml']:,.0f} ml. {warned.get(row['subject'], '')}",
        )
        for row in rows[:MOST_PICTURES]
    ]
    return [
        "The corrected scan, and below it the largest class in each voxel. Scans with a warning "
        "come first, then those of low quality or with an unusual share of grey matter.",
        KEY,
        *gallery(pictures, len(rows), "the most doubtful. All maps are in the folder `tissues`"),
    ]


def _overlay(stored: Array, title: str, caption: str) -> Picture:
    """`stored` has each plane's grey levels and classes, along rising RAS coordinates."""
    upright = np.flip(stored.swapaxes(2, 3), axis=2)
    upright = np.array([upright[0, ..., ::-1], *upright[1:]])  # The face looks left.
    colours = np.array([*KEY.colours.values(), (0, 0, 0)])
    scans = [slices.grey(levels, (0, 255)) for levels, _ in upright]
    overlays = [colours[classes] for _, classes in upright]
    views = [slices.View(plane, np.zeros(3), 0) for plane in slices.PLANES]
    return slices.montage([(title, scans), ("", overlays)], views, caption)


def _measures(result: Result, rows: list[Row]) -> list[Block]:
    blocks: list[Block] = [
        "Quality adds up three z-scores within this cohort, and higher is better. Inhomogeneity is "
        "the variation of the bias field that was removed."
    ]
    if any(result.tissues["stripped"]):
        blocks.append("Of a skull-stripped scan, CSF is only what the stripping left.")
    if len(rows) >= _FEWEST_TO_PLOT:
        blocks.append(_scatter(result))
    caption = "The most doubtful first."
    return [*blocks, subject_grid(rows, _COLUMNS, result.subjects, caption, "tissues.csv")]


def _scatter(result: Result) -> Picture:
    gm, wm, quality = (np.array(result.tissues[key]) for key in ("gm_ml", "wm_ml", "quality"))
    caption = "A point is a scan. A trend on the right means that quality may confound volumes."
    with figures.plot(caption, columns=2, height=3.4) as drawn:
        volumes, shares = drawn.axes
        volumes.scatter(wm, gm, color=figures.BLUE, **figures.dots(len(gm)))
        volumes.set(xlabel="White matter (ml)", ylabel="Grey matter (ml)")
        shares.scatter(quality, 100 * gm / (gm + wm), color=figures.BLUE, **figures.dots(len(gm)))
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
        "Noise was reduced by non-local means, and a smooth multiplicative bias field was fitted "
        "together with the tissue intensities. The shares of grey matter, white matter and CSF in "
        "each voxel came from a mixture of three pure and two partial-volume classes with a Markov "
        "random field, without tissue priors, and were summed to give volumes.",
        len(used) > 1
        and "Quality was the sum of the z-scores of resolution, contrast to noise and "
        "inhomogeneity, each signed so that higher is better, after Wilke et al. (2017).",
    )
