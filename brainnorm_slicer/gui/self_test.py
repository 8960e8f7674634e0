"""The base of what Reload and Test runs in the desktop application."""

import unittest
from dataclasses import replace
from typing import Any

import slicer
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleTest

from brainnorm_slicer.gui import packages
from brainnorm_slicer.gui.job import Job
from brainnorm_slicer.task import Run

_LONGEST_MS = 600_000


class StudyTest(ScriptedLoadableModuleTest):
    """Each `test_` method starts from an empty scene."""

    needs_packages = True

    def setUp(self) -> None:
        slicer.mrmlScene.Clear()
        if self.needs_packages:
            self.assertTrue(packages.offer_to_install(), "Python packages are missing.")

    def runTest(self) -> None:
        names = unittest.defaultTestLoader.getTestCaseNames(type(self))
        for name in dict.fromkeys(["test_the_panel_opens", *names]):
            self.setUp()
            getattr(self, name)()

    def test_the_panel_opens(self) -> None:
        # Slicer only prints an error in `setup`, and shows what there is of the panel.
        widget = slicer.util.getModuleWidget(type(self).__name__.removesuffix("Test"))
        self.assertTrue(widget.is_set_up, "The panel failed to open. See the Python console.")
        widget.refresh()
        self.assertTrue(widget.job_panel.apply_button.enabled)

    def in_the_background(self, run: Run, jobs: int = 2) -> Any:
        """Do what Apply does, on PythonSlicer and its workers, and return the outputs."""
        task, add = run
        outcomes: list[Any] = []
        Job(replace(task, jobs=jobs), lambda *step: None, outcomes.append).wait(_LONGEST_MS)
        if isinstance(outcomes[0], BaseException):
            raise outcomes[0]
        return add(outcomes[0])
