"""The subjects' volumes and values, as tables."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from brainnorm.comparison import statistics
from brainnorm.io.tables import Table
from brainnorm.regions.catalogue import Regions
from brainnorm.regions.settings import Settings
from brainnorm.regions.subject import Found
from brainnorm.space.image import Array

VOLUME = "volume_mm3"
LEAST_COVERAGE = 0.9
"""A region of which an image covers less enters no mean or comparison."""
_COUNTS = ("voxels", "missing")


@dataclass(frozen=True, eq=False)
class Tables:
    """Its arrays are (subjects, regions), with NaN for missing."""

    found: Mapping[str, Found]
    regions: Regions
    settings: Settings

    @cached_property
    def _columns(self) -> dict[str, Array]:
        outlines = [own.outlined for own in self.found.values()]
        columns = {
            VOLUME: self._summed([own.volumes_mm3 for own in outlines]),
            "lesion_mm3": self._summed([own.lesioned_mm3 for own in outlines]),
        }
        for image in self.settings.images:
            columns |= {
                f"{image}_{n}": self._of(image, n)[:, :-1] for n in ("mean", "median", "sd")
            }
            if self.regions.reference:
                columns[f"{image}_ratio"] = statistics.ratio(
                    columns[f"{image}_mean"], self._of(image, "mean")[:, -1:]
                )
            columns |= {f"{image}_{n}": self._of(image, n)[:, :-1] for n in ("coverage", *_COUNTS)}
        return columns

    def _summed(self, by_label: Sequence[Mapping[int, float]]) -> Array:
        regions = self.regions.every
        return np.array(
            [[sum(own.get(n, 0.0) for n in r.members) for r in regions] for own in by_label]
        )

    def _of(self, image: str, field: str) -> Array:
        """With the reference region last."""
        blank = np.full(len(self.regions.every) + 1, np.nan)
        measured = (own.images.get(image) for own in self.found.values())
        return np.array([getattr(own.values, field) if own else blank for own in measured])

    @cached_property
    def usable(self) -> dict[str, Array]:
        """The volumes, means and ratios, without those that rest on a region covered in part."""
        columns = self._columns
        usable = {VOLUME: np.where(columns[VOLUME] > 0, columns[VOLUME], np.nan)}
        for image in self.settings.images:
            is_whole = columns[f"{image}_coverage"] >= LEAST_COVERAGE
            usable[f"{image}_mean"] = np.where(is_whole, columns[f"{image}_mean"], np.nan)
            if self.regions.reference:
                is_whole &= self._of(image, "coverage")[:, -1:] >= LEAST_COVERAGE
                usable[f"{image}_ratio"] = np.where(is_whole, columns[f"{image}_ratio"], np.nan)
        return usable

    def long(self) -> Table:
        """`regions.csv`. A subject has each region of an atlas, or else its own structures."""
        columns, every = self._columns, self.regions.every
        is_kept = (columns[VOLUME] + columns["lesion_mm3"] > 0) | (self.settings.atlas is not None)
        subjects, places = np.nonzero(is_kept)
        cells = {
            "subject": np.array(list(self.found), object)[subjects],
            "label": np.array([region.label for region in every], object)[places],
            "name": np.array([region.name for region in every], object)[places],
        }
        counts = {f"{image}_{name}" for image in self.settings.images for name in _COUNTS}
        for name, values in columns.items():
            cells[name] = values[is_kept]
            if name in counts:
                whole = (None if np.isnan(n) else int(n) for n in cells[name].tolist())
                cells[name] = np.fromiter(whole, object, len(subjects))
        cells["lesion_mm3"] = cells.pop("lesion_mm3")
        return Table.from_columns(cells)

    def wide(self) -> Table:
        """`measures.csv`, with a row for each subject."""
        prefix, keys = "" if self.settings.atlas is None else "atlas_", keys_of(self.regions)
        cells: dict[str, Any] = {"subject": list(self.found)}
        for measure, values in self.usable.items():
            suffix = "mm3" if measure == VOLUME else measure
            cells |= {f"{prefix}{key}_{suffix}": values[:, n] for n, key in enumerate(keys)}
        return Table.from_columns(cells)

    def means(self) -> Table:
        """Each measure's mean and SD over the subjects."""
        cells: dict[str, Any] = {
            "label": [region.label for region in self.regions.every],
            "name": [region.name for region in self.regions.every],
        }
        for measure, values in self.usable.items():
            names = (f"{measure.removesuffix('_mean')}_n", measure, f"{measure}_sd")
            names = ("n", "mean_mm3", "sd_mm3") if measure == VOLUME else names
            summaries = statistics.count(values), statistics.mean(values), statistics.sd(values)
            cells |= dict(zip(names, (own.tolist() for own in summaries), strict=True))
        return Table.from_rows(tuple(cells), zip(*cells.values(), strict=True))

    def quality(self, doubts: Mapping[str, float]) -> Table:
        rows = []
        for subject, own in self.found.items():
            row: dict[str, Any] = {"subject": subject, **own.outlined.figures}
            row |= {"doubt": doubts[subject], "corrected": own.outlined.corrected}
            for image in self.settings.images:
                one = own.images.get(image)
                row[f"{image}_follows"] = one and one.alignment.follows
                row[f"{image}_alignment"] = one and one.alignment.quality
                if self.regions.reference:
                    row[f"{image}_reference"] = one and float(one.values.mean[-1])
            rows.append(row)
        return Table.from_rows(tuple(rows[0]), (tuple(row.values()) for row in rows))


def keys_of(regions: Regions) -> list[str]:
    """Each region's name as a heading. Those that would be alike end with their label."""
    keys = [re.sub(r"\W+", "_", region.name.lower()).strip("_") for region in regions.every]
    counts = Counter(keys)
    return [
        key if key and counts[key] == 1 else f"{key}_{region.label or f'group_{n}'}"
        for n, (key, region) in enumerate(zip(keys, regions.every, strict=True))
    ]


def series_table(means: Array, regions: Regions) -> Table:
    """`means` is (volumes, regions)."""
    columns = dict(zip(keys_of(regions), means.T, strict=False))
    return Table.from_columns({"volume_number": np.arange(1, len(means) + 1), **columns})
