"""The report of a population template."""

from typing import Any

import numpy as np

from brainnorm.report import slices
from brainnorm.report import template_figures as figures
from brainnorm.report.page import Block, Column, Folded, Grid, Page, Section
from brainnorm.report.template_figures import Layer
from brainnorm.template import Result
from brainnorm.version import __version__

CITATION = (
    "Evans AC, Collins DL, Mills SR, Brown ED, Kelly RL, Peters TM (1993). 3D statistical "
    "neuroanatomical models from 305 MRI volumes."
)
_LEAST_ALIKE_SHOWN = 3


def headline_results(result: Result) -> dict[str, Any]:
    field, positional = result._rf, result.positional_sd_mm
    likeness = [value for value in result.fits["likeness"] if value is not None]
    return {
        "subjects_used": len(result.fits),
        "voxel_size_mm": result.mean.spacing_mm,
        "median_likeness": float(np.median(likeness)) if likeness else None,
        "median_positional_sd_mm": positional and _in_brain(result, positional, 50),
        "blur": {
            "sigmas_mm": result.blur_sigmas_mm,
            "fwhm_mm": result.blur_fwhm_mm,
            "mean_spectrum": result._mean_spectrum,
            "most_like_sharpened": result.most_like_sharpened,
            "note": result._kernel.note,
        },
        "rf": field,
    }


def _in_brain(result: Result, image: Any, percentile: float) -> float:
    return float(np.percentile(image.data[result.brain_mask.data], percentile))


def page(result: Result) -> Page:
    found = headline_results(result)
    headlines = [(f"{len(result.fits)} of {len(result.subjects)}", "subjects used")]
    for value, style, meaning in (
        (found["median_likeness"], "{:.2f}", "median likeness to the others"),
        (result.blur_fwhm_mm, "{:.1f} mm", "FWHM of the anatomical blur"),
        (found["median_positional_sd_mm"], "{:.1f} mm", "median positional variability"),
    ):
        if value is not None:
            headlines.append((style.format(value), meaning))
    sections = [
        _images(result),
        _subjects(result),
        _convergence(result),
        _rf(result),
        _blur(result),
    ]
    return Page(
        title="Population template",
        lead=f"The mean of {len(result.fits)} scans after {result.settings.transform} "
        f"registration, {_frame(result)}, with voxels of {result.mean.spacing_mm.mean():.2g} mm.",
        headlines=headlines,
        warnings=result.warnings,
        subjects=result.subjects,
        sections=sections + ([_labels(result)] if result.labels else []),
        methods=_methods(result),
        citations=[CITATION],
    )


def _frame(result: Result) -> str:
    if result._target is None:
        size = "" if result.settings.transform == "rigid" else "at the cohort’s own mean size, "
        return f"{size}in AC-PC orientation"
    return "in MNI152’s frame" if result._target.lower() == "mni" else "in the target’s frame"


def _images(result: Result) -> Section:
    unit = "Intensity (brain mean = 100)"
    layers = [
        Layer("Mean", result.mean, "gray", 0, figures.white(result), unit),
        Layer(
            "Standard deviation",
            result.sd,
            "magma",
            0,
            max(1.5 * _in_brain(result, result.sd, 98), 1),
            unit,
        ),
    ]
    caption = "The SD is high where an edge lies in different places in different subjects."
    if (positional := result.positional_sd_mm) is not None:
        high = max(_in_brain(result, positional, 99.5), 0.1)
        layers.append(
            Layer(
                "Positional variability",
                positional,
                "viridis",
                0,
                high,
                "RMS (mm)",
                result.brain_mask,
            )
        )
        caption += " Positional variability is how far a point strays after an affine fit."
    count = result.count.with_data(result.count.data.astype(np.float32))
    coverage = Layer("Coverage", count, "cividis", 0, len(result.fits), "Subjects")
    how_many = figures.maps(
        result, [coverage], "Outside its field of view, a scan is missing, not zero."
    )
    folded = Folded("Show how many scans cover each voxel", [how_many])
    return Section("Mean and variance", [figures.maps(result, layers, caption), folded])


def _subjects(result: Result) -> Section:
    rows = sorted(result.fits, key=lambda row: row["likeness"] or 0)
    columns = (
        Column("subject", "Subject"),
        Column("likeness", "Likeness", ".3f"),
        Column("likeness_z", "Robust z", "+.1f"),
        Column("quality", "Quality of fit", ".2f"),
        Column("volume_ratio", "Volume ratio", ".3f"),
        Column("coverage", "Brain covered", ".0%"),
        Column("likeness_to_sharpened", "Likeness to the sharpened mean", ".3f"),
    )
    blocks: list[Block] = [Grid(rows, columns, "The least alike first.", rest_in="fits.csv")]
    if least := [row["subject"] for row in rows if row["likeness"] is not None][
        :_LEAST_ALIKE_SHOWN
    ]:
        blocks[:0] = [figures.fits(result), figures.members(result, least)]
    return Section("Subjects", blocks)


