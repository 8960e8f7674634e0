"""The report of a population template."""

from pathlib import PurePath

import numpy as np

from brainnorm.report import slices
from brainnorm.report.page import (
    MOST_PICTURES,
    Block,
    Column,
    Folded,
    Grid,
    Page,
    Section,
    gallery,
    subject_grid,
    warnings_of,
)
from brainnorm.report.slices import Layer
from brainnorm.report.template import plots as figures
from brainnorm.report.wording import (
    MATCHES,
    SOFTWARE,
    TRANSFORMS,
    counted,
    left_out,
    number,
    paragraph,
)
from brainnorm.space.image import voxels_in
from brainnorm.template import Result
from brainnorm.template.checks import OUTLYING_Z
from brainnorm.template.summary import headline_results, in_brain, spectral_widths

_USUAL = (
    "Likeness is a scan’s correlation, inside the brain, with the mean of all the others. It is "
    "usually 0.7 to 0.85 after a linear fit. It is higher after a warp, and lower among a few "
    f"scans. A robust z below {number(OUTLYING_Z, '.1f')} marks a scan that is much less "
    "alike than the rest. The quality of the linear fit is usually 0.65 to 0.85, and the volume "
    "ratio 0.8 to 1.2."
)


def page(result: Result) -> Page:
    found = headline_results(result)
    headlines = [(f"{len(result.fits):,} of {len(result.subjects):,}", "subjects used")]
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
        lead=f"The mean of {counted(len(result.fits), 'scan')}, each aligned by "
        f"{TRANSFORMS[result.settings.transform]}. It lies {_frame(result)}.",
        headlines=headlines,
        warnings=result.warnings,
        subjects=result.subjects,
        sections=sections + ([_labels(result)] if result.labels else []),
        methods=_methods(result),
    )


def _frame(result: Result) -> str:
    if result.target is None:
        size = "" if result.settings.transform == "rigid" else " at the cohort’s own mean size"
        frame = f"in AC-PC orientation{size}"
    elif result.settings.is_linear:
        frame = f"in the frame of {_target(result)}"
    else:
        frame = f"at the place and size of {_target(result)} but keeps the cohort’s own shape"
    sides = [f"{mm:.3g}" for mm in result.mean.spacing_mm]
    return f"{frame}, with voxels of {sides[0] if len(set(sides)) == 1 else ' × '.join(sides)} mm"


def _target(result: Result) -> str:
    assert result.target is not None
    return "MNI152" if result.target.lower() == "mni" else PurePath(result.target).name


def _images(result: Result) -> Section:
    layers = [
        figures.mean_layer(result),
        Layer(
            "Standard deviation",
            result.sd,
            "magma",
            0,
            max(1.5 * in_brain(result, result.sd, 98), 1),
            figures.INTENSITY,
        ),
    ]
    caption = "The SD is high where an edge lies in different places in different subjects."
    if (positional := result.positional_sd_mm) is not None:
        high = max(in_brain(result, positional, 99.5), 0.1)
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
    coverage = Layer("Coverage", count, "cividis", 0, len(result.fits), "Scans (count)")
    how_many = figures.maps(
        result, [coverage], "Outside its field of view, a scan is missing, not zero."
    )
    folded = Folded("Show how many scans cover each voxel", [how_many])
    return Section(
        "Mean and variance", [figures.maps(result, layers, caption, "mean and variance"), folded]
    )


