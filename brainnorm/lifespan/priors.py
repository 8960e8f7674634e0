"""Priors matched to a group of people."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from brainnorm.batch.keywords import with_keywords
from brainnorm.batch.ledger import Ledger
from brainnorm.io.cohort import Cohort, CohortSource, Subject, read_people
from brainnorm.io.printing import printable
from brainnorm.io.tables import Table
from brainnorm.lifespan.maps import CLASSES
from brainnorm.lifespan.model import Model
from brainnorm.lifespan.model_file import read_model
from brainnorm.lifespan.predictors import has
from brainnorm.problems import InputError, collect_warnings, listing, warn
from brainnorm.space.image import Image

OUTSIDE = ("refuse", "skip", "clamp")
"""What may happen to people whom the model does not cover."""
_COARSEST_FOR_MEDIAN_MM = 2.9
# Whole years reach far beyond a cohort of infants. This share of an age is worth a warning.
_NOTICEABLY_BEYOND = 0.1


@printable
@dataclass(frozen=True, eq=False)
class Priors:
    """Hold tissue priors that are matched to a group of people.

    Attributes
    ----------
    maps : mapping of str to Image
        Each fitted class, and `t1` if the model has a T1 template.
    model : Model
    people : Cohort
        Those whom they are matched to.
    subjects : Table
        The rows of `subjects.csv`.
    median : bool
        Whether the maps were median filtered.
    warnings : tuple of str

    Examples
    --------
    >>> brainnorm.lifespan.generate("people.csv").maps["gm"].to_nibabel()
    """

    maps: Mapping[str, Image]
    model: Model
    people: Cohort
    subjects: Table
    median: bool
    warnings: tuple[str, ...]
    _model_file: Path | None = None
    _outside: str = OUTSIDE[0]
    _built_in: bool = False

    @property
    def tpm(self) -> Image | None:
        """The six classes along a fourth axis, as SPM expects, if the model has them all."""
        if not set(CLASSES) <= set(self.maps):
            return None
        return self.maps["gm"].with_data(np.stack([self.maps[n].data for n in CLASSES], axis=-1))


@with_keywords()
def generate(
    people: CohortSource,
    model: Model | str | Path | None = None,
    *,
    median: bool = True,
    outside: str = OUTSIDE[0],
) -> Priors:
    """Generate one set of maps for each person, and average them ("matched pairs").

    Parameters
    ----------
    people : path, data frame, list or Cohort
        Each needs an `age`. A table needs no ids.
    model : Model or path, optional
        The default is the built-in one, of adults.
    median : bool
        Whether to apply a median filter to the maps.
    outside : str
        Anyone outside the model's range is refused, or else left out ('skip'), or moved to the
        range's nearer end ('clamp').
    **options
        `join`, `columns`, `subjects` and `exclude`, as in `read_cohort`.

    Returns
    -------
    Priors

    Examples
    --------
    >>> brainnorm.lifespan.generate(pandas.DataFrame({"age": [68, 74]})).maps["gm"]
    """
    if outside not in OUTSIDE:
        raise InputError(f"`outside` cannot be '{outside}'. Choose {listing(OUTSIDE)}.")
    path = None if model is None or isinstance(model, Model) else Path(model)
    built_in = model is None
    model = model if isinstance(model, Model) else read_model(model)
    with collect_warnings() as warnings:
        cohort = read_people(people)
        cohort.require("age")
        ledger = Ledger(cohort.ids)
        matched = _covered(cohort, model, outside, ledger)
        _check_match(cohort, matched, model)
        if median:
            _check_spacing(model)
        maps = model._priors(model._encode(matched), median)
    return Priors(
        maps, model, cohort, ledger.table(), median, tuple(warnings), path, outside, built_in
    )


def _check_spacing(model: Model) -> None:
    if (spacing_mm := model._grid.spacing_mm.max()) > _COARSEST_FOR_MEDIAN_MM:
        warn(
            f"The model has voxels of {spacing_mm:.2g} mm, so the median filter spans more than a "
            "gyrus and erodes thin tissue. Switch the filter off with --no-median."
        )


def _covered(cohort: Cohort, model: Model, outside: str, ledger: Ledger) -> list[Subject]:
    """Those who have an age and whom the model covers, perhaps after clamping."""
    people, uncovered = [], {}
    for person in cohort:
        with ledger.recording(person.id):
            person.number("age")
            try:
                people.append(_within(person, model, clamp=outside == "clamp"))
            except InputError as error:
                uncovered[person.id] = str(error)
    if uncovered and (outside != "skip" or not people):
        remedy = {
            "refuse": "Leave them out with --outside skip, give them the priors of the nearest age "
            "with --outside clamp, or fit a model that covers them."
        }.get(outside, "Correct them, or fit a model that covers them.")
        cause = f"The model does not cover {len(uncovered)} of {len(cohort)} people. {remedy}"
        reasons = [f"  {person}: {reason}" for person, reason in uncovered.items()]
        raise InputError("\n".join([cause, *reasons[:10], model.note]).strip())
    for subject, reason in uncovered.items():
        ledger.fail(subject, f"{reason} It was skipped, as asked.")
    ledger.require_survivors()
    return people


def _within(person: Subject, model: Model, clamp: bool) -> Subject:
    """With each number that is beyond the model's range moved to its end, or else refused."""
    for predictor in model.predictors:
        name = predictor.name
        if predictor.levels or name == "quality" or not has(person, name):
            continue
        given, (low, high) = person.number(name), predictor.covered
        nearest = min(max(given, predictor.low), predictor.high)
        far = abs(nearest - given) > _NOTICEABLY_BEYOND * abs(nearest)
        if far if low <= given <= high else clamp:
            warn(
                f"Its `{name}` is {given:g}, beyond the model's subjects, so it has the priors for "
                f"{nearest:g}. Check that those suit it."
            )
            person = Subject(person.id, {**person.values, name: nearest})
    model._encode([person])
    return person


def _check_match(cohort: Cohort, people: Sequence[Subject], model: Model) -> None:
    known = [predictor.name for predictor in model.predictors]
    for name in known:
        lacking = [person.id for person in people if not has(person, name)]
        if lacking and name != "quality":
            warn(
                f"`{name}` is not given for {listing(lacking)}, so the average of the model's "
                "subjects is used. Give it, for a closer match."
            )
    for name in ("sex", "field_strength"):
        if name in cohort.columns and name not in known:
            warn(
                f"The model has no `{name}` predictor, so the priors are not matched to it. If "
                "that matters, fit a model to a cohort in which it varies."
            )
    for low, high in model.thin_ages:
        if inside := [person.id for person in people if low <= person.number("age") <= high]:
            warn(
                f"The model has few subjects from {low:g} to {high:g} years, so the priors of "
                f"{listing(inside)} are less certain. Look at the maps before you use them."
            )
