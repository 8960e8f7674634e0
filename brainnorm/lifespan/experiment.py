"""Generated priors against plain means of small samples.

The paper judges both by the mean of subjects who are also in the model and the samples. Here the
judge is the mean of subjects who are in neither.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from brainnorm.batch.runner import Runner
from brainnorm.io.cohort import Subject
from brainnorm.io.tables import Table
from brainnorm.lifespan import options, voxels
from brainnorm.lifespan.model import Model
from brainnorm.lifespan.predictors import encode
from brainnorm.lifespan.settings import Settings
from brainnorm.lifespan.store import STEP, Store
from brainnorm.problems import warn
from brainnorm.space.image import Array

SAMPLE_SIZES = (25, 50, 100)
DRAWS = 20
COLUMNS = ("class", "sample_size", "draw", "plain_mean_ml", "generated_ml", "unfiltered_ml")
_CLASSES = ("gm", "wm")
_HELD_OUT_EVERY = 3


def compare_with_means(
    store: Store, subjects: Sequence[Subject], model: Model, settings: Settings, runner: Runner
) -> Table:
    """Each draw's summed absolute difference from the held-out mean, by each method."""
    x = encode(model.predictors, subjects)
    held = np.sort(np.argsort(x[0], kind="stable")[1::_HELD_OUT_EVERY])
    rest = np.setdiff1d(np.arange(len(subjects)), held)
    # Samples that took in nearly everyone would be the same sample each time.
    sizes = [size for size in SAMPLE_SIZES if size <= 0.75 * len(rest)]
    if not sizes:
        warn(f"{len(subjects)} subjects are too few to compare priors with means of 25. Give 51.")
        return Table(COLUMNS, [])
    training, people = store.of(rest.tolist()), model._encode([subjects[n] for n in rest])
    tasks: dict[str, tuple] = {}
    for name in (name for name in _CLASSES if name in store.names):
        truth = voxels.survey(store.of(held.tolist()), name, runner, ", held out").mean
        survey = voxels.survey(training, name, runner, ", not held out")
        search = options.global_search(x[:, rest], survey.totals, settings)
        search = options.voxel_search(search, survey.totals, settings.option)
        fit = voxels.fit_map(
            training, name, survey.mean, settings.threshold, search, runner, ", not held out"
        )
        refitted = replace(model, _maps={name: fit.model})
        tasks |= {f"{name} {size}": (training, refitted, people, truth, size) for size in sizes}
    rows = []
    for outcome in runner.map("Drawing samples", _draws, tasks):
        if outcome.value is None:
            warn(f"The comparison with plain means failed: {outcome.failure}")
        rows += outcome.value or []
    return Table.from_rows(COLUMNS, rows)


def _draws(store: Store, model: Model, people: Array, truth: Array, size: int) -> list[tuple]:
    (name,) = model.names
    target = store.grid.image(truth)
    random = np.random.default_rng(size)
    rows = []
    for draw in range(1, DRAWS + 1):
        drawn = random.choice(len(store.subjects), size, replace=False)
        sample = store.of(drawn.tolist())
        plain = np.concatenate([sample.read(name, b).mean(axis=0) for b in sample.blocks()])
        maps = (
            store.grid.image(plain * STEP),
            *(model._priors(people[:, drawn], median)[name] for median in (True, False)),
        )
        errors = (np.abs(m.data - target.data).sum() * target.voxel_volume_mm3 / 1000 for m in maps)
        rows.append((name, size, draw, *map(float, errors)))
    return rows
