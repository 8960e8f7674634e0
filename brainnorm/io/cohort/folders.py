"""Telling what a folder or a list of files holds, and naming bare files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from brainnorm.io.cohort import bids, freesurfer, joining
from brainnorm.io.cohort.headings import Renaming
from brainnorm.io.cohort.subjects import Cohort, Subject
from brainnorm.io.images import image_ending
from brainnorm.io.images.dicom import is_dicom
from brainnorm.problems import InputError, listing, warn


def from_paths(paths: Sequence[Path], files_are: str, renaming: Renaming) -> Cohort:
    if len(paths) == 1 and paths[0].is_dir() and not bids.is_subject(paths[0]):
        return _from_folder(paths[0], files_are, renaming)
    if len({path.parent for path in paths}) == 1 and all(map(bids.is_subject, paths)):
        return bids.read(paths, renaming)
    if all(map(freesurfer.is_subject, paths)):
        return Cohort(tuple(freesurfer.subjects_in(paths)))
    if all(path.parent.name in ("mri", "stats") for path in paths):
        return Cohort(tuple(_from_freesurfer_files(paths, files_are)))
    return Cohort(tuple(_from_files(paths, files_are)))


def _from_folder(folder: Path, files_are: str, renaming: Renaming) -> Cohort:
    children = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    if any(map(bids.is_subject, children)):
        return bids.read([c for c in children if c.name[:4] == "sub-" and c.is_dir()], renaming)
    if freesurfer.is_subject(folder):
        subjects = freesurfer.subjects_in([folder])
    else:
        runs = [child for child in children if freesurfer.is_subject(child)]
        subjects = (
            freesurfer.subjects_in(runs)
            if not all(map(freesurfer.is_atlas, runs))
            else _from_files([child for child in children if _is_image(child)], files_are)
            or _from_files([folder] if _is_image(folder) else [], files_are)
        )
    if not subjects:
        tables = [child.name for child in children if child.suffix.lower() in (".csv", ".xlsx")]
        hint = f" To use a table in it, name the table: {listing(tables)}." if tables else ""
        raise InputError(f"{folder} holds no images, BIDS subjects or FreeSurfer subjects.{hint}")
    cohort = Cohort(tuple(subjects), folder)
    if (participants := folder / "participants.tsv").is_file():
        return joining.join(cohort, bids.covariates_in(renaming.read(participants)))
    return cohort


def _from_files(paths: Sequence[Path], files_are: str) -> list[Subject]:
    """A subject for each file, named by the file, or by its folders where the names repeat."""
    names = [_stem(path) for path in paths]
    if len(set(names)) < len(names):
        parts = [(*p.parent.parts, name) for p, name in zip(paths, names, strict=True)]
        common = set.intersection(*map(set, parts))
        names = ["_".join(part for part in own if part not in common) or own[-1] for own in parts]
    return [
        Subject(name, {"stats" if path.suffix == ".stats" else files_are: path})
        for name, path in zip(names, paths, strict=True)
    ]


def _from_freesurfer_files(paths: Sequence[Path], files_are: str) -> list[Subject]:
    """A pattern such as */mri/aseg.mgz also matches atlases and the steps of longitudinal runs."""
    people = freesurfer.scans_among([path.parents[1] for path in paths])
    if others := [path.parents[1].name for path in paths if path.parents[1] not in people]:
        warn(
            f"The files of {listing(others)} are left out: they are FreeSurfer's atlases, or steps "
            "towards its longitudinal runs. To use them, list them in a table."
        )
    return [
        replace(subject, values={**subject.values, "person": people[path.parents[1]]})
        for path, subject in zip(paths, _from_files(paths, files_are), strict=True)
        if path.parents[1] in people
    ]


def _stem(path: Path) -> str:
    if path.is_dir():
        return path.name
    return path.name[: -len(ending)] if (ending := image_ending(path)) else path.stem


def _is_image(path: Path) -> bool:
    if path.is_dir():
        return any(is_dicom(file) for file in sorted(path.iterdir())[:20] if file.is_file())
    return image_ending(path) not in ("", ".img") or path.suffix == ".stats"
