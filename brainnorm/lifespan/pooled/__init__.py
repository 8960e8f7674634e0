"""The default fit, which keeps the effect of age in a cohort of any size.

The paper's options drop each term that a voxel cannot prove alone, and in a small cohort that is
most of them. Here every voxel keeps every term, and its neighbours tell signal from chance.
"""

from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Arrays
from brainnorm.batch.runner import Runner
from brainnorm.lifespan import glm
from brainnorm.lifespan.mars import centred, explained_share, slices
from brainnorm.lifespan.model import PooledMap
from brainnorm.lifespan.pooled.basis import Basis
from brainnorm.lifespan.pooled.shrinking import Pool
from brainnorm.lifespan.settings import POOLED, Settings
from brainnorm.lifespan.store import STEP, Store
from brainnorm.lifespan.voxels import MapFit, Survey
from brainnorm.space.image import Array

_CHANCE_MAPS = 6
_VALUES_A_BATCH = 1 << 20
# A bend of the whole tissue's volume starts to count from this squared t-value.
_LEAST_EVIDENCE = 3.0


def fit_map(
    store: Store,
    name: str,
    survey: Survey,
    x: Array,
    settings: Settings,
    runner: Runner,
    note: str = "",
) -> MapFit:
    """Least squares at every voxel above the threshold, and then each effect's map is shrunk."""
    fitted = survey.mean > settings.least_mean(POOLED)
    basis = Basis.of(x, *settings.spans(x.shape[1]))
    curves = len(basis.values)
    rows = np.vstack([basis.values, basis.chance(_CHANCE_MAPS)])
    blocks, glm_basis = store.blocks(), glm.orthonormal_basis(x)
    given = {n: (fitted[b], rows, glm_basis) for n, b in enumerate(blocks) if fitted[b].any()}
    sums = np.zeros((len(rows) + 2, store.grid.size), np.float32)
    results = store.each(runner, f"Fitting {name}{note}", _project_block, name, given)
    for n, block in zip(given, results, strict=True):
        sums[:, blocks[n]] = block["sums"]
    effects, chance, (squares, glm_r2) = sums[:curves], sums[curves:-2], sums[-2:]

    shrunk = np.zeros_like(effects)
    if squares.any():
        totals = effects.sum(axis=1, dtype=float) * _trust(basis, survey.totals)
        shape = store.grid.shape[::-1]
        box: tuple[Any, ...] = (..., *_bounds(squares.reshape(shape) > 0))
        pool = Pool(squares.reshape(shape)[box], chance.reshape(-1, *shape)[box])
        for effect, total, out in zip(effects, totals, shrunk, strict=True):
            out.reshape(shape)[box] = pool.shrunk(effect.reshape(shape)[box], total)
    r2 = explained_share(np.einsum("cv,cv->v", shrunk, 2 * effects - shrunk), squares)
    model = PooledMap.rounded(survey.mean, shrunk, basis.cubics, basis.mixing, x)
    return MapFit(model, fitted, r2.astype(np.float32), glm_r2.copy())


def _project_block(values: Array, fitted: Array, rows: Array, glm_basis: Array) -> Arrays:
    """Each voxel's product with each row, its sum of squares, and the GLM's r²."""
    sums = np.zeros((len(rows) + 2, len(fitted)), np.float32)
    voxels = np.flatnonzero(fitted)
    for part in slices(len(voxels), _VALUES_A_BATCH // len(values)):
        y = centred(values.take(voxels[part], axis=1).T * STEP)
        sums[:, voxels[part]] = *(rows @ y.T), np.vecdot(y, y), glm.r2(glm_basis, y)
    return {"sums": sums}


def _trust(basis: Basis, totals: Array) -> Array:
    """How much of each curve the tissue's volume keeps: all of a line, and of a clear bend."""
    effects = basis.values @ totals
    left = centred(totals) - effects @ basis.values
    noise = left @ left / max(len(totals) - len(effects) - 1, 1)
    doubt = _LEAST_EVIDENCE * noise / np.maximum(effects**2, 1e-30)
    return np.where(basis.is_bend, 1 - np.minimum(doubt, 1) ** 2, 1)


def _bounds(mask: Array) -> tuple[slice, ...]:
    from scipy import ndimage

    return ndimage.find_objects(mask.view(np.uint8))[0]
