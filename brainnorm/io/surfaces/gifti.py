"""GIFTI files, through nibabel."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.files import read_bytes
from brainnorm.io.freesurfer_geometry import CONFORMED_AXES, surface_to_world
from brainnorm.io.images import spaces
from brainnorm.io.limits import VERTICES
from brainnorm.problems import InputError, warn
from brainnorm.space.mesh import Mesh
from brainnorm.space.names import ALIGNED, TEMPLATE
from brainnorm.space.nifti import nifti_code
from brainnorm.space.transform import Affine

ENDINGS = (".gii", ".gii.gz")
_UNKNOWN_SPACE, _SCANNER_SPACE = 0, 1


def is_gifti(path: Path) -> bool:
    return path.name.lower().endswith(ENDINGS)


def load(path: Path) -> Any:
    from nibabel.gifti import GiftiImage

    content = read_bytes(path, "a GIFTI file")
    for array in re.findall(rb"<DataArray[^<>]*", content):
        if b"TRIANGLE" not in array and (rows := re.search(rb'Dim0\s*=\s*"(\d+)"', array)):
            VERTICES.check(int(rows[1]), path)
    return GiftiImage.from_bytes(content)


def read_mesh(path: Path, surface_ras: bool) -> Mesh:
    gifti = load(path)
    points, triangles = (gifti.get_arrays_from_intent(kind) for kind in ("pointset", "triangle"))
    if not points or not triangles:
        raise InputError(f"{path} holds values for vertices but no surface. Give the surface file.")
    if len(points) > 1:
        warn(f"{path} holds {len(points)} sets of vertices. Only the first is read.")
    mesh = Mesh(points[0].data.astype(float), triangles[0].data.astype(np.int64))
    system = points[0].coordsys
    if surface_ras or system.dataspace != _UNKNOWN_SPACE:
        return mesh
    if system.xformspace == _SCANNER_SPACE and "VolGeomC_R" not in points[0].meta:
        to_scanner = np.reshape(system.xform, (4, 4))
        if not np.allclose(to_scanner, np.eye(4)):
            warn(f"{path} was moved to the scanner's coordinates by the matrix that it holds.")
        return mesh.moved(Affine(to_scanner))

    def volume_geometry(key: str, default: Any) -> list[float]:
        keys = (f"VolGeom{key}_{part}" for part in "RAS")
        return [float(points[0].meta.get(k, d)) for k, d in zip(keys, default, strict=True)]

    # mris_convert leaves the space unknown unless it has moved the vertices to the scanner's.
    # Tools that move them afterwards set the centre to zero.
    center_mm = np.array(volume_geometry("C", np.zeros(3)))
    if not center_mm.any():
        return mesh
    warn(f"{path} seems to be in FreeSurfer's surface RAS, so it was shifted by its c_ras.")
    directions = np.column_stack(list(map(volume_geometry, "XYZ", CONFORMED_AXES.T)))
    return mesh.moved(surface_to_world(directions, center_mm))


def mesh_bytes(mesh: Mesh, space: str = "") -> bytes:
    from nibabel.gifti import GiftiCoordSystem, GiftiDataArray, GiftiImage

    # GIFTI has NIfTI's codes, except the one for other templates.
    code = nifti_code(space)
    code = nifti_code(ALIGNED) if code == nifti_code(TEMPLATE) else code
    points = GiftiDataArray(
        mesh.vertices_mm.astype(np.float32),
        "pointset",
        coordsys=GiftiCoordSystem(dataspace=code, xformspace=code),
        meta={spaces.HEADER_KEY: space} if space else None,
    )
    triangles = GiftiDataArray(mesh.faces.astype(np.int32), "triangle")
    return GiftiImage(darrays=[points, triangles]).to_bytes()
