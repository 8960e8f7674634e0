"""What Reload and Test runs in the desktop application. It clears the scene."""

import numpy as np
import slicer

from AGSNLib.logic import AGSNLogic
from brainnorm.space.image import Image
from brainnorm_slicer.gui.self_test import StudyTest
from brainnorm_slicer.nodes.tables import table_from_node
from brainnorm_slicer.nodes.volumes import add_volume

_VOXEL_SIZES_MM = np.array([0.9, 1.0, 1.2])
_BOX_VOXELS = np.array([10, 20, 30])


class AGSNTest(StudyTest):
    needs_packages = False

    def setUp(self) -> None:
        """One box at three sizes, whose measurements follow from geometry."""
        super().setUp()
        self.logic = AGSNLogic()
        box = np.pad(np.ones(_BOX_VOXELS, np.uint8), 2)
        self.nodes = [
            add_volume(slicer.mrmlScene, "box", Image(box, np.diag([size] * 3 + [1])), labels=True)
            for size in _VOXEL_SIZES_MM
        ]

    def test_axes_of_a_box(self) -> None:
        lines = self.logic.show_axes(self.logic.measure(self.nodes[1]), 1)
        distances_mm = [line.GetLineLengthWorld() / 2 for line in lines]
        np.testing.assert_allclose(distances_mm, np.sqrt((_BOX_VOXELS**2 - 1) / 12))
        self.delayDisplay("The axes of a box are right.")

    def test_scaling_in_a_background_process(self) -> None:
        outputs = self.in_the_background(self.logic.normalize_run(self.nodes, None))
        scaled_mm3 = table_from_node(outputs.tables["measurements"])["scaled_volume_mm3"]
        np.testing.assert_allclose(scaled_mm3, _BOX_VOXELS.prod() * np.mean(_VOXEL_SIZES_MM**3))
        self.delayDisplay("Every box was scaled to the mean volume.")
