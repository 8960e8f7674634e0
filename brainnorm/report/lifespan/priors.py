"""The report of generated priors."""

from typing import Any

import numpy as np

from brainnorm.lifespan import Priors
from brainnorm.lifespan.maps import BRAIN_CLASSES
from brainnorm.report.lifespan import plots as figures
from brainnorm.report.page import Page, Section
from brainnorm.report.wording import SOFTWARE, counted, joined, left_out, paragraph


def headline_results(priors: Priors) -> dict[str, Any]:
    rows = zip(priors.people, priors.subjects["status"], strict=True)
    ages = [person.number("age") for person, status in rows if status != "failed"]
    return {
        "people": len(ages),
        "mean_age_years": float(np.mean(ages)),
        "model_subjects": priors.model.subjects,
        "model_age_range_years": priors.model.age_range,
        "model_note": priors.model.note,
        "volumes_ml": {
            name: float(image.data.sum(dtype=float)) * image.voxel_volume_mm3 / 1000
            for name, image in priors.maps.items()
            if name in BRAIN_CLASSES
        },
    }


def page(priors: Priors) -> Page:
    model, headline = priors.model, headline_results(priors)
    people = counted(headline["people"], "person", "people")
    source = (
        f"a model of {model.subjects:,} subjects aged {model.age_range[0]:g} to "
        f"{model.age_range[1]:g} years, with the predictors "
        f"{joined([predictor.name for predictor in model.predictors])}"
    )
    has_quality = any(predictor.name == "quality" for predictor in model.predictors)
    tpm = (
        "`tpm.nii` holds the six classes in SPM's order, and they sum to 1."
        if priors.tpm is not None
        else "There is no `tpm.nii`, since that needs a model of all six classes."
    )
    return Page(
        title="Tissue priors",
        lead=f"Matched to {people}. {model.note or f'They come from {source}.'}",
        headlines=[
            (f"{headline['mean_age_years']:.1f}", "mean age in years"),
            *(
                (f"{volume:,.0f} ml", f"{figures.TITLES[name]}, on the model's grid")
                for name, volume in headline["volumes_ml"].items()
            ),
        ],
        warnings=priors.warnings,
        subjects=priors.subjects,
        sections=[
            Section(
                "Maps",
                [tpm, "Probabilities run from 0 (black) to 1 (white).", *figures.maps(priors.maps)],
            )
        ],
        methods=paragraph(
            f"Tissue priors were generated with {SOFTWARE}, following Wilke et al. (2017), from "
            f"regression splines (Friedman 1991) in {source}.",
            model.note,
            f"Maps were generated for {people} with a mean age of "
            f"{headline['mean_age_years']:.1f} years"
            f"{', at the best scan quality that the model had seen' if has_quality else ''}.",
            left_out(priors.subjects),
            headline["people"] > 1 and "They were averaged over the people.",
            priors.median and "A median filter of 3 × 3 × 3 voxels was applied.",
            priors.tpm is not None
            and "The background took the remainder, so that the six classes sum to 1.",
        ),
    )
