"""Telling what a folder or a list of files holds."""

from collections.abc import Collection, Sequence
from pathlib import Path

from brainnorm.io.cohort import bids, freesurfer, joining, outputs, subfolders
from brainnorm.io.cohort.headings import Renaming
from brainnorm.io.cohort.passed_over import gathering, pass_over
from brainnorm.io.cohort.subjects import Cohort, Subject
from brainnorm.io.files import is_listed
from brainnorm.io.images import image_ending
from brainnorm.problems import InputError, listing, warn

_OF_A_DATASET = ("derivatives", "sourcedata", "code", "stimuli", "phenotype")


def from_paths(paths: Sequence[Path], files_are: str, renaming: Renaming) -> Cohort:
    if len(paths) == 1 and paths[0].is_dir() and not bids.is_subject(paths[0]):
        return _from_folder(paths[0], files_are, renaming)
    if len({path.parent for path in paths}) == 1 and all(map(bids.is_subject, paths)):
        return bids.read(paths, renaming)
    if all(map(freesurfer.is_subject, paths)):
        return Cohort(tuple(freesurfer.subjects_in(paths)))
    if all(path.parent.name in ("mri", "stats") for path in paths):
        return Cohort(tuple(_from_freesurfer_files(paths, files_are)))
    return subfolders.from_paths(paths, files_are)


def _from_folder(folder: Path, files_are: str, renaming: Renaming) -> Cohort:
    children = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    if any(map(bids.is_subject, children)):
        people = [child for child in children if child.name[:4] == "sub-" and child.is_dir()]
        standard = [child for child in children if child.name in _OF_A_DATASET]
        pass_over(standard, "BIDS folders that hold no raw scans", is_expected=True)
        _pass_over_scans(children, {*people, *standard}, "outside the `sub-*` folders of BIDS")
        return bids.read(people, renaming)

    cohort: Cohort | None
    if freesurfer.is_subject(folder):
        cohort = Cohort(tuple(freesurfer.subjects_in([folder])), folder)
    elif not all(map(freesurfer.is_atlas, runs := list(filter(freesurfer.is_subject, children)))):
        _pass_over_scans(children, set(runs), "in no FreeSurfer subject's folder")
        cohort = Cohort(tuple(freesurfer.subjects_in(runs)), folder)
    else:
        with gathering() as unused:
            top = subfolders.walk(folder)
        if not top.scans and len(top.children) == 1 and _is_dataset(top.children[0]):
            inner = top.children[0].path
            unused = [u for u in unused if not Path(u.what).is_relative_to(inner)]
            cohort = _from_folder(inner, files_are, renaming)
        else:
            cohort = subfolders.from_folder(top, files_are)
        for what, reason, is_expected in unused:
            pass_over([what], reason, is_expected)
    if cohort is None:
        tables = sorted(p.name for p in folder.iterdir() if p.suffix.lower() in (".csv", ".xlsx"))
        hint = f" To use a table in it, name the table: {listing(tables)}." if tables else ""
        raise InputError(f"{folder} holds no images, BIDS subjects or FreeSurfer subjects.{hint}")
    if is_listed(participants := folder / "participants.tsv"):
        return joining.join(cohort, bids.covariates_in(renaming.read(participants)))
    return cohort


def _is_dataset(folder: subfolders.Folder) -> bool:
    """Whether it has rules or a table of its own, which the folder round it must not hide."""
    return is_listed(folder.path / "participants.tsv") or any(
        bids.is_subject(child.path) or freesurfer.is_subject(child.path)
        for child in folder.children
    )


def _pass_over_scans(children: Sequence[Path], used: Collection[Path], reason: str) -> None:
    """Name the other files that are scans, and the other folders that hold some."""
    folder = children[0].parent
    written = outputs.files_written_in(folder)
    for child in children:
        if child in used or outputs.is_among(child, written):
            continue
        with gathering():
            has_scans = (
                any(subfolders.walk(child, (str(folder),), written).all_scans())
                if child.is_dir()
                else False
            )
        if has_scans or image_ending(child):
            pass_over([child], reason)


def _from_freesurfer_files(paths: Sequence[Path], files_are: str) -> list[Subject]:
    """A pattern such as */mri/aseg.mgz also matches atlases and the steps of longitudinal runs."""
    people = freesurfer.scans_among([path.parents[1] for path in paths])
    if others := [path.parents[1].name for path in paths if path.parents[1] not in people]:
        warn(
            f"The files of {listing(others)} are left out: they are FreeSurfer's atlases, or steps "
            "towards its longitudinal runs. To use them, list them in a table."
        )
    subjects = []
    for path, name in zip(paths, subfolders.names_for(paths), strict=True):
        if path.parents[1] in people:
            column = "stats" if path.suffix == ".stats" else files_are
            subjects.append(Subject(name, {column: path, "person": people[path.parents[1]]}))
    return subjects
