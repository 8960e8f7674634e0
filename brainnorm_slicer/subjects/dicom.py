"""The patient and the study that Slicer's DICOM module files a node under."""

import re
from typing import Any

import vtk


def patient_of(node: Any) -> str:
    """The patient's id. Never the name, which would end up in tables and file names."""
    return _attribute(node, "Patient", "DICOM.PatientID")


def date_of(node: Any) -> str:
    """That of the study, as 2024-03-01."""
    found = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", _attribute(node, "Study", "DICOM.StudyDate"))
    return "-".join(found.groups()) if found else ""


def subject_of(node: Any) -> str:
    """The patient. If the scene has several of their studies, with the session as BIDS names it."""
    if not (patient := patient_of(node)):
        return ""
    hierarchy = node.GetScene().GetSubjectHierarchyNode()
    hierarchy.GetItemChildren(_ancestor(node, "Patient"), children := vtk.vtkIdList())
    items = map(children.GetId, range(children.GetNumberOfIds()))
    studies = [item for item in items if hierarchy.GetItemLevel(item) == "Study"]
    if len(studies) < 2 or (own := _ancestor(node, "Study")) not in studies:
        return patient
    return f"{patient}_ses-{date_of(node).replace('-', '') or studies.index(own) + 1}"


def _attribute(node: Any, level: str, name: str) -> str:
    item = _ancestor(node, level)
    return node.GetScene().GetSubjectHierarchyNode().GetItemAttribute(item, name) if item else ""


def _ancestor(node: Any, level: str) -> int:
    hierarchy = node.GetScene() and node.GetScene().GetSubjectHierarchyNode()
    item = hierarchy and hierarchy.GetItemByDataNode(node)
    return hierarchy.GetItemAncestorAtLevel(item, level) if item else 0
