"""The report of generated priors."""

from brainnorm.lifespan import Priors
from brainnorm.lifespan.maps import BRAIN_CLASSES
from brainnorm.lifespan.summary import priors_results, unmatched
from brainnorm.report.lifespan import plots as figures
from brainnorm.report.page import Block, Flicker, Folded, Page, Section
from brainnorm.report.wording import SOFTWARE, counted, joined, left_out, paragraph
from brainnorm.space.names import ALIGNED, TEMPLATE


def page(priors: Priors) -> Page:
    model, headline = priors.model, priors_results(priors)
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
        lead=paragraph(
            f"Matched to {people}, {_origin(priors)}.",
            model.note or f"It is {source}.",
            _space(headline["space"]),
        ),
        headlines=[
            (f"{headline['mean_age_years']:.1f}", "mean age in years"),
            *(
                (f"{volume:,.0f} ml", f"{figures.TITLES[name]}, after normalization")
                for name, volume in headline["volumes_ml"].items()
            ),
        ],
        warnings=priors.warnings,
        subjects=priors.subjects,
        sections=[
            Section("What the matching changed", [_matching(priors)]),
            Section(
                "Maps", [f"{tpm} Probabilities run from 0 (black) to 1 (white).", *_maps(priors)]
            ),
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
            and "The six classes were made to sum to 1, with any remainder inside the head shared "
            "among the tissues.",
        ),
    )


def _matching(priors: Priors) -> Flicker:
    images = {
        "Grey matter, matched to these people": priors.maps["gm"],
        "Grey matter, for all the model's subjects": unmatched(priors, "gm"),
    }
    caption = (
        "The matched map and the model’s average, in turn. For people older than the model’s mean "
        "age, expect a fainter cortex and wider ventricles. Near that age, little changes."
    )
    return figures.flicker("gm", images, caption)


def _maps(priors: Priors) -> list[Block]:
    pictures = figures.maps(priors.maps)
    shown: list[Block] = [pictures.pop(name) for name in BRAIN_CLASSES if name in pictures]
    if pictures:
        shown.append(Folded(f"Show {figures.named(list(pictures))}", list(pictures.values())))
    return shown


def _origin(priors: Priors) -> str:
    if priors._model_file is not None:
        return f"from the model in `{priors._model_file}`"
    return "from the built-in model" if priors._built_in else "from a model given in Python"


def _space(space: str) -> str:
    if space in (ALIGNED, TEMPLATE):
        return "The priors are in the space of the maps that the model was fitted to."
    return f"The priors are in {space} space."
