"""The CTK and qMRML widgets that the modules use, with the interface of their C++ headers."""

import re
from typing import ClassVar

from PySide6 import QtUiTools, QtWidgets
from PySide6.QtCore import Property, Qt, Signal


def stored(kind, name):
    """A Qt property kept in the attribute `name`."""
    return Property(
        kind, lambda self: getattr(self, name), lambda self, value: setattr(self, name, value)
    )


def of_box(kind, name):
    """A Qt property that is the one of the same name in the widget's `_box`."""
    return Property(
        kind,
        lambda self: self._box.property(name),
        lambda self, value: self._box.setProperty(name, value),
    )


def row(parent, *widgets):
    layout = QtWidgets.QHBoxLayout(parent)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)


class ctkCollapsibleButton(QtWidgets.QWidget):
    def __init__(self, parent=None):
        super().__init__(parent)
        self._collapsed, self._text = False, ""
        self._bar = QtWidgets.QPushButton(self)
        self._bar.setStyleSheet("text-align: left; padding-left: 6px")
        self._bar.clicked.connect(lambda: self._collapse(not self._collapsed))
        self.setContentsMargins(0, 24, 0, 0)

    def _collapse(self, collapsed):
        self._collapsed = collapsed
        self.setMaximumHeight(24 if collapsed else 16777215)
        self._bar.setText(f"{'▸' if collapsed else '▾'}  {self._text}")

    def resizeEvent(self, event):
        self._bar.setGeometry(0, 0, self.width(), 24)
        self._collapse(self._collapsed)

    def _set_text(self, text):
        self._text = text
        self._collapse(self._collapsed)

    text = Property(str, lambda self: self._text, _set_text)
    collapsed = Property(bool, lambda self: self._collapsed, _collapse)


class ctkPathLineEdit(QtWidgets.QWidget):
    """`currentPathChanged` is only for a valid text: one that is not empty, and fits a filter.

    Of a filter such as *.nii.gz, only the first extension counts. A new `settingKey` puts the last
    path of its history into an empty box.
    """

    Dirs, Files = 0x001, 0x002
    AdjustToMinimumContentsLength = 2
    currentPathChanged, validInputChanged = Signal(str), Signal(bool)
    histories: ClassVar[dict[str, list[str]]] = {}
    """Stands in for the application's settings."""

    def __init__(self, parent=None):
        super().__init__(parent)
        self._filters, self._names, self._key = self.Dirs | self.Files, [], ""
        self._valid, self._policy = False, 0
        self._box = QtWidgets.QComboBox(editable=True)
        self._box.editTextChanged.connect(self._validate)
        row(self, self._box, QtWidgets.QToolButton(text="..."))

    def _validate(self, text):
        endings = tuple(re.findall(r"\*(\.\w+)", " ".join(self._names))) or ("",)
        was_valid, self._valid = self._valid, bool(text) and text.endswith(endings)
        if self._valid:
            self.currentPathChanged.emit(text)
        if self._valid != was_valid:
            self.validInputChanged.emit(self._valid)

    def _set_key(self, key):
        self._key, path = key, self._box.currentText()
        self._box.clear()
        self._box.addItems(self.histories.get(key, []))
        if path:
            self._box.setEditText(path)

    def comboBox(self):
        return self._box

    def addCurrentPathToHistory(self):
        if path := self._box.currentText():
            others = [other for other in self.histories.get(self._key, []) if other != path]
            self.histories[self._key] = [path, *others]
            self._set_key(self._key)

    currentPath = Property(
        str, lambda self: self._box.currentText(), lambda self, path: self._box.setEditText(path)
    )
    settingKey = Property(str, lambda self: self._key, _set_key)
    filters, sizeAdjustPolicy = stored(int, "_filters"), stored(int, "_policy")
    nameFilters = stored("QStringList", "_names")


class ctkSliderWidget(QtWidgets.QWidget):
    """Not a QSlider: its values are doubles. A new range moves the value, which is signalled."""

    valueChanged = Signal(float)

    def __init__(self, parent=None):
        super().__init__(parent)
        self._slider = QtWidgets.QSlider(Qt.Orientation.Horizontal, maximum=1000)
        self._box = QtWidgets.QDoubleSpinBox()
        self._box.valueChanged.connect(self.valueChanged)
        row(self, self._slider, self._box)

    def paintEvent(self, event):
        span = self._box.maximum() - self._box.minimum()
        self._slider.setValue(round(1000 * (self._box.value() - self._box.minimum()) / (span or 1)))

    value, minimum, maximum, singleStep = (
        of_box(float, name) for name in ("value", "minimum", "maximum", "singleStep")
    )
    decimals, suffix = of_box(int, "decimals"), of_box(str, "suffix")


class qMRMLWidget(QtWidgets.QWidget):
    """It does not pass the scene on to its children."""


