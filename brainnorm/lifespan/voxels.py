"""One map's passes over the volume, block by block: a survey, and then the fit."""

from dataclasses import dataclass

import numpy as np

from brainnorm.batch.checkpoints import Arrays
from brainnorm.batch.runner import Runner
from brainnorm.lifespan import glm
from brainnorm.lifespan.mars import Search, slices
from brainnorm.lifespan.model import FittedMap, MapModel
from brainnorm.lifespan.store import STEP, Store
from brainnorm.space.image import Array

_VALUES_A_BATCH = 1 << 22
_MOST_VOXELS_A_BATCH = 1 << 13


@dataclass(frozen=True, eq=False)
class Survey:
    """Each voxel's mean; and each subject's sum over voxels, and of distances from that mean."""

    mean: Array
    totals: Array
    dissimilarity: Array


@dataclass(frozen=True, eq=False)
class MapFit:
    """r² is given for every voxel, and is 0 outside those `fitted`."""

    model: FittedMap
    fitted: Array
    r2: Array
    glm_r2: Array


def survey(store: Store, name: str, runner: Runner, note: str = "") -> Survey:
    everywhere = dict.fromkeys(range(len(store.blocks())), ())
    means, sums = [], np.zeros((2, len(store.subjects)))
    for block in store.each(runner, f"Averaging {name}{note}", _survey_block, name, everywhere):
        means.append(block["mean"])
        sums += block["sums"]
    return Survey(np.concatenate(means), *sums)


def fit_map(
    store: Store,
    name: str,
    mean: Array,
    threshold: float,
    search: Search,
    runner: Runner,
    note: str = "",
) -> MapFit:
    """Fit the voxels whose `mean` is above the threshold."""
    fitted = mean > threshold
    given = {n: (fitted[b], search) for n, b in enumerate(store.blocks()) if fitted[b].any()}
    blocks = list(store.each(runner, f"Fitting {name}{note}", _fit_block, name, given))

    def joined(key: str, kind: type) -> Array:
        return np.concatenate([np.empty(0, kind), *(block[key] for block in blocks)])

    def spread(key: str, kind: type) -> Array:
        volume: Array = np.zeros(len(mean), kind)
        volume[fitted] = joined(key, kind)
        return volume

    codes, functions = np.unique(joined("codes", np.int64), return_inverse=True)
    cubics = search.hinges.cubics(codes)
    model = MapModel.rounded(
        mean, spread("sizes", np.uint8), functions, joined("coefficients", float), cubics, search.x
    )
    return MapFit(model, fitted, spread("r2", np.float32), spread("glm_r2", np.float32))


def _survey_block(values: Array) -> Arrays:
    mean = values.mean(axis=0)
    sums = [(row.sum(dtype=np.int64), np.abs(row - mean).sum()) for row in values]
    return {"mean": mean * STEP, "sums": np.array(sums).T * STEP}


def _fit_block(values: Array, fitted: Array, search: Search) -> Arrays:
    voxels, glm_basis = np.flatnonzero(fitted), glm.orthonormal_basis(search.x)
    batches = []
    for part in slices(len(voxels), min(_VALUES_A_BATCH // len(values), _MOST_VOXELS_A_BATCH)):
        y = values.take(voxels[part], axis=1).T.copy().astype(float)
        y -= y.mean(axis=1, keepdims=True)
        fits = search.fit(y)
        used = fits.codes >= 0
        batches.append(
            {
                "sizes": used.sum(axis=1).astype(np.uint8),
                "codes": fits.codes[used],
                "coefficients": fits.coefficients[used] * STEP,
                "r2": fits.r2.astype(np.float32),
                "glm_r2": glm.r2(glm_basis, y).astype(np.float32),
            }
        )
    return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}
