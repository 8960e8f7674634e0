"""One structure in 3D: its principal axes as line markups, inside its translucent surface."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import vtk

from brainnorm.agsn.anatomy import load
from brainnorm.problems import InputError, collect_warnings
from brainnorm.space.image import Image, map_points
from brainnorm.space.mesh import Mesh
from brainnorm.space.segmentation import Segmentation
from brainnorm_slicer.nodes.cohorts import from_node, is_node
from brainnorm_slicer.nodes.models import add_model, mesh_from_vtk, vtk_surface
from brainnorm_slicer.nodes.tables import column_from_node, table_from_node
from brainnorm_slicer.nodes.transforms import vtk_voxels
from brainnorm_slicer.parameters import Parameters
from brainnorm_slicer.subjects.identity import BySubject, as_preview

_COLOURS = {"x": (0.9, 0.35, 0.0), "y": (0.0, 0.62, 0.45), "z": (0.0, 0.35, 0.8)}
_SOURCES = "BrainNorm.Sources"


def remember_sources(table: Any, sources: Mapping[str, Any]) -> None:
    """Note on a table node which node or file each subject came from."""
    stored = {}
    for n, (subject, source) in enumerate(sources.items()):
        if is_node(source):
            table.SetNodeReferenceID(f"source{n}", source.GetID())
        stored[subject] = None if is_node(source) else str(source)
    table.SetAttribute(_SOURCES, json.dumps(stored))


def subjects_of(table: Any) -> list[str]:
    """The subjects of a table of measurements. One of `measure` has only its node."""
    return list(dict.fromkeys(column_from_node(table, "subject") or _sources(table)))


def _sources(table: Any) -> dict[str, str | None]:
    return json.loads(table.GetAttribute(_SOURCES) or "{}")


def show(
    scene: Any, parameters: Parameters, table: Any, structure: int | str, subject: str | None
) -> list[Any]:
    known = BySubject(scene, dict.fromkeys(subjects_of(table)))
    subject = str(known.subject(subject) if subject else next(iter(known), ""))
    row = _find_row(table, structure, subject)
    ends = _line_ends(row)
    lines = []
    for axis, (start, end) in zip("xyz", ends, strict=True):
        line = parameters.first_node(f"{axis}_axis") or _add_line(scene, axis)
        parameters.set_nodes(f"{axis}_axis", [line])
        line.SetAndObserveTransformNodeID(None)
        line.RemoveAllControlPoints()
        line.AddControlPoint(start.tolist())
        line.AddControlPoint(end.tolist())
        line.SetNthControlPointLabel(0, "")
        line.SetNthControlPointLabel(1, f"{axis} {row[f'distance_{axis}_mm']:.2f} mm")
        line.SetDisplayVisibility(True)
        lines.append(line)

    model = parameters.first_node("surface")
    mesh = _surface(table, subject, row)
    if mesh and model:
        model.SetAndObservePolyData(vtk_surface(mesh))
    elif mesh:
        model = as_preview(add_model(scene, "aGSN structure", mesh))
        model.GetDisplayNode().SetColor(0.95, 0.9, 0.8)
        model.GetDisplayNode().SetOpacity(0.3)
        parameters.set_nodes("surface", [model])
    if model:
        model.SetDisplayVisibility(mesh is not None)
    return lines


def _find_row(table: Any, structure: int | str, subject: str) -> Mapping[str, Any]:
    owners = column_from_node(table, "subject")
    for column in ("name", "label") if isinstance(structure, str) else ("label",):
        for n, value in enumerate(column_from_node(table, column)):
            if str(value) == str(structure) and (not owners or owners[n] == subject):
                return table_from_node(table).rows[n]
    raise InputError(f"'{subject}' has no structure '{structure}'. Choose another.")


def _line_ends(row: Mapping[str, Any]) -> Any:
    center = np.array([row[f"center_{axis}_mm"] for axis in "xyz"], float)
    distances = np.array([[row[f"distance_{axis}_mm"]] for axis in "xyz"], float)
    directions = np.array([[row[f"axis_{axis}_{part}"] for part in "ras"] for axis in "xyz"], float)
    ends = np.stack([center - distances * directions, center + distances * directions], axis=1)
    if not np.isfinite(ends).all():
        raise InputError(f"The axes of '{row['name']}' are unknown: its table gave only sizes.")
    return ends


def _add_line(scene: Any, axis: str) -> Any:
    line = as_preview(scene.AddNewNodeByClass("vtkMRMLMarkupsLineNode", f"aGSN {axis} axis"))
    line.CreateDefaultDisplayNodes()
    line.SetLocked(True)
    display = line.GetDisplayNode()
    display.SetSelectedColor(*_COLOURS[axis])
    # Slicer would print the line's length, which is twice the distance.
    display.SetPropertiesLabelVisibility(False)
    display.SetPointLabelsVisibility(True)
    display.SetGlyphScale(2)
    display.SetLineThickness(0.5)
    display.SetOccludedVisibility(True)
    display.SetOccludedOpacity(1)
    return line


def _surface(table: Any, subject: str, row: Mapping[str, Any]) -> Mesh | None:
    """The structure's surface, if its node or file is still there. A union has none."""
    sources = _sources(table)
    if subject not in sources:
        return None
    node = table.GetNodeReference(f"source{list(sources).index(subject)}")
    if not (source := node or sources[subject]):
        return None
    try:
        with collect_warnings():  # The run has given them already.
            structures = load(from_node(node) if node else source)
    except (InputError, ModuleNotFoundError):
        return None
    if not isinstance(structures, Segmentation):
        return structures.get(row["label"]) or structures.get("surface")
    named = [n for n, name in structures.names.items() if name.casefold() == row["name"].casefold()]
    numbered = [int(row["label"])] if str(row["label"]).lstrip("-").isdigit() else []
    # Named segments are matched by name, so the table's label may not be the node's own.
    for label in named if structures.names else numbered:
        for layer in structures.layers:
            if (mask := layer.data == label).any():
                return _boundary(layer.with_data(mask))
    return None


def _boundary(mask: Image) -> Mesh:
    inside = np.argwhere(mask.data)
    low, high = inside.min(axis=0), inside.max(axis=0) + 1
    box = np.pad(mask.data[tuple(map(slice, low, high))], 1).astype(np.uint8)
    contour = vtk.vtkDiscreteFlyingEdges3D()
    contour.SetInputData(vtk_voxels(box))
    contour.SetValue(0, 1)
    smoother = vtk.vtkWindowedSincPolyDataFilter()
    smoother.SetInputConnection(contour.GetOutputPort())
    smoother.SetPassBand(0.05)
    smoother.NormalizeCoordinatesOn()
    smoother.Update()
    mesh = mesh_from_vtk(smoother.GetOutput())
    mirrored = np.linalg.det(mask.voxel_to_world) < 0
    vertices_mm = map_points(mask.voxel_to_world, mesh.vertices_mm + low - 1)
    return Mesh(vertices_mm, mesh.faces[:, ::-1] if mirrored else mesh.faces)
