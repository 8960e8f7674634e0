"""The application: `qt`, `ctk`, `slicer.app`, `slicer.mrmlScene`, PythonSlicer and the modules."""

import importlib.util
import os
import runpy
import sys
import time
import types

import pytest
import slicer
from PySide6 import QtCore, QtWidgets

from slicer_host import (
    installing,
    other_modules,
    pythonqt,
    rules,
    scripted_module,
    segment_editor,
    widgets,
)
from slicer_host.scene import Session

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

# Modules keep what they imported, so every Host shares these two.
QT = pythonqt.module(
    "qt", QUiLoader=widgets.QUiLoader, QFileDialog=widgets.QFileDialog, **pythonqt.qt_classes()
)
CTK = pythonqt.module(
    "ctk",
    ctkCollapsibleButton=widgets.ctkCollapsibleButton,
    ctkPathLineEdit=widgets.ctkPathLineEdit,
)
I18N = types.ModuleType("slicer.i18n")
I18N.tr = lambda text: slicer.app.translate("", text)


class Application(QtCore.QObject):
    """The part of qSlicerApplication that the modules and `slicer.util` call."""

    startupCompleted = QtCore.Signal()

    def __init__(self, host):
        super().__init__()
        self._host = host
        self._options = types.SimpleNamespace()
        self.processEvents = QtWidgets.QApplication.processEvents

    applicationName = QtCore.Property(str, lambda self: "Slicer")
    applicationVersion = QtCore.Property(str, lambda self: self._host.version)
    temporaryPath = QtCore.Property(str, lambda self: str(self._host.temporary))

    def applicationLogic(self):
        return self._host.session.application

    def moduleManager(self):
        return types.SimpleNamespace(module=self._host.module)

    def translate(self, context, text):
        return QtCore.QCoreApplication.translate(context, text)

    def testingEnabled(self):
        return self._host.testing

    def topLevelWidgets(self):
        return [self._host.window] if self._host.window else []

    def commandOptions(self):
        return self._options

    def exit(self, code):
        self._host.exit_code = code


class MainWindow(QtWidgets.QWidget):
    def __init__(self, host):
        super().__init__(objectName="qSlicerMainWindow")
        self._host = host

    def moduleSelector(self):
        return types.SimpleNamespace(selectModule=self._host.select)


class ModuleDescription:
    """The `parent` of a scripted module. As on a Qt object, other attributes cannot be set."""

    __slots__ = (
        "acknowledgementText",
        "categories",
        "contributors",
        "dependencies",
        "helpText",
        "icon",
        "path",
        "title",
    )


class qSlicerScriptedLoadableModuleWidget:
    def __init__(self, widget):
        self.self = lambda: widget


