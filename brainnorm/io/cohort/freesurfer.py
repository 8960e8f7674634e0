"""Finding subjects' files in FreeSurfer's folders."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from brainnorm.io.cohort.people import LONG
from brainnorm.io.cohort.subjects import Subject
from brainnorm.io.text import read_text
from brainnorm.problems import listing, warn

_FILES = {
    "image": ("mri/orig.mgz", "mri/T1.mgz", "mri/brain.mgz"),
    "labels": ("mri/aparc+aseg.mgz", "mri/aseg.mgz", "mri/aparc.DKTatlas+aseg.deep.mgz"),
    "stats": ("stats/aseg.stats", "aseg.stats"),
    "transform": ("mri/transforms/talairach.xfm",),
}
_ATLAS = re.compile(r"fsaverage.*|[lr]h\.EC_average|cvs_avg35.*|V1_average")


def is_subject(folder: Path) -> bool:
    return any((folder / part).exists() for part in ("mri", "surf", *_FILES["stats"]))


def is_atlas(folder: Path) -> bool:
    return _ATLAS.fullmatch(folder.name) is not None


def subjects_in(folders: Sequence[Path]) -> list[Subject]:
    """Atlases and the bases of longitudinal runs are no subjects, unless nothing else is given."""
    people = {
        timepoint: base.name
        for base in folders
        if (base / "base-tps").is_file()
        for timepoint in read_text(base / "base-tps").split()
    }
    scans = [f for f in folders if not is_atlas(f) and f.name not in people.values()]
    kept = longitudinal_only([folder.name for folder in scans], folders[0].parent)
    folders = [folder for folder in scans if folder.name in kept] or folders

    found: list[dict[str, Any]] = [
        {"surfaces": f if (f / "surf").is_dir() else None, "person": people.get(f.name)}
        for f in folders
    ]
    for column, choices in _FILES.items():
        # Different files hold different labels, so the whole cohort takes the same one.
        counts = Counter({name: sum((f / name).is_file() for f in folders) for name in choices})
        shared = [counts.most_common(1)[0][0]] if column == "labels" else choices
        for folder, files in zip(folders, found, strict=True):
            files[column] = next((folder / n for n in shared if (folder / n).is_file()), None)
    if failed := [f.name for f in folders if (f / "scripts/recon-all.error").exists()]:
        warn(
            f"FreeSurfer's last run ended with an error for {listing(failed)}, so the files may "
            "be incomplete or old. Check them, or leave them out with --exclude."
        )
    return [Subject(folder.name, files) for folder, files in zip(folders, found, strict=True)]


def longitudinal_only(names: Collection[str], where: Path) -> set[str]:
    """The longitudinal runs if there are any: the other names are steps on the way to those."""
    if not (runs := {name for name in names if LONG in name}):
        return set(names)
    steps = {part for name in runs for part in name.split(LONG)}
    if others := sorted(set(names) - runs - steps):
        warn(
            f"{where} holds longitudinal runs, and only those are used, since other runs measure "
            f"differently. Left out for having none: {listing(others)}."
        )
    return runs
