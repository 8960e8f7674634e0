"""Generated priors against plain means, judged by subjects who took no part in either.

The paper judges both by the mean of subjects who are also in the model and the samples.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from brainnorm.batch.runner import Runner
from brainnorm.io.cohort import Subject
from brainnorm.io.tables import Table
from brainnorm.lifespan import voxels
from brainnorm.lifespan.fitting import Fitter
from brainnorm.lifespan.maps import BRAIN_CLASSES
from brainnorm.lifespan.model import Model
from brainnorm.lifespan.predictors import encode
from brainnorm.lifespan.settings import Settings
from brainnorm.lifespan.store import STEP, Store
from brainnorm.problems import warn
from brainnorm.space.image import Array

SAMPLE_SIZES = (25, 50, 100)
DRAWS = 20
COLUMNS = ("class", "sample_size", "draw", "plain_mean_ml", "generated_ml", "unfiltered_ml")
THIRDS = ("youngest", "middle", "oldest")
HELD_OUT_COLUMNS = (
    *("class", "third", "subjects", "mean_age"),
    *("observed_ml", "generated_ml", "generated_error_ml", "mean_error_ml"),
)
_SAMPLED_CLASSES = ("gm", "wm")
_HELD_OUT_EVERY = 3
_FEWEST_SUBJECTS = 18
_NOTE = ", not held out"


def compare_with_means(
    store: Store, subjects: Sequence[Subject], model: Model, settings: Settings, runner: Runner
) -> tuple[Table, Table]:
    """Hold out every third subject by age, and fit the rest.

    The first table sets priors against means of small samples, as the paper does. The second sets
    them against the mean of all the rest, for the youngest, middle and oldest held-out subjects.
    """
    if len(subjects) < _FEWEST_SUBJECTS:
        warn(f"{len(subjects)} subjects are too few to hold some out. Give {_FEWEST_SUBJECTS}.")
        return Table(COLUMNS, []), Table(HELD_OUT_COLUMNS, [])
    x, people = encode(model.predictors, subjects), model._encode(subjects)
    by_age = np.argsort(x[0], kind="stable")[1::_HELD_OUT_EVERY]
    rest = np.setdiff1d(np.arange(len(subjects)), by_age)
    # Samples that took in nearly everyone would be the same sample each time.
    sizes = [size for size in SAMPLE_SIZES if size <= 0.75 * len(rest)]
    training = store.of(rest.tolist())
    tasks: dict[str, tuple] = {}
    held_out = []
    for name in (name for name in BRAIN_CLASSES if name in store.names):
        survey = voxels.survey(training, name, runner, _NOTE)
        fit = Fitter(training, name, survey, x[:, rest], settings, runner).fit(note=_NOTE)
        refitted = replace(model, _maps={name: fit.model})
        truth = np.zeros(store.grid.size)
        for third, members in zip(THIRDS, np.array_split(by_age, 3), strict=True):
            observed = _mean(store.of(members.tolist()), name)
            truth += observed * len(members) / len(by_age)
            generated = refitted._priors(people[:, members], median=True)[name].data.ravel("F")
            age = np.mean([subjects[n].number("age") for n in members])
            sums = judged(observed, generated, survey.mean) * store.grid.voxel_volume_mm3 / 1000
            held_out.append((name, third, len(members), float(age), *sums.tolist()))
        for size in sizes if name in _SAMPLED_CLASSES else ():
            tasks[f"{name} {size}"] = training, refitted, people[:, rest], truth, size
    return Table.from_rows(COLUMNS, _sampled(tasks, runner)), Table.from_rows(
        HELD_OUT_COLUMNS, held_out
    )


def judged(observed: Array, generated: Array, age_blind: Array) -> Array:
    """The sums of the first two maps, and the last two's summed distances from the first."""
    maps = observed, generated, np.abs(generated - observed), np.abs(age_blind - observed)
    return np.array([values.sum(dtype=float) for values in maps])


def _mean(store: Store, name: str) -> Array:
    return np.concatenate([store.read(name, block).mean(axis=0) for block in store.blocks()]) * STEP


def _sampled(tasks: dict[str, tuple], runner: Runner) -> Iterator[tuple]:
    for outcome in runner.map("Drawing samples", _draws, tasks) if tasks else ():
        if outcome.value is None:
            warn(f"The comparison with means of small samples failed: {outcome.failure}")
        yield from outcome.value or []


def _draws(store: Store, model: Model, people: Array, truth: Array, size: int) -> list[tuple]:
    (name,) = model.names
    target = store.grid.image(truth)
    random = np.random.default_rng(size)
    rows = []
    for draw in range(1, DRAWS + 1):
        drawn = random.choice(len(store.subjects), size, replace=False)
        maps = (
            store.grid.image(_mean(store.of(drawn.tolist()), name)),
            *(model._priors(people[:, drawn], median)[name] for median in (True, False)),
        )
        errors = (np.abs(m.data - target.data).sum() * target.voxel_volume_mm3 / 1000 for m in maps)
        rows.append((name, size, draw, *map(float, errors)))
    return rows
