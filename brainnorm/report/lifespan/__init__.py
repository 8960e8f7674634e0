"""The report of a fitted lifespan model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from brainnorm.lifespan import Model, Result, analyses, summary
from brainnorm.lifespan.experiment import DRAWS
from brainnorm.lifespan.options import FOLDS
from brainnorm.lifespan.settings import OPTIONS, POOLED
from brainnorm.report import slices
from brainnorm.report.lifespan import plots as figures
from brainnorm.report.page import Block, Column, Folded, Grid, Page, Row, Section, subject_grid
from brainnorm.report.wording import SOFTWARE, TRANSFORMS, joined, left_out, number, paragraph
from brainnorm.space.image import Image

_AGES_SHOWN = 5
_CONTRASTS_SHOWN = 6
_CLASS = Column("title", "Map")


def page(result: Result) -> Page:
    model, headline = result.model, summary.model_results(result)
    youngest, oldest = model.age_range
    brain = list(result._curves)
    ages = result.volumes["age"]
    middle = model.at(summary.mean_age(result), names=brain, median=False)
    views = slices.orthogonal_views(middle["gm"])
    at_ages = {
        age: model.at(age, names=brain, median=False)
        for age in np.linspace(youngest, oldest, _AGES_SHOWN).tolist()
    }
    sections = [
        Section(
            "Tissue over age",
            [
                figures.volumes(ages, result._curves),
                figures.over_age(at_ages, replace(views[2], pixels=204)),
                figures.flicker(
                    "gm",
                    {f"{age:.3g} years": at_ages[age]["gm"] for age in (youngest, oldest)},
                    "Grey matter at the youngest and the oldest age, in turn. In adults the cortex "
                    "should fade and the ventricles widen.",
                ),
            ],
        ),
        Section("Tested on held-out subjects", _held_out(result)),
        Section("Explained variance", _explained_variance(result, views)),
        Section("Inhomogeneity", _inhomogeneity(result)),
        Section("Effects of the other predictors", _effects(model, middle, views)),
        Section("Distance from the mean", _distances(result)),
        Section("Normalization", _normalization(result)),
        Section("Against means of small samples", _comparison(result)),
    ]
    return Page(
        title="Lifespan model",
        lead=f"Regression splines describe each voxel of {figures.named(model.names)} by "
        f"{joined(headline['predictors'])}. Give this folder to `brainnorm lifespan generate` as "
        "`--model`.",
        headlines=[
            (f"{model.subjects:,}", "subjects fitted"),
            ("{:g} to {:g}".format(*model.covered_ages), "years covered"),
            (
                "–" if (r2 := headline["r2"]["gm"]) is None else number(r2, ".3f"),
                "mean r² in grey matter",
            ),
        ],
        warnings=result.warnings,
        subjects=result.subjects,
        sections=[section for section in sections if section.blocks],
        methods=_methods(result),
    )


def _distances(result: Result) -> list[Block]:
    columns = [Column("age", "Age (years)", ".1f")]
    for name in result._curves:
        columns += [
            Column(f"{name}_ml", f"{figures.TITLES[name]} (ml)", ",.1f"),
            Column(f"{name}_dissimilarity_ml", "Its dissimilarity (ml)", ",.1f"),
        ]
    rows = sorted(result.volumes, key=lambda row: -row["gm_dissimilarity_ml"])
    caption = "The farthest from the mean in grey matter first."
    return [
        figures.dissimilarity(result.volumes["age"], result._curves),
        Folded(
            "Show each subject",
            [subject_grid(rows, columns, result.subjects, caption, "volumes.csv")],
        ),
    ]


def _titled(rows: Sequence[Row]) -> list[dict[str, Any]]:
    return [{**row, "title": figures.TITLES[row["class"]]} for row in rows]


def _explained_variance(result: Result, views: Sequence[slices.View]) -> list[Block]:
    model = result.model
    regressors, chance = summary.glm_chance(model)
    columns = [
        _CLASS,
        Column("voxels", "Voxels fitted", ",d"),
        *([] if model.option == POOLED else [Column("penalty", "Penalty", "g")]),
        Column("terms", "Mean terms", ".1f"),
        Column("r2", "r², splines", ".3f"),
        Column("glm_r2", "r², cubic GLM", ".3f"),
    ]
    first, *rest = (figures.r2(n, result.r2[n], result.glm_r2[n], views) for n in result._curves)
    return [
        "r² is the share of the differences between subjects that the model explains at a voxel. "
        "It is usually under 0.2 in adults, whose folds differ far more than age accounts for. "
        f"A general linear model (GLM) with cubic age is shown beside it. Its {regressors} "
        f"regressors would explain {chance:.3f} of pure noise, so in a "
        "small cohort its higher r² does not mean better priors.",
        Grid(_titled([row for row in result.fits if row["option"] == model.option]), columns),
        first,
        *([Folded("The other tissues", rest)] if rest else []),
    ]


def _inhomogeneity(result: Result) -> list[Block]:
    rows = _titled(summary.inhomogeneities(result))
    columns = [
        _CLASS,
        Column("option", "Option", "d"),
        Column("inhomogeneity_pct", "Inhomogeneity (%)", ".2f"),
        Column("r2", "r²", ".3f"),
    ]
    text = (
        "The mean absolute difference between each voxel above 10% and its 26 neighbours, in "
        "unfiltered maps at five ages. Adults’ maps at 2 mm give about 9% after an affine fit. "
        "Noise raises it, and so do finer warps. "
    )
    if not result.settings.compare_options:
        return [text + "Add `--compare-options` to compare all the options.", Grid(rows, columns)]
    columns.insert(3, Column("relative", "Relative to option 1", ".3f"))
    meanings = " ".join(f"Option {number}: {meaning}." for number, meaning in OPTIONS.items())
    return [text + meanings, Grid(rows, columns)]


def _effects(model: Model, under: Mapping[str, Image], views: Sequence[slices.View]) -> list[Block]:
    effects = analyses.covariate_effects(model, list(under))
    if not effects:
        return []
    rows = [
        {"contrast": contrast}
        | {name: analyses.affected_ml(change) for name, change in changes.items()}
        for contrast, changes in effects.items()
    ]
    columns = [Column(name, f"{figures.TITLES[name]} (ml)", ",.1f") for name in under]
    first, *rest = (
        figures.effects(c, effects[c], under, views) for c in list(effects)[:_CONTRASTS_SHOWN]
    )
    return [
        f"Where a predictor changes a probability by more than {analyses.EFFECT_SHOWN:g}. This "
        "describes the model and is no test: in a small cohort, chance explains some of it.",
        Grid(rows, [Column("contrast", "Contrast"), *columns]),
        figures.EFFECTS_KEY,
        first,
        *([Folded(f"The next {len(rest)} of {len(effects)} contrasts", rest)] if rest else []),
    ]


def _normalization(result: Result) -> list[Block]:
    if not len(result.normalization):
        return []
    columns = [
        Column("transform", "Transform"),
        Column("affine_determinant", "Affine determinant", ".3f"),
        Column("deformation_ml", "Deformation (ml)", ",.0f"),
        Column("gm_dissimilarity_ml", "GM dissimilarity (ml)", ",.0f"),
        Column("wm_dissimilarity_ml", "WM dissimilarity (ml)", ",.0f"),
    ]
    text = (
        "Means over the subjects. The affine determinant is the factor by which a head's volume "
        "grows on the way to the reference. Deformation is the volume that the warp then adds or "
        "removes, summed over the brain. More of it should leave the subjects less dissimilar."
    )
    if not result.settings.compare_transforms:
        text += " Add `--compare-transforms` to see three kinds of transform side by side."
    table = Grid(summary.normalization_means(result), columns)
    return [text, table, figures.normalization(result.normalization)]


def _held_out(result: Result) -> list[Block]:
    if not result.settings.compare_means:
        return ["Add `--compare-means` to test the priors on subjects that the fit has not seen."]
    if not len(result.held_out):
        return []
    changes = [
        _CLASS,
        Column("observed_change_ml", "Subjects’ change (ml)", "+,.1f"),
        Column("standard_error_ml", "Its standard error (ml)", ",.1f"),
        Column("generated_change_ml", "Priors’ change (ml)", "+,.1f"),
        Column("share_kept", "Share kept", ".0%"),
    ]
    errors = [
        _CLASS,
        Column("third", "Third"),
        Column("subjects", "Subjects", "d"),
        Column("mean_age", "Mean age", ".1f"),
        Column("generated_error_ml", "Priors’ error (ml)", ",.1f"),
        Column("mean_error_ml", "Plain mean’s error (ml)", ",.1f"),
        Column("closer", "Closer"),
    ]
    return [
        "Every third subject by age was held out, and the model was fitted again to the rest. The "
        "held-out subjects were split into a youngest, a middle and an oldest third.",
        Grid(
            _titled(summary.age_effects(result)),
            changes,
            "The change in volume from the youngest third to the oldest. Good priors keep 80 to "
            "120% of it. No share is given where the subjects’ own change could be chance.",
        ),
        Grid(
            _titled(summary.held_out_thirds(result)),
            errors,
            "The summed absolute difference from each third’s mean map, for priors matched to that "
            "third and for the plain mean of all fitted subjects. The priors should be closer for "
            "the youngest and the oldest. If they are not, the plain mean is the better prior.",
        ),
    ]


def _comparison(result: Result) -> list[Block]:
    if not len(result.comparison):
        return []
    columns = [
        _CLASS,
        Column("sample_size", "Sample", "d"),
        Column("plain_mean_ml", "Plain mean (ml)", ",.1f"),
        Column("generated_ml", "Generated (ml)", ",.1f"),
        Column("unfiltered_ml", "No median filter (ml)", ",.1f"),
        Column("generated_closer", "Generated is closer in", ".0%"),
    ]
    return [
        f"The paper’s test. From the subjects who were not held out, {DRAWS} random samples of "
        "each size gave a plain mean and matched priors. Both are compared with the mean of the "
        "held-out subjects; less is better. It favours the priors, which draw on more subjects.",
        Grid(_titled(summary.sample_means(result)), columns),
        figures.comparison(result.comparison),
    ]


def _methods(result: Result) -> str:
    model, settings = result.model, result.settings
    return paragraph(
        f"Maps of {figures.named(model.names)} from {model.subjects:,} subjects aged "
        f"{model.age_range[0]:g} to {model.age_range[1]:g} years were modelled with {SOFTWARE}, "
        "following Wilke et al. (2017).",
        left_out(result.subjects),
        settings.min_per_bracket > 1
        and f"A two-year age bracket needed {settings.min_per_bracket} subjects to be used.",
        len(result.normalization)
        and "The maps came from T1-weighted scans, which were segmented without tissue priors and "
        f"normalized to BrainNorm’s reference by {TRANSFORMS[settings.transform]}, without "
        "modulation.",
        _fit_in_words(result),
        len(result.held_out)
        and "Generated priors were compared with plain means, against the mean maps of a held-out "
        "third of the subjects.",
    )


def _fit_in_words(result: Result) -> str:
    model, settings = result.model, result.settings
    between, end = settings.spans(model.subjects)
    threshold = settings.least_mean(model.option)
    where = (
        f"At each voxel with a mean above {100 * threshold:g}%" if threshold else "At each voxel"
    )
    fitted = (
        f"{where}, additive piecewise-cubic regression splines (Friedman 1991) were fitted to "
        f"{joined([p.name for p in model.predictors])}, with at least {between} subjects between "
        f"knots and {end} at each end.{' Other voxels kept their mean.' if threshold else ''}"
    )
    if model.option == POOLED:
        return (
            f"{fitted} In place of the pruning of Wilke et al., all voxels shared the same "
            "terms, and each term’s map was shrunk by a multiscale local Wiener filter that keeps "
            "the effect on the tissue’s total volume."
        )
    penalty = (
        f"chosen for each map by {FOLDS}-fold cross-validation on the global values"
        if settings.penalty is None
        else f"set to {settings.penalty:g}"
    )
    return (
        f"{fitted} There were at most {settings.forward_terms} forward and {settings.final_terms} "
        f"final terms, and the penalty was {penalty}. Option {model.option} of Wilke et al. was "
        f"used, in which {OPTIONS[model.option]}."
    )
