"""What Reload and Test runs in the desktop application. It clears the scene."""

import numpy as np
import slicer

from brainnorm import template
from brainnorm.simulation.heads import simulated_cohort
from brainnorm.space.image import Image
from brainnorm_slicer.gui import views
from brainnorm_slicer.gui.self_test import StudyTest
from brainnorm_slicer.nodes.volumes import add_volume
from TemplateBuilderLib.logic import TemplateBuilderLogic

_SIZES = np.array([0.94, 1.0, 1.06])


class TemplateBuilderTest(StudyTest):
    def setUp(self) -> None:
        """One head at three sizes, whose transforms follow from geometry."""
        super().setUp()
        self.logic = TemplateBuilderLogic()
        head = simulated_cohort(1, spacing_mm=4)[0].image()
        heads = [
            Image(head.data, np.diag([size] * 3 + [1]) @ head.voxel_to_world) for size in _SIZES
        ]
        self.nodes = [add_volume(slicer.mrmlScene, "head", head) for head in heads]

    def test_a_template_in_a_background_process(self) -> None:
        run = self.logic.build_run(self.nodes, template.Settings(), None, None, None, False)
        outputs = self.in_the_background(run)
        matrices = map(slicer.util.arrayFromTransformMatrix, outputs.transforms.values())
        scaled = [np.linalg.det(matrix) for matrix in matrices] * _SIZES**3
        np.testing.assert_allclose(scaled, np.mean(_SIZES**3), rtol=0.03)
        views.show_slices(outputs.volumes["mean"], self.logic.show_subject("head"))
        self.delayDisplay("Every head was brought to the mean size.")
