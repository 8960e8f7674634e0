"""Finding a hemisphere's files in a folder, and writing its sphere."""

import re
from pathlib import Path

from brainnorm.io.atomic import atomic_path
from brainnorm.io.surfaces import freesurfer_bytes
from brainnorm.problems import InputError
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


def side_in_name(path: Path) -> str | None:
    """'lh' or 'rh', when the file's name says which."""
    words = set(re.split(r"[^a-z0-9]+", path.name.lower()))
    found = [side for side, word in SIDES.items() if words & {side, word, side[0]}]
    return found[0] if len(found) == 1 else None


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
    return found


def parcellation_file(folder: Path, side: str, name: str) -> Path | None:
    """The annotation of this name, such as 'aparc', or else its label volume."""
    candidates = [
        home / f"{side}.{name}{ending}"
        for home in (folder / "label", folder)
        for ending in (".annot", ".label.gii")
    ]
    candidates += [folder / "mri" / f"{name}+aseg{ending}" for ending in (".mgz", ".nii.gz")]
    return next(filter(Path.is_file, candidates), None)


def write_sphere(sphere: Mesh, path: Path) -> None:
    """A FreeSurfer surface about the origin. A sphere lies in no scan, so it gets no `c_ras`."""
    with atomic_path(path) as partial:
        partial.write_bytes(freesurfer_bytes(sphere))


def require_side(side: str) -> None:
    if side not in SIDES:
        raise InputError(f"The hemisphere must be 'lh' or 'rh', not '{side}'.")
