import importlib.util
import os
import shutil
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest import mock

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from brainnorm.report.page import Page, write_page

_BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@dataclass(frozen=True)
class Report:
    page: Page
    path: Path
    figures: list


@pytest.fixture(scope="session")
def report(tmp_path_factory):
    """`report(name, subjects)` makes that report once, and keeps its Matplotlib figures."""
    from report.samples import PAGES

    @cache
    def make(name, subjects=12):
        folder, draw = tmp_path_factory.mktemp(name), FigureCanvasAgg.print_png
        with mock.patch.object(
            FigureCanvasAgg, "print_png", autospec=True, side_effect=draw
        ) as spy:
            page = PAGES[name](subjects, folder)
        write_page(page, folder / "report.html")
        return Report(page, folder / "report.html", [c.args[0].figure for c in spy.call_args_list])

    return make


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, _BROWSERS)), None)
    if not (program and importlib.util.find_spec("playwright")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium and Playwright")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_OFFLINE)


@pytest.fixture
def opened(browser):
    """`opened(path)` gives a tab at laptop width. A console message fails the test.

    So does any request, other than following a link to another file.
    """
    context = browser.new_context(viewport={"width": 1280, "height": 800}, offline=True)
    complaints = []

    def open_file(path):
        tab, own = context.new_page(), (path.as_uri(), "data:")
        tab.on("console", lambda message: complaints.append(message.text))
        tab.on("pageerror", lambda error: complaints.append(str(error)))

        def is_allowed(request):
            is_page = request.is_navigation_request() and request.frame == tab.main_frame
            return request.url.startswith("file:" if is_page else own)

        tab.on("request", lambda r: is_allowed(r) or complaints.append(r.url))
        tab.goto(path.as_uri())
        return tab

    yield open_file
    context.close()
    assert complaints == []
