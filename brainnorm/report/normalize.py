"""The report of `brainnorm normalize`."""

from collections.abc import Mapping
from pathlib import Path

from brainnorm.batch.digests import Digested
from brainnorm.batch.ledger import doubtful_first
from brainnorm.batch.steps import step
from brainnorm.head import Analysis
from brainnorm.head.corrections import LESION
from brainnorm.io.images import read_voxels
from brainnorm.io.labels import as_mask, read_labels
from brainnorm.normalization import Result
from brainnorm.normalization.quality import USUAL_MATCH
from brainnorm.normalization.summary import headline_results
from brainnorm.normalization.targets import Target
from brainnorm.registration.quality import USUAL_ROUGHNESS
from brainnorm.report import figures, lesions, mosaic, slices
from brainnorm.report.page import (
    MOST_PICTURES,
    Block,
    Column,
    Grid,
    Key,
    Page,
    Picture,
    Section,
    gallery,
    subject_grid,
    warnings_of,
)
from brainnorm.report.wording import SOFTWARE, TRANSFORMS, counted, joined, left_out, paragraph
from brainnorm.space.image import Image

MEAN_AND_SD = "mean and sd"
KEY = Key({"The target’s brain": slices.SKY, "The target’s white matter": slices.ORANGE})
_MOST_POINTS = 200
_MOST_NAMED = 8


@step("normalize-picture")
def picture_of(
    head: Analysis, normalized: Path, lesion: Path | None, target: Digested[Target]
) -> Picture:
    """For the study's report and the subject's page alike."""
    mask = None if lesion is None or head.lesion is None else as_mask(read_labels(lesion))
    return picture(read_voxels(normalized), target.value, "", head.subject.id, mask)


def picture(
    normalized: Image, target: Target, caption: str, title: str = "", lesion: Image | None = None
) -> Picture:
    """A normalized scan under the target's outlines, in the colours of KEY."""
    masks = [(target.white_matter, slices.ORANGE), (target.anatomy.brain_mask, slices.SKY)]
    views = lesions.through(mosaic.views_through(target.anatomy.brain_mask), lesion)
    masks += lesions.outline(lesion)
    return mosaic.outlined(normalized, views, caption, masks=masks, title=title)


def pictured(result: Result) -> list[str]:
    """The subjects that the report has room for, the most doubtful first."""
    rows = doubtful_first(result.fits, result.subjects)
    return [row["subject"] for row in rows[:MOST_PICTURES]]


def page(result: Result, pictures: Mapping[str, Picture]) -> Page:
    """`pictures` are those of `picture_of`, for the subjects that are `pictured`."""
    target, kind = result.target, result.settings.transform
    results = headline_results(result)
    headlines = [
        (f"{len(result.fits):,}", "normalized"),
        (f"{results['median_match']:.2f}", f"median match{_usual(USUAL_MATCH, result, ' ({})')}"),
    ]
    if results["median_roughness"] is not None:
        usual = _usual(USUAL_ROUGHNESS, result, " ({})")
        headlines.append((f"{results['median_roughness']:.2f}", f"median roughness{usual}"))
    sections = [
        Section("Mean and SD", _average(result)),
        Section("Match and roughness", _fits(result)),
        Section("Each subject", _subjects(result, pictures)),
        *([Section("Points", _points(result))] if len(result.points) else []),
        Section("Files", _files(result)),
    ]
    return Page(
        title="Spatial normalization",
        lead=f"{counted(len(result.fits), 'scan')} normalized to {target.description} by "
        f"{TRANSFORMS[kind]}. {_space(target)}",
        headlines=headlines,
        warnings=result.warnings,
        subjects=result.subjects,
        sections=sections,
        methods=methods(result),
    )


def _with_lesions(result: Result) -> int:
    return sum(f"moved/{LESION}" in result.files(subject) for subject in result.fits["subject"])


def methods(result: Result) -> str:
    target, settings = result.target, result.settings
    voxels = " × ".join(f"{mm:.3g}" for mm in result.mean.spacing_mm)
    return paragraph(
        f"With {SOFTWARE}, the T1-weighted images of {counted(len(result.fits), 'subject')} were "
        f"normalized to {target.description} by "
        f"{TRANSFORMS[settings.transform]}, which maximized local correlation within the cranium.",
        target.is_built_in
        and "The target was BrainNorm’s 1 mm average of IXI heads that had been warped onto that "
        "template.",
        lesions.methods(_with_lesions(result)),
        f"Images were resampled once, by linear interpolation, to voxels of {voxels} mm.",
        settings.tissues
        and "Grey and white matter were segmented in each scan’s own space. Modulated maps were "
        "multiplied by the Jacobian determinant of the whole transform, its affine part included.",
        settings.smooth_fwhm_mm
        and f"The maps were smoothed by a Gaussian of {settings.smooth_fwhm_mm:g} mm FWHM.",
        left_out(result.subjects),
    )


def _space(target: Target) -> str:
    if target.is_built_in or target.description.startswith("TemplateFlow"):
        return f"Every output is in {target.space} coordinates."
    return "Every output is in that target’s own coordinates."


def _usual(ranges: Mapping[str, tuple[float, float]], result: Result, wording: str) -> str:
    """The ranges were measured on the built-in target, and a blurrier one gives others."""
    usual = ranges.get(result.settings.transform)
    if usual is None or not result.target.is_built_in:
        return ""
    return wording.format("usually {:.2f} to {:.2f}".format(*usual))


