"""Slicer's Sample Data module, and the right-click menu of its Data module."""

import sys
import types
from pathlib import Path

import slicer
from PySide6 import QtCore

from slicer_host import pythonqt


class SampleData(types.ModuleType):
    """Downloads nothing: `files` has the file of each sample that is to be had."""

    def __init__(self, session):
        super().__init__("SampleData")
        self._session, self.files, self.buttons = session, {}, {}
        self.SampleDataLogic = types.SimpleNamespace(registerCustomSampleDataSource=self._register)

    def _register(self, category, sampleName, uris, fileNames, customDownloader, thumbnailFileName):
        assert len(uris) == len(fileNames)
        assert Path(thumbnailFileName).is_file()
        self.buttons[category, sampleName] = lambda: customDownloader(object())

    def downloadSamples(self, name):
        volumes = self._session.logics["Volumes"]
        found = [self.files[name]] if name in self.files else []
        return [volumes.AddArchetypeVolume(str(file), name) for file in found]


class DataMenu:
    """It is the handler of subject hierarchy plugins too."""

    def __init__(self):
        self._plugins = []

    def instance(self):
        return self

    def registerPlugin(self, plugin):
        assert plugin.name not in ["", *(other.name for other in self._plugins)]
        self._plugins.append(plugin)

    def entries(self, node):
        """The actions in a node's menu, by their text."""
        # The application gives each new node an item.
        hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
        item = hierarchy.GetItemByDataNode(node)
        item = item or hierarchy.CreateItem(hierarchy.GetSceneItemID(), node)
        shown = {}
        for plugin in self._plugins:
            python = pythonqt.unwrap(plugin).python
            for action in python.itemContextMenuActions():
                action.visible = False
            python.showContextMenuActionsForItem(item)
            shown |= {a.text: a for a in python.itemContextMenuActions() if a.visible}
        return shown


class qSlicerSubjectHierarchyScriptedPlugin(QtCore.QObject):
    def setPythonSource(self, path):
        name = Path(path).stem
        made_by = getattr(sys.modules[name], f"{name}SubjectHierarchyPlugin")
        self.python = made_by(pythonqt.wrap(self))