def _subjects(result: Result) -> Section:
    warned = warnings_of(result.subjects)
    rows = sorted(result.fits, key=lambda row: (row["subject"] not in warned, row["likeness"] or 0))
    columns = (
        Column("likeness", "Likeness", ".3f"),
        Column("likeness_z", "Robust z", "+.1f"),
        Column("quality", "Quality of fit", ".2f"),
        Column("volume_ratio", "Volume ratio", ".3f"),
        Column("coverage", "Brain covered", ".0%"),
        Column("likeness_to_sharpened", "Likeness to the sharpened mean", ".3f"),
    )
    grid = subject_grid(rows, columns, result.subjects, "The least alike first.", "fits.csv")
    if not (compared := [row for row in rows if row["likeness"] is not None]):
        return Section("Subjects", [grid])
    pictured = compared[: MOST_PICTURES // 2]  # The edges make each picture twice as large.
    choice = "those with a warning first, then the least like the others"
    pictures = gallery(figures.members(result, pictured, warned), len(rows), choice)
    guide = (
        "The edges of the mean are drawn on each aligned scan. They should follow its brain’s "
        "surface and its ventricles. If they do not, leave the subject out with --exclude."
    )
    flicker = figures.flicker(result, pictured[0]["subject"])
    return Section("Subjects", [_USUAL, figures.fits(result), grid, guide, *pictures, flicker])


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
        {"name": name, "value": "not determined" if value is None else number(value, style)}
        for name, value, style in (
            ("Depth a (per mm²)", field.a_per_mm2, ".3g"),
            ("Offset b from AC (mm)", field.b_mm, ".1f"),
            ("Angle (degrees)", field.angle_degrees, ".0f"),
        )
    ]
    percent = result.rf_field.with_data(100 * (result.rf_field.data - 1))
    reach = float(np.abs(voxels_in(result.brain_mask.data, percent.data)).max())
    layer = Layer(
        "Field removed",
        percent,
        "RdBu_r",
        -reach,
        reach,
        "Change of intensity (%)",
        result.brain_mask,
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
    columns = (
        Column("axis", "Axis"),
        Column("sigma", "Kernel’s RMS width (mm)", ".2f"),
        Column("mean", "Spectral width of the mean (cycles/mm)", ".3f"),
        Column("subjects", "Of subjects (cycles/mm)", ".3f"),
        Column("sd", "Their SD (cycles/mm)", ".3f"),
    )
    blocks: list[Block] = [
        f"The mean looks like one brain blurred by a kernel of {result.blur_fwhm_mm:.1f} mm FWHM.",
        Grid(spectral_widths(result), columns),
        figures.spectra(result),
    ]
    if ideal is not None and result.sharpened and result.blurred_individual:
        axial = figures.views(result)[2]
        window = (0, figures.white(result))
        planes = [
            axial.sample(i) for i in (result.mean, result.blurred_individual, result.sharpened)
        ]
        planes.append(axial.sample(result._sources.scaled(ideal), result.transforms[ideal]))
        tiles = [slices.grey(plane, window) for plane in planes]
        titles = ("Mean", "One subject, blurred", "Mean, sharpened", "That subject")
        caption = f"The subject is {ideal}, who is most like the sharpened mean."
        blocks.append(slices.montage([(titles, tiles)], [axial] * 4, caption))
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
    used = set(result.fits["subject"])
    by_landmarks, masked = (
        sum(s.id in used and column in s.values for s in result.cohort)
        for column in ("landmarks", "mask")
    )
    is_own_target = result.target is not None and result.target.lower() != "mni"
    target = _target(result) if is_own_target else "a reference in MNI152’s frame"
    schedule = (
        counted(rounds, "round")
        if settings.is_linear
        else f"one affine round and {counted(rounds - 1, 'round')} of warping, after each of which "
        "the mean warp was removed from the template"
    )
    return paragraph(
        f"A template was built from {counted(len(used), 'scan')} in two stages (Evans et al. "
        f"1993), with {SOFTWARE}.",
        left_out(result.subjects),
        settings.bias_correction and "Each scan was corrected for its own intensity bias.",
        f"The scans were aligned linearly to {target} and averaged.",
        by_landmarks and f"Landmarks guided that alignment in {counted(by_landmarks, 'scan')}.",
        f"Each was then registered to the mean by {TRANSFORMS[settings.transform]}, in {schedule}.",
        f"Linear fits maximized {MATCHES[settings.method]}.",
        masked and f"In {counted(masked, 'scan')}, a given mask chose the voxels that counted.",
        "Each original scan was resampled once, with cubic interpolation, and scaled to a constant "
        f"mean intensity in the brain. The result lies {_frame(result)}.",
        result._rf.imbalance and "An RF field fitted to the mean’s left/right ratio was removed.",
        result.blur_fwhm_mm
        and "Anatomical blur was measured by a Gaussian fitted to the ratio of the mean’s spectrum "
        f"to the subjects’, and had a FWHM of {result.blur_fwhm_mm:.1f} mm.",
    )
