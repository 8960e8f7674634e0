"""PySide6 objects behind PythonQt's rules for Qt 5.15."""

import contextlib
import enum
import gc
import inspect
import traceback
import types
from collections.abc import Iterable, Sequence

from PySide6 import QtCore, QtGui, QtWidgets

printed_errors = []
"""What PythonQt would only print: wrong signatures, and exceptions in slots. Tests fail on any."""

# Add a class once you have checked that Qt 5.15 has it and that Slicer wraps it.
CLASSES = {
    QtCore: "Qt QFile QPoint QProcess QTimer QUrl",
    QtGui: "QAction QCursor QDesktopServices",
    QtWidgets: "QAbstractItemView QApplication QCheckBox QComboBox QDoubleSpinBox QFormLayout "
    "QGridLayout QHBoxLayout QHeaderView QLabel QLineEdit QListWidget QMessageBox QPlainTextEdit "
    "QProgressBar QPushButton QSizePolicy QSpinBox QTableWidget QTableWidgetItem QTextBrowser "
    "QVBoxLayout QWidget",
}
NOT_IN_QT5 = {
    "accessibleIdentifier",
    "checkStateChanged",
    "isRowVisible",
    "labelDrawingMode",
    "setChildProcessModifier",
    "setRowVisible",
    "setUnixProcessParameters",
    "startCommand",
}
TAKE_STRING_LISTS = {"addItems", "insertItems", "setHorizontalHeaderLabels"}


class Enum(int):
    """PythonQt's enums are integers."""

    def __new__(cls, native):
        value = super().__new__(cls, native.value)
        value.native = native
        return value

    def __or__(self, other):
        return Enum(self.native | other.native)


def print_error(error):
    printed_errors.append("".join(traceback.format_exception(error)))


def wrap(value):
    if isinstance(value, enum.Enum):
        return Enum(value)
    if isinstance(value, list):
        return tuple(map(wrap, value))
    if isinstance(value, QtCore.QObject):
        return Object(value)
    if type(value).__module__.startswith("PySide6"):
        return Value(value)
    return value


def unwrap(value):
    if isinstance(value, Enum):
        return value.native
    if isinstance(value, Value):
        return object.__getattribute__(value, "_native")
    if isinstance(value, list | tuple):
        return [unwrap(item) for item in value]
    if isinstance(value, Iterable) and not isinstance(value, Sequence) and not _is_vtk(value):
        raise ValueError(f"PythonQt makes a Qt list from a sequence only, not from {value!r}")
    if hasattr(value, "__fspath__"):
        raise ValueError(f"PythonQt cannot turn {value!r} into a QString")
    return value


def _is_vtk(value):
    return hasattr(value, "GetClassName")


def member(native, name):
    """A method or an unscoped enum value."""
    if name in NOT_IN_QT5 or name.startswith("_"):
        raise AttributeError(f"Qt 5.15's {native} has no attribute named '{name}'")
    found = getattr(native, name)
    if isinstance(found, enum.EnumMeta):
        raise AttributeError(f"PythonQt has no scoped enums: leave out '{name}'")
    if isinstance(found, enum.Enum) or not callable(found):
        return wrap(found)

    def call(*arguments):
        if name in TAKE_STRING_LISTS and isinstance(arguments[-1], str):
            raise ValueError(f"PythonQt makes no QStringList from the one string {arguments[-1]!r}")
        return wrap(found(*map(unwrap, arguments)))

    return call


class Value:
    """An instance of a class that is not a QObject. It has methods and no properties."""

    def __init__(self, native):
        object.__setattr__(self, "_native", native)

    def __getattr__(self, name):
        return member(self._native, name)

    def __setattr__(self, name, value):
        raise AttributeError(f"'{name}' does not exist on {self._native}, and cannot be created")

    def __eq__(self, other):
        return isinstance(other, Value) and unwrap(other) is self._native

    def __hash__(self):
        return id(self._native)


class Object(Value):
    """A QObject. Its properties are attributes, and hide the getters of the same name."""

    def __getattr__(self, name):
        native = self._native
        if found := _property(native, name):
            return wrap(found.read(native))
        if signatures := [s for s in _signals(native) if s.startswith(f"{name}(")]:
            fullest = max(signatures, key=len)
            return types.SimpleNamespace(connect=lambda slot: self.connect(fullest, slot))
        return member(native, name)

    def __setattr__(self, name, value):
        found = _property(self._native, name)
        if not (found and found.isWritable()):
            super().__setattr__(name, value)
        if not found.write(self._native, unwrap(value)):
            raise AttributeError(f"Property '{name}' does not accept {value!r}")

    def className(self):
        return self._native.metaObject().className()

    def connect(self, signature, slot):
        native = self._native
        signature = _signals(native).get(signature.replace(" ", ""), signature + " (unknown)")
        if signature.endswith("(unknown)"):
            printed_errors.append(f"PythonQt: no signal {self.className()}::{signature}")
            return False
        # A signal's values fill every parameter that the slot has, even one with a default.
        parameters = inspect.signature(slot).parameters.values()
        takes_all = any(p.kind is p.VAR_POSITIONAL for p in parameters)
        taken = None if takes_all else sum(p.kind is not p.KEYWORD_ONLY for p in parameters)

        def call(*values):
            try:
                slot(*map(wrap, values[:taken]))
            except Exception as error:
                print_error(error)

        count = 0 if signature.endswith("()") else signature.count(",") + 1
        fixed = (lambda: call(), lambda a: call(a), lambda a, b: call(a, b))[count]
        QtCore.QObject.connect(native, QtCore.SIGNAL(signature), fixed)
        return True


@contextlib.contextmanager
def _no_garbage_collection():
    """PySide6 ties a class's QMetaObject to one instance, and invalidates it when that one goes."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_no_garbage_collection()
def _property(native, name):
    if name == "singleShot":  # QTimer's static method of this name is the one that Slicer uses.
        return None
    meta = native.metaObject()
    index = meta.indexOfProperty("objectName" if name == "name" else name)
    return meta.property(index) if index >= 0 and name not in NOT_IN_QT5 else None


@_no_garbage_collection()
def _signals(native):
    """Each signal's signature as C++ spells it, and as PySide6 does."""
    meta = native.metaObject()
    methods = (meta.method(index) for index in range(meta.methodCount()))
    return {
        (spelt := method.methodSignature().data().decode()).replace(
            "PyObject", getattr(native, "_pointer", "PyObject")
        ): spelt
        for method in methods
        if method.methodType() == QtCore.QMetaMethod.MethodType.Signal
        and method.name().data().decode() not in NOT_IN_QT5
    }


class Class:
    """Called to make an instance; holds enums and static methods."""

    def __init__(self, native):
        self._native = native

    def __call__(self, *arguments):
        made = self._native(*map(unwrap, arguments))
        return Object(made) if isinstance(made, QtCore.QObject) else Value(made)

    def __getattr__(self, name):
        return member(self._native, name)


def module(name, **classes):
    made = types.ModuleType(name)
    vars(made).update({name: Class(native) for name, native in classes.items()})
    return made


def qt_classes():
    return {
        name: getattr(source, name) for source, names in CLASSES.items() for name in names.split()
    }
