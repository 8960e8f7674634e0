"""A Hemisphere from a folder or from single files."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io import cortex
from brainnorm.io.cortex import values as cortex_values
from brainnorm.io.cortex.gifti_folders import is_hcp
from brainnorm.io.labels import read_labels
from brainnorm.io.surfaces import read_mesh
from brainnorm.problems import InputError, warn
from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh
from brainnorm.surface.geometry import length, unit
from brainnorm.surface.hemisphere import Hemisphere
from brainnorm.surface.parcels import sample_parcels
from brainnorm.surface.unfold import SPHERE_RADIUS_MM

_PARTS = ("white", "inflated", "sphere", "sphere_reg", "flat", "sulc", "curv")
_DEFAULT_PARCELLATIONS = ("aparc", *cortex.DKT_NAMES)
_HEMISPHERE_LENGTH_MM = (20, 400)
_LARGEST_WHITE_SHIFT_MM = 2.0


def read_hemisphere(
    source: str | Path,
    side: str | None = None,
    *,
    parcellation: str | Path | None = None,
    names: Mapping[int, str] | None = None,
    **parts: str | Path,
) -> Hemisphere:
    """Read a FreeSurfer subject folder, a plain folder of meshes, or one pial mesh.

    Parameters
    ----------
    source : path
    side : {'lh', 'rh'}, optional
        The default is the left of a folder, and what a file's name says.
    parcellation : str or path, optional
        A name in the folder, such as 'aparc.a2009s', or a file: an annotation, GIFTI labels, a VTK
        mesh or a label volume.
    names : mapping, optional
        The names of the labels of those last two.
    **parts
        Files for white, inflated, sphere, sphere_reg, flat, sulc and curv, ahead of the folder's.

    Returns
    -------
    Hemisphere

    Examples
    --------
    >>> brainnorm.surface.read_hemisphere("bert", "rh", parcellation="aparc.a2009s")
    """
    if unknown := set(parts) - set(_PARTS):
        raise TypeError(f"A hemisphere has no part '{min(unknown)}'; it has {', '.join(_PARTS)}.")
    source = Path(source)
    side, files = _side_and_files(source, side)
    files |= {part: Path(path) for part, path in parts.items()}
    outer = files.get("pial") or files["white"]
    if "pial" not in files:
        warn(f"{source} has no pial surface, so sites are placed on the white surface.")
    surface = read_mesh(outer)
    extent = np.ptp(surface.vertices_mm, axis=0).max()
    if not _HEMISPHERE_LENGTH_MM[0] < extent < _HEMISPHERE_LENGTH_MM[1]:
        raise InputError(f"{outer} is {extent:.3g} units long. Save it in millimetres.")
    read = {part: _read_part(part, files[part], surface) for part in _PARTS if part in files}
    if "white" in read:
        shift = length((surface.vertices_mm - read["white"]).mean(axis=0))
        if shift > _LARGEST_WHITE_SHIFT_MM:
            warn(
                f"{files['white']} lies {shift:.0f} mm from {outer.name}. Check that both are in "
                "the same coordinates: one may lack FreeSurfer's c_ras."
            )
    if labels := _parcellation_file(source, side, parcellation):
        files["parcellation"] = labels
    hemisphere = Hemisphere(side, surface, name=str(outer), files=files, **read)
    if labels is None:
        return hemisphere
    if cortex_values.holds_vertex_labels(labels):
        parcels = cortex_values.read_parcellation(labels, len(surface.vertices_mm), names)
    else:
        volume = read_labels(labels)
        if len(volume.layers) > 1:
            raise InputError(
                f"{labels} has overlapping segments. Give parcels that do not overlap."
            )
        parcels = sample_parcels(
            hemisphere, volume.layers[0], names or volume.names or None, str(labels)
        )
    return replace(hemisphere, parcellation=parcels)


def read_sphere(path: str | Path, surface: Mesh) -> Array:
    """The vertices of this surface's sphere, about the origin and with a radius of 100 mm."""
    vertices = _other_shape(Path(path), surface, placed=False)
    fit = np.linalg.lstsq(
        np.column_stack([2 * vertices, np.ones(len(vertices))]), length(vertices) ** 2, rcond=None
    )
    centred = vertices - fit[0][:3]
    radii = length(centred)
    if not radii.std() < 0.02 * radii.mean():
        raise InputError(f"{path} is not a sphere. Give a file such as lh.sphere or lh.sphere.reg.")
    return SPHERE_RADIUS_MM * unit(centred)


