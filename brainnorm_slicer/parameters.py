"""A module's settings and results, kept in the scene so that they are saved with it."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import slicer

from brainnorm.problems import InputError

FORMAT_VERSION = 1
_NODE_CLASS = "vtkMRMLScriptedModuleNode"


class Parameters:
    """Values by name, stored as JSON, and lists of nodes by role.

    A value that was never set, as in a scene from an older release, is its default.
    """

    def __init__(self, scene: Any, module: str, defaults: Mapping[str, Any]) -> None:
        self._scene, self.module, self._defaults = scene, module, defaults

    @property
    def node(self) -> Any:
        """Looked up every time, because closing or opening a scene may replace it."""
        node = self._scene.GetSingletonNode(self.module, _NODE_CLASS)
        if node is None:
            node = slicer.vtkMRMLScriptedModuleNode()
            node.SetSingletonTag(self.module)
            node.SetName(self.module)
            node = self._scene.AddNode(node)
        if int(node.GetParameter("format_version") or 0) > FORMAT_VERSION:
            raise InputError(
                f"This scene's {self.module} settings were saved by a newer BrainNorm. "
                "Update the extension, or close the scene."
            )
        return node

    def __getitem__(self, name: str) -> Any:
        stored = self.node.GetParameter(name)
        return json.loads(stored) if stored else self._defaults[name]

    def __setitem__(self, name: str, value: Any) -> None:
        if value != self[name] or not self.node.HasParameter(name):
            self._versioned().SetParameter(name, json.dumps(value))

    def nodes(self, role: str) -> list[Any]:
        """Those that are still in the scene."""
        node = self.node
        count = node.GetNumberOfNodeReferences(role)
        return list(filter(None, (node.GetNthNodeReference(role, n) for n in range(count))))

    def first_node(self, role: str) -> Any:
        return next(iter(self.nodes(role)), None)

    def set_nodes(self, role: str, nodes: Sequence[Any]) -> None:
        node = self._versioned()
        with slicer.util.NodeModify(node):
            node.RemoveNodeReferenceIDs(role)
            for member in filter(None, nodes):
                node.AddNodeReferenceID(role, member.GetID())
            node.Modified()

    def _versioned(self) -> Any:
        node = self.node
        node.SetParameter("format_version", str(FORMAT_VERSION))
        return node
