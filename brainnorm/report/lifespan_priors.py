"""The report of generated priors."""

from typing import Any

import numpy as np

from brainnorm.lifespan import Priors
from brainnorm.lifespan.maps import BRAIN_CLASSES
from brainnorm.report import lifespan_figures as figures
from brainnorm.report.lifespan import CITATIONS
from brainnorm.report.page import Page, Section
from brainnorm.version import __version__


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
    people = "one person" if headline["people"] == 1 else f"{headline['people']:,} people"
    source = (
        f"a model of {model.subjects:,} subjects aged {model.age_range[0]:g} to "
        f"{model.age_range[1]:g} years, with the predictors "
        f"{', '.join(predictor.name for predictor in model.predictors)}"
    )
    steps = "averaged and median-filtered over 3 × 3 × 3 voxels" if priors.median else "averaged"
    tpm = (
        "tpm.nii holds the six classes in SPM's order, and they sum to 1."
        if priors.tpm is not None
        else "There is no tpm.nii, since that needs a model of all six classes."
    )
    return Page(
        title="Tissue priors",
        lead=f"Matched to {people}, from {source}. {model.note}".strip(),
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
            Section("Maps", [tpm, figures.maps(priors.maps, "Probabilities from 0 (black) to 1.")])
        ],
        methods=f"Tissue priors were generated with BrainNorm {__version__}, following Wilke et "
        f"al. (2017), from {source}. One set of maps was generated for each person ({people} in "
        f"all), and the sets were {steps}.",
        citations=CITATIONS,
    )
