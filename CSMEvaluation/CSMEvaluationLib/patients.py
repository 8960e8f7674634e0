"""A patient in the scene: a point list of sites, which refers to all else that the study needs.

A site's description says whether it is a language site, in the words that the command reads.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import slicer

from brainnorm.csm.atlas import space_of
from brainnorm.csm.placement import named_points, place_sites
from brainnorm.io.cohort import Subject
from brainnorm.io.tables import Table
from brainnorm.problems import InputError
from brainnorm.space.image import Image
from brainnorm.space.points import Points
from brainnorm.surface import Hemisphere
from brainnorm_slicer.logic import GROUP_ATTRIBUTE
from brainnorm_slicer.nodes.cohorts import from_node, is_node
from brainnorm_slicer.nodes.markups import points_from_node
from brainnorm_slicer.nodes.volumes import add_volume
from CSMEvaluationLib.cortex import add_cortex, cortex_from_node, has_moved

CORTEX, PHOTOGRAPH = "BrainNormCortex", "BrainNormPhotograph"
"""Roles of node references."""
LANGUAGE = {True: "language", False: "not language", None: ""}
SITE_COLUMNS = ("site", "x", "y", "z", "language", "parcel", "depth_mm", "off_surface_mm")
_COLUMNS, _PARCELS, _COLUMN_ROLE = "BrainNorm.Columns", "BrainNorm.Parcels", "BrainNormColumn"
# Not the photograph's view, where a click means nothing.
_VIEWS = ("ViewNode1", "SliceNodeRed", "SliceNodeYellow", "SliceNodeGreen")


def is_patient(node: Any) -> bool:
    return is_node(node) and node.GetAttribute(_COLUMNS) is not None


def add_point_list(scene: Any, name: str) -> Any:
    """Selected points, the language sites, are red, and the others blue."""
    node = scene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode", name)
    node.CreateDefaultDisplayNodes()
    node.SetControlPointLabelFormat("%d")
    display = node.GetDisplayNode()
    display.SetSelectedColor(0.85, 0.15, 0.1)
    display.SetColor(0.05, 0.3, 0.8)
    display.SetSnapMode(display.SnapModeToVisibleSurface)
    display.SetGlyphScale(1.7)
    display.SetTextScale(3.5)
    display.GetTextProperty().SetShadow(False)
    for view in _VIEWS:
        display.AddViewNodeID(f"vtkMRML{view}")
    return node


def require_storable(subject: Subject) -> None:
    kinds = (Image, Path, str, int, float)
    for column, value in subject.values.items():
        special = {"sites": Points, "surfaces": Hemisphere}.get(column, ())
        if not (is_node(value) or isinstance(value, (*kinds, special))):
            raise InputError(f"The `{column}` of {subject.id} must be a file or a node.")


def add(scene: Any, subject: Subject, cortex: Hemisphere, given: Hemisphere | None) -> list[Any]:
    """Returns the new nodes, the patient first. `given` is a surface that came from no file."""
    patient = add_point_list(scene, subject.id)
    own_parcels = given.parcellation if given else None
    model = add_cortex(scene, f"{subject.id} cortex", cortex, own_parcels)
    patient.SetNodeReferenceID(CORTEX, model.GetID())
    nodes, columns = [patient, model], {}
    for column, value in subject.values.items():
        if column == "group":
            patient.SetAttribute(GROUP_ATTRIBUTE, subject.text(column))
        elif column == "surfaces" and given is not None:
            columns[column] = ["cortex", None]
        elif column != "sites":
            if isinstance(value, Image):
                value = add_volume(scene, f"{subject.id} {column}", value, column != "image")
                nodes.append(value)
            if is_node(value):
                patient.SetNodeReferenceID(_COLUMN_ROLE + column, value.GetID())
                columns[column] = ["node", None]
            else:
                columns[column] = ["file", str(value)] if isinstance(value, Path) else ["", value]
    patient.SetAttribute(_COLUMNS, json.dumps(columns))
    return nodes


def model_of(patient: Any) -> Any:
    if (model := patient.GetNodeReference(CORTEX)) is None:
        raise InputError(f"'{patient.GetName()}' has no cortex in the scene. Add it as a patient.")
    return model


def subject_of(patient: Any) -> Subject:
    """What the patient was added from, so that the study does just what the command would."""
    name, model = patient.GetName(), model_of(patient)
    columns = json.loads(patient.GetAttribute(_COLUMNS))
    kinds = {kind for kind, _ in columns.values()}
    if "file" in kinds and has_moved(model):
        raise InputError(
            f"The cortex of {name} was moved or edited, and no longer matches its files. Undo "
            "that, or add the patient again."
        )
    values = {"sites": sites_of(patient), "group": patient.GetAttribute(GROUP_ATTRIBUTE) or None}
    for column, (kind, value) in columns.items():
        if kind == "node":
            if (node := patient.GetNodeReference(_COLUMN_ROLE + column)) is None:
                raise InputError(f"The `{column}` of {name} has left the scene. Add it again.")
            value = from_node(node)
        elif kind == "cortex":
            value = cortex_from_node(model, given=True)
        values[column] = Path(value) if kind == "file" else value
    return Subject(name, values)


def sites_of(patient: Any) -> Points:
    """With the columns `language` and `parcel`, which are blank where nothing was chosen."""
    points, chosen = points_from_node(patient), _chosen_parcels(patient)
    flags = {LANGUAGE[True]: "1", LANGUAGE[False]: "0"}
    columns = {
        "language": tuple(flags.get(text, "") for text in points.columns["description"]),
        "parcel": tuple(chosen.get(key, "") for key in point_ids(patient)),
    }
    return replace(points, columns={**points.columns, **columns})


def point_ids(patient: Any) -> list[str]:
    return list(map(patient.GetNthControlPointID, range(patient.GetNumberOfControlPoints())))


def site_table(patient: Any, cortex: Hemisphere) -> Table:
    """A row for each control point, as the study would place it."""
    points = sites_of(patient)
    snapped, flags = cortex.snap(points.positions_mm), _flags_and_parcels(points)[0]
    parcels = [own or at for own, at in zip(points.columns["parcel"], snapped.parcels, strict=True)]
    numbers = (snapped.depth_mm.tolist(), snapped.moved_mm.tolist())
    columns = (points.names, *snapped.points_mm.T.tolist(), flags, parcels, *numbers)
    return Table.from_rows(SITE_COLUMNS, zip(*columns, strict=True))


def _flags_and_parcels(points: Points) -> tuple[tuple[bool | None, ...], tuple[str, ...]]:
    """What the columns of any list of sites say of each, whether or not it has a position."""
    if not points.names:
        return (), ()
    numbers = tuple(f"{name} (row {n + 1})" for n, name in enumerate(points.names))
    read = place_sites(Points(numbers, np.zeros((len(numbers), 3)), points.columns), None, np.inf)
    return read.language, read.parcels


def append_sites(patient: Any, source: Points | str | Path, space: str) -> None:
    """Their positions stay as they are, so that the study can tell how far off each one lay."""
    points, names, where = named_points(source)
    if taken := sorted(set(names) & set(points_from_node(patient).names)):
        raise InputError(f"{patient.GetName()} already has site {taken[0]} of {where}. Rename it.")
    positions_mm, (flags, parcels) = points.in_space(space).positions_mm, _flags_and_parcels(points)
    with slicer.util.NodeModify(patient):
        for name, point_mm, flag, parcel in zip(names, positions_mm, flags, parcels, strict=True):
            n = patient.AddControlPointWorld(np.nan_to_num(point_mm).tolist(), name)
            if np.isnan(point_mm).any():
                patient.UnsetNthControlPointPosition(n)
            set_language(patient, n, flag)
            if parcel:
                set_parcel(patient, n, parcel)


def set_language(patient: Any, n: int, flag: bool | None) -> None:
    patient.SetNthControlPointDescription(n, LANGUAGE[flag])
    patient.SetNthControlPointSelected(n, bool(flag))


def set_parcel(patient: Any, n: int, parcel: str) -> None:
    chosen = {**_chosen_parcels(patient), patient.GetNthControlPointID(n): parcel}
    present = set(point_ids(patient))
    kept = {key: name for key, name in chosen.items() if name and key in present}
    patient.SetAttribute(_PARCELS, json.dumps(kept))


def _chosen_parcels(patient: Any) -> Mapping[str, str]:
    return json.loads(patient.GetAttribute(_PARCELS) or "{}")


def space_of_files(patient: Any) -> str:
    kind, surfaces = json.loads(patient.GetAttribute(_COLUMNS)).get("surfaces", ("", None))
    return space_of(Path(surfaces)) if kind == "file" else ""


def check_sites(source: Points | str | Path) -> None:
    _flags_and_parcels(named_points(source)[0])


def is_being_placed(patient: Any) -> bool:
    last = patient.GetNumberOfControlPoints() - 1
    return patient.GetNthControlPointPositionStatus(last) == patient.PositionPreview
