"""Finding subjects' files in BIDS folders, FreeSurfer folders and plain lists."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from brainnorm.io.images import image_ending
from brainnorm.io.images.by_itk import is_dicom
from brainnorm.problems import InputError, listing, warn

Found = list[tuple[str, dict[str, Path]]]

_BIDS = {"image": "*_T1w", "t2": "*_T2w", "labels": "*_dseg", "mask": "*_desc-brain_mask"}
_NATIVE_SPACE = re.compile(r"_space-(T1w|orig|native|individual|scanner)_")
_FREESURFER = {
    "image": ("mri/orig.mgz", "mri/T1.mgz", "mri/brain.mgz"),
    "labels": ("mri/aparc+aseg.mgz", "mri/aseg.mgz"),
    "stats": ("stats/aseg.stats", "aseg.stats"),
    "transform": ("mri/transforms/talairach.xfm",),
}
_FREESURFER_ATLAS = re.compile(r"fsaverage.*|[lr]h\.EC_average|cvs_avg35.*")


def from_folder(folder: Path, files_are: str) -> Found:
    children = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    found = (
        _bids(folder)
        or _freesurfer([folder])
        or _freesurfer([child for child in children if not _FREESURFER_ATLAS.fullmatch(child.name)])
        or from_files([child for child in children if _is_image(child)], files_are)
        or from_files([folder] if _is_image(folder) else [], files_are)
    )
    if not found:
        tables = [child.name for child in children if child.suffix.lower() in (".csv", ".xlsx")]
        hint = f" To use a table in it, name the table: {listing(tables)}." if tables else ""
        raise InputError(f"{folder} holds no images, BIDS subjects or FreeSurfer subjects.{hint}")
    return found


def from_files(paths: Sequence[Path], files_are: str) -> Found:
    """A subject for each file, named by the file, or by its folders where the names repeat."""
    if len(subjects := _freesurfer(paths)) == len(paths):
        return subjects
    names = [_stem(path) for path in paths]
    if len(set(names)) < len(names):
        parts = [(*p.parent.parts, name) for p, name in zip(paths, names, strict=True)]
        common = set.intersection(*map(set, parts))
        names = ["_".join(part for part in own if part not in common) or own[-1] for own in parts]
    return [
        (name, {"stats" if path.suffix == ".stats" else files_are: path})
        for name, path in zip(names, paths, strict=True)
    ]


def _stem(path: Path) -> str:
    if path.is_dir():
        return path.name
    return path.name[: -len(ending)] if (ending := image_ending(path)) else path.stem


def _is_image(path: Path) -> bool:
    if path.is_dir():
        return any(is_dicom(file) for file in sorted(path.iterdir())[:20] if file.is_file())
    return image_ending(path) not in ("", ".img") or path.suffix == ".stats"


def _freesurfer(folders: Sequence[Path]) -> Found:
    subjects = [
        folder
        for folder in folders
        if any((folder / part).exists() for part in ("mri", "surf", *_FREESURFER["stats"]))
    ]
    found: Found = [(s.name, {"surfaces": s} if (s / "surf").is_dir() else {}) for s in subjects]
    for column, choices in _FREESURFER.items():
        # Different files hold different labels, so the whole cohort takes the same one.
        counts = Counter({name: sum((s / name).is_file() for s in subjects) for name in choices})
        shared = [counts.most_common(1)[0][0]] if column == "labels" else choices
        for folder, (_, files) in zip(subjects, found, strict=True):
            if name := next((name for name in shared if (folder / name).is_file()), None):
                files[column] = folder / name
    return found


def _bids(root: Path) -> Found:
    """A row for each subject, or for each session where a subject has several."""
    if not any(root.glob("sub-*/anat")) and not any(root.glob("sub-*/ses-*/anat")):
        return []
    found: Found = []
    for subject in sorted(path for path in root.glob("sub-*") if path.is_dir()):
        folders = [*subject.glob("anat"), *sorted(subject.glob("ses-*/anat"))]
        sessions = [(anat.parent, files) for anat in folders if (files := _bids_files(anat))]
        if not sessions and subject.name != "sub-emptyroom":
            found.append((subject.name, {}))
        for session, files in sessions:
            alone = len(sessions) == 1 or session == subject
            found.append((subject.name if alone else f"{subject.name}_{session.name}", files))
    return found


def _bids_files(anat: Path) -> dict[str, Path]:
    files = {}
    for column, pattern in _BIDS.items():
        native = [
            path
            for path in sorted(anat.glob(f"{pattern}.*"))
            if image_ending(path)
            and not path.name.startswith(".")
            and ("_space-" not in path.name or _NATIVE_SPACE.search(path.name))
        ]
        if native:
            files[column] = native[0]
        if len(native) > 1:
            warn(
                f"{anat} holds {len(native)} files like {pattern}, and {native[0].name} is used. "
                "To choose another, list the files in a table."
            )
    return files
