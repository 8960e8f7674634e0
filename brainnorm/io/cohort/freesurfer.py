"""Finding subjects' files in FreeSurfer's folders."""

import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from brainnorm.io.cohort.passed_over import pass_over
from brainnorm.io.cohort.people import LONG
from brainnorm.io.cohort.subjects import Subject
from brainnorm.io.text import read_text
from brainnorm.problems import listing, warn

_FILES: dict[str, tuple[str, ...]] = {
    "image": ("mri/orig.mgz", "mri/T1.mgz", "mri/brain.mgz"),
    "labels": ("mri/aparc+aseg.mgz", "mri/aseg.mgz", "mri/aparc.DKTatlas+aseg.deep.mgz"),
    "stats": ("stats/aseg.stats", "aseg.stats"),
    "transform": ("mri/transforms/talairach.xfm",),
}
_TIMEPOINT_LISTS = ("base-tps", "base-tps.fastsurfer")
_ATLAS = re.compile(r"fsaverage.*|[lr]h\.EC_average|cvs_avg35.*|V1_average")


def is_subject(folder: Path) -> bool:
    """People also keep their own scans in a folder named `mri`."""
    if (folder / "surf").exists() or any(_has(folder, name) for name in _FILES["stats"]):
        return True
    if not (folder / "mri").is_dir():
        return False
    names = {path.name for path in (folder / "mri").iterdir()}
    return not names or any(n.endswith(".mgz") or n in ("orig", "transforms") for n in names)


def is_atlas(folder: Path) -> bool:
    return _ATLAS.fullmatch(folder.name) is not None


def subjects_in(folders: Sequence[Path]) -> list[Subject]:
    people = scans_among(folders)
    others = [folder for folder in folders if folder not in people]
    pass_over(others, "FreeSurfer's atlases, and steps towards longitudinal runs", is_expected=True)
    folders = [folder for folder in folders if folder in people]
    found: list[dict[str, Any]] = [
        {"surfaces": f if (f / "surf").is_dir() else None, "person": people[f]} for f in folders
    ]
    for column, choices in _FILES.items():
        if column == "labels":
            # Different files hold different labels, so the whole cohort takes the same one.
            choices = (max(choices, key=lambda name: sum(_has(f, name) for f in folders)),)
        for folder, files in zip(folders, found, strict=True):
            files[column] = next((folder / name for name in choices if _has(folder, name)), None)
    if failed := [f.name for f in folders if _has(f, "scripts/recon-all.error")]:
        warn(
            f"FreeSurfer's last run ended with an error for {listing(failed)}, so the files may "
            "be incomplete or old. Check them, or leave them out with --exclude."
        )
    return [Subject(folder.name, files) for folder, files in zip(folders, found, strict=True)]


def scans_among(folders: Sequence[Path]) -> dict[Path, str | None]:
    """The folders that are people's scans, each with the base that lists it, if one does.

    Atlases and the bases of longitudinal runs are left out, unless nothing else is given.
    """
    bases = {
        timepoint: base.name
        for base in folders
        for name in _TIMEPOINT_LISTS
        if _has(base, name)
        for timepoint in read_text(base / name).split()
    }
    base_names = set(bases.values())
    scans = [f for f in folders if not is_atlas(f) and f.name not in base_names]
    kept = longitudinal_only([folder.name for folder in scans], folders[0].parent)
    return {f: bases.get(f.name) for f in [f for f in scans if f.name in kept] or folders}


def _has(folder: Path, name: str) -> bool:
    return os.path.lexists(f"{folder}/{name}")  # Also a link whose content was not fetched.


def longitudinal_only(names: Collection[str], where: Path) -> set[str]:
    """The longitudinal runs if there are any: the other names are steps on the way to those."""
    if not (runs := {name for name in names if LONG in name}):
        return set(names)
    steps = {part for name in runs for part in name.split(LONG)}
    if others := sorted(set(names) - runs - steps):
        warn(
            f"Only the longitudinal runs in {where} are used, because other runs give slightly "
            f"different volumes. These have none, and are left out: {listing(others)}."
        )
    return runs
