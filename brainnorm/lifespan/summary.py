"""The figures that sum up a model or its priors, for reports, `summary.json` and the panel."""

from typing import Any

import numpy as np

from brainnorm.io.cohort import Subject
from brainnorm.lifespan.maps import BRAIN_CLASSES
from brainnorm.lifespan.model import Model
from brainnorm.lifespan.priors import Priors
from brainnorm.lifespan.result import Result
from brainnorm.space.image import Image

# In standard errors of the held-out subjects' own change.
_CLEAR_CHANGE = 3


def model_results(result: Result) -> dict[str, Any]:
    own = [row for row in result.fits if row["option"] == result.model.option]
    return {
        "subjects_used": result.model.subjects,
        "age_range_years": result.model.age_range,
        "predictors": [predictor.name for predictor in result.model.predictors],
        **{key: {row["class"]: row[key] for row in own} for key in ("penalty", "r2", "glm_r2")},
        "comparison": sample_means(result),
        "normalization": normalization_means(result),
        "held_out": list(result.held_out),
        "age_effect": age_effects(result),
    }


def priors_results(priors: Priors) -> dict[str, Any]:
    rows = zip(priors.people, priors.subjects["status"], strict=True)
    ages = [person.number("age") for person, status in rows if status != "failed"]
    return {
        "people": len(ages),
        "mean_age_years": float(np.mean(ages)),
        "model_subjects": priors.model.subjects,
        "model_age_range_years": priors.model.age_range,
        "model_note": priors.model.note,
        "space": priors.model._grid.space,
        "volumes_ml": {
            name: float(image.data.sum(dtype=float)) * image.voxel_volume_mm3 / 1000
            for name, image in priors.maps.items()
            if name in BRAIN_CLASSES
        },
    }


def age_effects(result: Result) -> list[dict[str, Any]]:
    """Each class's change from the youngest held-out third to the oldest, and the priors' share.

    There is no share where the subjects' own change is within chance.
    """
    rows = []
    for name in dict.fromkeys(result.held_out["class"]):
        young, _, old = (row for row in result.held_out if row["class"] == name)
        observed, generated = (old[key] - young[key] for key in ("observed_ml", "generated_ml"))
        by_age = np.array(result.volumes[f"{name}_ml"])[np.argsort(result.volumes["age"])]
        # Neighbours in age differ by chance alone.
        variance = np.mean(np.diff(by_age) ** 2) / 2
        error = float(np.sqrt(variance * (1 / young["subjects"] + 1 / old["subjects"])))
        clear = abs(observed) > _CLEAR_CHANGE * error
        rows.append(
            {
                "class": name,
                "observed_change_ml": observed,
                "standard_error_ml": error,
                "generated_change_ml": generated,
                "share_kept": generated / observed if clear else None,
            }
        )
    return rows


def held_out_thirds(result: Result) -> list[dict[str, Any]]:
    """The rows of `held_out`, each with which is `closer`: the 'priors' or the 'mean'."""
    return [
        {**row, "closer": "priors" if row["generated_error_ml"] < row["mean_error_ml"] else "mean"}
        for row in result.held_out
    ]


def inhomogeneities(result: Result) -> list[dict[str, Any]]:
    """The rows of `fits` for the brain's classes, each also `relative` to option 1's."""
    rows = [row for row in result.fits if row["class"] in BRAIN_CLASSES]
    firsts = {row["class"]: row["inhomogeneity_pct"] for row in rows if row["option"] == 1}
    return [
        {**row, "relative": row["inhomogeneity_pct"] / first if first else None}
        for row in rows
        for first in [firsts.get(row["class"])]
    ]


def glm_chance(model: Model) -> tuple[int, float]:
    """The GLM's number of regressors, and the share of pure noise that they would explain."""
    regressors = 2 + sum(predictor.width for predictor in model.predictors)
    return regressors, regressors / (model.subjects - 1)


def mean_age(result: Result) -> float:
    return float(np.clip(np.mean(result.volumes["age"]), *result.model.age_range))


def unmatched(priors: Priors, name: str) -> Image:
    """The map for the model's own subjects, whatever their age, filtered as the priors are."""
    model = priors.model
    return model._priors(model._encode([Subject("anyone")]), priors.median, [name])[name]


def normalization_means(result: Result) -> list[dict[str, Any]]:
    table, rows = result.normalization, []
    measures = [key for key in table.columns if key.endswith(("_ml", "_determinant"))]
    for kind in dict.fromkeys(table["transform"]):
        own = [row for row in table if row["transform"] == kind]
        rows.append({"transform": kind} | {k: np.mean([row[k] for row in own]) for k in measures})
    return rows


def sample_means(result: Result) -> list[dict[str, Any]]:
    draws, rows = result.comparison, []
    for name, size in dict.fromkeys(zip(draws["class"], draws["sample_size"], strict=True)):
        own = [row for row in draws if (row["class"], row["sample_size"]) == (name, size)]
        means = {k: np.mean([row[k] for row in own]) for k in draws.columns if k.endswith("_ml")}
        closer = np.mean([row["generated_ml"] < row["plain_mean_ml"] for row in own])
        rows.append({"class": name, "sample_size": size, **means, "generated_closer": closer})
    return rows
