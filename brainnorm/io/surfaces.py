"""Triangle surfaces in FreeSurfer, GIFTI, VTK, VTP, STL, PLY and OBJ files."""

import gzip
import struct
from pathlib import Path

import numpy as np

from brainnorm.io import vtk_surfaces
from brainnorm.io.atomic import atomic_path
from brainnorm.io.freesurfer_geometry import center_mm, read_volume_info, surface_to_world
from brainnorm.io.text import read_bytes
from brainnorm.problems import InputError, warn
from brainnorm.space.grids import empty_grid
from brainnorm.space.image import Image
from brainnorm.space.mesh import Mesh

_GIFTI_ENDINGS = (".gii", ".gii.gz")
_FREESURFER_ENDINGS = (".surf", ".pial", ".white", ".inflated", ".sphere", ".reg", ".orig")
_FREESURFER_START = b"\xff\xff\xfe"
_ALREADY_SCANNER_RAS = struct.pack(">ii", 2, 1)
_CONFORMED = empty_grid(
    (256, 256, 256), np.array([[-1, 0, 0, 128], [0, 0, 1, -128], [0, -1, 0, 128], [0, 0, 0, 1]])
)


def is_mesh_file(path: str | Path) -> bool:
    """Whether the name, or else the first three bytes, are a surface's."""
    path = Path(path)
    if path.name.lower().endswith((*_GIFTI_ENDINGS, *_FREESURFER_ENDINGS, *vtk_surfaces.FORMATS)):
        return True
    try:
        with path.open("rb") as file:
            return file.read(3) == _FREESURFER_START
    except OSError:
        return False


def read_mesh(path: str | Path, *, surface_ras: bool = False) -> Mesh:
    """A surface in scanner RAS, where its volume lies.

    `surface_ras` leaves FreeSurfer's coordinates as they are stored, as spheres and flat maps need.
    """
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path} does not exist or is not a file. Check the path.")
    try:
        if path.suffix.lower() in vtk_surfaces.FORMATS:
            mesh = vtk_surfaces.read(path)
        elif path.name.lower().endswith(_GIFTI_ENDINGS):
            mesh = _read_gifti(path, surface_ras)
        else:
            mesh = _read_freesurfer(path, surface_ras)
    except (InputError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:  # The libraries raise a dozen unrelated types for a bad file.
        raise InputError(f"{path} is truncated or damaged. Copy or make it again.") from error
    faces, vertices = mesh.faces, mesh.vertices_mm
    if not faces.size or faces.min() < 0 or faces.max() >= len(vertices):
        raise InputError(f"{path} has no triangles, or ones without vertices. Make it again.")
    if not np.isfinite(vertices).all():
        raise InputError(f"{path} has vertices that are not numbers. Make it again.")
    return mesh


def write_mesh(mesh: Mesh, path: str | Path, volume: Image | None = None) -> None:
    """Write by the path's ending. A FreeSurfer file gets the surface RAS of `volume`, if given."""
    path = Path(path)
    name = path.name.lower()
    with atomic_path(path) as partial:
        if path.suffix.lower() in vtk_surfaces.FORMATS:
            vtk_surfaces.write(mesh, partial)
        elif name.endswith(_GIFTI_ENDINGS):
            content = _gifti_bytes(mesh)
            partial.write_bytes(
                gzip.compress(content, mtime=0) if name.endswith(".gz") else content
            )
        elif name.endswith(_FREESURFER_ENDINGS) or (
            name.startswith(("lh.", "rh.")) and not name.endswith((".gz", ".nii", ".mgz", ".csv"))
        ):
            _write_freesurfer(mesh, partial, volume or _CONFORMED)
        else:
            endings = ", ".join((*vtk_surfaces.FORMATS, ".gii", ".surf"))
            raise InputError(f"{path}: a surface's name must end in {endings}, or be like lh.pial.")


def _read_freesurfer(path: Path, surface_ras: bool) -> Mesh:
    """Read here, because nibabel passes over the flag that marks scanner coordinates."""
    content = read_bytes(path)
    if not content.startswith(_FREESURFER_START):
        raise InputError(f"{path} is not a FreeSurfer, GIFTI, VTK, STL, PLY or OBJ surface.")
    start = content.index(b"\n") + 2
    vertex_count, face_count = struct.unpack_from(">II", content, start)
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
    return mesh.moved(surface_to_world(volume))


def _write_freesurfer(mesh: Mesh, path: Path, volume: Image) -> None:
    from nibabel.freesurfer import write_geometry

    directions = (volume.voxel_to_world[:3, :3] / volume.spacing_mm).T
    footer = {
        "head": [2, 0, 20],
        "valid": "1  # volume info valid",
        "filename": "unknown",
        "volume": volume.shape,
        "voxelsize": volume.spacing_mm,
        **dict(zip(("xras", "yras", "zras"), directions, strict=True)),
        "cras": center_mm(volume),
    }
    stored = mesh.moved(surface_to_world(volume).inverse())
    write_geometry(path, stored.vertices_mm, stored.faces, "created by BrainNorm", footer)


def _read_gifti(path: Path, surface_ras: bool) -> Mesh:
    from nibabel.gifti import GiftiImage

    content = read_bytes(path)
    gifti = GiftiImage.from_bytes(
        gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content
    )
    points, triangles = (gifti.get_arrays_from_intent(kind) for kind in ("pointset", "triangle"))
    if not points or not triangles:
        raise InputError(f"{path} holds values for vertices but no surface. Give the surface file.")
    vertices = points[0].data.astype(float)
    center = np.array([float(points[0].meta.get(f"VolGeomC_{axis}", 0)) for axis in "RAS"])
    # mris_convert leaves the space unknown unless it has moved the vertices to the scanner's.
    if center.any() and points[0].coordsys.dataspace == 0 and not surface_ras:
        warn(f"{path} seems to be in FreeSurfer's surface RAS, so it was shifted by its c_ras.")
        vertices += center
    return Mesh(vertices, triangles[0].data.astype(np.int64))


def _gifti_bytes(mesh: Mesh) -> bytes:
    from nibabel.gifti import GiftiCoordSystem, GiftiDataArray, GiftiImage

    scanner = GiftiCoordSystem(dataspace=1, xformspace=1)
    points = GiftiDataArray(mesh.vertices_mm.astype(np.float32), "pointset", coordsys=scanner)
    triangles = GiftiDataArray(mesh.faces.astype(np.int32), "triangle")
    return GiftiImage(darrays=[points, triangles]).to_bytes()
