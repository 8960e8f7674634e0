"""Which nodes a run made, and removing them when the next run takes their place."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from brainnorm_slicer.parameters import Parameters
from brainnorm_slicer.subjects import edits, identity
from brainnorm_slicer.subjects.identity import Kind

_ROLE = "results_of_"
_DRAWN_OVER = ("vtkMRMLSegmentationNode", "vtkMRMLModelNode", "vtkMRMLMarkupsNode")


def record(parameters: Parameters, kind: str, nodes: Sequence[Any]) -> None:
    """Note these as the nodes of the module's last run of this kind."""
    for node in filter(None, nodes):
        if not identity.is_marked(node):
            identity.mark(node, Kind.RESULT)
    parameters.set_nodes(_ROLE + kind, nodes)


def hide_other_modules(parameters: Parameters) -> None:
    """Their outlines and surfaces would lie over this module's scan, as if they were its own."""
    for node in list(parameters.node.GetScene().GetNodes()):
        if node.IsA("vtkMRMLScriptedModuleNode") and node is not parameters.node:
            for result in _referred_to([node], _ROLE):
                if any(map(result.IsA, _DRAWN_OVER)):
                    result.SetDisplayVisibility(False)


def redraw(scene: Any) -> None:
    """Slice views miss segments that were added in a batch, and legends of layers set from code."""
    for node in list(scene.GetNodes()):
        if node.IsA("vtkMRMLSliceNode") or node.IsA("vtkMRMLColorLegendDisplayNode"):
            node.Modified()


@contextmanager
def replacing(parameters: Parameters) -> Iterator[None]:
    """Once the block has recorded a run, remove the one before it, but for nodes that are in use.

    A node is in use if it is chosen in a panel, or if another needs it, as a volume its transform.
    What the user has edited stays too.
    """
    roles = [role for role in _roles(parameters.node) if role.startswith(_ROLE)]
    before = {role: parameters.nodes(role) for role in roles}
    yield
    for role, nodes in before.items():
        if parameters.nodes(role) != nodes:
            _remove(parameters.node.GetScene(), nodes)


def _remove(scene: Any, nodes: list[Any]) -> None:
    nodes = [node for node in nodes if not edits.is_edited(node)]
    going = {*nodes, *filter(_is_preview, _referred_to(nodes))}
    users = [
        node
        for node in scene.GetNodes()
        if node.IsA("vtkMRMLStorableNode") or node.IsA("vtkMRMLScriptedModuleNode")
        if node not in going and not _is_preview(node)
    ]
    while users := list(going & _referred_to(users)):
        going -= set(users)

    hierarchy = scene.GetSubjectHierarchyNode()
    folders = {hierarchy.GetItemParent(i) for i in map(hierarchy.GetItemByDataNode, going) if i}
    parts = [
        part
        for part in _referred_to(going)
        if part.IsA("vtkMRMLDisplayNode") or part.IsA("vtkMRMLStorageNode")
    ]
    for node in (*going, *parts):
        if item := hierarchy.GetItemByDataNode(node):
            remove_data_node, recursive = False, False
            hierarchy.RemoveItem(item, remove_data_node, recursive)
        if scene.IsNodePresent(node):
            scene.RemoveNode(node)
    for folder in folders - {hierarchy.GetSceneItemID()}:
        if hierarchy.GetItemLevel(folder) == "Folder" and not hierarchy.GetNumberOfItemChildren(
            folder
        ):
            hierarchy.RemoveItem(folder)


def _is_preview(node: Any) -> bool:
    return identity.kind_of(node) is Kind.PREVIEW


def _roles(node: Any) -> list[str]:
    return list(map(node.GetNthNodeReferenceRole, range(node.GetNumberOfNodeReferenceRoles())))


def _referred_to(nodes: Iterable[Any], prefix: str = "") -> set[Any]:
    return {
        node.GetNthNodeReference(role, n)
        for node in nodes
        for role in _roles(node)
        if role.startswith(prefix)
        for n in range(node.GetNumberOfNodeReferences(role))
    } - {None}