def c_ras_of(cortex: Hemisphere) -> Array | None:
    """How far reading shifted it from FreeSurfer's surface RAS, if it came from a file."""
    if "pial" not in cortex.files:
        return None
    stored = read_mesh(cortex.files["pial"], surface_ras=True)
    return cortex.surface.vertices_mm[0] - stored.vertices_mm[0]


def _side_and_files(source: Path, side: str | None) -> tuple[str, dict[str, Path]]:
    if side is not None:
        cortex.require_side(side)
    if source.is_dir():
        side = side or "lh"
        files = cortex.hemisphere_files(source, side)
        if "pial" not in files and "white" not in files:
            raise InputError(
                f"{source} has no {cortex.SIDES[side]} cortical surface, such as "
                f"surf/{side}.pial. Give a FreeSurfer subject folder, or a mesh file."
            )
        return side, files
    if not source.exists():
        raise InputError(f"{source} does not exist. Check the path.")
    named = cortex.side_in_name(source)
    if named and side and named != side:
        raise InputError(
            f"{source} is named as a {cortex.SIDES[named]} hemisphere, but {side} was asked for. "
            "Give the other file or the other side."
        )
    if not (side := side or named):
        raise InputError(f"The name of {source} does not say its hemisphere. Give lh or rh.")
    return side, {"pial": source}


def _parcellation_file(source: Path, side: str, wanted: str | Path | None) -> Path | None:
    if wanted is None:
        if source.is_dir():
            files = (cortex.parcellation_file(source, side, n) for n in _DEFAULT_PARCELLATIONS)
            return next(filter(None, files), None)
        is_vtk = source.suffix.lower() in (".vtk", ".vtp")
        return source if is_vtk and cortex_values.vtk_labels(source) else None
    if Path(wanted).is_file():
        if cortex.side_in_name(Path(wanted)) not in (None, side):
            raise InputError(f"{wanted} is named for the other hemisphere. Give that of {side}.")
        return Path(wanted)
    if found := cortex.parcellation_file(source, side, str(wanted)):
        return found
    raise InputError(
        f"'{wanted}' is neither a file nor a parcellation in {source}, such as "
        f"label/{side}.aparc.annot for 'aparc'. Check the name."
    )


def _read_part(part: str, path: Path, surface: Mesh) -> Any:
    if part in ("sulc", "curv"):
        values = cortex_values.read_vertex_values(path, len(surface.vertices_mm))
        return -values if is_hcp(path) else values  # The HCP's are greatest on gyri.
    if part in ("sphere", "sphere_reg"):
        return read_sphere(path, surface)
    if part != "flat":
        return _other_shape(path, surface, placed=part == "white")
    if "patch" in path.name and path.suffix.lower() not in (".gii", ".gz", ".vtk", ".vtp"):
        return cortex_values.read_patch(path, surface)
    return read_mesh(path, surface_ras=True)


def _other_shape(path: Path, surface: Mesh, placed: bool) -> Array:
    shape = read_mesh(path, surface_ras=not placed)
    if len(shape.vertices_mm) != len(surface.vertices_mm) or not np.array_equal(
        np.sort(shape.faces), np.sort(surface.faces)
    ):
        raise InputError(
            f"{path} has other triangles than the cortical surface ({len(shape.vertices_mm)} and "
            f"{len(surface.vertices_mm)} vertices). Give files of one subject and hemisphere."
        )
    return np.asarray(shape.vertices_mm, dtype=float)
