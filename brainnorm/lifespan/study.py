"""Fit a lifespan model to a cohort (Wilke et al. 2017)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from brainnorm.batch.checkpoints import Arrays
from brainnorm.batch.keywords import with_keywords
from brainnorm.batch.ledger import Ledger, with_statuses
from brainnorm.batch.runner import Runner, expect
from brainnorm.io.cohort import Cohort, CohortSource, Subject
from brainnorm.io.tables import Table
from brainnorm.lifespan import analyses, experiment, normalization, predictors, voxels
from brainnorm.lifespan.cost import cost
from brainnorm.lifespan.fitting import Fitter
from brainnorm.lifespan.maps import BRAIN_CLASSES, CLASSES, T1, GivenMaps, read_maps_or_scans
from brainnorm.lifespan.model import Model
from brainnorm.lifespan.result import Result
from brainnorm.lifespan.scans import RawScans
from brainnorm.lifespan.settings import OPTIONS, POOLED, Settings
from brainnorm.lifespan.store import Store, gather, scratch_folder
from brainnorm.lifespan.voxels import MapFit
from brainnorm.problems import InputError, collect_warnings, listing, warn
from brainnorm.space.image import Array

_FIT_COLUMNS = (
    "class",
    "option",
    "penalty",
    "voxels",
    "terms",
    "r2",
    "glm_r2",
    "inhomogeneity_pct",
)
# A subject this many times as far from the mean as the typical one is likely misplaced.
_UNLIKE = 2.0


@with_keywords(Settings)
def fit(
    cohort: CohortSource, settings: Settings | None = None, *, runner: Runner | None = None
) -> Result:
    """Model every voxel of a cohort's tissue maps as a function of age and other predictors.

    Parameters
    ----------
    cohort : path, data frame, list or Cohort
        Each subject needs an `age`. Without `gm` maps, each `image` is segmented and normalized to
        the reference.
    settings : Settings, optional
    runner : Runner, optional
    **options
        Any field of `Settings`; `join`, `columns`, `subjects` and `exclude`, as in `read_cohort`;
        and `jobs`, `scheduler`, `progress` and `checkpoints`, as in `Runner`.

    Returns
    -------
    Result

    Examples
    --------
    >>> brainnorm.lifespan.fit("cohort.csv", predictors=["age", "sex"]).model
    """
    settings, runner = settings or Settings(), runner or Runner()
    with collect_warnings() as warnings, scratch_folder(runner) as scratch:
        if pooled := settings.option == POOLED:
            _warn_of_unused(settings)
        cohort = read_maps_or_scans(cohort)
        ledger, scans = Ledger(cohort), _raw_scans(cohort, settings, runner)
        rated = scans is not None and "quality" not in cohort.columns
        kinds = predictors.choose(cohort, settings, ledger, ("quality",) if rated else ())
        store, measured = _maps_on_one_grid(cohort, scans, scratch, runner, ledger)
        store, subjects = _well_covered(store, cohort, settings, ledger)
        if rated:
            subjects = normalization.with_quality(subjects, measured)
        people = normalization.for_their_age(subjects) if rated and pooled else subjects
        used = predictors.describe(kinds, people)
        x = predictors.encode(used, people)
        thin = predictors.thin_ages(np.array([subject.number("age") for subject in subjects]))
        if thin:
            stretches = listing([f"{low:g} to {high:g}" for low, high in thin])
            warn(
                f"Few subjects are aged {stretches} years, so priors there are less certain. Add "
                "subjects of those ages if you need them."
            )

        names = [name for name in store.names if name in (*CLASSES, T1)]
        surveys = {name: voxels.survey(store, name, runner) for name in names}
        fitters = {n: Fitter(store, n, surveys[n], x, settings, runner) for n in names}
        fits = {name: _fit_chosen_option(fitter) for name, fitter in fitters.items()}
        maps = {name: fitted.model for name, fitted in fits.items()}
        model = Model(used, len(subjects), settings.option, tuple(thin), store.grid, maps)

        curves = analyses.curves({n: surveys[n] for n in names if n in BRAIN_CLASSES}, x, model)
        _warn_of_unlike_subjects(subjects, surveys["gm"].dissimilarity, ledger)
        rows = [
            _fit_row(fitters[name], option, fitted, model)
            for name, own in fits.items()
            for option, fitted in _options(fitters[name], own)
        ]
        comparison, held_out = (
            experiment.compare_with_means(store, people, model, settings, runner)
            if settings.compare_means
            else (Table(experiment.COLUMNS, []), Table(experiment.HELD_OUT_COLUMNS, []))
        )
        normalized = normalization.describe(scans, store, subjects, measured, runner)
    return Result(
        model=model,
        r2={name: store.grid.image(fitted.r2) for name, fitted in fits.items()},
        glm_r2={name: store.grid.image(fitted.glm_r2) for name, fitted in fits.items()},
        volumes=with_statuses(_volumes(subjects, curves), ledger.table()),
        fits=Table.from_rows(_FIT_COLUMNS, rows),
        comparison=comparison,
        normalization=normalized,
        subjects=ledger.table(),
        cohort=cohort,
        settings=settings,
        warnings=tuple(warnings),
        _curves=curves,
        held_out=held_out,
    )


def _left(cohort: Cohort, ledger: Ledger) -> list[Subject]:
    """The subjects who have not failed, if they are enough for a model."""
    subjects = ledger.usable(cohort)
    predictors.require_enough(subjects, ledger)
    return subjects


def _raw_scans(cohort: Cohort, settings: Settings, runner: Runner) -> RawScans | None:
    """None if the cohort brings its own maps."""
    if "gm" in cohort.columns:
        if settings.compare_transforms or settings.transform != Settings.transform:
            warn("The cohort has `gm` maps, which are fitted as they are, with no transform.")
        return None
    if "image" not in cohort.columns:
        raise InputError(
            f"{cohort.source or 'The cohort'} has no `gm` and no `image`. Give each subject a "
            "normalized grey-matter map as `gm`, or a T1 scan as `image`."
        )
    return RawScans.of(settings, runner.checkpoints)


def _maps_on_one_grid(
    cohort: Cohort, scans: RawScans | None, scratch: Path, runner: Runner, ledger: Ledger
) -> tuple[Store, dict[str, Arrays]]:
    subjects = _left(cohort, ledger)
    source = scans or GivenMaps.of(cohort, subjects)
    expect(runner, cost(source), subjects)
    store, measured = gather(source, subjects, scratch, runner, ledger)
    alike = defaultdict(list)
    for subject, own in measured.items():
        alike[str(own["digest"])].append(subject)
    for first, *copies in alike.values():
        for subject in copies:
            ledger.warn(subject, f"Its maps are identical to those of {first}. Check both paths.")
    return store, measured


def _well_covered(
    store: Store, cohort: Cohort, settings: Settings, ledger: Ledger
) -> tuple[Store, list[Subject]]:
    predictors.leave_out_thin_brackets(_left(cohort, ledger), settings.min_per_bracket, ledger)
    kept = [n for n, subject in enumerate(store.subjects) if subject not in ledger.failures]
    return store.of(kept), _left(cohort, ledger)


def _warn_of_unused(settings: Settings) -> None:
    changed = [
        f"--{name.replace('_', '-')}"
        for name in ("forward_terms", "final_terms", "penalty")
        if getattr(settings, name) != getattr(Settings, name)
    ]
    if changed and not settings.compare_options:
        warn(f"The pooled fit does not use {listing(changed)}. Add --option 2 for the paper's fit.")


def _fit_chosen_option(fitter: Fitter) -> MapFit:
    fitted, option = fitter.fit(), fitter.settings.option
    ageless = not (fitted.model.sizes.any() and (fitted.model.cubics.column == 0).any())
    if ageless and fitter.name in BRAIN_CLASSES:
        remedy = "Try option 0" if option != POOLED and fitted.fitted.any() else "Check its maps"
        warn(f"No voxel of `{fitter.name}` changes with age in this model. {remedy}.")
    return fitted


def _options(fitter: Fitter, own: MapFit) -> Iterator[tuple[int, MapFit]]:
    for option in OPTIONS:
        if option == fitter.settings.option:
            yield option, own
        elif fitter.settings.compare_options and fitter.name in BRAIN_CLASSES:
            yield option, fitter.fit(option, f", option {option}")


def _fit_row(fitter: Fitter, option: int, fitted: MapFit, model: Model) -> tuple:
    name, penalty = fitter.name, None if option == POOLED else fitter.search.penalty
    count = int(fitted.fitted.sum())
    means = (
        float(values.sum(dtype=float) / count) if count else np.nan
        for values in (fitted.model.sizes + fitted.fitted, fitted.r2, fitted.glm_r2)
    )
    uneven = analyses.mean_inhomogeneity(fitted, model) if name in BRAIN_CLASSES else np.nan
    return name, option, penalty, count, *means, uneven


def _warn_of_unlike_subjects(
    subjects: Sequence[Subject], dissimilarity: Array, ledger: Ledger
) -> None:
    """Each is compared with the subjects nearest in age, since children differ from the mean."""
    order = np.argsort([subject.number("age") for subject in subjects], kind="stable")
    for rank, n in enumerate(order):
        typical = np.median(dissimilarity[order[max(rank - 10, 0) : rank + 11]])
        if dissimilarity[n] > _UNLIKE * typical > 0:
            ledger.warn(
                subjects[n].id,
                f"Its `gm` is {dissimilarity[n] / typical:.1f} times as far from the mean as is "
                "usual at its age. Check its segmentation and alignment.",
            )


def _volumes(subjects: Sequence[Subject], curves: Mapping[str, analyses.Curves]) -> Table:
    return Table.from_columns(
        {
            "subject": [subject.id for subject in subjects],
            "age": [subject.number("age") for subject in subjects],
            **{f"{name}_ml": own.volume_ml for name, own in curves.items()},
            **{f"{name}_dissimilarity_ml": own.dissimilarity_ml for name, own in curves.items()},
        }
    )
