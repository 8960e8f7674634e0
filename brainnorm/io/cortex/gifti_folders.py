"""Folders of GIFTI files, named as the Human Connectome Project or BIDS names them."""

import re
from pathlib import Path

from brainnorm.problems import InputError, listing

# An HCP subject keeps the surfaces that lie on its T1 apart from their spheres and parcels. Those
# in MNINonLinear are already warped, so they are used only when that folder itself is given.
_MESHES = ("", "T1w/Native", "Native", "T1w/fsaverage_LR32k", "fsaverage_LR32k", "anat")
_HCP = re.compile(
    r"(?P<who>.+?)\.(?P<side>[LR])\.(?P<part>.+)\.(?P<mesh>native|\d+k_fs_LR)\.\w+\.gii"
)
_BIDS = re.compile(r"(?P<who>.+)_hemi-(?P<side>[LR])_(?P<part>.+)(?P<mesh>)\.\w+\.gii")
_PARTS = {
    "pial": ("pial",),
    "white": ("white", "smoothwm"),
    "inflated": ("inflated",),
    "sphere": ("sphere",),
    "sphere_reg": ("sphere.reg", "desc-reg_sphere", "space-fsaverage_desc-reg_sphere"),
    "flat": ("flat",),
    "sulc": ("sulc",),
    "curv": ("curvature", "curv"),
}


def is_hcp(path: Path) -> bool:
    return _HCP.fullmatch(path.name) is not None


def hemisphere_files(folder: Path, side: str) -> dict[str, Path]:
    files = _of_one_mesh(folder, side)
    named = {
        part: [files[name] for name in names if name in files] for part, names in _PARTS.items()
    }
    return {part: paths[0] for part, paths in named.items() if paths}


def parcellation_file(folder: Path, side: str, name: str) -> Path | None:
    return _of_one_mesh(folder, side).get(name)


def _of_one_mesh(folder: Path, side: str) -> dict[str, Path]:
    """The files that share the pial surface's vertices, by the part of the name that differs."""
    for home in (folder / name for name in _MESHES):
        found = _listed(home, side)
        if not (outer := [key for key in found if key[2] in ("pial", "white")]):
            continue
        if len(subjects := sorted({who for who, _, _ in outer})) > 1:
            raise InputError(
                f"{home} holds the surfaces of {listing(subjects)}. Give each a folder of its own."
            )
        chosen = min((key[:2] for key in outer), key=lambda key: (key[1] != "native", key))
        if home.parent.name == "T1w":
            found = _listed(home.parents[1] / "MNINonLinear" / home.name, side) | found
        return {key[2]: path for key, path in found.items() if key[:2] == chosen}
    return {}


def _listed(folder: Path, side: str) -> dict[tuple[str, str, str], Path]:
    """By subject, mesh and part."""
    return {
        (named["who"], named["mesh"], named["part"]): path
        for path in sorted(folder.glob("[!.]*.gii"))
        if (named := _HCP.fullmatch(path.name) or _BIDS.fullmatch(path.name))
        and named["side"] == side[0].upper()
    }
