"""The manual, in a window of its own. Slicer's Help box would load a link into itself."""

import re
from pathlib import Path
from typing import Any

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
            view.connect(
                "sourceChanged(QUrl)", lambda url: _scroll_to_heading(view, url.fragment())
            )
            layout = qt.QVBoxLayout(window)
            layout.addWidget(self._back)
            layout.addWidget(view)
            window.resize(1260, 680)  # The screenshots are 1200 wide.
            view.setSource(qt.QUrl.fromLocalFile(str(PAGE)))
        window.show()
        window.activateWindow()

    def close(self) -> None:
        if self.window is not None:
            self.window.close()


def _scroll_to_heading(view: Any, anchor: str) -> None:
    """Qt gives Markdown's headings no anchors, so a link to one would lead nowhere."""
    document = view.document
    block = document.begin()
    while anchor and block.isValid():
        words = re.sub(r"[^\w -]", "", block.text().lower())
        if block.blockFormat().headingLevel() and words.replace(" ", "-") == anchor:
            top = round(document.documentLayout().blockBoundingRect(block).top())
            bar = view.verticalScrollBar()
            bar.maximum = max(bar.maximum, top)  # Its range lags behind a new page.
            bar.value = top
            return
        block = block.next()
