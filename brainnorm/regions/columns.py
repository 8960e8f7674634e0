"""The cohort's columns of images to measure, checked before any work."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from brainnorm import normalization
from brainnorm.batch.edits import LABELLED_BY
from brainnorm.head.companions import LABEL_MAPS, MADE_FROM_THE_T1, is_outline
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.cohort.headings import meaning
from brainnorm.io.images import image_ending
from brainnorm.normalization.study import checked_columns
from brainnorm.problems import InputError, listing, warn
from brainnorm.regions.settings import Settings
from brainnorm.space.image import Image
from brainnorm.space.segmentation import Segmentation


def checked(cohort: Cohort, settings: Settings) -> tuple[Cohort, Settings]:
    """The settings with each column as the cohort has it, and the cohort with paths in those."""
    placing = normalization.Settings(
        already_aligned=settings.already_aligned, follows=settings.follows
    )
    placing = checked_columns(cohort, placing)
    images = tuple(dict.fromkeys(_column(cohort, name) for name in settings.images))
    cohort = replace(cohort, subjects=tuple(_with_paths(s, images, cohort.source) for s in cohort))
    for column in images:
        if column in LABEL_MAPS or not any(_is_file(s.values.get(column)) for s in cohort):
            raise InputError(
                f"`{column}` holds {'labels' if column in LABEL_MAPS else 'no images'}, so it "
                f"cannot be measured. {_offer(cohort)}"
            )
    if not images and (others := _image_columns(cohort)):
        warn(f"Only volumes are measured. For the images' values, add --images {','.join(others)}.")
    if any("labels" in s.values and s.text("labelled_by") != LABELLED_BY for s in cohort):
        regions = "BrainNorm's structures" if settings.atlas is None else "those of the atlas"
        warn(f"The regions are {regions}, and the cohort's own `labels` are not used for them.")
    return cohort, replace(
        settings, images=images, already_aligned=placing.already_aligned, follows=placing.follows
    )


def _column(cohort: Cohort, name: str) -> str:
    for column in (name, meaning(name)):
        if column in cohort.columns:
            return column
    raise InputError(
        f"{cohort.source or 'The cohort'} has no column `{name}` to measure. {_offer(cohort)}"
    )


def _offer(cohort: Cohort) -> str:
    found = _image_columns(cohort)
    return (f"Its further images are {listing(found, 12)}. " if found else "") + (
        "--images takes the names of columns that hold each subject's file, and --join adds a "
        "table of such columns."
    )


def _image_columns(cohort: Cohort) -> list[str]:
    values = ((column, value) for subject in cohort for column, value in subject.values.items())
    found = dict.fromkeys(
        column
        for column, value in values
        if isinstance(value, Image) or (isinstance(value, Path) and image_ending(value))
    )
    skipped = ("image", *MADE_FROM_THE_T1)
    return [c for c in found if not (c in skipped or is_outline(c) or c.startswith("transform"))]


def _is_file(value: Any) -> bool:
    return isinstance(value, Path | Image | Segmentation)


def _with_paths(subject: Subject, columns: tuple[str, ...], source: Path | None) -> Subject:
    """A script may give a path as text, and a table the folder of a DICOM series."""
    paths = {}
    for column in columns:
        if isinstance(text := subject.values.get(column), str):
            file = Path(text.replace("\\", "/"))
            places = [*([source.parent / file] if source else []), file.absolute()]
            found = next((place for place in places if place.exists()), None)
            if found or image_ending(file):
                paths[column] = found or places[-1]
    return replace(subject, values={**subject.values, **paths}) if paths else subject