def _average(result: Result) -> list[Block]:
    anatomy = result.target.anatomy
    blocks: list[Block] = [
        mosaic.flicker(
            anatomy.t1,
            result.mean,
            mosaic.views_through(anatomy.brain_mask),
            "The target and the cohort’s mean, in turn. Where they agree, nothing seems to move. "
            "Only the brain is matched, so the skull and scalp may differ.",
            ("Target", "Mean of the cohort"),
        )
    ]
    if result.sd is not None:
        layers = [
            slices.Layer("Mean", result.mean, "gray", 0, 160, "Intensity (% of the brain’s mean)"),
            slices.Layer("SD", result.sd, "magma", 0, 40, "Intensity (% of the brain’s mean)"),
        ]
        caption = (
            "Each scan was scaled so that its brain has a mean of 100. The SD is high in the scalp "
            "and at the brain’s edge. A bright outline deep in the brain marks a structure that "
            "was not matched in everyone."
        )
        views = slices.orthogonal_views(anatomy.brain_mask)
        blocks.append(slices.maps(layers, views, caption, name=MEAN_AND_SD))
    return blocks


def _fits(result: Result) -> list[Block]:
    is_warp = result.settings.transform in USUAL_ROUGHNESS
    explanation = paragraph(
        "Match is the correlation of fine detail between the normalized scan and the target, over "
        f"the brain{_usual(USUAL_MATCH, result, '; it is {}')}.",
        is_warp
        and "Roughness is the SD of the logarithm of the warp’s local change of volume"
        f"{_usual(USUAL_ROUGHNESS, result, '; it is {}')}. Large ventricles raise it.",
        "Linear quality is the match of the linear fit alone, in small patches; under 0.40, the "
        "head may not have been found.",
    )
    columns = [
        Column("match", "Match", ".3f"),
        *([Column("roughness", "Roughness", ".3f")] if is_warp else []),
        Column("linear_quality", "Linear quality", ".2f"),
        Column("linear_volume_factor", "Volume over the target’s", ".3f"),
    ]
    rows = doubtful_first(result.fits, result.subjects)
    return [
        explanation,
        *([_scatter(result)] if is_warp and len(rows) > 2 else []),
        subject_grid(rows, columns, result.subjects, "The most doubtful first.", "fits.csv"),
    ]


def _scatter(result: Result) -> Picture:
    warned = warnings_of(result.subjects)
    caption = "Each dot is a subject. Look at the picture of any that lies far below the rest."
    with figures.plot(caption, height=3.4, name="fits") as drawn:
        axes = drawn.axes[0]
        groups = {subject.id: subject.text("group") for subject in result.cohort}
        rows = [{**row, "group": groups[row["subject"]]} for row in result.fits]
        figures.scatter(axes, rows, "roughness", "match")
        figures.legend(drawn.figure, axes)
        named = set(pictured(result)[:_MOST_NAMED]) & set(warned)
        for row in (row for row in rows if row["subject"] in named):
            place = row["roughness"], row["match"]
            name = figures.shortened(row["subject"])
            axes.annotate(name, place, (5, 4), textcoords="offset points", parse_math=False)
        axes.set(xlabel="Roughness (SD of the log Jacobian)", ylabel="Match (correlation)")
        axes.margins(0.1, 0.15)
    return drawn.picture


def _subjects(result: Result, pictures: Mapping[str, Picture]) -> list[Block]:
    rows, warned = {row["subject"]: row for row in result.fits}, warnings_of(result.subjects)
    shown = [
        Picture(own.data, paragraph(f"{name}: match {rows[name]['match']:.2f}.", warned.get(name)))
        for name, own in pictures.items()
    ]
    followed = {
        "diffeomorphic": "the brain’s edge, the ventricles and the larger folds",
        "smooth": "the brain’s edge and the ventricles, but not each fold",
    }.get(result.settings.transform, "the brain’s edge only roughly, and no fold")
    return [
        f"The target’s outlines on each normalized scan. They should follow {followed}.",
        lesions.key(KEY, _with_lesions(result) > 0),
        *gallery(shown, len(rows), "the most doubtful"),
    ]


def _points(result: Result) -> list[Block]:
    columns = [
        Column("subject", "Subject"),
        Column("name", "Point"),
        *(Column(axis, f"{axis} (mm)", ".1f") for axis in "xyz"),
        Column("structure", "Structure"),
        Column("nearest_structure", "Nearest part of the brain"),
        Column("nearest_distance_mm", "Distance to it (mm)", ".1f"),
    ]
    return [
        "The coordinates are the target’s. Each name comes from the model-labelled structures of "
        "the subject’s own scan. Within a millimetre or two of a border, it may be wrong.",
        Grid(result.points, columns, most=_MOST_POINTS, rest_in="points.csv"),
    ]


def _files(result: Result) -> list[Block]:
    names = dict.fromkeys(name for found in result._found.values() for name in found.files)
    moved = [f"`{name}/`" for name in names if name.startswith("moved/")]
    return [
        paragraph(
            "`images/` holds the normalized T1s.",
            "`transforms/` moves further data from a subject to the target, in `brainnorm apply`, "
            "Slicer, ANTs or SimpleITK, and `inverses/` moves it back.",
            "gm" in names and "`tissues/` holds the maps for voxel-based morphometry.",
            moved and f"What else the cohort holds is in {joined(moved)}.",
            "`cohort.csv` lists each subject’s images beside its covariates, and `target/` holds "
            "the target’s T1, brain mask and structures on the same grid.",
        )
    ]