class qMRMLNodeComboBox(QtWidgets.QWidget):
    """Not a QComboBox. Empty and disabled until it is given the scene.

    `nodeActivated` does not mean that the user chose: it also follows a node that is set from code,
    and the last node, which the selector falls back on when a scene is closed or opened.
    """

    _pointer = "vtkMRMLNode*"
    currentNodeChanged = Signal(object)
    nodeActivated = Signal(object)

    def __init__(self, parent=None):
        super().__init__(parent)
        self._scene, self._current, self._nodes, self._observers = None, None, [], []
        self._types, self._none, self._add, self._remove = [], False, True, True
        self._box = QtWidgets.QComboBox()
        self._children = True
        self._box.activated.connect(lambda index: self._activate(self._nodes[index]))
        row(self, self._box)
        self.setEnabled(False)

    nodeTypes = stored("QStringList", "_types")
    noneEnabled = stored(bool, "_none")
    addEnabled = stored(bool, "_add")
    removeEnabled = stored(bool, "_remove")
    showChildNodeTypes = stored(bool, "_children")
    currentNodeID = Property(
        str,
        lambda self: self._current.GetID() if self._current else "",
        lambda self, name: self.setCurrentNode(self._scene and self._scene.GetNodeByID(name)),
    )

    def _activate(self, node):
        assert node in self._nodes, "The selector does not offer this node."
        self._show(node)
        self.nodeActivated.emit(node)

    def setMRMLScene(self, scene):
        for observer in self._observers:
            self._scene.RemoveObserver(observer)
        self._scene = scene
        events = (scene.NodeAddedEvent, scene.NodeRemovedEvent) if scene else ()
        self._observers = [scene.AddObserver(event, self._fill) for event in events]
        self.setEnabled(scene is not None)
        self._fill()

    def _fill(self, *_):
        self._nodes = [None] * self._none + [
            node
            for node in (self._scene.GetNodes() if self._scene else ())
            if any(map(node.IsA, self._types)) and not node.GetHideFromEditors()
            if self._children or node.GetClassName() in self._types
        ]
        self._box.clear()
        self._box.addItems([node.GetName() if node else "None" for node in self._nodes])
        if self._nodes and self._scene and (self._scene.IsImporting() or self._scene.IsClosing()):
            self.setCurrentNode(self._nodes[-1])
        else:
            first = next(iter(self._nodes), None)
            self._show(self._current if self._current in self._nodes else first)

    def currentNode(self):
        return self._current

    def setCurrentNode(self, node):
        if node is not None and node is not self._current and node in self._nodes:
            self._activate(node)
        else:
            self._show(node)

    def _show(self, node):
        node = node if node in self._nodes else None
        self._box.setCurrentIndex(self._nodes.index(node) if node in self._nodes else -1)
        if node is not self._current:
            self._current = node
            self.currentNodeChanged.emit(node)


class QUiLoader(QtUiTools.QUiLoader):
    def createWidget(self, class_name, parent=None, name=""):
        if not class_name.startswith(("ctk", "qMRML")):
            return super().createWidget(class_name, parent, name)
        widget = globals()[class_name](parent)
        widget.setObjectName(name)
        return widget


class QFileDialog:
    """PythonQt's gives a bare path, where PySide's gives the chosen filter too."""

    answer = ""

    @classmethod
    def getSaveFileName(cls, parent, caption, folder, kinds):
        return cls.answer


def message_box_class(shown, answer):
    """A ctkMessageBox that adds its text to `shown`, and presses the button `answer()`."""

    class ctkMessageBox(QtWidgets.QMessageBox):
        def exec_(self):
            shown.append(self.text())
            return answer()

    return ctkMessageBox


def _open_its_tab(native):
    page = native
    while (stack := page.parent()) and not isinstance(stack.parent(), QtWidgets.QTabWidget):
        page = stack
    if stack:
        stack.parent().setCurrentWidget(page)


def click(widget):
    """Click as a user would, which needs the widget to be enabled and in view."""
    from PySide6.QtTest import QTest

    from slicer_host.pythonqt import unwrap

    native = unwrap(widget)
    _open_its_tab(native)
    assert native.isEnabled(), f"{native.text()} is disabled"
    assert native.isVisible(), f"{native.text()} is hidden"
    spot = native.rect().center()
    spot.setX(8)  # Inside the box of a check box or radio button too.
    QTest.mouseClick(native, Qt.MouseButton.LeftButton, pos=spot)


def choose(box, choice):
    """Pick a text or a value in a combo box, or a node in a node selector, as a user does."""
    from slicer_host.pythonqt import unwrap

    native = unwrap(box)
    assert native.isEnabled()
    if isinstance(native, qMRMLNodeComboBox):
        native._activate(choice)
    else:
        box.currentIndex = max(native.findText(choice), native.findData(choice))
        assert choice in (box.currentText, box.currentData)
        native.activated.emit(box.currentIndex)
    QtWidgets.QApplication.processEvents()


def type_over(box, text):
    """Select all of a path box, press Delete, and type."""
    from PySide6.QtTest import QTest

    from slicer_host.pythonqt import unwrap

    edit = unwrap(box).comboBox().lineEdit()
    edit.selectAll()
    QTest.keyClick(edit, Qt.Key.Key_Delete)
    QTest.keyClicks(edit, text)


def drag(node, n, point_mm):
    node.InvokeEvent(node.PointStartInteractionEvent)
    node.SetNthControlPointPositionWorld(n, *point_mm)
    node.InvokeEvent(node.PointEndInteractionEvent)
