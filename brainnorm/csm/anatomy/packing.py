"""A cortex and its flat map as plain arrays, for checkpoints and the built-in reference."""

import functools
from collections.abc import Mapping

import numpy as np

from brainnorm.reference.cortex import read_cortex
from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh
from brainnorm.surface import Hemisphere, Parcellation

BUILT_IN = "the built-in reference"


@functools.cache
def reference_cortex(side: str) -> Hemisphere:
    return unpack(read_cortex(side), side, f"The cortex of {BUILT_IN}")


def pack(cortex: Hemisphere) -> dict[str, Array]:
    arrays = {"depth_mm": cortex.depth_mm.astype(np.float32), **pack_mesh(cortex.surface)}
    if cortex.sphere is not None:
        arrays["sphere"] = cortex.sphere.astype(np.float32)
    if cortex.flat is not None:
        arrays |= pack_mesh(cortex.flat, "flat_")
    if cortex.parcellation is not None:
        arrays["labels"] = cortex.parcellation.labels.astype(np.int32)
        arrays["names"] = np.array(cortex.parcellation.names)
    return arrays


def unpack(arrays: Mapping[str, Array], side: str, name: str) -> Hemisphere:
    """As a cortex that we drew from a volume, which all are that a study keeps."""
    parcels = None
    if "labels" in arrays:
        parcels = Parcellation(arrays["labels"], tuple(arrays["names"].tolist()))
    cortex = Hemisphere(
        side,
        unpack_mesh(arrays),
        parcels,
        sphere=arrays["sphere"].astype(float) if "sphere" in arrays else None,
        flat=unpack_mesh(arrays, "flat_") if "flat_faces" in arrays else None,
        name=name,
        _is_coarse=True,
    )
    return with_depth(cortex, arrays["depth_mm"].astype(float))


def pack_mesh(mesh: Mesh, prefix: str = "") -> dict[str, Array]:
    return {
        f"{prefix}vertices_mm": mesh.vertices_mm.astype(np.float32),
        f"{prefix}faces": mesh.faces.astype(np.int32),
    }


def unpack_mesh(arrays: Mapping[str, Array], prefix: str = "") -> Mesh:
    return Mesh(arrays[f"{prefix}vertices_mm"].astype(float), arrays[f"{prefix}faces"].astype(int))


def with_depth(cortex: Hemisphere, depth_mm: Array) -> Hemisphere:
    """Spare a copy of a cortex the measuring of its depth."""
    vars(cortex)["depth_mm"] = depth_mm
    return cortex
