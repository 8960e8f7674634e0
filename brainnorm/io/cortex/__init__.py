"""Finding a hemisphere's files in a folder, and writing its sphere."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from brainnorm.io.atomic import atomic_path
from brainnorm.io.cortex import gifti_folders
from brainnorm.io.surfaces import freesurfer_bytes
from brainnorm.problems import InputError
from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh

SIDES = {"lh": "left", "rh": "right"}
# The names that FreeSurfer and nilearn give each part, best first.
_PARTS = {
    "pial": ("pial", "pial.T1"),
    "white": ("white",),
    "inflated": ("inflated", "infl"),
    "sphere": ("sphere",),
    "sphere_reg": ("sphere.reg",),
    "flat": ("flat", "cortex.patch.flat", "full.flat.patch.3d", "full.patch.flat"),
    "sulc": ("sulc",),
    "curv": ("curv",),
}
_ENDINGS = ("", ".gii", ".gii.gz", ".surf.gii", ".shape.gii", ".vtk", ".vtp")
# FastSurfer's names for the DKT parcels, and FreeSurfer's.
DKT_NAMES = ("aparc.DKTatlas", "aparc.DKTatlas40")
_VERSIONS = ("", ".mapped", ".deep", ".deep.withCC", ".orig")
_SCANS = (
    *(f"mri/{name}.mgz" for name in ("T1", "orig", "brain", "brainmask")),
    *(f"{home}T1w_acpc_dc_restore.nii.gz" for home in ("T1w/", "")),
)


def side_in_name(path: Path) -> str | None:
    """'lh' or 'rh', when the file's name says which."""
    words = set(re.split(r"[^a-z0-9]+", path.name.lower()))
    found = [side for side, word in SIDES.items() if words & {side, word, side[0]}]
    return found[0] if len(found) == 1 else None


def file_of_side(path: Path, side: str) -> Path:
    """The file, or if it is named for the other hemisphere, its twin: `rh.reg` for `lh.reg`."""
    if (named := side_in_name(path)) in (None, side):
        return path
    words = {named: side, SIDES[named]: SIDES[side], named[0]: side[0]}

    def swapped(found: re.Match[str]) -> str:
        word = words.get(found[0].lower(), found[0])
        return word.upper() if found[0].isupper() else word.title() if found[0].istitle() else word

    return path.with_name(
        re.sub(rf"(?i)(?<![a-z0-9])({'|'.join(words)})(?![a-z0-9])", swapped, path.name)
    )


def hemisphere_files(folder: Path, side: str) -> dict[str, Path]:
    """The parts that a FreeSurfer subject folder, or a plain folder of meshes, holds."""
    found = {}
    for part, stems in _PARTS.items():
        candidates = (
            home / f"{name}{ending}"
            for stem in stems
            for home in (folder / "surf", folder)
            for name in (f"{side}.{stem}", f"{stem}_{SIDES[side]}")
            for ending in _ENDINGS
        )
        if path := next(filter(Path.is_file, candidates), None):
            found[part] = path
    return found or gifti_folders.hemisphere_files(folder, side)


def scan_in(folder: Path) -> Path | None:
    """The T1 of a FreeSurfer or HCP subject."""
    return next(filter(Path.is_file, (folder / name for name in _SCANS)), None)


def labels_in(folder: Path) -> Path | None:
    """A FreeSurfer or HCP subject's volume of deep structures, with its parcels if it has them."""
    names = ("aparc+aseg", *(f"{name}+aseg" for name in DKT_NAMES), "aseg")
    return next(filter(None, (_label_volume(folder, name) for name in names)), None)


def _label_volume(folder: Path, name: str) -> Path | None:
    candidates = (
        folder / home / f"{name}{version}{ending}"
        for home in ("mri", "T1w")
        for version in _VERSIONS
        for ending in (".mgz", ".nii.gz")
    )
    return next(filter(Path.is_file, candidates), None)


def parcellation_file(folder: Path, side: str, name: str) -> Path | None:
    """The annotation of this name, such as 'aparc', or else its label volume."""
    candidates = [
        home / f"{side}.{name}{version}{ending}"
        for home in (folder / "label", folder)
        for version in _VERSIONS[:2]
        for ending in (".annot", ".label.gii")
    ]
    return (
        next(filter(Path.is_file, candidates), None)
        or gifti_folders.parcellation_file(folder, side, name)
        or _label_volume(folder, f"{name}+aseg")
    )


def write_sphere(sphere: Mesh, path: Path) -> None:
    """A FreeSurfer surface about the origin. A sphere lies in no scan, so it gets no `c_ras`."""
    with atomic_path(path) as partial:
        partial.write_bytes(freesurfer_bytes(sphere))


def write_overlay(maps: Mapping[str, Array], side: str, path: Path) -> None:
    """A GIFTI file of named values at a hemisphere's vertices."""
    from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiMetaData

    arrays = [
        GiftiDataArray(values.astype(np.float32), meta=GiftiMetaData(Name=name))
        for name, values in maps.items()
    ]
    about = GiftiMetaData(AnatomicalStructurePrimary=f"Cortex{SIDES[side].capitalize()}")
    with atomic_path(path) as partial:
        partial.write_bytes(GiftiImage(darrays=arrays, meta=about).to_bytes())


def require_side(side: str) -> None:
    if side not in SIDES:
        raise InputError(f"The hemisphere must be 'lh' or 'rh', not '{side}'.")
