"""Priors matched to a group of people."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from brainnorm.batch.ledger import Ledger
from brainnorm.io.cohort import (
    ID_COLUMNS,
    Cohort,
    CohortSource,
    Subject,
    cohort_from_table,
    is_table,
    read_cohort,
)
from brainnorm.io.tables import Table, TextTable, read_table
from brainnorm.lifespan.maps import CLASSES
from brainnorm.lifespan.model import Model
from brainnorm.lifespan.model_file import read_model
from brainnorm.lifespan.predictors import has
from brainnorm.problems import InputError, collect_warnings, listing, warn
from brainnorm.space.image import Image

_COARSEST_FOR_MEDIAN_MM = 2.9


@dataclass(frozen=True, eq=False)
class Priors:
    maps: Mapping[str, Image]
    """Each fitted class, and `t1` if the model has a T1 template."""
    model: Model
    people: Cohort
    subjects: Table
    """The rows of `subjects.csv`."""
    median: bool
    warnings: tuple[str, ...]
    _model_file: Path | None = None

    @property
    def tpm(self) -> Image | None:
        """The six classes along a fourth axis, as SPM expects, if the model has them all."""
        if not set(CLASSES) <= set(self.maps):
            return None
        return self.maps["gm"].with_data(np.stack([self.maps[n].data for n in CLASSES], axis=-1))


def generate(
    people: CohortSource, model: Model | str | Path | None = None, *, median: bool = True
) -> Priors:
    """Generate one set of maps for each person, and average them ("matched pairs").

    People need an `age`. Anyone outside the model's range is refused. The default model is the
    built-in one, of adults.
    """
    path = None if model is None or isinstance(model, Model) else Path(model)
    model = model if isinstance(model, Model) else read_model(model)
    with collect_warnings() as warnings:
        cohort = read_people(people)
        cohort.require("age")
        ledger = Ledger(cohort.ids)
        matched = _matched(cohort, model, ledger)
        if median:
            _check_spacing(model)
        maps = model._priors(model._encode(matched), median)
    return Priors(maps, model, cohort, ledger.table(), median, tuple(warnings), path)


def _check_spacing(model: Model) -> None:
    if (spacing_mm := model._grid.spacing_mm.max()) > _COARSEST_FOR_MEDIAN_MM:
        warn(
            f"The model has voxels of {spacing_mm:.2g} mm, so the median filter spans more than a "
            "gyrus and erodes thin tissue. Switch the filter off."
        )


def read_people(source: CohortSource) -> Cohort:
    """A cohort. Since it names no files, a table may do without ids: its rows are numbered."""
    if not isinstance(source, str | os.PathLike) or not is_table(Path(source)):
        return read_cohort(source)
    table = read_table(source, (*ID_COLUMNS, "age"))
    if table.find(*ID_COLUMNS) is None:
        rows = [{**row, "subject": f"line {n}"} for n, row in zip(table.lines, table, strict=True)]
        columns = ("subject", *table.columns)
        table = TextTable(columns, rows, table.path, table.headings, table.lines, table.delimiter)
    return cohort_from_table(table)


def _matched(cohort: Cohort, model: Model, ledger: Ledger) -> list[Subject]:
    """Those who have an age, once it is certain that the model covers them all."""
    for person in cohort:
        with ledger.recording(person.id):
            person.number("age")
    ledger.require_survivors()
    people = [person for person in cohort if person.id not in ledger.failures]
    outside = []
    for person in people:
        try:
            model._encode([person])
        except InputError as error:
            outside.append(f"  {person.id}: {error}")
    if outside:
        cause = (
            f"The model does not cover {len(outside)} of {len(people)} people. "
            "Correct or remove them, or fit a model that does."
        )
        raise InputError("\n".join([cause, *outside[:10], model.note]).strip())

    known = [predictor.name for predictor in model.predictors]
    for name in known:
        lacking = [person.id for person in people if not has(person, name)]
        if lacking and name != "quality":
            warn(f"`{name}` is not given for {listing(lacking)}, so the model's own mix is used.")
    for name in ("sex", "field_strength"):
        if name in cohort.columns and name not in known:
            warn(f"The model has no `{name}` predictor, so the priors are not matched to it.")
    for low, high in model.thin_ages:
        if inside := [person.id for person in people if low <= person.number("age") <= high]:
            warn(f"The model has few subjects from {low:g} to {high:g} years: {listing(inside)}.")
    return people
