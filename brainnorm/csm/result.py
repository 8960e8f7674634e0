"""What a study of stimulation sites gives back, and the overruling of its error types."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from brainnorm.csm.anatomy.portrait import Portrait
from brainnorm.csm.atlas import Atlas, WholeAtlas
from brainnorm.csm.language.language_map import by_parcel, most_accurate
from brainnorm.csm.parcels.truth import Origin
from brainnorm.csm.scores import Scores, score
from brainnorm.csm.settings import Settings
from brainnorm.csm.sites.table import ACPC, DEPTH, KEYS
from brainnorm.io.cohort import Cohort
from brainnorm.io.printing import printable
from brainnorm.io.tables import Table, TableSource, column_key, read_table
from brainnorm.problems import InputError, listing
from brainnorm.space.image import Array
from brainnorm.space.points import Points

Overrules: TypeAlias = Mapping[tuple[str, str, str], int | None]
"""An error type for each subject, site and method. None restores the automatic one."""


@printable
@dataclass(frozen=True, eq=False)
class Result:
    """Hold every patient's sites on the atlas, and the scores of the methods.

    It can be pickled.

    Attributes
    ----------
    scores : Scores
    atlas : Atlas
        In a study of both hemispheres, the left one. `atlases` has both.
    depth_differences_mm : mapping of str to ndarray
        At the vertices of `atlas`, under names such as 'cohort minus atlas'.
    depth_method : str or None
        The method that brought the depths to the atlas.
    subjects : Table
    settings : Settings
        Its `methods` are those that were run.
    cohort : Cohort
    depth_differences_by_side_mm : mapping of str to mapping
        `depth_differences_mm` of each hemisphere, under 'lh' and 'rh'.

    Examples
    --------
    >>> brainnorm.csm.normalize("patients.csv").sites.to_pandas()
    """

    scores: Scores
    atlas: Atlas
    depth_differences_mm: Mapping[str, Array]
    depth_method: str | None
    subjects: Table
    settings: Settings
    cohort: Cohort
    _study_warnings: tuple[str, ...]
    _origins: tuple[Origin, ...]
    _pictures: Mapping[str, Portrait]
    """Of the most doubtful subjects."""
    _whole_atlas: WholeAtlas
    depth_differences_by_side_mm: Mapping[str, Mapping[str, Array]]

    @property
    def atlases(self) -> Mapping[str, Atlas]:
        """The atlas's hemispheres in the study, under 'lh' and 'rh'."""
        return self._whole_atlas.sides

    @property
    def map_method(self) -> str:
        """The method that places the sites of `language_map` and `electrodes`."""
        return self.settings.map_method or most_accurate(self.scores)

    @cached_property
    def language_map(self) -> Table:
        """The rows of `language_map.csv`: each parcel's rate of language among tested sites."""
        return by_parcel(self.sites, self.map_method, self.settings.mirror)

    @cached_property
    def electrodes(self) -> Mapping[str, Points]:
        """Each subject's sites in the atlas's space. They are never mirrored."""
        method, atlas, rows = self.map_method, self._whole_atlas, defaultdict(list)
        for row in self.sites:
            if row["method"] == method:
                rows[row["subject"]].append(row)
        return {subject: _electrodes(own, atlas) for subject, own in rows.items()}

    @property
    def sites(self) -> Table:
        """The rows of `sites.csv`."""
        return self.scores.sites

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._study_warnings + self.scores.warnings

    def overruled(self, overrules: Overrules | TableSource) -> "Result":
        """Scored again with these error types, which add to any earlier ones. It takes no time."""
        if not isinstance(overrules, Mapping):
            overrules = read_overrules(overrules)
        # A subject that failed has no rows, which is no fault of the overrules.
        failed = {row["subject"] for row in self.subjects if row["status"] == "failed"}
        overrules = {key: kind for key, kind in overrules.items() if key[0] not in failed}
        rows = {tuple(row[key] for key in KEYS): row for row in self.sites}
        typed = {key for key, row in rows.items() if key[2] != ACPC and row["contact"] != DEPTH}
        if unknown := [" ".join(key) for key in overrules if key not in typed]:
            raise InputError(
                f"There is no normalized surface site to overrule for {listing(unknown)}. Name the "
                "subject, site and method as sites.csv does."
            )
        for key, kind in overrules.items():
            row = rows[key]
            rows[key] = {**row, "error_type": row["automatic_error_type"] if kind is None else kind}
        return replace(self, scores=score(Table(self.sites.columns, list(rows.values()))))


def _electrodes(rows: Sequence[Mapping[str, Any]], atlas: WholeAtlas) -> Points:
    points_mm = np.array([[row[axis] for axis in "xyz"] for row in rows], float)
    if (mirrored := np.array([bool(row["mirrored"]) for row in rows])).any():
        points_mm[mirrored] = atlas.mirrored(points_mm[mirrored])
    columns = {
        "size": ("",) * len(rows),  # BIDS requires it.
        "hemisphere": tuple(row["hemisphere"][0].upper() for row in rows),
        **{
            key: tuple(row[key] or "" for row in rows) for key in ("contact", "parcel", "structure")
        },
        "language": tuple(str(row["language"]) if row["tested"] else "" for row in rows),
    }
    return Points(tuple(row["site"] for row in rows), points_mm, columns, atlas.exact_space)


def read_overrules(source: TableSource) -> Overrules:
    """A table of subject, site, method and error_type, such as an edited `sites.csv`.

    A row that repeats its `automatic_error_type` overrules nothing.
    """
    table = read_table(source, KEYS)
    path = table.path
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
