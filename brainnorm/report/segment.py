"""The report of `brainnorm segment`."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from brainnorm.report import figures
from brainnorm.report.page import Block, Column, Folded, Grid, Page, Picture, Section
from brainnorm.space.image import Array
from brainnorm.tissue import Result
from brainnorm.tissue.intensities import robust_sd

_TISSUES = {"gm_ml": "grey matter", "wm_ml": "white matter", "csf_ml": "CSF"}
_COLOURS = (figures.ORANGE, "#FFFFFF", figures.BLUE, figures.GREEN, figures.PURPLE, "#000000")
_KEY = "grey matter orange, white matter white, CSF blue, bone green and soft tissue pink"
_OPEN_OVERLAYS, _MOST_OVERLAYS = 12, 300
_FEWEST_TO_PLOT = 3
_COLUMNS = (
    Column("subject", "Subject"),
    Column("gm_ml", "GM, ml", ",.0f"),
    Column("wm_ml", "WM, ml", ",.0f"),
    Column("csf_ml", "CSF, ml", ",.0f"),
    Column("resolution_mm", "Resolution, mm", ".2f"),
    Column("contrast_to_noise", "Contrast to noise", ".1f"),
    Column("inhomogeneity", "Inhomogeneity", ".1%"),
    Column("quality", "Quality", "+.1f"),
)
_METHODS = (
    "T1-weighted scans were segmented with BrainNorm. A smooth multiplicative bias field was "
    "fitted together with the tissue intensities, and noise was reduced by non-local means. The "
    "shares of grey matter, white matter and CSF in each voxel came from a mixture of three pure "
    "and two partial-volume classes with a Markov random field, without tissue priors. Quality "
    "was the sum of the z-scores of resolution, contrast to noise and inhomogeneity, each signed "
    "so that higher is better (Wilke et al. 2017)."
)
_CITATION = (
    "Wilke M, Altaye M, Holland SK (2017). CerebroMatic: a versatile toolbox for spline-based MRI "
    "template creation. Frontiers in Computational Neuroscience 11:5."
)


def headline_results(result: Result) -> dict[str, float]:
    return {f"mean_{column}": float(np.mean(result.tissues[column])) for column in _TISSUES}


def page(result: Result) -> Page:
    rows, means = most_doubtful_first(result), headline_results(result)
    mean = "mean " if len(rows) > 1 else ""
    return Page(
        title="Tissue segmentation",
        lead=f"{len(rows)} T1 {'scans were' if mean else 'scan was'} divided into grey matter, "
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
        methods=_METHODS,
        citations=[_CITATION],
    )


def most_doubtful_first(result: Result) -> list[Mapping[str, Any]]:
    """Warned subjects lead. Then comes whoever is most unusual, in quality or in share of GM."""
    gm, wm, quality = (np.array(result.tissues[key]) for key in ("gm_ml", "wm_ml", "quality"))
    doubt = np.maximum(np.abs(_robust_z(gm / (gm + wm))), -_robust_z(quality))
    warned = {row["subject"] for row in result.subjects if row["status"] == "warning"}
    rows = list(result.tissues)
    order = np.lexsort((-doubt, [row["subject"] not in warned for row in rows]))
    return [rows[n] for n in order]


def _robust_z(values: Array) -> Array:
    deviations = values - np.median(values)
    return deviations / (robust_sd(deviations) or 1)


def _overlays(result: Result, rows: list[Mapping[str, Any]]) -> list[Block]:
    reasons = {row["subject"]: row["reason"] for row in result.subjects}
    pictures = [
        Picture(
            _overlay(result._views[row["subject"]]),
            f"{row['subject']}: GM {row['gm_ml']:,.0f} ml, WM {row['wm_ml']:,.0f} ml, "
            f"CSF {row['csf_ml']:,.0f} ml. {reasons[row['subject']]}",
        )
        for row in rows[:_MOST_OVERLAYS]
    ]
    blocks: list[Block] = [
        f"The corrected scan, and the largest class in each voxel: {_KEY}. The subject's right is "
        "on the right. Scans with a warning come first, then those of low quality or with an "
        "unusual share of grey matter.",
        *pictures[:_OPEN_OVERLAYS],
    ]
    if rest := pictures[_OPEN_OVERLAYS:]:
        blocks.append(Folded(f"The next {len(rest)} of {len(rows)} scans", rest))
    return blocks


def _overlay(views: Array) -> bytes:
    from matplotlib.colors import to_rgb
    from matplotlib.image import imsave

    colours = np.array([to_rgb(colour) for colour in _COLOURS])
    panels = []
    for grey, classes in views:
        scan = np.repeat(grey[..., None] / 255, 3, axis=-1)
        panels += [scan, 0.35 * scan + 0.65 * colours[classes]]
    buffer = io.BytesIO()
    pixels = np.concatenate(panels).swapaxes(0, 1)[::-1].clip(0, 1)
    imsave(buffer, pixels, format="jpeg", pil_kwargs={"quality": 88})
    return buffer.getvalue()


def _measures(result: Result, rows: list[Mapping[str, Any]]) -> list[Block]:
    blocks: list[Block] = [
        "Quality adds up three z-scores within this cohort, and higher is better. Inhomogeneity is "
        "the variation of the bias field that was removed."
    ]
    if any(result.tissues["stripped"]):
        blocks.append("Of a skull-stripped scan, CSF is only what the stripping left.")
    if len(rows) >= _FEWEST_TO_PLOT:
        blocks.append(_scatter(result))
    return [*blocks, Grid(rows, _COLUMNS, "In the order of the overlays.", rest_in="tissues.csv")]


def _scatter(result: Result) -> Picture:
    gm, wm, quality = (np.array(result.tissues[key]) for key in ("gm_ml", "wm_ml", "quality"))
    caption = "A point is a scan. A trend on the right means that quality may confound volumes."
    with figures.plot(caption, columns=2, height=3.4) as drawn:
        volumes, shares = drawn.axes
        volumes.scatter(wm, gm, **figures.series_style(0))
        volumes.set(xlabel="White matter, ml", ylabel="Grey matter, ml")
        shares.scatter(quality, 100 * gm / (gm + wm), **figures.series_style(0))
        shares.set(xlabel="Quality", ylabel="Grey matter, % of grey and white")
    return drawn.picture
