"""Filling a comma-separated setting by ticking its items."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import qt
from slicer.i18n import tr as _

from brainnorm.problems import InputError


class ListPicker:
    """Adds a button beside a line edit, which unfolds a list of `choices()` to tick.

    The line edit is alone in a widget with a grid layout. It stays the setting's control, so what
    no list can hold, such as a range of labels, may still be typed.
    """

    def __init__(self, widget: Any, edit: Any, choices: Callable[[], Iterable[str]]) -> None:
        self._edit, self._choices = edit, choices
        self.button = qt.QPushButton(_("Choose…"))
        self.button.checkable = True
        self.button.toolTip = _("Tick them in a list.")
        self.list = qt.QListWidget()
        self.list.toolTip = edit.toolTip
        self.list.visible = False
        grid = edit.parent().layout()
        grid.addWidget(self.button, 0, 1)
        grid.addWidget(self.list, 1, 0, 1, 2)
        self._showing = False
        widget.connect_actions((self.button, "clicked()", self._fold_or_unfold))
        self.list.connect("itemChanged(QListWidgetItem*)", self._tick)
        edit.connect("textChanged(QString)", self._show_ticks)

    def _fold_or_unfold(self) -> None:
        wanted, self.button.checked, self.list.visible = self.button.checked, False, False
        if not wanted:
            return
        choices = list(dict.fromkeys(self._choices()))
        listed = {choice.casefold() for choice in choices}
        choices += [item for item in items_of(self._edit.text) if item.casefold() not in listed]
        self.list.clear()
        self.list.addItems(choices)
        self._show_ticks()
        self.list.setFixedHeight(min(len(choices), 9) * max(self.list.sizeHintForRow(0), 0) + 8)
        self.button.checked = self.list.visible = True

    def _show_ticks(self) -> None:
        chosen = {item.casefold() for item in items_of(self._edit.text)}
        self._showing = True
        for item in map(self.list.item, range(self.list.count)):
            ticked = item.text().casefold() in chosen
            item.setCheckState(qt.Qt.Checked if ticked else qt.Qt.Unchecked)
        self._showing = False

    def _tick(self, item: Any) -> None:
        if not self._showing:
            name = item.text()
            others = [i for i in items_of(self._edit.text) if i.casefold() != name.casefold()]
            self._edit.text = ", ".join(others + [name] * (item.checkState() == qt.Qt.Checked))


def items_of(text: str) -> list[str]:
    return [item.strip() for item in re.split("[,;]", text) if item.strip()]


def pairs_of(text: str, example: str) -> dict[str, str]:
    """From a text such as 'a=b; c=d'."""
    pairs = {}
    for pair in filter(str.strip, text.split(";")):
        name, value = (part.strip() for part in pair.partition("=")[::2])
        if not (name and value):
            message = _("Write it like {example}, not '{text}'.")
            raise InputError(message.format(example=example, text=pair.strip()))
        pairs[name] = value
    return pairs
