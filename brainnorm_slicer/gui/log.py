"""What a panel's runs have printed, folded away until it is wanted."""

import time
from typing import Any

import ctk
import qt
from slicer.i18n import tr as _

_MOST_LINES = 5000


class Log:
    """Adds its section to `layout`."""

    def __init__(self, layout: Any) -> None:
        self.section = ctk.ctkCollapsibleButton()
        self.section.text = _("Log")
        self.view = qt.QPlainTextEdit()
        self.view.readOnly, self.view.maximumBlockCount = True, _MOST_LINES
        self.view.minimumHeight = 160
        self.view.toolTip = _("Each run's steps, errors and output.")
        self.copy_button = qt.QPushButton(_("Copy the log"))
        self.copy_button.toolTip = _("Put all of it on the clipboard, to report a problem.")
        self.copy_button.connect("clicked()", self._copy)
        inner = qt.QVBoxLayout(self.section)
        inner.addWidget(self.view)
        inner.addWidget(self.copy_button)
        self.section.collapsed = True
        layout.addWidget(self.section)

    def add(self, text: str) -> None:
        if text.strip():
            self.view.appendPlainText(f"{time.strftime('%H:%M:%S')}  {text.rstrip()}")

    def _copy(self) -> None:
        qt.QApplication.clipboard().setText(self.view.plainText)
