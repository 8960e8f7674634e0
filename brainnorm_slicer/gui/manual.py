"""The manual, in a window of its own. Slicer's Help box would load a link into itself."""

from pathlib import Path

import qt
from slicer.i18n import tr as _

PAGE = Path(__file__).parents[2] / "docs" / "slicer.md"


class Manual:
    """`button` is for the caller to lay out."""

    def __init__(self) -> None:
        self.button = qt.QPushButton(_("Manual"))
        self.button.toolTip = _("Open the manual in a window of its own.")
        self.button.connect("clicked()", self.open)
        self.window = self.view = None

    def open(self) -> None:
        window, view = self.window or qt.QWidget(), self.view or qt.QTextBrowser()
        if self.window is None:
            self.window, self.view, self._back = window, view, qt.QPushButton(_("Back"))
            window.windowTitle, view.openExternalLinks = _("BrainNorm manual"), True
            self._back.connect("clicked()", lambda: view.backward())
            layout = qt.QVBoxLayout(window)
            layout.addWidget(self._back)
            layout.addWidget(view)
            window.resize(1000, 680)
            view.setSource(qt.QUrl.fromLocalFile(str(PAGE)))
        window.show()
        window.activateWindow()

    def close(self) -> None:
        if self.window is not None:
            self.window.close()
