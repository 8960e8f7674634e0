"""A patient in the scene: a point list of sites, which refers to all else that the study needs.

A site's description says whether it is a depth contact and whether it is a language site, in the
words that the command reads.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import slicer

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.csm.anatomy.brain import Brain, given_hemispheres
from brainnorm.csm.atlas import space_of
from brainnorm.csm.sites.placement import DEPTH_WORDS, Sites, listed_sites, named_points
from brainnorm.csm.sites.table import DEPTH, SURFACE
from brainnorm.io.cohort import Subject
from brainnorm.io.cortex import SIDES
from brainnorm.io.tables import Table
from brainnorm.io.transforms.chains import files_in, is_files
from brainnorm.problems import InputError
from brainnorm.space.image import Array, Image
from brainnorm.space.names import is_surface_ras
from brainnorm.space.points import Points
from brainnorm.surface import Hemisphere, Snapped
from brainnorm_slicer.nodes.cohorts import is_node, read_nodes
from brainnorm_slicer.nodes.markups import points_from_node
from brainnorm_slicer.nodes.names import node_name
from brainnorm_slicer.nodes.volumes import add_volume
from brainnorm_slicer.subjects import identity
from brainnorm_slicer.subjects.identity import Kind
from CSMEvaluationLib.cortex import add_cortex, cortex_from_node, has_moved, side_of

CORTEX, PHOTOGRAPH = "BrainNormCortex", "BrainNormPhotograph"
"""Roles of node references. A patient has a cortex for each hemisphere that was added."""
LANGUAGE = {True: "language", False: "not language", None: ""}
NOT_TESTED = "not tested"
SITE_COLUMNS = (
    *("site", "x", "y", "z", "language", "parcel", "depth_mm", "off_surface_mm", "contact"),
)
_COLUMNS, _PARCELS, _COLUMN_ROLE = "BrainNorm.Columns", "BrainNorm.Parcels", "BrainNormColumn"
# Not the photograph's view, where a click means nothing.
_VIEWS = ("ViewNode1", "SliceNodeRed", "SliceNodeYellow", "SliceNodeGreen")


def is_patient(node: Any) -> bool:
    return is_node(node) and node.GetAttribute(_COLUMNS) is not None


def add_point_list(scene: Any, name: str) -> Any:
    """Selected points, the language sites, are red, and the others blue."""
    node = scene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode", node_name(name))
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
        is_special = (
            (column == "sites" and isinstance(value, Points))
            or (column == "surfaces" and given_hemispheres(subject))
            or (column.startswith("transform") and is_files(value))
        )
        if not (is_special or is_node(value) or isinstance(value, kinds)):
            raise InputError(f"The `{column}` of {subject.id} must be a file or a node.")


def add(
    scene: Any, subject: Subject, cortices: Sequence[Hemisphere], given: Mapping[str, Hemisphere]
) -> list[Any]:
    """Returns the new nodes, the patient first. `given` are surfaces that came from no file."""
    patient = add_point_list(scene, subject.id)
    # Renaming the list renames the patient, unless its name cannot spell the id.
    identity.mark(patient, Kind.SITES, None if patient.GetName() == subject.id else subject.id)
    nodes, columns = [patient], {}
    for cortex in cortices:
        side = f" {SIDES[cortex.side]}" if len(cortices) > 1 else ""
        own_parcels = given[cortex.side].parcellation if given else None
        nodes.append(add_cortex(scene, f"{subject.id}{side} cortex", cortex, own_parcels))
        patient.AddNodeReferenceID(CORTEX, nodes[-1].GetID())
    for column, value in subject.values.items():
        if column == "group":
            identity.write(patient, identity.GROUP, subject.text(column))
        elif column == "surfaces" and given:
            columns[column] = ["cortex", None]
        elif isinstance(value, tuple | list):
            columns[column] = ["", "|".join(map(str, files_in(value)))]
        elif column != "sites":
            if isinstance(value, Image):
                value = add_volume(scene, f"{subject.id} {column}", value, column != "image")
                kind = Kind.SCAN if column == "image" else Kind.RESULT
                nodes.append(identity.mark(value, kind, subject.id))
            if is_node(value):
                patient.SetNodeReferenceID(_COLUMN_ROLE + column, value.GetID())
                columns[column] = ["node", None]
            else:
                columns[column] = ["file", str(value)] if isinstance(value, Path) else ["", value]
    patient.SetAttribute(_COLUMNS, json.dumps(columns))
    return nodes


def present_models(patient: Any) -> list[Any]:
    count = patient.GetNumberOfNodeReferences(CORTEX)
    return [model for n in range(count) if (model := patient.GetNthNodeReference(CORTEX, n))]


def models_of(patient: Any) -> list[Any]:
    if not (models := present_models(patient)):
        raise InputError(f"'{patient.GetName()}' has no cortex in the scene. Add it as a patient.")
    return models


def model_of(patient: Any) -> Any:
    """That of the hemisphere with the most sites."""
    models, points = models_of(patient), points_from_node(patient)
    if len(models) == 1 or not points.placed.any():
        return models[0]
    middle_mm = np.median(points.positions_mm[points.placed], axis=0)
    return min(models, key=lambda model: np.linalg.norm(_centre_mm(model) - middle_mm))


def _centre_mm(model: Any) -> Array:
    model.GetRASBounds(bounds := np.zeros(6))
    return bounds.reshape(3, 2).mean(axis=1)


def subject_of(patient: Any, was_tested: bool = False) -> Subject:
    """What the patient was added from, so that the study does just what the command would."""
    name, models = identity.subject_of(patient), models_of(patient)
    columns = json.loads(patient.GetAttribute(_COLUMNS))
    kinds = {kind for kind, _ in columns.values()}
    if "file" in kinds and any(map(has_moved, models)):
        raise InputError(
            f"The cortex of {name} was moved or edited, and no longer matches its files. Undo "
            "that, or add the patient again."
        )
    values: dict[str, Any] = {
        "sites": sites_of(patient, was_tested),
        "group": identity.read(patient, identity.GROUP) or None,
    }
    for column, (kind, value) in columns.items():
        if kind == "node":
            if (value := patient.GetNodeReference(_COLUMN_ROLE + column)) is None:
                raise InputError(f"The `{column}` of {name} has left the scene. Add it again.")
        elif kind == "cortex":
            cortices = [cortex_from_node(model, given=True) for model in models]
            value = cortices if len(cortices) > 1 else cortices[0]
        values[column] = Path(value) if kind == "file" else value
    return Subject(name, values)


def sites_of(patient: Any, was_tested: bool = False) -> Points:
    """With the columns `language` and `parcel`, which are blank where nothing was chosen.

    If the patient `was_tested` for language, so was each site, unless its file said otherwise.
    """
    points, chosen = points_from_node(patient), _chosen_parcels(patient)
    flags = {LANGUAGE[True]: "1", LANGUAGE[False]: "0"}
    findings = [_parts(text)[1] for text in points.columns["description"]]
    language = [flags.get(text, "") for text in findings]
    if was_tested:
        for n, flag in enumerate(_read(points).language):
            language[n] = "0" if flag is None and findings[n] != NOT_TESTED else language[n]
    parcels = tuple(chosen.get(key, "") for key in point_ids(patient))
    return replace(
        points, columns={**points.columns, "language": tuple(language), "parcel": parcels}
    )


def language_flags(patient: Any) -> set[bool]:
    """Which of yes and no its sites say."""
    return {flag for flag in _read(sites_of(patient)).language if flag is not None}


def point_ids(patient: Any) -> list[str]:
    return list(map(patient.GetNthControlPointID, range(patient.GetNumberOfControlPoints())))


def nearest(cortices: Sequence[Hemisphere], points_mm: Array) -> list[Snapped]:
    """For each point, where all of them land on the cortex that is nearest to that one."""
    tried = [cortex.snap(points_mm) for cortex in cortices]
    return [tried[n] for n in np.argmin([np.nan_to_num(own.moved_mm) for own in tried], axis=0)]


def site_table(patient: Any, cortices: Sequence[Hemisphere]) -> Table:
    """A row for each control point, as the study would place it."""
    points = sites_of(patient)
    read, rows = _read(points), []
    for n, on in enumerate(nearest(cortices, points.positions_mm)):
        found: tuple[Any, ...]
        if read.deep[n]:
            at_mm, found = points.positions_mm[n], ("", None, None, DEPTH)
        else:
            parcel = points.columns["parcel"][n] or on.parcels[n]
            sizes_mm = float(on.depth_mm[n]), float(on.moved_mm[n])
            at_mm, found = on.points_mm[n], (parcel, *sizes_mm, SURFACE)
        rows.append((points.names[n], *at_mm.tolist(), read.language[n], *found))
    return Table.from_rows(SITE_COLUMNS, rows)


def _read(points: Points) -> Sites:
    """What the columns of any list of sites say of each, whether or not it has a position."""
    numbers = [f"{name} (row {n + 1})" for n, name in enumerate(points.names)]
    placed = Points(tuple(numbers), np.zeros((len(numbers), 3)), points.columns)
    return listed_sites(placed, numbers, "The list of sites", "", native=False)


def append_sites(patient: Any, source: Points | str | Path) -> None:
    """Their positions stay as they are, so that the study can tell how far off each one lay."""
    points, names, where = named_points(source, identity.subject_of(patient))
    if taken := sorted(set(names) & set(points_from_node(patient).names)):
        raise InputError(f"{patient.GetName()} already has site {taken[0]} of {where}. Rename it.")
    if is_surface_ras(points.space):
        sides = (side_of(model_of(patient)),)
        points = Brain(read_nodes(subject_of(patient)), sides, None, Checkpoints(None)).on_scan(
            points
        )
    positions_mm, read = points.in_space(_space_of_files(patient)).positions_mm, _read(points)
    with slicer.util.NodeModify(patient):
        for k, (name, point_mm) in enumerate(zip(names, positions_mm, strict=True)):
            n = patient.AddControlPointWorld(np.nan_to_num(point_mm).tolist(), name)
            if np.isnan(point_mm).any():
                patient.UnsetNthControlPointPosition(n)
            set_language(patient, n, read.language[k])
            if read.language[k] is None and False in read.language:
                patient.SetNthControlPointDescription(n, NOT_TESTED)
            set_depth(patient, n, bool(read.deep[k]))
            if read.parcels[k]:
                set_parcel(patient, n, read.parcels[k])


def set_language(patient: Any, n: int, flag: bool | None) -> None:
    _describe(patient, n, is_depth_contact(patient, n), LANGUAGE[flag])
    patient.SetNthControlPointSelected(n, bool(flag))


def set_depth(patient: Any, n: int, is_deep: bool) -> None:
    _describe(patient, n, is_deep, _parts(patient.GetNthControlPointDescription(n))[1])
    if is_deep:  # The cortex would hide it.
        patient.GetDisplayNode().SetOccludedVisibility(True)


def is_depth_contact(patient: Any, n: int) -> bool:
    return _parts(patient.GetNthControlPointDescription(n))[0]


def _parts(description: str) -> tuple[bool, str]:
    """Whether it describes a depth contact, and what else it says."""
    marked = DEPTH_WORDS.match(description.lower())
    return bool(marked), description[marked.end() :].strip(" ,;") if marked else description


def _describe(patient: Any, n: int, is_deep: bool, finding: str) -> None:
    patient.SetNthControlPointDescription(n, ", ".join(filter(None, (DEPTH * is_deep, finding))))


def set_parcel(patient: Any, n: int, parcel: str) -> None:
    chosen = {**_chosen_parcels(patient), patient.GetNthControlPointID(n): parcel}
    present = set(point_ids(patient))
    kept = {key: name for key, name in chosen.items() if name and key in present}
    patient.SetAttribute(_PARCELS, json.dumps(kept))


def _chosen_parcels(patient: Any) -> Mapping[str, str]:
    return json.loads(patient.GetAttribute(_PARCELS) or "{}")


def _space_of_files(patient: Any) -> str:
    kind, surfaces = json.loads(patient.GetAttribute(_COLUMNS)).get("surfaces", ("", None))
    return space_of(Path(surfaces)) if kind == "file" else ""


def check_sites(source: Points | str | Path, subject: str) -> None:
    _read(named_points(source, subject)[0])


def is_being_placed(patient: Any) -> bool:
    last = patient.GetNumberOfControlPoints() - 1
    return patient.GetNthControlPointPositionStatus(last) == patient.PositionPreview
