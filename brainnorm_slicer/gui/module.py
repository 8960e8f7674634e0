"""What a module's file needs. Slicer runs that file at every start, so this imports no study."""

import importlib
import sys
from collections.abc import Callable, Sequence
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from brainnorm_slicer.gui import layouts

_CATEGORY = "BrainNorm"
_SLICER_MODULES = (
    *("Colors", "Markups", "Models", "Plots", "SampleData"),
    *("Segmentations", "SubjectHierarchy", "Tables"),
)
_prepared_scenes: list[Any] = []


def describe(
    parent: Any, title: str, help_text: str, paper: str, also_in: Sequence[str] = ()
) -> None:
    """Fill in what Slicer shows of a module. `also_in` are further categories of the menu."""
    # No link: the Help box would load a file into itself, and has no way back.
    more = _("For more, press <i>Manual</i> at the foot of the panel.")
    parent.title = title
    parent.categories = [_CATEGORY, *also_in]
    parent.dependencies = _SLICER_MODULES
    parent.contributors = ["The BrainNorm contributors"]
    parent.helpText = f"{help_text}<p>{more}</p>"
    parent.acknowledgementText = _("Implements {paper}").format(paper=paper)
    _prepare_for_saved_scenes()


def lazy_classes(name: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a module's file, which give its other three classes.

    Slicer asks at start-up whether there is a widget class, so that one is a function which
    imports the class when it is called.
    """

    def imported(file: str, kind: str) -> Any:
        return getattr(importlib.import_module(f"{name}Lib.{file}"), name + kind)

    def get(attribute: str) -> Any:
        if attribute == f"{name}Widget":
            return lambda *parent: imported("widget", "Widget")(*parent)
        if attribute == f"{name}Logic":
            return imported("logic", "Logic")
        if attribute == f"{name}Test":
            return imported("self_test", "Test")
        raise AttributeError(f"module '{name}' has no attribute '{attribute}'")

    def names() -> list[str]:
        return [*vars(sys.modules[name]), *(name + kind for kind in ("Logic", "Test", "Widget"))]

    return get, names


def open_panel(name: str) -> Any:
    """Switch to a module, and return its widget."""
    slicer.util.selectModule(name)
    return slicer.util.getModuleWidget(name)


def register_sample(module: Any, title: str) -> None:
    """Add a button to the Sample Data module, which does what Load sample data does."""
    import SampleData

    name = module.moduleName
    SampleData.SampleDataLogic.registerCustomSampleDataSource(
        category=_CATEGORY,
        sampleName=title,
        uris=[],
        fileNames=[],
        customDownloader=lambda source: open_panel(name).ui.sampleButton.click(),
        thumbnailFileName=module.resourcePath(f"Icons/{name}.png"),
    )


class NodeAction:
    """An entry in a node's right-click menu in the Data module.

    A module's file derives `<Module>SubjectHierarchyPlugin` from this, and its `setup` calls
    `register`. The entry opens the panel, and hands the node to the widget's `take`.
    """

    node_classes: tuple[str, ...]
    """Without their subclasses: a label map is a scalar volume too."""

    def title(self) -> str:
        raise NotImplementedError

    @staticmethod
    def register(module: Any) -> None:
        slicer.qSlicerSubjectHierarchyScriptedPlugin(None).setPythonSource(module.parent.path)

    def __init__(self, plugin: Any) -> None:
        self._plugin, self._node_id = plugin, ""
        self._module = type(self).__name__.removesuffix("SubjectHierarchyPlugin")
        self._action = qt.QAction(self.title(), plugin)
        self._action.connect("triggered()", self._run)
        plugin.name = self._module
        slicer.qSlicerSubjectHierarchyPluginHandler.instance().registerPlugin(plugin)

    def itemContextMenuActions(self) -> list[Any]:
        return [self._action]

    def showContextMenuActionsForItem(self, item: int) -> None:
        node = slicer.mrmlScene.GetSubjectHierarchyNode().GetItemDataNode(item) if item else None
        self._node_id = node.GetID() if node and node.GetClassName() in self.node_classes else ""
        self._action.visible = bool(self._node_id)

    def _run(self) -> None:
        if node := slicer.mrmlScene.GetNodeByID(self._node_id):
            panel = open_panel(self._module)
            panel.guarded(lambda: panel.take(node))()


def _prepare_for_saved_scenes() -> None:
    """A scene may be opened before any module's widget is."""
    scene = slicer.mrmlScene
    if scene in _prepared_scenes:
        return
    _prepared_scenes[:] = [scene]

    def restore(*event: object) -> None:
        from brainnorm_slicer import saved

        saved.watch(scene)

    # A module added to a running Slicer never gets this signal, so nothing else waits on it.
    slicer.app.connect("startupCompleted()", layouts.register)
    scene.AddObserver(scene.StartImportEvent, lambda *event: layouts.register())
    scene.AddObserver(scene.EndImportEvent, restore)