class Host:
    """Slicer, for the length of a `with` block."""

    def __init__(self, folder, main_window=True, version="5.12"):
        self.qt_application = QtWidgets.QApplication.instance() or QtWidgets.QApplication([])
        self.folder, self.temporary = folder, folder / "temporary"
        self.session = Session(self.temporary)
        self.session.add_slice_views()
        self.scene = self.session.scene
        self.window = MainWindow(self) if main_window else None
        self.messages = []
        """The text of each message box so far."""
        self.answer = QtWidgets.QMessageBox.StandardButton.Ok
        self.testing = False
        """Whether Slicer was started with `--testing`."""
        self.pip = None
        """Called in place of pip, with the requirements and the constraints."""
        self.opened = {}
        """Slicer's own modules, by name, once they have been selected."""
        self.exit_code, self.version = None, version
        self._application = Application(self)
        self.sample_data = other_modules.SampleData(self.session)
        self.data_menu = other_modules.DataMenu()
        self.scroll_areas = {}
        """Around each module's panel, by its name."""
        self._modules, self._panels = {}, []
        self._widgets, self._selected = {}, None
        self._patch = pytest.MonkeyPatch()

    def __enter__(self):
        patch = self._patch
        box = widgets.message_box_class(self.messages, lambda: self.answer)
        CTK.ctkMessageBox = pythonqt.Class(box)
        patch.setitem(sys.modules, "qt", QT)
        patch.setitem(sys.modules, "ctk", CTK)
        patch.setitem(sys.modules, "slicer.ScriptedLoadableModule", scripted_module)
        patch.setattr(slicer, "app", pythonqt.wrap(self._application), raising=False)
        patch.setattr(slicer, "mrmlScene", self.scene, raising=False)
        patch.setattr(slicer, "modules", types.SimpleNamespace(), raising=False)
        patch.setitem(sys.modules, "slicer.i18n", I18N)
        patch.setitem(sys.modules, "SampleData", self.sample_data)
        plugin = other_modules.qSlicerSubjectHierarchyScriptedPlugin
        for name, value in {
            "qSlicerScriptedLoadableModuleWidget": qSlicerScriptedLoadableModuleWidget,
            "qSlicerSubjectHierarchyPluginHandler": self.data_menu,
            "qMRMLNodeComboBox": pythonqt.Class(widgets.qMRMLNodeComboBox),
            plugin.__name__: pythonqt.Class(plugin),
        }.items():
            patch.setattr(slicer, name, value, raising=False)
        patch.setattr(widgets.ctkPathLineEdit, "histories", {})
        installing.provide(patch, self.version, lambda *given: self.pip(*given))
        patch.setenv("PATH", str(self._write_launcher().parent), prepend=os.pathsep)
        patch.setattr(sys, "path", list(sys.path))
        # VTK only prints an observer's exception, as PythonQt does a slot's.
        patch.setattr(sys, "excepthook", lambda kind, error, trace: pythonqt.print_error(error))
        pythonqt.printed_errors.clear()
        return self

    def __exit__(self, failed, *_):
        for widget, panel in self._panels:
            widget.cleanup()
            for box in panel.findChildren(widgets.qMRMLNodeComboBox):
                box.setMRMLScene(None)
        for area in self.scroll_areas.values():
            area.close()
        self.opened.clear()
        self.session.remove_slice_views()
        self._patch.undo()
        assert failed or not pythonqt.printed_errors, "\n".join(pythonqt.printed_errors)
        assert failed or not rules.stray_tooltip_texts(self.scene)

    def _write_launcher(self):
        """Like the real PythonSlicer, it starts Python as a child, which outlives its death."""
        if os.name == "nt":
            launcher, text = self.folder / "PythonSlicer.bat", f'@"{sys.executable}" %*\n'
        else:
            launcher = self.folder / "PythonSlicer"
            text = f'#!/bin/sh\n"{sys.executable}" "$@"\nexit $?\n'
        launcher.write_text(text)
        launcher.chmod(0o755)
        return launcher

    def load_module(self, path):
        """Add a module to the running application, and return its instance.

        As there, `startupCompleted` is past, and the folder goes to the end of the search path.
        """
        name = path.stem
        assert rules.is_found_when_dropped(path)
        sys.path.append(str(path.parent))
        spec = importlib.util.spec_from_file_location(name, path)
        source = self._modules[name] = importlib.util.module_from_spec(spec)
        self._patch.setitem(sys.modules, name, source)
        spec.loader.exec_module(source)
        description = ModuleDescription()
        description.path = str(path)
        setattr(slicer.modules, name.lower(), description)
        instance = getattr(source, name)(description)
        # The application asks for these at start-up, which runs a file's `__getattr__`.
        kinds = ("Widget", "FileDialog", "FileReader", "FileWriter")
        assert [kind for kind in kinds if hasattr(source, name + kind)] == ["Widget"]
        instance.setup()
        return instance

    def module(self, name):
        if name not in self._modules:
            return self.opened.get(name)
        widget = self._widgets.get(name) or self._make_widget(name)
        representation = qSlicerScriptedLoadableModuleWidget(widget)
        return types.SimpleNamespace(widgetRepresentation=lambda: representation)

    def select(self, name):
        """Leave the present module, and enter this one."""
        if hasattr(left := self._widgets.get(self._selected), "exit") and self._selected != name:
            left.exit()
        self._selected = name
        if name in self._modules:
            self.module(name).widgetRepresentation().self().enter()
        elif name not in self.opened:
            assert name == "SegmentEditor", f"The host has no module {name}."
            self.opened[name] = segment_editor.Module(self.session)

    def open_widget(self, name):
        self.select(name)
        self.qt_application.processEvents()
        return self._widgets[name]

    def _make_widget(self, name):
        panel = QtWidgets.QWidget()
        QtWidgets.QVBoxLayout(panel)
        widget = getattr(self._modules[name], f"{name}Widget")(pythonqt.wrap(panel))
        self._panels.append((widget, panel))
        widget.setup()
        # What a laptop's screen of 1440 by 900 leaves for a module.
        area = self.scroll_areas[name] = QtWidgets.QScrollArea(widgetResizable=True)
        area.setWidget(panel)
        area.resize(460, 620)
        area.show()
        self._widgets[name] = widget
        return widget

    def run_script(self, path, *arguments):
        """Do what `--python-script` does, and return the code given to `slicer.util.exit`."""
        self._patch.setattr(sys, "argv", [str(path), *map(str, arguments)])
        runpy.run_path(str(path), {"slicer": slicer}, "__main__")
        return self.exit_code

    def wait_until(self, condition, seconds=180):
        """Run the event loop until the condition holds."""
        deadline = time.monotonic() + seconds
        while True:
            self.qt_application.processEvents()
            assert not pythonqt.printed_errors, "\n".join(pythonqt.printed_errors)
            if condition():
                return
            assert time.monotonic() < deadline, "The condition never held."
            time.sleep(0.01)