def _convergence(result: Result) -> Section:
    columns = (
        Column("round", "Round"),
        Column("transform", "Transform"),
        Column("shape_change_mm", "Change of shape (mm)", ".2f"),
        Column("intensity_change", "Change of the mean image", ".1%"),
    )
    text = (
        "Each round registers every scan to the mean, and moves the mean to the average of the "
        "fits. Both changes are root-mean-square in the brain, and fall as the template settles."
    )
    return Section("Convergence", [text, Grid(result.convergence, columns)])


def _rf(result: Result) -> Section:
    field = result._rf
    if not field.imbalance:
        return Section("RF inhomogeneity", [field.note])
    rows = [
        {"name": name, "value": "not determined" if value is None else format(value, style)}
        for name, value, style in (
            ("Depth a (per mm²)", field.a_per_mm2, ".3g"),
            ("Offset b from AC (mm)", field.b_mm, ".1f"),
            ("Angle (degrees)", field.angle_degrees, ".0f"),
        )
    ]
    percent = result.rf_field.with_data(100 * (result.rf_field.data - 1))
    reach = float(np.abs(percent.data[result.brain_mask.data]).max())
    layer = Layer(
        "Field removed", percent, "RdBu_r", -reach, reach, "Intensity (%)", result.brain_mask
    )
    return Section(
        "RF inhomogeneity",
        [
            f"Mirror points differ by up to {field.imbalance:.1%}. {field.note}",
            Grid(rows, (Column("name", "Parameter"), Column("value", "Value"))),
            figures.maps(
                result, [layer], "The mean, the variance and the members are divided by this field."
            ),
        ],
    )


def _blur(result: Result) -> Section:
    title, ideal = "Anatomical blur", result.most_like_sharpened
    if result.blur_sigmas_mm is None or result._mean_spectrum is None:
        return Section(title, [f"No blurring kernel was fitted. {result._kernel.note}"])
    rows = []
    for n, axis in enumerate("xyz"):
        widths = [w for w in result.fits[f"spectral_width_{axis}_per_mm"] if w is not None]
        row = {
            "axis": axis,
            "sigma": result.blur_sigmas_mm[n],
            "mean": result._mean_spectrum.widths_per_mm[n],
        }
        rows.append({**row, "subjects": np.mean(widths), "sd": np.std(widths, ddof=1)})
    columns = (
        Column("axis", "Axis"),
        Column("sigma", "Kernel’s RMS width (mm)", ".2f"),
        Column("mean", "Spectral width of the mean (cycles/mm)", ".3f"),
        Column("subjects", "Of subjects (cycles/mm)", ".3f"),
        Column("sd", "Their SD", ".3f"),
    )
    blocks: list[Block] = [
        f"The mean looks like one brain blurred by a kernel of {result.blur_fwhm_mm:.1f} mm FWHM.",
        Grid(rows, columns),
        figures.spectra(result),
    ]
    if ideal is not None and result.sharpened and result.blurred_individual:
        axial = figures.views(result)[2]
        window = (0, figures.white(result))
        images = (result.mean, result.blurred_individual, result.sharpened, result.members[ideal])
        tiles = [slices.grey(axial.sample(image), window) for image in images]
        caption = (
            f"From the left: the mean; {ideal} blurred by the kernel; the sharpened mean; and "
            f"{ideal}, the subject most like it."
        )
        blocks.append(slices.montage([("", tiles)], [axial] * 4, caption))
    return Section(title, blocks)


def _labels(result: Result) -> Section:
    columns = (
        Column("label", "Label"),
        Column("name", "Structure"),
        Column("mean_volume_mm3", "Mean volume in the template (mm³)", ",.0f"),
        Column("agreement", "Agreement", ".2f"),
    )
    caption = "Agreement is the mean probability of a label at the voxels that subjects give it."
    grid = Grid(result.structures, columns, caption, rest_in="structures.csv")
    return Section("Labels", [figures.labels(result), grid])


def _methods(result: Result) -> str:
    settings, rounds = result.settings, len(result.convergence)
    sentences = [
        f"A template was built from {len(result.fits)} scans in two stages (Evans et al. 1993), in "
        f"BrainNorm {__version__}.",
        "Each scan was corrected for its own intensity bias." if settings.bias_correction else "",
        f"The scans were aligned to a starting target and averaged, then registered to their own "
        f"mean with {settings.transform} transforms, in {rounds} round{'s' * (rounds > 1)}.",
        ""
        if settings.is_linear
        else "After each round the mean warp was removed from the template.",
        "Each original scan was resampled once, with cubic interpolation, and scaled to a constant "
        f"mean intensity in the brain. The result lies {_frame(result)}.",
        "An RF field fitted to the mean’s left/right ratio was removed."
        if result._rf.imbalance
        else "",
    ]
    return " ".join(filter(None, sentences))
