"""What a study of stimulation sites gives back, and the overruling of its error types."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

from brainnorm.batch.checkpoints import Arrays
from brainnorm.csm.atlas import Atlas
from brainnorm.csm.scores import Scores, score
from brainnorm.csm.settings import Settings
from brainnorm.csm.site_table import ACPC, KEYS
from brainnorm.io.cohort import Cohort
from brainnorm.io.tables import Table, column_key, read_table
from brainnorm.problems import InputError, listing
from brainnorm.space.image import Array

Overrules: TypeAlias = Mapping[tuple[str, str, str], int | None]
"""An error type for each subject, site and method. None restores the automatic one."""


@dataclass(frozen=True, eq=False)
class Result:
    """It can be pickled. `settings.methods` are the methods that were run."""

    scores: Scores
    atlas: Atlas
    depth_differences_mm: Mapping[str, Array]
    """At the atlas's vertices, under names such as 'cohort minus atlas'."""
    depth_method: str | None
    """The method that brought the depths to the atlas."""
    subjects: Table
    settings: Settings
    cohort: Cohort
    _study_warnings: tuple[str, ...]
    _favoured: tuple[str, ...]
    """Methods that made some subjects' parcels."""
    _pictures: Mapping[str, Arrays]

    @property
    def sites(self) -> Table:
        """The rows of `sites.csv`."""
        return self.scores.sites

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._study_warnings + self.scores.warnings

    def overruled(self, overrules: Overrules | str | Path) -> "Result":
        """Scored again with these error types, which add to any earlier ones. It takes no time."""
        if isinstance(overrules, str | Path):
            overrules = read_overrules(overrules)
        # A subject that failed has no rows, which is no fault of the overrules.
        failed = {row["subject"] for row in self.subjects if row["status"] == "failed"}
        overrules = {key: kind for key, kind in overrules.items() if key[0] not in failed}
        rows = {tuple(row[key] for key in KEYS): row for row in self.sites}
        if unknown := [" ".join(key) for key in overrules if key not in rows or key[2] == ACPC]:
            raise InputError(
                f"There is no normalized site to overrule for {listing(unknown)}. Name the "
                "subject, site and method as sites.csv does."
            )
        for key, kind in overrules.items():
            row = rows[key]
            rows[key] = {**row, "error_type": row["automatic_error_type"] if kind is None else kind}
        return replace(self, scores=score(Table(self.sites.columns, list(rows.values()))))


def read_overrules(path: str | Path) -> Overrules:
    """A table of subject, site, method and error_type, such as an edited `sites.csv`.

    A row that repeats its `automatic_error_type` overrules nothing.
    """
    table = read_table(path, KEYS)
    if lacking := [key for key in (*KEYS, "error_type") if key not in table.columns]:
        raise InputError(f"{path} has no column {listing(lacking)}. Add it.")
    kinds = table.numbers("error_type")
    has_automatic = "automatic_error_type" in table.columns
    automatic = table.numbers("automatic_error_type") if has_automatic else [None] * len(table)
    overrules: dict[tuple[str, str, str], int] = {}
    for line, row, kind, found in zip(table.lines, table, kinds, automatic, strict=True):
        if kind == kind and kind != found:
            if kind not in (0, 1, 2, 3):
                raise InputError(f"{path}, line {line}: the error type must be 0, 1, 2 or 3.")
            key = row["subject"], row["site"], column_key(row["method"])
            if overrules.setdefault(key, int(kind)) != kind:
                raise InputError(f"{path}, line {line} contradicts an earlier row. Remove one.")
    return overrules
