"""The adjusted comparison of groups, in each image's values or in the volumes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from brainnorm.batch import unlike_scans
from brainnorm.batch.ledger import Ledger
from brainnorm.comparison.confounds import is_head_column
from brainnorm.comparison.values import Plan, compare_groups
from brainnorm.io.tables import Table
from brainnorm.problems import warn
from brainnorm.regions.tables import VOLUME, Tables

_HEAD_SIZE = "the intracranial volume"


@dataclass(frozen=True, eq=False)
class Compared:
    table: Table
    makeup: Mapping[str, Mapping[str, str]]
    held_equal: Mapping[str, tuple[str, ...]]
    """By measure, in words."""


def compare(tables: Tables, plan: Plan, ledger: Ledger) -> Compared:
    """Each measure is a family of tests of its own. A ratio takes the place of its mean."""
    settings, regions = tables.settings, tables.regions
    kind = "ratio" if regions.reference else "mean"
    measures = [f"{image}_{kind}" for image in settings.images]
    # The volumes of our own structures are for `agsn`, unless there is nothing else to compare.
    measures += [VOLUME] if settings.atlas is not None or not measures else []
    heads = {subject: own.outlined.figures for subject, own in tables.found.items()}
    has_size = any(map(is_head_column, settings.covariates))
    head_sizes = {_HEAD_SIZE + " (ml)": {s: own["icv_ml"] for s, own in heads.items()}}

    rows: list[Mapping[str, Any]] = []
    makeup: Mapping[str, Mapping[str, str]] = {}
    held_equal = {}
    for measure in measures:
        is_sized = measure == VOLUME and not has_size
        tested = [(measure, regions.every[n].label, regions.every[n].name) for n in regions.tested]
        values = tables.usable[measure][:, regions.tested].tolist()
        found = compare_groups(
            plan,
            {s: row for s, row in zip(heads, values, strict=True) if not np.isnan(row).all()},
            Table.from_rows(("measure", "label", "name"), tested),
            ledger,
            file="regions.csv",
            unit="mm³" if measure == VOLUME else f"in `{measure}`",
            sizes=head_sizes if is_sized else None,
        )
        rows += found.table.rows
        makeup = makeup or found.makeup
        if len(found.table):
            held_equal[measure] = (*[_HEAD_SIZE] * is_sized, *settings.covariates)
    if VOLUME in measures:
        unlike_scans.warn_if_stripped_unlike(
            (own["stripped"] for own in heads.values()),
            "Stripping changes the volumes a little and the intracranial volume much, so compare "
            "volumes only within each kind.",
        )
    if settings.structures and not rows:
        warn("No groups are compared, so the list of structures to test is not used.")
    return Compared(Table(found.table.columns, rows), makeup, held_equal)
