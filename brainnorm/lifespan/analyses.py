"""The analyses of Wilke et al. (2017) that need only the maps."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from brainnorm.io.cohort import Subject
from brainnorm.lifespan import glm
from brainnorm.lifespan.model import FittedMap, Model
from brainnorm.lifespan.predictors import Predictor
from brainnorm.lifespan.voxels import MapFit, Survey
from brainnorm.space.image import Array, Image

EFFECT_SHOWN = 0.05
_TISSUE = 0.1
_POINTS_A_CURVE = 25
_AGES_FOR_INHOMOGENEITY = 5


@dataclass(frozen=True, eq=False)
class Curves:
    """A class's totals in ml: the subjects', and those of generated maps along `curve_ages`."""

    volume_ml: Array
    dissimilarity_ml: Array
    curve_ages: Array
    generated_ml: Array
    glm_ml: Array
    generated_dissimilarity_ml: Array


def curves(surveys: Mapping[str, Survey], x: Array, model: Model) -> dict[str, Curves]:
    """Of the maps that the model generates from age alone, before the median filter."""
    voxel_ml = model._grid.voxel_volume_mm3 / 1000
    # Closer together in childhood, when the brain changes fastest.
    youngest, oldest = model.age_range
    ages = (np.geomspace(youngest + 5, oldest + 5, _POINTS_A_CURVE) - 5).clip(youngest, oldest)
    people = model._encode([Subject("person", {"age": age}) for age in ages.tolist()])
    sums = np.empty((len(surveys), 2, len(ages)))
    for n in range(len(ages)):
        generated = model._priors(people[:, [n]], False, list(surveys))
        for own, (name, survey) in zip(sums, surveys.items(), strict=True):
            values = generated[name].data.ravel("F")
            own[:, n] = values.sum(dtype=float), np.abs(values - survey.mean).sum()
    everyone = np.tile(x, len(ages))
    everyone[0] = np.repeat(people[0], x.shape[1])
    return {
        name: Curves(
            survey.totals * voxel_ml,
            survey.dissimilarity * voxel_ml,
            ages,
            volumes * voxel_ml,
            glm.fitted_curve(x, survey.totals, everyone).reshape(len(ages), -1).mean(1) * voxel_ml,
            distances * voxel_ml,
        )
        for (volumes, distances), (name, survey) in zip(sums, surveys.items(), strict=True)
    }


def inhomogeneity(volume: Array) -> float:
    """The mean absolute difference, in %, between voxels above 10% and their 26 neighbours."""
    inside = volume > _TISSUE
    total = pairs = 0.0
    # Each pair is met once, and counts for each of its voxels that is inside.
    for offset in itertools.islice(itertools.product((-1, 0, 1), repeat=3), 13):
        here = tuple(slice(max(d, 0), d if d < 0 else None) for d in offset)
        there = tuple(slice(max(-d, 0), -d if d > 0 else None) for d in offset)
        weights = np.add(inside[here], inside[there], dtype=np.uint8)
        total += (np.abs(volume[here] - volume[there]) * weights).sum(dtype=float)
        pairs += weights.sum(dtype=float)
    return 100 * total / pairs if pairs else np.nan


def mean_inhomogeneity(fit: MapFit, model: Model) -> float:
    """Of unfiltered maps at ages spread over the model's range."""
    columns = sum(predictor.width for predictor in model.predictors)
    shares = (np.arange(_AGES_FOR_INHOMOGENEITY) + 0.5) / _AGES_FOR_INHOMOGENEITY
    maps = (model._grid.image(_at_age(fit.model, share, columns)) for share in shares)
    return float(np.mean([inhomogeneity(image.data) for image in maps]))


def affected_ml(change: Image) -> float:
    """The volume in which one of the `covariate_effects` is large enough to show."""
    return np.count_nonzero(np.abs(change.data) > EFFECT_SHOWN) * change.voxel_volume_mm3 / 1000


def covariate_effects(model: Model, names: Sequence[str]) -> dict[str, Mapping[str, Image]]:
    """For each contrast, such as 'sex: M − F', the difference that it makes to each map.

    The model is additive, so the difference is the same at every age.
    """
    columns = sum(predictor.width for predictor in model.predictors)
    effects: dict[str, Mapping[str, Image]] = {}
    start = 1
    for predictor in model.predictors[1:]:
        base = np.full((columns, 1), np.nan)
        base[start : start + predictor.width] = 0
        for n, contrast in enumerate(_contrasts(predictor)):
            other = base.copy()
            other[start + n] = 1
            effects[contrast] = {
                name: model._grid.image(fitted.average(other) - fitted.average(base))
                for name, fitted in model._maps.items()
                if name in names
            }
        start += predictor.width
    return effects


def _contrasts(predictor: Predictor) -> list[str]:
    if predictor.levels:
        first, *rest = predictor.levels
        return [f"{predictor.name}: {level} − {first}" for level in rest]
    return [f"{predictor.name}: at {predictor.high:.3g} − at {predictor.low:.3g}"]


def _at_age(fitted: FittedMap, share: float, columns: int) -> Array:
    x = np.full((columns, 1), np.nan)
    x[0] = share
    return np.clip(fitted.average(x), 0, 1)
