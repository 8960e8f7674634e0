"""A hemisphere as a model node, which keeps all its parts when the scene is saved."""

import colorsys
import json
from pathlib import Path
from typing import Any

import numpy as np
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from brainnorm.csm.anatomy.packing import with_depth
from brainnorm.csm.scores.errors import parts_of
from brainnorm.io.cortex import SIDES, side_in_name
from brainnorm.problems import InputError
from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh
from brainnorm.surface import Hemisphere, Parcellation
from brainnorm_slicer.nodes.models import add_model, mesh_from_node
from brainnorm_slicer.nodes.volumes import set_legend
from brainnorm_slicer.subjects import identity
from brainnorm_slicer.subjects.identity import Kind

_ABOUT, _COLOURS = "BrainNorm.Cortex", "colours"
_PARTS = ("white", "sphere", "sphere_reg", "sulc", "curv")
_DARKEST_MM = 15.0
_GOLDEN = 0.618034
_HIGHLIGHT = (0.35, 0.8, 0.6)
_NONE, _ALL = np.array([(1, 0.95, 0.55), (0.75, 0, 0.1)])


def add_cortex(scene: Any, name: str, cortex: Hemisphere, given: Parcellation | None = None) -> Any:
    """`given` are the parcels that came with the surface, where `cortex` has the study's."""
    node = identity.mark(add_model(scene, name, cortex.surface), Kind.RESULT)
    # Slicer saves points in single precision, so the exact ones go with the other parts.
    arrays = {part: getattr(cortex, part) for part in (*_PARTS, "depth_mm")}
    arrays["vertices_mm"] = cortex.surface.vertices_mm
    if cortex.flat is not None:
        arrays |= {"flat": cortex.flat.vertices_mm, "flat_faces": cortex.flat.faces}
    about: dict[str, Any] = {"side": cortex.side}
    for key, parcels in (("parcels", cortex.parcellation), ("given_parcels", given)):
        if parcels is not None:
            arrays[key], about[key] = parcels.labels, parcels.names
    for key, values in arrays.items():
        if values is not None:
            kind = np.int32 if values.dtype.kind in "iu" else values.dtype
            array = numpy_to_vtk(np.ascontiguousarray(values, kind), deep=True)
            array.SetName(key)
            node.GetPolyData().GetFieldData().AddArray(array)
    node.SetAttribute(_ABOUT, json.dumps(about))
    paint(node, cortex)
    return node


def cortex_from_node(node: Any, side: str = "lh", given: bool = False) -> Hemisphere:
    """One of our own models with its parts, or any other model as a bare surface of this side.

    With a `side` of 'both', the model's name must say which it is.
    """
    surface, name = mesh_from_node(node), f"'{node.GetName()}'"
    if not node.GetAttribute(_ABOUT):
        named = side if side in SIDES else side_in_name(Path(node.GetName()))
        if named is None:
            raise InputError(f"Which hemisphere is {name}? Put 'left' or 'right' in its name.")
        return Hemisphere(named, surface, name=name)
    about, stored = json.loads(node.GetAttribute(_ABOUT)), node.GetPolyData().GetFieldData()

    def part(key: str) -> Any:
        array = stored.GetArray(key)
        return None if array is None else vtk_to_numpy(array).copy()

    key = "given_parcels" if given else "parcels"
    parcels = None if part(key) is None else Parcellation(part(key), tuple(about[key]))
    parts = {key: part(key) for key in _PARTS}
    flat = None if part("flat") is None else Mesh(part("flat"), part("flat_faces").astype(int))
    exact_mm = part("vertices_mm")
    unmoved = np.shape(exact_mm) == surface.vertices_mm.shape and np.allclose(
        exact_mm, surface.vertices_mm, atol=1e-3
    )
    if not unmoved:
        # The white surface was left behind, and the study can do without it.
        parts["white"] = None
        return Hemisphere(about["side"], surface, parcels, flat=flat, name=name, **parts)
    surface = Mesh(exact_mm, surface.faces)
    cortex = Hemisphere(about["side"], surface, parcels, flat=flat, name=name, **parts)
    return with_depth(cortex, part("depth_mm"))


def has_moved(node: Any) -> bool:
    """Whether one of our models is no longer seen where it was made."""
    exact = node.GetPolyData().GetFieldData().GetArray("vertices_mm")
    seen_mm = mesh_from_node(node).vertices_mm
    if exact is None or exact.GetNumberOfTuples() != len(seen_mm):
        return True
    return not np.allclose(vtk_to_numpy(exact), seen_mm, atol=1e-3)


def paint(node: Any, cortex: Hemisphere, only: str | None = None) -> None:
    """Give each parcel a pale colour, or `only` this one a strong colour. Sulci are dark."""
    colours: Array = np.full((len(cortex.depth_mm), 3), 0.92)
    if (parcels := cortex.parcellation) is not None:
        palette = np.full((len(parcels.names), 3), 0.92)
        for n, name in enumerate(parcels.names[1:], start=1):
            if only is None:
                palette[n] = colorsys.hsv_to_rgb(n * _GOLDEN % 1, 0.22, 0.98)
            elif name in parts_of(only, parcels.names):
                palette[n] = _HIGHLIGHT
        colours = palette[parcels.labels]
    _show(node, cortex, colours)


def paint_shares(node: Any, cortex: Hemisphere, shares: Array) -> None:
    """From yellow at 0 to red at 1. A vertex without a share is grey."""
    colours = _NONE + np.nan_to_num(shares)[:, None] * (_ALL - _NONE)
    _show(node, cortex, np.where(np.isnan(shares)[:, None], 0.92, colours))


def add_legend_of_shares(scene: Any) -> Any:
    """An empty model that carries it. A cortex cannot, since its colours are mapped directly."""
    scale = scene.AddNewNodeByClass("vtkMRMLProceduralColorNode", "Language map colours")
    for percent, colour in ((0, _NONE), (100, _ALL)):
        scale.GetColorTransferFunction().AddRGBPoint(percent, *colour)
    node = add_model(scene, "Language map legend", Mesh(np.zeros((3, 3)), np.array([[0, 1, 2]])))
    display = node.GetDisplayNode()
    display.SetAndObserveColorNodeID(scale.GetID())
    display.SetScalarRangeFlag(display.UseManualScalarRange)
    display.SetScalarRange(0, 100)
    display.SetScalarVisibility(True)
    set_legend(node, "Sites (%)")
    return node


def _show(node: Any, cortex: Hemisphere, colours: Array) -> None:
    shade = 1 - 0.55 * np.clip(cortex.depth_mm / _DARKEST_MM, 0, 1)
    array = numpy_to_vtk((255 * colours * shade[:, None]).astype(np.uint8), deep=True)
    array.SetName(_COLOURS)
    node.GetPolyData().GetPointData().AddArray(array)
    display = node.GetDisplayNode()
    display.SetActiveScalar(_COLOURS, vtk.vtkAssignAttribute.POINT_DATA)
    display.SetScalarRangeFlag(display.UseDirectMapping)
    display.SetScalarVisibility(True)
    node.GetPolyData().Modified()


def side_of(node: Any) -> str:
    return json.loads(node.GetAttribute(_ABOUT))["side"]
