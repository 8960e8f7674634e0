"""Cohorts that a program gives as images in memory, in a list or in a data frame's cells."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from brainnorm.io.cohort import headings
from brainnorm.io.cohort.rows import row_ids
from brainnorm.io.cohort.subfolders import names_for
from brainnorm.io.cohort.subjects import Cohort, Subject
from brainnorm.io.images import is_foreign, path_or_image
from brainnorm.io.tables import TableSource, TextTable, column_key, columns_in, frames, in_memory
from brainnorm.problems import InputError
from brainnorm.space.image import Image
from brainnorm.space.segmentation import Segmentation


def is_image(value: object) -> bool:
    return isinstance(value, Image | Segmentation) or is_foreign(value)


def from_images(items: Sequence[Any], files_are: str) -> Cohort:
    """They are named after their files if all have one, and are otherwise numbered from 1."""
    if not all(isinstance(item, str | os.PathLike) or is_image(item) for item in items):
        raise InputError(
            "A cohort is a path, a data frame, a list of paths or images, or a list of `Subject`s."
        )
    images = [path_or_image(item) if is_image(item) else Path(item).absolute() for item in items]
    has_files = all(isinstance(image, Path) for image in images)
    ids = names_for(images) if has_files else [str(n + 1) for n in range(len(images))]
    return Cohort(
        tuple(Subject(i, {files_are: image}) for i, image in zip(ids, images, strict=True))
    )


def with_objects(cohort: Cohort, source: TableSource, table: TextTable) -> Cohort:
    """Put back the cells of a table in memory that text cannot stand for, such as images."""
    if not in_memory(source):
        return cohort
    held = {}
    for heading, values in columns_in(source):
        if any(map(frames.is_object, values)):
            given = [name for name in table.columns if table.headings[name] == heading]
            own = headings.meaning(heading) if given == [column_key(heading)] else given[-1]
            is_free = own is not None and (own in given or own not in table.columns)
            held[own if own and is_free else column_key(heading)] = values
    if not held:
        return cohort
    rows = dict(zip(row_ids(table), table.lines, strict=True))

    def filled(subject: Subject) -> Subject:
        cells = {column: values[rows[subject.id]] for column, values in held.items()}
        objects = {column: cell for column, cell in cells.items() if frames.is_object(cell)}
        return replace(subject, values={**subject.values, **objects})

    return replace(cohort, subjects=tuple(map(filled, cohort)))
