"""Triangle surfaces in FreeSurfer, GIFTI, VTK, VTP, STL, PLY and OBJ files."""

import gzip
import struct
from pathlib import Path

import numpy as np

from brainnorm.io.atomic import atomic_path
from brainnorm.io.files import read_bytes, read_start, reading
from brainnorm.io.freesurfer_geometry import (
    placement,
    read_volume_info,
    surface_to_world,
    volume_info,
)
from brainnorm.io.images import ImageSource, read_voxels
from brainnorm.io.limits import VERTICES
from brainnorm.io.surfaces import by_vtk, gifti
from brainnorm.problems import InputError, warn
from brainnorm.space.grids import empty_grid
from brainnorm.space.image import Image
from brainnorm.space.mesh import Mesh

_FREESURFER_ENDINGS = (".surf", ".pial", ".white", ".inflated", ".sphere", ".reg", ".orig")
_FREESURFER_START = b"\xff\xff\xfe"
_ALREADY_SCANNER_RAS = struct.pack(">ii", 2, 1)
_SURFACE_RAS_AND_VOLUME = struct.pack(">iii", 2, 0, 20)
_CONFORMED = empty_grid(
    (256, 256, 256), np.array([[-1, 0, 0, 128], [0, 0, 1, -128], [0, -1, 0, 128], [0, 0, 0, 1]])
)


def is_mesh_file(path: str | Path) -> bool:
    """Whether the name, or else the first three bytes, are a surface's."""
    path = Path(path)
    if path.name.lower().endswith((*gifti.ENDINGS, *_FREESURFER_ENDINGS, *by_vtk.FORMATS)):
        return True
    try:
        return read_start(path, 3) == _FREESURFER_START
    except OSError:
        return False


def read_mesh(path: str | Path, *, surface_ras: bool = False) -> Mesh:
    """Read a surface of FreeSurfer, GIFTI, VTK, VTP, STL, PLY or OBJ.

    Parameters
    ----------
    path : path
    surface_ras : bool
        Whether to leave FreeSurfer's coordinates as they are stored, as spheres and flat maps need.

    Returns
    -------
    Mesh
        In scanner RAS, where its volume lies.

    Examples
    --------
    >>> brainnorm.read_mesh("surf/lh.pial").vertices_mm
    """
    path = Path(path)
    with reading(path, "a surface"):
        if path.suffix.lower() in by_vtk.FORMATS:
            mesh = by_vtk.read(path)
        elif gifti.is_gifti(path):
            mesh = gifti.read_mesh(path, surface_ras)
        else:
            mesh = _read_freesurfer(path, surface_ras)
    faces, vertices = mesh.faces, mesh.vertices_mm
    VERTICES.check(len(vertices), path)
    if not faces.size or faces.min() < 0 or faces.max() >= len(vertices):
        raise InputError(f"{path} has no triangles, or ones without vertices. Make it again.")
    if not np.isfinite(vertices).all():
        raise InputError(f"{path} has vertices that are not numbers. Make it again.")
    return mesh


def write_mesh(mesh: Mesh, path: str | Path, volume: ImageSource | None = None) -> None:
    """Write a surface as FreeSurfer, GIFTI, VTK, VTP, STL, PLY or OBJ.

    Parameters
    ----------
    mesh : Mesh
    path : path
        Its ending chooses the format.
    volume : image or path, optional
        A FreeSurfer file gets its surface RAS, and a GIFTI file names its space.

    Examples
    --------
    >>> brainnorm.write_mesh(brainnorm.read_mesh("lh.pial"), "lh.pial.gii")
    """
    path, volume = Path(path), None if volume is None else read_voxels(volume)
    name = path.name.lower()
    with atomic_path(path) as partial:
        if path.suffix.lower() in by_vtk.FORMATS:
            by_vtk.write(mesh, partial)
        elif gifti.is_gifti(path):
            content = gifti.mesh_bytes(mesh, volume.space if volume else "")
            partial.write_bytes(
                gzip.compress(content, mtime=0) if name.endswith(".gz") else content
            )
        elif name.endswith(_FREESURFER_ENDINGS) or (
            name.startswith(("lh.", "rh.")) and not name.endswith((".gz", ".nii", ".mgz", ".csv"))
        ):
            partial.write_bytes(_in_surface_ras(mesh, volume or _CONFORMED))
        else:
            endings = ", ".join((*by_vtk.FORMATS, ".gii", ".surf"))
            raise InputError(f"{path}: a surface's name must end in {endings}, or be like lh.pial.")


def _read_freesurfer(path: Path, surface_ras: bool) -> Mesh:
    """Read here, because nibabel passes over the flag that marks scanner coordinates."""
    content = read_bytes(path, "a surface")
    if not content.startswith(_FREESURFER_START):
        raise InputError(f"{path} is not a FreeSurfer, GIFTI, VTK, STL, PLY or OBJ surface.")
    start = content.index(b"\n") + 2
    vertex_count, face_count = struct.unpack_from(">II", content, start)
    VERTICES.check(vertex_count, path)
    vertices = np.frombuffer(content, ">f4", 3 * vertex_count, start + 8).astype(float)
    faces_at = start + 8 + 12 * vertex_count
    faces = np.frombuffer(content, ">i4", 3 * face_count, faces_at).astype(np.int64)
    mesh = Mesh(vertices.reshape(-1, 3), faces.reshape(-1, 3))
    footer = content[faces_at + 12 * face_count :]
    if surface_ras or footer.startswith(_ALREADY_SCANNER_RAS):
        return mesh
    volume = read_volume_info(footer.decode("latin-1"))
    if volume is None:
        warn(f"{path} does not record its volume's centre (c_ras), so it may lie off its scan.")
        return mesh
    return mesh.moved(surface_to_world(*placement(volume)))


def freesurfer_bytes(mesh: Mesh) -> bytes:
    """The coordinates as they are. nibabel's writer does not notice a full disk."""
    counts = struct.pack(">II", len(mesh.vertices_mm), len(mesh.faces))
    arrays = mesh.vertices_mm.astype(">f4").tobytes() + mesh.faces.astype(">i4").tobytes()
    return _FREESURFER_START + b"created by BrainNorm\n\n" + counts + arrays


def _in_surface_ras(mesh: Mesh, volume: Image) -> bytes:
    stored = mesh.moved(surface_to_world(*placement(volume)).inverse())
    return freesurfer_bytes(stored) + _SURFACE_RAS_AND_VOLUME + volume_info(volume).encode()
